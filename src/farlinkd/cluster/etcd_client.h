/* Requests to etcd's JSON gateway, by libcurl on an event loop. Each line has one at a time. */
#pragma once

#include <event2/event.h>

#include "cluster/etcd_json.h"
#include "config/etcd.h"

enum etcd_channel { CHANNEL_LEASE, CHANNEL_WATCH, CHANNEL_KEYS, CHANNEL_COMMIT };
#define ETCD_CHANNELS 4

typedef void etcd_client_reply_fn(void *context, const json_t *reply);
typedef void etcd_client_error_fn(void *context, const char *error);

struct etcd_client;

/* `failed` must call etcd_client_cancel_all(). NULL without memory. */
struct etcd_client *etcd_client_new(struct event_base *base, const struct etcd_settings *settings,
                                    etcd_client_error_fn *failed, void *context);
void etcd_client_free(struct etcd_client *client);

/*
 * Takes over `body`. With a `timeout` of 0, replies keep coming, and their end is a fault. Neither
 * a reply nor a fault comes before this returns.
 */
void etcd_client_post(struct etcd_client *client, enum etcd_channel channel, size_t endpoint,
                      const char *path, json_t *body, long timeout, etcd_client_reply_fn *reply);
bool etcd_client_is_busy(const struct etcd_client *client, enum etcd_channel channel);

/* Ends every request, with no word of it. */
void etcd_client_cancel_all(struct etcd_client *client);
