#include "link/registry.h"

#include <stdlib.h>

#include "base/hash.h"

struct link_registration {
    struct table_entry entry;
    uint32_t id;
    struct link_key key;
    char scope[];
};

static uint64_t hash_of(const struct link_key *key)
{
    return hash_with(hash_with(hash_bytes(key->scope, strlen(key->scope)), key->kind), key->number);
}

uint32_t link_registry_find(const struct link_registry *registry, const struct link_key *key)
{
    uint64_t hash = hash_of(key);
    TABLE_FOR_EACH_MATCH(struct link_registration, known, entry, &registry->by_key, hash) {
        if (known->key.kind == key->kind && known->key.number == key->number &&
            strcmp(known->scope, key->scope) == 0)
            return known->id;
    }
    return LINK_NONE;
}

static bool make_room(struct link_registry *registry)
{
    if (registry->count < registry->capacity)
        return true;
    uint32_t capacity = MAX(2 * registry->capacity, 16);
    void *by_id = realloc(registry->by_id, capacity * sizeof(struct link_registration *));
    if (!by_id)
        return false;
    registry->by_id = by_id;
    registry->capacity = capacity;
    return true;
}

uint32_t link_registry_add(struct link_registry *registry, const struct link_key *key)
{
    uint32_t id = link_registry_find(registry, key);
    if (id != LINK_NONE || registry->count == LINK_IDS_MAX || !make_room(registry))
        return id;
    size_t scope_size = strlen(key->scope) + 1;
    struct link_registration *added = malloc(sizeof(*added) + scope_size);
    if (!added)
        return LINK_NONE;
    *added = (struct link_registration){.id = registry->count++, .key = *key};
    added->key.scope = memcpy(added->scope, key->scope, scope_size);
    registry->by_id[added->id] = added;
    table_add(&registry->by_key, &added->entry, hash_of(key));
    return added->id;
}

const struct link_key *link_registry_key(const struct link_registry *registry, uint32_t link)
{
    return &registry->by_id[link]->key;
}

bool link_registry_copy(struct link_registry *registry, const struct link_registry *from)
{
    for (uint32_t link = 0; link < from->count; link++) {
        if (link_registry_add(registry, link_registry_key(from, link)) == LINK_NONE)
            return false;
    }
    return true;
}

void link_registry_free(struct link_registry *registry)
{
    for (uint32_t link = 0; link < registry->count; link++)
        free(registry->by_id[link]);
    free(registry->by_id);
    table_free(&registry->by_key);
    *registry = (struct link_registry){0};
}
