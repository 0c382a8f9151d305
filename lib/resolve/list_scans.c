#include "resolve/list_scans.h"

#include <stdlib.h>

#include "base/quota.h"

/* Scans begin at least 1 ms apart for this many members: every 5 s for a list of 10,000. */
#define MEMBERS_PER_MS 2

/* A list shares its link's budget for this long after a scan, and saves up credit for as long. */
#define ACTIVE_TIME SECONDS(60)

/* The longest wait between scans that hold. A record that is heard again loses its hold. */
#define HOLD_PERIOD SECONDS(30)

struct link_scans {
    struct cds_list_head all;
    size_t count;
};

static struct link_scans *link_of(const struct scans *scans, uint32_t link)
{
    return LINK_ITEM(&scans->links, struct link_scans, link);
}

static void remove_scan(struct scan *scan)
{
    timer_cancel(scan->all->engine->timers, &scan->timer);
    table_remove(&scan->all->table, &scan->entry);
    cds_list_del(&scan->in_link);
    link_of(scan->all, scan->link)->count--;
    free(scan);
}

/* Removals move the later entries down, and the entries are in the order of their arrival. */
static void find_again(struct scan_place *place, const struct mdns_set *set)
{
    place->index = MIN(place->index, set->count);
    while (place->index > 0 &&
           (int32_t)(set->entries[place->index - 1].record->arrival - place->arrival) >= 0)
        place->index--;
}

static void visit_next(struct scan *scan, const struct mdns_set *set, msec_t now)
{
    size_t index = scan->next.index < set->count ? scan->next.index : 0;
    const struct mdns_entry *entry = &set->entries[index];
    bool was_stopped = scan->is_stopped;
    scan->next = (struct scan_place){index + 1, entry->record->arrival + 1};
    if (entry->type != DNS_PTR || mdns_record_ttl(entry->record, now) == 0)
        return;
    msec_t due_at = scan->all->visit(scan->all, scan, entry->record, now);
    scan->due_at = MIN(scan->due_at, due_at);
    if (scan->is_stopped && !was_stopped)
        scan->first = (struct scan_place){index, entry->record->arrival};
}

/* Arms the timer for the next slice. All scans together visit SCAN_SLICE members a millisecond.
 */
static void book_slice(struct scan *scan, msec_t now)
{
    struct scans *scans = scan->all;
    scans->booked = MAX(scans->booked, now * SCAN_SLICE);
    timer_arm(scans->engine->timers, &scan->timer, scans->booked / SCAN_SLICE);
    scans->booked += MIN(scan->left, SCAN_SLICE);
}

static void on_timer(struct timer *timer, msec_t now)
{
    struct scan *scan = CONTAINER_OF(timer, struct scan, timer);
    struct mdns_engine *engine = scan->all->engine;
    const struct mdns_set *set = mdns_cache_find(engine->cache, scan->link, &scan->name);
    msec_t recheck = SECONDS(engine->timing.recheck);
    msec_t ends_at = scan->requested_at + recheck * MDNS_BIG_LIST_RECHECKS;
    if (!set || (scan->left == 0 && now >= ends_at)) {
        remove_scan(scan);
        return;
    }
    if (scan->left == 0) {
        scan->only_holds = true;
        scan->has_hidden = false;
        scan->left = set->count;
        book_slice(scan, now);
        return;
    }
    find_again(&scan->next, set);
    for (size_t count = MIN(scan->left, SCAN_SLICE); count > 0; count--, scan->left--)
        visit_next(scan, set, now);
    if (scan->left > 0)
        book_slice(scan, now + 1);
    else
        timer_arm(engine->timers, timer,
                  scan->has_hidden ? now + MIN(HOLD_PERIOD, recheck) : ends_at);
}

static struct scan *open_scan(struct scans *scans, uint32_t link, const struct dns_name *name,
                              msec_t now)
{
    uint64_t hash = mdns_name_hash(link, name);
    TABLE_FOR_EACH_MATCH(struct scan, scan, entry, &scans->table, hash) {
        if (scan->link == link && dns_name_equal(&scan->name, name))
            return scan;
    }
    struct link_scans *per_link = link_of(scans, link);
    bool has_room = share_admits(per_link->count, scans->table.count, SCANS_MAX);
    struct scan *scan = has_room ? malloc(sizeof(*scan)) : NULL;
    if (!scan)
        return NULL;
    *scan = (struct scan){.link = link, .all = scans, .credited_at = now - MIN(now, SECONDS(1))};
    dns_name_set(&scan->name, name->wire, name->len);
    timer_init(&scan->timer, on_timer);
    table_add(&scans->table, &scan->entry, hash);
    cds_list_add_tail(&scan->in_link, &per_link->all);
    per_link->count++;
    return scan;
}

/* Adds the list's share of the reconfirmations that the budget has allowed since the last time. */
static void add_credit(struct scan *scan, msec_t now)
{
    const struct scan *other = NULL;
    uint64_t members = 0;
    cds_list_for_each_entry(other, &link_of(scan->all, scan->link)->all, in_link) {
        if (other->priority == MDNS_PRIORITY_BIG_MEMBER && now < other->begun_at + ACTIVE_TIME)
            members += other->size;
    }
    uint64_t per_minute =
        mdns_budget_limit(&scan->all->engine->budget, scan->link, MDNS_PRIORITY_BIG_MEMBER) /
        MDNS_DEVICE_COST;
    uint64_t share = MAX(per_minute * scan->size / MAX(members, 1), 1);
    uint64_t earned = share * MIN(now - scan->credited_at, ACTIVE_TIME) / SECONDS(60);
    if (earned > 0)
        scan->credited_at = now;
    scan->credit = MIN(scan->credit + earned, share);
}

static void begin(struct scan *scan, size_t size, uint32_t serial, msec_t now)
{
    struct mdns_engine *engine = scan->all->engine;
    scan->priority = mdns_lists_priority(&engine->lists, scan->link, &scan->name, now);
    scan->is_stopped = scan->is_refused = scan->has_hidden = scan->only_holds = false;
    scan->was_oldest = scan->oldest;
    scan->oldest = 0;
    scan->size = scan->left = size;
    scan->next = scan->first;
    scan->begun_at = now;
    scan->due_at = MSEC_NEVER;
    scan->serial = serial;
    if (scan->priority == MDNS_PRIORITY_BIG_MEMBER)
        add_credit(scan, now);
    book_slice(scan, now);
}

bool scans_request(struct scans *scans, uint32_t link, const struct dns_name *name, bool is_watched,
                   msec_t now, msec_t *next)
{
    const struct mdns_set *set = mdns_cache_find(scans->engine->cache, link, name);
    struct scan *scan = set ? open_scan(scans, link, name, now) : NULL;
    if (!scan)
        return false;
    uint32_t serial = mdns_change_log_serial(&scans->engine->change_log, link);
    msec_t due_at = serial == scan->serial ? scan->due_at : 0;
    if (scan->size > 0)
        due_at = MAX(due_at, scan->begun_at + scan->size / MEMBERS_PER_MS);
    scan->requested_at = now;
    if ((scan->left == 0 || scan->only_holds) && now >= due_at) {
        scan->is_watched = is_watched;
        begin(scan, set->count, serial, now);
    }
    *next = scan->left > 0 ? now + SECONDS(1) : due_at;
    return true;
}

static bool init_link(void *context, uint32_t link, void *item)
{
    (void)context;
    (void)link;
    struct link_scans *per_link = item;
    CDS_INIT_LIST_HEAD(&per_link->all);
    return true;
}

bool scans_init(struct scans *scans, struct mdns_engine *engine, scan_visit_fn *visit)
{
    *scans = (struct scans){.engine = engine, .visit = visit};
    return link_table_open(&scans->links, engine->link_tables, sizeof(struct link_scans), init_link,
                           NULL);
}

void scans_free(struct scans *scans)
{
    TABLE_FOR_EACH(struct scan, scan, entry, &scans->table)
        remove_scan(scan);
    table_free(&scans->table);
    link_table_close(&scans->links);
}
