/*
 * An asynchronous client for etcd's v3 JSON API over HTTP, built on libcurl and libevent. It has
 * four channels, each of which carries one request at a time. Only the thread that runs the event
 * loop may call it.
 */
#pragma once

#include <event2/event.h>

#include "cluster/etcd_json.h"
#include "config/etcd.h"

enum etcd_channel { CHANNEL_LEASE, CHANNEL_WATCH, CHANNEL_KEYS, CHANNEL_COMMIT };
#define ETCD_CHANNELS 4

/* Receives a successful reply, which is valid only during the call. */
typedef void etcd_client_reply_fn(void *context, const json_t *reply);

/* Receives the text of an error from any channel. */
typedef void etcd_client_error_fn(void *context, const char *error);

struct etcd_client;

/*
 * Returns a client, or NULL on failure. `context` goes to `failed` and to every reply callback.
 * `failed` must call etcd_client_cancel_all().
 */
struct etcd_client *etcd_client_new(struct event_base *base, const struct etcd_settings *settings,
                                    etcd_client_error_fn *failed, void *context);
void etcd_client_free(struct etcd_client *client);

/*
 * Sends `body` to /v3/`path` at endpoint number `endpoint`, on a channel that is not busy. Takes
 * ownership of `body`; a NULL body is reported as a lack of memory. No callback runs before this
 * function returns.
 *
 * `timeout` is in milliseconds. 0 makes a streaming request, such as a watch: `reply` is called for
 * each message, and the end of the stream is an error.
 */
void etcd_client_post(struct etcd_client *client, enum etcd_channel channel, size_t endpoint,
                      const char *path, json_t *body, long timeout, etcd_client_reply_fn *reply);

/* Whether a request is in progress on `channel`. */
bool etcd_client_is_busy(const struct etcd_client *client, enum etcd_channel channel);

/* Cancels every request, without calling any callback. */
void etcd_client_cancel_all(struct etcd_client *client);
