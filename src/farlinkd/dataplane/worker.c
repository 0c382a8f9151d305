#include "dataplane/worker.h"

#include <poll.h>

#include <rte_ethdev.h>

#include "os/clock.h"

/*
 * Queries come in runs, so a worker keeps polling for SPIN_USEC after the last one. The other two
 * limits apply to a sleep that an arriving frame cannot interrupt.
 */
#define SPIN_USEC      200
#define SLEEP_MIN_USEC 50
#define SLEEP_MAX_USEC 1000

/* Receives one burst and sends its replies. Returns the number of frames received. */
static unsigned serve_port(struct worker *worker, uint16_t port)
{
    struct rte_mbuf *frames[WORKER_BURST];
    uint16_t count = rte_eth_rx_burst(worker->ports[port].id, worker->index, frames, WORKER_BURST);
    if (count == 0)
        return 0;
    counter_add(&worker->stats.frames_received, count);
    transmit_replies(worker, port, frames,
                     worker_receive_burst(worker, port, frames, count, clock_msec()));
    return count;
}

/* One round: a burst from each port and from each slow path. False if there was no frame. */
static bool serve(struct worker *worker)
{
    unsigned moved = 0;
    worker->config = atomic_load_explicit(worker->published, memory_order_acquire);
    worker->context.proxy = &worker->config->proxy;
    for (size_t port = 0; port < worker->port_count; port++)
        moved += serve_port(worker, (uint16_t)port);
    for (enum dataplane_slow_path slow_path = 0; slow_path < DATAPLANE_SLOW_PATHS; slow_path++) {
        moved += transmit_outgoing(worker, slow_path);
        if (worker->must_wake[slow_path])
            doorbell_ring(worker->slow_path_bells[slow_path]);
        worker->must_wake[slow_path] = false;
    }
    moved += worker_serve_builder(worker);
    rcu_quiescent_state();
    return moved > 0;
}

static bool has_outgoing(const struct worker *worker)
{
    return !rte_ring_empty(worker->outgoing[SLOW_PATH_CONTROL]) ||
           !rte_ring_empty(worker->outgoing[SLOW_PATH_STREAM]) || !rte_ring_empty(worker->built);
}

/*
 * Sleeps until a frame arrives or the doorbell rings. A port with no socket cannot wake the worker,
 * and neither can a socket with an error that the main thread has yet to clear. In those cases the
 * sleep has a timeout, which grows with `idle`, the microseconds since the last query.
 */
static void sleep_until_work(struct worker *worker, uint64_t idle)
{
    struct pollfd watched[1 + CONFIG_PORTS_MAX] = {{.fd = worker->bell.fd, .events = POLLIN}};
    nfds_t count = 1;
    for (size_t i = 0; i < worker->port_count; i++) {
        const struct port *port = &worker->ports[i];
        if (port->socket_count >= port->queues)
            watched[count++] =
                (struct pollfd){.fd = port->sockets[worker->index], .events = POLLIN};
    }
    struct timespec timeout = {.tv_nsec =
                                   1000 * (long)MIN(SLEEP_MIN_USEC + idle / 8, SLEEP_MAX_USEC)};

    doorbell_arm(&worker->bell);
    if (!has_outgoing(worker) && !thread_should_stop(&worker->thread)) {
        counter_inc(&worker->stats.sleeps);
        rcu_thread_offline();
        bool woken = ppoll(watched, count, count > worker->port_count ? NULL : &timeout, NULL) > 0;
        bool has_input = false;
        for (nfds_t i = 0; i < count; i++)
            has_input |= watched[i].revents & POLLIN;
        if (woken && !has_input)
            ppoll(watched, 1, &timeout, NULL);
        rcu_thread_online();
    }
    doorbell_disarm(&worker->bell, watched[0].revents & POLLIN);
}

void *worker_run(void *argument)
{
    struct worker *worker = argument;
    rte_thread_register(); /* gives the thread a mempool cache; a failure only costs speed */
    rcu_register_thread();
    doorbell_disarm(&worker->bell, false);
    uint64_t queries = 0;
    uint64_t active_at = 0;
    while (!thread_should_stop(&worker->thread)) {
        counter_inc(&worker->thread.iterations);
        if (serve(worker) || worker->busy)
            continue;
        uint64_t now = clock_usec();
        uint64_t so_far =
            counter_get(&worker->stats.proxy.queries) + counter_get(&worker->stats.to_kernel);
        if (so_far != queries)
            active_at = now;
        queries = so_far;
        if (now - active_at >= SPIN_USEC)
            sleep_until_work(worker, now - active_at);
    }
    while (has_outgoing(worker))
        serve(worker);
    rcu_unregister_thread();
    rte_thread_unregister();
    return NULL;
}
