/*
 * Writes PUSH messages with the changes that a session has not sent yet (RFC 8765 6.3.1). Runs on
 * the stream thread.
 *
 * A client keeps one copy of a record, however many of its subscriptions cover the record. All
 * subscriptions to one name are therefore sent together, and the client holds the union of what
 * they have sent. A parameter named `first` is where the ring of those subscriptions starts.
 *
 * Every removal names one record. The RFC recommends a collective removal when a whole RRset goes,
 * but Apple's client reads that as an addition, and keeps the records until their TTLs run out.
 */
#include "push/subscription.h"

/* A PUSH message that is being written. */
struct push_message {
    struct session *session;
    struct dns_builder builder;
    uint8_t buffer[PUSH_MESSAGE_MAX];
};

static void start_message(struct push_message *push)
{
    dns_builder_init(&push->builder, push->buffer, sizeof(push->buffer));
    push->builder.multicast = true; /* DNS Push compresses RDATA as mDNS does */
    write_space(&push->builder.out, DSO_TLV_HEAD_LEN);
}

static void send_message(struct push_message *push)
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

/*
 * Adds one change. If the message is full, sends it and starts another. Any record fits an empty
 * PUSH message, because it arrived in an mDNS message.
 */
static void put(struct push_message *push, const struct dns_name *owner, uint32_t ttl,
                const struct snapshot_record *record)
{
    for (int try = 0; try < 2; try++) {
        if (dns_put_record(&push->builder, DNS_ANSWER, owner, record->type, DNS_IN, ttl,
                           record->rdata, record->len))
            return;
        send_message(push);
        start_message(push);
    }
}

static struct snapshot *current(const struct subscription *subscription)
{
    return topic_snapshot(subscription->subscriber.topic);
}

static struct subscription *next_same_name(const struct subscription *subscription)
{
    return CONTAINER_OF(subscription->same_name.next, struct subscription, same_name);
}

/* Loops over the session's subscriptions that have the name of `first`, starting with `first`. */
#define FOR_SAME_NAME(each, first)                       \
    for (struct subscription * (each) = (first); (each); \
         (each) = next_same_name(each) == (first) ? NULL : next_same_name(each))

/*
 * Whether `subscription` is the one to send the removal of `record`. A record is removed only when
 * no subscription shows it, and then by the first subscription that had sent it.
 */
static bool must_remove(struct subscription *first, const struct subscription *subscription,
                        const struct snapshot_record *record)
{
    bool is_earlier = true;
    FOR_SAME_NAME(each, first) {
        is_earlier &= each != subscription;
        if (snapshot_find(current(each), record) ||
            (is_earlier && snapshot_find(each->sent, record)))
            return false;
    }
    return true;
}

static bool has_exactly(const struct snapshot *snapshot, const struct snapshot_record *record)
{
    const struct snapshot_record *found = snapshot_find(snapshot, record);
    return found && found->ttl == record->ttl;
}

/*
 * Whether `subscription` is the one to send an addition or a new TTL. A record is normally sent
 * once, but a new subscription gets even the records that the client has from an older one (RFC
 * 8765 6.3).
 */
static bool must_add(struct subscription *first, const struct subscription *subscription,
                     const struct change *change)
{
    bool is_earlier = true;
    FOR_SAME_NAME(each, first) {
        is_earlier &= each != subscription;
        bool had = has_exactly(each->sent, change->record);
        bool has = has_exactly(current(each), change->record);
        if (had && has && change->kind == CHANGE_ADDED && !subscription->is_new)
            return false;
        if (!had && has && is_earlier && (each->is_new || !subscription->is_new))
            return false;
    }
    return true;
}

static void put_removals(struct push_message *push, struct subscription *first,
                         const struct subscription *subscription, const struct dns_name *owner)
{
    struct changes changes = {.from = subscription->sent, .to = current(subscription)};
    struct change change;
    while (changes_next(&changes, &change)) {
        if (change.kind == CHANGE_REMOVED && must_remove(first, subscription, change.record))
            put(push, owner, PUSH_REMOVE_ONE, change.record);
    }
}

static void put_additions(struct push_message *push, struct subscription *first,
                          const struct subscription *subscription)
{
    struct changes changes = {.from = subscription->sent, .to = current(subscription)};
    struct change change;
    struct dns_name owner;
    dns_name_set(&owner, subscription->name, subscription->name_len);
    while (changes_next(&changes, &change)) {
        if (change.kind != CHANGE_REMOVED && must_add(first, subscription, &change))
            put(push, &owner, change.record->ttl, change.record);
    }
}

/*
 * Adds the changes of all subscriptions to one name. Removals go first, so that a client never
 * holds both the old and the new version of a unique record.
 */
static void put_name(struct push_message *push, struct subscription *first)
{
    struct dns_name owner;
    dns_name_set(&owner, first->name, first->name_len);
    FOR_SAME_NAME(each, first)
        put_removals(push, first, each, &owner);
    FOR_SAME_NAME(each, first)
        put_additions(push, first, each);
    FOR_SAME_NAME(each, first) {
        struct snapshot *old = each->sent;
        each->sent = snapshot_hold(current(each));
        snapshot_release(old);
        each->is_new = false;
        cds_list_del_init(&each->in_unsent);
    }
}

/* Whether another subscription covers `record`, although none of the others has sent it. */
static bool is_orphan(struct subscription *leaving, const struct snapshot_record *record)
{
    bool is_covered = false;
    FOR_SAME_NAME(each, leaving) {
        if (each == leaving)
            continue;
        if (snapshot_find(each->sent, record))
            return false;
        is_covered |=
            each->type == record->type || each->type == DNS_ANY || record->type == DNS_CNAME;
    }
    return is_covered;
}

/*
 * Does not check for buffer space. The output is still bounded, because each removal matches an
 * addition that was sent when there was space.
 */
void subscription_withdraw(struct subscription *leaving)
{
    struct push_message push;
    struct dns_name owner;
    push.session = leaving->session;
    start_message(&push);
    dns_name_set(&owner, leaving->name, leaving->name_len);
    for (size_t i = 0; i < snapshot_count(leaving->sent); i++) {
        const struct snapshot_record *record = &leaving->sent->records[i];
        if (is_orphan(leaving, record))
            put(&push, &owner, PUSH_REMOVE_ONE, record);
    }
    send_message(&push);
}

void session_flush(struct session *session, msec_t now)
{
    struct push_message push;
    uint64_t before = counter_get(&session->all->counters.messages_pushed);
    push.session = session;
    start_message(&push);
    while (!cds_list_empty(&session->behind) && session->all->has_room(session))
        put_name(&push, CONTAINER_OF(session->behind.next, struct subscription, in_unsent));
    send_message(&push);
    if (counter_get(&session->all->counters.messages_pushed) != before)
        session_mark_active(session, now);
}
