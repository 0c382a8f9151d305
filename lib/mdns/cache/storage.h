/*
 * The memory of the cache's sets, records and nodes: private drafts, their publication, and freeing
 * after an RCU grace period. Only the thread that writes the cache may call these functions.
 *
 * A short set and its entries are one allocation, which each change copies. A long set has its
 * entries in a separate array with room to spare. A draft that only adds records shares that array,
 * and writes beyond the count of every published set, so an addition copies no entries.
 */
#pragma once

#include "mdns/cache/internal.h"

/* Returns the node's draft with room for one more entry, or NULL if there is no memory. */
struct mdns_set *draft_to_append(struct mdns_node *node);

/* Returns the node's draft with entries that no reader sees, or NULL if there is no memory. */
struct mdns_set *draft_to_edit(struct mdns_node *node);

/* Takes the entries of removed records out of the draft. */
void draft_compact(struct mdns_node *node);

/* Replaces the node's set with its draft. */
void draft_publish(struct mdns_node *node);

/* Returns an uninitialised record, or NULL. If `has_holding`, holding_of() works for it. */
struct mdns_record *record_allocate(size_t rdata_len, bool has_holding);

/* Frees a record that no reader can see. */
void record_free(struct mdns_record *record);

/* These free the object after a grace period. A node takes its set and its draft with it. */
void record_retire(struct mdns_record *record);
void node_retire(struct mdns_node *node);

/* Waits, offline, while too much retired memory has not been freed yet. */
void storage_wait_for_readers(void);
