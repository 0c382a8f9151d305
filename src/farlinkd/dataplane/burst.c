/*
 * A worker's fast path, which answers a burst of queries from the reply cache. Each step runs over
 * the whole burst (read the queries, preload their entries, write the replies), so the memory loads
 * overlap. Any other frame goes to worker_receive(). This code runs on the worker's thread.
 */
#include "dataplane/worker.h"

#define PRELOAD_AHEAD 4 /* cache entries; a CPU can have only a few loads outstanding */

/* A frame that is a plain query for a service address. */
struct burst_query {
    struct reply_cache_query query;
    struct net_in_place datagram;
};

/* Fills in `candidate`, or returns false if the frame does not qualify for the fast path. */
static bool read_candidate(const struct worker *worker, const struct net_udp_listener *listener,
                           struct rte_mbuf *frame, struct burst_query *candidate)
{
    bool checked = (frame->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK) == RTE_MBUF_F_RX_L4_CKSUM_GOOD;
    return frame->nb_segs == 1 && !(frame->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED) &&
           rte_pktmbuf_tailroom(frame) >= DNS_NAME_HASH_STEP &&
           net_in_place_open(listener, rte_pktmbuf_mtod(frame, uint8_t *), frame->data_len, checked,
                             &candidate->datagram) &&
           !proxy_is_broadcast(worker->context.proxy, &candidate->datagram.client) &&
           reply_cache_read(&worker->reply_cache, candidate->datagram.data, candidate->datagram.len,
                            &candidate->query);
}

/* Rewrites the frame into its reply. Returns false if the reply cache cannot answer the query. */
static bool reply_from_cache(struct worker *worker, const struct port *port, struct rte_mbuf *frame,
                             const struct burst_query *candidate, msec_t now)
{
    const struct net_in_place *datagram = &candidate->datagram;
    uint8_t *start = rte_pktmbuf_mtod(frame, uint8_t *);
    enum ip_family family = datagram->client.family;
    struct reply_cache_path path = {
        .client = &datagram->client,
        .cap = worker_reply_cap(frame, &port->info, family, (size_t)(datagram->data - start)),
    };
    uint64_t sum = 0;
    size_t len = reply_cache_hit(&worker->reply_cache, &worker->context, &candidate->query, &path,
                                 now, datagram->data, &sum);
    if (len == 0)
        return false;
    counter_add(&worker->stats.unfinished_checksums, datagram->unfinished);
    bool offload = port->info.transmit_checksums;
    worker_mark_reply(frame, net_in_place_reply(datagram, start, len, sum, offload),
                      port->config->service.vlan, family, offload);
    return true;
}

uint16_t worker_receive_burst(struct worker *worker, uint16_t port, struct rte_mbuf **frames,
                              uint16_t count, msec_t now)
{
    const struct port *from = &worker->ports[port];
    const struct config_service *service = &from->config->service;
    struct net_udp_listener listener = {from->info.mac, service->vlan, DNS_PORT, service->addresses,
                                        service->address_count};
    struct burst_query candidates[WORKER_BURST];
    bool is_candidate[WORKER_BURST];
    for (uint16_t i = 0; i < count; i++)
        rte_prefetch0(rte_pktmbuf_mtod(frames[i], void *));
    for (uint16_t i = 0; i < count; i++)
        is_candidate[i] = read_candidate(worker, &listener, frames[i], &candidates[i]);
    for (uint16_t i = 0; i < count; i++) {
        if (is_candidate[i])
            reply_cache_preload(&worker->reply_cache, &candidates[i].query, false);
    }
    uint16_t replies = 0;
    for (int i = 0, preloaded = 0; i < count; i++) {
        for (; preloaded < MIN(i + PRELOAD_AHEAD, count); preloaded++) {
            if (is_candidate[preloaded])
                reply_cache_preload(&worker->reply_cache, &candidates[preloaded].query, true);
        }
        if ((is_candidate[i] && reply_from_cache(worker, from, frames[i], &candidates[i], now)) ||
            worker_receive(worker, port, frames[i], now))
            frames[replies++] = frames[i];
    }
    return replies;
}
