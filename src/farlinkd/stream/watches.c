/*
 * Connects the stream thread's topics to the watches of the control thread, with the messages of
 * control/watch_handle.h.
 */
#include <stdlib.h>

#include "base/quota.h"
#include "stream/internal.h"

#define RECONFIRMATIONS_MAX 256 /* on the way to the control thread and back */

#define MESSAGES_PER_TURN 64

static void *start_watch(void *context, struct topic *topic, const struct proxy_question *question,
                         const struct ip_addr *client, size_t load)
{
    struct stream *stream = context;
    struct watch_handle *handle = malloc(sizeof(*handle));
    struct watch *watch =
        handle ? watch_new(&stream->config->proxy, question, client, watch_handle_notify, handle)
               : NULL;
    if (!watch) {
        free(handle);
        return NULL;
    }
    *handle = (struct watch_handle){
        .start.kind = WATCH_START,
        .stop = {{.reply_to = &stream->watch_messages}, WATCH_STOP},
        .changed = {{.reply_to = &stream->watch_messages}, WATCH_CHANGED},
        .watch = watch,
        .load = load,
        .topic = topic,
    };
    control_send_watch_message(stream->control, &handle->start);
    return handle;
}

static void stop_watch(void *context, void *opaque, struct topics_stopping_watch stopping_watch)
{
    struct stream *stream = context;
    struct watch_handle *handle = opaque;
    handle->topic = NULL;
    handle->stopping_watch = stopping_watch;
    control_send_watch_message(stream->control, &handle->stop);
}

void stream_reconfirm(struct stream *stream, const struct ip_addr *client,
                      const struct dns_question *question, const uint8_t *rdata, size_t len)
{
    uint32_t client_number = stream_client_of(stream, client);
    struct reconfirmation *request =
        quota_admits(&stream->reconfirm_quota, client_number, RECONFIRMATIONS_MAX)
            ? malloc(sizeof(*request) + len)
            : NULL;
    if (!request) {
        counter_inc(&stream->stats.reconfirms_dropped);
        return;
    }
    *request = (struct reconfirmation){
        .header = {{.reply_to = &stream->watch_messages, .client = client_number}, WATCH_RECONFIRM},
        .client = *client,
        .question = *question,
        .len = len};
    memcpy(request->rdata, rdata, len);
    quota_take(&stream->reconfirm_quota, client_number, 1);
    control_send_watch_message(stream->control, &request->header);
}

static void take_message(struct stream *stream, struct watch_message *message, msec_t now)
{
    if (message->kind == WATCH_CHANGED) {
        struct watch_handle *handle = CONTAINER_OF(message, struct watch_handle, changed);
        atomic_exchange(&handle->change_is_queued, false);
        if (handle->topic)
            topics_refresh(handle->topic, now);
    } else if (message->kind == WATCH_STOP) {
        struct watch_handle *handle = CONTAINER_OF(message, struct watch_handle, stop);
        topics_watch_ended(stream->topics, handle->stopping_watch);
        free(handle->watch);
        free(handle);
    } else {
        struct reconfirmation *request = CONTAINER_OF(message, struct reconfirmation, header);
        quota_release(&stream->reconfirm_quota, request->header.message.client, 1);
        free(request);
    }
}

void stream_take_watch_messages(struct stream *stream)
{
    struct message *message = NULL;
    for (int i = 0; i < MESSAGES_PER_TURN && (message = queue_take(&stream->watch_messages)); i++) {
        take_message(stream, CONTAINER_OF(message, struct watch_message, message),
                     stream_rcu_enter(stream));
        stream_rcu_leave(stream);
    }
}

bool stream_open_topics(struct stream *stream)
{
    struct topics_io io = {start_watch, stop_watch, stream};
    stream->topics = topics_new(&stream->contexts[TRANSPORT_TLS], &stream->timers, &io,
                                stream->config->push.subscriptions);
    return stream->topics != NULL;
}

void stream_close_topics(struct stream *stream)
{
    while (!queue_is_empty(&stream->watch_messages))
        stream_take_watch_messages(stream);
    topics_free(stream->topics);
}
