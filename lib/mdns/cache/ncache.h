/*
 * The negative and completeness cache (ncache) remembers what asking a link has shown beyond the
 * records themselves. A completeness entry says that every device has had a question, so the cached
 * records are the complete answer. A negative entry says that nobody answered.
 *
 * Entries are stored as records in three `struct mdns_cache` of their own, the partitions, so the
 * rules for threads in mdns/cache/cache.h apply: any RCU reader may look entries up, and only the
 * thread that writes the cache may put or remove them. Any client can cause an entry for a name
 * that does not exist. Such entries have their own partition, so that they evict neither records,
 * nor the completeness entries of real lists, nor those of the empty lists that clients keep
 * browsing. A list is a shared set of PTR records, such as the answer to a browse.
 */
#pragma once

#include "mdns/cache/cache.h"

/* The limits of each partition, with two exceptions. The oldest entry is evicted first. */
#define MDNS_NCACHE_ENTRIES_PER_LINK 4096
#define MDNS_NCACHE_ENTRIES          131072
#define MDNS_NCACHE_KNOWN_PER_LINK   32768  /* three entries for each of 10,000 hosts */
#define MDNS_NCACHE_EMPTY_LISTS_MAX  262144 /* 512 types on each of 512 links */

/*
 * A name's entries are searched one by one. So a name that has this many in a partition gets no
 * more for types above 255, which devices do not use. The refusal is counted as `rejected`.
 */
#define MDNS_NCACHE_ENTRIES_PER_NAME 64

/* For how long mdns_ncache_was_empty() remembers a list. */
#define MDNS_NCACHE_HISTORY_SECONDS 300

enum mdns_ncache_kind {
    MDNS_NCACHE_COMPLETE, /* every device has had the question, and the time to answer */
    MDNS_NCACHE_NEGATIVE, /* nobody answered; the entry is removed when the name is heard */
};

enum mdns_ncache_partition {
    MDNS_NCACHE_KNOWN_NAMES, /* completeness entries for names that the link has mentioned */
    MDNS_NCACHE_EMPTY_LISTS, /* completeness entries for lists that were found empty repeatedly */
    MDNS_NCACHE_OTHER_NAMES,
};
#define MDNS_NCACHE_PARTITIONS 3

struct mdns_ncache {
    struct mdns_cache *partitions[MDNS_NCACHE_PARTITIONS];
    struct mdns_empty_history *history; /* only for the thread that writes the cache */
};

/*
 * `change_log` gets the changes of MDNS_NCACHE_KNOWN_NAMES. Of the other partitions it gets only
 * the entries that are removed, so that queries for random names cannot flood it. Returns false if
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

/*
 * Puts the completeness entry of a list that has no members. The entry goes to
 * MDNS_NCACHE_EMPTY_LISTS if the list was found empty before, and otherwise to
 * MDNS_NCACHE_OTHER_NAMES.
 */
void mdns_ncache_put_empty_list(struct mdns_ncache *ncache, uint32_t link,
                                const struct dns_name *name, uint32_t seconds, msec_t now);

/*
 * Whether the list was empty when the link was last asked, in the last MDNS_NCACHE_HISTORY_SECONDS.
 * This outlasts the entry's expiry or eviction. The history is a table of fixed size in which a
 * list may overwrite another, which is then forgotten. Only for the thread that writes the cache.
 */
bool mdns_ncache_was_empty(const struct mdns_ncache *ncache, uint32_t link,
                           const struct dns_name *name, msec_t now);

/* Removes a list from that history. Call this when the list has been found to have members. */
void mdns_ncache_forget_empty(struct mdns_ncache *ncache, uint32_t link,
                              const struct dns_name *name);

/* Removes all of a link's entries and its history, and commits. */
void mdns_ncache_clear(struct mdns_ncache *ncache, uint32_t link, msec_t now);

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
