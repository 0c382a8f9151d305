/* `network.state`: a node's facts, and what it last knew of the others. Failures are logged. */
#pragma once

#include "config/node_state.h"
#include "zeroconf/peers.h"

/* True also if there is no file. Links beyond `node_state->link_slots` are dropped. */
bool node_state_file_read(const char *folder, struct node_state *node_state,
                          struct peer_table *peers);
bool node_state_file_write(const char *folder, const struct node_state *node_state,
                           const struct peer_table *peers);
