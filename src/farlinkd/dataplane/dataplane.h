/*
 * The DPDK ports and the workers that poll them. No DPDK type leaves this folder.
 *
 * Workers answer from the cache, and pass the rest to two peers through rings: control gets misses
 * and the links' traffic, and the kernel's side gets what else is for a service address. Only
 * workers touch the ports' queues, so peers send through rings too.
 *
 * Each peer is one thread, and only that thread may make calls in its name. The main thread opens,
 * starts, stops, closes and reads the statistics.
 */
#pragma once

#include "config/config.h"
#include "ipc/doorbell.h"
#include "proxy/answer.h"

enum dataplane_peer { PEER_CONTROL, PEER_KERNEL };
#define DATAPLANE_PEERS 2

#define WORKER_COUNTERS(X) \
    X(frames_received)     \
    X(frames_sent)         \
    X(to_control)          \
    X(to_kernel)           \
    X(sleeps)              \
    X(unfinished_checksums) /* accepted: see NET_CHECKSUM_UNFINISHED */

#define WORKER_DROPS(X)                                               \
    X(not_for_us)                                                     \
    X(unknown_vlan)                                                   \
    X(own_frame) /* a shared interface shows what the host sends */   \
    X(malformed_frame)                                                \
    X(bad_checksum)                                                   \
    X(bad_source)      /* no reply could go there */                  \
    X(miss_ring_full)  /* the client gets SERVFAIL */                 \
    X(upkeep_deferred) /* the same ring; a later query tries again */ \
    X(link_ring_full)                                                 \
    X(kernel_ring_full)                                               \
    X(transmit_failed)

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
    bool rss;
    bool receive_checksums; /* the device checks them */
    bool transmit_checksums;
};

struct port_stats {
    uint64_t received;
    uint64_t sent;
    uint64_t missed; /* the device had no room for them */
    uint64_t errors;
    uint64_t buffers;
    uint64_t buffers_free;
};

#define DATAPLANE_RINGS 5

struct ring_stats {
    const char *name;
    unsigned places;
    unsigned taken;
};

/* Where a query came from, and so the way for its reply. */
struct dataplane_route {
    uint16_t worker;
    uint16_t port;
    struct net_path back;
};

struct dataplane_miss {
    struct dataplane_route route;
    struct proxy_request request;
    struct proxy_miss work;
};

struct dataplane;

/* Once in a process. It also moves the calling thread off the workers' cores. Logs a failure. */
struct dataplane *dataplane_open(const struct config *config, struct link_tables *tables);

/* Each worker takes a copy of `context`, with counters of its own. */
bool dataplane_start(struct dataplane *dataplane, const struct proxy_context *context,
                     struct doorbell *const bells[DATAPLANE_PEERS]);

/* Makes the ports pass the frames that another configuration needs. Logs a failure. */
bool dataplane_prepare(struct dataplane *dataplane, const struct config *config);

/* Returns when no worker is using the old one. */
void dataplane_reload(struct dataplane *dataplane, const struct config *config);

/* Sends what the peers have left, and ends the workers. */
void dataplane_stop(struct dataplane *dataplane);

/* Leaves the interfaces as they were found. */
void dataplane_close(struct dataplane *dataplane);

/* Whether a frame has come on this VLAN while no link had it, since the last call. */
bool dataplane_take_unknown_vlan(struct dataplane *dataplane, size_t port, uint16_t vlan);

const struct port_info *dataplane_port(const struct dataplane *dataplane, size_t port);
struct port_stats dataplane_port_stats(const struct dataplane *dataplane, size_t port);
size_t dataplane_worker_count(const struct dataplane *dataplane);
const struct worker_stats *dataplane_worker_stats(const struct dataplane *dataplane, size_t worker);
void dataplane_worker_rings(const struct dataplane *dataplane, size_t worker,
                            struct ring_stats rings[DATAPLANE_RINGS]);
bool dataplane_uses_hugepages(const struct dataplane *dataplane);

/*
 * 0 while the port is down. Otherwise a number that, for a kernel interface, also shows a brief
 * interruption by changing. For the main thread: the kernel or the device may take its time.
 */
uint32_t dataplane_port_carrier(struct dataplane *dataplane, size_t port);

/* `data` lasts for the call. It is read-only, since both peers may be given the same frame. */
typedef void dataplane_frame_fn(void *context, uint16_t port, const uint8_t *data, size_t len);
typedef void dataplane_miss_fn(void *context, const struct dataplane_miss *miss);

/* These take one burst from each worker. */
void dataplane_take_frames(struct dataplane *dataplane, enum dataplane_peer slow_path,
                           dataplane_frame_fn *take, void *context);
void dataplane_take_misses(struct dataplane *dataplane, dataplane_miss_fn *take, void *context);

/* Whether anything waits to be taken. */
bool dataplane_has_work(const struct dataplane *dataplane, enum dataplane_peer slow_path);

/* Queues a copy of a frame. False if it had to be dropped. */
bool dataplane_send(struct dataplane *dataplane, enum dataplane_peer slow_path, uint16_t worker,
                    uint16_t port, const uint8_t *data, size_t len);

/* Wakes the workers that have frames to send. Due before the peer sleeps. */
void dataplane_flush(struct dataplane *dataplane, enum dataplane_peer slow_path);
