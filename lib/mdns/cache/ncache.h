/*
 * The negative and completeness cache (ncache) remembers what asking a link has shown beyond the
 * records themselves. A completeness entry says that every device has had a question, so the cached
 * records are the complete answer. A negative entry says that nobody answered.
 *
 * Entries are stored as records in two `struct mdns_cache` of their own, the partitions, so the
 * rules for threads in mdns/cache/cache.h apply: any RCU reader may look entries up, and only the
 * thread that writes the cache may put or remove them. Any client can cause an entry for a name
 * that does not exist. Such entries have their own partition, so that they evict neither records
 * nor the completeness entries of real lists. A list is a shared set of PTR records, such as the
 * answer to a browse.
 */
#pragma once

#include "mdns/cache/cache.h"

/* The limits of each partition. The oldest entry is evicted first. */
#define MDNS_NCACHE_ENTRIES_PER_LINK 4096
#define MDNS_NCACHE_ENTRIES          131072

enum mdns_ncache_kind {
    MDNS_NCACHE_COMPLETE, /* every device has had the question, and the time to answer */
    MDNS_NCACHE_NEGATIVE, /* nobody answered; the entry is removed when the name is heard */
};

enum mdns_ncache_partition {
    MDNS_NCACHE_KNOWN_NAMES, /* completeness entries for names that the link has mentioned */
    MDNS_NCACHE_OTHER_NAMES,
};
#define MDNS_NCACHE_PARTITIONS 2

struct mdns_ncache {
    struct mdns_cache *partitions[MDNS_NCACHE_PARTITIONS];
};

/*
 * `change_log` gets the changes of MDNS_NCACHE_KNOWN_NAMES. Of the other partition it gets only the
 * entries that are removed, so that queries for random names cannot flood it. Returns false if
 * there is no memory.
 */
bool mdns_ncache_init(struct mdns_ncache *ncache, struct timers *timers, struct link_tables *tables,
                      struct mdns_change_log *change_log);
void mdns_ncache_free(struct mdns_ncache *ncache);

/*
 * Returns the live entry for a question, or NULL. `name` must be folded. The entry's `heard_at` is
 * when it was last put. Its `requeried_at` is when it was first put, if it has been renewed without
 * a gap since then.
 */
struct mdns_record *mdns_ncache_find(const struct mdns_ncache *ncache, enum mdns_ncache_kind kind,
                                     uint32_t link, const struct dns_name *name, uint16_t type,
                                     msec_t now);

/* Like mdns_ncache_find(), but looks in one partition only. */
struct mdns_record *mdns_ncache_find_in(const struct mdns_ncache *ncache,
                                        enum mdns_ncache_partition partition,
                                        enum mdns_ncache_kind kind, uint32_t link,
                                        const struct dns_name *name, uint16_t type, msec_t now);

/* Adds or renews an entry that lasts for `seconds`, and commits. Does nothing if `seconds` is 0. */
void mdns_ncache_put(struct mdns_ncache *ncache, enum mdns_ncache_kind kind,
                     enum mdns_ncache_partition partition, uint32_t link,
                     const struct dns_name *name, uint16_t type, uint32_t seconds, msec_t now);

/* A quick test that returns false only if the link has no entry of this kind. */
bool mdns_ncache_any(const struct mdns_ncache *ncache, enum mdns_ncache_kind kind, uint32_t link);

/* Removes the entry for one question, if there is one. */
void mdns_ncache_remove(struct mdns_ncache *ncache, enum mdns_ncache_kind kind, uint32_t link,
                        const struct dns_name *name, uint16_t type);

/* Removes a name's entries of this kind, for every type. */
void mdns_ncache_remove_all(struct mdns_ncache *ncache, enum mdns_ncache_kind kind, uint32_t link,
                            const struct dns_name *name);

/*
 * Like mdns_set_knows(), but also consults the ncache. Pass `gathered` for a question whose answers
 * are collected from all devices: its records are MDNS_PARTIAL until a completeness entry exists.
 */
enum mdns_knowledge mdns_knows(const struct mdns_ncache *ncache, const struct mdns_set *set,
                               uint32_t link, const struct dns_name *name, uint16_t type,
                               bool gathered, msec_t now);
