/* `network.state`: a node's facts, and what it last knew of the others. Failures are logged. */
#pragma once

#include "config/node_state.h"
#include "zeroconf/peers.h"

/* True also if there is no file. Links beyond `facts->link_slots` are dropped. */
bool facts_file_read(const char *folder, struct facts *facts, struct roster *roster);
bool facts_file_write(const char *folder, const struct facts *facts, const struct roster *roster);
