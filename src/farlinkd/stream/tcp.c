/*
 * DNS over TCP (RFC 7766). Queries are pipelined, and each reply goes when it is ready.
 *
 * A client that sends faster than it reads, or than its links answer, is simply not read from
 * until it has caught up, so a connection's memory is bounded and nothing is lost.
 */
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/share.h"
#include "os/listener.h"
#include "os/system.h"
#include "stream/internal.h"

#define LENGTH_LEN      2
#define EVICTION_SEARCH 64          /* connections looked at for a newcomer */
#define WAITING_MAX     1024        /* queries of one connection that wait for a link */
#define UNSENT_MAX      (64U << 10) /* beyond this, no further query is read */
#define BACKLOG_MAX     (4U << 20)  /* and beyond this, late replies end the connection */

struct tcp_listener {
    struct cds_list_head in_stream;
    struct stream *stream;
    struct listener listener;
};

/* It outlives its socket until its last waiting query has come back. */
struct connection {
    struct cds_list_head in_stream;
    struct stream *stream;
    struct bufferevent *socket; /* NULL once closed */
    struct event *idle;
    struct origin origin;
    uint32_t client_slot;
    unsigned waiting;
    bool ended; /* the client will send no more, but may still be reading */
};

static void close_connection(struct connection *connection)
{
    struct stream *stream = connection->stream;
    if (connection->socket) {
        bufferevent_free(connection->socket);
        if (connection->idle)
            event_free(connection->idle);
        connection->socket = NULL;
        cds_list_del(&connection->in_stream);
        stream->connections_by_client[connection->client_slot]--;
        counter_sub(&stream->stats.connections, 1);
    }
    if (connection->waiting == 0)
        free(connection);
}

static size_t unsent(const struct connection *connection)
{
    return evbuffer_get_length(bufferevent_get_output(connection->socket));
}

/* Only a whole query or a reply restarts the clock: a trickle of bytes does not (6.2.3). */
static void restart_idle_timer(struct connection *connection)
{
    cds_list_del(&connection->in_stream);
    cds_list_add_tail(&connection->in_stream, &connection->stream->connections);
    event_add(connection->idle, &(struct timeval){.tv_sec = connection->stream->config->tcp_idle});
}

static void on_idle(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    (void)events;
    struct connection *connection = argument;
    if (connection->waiting > 0) /* not idle, and its reply will restart the timer */
        return;
    counter_inc(&connection->stream->stats.connections_timed_out);
    close_connection(connection);
}

/* False if no whole message is there. */
static bool take_message(struct connection *connection)
{
    struct evbuffer *input = bufferevent_get_input(connection->socket);
    uint8_t prefix[LENGTH_LEN];
    if (evbuffer_copyout(input, prefix, LENGTH_LEN) != LENGTH_LEN)
        return false;
    size_t len = load_u16(prefix);
    const uint8_t *message = evbuffer_pullup(input, (ev_ssize_t)(LENGTH_LEN + len));
    if (!message)
        return false;
    if (stream_answer(connection->stream, &connection->origin, true, message + LENGTH_LEN, len) ==
        STREAM_WAITING)
        connection->waiting++;
    evbuffer_drain(input, LENGTH_LEN + len);
    return true;
}

static bool can_take_more(const struct connection *connection)
{
    return connection->waiting < WAITING_MAX && unsent(connection) < UNSENT_MAX;
}

/* Called whenever there is more input, less output or one waiting query fewer. */
static void serve(struct bufferevent *socket, void *argument)
{
    struct connection *connection = argument;
    while (can_take_more(connection) && take_message(connection))
        continue;
    if (unsent(connection) > BACKLOG_MAX) {
        counter_inc(&connection->stream->stats.replies_unsent);
        close_connection(connection);
    } else if (connection->ended) {
        if (connection->waiting == 0 && unsent(connection) == 0)
            close_connection(connection);
    } else if (!can_take_more(connection)) {
        bufferevent_disable(socket, EV_READ);
    } else if (!(bufferevent_get_enabled(socket) & EV_READ)) {
        bufferevent_enable(socket, EV_READ);
    }
}

static void on_event(struct bufferevent *socket, short events, void *argument)
{
    struct connection *connection = argument;
    connection->ended = true;
    if (events == (BEV_EVENT_EOF | BEV_EVENT_READING))
        serve(socket, connection);
    else
        close_connection(connection);
}

/* The length and the message go in one piece, so that they share a segment (RFC 7766 8). */
static bool queue_reply(struct connection *connection, const uint8_t *message, size_t len)
{
    struct evbuffer *output = bufferevent_get_output(connection->socket);
    struct evbuffer_iovec space;
    if (evbuffer_reserve_space(output, (ev_ssize_t)(LENGTH_LEN + len), &space, 1) != 1)
        return false;
    store_u16(space.iov_base, (uint16_t)len);
    memcpy((uint8_t *)space.iov_base + LENGTH_LEN, message, len);
    space.iov_len = LENGTH_LEN + len;
    restart_idle_timer(connection);
    return evbuffer_commit_space(output, &space, 1) == 0;
}

static void send_reply(const struct origin *origin, const uint8_t *message, size_t len, bool late)
{
    struct connection *connection = origin->owner;
    if (!connection->socket || !queue_reply(connection, message, len))
        counter_inc(&connection->stream->stats.replies_unsent);
    if (!late)
        return;
    connection->waiting--;
    if (connection->socket)
        serve(connection->socket, connection);
    else
        close_connection(connection);
}

/* Closes the longest idle connection of a client that has several (RFC 7766 6.2.3). */
static bool make_way(struct stream *stream)
{
    struct connection *connection = NULL;
    int seen = 0;
    cds_list_for_each_entry(connection, &stream->connections, in_stream) {
        if (++seen > EVICTION_SEARCH)
            break;
        if (connection->waiting == 0 &&
            stream->connections_by_client[connection->client_slot] > 1) {
            counter_inc(&stream->stats.connections_evicted);
            close_connection(connection);
            return true;
        }
    }
    return false;
}

/* All who will only be refused count as one client. */
static struct connection *admit(struct stream *stream, int fd, const struct sockaddr *peer)
{
    struct ip_addr client = system_endpoint_of(peer).addr;
    bool allowed = prefix_set_contains(&stream->config->proxy.allow, &client);
    uint32_t slot =
        allowed ? 1 + (uint32_t)(ip_client_hash(&client) % (STREAM_CLIENT_SLOTS - 1)) : 0;
    uint32_t held = stream->connections_by_client[slot];
    if (!share_admits(held, counter_get(&stream->stats.connections),
                      stream->config->tcp_connections) &&
        !(allowed && held == 0 && make_way(stream)))
        return NULL;
    struct connection *connection = calloc(1, sizeof(*connection));
    if (connection)
        connection->socket = bufferevent_socket_new(stream->base, fd, BEV_OPT_CLOSE_ON_FREE);
    if (!connection || !connection->socket) {
        free(connection);
        return NULL;
    }
    connection->stream = stream;
    connection->client_slot = slot;
    connection->origin = (struct origin){.reply = send_reply, .owner = connection};
    memcpy(&connection->origin.peer, peer,
           client.family == IP_V4 ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6));
    cds_list_add(&connection->in_stream, &stream->connections);
    stream->connections_by_client[slot]++;
    counter_inc(&stream->stats.connections);
    return connection;
}

static void on_accept(struct listener *listener, int fd, const struct sockaddr *peer)
{
    struct stream *stream = CONTAINER_OF(listener, struct tcp_listener, listener)->stream;
    struct connection *connection = admit(stream, fd, peer);
    if (!connection) {
        counter_inc(&stream->stats.connections_refused);
        close(fd);
        return;
    }
    counter_inc(&stream->stats.connections_accepted);
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    bufferevent_setcb(connection->socket, serve, serve, on_event, connection);
    connection->idle = evtimer_new(stream->base, on_idle, connection);
    if (connection->idle && bufferevent_enable(connection->socket, EV_READ) == 0)
        restart_idle_timer(connection);
    else
        close_connection(connection);
}

bool tcp_add_listener(struct stream *stream, int fd)
{
    struct tcp_listener *tcp = calloc(1, sizeof(*tcp));
    if (!tcp) {
        close(fd);
        return false;
    }
    tcp->stream = stream;
    cds_list_add(&tcp->in_stream, &stream->listeners);
    return listener_open(&tcp->listener, stream->base, fd, on_accept, &stream->stats.accept_failed);
}

void tcp_close_all(struct stream *stream)
{
    struct connection *connection = NULL;
    struct connection *next_connection = NULL;
    cds_list_for_each_entry_safe(connection, next_connection, &stream->connections, in_stream)
        close_connection(connection);
    struct tcp_listener *tcp = NULL;
    struct tcp_listener *next = NULL;
    cds_list_for_each_entry_safe(tcp, next, &stream->listeners, in_stream) {
        listener_close(&tcp->listener);
        free(tcp);
    }
}
