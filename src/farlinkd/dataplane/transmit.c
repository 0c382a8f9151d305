#include "dataplane/transmit.h"

#include <rte_ethdev.h>

#include "dataplane/worker.h"
#include "os/clock.h"

#define TRANSMIT_TRIES 3

/*
 * A ring that has not moved for this many milliseconds gets no more frames. They wait in the
 * backlog instead, where the links take turns and their rates apply.
 */
#define RING_STALL_TIME 20

/*
 * All ports share a ring, so a device that takes nothing holds up the frames for the other ports.
 * After this many milliseconds its frames are dropped, until it takes one again.
 */
#define DEVICE_STALL_TIME 250

enum send_result transmit_enqueue(struct worker *worker, enum dataplane_slow_path slow_path,
                                  uint16_t port, const uint8_t *data, size_t len)
{
    struct rte_ring *ring = worker->outgoing[slow_path];
    if (rte_ring_full(ring))
        return SEND_ALL_BUSY;
    struct frame_item item = {.port = port,
                              .frame = rte_pktmbuf_alloc(worker->ports[port].pools[worker->index])};
    if (!item.frame)
        return SEND_PORT_BUSY;
    char *space = rte_pktmbuf_append(item.frame, (uint16_t)len);
    if (!space) {
        rte_pktmbuf_free(item.frame);
        return SEND_IMPOSSIBLE;
    }
    memcpy(space, data, len);
    rte_ring_sp_enqueue_elem(ring, &item, sizeof(item));
    return SEND_DONE;
}

static bool has_ring_stalled(struct worker *worker, msec_t now)
{
    struct transmit_backlog *backlog = &worker->backlog;
    uint64_t taken = backlog->queued - rte_ring_count(worker->outgoing[SLOW_PATH_CONTROL]);
    if (taken == backlog->queued || taken != backlog->taken) {
        backlog->taken = taken;
        backlog->progress_at = now;
    }
    return now - backlog->progress_at > RING_STALL_TIME;
}

static enum send_result send_from_control(void *context, uint16_t port, const uint8_t *data,
                                          size_t len, msec_t now)
{
    struct worker *worker = context;
    enum send_result result = has_ring_stalled(worker, now)
                                  ? SEND_ALL_BUSY
                                  : transmit_enqueue(worker, SLOW_PATH_CONTROL, port, data, len);
    if (result == SEND_DONE) {
        worker->backlog.queued++;
        worker->backlog.must_wake = true;
    } else {
        doorbell_ring(&worker->bell); /* the worker may be asleep, since no flush has come yet */
    }
    return result;
}

void transmit_init(struct worker *worker, size_t worker_count)
{
    send_backlog_init(&worker->backlog.frames, TRANSMIT_BACKLOG_BYTES / worker_count,
                      send_from_control, worker);
}

void transmit_flush(struct worker *worker)
{
    struct transmit_backlog *backlog = &worker->backlog;
    if (!send_backlog_is_empty(&backlog->frames)) {
        /* A run may visit every link, so a busy control thread makes only one in a millisecond. */
        msec_t now = clock_msec();
        if (now != backlog->run_at)
            send_backlog_run(&backlog->frames, now);
        backlog->run_at = now;
    }
    if (backlog->must_wake)
        doorbell_ring(&worker->bell);
    backlog->must_wake = false;
}

/* Returns how many of the frames the device took. */
static uint16_t offer(struct worker *worker, size_t port, struct rte_mbuf **frames, uint16_t count)
{
    uint16_t sent = 0;
    for (int try = 0; try < TRANSMIT_TRIES && sent < count; try++)
        sent +=
            rte_eth_tx_burst(worker->ports[port].id, worker->index, frames + sent, count - sent);
    counter_add(&worker->stats.frames_sent, sent);
    return sent;
}

static void drop(struct worker *worker, struct rte_mbuf **frames, uint16_t count)
{
    counter_add(&worker->stats.drops.transmit_failed, count);
    rte_pktmbuf_free_bulk(frames, count);
}

void transmit_replies(struct worker *worker, size_t port, struct rte_mbuf **frames, uint16_t count)
{
    uint16_t sent = offer(worker, port, frames, count);
    if (sent < count)
        drop(worker, frames + sent, count - sent);
}

/* Returns how many of the frames were sent or dropped. The others must be offered again. */
static uint16_t send_or_keep(struct worker *worker, size_t port, struct rte_mbuf **frames,
                             uint16_t count)
{
    struct transmit_queue *queue = &worker->transmit_queues[port];
    /* Some drivers count each refusal as an error, so a full queue gets one try a millisecond. */
    if (queue->full_since != 0 && queue->tried_at == clock_msec() &&
        queue->tried_at - queue->full_since < DEVICE_STALL_TIME)
        return 0;
    uint16_t sent = offer(worker, port, frames, count);
    if (sent == count) {
        queue->full_since = 0;
        return count;
    }
    queue->tried_at = clock_msec();
    if (sent > 0 || queue->full_since == 0)
        queue->full_since = queue->tried_at;
    if (queue->tried_at - queue->full_since < DEVICE_STALL_TIME)
        return sent;
    drop(worker, frames, count);
    return count;
}

unsigned transmit_outgoing(struct worker *worker, enum dataplane_slow_path slow_path)
{
    struct rte_ring *ring = worker->outgoing[slow_path];
    struct frame_item items[WORKER_BURST];
    unsigned count =
        rte_ring_dequeue_burst_elem_start(ring, items, sizeof(items[0]), WORKER_BURST, NULL);
    if (count == 0)
        return 0;
    unsigned done = 0;
    for (unsigned next = 0; next < count && done == next;) {
        struct rte_mbuf *frames[WORKER_BURST];
        uint16_t run = 0;
        uint32_t port = items[next].port;
        while (next < count && items[next].port == port)
            frames[run++] = items[next++].frame;
        done += send_or_keep(worker, port, frames, run);
    }
    rte_ring_dequeue_elem_finish(ring, done);
    return done;
}
