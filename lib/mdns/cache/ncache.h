/*
 * What asking a link has shown beyond the records themselves: that a question has been put, or
 * that nobody answered it.
 *
 * Notes are kept as records, under the same rules for readers and the writer, but in caches of
 * their own. Anyone can cause a note about a name that does not exist, so those are kept apart
 * again, and push out neither records nor the notes that make real lists whole.
 */
#pragma once

#include "mdns/cache/cache.h"

/* For each shelf. The oldest goes first. */
#define MDNS_NCACHE_ENTRIES_PER_LINK 4096
#define MDNS_NCACHE_ENTRIES          131072

enum mdns_ncache_kind {
    MDNS_NCACHE_COMPLETE, /* every device has had the question, and the time to answer */
    MDNS_NCACHE_NEGATIVE, /* the negative answer; it ends when the name is heard of */
};

enum mdns_ncache_partition {
    MDNS_NCACHE_KNOWN_NAMES, /* only MDNS_NCACHE_COMPLETE, and only about a name that the link has
                                spoken of */
    MDNS_NCACHE_OTHER_NAMES,
};
#define MDNS_NCACHE_PARTITIONS 2

struct mdns_ncache {
    struct mdns_cache *partitions[MDNS_NCACHE_PARTITIONS];
};

/* `change_log` gets the changes of the partition MDNS_NCACHE_KNOWN_NAMES. False without memory. */
bool mdns_ncache_init(struct mdns_ncache *ncache, struct timers *timers, struct link_tables *tables,
                      struct mdns_change_log *change_log);
void mdns_ncache_free(struct mdns_ncache *ncache);

/*
 * For any RCU reader; `name` is folded. The note's `heard_at` is when it was last put, and its
 * `sought_at` when the first of an unbroken run was.
 */
struct mdns_record *mdns_ncache_find(const struct mdns_ncache *ncache, enum mdns_ncache_kind kind,
                                     uint32_t link, const struct dns_name *name, uint16_t type,
                                     msec_t now);

struct mdns_record *mdns_ncache_find_in(const struct mdns_ncache *ncache,
                                        enum mdns_ncache_partition partition,
                                        enum mdns_ncache_kind kind, uint32_t link,
                                        const struct dns_name *name, uint16_t type, msec_t now);

void mdns_ncache_put(struct mdns_ncache *ncache, enum mdns_ncache_kind kind,
                     enum mdns_ncache_partition partition, uint32_t link,
                     const struct dns_name *name, uint16_t type, uint32_t seconds, msec_t now);

/* False if the link has certainly no such note. */
bool mdns_ncache_any(const struct mdns_ncache *ncache, enum mdns_ncache_kind kind, uint32_t link);

void mdns_ncache_remove(struct mdns_ncache *ncache, enum mdns_ncache_kind kind, uint32_t link,
                        const struct dns_name *name, uint16_t type);

/* Ends a name's notes of this kind, for every type. */
void mdns_ncache_remove_all(struct mdns_ncache *ncache, enum mdns_ncache_kind kind, uint32_t link,
                            const struct dns_name *name);

/*
 * mdns_set_knows(), with what the notes add. With `gathered`, records are the answer only once
 * the link has been asked. For any RCU reader.
 */
enum mdns_knowledge mdns_knows(const struct mdns_ncache *ncache, const struct mdns_set *set,
                               uint32_t link, const struct dns_name *name, uint16_t type,
                               bool gathered, msec_t now);
