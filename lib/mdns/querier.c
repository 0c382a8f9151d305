#include "mdns/querier.h"

#include <stdlib.h>
#include <urcu/hlist.h>

#include "base/hash.h"
#include "dns/builder.h"

#define BUCKETS 16384

/* "At least one second", with a margin for jitter between here and the wire. */
#define FIRST_INTERVAL 1020
#define LAST_INTERVAL  SECONDS(3600)
#define RESPONSE_TIME  500 /* the longest that a responder waits (RFC 6762 6) */

#define BATCH_MAX 256 /* questions in a packet */
#define TRAIN_MAX 16  /* packets for one list of known answers */

/* A question on one IP family: either its timer is armed, or it is in the link's queue. */
struct attempt {
    struct mdns_question *question;
    enum ip_family family;
    struct timer timer;
    struct cds_list_head in_queue;
    msec_t sent_at;  /* MSEC_NEVER before the first time */
    msec_t interval; /* from then until the repeat */
};

struct mdns_question {
    struct link *link;
    struct cds_hlist_node in_bucket;
    struct cds_list_head askers;
    struct attempt attempts[IP_FAMILIES];
    msec_t sent_at; /* most recently, on either family; MSEC_NEVER before the first time */
    uint16_t type;
    struct dns_name name;
};

struct link {
    struct mdns_querier *querier;
    uint32_t index;
    struct rate_limit rate;
    struct timer flush;
    struct cds_list_head queues[IP_FAMILIES];
    enum ip_family next_family; /* they take turns when there is budget for only one */
    msec_t flushed_at;
    struct mdns_querier_counters counters;
};

struct mdns_querier {
    struct timers *timers;
    const struct mdns_cache *cache;
    struct mdns_io io;
    struct link *links;
    uint32_t link_count;
    struct cds_hlist_head buckets[BUCKETS]; /* by link and name, so all types share one */
};

/* A query packet and its continuations. */
struct train {
    struct link *link;
    enum ip_family family;
    size_t room;
    unsigned packets_left;
    struct dns_builder builder;
    uint8_t buffer[MDNS_MESSAGE_MAX];
};

static struct cds_hlist_head *bucket_of(struct link *link, const struct dns_name *name)
{
    uint64_t hash = hash_with(hash_bytes(name->wire, name->len), link->index);
    return &link->querier->buckets[hash % BUCKETS];
}

static bool is_about(const struct mdns_question *question, const struct link *link,
                     const struct dns_name *name)
{
    return question->link == link && dns_name_equal(&question->name, name);
}

static struct mdns_question *find_question(struct link *link, const struct dns_name *name,
                                           uint16_t type)
{
    struct mdns_question *question = NULL;
    cds_hlist_for_each_entry_2(question, bucket_of(link, name), in_bucket) {
        if (question->type == type && is_about(question, link, name))
            return question;
    }
    return NULL;
}

/*
 * Each gap is twice the one that really passed, which the rate limit may have stretched. Another
 * host's query may have cut that one short, and must not undo the back-off.
 */
static void note_sent(struct attempt *attempt, msec_t now)
{
    struct mdns_question *question = attempt->question;
    if (attempt->sent_at == MSEC_NEVER)
        attempt->interval = FIRST_INTERVAL;
    else
        attempt->interval =
            MIN(MAX(2 * (now - attempt->sent_at), attempt->interval), LAST_INTERVAL);
    attempt->sent_at = now;
    question->sent_at = now;
    /* Those who have not had a query yet are the last to have joined. */
    struct mdns_asker *asker = NULL;
    cds_list_for_each_entry_reverse(asker, &question->askers, in_question) {
        if (asker->asked_at != MSEC_NEVER)
            break;
        asker->asked_at = now;
    }
    cds_list_del_init(&attempt->in_queue);
    timer_arm(question->link->querier->timers, &attempt->timer, now + attempt->interval);
}

static void start_packet(struct train *train)
{
    dns_builder_init(&train->builder, train->buffer, train->room);
    train->builder.multicast = true;
}

static void send_packet(struct train *train, uint16_t flags, msec_t now)
{
    struct link *link = train->link;
    const struct mdns_io *io = &link->querier->io;
    train->builder.header.flags = flags;
    train->packets_left--;
    rate_spend(&link->rate, now);
    counter_inc(&link->counters.packets_sent);
    counter_add(&link->counters.questions_sent, train->builder.header.counts[DNS_QUESTION]);
    io->send(io->context, link->index, train->family, train->buffer,
             dns_builder_finish(&train->builder));
}

/* An answer that is left out costs only a needless response, so the list ends with the budget. */
static void put_known_answers(struct train *train, const struct mdns_question *question, msec_t now)
{
    const struct dns_name *name = &question->name;
    const struct mdns_set *set =
        mdns_cache_find(train->link->querier->cache, train->link->index, name);
    const struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, question->type, now, &i));) {
        uint32_t ttl = mdns_record_ttl(record, now);
        size_t most = (size_t)DNS_HEADER_LEN + name->len + DNS_RECORD_FIELDS_LEN + record->len;
        if (2 * (uint64_t)ttl < record->ttl || most > train->room) /* RFC 6762 7.1 */
            continue;
        while (!dns_put_record(&train->builder, DNS_ANSWER, name, record->type, DNS_IN, ttl,
                               record->rdata, record->len)) {
            if (train->packets_left == 1)
                return;
            send_packet(train, DNS_TC, now); /* RFC 6762 7.2 */
            start_packet(train);
        }
    }
}

static void send_train(struct train *train, msec_t now)
{
    struct cds_list_head *queue = &train->link->queues[train->family];
    const struct mdns_question *batch[BATCH_MAX];
    size_t count = 0;
    start_packet(train);
    while (!cds_list_empty(queue) && count < BATCH_MAX) {
        struct attempt *attempt = CONTAINER_OF(queue->next, struct attempt, in_queue);
        const struct mdns_question *question = attempt->question;
        if (!dns_put_question(&train->builder, &question->name, question->type, DNS_IN))
            break;
        batch[count++] = question;
        note_sent(attempt, now);
    }
    for (size_t i = 0; i < count; i++)
        put_known_answers(train, batch[i], now);
    send_packet(train, 0, now);
}

/* The room on a family that has something to send, or 0. */
static size_t room_for_queue(struct link *link, enum ip_family family)
{
    const struct mdns_io *io = &link->querier->io;
    if (cds_list_empty(&link->queues[family]))
        return 0;
    size_t room = io->room(io->context, link->index, family);
    return MIN(room, MDNS_MESSAGE_MAX);
}

/*
 * Half the budget may go at once. The rest is spread over the time until more comes, so that under
 * load questions share packets and wait a little, rather than the link going silent for a second.
 */
static msec_t next_turn(const struct link *link, msec_t now)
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
    struct link *link = CONTAINER_OF(timer, struct link, flush);
    while (room_for_queue(link, IP_V4) > 0 || room_for_queue(link, IP_V6) > 0) {
        msec_t turn = next_turn(link, now);
        if (turn > now) {
            counter_inc(&link->counters.rate_limited);
            timer_arm(link->querier->timers, timer, turn);
            return;
        }
        for (unsigned left = IP_FAMILIES; left > 0; left--) {
            unsigned available = rate_available(&link->rate, now);
            if (available == 0)
                break;
            struct train train;
            train.link = link;
            train.family = link->next_family;
            train.room = room_for_queue(link, train.family);
            train.packets_left = MIN(MAX(available / left, 1), TRAIN_MAX);
            link->next_family = train.family == IP_V4 ? IP_V6 : IP_V4;
            if (train.room > 0)
                send_train(&train, now);
        }
        link->flushed_at = now;
    }
}

static void flush_soon(struct link *link, msec_t when)
{
    if (!timer_armed(&link->flush))
        timer_arm(link->querier->timers, &link->flush, when);
}

static void on_repeat_due(struct timer *timer, msec_t now)
{
    struct attempt *attempt = CONTAINER_OF(timer, struct attempt, timer);
    struct link *link = attempt->question->link;
    cds_list_add_tail(&attempt->in_queue, &link->queues[attempt->family]);
    flush_soon(link, now + 1); /* after all the repeats that are due in this millisecond */
}

/*
 * RFC 6762 5.2 suggests 20 to 120 ms before a first query, lest many hosts ask at the same moment.
 * A client's look-up is no such common event, and the client is waiting.
 */
static struct mdns_question *open_question(struct link *link, const struct dns_name *name,
                                           uint16_t type, msec_t now)
{
    struct mdns_question *question = malloc(sizeof(*question));
    if (!question)
        return NULL;
    *question = (struct mdns_question){.link = link, .sent_at = MSEC_NEVER, .type = type};
    dns_name_set(&question->name, name->wire, name->len);
    CDS_INIT_LIST_HEAD(&question->askers);
    cds_hlist_add_head(&question->in_bucket, bucket_of(link, name));
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        struct attempt *attempt = &question->attempts[family];
        *attempt = (struct attempt){.question = question, .family = family, .sent_at = MSEC_NEVER};
        timer_init(&attempt->timer, on_repeat_due);
        cds_list_add_tail(&attempt->in_queue, &link->queues[family]);
    }
    counter_inc(&link->counters.open_questions);
    flush_soon(link, now);
    return question;
}

bool mdns_ask(struct mdns_querier *querier, uint32_t link, const struct dns_name *name,
              uint16_t type, struct mdns_asker *asker, msec_t now)
{
    asker->question = find_question(&querier->links[link], name, type);
    if (!asker->question)
        asker->question = open_question(&querier->links[link], name, type, now);
    if (!asker->question)
        return false;
    /* A query that responders may still be answering counts for a newcomer too. */
    msec_t sent_at = asker->question->sent_at;
    asker->asked_at = sent_at != MSEC_NEVER && now < sent_at + RESPONSE_TIME ? sent_at : MSEC_NEVER;
    cds_list_add_tail(&asker->in_question, &asker->question->askers);
    return true;
}

void mdns_ask_by(const struct mdns_asker *asker, msec_t deadline)
{
    struct mdns_question *question = asker->question;
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        struct timer *repeat = &question->attempts[family].timer;
        if (asker->asked_at == MSEC_NEVER && timer_armed(repeat))
            timer_arm_by(question->link->querier->timers, repeat, deadline);
    }
}

void mdns_cancel(struct mdns_asker *asker)
{
    struct mdns_question *question = asker->question;
    asker->question = NULL;
    cds_list_del(&asker->in_question);
    if (!cds_list_empty(&question->askers))
        return;
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        timer_cancel(question->link->querier->timers, &question->attempts[family].timer);
        cds_list_del(&question->attempts[family].in_queue);
    }
    cds_hlist_del(&question->in_bucket);
    counter_sub(&question->link->counters.open_questions, 1);
    free(question);
}

bool mdns_was_asked(const struct mdns_asker *asker, msec_t now)
{
    return asker->asked_at != MSEC_NEVER && now >= asker->asked_at + RESPONSE_TIME;
}

void mdns_querier_link_ready(struct mdns_querier *querier, uint32_t link, msec_t now)
{
    flush_soon(&querier->links[link], now);
}

/* The last asker's callback may free the question, so the list's head is not read after it. */
static void tell_askers(struct mdns_question *question, msec_t now)
{
    struct cds_list_head *next = question->askers.next;
    for (bool last = false; !last;) {
        struct mdns_asker *asker = CONTAINER_OF(next, struct mdns_asker, in_question);
        next = next->next;
        last = next == &question->askers;
        asker->answered(asker, now);
    }
}

void mdns_querier_news(struct mdns_querier *querier, uint32_t link, const struct dns_name *name,
                       msec_t now)
{
    struct link *on = &querier->links[link];
    if (counter_get(&on->counters.open_questions) == 0)
        return;
    struct mdns_question *question = NULL;
    struct mdns_question *next = NULL;
    cds_hlist_for_each_entry_safe_2(question, next, bucket_of(on, name), in_bucket) {
        if (is_about(question, on, name) &&
            mdns_set_knows(mdns_cache_find(querier->cache, link, name), question->type, now) !=
                MDNS_UNKNOWN)
            tell_askers(question, now);
    }
}

void mdns_querier_overheard(struct mdns_querier *querier, uint32_t link, enum ip_family family,
                            const struct dns_name *name, uint16_t type, msec_t now)
{
    struct link *on = &querier->links[link];
    struct mdns_question *question = find_question(on, name, type);
    if (!question)
        return;
    /* An early one cannot stand for our repeat: responders may have just spoken, and keep quiet. */
    struct attempt *attempt = &question->attempts[family];
    if (timer_armed(&attempt->timer) && now < attempt->sent_at + FIRST_INTERVAL)
        return;
    counter_inc(&on->counters.duplicates_suppressed);
    note_sent(attempt, now);
}

struct mdns_querier *mdns_querier_new(struct timers *timers, const struct mdns_cache *cache,
                                      const struct mdns_io *io, const unsigned *rates,
                                      uint32_t link_count)
{
    struct mdns_querier *querier = calloc(1, sizeof(*querier));
    if (!querier)
        return NULL;
    querier->timers = timers;
    querier->cache = cache;
    querier->io = *io;
    querier->links = calloc(link_count, sizeof(*querier->links));
    while (querier->links && querier->link_count < link_count) {
        struct link *link = &querier->links[querier->link_count];
        link->querier = querier;
        link->index = querier->link_count;
        timer_init(&link->flush, on_flush);
        for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++)
            CDS_INIT_LIST_HEAD(&link->queues[family]);
        if (!rate_init(&link->rate, rates[link->index]))
            break;
        querier->link_count++;
    }
    if (querier->link_count < link_count) {
        mdns_querier_free(querier);
        return NULL;
    }
    return querier;
}

void mdns_querier_free(struct mdns_querier *querier)
{
    if (!querier)
        return;
    for (uint32_t i = 0; i < querier->link_count; i++) {
        timer_cancel(querier->timers, &querier->links[i].flush);
        rate_free(&querier->links[i].rate);
    }
    free(querier->links);
    free(querier);
}

const struct mdns_querier_counters *mdns_querier_counters(const struct mdns_querier *querier,
                                                          uint32_t link)
{
    return &querier->links[link].counters;
}
