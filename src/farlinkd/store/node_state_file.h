/* `network.state`: a node's facts, and what it last knew of the others. Failures are logged. */
#pragma once

#include "config/config.h"
#include "zeroconf/peers.h"

/*
 * Also succeeds if there is no file. `config` gives the folder and the ports. The state of a link
 * whose port is no longer configured is dropped, with a warning.
 */
bool node_state_file_read(const struct config *config, struct node_state *node_state,
                          struct peer_table *peers);
bool node_state_file_write(const char *folder, const struct node_state *node_state,
                           const struct peer_table *peers);
