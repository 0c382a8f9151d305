/*
 * The control thread, which is the only writer of the cache. It runs mDNS on every link, keeps the
 * queries that wait for a link, and runs the SRP registrar.
 *
 * Other threads reach it with misses (control/miss.h), watch messages (control/watch_handle.h) and
 * SRP updates (control/registrations.h). Each group of functions below says who may call it.
 */
#pragma once

#include "control/link_monitor.h"
#include "control/miss.h"
#include "control/registrations.h"
#include "control/watch_handle.h"
#include "link/links.h"

/* replies_unsent: replies to the workers' misses that the dataplane had to drop. */
#define CONTROL_COUNTERS(X) X(replies_unsent)

struct control_stats {
    struct proxy_counters answers; /* of the replies to the workers' misses */
    struct link_table link_hits;   /* of struct link_hit_counters */
    CONTROL_COUNTERS(COUNTER_FIELD)
    /* Other threads may read only the counters of these two. */
    const struct mdns_background *background;
    const struct pending_table *pending;
};

struct control;

/* For the main thread. */

/*
 * Creates the thread's state. `srp_worker` is NULL with SRP off, and `node_state` is NULL outside a
 * cluster. Returns NULL after logging a failure.
 */
struct control *control_new(const struct config *config, struct link_tables *tables,
                            struct dataplane *dataplane, struct signer *signer,
                            struct srp_worker *srp_worker, const struct node_state *node_state);
bool control_start(struct control *control);

/* Before control_start(): names the queue for the workers' misses whose replies prove costly. */
void control_hand_costly_to(struct control *control, struct queue *queue);

/*
 * Ends the thread. Every query that still waits gets SERVFAIL, and every message is returned. The
 * signer and the SRP worker must have stopped, and no thread may send another message.
 */
void control_stop(struct control *control);

/* Call only after every reader of the cache has stopped. */
void control_free(struct control *control);

/* Reads each port's carrier, and tells the control thread of any change. */
void control_check_ports(struct control *control);

/* For the main thread. These are blocking calls, so the control thread must be running. */

/* Switches to `config`. The thread no longer uses the old configuration when this returns. */
void control_reload(struct control *control, const struct config *config);

/*
 * Invalidates the cached replies of each link whose entry in `links` is true, or of all links if
 * `links` is NULL.
 */
void control_invalidate_replies(struct control *control, const bool *links);

/* Removes the link's cached records and ncache entries; see mdns_forget_link(). */
void control_flush(struct control *control, uint32_t link);

/*
 * Returns copies of all registered hosts in an array that ends with NULL, or NULL without memory.
 * The caller frees the hosts and the array. The control thread does its other work in between.
 */
struct srp_host **control_copy_registrations(struct control *control);

/* For any thread but a dataplane worker. */

void control_send_watch_message(struct control *control, struct watch_message *message);

/*
 * For any thread. The control thread owns the objects that these functions return. Other threads
 * may use only what each object's header allows them, which is mostly its counters.
 */

struct doorbell *control_bell(struct control *control);
const struct control_stats *control_stats(const struct control *control);
const struct links *control_links(const struct control *control);
const struct mdns_engine *control_mdns(const struct control *control);
struct link_monitor *control_link_monitor(const struct control *control);
struct registrations *control_registrations(const struct control *control);

/*
 * Each other thread that answers queries gets a copy of this context before the threads start, with
 * counters of its own.
 */
const struct proxy_context *control_context(const struct control *control);

/* What dataplane_port_carrier() returned at the last control_check_ports(); 0 means down. */
uint32_t control_carrier(const struct control *control, size_t port);
