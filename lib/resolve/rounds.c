#include "resolve/rounds.h"

#include <stdlib.h>

#include "base/quota.h"

/* Rounds begin at least 1 ms apart for this many members: every 5 s for a list of 10,000. */
#define MEMBERS_PER_MS 2

/* A list shares its link's budget for this long after a round, and saves up credit for as long. */
#define ACTIVE_TIME SECONDS(60)

/* The longest wait between rounds that hold. A record that is heard again loses its hold. */
#define HOLD_PERIOD SECONDS(30)

struct link_rounds {
    struct cds_list_head all;
    size_t count;
};

static struct link_rounds *link_of(const struct rounds *rounds, uint32_t link)
{
    return LINK_ITEM(&rounds->links, struct link_rounds, link);
}

static void remove_round(struct round *round)
{
    timer_cancel(round->all->engine->timers, &round->timer);
    table_remove(&round->all->table, &round->entry);
    cds_list_del(&round->in_link);
    link_of(round->all, round->link)->count--;
    free(round);
}

/* Removals move the later entries down, and the entries are in the order of their arrival. */
static void find_again(struct round_place *place, const struct mdns_set *set)
{
    place->index = MIN(place->index, set->count);
    while (place->index > 0 &&
           (int32_t)(set->entries[place->index - 1].record->arrival - place->arrival) >= 0)
        place->index--;
}

static void visit_next(struct round *round, const struct mdns_set *set, msec_t now)
{
    size_t index = round->next.index < set->count ? round->next.index : 0;
    const struct mdns_entry *entry = &set->entries[index];
    bool was_stopped = round->is_stopped;
    round->next = (struct round_place){index + 1, entry->record->arrival + 1};
    if (entry->type != DNS_PTR || mdns_record_ttl(entry->record, now) == 0)
        return;
    msec_t due_at = round->all->visit(round->all, round, entry->record, now);
    round->due_at = MIN(round->due_at, due_at);
    if (round->is_stopped && !was_stopped)
        round->first = (struct round_place){index, entry->record->arrival};
}

/* Arms the timer for the next slice. All rounds together visit ROUND_SLICE members a millisecond.
 */
static void book_slice(struct round *round, msec_t now)
{
    struct rounds *rounds = round->all;
    rounds->booked = MAX(rounds->booked, now * ROUND_SLICE);
    timer_arm(rounds->engine->timers, &round->timer, rounds->booked / ROUND_SLICE);
    rounds->booked += MIN(round->left, ROUND_SLICE);
}

static void on_timer(struct timer *timer, msec_t now)
{
    struct round *round = CONTAINER_OF(timer, struct round, timer);
    struct mdns_engine *engine = round->all->engine;
    const struct mdns_set *set = mdns_cache_find(engine->cache, round->link, &round->name);
    msec_t recheck = SECONDS(engine->timing.recheck);
    msec_t ends_at = round->requested_at + recheck * MDNS_BIG_LIST_RECHECKS;
    if (!set || (round->left == 0 && now >= ends_at)) {
        remove_round(round);
        return;
    }
    if (round->left == 0) {
        round->only_holds = true;
        round->has_hidden = false;
        round->left = set->count;
        book_slice(round, now);
        return;
    }
    find_again(&round->next, set);
    for (size_t count = MIN(round->left, ROUND_SLICE); count > 0; count--, round->left--)
        visit_next(round, set, now);
    if (round->left > 0)
        book_slice(round, now + 1);
    else
        timer_arm(engine->timers, timer,
                  round->has_hidden ? now + MIN(HOLD_PERIOD, recheck) : ends_at);
}

static struct round *open_round(struct rounds *rounds, uint32_t link, const struct dns_name *name,
                                msec_t now)
{
    uint64_t hash = mdns_name_hash(link, name);
    TABLE_FOR_EACH_MATCH(struct round, round, entry, &rounds->table, hash) {
        if (round->link == link && dns_name_equal(&round->name, name))
            return round;
    }
    struct link_rounds *per_link = link_of(rounds, link);
    bool has_room = share_admits(per_link->count, rounds->table.count, ROUNDS_MAX);
    struct round *round = has_room ? malloc(sizeof(*round)) : NULL;
    if (!round)
        return NULL;
    *round = (struct round){.link = link, .all = rounds, .credited_at = now - MIN(now, SECONDS(1))};
    dns_name_set(&round->name, name->wire, name->len);
    timer_init(&round->timer, on_timer);
    table_add(&rounds->table, &round->entry, hash);
    cds_list_add_tail(&round->in_link, &per_link->all);
    per_link->count++;
    return round;
}

/* Adds the list's share of the reconfirmations that the budget has allowed since the last time. */
static void add_credit(struct round *round, msec_t now)
{
    const struct round *other = NULL;
    uint64_t members = 0;
    cds_list_for_each_entry(other, &link_of(round->all, round->link)->all, in_link) {
        if (other->priority == MDNS_PRIORITY_BIG_MEMBER && now < other->begun_at + ACTIVE_TIME)
            members += other->size;
    }
    uint64_t per_minute =
        mdns_budget_limit(&round->all->engine->budget, round->link, MDNS_PRIORITY_BIG_MEMBER) /
        MDNS_DEVICE_COST;
    uint64_t share = MAX(per_minute * round->size / MAX(members, 1), 1);
    uint64_t earned = share * MIN(now - round->credited_at, ACTIVE_TIME) / SECONDS(60);
    if (earned > 0)
        round->credited_at = now;
    round->credit = MIN(round->credit + earned, share);
}

static void begin(struct round *round, size_t size, uint32_t serial, msec_t now)
{
    struct mdns_engine *engine = round->all->engine;
    round->priority = mdns_lists_priority(&engine->lists, round->link, &round->name, now);
    round->is_stopped = round->is_refused = round->has_hidden = round->only_holds = false;
    round->was_oldest = round->oldest;
    round->oldest = 0;
    round->size = round->left = size;
    round->next = round->first;
    round->begun_at = now;
    round->due_at = MSEC_NEVER;
    round->serial = serial;
    if (round->priority == MDNS_PRIORITY_BIG_MEMBER)
        add_credit(round, now);
    book_slice(round, now);
}

bool rounds_request(struct rounds *rounds, uint32_t link, const struct dns_name *name,
                    bool is_watched, msec_t now, msec_t *next)
{
    const struct mdns_set *set = mdns_cache_find(rounds->engine->cache, link, name);
    struct round *round = set ? open_round(rounds, link, name, now) : NULL;
    if (!round)
        return false;
    uint32_t serial = mdns_change_log_serial(&rounds->engine->change_log, link);
    msec_t due_at = serial == round->serial ? round->due_at : 0;
    if (round->size > 0)
        due_at = MAX(due_at, round->begun_at + round->size / MEMBERS_PER_MS);
    round->requested_at = now;
    if ((round->left == 0 || round->only_holds) && now >= due_at) {
        round->is_watched = is_watched;
        begin(round, set->count, serial, now);
    }
    *next = round->left > 0 ? now + SECONDS(1) : due_at;
    return true;
}

static bool init_link(void *context, uint32_t link, void *item)
{
    (void)context;
    (void)link;
    struct link_rounds *per_link = item;
    CDS_INIT_LIST_HEAD(&per_link->all);
    return true;
}

bool rounds_init(struct rounds *rounds, struct mdns_engine *engine, round_visit_fn *visit)
{
    *rounds = (struct rounds){.engine = engine, .visit = visit};
    return link_table_open(&rounds->links, engine->link_tables, sizeof(struct link_rounds),
                           init_link, NULL);
}

void rounds_free(struct rounds *rounds)
{
    TABLE_FOR_EACH(struct round, round, entry, &rounds->table)
        remove_round(round);
    table_free(&rounds->table);
    link_table_close(&rounds->links);
}
