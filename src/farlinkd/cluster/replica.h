/* Copies of registered hosts, by any of their names. For one thread. */
#pragma once

#include "srp/host.h"

struct replica {
    struct table names;
    struct cds_list_head hosts; /* in the order that they were put */
    size_t count;
};

void replica_init(struct replica *replica);
void replica_clear(struct replica *replica);
void replica_free(struct replica *replica);

struct srp_host *replica_find(const struct replica *replica, const struct dns_name *host);

/* Takes over `host`, in place of the one with that name. It may be NULL. */
void replica_put(struct replica *replica, const struct dns_name *name, struct srp_host *host);

/* The hosts with other names that have services of `host`, each once. Returns their number. */
size_t replica_find_previous_owners(const struct replica *replica, const struct srp_host *host,
                                    const struct srp_host *previous_owners[SRP_SERVICES_MAX]);

/* For a value that cannot be read: it holds the name for ever, for no key. NULL without memory. */
struct srp_host *replica_make_placeholder(const struct dns_name *name);

static inline bool replica_is_placeholder(const struct srp_host *host)
{
    return host && host->key_len == DNSSEC_KEY_HEAD_LEN;
}

enum replica_claim {
    REPLICA_RENEWS, /* its key holds all of its names */
    REPLICA_ADDS,
    REPLICA_CONFLICTS, /* another key holds one */
};

enum replica_claim replica_check_claim(const struct replica *replica, const struct srp_host *host,
                                       msec_t now);
