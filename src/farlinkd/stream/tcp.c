/*
 * The stream thread's TCP and TLS listeners: which client gets a connection, which connection is
 * evicted for it, and how connections end at the shutdown.
 */
#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"
#include "base/quota.h"
#include "os/listener.h"
#include "os/system.h"
#include "stream/connection.h"

#define OTHER_FILES     256 /* file descriptors kept for everything but connections */
#define EVICTION_SEARCH 64  /* connections examined in the search for an idle one */

/* Retry Delays are staggered, so that clients do not all return at once (RFC 8490 6.6.1.1). */
#define RETRY_SPACING  100
#define RETRY_SPREAD   SECONDS(60)
#define RESTART_DELAY  SECONDS(3)
#define OVERLOAD_DELAY SECONDS(30)

#define SHUTDOWN_GRACE_SECONDS 2 /* for DSO sessions to close */

struct tcp_listener {
    struct cds_list_head in_stream;
    struct stream *stream;
    enum transport transport;
    struct listener listener;
};

static void evict(struct connection *connection, enum dns_rcode reason)
{
    struct stream_stats *stats = &connection->stream->stats;
    msec_t stagger = counter_get(&stats->connections_evicted) * RETRY_SPACING % RETRY_SPREAD;
    counter_inc(&stats->connections_evicted);
    connection_dismiss(connection, reason,
                       (reason == DNS_SERVFAIL ? OVERLOAD_DELAY : RESTART_DELAY) + stagger);
}

static size_t connections_of(const struct connection *connection)
{
    return quota_held(&connection->stream->connection_quota, connection->client);
}

static bool is_subscribed(const struct connection *connection)
{
    return connection->session.subscription_count > 0 || llq_connection_in_use(&connection->llqs);
}

/* Evicts the longest idle connection of the client that has the most, if it has more than one. */
static bool evict_from_heaviest_client(struct stream *stream)
{
    struct connection *heaviest = NULL;
    struct connection *connection = NULL;
    cds_list_for_each_entry(connection, &stream->connections, in_stream) {
        if (connections_of(connection) > (heaviest ? connections_of(heaviest) : 1))
            heaviest = connection;
    }
    if (heaviest)
        evict(heaviest, DNS_SERVFAIL);
    return heaviest != NULL;
}

/*
 * Frees one slot. An idle connection of a client that has several goes first (RFC 7766 6.2.3), and
 * otherwise a busy one. Returns false if no client has more than one connection.
 */
static bool evict_for_new_client(struct stream *stream)
{
    struct connection *connection = NULL;
    int seen = 0;
    cds_list_for_each_entry(connection, &stream->connections, in_stream) {
        if (++seen > EVICTION_SEARCH)
            break;
        if (connection->waiting == 0 && !is_subscribed(connection) &&
            connections_of(connection) > 1) {
            evict(connection, DNS_SERVFAIL);
            return true;
        }
    }
    return evict_from_heaviest_client(stream);
}

static void evict_session(struct session *session, enum dns_rcode reason)
{
    evict(CONTAINER_OF(session, struct connection, session), reason);
}

uint32_t stream_client_of(const struct stream *stream, const struct ip_addr *addr)
{
    bool allowed = prefix_set_contains(&stream->config->proxy.allow, addr);
    return allowed ? (uint32_t)(1 + ip_client_hash(addr) % (QUOTA_BUCKETS - 1))
                   : STREAM_REFUSED_CLIENT;
}

static void on_accept(struct listener *listener, int fd, const struct sockaddr *peer)
{
    struct tcp_listener *tcp = CONTAINER_OF(listener, struct tcp_listener, listener);
    struct stream *stream = tcp->stream;
    struct ip_addr addr = system_endpoint_of(peer).addr;
    uint32_t client = stream_client_of(stream, &addr);
    const struct quota *quota = &stream->connection_quota;
    bool admitted = quota_admits(quota, client, stream->connections_max) ||
                    (client != STREAM_REFUSED_CLIENT && quota_held(quota, client) == 0 &&
                     evict_for_new_client(stream));
    if (admitted)
        admitted = connection_open(stream, fd, tcp->transport, peer, client);
    else
        close(fd);
    counter_inc(admitted ? &stream->stats.connections_accepted
                         : &stream->stats.connections_refused);
}

bool tcp_add_listener(struct stream *stream, int fd, enum transport transport)
{
    struct tcp_listener *tcp = calloc(1, sizeof(*tcp));
    if (!tcp) {
        close(fd);
        return false;
    }
    tcp->stream = stream;
    tcp->transport = transport;
    cds_list_add(&tcp->in_stream, &stream->listeners);
    return listener_open(&tcp->listener, stream->base, fd, on_accept, &stream->stats.accept_failed);
}

bool tcp_open(struct stream *stream)
{
    size_t wanted = stream->config->tcp_connections;
    size_t files = system_raise_file_limit();
    size_t possible = files > 2 * (size_t)OTHER_FILES ? files - OTHER_FILES : files / 2;
    stream->connections_max = MIN(wanted, possible);
    counter_set(&stream->stats.connections_max, stream->connections_max);
    if (possible < wanted)
        log_info("only %zu files can be open, so %zu connections and not the %zu of "
                 "server.tcp-connections; for more, raise `ulimit -Hn`",
                 files, possible, wanted);
    return connections_init(stream, evict_session);
}

static void close_listeners(struct stream *stream)
{
    struct tcp_listener *tcp = NULL;
    struct tcp_listener *next = NULL;
    cds_list_for_each_entry_safe(tcp, next, &stream->listeners, in_stream) {
        listener_close(&tcp->listener);
        free(tcp);
    }
    CDS_INIT_LIST_HEAD(&stream->listeners);
}

static void on_shutdown_deadline(evutil_socket_t fd, short events, void *base)
{
    (void)fd;
    (void)events;
    event_base_loopbreak(base);
}

void tcp_begin_shutdown(struct stream *stream)
{
    size_t sessions = counter_get(&stream->sessions.counters.sessions);
    msec_t spread = MIN(sessions * RETRY_SPACING, RETRY_SPREAD);
    struct connection *connection = NULL;
    struct connection *next = NULL;
    size_t notified = 0;
    close_listeners(stream);
    cds_list_for_each_entry_safe(connection, next, &stream->connections, in_stream) {
        msec_t delay = RESTART_DELAY + spread * notified / MAX(sessions, 1);
        notified += connection->session.state == SESSION_OPEN;
        connection_dismiss(connection, DNS_NOERROR, delay);
    }
    stream->on_shutdown_deadline = evtimer_new(stream->base, on_shutdown_deadline, stream->base);
    if (!stream->on_shutdown_deadline || stream->leaving_count == 0 ||
        event_add(stream->on_shutdown_deadline,
                  &(struct timeval){.tv_sec = SHUTDOWN_GRACE_SECONDS}) != 0)
        event_base_loopbreak(stream->base);
}

static void close_each(struct cds_list_head *connections)
{
    struct connection *connection = NULL;
    struct connection *next = NULL;
    cds_list_for_each_entry_safe(connection, next, connections, in_stream)
        connection_close(connection);
}

void tcp_close_all(struct stream *stream)
{
    close_listeners(stream);
    close_each(&stream->connections);
    close_each(&stream->leaving);
}
