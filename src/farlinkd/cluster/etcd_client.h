/* Requests to etcd's JSON gateway, by libcurl on an event loop. Each line has one at a time. */
#pragma once

#include <event2/event.h>

#include "cluster/etcd_json.h"
#include "config/etcd.h"

enum gateway_line { LINE_LEASE, LINE_WATCH, LINE_KEYS, LINE_COMMIT };
#define GATEWAY_LINES 4

typedef void gateway_reply_fn(void *context, const json_t *reply);
typedef void gateway_fault_fn(void *context, const char *fault);

struct gateway;

/* `failed` must call gateway_hang_up(). NULL without memory. */
struct gateway *gateway_new(struct event_base *base, const struct etcd_settings *settings,
                            gateway_fault_fn *failed, void *context);
void gateway_free(struct gateway *gateway);

/*
 * Takes over `body`. With a `timeout` of 0, replies keep coming, and their end is a fault. Neither
 * a reply nor a fault comes before this returns.
 */
void gateway_post(struct gateway *gateway, enum gateway_line line, size_t endpoint,
                  const char *path, json_t *body, long timeout, gateway_reply_fn *reply);
bool gateway_is_busy(const struct gateway *gateway, enum gateway_line line);

/* Ends every request, with no word of it. */
void gateway_hang_up(struct gateway *gateway);
