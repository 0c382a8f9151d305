/* Handles the requests and timers of a DSO session. notify.c writes the PUSH messages. */
#include "push/subscription.h"

#include <stdlib.h>

/* The shortest time that a client gets to close its connection (RFC 8490 6.4.1, 6.6.1, 7.1.1). */
#define GRACE_MIN SECONDS(5)

/*
 * Apple's client subscribes without sending a Keepalive, so the default timeouts of 15 s would
 * apply to it. The server sends its own timeouts before those run out, but not at once, because the
 * client is then waiting for its answers.
 */
#define SEND_TIMEOUTS_AFTER SECONDS(10)

/*
 * A quiet session's first TCP keepalive probe falls in the last quarter of the keepalive interval,
 * so that firewalls see traffic as often as the interval promises. An unanswered probe is repeated
 * eight times in an interval: with 60 minutes, first after 45 to 60 minutes, and then every 7.5.
 *
 * One change can reach all subscribers at once, and their probes would then overflow the queue of
 * the TAP device. So each session has its own phase in that quarter. The step between phases is
 * 65,536 divided by the golden ratio, which spreads any number of sessions evenly.
 */
#define PROBES_PER_INTERVAL 8
#define PHASE_STEP          40503

#define RESPONSE_MAX DNS_PADDING_BLOCK

struct dso_request {
    uint16_t id; /* 0 for a unidirectional message */
    bool padded;
    struct dso_tlv primary;
};

static bool may_subscribe(const struct session *session)
{
    return (session->encrypted || session->all->cleartext) &&
           prefix_set_contains(session->all->allow, &session->client);
}

/*
 * Returns the Retry Delay for a failed SUBSCRIBE (RFC 8765 6.2.2). The client applies the delay to
 * all its requests to this server, or after NOTAUTH to those in the zone. The delay is therefore 0
 * if only the class or the type was refused.
 */
static uint32_t retry_delay_for(const struct session *session, enum dns_rcode rcode)
{
    if (rcode == DNS_DSOTYPENI)
        return SECONDS(3600);
    if (rcode == DNS_REFUSED && may_subscribe(session))
        return 0;
    return rcode == DNS_SERVFAIL ? SECONDS(60) : SECONDS(300);
}

static void write_timeouts(struct session *session, struct writer *out)
{
    dso_write_tlv(out, DSO_KEEPALIVE, 2 * sizeof(uint32_t));
    write_u32(out, (uint32_t)session->inactivity);
    write_u32(out, (uint32_t)session->keepalive);
    session->timeouts_sent = true;
}

static void respond(struct session *session, const struct dso_request *request,
                    enum dns_rcode rcode, msec_t now)
{
    uint8_t buffer[RESPONSE_MAX] = {0};
    struct writer out = writer_of(buffer, sizeof(buffer));
    dso_write_header(&out, request->id, (uint16_t)(DNS_QR | rcode));
    if (rcode == DNS_NOERROR && request->primary.type == DSO_KEEPALIVE)
        write_timeouts(session, &out);
    if (rcode != DNS_NOERROR && request->primary.type == DSO_SUBSCRIBE) {
        dso_write_tlv(&out, DSO_RETRY_DELAY, sizeof(uint32_t));
        write_u32(&out, retry_delay_for(session, rcode));
    }
    if (request->padded) { /* RFC 8490 7.3 */
        dso_write_tlv(&out, DSO_PADDING, sizeof(buffer) - out.pos - DSO_TLV_HEAD_LEN);
        out.pos = sizeof(buffer);
    }
    if (rcode != DNS_NOERROR) {
        counter_inc(&session->all->counters.requests_failed);
    } else if (session->state == SESSION_NONE) {
        session->state = SESSION_OPEN;
        session->opened_at = session->active_at = now;
        counter_inc(&session->all->counters.sessions);
    }
    session->all->send(session, buffer, out.pos);
}

static void set_inactivity(struct session *session, msec_t inactivity, msec_t now)
{
    if (inactivity < session->inactivity)
        session->grace_until = now + MAX(GRACE_MIN, inactivity / 4);
    session->inactivity = inactivity;
}

static enum dns_rcode handle_keepalive(struct session *session, struct reader data, msec_t now)
{
    msec_t inactivity = read_u32(&data);
    msec_t keepalive = read_u32(&data);
    if (data.failed || reader_left(&data) > 0)
        return DNS_FORMERR;
    set_inactivity(session, MIN(inactivity, session->all->inactivity), now);
    session->keepalive = MAX(MIN(keepalive, session->all->keepalive), DSO_KEEPALIVE_MIN);
    return DNS_NOERROR;
}

static struct subscription *find_by_id(const struct session *session, uint16_t id)
{
    struct subscription *subscription = NULL;
    cds_list_for_each_entry(subscription, &session->subscriptions, in_session) {
        if (subscription->id == id)
            return subscription;
    }
    return NULL;
}

static struct subscription *find_by_question(const struct session *session,
                                             const struct dns_question *question)
{
    struct subscription *subscription = NULL;
    cds_list_for_each_entry(subscription, &session->subscriptions, in_session) {
        if (subscription->type == question->type && subscription->class == question->class &&
            subscription_has_name(subscription, question->name.wire, question->name.len))
            return subscription;
    }
    return NULL;
}

static void on_changed(struct subscriber *subscriber, msec_t now)
{
    (void)now;
    struct subscription *subscription = CONTAINER_OF(subscriber, struct subscription, subscriber);
    struct session *session = subscription->session;
    if (!cds_list_empty(&subscription->in_unsent))
        return;
    cds_list_add_tail(&subscription->in_unsent, &session->behind);
    session->all->has_changes(session);
}

static void on_evicted(struct subscriber *subscriber, enum dns_rcode reason)
{
    struct session *session = CONTAINER_OF(subscriber, struct subscription, subscriber)->session;
    session->all->evict(session, reason);
}

/* Links a new subscription into the ring of the session's subscriptions to the same name. */
static void join_same_name(struct subscription *subscription)
{
    struct subscription *other = NULL;
    CDS_INIT_LIST_HEAD(&subscription->same_name);
    cds_list_for_each_entry(other, &subscription->session->subscriptions, in_session) {
        if (subscription_has_name(other, subscription->name, subscription->name_len)) {
            cds_list_add_tail(&subscription->same_name, &other->same_name);
            return;
        }
    }
}

static enum dns_rcode subscribe(struct session *session, uint16_t id,
                                const struct dns_question *question, msec_t now)
{
    struct sessions *all = session->all;
    if (!may_subscribe(session))
        return DNS_REFUSED;
    struct subscription *subscription = session->subscription_count < SESSION_SUBSCRIPTIONS_MAX
                                            ? malloc(sizeof(*subscription) + question->name.len)
                                            : NULL;
    if (!subscription)
        return DNS_SERVFAIL;
    *subscription = (struct subscription){
        .subscriber = {.changed = on_changed, .evict = on_evicted, .protocol = "push"},
        .session = session,
        .is_new = true,
        .id = id,
        .type = question->type,
        .class = question->class,
        .name_len = question->name.len,
    };
    memcpy(subscription->name, question->name.wire, question->name.len);
    struct subscriber *subscriber = &subscription->subscriber;
    enum dns_rcode rcode =
        topics_subscribe(all->topics, subscriber, question, &session->client, now);
    if (rcode != DNS_NOERROR) {
        free(subscription);
        return rcode;
    }
    join_same_name(subscription);
    cds_list_add_tail(&subscription->in_session, &session->subscriptions);
    CDS_INIT_LIST_HEAD(&subscription->in_unsent);
    session->subscription_count++;
    on_changed(subscriber, now);
    return DNS_NOERROR;
}

static void unsubscribe(struct subscription *subscription)
{
    topics_unsubscribe(&subscription->subscriber);
    snapshot_release(subscription->sent);
    cds_list_del(&subscription->in_session);
    cds_list_del(&subscription->in_unsent);
    cds_list_del(&subscription->same_name);
    subscription->session->subscription_count--;
    free(subscription);
}

static bool read_whole_question(struct reader data, struct dns_question *question)
{
    return dns_read_question(&data, question) && reader_left(&data) == 0;
}

/* Like the other handlers here, returns false for a fatal protocol error. */
static bool handle_request(struct session *session, const struct dso_request *request, msec_t now)
{
    struct dns_question question;
    enum dns_rcode rcode = DNS_DSOTYPENI;
    switch (request->primary.type) {
    case DSO_RETRY_DELAY:
    case DSO_PUSH:
    case DSO_UNSUBSCRIBE:
    case DSO_RECONFIRM:
        return false; /* RFC 8490 5.4.1: these types must not be sent as requests */
    case DSO_KEEPALIVE:
        rcode = handle_keepalive(session, request->primary.data, now);
        break;
    case DSO_PADDING:
        rcode = DNS_FORMERR;
        break;
    case DSO_SUBSCRIBE:
        if (!session->all->push)
            break;
        rcode = DNS_FORMERR;
        if (!read_whole_question(request->primary.data, &question))
            break;
        if (find_by_question(session, &question)) /* RFC 8765 6.2.1: a duplicate is fatal */
            return false;
        rcode = subscribe(session, request->id, &question, now);
        break;
    default:
        break;
    }
    respond(session, request, rcode, now);
    return true;
}

/* An UNSUBSCRIBE has the ID of the SUBSCRIBE. Apple's older client sends the question instead. */
static bool handle_unsubscribe(struct session *session, struct reader data)
{
    struct dns_question question;
    struct subscription *subscription = NULL;
    if (reader_left(&data) == sizeof(uint16_t))
        subscription = find_by_id(session, read_u16(&data));
    else if (read_whole_question(data, &question))
        subscription = find_by_question(session, &question);
    else
        return false;
    if (subscription) {
        subscription_withdraw(subscription);
        unsubscribe(subscription);
    }
    return true;
}

static bool handle_reconfirm(struct session *session, struct reader data)
{
    struct dns_question question;
    uint8_t buffer[PUSH_MESSAGE_MAX];
    struct writer rdata = writer_of(buffer, sizeof(buffer));
    if (!dns_read_question(&data, &question) || question.type == DNS_ANY ||
        question.class == DNS_CLASS_ANY)
        return false;
    counter_inc(&session->all->counters.reconfirms);
    /* Malformed RDATA cannot be in the cache, so there is nothing to reconfirm. */
    if (question.class == DNS_IN && may_subscribe(session) &&
        dns_rdata_expand(question.type, data, &rdata))
        session->all->reconfirm(session, &question, buffer, rdata.pos);
    return true;
}

static bool handle_unidirectional(struct session *session, const struct dso_tlv *primary)
{
    /* RFC 8765 6.4.1: UNSUBSCRIBE may follow a failed SUBSCRIBE, which opened no session. */
    if (primary->type == DSO_UNSUBSCRIBE)
        return handle_unsubscribe(session, primary->data);
    return primary->type == DSO_RECONFIRM && session->state == SESSION_OPEN && session->all->push &&
           handle_reconfirm(session, primary->data);
}

static bool handle_message(struct session *session, struct reader in, msec_t now)
{
    struct dns_header header;
    struct dso_request request = {0};
    dns_read_header(&in, &header);
    request.id = header.id;
    /*
     * The server sends no requests, so any response is fatal (RFC 8490 5.5.2). So is a request with
     * the ID of an active subscription.
     */
    if (header.flags & DNS_QR || (request.id != 0 && find_by_id(session, request.id)))
        return false;

    bool well_formed = true;
    for (int section = 0; section < DNS_SECTIONS; section++)
        well_formed &= header.counts[section] == 0;
    well_formed = well_formed && dso_read_tlv(&in, &request.primary);
    for (struct dso_tlv other; well_formed && dso_read_tlv(&in, &other);)
        request.padded |= other.type == DSO_PADDING;
    well_formed &= !in.failed;

    session->traffic_at = now;
    if (request.primary.type != DSO_KEEPALIVE)
        session->active_at = now;
    if (request.id == 0)
        return well_formed && handle_unidirectional(session, &request.primary);
    if (well_formed && prefix_set_contains(session->all->allow, &session->client))
        return handle_request(session, &request, now);
    respond(session, &request, well_formed ? DNS_REFUSED : DNS_FORMERR, now);
    return true;
}

static bool count_if_fatal(struct session *session, bool is_valid)
{
    counter_add(&session->all->counters.protocol_errors, !is_valid);
    return is_valid;
}

bool session_receive(struct session *session, const uint8_t *message, size_t len, msec_t now)
{
    return session->state == SESSION_LEAVING ||
           count_if_fatal(session, handle_message(session, reader_of(message, len), now));
}

bool session_saw_query(struct session *session, const uint8_t *message, size_t len, msec_t now)
{
    if (session->state != SESSION_OPEN)
        return true;
    session_mark_active(session, now);
    /* RFC 8490 5.4.6: the edns-tcp-keepalive option is fatal in a DSO session. */
    return count_if_fatal(session, !dns_message_has(message, len, DNS_OPTION_TCP_KEEPALIVE));
}

void session_saw_reply(struct session *session, msec_t now)
{
    session_mark_active(session, now);
}

static bool has_operation(const struct session *session, bool busy)
{
    return busy || session->subscription_count > 0;
}

/* Returns the time of the last message or TCP acknowledgement. */
static msec_t quiet_since(const struct session *session)
{
    return MAX(session->traffic_at, session->acked_at);
}

/* Returns when the next TCP keepalive probe is due. */
static msec_t probe_at(const struct session *session, bool busy)
{
    if (!has_operation(session, busy))
        return MSEC_NEVER;
    msec_t early = session->keepalive / 4 * session->phase / (UINT16_MAX + 1);
    return MAX(quiet_since(session) + session->keepalive - early,
               session->probed_at + session->keepalive / PROBES_PER_INTERVAL);
}

/* Returns when the keepalive timer or the inactivity timer aborts the session. */
static msec_t delinquent_at(const struct session *session, bool busy)
{
    if (has_operation(session, busy))
        return quiet_since(session) + 2 * session->keepalive;
    msec_t silent = session->traffic_at + 2 * session->keepalive;
    msec_t inactive = session->active_at + MAX(2 * session->inactivity, GRACE_MIN);
    return MIN(silent, MAX(inactive, session->grace_until));
}

/* Returns when to send the server's timeouts to a client that has not asked for them. */
static msec_t send_timeouts_at(const struct session *session)
{
    if (session->timeouts_sent)
        return MSEC_NEVER;
    return session->opened_at + (session->subscription_count > 0 ? SEND_TIMEOUTS_AFTER : 0);
}

msec_t session_deadline(const struct session *session, bool busy)
{
    if (session->state == SESSION_LEAVING)
        return session->grace_until;
    msec_t delinquent = delinquent_at(session, busy);
    msec_t probe = probe_at(session, busy);
    msec_t next_send = MIN(probe, send_timeouts_at(session));
    return MIN(delinquent, next_send);
}

bool session_run_timers(struct session *session, bool busy, msec_t now)
{
    if (session->state == SESSION_LEAVING)
        return now < session->grace_until;
    if (has_operation(session, busy))
        session->acked_at = session->all->last_ack(session, now);
    if (now >= delinquent_at(session, busy)) {
        counter_inc(&session->all->counters.delinquent);
        return false;
    }
    if (now >= send_timeouts_at(session)) {
        uint8_t buffer[RESPONSE_MAX];
        struct writer out = writer_of(buffer, sizeof(buffer));
        set_inactivity(session, session->all->inactivity, now);
        session->keepalive = session->all->keepalive;
        session->traffic_at = now;
        dso_write_header(&out, 0, 0);
        write_timeouts(session, &out);
        session->all->send(session, buffer, out.pos);
    }
    if (now >= probe_at(session, busy)) {
        session->probed_at = now;
        counter_inc(&session->all->counters.tcp_probes);
        session->all->probe(session);
    }
    return true;
}

static void unsubscribe_all(struct session *session)
{
    struct subscription *subscription = NULL;
    struct subscription *next = NULL;
    cds_list_for_each_entry_safe(subscription, next, &session->subscriptions, in_session)
        unsubscribe(subscription);
    counter_sub(&session->all->counters.sessions, session->state == SESSION_OPEN);
    session->state = SESSION_LEAVING;
}

void session_dismiss(struct session *session, enum dns_rcode reason, msec_t delay, msec_t now)
{
    uint8_t buffer[RESPONSE_MAX];
    struct writer out = writer_of(buffer, sizeof(buffer));
    dso_write_header(&out, 0, (uint16_t)reason);
    dso_write_tlv(&out, DSO_RETRY_DELAY, sizeof(uint32_t));
    write_u32(&out, (uint32_t)delay);
    session->all->send(session, buffer, out.pos);
    counter_inc(&session->all->counters.retry_delays);
    unsubscribe_all(session);
    session->grace_until = now + GRACE_MIN;
}

void session_init(struct session *session, struct sessions *all, const struct ip_addr *client,
                  bool encrypted)
{
    all->last_phase = (uint16_t)(all->last_phase + PHASE_STEP);
    *session = (struct session){
        .all = all,
        .client = *client,
        .encrypted = encrypted,
        .inactivity = DSO_DEFAULT_TIMEOUT,
        .keepalive = DSO_DEFAULT_TIMEOUT,
        .phase = all->last_phase,
    };
    CDS_INIT_LIST_HEAD(&session->subscriptions);
    CDS_INIT_LIST_HEAD(&session->behind);
}

void session_end(struct session *session)
{
    unsubscribe_all(session);
}
