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
#define MDNS_NOTES_PER_LINK 4096
#define MDNS_NOTES          131072

enum mdns_note {
    MDNS_ASKED,  /* every device has had the question, and the time to answer */
    MDNS_SILENT, /* the negative answer; it ends when the name is heard of */
};

enum mdns_shelf {
    MDNS_LASTING, /* only MDNS_ASKED, and only about a name that the link has spoken of */
    MDNS_CHEAP,
};
#define MDNS_SHELVES 2

struct mdns_notes {
    struct mdns_cache *shelves[MDNS_SHELVES];
};

/* `events` are for the lasting shelf. */
bool mdns_notes_init(struct mdns_notes *notes, struct timers *timers, uint32_t link_count,
                     struct mdns_cache_events events);
void mdns_notes_free(struct mdns_notes *notes);

/*
 * For any RCU reader; `name` is folded. The note's `heard_at` is when it was last put, and its
 * `sought_at` when the first of an unbroken run was.
 */
struct mdns_record *mdns_note_find(const struct mdns_notes *notes, enum mdns_note note,
                                   uint32_t link, const struct dns_name *name, uint16_t type,
                                   msec_t now);

struct mdns_record *mdns_note_find_on(const struct mdns_notes *notes, enum mdns_shelf shelf,
                                      enum mdns_note note, uint32_t link,
                                      const struct dns_name *name, uint16_t type, msec_t now);

void mdns_note_put(struct mdns_notes *notes, enum mdns_note note, enum mdns_shelf shelf,
                   uint32_t link, const struct dns_name *name, uint16_t type, uint32_t seconds,
                   msec_t now);

/* False if the link has certainly no such note. */
bool mdns_notes_any(const struct mdns_notes *notes, enum mdns_note note, uint32_t link);

void mdns_note_end(struct mdns_notes *notes, enum mdns_note note, uint32_t link,
                   const struct dns_name *name, uint16_t type);

/* Ends a name's notes of this kind, for every type. */
void mdns_notes_end(struct mdns_notes *notes, enum mdns_note note, uint32_t link,
                    const struct dns_name *name);

/*
 * mdns_set_knows(), with what the notes add. With `gathered`, records are the answer only once
 * the link has been asked. For any RCU reader.
 */
enum mdns_knowledge mdns_knows(const struct mdns_notes *notes, const struct mdns_set *set,
                               uint32_t link, const struct dns_name *name, uint16_t type,
                               bool gathered, msec_t now);
