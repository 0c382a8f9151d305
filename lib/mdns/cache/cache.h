/*
 * The records heard on every link, by link and name.
 *
 * Finding and walking are for any RCU reader, and take no lock. Everything else is for the one
 * writer, which must be a registered RCU thread and online. The writer's changes stay private
 * until mdns_cache_commit(), so a reader sees all of a message's records for a name, or none.
 *
 * A full link gives up the record that it heard longest ago. A full cache takes from the link
 * that holds the most.
 */
#pragma once

#include "dns/name.h"
#include "mdns/cache/change_log.h"
#include "mdns/cache/set.h"
#include "net/addr.h"

/* Every change to a name copies its set, and no DNS message could carry more. */
#define MDNS_NAME_RECORDS_MAX 4096

struct mdns_limits {
    uint64_t records;
    uint64_t bytes; /* RDATA, names and bookkeeping */
};

#define MDNS_CACHE_COUNTERS(X)                                         \
    X(records) /* now held */                                          \
    X(bytes)   /* now held */                                          \
    X(added)                                                           \
    X(expired)  /* by TTL, goodbye, cache-flush or observed failure */ \
    X(evicted)  /* to stay within a limit */                           \
    X(rejected) /* too large, too many for one name, or no memory */

struct mdns_link_cache {
    struct mdns_limits limits; /* the owner sets these */
    /* It is no link, but a shelf of records that stay until a TTL of 0 ends them at once. It is
     * outside the limits. The owner sets this too, while it is empty. */
    bool is_local_store;
    struct cds_list_head by_age;
    struct {
        MDNS_CACHE_COUNTERS(COUNTER_FIELD)
    } counters;
};

/* What a device said. */
struct mdns_heard {
    const struct dns_name *name; /* folded */
    uint16_t type;
    uint32_t ttl;
    bool flush;
    enum ip_family family;
    const uint8_t *rdata; /* names expanded */
    size_t len;
    struct mdns_device device;
};

/*
 * A module that is told of a cache's changes, on the writer's thread. The observer lives in that
 * module's memory. Any callback may be NULL. A callback must not add to this cache, commit it, or
 * add or remove an observer.
 */
struct mdns_observer {
    /* For each name that a commit added to or refreshed, once readers can see them all. */
    void (*heard)(void *context, uint32_t link, const struct dns_name *name, msec_t now);
    /* The name is about to lose a record that nothing has shown to be gone. */
    void (*forgetting)(void *context, uint32_t link, const struct dns_name *name, uint16_t type);
    /* What readers see of the name is changing: a record comes, goes or gets another TTL. */
    void (*changing)(void *context, uint32_t link, const struct dns_name *name, msec_t now);
    void *context;
    struct cds_list_head in_cache;
};

struct mdns_cache;

/*
 * Each link starts with the limits `per_link`. `change_log` may be NULL; it gets every change but
 * the extension of a record's life. NULL without memory.
 */
struct mdns_cache *mdns_cache_new(struct timers *timers, struct link_tables *tables,
                                  struct mdns_limits total, struct mdns_limits per_link,
                                  struct mdns_change_log *change_log);

/* Observers are told in the order in which they were added. */
void mdns_cache_add_observer(struct mdns_cache *cache, struct mdns_observer *observer);
void mdns_cache_remove_observer(struct mdns_observer *observer);

/* No reader may be left. */
void mdns_cache_free(struct mdns_cache *cache);

/* Any thread may read the counters. */
struct mdns_link_cache *mdns_cache_link(const struct mdns_cache *cache, uint32_t link);

/* `name` is folded. NULL if nothing is held. */
const struct mdns_set *mdns_cache_find(const struct mdns_cache *cache, uint32_t link,
                                       const struct dns_name *name);

uint64_t mdns_name_hash(uint32_t link, const struct dns_name *name);

/* The same, for one who has that hash. */
const struct mdns_set *mdns_cache_find_hashed(const struct mdns_cache *cache, uint32_t link,
                                              const struct dns_name *name, uint64_t hash);

/* `name` is folded, in wire form, and lasts as long as `set`. */
typedef void mdns_visit_fn(void *context, uint32_t link, const uint8_t *name, size_t name_len,
                           const struct mdns_set *set);

/* Every name of every link, in no order. */
void mdns_cache_walk(const struct mdns_cache *cache, mdns_visit_fn *visit, void *context);

struct dns_name mdns_record_owner(const struct mdns_record *record);

/* Adds or refreshes a record, with goodbyes and cache-flush (RFC 6762 10.1 and 10.2). */
void mdns_cache_put(struct mdns_cache *cache, uint32_t link, const struct mdns_heard *heard,
                    msec_t now);

/* A quiescent point: pointers into the cache do not outlive it. */
void mdns_cache_commit(struct mdns_cache *cache, msec_t now);

/* Drops all of a link's records, and commits. */
void mdns_cache_empty(struct mdns_cache *cache, uint32_t link, msec_t now);

/* Like a link's own, lower limits take effect when the next record comes. */
void mdns_cache_set_limits(struct mdns_cache *cache, struct mdns_limits total);

/* The held record with the same name, type and RDATA, or NULL. */
struct mdns_record *mdns_cache_match(struct mdns_cache *cache, uint32_t link,
                                     const struct mdns_heard *heard);

/* Ends a record's life at `deadline` at the latest, unless it is heard again. */
void mdns_cache_expire_by(struct mdns_record *record, msec_t deadline);
