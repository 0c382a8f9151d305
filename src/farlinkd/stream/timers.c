/* The stream thread's RCU read sections, and the timers of lib/ that run inside them. */
#include "os/clock.h"
#include "stream/internal.h"

#define TIMERS_PER_TURN 256

msec_t stream_rcu_enter(struct stream *stream)
{
    if (stream->rcu_depth++ == 0)
        rcu_thread_online();
    return clock_msec();
}

void stream_rcu_leave(struct stream *stream)
{
    if (--stream->rcu_depth > 0)
        return;
    rcu_thread_offline();
    msec_t next = timers_next(&stream->timers);
    if (next < stream->timers_due) {
        stream->timers_due = next;
        stream_arm_timer(stream->on_timers, next);
    }
}

void stream_arm_timer(struct event *timer, msec_t deadline)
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
    timers_run(&stream->timers, stream_rcu_enter(stream), TIMERS_PER_TURN);
    stream_rcu_leave(stream);
}

bool stream_open_timers(struct stream *stream)
{
    stream->timers_due = MSEC_NEVER;
    stream->on_timers = evtimer_new(stream->base, on_timers, stream);
    return stream->on_timers != NULL;
}
