/*
 * A set of SRP registrations, indexed by host name and by service instance name. Replication keeps
 * one as its copy of the registrations in the cluster backend. A replica has no lock, so only one
 * thread may use it.
 */
#pragma once

#include "srp/host.h"

struct replica {
    struct table names; /* of struct srp_name; several hosts may have the same name */
    /* Each host is in one of the two lists. Look-ups and `count` cover both. */
    struct cds_list_head hosts;
    struct cds_list_head deferred; /* see replica_set_deferred(); oldest first */
    size_t count;
};

void replica_init(struct replica *replica);

/* Frees all hosts, and leaves the replica ready for use. */
void replica_clear(struct replica *replica);
void replica_free(struct replica *replica);

/* Returns the registration whose host name is `host`, or NULL. */
struct srp_host *replica_find(const struct replica *replica, const struct dns_name *host);

/* Replaces the host `name` with `host`, and takes ownership of it. NULL removes the host. */
void replica_put(struct replica *replica, const struct dns_name *name, struct srp_host *host);

/*
 * Moves one of the replica's hosts to the end of `deferred`, or back to the end of `hosts`. This
 * needs no memory. A host that replica_put() adds or replaces is not deferred.
 */
void replica_set_deferred(struct replica *replica, struct srp_host *host, bool is_deferred);

/*
 * Finds the other hosts that have any of the service instance names of `host`. Lists each of them
 * once in `previous_owners`, and returns their number.
 */
size_t replica_find_previous_owners(const struct replica *replica, const struct srp_host *host,
                                    const struct srp_host *previous_owners[SRP_SERVICES_MAX]);

/*
 * Returns a host that has only a name, or NULL if there is no memory. It has an empty key and never
 * expires, so in place of a stored value that cannot be decoded it keeps devices from taking
 * `name`.
 */
struct srp_host *replica_make_placeholder(const struct dns_name *name);

static inline bool replica_is_placeholder(const struct srp_host *host)
{
    return host && host->key_len == DNSSEC_KEY_HEAD_LEN;
}

enum replica_claim {
    REPLICA_RENEWS,    /* the host's key already owns all of the host's names */
    REPLICA_ADDS,      /* at least one name is free, and no other key owns any */
    REPLICA_CONFLICTS, /* another key owns one of the names */
};

/* Checks who owns the names of `host`. A name whose key lease has ended is free. */
enum replica_claim replica_check_claim(const struct replica *replica, const struct srp_host *host,
                                       msec_t now);
