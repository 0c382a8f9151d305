#include "mdns/cache/ncache.h"

/* A note's RDATA is the question's type. Its own type is from the range for private use. */
static uint16_t type_of(enum mdns_note note)
{
    return (uint16_t)(0xff00 + note);
}

static enum mdns_shelf first_shelf(enum mdns_note note)
{
    return note == MDNS_ASKED ? MDNS_LASTING : MDNS_CHEAP;
}

static bool has_notes(const struct mdns_cache *shelf, uint32_t link)
{
    return counter_get(&mdns_cache_link(shelf, link)->counters.records) > 0;
}

bool mdns_notes_init(struct mdns_notes *notes, struct timers *timers, uint32_t link_count,
                     struct mdns_cache_events events)
{
    for (enum mdns_shelf shelf = 0; shelf < MDNS_SHELVES; shelf++) {
        notes->shelves[shelf] =
            mdns_cache_new(timers, link_count, (struct mdns_limits){MDNS_NOTES, UINT32_MAX},
                           shelf == MDNS_LASTING ? events : (struct mdns_cache_events){0});
        if (!notes->shelves[shelf])
            return false;
        for (uint32_t link = 0; link < link_count; link++)
            mdns_cache_link(notes->shelves[shelf], link)->limits.records = MDNS_NOTES_PER_LINK;
    }
    return true;
}

void mdns_notes_free(struct mdns_notes *notes)
{
    for (enum mdns_shelf shelf = 0; shelf < MDNS_SHELVES; shelf++)
        mdns_cache_free(notes->shelves[shelf]);
}

struct mdns_record *mdns_note_find_on(const struct mdns_notes *notes, enum mdns_shelf shelf,
                                      enum mdns_note note, uint32_t link,
                                      const struct dns_name *name, uint16_t type, msec_t now)
{
    const struct mdns_set *set = mdns_cache_find(notes->shelves[shelf], link, name);
    struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, type_of(note), now, &i));) {
        if (load_u16(record->rdata) == type)
            break;
    }
    return record;
}

struct mdns_record *mdns_note_find(const struct mdns_notes *notes, enum mdns_note note,
                                   uint32_t link, const struct dns_name *name, uint16_t type,
                                   msec_t now)
{
    struct mdns_record *record = NULL;
    for (enum mdns_shelf shelf = first_shelf(note); !record && shelf < MDNS_SHELVES; shelf++)
        record = mdns_note_find_on(notes, shelf, note, link, name, type, now);
    return record;
}

void mdns_note_put(struct mdns_notes *notes, enum mdns_note note, enum mdns_shelf shelf,
                   uint32_t link, const struct dns_name *name, uint16_t type, uint32_t seconds,
                   msec_t now)
{
    uint8_t rdata[2];
    store_u16(rdata, type);
    struct mdns_heard heard = {
        .name = name, .type = type_of(note), .ttl = seconds, .rdata = rdata, .len = sizeof(rdata)};
    if (seconds == 0)
        return;

    /* A note that moves to the other shelf must not be found in its old place. */
    struct mdns_record *earlier = mdns_note_find(notes, note, link, name, type, now);
    msec_t since = earlier ? earlier->sought_at : now;
    if (earlier && earlier != mdns_cache_match(notes->shelves[shelf], link, &heard))
        mdns_cache_expire_by(earlier, 0);

    mdns_cache_put(notes->shelves[shelf], link, &heard, now);
    struct mdns_record *record = mdns_cache_match(notes->shelves[shelf], link, &heard);
    if (record)
        record->sought_at = since;
    mdns_cache_commit(notes->shelves[shelf], now);
}

bool mdns_notes_any(const struct mdns_notes *notes, enum mdns_note note, uint32_t link)
{
    return has_notes(notes->shelves[first_shelf(note)], link) ||
           has_notes(notes->shelves[MDNS_CHEAP], link);
}

void mdns_note_end(struct mdns_notes *notes, enum mdns_note note, uint32_t link,
                   const struct dns_name *name, uint16_t type)
{
    struct mdns_record *record = NULL;
    while (mdns_notes_any(notes, note, link) &&
           (record = mdns_note_find(notes, note, link, name, type, 0)))
        mdns_cache_expire_by(record, 0);
}

void mdns_notes_end(struct mdns_notes *notes, enum mdns_note note, uint32_t link,
                    const struct dns_name *name)
{
    for (enum mdns_shelf shelf = first_shelf(note); shelf < MDNS_SHELVES; shelf++) {
        if (!has_notes(notes->shelves[shelf], link))
            continue;
        const struct mdns_set *set = mdns_cache_find(notes->shelves[shelf], link, name);
        struct mdns_record *record = NULL;
        for (size_t i = 0; (record = mdns_set_next(set, type_of(note), 0, &i));)
            mdns_cache_expire_by(record, 0);
    }
}

enum mdns_knowledge mdns_knows(const struct mdns_notes *notes, const struct mdns_set *set,
                               uint32_t link, const struct dns_name *name, uint16_t type,
                               bool gathered, msec_t now)
{
    enum mdns_knowledge knowledge = mdns_set_knows(set, type, now);
    if (knowledge == MDNS_UNKNOWN && mdns_note_find(notes, MDNS_SILENT, link, name, type, now))
        return MDNS_DENIED;
    if (!gathered || (knowledge != MDNS_PRESENT && knowledge != MDNS_UNKNOWN))
        return knowledge;
    bool asked = mdns_note_find(notes, MDNS_ASKED, link, name, type, now);
    if (knowledge == MDNS_PRESENT)
        return asked ? MDNS_PRESENT : MDNS_PARTIAL;
    return asked ? MDNS_EMPTY : MDNS_UNKNOWN;
}
