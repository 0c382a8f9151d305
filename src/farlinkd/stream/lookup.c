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
    struct control_lookup lookup;
    struct signer_job job;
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

/* To control, or to the signer. False if that has no place. */
static bool pass_on(struct stream *stream, struct pending *pending)
{
    struct control_lookup *lookup = &pending->lookup;
    if (lookup->work.prefetch || lookup->work.lack == PROXY_LACKS_RECORDS) {
        control_look_up(stream->control, lookup);
        return true;
    }
    pending->job = (struct signer_job){.letter = &lookup->letter,
                                       .reply_to = lookup->reply_to,
                                       .request = &lookup->request,
                                       .how = lookup->how,
                                       .cap = DNS_MESSAGE_MAX,
                                       .tries = pending->job.tries};
    return signer_post(stream->control->signer, &pending->job, &stream->config->proxy,
                       &lookup->work);
}

static bool start_lookup(struct stream *stream, const struct origin *origin,
                         const struct proxy_request *request, const struct proxy_miss *miss)
{
    struct pending *pending = stream->lookups < LOOKUPS_MAX ? malloc(sizeof(*pending)) : NULL;
    if (!pending) {
        counter_inc(&stream->stats.lookups_refused);
        return false;
    }
    *pending = (struct pending){
        .lookup = {.reply_to = &stream->finished, .work = *miss, .request = *request},
        .origin = *origin,
    };
    if (!pass_on(stream, pending)) {
        free(pending);
        return false;
    }
    stream->lookups++;
    return true;
}

struct cds_list_head *stream_detour(struct stream *stream, const struct origin *origin,
                                    detour_fn *finish, void *context)
{
    struct pending *pending = stream->lookups < LOOKUPS_MAX ? malloc(sizeof(*pending)) : NULL;
    if (!pending)
        return NULL;
    *pending = (struct pending){.origin = *origin, .finish = finish, .context = context};
    stream->lookups++;
    return &pending->lookup.letter;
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
    if (reply(stream, origin, &request, PROXY_ASK, &miss)) {
        if (miss.prefetch && stream->lookups < PREFETCH_MAX)
            start_lookup(stream, origin, &request, &miss);
        return false;
    }
    if (start_lookup(stream, origin, &request, &miss))
        return true;
    reply(stream, origin, &request, PROXY_BUSY, NULL);
    return false;
}

/* False if it has been passed on again: for a signature, or since a reload made the wait void. */
static bool reply_after_wait(struct stream *stream, struct pending *pending)
{
    struct control_lookup *lookup = &pending->lookup;
    if (lookup->how != PROXY_ASK &&
        !proxy_still_asks(&stream->config->proxy, &lookup->request, &lookup->work.question))
        lookup->how = PROXY_ASK;
    if (!stream->stopping &&
        reply(stream, &pending->origin, &lookup->request, lookup->how, &lookup->work)) {
        if (lookup->work.prefetch && stream->lookups < PREFETCH_MAX)
            start_lookup(stream, &pending->origin, &lookup->request, &lookup->work);
        return true;
    }
    return (stream->stopping || !pass_on(stream, pending)) &&
           reply(stream, &pending->origin, &lookup->request, signer_last_resort(lookup->how), NULL);
}

bool stream_finish_lookup(struct stream *stream, struct cds_list_head *lookup, bool answer)
{
    struct pending *pending = CONTAINER_OF(lookup, struct pending, lookup.letter);
    cds_list_del(lookup);
    if (pending->finish)
        pending->finish(stream, answer ? &pending->origin : NULL, pending->context);
    else if (answer && !reply_after_wait(stream, pending))
        return false;
    if (!answer && !pending->lookup.work.prefetch)
        counter_inc(&stream->stats.replies_unsent);
    stream->lookups--;
    free(pending);
    return true;
}

void stream_take_lookups(struct stream *stream)
{
    struct cds_list_head *letter = NULL;
    for (int i = 0; i < LOOKUPS_PER_TURN && (letter = mailbox_take(&stream->finished)); i++) {
        struct pending *pending = CONTAINER_OF(letter, struct pending, lookup.letter);
        bool is_query = !pending->lookup.work.prefetch;
        CDS_INIT_LIST_HEAD(letter);
        if (is_query && pending->origin.transport != TRANSPORT_UDP)
            connection_take_lookup(pending->origin.owner, letter);
        else
            stream_finish_lookup(stream, letter, is_query);
    }
}
