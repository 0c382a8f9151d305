/*
 * Compares this node's configuration with the cluster's directory: builds the record that the node
 * publishes, chooses new names when the node loses a conflict, and lists conflicts for the
 * operator. For the main thread.
 */
#pragma once

#include <jansson.h>

#include "config/config.h"

#define NAMING_CONFLICTS_MAX 100 /* listed individually; any more are only counted */

/* Encodes this node's record into `buffer`, which has NODE_BYTES_MAX bytes. */
struct node_draft naming_draft(const struct config *config, const struct node_state *node_state,
                               uint8_t *buffer);

/*
 * Updates `node_state` with the cluster's domain, and with a new suffix for each name that this
 * node has lost to another. Returns true if the configuration must be rebuilt as a result.
 */
bool naming_choose(const struct config *config, const struct directory *directory,
                   struct node_state *node_state);

/*
 * If the node has a suffix because it lost its configured name, and that name is free or belongs to
 * a node of lower precedence, removes the suffix from `node_state` and returns true.
 */
bool naming_reclaim(const struct config *config, const struct directory *directory,
                    struct node_state *node_state);

/*
 * Returns an array of up to NAMING_CONFLICTS_MAX objects, each with `kind`, `name` and `text`.
 * `*total` counts all conflicts, listed or not. Without memory, the array is short or NULL.
 */
json_t *naming_conflicts(const struct config *config, const struct directory *directory,
                         size_t *total);
