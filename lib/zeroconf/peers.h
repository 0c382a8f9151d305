/*
 * The peer table: the latest record of each other node in the cluster, as read from the cluster
 * backend. Only the main thread uses the table.
 */
#pragma once

#include "base/timer.h"
#include "zeroconf/node.h"

#define PEER_TABLE_MAX 1024

/* Zeroed memory is an empty table. */
struct peer_table {
    size_t count;
    struct peer_entry {
        struct node *node;
        bool is_stale;     /* not updated since peer_table_begin_sync() */
        msec_t expires_at; /* MSEC_NEVER unless the last sync lacked the node */
    } entries[PEER_TABLE_MAX];
};

enum peer_update { PEER_SAME, PEER_CHANGED, PEER_UNREADABLE, PEER_TABLE_FULL, PEER_NO_MEMORY };

/*
 * Stores the record of node `id` from its stored form, or removes the node if `bytes` is NULL. Any
 * result other than PEER_SAME or PEER_CHANGED leaves the table as it was.
 */
enum peer_update peer_table_update(struct peer_table *peers, uint64_t id, const uint8_t *bytes,
                                   size_t len);

/*
 * Call these before and after reading all records from the backend. A node that was not updated in
 * between is kept until `expires_at`, because after an outage each node needs time to reconnect and
 * publish again.
 */
void peer_table_begin_sync(struct peer_table *peers);
void peer_table_end_sync(struct peer_table *peers, msec_t expires_at);

/* Removes the nodes whose `expires_at` has come. Returns true if there were any. */
bool peer_table_expire(struct peer_table *peers, msec_t now);

void peer_table_free(struct peer_table *peers);
