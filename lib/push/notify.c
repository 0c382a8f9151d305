/*
 * PUSH messages: what has changed since each subscription was last sent (RFC 8765 6.3.1).
 *
 * A client has one copy of a record, whichever subscription brought it. So a name's subscriptions
 * are always sent together, and the client holds the union of what they have been sent.
 */
#include "push/subscription.h"

struct push {
    struct session *session;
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

static struct subscription *next_namesake(const struct subscription *subscription)
{
    return CONTAINER_OF(subscription->namesakes.next, struct subscription, namesakes);
}

/* Every subscription with the name of `first`, from that one on. */
#define FOR_NAMESAKES(each, first)                       \
    for (struct subscription * (each) = (first); (each); \
         (each) = next_namesake(each) == (first) ? NULL : next_namesake(each))

/* `type` may be ANY. */
static size_t count_of(const struct snapshot *snapshot, uint16_t type)
{
    size_t count = 0;
    for (size_t i = 0; i < snapshot_count(snapshot); i++)
        count += type == DNS_ANY || snapshot->records[i].type == type;
    return count;
}

static bool shows_any(struct subscription *first, uint16_t type)
{
    FOR_NAMESAKES(each, first) {
        if (count_of(current(each), type) > 0)
            return true;
    }
    return false;
}

/* Only a subscription to ANY can know that a name has lost all of its several sets. */
static bool has_lost_all(struct subscription *first)
{
    FOR_NAMESAKES(each, first) {
        const struct snapshot *sent = each->sent;
        if (each->type == DNS_ANY && sent && count_of(sent, sent->records[0].type) < sent->count)
            return !shows_any(first, DNS_ANY);
    }
    return false;
}

/* It is for the first that had the record to remove it, and only once none shows it. */
static bool must_remove(struct subscription *first, const struct subscription *subscription,
                        const struct shown *record)
{
    bool is_earlier = true;
    FOR_NAMESAKES(each, first) {
        is_earlier &= each != subscription;
        if (snapshot_find(current(each), record) ||
            (is_earlier && snapshot_find(each->sent, record)))
            return false;
    }
    return true;
}

static bool has_exactly(const struct snapshot *snapshot, const struct shown *record)
{
    const struct shown *found = snapshot_find(snapshot, record);
    return found && found->ttl == record->ttl;
}

/* A new subscription is sent even what the client has from another (RFC 8765 6.3). */
static bool must_add(struct subscription *first, const struct subscription *subscription,
                     const struct change *change)
{
    bool is_earlier = true;
    FOR_NAMESAKES(each, first) {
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

static void put_removals(struct push *push, struct subscription *first,
                         const struct subscription *subscription, const struct dns_name *owner)
{
    struct changes changes = {.from = subscription->sent, .to = current(subscription)};
    struct change change;
    uint16_t type = 0;
    bool collective = false;
    while (changes_next(&changes, &change)) {
        if (change.kind != CHANGE_REMOVED || !must_remove(first, subscription, change.record))
            continue;
        if (change.record->type != type) {
            type = change.record->type;
            collective = count_of(subscription->sent, type) > 1 && !shows_any(first, type);
            if (collective)
                put(push, owner, type, PUSH_REMOVE_ALL, NULL);
        }
        if (!collective)
            put(push, owner, type, PUSH_REMOVE_ONE, change.record);
    }
}

static void put_additions(struct push *push, struct subscription *first,
                          const struct subscription *subscription)
{
    struct changes changes = {.from = subscription->sent, .to = current(subscription)};
    struct change change;
    struct dns_name owner;
    dns_name_set(&owner, subscription->name, subscription->name_len);
    while (changes_next(&changes, &change)) {
        if (change.kind != CHANGE_REMOVED && must_add(first, subscription, &change))
            put(push, &owner, change.record->type, change.record->ttl, change.record);
    }
}

/* Removals go first, so that a client never holds an old unique record beside its successor. */
static void put_name(struct push *push, struct subscription *first)
{
    struct dns_name owner;
    dns_name_set(&owner, first->name, first->name_len);
    if (has_lost_all(first)) {
        put(push, &owner, DNS_ANY, PUSH_REMOVE_ALL, NULL);
    } else {
        FOR_NAMESAKES(each, first)
            put_removals(push, first, each, &owner);
    }
    FOR_NAMESAKES(each, first)
        put_additions(push, first, each);
    FOR_NAMESAKES(each, first) {
        struct snapshot *old = each->sent;
        each->sent = snapshot_hold(current(each));
        snapshot_release(old);
        each->is_new = false;
        cds_list_del_init(&each->in_behind);
    }
}

/* Whether the client will keep the record for another subscription, which knows nothing of it. */
static bool is_orphan(struct subscription *leaving, const struct shown *record)
{
    bool is_covered = false;
    FOR_NAMESAKES(each, leaving) {
        if (each == leaving)
            continue;
        if (snapshot_find(each->sent, record))
            return false;
        is_covered |=
            each->type == record->type || each->type == DNS_ANY || record->type == DNS_CNAME;
    }
    return is_covered;
}

/* It needs no room: each of these removals answers for an addition that had some. */
void subscription_withdraw(struct subscription *leaving)
{
    struct push push;
    struct dns_name owner;
    push.session = leaving->session;
    start_message(&push);
    dns_name_set(&owner, leaving->name, leaving->name_len);
    for (size_t i = 0; i < snapshot_count(leaving->sent); i++) {
        const struct shown *record = &leaving->sent->records[i];
        if (is_orphan(leaving, record))
            put(&push, &owner, record->type, PUSH_REMOVE_ONE, record);
    }
    send_message(&push);
}

void session_flush(struct session *session, msec_t now)
{
    struct push push;
    uint64_t before = counter_get(&session->all->counters.messages_pushed);
    push.session = session;
    start_message(&push);
    while (!cds_list_empty(&session->behind) && session->all->has_room(session))
        put_name(&push, CONTAINER_OF(session->behind.next, struct subscription, in_behind));
    send_message(&push);
    if (counter_get(&session->all->counters.messages_pushed) != before)
        session_note_activity(session, now);
}
