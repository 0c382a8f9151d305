/*
 * The way from a slow path to the device, on which a frame waits wherever the next step is full:
 *
 *     the control thread's backlog -> the worker's outgoing ring -> the device's transmit queue
 *
 * This header is private to the dataplane. Each function says which thread calls it.
 */
#pragma once

#include "dataplane/port.h"
#include "net/send_backlog.h"

#define TRANSMIT_BACKLOG_BYTES (16U << 20) /* divided equally among the workers */

struct worker;

/* The control thread's frames for one worker. Only the control thread writes these fields. */
struct transmit_backlog {
    struct send_backlog frames;
    uint64_t queued;    /* frames put in the ring so far */
    uint64_t taken;     /* how many of them the worker had taken at `progress_at` */
    msec_t progress_at; /* when the ring was last seen to be empty or to have moved */
    msec_t run_at;      /* when the backlog was last run */
    bool must_wake;     /* frames were put in the ring since the last flush */
};

/* How a worker's transmit queue on one port is doing. Only the worker uses these fields. */
struct transmit_queue {
    msec_t full_since; /* since when the device has taken no frame; 0 if it took the last ones */
    msec_t tried_at;   /* when the device last refused a frame */
};

/* Main thread, before the others start. */
void transmit_init(struct worker *worker, size_t worker_count);

/* A slow path's thread: puts a copy of a frame in its ring to the worker, and does not wait. */
enum send_result transmit_enqueue(struct worker *worker, enum dataplane_slow_path slow_path,
                                  uint16_t port, const uint8_t *data, size_t len);

/* Control thread: moves frames from the backlog to the ring, and wakes the worker if need be. */
void transmit_flush(struct worker *worker);

/* Worker: sends replies. Those that the device refuses are dropped, and their clients ask again. */
void transmit_replies(struct worker *worker, size_t port, struct rte_mbuf **frames, uint16_t count);

/*
 * Worker: sends up to one burst from a slow path's ring, and returns how many frames left the ring.
 * Frames that the device refuses stay in the ring.
 */
unsigned transmit_outgoing(struct worker *worker, enum dataplane_slow_path slow_path);
