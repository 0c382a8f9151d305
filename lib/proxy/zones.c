#include "proxy/zones.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/hash.h"
#include "mdns/names.h"

/* The slot that holds this apex, or the empty one where it belongs. */
static struct zone **slot_of(const struct zones *zones, const uint8_t *apex, size_t len)
{
    uint64_t hash = hash_bytes(apex, len);
    for (size_t i = hash;; i++) {
        struct zone **slot = &zones->slots[i & (zones->slot_count - 1)];
        const struct zone *zone = *slot;
        if (!zone || (zone->hash == hash && zone->apex.len == len &&
                      memcmp(zone->apex.wire, apex, len) == 0))
            return slot;
    }
}

/* Makes room for one more zone, keeping at least half the slots empty. False without memory. */
static bool grow_if_half_full(struct zones *zones)
{
    if (2 * (zones->count + 1) <= zones->slot_count)
        return true;
    struct zone **old = zones->slots;
    size_t old_count = zones->slot_count;
    size_t slot_count = MAX(2 * old_count, 16);
    struct zone **slots = calloc(slot_count, sizeof(struct zone *));
    if (!slots)
        return false;
    zones->slots = slots;
    zones->slot_count = slot_count;
    for (size_t i = 0; i < old_count; i++) {
        if (old[i])
            *slot_of(zones, old[i]->apex.wire, old[i]->apex.len) = old[i];
    }
    free(old);
    return true;
}

/* The zone at `apex`; if there is none yet, a new one of `kind` with no link. */
static struct zone *find_or_add(struct zones *zones, const struct dns_name *apex,
                                enum zone_kind kind)
{
    struct zone zone = {.kind = kind, .link = LINK_NONE};
    dns_name_fold(&zone.apex, apex);
    zone.hash = hash_bytes(zone.apex.wire, apex->len);
    if (!grow_if_half_full(zones))
        return NULL;
    struct zone **slot = slot_of(zones, zone.apex.wire, apex->len);
    if (*slot)
        return *slot;
    *slot = malloc(sizeof(zone));
    if (*slot) {
        **slot = zone;
        zones->count++;
        zones->has_apex_of_len[apex->len] = true;
    }
    return *slot;
}

/* Sets `*owner` to `link`, unless another link is there. `*holder` is the previous owner. */
static enum zones_result claim(uint32_t *owner, uint32_t link, uint32_t *holder)
{
    *holder = *owner;
    if (*owner != LINK_NONE && *owner != link)
        return ZONES_TAKEN;
    *owner = link;
    return ZONES_ADDED;
}

enum zones_result zones_add(struct zones *zones, const struct dns_name *apex, enum zone_kind kind,
                            uint32_t link, uint32_t *holder)
{
    struct zone *zone = find_or_add(zones, apex, kind);
    *holder = LINK_NONE;
    if (zone && zone->kind >= ZONE_DOMAIN)
        return ZONES_TAKEN;
    return zone ? claim(&zone->link, link, holder) : ZONES_NO_MEMORY;
}

enum zones_result zones_add_group(struct zones *zones, const struct dns_name *apex,
                                  enum zone_kind kind, uint32_t *group, uint32_t *holder)
{
    size_t before = zones->count;
    struct zone *zone = find_or_add(zones, apex, kind);
    if (!zone)
        return ZONES_NO_MEMORY;
    if (zones->count > before)
        zone->group = *group;
    *group = zone->group;
    *holder = zone->link;
    return zone->kind == kind ? ZONES_ADDED : ZONES_TAKEN;
}

static unsigned label_bits(enum ip_family family)
{
    return family == IP_V4 ? 8 : 4;
}

/* The octet or nibble of an address that makes its `index`th reverse label from the right. */
static unsigned digit_of(const struct ip_addr *addr, unsigned index)
{
    if (addr->family == IP_V4)
        return addr->bytes[index];
    return addr->bytes[index / 2] >> (index % 2 ? 0 : 4) & 0xf;
}

/* The reverse name of the first `digits` digits of `addr`, with `step` added to the last. */
static void reverse_name(const struct ip_addr *addr, unsigned digits, unsigned step,
                         struct dns_name *name)
{
    struct writer out = writer_of(name->wire, sizeof(name->wire));
    for (unsigned i = digits; i > 0; i--) {
        char label[sizeof("4294967295")];
        unsigned digit = digit_of(addr, i - 1) + (i == digits ? step : 0);
        int len = snprintf(label, sizeof(label), addr->family == IP_V4 ? "%u" : "%x", digit);
        write_u8(&out, (uint8_t)len);
        write_bytes(&out, label, (size_t)len);
    }
    write_bytes(&out, reverse_roots[addr->family].wire, reverse_roots[addr->family].len);
    name->len = (uint8_t)out.pos;
}

struct dns_name zones_reverse_name(const struct ip_addr *addr, unsigned digits)
{
    struct dns_name name;
    reverse_name(addr, digits, 0, &name);
    return name;
}

/* Gives `link` the `span` label values from that of `first` on, in a shared reverse zone. */
static enum zones_result share_zone(struct zones *zones, const struct ip_addr *first,
                                    unsigned digits, unsigned span, uint32_t link, uint32_t *holder)
{
    struct dns_name apex;
    reverse_name(first, digits - 1, 0, &apex);
    struct zone *zone = find_or_add(zones, &apex, ZONE_REVERSE);
    *holder = LINK_NONE;
    if (zone && zone->kind != ZONE_REVERSE)
        return ZONES_TAKEN;
    if (zone && !zone->link_by_label) {
        zone->family = first->family;
        zone->link_by_label = malloc(ZONE_LABEL_VALUES * sizeof(uint32_t));
        for (size_t i = 0; zone->link_by_label && i < ZONE_LABEL_VALUES; i++)
            zone->link_by_label[i] = LINK_NONE;
    }
    if (!zone || !zone->link_by_label)
        return ZONES_NO_MEMORY;

    enum zones_result result = ZONES_ADDED;
    for (unsigned i = 0; i < span && result == ZONES_ADDED; i++)
        result = claim(&zone->link_by_label[digit_of(first, digits - 1) + i], link, holder);
    return result;
}

enum zones_result zones_add_reverse(struct zones *zones, const struct ip_prefix *prefix,
                                    uint32_t link, uint32_t *holder)
{
    struct ip_addr first = ip_prefix_first(prefix);
    unsigned bits = label_bits(first.family);
    unsigned digits = MAX((prefix->len + bits - 1) / bits, 1);
    unsigned span = 1U << (digits * bits - prefix->len);
    if (digits == 8 * ip_size(first.family) / bits)
        return share_zone(zones, &first, digits, span, link, holder);

    enum zones_result result = ZONES_ADDED;
    for (unsigned i = 0; i < span && result == ZONES_ADDED; i++) {
        struct dns_name apex;
        reverse_name(&first, digits, i, &apex);
        result = zones_add(zones, &apex, ZONE_REVERSE, link, holder);
    }
    return result;
}

void zones_free(struct zones *zones)
{
    for (size_t i = 0; i < zones->slot_count; i++) {
        if (zones->slots[i])
            free(zones->slots[i]->link_by_label);
        free(zones->slots[i]);
    }
    free(zones->slots);
    *zones = (struct zones){0};
}

/* The link that has the names under `label`, which is the label just below the zone's apex. */
static uint32_t link_below(const struct zone *zone, const uint8_t *label)
{
    int value = zone->link_by_label ? mdns_reverse_digit(label, zone->family) : -1;
    if (value >= 0 && zone->link_by_label[value] != LINK_NONE)
        return zone->link_by_label[value];
    return zone->link;
}

bool zones_find(const struct zones *zones, const struct dns_name *name, struct zone_match *match)
{
    size_t previous = 0;
    for (size_t pos = 0; name->wire[pos] > 0; previous = pos, pos += 1U + name->wire[pos]) {
        size_t len = name->len - pos;
        const struct zone *zone =
            zones->has_apex_of_len[len] ? *slot_of(zones, name->wire + pos, len) : NULL;
        if (!zone)
            continue;
        uint32_t link = pos == 0 ? zone->link : link_below(zone, name->wire + previous);
        /*
         * A shared reverse zone leaves a label that no link has to a zone above. It keeps the names
         * of its own services, such as _dns-llq._udp (RFC 8766 6.4).
         */
        if (pos == 0 || link != LINK_NONE || zone->kind >= ZONE_DOMAIN ||
            name->wire[previous + 1] == '_') {
            *match = (struct zone_match){zone, link, pos};
            return true;
        }
    }
    return false;
}
