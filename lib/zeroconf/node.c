#include "zeroconf/node.h"

#include <stdlib.h>

#include "base/hash.h"

#define FORMAT   1
#define HAS_LINK 64 /* only in the stored form: a link identifier follows the name */
#define ZONE_MAX (3 + sizeof(uint64_t) + sizeof(struct ip_addr) + DNS_NAME_MAX)

void node_draft_start(struct node_draft *draft, uint8_t *buffer, const struct node_head *head,
                      const struct dns_name *name, unsigned bits)
{
    *draft = (struct node_draft){.out = writer_of(buffer, NODE_BYTES_MAX)};
    write_u8(&draft->out, FORMAT);
    write_u8(&draft->out, (uint8_t)(head->is_signed | head->is_inherited << 1));
    write_u32(&draft->out, head->precedence);
    write_u8(&draft->out, head->domain.len);
    write_bytes(&draft->out, head->domain.wire, head->domain.len);
    write_u8(&draft->out, (uint8_t)head->address_count);
    write_bytes(&draft->out, head->addresses, head->address_count * sizeof(head->addresses[0]));
    node_draft_add(draft, name, bits, 0, NULL);
}

/* The stored form omits the trailing bytes that a name shares with the previous name. */
void node_draft_add(struct node_draft *draft, const struct dns_name *zone, unsigned bits,
                    uint64_t link_identifier, const struct ip_addr *server)
{
    struct writer *out = &draft->out;
    const struct dns_name *last = &draft->last;
    if (draft->zone_count == NODE_ZONES_MAX || out->cap - out->pos < ZONE_MAX) {
        draft->left_out++;
        return;
    }
    uint8_t shared = 0;
    while (shared < MIN(zone->len, last->len) &&
           zone->wire[zone->len - 1 - shared] == last->wire[last->len - 1 - shared])
        shared++;
    write_u8(out,
             (uint8_t)(bits | (link_identifier ? HAS_LINK : 0) | (server ? NODE_ELSEWHERE : 0)));
    write_u8(out, shared);
    write_u8(out, (uint8_t)(zone->len - shared));
    write_bytes(out, zone->wire, (size_t)(zone->len - shared));
    if (link_identifier)
        write_u64(out, link_identifier);
    if (server)
        write_bytes(out, server, sizeof(*server));
    draft->last = *zone;
    draft->zone_count++;
}

static bool is_name(const struct dns_name *name)
{
    size_t at = 0;
    while (at < name->len && name->wire[at] > 0 && name->wire[at] <= DNS_LABEL_MAX)
        at += 1U + name->wire[at];
    return at > 0 && at + 1 == name->len && name->wire[at] == 0;
}

static struct ip_addr read_address(struct reader *in)
{
    struct ip_addr addr;
    read_into(in, &addr, sizeof(addr));
    in->failed |= addr.family > IP_V6;
    return ip_from_bytes(addr.family == IP_V4 ? IP_V4 : IP_V6, addr.bytes);
}

static void read_head(struct reader *in, struct node_head *head)
{
    bool is_known_format = read_u8(in) == FORMAT;
    uint8_t flags = read_u8(in);
    head->is_signed = flags & 1;
    head->is_inherited = flags & 2;
    head->precedence = read_u32(in);
    head->domain.len = read_u8(in);
    read_into(in, head->domain.wire, head->domain.len);
    head->address_count = read_u8(in);
    in->failed |= !is_known_format || head->address_count > NODE_ADDRESSES_MAX ||
                  head->domain.len > NODE_DOMAIN_MAX ||
                  (head->domain.len > 0 && !is_name(&head->domain));
    for (size_t i = 0; i < head->address_count && !in->failed; i++)
        head->addresses[i] = read_address(in);
}

/*
 * Reads one zone. `name` must hold the previous zone's name, and is replaced by this zone's.
 * Returns the bytes that the zone needs at its `wire`.
 */
static size_t read_zone(struct reader *in, struct dns_name *name, struct node_zone *zone,
                        struct ip_addr *server)
{
    uint8_t bits = read_u8(in);
    size_t shared = read_u8(in);
    size_t own = read_u8(in);
    in->failed |= shared > name->len || own + shared > DNS_NAME_MAX;
    if (in->failed)
        return 0;
    memmove(name->wire + own, name->wire + name->len - shared, shared);
    read_into(in, name->wire, own);
    name->len = (uint8_t)(own + shared);
    *zone = (struct node_zone){.link_identifier = bits & HAS_LINK ? read_u64(in) : 0,
                               .len = name->len,
                               .bits = bits & (HAS_LINK - 1)};
    if (bits & NODE_ELSEWHERE)
        *server = read_address(in);
    in->failed |= !is_name(name);
    return name->len + (bits & NODE_ELSEWHERE ? sizeof(*server) : 0);
}

uint32_t node_hash(const struct dns_name *name)
{
    uint8_t folded[DNS_NAME_MAX];
    dns_fold(folded, name->wire, name->len);
    return (uint32_t)hash_bytes(folded, name->len);
}

/* Returns the index slot that has the name, or else the free slot where the name belongs. */
static uint16_t *slot_of(const struct node *node, const struct dns_name *name, uint32_t hash)
{
    for (size_t i = hash;; i++) {
        uint16_t *slot = &node->index[i & node->index_mask];
        const struct node_zone *zone = *slot ? &node->zones[*slot - 1] : NULL;
        if (!zone || (zone->hash == hash && dns_name_is(name, zone->wire, zone->len)))
            return slot;
    }
}

const struct node_zone *node_find(const struct node *node, const struct dns_name *name,
                                  uint32_t hash)
{
    uint16_t position = *slot_of(node, name, hash);
    return position ? &node->zones[position - 1] : NULL;
}

/* Fills in the zones and the index, with the names in `storage`. A repeated name is skipped. */
static void fill_zones(struct node *node, struct reader in, uint8_t *storage)
{
    struct dns_name name = {0};
    struct ip_addr server = {0};
    while (reader_left(&in) > 0) {
        struct node_zone *zone = &node->zones[node->zone_count];
        size_t size = read_zone(&in, &name, zone, &server);
        node->name_end = node->zone_count == 0 ? in.pos : node->name_end;
        zone->wire = memcpy(storage, name.wire, name.len);
        memcpy(storage + name.len, &server, size - name.len);
        storage += size;
        zone->hash = node_hash(&name);
        node->bits |= zone->bits;
        node->name_lengths[name.len / 64] |= UINT64_C(1) << name.len % 64;
        uint16_t *slot = slot_of(node, &name, zone->hash);
        if (*slot == 0)
            *slot = (uint16_t)++node->zone_count;
    }
}

enum parse_result node_read(uint64_t id, const uint8_t *bytes, size_t len, struct node **node)
{
    *node = NULL;
    struct reader in = reader_of(bytes, len);
    struct node_head head = {0};
    struct dns_name name = {0};
    read_head(&in, &head);
    struct reader zones = in;
    size_t count = 0;
    size_t size = 0;
    for (; reader_left(&in) > 0 && !in.failed; count++)
        size += read_zone(&in, &name, &(struct node_zone){0}, &(struct ip_addr){0});
    if (in.failed || count == 0 || count > NODE_ZONES_MAX || len > NODE_BYTES_MAX)
        return PARSE_INVALID;
    size_t slot_count = 4;
    while (slot_count < 2 * count)
        slot_count *= 2;
    struct node *made = malloc(sizeof(*made) + count * sizeof(made->zones[0]) +
                               slot_count * sizeof(uint16_t) + len + size);
    if (!made)
        return PARSE_NO_MEMORY;
    *made = (struct node){
        .id = id, .head = head, .references = 1, .len = len, .index_mask = slot_count - 1};
    made->index = memset(made->zones + count, 0, slot_count * sizeof(uint16_t));
    made->bytes = memcpy(made->index + slot_count, bytes, len);
    fill_zones(made, zones, (uint8_t *)(made->index + slot_count) + len);
    *node = made;
    return PARSE_OK;
}

struct node *node_hold(struct node *node)
{
    node->references++;
    return node;
}

void node_release(struct node *node)
{
    if (node && --node->references == 0)
        free(node);
}
