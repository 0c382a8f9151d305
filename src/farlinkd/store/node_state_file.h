/*
 * Reads and writes the file network.state, which holds the node state and the last known records of
 * the other nodes. docs/formats.md describes the format.
 *
 * Only the main thread may call. On failure, each function logs and returns false.
 */
#pragma once

#include "config/config.h"
#include "zeroconf/peers.h"

/*
 * Fills in `node_state` and `peers` from the file in `config->state`. If there is no file, succeeds
 * and changes nothing. The state of a link whose port is not in `config` is kept, in case
 * the port returns, for up to 4,096 such links.
 */
bool node_state_file_read(const struct config *config, struct node_state *node_state,
                          struct peer_table *peers);

/* Replaces the file in `folder` atomically. */
bool node_state_file_write(const char *folder, const struct node_state *node_state,
                           const struct peer_table *peers);
