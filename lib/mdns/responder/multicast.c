/*
 * Multicasts answers, announcements and goodbyes, on the responder's thread.
 *
 * A record that has been multicast is throttled for a second, and only then joins a queue again.
 * That one rule also spaces a record's announcements. All records are throttled equally long, so a
 * list keeps them in order, and a link needs one timer however many records it has.
 */
#include "mdns/responder/internal.h"

/* "At least one second" (RFC 6762 6), with a margin for jitter between here and the wire. */
#define MULTICAST_INTERVAL 1020
#define ANNOUNCEMENTS      2 /* RFC 6762 8.3 */

static struct mdns_published *first_of(const struct cds_list_head *queue, enum ip_family family)
{
    struct send_state *send_state = CONTAINER_OF(queue->next, struct send_state, in_queue);
    return CONTAINER_OF(send_state - family, struct mdns_published, send_states);
}

static void move_to(struct send_state *send_state, struct cds_list_head *queue)
{
    cds_list_del(&send_state->in_queue);
    cds_list_add_tail(&send_state->in_queue, queue);
}

static void wake_by(struct responder_link *link, msec_t deadline)
{
    timer_arm_by(link->responder->timers, &link->timer, deadline);
}

/* Moves the record to the queue for what it has yet to send, unless it is throttled. */
static void requeue(struct mdns_published *record, enum ip_family family)
{
    struct send_state *send_state = &record->send_states[family];
    struct family_queue *queues = &record->set->owner->link->family_queues[family];
    if (send_state->throttled)
        return;
    if (send_state->wanted)
        move_to(send_state, &queues->ready);
    else if (send_state->unsolicited > 0)
        move_to(send_state, &queues->unsolicited);
    else
        cds_list_del_init(&send_state->in_queue);
}

static void free_if_gone(struct mdns_published *record)
{
    if (record->holders == 0 && cds_list_empty(&record->send_states[IP_V4].in_queue) &&
        cds_list_empty(&record->send_states[IP_V6].in_queue))
        records_remove(record);
}

static void end_unsolicited(struct mdns_published *record, enum ip_family family, uint8_t count)
{
    struct send_state *send_state = &record->send_states[family];
    count = MIN(count, send_state->unsolicited);
    send_state->unsolicited -= count;
    if (record->holders == 0)
        counter_sub(&record->set->owner->link->counters.goodbyes_due, count);
}

/*
 * Throttles a record that was just multicast. The hosts whose queries still wait have heard it too.
 */
static void mark_sent(struct mdns_published *record, enum ip_family family, msec_t now)
{
    struct send_state *send_state = &record->send_states[family];
    send_state->sent_at = now;
    send_state->known_to = record->set->asked_by[family];
    send_state->wanted = false;
    send_state->throttled = true;
    move_to(send_state, &record->set->owner->link->family_queues[family].throttled);
}

void multicast_mark_set_sent(struct record_set *set, enum ip_family family, msec_t now)
{
    struct mdns_published *record = NULL;
    cds_list_for_each_entry(record, &set->records, in_set) {
        if (record->holders > 0)
            mark_sent(record, family, now);
    }
    wake_by(set->owner->link, now + MULTICAST_INTERVAL);
}

void multicast_mark_claim_sent(struct mdns_claim *claim, enum ip_family family, msec_t now)
{
    claim->throttled_until[family] = now + MULTICAST_INTERVAL;
    for (struct record_set *set = claim->owner->sets; set; set = set->next)
        multicast_mark_set_sent(set, family, now);
}

/*
 * Makes a record wait for a throttled record of the same name, with which it must be sent. Only a
 * record that is newer than the name's last packet can need this. Returns false if no record of the
 * name is throttled.
 */
static bool wait_for_name(struct mdns_published *record, enum ip_family family)
{
    struct send_state *send_state = &record->send_states[family];
    struct mdns_published *other = NULL;
    for (struct record_set *set = record->set->owner->sets; set; set = set->next) {
        cds_list_for_each_entry(other, &set->records, in_set) {
            struct send_state *ahead = &other->send_states[family];
            if (other->holders == 0 || !ahead->throttled)
                continue;
            send_state->throttled = true;
            send_state->sent_at = ahead->sent_at;
            cds_list_move(&send_state->in_queue, &ahead->in_queue);
            return true;
        }
    }
    return false;
}

/*
 * Records that an answer, announcement or goodbye was sent. A unique record went with its whole
 * set.
 */
static void mark_answered(struct mdns_published *record, enum ip_family family, msec_t now)
{
    struct mdns_published *member = NULL;
    if (!record->set->owner->claim || record->holders == 0) {
        end_unsolicited(record, family, 1);
        mark_sent(record, family, now);
        return;
    }
    cds_list_for_each_entry(member, &record->set->records, in_set)
        end_unsolicited(member, family, member->holders > 0);
    multicast_mark_set_sent(record->set, family, now);
}

/*
 * The packet has room reserved for the other records of the claim's name. Those that are due
 * anyway, wherever they are queued, go as answers and not as additional records.
 */
static void put_due_records(struct packet *packet, const struct mdns_claim *claim,
                            enum ip_family family)
{
    struct mdns_published *record = NULL;
    for (struct record_set *set = claim->owner->sets; set; set = set->next) {
        cds_list_for_each_entry(record, &set->records, in_set) {
            const struct send_state *send_state = &record->send_states[family];
            if (record->holders > 0 && set->in_packet != packet->serial &&
                (send_state->wanted || send_state->unsolicited > 0) &&
                packet_put_answer(packet, record))
                mark_answered(record, family, packet->now);
        }
    }
}

static void drop(struct mdns_published *record, enum ip_family family)
{
    end_unsolicited(record, family, ANNOUNCEMENTS);
    record->send_states[family].wanted = false;
    requeue(record, family);
    free_if_gone(record);
}

static void send_packet(struct responder_link *link, enum ip_family family,
                        struct cds_list_head *queue, msec_t now)
{
    struct packet packet;
    const uint16_t *answers = &packet.builder.header.counts[DNS_ANSWER];
    packet_start(&packet, link, responder_room(link, family), now);
    while (!cds_list_empty(queue)) {
        struct mdns_published *record = first_of(queue, family);
        if (record->holders > 0 && !set_is_answerable(record->set)) {
            drop(record, family);
            continue;
        }
        if (record->holders > 0 && packet_must_omit(&packet, record->set->owner->claim, family) &&
            wait_for_name(record, family))
            continue;
        if (!packet_put_answer(&packet, record)) {
            if (*answers > 0)
                break;
            counter_inc(&link->counters.too_large);
        }
        mark_answered(record, family, now);
        if (record->holders > 0 && claim_goes_whole(record->set->owner->claim))
            put_due_records(&packet, record->set->owner->claim, family);
    }
    if (*answers == 0)
        return;
    if (queue == &link->family_queues[family].ready)
        packet_put_additional(&packet, family, true);
    packet_multicast(&packet, family, packet_finish(&packet));
}

static void drop_all(struct cds_list_head *queue, enum ip_family family)
{
    while (!cds_list_empty(queue))
        drop(first_of(queue, family), family);
}

static msec_t throttle_ends(struct family_queue *queues, enum ip_family family)
{
    if (cds_list_empty(&queues->throttled))
        return MSEC_NEVER;
    return first_of(&queues->throttled, family)->send_states[family].sent_at + MULTICAST_INTERVAL;
}

/*
 * Requeues the records whose delay or throttling is over, and drops what a link that is down cannot
 * send.
 */
static void requeue_due(struct responder_link *link, enum ip_family family, msec_t now)
{
    struct family_queue *queues = &link->family_queues[family];
    while (throttle_ends(queues, family) <= now) {
        struct mdns_published *record = first_of(&queues->throttled, family);
        record->send_states[family].throttled = false;
        requeue(record, family);
        free_if_gone(record);
    }
    while (queues->answer_at <= now && !cds_list_empty(&queues->delayed))
        requeue(first_of(&queues->delayed, family), family);
    if (responder_room(link, family) == 0) {
        drop_all(&queues->ready, family);
        drop_all(&queues->unsolicited, family);
    }
    if (cds_list_empty(&queues->unsolicited))
        queues->has_turn = false;
}

/*
 * Takes a turn from the pacer, since thousands of links may have an unsolicited response at once,
 * as when a port comes up or the daemon stops.
 */
static bool unsolicited_is_due(struct mdns_responder *responder, struct family_queue *queues,
                               msec_t now)
{
    if (cds_list_empty(&queues->unsolicited) || now < queues->unsolicited_at)
        return false;
    if (!queues->has_turn) {
        uint64_t turn = MAX(responder->next_turn, now * MDNS_UNSOLICITED_PER_MS);
        responder->next_turn = turn + 1;
        queues->unsolicited_at = turn / MDNS_UNSOLICITED_PER_MS;
        queues->has_turn = true;
    }
    return now >= queues->unsolicited_at;
}

/*
 * Sends one packet if one is due and the rate allows it. Unsolicited responses go first, since
 * their spacing leaves half of the rate for answers.
 */
static bool send_one_packet(struct responder_link *link, enum ip_family family, msec_t now)
{
    struct family_queue *queues = &link->family_queues[family];
    bool is_unsolicited = unsolicited_is_due(link->responder, queues, now);
    if (!is_unsolicited && cds_list_empty(&queues->ready))
        return false;
    if (rate_available(&link->rate, now) == 0) {
        counter_inc(&link->counters.rate_limited);
        return false;
    }
    if (is_unsolicited) {
        queues->has_turn = false;
        queues->unsolicited_at = now + (2 * IP_FAMILIES * RATE_WINDOW - 1) / link->rate.limit + 1;
    }
    send_packet(link, family, is_unsolicited ? &queues->unsolicited : &queues->ready, now);
    return true;
}

static msec_t next_event(struct responder_link *link, enum ip_family family, msec_t now)
{
    struct family_queue *queues = &link->family_queues[family];
    msec_t budget = rate_available(&link->rate, now) > 0 ? now : rate_next_refill(&link->rate, now);
    msec_t next = throttle_ends(queues, family);
    if (!cds_list_empty(&queues->delayed))
        next = MIN(next, queues->answer_at);
    if (!cds_list_empty(&queues->ready))
        next = MIN(next, budget);
    if (!cds_list_empty(&queues->unsolicited))
        next = MIN(next, MAX(queues->unsolicited_at, budget));
    return next;
}

static void on_due(struct timer *timer, msec_t now)
{
    struct responder_link *link = CONTAINER_OF(timer, struct responder_link, timer);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++)
        requeue_due(link, family, now);
    /*
     * The loop ends once both families in a row had nothing to send, so the family that sent last
     * goes second next time.
     */
    for (unsigned passes = 0; passes < IP_FAMILIES;) {
        passes = send_one_packet(link, link->next_family, now) ? 0 : passes + 1;
        link->next_family = link->next_family == IP_V4 ? IP_V6 : IP_V4;
    }
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++)
        wake_by(link, next_event(link, family, now));
}

void multicast_init(struct responder_link *link)
{
    timer_init(&link->timer, on_due);
    for (struct family_queue *queues = link->family_queues;
         queues < link->family_queues + IP_FAMILIES; queues++) {
        CDS_INIT_LIST_HEAD(&queues->delayed);
        CDS_INIT_LIST_HEAD(&queues->ready);
        CDS_INIT_LIST_HEAD(&queues->unsolicited);
        CDS_INIT_LIST_HEAD(&queues->throttled);
    }
}

void multicast_announce(struct mdns_published *record, enum ip_family family, msec_t now)
{
    record->send_states[family].unsolicited = ANNOUNCEMENTS;
    requeue(record, family);
    wake_by(record->set->owner->link, now);
}

void multicast_withdraw(struct mdns_published *record, bool goodbye, msec_t now)
{
    struct responder_link *link = record->set->owner->link;
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        struct send_state *send_state = &record->send_states[family];
        send_state->wanted = false;
        send_state->unsolicited =
            goodbye && (send_state->sent_at != MSEC_NEVER || record->inherited);
        counter_add(&link->counters.goodbyes_due, send_state->unsolicited);
        requeue(record, family);
    }
    free_if_gone(record);
    wake_by(link, now);
}

void multicast_cancel_goodbye(struct mdns_published *record)
{
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        counter_sub(&record->set->owner->link->counters.goodbyes_due,
                    record->send_states[family].unsolicited);
        record->send_states[family].unsolicited = 0;
        requeue(record, family);
    }
}

/* An answer joins those that are delayed already, so that they share packets (RFC 6762 6.4). */
void multicast_answer(struct mdns_published *record, enum ip_family family, bool delay, msec_t now)
{
    struct responder_link *link = record->set->owner->link;
    struct family_queue *queues = &link->family_queues[family];
    struct send_state *send_state = &record->send_states[family];
    bool waits_already =
        (send_state->wanted && (delay || !record->set->owner->claim)) || send_state->throttled;
    send_state->wanted = true;
    if (waits_already)
        return;
    if (delay && cds_list_empty(&queues->delayed))
        queues->answer_at = now + shared_delay(link->responder);
    /* A unique answer does not wait behind a long list. */
    if (!delay && record->set->owner->claim)
        cds_list_move(&send_state->in_queue, &queues->ready);
    else
        move_to(send_state, delay ? &queues->delayed : &queues->ready);
    wake_by(link, delay ? queues->answer_at : now);
}

/* RFC 6762 7.4. The other responder's record replaces our answer, but not our announcement. */
void multicast_overheard(struct mdns_published *record, enum ip_family family, msec_t now)
{
    struct responder_link *link = record->set->owner->link;
    const struct send_state *send_state = &record->send_states[family];
    if (!send_state->wanted && !(record->set->asked_by[family] & ~send_state->known_to))
        return;
    counter_inc(&link->counters.duplicates_suppressed);
    mark_sent(record, family, now);
    wake_by(link, now + MULTICAST_INTERVAL);
}
