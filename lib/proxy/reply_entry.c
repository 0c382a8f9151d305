#include "proxy/reply_entry.h"

#include "net/checksum.h"

/*
 * The answer function stops looking for additional records when the reply is nearly full. A reply
 * is taken to be independent of the size limit only if it leaves this many bytes free for each
 * target.
 */
#define ROOM_MARGIN 16

/* A CNAME answers a query of any type, so a client could make 65,000 entries from one name. */
static bool is_common_type(uint16_t type)
{
    return type == DNS_A || type == DNS_AAAA || type == DNS_PTR || type == DNS_SRV ||
           type == DNS_TXT || type == DNS_CNAME || type == DNS_HTTPS || type == DNS_ANY;
}

static bool varies_by_client(const struct policy *policy)
{
    return policy->clients.count > 0 || policy_hidden_from(policy, NULL) != 0;
}

static bool group_varies_by_client(const struct proxy *proxy, const struct proxy_group *group)
{
    for (size_t i = 0; group && i < group->link_count; i++) {
        if (varies_by_client(&proxy->links[group->links[i]].policy))
            return true;
    }
    return false;
}

/*
 * Sets `range` to the least and the most room for which the answer function gives this same reply.
 * A reply that the size limit may have shortened is valid for exactly that limit.
 *
 * Returns false for such a reply unless the limit is a usual one (512 bytes, the server's maximum,
 * or TCP), since a client could try every EDNS size.
 */
static bool choose_room_range(const struct proxy *proxy, const struct reply_lookup *lookup,
                              const struct built_reply *built, size_t range[2])
{
    size_t room = reply_room_of(proxy, &lookup->query, &lookup->path);
    size_t limit = reply_limit_of(proxy, &lookup->query, &lookup->path);
    size_t targets = built->dependencies->targets;
    range[0] = built->len + (targets > 0 ? ROOM_MARGIN * (targets + 1) : 0);
    if (targets > 0 && lookup->query.dnssec_ok && proxy_is_signed(proxy))
        range[0] += ROOM_MARGIN + DNSSEC_SIGNATURE_LEN;
    range[1] = UINT16_MAX;
    if (!built->dependencies->out_of_room && room >= range[0])
        return true;
    range[0] = range[1] = room;
    return limit == DNS_UDP_MIN || limit == MIN(proxy->udp_size, lookup->path.cap) ||
           lookup->path.stream;
}

static bool suits_main_table(const struct proxy *proxy, const struct reply_lookup *lookup,
                             const struct dependencies *dependencies)
{
    return dependencies->found_name && is_common_type(lookup->query.type) &&
           !lookup->is_multi_type && !dependencies->varies_by_query &&
           !group_varies_by_client(proxy, dependencies->group);
}

/*
 * Writes the question's links to `ranges`, unless that is NULL. Returns the number of ranges, or
 * SIZE_MAX if a link's id is too large for a range.
 */
static size_t list_links(const struct proxy *proxy, const struct proxy_question *question,
                         const struct ip_addr *client, struct link_range *ranges)
{
    size_t count = 0;
    uint32_t end = LINK_NONE; /* of the last range */
    uint32_t link = 0;
    for (size_t i = 0; (link = locate_next_link(proxy, question, client, &i)) != LINK_NONE;) {
        if (link >= UINT16_MAX)
            return SIZE_MAX;
        count += link != end;
        if (ranges && link != end)
            ranges[count - 1] = (struct link_range){(uint16_t)link, 0};
        if (ranges)
            ranges[count - 1].count++;
        end = link + 1;
    }
    return count;
}

/* The bytes of an entry before its Bloom filter. */
static size_t entry_len(const struct cached_reply *head, size_t range_count)
{
    size_t len = sizeof(*head) + reply_cache_key_size(head->name_len);
    if (!head->in_group && !head->in_side_table)
        return len + head->body_len;
    return len + reply_cache_key_size(head->body_len) + sizeof(struct cached_extra) +
           range_count * sizeof(struct link_range);
}

/* Allocates an entry in the table that `head` names, and copies `head` to it. */
static struct cached_reply *allocate(struct reply_cache *reply_cache,
                                     const struct reply_lookup *lookup,
                                     const struct cached_reply *head, size_t len)
{
    struct cached_reply *entry =
        head->in_side_table
            ? reply_table_allocate(&reply_cache->side_table, lookup->side_slot, lookup->side_hash,
                                   len)
            : reply_table_allocate(&reply_cache->table, lookup->main_slot, lookup->query.hash, len);
    if (!entry)
        return NULL;
    struct cached_reply placed = *entry;
    *entry = *head;
    entry->hash = placed.hash;
    entry->lines = placed.lines;
    return entry;
}

static void fill_head(struct cached_reply *head, const struct proxy *proxy,
                      const struct reply_lookup *lookup, const struct built_reply *built)
{
    const struct dependencies *dependencies = built->dependencies;
    const struct policy *policy = &proxy->links[dependencies->link].policy;
    const struct reply_cache_query *query = &lookup->query;
    size_t body_at = DNS_HEADER_LEN + query->name_len + QUESTION_FIELDS_LEN;
    size_t range[2];
    bool is_usual_size = choose_room_range(proxy, lookup, built, range);
    bool varies_by_do = proxy_is_signed(proxy) || dependencies->varies_by_do;
    *head = (struct cached_reply){
        .serial = dependencies->group ? dependencies->all_serial : dependencies->serial,
        .link = (uint16_t)dependencies->link,
        .type = query->type,
        .body_len = (uint16_t)(built->len - body_at),
        .body_sum =
            checksum_at(body_at, checksum_native(built->bytes + body_at, built->len - body_at)),
        .min_room = (uint16_t)range[0],
        .max_room = (uint16_t)range[1],
        .answers = load_u16(built->bytes + 6),
        .authorities = (uint8_t)load_u16(built->bytes + 8),
        .additionals = (uint16_t)(load_u16(built->bytes + 10) - query->edns),
        .suppressed = (uint16_t)MIN(built->suppressed, UINT16_MAX),
        .name_len = query->name_len,
        .hidden = policy_hidden_from(policy, lookup->path.client) & 3,
        .varies_by_client = varies_by_client(policy),
        .truncated = load_u16(built->bytes + 2) & DNS_TC,
        .excluded_do = (!varies_by_do      ? 0U
                        : query->dnssec_ok ? 1U
                                           : 2U) &
                       3,
        .in_group = dependencies->group != NULL,
        .in_side_table = !is_usual_size || !suits_main_table(proxy, lookup, dependencies),
    };
}

struct cached_reply *reply_entry_store(struct reply_cache *reply_cache, const struct proxy *proxy,
                                       const struct reply_lookup *lookup,
                                       const struct built_reply *built)
{
    const struct ip_addr *client = lookup->path.client;
    const struct dependencies *dependencies = built->dependencies;
    size_t range_count = dependencies->group ? list_links(proxy, built->question, client, NULL) : 0;
    if (dependencies->link > UINT16_MAX || range_count == SIZE_MAX)
        return NULL;
    struct cached_reply head;
    fill_head(&head, proxy, lookup, built);
    struct cached_reply *entry =
        allocate(reply_cache, lookup, &head, entry_len(&head, range_count));
    if (!entry)
        return NULL;
    memcpy(entry->key, lookup->query.key, reply_cache_key_size(entry->name_len));
    memcpy(cached_reply_body(entry), built->bytes + built->len - entry->body_len, entry->body_len);
    *cached_reply_names(entry) = dependencies->names;
    if (entry->in_group || entry->in_side_table)
        *cached_reply_extra(entry) =
            (struct cached_extra){dependencies->ede,   *client,
                                  lookup->variant,     (uint32_t)range_count,
                                  lookup->extra_types, dependencies->listed_types};
    if (entry->in_group)
        list_links(proxy, built->question, client, cached_reply_extra(entry)->ranges);
    return entry;
}

void reply_entry_copy(struct reply_cache *reply_cache, const struct reply_lookup *lookup,
                      struct cached_reply *original)
{
    size_t len =
        entry_len(original, original->in_group ? cached_reply_extra(original)->range_count : 0);
    struct cached_reply *entry = allocate(reply_cache, lookup, original, len);
    if (!entry)
        return;
    memcpy(entry->key, original->key, len - sizeof(*entry));
    *cached_reply_names(entry) = *cached_reply_names(original);
}
