/*
 * Sends the LLQ events that keep a client's records equal to its topic's snapshot (RFC 8764 6).
 * Runs on the stream thread.
 */
#include "push/llq_internal.h"

/* How long to wait for an acknowledgement after each transmission of an event. */
static const msec_t ack_timeouts[] = {SECONDS(2), SECONDS(4), SECONDS(8)};

static size_t steps_of(const struct llq_transfer *transfer)
{
    return snapshot_count(transfer->from) + snapshot_count(transfer->to);
}

static bool put_record(const struct llq *llq, struct dns_builder *builder,
                       const struct snapshot_record *record, uint32_t ttl)
{
    return dns_put_record(builder, DNS_ANSWER, &llq->question.name, record->type, DNS_IN, ttl,
                          record->rdata, record->len);
}

/* Caps the TTL (RFC 2181 8), so that a device's TTL cannot be mistaken for LLQ_TTL_REMOVED. */
static bool put_addition(const struct llq *llq, struct dns_builder *builder,
                         const struct snapshot_record *record)
{
    return put_record(llq, builder, record, MIN(record->ttl, (uint32_t)INT32_MAX));
}

/*
 * Adds the record for one step, if the step changes anything. Returns false if the record does not
 * fit. A change of TTL alone is not sent, because the client ignores TTLs (RFC 8764 5.3).
 */
static bool put_step(const struct llq *llq, struct dns_builder *builder, size_t step)
{
    const struct llq_transfer *transfer = &llq->transfer;
    if (step < snapshot_count(transfer->from)) {
        const struct snapshot_record *record = &transfer->from->records[step];
        return snapshot_find(transfer->to, record) ||
               put_record(llq, builder, record, LLQ_TTL_REMOVED);
    }
    size_t index = step - snapshot_count(transfer->from);
    const struct snapshot_record *record = &transfer->to->records[index];
    return (index < transfer->resend_from && snapshot_find(transfer->from, record)) ||
           put_addition(llq, builder, record);
}

/*
 * Starts the next transfer if the current one is complete. Returns false if the client is up to
 * date.
 */
static bool has_steps(struct llq *llq)
{
    struct llq_transfer *transfer = &llq->transfer;
    if (transfer->done < steps_of(transfer))
        return true;
    struct snapshot *known = transfer->to;
    struct snapshot *current = topic_snapshot(llq->subscriber.topic);
    snapshot_release(transfer->from);
    *transfer = (struct llq_transfer){known, snapshot_hold(current), .resend_from = SIZE_MAX};
    if (known == current)
        transfer->done = steps_of(transfer);
    return known != current;
}

/*
 * After a repeated Challenge Response, the client may either start over from this ACK or keep what
 * it was sent before. Both cases come out right if later events add every record that the ACK lacks
 * and finish the removals.
 */
bool llq_put_answers(struct llq *llq, struct dns_builder *builder, msec_t now)
{
    struct llq_transfer *transfer = &llq->transfer;
    has_steps(llq);
    size_t count = 0;
    while (count < snapshot_count(transfer->to) &&
           put_addition(llq, builder, &transfer->to->records[count]))
        count++;
    transfer->resend_from = MIN(transfer->resend_from, count);
    transfer->done =
        llq->ack_pending ? count : MIN(transfer->done, snapshot_count(transfer->from) + count);
    llq->ack_pending = false;
    llq->transmissions = 0;
    timer_arm(llq->all->timers, &llq->send_timer, now);
    return count == snapshot_count(transfer->to);
}

/*
 * Writes an event with as many steps after `done` as fit. Returns its length, or 0 if those steps
 * change nothing.
 */
static size_t write_event(struct llq *llq)
{
    struct llqs *llqs = llq->all;
    struct llq_transfer *transfer = &llq->transfer;
    struct llq_message *event = &llqs->event;
    event->question_count = 1;
    event->questions[0] = llq->question;
    event->options[0] = (struct llq_option){.opcode = LLQ_EVENT, .id = llq->id};
    struct dns_builder builder;
    llq_message_start(&builder, event, llqs->buffer,
                      llq_size_for(llqs, &llq->peer, &llq->envelope));

    for (transfer->sent = transfer->done; transfer->sent < steps_of(transfer); transfer->sent++) {
        bool fits = put_step(llq, &builder, transfer->sent);
        if (builder.header.counts[DNS_ANSWER] == 0) {
            counter_add(&llqs->counters.records_too_long, !fits);
            transfer->done++;
        } else if (!fits) {
            break;
        }
    }
    if (builder.header.counts[DNS_ANSWER] == 0)
        return 0;
    if (llq->transmissions == 0)
        llq->event_id = llq_mac_event_id(&llqs->mac, llq->event_id);
    builder.header.id = llq->event_id;
    return llq_message_finish(&builder, event, llqs->context.proxy->udp_size);
}

void llq_send_events(struct llq *llq, msec_t now)
{
    struct llqs *llqs = llq->all;
    if (llq->transmissions == ARRAY_LEN(ack_timeouts)) {
        llq_end(llq, &llqs->counters.unreachable);
        return;
    }
    while (llq_has_room(llq) && has_steps(llq)) {
        size_t len = write_event(llq);
        if (len == 0)
            continue;
        counter_inc(llq->transmissions ? &llqs->counters.events_resent : &llqs->counters.events);
        llqs->io.send(llq->peer.route, llqs->buffer, len);
        if (!llq->peer.connection) {
            timer_arm(llqs->timers, &llq->send_timer, now + ack_timeouts[llq->transmissions++]);
            return;
        }
        llq->transfer.done = llq->transfer.sent;
    }
}

/* On a connection no event waits for an acknowledgement, but a client may still send one. */
void llq_handle_acknowledgement(struct llqs *llqs, const struct llq_peer *peer, msec_t now)
{
    const struct llq_message *response = &llqs->request;
    const struct llq_option *option = &response->options[0];
    struct llq *llq = option->opcode == LLQ_EVENT ? llq_find_by_id(llqs, peer, option->id) : NULL;
    bool awaited = llq && llq->transmissions > 0 && llq->event_id == response->envelope.id;
    counter_inc(awaited || (llq && peer->connection) ? &llqs->counters.acknowledgements
                                                     : &llqs->counters.acknowledgements_ignored);
    if (awaited) {
        llq->transmissions = 0;
        llq->transfer.done = llq->transfer.sent;
        timer_arm(llqs->timers, &llq->send_timer, now);
    }
}
