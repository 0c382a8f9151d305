/*
 * The registrations, and their way to the links and the cache (the Advertising Proxy draft, 2.2 and
 * 2.3). An update is checked against the other keys' names, probed for, stored, and only then
 * applied and answered. Updates that touch the same host take turns.
 *
 * The cache's writer owns this; other threads may read only the counters.
 */
#pragma once

#include "mdns/cache/cache.h"
#include "mdns/responder/claim.h"
#include "srp/update.h"

#define SRP_LINKS_MAX    64
#define SRP_RECORDS_MAX  200000 /* of all hosts together, which the responder has room for */
#define SRP_RECORDS_EACH 32     /* for each host of a source's quota, taken together */
#define SRP_JOBS_MAX     4096   /* updates under way, of which one source can have half */

#define REGISTRAR_COUNTERS(X)                                    \
    X(hosts)    /* now, with those that only keep their names */ \
    X(services) /* now, with records */                          \
    X(pending)  /* now */                                        \
    X(adopted)  /* updates that other nodes took */              \
    X(renewals) /* updates that changed no record */             \
    X(expired)  /* names whose lease or key lease ended */       \
    X(lost)     /* names, in a late conflict */                  \
    X(yielded)  /* names, to newer data from another proxy */

struct registrar_counters {
    REGISTRAR_COUNTERS(COUNTER_FIELD)
};

/* Where registrations appear. It never changes. */
struct srp_reach {
    size_t link_count;
    uint32_t links[SRP_LINKS_MAX];
    uint32_t first_store;
    bool per_link; /* each link has a shelf; a host from elsewhere is on the first */
};

static inline uint32_t srp_store_of(const struct srp_reach *reach, uint32_t origin)
{
    return reach->first_store + (reach->per_link && origin < reach->link_count ? origin : 0);
}

struct srp_quotas {
    size_t hosts;
    size_t hosts_per_source;
};

/* Lives in the sender's record of the request. */
struct srp_job {
    struct srp_update update; /* verified, with its host's `origin` set */
    /* With no host in the update, this is an operator's order to remove one. It gives
     * SRP_not_our_zone if there is none. */
    struct dns_name doomed;
    /* Not 0 if another node has taken it. It is then applied as it is, unless a later one has been.
     */
    uint64_t serial;
    void (*done)(struct srp_job *job, enum srp_outcome outcome);

    /* The registrar's. */
    struct registrar *registrar;
    struct cds_list_head in_queue;
    struct cds_list_head followers;
    struct timer timer;
    struct srp_host *next; /* what is to be; NULL if the host is to go */
    msec_t deadline;
    bool moves_names; /* it gives the host a name, or takes one from it */
    uint64_t source_hash;
};

struct registrar_io {
    /*
     * Stores `host` under its folded name or, if it is NULL, removes that name's. Writes keep their
     * order. With a job, registrar_stored() must follow, but not before this returns. False if it
     * cannot even be tried.
     */
    bool (*store)(void *context, const struct dns_name *name, const struct srp_host *host,
                  struct srp_job *job);
    void *context;
};

struct registrar;

/* NULL without memory. */
struct registrar *registrar_new(struct timers *timers, struct mdns_cache *cache,
                                struct mdns_responder *responder, const struct srp_reach *reach,
                                struct registrar_io io);
void registrar_configure(struct registrar *registrar, struct srp_quotas quotas,
                         struct tsr_format format);

/* Other nodes pass their updates on, so newer data on a link only silences a name there. */
void registrar_share(struct registrar *registrar);

/* Takes over a stored host, whose `origin` is set. They come in the order of their last updates. */
void registrar_restore(struct registrar *registrar, struct srp_host *host, msec_t now);

/* For a removal that came with no KEY, before it is verified. False if there is no such host. */
bool registrar_lend_key(const struct registrar *registrar, struct srp_host *host);

/* `job->done` may be called before this returns. */
void registrar_submit(struct registrar *registrar, struct srp_job *job, msec_t now);

/* `serial` becomes the host's. */
void registrar_stored(struct srp_job *job, enum srp_outcome outcome, uint64_t serial, msec_t now);

/* Fails every job that is not being stored, now and from now on. */
void registrar_close(struct registrar *registrar, msec_t now);

/* What has been published stays. No job may be left. */
void registrar_free(struct registrar *registrar);

/* The host after `host`, or with NULL the first. */
const struct srp_host *registrar_next(const struct registrar *registrar,
                                      const struct srp_host *host);

const struct registrar_counters *registrar_counters(const struct registrar *registrar);
