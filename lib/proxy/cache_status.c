#include "proxy/cache_status.h"

#include "mdns/names.h"
#include "proxy/dependencies.h"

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
    if (question->gathered)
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
    locate(context->proxy, name, type, client, located);
    if (located->source == SOURCE_LINKS)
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
        has_unasked |= cache_status_must_ask(knowledge, true);
    }
    return (struct cache_status){has_records, has_alias,
                                 !has_unasked && (has_records || !has_empty)};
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

static bool claim_on_link(const struct proxy_context *context,
                          const struct proxy_question *question, uint32_t link, msec_t now)
{
    const struct mdns_set *set = mdns_cache_find(context->cache, link, &question->name);
    uint16_t type = served_type(set, question->type, now);
    struct mdns_record *record = NULL;
    bool claimed = false;
    for (size_t i = 0; (record = mdns_set_next(set, type, now, &i));)
        claimed |= mdns_record_claim_prefetch(record, now);
    /*
     * A link of a group may have no records to claim. Its completeness entry is claimed too, so
     * that the link is still asked while clients browse the group.
     */
    if (question->link == LINK_NONE &&
        (record = mdns_ncache_find(&context->ncache, MDNS_NCACHE_COMPLETE, link, &question->name,
                                   type, now)))
        claimed |= mdns_record_claim_prefetch(record, now);
    return claimed;
}

bool cache_status_claim_prefetch(const struct proxy_context *context,
                                 const struct proxy_question *question,
                                 const struct ip_addr *client, msec_t now)
{
    bool claimed = false;
    uint32_t link = 0;
    if (!needs_prefetch(context, question))
        return false;
    for (size_t i = 0;
         (link = locate_next_link(context->proxy, question, client, &i)) != LINK_NONE;)
        claimed |= claim_on_link(context, question, link, now);
    return claimed;
}

msec_t cache_status_prefetch_due(const struct proxy_context *context,
                                 const struct proxy_question *question, msec_t now)
{
    msec_t due = MSEC_NEVER;
    if (!needs_prefetch(context, question))
        return due;
    const struct mdns_set *set = mdns_cache_find(context->cache, question->link, &question->name);
    uint16_t type = served_type(set, question->type, now);
    const struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, type, now, &i));)
        due = MIN(due, counter_get(&record->prefetch_at));
    return due;
}
