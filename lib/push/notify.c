/* PUSH messages: what has changed since each subscription was last sent (RFC 8765 6.3.1). */
#include "push/subscription.h"

#define BATCH_MAX 64 /* subscriptions that are checked against each other for the same change */

struct push {
    struct session *session;
    struct subscription *batch[BATCH_MAX];
    size_t count; /* of those that have been written */
    struct dns_builder builder;
    uint8_t buffer[PUSH_MESSAGE_MAX];
};

static void start_message(struct push *push)
{
    dns_builder_init(&push->builder, push->buffer, sizeof(push->buffer));
    push->builder.multicast = true; /* names in RDATA are compressed by the same rule */
    write_space(&push->builder.out, DSO_TLV_HEAD_LEN);
}

static void send_message(struct push *push)
{
    struct sessions *all = push->session->all;
    size_t changes = push->builder.header.counts[DNS_ANSWER];
    size_t len = push->builder.out.pos;
    if (changes == 0)
        return;
    struct writer head = writer_of(push->buffer, sizeof(push->buffer));
    dso_write_header(&head, 0, 0);
    dso_write_tlv(&head, DSO_PUSH, len - DNS_HEADER_LEN - DSO_TLV_HEAD_LEN);
    counter_inc(&all->counters.messages_pushed);
    counter_add(&all->counters.changes_pushed, changes);
    all->send(push->session, push->buffer, len);
}

/* Any record fits an empty message, since it came in an mDNS one. */
static void put(struct push *push, const struct dns_name *owner, uint16_t type, uint32_t ttl,
                const struct shown *record)
{
    for (int try = 0; try < 2; try++) {
        if (record ? dns_put_record(&push->builder, DNS_ANSWER, owner, type, DNS_IN, ttl,
                                    record->rdata, record->len)
                   : dns_put_empty_record(&push->builder, DNS_ANSWER, owner, type, DNS_IN, ttl))
            return;
        send_message(push);
        start_message(push);
    }
}

static struct snapshot *current(const struct subscription *subscription)
{
    return topic_snapshot(subscription->subscriber.topic);
}

/* Whether an earlier subscription of the batch has had the very same change. */
static bool is_told(const struct push *push, const struct subscription *subscription,
                    const struct change *change)
{
    for (size_t i = 0; i < push->count; i++) {
        const struct subscription *other = push->batch[i];
        if (!subscription_has_name(other, subscription->name, subscription->name_len))
            continue;
        const struct shown *before = snapshot_find(other->sent, change->record);
        const struct shown *after = snapshot_find(current(other), change->record);
        if (change->kind == CHANGE_REMOVED ? before && !after
                                           : after && (!before || before->ttl != after->ttl))
            return true;
    }
    return false;
}

/* `type` may be ANY. */
static size_t count_of(const struct snapshot *snapshot, uint16_t type)
{
    size_t count = 0;
    for (size_t i = 0; i < snapshot_count(snapshot); i++)
        count += type == DNS_ANY || snapshot->records[i].type == type;
    return count;
}

/* The widest collective removal that says no more than is true and more than one record; or 0. */
static uint16_t collective_for(const struct subscription *subscription, uint16_t type)
{
    size_t removed = count_of(subscription->sent, type);
    if (subscription->type == DNS_ANY && !current(subscription) &&
        removed < snapshot_count(subscription->sent))
        return DNS_ANY;
    return removed > 1 && count_of(current(subscription), type) == 0 ? type : 0;
}

/* Removals go first, so that a client never holds an old unique record beside its successor. */
static void put_removals(struct push *push, const struct subscription *subscription,
                         const struct dns_name *owner)
{
    struct changes changes = {.from = subscription->sent, .to = current(subscription)};
    struct change change;
    uint16_t type = 0;
    uint16_t collective = 0;
    while (collective != DNS_ANY && changes_next(&changes, &change)) {
        if (change.kind != CHANGE_REMOVED || is_told(push, subscription, &change))
            continue;
        if (change.record->type != type) {
            type = change.record->type;
            collective = collective_for(subscription, type);
            if (collective)
                put(push, owner, collective, PUSH_REMOVE_ALL, NULL);
        }
        if (!collective)
            put(push, owner, type, PUSH_REMOVE_ONE, change.record);
    }
}

static void put_changes(struct push *push, const struct subscription *subscription)
{
    struct dns_name owner;
    struct change change;
    dns_name_set(&owner, subscription->name, subscription->name_len);
    put_removals(push, subscription, &owner);
    for (struct changes changes = {.from = subscription->sent, .to = current(subscription)};
         changes_next(&changes, &change);) {
        if (change.kind != CHANGE_REMOVED && !is_told(push, subscription, &change))
            put(push, &owner, change.record->type, change.record->ttl, change.record);
    }
}

static void end_batch(struct push *push)
{
    for (size_t i = 0; i < push->count; i++) {
        struct snapshot *old = push->batch[i]->sent;
        push->batch[i]->sent = snapshot_hold(current(push->batch[i]));
        snapshot_release(old);
    }
    push->count = 0;
}

void session_flush(struct session *session, msec_t now)
{
    struct push push;
    uint64_t before = counter_get(&session->all->counters.messages_pushed);
    push.session = session;
    push.count = 0;
    start_message(&push);
    while (!cds_list_empty(&session->behind) && session->all->has_room(session)) {
        struct subscription *subscription =
            CONTAINER_OF(session->behind.next, struct subscription, in_behind);
        cds_list_del_init(&subscription->in_behind);
        put_changes(&push, subscription);
        push.batch[push.count++] = subscription;
        if (push.count == BATCH_MAX)
            end_batch(&push);
    }
    end_batch(&push);
    send_message(&push);
    if (counter_get(&session->all->counters.messages_pushed) != before)
        session_note_activity(session, now);
}
