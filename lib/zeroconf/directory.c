#include "zeroconf/directory.h"

#include <stdio.h>
#include <stdlib.h>

struct holder directory_find(const struct directory *directory, const struct dns_name *name)
{
    struct holder found = {0};
    if (!(directory->name_lengths[name->len / 64] >> name->len % 64 & 1))
        return found;
    uint32_t hash = node_hash(name);
    for (size_t i = 0; i < directory->count; i++) {
        struct holder holder = {directory->nodes[i], node_find(directory->nodes[i], name, hash)};
        if (holder.zone && !(holder.zone->bits & NODE_LEARNED))
            return holder;
        found = holder.zone && !found.zone ? holder : found;
    }
    return found;
}

bool directory_can_delegate_to(const struct directory *directory, const struct node *node)
{
    struct dns_name name = node_zone_name(node->zones);
    return node->head.address_count > 0 && directory_find(directory, &name).node == node;
}

/* Whether the list already has this name, or another zone for the same link. */
static bool is_listed(const struct directory_list *list, const struct node_zone *zone,
                      const struct dns_name *name)
{
    for (size_t i = 0; i < list->count; i++) {
        const struct node_zone *other = list->zones[i];
        if ((zone->link_identifier != 0 && other->link_identifier == zone->link_identifier) ||
            (other->hash == zone->hash && dns_name_is(name, other->wire, other->len)))
            return true;
    }
    return false;
}

/*
 * Adds the node's zones that have `bit`. Nodes are added highest first, so a link that several
 * nodes share is listed once, under the highest node's zone.
 */
static void add_to_list(const struct directory *directory, const struct node *node,
                        bool is_reachable, struct directory_list *list, unsigned bit)
{
    for (const struct node_zone *zone = node->zones;
         node->bits & bit && zone < node->zones + node->zone_count && !list->is_truncated; zone++) {
        if (!(zone->bits & bit) || !(is_reachable || zone->bits & NODE_ELSEWHERE))
            continue;
        struct dns_name name = node_zone_name(zone);
        if (is_listed(list, zone, &name) ||
            directory_find(directory, &name).zone->link_identifier != zone->link_identifier)
            continue;
        list->is_truncated = list->count == DIRECTORY_LIST_MAX;
        if (!list->is_truncated)
            list->zones[list->count++] = zone;
    }
}

static int compare_nodes(const void *left, const void *right)
{
    const struct node *a = *(struct node *const *)left;
    const struct node *b = *(struct node *const *)right;
    return node_outranks(b, a) - node_outranks(a, b);
}

struct directory *directory_new(const struct peer_table *peers, struct node *own)
{
    struct directory *directory =
        calloc(1, sizeof(*directory) + (peers->count + 1) * sizeof(struct node *));
    if (!directory)
        return NULL;
    directory->own = directory->nodes[directory->count++] = node_hold(own);
    for (size_t i = 0; i < peers->count; i++) {
        if (peers->entries[i].node->id != own->id)
            directory->nodes[directory->count++] = node_hold(peers->entries[i].node);
    }
    qsort(directory->nodes, directory->count, sizeof(struct node *), compare_nodes);
    for (size_t i = 0; i < directory->count; i++) {
        for (size_t word = 0; word < ARRAY_LEN(directory->name_lengths); word++)
            directory->name_lengths[word] |= directory->nodes[i]->name_lengths[word];
    }
    for (size_t i = 0; i < directory->count; i++) {
        bool is_reachable = directory_can_delegate_to(directory, directory->nodes[i]);
        directory->has_name_conflicts |= !is_reachable;
        for (unsigned kind = 0; kind < DIRECTORY_LISTS; kind++)
            add_to_list(directory, directory->nodes[i], is_reachable, &directory->lists[kind],
                        1U << kind);
    }
    return directory;
}

void directory_free(struct directory *directory)
{
    for (size_t i = 0; directory && i < directory->count; i++)
        node_release(directory->nodes[i]);
    free(directory);
}

const struct node *directory_domain_holder(const struct directory *directory)
{
    const struct node *inheritor = NULL;
    for (size_t i = 0; i < directory->count; i++) {
        const struct node *node = directory->nodes[i];
        if (node->head.domain.len > 0 && !node->head.is_inherited)
            return node;
        inheritor = node->head.domain.len > 0 && !inheritor ? node : inheritor;
    }
    return inheritor;
}

/* A long `base` is truncated to fit the label, but never inside a UTF-8 character. */
struct dns_name directory_make_name(const char *base, unsigned suffix,
                                    const struct dns_name *parent)
{
    char tail[sizeof("-4294967295")];
    size_t tail_len = suffix > 1 ? (size_t)snprintf(tail, sizeof(tail), "-%u", suffix) : 0;
    size_t len = strnlen(base, DNS_LABEL_MAX - tail_len);
    while (len > 1 && (base[len] & 0xc0) == 0x80)
        len--;
    struct dns_name name = {.wire = {(uint8_t)(len + tail_len)}};
    memcpy(name.wire + 1, base, len);
    memcpy(name.wire + 1 + len, tail, tail_len);
    dns_name_join(&name, &name, 1U + name.wire[0], parent);
    return name;
}

/* Counts the higher nodes whose names start with `base` and that must also choose a new name. */
static size_t count_higher_contenders(const struct directory *directory, const char *base)
{
    size_t len = strnlen(base, DNS_LABEL_MAX);
    size_t count = 0;
    for (size_t i = 0; directory->nodes[i] != directory->own; i++) {
        const uint8_t *label = directory->nodes[i]->zones->wire;
        count += label[0] >= len && dns_equal_folded(label + 1, (const uint8_t *)base, len) &&
                 !directory_can_delegate_to(directory, directory->nodes[i]);
    }
    return count;
}

/*
 * When several nodes lose a name at once, each skips one free name for every higher loser. So if
 * three nodes want "north", the second takes "north-2" and the third "north-3", in one round.
 */
unsigned directory_choose(const struct directory *directory, const char *base, unsigned suffix,
                          const struct dns_name *parent)
{
    struct dns_name name = directory_make_name(base, suffix, parent);
    uint32_t hash = node_hash(&name);
    size_t free_names_to_pass = 0;
    const struct node_zone *own = node_find(directory->own, &name, hash);
    for (size_t i = 0; own && i < directory->count; i++) {
        const struct node_zone *other = node_find(directory->nodes[i], &name, hash);
        if (other && (other->bits ^ own->bits) & NODE_LEARNED)
            free_names_to_pass += (own->bits & NODE_LEARNED) != 0;
        else
            free_names_to_pass += other && node_outranks(directory->nodes[i], directory->own);
    }
    if (free_names_to_pass > 0 && own == directory->own->zones)
        free_names_to_pass = 1 + count_higher_contenders(directory, base);
    for (unsigned next = 2; free_names_to_pass > 0; next++) {
        name = directory_make_name(base, next, parent);
        free_names_to_pass -= !directory_find(directory, &name).node;
        suffix = next;
    }
    return suffix;
}
