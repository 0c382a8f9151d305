/* The other nodes, as the shared state last had them. For one thread. */
#pragma once

#include "base/timer.h"
#include "zeroconf/node.h"

#define PEER_TABLE_MAX 1024

/* Zeroed memory is an empty roster. */
struct peer_table {
    size_t count;
    struct peer_entry {
        struct node *node;
        bool is_stale;
        msec_t expires_at; /* MSEC_NEVER unless the shared state lacks it */
    } entries[PEER_TABLE_MAX];
};

enum peer_update { PEER_SAME, PEER_CHANGED, PEER_UNREADABLE, PEER_TABLE_FULL, PEER_NO_MEMORY };

/* With no `bytes` the node has gone. Otherwise a fault leaves what was known of it. */
enum peer_update peer_table_update(struct peer_table *peers, uint64_t id, const uint8_t *bytes,
                                   size_t len);

/*
 * Around a reading of the whole state. A node that it lacks is kept until `expires_at`, since after
 * an outage each must first find its way back.
 */
void peer_table_begin_sync(struct peer_table *peers);
void peer_table_end_sync(struct peer_table *peers, msec_t expires_at);

/* True if a node has gone. */
bool peer_table_expire(struct peer_table *peers, msec_t now);

void peer_table_free(struct peer_table *peers);
