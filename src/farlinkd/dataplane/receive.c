/*
 * A worker's general path for one frame: parses and classifies the frame, and then answers it,
 * passes it to a slow path or drops it. This code runs on the worker's thread.
 */
#include "dataplane/worker.h"

#include <time.h>

#include <rte_ether.h>

#include "dataplane/classify.h"

/* In the miss ring's quota, all prefetches count as this one sender and not against clients. */
#define PREFETCH_SENDER 0

/* A received frame, and where it came from. */
struct rx_frame {
    struct worker *worker;
    uint16_t port;
    struct rte_mbuf *buffer;
    struct net_frame frame;
};

/* Returns false if the payload's checksum is wrong. Counts wrong and unfinished checksums. */
static bool accept_checksum(struct rx_frame *rx)
{
    struct worker_stats *stats = &rx->worker->stats;
    if ((rx->buffer->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK) == RTE_MBUF_F_RX_L4_CKSUM_GOOD)
        return true;
    enum net_checksum checksum = net_check_payload(&rx->frame);
    if (checksum == NET_CHECKSUM_UNFINISHED)
        counter_inc(&stats->unfinished_checksums);
    else if (checksum == NET_CHECKSUM_BAD)
        counter_inc(&stats->drops.bad_checksum);
    return checksum != NET_CHECKSUM_BAD;
}

static bool queue_miss(struct worker *worker, const struct dataplane_miss *miss, uint32_t sender)
{
    worker->must_wake[SLOW_PATH_CONTROL] = true;
    return fair_ring_put(&worker->misses, sender, miss);
}

/* Queues the frame for a slow path, which gets its own reference to the mbuf. */
static void queue_frame(struct rx_frame *rx, enum dataplane_slow_path slow_path, uint32_t sender,
                        counter_t *passed, counter_t *dropped)
{
    struct worker *worker = rx->worker;
    rte_mbuf_refcnt_update(rx->buffer, 1);
    worker->must_wake[slow_path] = true;
    bool taken = fair_ring_put(&worker->frames[slow_path], sender,
                               &(struct frame_item){rx->port, rx->buffer});
    if (!taken)
        rte_mbuf_refcnt_update(rx->buffer, -1);
    counter_inc(taken ? passed : dropped);
}

/* Queues the frame for the slow paths that `verdict` names, or counts the reason for the drop. */
static void dispatch(struct rx_frame *rx, unsigned verdict)
{
    struct worker_stats *stats = &rx->worker->stats;
    const struct net_path *path = &rx->frame.path;
    const struct config_port *port = &rx->worker->config->ports[rx->port];
    if (verdict & FOR_CONTROL)
        queue_frame(rx, SLOW_PATH_CONTROL, port->link_by_vlan[path->vlan], &stats->to_control,
                    &stats->drops.link_ring_full);
    if (verdict & FOR_KERNEL)
        queue_frame(rx, SLOW_PATH_STREAM, (uint32_t)ip_client_hash(&path->src), &stats->to_kernel,
                    &stats->drops.kernel_ring_full);
    if (verdict == FROM_UNKNOWN_VLAN)
        atomic_store_explicit(&rx->worker->unknown_vlans[rx->port][path->vlan], true,
                              memory_order_relaxed);
    if (verdict == NOT_FOR_US)
        counter_inc(&stats->drops.not_for_us);
    else if (verdict == FROM_UNKNOWN_VLAN)
        counter_inc(&stats->drops.unknown_vlan);
    else if (verdict == FROM_OURSELVES)
        counter_inc(&stats->drops.own_frame);
    else if (verdict == FROM_BAD_SOURCE)
        counter_inc(&stats->drops.bad_source);
}

/*
 * Parses the query into `request`, and returns whether this worker should answer it. LLQ, SRP
 * updates and forwarded queries need state that a worker lacks, so they go through the kernel to
 * the stream thread.
 */
static bool accept_query(struct rx_frame *rx, struct proxy_request *request, msec_t now)
{
    const struct proxy_context *context = &rx->worker->context;
    const uint8_t *message = rx->frame.payload + NET_UDP_LEN;
    size_t len = rx->frame.payload_len - NET_UDP_LEN;
    bool is_query = proxy_parse(message, len, &rx->frame.path.src, false, request);
    bool is_llq = is_query ? dns_query_has(&request->query, DNS_OPTION_LLQ)
                           : dns_message_has(message, len, DNS_OPTION_LLQ);
    if ((is_llq && context->proxy->service_ports[SERVICE_LLQ_UDP] != 0) ||
        (rx->worker->config->srp.enabled && is_query &&
         (srp_is_update(message, len) || proxy_forwards(context->proxy, request)))) {
        dispatch(rx, FOR_KERNEL);
        return false;
    }
    proxy_count(context, is_query);
    return is_query && (!context->proxy->antispoof.is_on ||
                        antispoof_admits(context, request, now, (uint32_t)time(NULL)));
}

/*
 * Rewrites the frame into its reply and returns true. Returns false if the query was dropped or
 * passed on, as a cache miss is to the control thread and a costly query to the builder.
 */
static bool answer(struct rx_frame *rx, msec_t now)
{
    struct worker *worker = rx->worker;
    struct rte_mbuf *buffer = rx->buffer;
    const struct net_frame *frame = &rx->frame;
    const struct port_info *port = &worker->ports[rx->port].info;
    struct dataplane_miss miss;
    struct proxy_request *request = &miss.request;
    if (!accept_checksum(rx) || !accept_query(rx, request, now))
        return false;

    struct net_path back = net_path_reverse(&frame->path);
    size_t at = net_udp_data_at(&back);
    uint8_t *reply = rte_pktmbuf_mtod(buffer, uint8_t *) + at;
    size_t cap = worker_reply_cap(buffer, port, back.dst.family, at);
    size_t len = reply_cache_answer(&worker->reply_cache, &worker->context, request, now, reply,
                                    cap, &miss.work);
    miss.route = (struct dataplane_route){worker->index, rx->port, back};
    if (len == 0 && miss.work.lack == PROXY_LACKS_TIME) {
        if (worker_pass_costly(worker, &miss))
            return false;
        /* A real client asks again over TCP, where it gets the whole answer. */
        request->reply_form = PROXY_ONLY_TC;
        len = proxy_answer(&worker->context, request, PROXY_BUSY, now, reply, cap, NULL);
    } else if (len == 0) {
        if (queue_miss(worker, &miss, (uint32_t)ip_client_hash(&request->client)))
            return false;
        counter_inc(&worker->stats.drops.miss_ring_full);
        len = proxy_answer(&worker->context, request, PROXY_BUSY, now, reply, cap, NULL);
    } else if (miss.work.prefetch && !queue_miss(worker, &miss, PREFETCH_SENDER)) {
        counter_inc(&worker->stats.drops.upkeep_deferred);
    }
    bool offload = port->transmit_checksums;
    worker_mark_reply(buffer, net_wrap_udp(reply - at, &back, len, offload), back.vlan,
                      back.dst.family, offload);
    return true;
}

/*
 * Parses the frame, and returns false if it is malformed or spans several mbufs. A VLAN tag that
 * the device stripped is put back first, because all later code reads the tag from the frame.
 */
static bool parse(struct rx_frame *rx)
{
    if (rx->buffer->nb_segs != 1 ||
        (rx->buffer->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED && rte_vlan_insert(&rx->buffer) != 0))
        return false;
    return net_parse(rte_pktmbuf_mtod(rx->buffer, uint8_t *), rx->buffer->data_len, &rx->frame) !=
           NET_MALFORMED;
}

bool worker_receive(struct worker *worker, uint16_t port, struct rte_mbuf *frame, msec_t now)
{
    struct rx_frame rx;
    rx.worker = worker;
    rx.port = port;
    rx.buffer = frame;
    if (parse(&rx)) {
        unsigned verdict =
            classify(&worker->config->ports[port], &worker->ports[port].info.mac, &rx.frame);
        if (verdict == FOR_WORKER && proxy_is_broadcast(worker->context.proxy, &rx.frame.path.src))
            verdict = FROM_BAD_SOURCE;
        if (verdict != FOR_WORKER)
            dispatch(&rx, verdict);
        else if (answer(&rx, now))
            return true;
    } else {
        counter_inc(&worker->stats.drops.malformed_frame);
    }
    rte_pktmbuf_free(frame);
    return false;
}
