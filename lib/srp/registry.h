/*
 * What the registrar's files share:
 *
 *     registrar.c  the life of an update
 *     registry.c   the hosts that are in force: replacing them, and ending their names
 *     advert.c     one name, on the links and in the cache
 */
#pragma once

#include "base/quota.h"
#include "srp/registrar.h"

struct registrar {
    struct timers *timers;
    struct mdns_cache *cache;
    struct mdns_responder *responder;
    struct srp_reach reach;
    struct srp_quotas quotas;
    struct registrar_io io;
    struct table names; /* of the hosts in force, and those that jobs are adding */
    struct cds_list_head hosts;
    struct cds_list_head probing; /* jobs */
    struct cds_list_head due;     /* jobs whose turn has come */
    bool closed;
    bool is_shared;
    /* With what the jobs are adding. */
    struct quota host_usage;
    struct quota record_usage;
    struct quota job_usage;
    struct registrar_counters counters;
};

struct srp_name *registry_find(const struct registrar *registrar, const struct dns_name *name);
void registry_enter(struct registrar *registrar, struct srp_name *name);

/* Counts a host against the quotas, or with a `sign` of -1 no longer. It may be NULL. */
void registry_load(struct registrar *registrar, const struct srp_host *host, int sign);

/* The host in force that has the name of `like`, or NULL. */
struct srp_host *registry_host(const struct registrar *registrar, const struct srp_host *like);

/* Puts `new` in force in place of `old`, which it frees. Either may be NULL. */
void registry_replace(struct registrar *registrar, struct srp_host *old, struct srp_host *new,
                      msec_t now);

/* The host is no longer busy, or a claim of its has changed. */
void registry_wake(struct srp_host *host, msec_t now);

/* For a name that no host has: whether it is the proxy's own on some link. */
bool advertise_is_barred(const struct registrar *registrar, const struct dns_name *name);

/* Begins to probe on every link. False, with nothing begun, if that cannot be. */
bool advertise_probe(struct registrar *registrar, const struct srp_name *name, msec_t now);

/* The worst on any link: LOST, STALE, PROBING, or else HELD. */
enum mdns_claim_state advertise_state(const struct registrar *registrar,
                                      const struct srp_name *name);

/* Ends the claims of a name that was never confirmed. */
void advertise_cancel(struct registrar *registrar, const struct srp_name *name, msec_t now);

/* Either may be NULL. A host's own name must go after those of its services. */
void advertise_replace(struct registrar *registrar, const struct srp_name *old,
                       const struct srp_name *new, msec_t now);
