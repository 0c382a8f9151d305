/*
 * A watch serves a question that has DNS Push or LLQ subscribers. The watch keeps asking the links
 * (RFC 8766 5.6), keeps the records fresh, and calls back when the answer may have changed.
 *
 * A change at the watched name is reported at once. A change at an instance or a host can hide or
 * show any PTR or SRV record on the same link, so it is reported to every watch on that link that
 * has such records. The more of those watches a link has, the less often they are notified.
 *
 * Any thread may call watch_new(), and free a watch that is not running. Only the control thread
 * may call the other functions, and the callbacks run on the control thread.
 */
#pragma once

#include "resolve/prefetch.h"

struct watch;   /* one watched question */
struct watches; /* all running watches */

/* Called when the answer to a watch's question may have changed. */
typedef void watch_changed_fn(void *context, msec_t now);

/* Called just before a watch starts on `link`. */
typedef void watch_start_fn(void *context, uint32_t link, msec_t now);

/*
 * Returns an empty set of watches, which observes the mDNS cache and its completeness entries, or
 * NULL if there is no memory. `starting` may be NULL.
 */
struct watches *watches_new(struct prefetch *prefetch, watch_start_fn *starting, void *context);

/* Frees the set, which may be NULL. The caller must have stopped every watch. */
void watches_free(struct watches *watches);

/*
 * Returns a watch of `question` on the links that `client` may see, or NULL if there is no memory.
 * The watch does nothing before watch_start(). Release it with free().
 */
struct watch *watch_new(const struct proxy *proxy, const struct proxy_question *question,
                        const struct ip_addr *client, watch_changed_fn *changed, void *context);

/*
 * Starts the watch. `load` is the number of the client's other open questions; the querier serves
 * clients with a low load first. `changed` is called when timers next run, even if nothing has
 * changed.
 */
void watch_start(struct watches *watches, struct watch *watch, size_t load, msec_t now);

/* Stops asking and calling back. Does not free the watch. */
void watch_stop(struct watch *watch, msec_t now);
