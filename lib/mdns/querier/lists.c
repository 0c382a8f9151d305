#include "mdns/querier/lists.h"

#include <stdlib.h>

#include "base/quota.h"

/* The losses of a list that nobody has asked for are counted only if it has more members. */
#define UNASKED_MEMBERS_MIN 32

static size_t *count_of(const struct mdns_lists *lists, uint32_t link)
{
    return LINK_ITEM(&lists->counts, size_t, link);
}

static size_t cached_size(const struct mdns_lists *lists, uint32_t link,
                          const struct dns_name *name)
{
    const struct mdns_set *set = mdns_cache_find(lists->cache, link, name);
    return set ? set->count : 0;
}

static void remove_list(struct mdns_list *list)
{
    timer_cancel(list->all->timers, &list->end);
    table_remove(&list->all->table, &list->entry);
    cds_list_del(&list->in_unsettled);
    --*count_of(list->all, list->link);
    free(list);
}

static void on_end(struct timer *timer, msec_t now)
{
    (void)now;
    remove_list(CONTAINER_OF(timer, struct mdns_list, end));
}

/* The entry must outlast the completeness entry, which is not renewed while members are lost. */
static void keep(struct mdns_list *list, msec_t now)
{
    msec_t recheck = SECONDS(list->all->budget->timing->recheck);
    timer_arm(list->all->timers, &list->end, now + recheck * 2 * MDNS_BIG_LIST_RECHECKS);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++)
        list->asked_at[family] = MIN(list->asked_at[family], now);
    list->refreshed_at = MIN(list->refreshed_at, now);
}

struct mdns_list *mdns_lists_find(const struct mdns_lists *lists, uint32_t link,
                                  const struct dns_name *name)
{
    if (*count_of(lists, link) == 0)
        return NULL;
    uint64_t hash = mdns_name_hash(link, name);
    TABLE_FOR_EACH_MATCH(struct mdns_list, list, entry, &lists->table, hash) {
        if (list->link == link && dns_name_equal(&list->name, name))
            return list;
    }
    return NULL;
}

/* The caller must see to it that keep() is called for the new entry. */
static struct mdns_list *add_list(struct mdns_lists *lists, uint32_t link,
                                  const struct dns_name *name)
{
    bool has_room = share_admits(*count_of(lists, link), lists->table.count, MDNS_LISTS_MAX);
    struct mdns_list *list = has_room ? malloc(sizeof(*list)) : NULL;
    if (!list)
        return NULL;
    *list = (struct mdns_list){.all = lists,
                               .asked_at = {MSEC_NEVER, MSEC_NEVER},
                               .refreshed_at = MSEC_NEVER,
                               .link = link};
    dns_name_set(&list->name, name->wire, name->len);
    CDS_INIT_LIST_HEAD(&list->in_unsettled);
    timer_init(&list->end, on_end);
    table_add(&lists->table, &list->entry, mdns_name_hash(link, name));
    ++*count_of(lists, link);
    return list;
}

struct mdns_list *mdns_lists_open(struct mdns_lists *lists, uint32_t link,
                                  const struct dns_name *name, msec_t now)
{
    struct mdns_list *list = mdns_lists_find(lists, link, name);
    if (!list && (list = add_list(lists, link, name)))
        keep(list, now);
    return list;
}

void mdns_list_asked(struct mdns_list *list, enum ip_family family, msec_t now)
{
    list->asked_at[family] = now;
    list->lost[family] = 0;
    keep(list, now);
}

/* A family that the link cannot use is never asked, so the smaller count is the one that holds. */
size_t mdns_lists_lost(const struct mdns_lists *lists, uint32_t link, const struct dns_name *name)
{
    const struct mdns_list *list = mdns_lists_find(lists, link, name);
    return list ? MIN(list->lost[IP_V4], list->lost[IP_V6]) : 0;
}

size_t mdns_lists_size(const struct mdns_lists *lists, uint32_t link, const struct dns_name *name)
{
    return cached_size(lists, link, name) + mdns_lists_lost(lists, link, name);
}

enum mdns_priority mdns_lists_priority(const struct mdns_lists *lists, uint32_t link,
                                       const struct dns_name *name, msec_t now)
{
    return mdns_budget_priority(lists->budget, link, mdns_lists_size(lists, link, name), now);
}

/* Whether the list is long, is complete, or is being gathered. */
static bool deserves_entry(const struct mdns_lists *lists, uint32_t link,
                           const struct dns_name *name)
{
    return cached_size(lists, link, name) > UNASKED_MEMBERS_MIN ||
           mdns_ncache_find(lists->ncache, MDNS_NCACHE_COMPLETE, link, name, DNS_PTR, 0) ||
           mdns_find_interest(lists->budget->querier, link, name, DNS_PTR, 0);
}

static struct mdns_list *count_loss(struct mdns_lists *lists, uint32_t link,
                                    const struct dns_name *name)
{
    struct mdns_list *list = mdns_lists_find(lists, link, name);
    if (!list && deserves_entry(lists, link, name))
        list = add_list(lists, link, name);
    for (enum ip_family family = IP_V4; list && family < IP_FAMILIES; family++)
        list->lost[family]++;
    return list;
}

void mdns_lists_refused(struct mdns_lists *lists, uint32_t link, const struct dns_name *name,
                        msec_t now)
{
    struct mdns_list *list = count_loss(lists, link, name);
    if (list)
        keep(list, now);
}

void mdns_lists_losing(struct mdns_lists *lists, uint32_t link, const struct dns_name *name,
                       bool is_expiry)
{
    struct mdns_list *list = count_loss(lists, link, name);
    if (!list) {
        mdns_ncache_remove(lists->ncache, MDNS_NCACHE_COMPLETE, link, name, DNS_PTR);
        return;
    }
    list->expired += is_expiry;
    cds_list_move(&list->in_unsettled, &lists->unsettled);
}

/* Whether prefetch is keeping the members of a big list beyond their TTLs. */
static bool is_in_use(const struct mdns_list *list, msec_t now)
{
    return list->used_at != 0 &&
           now < list->used_at + SECONDS(list->all->budget->timing->recheck) / 2;
}

static bool may_gather_again(const struct mdns_list *list, msec_t now)
{
    struct mdns_lists *lists = list->all;
    enum mdns_priority priority = mdns_lists_priority(lists, list->link, &list->name, now);
    if (priority != MDNS_PRIORITY_BIG_MEMBER) {
        size_t cost = MDNS_DEVICE_COST * mdns_lists_lost(lists, list->link, &list->name);
        return mdns_budget_spend(lists->budget, list->link, priority, cost, now);
    }
    /* Once clients have stopped using a big list, its members expire and it is not whole. */
    return list->expired > 0 && !is_in_use(list, now);
}

void mdns_lists_settle(struct mdns_lists *lists, msec_t now)
{
    while (!cds_list_empty(&lists->unsettled)) {
        struct mdns_list *list =
            CONTAINER_OF(lists->unsettled.next, struct mdns_list, in_unsettled);
        const struct mdns_record *completeness = mdns_ncache_find(
            lists->ncache, MDNS_NCACHE_COMPLETE, list->link, &list->name, DNS_PTR, now);
        if (completeness && may_gather_again(list, now))
            mdns_ncache_remove(lists->ncache, MDNS_NCACHE_COMPLETE, list->link, &list->name,
                               DNS_PTR);
        /* A member whose TTL was too short for prefetch to see it is not worth a gathering. */
        for (enum ip_family family = IP_V4; is_in_use(list, now) && family < IP_FAMILIES; family++)
            list->lost[family] -= MIN(list->expired, list->lost[family]);
        list->expired = 0;
        cds_list_del_init(&list->in_unsettled);
        keep(list, now);
    }
}

bool mdns_lists_init(struct mdns_lists *lists, struct timers *timers,
                     const struct mdns_cache *cache, struct mdns_ncache *ncache,
                     struct mdns_budget *budget, struct link_tables *tables)
{
    *lists =
        (struct mdns_lists){.timers = timers, .cache = cache, .ncache = ncache, .budget = budget};
    CDS_INIT_LIST_HEAD(&lists->unsettled);
    lists->type_counts = mdns_type_counts_new();
    return lists->type_counts &&
           link_table_open(&lists->counts, tables, sizeof(size_t), NULL, NULL);
}

void mdns_lists_free(struct mdns_lists *lists)
{
    TABLE_FOR_EACH(struct mdns_list, list, entry, &lists->table)
        remove_list(list);
    table_free(&lists->table);
    free(lists->type_counts);
    link_table_close(&lists->counts);
}
