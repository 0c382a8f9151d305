#include "config/node_state.h"

#include <stdlib.h>

const struct node_link_state *node_state_link(const struct node_state *state,
                                              const struct link_key *key)
{
    static const struct node_link_state unknown;
    uint32_t at = link_registry_find(&state->link_keys, key);
    return at == LINK_NONE ? &unknown : &state->links[at];
}

struct node_link_state *node_state_edit_link(struct node_state *state, const struct link_key *key)
{
    uint32_t count = state->link_keys.count;
    if (count == state->link_capacity) {
        uint32_t capacity = MAX(2 * count, 16);
        struct node_link_state *links = realloc(state->links, capacity * sizeof(*links));
        if (!links)
            return NULL;
        memset(links + count, 0, (capacity - count) * sizeof(*links));
        state->links = links;
        state->link_capacity = capacity;
    }
    uint32_t at = link_registry_add(&state->link_keys, key);
    return at == LINK_NONE ? NULL : &state->links[at];
}

void node_state_free(struct node_state *state)
{
    link_registry_free(&state->link_keys);
    free(state->links);
}
