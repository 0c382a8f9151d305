/* The parts of a running daemon, as the main thread holds them. */
#pragma once

#include "admin/history.h"
#include "os/thread.h"
#include "stream/stream.h"

#define ADMIN_COUNTERS(X)                                                        \
    X(clients_dropped) /* of the stats socket: pushed out, or not accepted */    \
    X(http_requests)                                                             \
    X(http_refused) /* connections that server.http-allow or a limit kept out */ \
    X(http_busy)    /* requests that got 503, since too many replies were unread */

struct running {
    const char *file;      /* NULL with --interface */
    struct config *given;  /* the caller's; in a network, `first` is made from it */
    struct config *first;  /* is kept to the end, since what needs a restart points into it */
    struct config *config; /* the present one */
    struct link_tables link_tables;
    struct dataplane *dataplane;
    struct signer *signer;
    struct srp_worker *srp_worker; /* NULL with SRP off */
    struct control *control;
    struct stream *stream;
    struct cluster *cluster; /* NULL if the file has no such section */
    msec_t started_at;
    uint64_t reloads;
    uint64_t reloads_refused;
    uint64_t clock_steps;
    struct history history;
    struct {
        ADMIN_COUNTERS(COUNTER_FIELD)
    } counters;
};
