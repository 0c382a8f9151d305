#include "proxy/dependencies.h"

_Static_assert(PROXY_TTL <= MDNS_TTL_SHOWN_MAX, "the change log has each change of a TTL");

/*
 * When the TTL that clients see for `record` next changes. The TTL is capped at PROXY_TTL, so it is
 * constant until the record's last seconds, and then falls once a second.
 */
static msec_t unchanged_until(const struct mdns_record *record, msec_t now)
{
    msec_t expires = counter_get(&record->expires);
    if (expires <= now)
        return MSEC_NEVER;
    return expires - SECONDS(MIN((expires - now - 1) / 1000, PROXY_TTL - 1));
}

const struct mdns_set *dependencies_find(const struct proxy_context *context, uint32_t link,
                                         const struct dns_name *name, msec_t now)
{
    struct dependencies *dependencies = context->dependencies;
    uint64_t hash = mdns_text_hash(name);
    if (!dependencies)
        return mdns_cache_find_hashed(context->cache, link, name, hash);
    if (dependencies->link == LINK_NONE) {
        dependencies->link = link;
        dependencies->serial = mdns_change_log_serial(context->change_log, link);
    }
    if (link != dependencies->link)
        dependencies->until = 0;
    mdns_filter_add(&dependencies->names, hash);
    const struct mdns_set *set = mdns_cache_find_hashed(context->cache, link, name, hash);
    for (uint32_t i = 0; set && i < set->count; i++) {
        msec_t until = unchanged_until(set->entries[i].record, now);
        dependencies->until = MIN(dependencies->until, until);
    }
    return set;
}

/*
 * Any client can create entries in the MDNS_NCACHE_OTHER_NAMES partition, so changes there are not
 * in the change log. A reply that depends on such an entry is therefore never cached.
 */
void dependencies_add_ncache(const struct proxy_context *context, uint32_t link,
                             const struct dns_name *name, uint16_t type, msec_t now)
{
    struct dependencies *dependencies = context->dependencies;
    const struct mdns_ncache *ncache = &context->ncache;
    if (!dependencies)
        return;
    const struct mdns_record *entry = mdns_ncache_find_in(
        ncache, MDNS_NCACHE_KNOWN_NAMES, MDNS_NCACHE_COMPLETE, link, name, type, now);
    if (entry)
        dependencies->until = MIN(dependencies->until, counter_get(&entry->expires));
    else if (mdns_ncache_find_in(ncache, MDNS_NCACHE_OTHER_NAMES, MDNS_NCACHE_COMPLETE, link, name,
                                 type, now) ||
             mdns_ncache_find_in(ncache, MDNS_NCACHE_OTHER_NAMES, MDNS_NCACHE_NEGATIVE, link, name,
                                 type, now))
        dependencies->until = 0;
}
