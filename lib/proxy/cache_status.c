#include "proxy/cache_status.h"

#include "mdns/names.h"
#include "proxy/dependencies.h"
#include "proxy/work.h"

/* In a set with more entries, only the first and the last live record say when to prefetch. */
#define PREFETCH_SCAN_MAX 64

enum mdns_knowledge cache_status_of_link(const struct proxy_context *context,
                                         const struct proxy_question *question, uint32_t link,
                                         msec_t now)
{
    const struct dns_name *name = &question->name;
    const struct mdns_set *set = dependencies_find(context, link, name, now);
    if (context->proxy->links[link].is_local_store)
        return mdns_set_first(set, question->type, now) ? MDNS_PRESENT : MDNS_DENIED;
    enum mdns_knowledge knowledge =
        mdns_knows(&context->ncache, set, link, name, question->type, question->gathered, now);
    if (question->gathered || knowledge == MDNS_DENIED)
        dependencies_add_ncache(context, link, name, question->type, now);
    bool is_implausible = knowledge == MDNS_UNKNOWN && !context->proxy->timing.literal &&
                          !mdns_is_plausible(name, question->type);
    return is_implausible ? MDNS_DENIED : knowledge;
}

void cache_status_narrow(const struct proxy_context *context, struct proxy_question *question,
                         const struct ip_addr *client, msec_t now)
{
    uint32_t link = 0;
    if (question->link != LINK_NONE || mdns_is_shared(&question->name, DNS_ANY))
        return;
    for (size_t i = 0;
         (link = locate_next_link(context->proxy, question, client, &i)) != LINK_NONE;) {
        if (mdns_set_first(dependencies_find(context, link, &question->name, now), DNS_ANY, now)) {
            question->link = link;
            return;
        }
    }
}

void cache_status_locate(const struct proxy_context *context, const struct dns_name *name,
                         uint16_t type, const struct ip_addr *client, msec_t now,
                         struct locate_result *located)
{
    if (!locate_within(context->proxy, name, type, client, work_links_max(context), located))
        work_spend(context, UINT32_MAX);
    if (located->source != SOURCE_LINKS)
        return;
    if (zone_has_group(located->match.zone))
        dependencies_set_group(context, located->question.group);
    cache_status_narrow(context, &located->question, client, now);
}

struct cache_status cache_status_of(const struct proxy_context *context,
                                    const struct proxy_question *question,
                                    const struct ip_addr *client, msec_t now)
{
    bool has_records = false;
    bool has_alias = false;
    bool has_empty = false;
    bool has_unasked = false;
    uint32_t link = 0;
    for (size_t i = 0;
         (link = locate_next_link(context->proxy, question, client, &i)) != LINK_NONE;) {
        enum mdns_knowledge knowledge = cache_status_of_link(context, question, link, now);
        has_records |= knowledge == MDNS_PRESENT || knowledge == MDNS_PARTIAL;
        has_alias |= knowledge == MDNS_ALIAS && question->link != LINK_NONE;
        has_empty |= knowledge == MDNS_EMPTY;
        has_unasked |= cache_status_must_ask(context->proxy, knowledge, true);
    }
    has_unasked |= has_empty && cache_status_must_ask(context->proxy, MDNS_EMPTY, has_records);
    return (struct cache_status){has_records, has_alias, !has_unasked};
}

static bool needs_prefetch(const struct proxy_context *context,
                           const struct proxy_question *question)
{
    return !context->proxy->timing.literal && question->type != DNS_ANY;
}

/* The type of the records that answer a question for `type`: CNAME if the name is an alias. */
static uint16_t served_type(const struct mdns_set *set, uint16_t type, msec_t now)
{
    return mdns_set_knows(set, type, now) == MDNS_ALIAS ? DNS_CNAME : type;
}

/* One pass over the records that say when an answer is due for a prefetch. */
struct prefetch_scan {
    msec_t now;
    bool claims;  /* whether to call mdns_record_claim_prefetch() */
    bool claimed; /* one such call returned true */
    msec_t due;   /* the earliest `prefetch_at` */
};

static void scan_record(struct prefetch_scan *scan, struct mdns_record *record)
{
    if (!record)
        return;
    scan->claimed |= scan->claims && mdns_record_claim_prefetch(record, scan->now);
    scan->due = MIN(scan->due, counter_get(&record->prefetch_at));
}

static void scan_link(struct prefetch_scan *scan, const struct proxy_context *context,
                      const struct proxy_question *question, uint32_t link)
{
    const struct mdns_set *set = mdns_cache_find(context->cache, link, &question->name);
    uint16_t type = served_type(set, question->type, scan->now);
    struct mdns_record *record = NULL;
    if (set && set->count > PREFETCH_SCAN_MAX) {
        scan_record(scan, mdns_set_first(set, type, scan->now));
        scan_record(scan, mdns_set_last(set, type, scan->now));
    } else {
        for (size_t i = 0; (record = mdns_set_next(set, type, scan->now, &i));)
            scan_record(scan, record);
    }
    /*
     * An empty list has no records to claim. Its completeness entry is claimed instead, so that the
     * link is still asked while clients browse the list.
     */
    if (question->link == LINK_NONE ||
        (question->gathered && !mdns_set_first(set, type, scan->now)))
        scan_record(scan, mdns_ncache_find(&context->ncache, MDNS_NCACHE_COMPLETE, link,
                                           &question->name, type, scan->now));
}

static struct prefetch_scan scan_links(const struct proxy_context *context,
                                       const struct proxy_question *question,
                                       const struct ip_addr *client, msec_t now, bool claims)
{
    struct prefetch_scan scan = {.now = now, .claims = claims, .due = MSEC_NEVER};
    uint32_t link = 0;
    for (size_t i = 0;
         needs_prefetch(context, question) &&
         (link = locate_next_link(context->proxy, question, client, &i)) != LINK_NONE;)
        scan_link(&scan, context, question, link);
    return scan;
}

bool cache_status_claim_prefetch(const struct proxy_context *context,
                                 const struct proxy_question *question,
                                 const struct ip_addr *client, msec_t now)
{
    return scan_links(context, question, client, now, true).claimed;
}

msec_t cache_status_prefetch_due(const struct proxy_context *context,
                                 const struct proxy_question *question,
                                 const struct ip_addr *client, msec_t now)
{
    return scan_links(context, question, client, now, false).due;
}
