/*
 * The mDNS cache: the records heard on every link, by link and name.
 *
 * Any RCU reader may call mdns_cache_find() and the walk, which take no lock. All other
 * functions are for the one thread that writes the cache, which in the daemon is the control
 * thread. That thread must be registered with RCU and online. Its changes stay private until
 * mdns_cache_commit(), so a reader sees all of a message's records for a name, or none.
 *
 * A link or a name that is at its limit evicts a record, of the sender that shares.h chooses. When
 * the whole cache is at its limit, the link that has the most records or bytes evicts one.
 */
#pragma once

#include "dns/name.h"
#include "mdns/cache/change_log.h"
#include "mdns/cache/set.h"
#include "net/addr.h"

/*
 * The most records for one name. The name of a list may have an eighth of its link's limit on
 * records if that is more, up to MDNS_LIST_RECORDS_MAX.
 */
#define MDNS_NAME_RECORDS_MAX 4096
#define MDNS_LIST_RECORDS_MAX 65536

struct mdns_limits {
    uint64_t records;
    uint64_t bytes; /* RDATA, names and bookkeeping */
};

#define MDNS_CACHE_COUNTERS(X)                                         \
    X(records) /* in the cache at present */                           \
    X(bytes)   /* in the cache at present */                           \
    X(added)                                                           \
    X(expired)  /* by TTL, goodbye, cache-flush or observed failure */ \
    X(evicted)  /* to stay within a limit */                           \
    X(rejected) /* too large, too many for one name, or no memory */

/* One link's part of the cache. */
struct mdns_link_cache {
    struct mdns_limits limits; /* set by the cache's user */
    /*
     * Whether this id is a local store, such as that of SRP registrations, rather than a real link.
     * A local store is exempt from the limits, and its records stay until a TTL of 0 removes them
     * at once. The cache's user sets this while the store is empty.
     */
    bool is_local_store;
    /* The link's records, least recently heard first. */
    struct cds_list_head by_age;
    struct mdns_shares *shares;
    struct {
        MDNS_CACHE_COUNTERS(COUNTER_FIELD)
    } counters;
};

/* A record as a device sent it. */
struct mdns_heard {
    const struct dns_name *name; /* folded */
    uint16_t type;
    uint32_t ttl;
    uint32_t uncapped_ttl; /* the device's own, if `ttl` has been lowered; otherwise it may be 0 */
    bool flush;
    bool is_bare; /* see mdns_record_is_bare() */
    enum ip_family family;
    const uint8_t *rdata; /* names expanded */
    size_t len;
    struct mdns_device device;
};

/*
 * A module that is told of a cache's changes, on the thread that writes the cache. The observer
 * lives in that module's memory. Any callback may be NULL. A callback must not add to this cache,
 * commit it, or add or remove an observer.
 */
struct mdns_observer {
    /*
     * Called for each name that a commit added to or refreshed, once readers can see the whole
     * commit.
     */
    void (*heard)(void *context, uint32_t link, const struct dns_name *name, msec_t now);
    /*
     * Called before a record is dropped although its device may still have it, as on eviction or at
     * the end of a TTL with no attempt to refresh it.
     */
    void (*forgetting)(void *context, uint32_t link, const struct dns_name *name, uint16_t type);
    /* Called when a name gains or loses a record, or when a record gets another TTL. */
    void (*changing)(void *context, uint32_t link, const struct dns_name *name, msec_t now);
    /* Called once in each commit, when readers can see all of it, and before any `heard`. */
    void (*published)(void *context);
    void *context;
    struct cds_list_head in_cache;
};

struct mdns_cache;

/*
 * Each link starts with the limits `per_link`. `change_log` may be NULL. It gets every change
 * except a refresh that readers cannot notice. Returns NULL if there is no memory.
 */
struct mdns_cache *mdns_cache_new(struct timers *timers, struct link_tables *tables,
                                  struct mdns_limits total, struct mdns_limits per_link,
                                  struct mdns_change_log *change_log);

/*
 * From now on the change log gets only the early ends of records: mdns_cache_expire_by() and
 * mdns_cache_empty(). This is for a cache to which any client can add.
 */
void mdns_cache_log_only_early_ends(struct mdns_cache *cache);

/* Observers are told in the order in which they were added. */
void mdns_cache_add_observer(struct mdns_cache *cache, struct mdns_observer *observer);
void mdns_cache_remove_observer(struct mdns_observer *observer);

/* Call this only after all readers have stopped. */
void mdns_cache_free(struct mdns_cache *cache);

/* Returns the link's part of the cache. Any thread may read its counters. */
struct mdns_link_cache *mdns_cache_link(const struct mdns_cache *cache, uint32_t link);

/* Returns the records of a name, or NULL if there are none. `name` must be folded to lower case. */
const struct mdns_set *mdns_cache_find(const struct mdns_cache *cache, uint32_t link,
                                       const struct dns_name *name);

/*
 * Returns the hash of a folded name, which is the same on every link. The change log knows names by
 * this hash. Its low half is also the `rdata_hash` of a PTR record that points to the name.
 */
uint64_t mdns_text_hash(const struct dns_name *name);

/* Returns a hash of a folded name and its link, for a table that holds the names of all links. */
uint64_t mdns_name_hash(uint32_t link, const struct dns_name *name);

/* Like mdns_cache_find(), for a caller that already has the name's mdns_text_hash(). */
const struct mdns_set *mdns_cache_find_hashed(const struct mdns_cache *cache, uint32_t link,
                                              const struct dns_name *name, uint64_t hash);

/* How far a walk has come. It holds no pointer. Zeroed memory is the start of a walk. */
struct mdns_cursor {
    uint64_t hash;    /* of the name to visit next */
    uint32_t arrival; /* of that name's record to visit next, if `is_within_set` */
    bool is_within_set;
};

/*
 * Visits the entries of `set` from `first` up to, and not including, `end`. `name` is folded, in
 * wire form, and valid for as long as `set` is.
 */
typedef void mdns_visit_part_fn(void *context, uint32_t link, const uint8_t *name, size_t name_len,
                                const struct mdns_set *set, size_t first, size_t end);

/*
 * Visits the next `limit` records at most, which must be at least 1, and advances the cursor.
 * Returns false once the walk has ended. The caller may be quiescent between calls.
 *
 * A record that is in the cache throughout the walk is visited exactly once. A set is visited in
 * several parts only if it has more than `limit` records.
 */
bool mdns_cache_walk_some(const struct mdns_cache *cache, struct mdns_cursor *cursor, size_t limit,
                          mdns_visit_part_fn *visit, void *context);

/* Returns the record's owner name, folded. */
struct dns_name mdns_record_owner(const struct mdns_record *record);

/*
 * Adds or refreshes a record, and applies goodbyes and the cache-flush bit (RFC 6762 10.1 and
 * 10.2).
 */
void mdns_cache_put(struct mdns_cache *cache, uint32_t link, const struct mdns_heard *heard,
                    msec_t now);

/*
 * Makes the changes so far visible to readers, and tells the observers. The call is an RCU
 * quiescent point: pointers into the cache are not valid after it.
 */
void mdns_cache_commit(struct mdns_cache *cache, msec_t now);

/* Drops all of a link's records, and commits. */
void mdns_cache_empty(struct mdns_cache *cache, uint32_t link, msec_t now);

/*
 * Sets the limits of the whole cache. Lower limits, like a link's own, take effect when the next
 * record is added.
 */
void mdns_cache_set_limits(struct mdns_cache *cache, struct mdns_limits total);

/*
 * Returns a name's records with any uncommitted changes, or NULL. The caller may change only the
 * `usability` of the entries.
 */
struct mdns_set *mdns_cache_latest(struct mdns_cache *cache, uint32_t link,
                                   const struct dns_name *name);

/* Returns the cached record with the same name, type and RDATA, or NULL. */
struct mdns_record *mdns_cache_match(struct mdns_cache *cache, uint32_t link,
                                     const struct mdns_heard *heard);

/* Makes the record expire at `deadline` at the latest, unless it is heard again. */
void mdns_cache_expire_by(struct mdns_record *record, msec_t deadline);
