#include "mdns/querier/querier.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/table.h"
#include "mdns/querier/burst.h"

/* RFC 6762 5.2's "at least one second", with a margin for jitter between here and the wire. */
#define FIRST_INTERVAL  1020
#define LAST_INTERVAL   SECONDS(3600)
#define TRUNCATED_DELAY 380 /* what TC adds to a responder's delay */
/* the wait for the second family, which the rate or an address probe may delay */
#define FAMILY_WAIT    1500
#define BATCHING_DELAY 20

#define RANKS 13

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
    unsigned turn;   /* counts through the spellings */
    bool restarts;   /* the next query begins a new back-off */
    bool has_reached_link; /* false while the admission has withheld every query */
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
    unsigned rank;
    bool asks_for_addresses;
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

static void enqueue(struct schedule *schedule)
{
    const struct mdns_question *question = schedule->question;
    unsigned rank = question->rank + (schedule->sent_at != MSEC_NEVER);
    cds_list_add_tail(&schedule->in_queue, &question->link->queues[schedule->family][rank]);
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
    cds_list_del_init(&schedule->in_queue);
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

/* Sends as many of the family's queued questions as share one burst of at most `packets`. */
static void send_burst(struct querier_link *link, enum ip_family family, size_t room,
                       unsigned packets, msec_t now)
{
    struct schedule *batch[MDNS_BURST_QUESTIONS_MAX];
    struct schedule *schedule = NULL;
    size_t count = 0;
    struct mdns_burst burst;
    burst.io = &link->querier->io;
    burst.cache = link->querier->cache;
    burst.rate = &link->rate;
    burst.counters = &link->counters;
    burst.admission = link->querier->admission;
    burst.link = link->index;
    burst.family = family;
    burst.room = room;
    burst.packets_left = packets;
    mdns_burst_start(&burst);
    while ((schedule = next_in_queue(link, family))) {
        uint16_t types[IP_FAMILIES];
        size_t type_count = address_types_of(schedule->question, types, now);
        size_t admitted = burst.count;
        struct mdns_question *question = schedule->question;
        struct mdns_choices choices;
        mdns_spellings_choose(&link->querier->spellings, link->index, &question->subject.name,
                              question->capitals, &choices, now);
        if (!mdns_burst_add(&burst, &question->subject,
                            &choices.names[schedule->turn % choices.count], &question->interests,
                            types, type_count, now))
            break;
        schedule->turn++;
        batch[count++] = schedule;
        schedule->has_reached_link |= burst.count > admitted;
        mark_sent(schedule, now);
    }
    bool truncated = mdns_burst_send(&burst, now);
    for (size_t i = 0; truncated && i < count; i++)
        batch[i]->due_from += batch[i]->due_from == now ? TRUNCATED_DELAY : 0;
}

/* Returns the longest message for a family that has questions queued, or else 0. */
static size_t room_for_queue(struct querier_link *link, enum ip_family family)
{
    const struct mdns_io *io = &link->querier->io;
    if (!next_in_queue(link, family))
        return 0;
    size_t room = io->room(io->context, link->index, family);
    return MIN(room, MDNS_MESSAGE_MAX);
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
    while (room_for_queue(link, IP_V4) > 0 || room_for_queue(link, IP_V6) > 0) {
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
            size_t room = room_for_queue(link, family);
            link->next_family = family == IP_V4 ? IP_V6 : IP_V4;
            if (room > 0)
                send_burst(link, family, room, MAX(available / left, 1), now);
        }
        link->flushed_at = now;
    }
}

static void flush_soon(struct querier_link *link, msec_t when)
{
    if (!link->held_back)
        timer_arm_by(link->querier->timers, &link->flush, when);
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
    enqueue(schedule);
    flush_soon(schedule->question->link,
               now + 1); /* after all the repeats that are due in this millisecond */
}

static struct mdns_question *open_question(struct querier_link *link, const struct dns_name *name,
                                           uint16_t type, const struct mdns_interest *first,
                                           msec_t now)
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
        *schedule = (struct schedule){
            .question = question, .family = family, .sent_at = MSEC_NEVER, .due_from = MSEC_NEVER};
        timer_init(&schedule->timer, on_repeat_due);
        CDS_INIT_LIST_HEAD(&schedule->in_queue);
        if (first->start_at > now)
            hold(schedule, first->start_at);
        else
            enqueue(schedule);
    }
    counter_inc(&link->counters.open_questions);
    return question;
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
        cds_list_del_init(&schedule->in_queue);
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
    if (!question)
        question = open_question(per_link, name, type, interest, now);
    if (!question)
        return false;
    if (interest->purpose == 0)
        restart_if_withheld(question, MAX(interest->start_at, now));
    interest->subject = &question->subject;
    interest->queries[IP_V4] = interest->queries[IP_V6] = 0;
    interest->was_skipped = false;
    /* A query that responders may still be answering counts for a newcomer too. */
    msec_t sent_at = question->sent_at;
    interest->asked_at =
        sent_at != MSEC_NEVER && now < sent_at + MDNS_RESPONSE_TIME ? sent_at : MSEC_NEVER;
    cds_list_add_tail(&interest->in_question, &question->interests);
    question->asks_for_addresses |= interest->asks_for_addresses;
    if (interest->capitals)
        mdns_suggest_spelling(interest, interest->capitals);
    mdns_promote(interest, interest->load);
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

void mdns_promote(const struct mdns_interest *interest, size_t load)
{
    struct mdns_question *question = question_of(interest);
    if (rank_of(load) >= question->rank)
        return;
    question->rank = rank_of(load);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        struct schedule *schedule = &question->schedules[family];
        if (!timer_armed(&schedule->timer)) {
            cds_list_del(&schedule->in_queue);
            enqueue(schedule);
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
        cds_list_del(&question->schedules[family].in_queue);
    }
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
