#include "dataplane/dataplane.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/log.h"
#include "dataplane/eal.h"
#include "dataplane/worker.h"
#include "os/clock.h"
#include "os/system.h"
#include "proxy/work.h"

/*
 * The stream thread can queue frames faster than a worker sends them. It then sleeps for up to 200
 * times 50 microseconds before it drops one, which the kernel's TCP sends again.
 */
#define FULL_RING_SLEEPS_MAX 200
#define FULL_RING_SLEEP_NSEC 50000

#define LOSS_WARNING_INTERVAL SECONDS(10)

struct dataplane {
    const struct config
        *config; /* the configuration at the start, for what a reload cannot change */
    const struct config *_Atomic published; /* the current configuration, under RCU */
    bool hugepages;
    struct port ports[CONFIG_PORTS_MAX];
    struct worker *workers[CONFIG_WORKERS_MAX];
    size_t worker_count;
    uint64_t losses_reported; /* frames that a warning has covered */
    msec_t next_warning_at;
    struct {
        _Alignas(CACHE_LINE) uint64_t to_wake; /* a bit for each worker with frames to send */
        uint64_t stalled;                      /* a bit for each worker whose ring stayed full */
        counter_t dropped;                     /* frames that dataplane_send() could not queue */
    } slow_paths[DATAPLANE_SLOW_PATHS];
};

static bool add_worker(struct dataplane *dataplane, struct link_tables *tables, unsigned core)
{
    struct worker *worker = thread_private_alloc(sizeof(*worker));
    if (!worker)
        return log_failure("out of memory");
    worker->index = (uint16_t)dataplane->worker_count;
    worker->published = &dataplane->published;
    worker->busy = dataplane->config->busy;
    worker->ports = dataplane->ports;
    worker->port_count = dataplane->config->port_count;
    worker->stats.core = core;
    dataplane->workers[dataplane->worker_count++] = worker;

    static const unsigned slots[DATAPLANE_SLOW_PATHS] = {WORKER_LINK_FRAMES, WORKER_KERNEL_FRAMES};
    size_t reply_cache_size = dataplane->config->reply_cache_size;
    void *memory = system_reserve(reply_cache_size);
    if (memory)
        reply_cache_init(&worker->reply_cache, memory, reply_cache_size);
    worker->unknown_vlans =
        thread_private_alloc(worker->port_count * sizeof(*worker->unknown_vlans));
    bool made = memory && worker->unknown_vlans &&
                link_table_open(&worker->stats.link_hits, tables, sizeof(struct link_hit_counters),
                                NULL, NULL) &&
                fair_ring_init(&worker->misses, sizeof(struct dataplane_miss), WORKER_MISSES) &&
                fair_ring_init(&worker->costly, sizeof(struct dataplane_miss), WORKER_COSTLY) &&
                (worker->built = plain_ring_new(sizeof(struct built), WORKER_BUILT));
    for (int slow_path = 0; slow_path < DATAPLANE_SLOW_PATHS && made; slow_path++) {
        worker->outgoing[slow_path] = plain_ring_new(sizeof(struct frame_item), WORKER_OUTGOING);
        made =
            worker->outgoing[slow_path] &&
            fair_ring_init(&worker->frames[slow_path], sizeof(struct frame_item), slots[slow_path]);
    }
    return made ? doorbell_open(&worker->bell) : log_failure("out of memory");
}

static void free_worker(struct worker *worker, size_t reply_cache_size)
{
    system_release(worker->reply_cache.table.buckets, reply_cache_size);
    fair_ring_free(&worker->misses);
    fair_ring_free(&worker->costly);
    free(worker->built);
    for (int slow_path = 0; slow_path < DATAPLANE_SLOW_PATHS; slow_path++) {
        fair_ring_free(&worker->frames[slow_path]);
        free(worker->outgoing[slow_path]);
    }
    doorbell_close(&worker->bell);
    antispoof_free(worker->context.antispoof);
    link_table_close(&worker->stats.link_hits);
    free(worker->unknown_vlans);
    free(worker);
}

static bool add_workers(struct dataplane *dataplane, struct link_tables *tables)
{
    const struct config *config = dataplane->config;
    unsigned last = thread_last_core();
    const unsigned *cores = config->core_count > 0 ? config->cores : &last;
    size_t count = MAX(config->core_count, 1);
    bool added = thread_reserve_cores(cores, count);
    for (size_t i = 0; i < count && added; i++)
        added = add_worker(dataplane, tables, cores[i]);
    for (size_t i = 0; i < dataplane->worker_count; i++)
        transmit_init(dataplane->workers[i], count);
    return added;
}

/*
 * Returns the number of frames for each af_packet ring: the most that `ulimit -l` allows, up to
 * PORT_DESCRIPTORS. Logs an error and returns 0 if even the shortest rings exceed the limit.
 */
static unsigned choose_ring_frames(const struct dataplane *dataplane)
{
    size_t locked = 0;
    for (unsigned frames = PORT_DESCRIPTORS; frames >= PORT_RING_FRAMES_MIN; frames /= 2) {
        locked = 0;
        for (size_t i = 0; i < dataplane->config->port_count; i++)
            locked += port_locked_memory(&dataplane->ports[i], frames);
        if (!system_can_lock(locked))
            continue;
        if (frames < PORT_DESCRIPTORS)
            log_warning("`ulimit -l` leaves af_packet rings of %u frames, so a burst may be lost",
                        frames);
        return frames;
    }
    log_error("the ports' buffers need %zu KiB of locked memory; run as root or with CAP_IPC_LOCK, "
              "or raise `ulimit -l` to that",
              (locked + 1023) / 1024);
    return 0;
}

static bool open_ports(struct dataplane *dataplane)
{
    const struct config *config = dataplane->config;
    size_t memory = 0;
    for (size_t i = 0; i < config->port_count; i++) {
        if (!port_prepare(&dataplane->ports[i], &config->ports[i],
                          (unsigned)dataplane->worker_count, WORKER_BUFFERS_HELD))
            return false;
        memory += port_memory(&dataplane->ports[i]);
    }
    unsigned ring_frames = choose_ring_frames(dataplane);
    bool started = ring_frames > 0 && eal_start(config, memory, &dataplane->hugepages);
    for (size_t i = 0; i < config->port_count && started; i++)
        started = port_start(&dataplane->ports[i], ring_frames);
    return started;
}

struct dataplane *dataplane_open(const struct config *config, struct link_tables *tables)
{
    struct dataplane *dataplane = thread_private_alloc(sizeof(*dataplane));
    if (!dataplane) {
        log_error("out of memory");
        return NULL;
    }
    dataplane->published = dataplane->config = config;
    if (add_workers(dataplane, tables) && open_ports(dataplane))
        return dataplane;
    dataplane_close(dataplane);
    return NULL;
}

bool dataplane_start(struct dataplane *dataplane, const struct proxy_context *context,
                     struct doorbell *const bells[DATAPLANE_SLOW_PATHS],
                     struct doorbell *builder_bell)
{
    for (size_t i = 0; i < dataplane->worker_count; i++) {
        struct worker *worker = dataplane->workers[i];
        worker->context = *context;
        worker->context.counters = &worker->stats.proxy;
        worker->context.link_hits = &worker->stats.link_hits;
        worker->context.work_limit = PROXY_WORK_LIMIT;
        worker->builder_bell = builder_bell;
        worker->context.antispoof = antispoof_new();
        if (!worker->context.antispoof)
            return log_failure("out of memory");
        for (int slow_path = 0; slow_path < DATAPLANE_SLOW_PATHS; slow_path++)
            worker->slow_path_bells[slow_path] = bells[slow_path];
        char name[sizeof("worker-65535")];
        snprintf(name, sizeof(name), "worker-%u", worker->index);
        if (!thread_start(&worker->thread, name, (int)worker->stats.core, &worker->bell, worker_run,
                          worker))
            return false;
    }
    return true;
}

bool dataplane_prepare(struct dataplane *dataplane, const struct config *config)
{
    bool ready = true;
    for (size_t i = 0; i < config->port_count && ready; i++)
        ready = !config->ports[i].tagged || port_accept_tags(&dataplane->ports[i]);
    return ready;
}

void dataplane_reload(struct dataplane *dataplane, const struct config *config)
{
    atomic_store(&dataplane->published, config);
    synchronize_rcu();
}

void dataplane_report_losses(struct dataplane *dataplane)
{
    uint64_t lost = 0;
    for (int slow_path = 0; slow_path < DATAPLANE_SLOW_PATHS; slow_path++)
        lost += counter_get(&dataplane->slow_paths[slow_path].dropped);
    for (size_t i = 0; i < dataplane->worker_count; i++) {
        const struct worker *worker = dataplane->workers[i];
        lost += counter_get(&worker->backlog.frames.lost) +
                counter_get(&worker->stats.drops.transmit_failed);
    }
    if (lost == dataplane->losses_reported || clock_msec() < dataplane->next_warning_at)
        return;
    log_warning("%" PRIu64 " frames could not be sent: a worker or a device did not keep up, or "
                "buffers ran out; see send_failed, replies_unsent, frames_dropped and "
                "transmit_failed in `farlinkctl stats`",
                lost - dataplane->losses_reported);
    dataplane->losses_reported = lost;
    dataplane->next_warning_at = clock_msec() + LOSS_WARNING_INTERVAL;
}

void dataplane_stop(struct dataplane *dataplane)
{
    for (size_t i = 0; dataplane && i < dataplane->worker_count; i++)
        thread_stop(&dataplane->workers[i]->thread);
}

void dataplane_close(struct dataplane *dataplane)
{
    if (!dataplane)
        return;
    dataplane->next_warning_at = 0; /* this is the last chance, as for lost goodbyes */
    dataplane_report_losses(dataplane);
    for (size_t i = 0; i < dataplane->config->port_count; i++)
        port_close(&dataplane->ports[i]);
    for (size_t i = 0; i < dataplane->worker_count; i++)
        free_worker(dataplane->workers[i], dataplane->config->reply_cache_size);
    free(dataplane);
}

bool dataplane_take_unknown_vlan(struct dataplane *dataplane, size_t port, uint16_t vlan)
{
    bool was_seen = false;
    for (size_t i = 0; i < dataplane->worker_count; i++) {
        atomic_bool *unknown_vlan = &dataplane->workers[i]->unknown_vlans[port][vlan];
        was_seen |= atomic_load(unknown_vlan) && atomic_exchange(unknown_vlan, false);
    }
    return was_seen;
}

const struct port_info *dataplane_port(const struct dataplane *dataplane, size_t port)
{
    return &dataplane->ports[port].info;
}

struct port_stats dataplane_port_stats(const struct dataplane *dataplane, size_t port)
{
    return port_read_stats(&dataplane->ports[port]);
}

uint32_t dataplane_port_carrier(struct dataplane *dataplane, size_t port)
{
    return port_carrier(&dataplane->ports[port]);
}

size_t dataplane_worker_count(const struct dataplane *dataplane)
{
    return dataplane->worker_count;
}

struct worker *dataplane_worker(const struct dataplane *dataplane, size_t index)
{
    return dataplane->workers[index];
}

const struct worker_stats *dataplane_worker_stats(const struct dataplane *dataplane, size_t worker)
{
    return &dataplane->workers[worker]->stats;
}

static struct ring_stats stats_of_ring(const char *name, const struct rte_ring *ring)
{
    return (struct ring_stats){name, rte_ring_get_capacity(ring), rte_ring_count(ring)};
}

void dataplane_worker_rings(const struct dataplane *dataplane, size_t worker,
                            struct ring_stats rings[DATAPLANE_RINGS])
{
    const struct worker *own = dataplane->workers[worker];
    rings[0] = stats_of_ring("misses", own->misses.ring);
    rings[1] = stats_of_ring("to_control", own->frames[SLOW_PATH_CONTROL].ring);
    rings[2] = stats_of_ring("to_kernel", own->frames[SLOW_PATH_STREAM].ring);
    rings[3] = stats_of_ring("from_control", own->outgoing[SLOW_PATH_CONTROL]);
    rings[4] = stats_of_ring("from_kernel", own->outgoing[SLOW_PATH_STREAM]);
    rings[5] = stats_of_ring("to_builder", own->costly.ring);
    rings[6] = stats_of_ring("from_builder", own->built);
}

bool dataplane_uses_hugepages(const struct dataplane *dataplane)
{
    return dataplane->hugepages;
}

/* Starts to load a frame into this core's cache, since the worker's core touched it last. */
static void preload_frame(const struct rte_mbuf *frame)
{
    for (unsigned at = 0; at < frame->data_len; at += CACHE_LINE)
        rte_prefetch0(rte_pktmbuf_mtod_offset(frame, void *, at));
}

void dataplane_take_frames(struct dataplane *dataplane, enum dataplane_slow_path slow_path,
                           dataplane_frame_fn *take, void *context)
{
    for (size_t i = 0; i < dataplane->worker_count; i++) {
        struct frame_item items[WORKER_BURST];
        unsigned count =
            fair_ring_take(&dataplane->workers[i]->frames[slow_path], items, WORKER_BURST);
        for (unsigned at = 0; at < count; at++)
            rte_prefetch0(items[at].frame);
        for (const struct frame_item *item = items; item < items + count; item++) {
            if (item + 1 < items + count)
                preload_frame(item[1].frame);
            take(context, (uint16_t)item->port, rte_pktmbuf_mtod(item->frame, const uint8_t *),
                 item->frame->data_len);
            rte_pktmbuf_free(item->frame);
        }
    }
}

void dataplane_take_misses(struct dataplane *dataplane, dataplane_miss_fn *take, void *context)
{
    for (size_t i = 0; i < dataplane->worker_count; i++) {
        struct dataplane_miss items[WORKER_BURST];
        unsigned count = fair_ring_take(&dataplane->workers[i]->misses, items, WORKER_BURST);
        for (const struct dataplane_miss *item = items; item < items + count; item++)
            take(context, item);
    }
}

bool dataplane_has_work(const struct dataplane *dataplane, enum dataplane_slow_path slow_path)
{
    for (size_t i = 0; i < dataplane->worker_count; i++) {
        const struct worker *worker = dataplane->workers[i];
        if (!fair_ring_empty(&worker->frames[slow_path]) ||
            (slow_path == SLOW_PATH_CONTROL && !fair_ring_empty(&worker->misses)))
            return true;
    }
    return false;
}

/*
 * Waits until the ring to `worker` has a free slot, and returns false on a timeout. After a
 * timeout, calls fail at once until the ring has a slot, so a stalled worker costs only one wait.
 */
static bool wait_for_slot(struct dataplane *dataplane, enum dataplane_slow_path slow_path,
                          struct worker *worker)
{
    uint64_t bit = UINT64_C(1) << worker->index;
    uint64_t *stalled = &dataplane->slow_paths[slow_path].stalled;
    for (int sleeps = 0; rte_ring_full(worker->outgoing[slow_path]); sleeps++) {
        if (sleeps == FULL_RING_SLEEPS_MAX || *stalled & bit) {
            *stalled |= bit;
            return false;
        }
        doorbell_ring(&worker->bell);
        nanosleep(&(struct timespec){.tv_nsec = FULL_RING_SLEEP_NSEC}, NULL);
    }
    *stalled &= ~bit;
    dataplane->slow_paths[slow_path].to_wake |= bit;
    return true;
}

bool dataplane_send(struct dataplane *dataplane, enum dataplane_slow_path slow_path,
                    uint16_t worker, uint16_t port, const uint8_t *data, size_t len)
{
    struct worker *sender = dataplane->workers[worker];
    bool sent = wait_for_slot(dataplane, slow_path, sender) &&
                transmit_enqueue(sender, slow_path, port, data, len) == SEND_DONE;
    if (!sent)
        counter_inc(&dataplane->slow_paths[slow_path].dropped);
    return sent;
}

void dataplane_send_flow(struct dataplane *dataplane, struct send_flow *flow, uint16_t worker,
                         uint16_t port, const uint8_t *data, size_t len)
{
    send_backlog_put(&dataplane->workers[worker]->backlog.frames, flow, port, data, len,
                     clock_msec());
}

bool dataplane_has_backlog(const struct dataplane *dataplane)
{
    for (size_t i = 0; i < dataplane->worker_count; i++) {
        if (!send_backlog_is_empty(&dataplane->workers[i]->backlog.frames))
            return true;
    }
    return false;
}

void dataplane_clear_backlog(struct dataplane *dataplane)
{
    for (size_t i = 0; i < dataplane->worker_count; i++)
        send_backlog_clear(&dataplane->workers[i]->backlog.frames);
}

void dataplane_flush(struct dataplane *dataplane, enum dataplane_slow_path slow_path)
{
    for (size_t i = 0; slow_path == SLOW_PATH_CONTROL && i < dataplane->worker_count; i++)
        transmit_flush(dataplane->workers[i]);
    uint64_t *to_wake = &dataplane->slow_paths[slow_path].to_wake;
    for (; *to_wake; *to_wake &= *to_wake - 1)
        doorbell_ring(&dataplane->workers[__builtin_ctzll(*to_wake)]->bell);
}
