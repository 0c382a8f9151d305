#include "config/link_ids.h"

#include <stdlib.h>

/*
 * Returns `array` grown to `capacity` items, with the new ones zeroed. Without memory, fails the
 * load and returns `array` unchanged.
 */
static void *extend(const struct field *field, void *array, size_t item_size, size_t capacity)
{
    size_t old = field->source->link_capacity;
    char *larger = realloc(array, capacity * item_size);
    if (!larger) {
        field_fail_without_memory(field);
        return array;
    }
    memset(larger + old * item_size, 0, (capacity - old) * item_size);
    return larger;
}

bool link_ids_reserve(const struct field *field, uint32_t more)
{
    struct config_source *source = field->source;
    struct config *config = source->config;
    uint32_t needed = config->registry.count + more;
    if (needed <= source->link_capacity || !field_ok(field))
        return field_ok(field);
    uint32_t capacity = MAX(needed, source->link_capacity + source->link_capacity / 4);
    config->links = extend(field, config->links, sizeof(*config->links), capacity);
    config->link_order = extend(field, config->link_order, sizeof(*config->link_order), capacity);
    config->proxy.links =
        extend(field, config->proxy.links, sizeof(*config->proxy.links), capacity);
    source->link_capacity = capacity;
    return field_ok(field);
}

void link_ids_inherit(const struct field *field, const struct config *earlier)
{
    if (earlier && !link_registry_copy(&field->source->config->registry, &earlier->registry))
        field_fail_without_memory(field);
}

uint32_t link_ids_add(const struct field *field, const struct link_key *key)
{
    struct link_registry *registry = &field->source->config->registry;
    if (!link_ids_reserve(field, 1))
        return LINK_NONE;
    uint32_t link = link_registry_add(registry, key);
    if (link == LINK_NONE && registry->count == LINK_IDS_MAX)
        field_fail(field, "there are more than %d links, with those that reloads have removed",
                   LINK_IDS_MAX);
    else if (link == LINK_NONE)
        field_fail_without_memory(field);
    return link;
}

uint64_t config_link_rank(const struct config *config, uint32_t link)
{
    if (link == LINK_NONE)
        return UINT64_MAX;
    const struct link_key *key = config_link_key(config, link);
    uint64_t port = key->kind == LINK_VLAN ? config->links[link].port : CONFIG_PORTS_MAX;
    return port << 32 | key->number;
}

void link_ids_free(struct config *config)
{
    link_registry_free(&config->registry);
    free(config->links);
    free(config->link_order);
    free(config->proxy.links);
}
