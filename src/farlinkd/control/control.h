/*
 * The control thread: the cache's only writer. It runs mDNS on every link, and keeps the queries
 * that wait for one.
 *
 * The main thread makes, starts, stops and frees it. Other threads may ring the bell, call
 * control_look_up() and control_post(), use the cache as RCU readers, and read counters.
 */
#pragma once

#include "control/link_monitor.h"
#include "control/watch_handle.h"
#include "ipc/mailbox.h"
#include "ipc/summons.h"
#include "link/links.h"
#include "os/thread.h"
#include "resolve/pending.h"
#include "signer/signer.h"
#include "control/registrations.h"

#define CONTROL_COUNTERS(X) X(replies_unsent)

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): it keeps the threads' fields apart. */
struct control {
    struct doorbell bell;
    struct mailbox lookups;
    struct mailbox signed_for;            /* the workers' misses, back from the signer */
    struct mailbox letters;               /* about feeds */
    counter_t carriers[CONFIG_PORTS_MAX]; /* as the main thread last saw them */
    struct summons summons;
    struct thread thread;
    const struct config *config; /* the first; `links` has the present one */
    struct dataplane *dataplane;

    struct timers timers;
    msec_t now;
    struct links links;
    struct mdns_engine mdns;
    struct prefetch prefetch;
    struct mdns_reconfirm_all reconfirm_all;
    struct pending_table *pending;
    struct cds_list_head retries; /* the workers' misses that a reload has sent back to the start */
    struct watches *watches;
    struct signer *signer;
    struct registrations *registrations; /* NULL if SRP is off */
    struct link_monitor *monitor;        /* NULL outside a network */
    struct proxy_context context;
    struct proxy_counters answers; /* to the workers' misses */
    struct {
        CONTROL_COUNTERS(COUNTER_FIELD)
    } counters;
};

/* A miss from a thread that writes its own reply. It lives in that thread's record of the query. */
struct control_lookup {
    struct cds_list_head letter;
    struct mailbox *reply_to; /* gets the letter back, with `how` set */
    struct proxy_miss work;
    struct proxy_request request;
    enum proxy_if_unknown how;
    struct pending_query wait;
};

/* `node_state` is NULL outside a network. Logs a failure. */
struct control *control_new(const struct config *config, struct dataplane *dataplane,
                            const struct node_state *node_state);
bool control_start(struct control *control);

/* These are for the main thread, and return when control has done it. */
void control_reload(struct control *control, const struct config *config);
void control_invalidate_replies(struct control *control,
                                const bool *links);                    /* ends the memos of these */
void control_resign(struct control *control);                          /* forgets every signature */
struct srp_host **control_copy_registrations(struct control *control); /* as registrations_copy() */
void control_flush(struct control *control, uint32_t link);

/* Looks at the ports, and tells control of any that came or went. For the main thread. */
void control_check_ports(struct control *control);

static inline uint32_t control_carrier(const struct control *control, size_t port)
{
    return (uint32_t)counter_get(&control->carriers[port]);
}

/* Whoever still waits gets SERVFAIL, and every lookup goes back. No more may be sent. */
void control_stop(struct control *control);

/* No reader of the cache may be left. */
void control_free(struct control *control);

static inline void control_look_up(struct control *control, struct control_lookup *lookup)
{
    mailbox_post(&control->lookups, &lookup->letter);
}

static inline void control_post(struct control *control, struct watch_message *letter)
{
    mailbox_post(&control->letters, &letter->in_box);
}
