/*
 * The stream thread's handling of DNS messages. A query is answered from the cache at once if that
 * is possible. Otherwise its reply is deferred, as are the replies to updates and forwarded
 * queries.
 */
#include <stdlib.h>

#include "os/clock.h"
#include "os/system.h"
#include "stream/connection.h"

/*
 * The pending table shares its slots among clients. These limits only bound what is on the way to
 * it and back.
 */
#define DEFERRED_MAX      (PENDING_SLOTS + 4096)
#define PREFETCH_MAX      (PENDING_SLOTS + 2048) /* beyond this, a later query prefetches */
#define RETURNED_PER_TURN 64

struct deferred_reply {
    struct miss miss; /* with `finish`, only its message is used */
    struct stream *stream;
    struct reply_path path;
    deferred_finish_fn *finish; /* NULL for a miss */
    void *context;
};

/* Answers the request. Returns false, having sent nothing, if records or signatures are lacking. */
static bool reply(struct stream *stream, const struct reply_path *path,
                  const struct proxy_request *request, enum proxy_if_unknown how,
                  struct proxy_miss *miss)
{
    const struct proxy_context *context = &stream->contexts[path->transport];
    uint8_t *buffer = stream->message;
    msec_t now = stream_rcu_enter(stream);
    size_t len = how == PROXY_ASK
                     ? reply_cache_answer(&stream->reply_cache, context, request, now, buffer,
                                          DNS_MESSAGE_MAX, miss)
                     : proxy_answer(context, request, how, now, buffer, DNS_MESSAGE_MAX, miss);
    stream_rcu_leave(stream);
    if (len > 0 && path->transport == TRANSPORT_TLS &&
        dns_query_has(&request->query, DNS_OPTION_PADDING))
        len = dns_reply_pad(stream->message, len, sizeof(stream->message));
    if (len > 0)
        path->send(path, stream->message, len);
    return len > 0;
}

static bool reply_to_miss(struct miss *miss, enum proxy_if_unknown how, struct proxy_miss *work)
{
    const struct deferred_reply *deferred = CONTAINER_OF(miss, struct deferred_reply, miss);
    return reply(deferred->stream, &deferred->path, &miss->request, how, work);
}

static struct deferred_reply *deferred_new(struct stream *stream, const struct reply_path *path)
{
    struct deferred_reply *deferred =
        stream->deferred_count < DEFERRED_MAX ? malloc(sizeof(*deferred)) : NULL;
    if (!deferred)
        return NULL;
    *deferred = (struct deferred_reply){.miss = {.message.reply_to = &stream->returned,
                                                 .reply = reply_to_miss,
                                                 .reply_cap = DNS_MESSAGE_MAX},
                                        .stream = stream,
                                        .path = *path};
    stream->deferred_count++;
    return deferred;
}

static void deferred_free(struct deferred_reply *deferred)
{
    deferred->stream->deferred_count--;
    free(deferred);
}

/* Returns true if the miss will come back. Otherwise the client has had its reply. */
static bool start_miss(struct stream *stream, const struct reply_path *path,
                       const struct proxy_request *request, const struct proxy_miss *work)
{
    struct deferred_reply *deferred = deferred_new(stream, path);
    if (!deferred) {
        counter_inc(&stream->stats.lookups_refused);
        if (!work->prefetch)
            reply(stream, path, request, PROXY_BUSY, NULL);
        return false;
    }
    deferred->miss.request = *request;
    deferred->miss.work = *work;
    if (miss_submit(stream->control, &deferred->miss, &stream->config->proxy) == MISS_WAITING)
        return true;
    deferred_free(deferred);
    return false;
}

static void prefetch_if_due(struct stream *stream, const struct reply_path *path,
                            const struct proxy_request *request, const struct proxy_miss *work)
{
    if (work->prefetch && stream->deferred_count < PREFETCH_MAX)
        start_miss(stream, path, request, work);
}

struct message *stream_defer_reply(struct stream *stream, const struct reply_path *path,
                                   deferred_finish_fn *finish, void *context)
{
    struct deferred_reply *deferred = deferred_new(stream, path);
    if (!deferred)
        return NULL;
    deferred->finish = finish;
    deferred->context = context;
    return &deferred->miss.message;
}

/* Tries the reply cache on the unparsed query. Returns true if a reply was sent. */
static bool reply_from_cache(struct stream *stream, const struct reply_path *path,
                             const struct ip_addr *client, const uint8_t *message, size_t len)
{
    struct reply_cache_path cache_path = {
        .client = client, .cap = DNS_MESSAGE_MAX, .stream = path->transport != TRANSPORT_UDP};
    struct reply_cache_query query;
    uint64_t sum = 0;
    if (len > DNS_UDP_MIN)
        return false;
    memmove(stream->message, message, len);
    len = reply_cache_read(&stream->reply_cache, stream->message, len, &query)
              ? reply_cache_hit(&stream->reply_cache, &stream->contexts[path->transport], &query,
                                &cache_path, clock_msec(), stream->message, &sum)
              : 0;
    if (len > 0)
        path->send(path, stream->message, len);
    return len > 0;
}

/*
 * Updates and LLQ requests count towards response rate limiting. An LLQ acknowledgement does not,
 * since it gets no reply.
 */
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

bool stream_answer(struct stream *stream, const struct reply_path *path, const uint8_t *message,
                   size_t len)
{
    struct ip_addr client = system_endpoint_of(&path->peer.any).addr;
    struct proxy_request request;
    struct proxy_miss miss;
    if (path->transport == TRANSPORT_UDP && is_over_rate(stream, &client, message, len))
        return false;
    if (stream->config->srp.enabled && srp_is_update(message, len))
        return update_take(stream, path, &client, message, len);
    if (reply_from_cache(stream, path, &client, message, len) ||
        llq_offer(stream, path, message, len) ||
        !proxy_accept(&stream->contexts[path->transport], message, len, &client,
                      path->transport != TRANSPORT_UDP, &request))
        return false;
    if (stream->config->proxy.antispoof.is_on &&
        !antispoof_admits(&stream->contexts[path->transport], &request, clock_msec(),
                          (uint32_t)time(NULL)))
        return false;
    if (proxy_forwards(&stream->config->proxy, &request))
        return forward_take(stream, path, &request, message, len);
    if (!reply(stream, path, &request, PROXY_ASK, &miss))
        return start_miss(stream, path, &request, &miss);
    prefetch_if_due(stream, path, &request, &miss);
    return false;
}

bool stream_finish_deferred(struct stream *stream, struct message *message, bool answer)
{
    struct deferred_reply *deferred = CONTAINER_OF(message, struct deferred_reply, miss.message);
    struct miss *miss = &deferred->miss;
    if (!answer && !miss->work.prefetch)
        counter_inc(&stream->stats.replies_unsent);
    if (deferred->finish) {
        deferred->finish(stream, answer ? &deferred->path : NULL, deferred->context);
    } else if (answer && stream->stopping) {
        miss_abandon(miss, &stream->config->proxy);
    } else if (answer) {
        if (miss_resume(stream->control, miss, &stream->config->proxy) == MISS_WAITING)
            return false;
        prefetch_if_due(stream, &deferred->path, &miss->request, &miss->work);
    }
    deferred_free(deferred);
    return true;
}

void stream_take_returned(struct stream *stream)
{
    struct message *message = NULL;
    for (int i = 0; i < RETURNED_PER_TURN && (message = queue_take(&stream->returned)); i++) {
        const struct deferred_reply *deferred =
            CONTAINER_OF(message, struct deferred_reply, miss.message);
        bool is_query = !deferred->miss.work.prefetch;
        if (is_query && deferred->path.transport != TRANSPORT_UDP)
            connection_take_returned(deferred->path.owner, message);
        else
            stream_finish_deferred(stream, message, is_query);
    }
}
