#include "proxy/dependencies.h"

#include "proxy/usability.h"
#include "proxy/work.h"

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

void dependencies_set_group(const struct proxy_context *context, uint32_t group)
{
    struct dependencies *dependencies = context->dependencies;
    if (dependencies && !dependencies->group)
        dependencies->group = &context->proxy->groups[group];
}

void dependencies_add_record(const struct proxy_context *context, const struct mdns_record *record,
                             msec_t now)
{
    if (context->dependencies)
        context->dependencies->until =
            MIN(context->dependencies->until, unchanged_until(record, now));
}

/* The first live member of a marked list counts too, because it shows that the list is not empty.
 */
static void add_set(struct dependencies *dependencies, const struct mdns_set *set, msec_t now)
{
    bool has_member = false;
    dependencies->found_name = true;
    for (const struct mdns_entry *entry = set->entries; entry < set->entries + set->count;
         entry++) {
        bool is_marked = usability_load(entry) != 0;
        if (is_marked && has_member)
            continue;
        msec_t until = unchanged_until(entry->record, now);
        dependencies->until = MIN(dependencies->until, until);
        has_member |= is_marked && until != MSEC_NEVER;
    }
}

/* The work of the scans that follow a look-up. Those of a big set mostly read only its entries. */
static size_t scan_work(const struct mdns_set *set)
{
    return set->count / 32 + MIN(set->count, 64) / 8;
}

const struct mdns_set *dependencies_find(const struct proxy_context *context, uint32_t link,
                                         const struct dns_name *name, msec_t now)
{
    struct dependencies *dependencies = context->dependencies;
    if (!work_spend(context, 1))
        return NULL;
    uint64_t hash = mdns_text_hash(name);
    if (dependencies) {
        if (dependencies->link == LINK_NONE) {
            dependencies->link = link;
            dependencies->serial = mdns_change_log_serial(context->change_log, link);
            dependencies->all_serial = mdns_change_log_serial(context->change_log, MDNS_ALL_LINKS);
        }
        mdns_filter_add(&dependencies->names, hash);
    }
    const struct mdns_set *set = mdns_cache_find_hashed(context->cache, link, name, hash);
    if (!set || !work_spend(context, scan_work(set)))
        return NULL;
    if (dependencies)
        add_set(dependencies, set, now);
    return set;
}

/*
 * The change log has no additions to the partition MDNS_NCACHE_OTHER_NAMES. They do not matter
 * here: such an entry ends a miss, and nothing is cached for a miss.
 */
void dependencies_add_ncache(const struct proxy_context *context, uint32_t link,
                             const struct dns_name *name, uint16_t type, msec_t now)
{
    static const enum mdns_ncache_kind kinds[] = {MDNS_NCACHE_COMPLETE, MDNS_NCACHE_NEGATIVE};
    struct dependencies *dependencies = context->dependencies;
    for (size_t i = 0; dependencies && i < ARRAY_LEN(kinds) && work_spend(context, 1); i++) {
        const struct mdns_record *entry =
            mdns_ncache_find(&context->ncache, kinds[i], link, name, type, now);
        if (entry)
            dependencies->until = MIN(dependencies->until, counter_get(&entry->expires));
    }
}
