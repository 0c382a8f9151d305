/* Finds, creates and ends LLQs, and dispatches their messages and timers. */
#include <stdlib.h>

#include "base/hash.h"
#include "push/llq_internal.h"

static uint64_t question_hash(const struct ip_endpoint *client, const struct dns_question *question)
{
    struct dns_name name;
    dns_name_fold(&name, &question->name);
    uint64_t hash =
        hash_with(hash_bytes(name.wire, name.len), hash_bytes(&client->addr, sizeof(client->addr)));
    return hash_with(hash, (uint64_t)client->port << 16 | question->type);
}

static bool belongs_to(const struct llq *llq, const struct llq_peer *peer)
{
    return llq->peer.connection == peer->connection &&
           llq->peer.endpoint.port == peer->endpoint.port &&
           ip_equal(&llq->peer.endpoint.addr, &peer->endpoint.addr);
}

struct llq *llq_find(struct llqs *llqs, const struct llq_peer *peer,
                     const struct dns_question *question)
{
    uint64_t hash = question_hash(&peer->endpoint, question);
    TABLE_FOR_EACH_MATCH(struct llq, llq, by_question, &llqs->by_question, hash) {
        if (belongs_to(llq, peer) && llq_same_question(&llq->question, question))
            return llq;
    }
    return NULL;
}

struct llq *llq_find_by_id(struct llqs *llqs, const struct llq_peer *peer, uint64_t id)
{
    uint64_t hash = hash_bytes(&id, sizeof(id));
    TABLE_FOR_EACH_MATCH(struct llq, llq, by_id, &llqs->by_id, hash) {
        if (llq->id == id && belongs_to(llq, peer))
            return llq;
    }
    return NULL;
}

size_t llq_size_for(const struct llqs *llqs, const struct llq_peer *peer,
                    const struct llq_envelope *envelope)
{
    size_t server_size = llqs->context.proxy->udp_size;
    if (peer->connection)
        return DNS_MESSAGE_MAX;
    /* RFC 8764 3.2: a UDP size of 0 means that the client gives no limit. */
    return envelope->udp_size == 0 ? server_size
                                   : MIN(MAX(envelope->udp_size, (size_t)DNS_UDP_MIN), server_size);
}

bool llq_has_room(struct llq *llq)
{
    struct llq_connection *connection = llq->peer.connection;
    if (!connection || llq->all->io.has_room(connection))
        return true;
    connection->behind = true;
    return false;
}

void llqs_resume(struct llq_connection *connection, msec_t now)
{
    struct llq *llq = NULL;
    connection->behind = false;
    cds_hlist_for_each_entry_2(llq, &connection->llqs, in_connection)
        timer_arm(llq->all->timers, &llq->send_timer, now);
}

/* Sends from the timer rather than at once, so that simultaneous changes share one event. */
static void on_changed(struct subscriber *subscriber, msec_t now)
{
    struct llq *llq = CONTAINER_OF(subscriber, struct llq, subscriber);
    if (llq->transmissions == 0)
        timer_arm_by(llq->all->timers, &llq->send_timer, now);
}

static void on_send_timer(struct timer *timer, msec_t now)
{
    struct llq *llq = CONTAINER_OF(timer, struct llq, send_timer);
    if (now >= llq->expiry.deadline) /* RFC 8764 5.2.2: no events after the lease ends */
        return;
    if (llq->ack_pending)
        llq_send_pending_ack(llq, now);
    else
        llq_send_events(llq, now);
}

/* Ends an LLQ with no message to the client, which finds out at its next refresh. */
static void drop(struct llq *llq, counter_t *reason)
{
    struct llqs *llqs = llq->all;
    struct llq_connection *connection = llq->peer.connection;
    llq_end(llq, reason);
    if (connection)
        llqs->io.expired(connection);
}

static void on_evicted(struct subscriber *subscriber, enum dns_rcode reason)
{
    (void)reason;
    struct llq *llq = CONTAINER_OF(subscriber, struct llq, subscriber);
    drop(llq, &llq->all->counters.evicted);
}

static void on_expiry(struct timer *timer, msec_t now)
{
    (void)now;
    struct llq *llq = CONTAINER_OF(timer, struct llq, expiry);
    drop(llq, &llq->all->counters.expired);
}

/* Undoes llq_start(), but leaves the LLQ subscribed, in `by_question` and on its connection. */
static void reset(struct llq *llq)
{
    table_remove(&llq->all->by_id, &llq->by_id);
    cds_list_del(&llq->same_ack);
    timer_cancel(llq->all->timers, &llq->send_timer);
    timer_cancel(llq->all->timers, &llq->expiry);
    snapshot_release(llq->transfer.from);
    snapshot_release(llq->transfer.to);
}

static struct llq *subscribe(struct llqs *llqs, const struct llq_peer *peer,
                             const struct dns_question *question, msec_t now)
{
    struct llq *llq = malloc(sizeof(*llq) + llqs->io.route_size);
    if (!llq)
        return NULL;
    *llq =
        (struct llq){.all = llqs,
                     .subscriber = {.changed = on_changed, .evict = on_evicted, .protocol = "llq"},
                     .peer = *peer};
    if (topics_subscribe(llqs->topics, &llq->subscriber, question, &peer->endpoint.addr, now) !=
        DNS_NOERROR) {
        free(llq);
        return NULL;
    }
    llq->peer.route = llq->route;
    timer_init(&llq->send_timer, on_send_timer);
    timer_init(&llq->expiry, on_expiry);
    table_add(&llqs->by_question, &llq->by_question, question_hash(&peer->endpoint, question));
    if (peer->connection)
        cds_hlist_add_head(&llq->in_connection, &peer->connection->llqs);
    counter_inc(&llqs->counters.active);
    return llq;
}

struct llq *llq_start(struct llqs *llqs, const struct llq_peer *peer,
                      const struct dns_question *question, const struct llq_option *option,
                      msec_t now)
{
    struct llq *llq = llq_find(llqs, peer, question);
    if (llq) {
        counter_inc(&llqs->counters.replaced);
        reset(llq);
    } else {
        llq = subscribe(llqs, peer, question, now);
    }
    if (!llq)
        return NULL;
    memcpy(llq->route, peer->route, llqs->io.route_size);
    llq->question = *question;
    llq->id = option->id;
    llq->lease = option->lease;
    llq->ack_pending = true;
    llq->ack_deadline = now + llqs->context.proxy->timing.silence;
    llq->transfer = (struct llq_transfer){0};
    llq->transmissions = 0;
    CDS_INIT_LIST_HEAD(&llq->same_ack);
    table_add(&llqs->by_id, &llq->by_id, hash_bytes(&llq->id, sizeof(llq->id)));
    timer_arm(llqs->timers, &llq->send_timer, llq->ack_deadline);
    counter_inc(&llqs->counters.established);
    return llq;
}

void llq_end(struct llq *llq, counter_t *reason)
{
    counter_inc(reason);
    counter_sub(&llq->all->counters.active, 1);
    reset(llq);
    table_remove(&llq->all->by_question, &llq->by_question);
    if (llq->peer.connection)
        cds_hlist_del(&llq->in_connection);
    topics_unsubscribe(&llq->subscriber);
    free(llq);
}

void llqs_disconnect(struct llq_connection *connection)
{
    struct llq *llq = NULL;
    struct llq *next = NULL;
    cds_hlist_for_each_entry_safe_2(llq, next, &connection->llqs, in_connection)
        llq_end(llq, &llq->all->counters.disconnected);
}

bool llqs_receive(struct llqs *llqs, const struct llq_peer *peer, const uint8_t *message,
                  size_t len, msec_t now)
{
    if (!llq_message_parse(message, len, &llqs->request) ||
        !prefix_set_contains(&llqs->context.proxy->allow, &peer->endpoint.addr))
        return false;
    if (!(llqs->request.envelope.flags & DNS_QR))
        return llq_handle_request(llqs, peer, len, now);
    llq_handle_acknowledgement(llqs, peer, now);
    return true;
}

struct llqs *llqs_new(const struct proxy_context *context, struct topics *topics,
                      struct timers *timers, const struct llq_io *io, uint32_t lease_max,
                      const uint8_t secret[LLQ_SECRET_LEN])
{
    struct llqs *llqs = calloc(1, sizeof(*llqs));
    if (!llqs || !llq_mac_init(&llqs->mac, secret)) {
        llqs_free(llqs);
        return NULL;
    }
    llqs->context = *context;
    llqs->context.counters = &llqs->discarded_counters;
    llqs->topics = topics;
    llqs->timers = timers;
    llqs->io = *io;
    llqs->lease_max = lease_max;
    return llqs;
}

void llqs_reconfigure(struct llqs *llqs, const struct proxy *proxy, uint32_t lease_max)
{
    llqs->context.proxy = proxy;
    llqs->lease_max = lease_max;
}

void llqs_end_all(struct llqs *llqs)
{
    TABLE_FOR_EACH(struct llq, llq, by_id, &llqs->by_id)
        llq_end(llq, &llqs->counters.disconnected);
}

void llqs_free(struct llqs *llqs)
{
    if (!llqs)
        return;
    llq_mac_free(&llqs->mac);
    table_free(&llqs->by_id);
    table_free(&llqs->by_question);
    free(llqs);
}

const struct llq_counters *llqs_counters(const struct llqs *llqs)
{
    return &llqs->counters;
}
