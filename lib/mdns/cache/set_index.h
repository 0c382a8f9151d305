/*
 * The index of a long set finds a record without a scan, and shares the name's room among senders.
 * The sets of a local store have none. Only the thread that writes the cache may call these
 * functions, which also charge the index's memory to the link.
 */
#pragma once

#include "mdns/cache/internal.h"

#define INDEXED_FROM  128 /* a set with this many records gets an index, */
#define INDEXED_UNTIL 32  /* and keeps it until it has only this many */

/* The most bytes that one more record adds to an index. */
#define INDEX_MEMBER_COST 72
#define INDEX_GROWTH_MAX  (INDEX_MEMBER_COST + MDNS_SENDER_COST)

/* Gives the node an index of `set`. Returns false if there is no memory. */
bool set_index_open(struct mdns_node *node, const struct mdns_set *set);
void set_index_close(struct mdns_node *node);

/* The functions below need a node that has an index. */

/* Returns false if there is no memory. */
bool set_index_add(struct mdns_node *node, const struct mdns_entry *entry, bool is_crowded);
void set_index_remove(const struct mdns_node *node, const struct mdns_entry *entry);

/* Notes that the record has been heard. */
void set_index_refresh(const struct mdns_record *record, uint32_t rdata_hash, msec_t now);

struct mdns_record *set_index_find(const struct mdns_node *node, const struct mdns_heard *heard,
                                   uint32_t rdata_hash);
size_t set_index_count(const struct mdns_node *node);

/* Returns the record to evict next from this name. The index must not be empty. */
struct mdns_record *set_index_victim(const struct mdns_node *node);
