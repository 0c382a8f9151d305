/*
 * The stream thread's forwarding of queries to upstream resolvers, as a DNS proxy (RFC 5625).
 *
 * A query is forwarded over the transport that it came by, UDP or TCP. The query and its reply are
 * unchanged but for the ID and, with cookies on, the cookie. Each query has its own socket, and so
 * a source port that the kernel picks at random.
 */
#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <openssl/rand.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/quota.h"
#include "os/system.h"
#include "stream/internal.h"

#define FORWARDS_MAX    160 /* fits the file descriptors that connections leave free */
#define TIMEOUT_SECONDS 3   /* for each resolver */
#define LENGTH_LEN      2

struct forward {
    struct cds_list_head in_stream;
    struct stream *stream;
    uint32_t client;
    struct message *deferred; /* from stream_defer_reply() */
    struct dns_query query;
    bool by_tcp;
    size_t tried; /* upstream resolvers so far */
    struct event *deadline;
    struct event *datagrams;
    struct bufferevent *connection;
    uint8_t *reply; /* NULL until a resolver has answered */
    size_t reply_len;
    size_t len;
    uint8_t framed[]; /* the query, with the two-byte length of TCP in front */
};

static void send_failure(struct stream *stream, const struct reply_path *path,
                         const struct dns_query *query, const struct dns_ede *ede)
{
    uint8_t message[DNS_UDP_MIN];
    struct dns_builder reply;
    dns_reply_start(&reply, query, message, sizeof(message));
    reply.header.flags |= DNS_RA;
    path->send(path, message,
               dns_reply_finish(&reply, query, DNS_SERVFAIL, ede, stream->config->proxy.udp_size));
}

static void finish(struct stream *stream, const struct reply_path *path, void *context)
{
    static const struct dns_ede no_answer = {DNS_EDE_UNREACHABLE, "no upstream resolver answered"};
    struct forward *forward = context;
    counter_inc(forward->reply ? &stream->stats.forwards_answered : &stream->stats.forwards_failed);
    if (path && forward->reply)
        path->send(path, forward->reply, forward->reply_len);
    else if (path)
        send_failure(stream, path, &forward->query, &no_answer);
    free(forward->reply);
    free(forward);
}

static void close_upstream(struct forward *forward)
{
    if (forward->datagrams) {
        int fd = event_get_fd(forward->datagrams);
        event_free(forward->datagrams);
        close(fd);
    }
    if (forward->connection)
        bufferevent_free(forward->connection);
    forward->datagrams = NULL;
    forward->connection = NULL;
}

/* Stops waiting for a resolver, and has finish() send the reply or SERVFAIL. */
static void complete(struct forward *forward)
{
    close_upstream(forward);
    if (forward->deadline)
        event_free(forward->deadline);
    cds_list_del(&forward->in_stream);
    quota_release(&forward->stream->forward_quota, forward->client, 1);
    counter_sub(&forward->stream->stats.forwards, 1);
    message_return(forward->deferred);
}

/*
 * Completes the forward and returns true if `message` is the reply to its query. A reply with an
 * error or with TC may lack the question.
 */
static bool take_reply(struct forward *forward, const uint8_t *message, size_t len)
{
    struct reader in = reader_of(message, len);
    struct dns_header header;
    struct dns_question question;
    const struct dns_question *asked = &forward->query.question;
    if (!dns_read_header(&in, &header) || !(header.flags & DNS_QR) ||
        header.id != load_u16(forward->framed + LENGTH_LEN))
        return false;
    if (header.counts[DNS_QUESTION] == 0
            ? !(header.flags & (DNS_RCODE_MASK | DNS_TC))
            : !dns_read_question(&in, &question) || question.type != asked->type ||
                  question.class != asked->class || !dns_name_equal(&question.name, &asked->name))
        return false;
    const struct dns_query *query = &forward->query;
    size_t size = len + dns_reply_opt_len(query);
    forward->reply = malloc(size);
    if (forward->reply) {
        memcpy(forward->reply, message, forward->reply_len = len);
        if (query->returns_cookie)
            forward->reply_len = dns_message_set_cookie(
                forward->reply, len, MIN(size, forward->by_tcp ? DNS_MESSAGE_MAX : query->udp_size),
                query->cookie.bytes);
        store_u16(forward->reply, forward->query.id);
    }
    complete(forward);
    return true;
}

static void try_next(struct forward *forward);

static void on_datagram(evutil_socket_t fd, short events, void *argument)
{
    (void)events;
    struct forward *forward = argument;
    uint8_t *message = forward->stream->message;
    ssize_t len = recv(fd, message, DNS_MESSAGE_MAX, 0);
    if (len >= 0)
        take_reply(forward, message, (size_t)len);
    else if (errno != EAGAIN)
        try_next(forward);
}

static void on_bytes(struct bufferevent *connection, void *argument)
{
    struct evbuffer *input = bufferevent_get_input(connection);
    const uint8_t *head = evbuffer_pullup(input, LENGTH_LEN);
    size_t len = head ? load_u16(head) : 0;
    const uint8_t *whole = head ? evbuffer_pullup(input, (ssize_t)(LENGTH_LEN + len)) : NULL;
    if (whole && !take_reply(argument, whole + LENGTH_LEN, len))
        try_next(argument);
}

static void on_connection_event(struct bufferevent *connection, short events, void *argument)
{
    (void)connection;
    if (!(events & BEV_EVENT_CONNECTED))
        try_next(argument);
}

static void on_deadline(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    (void)events;
    try_next(argument);
}

static bool send_to(struct forward *forward, const struct ip_endpoint *upstream)
{
    struct event_base *base = forward->stream->base;
    struct sockaddr_storage address;
    socklen_t len = system_address_of(upstream, &address);
    int fd = socket(address.ss_family,
                    (forward->by_tcp ? SOCK_STREAM : SOCK_DGRAM) | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return false;
    if (connect(fd, (struct sockaddr *)&address, len) == 0 || errno == EINPROGRESS) {
        if (forward->by_tcp)
            forward->connection = bufferevent_socket_new(base, fd, BEV_OPT_CLOSE_ON_FREE);
        else
            forward->datagrams = event_new(base, fd, EV_READ | EV_PERSIST, on_datagram, forward);
    }
    if (forward->datagrams)
        return send(fd, forward->framed + LENGTH_LEN, forward->len, 0) >= 0 &&
               event_add(forward->datagrams, NULL) == 0;
    if (!forward->connection) {
        close(fd);
        return false;
    }
    bufferevent_setcb(forward->connection, on_bytes, NULL, on_connection_event, forward);
    return bufferevent_write(forward->connection, forward->framed, LENGTH_LEN + forward->len) ==
               0 &&
           bufferevent_enable(forward->connection, EV_READ) == 0;
}

static void try_next(struct forward *forward)
{
    const struct config_srp *srp = &forward->stream->config->srp;
    while (forward->deadline && forward->tried < srp->upstream_count) {
        close_upstream(forward);
        const struct ip_endpoint *upstream = &srp->upstreams[forward->tried++];
        if (RAND_bytes(forward->framed + LENGTH_LEN, 2) == 1 && send_to(forward, upstream) &&
            event_add(forward->deadline, &(struct timeval){.tv_sec = TIMEOUT_SECONDS}) == 0)
            return;
    }
    complete(forward);
}

bool forward_take(struct stream *stream, const struct reply_path *path,
                  const struct proxy_request *request, const uint8_t *message, size_t len)
{
    static const struct dns_ede busy = {DNS_EDE_OTHER, "too many queries are being passed on"};
    uint32_t client = stream_client_of(stream, &request->client);
    bool admitted = quota_admits(&stream->forward_quota, client, FORWARDS_MAX);
    struct forward *forward = admitted ? malloc(sizeof(*forward) + LENGTH_LEN + len) : NULL;
    struct message *deferred = forward ? stream_defer_reply(stream, path, finish, forward) : NULL;
    if (!deferred) {
        free(forward);
        counter_inc(&stream->stats.forwards_refused);
        send_failure(stream, path, &request->query, &busy);
        return false;
    }
    *forward = (struct forward){.stream = stream,
                                .client = client,
                                .deferred = deferred,
                                .query = request->query,
                                .by_tcp = request->stream,
                                .deadline = evtimer_new(stream->base, on_deadline, forward),
                                .len = len};
    memcpy(forward->framed + LENGTH_LEN, message, len);
    if (request->query.returns_cookie)
        forward->len = dns_message_set_cookie(forward->framed + LENGTH_LEN, len, len, NULL);
    store_u16(forward->framed, (uint16_t)forward->len);
    cds_list_add_tail(&forward->in_stream, &stream->forwards);
    quota_take(&stream->forward_quota, client, 1);
    counter_inc(&stream->stats.forwards);
    try_next(forward);
    return true;
}

void forward_fail_all(struct stream *stream)
{
    while (!cds_list_empty(&stream->forwards))
        complete(CONTAINER_OF(stream->forwards.next, struct forward, in_stream));
}
