/*
 * Reads a link's `groups`. A group zone exists because links name it, and its name keeps the letter
 * case of the first mention. See links.h.
 */
#include "config/links.h"

#define GROUPS_MAX 16 /* per link */

/*
 * Returns `array` if it has space for one more item, or else a copy of twice the size, or NULL
 * without memory. The capacity is always a power of two, so it follows from `count`.
 */
static void *grow_array(const struct field *field, void *array, size_t count, size_t size)
{
    if (count & (count - 1))
        return array;
    void *larger = field_alloc(field, MAX(2 * count, 1), size);
    if (larger && count > 0)
        memcpy(larger, array, count * size);
    return larger;
}

/* Returns the group with this apex, and adds it if it is new. Returns NULL only after a fault. */
static struct proxy_group *find_or_add(const struct field *field, const struct dns_name *apex)
{
    struct config *config = field->source->config;
    struct proxy *proxy = &config->proxy;
    uint32_t number = (uint32_t)proxy->group_count;
    uint32_t owner = 0;
    char text[DNS_NAME_TEXT_SIZE];
    enum zones_result result = zones_add_group(&proxy->zones, apex, ZONE_GROUP, &number, &owner);
    if (result == ZONES_TAKEN && owner == LINK_NONE)
        field_fail(field, "duplicate zone: %s is the network's, or the node's",
                   dns_name_format(apex, text));
    else if (result == ZONES_TAKEN)
        field_fail(field, "duplicate zone: %s already belongs to link %s; a group needs its own",
                   dns_name_format(apex, text), config->links[owner].name);
    else if (result == ZONES_NO_MEMORY)
        field_fail_without_memory(field);
    if (field_ok(field) && number == proxy->group_count) {
        proxy->groups = grow_array(field, proxy->groups, number, sizeof(*proxy->groups));
        if (proxy->groups)
            proxy->groups[proxy->group_count++].zone = *apex;
    }
    return field_ok(field) ? &proxy->groups[number] : NULL;
}

static void add_member(const struct field *field, struct proxy_group *group, uint32_t link)
{
    /* Links are read in order, so a link that names a group twice is the group's last member. */
    if (group->link_count > 0 && group->links[group->link_count - 1] == link)
        return;
    if (group->link_count == PROXY_GROUP_LINKS_MAX) {
        char text[DNS_NAME_TEXT_SIZE];
        field_fail(field, "link %s is one too many for the group %s; the most is %d",
                   field->source->config->links[link].name, dns_name_format(&group->zone, text),
                   PROXY_GROUP_LINKS_MAX);
        return;
    }
    group->links = grow_array(field, group->links, group->link_count, sizeof(*group->links));
    if (group->links)
        group->links[group->link_count++] = link;
}

void link_read_groups(const struct link_entry *entry, uint32_t link_id)
{
    struct field list = link_setting(entry, "groups");
    size_t count = field_count(&list, GROUPS_MAX);
    for (size_t i = 0; i < count; i++) {
        struct field item = field_at(&list, i);
        struct dns_name apex;
        struct proxy_group *group = field_zone(&item, &apex) ? find_or_add(&item, &apex) : NULL;
        if (group)
            add_member(&item, group, link_id);
    }
}
