#include "proxy/waiting.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/share.h"

/* Clients are counted by a keyed hash. Two that collide share one allowance, which is harmless. */
#define CLIENT_SLOTS 65536

struct waiting_room {
    struct timers *timers;
    struct mdns_engine *mdns;
    struct wait_counters *counters;
    struct cds_list_head waits;
    size_t count;
    uint32_t by_client[CLIENT_SLOTS];
    uint32_t by_client_and_link[CLIENT_SLOTS];
};

static void finish(struct wait *wait, enum proxy_if_unknown how, msec_t now)
{
    struct waiting_room *room = wait->room;
    mdns_cancel(&wait->asker);
    timer_cancel(room->timers, &wait->timeout);
    cds_list_del(&wait->in_room);
    room->count--;
    room->by_client[wait->client_slot]--;
    room->by_client_and_link[wait->client_link_slot]--;
    counter_sub(&room->counters[wait->link].waiting, 1);
    wait->done(wait, how, now);
}

/* Should the answer be gone again before the transport looks, that is no proof of absence. */
static void on_answered(struct mdns_asker *asker, msec_t now)
{
    struct wait *wait = CONTAINER_OF(asker, struct wait, asker);
    counter_inc(&wait->room->counters[wait->link].answered);
    finish(wait, PROXY_FAIL, now);
}

/* Silence means "no data" only if the link was asked. */
static void on_timeout(struct timer *timer, msec_t now)
{
    struct wait *wait = CONTAINER_OF(timer, struct wait, timeout);
    struct wait_counters *counters = &wait->room->counters[wait->link];
    bool asked = mdns_was_asked(&wait->asker, now);
    counter_inc(asked ? &counters->timed_out : &counters->never_asked);
    finish(wait, asked ? PROXY_NODATA : PROXY_FAIL, now);
}

static bool has_place(const struct waiting_room *room, const struct wait *wait)
{
    size_t on_link = counter_get(&room->counters[wait->link].waiting);
    return share_admits(on_link, room->count, WAIT_PLACES) &&
           share_admits(room->by_client[wait->client_slot], room->count, WAIT_PLACES) &&
           share_admits(room->by_client_and_link[wait->client_link_slot], on_link,
                        WAIT_PLACES_PER_LINK);
}

void wait_start(struct waiting_room *room, struct wait *wait, const struct proxy_miss *miss,
                const struct ip_addr *client, msec_t now)
{
    struct wait_counters *counters = &room->counters[miss->link];
    /* The answer may have come while the miss was on its way here. */
    if (mdns_set_knows(mdns_cache_find(room->mdns->cache, miss->link, &miss->name), miss->type,
                       now) != MDNS_UNKNOWN) {
        counter_inc(&counters->answered);
        wait->done(wait, PROXY_FAIL, now);
        return;
    }

    uint64_t hash = ip_client_hash(client);
    wait->room = room;
    wait->link = miss->link;
    wait->client_slot = hash % CLIENT_SLOTS;
    wait->client_link_slot = hash_with(hash, miss->link) % CLIENT_SLOTS;
    wait->asker.answered = on_answered;
    if (!has_place(room, wait) ||
        !mdns_ask(room->mdns->querier, miss->link, &miss->name, miss->type, &wait->asker, now)) {
        counter_inc(&counters->turned_away);
        wait->done(wait, PROXY_FAIL, now);
        return;
    }
    mdns_ask_by(&wait->asker, now + WAIT_TIMEOUT - SECONDS(1));
    timer_init(&wait->timeout, on_timeout);
    timer_arm(room->timers, &wait->timeout, now + WAIT_TIMEOUT);
    cds_list_add_tail(&wait->in_room, &room->waits);
    room->count++;
    room->by_client[wait->client_slot]++;
    room->by_client_and_link[wait->client_link_slot]++;
    counter_inc(&counters->waiting);
}

struct waiting_room *waiting_room_new(struct timers *timers, struct mdns_engine *mdns,
                                      uint32_t link_count)
{
    struct waiting_room *room = calloc(1, sizeof(*room));
    struct wait_counters *counters = calloc(link_count, sizeof(*counters));
    if (!room || !counters) {
        free(room);
        free(counters);
        return NULL;
    }
    room->timers = timers;
    room->mdns = mdns;
    room->counters = counters;
    CDS_INIT_LIST_HEAD(&room->waits);
    return room;
}

void waiting_room_free(struct waiting_room *room, msec_t now)
{
    if (!room)
        return;
    while (!cds_list_empty(&room->waits))
        finish(CONTAINER_OF(room->waits.next, struct wait, in_room), PROXY_FAIL, now);
    free(room->counters);
    free(room);
}

const struct wait_counters *waiting_room_counters(const struct waiting_room *room, uint32_t link)
{
    return &room->counters[link];
}
