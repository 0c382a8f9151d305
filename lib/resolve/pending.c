#include "resolve/pending.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/share.h"
#include "proxy/cache_status.h"

/* Clients are counted by a keyed hash. Two that collide share one allowance, which is harmless. */
#define CLIENT_SLOTS 65536

#define HOPELESS_TRIES 8 /* waits that are looked at, for one to give up */

/*
 * Unbound gives a name ten tries, which are 50 ms apart if the zone's other answers are instant.
 * Over TCP it waits for seconds. BIND tries only five times in all.
 */
#define TRIES_BEFORE_TCP 6
#define TRY_SPACING      25 /* queries that come faster are from different users */
#define TRY_SEARCH       32 /* waits that are looked at, for the client's last */

/* A resolver has about a thousand places of its own, and a missing name holds one until denied. */
#define CROWDED_LOAD 256

/* One client's places on one link. */
struct line {
    struct cds_list_head waits;
    size_t places;
};

struct link_places {
    struct wait_counters counters;
    size_t taken;
};

struct waiting_room {
    struct searches searches;
    struct link_places *links;
    size_t taken;
    struct histogram times;
    uint32_t by_client[CLIENT_SLOTS];
    struct line lines[CLIENT_SLOTS];
};

static struct line *line_of(struct waiting_room *room, uint64_t client, uint32_t link)
{
    return &room->lines[hash_with(client, link) % CLIENT_SLOTS];
}

static struct wait_counters *counters_of(struct waiting_room *room, const struct search *search)
{
    return &room->links[search->parts[0].link].counters;
}

/* `change` is 1 or -1. */
static void account(struct waiting_room *room, const struct wait *wait, int change)
{
    for (size_t i = 0; i < wait->places; i++) {
        uint32_t link = wait->search->parts[i].link;
        room->links[link].taken += (size_t)change;
        line_of(room, wait->client, link)->places += (size_t)change;
        room->by_client[wait->client % CLIENT_SLOTS] += (uint32_t)change;
        room->taken += (size_t)change;
    }
    counter_add(&counters_of(room, wait->search)->waiting, (uint64_t)change);
}

static void finish(struct waiting_room *room, struct wait *wait, enum proxy_if_unknown how,
                   msec_t now)
{
    account(room, wait, -1);
    cds_list_del(&wait->in_search);
    cds_list_del(&wait->in_line);
    wait->done(wait, how, now);
}

static counter_t *counter_for(struct wait_counters *counters, enum search_outcome outcome)
{
    switch (outcome) {
    case SEARCH_ANSWERED:
        return &counters->answered;
    case SEARCH_ABSENT:
        return &counters->denied_early;
    case SEARCH_SILENT:
        return &counters->timed_out;
    default:
        return &counters->never_asked;
    }
}

static void on_search_ended(struct search *search, enum search_outcome outcome, msec_t now)
{
    struct waiting_room *room = CONTAINER_OF(search->all, struct waiting_room, searches);
    /* Should a single answer be gone again before the transport looks, that is no denial. */
    bool is_final =
        outcome == SEARCH_ANSWERED ? search->question.gathered : outcome != SEARCH_NOT_ASKED;
    while (!cds_list_empty(&search->waits)) {
        counter_inc(counter_for(counters_of(room, search), outcome));
        struct wait *wait = CONTAINER_OF(search->waits.next, struct wait, in_search);
        histogram_add(&room->times, now - wait->began_at);
        finish(room, wait, is_final ? PROXY_NODATA : PROXY_FAIL, now);
    }
}

static void dismiss(struct waiting_room *room, struct wait *wait, enum proxy_if_unknown how,
                    msec_t now)
{
    struct search *search = wait->search;
    finish(room, wait, how, now);
    if (cds_list_empty(&search->waits))
        search_cancel(search, now);
}

/* A search of many links needs a wider margin, so that the client's plain queries still get in. */
static bool has_place(struct waiting_room *room, uint64_t client, uint32_t link, bool for_group)
{
    size_t on_link = room->links[link].taken;
    size_t weight = for_group ? 2 : 1;
    return share_admits(on_link, room->taken, WAIT_PLACES) &&
           share_admits(weight * room->by_client[client % CLIENT_SLOTS], room->taken,
                        WAIT_PLACES) &&
           share_admits(weight * line_of(room, client, link)->places, on_link,
                        WAIT_PLACES_PER_LINK);
}

static bool is_only_client(const struct wait *wait)
{
    const struct wait *other = NULL;
    unsigned looked_at = 0;
    cds_list_for_each_entry(other, &wait->search->waits, in_search) {
        if (other->client != wait->client || ++looked_at > TRY_SEARCH)
            return false;
    }
    return true;
}

/* The wait that holds a group's places cannot leave others to search without any. */
static bool give_up(struct waiting_room *room, struct wait *wait, msec_t now)
{
    struct search *search = wait->search;
    if (wait->places == 1 ? !wait->superseded && !search_is_hopeless(search, now)
                          : !is_only_client(wait) || !search_is_hopeless(search, now))
        return false;
    while (wait->places > 1 && search->waits.prev != &wait->in_search) {
        counter_inc(&counters_of(room, search)->turned_away);
        finish(room, CONTAINER_OF(search->waits.prev, struct wait, in_search), PROXY_BUSY, now);
    }
    counter_inc(&counters_of(room, search)->turned_away);
    dismiss(room, wait, PROXY_BUSY, now);
    return true;
}

/* Only a wait that is in line on `link` is given up; a group's are on its first. */
static bool make_place(struct waiting_room *room, uint64_t client, uint32_t link, bool for_group,
                       msec_t now)
{
    if (has_place(room, client, link, for_group))
        return true;
    struct wait *wait = NULL;
    unsigned tries = 0;
    cds_list_for_each_entry(wait, &line_of(room, client, link)->waits, in_line) {
        if (wait->client == client && wait->search->parts[0].link == link &&
            give_up(room, wait, now))
            return has_place(room, client, link, for_group);
        if (++tries == HOPELESS_TRIES)
            break;
    }
    return false;
}

/* Counts this try. */
static bool is_about_to_give_up(struct wait *wait, const struct search *search, msec_t now)
{
    struct wait *last = NULL;
    unsigned looked_at = 0;
    cds_list_for_each_entry_reverse(last, &search->waits, in_search) {
        if (last->client == wait->client && last->kind == WAIT_RESOLVER) {
            bool is_retry = now >= last->tried_at + TRY_SPACING;
            wait->tries = last->tries + is_retry;
            wait->tried_at = is_retry ? now : last->tried_at;
            last->superseded |= is_retry;
            break;
        }
        if (++looked_at == TRY_SEARCH)
            break;
    }
    return wait->tries > TRIES_BEFORE_TCP;
}

/* Finds or starts the search, and sets the wait's places. NULL if there are too few. */
static struct search *enter(struct waiting_room *room, struct wait *wait,
                            const struct proxy_question *question, const struct ip_addr *client,
                            uint32_t first, msec_t now)
{
    const struct proxy *proxy = room->searches.upkeep->context->proxy;
    if (!make_place(room, wait->client, first, false, now))
        return NULL;
    size_t load = line_of(room, wait->client, first)->places;
    struct search *search = search_find(&room->searches, question, client);
    if (search) {
        wait->places = 1;
        counter_inc(&counters_of(room, search)->joined);
        search_promote(search, load);
        return search;
    }

    uint32_t link = 0;
    wait->places = 0;
    for (size_t i = 0; (link = locate_next_link(proxy, question, client, &i)) != ZONE_NO_LINK;) {
        if (!make_place(room, wait->client, link, question->link == ZONE_NO_LINK, now) ||
            room->taken + ++wait->places > WAIT_PLACES)
            return NULL;
    }
    search = search_start(&room->searches, question, client, load, now);
    if (search && wait->kind != WAIT_STUB && load >= CROWDED_LOAD && !proxy->timing.literal) {
        counter_inc(&room->links[first].counters.hurried);
        search_hurry(search);
    }
    return search;
}

void wait_start(struct waiting_room *room, struct wait *wait, const struct proxy_question *asked,
                const struct ip_addr *client, msec_t now)
{
    struct proxy_question narrowed = *asked;
    const struct proxy_question *question = &narrowed;
    survey_narrow(room->searches.upkeep->context, &narrowed, client, now);
    size_t index = 0;
    uint32_t first =
        locate_next_link(room->searches.upkeep->context->proxy, question, client, &index);
    wait->client = ip_client_hash(client);
    wait->tries = 1;
    wait->superseded = false;
    wait->began_at = wait->tried_at = now;
    const struct search *under_way =
        wait->kind == WAIT_RESOLVER ? search_find(&room->searches, question, client) : NULL;
    if (under_way && is_about_to_give_up(wait, under_way, now)) {
        counter_inc(&room->links[first].counters.sent_to_tcp);
        wait->done(wait, PROXY_USE_TCP, now);
        return;
    }
    wait->search = enter(room, wait, question, client, first, now);
    if (!wait->search) {
        counter_inc(&room->links[first].counters.turned_away);
        wait->done(wait, PROXY_BUSY, now);
        return;
    }
    cds_list_add_tail(&wait->in_search, &wait->search->waits);
    cds_list_add_tail(&wait->in_line, &line_of(room, wait->client, first)->waits);
    account(room, wait, 1);
}

struct waiting_room *waiting_room_new(struct upkeep *upkeep, uint32_t link_count)
{
    struct waiting_room *room = calloc(1, sizeof(*room));
    struct link_places *links = calloc(link_count, sizeof(*links));
    if (!room || !links) {
        free(room);
        free(links);
        return NULL;
    }
    room->searches.upkeep = upkeep;
    room->searches.ended = on_search_ended;
    room->links = links;
    for (size_t i = 0; i < CLIENT_SLOTS; i++)
        CDS_INIT_LIST_HEAD(&room->lines[i].waits);
    return room;
}

static bool is_outdated(const struct waiting_room *room, const struct search *search)
{
    const struct mdns_engine *engine = room->searches.upkeep->errands.engine;
    return search->question.link == ZONE_NO_LINK ||
           !mdns_can_ask(engine->querier, search->question.link);
}

void waiting_room_review(struct waiting_room *room, msec_t now)
{
    for (size_t i = 0; i < CLIENT_SLOTS; i++) {
        struct wait *wait = NULL;
        struct wait *next = NULL;
        cds_list_for_each_entry_safe(wait, next, &room->lines[i].waits, in_line) {
            if (is_outdated(room, wait->search))
                dismiss(room, wait, PROXY_ASK, now);
        }
    }
}

void waiting_room_free(struct waiting_room *room, msec_t now)
{
    if (!room)
        return;
    for (size_t i = 0; i < CLIENT_SLOTS; i++) {
        struct cds_list_head *waits = &room->lines[i].waits;
        while (!cds_list_empty(waits))
            dismiss(room, CONTAINER_OF(waits->next, struct wait, in_line), PROXY_FAIL, now);
    }
    free(room->links);
    free(room);
}

const struct wait_counters *waiting_room_counters(const struct waiting_room *room, uint32_t link)
{
    return &room->links[link].counters;
}

const struct histogram *waiting_room_times(const struct waiting_room *room)
{
    return &room->times;
}
