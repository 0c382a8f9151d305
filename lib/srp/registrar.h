/*
 * The SRP registrar holds the active registrations, advertises them by mDNS (the Advertising Proxy
 * draft, 2.2 and 2.3), and puts their records in the cache's local store.
 *
 * Each update is a job. The registrar checks that no other key owns its names, probes for new names
 * on the links, has the result stored, and only then applies the update and reports the outcome.
 * Jobs that concern the same host run one after another, in the order of their arrival.
 *
 * Only the control thread calls these functions. Other threads may read only the counters.
 */
#pragma once

#include "mdns/cache/cache.h"
#include "mdns/responder/claim.h"
#include "srp/update.h"

#define SRP_LINKS_MAX        64
#define SRP_RECORDS_MAX      200000 /* of all hosts together; the responder can hold this many */
#define SRP_RECORDS_PER_HOST 32     /* times `hosts_per_source` is the record quota of a source */
#define SRP_JOBS_MAX         4096   /* updates in progress, of which one source can have half */

#define REGISTRAR_COUNTERS(X)                                               \
    X(hosts)    /* gauge: includes hosts that have only a key lease left */ \
    X(services) /* gauge: services that have records */                     \
    X(pending)  /* gauge: jobs in progress or queued */                     \
    X(adopted)  /* updates applied that another node had accepted */        \
    X(renewals) /* updates that changed no record */                        \
    X(expired)  /* names whose lease or key lease ended */                  \
    X(lost)     /* names lost to a device in a conflict after probing */    \
    X(yielded)  /* names given up because another proxy has newer data */

struct registrar_counters {
    REGISTRAR_COUNTERS(COUNTER_FIELD)
};

/* The links and local stores in which registrations appear. Fixed for the registrar's life. */
struct srp_advertised_links {
    size_t link_count;
    uint32_t links[SRP_LINKS_MAX];
    uint32_t stores[SRP_LINKS_MAX]; /* the link ids of the local stores */
    bool per_link; /* one local store per link; hosts from elsewhere go in the first */
};

/* Returns the link id of the local store for a host with this `origin`. */
static inline uint32_t srp_store_of(const struct srp_advertised_links *reach, uint32_t origin)
{
    return reach->stores[reach->per_link && origin < reach->link_count ? origin : 0];
}

struct srp_quotas {
    size_t hosts;
    size_t hosts_per_source;
};

/* One update for the registrar. The submitter allocates it and sets the first four fields. */
struct srp_job {
    struct srp_update update; /* verified, with its host's `origin` set */
    /*
     * The host to remove, if `update.host` is NULL. An operator's removal of a host that does not
     * exist has the outcome SRP_not_our_zone.
     */
    struct dns_name host_to_remove;
    /*
     * Not 0 if another node has accepted the update. The registrar then applies it without checking
     * keys or quotas, unless the active version has this serial or a higher one.
     */
    uint64_t serial;
    void (*done)(struct srp_job *job, enum srp_outcome outcome);

    /* Set by the registrar. */
    struct registrar *registrar;
    struct cds_list_head in_queue; /* in `probing`, `ready`, or another job's `waiters` */
    struct cds_list_head waiters;  /* jobs that wait for this one to finish */
    struct timer timer;
    struct srp_host *next; /* the host as it will be after the update; NULL if it is removed */
    msec_t deadline;
    bool changes_names;   /* the update adds a name to the host, or releases one */
    uint64_t source_hash; /* the job's client in the quota of jobs */
};

struct registrar_io {
    /*
     * Stores `host` under `name`, which is in lower case, or deletes that name's entry if `host` is
     * NULL. Writes must take effect in order. If `job` is not NULL, registrar_stored() must be
     * called for it after this callback has returned. Returns false if the write cannot be started.
     */
    bool (*store)(void *context, const struct dns_name *name, const struct srp_host *host,
                  struct srp_job *job);
    void *context;
};

struct registrar;

/* Returns NULL if there is no memory. */
struct registrar *registrar_new(struct timers *timers, struct mdns_cache *cache,
                                struct mdns_responder *responder,
                                const struct srp_advertised_links *reach, struct registrar_io io);
void registrar_configure(struct registrar *registrar, struct srp_quotas quotas,
                         struct tsr_format format);

/*
 * Tells the registrar that a cluster replicates its registrations. Newer data from another proxy
 * then only stops a name from being advertised on that link. The registration stays, because the
 * newer version will arrive by replication.
 */
void registrar_set_replicated(struct registrar *registrar);

/*
 * Activates a stored host, and takes ownership of it. The caller has set its `origin`, and restores
 * hosts in the order of their last updates.
 */
void registrar_restore(struct registrar *registrar, struct srp_host *host, msec_t now);

/*
 * Copies the key of the active host of the same name into `host`, so that a removal which has no
 * KEY record can be verified. Returns false if there is no such host.
 */
bool registrar_copy_key(const struct registrar *registrar, struct srp_host *host);

/* Starts a job. `job->done` is called once with the outcome, possibly before this returns. */
void registrar_submit(struct registrar *registrar, struct srp_job *job, msec_t now);

/* Reports the result of a job's `store` callback. `serial` becomes the host's serial. */
void registrar_stored(struct srp_job *job, enum srp_outcome outcome, uint64_t serial, msec_t now);

/* Fails every job that is not already being stored, and every job that is submitted later. */
void registrar_close(struct registrar *registrar, msec_t now);

/* No job may be left. The records stay in the responder and the cache, so no goodbyes are sent. */
void registrar_free(struct registrar *registrar);

/*
 * Starts a walk over the active hosts, which ends any earlier walk. Hosts may change while the walk
 * is under way. It returns a host that is registered throughout exactly once.
 */
void registrar_start_walk(struct registrar *registrar);

/* Returns the walk's next host, or NULL at the end. */
const struct srp_host *registrar_next(struct registrar *registrar);

const struct registrar_counters *registrar_counters(const struct registrar *registrar);
