#include "mdns/querier/querier.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/table.h"
#include "mdns/names.h"
#include "mdns/querier/alone.h"
#include "mdns/querier/burst.h"

/* RFC 6762 5.2's "at least one second", with a margin for jitter between here and the wire. */
#define FIRST_INTERVAL  1020
#define LAST_INTERVAL   SECONDS(3600)
#define TRUNCATED_DELAY 380 /* what TC adds to a responder's delay */
/* the wait for the second family, which the rate or an address probe may delay */
#define FAMILY_WAIT    1500
#define BATCHING_DELAY 20

/* Most hosts answer within this time, and their other addresses need not be asked for. */
#define ADDRESSES_DELAY 20

#define RANKS       13
#define LIGHT_RANK  3 /* a load of up to 7 */
#define PASSED_OVER 16384

/* The queries that wait for a packet of their own, oldest first. */
struct alone_queue {
    struct cds_list_head schedules;
    size_t count;
};

/*
 * When a question is sent on one IP family. Either the timer is armed, or the schedule is in one of
 * the link's queues.
 */
struct schedule {
    struct mdns_question *question;
    enum ip_family family;
    struct timer timer;
    struct cds_list_head in_queue;
    msec_t sent_at;  /* MSEC_NEVER before the first time */
    msec_t interval; /* from `sent_at` until the repeat */
    msec_t due_from; /* when responders began to answer the first query; MSEC_NEVER before that */
    struct alone_queue *alone_queue; /* in which it is, or NULL */
    msec_t waits_until;              /* in `alone_queue` */
    msec_t alone_at;                 /* see mdns_alone_at() */
    unsigned tries;
    unsigned tries_alone;         /* since an interest last joined */
    bool needs_own_packet;        /* the latest query that was queued */
    bool is_excused;              /* that query may not go alone, because the group is too big */
    bool has_asked_for_addresses; /* in a packet after its own, in each spelling */
    bool used_clients_capitals;   /* the latest query, for a list that no device has announced */
    bool restarts;                /* the next query begins a new back-off */
    bool has_reached_link;        /* false while the admission has withheld every query */
    bool is_held; /* the query is due, and `timer` waits for a round or for an interest's start */
};

struct mdns_question {
    struct querier_link *link;
    struct table_entry entry;      /* in `querier->questions` */
    struct table_entry name_entry; /* in `querier->by_name` */
    struct cds_list_head in_link;
    struct cds_list_head interests;
    struct schedule schedules[IP_FAMILIES];
    msec_t sent_at; /* most recently, on either family; MSEC_NEVER before the first time */
    struct timer addresses;
    unsigned rank;
    bool asks_for_addresses;
    bool was_passed_over;            /* see `struct mdns_due_query` */
    struct dns_capitals capitals[2]; /* of the first client and the latest */
    struct mdns_subject subject;
};

struct querier_link {
    struct mdns_querier *querier;
    uint32_t index;
    struct rate_limit rate;
    struct timer flush;
    struct cds_list_head questions;
    struct cds_list_head queues[IP_FAMILIES][RANKS];
    struct alone_queue alone_queues[IP_FAMILIES][MDNS_ALONE_QUEUES];
    bool last_was_alone[IP_FAMILIES];
    enum ip_family next_family; /* the families alternate when the rate allows only one packet */
    msec_t flushed_at;
    bool held_back; /* `flush` waits for the rate limit */
    struct mdns_querier_counters counters;
};

struct mdns_querier {
    struct timers *timers;
    const struct mdns_cache *cache;
    struct mdns_io io;
    struct mdns_admission admission;
    struct mdns_spellings spellings;
    struct link_table links;
    struct table questions; /* by link, name and type */
    struct table by_name;   /* the same questions, with one hash for all types of a name */
    /* Hashes of questions that could not go alone. A collision overwrites the older one. */
    uint32_t passed_over[PASSED_OVER];
};

static struct querier_link *link_of(const struct mdns_querier *querier, uint32_t link)
{
    return LINK_ITEM(&querier->links, struct querier_link, link);
}

static bool is_about(const struct mdns_question *question, const struct querier_link *link,
                     const struct dns_name *name)
{
    return question->link == link && dns_name_equal(&question->subject.name, name);
}

static struct mdns_question *find_question(struct querier_link *link, const struct dns_name *name,
                                           uint16_t type)
{
    uint64_t hash = hash_with(mdns_name_hash(link->index, name), type);
    TABLE_FOR_EACH_MATCH(struct mdns_question, question, entry, &link->querier->questions, hash) {
        if (question->subject.type == type && is_about(question, link, name))
            return question;
    }
    return NULL;
}

static struct mdns_question *question_of(const struct mdns_interest *interest)
{
    return CONTAINER_OF(interest->subject, struct mdns_question, subject);
}

/* A lower rank is sent first. Loads of 0, 1, 2 to 3 and 4 to 7 give ranks 0, 1, 2 and 3. */
static unsigned rank_of(size_t load)
{
    unsigned rank = 0;
    for (; load > 0 && rank < RANKS - 2; load /= 2)
        rank++;
    return rank;
}

/* Returns the shortest pace among the question's interests. */
static msec_t pace_of(const struct mdns_question *question)
{
    msec_t pace = MDNS_PACE_MAX;
    const struct mdns_interest *interest = NULL;
    cds_list_for_each_entry(interest, &question->interests, in_question)
        pace = MIN(pace, interest->pace);
    return pace;
}

static uint32_t *passed_over_slot(const struct mdns_question *question)
{
    return &question->link->querier->passed_over[(question->entry.hash >> 32) % PASSED_OVER];
}

/* Describes the schedule's next query. The result points to `choices`, which this fills in. */
static struct mdns_due_query due_query_of(const struct schedule *schedule,
                                          struct mdns_choices *choices, msec_t now)
{
    struct mdns_question *question = schedule->question;
    const struct querier_link *link = question->link;
    const struct dns_name *name = &question->subject.name;
    mdns_spellings_choose(&link->querier->spellings, link->index, name, question->capitals, choices,
                          now);
    return (struct mdns_due_query){
        .subject = &question->subject,
        .interests = &question->interests,
        .choices = choices,
        .set = mdns_cache_find(link->querier->cache, link->index, name),
        .open_questions = counter_get(&link->counters.open_questions),
        .pace = pace_of(question),
        .tries = schedule->tries,
        .tries_alone = schedule->tries_alone,
        .is_light = question->rank <= LIGHT_RANK,
        .was_passed_over = question->was_passed_over,
    };
}

static void dequeue(struct schedule *schedule)
{
    if (schedule->alone_queue)
        schedule->alone_queue->count--;
    schedule->alone_queue = NULL;
    cds_list_del_init(&schedule->in_queue);
}

static void enqueue_shared(struct schedule *schedule)
{
    const struct mdns_question *question = schedule->question;
    unsigned rank = question->rank + (schedule->sent_at != MSEC_NEVER);
    dequeue(schedule);
    cds_list_add_tail(&schedule->in_queue, &question->link->queues[schedule->family][rank]);
}

/* Whether the link could send `packets` and then still send at once (see next_turn()). */
static bool can_spare(const struct querier_link *link, size_t packets, msec_t now)
{
    return 2 * (size_t)rate_available(&link->rate, now) > link->rate.limit + 2 * packets;
}

/*
 * A queue holds as many queries as the link may send packets in a second. A client's first query
 * joins one only if it would not have to wait behind others.
 */
static bool has_place(const struct schedule *schedule, const struct mdns_due_query *query,
                      enum mdns_alone_queue queue, msec_t now)
{
    const struct querier_link *link = schedule->question->link;
    const struct alone_queue *queues = link->alone_queues[schedule->family];
    if (!mdns_is_first_for_client(query))
        return queues[queue].count < link->rate.limit;
    size_t ahead = queues[MDNS_ALONE_LIGHT].count + queues[MDNS_ALONE_LIKELY].count;
    return ahead == 0 || can_spare(link, IP_FAMILIES * (ahead + 1), now);
}

static void enqueue(struct schedule *schedule, msec_t now)
{
    struct mdns_choices choices;
    struct mdns_due_query query = due_query_of(schedule, &choices, now);
    enum mdns_alone_queue queue = mdns_alone_queue_for(&query, now);
    dequeue(schedule);
    schedule->is_excused = queue == MDNS_TOO_COSTLY;
    schedule->needs_own_packet = queue != MDNS_NOT_ALONE;
    if (queue >= MDNS_ALONE_QUEUES || !has_place(schedule, &query, queue, now)) {
        enqueue_shared(schedule);
        return;
    }
    schedule->waits_until = now + mdns_alone_patience(&query);
    schedule->alone_queue = &schedule->question->link->alone_queues[schedule->family][queue];
    schedule->alone_queue->count++;
    cds_list_add_tail(&schedule->in_queue, &schedule->alone_queue->schedules);
}

static struct schedule *first_in(const struct alone_queue *queue)
{
    return queue->count > 0 ? CONTAINER_OF(queue->schedules.next, struct schedule, in_queue) : NULL;
}

/* Returns the query that is next to go alone, or NULL if none may go at present. */
static struct schedule *next_alone(const struct querier_link *link, enum ip_family family,
                                   msec_t now)
{
    const struct alone_queue *queues = link->alone_queues[family];
    if (queues[MDNS_ALONE_LIGHT].count > 0)
        return first_in(&queues[MDNS_ALONE_LIGHT]);
    if (queues[MDNS_ALONE_LIKELY].count > 0)
        return first_in(&queues[MDNS_ALONE_LIKELY]);
    bool is_idle = rate_available(&link->rate, now) == link->rate.limit;
    return is_idle || can_spare(link, 1, now) ? first_in(&queues[MDNS_ALONE_SPARE]) : NULL;
}

/* Lets the queries that have waited too long for a packet of their own share one. */
static void end_long_waits(struct querier_link *link, enum ip_family family, msec_t now)
{
    struct schedule *schedule = NULL;
    struct schedule *next = NULL;
    for (size_t i = 0; i < MDNS_ALONE_QUEUES; i++) {
        cds_list_for_each_entry_safe(schedule, next, &link->alone_queues[family][i].schedules,
                                     in_queue) {
            if (now >= schedule->waits_until)
                enqueue_shared(schedule);
        }
    }
}

static struct schedule *next_in_queue(struct querier_link *link, enum ip_family family)
{
    for (unsigned rank = 0; rank < RANKS; rank++) {
        if (!cds_list_empty(&link->queues[family][rank]))
            return CONTAINER_OF(link->queues[family][rank].next, struct schedule, in_queue);
    }
    return NULL;
}

/*
 * Records that the question was sent, and schedules the repeat. The next interval is twice the time
 * that really passed, which the rate limit may have stretched. Another host's query may have
 * shortened that time, so the interval never shrinks.
 */
static void mark_sent(struct schedule *schedule, msec_t now)
{
    struct mdns_question *question = schedule->question;
    struct timers *timers = question->link->querier->timers;
    schedule->due_from = MIN(schedule->due_from, now);
    if (schedule->sent_at == MSEC_NEVER || schedule->restarts) {
        schedule->restarts = false;
        schedule->interval = FIRST_INTERVAL;
    } else {
        schedule->interval =
            MIN(MAX(2 * (now - schedule->sent_at), schedule->interval), LAST_INTERVAL);
    }
    schedule->is_held = false;
    schedule->sent_at = now;
    question->sent_at = now;
    struct mdns_interest *interest = NULL;
    cds_list_for_each_entry(interest, &question->interests, in_question) {
        interest->asked_at = MIN(interest->asked_at, now);
        interest->queries[schedule->family]++;
        timer_arm_by(timers, interest->wake, now);
    }
    dequeue(schedule);
    timer_arm(timers, &schedule->timer, now + schedule->interval);
}

/*
 * Writes the address types to ask for along with `question`, and returns their number. An address
 * shows that the host is present, even if the host ignores the type that was asked for.
 */
static size_t address_types_of(const struct mdns_question *question, uint16_t *types, msec_t now)
{
    static const uint16_t address_types[IP_FAMILIES] = {DNS_A, DNS_AAAA};
    struct querier_link *link = question->link;
    const struct dns_name *name = &question->subject.name;
    size_t count = 0;
    if (!question->asks_for_addresses ||
        mdns_set_has_address(mdns_cache_find(link->querier->cache, link->index, name), now))
        return 0;
    for (size_t i = 0; i < ARRAY_LEN(address_types); i++) {
        if (!find_question(link, name, address_types[i]))
            types[count++] = address_types[i];
    }
    return count;
}

/* Returns the longest message that the family can send, or 0. */
static size_t room_on(const struct querier_link *link, enum ip_family family)
{
    const struct mdns_io *io = &link->querier->io;
    size_t room = io->room(io->context, link->index, family);
    return MIN(room, MDNS_MESSAGE_MAX);
}

static void start_burst(struct mdns_burst *burst, struct querier_link *link, enum ip_family family,
                        unsigned packets)
{
    burst->io = &link->querier->io;
    burst->cache = link->querier->cache;
    burst->rate = &link->rate;
    burst->counters = &link->counters;
    burst->admission = link->querier->admission;
    burst->link = link->index;
    burst->family = family;
    burst->room = room_on(link, family);
    burst->packets_left = packets;
    burst->is_bare = false;
    mdns_burst_start(burst);
}

static const struct dns_name *choose_spelling(struct schedule *schedule,
                                              const struct mdns_due_query *query, bool is_alone,
                                              msec_t now)
{
    const struct dns_name *name = &query->subject->name;
    const struct dns_name *spelled = mdns_spelling_for(query, is_alone, now);
    schedule->used_clients_capitals = !query->choices->is_announced &&
                                      mdns_is_shared(name, query->subject->type) &&
                                      memcmp(spelled->wire, name->wire, spelled->len) != 0;
    return spelled;
}

static void mark_sent_alone(struct schedule *schedule, msec_t now)
{
    struct mdns_interest *interest = NULL;
    cds_list_for_each_entry(interest, &schedule->question->interests, in_question)
        interest->went_alone = true;
    schedule->tries_alone++;
    if (!schedule->used_clients_capitals &&
        (schedule->alone_at == MSEC_NEVER || schedule->alone_at == 0))
        schedule->alone_at = now;
}

/* After a repeat that had to share a packet, a denial does not wait for another chance. */
static void mark_shared(struct schedule *schedule)
{
    struct mdns_question *question = schedule->question;
    bool is_repeat = schedule->tries > 1;
    if (schedule->alone_at == MSEC_NEVER && (is_repeat || schedule->is_excused))
        schedule->alone_at = 0;
    if (is_repeat && schedule->needs_own_packet && schedule->tries_alone == 0) {
        counter_inc(&question->link->counters.not_sent_alone);
        *passed_over_slot(question) = (uint32_t)question->entry.hash;
    }
}

/* Sends as many of the family's queued questions as share one burst of at most `packets`. */
static void send_shared(struct querier_link *link, enum ip_family family, unsigned packets,
                        msec_t now)
{
    struct schedule *batch[MDNS_BURST_QUESTIONS_MAX];
    struct schedule *schedule = NULL;
    size_t count = 0;
    struct mdns_burst burst;
    start_burst(&burst, link, family, packets);
    while ((schedule = next_in_queue(link, family))) {
        uint16_t types[IP_FAMILIES];
        size_t type_count = address_types_of(schedule->question, types, now);
        size_t admitted = burst.count;
        struct mdns_choices choices;
        struct mdns_due_query query = due_query_of(schedule, &choices, now);
        if (!mdns_burst_add(&burst, query.subject, choose_spelling(schedule, &query, false, now),
                            query.interests, types, type_count, now))
            break;
        batch[count++] = schedule;
        schedule->has_reached_link |= burst.count > admitted;
        schedule->tries++;
        mark_sent(schedule, now);
    }
    bool is_alone =
        count == 1 && burst.builder.header.counts[DNS_QUESTION] == 1 && burst.known_len == 0;
    bool truncated = mdns_burst_send(&burst, now);
    for (size_t i = 0; i < count; i++) {
        batch[i]->due_from += truncated && batch[i]->due_from == now ? TRUNCATED_DELAY : 0;
        if (is_alone)
            mark_sent_alone(batch[i], now);
        else
            mark_shared(batch[i]);
    }
}

static void send_alone(struct schedule *schedule, unsigned packets, msec_t now)
{
    struct mdns_question *question = schedule->question;
    struct querier_link *link = question->link;
    struct mdns_choices choices;
    struct mdns_due_query query = due_query_of(schedule, &choices, now);
    struct mdns_burst burst;
    start_burst(&burst, link, schedule->family, packets);
    burst.is_bare = mdns_goes_bare(&query);
    mdns_burst_add(&burst, query.subject, choose_spelling(schedule, &query, true, now),
                   query.interests, NULL, 0, now);
    schedule->has_reached_link |= burst.count > 0;
    schedule->tries++;
    counter_add(&link->counters.sent_alone, burst.count);
    mark_sent(schedule, now);
    mark_sent_alone(schedule, now);
    if (mdns_burst_send(&burst, now) && schedule->due_from == now)
        schedule->due_from += TRUNCATED_DELAY;
    if (question->asks_for_addresses && !schedule->has_asked_for_addresses)
        timer_arm(link->querier->timers, &question->addresses, now + ADDRESSES_DELAY);
}

/* Asks for the addresses that a query left out in order to go alone, if they are still unknown. */
static void on_addresses_due(struct timer *timer, msec_t now)
{
    struct mdns_question *question = CONTAINER_OF(timer, struct mdns_question, addresses);
    struct querier_link *link = question->link;
    uint16_t types[IP_FAMILIES];
    size_t count = address_types_of(question, types, now);
    for (enum ip_family family = IP_V4; count > 0 && family < IP_FAMILIES; family++) {
        struct schedule *schedule = &question->schedules[family];
        if (schedule->has_asked_for_addresses || schedule->tries_alone == 0 ||
            room_on(link, family) == 0 || rate_available(&link->rate, now) == 0)
            continue;
        struct mdns_choices choices;
        struct mdns_due_query query = due_query_of(schedule, &choices, now);
        struct mdns_subject subject = question->subject;
        struct mdns_burst burst;
        subject.type = types[0];
        start_burst(&burst, link, family, 1);
        mdns_burst_add(&burst, &subject, &choices.names[(query.tries_alone - 1) % choices.count],
                       query.interests, types + 1, count - 1, now);
        mdns_burst_send(&burst, now);
        schedule->has_asked_for_addresses = query.tries_alone >= choices.count;
    }
}

static bool can_send(struct querier_link *link, enum ip_family family, msec_t now)
{
    return (next_in_queue(link, family) || next_alone(link, family, now)) &&
           room_on(link, family) > 0;
}

/* Whether the query `alone` must let the questions that share a packet go first. */
static bool yields(const struct schedule *alone)
{
    struct querier_link *link = alone->question->link;
    const struct schedule *shared = next_in_queue(link, alone->family);
    if (!shared)
        return false;
    bool is_more_urgent =
        shared->tries == 0 && shared->question->rank <= LIGHT_RANK && alone->tries > 0;
    return is_more_urgent || link->last_was_alone[alone->family] ||
           alone->alone_queue == &link->alone_queues[alone->family][MDNS_ALONE_SPARE];
}

static void send_next(struct querier_link *link, enum ip_family family, unsigned packets,
                      msec_t now)
{
    struct schedule *alone = next_alone(link, family, now);
    link->last_was_alone[family] = alone && !yields(alone);
    if (link->last_was_alone[family])
        send_alone(alone, packets, now);
    else
        send_shared(link, family, packets, now);
}

/*
 * Returns when the link may next send. Half of a second's packets may go at once. The rest are
 * spread over the time until the rate allows more, so that under load questions wait a little and
 * share packets, and the link does not go silent for a second.
 */
static msec_t next_turn(const struct querier_link *link, msec_t now)
{
    unsigned available = rate_available(&link->rate, now);
    if (2 * available > link->rate.limit)
        return now;
    msec_t refill = rate_next_refill(&link->rate, now);
    msec_t span = refill > link->flushed_at ? refill - link->flushed_at : 0;
    return available == 0 ? refill : link->flushed_at + span / (available / IP_FAMILIES + 1);
}

static void on_flush(struct timer *timer, msec_t now)
{
    struct querier_link *link = CONTAINER_OF(timer, struct querier_link, flush);
    link->held_back = false;
    end_long_waits(link, IP_V4, now);
    end_long_waits(link, IP_V6, now);
    while (can_send(link, IP_V4, now) || can_send(link, IP_V6, now)) {
        msec_t turn = next_turn(link, now);
        if (turn > now) {
            counter_inc(&link->counters.rate_limited);
            link->held_back = true;
            timer_arm(link->querier->timers, timer, turn);
            return;
        }
        for (unsigned left = IP_FAMILIES; left > 0; left--) {
            unsigned available = rate_available(&link->rate, now);
            if (available == 0)
                break;
            enum ip_family family = link->next_family;
            link->next_family = family == IP_V4 ? IP_V6 : IP_V4;
            if (can_send(link, family, now))
                send_next(link, family, MAX(available / left, 1), now);
        }
        link->flushed_at = now;
    }
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        const struct schedule *waiting = first_in(&link->alone_queues[family][MDNS_ALONE_SPARE]);
        if (waiting && room_on(link, family) > 0)
            timer_arm_by(link->querier->timers, timer,
                         MIN(rate_next_refill(&link->rate, now), waiting->waits_until));
    }
}

static void flush_soon(struct querier_link *link, msec_t when)
{
    if (!link->held_back)
        timer_arm_by(link->querier->timers, &link->flush, when);
}

static void hold(struct schedule *schedule, msec_t until)
{
    schedule->is_held = true;
    timer_arm(schedule->question->link->querier->timers, &schedule->timer, until);
}

static void on_repeat_due(struct timer *timer, msec_t now)
{
    struct schedule *schedule = CONTAINER_OF(timer, struct schedule, timer);
    msec_t round = schedule->is_held ? now : mdns_next_round(pace_of(schedule->question), now);
    if (round > now) {
        hold(schedule, round);
        return;
    }
    schedule->is_held = false;
    enqueue(schedule, now);
    flush_soon(schedule->question->link,
               now + 1); /* after all the repeats that are due in this millisecond */
}

static struct mdns_question *open_question(struct querier_link *link, const struct dns_name *name,
                                           uint16_t type, const struct mdns_interest *first)
{
    struct mdns_question *question = malloc(sizeof(*question));
    if (!question)
        return NULL;
    *question = (struct mdns_question){
        .link = link,
        .sent_at = MSEC_NEVER,
        .rank = rank_of(first->load),
        .subject = {.link = link->index, .type = type},
    };
    dns_name_set(&question->subject.name, name->wire, name->len);
    CDS_INIT_LIST_HEAD(&question->interests);
    cds_list_add_tail(&question->in_link, &link->questions);
    uint64_t name_hash = mdns_name_hash(link->index, name);
    table_add(&link->querier->questions, &question->entry, hash_with(name_hash, type));
    table_add(&link->querier->by_name, &question->name_entry, name_hash);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        struct schedule *schedule = &question->schedules[family];
        *schedule = (struct schedule){.question = question,
                                      .family = family,
                                      .sent_at = MSEC_NEVER,
                                      .due_from = MSEC_NEVER,
                                      .alone_at = MSEC_NEVER};
        timer_init(&schedule->timer, on_repeat_due);
        CDS_INIT_LIST_HEAD(&schedule->in_queue);
    }
    timer_init(&question->addresses, on_addresses_due);
    question->was_passed_over = *passed_over_slot(question) == (uint32_t)question->entry.hash;
    counter_inc(&link->counters.open_questions);
    return question;
}

/* Schedules the first query of a new question, or lets an open one go alone again. */
static void schedule_for(const struct mdns_interest *interest, bool is_new, msec_t now)
{
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        struct schedule *schedule = &question_of(interest)->schedules[family];
        if (is_new && interest->start_at > now)
            hold(schedule, interest->start_at);
        else if (is_new)
            enqueue(schedule, now);
        else if (interest->asked_at == MSEC_NEVER || interest->alone == MDNS_ALONE_TO_CONFIRM)
            schedule->tries_alone = 0;
    }
}

/*
 * A withheld query counts as sent, so that the question backs off. A client must not take the
 * silence after it for an answer, so each family that has had no real query starts again.
 */
static void restart_if_withheld(struct mdns_question *question, msec_t start_at)
{
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        struct schedule *schedule = &question->schedules[family];
        if (schedule->has_reached_link || schedule->sent_at == MSEC_NEVER)
            continue;
        question->sent_at = schedule->sent_at = schedule->due_from = MSEC_NEVER;
        schedule->tries = 0;
        schedule->alone_at = MSEC_NEVER;
        dequeue(schedule);
        hold(schedule, start_at);
    }
}

/*
 * RFC 6762 5.2 suggests 20 to 120 ms before a first query, lest many hosts ask at the same moment.
 * A client's look-up is no such common event, and the client is waiting.
 */
bool mdns_ask(struct mdns_querier *querier, uint32_t link, const struct dns_name *name,
              uint16_t type, struct mdns_interest *interest, msec_t now)
{
    struct querier_link *per_link = link_of(querier, link);
    struct mdns_question *question = find_question(per_link, name, type);
    bool is_new = !question;
    if (is_new)
        question = open_question(per_link, name, type, interest);
    if (!question)
        return false;
    if (interest->purpose == 0)
        restart_if_withheld(question, MAX(interest->start_at, now));
    interest->subject = &question->subject;
    interest->queries[IP_V4] = interest->queries[IP_V6] = 0;
    interest->was_skipped = interest->went_alone = false;
    /* A query that responders may still be answering counts for a newcomer too. */
    msec_t sent_at = question->sent_at;
    interest->asked_at =
        sent_at != MSEC_NEVER && now < sent_at + MDNS_RESPONSE_TIME ? sent_at : MSEC_NEVER;
    cds_list_add_tail(&interest->in_question, &question->interests);
    question->asks_for_addresses |= interest->asks_for_addresses;
    if (interest->capitals)
        mdns_suggest_spelling(interest, interest->capitals);
    schedule_for(interest, is_new, now);
    mdns_promote(interest, interest->load, now);
    mdns_hasten(interest, MAX(interest->start_at, now));
    if (sent_at == MSEC_NEVER && interest->start_at <= now)
        flush_soon(per_link, interest->may_delay ? now + BATCHING_DELAY : now);
    return true;
}

void mdns_register_copy(struct mdns_interest *copy)
{
    cds_list_add_tail(&copy->in_question, &question_of(copy)->interests);
}

void mdns_hasten(const struct mdns_interest *interest, msec_t deadline)
{
    struct mdns_question *question = question_of(interest);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        struct schedule *schedule = &question->schedules[family];
        if (schedule->is_held)
            timer_arm_by(question->link->querier->timers, &schedule->timer, deadline);
    }
}

/* Whether the question has been sent, and its repeat is not due yet. */
static bool is_backing_off(const struct schedule *schedule)
{
    return timer_armed(&schedule->timer) && !schedule->is_held;
}

void mdns_ask_by(const struct mdns_interest *interest, msec_t deadline)
{
    struct mdns_question *question = question_of(interest);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        struct schedule *schedule = &question->schedules[family];
        if (is_backing_off(schedule))
            timer_arm_by(question->link->querier->timers, &schedule->timer,
                         MAX(deadline, schedule->sent_at + FIRST_INTERVAL));
    }
}

void mdns_querier_restart(struct mdns_querier *querier, uint32_t link, msec_t now)
{
    struct mdns_question *question = NULL;
    cds_list_for_each_entry(question, &link_of(querier, link)->questions, in_link) {
        question->schedules[IP_V4].restarts = question->schedules[IP_V6].restarts = true;
        mdns_ask_by(&(struct mdns_interest){.subject = &question->subject}, now);
    }
}

void mdns_ask_again_if_late(const struct mdns_interest *interest, msec_t deadline, msec_t now)
{
    struct schedule *schedules = question_of(interest)->schedules;
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        struct schedule *schedule = &schedules[family];
        if (is_backing_off(schedule) && schedule->timer.deadline > deadline) {
            schedule->due_from = MSEC_NEVER;
            timer_arm(schedule->question->link->querier->timers, &schedule->timer,
                      MAX(now, schedule->sent_at + FIRST_INTERVAL));
        }
    }
}

void mdns_promote(const struct mdns_interest *interest, size_t load, msec_t now)
{
    struct mdns_question *question = question_of(interest);
    if (rank_of(load) >= question->rank)
        return;
    question->rank = rank_of(load);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        struct schedule *schedule = &question->schedules[family];
        if (!timer_armed(&schedule->timer)) {
            enqueue(schedule, now);
            flush_soon(question->link, now + BATCHING_DELAY);
        }
    }
}

void mdns_suggest_spelling(const struct mdns_interest *interest,
                           const struct dns_capitals *capitals)
{
    struct dns_capitals *known = question_of(interest)->capitals;
    if (dns_has_capitals(capitals))
        known[dns_has_capitals(&known[0])] = *capitals;
}

void mdns_cancel(struct mdns_interest *interest)
{
    struct mdns_question *question = question_of(interest);
    interest->subject = NULL;
    cds_list_del(&interest->in_question);
    if (!cds_list_empty(&question->interests))
        return;
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        timer_cancel(question->link->querier->timers, &question->schedules[family].timer);
        dequeue(&question->schedules[family]);
    }
    timer_cancel(question->link->querier->timers, &question->addresses);
    table_remove(&question->link->querier->questions, &question->entry);
    table_remove(&question->link->querier->by_name, &question->name_entry);
    cds_list_del(&question->in_link);
    counter_sub(&question->link->counters.open_questions, 1);
    free(question);
}

struct mdns_interest *mdns_find_interest(struct mdns_querier *querier, uint32_t link,
                                         const struct dns_name *name, uint16_t type,
                                         uint8_t purpose)
{
    struct mdns_question *question = find_question(link_of(querier, link), name, type);
    struct mdns_interest *interest = NULL;
    if (!question)
        return NULL;
    cds_list_for_each_entry(interest, &question->interests, in_question) {
        if (interest->purpose == purpose)
            return interest;
    }
    return NULL;
}

msec_t mdns_answers_due_from(const struct mdns_interest *interest)
{
    const struct schedule *schedules = question_of(interest)->schedules;
    msec_t first = MIN(schedules[IP_V4].due_from, schedules[IP_V6].due_from);
    msec_t last = MAX(schedules[IP_V4].due_from, schedules[IP_V6].due_from);
    return last == MSEC_NEVER && first != MSEC_NEVER ? first + FAMILY_WAIT : last;
}

msec_t mdns_alone_at(const struct mdns_interest *interest)
{
    const struct schedule *schedules = question_of(interest)->schedules;
    if (schedules[IP_V4].sent_at == MSEC_NEVER)
        return schedules[IP_V6].alone_at;
    if (schedules[IP_V6].sent_at == MSEC_NEVER)
        return schedules[IP_V4].alone_at;
    return MAX(schedules[IP_V4].alone_at, schedules[IP_V6].alone_at);
}

bool mdns_can_ask(const struct mdns_querier *querier, uint32_t link)
{
    const struct mdns_io *io = &querier->io;
    return io->room(io->context, link, IP_V4) > 0 || io->room(io->context, link, IP_V6) > 0;
}

bool mdns_was_asked(const struct mdns_interest *interest, msec_t now)
{
    return interest->asked_at != MSEC_NEVER && now >= interest->asked_at + MDNS_RESPONSE_TIME;
}

bool mdns_is_awaited(struct mdns_querier *querier, uint32_t link, const struct dns_name *name,
                     uint16_t type, msec_t now)
{
    const struct mdns_question *question = find_question(link_of(querier, link), name, type);
    return question && question->sent_at != MSEC_NEVER && now < question->sent_at + SECONDS(1);
}

void mdns_querier_link_ready(struct mdns_querier *querier, uint32_t link, msec_t now)
{
    flush_soon(link_of(querier, link), now);
}

void mdns_querier_name_heard(struct mdns_querier *querier, uint32_t link,
                             const struct dns_name *name, msec_t now)
{
    struct querier_link *per_link = link_of(querier, link);
    if (counter_get(&per_link->counters.open_questions) == 0)
        return;
    uint64_t hash = mdns_name_hash(link, name);
    struct mdns_interest *interest = NULL;
    TABLE_FOR_EACH_MATCH(struct mdns_question, question, name_entry, &querier->by_name, hash) {
        if (!is_about(question, per_link, name))
            continue;
        cds_list_for_each_entry(interest, &question->interests, in_question)
            timer_arm_by(querier->timers, interest->wake, now);
    }
}

void mdns_querier_learn_spellings(struct mdns_querier *querier, uint32_t link,
                                  const struct dns_name spelled[MDNS_NAME_ROLES],
                                  const struct mdns_heard *heard, msec_t now)
{
    for (enum mdns_name_role role = MDNS_AS_TARGET; role < MDNS_NAME_ROLES; role++) {
        if (!mdns_spellings_learn(&querier->spellings, link, &spelled[role], role, heard, now))
            counter_inc(&link_of(querier, link)->counters.spellings_evicted);
    }
}

void mdns_querier_overheard(struct mdns_querier *querier, uint32_t link, enum ip_family family,
                            const struct dns_name *name, uint16_t type, msec_t now)
{
    struct querier_link *per_link = link_of(querier, link);
    struct mdns_question *question = find_question(per_link, name, type);
    if (!question)
        return;
    /*
     * A query within a second of ours cannot replace our repeat, since responders that have just
     * answered stay silent.
     */
    struct schedule *schedule = &question->schedules[family];
    if (is_backing_off(schedule) && now < schedule->sent_at + FIRST_INTERVAL)
        return;
    /* The other host's query may have had company or another spelling. */
    struct mdns_choices choices;
    struct mdns_due_query query = due_query_of(schedule, &choices, now);
    if (schedule->tries_alone < choices.count &&
        mdns_alone_queue_for(&query, now) < MDNS_ALONE_QUEUES)
        return;
    schedule->tries++;
    counter_inc(&per_link->counters.duplicates_suppressed);
    schedule->has_reached_link = true;
    mark_sent(schedule, now);
}

static bool init_link(void *querier, uint32_t index, void *item)
{
    struct querier_link *link = item;
    link->querier = querier;
    link->index = index;
    timer_init(&link->flush, on_flush);
    CDS_INIT_LIST_HEAD(&link->questions);
    for (unsigned rank = 0; rank < RANKS; rank++) {
        CDS_INIT_LIST_HEAD(&link->queues[IP_V4][rank]);
        CDS_INIT_LIST_HEAD(&link->queues[IP_V6][rank]);
    }
    for (size_t i = 0; i < MDNS_ALONE_QUEUES; i++) {
        CDS_INIT_LIST_HEAD(&link->alone_queues[IP_V4][i].schedules);
        CDS_INIT_LIST_HEAD(&link->alone_queues[IP_V6][i].schedules);
    }
    return rate_init(&link->rate, 1);
}

struct mdns_querier *mdns_querier_new(struct timers *timers, const struct mdns_cache *cache,
                                      const struct mdns_io *io, struct mdns_admission admission,
                                      struct link_tables *tables)
{
    struct mdns_querier *querier = calloc(1, sizeof(*querier));
    if (!querier)
        return NULL;
    querier->timers = timers;
    querier->cache = cache;
    querier->io = *io;
    querier->admission = admission;
    if (!link_table_open(&querier->links, tables, sizeof(struct querier_link), init_link,
                         querier) ||
        !mdns_spellings_init(&querier->spellings, cache, tables)) {
        mdns_querier_free(querier);
        return NULL;
    }
    return querier;
}

void mdns_querier_free(struct mdns_querier *querier)
{
    if (!querier)
        return;
    for (uint32_t i = 0; i < link_table_size(&querier->links); i++) {
        timer_cancel(querier->timers, &link_of(querier, i)->flush);
        rate_free(&link_of(querier, i)->rate);
    }
    mdns_spellings_free(&querier->spellings);
    table_free(&querier->questions);
    table_free(&querier->by_name);
    link_table_close(&querier->links);
    free(querier);
}

struct mdns_querier_counters *mdns_querier_counters(const struct mdns_querier *querier,
                                                    uint32_t link)
{
    return &link_of(querier, link)->counters;
}

bool mdns_querier_set_rate(struct mdns_querier *querier, uint32_t link, unsigned rate)
{
    return rate_resize(&link_of(querier, link)->rate, rate);
}
