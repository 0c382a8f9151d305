/* Between the configuration and the directory: what the node publishes, and what it must change. */
#pragma once

#include <jansson.h>

#include "config/config.h"

#define NAMING_CONFLICTS_MAX 100 /* that are told one by one */

/* The node's record. `buffer` has NODE_BYTES_MAX bytes. */
struct node_draft naming_draft(const struct config *config, const struct node_state *node_state,
                               uint8_t *buffer);

/* True if `node_state` has changed, so that the configuration must be made anew. */
bool naming_choose(const struct config *config, const struct directory *directory,
                   struct node_state *node_state);

/* A configured name that had lost gets another try, if nobody has it now. */
bool naming_reclaim(const struct config *config, const struct directory *directory,
                    struct node_state *node_state);

/* Each is an object with `kind`, `name` and `text`. `*total` may be more than there are. */
json_t *naming_conflicts(const struct config *config, const struct directory *directory,
                         size_t *total);
