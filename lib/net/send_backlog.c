#include "net/send_backlog.h"

#include <stdlib.h>

#include "base/quota.h"

/*
 * A flow's rate is measured over a window that is this many milliseconds shorter than its sender's.
 * So a frame that is on time is never held, and a flow that is behind catches up even if its sender
 * uses the whole rate.
 */
#define WINDOW_MARGIN 40
_Static_assert(RATE_WINDOW - WINDOW_MARGIN > 1000, "the window must still cover a second");

struct waiting_frame {
    struct cds_list_head in_flow;
    struct cds_list_head in_by_age;
    struct send_flow *flow;
    msec_t expires_at;
    uint32_t len;
    uint16_t port;
    uint8_t data[];
};

void send_flow_init(struct send_flow *flow, struct send_counters counters)
{
    *flow = (struct send_flow){.counters = counters};
    CDS_INIT_LIST_HEAD(&flow->frames);
}

bool send_flow_set_rate(struct send_flow *flow, unsigned rate)
{
    if (rate == flow->rate.limit)
        return true;
    if (flow->rate.limit > 0)
        return rate_resize(&flow->rate, rate);
    struct rate_limit first;
    if (!rate_init(&first, rate))
        return false;
    flow->rate = first;
    return true;
}

void send_flow_free(struct send_flow *flow)
{
    rate_free(&flow->rate);
}

void send_backlog_init(struct send_backlog *backlog, size_t capacity, send_fn *send, void *context)
{
    *backlog = (struct send_backlog){.send = send, .context = context, .capacity = capacity};
    CDS_INIT_LIST_HEAD(&backlog->turns);
    CDS_INIT_LIST_HEAD(&backlog->by_age);
}

static void count(counter_t *counter)
{
    if (counter)
        counter_inc(counter);
}

static void count_lost(struct send_backlog *backlog, const struct send_flow *flow)
{
    count(flow->counters.lost);
    counter_inc(&backlog->lost);
}

/* Returns true if the frame needs no further try, because it was sent or never can be. */
static bool try_send(struct send_backlog *backlog, struct send_flow *flow, uint16_t port,
                     const uint8_t *data, size_t len, msec_t now)
{
    bool has_rate = flow->rate.limit > 0;
    if (has_rate && rate_available(&flow->rate, now + WINDOW_MARGIN) == 0)
        return false;
    enum send_result result = backlog->send(backlog->context, port, data, len, now);
    backlog->is_blocked = result == SEND_ALL_BUSY;
    if (result == SEND_IMPOSSIBLE)
        count_lost(backlog, flow);
    if (result != SEND_DONE)
        return result == SEND_IMPOSSIBLE;
    if (has_rate)
        rate_spend(&flow->rate, now);
    count(flow->counters.sent);
    return true;
}

void send_backlog_put(struct send_backlog *backlog, struct send_flow *flow, uint16_t port,
                      const uint8_t *data, size_t len, msec_t now)
{
    bool is_first = flow->bytes == 0;
    bool must_queue = !is_first || (backlog->is_blocked && !send_backlog_is_empty(backlog));
    if (!must_queue && try_send(backlog, flow, port, data, len, now))
        return;
    size_t size = sizeof(struct waiting_frame) + len;
    bool fits = share_admits(flow->bytes, backlog->bytes + size - 1, backlog->capacity);
    struct waiting_frame *frame = fits ? malloc(size) : NULL;
    if (!frame) {
        count_lost(backlog, flow);
        return;
    }
    *frame = (struct waiting_frame){
        .flow = flow, .expires_at = now + SEND_BACKLOG_WAIT, .len = (uint32_t)len, .port = port};
    memcpy(frame->data, data, len);
    cds_list_add_tail(&frame->in_flow, &flow->frames);
    cds_list_add_tail(&frame->in_by_age, &backlog->by_age);
    flow->bytes += size;
    backlog->bytes += size;
    if (is_first) {
        cds_list_add_tail(&flow->in_turns, &backlog->turns);
        backlog->flow_count++;
    }
    count(flow->counters.delayed);
}

static void remove_frame(struct send_backlog *backlog, struct waiting_frame *frame)
{
    struct send_flow *flow = frame->flow;
    flow->bytes -= sizeof(*frame) + frame->len;
    backlog->bytes -= sizeof(*frame) + frame->len;
    cds_list_del(&frame->in_flow);
    cds_list_del(&frame->in_by_age);
    free(frame);
    if (flow->bytes == 0) {
        cds_list_del(&flow->in_turns);
        backlog->flow_count--;
    }
}

static void drop_expired(struct send_backlog *backlog, msec_t now)
{
    struct waiting_frame *frame = NULL;
    struct waiting_frame *next = NULL;
    cds_list_for_each_entry_safe(frame, next, &backlog->by_age, in_by_age) {
        if (frame->expires_at > now)
            break;
        count_lost(backlog, frame->flow);
        remove_frame(backlog, frame);
    }
}

void send_backlog_run(struct send_backlog *backlog, msec_t now)
{
    drop_expired(backlog, now);
    backlog->is_blocked = false;
    /* A flow that cannot send is set aside, so that it is tried only once in a run. */
    CDS_LIST_HEAD(set_aside);
    while (!cds_list_empty(&backlog->turns)) {
        struct send_flow *flow = CONTAINER_OF(backlog->turns.next, struct send_flow, in_turns);
        struct waiting_frame *frame =
            CONTAINER_OF(flow->frames.next, struct waiting_frame, in_flow);
        /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): remove_frame() unlinks what it frees. */
        bool is_done = try_send(backlog, flow, frame->port, frame->data, frame->len, now);
        if (backlog->is_blocked)
            break;
        cds_list_del(&flow->in_turns);
        cds_list_add_tail(&flow->in_turns, is_done ? &backlog->turns : &set_aside);
        if (is_done)
            remove_frame(backlog, frame);
    }
    cds_list_splice(&set_aside, &backlog->turns);
}

void send_backlog_clear(struct send_backlog *backlog)
{
    drop_expired(backlog, MSEC_NEVER);
}
