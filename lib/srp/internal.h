/*
 * What the registrar's source files share. Only the control thread uses it.
 *
 *     registrar.c   takes an update through its steps
 *     host_table.c  keeps the active hosts, replaces them, and expires their names
 *     advertise.c   publishes one name on the links and in the cache
 */
#pragma once

#include "base/quota.h"
#include "srp/registrar.h"

struct registrar {
    struct timers *timers;
    struct mdns_cache *cache;
    struct mdns_publisher publisher;
    struct srp_advertised_links reach;
    struct srp_quotas quotas;
    struct registrar_io io;
    struct table names;           /* of the active hosts, and the new names of jobs in progress */
    struct cds_list_head hosts;   /* the active hosts */
    struct cds_list_head *walk;   /* the place in `hosts` of the next host that a walk returns */
    struct cds_list_head probing; /* jobs that wait for their probes */
    struct cds_list_head ready;   /* jobs whose predecessor has finished */
    bool closed;
    bool is_replicated; /* see registrar_set_replicated() */
    /* By source address. Hosts and records count as if the jobs in progress had succeeded. */
    struct quota host_usage;
    struct quota record_usage;
    struct quota job_usage;
    struct registrar_counters counters;
};

/* Returns the name of an active host or of a job in progress, or NULL. */
struct srp_name *host_table_find_name(const struct registrar *registrar,
                                      const struct dns_name *name);
void host_table_add_name(struct registrar *registrar, struct srp_name *name);

/*
 * Adds a host and its records to the quotas, or with a `sign` of -1 subtracts them. `host` may be
 * NULL.
 */
void host_table_charge(struct registrar *registrar, const struct srp_host *host, int sign);

/* Returns the active host that has the host name of `like`, or NULL. */
struct srp_host *host_table_find_host(const struct registrar *registrar,
                                      const struct srp_host *like);

/* Activates `new` in place of `old`, and frees `old`. Either may be NULL. */
void host_table_replace(struct registrar *registrar, struct srp_host *old, struct srp_host *new,
                        msec_t now);

/* Schedules a check of the host's names, after a job unlocks the host or a claim changes. */
void host_table_schedule_check(struct srp_host *host, msec_t now);

/* For a name that no host has: whether the proxy claims the name for itself on some link. */
bool advertise_is_own_name(const struct registrar *registrar, const struct dns_name *name);

/* Starts probing for the name on every link. On failure, cancels the probes and returns false. */
bool advertise_probe(struct registrar *registrar, const struct srp_name *name, msec_t now);

/* Returns the worst state of the name's claims on all links: LOST, STALE, PROBING, or else HELD. */
enum mdns_claim_state advertise_state(const struct registrar *registrar,
                                      const struct srp_name *name);

/* Ends the claims of a name that was never confirmed. */
void advertise_cancel(struct registrar *registrar, const struct srp_name *name, msec_t now);

/*
 * Replaces the records of `old` with those of `new`, on the links and in the cache. Either may be
 * NULL. A host's name must be removed after the names of its services.
 */
void advertise_replace(struct registrar *registrar, const struct srp_name *old,
                       const struct srp_name *new, msec_t now);
