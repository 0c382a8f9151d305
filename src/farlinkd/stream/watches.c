/* The stream thread's topics: their clock, and their letters to and from control. */
#include <stdlib.h>

#include "base/quota.h"
#include "os/clock.h"
#include "stream/internal.h"

#define RECONFIRMATIONS_MAX 256 /* on the way to control and back */

#define LETTERS_PER_TURN 64
#define TIMERS_PER_TURN  256

msec_t stream_enter(struct stream *stream)
{
    if (stream->depth++ == 0)
        rcu_thread_online();
    return clock_msec();
}

void stream_leave(struct stream *stream)
{
    if (--stream->depth > 0)
        return;
    rcu_thread_offline();
    msec_t next = timers_next(&stream->timers);
    if (next < stream->timers_due) {
        stream->timers_due = next;
        stream_arm(stream->on_timers, next);
    }
}

void stream_arm(struct event *timer, msec_t deadline)
{
    msec_t now = clock_msec();
    msec_t delay = deadline > now ? deadline - now : 0;
    event_add(timer, &(struct timeval){(time_t)(delay / 1000), (suseconds_t)(delay % 1000 * 1000)});
}

static void on_timers(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    (void)events;
    struct stream *stream = argument;
    stream->timers_due = MSEC_NEVER;
    timers_run(&stream->timers, stream_enter(stream), TIMERS_PER_TURN);
    stream_leave(stream);
}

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
    stream->timers_due = MSEC_NEVER;
    stream->on_timers = evtimer_new(stream->base, on_timers, stream);
    stream->topics = topics_new(&stream->contexts[TRANSPORT_TLS], &stream->timers, &io,
                                stream->config->push.subscriptions);
    return stream->on_timers && stream->topics;
}

void live_close(struct stream *stream)
{
    while (!queue_is_empty(&stream->news))
        live_take_news(stream);
    topics_free(stream->topics);
    if (stream->on_timers)
        event_free(stream->on_timers);
}
