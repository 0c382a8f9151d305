/* Keeps the client's view equal to the topic's snapshot (RFC 8764 6). */
#include "push/llq_internal.h"

/* How long each transmission of an event is given. */
static const msec_t patience[] = {SECONDS(2), SECONDS(4), SECONDS(8)};

static size_t steps_of(const struct llq_transfer *transfer)
{
    return snapshot_count(transfer->from) + snapshot_count(transfer->to);
}

static bool put_record(const struct llq *llq, struct dns_builder *builder,
                       const struct shown *record, uint32_t ttl)
{
    return dns_put_record(builder, DNS_ANSWER, &llq->question.name, record->type, DNS_IN, ttl,
                          record->rdata, record->len);
}

/* A device's TTL must not read as a removal (RFC 2181 8). */
static bool put_addition(const struct llq *llq, struct dns_builder *builder,
                         const struct shown *record)
{
    return put_record(llq, builder, record, MIN(record->ttl, (uint32_t)INT32_MAX));
}

/* False if it does not fit. A new TTL alone is no event, since the client ignores it (5.3). */
static bool put_step(const struct llq *llq, struct dns_builder *builder, size_t step)
{
    const struct llq_transfer *transfer = &llq->transfer;
    if (step < snapshot_count(transfer->from)) {
        const struct shown *record = &transfer->from->records[step];
        return snapshot_find(transfer->to, record) ||
               put_record(llq, builder, record, LLQ_TTL_REMOVED);
    }
    size_t index = step - snapshot_count(transfer->from);
    const struct shown *record = &transfer->to->records[index];
    return (index < transfer->unsure_from && snapshot_find(transfer->from, record)) ||
           put_addition(llq, builder, record);
}

/* Begins the next transfer if this one is over. False if the client is up to date. */
static bool has_steps(struct llq *llq)
{
    struct llq_transfer *transfer = &llq->transfer;
    if (transfer->done < steps_of(transfer))
        return true;
    struct snapshot *known = transfer->to;
    struct snapshot *current = topic_snapshot(llq->subscriber.topic);
    snapshot_release(transfer->from);
    *transfer = (struct llq_transfer){known, snapshot_hold(current), .unsure_from = SIZE_MAX};
    if (known == current)
        transfer->done = steps_of(transfer);
    return known != current;
}

/*
 * After a repeated Challenge Response, the client may go by this ACK or by all that it was sent
 * before. Adding whatever the ACK lacks, and finishing the removals, is right for both.
 */
bool llq_put_answers(struct llq *llq, struct dns_builder *builder, msec_t now)
{
    struct llq_transfer *transfer = &llq->transfer;
    has_steps(llq);
    size_t count = 0;
    while (count < snapshot_count(transfer->to) &&
           put_addition(llq, builder, &transfer->to->records[count]))
        count++;
    transfer->unsure_from = MIN(transfer->unsure_from, count);
    transfer->done =
        llq->held ? count : MIN(transfer->done, snapshot_count(transfer->from) + count);
    llq->held = false;
    llq->transmissions = 0;
    timer_arm(llq->all->timers, &llq->turn, now);
    return count == snapshot_count(transfer->to);
}

/* Writes as many steps after `done` as fit. Returns the length, or 0 if they say nothing. */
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
    if (llq->transmissions == ARRAY_LEN(patience)) {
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
            timer_arm(llqs->timers, &llq->turn, now + patience[llq->transmissions++]);
            return;
        }
        llq->transfer.done = llq->transfer.sent;
    }
}

/* On a connection nothing waits for one, but a client may well send it. */
void llq_take_acknowledgement(struct llqs *llqs, const struct llq_peer *peer, msec_t now)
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
        timer_arm(llqs->timers, &llq->turn, now);
    }
}
