/*
 * What the reply budget must know about a list beyond its cached members: how many members the
 * cache has lost or refused, whose devices would answer too, and when the link was last asked. A
 * list is a shared set of PTR records. Only a list that is big or has lost members has an entry.
 *
 * This module also decides whether a list stays complete when it loses a member. The next browse of
 * an incomplete list gathers it again, so the completeness entry is removed only if the budget can
 * pay for that.
 *
 * Only the thread that writes the cache (the control thread) may call these functions.
 */
#pragma once

#include "base/table.h"
#include "mdns/cache/ncache.h"
#include "mdns/querier/budget.h"
#include "mdns/querier/type_counts.h"

/* The most entries. The links share them by the rule in base/quota.h. */
#define MDNS_LISTS_MAX 32768

/* A big list counts as complete for this many times `timing.recheck`: 20 minutes by default. */
#define MDNS_BIG_LIST_RECHECKS 10

struct mdns_list {
    struct mdns_lists *all;
    struct table_entry entry;
    struct cds_list_head in_unsettled;
    struct timer end;
    msec_t asked_at[IP_FAMILIES]; /* or when the entry was made */
    size_t lost[IP_FAMILIES];     /* members lost or refused since `asked_at` */
    size_t expired;               /* those of the unsettled losses that were the end of a TTL */
    msec_t refreshed_at; /* when prefetch last offered the question, or the entry was made */
    msec_t used_at;      /* when prefetch last served the list as a big one; 0 if never */
    uint32_t link;
    struct dns_name name;
};

struct mdns_lists {
    struct timers *timers;
    const struct mdns_cache *cache;
    struct mdns_ncache *ncache;
    struct mdns_budget *budget;
    struct mdns_type_counts *type_counts;
    struct table table;
    struct link_table counts;       /* for each link, a size_t: its entries */
    struct cds_list_head unsettled; /* entries that wait for mdns_lists_settle() */
};

/* Returns false if there is no memory. */
bool mdns_lists_init(struct mdns_lists *lists, struct timers *timers,
                     const struct mdns_cache *cache, struct mdns_ncache *ncache,
                     struct mdns_budget *budget, struct link_tables *tables);
void mdns_lists_free(struct mdns_lists *lists);

/* Returns the list's entry, or NULL. Names given to these functions are folded. */
struct mdns_list *mdns_lists_find(const struct mdns_lists *lists, uint32_t link,
                                  const struct dns_name *name);

/* Like mdns_lists_find(), but makes an entry if there is none. Returns NULL if there is no room. */
struct mdns_list *mdns_lists_open(struct mdns_lists *lists, uint32_t link,
                                  const struct dns_name *name, msec_t now);

/* Records that the list's question was sent, which the lost members answer too. */
void mdns_list_asked(struct mdns_list *list, enum ip_family family, msec_t now);

/* Returns how many members the list has lost or been refused since the link was last asked. */
size_t mdns_lists_lost(const struct mdns_lists *lists, uint32_t link, const struct dns_name *name);

/* Returns the number of the list's members, cached or lost. */
size_t mdns_lists_size(const struct mdns_lists *lists, uint32_t link, const struct dns_name *name);

/* Returns mdns_budget_priority() for the list's size. */
enum mdns_priority mdns_lists_priority(const struct mdns_lists *lists, uint32_t link,
                                       const struct dns_name *name, msec_t now);

static inline bool mdns_lists_is_big(const struct mdns_lists *lists, uint32_t link,
                                     const struct dns_name *name, msec_t now)
{
    return mdns_lists_priority(lists, link, name, now) == MDNS_PRIORITY_BIG_MEMBER;
}

/*
 * Call this when the cache is about to drop a member that its device may still have. The cache does
 * not give the time then, so call mdns_lists_settle() before readers can see the change.
 */
void mdns_lists_losing(struct mdns_lists *lists, uint32_t link, const struct dns_name *name,
                       bool is_expiry);

/* Removes the completeness entries of the lists that have lost members, where that is right. */
void mdns_lists_settle(struct mdns_lists *lists, msec_t now);

/* Call this when the cache has refused a member. */
void mdns_lists_refused(struct mdns_lists *lists, uint32_t link, const struct dns_name *name,
                        msec_t now);
