/*
 * Decides which answers one received query gets, and sends unicast replies. It runs on the
 * responder's thread.
 *
 * Each open query has a bit of its own. The query sets that bit in the record sets that it asks
 * for, and in those of their records that it does not need. Most queries are closed as soon as
 * their message has been read, and leave their answers to be multicast. A query waits while more
 * known answers may come (RFC 6762 7.2), or until its unicast reply is due (RFC 6762 5.4).
 */
#include "mdns/responder/internal.h"

#include <stdlib.h>

#include "base/quota.h"
#include "dns/query.h"

_Static_assert(MDNS_WAITING_QUERIES_MAX < 8 * sizeof(received_query_mask),
               "an arriving query needs a bit too");

struct waiting_query {
    struct received_query received;
    struct cds_list_head in_family_queue;
    struct timer timer;
    struct record_set *sets[];
};

/*
 * Iterates over the records that a query still needs:
 *
 *     for (struct answer_cursor cursor = {0}; next_answer(received, &cursor);)
 */
struct answer_cursor {
    size_t set;
    struct mdns_published *record;
};

static bool next_answer(const struct received_query *received, struct answer_cursor *cursor)
{
    for (; cursor->set < received->set_count; cursor->set++, cursor->record = NULL) {
        struct cds_list_head *head = &received->sets[cursor->set]->records;
        struct cds_list_head *at = cursor->record ? cursor->record->in_set.next : head->next;
        for (; at != head; at = at->next) {
            cursor->record = CONTAINER_OF(at, struct mdns_published, in_set);
            if (cursor->record->holders > 0 && set_is_answerable(cursor->record->set) &&
                !(cursor->record->send_states[received->family].known_to & received->bit))
                return true;
        }
    }
    return false;
}

static struct family_queue *queues_of(const struct received_query *received)
{
    return &received->link->family_queues[received->family];
}

/* RFC 6762 7.2. */
static msec_t truncated_delay(struct mdns_responder *responder)
{
    return 400 + prng_below(&responder->prng, 101);
}

void received_query_open(struct received_query *received, struct responder_link *link,
                         const struct mdns_peer *peer, uint16_t id, struct record_set **sets)
{
    enum ip_family family = peer->source.addr.family;
    received_query_mask taken = link->family_queues[family].waiting_bits;
    *received =
        (struct received_query){link, *peer, family, id, .bit = ~taken & (taken + 1), .sets = sets};
}

void received_query_add(struct received_query *received, struct record_set *set, bool takes_unicast)
{
    if (!(set->asked_by[received->family] & received->bit)) {
        if (received->set_count == MDNS_ASKED_SETS_MAX) {
            counter_inc(&received->link->counters.sets_left_out);
            return;
        }
        set->asked_by[received->family] |= received->bit;
        received->sets[received->set_count++] = set;
    }
    if (!takes_unicast)
        set->multicast_for[received->family] |= received->bit;
}

received_query_mask received_query_earlier(const struct received_query *received, bool extend,
                                           msec_t now)
{
    struct mdns_responder *responder = received->link->responder;
    received_query_mask earlier = 0;
    struct waiting_query *waiting = NULL;
    cds_list_for_each_entry(waiting, &queues_of(received)->waiting, in_family_queue) {
        if (!ip_equal(&waiting->received.peer.source.addr, &received->peer.source.addr))
            continue;
        earlier |= waiting->received.bit;
        if (extend)
            timer_arm(responder->timers, &waiting->timer, now + truncated_delay(responder));
    }
    return earlier;
}

void received_query_close(struct received_query *received)
{
    for (size_t i = 0; i < received->set_count; i++) {
        struct record_set *set = received->sets[i];
        struct mdns_published *record = NULL;
        cds_list_for_each_entry(record, &set->records, in_set)
            record->send_states[received->family].known_to &= ~received->bit;
        set->asked_by[received->family] &= ~received->bit;
        set->multicast_for[received->family] &= ~received->bit;
        records_release_set(set);
    }
}

/*
 * RFC 6762 5.4: a record that has not been multicast for a quarter of its TTL is multicast instead.
 */
static bool goes_by_unicast(const struct received_query *received,
                            const struct mdns_published *record, msec_t now)
{
    msec_t sent_at = record->send_states[received->family].sent_at;
    return !(record->set->multicast_for[received->family] & received->bit) &&
           sent_at != MSEC_NEVER && now - sent_at <= SECONDS(record->ttl) / 4;
}

/* Returns the size limit of the next unicast packet, or 0 if none may be sent at present. */
static size_t unicast_room(const struct received_query *received, msec_t now)
{
    struct responder_link *link = received->link;
    if (rate_available(&link->unicast_rate, now) > 0 && rate_available(&link->rate, now) > 0)
        return responder_room(link, received->family);
    counter_inc(&link->counters.unicast_limited);
    return 0;
}

static void send_unicast(const struct received_query *received, const uint8_t *message, size_t len,
                         msec_t now)
{
    struct responder_link *link = received->link;
    const struct mdns_io *io = &link->responder->io;
    rate_spend(&link->rate, now);
    rate_spend(&link->unicast_rate, now);
    counter_inc(&link->counters.packets_sent);
    counter_inc(&link->counters.unicast_sent);
    io->reply(io->context, link->index, &received->peer, message, len);
}

static bool next_for_unicast(const struct received_query *received, struct answer_cursor *cursor,
                             msec_t now)
{
    while (next_answer(received, cursor)) {
        if (goes_by_unicast(received, cursor->record, now))
            return true;
    }
    return false;
}

/* Answers that the rate does not allow are left for multicast_the_rest(). */
static void reply_by_unicast(const struct received_query *received, msec_t now)
{
    struct packet packet;
    struct answer_cursor cursor = {0};
    bool more = next_for_unicast(received, &cursor, now);
    for (size_t room = 0; more && (room = unicast_room(received, now)) > 0;) {
        packet_start(&packet, received->link, room, now);
        packet.builder.header.id = received->id;
        while (more && packet_put_answer(&packet, cursor.record)) {
            cursor.record->send_states[received->family].known_to |= received->bit;
            more = next_for_unicast(received, &cursor, now);
        }
        packet_put_additional(&packet, received->family, false);
        if (packet.builder.header.counts[DNS_ANSWER] > 0)
            send_unicast(received, packet.buffer, packet_finish(&packet), now);
        else
            more = next_for_unicast(received, &cursor, now);
    }
}

static void multicast_the_rest(const struct received_query *received, bool delay, msec_t now)
{
    for (struct answer_cursor cursor = {0}; next_answer(received, &cursor);)
        multicast_answer(cursor.record, received->family, delay, now);
}

static void end_waiting(struct waiting_query *waiting)
{
    timer_cancel(waiting->received.link->responder->timers, &waiting->timer);
    queues_of(&waiting->received)->waiting_bits &= ~waiting->received.bit;
    cds_list_del(&waiting->in_family_queue);
    received_query_close(&waiting->received);
    free(waiting);
}

static void on_wait_over(struct timer *timer, msec_t now)
{
    struct waiting_query *waiting = CONTAINER_OF(timer, struct waiting_query, timer);
    reply_by_unicast(&waiting->received, now);
    multicast_the_rest(&waiting->received, false, now);
    end_waiting(waiting);
}

/*
 * Keeps a copy of the query for `delay`. Returns false if the peer gets no slot or there is no
 * memory.
 */
static bool start_waiting(const struct received_query *received, msec_t delay, msec_t now)
{
    struct family_queue *queues = queues_of(received);
    size_t by_peer = (size_t)__builtin_popcount(received_query_earlier(received, false, now));
    size_t by_all = (size_t)__builtin_popcount(queues->waiting_bits);
    size_t sets_size = received->set_count * sizeof(struct record_set *);
    struct waiting_query *waiting = share_admits(by_peer, by_all, MDNS_WAITING_QUERIES_MAX)
                                        ? malloc(sizeof(*waiting) + sets_size)
                                        : NULL;
    if (!waiting) {
        counter_inc(&received->link->counters.not_held);
        return false;
    }
    waiting->received = *received;
    waiting->received.sets = memcpy(waiting->sets, received->sets, sets_size);
    queues->waiting_bits |= received->bit;
    cds_list_add_tail(&waiting->in_family_queue, &queues->waiting);
    timer_init(&waiting->timer, on_wait_over);
    timer_arm(received->link->responder->timers, &waiting->timer, now + delay);
    return true;
}

void received_query_answer(struct received_query *received, bool truncated, msec_t now)
{
    struct mdns_responder *responder = received->link->responder;
    /* No other host can have an answer, so nothing is gained by a delay (RFC 6762 6 and 6.3). */
    if (!truncated && received->has_one_question && received->set_count > 0 &&
        received->sets[0]->owner->claim) {
        reply_by_unicast(received, now);
        multicast_the_rest(received, false, now);
        received_query_close(received);
        return;
    }
    bool must_wait = truncated ? next_answer(received, &(struct answer_cursor){0})
                               : next_for_unicast(received, &(struct answer_cursor){0}, now);
    if (must_wait &&
        start_waiting(received, truncated ? truncated_delay(responder) : shared_delay(responder),
                      now))
        return;
    multicast_the_rest(received, true, now);
    received_query_close(received);
}

static bool echo_questions(struct dns_builder *reply, struct reader query)
{
    struct dns_header header;
    struct dns_question question;
    bool fits = dns_read_header(&query, &header);
    for (unsigned i = 0; fits && i < header.counts[DNS_QUESTION]; i++)
        fits = dns_read_question(&query, &question) &&
               dns_put_question(reply, &question.name, question.type, question.class);
    return fits;
}

/*
 * Replies as a conventional server would (RFC 6762 6.7), but never with an error (RFC 6762 6). A
 * truncated reply keeps the records that fit, since the querier cannot retry over TCP.
 */
void received_query_answer_legacy(struct received_query *received, struct reader query, msec_t now)
{
    struct answer_cursor cursor = {0};
    struct dns_query parsed;
    size_t room = next_answer(received, &cursor) ? unicast_room(received, now) : 0;
    if (room >= DNS_UDP_MIN && dns_query_parse(query.base, query.len, &parsed)) {
        struct packet packet;
        struct dns_builder *reply = &packet.builder;
        packet_start(&packet, received->link, room, now);
        parsed.has_question = false; /* echo_questions() copies them, as there may be several */
        parsed.extra_type_count = 0; /* RFC 10029 does not apply to mDNS */
        dns_reply_start(reply, &parsed, packet.buffer, MIN(room, parsed.udp_size));
        packet.room = reply->out.cap;
        packet.is_legacy = true;
        bool fits = echo_questions(reply, query);
        for (bool more = true; more && fits; more = next_answer(received, &cursor))
            fits = packet_put_answer(&packet, cursor.record);
        if (fits)
            packet_put_additional(&packet, received->family, false);
        reply->header.flags |= DNS_AA | (fits ? 0 : DNS_TC);
        send_unicast(received, packet.buffer,
                     dns_reply_finish(reply, &parsed, DNS_NOERROR, NULL, (uint16_t)room), now);
    }
    received_query_close(received);
}

void received_queries_free(struct responder_link *link)
{
    struct waiting_query *waiting = NULL;
    struct waiting_query *next = NULL;
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        cds_list_for_each_entry_safe(waiting, next, &link->family_queues[family].waiting,
                                     in_family_queue)
            end_waiting(waiting);
    }
}
