#include "proxy/dependencies.h"

_Static_assert(PROXY_TTL <= MDNS_TTL_SHOWN_MAX, "the journal has each change of a TTL");

/* A record is served with the same TTL until its last seconds, and then for a second at a time. */
static msec_t unchanged_until(const struct mdns_record *record, msec_t now)
{
    msec_t expires = counter_get(&record->expires);
    if (expires <= now)
        return MSEC_NEVER;
    return expires - SECONDS(MIN((expires - now - 1) / 1000, PROXY_TTL - 1));
}

const struct mdns_set *trace_find(const struct proxy_context *context, uint32_t link,
                                  const struct dns_name *name, msec_t now)
{
    struct trace *trace = context->trace;
    uint64_t hash = mdns_name_hash(link, name);
    if (!trace)
        return mdns_cache_find_hashed(context->cache, link, name, hash);
    if (trace->link == ZONE_NO_LINK) {
        trace->link = link;
        trace->serial = mdns_journal_serial(&context->journal, link);
    }
    if (link != trace->link)
        trace->until = 0;
    mdns_filter_add(&trace->names, hash);
    const struct mdns_set *set = mdns_cache_find_hashed(context->cache, link, name, hash);
    for (uint32_t i = 0; set && i < set->count; i++) {
        msec_t until = unchanged_until(set->entries[i].record, now);
        trace->until = MIN(trace->until, until);
    }
    return set;
}

/* Anyone can cause a cheap note, so those are not in the journal, and nothing that rests on one is
 * kept. */
void trace_notes(const struct proxy_context *context, uint32_t link, const struct dns_name *name,
                 uint16_t type, msec_t now)
{
    struct trace *trace = context->trace;
    const struct mdns_notes *notes = &context->notes;
    if (!trace)
        return;
    const struct mdns_record *note =
        mdns_note_find_on(notes, MDNS_LASTING, MDNS_ASKED, link, name, type, now);
    if (note)
        trace->until = MIN(trace->until, counter_get(&note->expires));
    else if (mdns_note_find_on(notes, MDNS_CHEAP, MDNS_ASKED, link, name, type, now) ||
             mdns_note_find_on(notes, MDNS_CHEAP, MDNS_SILENT, link, name, type, now))
        trace->until = 0;
}
