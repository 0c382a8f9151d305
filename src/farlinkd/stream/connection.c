#include "stream/connection.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <unistd.h>

#include "os/alloc_reserve.h"
#include "os/clock.h"
#include "os/system.h"

#define LENGTH_LEN  2
#define WAITING_MAX 1024 /* deferred replies of one connection */
#define UNREAD_MAX  4096 /* bytes, beyond which a connection in the backlog is not read */
#define LEAVING_MAX 64   /* dismissed connections that are given time to close */

/* With this many bytes unsent, a client is behind. The kernel holds as many again. */
#define UNSENT_MAX (64U << 10)

/*
 * As many as the frames that a turn reads from the TAP device, so that its queue does not overflow.
 */
#define FLUSHES_PER_TURN 64

/* In microseconds. A client may use TIME_SLICE of each TIME_SLICE_PERIOD. */
#define TIME_SLICE_PERIOD 16384
#define TIME_SLICE        2000
#define BACKLOG_TURN      500

/* The greatest values that Linux takes for TCP_KEEPINTVL, in seconds, and for TCP_KEEPCNT. */
#define KEEPINTVL_MAX 32767
#define KEEPCNT_MAX   127

static struct connection *connection_of(const struct session *session)
{
    return CONTAINER_OF(session, struct connection, session);
}

static size_t unsent(const struct connection *connection)
{
    return evbuffer_get_length(bufferevent_get_output(connection->socket));
}

bool connection_has_room(const struct connection *connection)
{
    return unsent(connection) < UNSENT_MAX;
}

static bool is_busy(const struct connection *connection)
{
    return connection->waiting > 0 || llq_connection_in_use(&connection->llqs);
}

static bool is_leaving(const struct connection *connection)
{
    return connection->session.state == SESSION_LEAVING;
}

static void release_slot(struct connection *connection)
{
    quota_release(&connection->stream->connection_quota, connection->client, 1);
    counter_sub(&connection->stream->stats.connections, 1);
}

static void finish_oldest_returned(struct connection *connection, bool answer)
{
    struct message *message = CONTAINER_OF(connection->returned.next, struct message, in_list);
    cds_list_del(&message->in_list);
    connection->waiting -= stream_finish_deferred(connection->stream, message, answer);
}

/* A forcible abort is a reset, with no TLS alert before it (RFC 8490 5.3). */
static void end(struct connection *connection, bool abort)
{
    struct stream *stream = connection->stream;
    SSL *tls = bufferevent_openssl_get_ssl(connection->socket);
    if (abort)
        setsockopt(bufferevent_getfd(connection->socket), SOL_SOCKET, SO_LINGER,
                   &(struct linger){.l_onoff = 1}, sizeof(struct linger));
    else if (tls && SSL_is_init_finished(tls))
        SSL_shutdown(tls);
    ERR_clear_error();
    bufferevent_free(connection->socket);
    connection->socket = NULL;
    if (connection->timer)
        event_free(connection->timer);

    if (is_leaving(connection))
        stream->leaving_count--;
    else
        release_slot(connection);
    session_end(&connection->session);
    llqs_disconnect(&connection->llqs);
    cds_list_del(&connection->in_stream);
    cds_list_del(&connection->in_to_flush);
    cds_list_del(&connection->in_backlog);
    while (!cds_list_empty(&connection->returned))
        finish_oldest_returned(connection, false);
    if (connection->waiting == 0)
        free(connection);
    if (stream->on_shutdown_deadline && stream->leaving_count == 0)
        event_active(stream->on_shutdown_deadline, 0, 0);
}

void connection_close(struct connection *connection)
{
    end(connection, false);
}

/*
 * When the connection times out. Only a reply restarts the idle time; a trickle of bytes from the
 * client does not (RFC 7766 6.2.3).
 */
static msec_t deadline_of(const struct connection *connection)
{
    msec_t idle_at = connection->sent_at + SECONDS(connection->stream->config->tcp_idle);
    bool busy = is_busy(connection);
    msec_t deadline = connection->session.state != SESSION_NONE
                          ? session_deadline(&connection->session, busy)
                          : (busy ? MSEC_NEVER : idle_at);
    return unsent(connection) > 0 ? MIN(deadline, idle_at) : deadline;
}

/* A deadline that has become later is noticed when the timer fires. */
void connection_watch_deadline(struct connection *connection)
{
    msec_t deadline = deadline_of(connection);
    if (deadline < connection->timer_due) {
        connection->timer_due = deadline;
        stream_arm_timer(connection->timer, deadline);
    }
}

static void on_timer(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    (void)events;
    struct connection *connection = argument;
    struct stream_stats *stats = &connection->stream->stats;
    msec_t now = clock_msec();
    connection->timer_due = MSEC_NEVER;
    bool is_dso = connection->session.state != SESSION_NONE;
    if (is_dso && !session_run_timers(&connection->session, is_busy(connection), now)) {
        end(connection, true);
    } else if (now >= deadline_of(connection)) {
        counter_inc(&stats->connections_timed_out);
        counter_add(&stats->connections_stalled, unsent(connection) > 0);
        end(connection, unsent(connection) > 0);
    } else {
        connection_watch_deadline(connection);
    }
}

/* The length and the message go in one piece, so that they share a segment (RFC 7766 8). */
static void enqueue(struct connection *connection, const uint8_t *message, size_t len)
{
    struct evbuffer *output = bufferevent_get_output(connection->socket);
    struct evbuffer_iovec space;
    if (connection_has_room(connection)) {
        connection->sent_at = clock_msec();
        cds_list_del(&connection->in_stream);
        cds_list_add_tail(&connection->in_stream, &connection->stream->connections);
    }
    if (evbuffer_reserve_space(output, (ev_ssize_t)(LENGTH_LEN + len), &space, 1) == 1) {
        store_u16(space.iov_base, (uint16_t)len);
        memcpy((uint8_t *)space.iov_base + LENGTH_LEN, message, len);
        space.iov_len = LENGTH_LEN + len;
        evbuffer_commit_space(output, &space, 1);
    } else {
        /* The connection must end, or a subscriber would never know that it has missed a change. */
        counter_inc(&connection->stream->stats.replies_unsent);
        shutdown(bufferevent_getfd(connection->socket), SHUT_RDWR);
    }
    connection_watch_deadline(connection);
}

static void send_reply(const struct reply_path *path, const uint8_t *message, size_t len)
{
    struct connection *connection = path->owner;
    if (is_leaving(connection))
        return;
    enqueue(connection, message, len);
    session_saw_reply(&connection->session, connection->sent_at);
}

/* Handles one message. Returns false if the connection must be aborted. */
static bool take_message(struct connection *connection, const uint8_t *message, size_t len)
{
    struct stream *stream = connection->stream;
    struct session *session = &connection->session;
    if (dso_is_message(message, len)) {
        bool in_order = session_receive(session, message, len, stream_rcu_enter(stream));
        stream_rcu_leave(stream);
        return in_order;
    }
    if (session->state != SESSION_NONE && !session_saw_query(session, message, len, clock_msec()))
        return false;
    if (!is_leaving(connection))
        connection->waiting += stream_answer(stream, &connection->path, message, len);
    return true;
}

/* The next whole message with its length in front, or NULL. */
static const uint8_t *next_message(struct evbuffer *input)
{
    uint8_t prefix[LENGTH_LEN];
    if (evbuffer_copyout(input, prefix, LENGTH_LEN) != LENGTH_LEN)
        return NULL;
    return evbuffer_pullup(input, LENGTH_LEN + load_u16(prefix));
}

static bool can_take_more(const struct connection *connection)
{
    return connection->waiting < WAITING_MAX && connection_has_room(connection);
}

/* Writes the changes that are due. Those that do not fit go when the client has read the rest. */
static void flush(struct connection *connection)
{
    cds_list_del_init(&connection->in_to_flush);
    if (!cds_list_empty(&connection->session.behind))
        session_flush(&connection->session, clock_msec());
    if (connection->llqs.behind && connection_has_room(connection)) {
        llqs_resume(&connection->llqs, stream_rcu_enter(connection->stream));
        stream_rcu_leave(connection->stream);
    }
}

static void join_backlog(struct connection *connection)
{
    struct stream *stream = connection->stream;
    if (cds_list_empty(&stream->backlog))
        event_add(stream->on_backlog, &(struct timeval){0});
    if (cds_list_empty(&connection->in_backlog))
        cds_list_add_tail(&connection->in_backlog, &stream->backlog);
}

/* Handles messages until the time `until`. Returns false if the connection must be aborted. */
static bool take_input(struct connection *connection, uint64_t now, uint64_t until)
{
    struct evbuffer *input = bufferevent_get_input(connection->socket);
    for (const uint8_t *next = NULL; can_take_more(connection) && (next = next_message(input));) {
        size_t len = load_u16(next);
        if (now >= until) {
            join_backlog(connection);
            break;
        }
        if (!take_message(connection, next + LENGTH_LEN, len))
            return false;
        evbuffer_drain(input, LENGTH_LEN + len);
        now = clock_usec();
    }
    return true;
}

static void serve_until(struct connection *connection, uint64_t now, uint64_t until)
{
    struct bufferevent *socket = connection->socket;
    while (!cds_list_empty(&connection->returned) && connection_has_room(connection))
        finish_oldest_returned(connection, true);
    if (!take_input(connection, now, until)) {
        end(connection, true);
        return;
    }
    flush(connection);

    bool in_backlog = !cds_list_empty(&connection->in_backlog);
    if (connection->input_ended && !in_backlog && connection->waiting == 0 &&
        unsent(connection) == 0) {
        connection_close(connection);
        return;
    }
    bool reads = bufferevent_get_enabled(socket) & EV_READ;
    bool should_read =
        can_take_more(connection) &&
        !(in_backlog && evbuffer_get_length(bufferevent_get_input(socket)) > UNREAD_MAX);
    if (!connection->input_ended && reads != should_read)
        (reads ? bufferevent_disable : bufferevent_enable)(socket, EV_READ);
    connection_watch_deadline(connection);
}

/* Called whenever input has come, output has drained, or a deferred reply has been returned. */
static void serve(struct bufferevent *socket, void *argument)
{
    (void)socket;
    struct connection *connection = argument;
    struct time_usage *usage = &connection->stream->time_usage[connection->client];
    uint64_t now = clock_usec();
    if (usage->period != (uint32_t)(now / TIME_SLICE_PERIOD)) {
        usage->period = (uint32_t)(now / TIME_SLICE_PERIOD);
        usage->spent_usec = 0;
    }
    serve_until(connection, now, now + TIME_SLICE - MIN(usage->spent_usec, TIME_SLICE));
    usage->spent_usec += (uint32_t)(clock_usec() - now);
}

static void on_backlog(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    (void)events;
    struct stream *stream = argument;
    uint64_t now = clock_usec();
    for (uint64_t until = now + BACKLOG_TURN; now < until && !cds_list_empty(&stream->backlog);
         now = clock_usec()) {
        struct connection *next = CONTAINER_OF(stream->backlog.next, struct connection, in_backlog);
        cds_list_del_init(&next->in_backlog);
        counter_inc(&stream->stats.backlog_turns);
        serve_until(next, now, until);
    }
    if (!cds_list_empty(&stream->backlog))
        event_add(stream->on_backlog, &(struct timeval){0});
}

static void on_event(struct bufferevent *socket, short events, void *argument)
{
    struct connection *connection = argument;
    SSL *tls = bufferevent_openssl_get_ssl(socket);
    if (events & BEV_EVENT_CONNECTED) {
        counter_inc(&connection->stream->stats.tls_handshakes);
        counter_add(&connection->stream->stats.tls_resumed, (uint64_t)SSL_session_reused(tls));
    } else if (tls && !SSL_is_init_finished(tls)) {
        counter_inc(&connection->stream->stats.tls_failed);
        connection_close(connection);
    } else if (events == (BEV_EVENT_EOF | BEV_EVENT_READING)) {
        connection->input_ended = true;
        bufferevent_enable(socket, EV_WRITE); /* with TLS, libevent has disabled writing too */
        serve(socket, connection);
    } else {
        end(connection, true);
    }
}

void connection_take_returned(struct connection *connection, struct message *message)
{
    cds_list_add_tail(&message->in_list, &connection->returned);
    if (connection->socket) {
        serve(connection->socket, connection);
        return;
    }
    finish_oldest_returned(connection, false);
    if (connection->waiting == 0)
        free(connection);
}

void connection_dismiss(struct connection *connection, enum dns_rcode reason, msec_t delay)
{
    struct stream *stream = connection->stream;
    if (connection->session.state != SESSION_OPEN) {
        connection_close(connection);
        return;
    }
    if (reason != DNS_NOERROR && stream->leaving_count >= LEAVING_MAX)
        end(CONTAINER_OF(stream->leaving.next, struct connection, in_stream), true);
    session_dismiss(&connection->session, reason, delay, clock_msec());
    llqs_disconnect(&connection->llqs);
    release_slot(connection);
    cds_list_del(&connection->in_stream);
    cds_list_add_tail(&connection->in_stream, &stream->leaving);
    stream->leaving_count++;
    connection_watch_deadline(connection);
}

static struct bufferevent *open_socket(struct stream *stream, int fd, enum transport transport)
{
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &(int){UNSENT_MAX}, sizeof(int));
    if (transport == TRANSPORT_TCP)
        return bufferevent_socket_new(stream->base, fd, BEV_OPT_CLOSE_ON_FREE);
    SSL *tls = alloc_reserve_replenish() ? SSL_new(stream->tls) : NULL;
    if (tls && SSL_set_fd(tls, fd) == 1) /* libevent would not notice if this failed */
        return bufferevent_openssl_socket_new(stream->base, fd, tls, BUFFEREVENT_SSL_ACCEPTING,
                                              BEV_OPT_CLOSE_ON_FREE);
    SSL_free(tls);
    ERR_clear_error();
    return NULL;
}

bool connection_open(struct stream *stream, int fd, enum transport transport,
                     const struct sockaddr *peer, uint32_t client)
{
    struct ip_addr addr = system_endpoint_of(peer).addr;
    struct connection *connection = malloc(sizeof(*connection));
    struct bufferevent *socket = connection ? open_socket(stream, fd, transport) : NULL;
    if (!socket) {
        free(connection);
        close(fd);
        return false;
    }
    *connection = (struct connection){
        .stream = stream,
        .socket = socket,
        .timer = evtimer_new(stream->base, on_timer, connection),
        .timer_due = MSEC_NEVER,
        .sent_at = clock_msec(),
        .path = {.send = send_reply, .owner = connection, .transport = transport},
        .client = client,
    };
    memcpy(&connection->path.peer, peer,
           addr.family == IP_V4 ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6));
    session_init(&connection->session, &stream->sessions, &addr, transport == TRANSPORT_TLS);
    CDS_INIT_LIST_HEAD(&connection->in_to_flush);
    CDS_INIT_LIST_HEAD(&connection->in_backlog);
    CDS_INIT_LIST_HEAD(&connection->returned);
    cds_list_add_tail(&connection->in_stream, &stream->connections);
    quota_take(&stream->connection_quota, client, 1);
    counter_inc(&stream->stats.connections);
    bufferevent_setcb(socket, serve, serve, on_event, connection);
    if (!connection->timer || bufferevent_enable(socket, EV_READ) != 0) {
        connection_close(connection);
        return false;
    }
    connection_watch_deadline(connection);
    return true;
}

static void send_for_session(struct session *session, const uint8_t *message, size_t len)
{
    enqueue(connection_of(session), message, len);
}

static bool session_has_room(const struct session *session)
{
    return connection_has_room(connection_of(session));
}

static msec_t last_ack_of_session(const struct session *session, msec_t now)
{
    int fd = bufferevent_getfd(connection_of(session)->socket);
    struct tcp_info info;
    if (getsockopt(fd, IPPROTO_TCP, TCP_INFO, &info, &(socklen_t){sizeof(info)}) != 0)
        return 0;
    return now - MIN(now, (msec_t)info.tcpi_last_ack_recv);
}

/*
 * Linux sends a probe at once if TCP_KEEPIDLE is set to less than the time that the connection has
 * been idle. The other options keep it from repeating the probe or giving up by itself. Its own
 * schedule is of no use here: it rounds a timer of an hour to minutes, so the probes of thousands
 * of connections would leave together, and overflow the queue of the TAP device.
 */
static void probe_session(struct session *session)
{
    int fd = bufferevent_getfd(connection_of(session)->socket);
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPINTVL, &(int){KEEPINTVL_MAX}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPCNT, &(int){KEEPCNT_MAX}, sizeof(int));
    setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){1}, sizeof(int));
}

static void reconfirm_for_session(struct session *session, const struct dns_question *question,
                                  const uint8_t *rdata, size_t len)
{
    stream_reconfirm(connection_of(session)->stream, &session->client, question, rdata, len);
}

/*
 * The flush waits for the event loop's next round, so that changes that come together share a
 * message.
 */
static void schedule_flush(struct session *session)
{
    struct connection *connection = connection_of(session);
    struct stream *stream = connection->stream;
    if (!cds_list_empty(&connection->in_to_flush))
        return;
    if (cds_list_empty(&stream->to_flush))
        event_add(stream->on_flush, &(struct timeval){0});
    cds_list_add_tail(&connection->in_to_flush, &stream->to_flush);
}

static void on_flush(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    (void)events;
    struct stream *stream = argument;
    struct connection *connection = NULL;
    struct connection *next = NULL;
    int flushed = 0;
    cds_list_for_each_entry_safe(connection, next, &stream->to_flush, in_to_flush) {
        if (flushed++ == FLUSHES_PER_TURN)
            break;
        flush(connection);
    }
    if (!cds_list_empty(&stream->to_flush))
        event_add(stream->on_flush, &(struct timeval){0});
}

void connections_configure(struct stream *stream)
{
    const struct config *config = stream->config;
    stream->sessions.allow = &config->proxy.allow;
    stream->sessions.push = config->push.enabled;
    stream->sessions.cleartext = config->push.cleartext;
    stream->sessions.inactivity = config->push.inactivity;
    stream->sessions.keepalive = config->push.keepalive;
}

bool connections_init(struct stream *stream,
                      void (*evict)(struct session *session, enum dns_rcode reason))
{
    stream->sessions = (struct sessions){
        .topics = stream->topics,
        .send = send_for_session,
        .has_room = session_has_room,
        .has_changes = schedule_flush,
        .evict = evict,
        .reconfirm = reconfirm_for_session,
        .last_ack = last_ack_of_session,
        .probe = probe_session,
    };
    connections_configure(stream);
    stream->on_flush = evtimer_new(stream->base, on_flush, stream);
    stream->on_backlog = evtimer_new(stream->base, on_backlog, stream);
    return stream->on_flush && stream->on_backlog;
}
