#include "mdns/querier/reconfirm_all.h"

#include <stdlib.h>

#define TURN_GAP 100
/* once this many are visited, the other links wait for the next turn */
#define RECORDS_PER_TURN 8192

static msec_t *since_of(const struct mdns_reconfirm_all *state, uint32_t link)
{
    return LINK_ITEM(&state->since, msec_t, link);
}

static bool has_free_slots(const struct mdns_background *background, uint32_t link)
{
    return background->count < MDNS_BACKGROUND_QUERIES / 4 &&
           counter_get(&mdns_background_counters(background, link)->open_errands) <
               MDNS_BACKGROUND_QUERIES_PER_LINK / 4;
}

/* A link that has more records than it can reconfirm in a minute leaves room for other queries. */
static enum mdns_priority priority_of(const struct mdns_engine *engine, uint32_t link)
{
    uint64_t records = counter_get(&mdns_cache_link(engine->cache, link)->counters.records);
    return records * MDNS_DEVICE_COST >
                   mdns_budget_limit(&engine->budget, link, MDNS_PRIORITY_MEDIUM)
               ? MDNS_PRIORITY_BIG_MEMBER
               : MDNS_PRIORITY_SMALL;
}

/* Starts as many reconfirmations as the slots and the budget allow. Returns true once no record is
 * left. */
static bool reconfirm_link(struct mdns_reconfirm_all *state, uint32_t link, size_t *visited,
                           msec_t now)
{
    struct mdns_background *background = state->background;
    struct mdns_record *record = NULL;
    if (!has_free_slots(background, link))
        return false;
    cds_list_for_each_entry(record, &mdns_cache_link(background->engine->cache, link)->by_age,
                            by_age) {
        ++*visited;
        if (record->heard_at >= *since_of(state, link))
            break;
        /* An NSEC record cannot be asked for, so it is dropped. */
        if (record->type == DNS_NSEC)
            mdns_cache_expire_by(record, now);
        if (record->reconfirming || mdns_record_ttl(record, now) == 0)
            continue;
        struct dns_name name = mdns_record_owner(record);
        struct mdns_payer payer = {priority_of(background->engine, link), false};
        if (!has_free_slots(background, link) ||
            !mdns_reconfirm_for(background, &payer, link, &name, record, now))
            return false;
    }
    return true;
}

static void on_turn(struct timer *timer, msec_t now)
{
    struct mdns_reconfirm_all *state = CONTAINER_OF(timer, struct mdns_reconfirm_all, timer);
    uint32_t link_count = link_table_size(&state->since);
    size_t visited = 0;
    for (uint32_t left = link_count; left > 0 && visited < RECORDS_PER_TURN; left--) {
        uint32_t link = state->next;
        state->next = (link + 1) % link_count;
        if (*since_of(state, link) == 0)
            continue;
        /*
         * A link that is down again is skipped. Its reconfirmation starts anew when it comes back.
         */
        if (!mdns_can_ask(state->background->engine->querier, link) ||
            reconfirm_link(state, link, &visited, now)) {
            *since_of(state, link) = 0;
            state->pending--;
        }
    }
    if (state->pending > 0)
        timer_arm(state->background->engine->timers, timer, now + TURN_GAP);
}

bool mdns_reconfirm_all_init(struct mdns_reconfirm_all *state, struct mdns_background *background)
{
    *state = (struct mdns_reconfirm_all){.background = background};
    timer_init(&state->timer, on_turn);
    return link_table_open(&state->since, background->engine->link_tables, sizeof(msec_t), NULL,
                           NULL);
}

void mdns_reconfirm_all_free(struct mdns_reconfirm_all *state)
{
    if (state->background)
        timer_cancel(state->background->engine->timers, &state->timer);
    link_table_close(&state->since);
}

void mdns_reconfirm_all_start(struct mdns_reconfirm_all *state, uint32_t link, msec_t since,
                              msec_t now)
{
    state->pending += *since_of(state, link) == 0;
    *since_of(state, link) = since;
    timer_arm_by(state->background->engine->timers, &state->timer, now + TURN_GAP);
}
