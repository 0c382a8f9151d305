/* The stream thread's topics: their clock, and their letters to and from control. */
#include <stdlib.h>

#include "base/quota.h"
#include "stream/internal.h"

#define RECONFIRMATIONS_MAX 256 /* on the way to control and back */

#define LETTERS_PER_TURN 64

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
        .start.subject = WATCH_START,
        .stop = {{.reply_to = &stream->news}, WATCH_STOP},
        .news = {{.reply_to = &stream->news}, WATCH_CHANGED},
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

void live_reconfirm(struct stream *stream, const struct ip_addr *client,
                    const struct dns_question *question, const uint8_t *rdata, size_t len)
{
    uint32_t number = stream_client_of(stream, client);
    struct reconfirmation *request =
        quota_admits(&stream->reconfirm_quota, number, RECONFIRMATIONS_MAX)
            ? malloc(sizeof(*request) + len)
            : NULL;
    if (!request) {
        counter_inc(&stream->stats.reconfirms_dropped);
        return;
    }
    *request = (struct reconfirmation){
        .letter = {{.reply_to = &stream->news, .client = number}, WATCH_RECONFIRM},
        .client = *client,
        .question = *question,
        .len = len};
    memcpy(request->rdata, rdata, len);
    quota_take(&stream->reconfirm_quota, number, 1);
    control_send_watch_message(stream->control, &request->letter);
}

static void take_letter(struct stream *stream, struct watch_message *letter, msec_t now)
{
    if (letter->subject == WATCH_CHANGED) {
        struct watch_handle *handle = CONTAINER_OF(letter, struct watch_handle, news);
        atomic_exchange(&handle->has_news, false);
        if (handle->topic)
            topics_refresh(handle->topic, now);
    } else if (letter->subject == WATCH_STOP) {
        struct watch_handle *handle = CONTAINER_OF(letter, struct watch_handle, stop);
        topics_watch_ended(stream->topics, handle->stopping_watch);
        free(handle->watch);
        free(handle);
    } else {
        struct reconfirmation *request = CONTAINER_OF(letter, struct reconfirmation, letter);
        quota_release(&stream->reconfirm_quota, request->letter.message.client, 1);
        free(request);
    }
}

void live_take_news(struct stream *stream)
{
    struct message *letter = NULL;
    for (int i = 0; i < LETTERS_PER_TURN && (letter = queue_take(&stream->news)); i++) {
        take_letter(stream, CONTAINER_OF(letter, struct watch_message, message),
                    stream_enter(stream));
        stream_leave(stream);
    }
}

bool live_open(struct stream *stream)
{
    struct topics_io io = {start_watch, stop_watch, stream};
    stream->topics = topics_new(&stream->contexts[TRANSPORT_TLS], &stream->timers, &io,
                                stream->config->push.subscriptions);
    return stream->topics != NULL;
}

void live_close(struct stream *stream)
{
    while (!queue_is_empty(&stream->news))
        live_take_news(stream);
    topics_free(stream->topics);
}
