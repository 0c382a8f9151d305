/*
 * Frames that wait because the way to the device is full. A backlog and its flows belong to one
 * thread; any thread may read the counters.
 *
 * A flow is one sender's frames, such as the mDNS queries of one link. A flow's frames leave in
 * order, and the flows take turns, one frame each. They share the backlog's bytes by the rule of
 * base/quota.h. A frame is lost if it does not fit, or once it has waited for SEND_BACKLOG_WAIT.
 *
 * A flow may have a rate. The sender keeps to that rate by itself, but frames that have waited
 * would leave in one burst, so the backlog applies the rate again as they leave.
 */
#pragma once

#include <urcu/list.h>

#include "base/counter.h"
#include "base/rate.h"

#define SEND_BACKLOG_WAIT SECONDS(5)

/* Where a flow counts its frames. Several flows may share a counter, and any may be NULL. */
struct send_counters {
    counter_t *sent;
    counter_t *delayed;
    counter_t *lost;
};

/* A flow uses one backlog throughout, and must not move. */
struct send_flow {
    struct send_counters counters;
    struct cds_list_head frames;   /* those that wait, oldest first */
    struct cds_list_head in_turns; /* linked while a frame waits */
    size_t bytes;
    struct rate_limit rate; /* its limit is 0 if the flow has no rate */
};

enum send_result {
    SEND_DONE,
    SEND_PORT_BUSY, /* try this frame later; a frame for another port may still go */
    SEND_ALL_BUSY,  /* try every frame later */
    SEND_IMPOSSIBLE,
};

typedef enum send_result send_fn(void *context, uint16_t port, const uint8_t *data, size_t len,
                                 msec_t now);

struct send_backlog {
    send_fn *send;
    void *context;
    size_t capacity; /* in bytes, which include each frame's bookkeeping */
    size_t bytes;
    struct cds_list_head turns;  /* the flows that have frames, next to send first */
    struct cds_list_head by_age; /* all frames, oldest first */
    size_t flow_count;           /* the length of `turns` */
    bool is_blocked;             /* frames wait for `send`, so new ones must queue behind them */
    counter_t lost;              /* by all flows */
};

void send_flow_init(struct send_flow *flow, struct send_counters counters);

/* Allows `rate` frames a second. Returns false, and changes nothing, if there is no memory. */
bool send_flow_set_rate(struct send_flow *flow, unsigned rate);

/* None of the flow's frames may be waiting. Accepts zeroed memory. */
void send_flow_free(struct send_flow *flow);

void send_backlog_init(struct send_backlog *backlog, size_t capacity, send_fn *send, void *context);

/* Sends the frame at once if it can, and otherwise keeps a copy or counts the frame as lost. */
void send_backlog_put(struct send_backlog *backlog, struct send_flow *flow, uint16_t port,
                      const uint8_t *data, size_t len, msec_t now);

/* Sends the frames that can go, and drops those that have waited too long. */
void send_backlog_run(struct send_backlog *backlog, msec_t now);

/* Drops every frame, and counts it as lost. */
void send_backlog_clear(struct send_backlog *backlog);

static inline bool send_backlog_is_empty(const struct send_backlog *backlog)
{
    return backlog->flow_count == 0;
}
