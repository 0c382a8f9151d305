/*
 * The stream thread: DNS on kernel sockets, over TCP and UDP, and the frames between the service
 * addresses and their TAP devices. It is an RCU reader, online only while it writes a reply.
 *
 * The main thread makes, starts, stops and frees it. Any thread may read the counters.
 */
#pragma once

#include "control/control.h"

#define STREAM_COUNTERS(X)                                             \
    X(connections) /* now */                                           \
    X(connections_accepted)                                            \
    X(connections_refused) /* over the limit, or the client's share */ \
    X(connections_evicted) /* to let a newcomer in */                  \
    X(connections_timed_out)                                           \
    X(accept_failed)                                                   \
    X(lookups_refused) /* too many were waiting; they got SERVFAIL */  \
    X(replies_unsent)                                                  \
    X(frames_to_kernel)                                                \
    X(frames_from_kernel)                                              \
    X(frames_dropped)

struct stream_stats {
    struct proxy_counters udp;
    struct proxy_counters tcp;
    STREAM_COUNTERS(COUNTER_FIELD)
};

struct stream;

/* Makes the TAP devices and binds the sockets. Logs a failure. */
struct stream *stream_new(const struct config *config, struct dataplane *dataplane,
                          struct control *control);
bool stream_start(struct stream *stream);
void stream_stop(struct stream *stream);

/* Control must have stopped, and so given back every lookup. */
void stream_free(struct stream *stream);

struct doorbell *stream_bell(struct stream *stream);
const struct stream_stats *stream_stats(const struct stream *stream);
