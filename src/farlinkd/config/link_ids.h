/*
 * Gives ids to the links of a configuration that is being read, and sizes its per-link arrays. Only
 * the thread that is loading the configuration may call.
 */
#pragma once

#include "config/field.h"

/* Copies the ids that `earlier` has given out, so that no reload changes one. It may be NULL. */
void link_ids_inherit(const struct field *field, const struct config *earlier);

/*
 * Returns the link id for `key`, or LINK_NONE after a fault. A new link's settings are zeroed. The
 * call may move `config->links` and `config->proxy.links`, unless link_ids_reserve() has made
 * space.
 */
uint32_t link_ids_add(const struct field *field, const struct link_key *key);

/* Grows the per-link arrays to hold `more` further ids. Returns false after a fault. */
bool link_ids_reserve(const struct field *field, uint32_t more);

/* Frees the link registry and the per-link arrays. */
void link_ids_free(struct config *config);
