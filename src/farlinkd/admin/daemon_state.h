/*
 * The parts of the running daemon that the commands use. The daemon owns the struct and the parts.
 * The struct is declared here so that admin/ does not depend on how the daemon starts or reloads.
 * For the main thread.
 */
#pragma once

#include "admin/incomplete.h"
#include "admin/totals.h"
#include "builder/builder.h"
#include "stream/stream.h"

#define ADMIN_COUNTERS(X)                                                           \
    X(clients_dropped) /* stats socket clients that were evicted or not accepted */ \
    X(http_requests)                                                                \
    X(http_refused) /* connections that server.http-allow or a limit kept out */    \
    X(http_busy)    /* requests that got 503, since too many replies were unread */

struct daemon_state {
    const char *file;      /* the configuration file; NULL with --interface */
    struct config *config; /* the current configuration; a reload replaces it */
    struct dataplane *dataplane;
    struct signer *signer;
    struct builder *builder;
    struct srp_worker *srp_worker; /* NULL with SRP off */
    struct control *control;
    struct stream *stream;
    struct cluster *cluster; /* NULL if the file has no `network` section */

    /* Reloads the file. If the file is refused, logs why, changes nothing and returns false. */
    bool (*reload)(void *context);
    void *reload_context;

    msec_t started_at;
    uint64_t reloads;
    uint64_t reloads_refused;
    uint64_t clock_steps; /* times that the system clock has jumped */
    struct totals_ring totals_ring;

    /* These are the only fields that admin/ writes. */
    struct incomplete incomplete;
    struct {
        ADMIN_COUNTERS(COUNTER_FIELD)
    } counters;
};
