/*
 * Keeps asking the links a question that has subscribers (RFC 8766 5.6), keeps its records fresh,
 * and tells when its answer may have changed.
 *
 * A change at the name itself is told at once. One at an instance or a host can hide or show the
 * entries of any list on its link, so those are all told, at a pace that falls as they grow.
 *
 * Any thread may make and free a watch; the cache's writer does all else.
 */
#pragma once

#include "resolve/prefetch.h"

struct watch;
struct watches;

typedef void watch_news_fn(void *context, msec_t now);

/* A watch is about to start on the link. */
typedef void watch_start_fn(void *context, uint32_t link, msec_t now);

/* Observes the engine's cache and completeness entries. `starting` may be NULL. NULL without
 * memory. */
struct watches *watches_new(struct prefetch *prefetch, watch_start_fn *starting, void *context);

/* Every watch must have been stopped. */
void watches_free(struct watches *watches);

/* For the links that `client` may see. NULL without memory; release it with free(). */
struct watch *watch_new(const struct proxy *proxy, const struct proxy_question *question,
                        const struct ip_addr *client, watch_news_fn *news, void *context);

/* `load` is the client's other open questions. There is news once, when timers next run. */
void watch_start(struct watches *watches, struct watch *watch, size_t load, msec_t now);
void watch_stop(struct watch *watch, msec_t now);
