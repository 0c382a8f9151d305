/* Queries from sockets: answered from the cache, or once control has asked the link. */
#include <stdlib.h>

#include "os/clock.h"
#include "os/system.h"
#include "stream/connection.h"

/* Control shares its places fairly. This only bounds what is on the way there and back. */
#define LOOKUPS_MAX      (PENDING_SLOTS + 4096)
#define PREFETCH_MAX     (PENDING_SLOTS + 2048) /* beyond it, a later query tries again */
#define LOOKUPS_PER_TURN 64

struct pending {
    struct miss miss; /* with `finish`, only its message is used */
    struct stream *stream;
    struct origin origin;
    detour_fn *finish; /* NULL for a lookup */
    void *context;
};

/* False, with nothing sent, if the link must be asked or a signature made. */
static bool reply(struct stream *stream, const struct origin *origin,
                  const struct proxy_request *request, enum proxy_if_unknown how,
                  struct proxy_miss *miss)
{
    const struct proxy_context *context = &stream->contexts[origin->transport];
    uint8_t *buffer = stream->message;
    msec_t now = stream_enter(stream);
    size_t len = how == PROXY_ASK
                     ? reply_cache_answer(&stream->reply_cache, context, request, now, buffer,
                                          DNS_MESSAGE_MAX, miss)
                     : proxy_answer(context, request, how, now, buffer, DNS_MESSAGE_MAX, miss);
    stream_leave(stream);
    if (len > 0 && origin->transport == TRANSPORT_TLS &&
        dns_query_has(&request->query, DNS_OPTION_PADDING))
        len = dns_reply_pad(stream->message, len, sizeof(stream->message));
    if (len > 0)
        origin->send(origin, stream->message, len);
    return len > 0;
}

static bool reply_to_miss(struct miss *miss, enum proxy_if_unknown how, struct proxy_miss *work)
{
    const struct pending *pending = CONTAINER_OF(miss, struct pending, miss);
    return reply(pending->stream, &pending->origin, &miss->request, how, work);
}

static struct pending *pending_new(struct stream *stream, const struct origin *origin)
{
    struct pending *pending = stream->lookups < LOOKUPS_MAX ? malloc(sizeof(*pending)) : NULL;
    if (!pending)
        return NULL;
    *pending = (struct pending){.miss = {.message.reply_to = &stream->finished,
                                         .reply = reply_to_miss,
                                         .reply_cap = DNS_MESSAGE_MAX},
                                .stream = stream,
                                .origin = *origin};
    stream->lookups++;
    return pending;
}

static void pending_free(struct pending *pending)
{
    pending->stream->lookups--;
    free(pending);
}

/* Returns true if the miss will come back. Otherwise the client has had its reply. */
static bool start_lookup(struct stream *stream, const struct origin *origin,
                         const struct proxy_request *request, const struct proxy_miss *work)
{
    struct pending *pending = pending_new(stream, origin);
    if (!pending) {
        counter_inc(&stream->stats.lookups_refused);
        if (!work->prefetch)
            reply(stream, origin, request, PROXY_BUSY, NULL);
        return false;
    }
    pending->miss.request = *request;
    pending->miss.work = *work;
    if (miss_submit(stream->control, &pending->miss, &stream->config->proxy) == MISS_WAITING)
        return true;
    pending_free(pending);
    return false;
}

static void prefetch_if_due(struct stream *stream, const struct origin *origin,
                            const struct proxy_request *request, const struct proxy_miss *work)
{
    if (work->prefetch && stream->lookups < PREFETCH_MAX)
        start_lookup(stream, origin, request, work);
}

struct message *stream_detour(struct stream *stream, const struct origin *origin, detour_fn *finish,
                              void *context)
{
    struct pending *pending = pending_new(stream, origin);
    if (!pending)
        return NULL;
    pending->finish = finish;
    pending->context = context;
    return &pending->miss.message;
}

static bool reply_from_cache(struct stream *stream, const struct origin *origin,
                             const struct ip_addr *client, const uint8_t *message, size_t len)
{
    struct reply_cache_path path = {
        .client = client, .cap = DNS_MESSAGE_MAX, .stream = origin->transport != TRANSPORT_UDP};
    struct reply_cache_query query;
    uint64_t sum = 0;
    if (len > DNS_UDP_MIN)
        return false;
    memmove(stream->message, message, len);
    len = reply_cache_read(&stream->reply_cache, stream->message, len, &query)
              ? reply_cache_hit(&stream->reply_cache, &stream->contexts[origin->transport], &query,
                                &path, clock_msec(), stream->message, &sum)
              : 0;
    if (len > 0)
        origin->send(origin, stream->message, len);
    return len > 0;
}

/* Updates and LLQ requests count towards the limit on replies. An acknowledgement gets none. */
static bool is_over_rate(struct stream *stream, const struct ip_addr *client,
                         const uint8_t *message, size_t len)
{
    const struct config *config = stream->config;
    return config->proxy.antispoof.rate > 0 && len >= DNS_HEADER_LEN &&
           !(load_u16(message + 2) & DNS_QR) &&
           ((config->srp.enabled && srp_is_update(message, len)) ||
            (config->llq.enabled && dns_message_has(message, len, DNS_OPTION_LLQ))) &&
           !antispoof_admits_other(&stream->contexts[TRANSPORT_UDP], client, clock_msec());
}

bool stream_answer(struct stream *stream, const struct origin *origin, const uint8_t *message,
                   size_t len)
{
    struct ip_addr client = system_endpoint_of(&origin->peer.any).addr;
    struct proxy_request request;
    struct proxy_miss miss;
    if (origin->transport == TRANSPORT_UDP && is_over_rate(stream, &client, message, len))
        return false;
    if (stream->config->srp.enabled && srp_is_update(message, len))
        return update_take(stream, origin, &client, message, len);
    if (reply_from_cache(stream, origin, &client, message, len) ||
        llq_offer(stream, origin, message, len) ||
        !proxy_accept(&stream->contexts[origin->transport], message, len, &client,
                      origin->transport != TRANSPORT_UDP, &request))
        return false;
    if (stream->config->proxy.antispoof.is_on &&
        !antispoof_admits(&stream->contexts[origin->transport], &request, clock_msec(),
                          (uint32_t)time(NULL)))
        return false;
    if (proxy_forwards(&stream->config->proxy, &request))
        return forward_take(stream, origin, &request, message, len);
    if (!reply(stream, origin, &request, PROXY_ASK, &miss))
        return start_lookup(stream, origin, &request, &miss);
    prefetch_if_due(stream, origin, &request, &miss);
    return false;
}

bool stream_finish_lookup(struct stream *stream, struct message *lookup, bool answer)
{
    struct pending *pending = CONTAINER_OF(lookup, struct pending, miss.message);
    struct miss *miss = &pending->miss;
    if (!answer && !miss->work.prefetch)
        counter_inc(&stream->stats.replies_unsent);
    if (pending->finish) {
        pending->finish(stream, answer ? &pending->origin : NULL, pending->context);
    } else if (answer && stream->stopping) {
        miss_abandon(miss, &stream->config->proxy);
    } else if (answer) {
        if (miss_resume(stream->control, miss, &stream->config->proxy) == MISS_WAITING)
            return false;
        prefetch_if_due(stream, &pending->origin, &miss->request, &miss->work);
    }
    pending_free(pending);
    return true;
}

void stream_take_lookups(struct stream *stream)
{
    struct message *message = NULL;
    for (int i = 0; i < LOOKUPS_PER_TURN && (message = queue_take(&stream->finished)); i++) {
        const struct pending *pending = CONTAINER_OF(message, struct pending, miss.message);
        bool is_query = !pending->miss.work.prefetch;
        if (is_query && pending->origin.transport != TRANSPORT_UDP)
            connection_take_lookup(pending->origin.owner, message);
        else
            stream_finish_lookup(stream, message, is_query);
    }
}
