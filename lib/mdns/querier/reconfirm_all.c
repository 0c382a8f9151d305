#include "mdns/querier/reconfirm_all.h"

#include <stdlib.h>

#define TURN_GAP         100
#define RECORDS_PER_TURN 8192 /* after which no further link has its turn */

static bool has_places(const struct mdns_errands *errands, uint32_t link)
{
    return errands->count < MDNS_ERRANDS / 4 &&
           counter_get(&errands->counters[link].open_errands) < MDNS_ERRANDS_PER_LINK / 4;
}

/* True once every record has had its turn. */
static bool audit_link(struct mdns_audit *audit, uint32_t link, size_t *visited, msec_t now)
{
    struct mdns_errands *errands = audit->errands;
    struct mdns_record *record = NULL;
    if (!has_places(errands, link))
        return false;
    cds_list_for_each_entry(record, &mdns_cache_link(errands->engine->cache, link)->by_age,
                            by_age) {
        ++*visited;
        if (record->heard_at >= audit->since[link])
            break;
        /* No query asks for a denial. */
        if (record->type == DNS_NSEC)
            mdns_cache_expire_by(record, now);
        if (record->disputed || mdns_record_ttl(record, now) == 0)
            continue;
        struct dns_name name = mdns_record_owner(record);
        if (has_places(errands, link))
            mdns_reconfirm(errands, link, &name, record, now);
        if (!record->disputed)
            return false;
    }
    return true;
}

static void on_turn(struct timer *timer, msec_t now)
{
    struct mdns_audit *audit = CONTAINER_OF(timer, struct mdns_audit, timer);
    size_t visited = 0;
    for (uint32_t left = audit->link_count; left > 0 && visited < RECORDS_PER_TURN; left--) {
        uint32_t link = audit->next;
        audit->next = (link + 1) % audit->link_count;
        if (audit->since[link] == 0)
            continue;
        /* A link that is cut again starts another audit when it is back. */
        if (!mdns_can_ask(audit->errands->engine->querier, link) ||
            audit_link(audit, link, &visited, now)) {
            audit->since[link] = 0;
            audit->pending--;
        }
    }
    if (audit->pending > 0)
        timer_arm(audit->errands->engine->timers, timer, now + TURN_GAP);
}

bool mdns_audit_init(struct mdns_audit *audit, struct mdns_errands *errands, uint32_t link_count)
{
    *audit = (struct mdns_audit){
        .errands = errands, .since = calloc(link_count, sizeof(msec_t)), .link_count = link_count};
    timer_init(&audit->timer, on_turn);
    return audit->since != NULL;
}

void mdns_audit_free(struct mdns_audit *audit)
{
    if (audit->since)
        timer_cancel(audit->errands->engine->timers, &audit->timer);
    free(audit->since);
}

void mdns_audit_start(struct mdns_audit *audit, uint32_t link, msec_t since, msec_t now)
{
    audit->pending += audit->since[link] == 0;
    audit->since[link] = since;
    timer_arm_by(audit->errands->engine->timers, &audit->timer, now + TURN_GAP);
}
