/* What the parts of the stream thread share. */
#pragma once

#include <event2/event.h>
#include <netinet/in.h>

#include "stream/stream.h"

/* Clients are counted by a keyed hash. Two that collide share one allowance. */
#define STREAM_CLIENT_SLOTS 65536

struct stream {
    struct doorbell bell;
    struct mailbox finished; /* lookups that control has given back */
    struct thread thread;
    const struct config *config;
    struct dataplane *dataplane;
    struct control *control;

    struct event_base *base;
    struct event *on_bell;
    struct bridge *bridges[CONFIG_PORTS_MAX];
    struct cds_list_head udp_sockets;
    struct cds_list_head listeners;
    struct cds_list_head connections; /* longest idle first */
    uint32_t connections_by_client[STREAM_CLIENT_SLOTS];
    size_t lookups;
    struct stream_stats stats;
    uint8_t message[DNS_MESSAGE_MAX]; /* a datagram being read, or the reply being written */
};

/* The way back to a client: a connection, or a socket and two addresses. */
struct origin {
    /* Called once for each query: within stream_answer(), or `late`, after a link was asked. */
    void (*reply)(const struct origin *origin, const uint8_t *message, size_t len, bool late);
    void *owner;
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    } peer;
    union {
        struct in_pktinfo v4;
        struct in6_pktinfo v6;
    } local;
};

enum stream_outcome { STREAM_IGNORED, STREAM_ANSWERED, STREAM_WAITING };

enum stream_outcome stream_answer(struct stream *stream, const struct origin *origin, bool tcp,
                                  const uint8_t *message, size_t len);

/* Answers some of the lookups that control has finished. */
void stream_finish_lookups(struct stream *stream);

/* These take over the bound socket `fd`. False without memory. */
bool udp_add_socket(struct stream *stream, int fd);
bool tcp_add_listener(struct stream *stream, int fd);
void udp_close_all(struct stream *stream);
void tcp_close_all(struct stream *stream);

/* Binds UDP and TCP on server.listen and the service addresses. Logs a failure. */
bool sockets_open(struct stream *stream);

/* Logs a failure. */
bool bridge_open(struct stream *stream, uint16_t port);
void bridge_close(struct bridge *bridge);
dataplane_frame_fn bridge_to_kernel;
