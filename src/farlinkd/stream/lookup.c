/* Queries from sockets: answered from the cache, or once control has asked the link. */
#include <stdlib.h>

#include "os/clock.h"
#include "os/system.h"
#include "stream/internal.h"

/* Control shares its places fairly. This only bounds what is on the way there and back. */
#define LOOKUPS_MAX      (WAIT_PLACES + 4096)
#define UPKEEP_MAX       (WAIT_PLACES + 2048) /* beyond it, a later query tries again */
#define LOOKUPS_PER_TURN 64

struct pending {
    struct control_lookup lookup;
    struct origin origin;
    struct proxy_request request;
};

static struct proxy_context context_for(struct stream *stream, bool tcp)
{
    const struct proxy_context *shared = &stream->control->context;
    return (struct proxy_context){shared->proxy, shared->cache, shared->notes,
                                  tcp ? &stream->stats.tcp : &stream->stats.udp};
}

static size_t write_reply(struct stream *stream, const struct proxy_request *request,
                          enum proxy_if_unknown how, struct proxy_miss *miss)
{
    struct proxy_context context = context_for(stream, request->stream);
    rcu_thread_online();
    size_t len = proxy_answer(&context, request, how, clock_msec(), stream->message,
                              sizeof(stream->message), miss);
    rcu_thread_offline();
    return len;
}

static bool send_to_control(struct stream *stream, const struct origin *origin,
                            const struct proxy_request *request, const struct proxy_miss *miss)
{
    struct pending *pending = stream->lookups < LOOKUPS_MAX ? malloc(sizeof(*pending)) : NULL;
    if (!pending) {
        counter_inc(&stream->stats.lookups_refused);
        return false;
    }
    *pending = (struct pending){
        .lookup = {.reply_to = &stream->finished, .work = *miss, .client = request->client},
        .origin = *origin,
        .request = *request,
    };
    pending->lookup.wait.kind = wait_client_of(request);
    stream->lookups++;
    control_look_up(stream->control, &pending->lookup);
    return true;
}

enum stream_outcome stream_answer(struct stream *stream, const struct origin *origin, bool tcp,
                                  const uint8_t *message, size_t len)
{
    struct proxy_context context = context_for(stream, tcp);
    struct ip_addr client = system_endpoint_of(&origin->peer.any).addr;
    struct proxy_request request;
    struct proxy_miss miss;
    if (!proxy_accept(&context, message, len, &client, tcp, &request))
        return STREAM_IGNORED;
    size_t reply_len = write_reply(stream, &request, PROXY_ASK, &miss);
    if (reply_len == 0 && send_to_control(stream, origin, &request, &miss))
        return STREAM_WAITING;
    if (reply_len == 0)
        reply_len = write_reply(stream, &request, PROXY_BUSY, NULL);
    else if (miss.upkeep && stream->lookups < UPKEEP_MAX)
        send_to_control(stream, origin, &request, &miss);
    origin->reply(origin, stream->message, reply_len, false);
    return STREAM_ANSWERED;
}

void stream_finish_lookups(struct stream *stream)
{
    struct cds_list_head *letter = NULL;
    for (int i = 0; i < LOOKUPS_PER_TURN && (letter = mailbox_take(&stream->finished)); i++) {
        struct pending *pending = CONTAINER_OF(letter, struct pending, lookup.letter);
        stream->lookups--;
        if (!pending->lookup.work.upkeep) {
            size_t len = write_reply(stream, &pending->request, pending->lookup.how, NULL);
            pending->origin.reply(&pending->origin, stream->message, len, true);
        }
        free(pending);
    }
}
