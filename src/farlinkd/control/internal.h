/* The control thread's state. Only the files of this folder may include this header. */
#pragma once

#include "control/control.h"
#include "os/thread.h"
#include "resolve/usability_marks.h"

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): it keeps the threads' fields apart. */
struct control {
    /* Other threads write to these fields. */
    struct doorbell bell;
    struct queue misses;         /* of struct miss: those that need records, or a prefetch */
    struct queue signed_misses;  /* of struct miss: the workers' misses, back from the signer */
    struct queue watch_messages; /* of struct watch_message */
    struct queue calls;          /* blocking calls */
    counter_t carriers[CONFIG_PORTS_MAX]; /* as the main thread last saw them */
    struct thread thread;

    const struct config *config; /* as at start-up; `links.config` is the current one */
    struct dataplane *dataplane;
    struct signer *signer;
    struct queue *costly_misses; /* the builder's, of struct worker_miss */
    struct timers timers;
    msec_t now;
    struct links links;
    struct mdns_engine mdns;
    struct prefetch prefetch;
    struct mdns_reconfirm_all reconfirm_all;
    struct pending_table *pending;
    struct watches *watches;
    struct usability_marks *usability_marks;
    struct registrations *registrations; /* NULL if SRP is off */
    struct link_monitor *monitor;        /* NULL outside a cluster */
    struct proxy_context context;
    struct send_flow replies[CONFIG_WORKERS_MAX]; /* to each worker's misses */
    struct control_stats stats;
};

/* Handles a bounded number of misses from the workers and from each of the two queues. */
void queries_take(struct control *control);

/* Call this after a reload. Leads each pending query to its question in the new configuration. */
void queries_review(struct control *control);
