/* Gives ids to the links of a configuration that is being read, and sizes its per-link arrays. */
#pragma once

#include "config/field.h"

/* Starts with the ids that `earlier` has given out, so that no reload changes one. It may be NULL.
 */
void link_ids_inherit(const struct field *field, const struct config *earlier);

/*
 * The id for `key`, with zeroed settings if it is new. This may move `config->links` and
 * `config->proxy.links`, unless link_ids_reserve() has made room. LINK_NONE after a failure.
 */
uint32_t link_ids_add(const struct field *field, const struct link_key *key);

/* Makes room in the per-link arrays for `more` ids beyond those given out. False after a failure.
 */
bool link_ids_reserve(const struct field *field, uint32_t more);

void link_ids_free(struct config *config);
