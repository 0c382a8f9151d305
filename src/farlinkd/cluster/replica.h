/* Copies of registered hosts, by any of their names. For one thread. */
#pragma once

#include "srp/host.h"

struct mirror {
    struct table names;
    struct cds_list_head hosts; /* in the order that they were put */
    size_t count;
};

/* False without memory. */
bool mirror_init(struct mirror *mirror);
void mirror_empty(struct mirror *mirror);
void mirror_free(struct mirror *mirror);

struct srp_host *mirror_find(const struct mirror *mirror, const struct dns_name *host);

/* Takes over `host`, in place of the one with that name. It may be NULL. */
void mirror_put(struct mirror *mirror, const struct dns_name *name, struct srp_host *host);

/* The hosts with other names that have services of `host`, each once. Returns their number. */
size_t mirror_find_formers(const struct mirror *mirror, const struct srp_host *host,
                           const struct srp_host *formers[SRP_SERVICES_MAX]);

/* For a value that cannot be read: it holds the name for ever, for no key. NULL without memory. */
struct srp_host *mirror_make_stand_in(const struct dns_name *name);

static inline bool mirror_is_stand_in(const struct srp_host *host)
{
    return host && host->key_len == DNSSEC_KEY_HEAD_LEN;
}

enum mirror_claim {
    MIRROR_RENEWS, /* its key holds all of its names */
    MIRROR_ADDS,
    MIRROR_CLASHES, /* another key holds one */
};

enum mirror_claim mirror_judge(const struct mirror *mirror, const struct srp_host *host,
                               msec_t now);
