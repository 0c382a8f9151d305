/*
 * The DPDK ports and the worker threads that poll them. This header exposes no DPDK type.
 *
 * A worker answers UDP queries from the cache. It passes all other work through rings to one of two
 * slow paths, each of which is one thread. The control thread (SLOW_PATH_CONTROL) gets cache misses
 * and the links' traffic. The stream thread (SLOW_PATH_STREAM) gets the other frames for a service
 * address, such as TCP, and passes them to the kernel. Only workers touch the ports' queues, so the
 * slow paths also send through rings. Queries that are too costly for a worker go to the builder
 * thread, as dataplane/costly.h describes.
 *
 * A function with a `slow_path` parameter may be called only by that slow path's thread. The main
 * thread opens, starts, reloads, stops and closes the dataplane, and reads its statistics.
 */
#pragma once

#include "config/config.h"
#include "ipc/doorbell.h"
#include "net/send_backlog.h"
#include "proxy/answer.h"

enum dataplane_slow_path { SLOW_PATH_CONTROL, SLOW_PATH_STREAM };
#define DATAPLANE_SLOW_PATHS 2

#define WORKER_COUNTERS(X)                                                     \
    X(frames_received)                                                         \
    X(frames_sent)                                                             \
    X(to_control)           /* frames passed to the control thread */          \
    X(to_kernel)            /* frames passed to the stream thread */           \
    X(to_builder)           /* costly queries passed to the builder */         \
    X(sleeps)               /* times that the worker slept for lack of work */ \
    X(unfinished_checksums) /* frames accepted with NET_CHECKSUM_UNFINISHED */

/* What a worker dropped, by reason. docs/monitoring.md describes each counter. */
#define WORKER_DROPS(X)                                                                      \
    X(not_for_us)                                                                            \
    X(unknown_vlan)                                                                          \
    X(own_frame) /* a shared interface also delivers the host's own frames */                \
    X(malformed_frame)                                                                       \
    X(bad_checksum)                                                                          \
    X(bad_source)       /* no reply could be sent to the source */                           \
    X(miss_ring_full)   /* the client gets SERVFAIL */                                       \
    X(upkeep_deferred)  /* a prefetch did not fit the miss ring; a later query retries */    \
    X(builder_refused)  /* a costly query was over its client's share, and got the TC bit */ \
    X(link_ring_full)   /* the ring of frames to the control thread */                       \
    X(kernel_ring_full) /* the ring of frames to the stream thread */                        \
    X(transmit_failed)

/* Only the worker writes its counters. Any thread may read them. */
struct worker_stats {
    unsigned core;
    struct proxy_counters proxy;
    struct link_table link_hits; /* of struct link_hit_counters */
    WORKER_COUNTERS(COUNTER_FIELD)
    struct {
        WORKER_DROPS(COUNTER_FIELD)
    } drops;
};

struct port_info {
    const char *driver;
    struct net_mac mac;
    unsigned mtu;
    bool rss;                /* the device spreads frames over the workers' queues */
    bool receive_checksums;  /* the device verifies UDP checksums */
    bool transmit_checksums; /* the device computes UDP checksums */
};

struct port_stats {
    uint64_t received;
    uint64_t sent;
    uint64_t missed; /* dropped by the device for lack of a descriptor or buffer */
    uint64_t errors;
    uint64_t buffers; /* in all of the port's pools */
    uint64_t buffers_free;
};

#define DATAPLANE_RINGS 7 /* for each worker */

struct ring_stats {
    const char *name;
    unsigned slots; /* the ring's capacity, in slots */
    unsigned used;  /* slots in use */
};

/* Where a query arrived, and so how to send its reply. */
struct dataplane_route {
    uint16_t worker;
    uint16_t port;
    struct net_path back; /* the reply's addresses, ports and VLAN */
};

/* A query that a worker could not answer, or one that it answered and that calls for a prefetch. */
struct dataplane_miss {
    struct dataplane_route route;
    struct proxy_request request;
    struct proxy_miss work;
};

struct dataplane;

/*
 * Starts DPDK and the ports, and moves the calling thread off the workers' cores. A process may
 * call this only once. On failure, logs the reason and returns NULL.
 */
struct dataplane *dataplane_open(const struct config *config, struct link_tables *tables);

/*
 * Starts the worker threads. Each gets a copy of `context` with counters of its own. A worker rings
 * a slow path's doorbell in `bells`, or `builder_bell`, after queueing work for that thread. On
 * failure, logs the reason and returns false.
 */
bool dataplane_start(struct dataplane *dataplane, const struct proxy_context *context,
                     struct doorbell *const bells[DATAPLANE_SLOW_PATHS],
                     struct doorbell *builder_bell);

/*
 * Before a reload: makes each port accept tagged frames if `config` needs them. On failure, logs
 * the reason and returns false.
 */
bool dataplane_prepare(struct dataplane *dataplane, const struct config *config);

/* Gives the workers a new configuration, and returns when none is using the old one. */
void dataplane_reload(struct dataplane *dataplane, const struct config *config);

/* Ends the workers, after they have sent the frames that the slow paths queued. Accepts NULL. */
void dataplane_stop(struct dataplane *dataplane);

/*
 * Closes the ports, restores the kernel interfaces' settings and frees `dataplane`. Accepts NULL.
 */
void dataplane_close(struct dataplane *dataplane);

/*
 * Returns whether a frame arrived on this VLAN while no link was configured for it, and clears that
 * flag. The main thread uses this to adopt VLANs for `vlan: auto`.
 */
bool dataplane_take_unknown_vlan(struct dataplane *dataplane, size_t port, uint16_t vlan);

/* A port's info and the worker count are fixed after dataplane_open(): any thread may read them. */
const struct port_info *dataplane_port(const struct dataplane *dataplane, size_t port);
struct port_stats dataplane_port_stats(const struct dataplane *dataplane, size_t port);
size_t dataplane_worker_count(const struct dataplane *dataplane);
const struct worker_stats *dataplane_worker_stats(const struct dataplane *dataplane, size_t worker);
void dataplane_worker_rings(const struct dataplane *dataplane, size_t worker,
                            struct ring_stats rings[DATAPLANE_RINGS]);
bool dataplane_uses_hugepages(const struct dataplane *dataplane);

/*
 * Returns 0 while the port is down, and otherwise a nonzero number. For a kernel interface the
 * number changes after each outage, so a caller that polls also sees a brief one. Only the main
 * thread calls this, because the kernel or the device can be slow to answer.
 */
uint32_t dataplane_port_carrier(struct dataplane *dataplane, size_t port);

/*
 * `data` is valid only during the call, and is read-only: both slow paths may get the same frame.
 */
typedef void dataplane_frame_fn(void *context, uint16_t port, const uint8_t *data, size_t len);
typedef void dataplane_miss_fn(void *context, const struct dataplane_miss *miss);

/*
 * Each of these two dequeues up to one burst from every worker, and calls `take` for each item.
 * Only the control thread may take misses.
 */
void dataplane_take_frames(struct dataplane *dataplane, enum dataplane_slow_path slow_path,
                           dataplane_frame_fn *take, void *context);
void dataplane_take_misses(struct dataplane *dataplane, dataplane_miss_fn *take, void *context);

/* Whether any worker has queued a frame or a miss for this slow path. */
bool dataplane_has_work(const struct dataplane *dataplane, enum dataplane_slow_path slow_path);

/*
 * Queues a copy of a frame for `worker` to send on `port`. If the ring is full, waits about 10 ms
 * for a slot. Returns false if the frame was dropped, for lack of a slot or a buffer. The control
 * thread must not wait, and calls dataplane_send_flow() instead.
 */
bool dataplane_send(struct dataplane *dataplane, enum dataplane_slow_path slow_path,
                    uint16_t worker, uint16_t port, const uint8_t *data, size_t len);

/*
 * Control thread: queues a copy of a frame for `worker` to send on `port`, and returns at once. If
 * the worker is behind or the port has no free buffer, the frame waits in a backlog. A flow must
 * always use the same worker. The flow's counters tell what became of the frame.
 */
void dataplane_send_flow(struct dataplane *dataplane, struct send_flow *flow, uint16_t worker,
                         uint16_t port, const uint8_t *data, size_t len);

/* Control thread: whether frames wait. While they do, call dataplane_flush() every millisecond. */
bool dataplane_has_backlog(const struct dataplane *dataplane);

/* Drops the frames that wait, so that their flows can be freed. The control thread has ended. */
void dataplane_clear_backlog(struct dataplane *dataplane);

/* Main thread: warns of frames that could not be sent, at most once in ten seconds. */
void dataplane_report_losses(struct dataplane *dataplane);

/* Passes on waiting frames, and wakes the workers that have new ones. Call this before sleeping. */
void dataplane_flush(struct dataplane *dataplane, enum dataplane_slow_path slow_path);
