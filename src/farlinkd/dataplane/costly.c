/* Both ends of the rings between a worker and the builder: see costly.h and worker.h. */
#include "dataplane/costly.h"

#include <rte_ring.h>

#include "dataplane/worker.h"

#define BUILT_PER_ROUND 16

void costly_take(struct dataplane *dataplane, dataplane_miss_fn *take, void *context)
{
    for (size_t i = 0; i < dataplane_worker_count(dataplane); i++) {
        struct dataplane_miss items[WORKER_BURST];
        unsigned count =
            fair_ring_take(&dataplane_worker(dataplane, i)->costly, items, WORKER_BURST);
        for (const struct dataplane_miss *item = items; item < items + count; item++)
            take(context, item);
    }
}

void costly_refuse(struct dataplane *dataplane, uint64_t client, bool refuse)
{
    for (size_t i = 0; i < dataplane_worker_count(dataplane); i++)
        atomic_store_explicit(&dataplane_worker(dataplane, i)->refused[client % QUOTA_BUCKETS],
                              refuse, memory_order_relaxed);
}

struct built *costly_next_slot(struct dataplane *dataplane, uint16_t worker)
{
    struct rte_ring *ring = dataplane_worker(dataplane, worker)->built;
    struct rte_ring_zc_data slot;
    if (rte_ring_enqueue_zc_bulk_elem_start(ring, sizeof(struct built), 1, &slot, NULL) == 0)
        return NULL;
    rte_ring_enqueue_zc_elem_finish(ring, 0);
    return slot.ptr1;
}

void costly_send(struct dataplane *dataplane, uint16_t worker)
{
    struct worker *to = dataplane_worker(dataplane, worker);
    struct rte_ring_zc_data slot;
    if (rte_ring_enqueue_zc_bulk_elem_start(to->built, sizeof(struct built), 1, &slot, NULL) == 1)
        rte_ring_enqueue_zc_elem_finish(to->built, 1);
    doorbell_ring(&to->bell);
}

bool worker_pass_costly(struct worker *worker, const struct dataplane_miss *miss)
{
    uint64_t client = ip_client_hash(&miss->request.client);
    bool passed =
        !atomic_load_explicit(&worker->refused[client % QUOTA_BUCKETS], memory_order_relaxed) &&
        fair_ring_put(&worker->costly, (uint32_t)client, miss);
    worker->must_wake_builder |= passed;
    counter_inc(passed ? &worker->stats.to_builder : &worker->stats.drops.builder_refused);
    return passed;
}

static void send_built(struct worker *worker, struct built *built)
{
    /* During a reload the builder's links and zones may differ from this worker's. */
    if (built->entry_len > 0 && built->proxy == worker->context.proxy)
        reply_cache_import(&worker->reply_cache, built->proxy, &built->request, built->reply_cap,
                           built->entry);
    struct rte_mbuf *frame = rte_pktmbuf_alloc(worker->ports[built->port].pools[worker->index]);
    char *space = frame ? rte_pktmbuf_append(frame, (uint16_t)built->frame_len) : NULL;
    if (!space) {
        rte_pktmbuf_free(frame);
        counter_inc(&worker->stats.drops.transmit_failed);
        return;
    }
    memcpy(space, built->frame, built->frame_len);
    transmit_replies(worker, built->port, &frame, 1);
}

unsigned worker_serve_builder(struct worker *worker)
{
    struct rte_ring_zc_data slot;
    unsigned count = 0;
    if (worker->must_wake_builder)
        doorbell_ring(worker->builder_bell);
    worker->must_wake_builder = false;
    for (; count < BUILT_PER_ROUND &&
           rte_ring_dequeue_zc_bulk_elem_start(worker->built, sizeof(struct built), 1, &slot, NULL);
         count++) {
        send_built(worker, slot.ptr1);
        rte_ring_dequeue_zc_elem_finish(worker->built, 1);
    }
    return count;
}
