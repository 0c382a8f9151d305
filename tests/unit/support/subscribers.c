#include "support/subscribers.h"

#include <stdlib.h>

#include "resolve/watch.h"

struct sessions sessions;
struct peer peers[3];
bool watches_never_end;

static struct watches *watches;

static void on_changes(void *topic, msec_t now)
{
    topics_refresh(topic, now);
}

static void *start_watch(void *context UNUSED, struct topic *topic,
                         const struct proxy_question *question, const struct ip_addr *client,
                         size_t load)
{
    struct watch *watch = watch_new(&campus.proxy, question, client, on_changes, topic);
    watch_start(watches, watch, load, sim.now);
    return watch;
}

static void stop_watch(void *context UNUSED, void *watch,
                       struct topics_stopping_watch stopping_watch)
{
    watch_stop(watch, sim.now);
    if (!watches_never_end)
        topics_watch_ended(sessions.topics, stopping_watch);
    free(watch);
}

static struct peer *peer_of(const struct session *session)
{
    return CONTAINER_OF(session, struct peer, session);
}

/*
 * Applies one change from a PUSH message to the view (RFC 8765 6.3.1). A collective removal fails
 * the test, because Apple's client would misread it.
 */
static void apply(struct peer *peer, struct reader *in)
{
    struct dns_record change;
    struct peer_record record = {0};
    struct writer rdata = writer_of(record.rdata, sizeof(record.rdata));
    assert_true(dns_read_record(in, &change));
    assert_int_equal(change.class, DNS_IN);
    assert_true(dns_rdata_expand(change.type, change.rdata, &rdata));
    assert_int_not_equal(change.type, DNS_ANY);
    assert_true(change.ttl <= INT32_MAX || change.ttl == PUSH_REMOVE_ONE);
    for (size_t i = peer->held; i-- > 0;) {
        const struct peer_record *old = &peer->view[i];
        if (old->type == change.type && old->len == rdata.pos &&
            !memcmp(old->rdata, record.rdata, old->len) &&
            dns_name_equal(&old->owner, &change.owner))
            peer->view[i] = peer->view[--peer->held];
    }
    peer->notifications++;
    if (change.ttl > INT32_MAX)
        return;
    record.owner = change.owner;
    record.type = change.type;
    record.ttl = change.ttl;
    record.len = rdata.pos;
    assert_true(peer->held < PEER_RECORDS_MAX);
    peer->view[peer->held++] = record;
}

static void deliver(struct session *session, const uint8_t *message, size_t len)
{
    struct peer *peer = peer_of(session);
    struct reader in = reader_of(message, len);
    struct dns_header header;
    struct dso_tlv tlv;
    assert_true(dso_is_message(message, len) && dns_read_header(&in, &header));
    if (!dso_read_tlv(&in, &tlv) || tlv.type != DSO_PUSH) {
        peer->responses++;
        peer->response = bytes_copy(message, len);
        return;
    }
    assert_bytes(message, DNS_HEADER_LEN, "0000 3000 0000 0000 0000 0000");
    assert_in_range(len, 0, PUSH_MESSAGE_MAX);
    assert_int_equal(reader_left(&in), 0);
    peer->pushes++;
    peer->push = bytes_copy(message, len);
    do
        apply(peer, &tlv.data);
    while (reader_left(&tlv.data) > 0);
}

static bool has_room(const struct session *session)
{
    return !peer_of(session)->is_blocked;
}

/* Flushes 1 ms later, as the stream thread does after it has emptied its queue. */
static void has_changes(struct session *session)
{
    timer_arm_by(&sim.timers, &peer_of(session)->flush, sim.now + 1);
}

static void on_flush(struct timer *timer, msec_t now)
{
    session_flush(&CONTAINER_OF(timer, struct peer, flush)->session, now);
}

static void evict(struct session *session, enum dns_rcode reason)
{
    session_dismiss(session, reason, SECONDS(60), sim.now);
}

static void reconfirm(struct session *session, const struct dns_question *question,
                      const uint8_t *rdata, size_t len)
{
    prefetch_reconfirm(&campus.prefetch, question, rdata, len, &session->client, sim.now);
}

static msec_t last_ack(const struct session *session, msec_t now UNUSED)
{
    return peer_of(session)->acked_at;
}

static void probe(struct session *session)
{
    if (peer_of(session)->answers_probes)
        peer_of(session)->acked_at = sim.now;
}

static void connect_peer(struct peer *peer, const char *address, bool encrypted)
{
    memset(peer, 0, offsetof(struct peer, view));
    session_init(&peer->session, &sessions, ip(address), encrypted);
    timer_init(&peer->flush, on_flush);
}

static void disconnect(struct peer *peer)
{
    session_end(&peer->session);
    timer_cancel(&sim.timers, &peer->flush);
}

void peer_reconnect(struct peer *peer, const char *address, bool encrypted)
{
    disconnect(peer);
    connect_peer(peer, address, encrypted);
}

void push_start(size_t subscriptions_max)
{
    static const struct topics_io io = {start_watch, stop_watch, NULL};
    campus_set_up(NULL);
    watches_never_end = false;
    watches = watches_new(&campus.prefetch, NULL, NULL);
    sessions = (struct sessions){
        .topics = topics_new(&campus.context, &sim.timers, &io, subscriptions_max),
        .allow = &campus.proxy.allow,
        .push = true,
        .inactivity = SECONDS(15),
        .keepalive = SECONDS(3600),
        .send = deliver,
        .has_room = has_room,
        .has_changes = has_changes,
        .evict = evict,
        .reconfirm = reconfirm,
        .last_ack = last_ack,
        .probe = probe,
    };
    connect_peer(&peers[0], CLIENT, true);
    connect_peer(&peers[1], OTHER_CLIENT, true);
    connect_peer(&peers[2], NEIGHBOUR, true);
}

int push_set_up(void **state UNUSED)
{
    push_start(10000);
    return 0;
}

int push_tear_down(void **state)
{
    FOR_EACH(peer, peers)
        disconnect(peer);
    assert_int_equal(topics_count(subscriptions) + topics_count(topics) + topics_count(watches), 0);
    assert_counter(sessions.counters.sessions, 0);
    topics_free(sessions.topics);
    watches_free(watches);
    return campus_tear_down(state);
}

void peer_send_bytes(struct peer *peer, struct bytes message)
{
    peer->aborted = !session_receive(&peer->session, message.data, message.len, sim.now);
    advance(1);
}

void peer_send(struct peer *peer, uint16_t id, const char *tlvs)
{
    peer_send_bytes(peer, bytes("%04x 3000 0000 0000 0000 0000 %s", id, tlvs));
}

unsigned peer_subscribe(struct peer *peer, uint16_t id, const char *owner, uint16_t type)
{
    size_t before = peer->responses;
    peer_send(peer, id, text("0040 [<%s> %04x 0001]", owner, type));
    assert_int_equal(peer->responses, before + 1);
    assert_int_equal(load_u16(peer->response.data), id);
    unsigned rcode = peer->response.data[3] & DNS_RCODE_MASK;
    if (rcode == DNS_NOERROR && id < PEER_IDS)
        peer->wanted[id] = (struct dns_question){*name(owner), type, DNS_IN};
    return rcode;
}

static bool is_wanted(const struct peer *peer, const struct peer_record *record)
{
    FOR_EACH(question, peer->wanted) {
        if (question->type != 0 && dns_name_equal(&question->name, &record->owner) &&
            (question->type == record->type || question->type == DNS_ANY ||
             record->type == DNS_CNAME))
            return true;
    }
    return false;
}

void peer_unsubscribe(struct peer *peer, uint16_t id)
{
    assert_in_range(id, 1, PEER_IDS - 1);
    peer->wanted[id].type = 0;
    peer_send(peer, 0, text("0042 [%04x]", id));
    assert_false(peer->aborted);
    for (size_t i = peer->held; i-- > 0;) {
        if (!is_wanted(peer, &peer->view[i]))
            peer->view[i] = peer->view[--peer->held];
    }
}

size_t peer_holds(const struct peer *peer, const char *owner, uint16_t type)
{
    const struct dns_name *wanted = name(owner);
    size_t count = 0;
    for (size_t i = 0; i < peer->held; i++)
        count += dns_name_equal(&peer->view[i].owner, wanted) &&
                 (type == DNS_ANY || peer->view[i].type == type);
    return count;
}

void assert_view_is_answer(struct peer *peer, const char *owner, uint16_t type)
{
    char client[IP_TEXT_SIZE];
    struct bytes reply =
        reply_to(tcp_request(ip_format(&peer->session.client, client), owner, type), PROXY_NODATA);
    struct reader in = section_of(reply, DNS_ANSWER);
    size_t count = header_of(reply).counts[DNS_ANSWER];
    assert_int_equal(peer_holds(peer, owner, type), count);
    for (; count > 0; count--) {
        struct dns_record record;
        struct bytes rdata = read_record(&in, &record);
        bool is_held = false;
        for (const struct peer_record *held = peer->view; held < peer->view + peer->held; held++)
            is_held |= dns_name_equal(&held->owner, &record.owner) && held->type == record.type &&
                       held->len == rdata.len && !memcmp(held->rdata, rdata.data, rdata.len);
        assert_true(is_held);
    }
}
