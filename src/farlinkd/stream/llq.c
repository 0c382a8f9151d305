/* Connects Long-Lived Queries (push/llq.h) to the stream thread's sockets and connections. */
#include <openssl/rand.h>

#include "base/log.h"
#include "os/system.h"
#include "stream/connection.h"

/* What each LLQ keeps, so that its events can be sent to the client later. */
struct route {
    struct reply_path path;
    bool padded;
};

static void send_to_client(const void *opaque, uint8_t *message, size_t len)
{
    const struct route *route = opaque;
    if (route->padded)
        len = dns_reply_pad(message, len, DNS_MESSAGE_MAX);
    route->path.send(&route->path, message, len);
}

static bool has_room(struct llq_connection *llqs)
{
    return connection_has_room(CONTAINER_OF(llqs, struct connection, llqs));
}

static void on_expired(struct llq_connection *llqs)
{
    connection_watch_deadline(CONTAINER_OF(llqs, struct connection, llqs));
}

bool llq_open(struct stream *stream)
{
    static const struct llq_io io = {send_to_client, has_room, on_expired, sizeof(struct route)};
    uint8_t secret[LLQ_SECRET_LEN];
    if (RAND_bytes(secret, sizeof(secret)) != 1)
        return log_failure("OpenSSL has no random numbers to give");
    stream->llqs = llqs_new(&stream->contexts[TRANSPORT_UDP], stream->topics, &stream->timers, &io,
                            stream->config->llq.lease, secret);
    stream->stats.llqs = stream->llqs ? llqs_counters(stream->llqs) : NULL;
    return stream->llqs || log_failure("out of memory, or OpenSSL has no SipHash");
}

bool llq_offer(struct stream *stream, const struct reply_path *path, const uint8_t *message,
               size_t len)
{
    if (!stream->config->llq.enabled || !dns_message_has(message, len, DNS_OPTION_LLQ))
        return false;
    struct route route = {*path, path->transport == TRANSPORT_TLS &&
                                     dns_message_has(message, len, DNS_OPTION_PADDING)};
    struct llq_peer peer = {.endpoint = system_endpoint_of(&path->peer.any), .route = &route};
    if (path->transport != TRANSPORT_UDP)
        peer.connection = &((struct connection *)path->owner)->llqs;
    bool taken = llqs_receive(stream->llqs, &peer, message, len, stream_rcu_enter(stream));
    stream_rcu_leave(stream);
    return taken;
}
