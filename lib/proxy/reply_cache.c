#include "proxy/reply_cache.h"

#include "base/hash.h"
#include "net/checksum.h"
#include "proxy/cache_status.h"
#include "proxy/multi_type.h"
#include "proxy/partial.h"
#include "proxy/reply_entry.h"

/* Entries expire before a change log's 32-bit serial could wrap around to match theirs again. */
#define ENTRY_LIFETIME_MAX SECONDS(3600)

/* The side table gets an eighth of the memory, up to a size that stays in the CPU's cache. */
#define SIDE_TABLE_DIVISOR  8
#define SIDE_TABLE_SIZE_MAX (4U << 20)

void reply_cache_init(struct reply_cache *reply_cache, void *memory, size_t size)
{
    size_t side_size = MIN(size / SIDE_TABLE_DIVISOR, SIDE_TABLE_SIZE_MAX);
    size_t main_size = (size - side_size) / CACHE_LINE * CACHE_LINE;
    reply_table_init(&reply_cache->table, memory, main_size);
    reply_table_init(&reply_cache->side_table, (uint8_t *)memory + main_size, side_size);
    reply_cache->last_entry = NULL;
    reply_cache->make_key = dns_name_hash_choose();
    dns_name_hash_secret_init(&reply_cache->secret);
}

static void make_key(const struct reply_cache *reply_cache, const uint8_t *name,
                     struct reply_cache_query *query)
{
    query->hash =
        hash_with(reply_cache->make_key(query->key, name, query->name_len, &reply_cache->secret),
                  query->type);
}

/*
 * Whether the fast path can handle these EDNS options. LLQ, padding and extra types need the full
 * parser. Also sets `query->has_cookie`.
 */
static bool are_plain_options(struct reader in, struct reply_cache_query *query)
{
    while (reader_left(&in) > 0 && !in.failed) {
        uint16_t code = read_u16(&in);
        if (code == DNS_OPTION_LLQ || code == DNS_OPTION_PADDING || dns_option_is_multi_type(code))
            return false;
        query->has_cookie |= code == DNS_OPTION_COOKIE;
        read_bytes(&in, read_u16(&in));
    }
    return !in.failed;
}

/* Whether `opt` starts an OPT record of EDNS version 0 with `options_len` bytes of options. */
static bool is_opt(const uint8_t *opt, size_t options_len)
{
    return opt[0] == 0 && load_u16(opt + 1) == DNS_OPT && opt[6] == 0 &&
           load_u16(opt + 9) == options_len;
}

/*
 * The offset of the OPT record, or 0 if the fast path cannot handle it. An OPT record with no
 * options is found from the end of the message, without a walk over the name.
 */
static size_t find_opt(const uint8_t *message, size_t len, struct reply_cache_query *query)
{
    size_t at = len - DNS_OPT_LEN;
    if (is_opt(message + at, 0))
        return at;
    for (at = DNS_HEADER_LEN; at < len && message[at] != 0;)
        at += 1U + message[at];
    at += 1 + QUESTION_FIELDS_LEN;
    size_t options_at = at + DNS_OPT_LEN;
    return options_at <= len && is_opt(message + at, len - options_at) &&
                   are_plain_options(reader_of(message + options_at, len - options_at), query)
               ? at
               : 0;
}

bool reply_cache_read(const struct reply_cache *reply_cache, const uint8_t *message, size_t len,
                      struct reply_cache_query *query)
{
    if (len <= DNS_HEADER_LEN + QUESTION_FIELDS_LEN ||
        load_u16(message + 2) & (DNS_QR | DNS_OPCODE_MASK) ||
        memcmp(message + 4, "\0\1\0\0\0\0\0", 7) != 0 || message[11] > 1)
        return false;
    query->edns = message[11];
    query->has_cookie = false;
    query->opt_len = query->edns ? DNS_OPT_LEN : 0;
    size_t end = query->edns ? find_opt(message, len, query) : len;
    size_t name_len = end - DNS_HEADER_LEN - QUESTION_FIELDS_LEN;
    if (name_len - 1 >= DNS_NAME_MAX || load_u16(message + end - 2) != DNS_IN)
        return false;
    query->name_len = (uint8_t)name_len;
    query->type = load_u16(message + end - QUESTION_FIELDS_LEN);
    query->udp_size = query->edns ? MAX(load_u16(message + end + 3), DNS_UDP_MIN) : DNS_UDP_MIN;
    query->dnssec_ok = query->edns && load_u16(message + end + 7) & DNS_EDNS_DO;
    make_key(reply_cache, message + DNS_HEADER_LEN, query);
    __builtin_prefetch(reply_bucket_of(&reply_cache->table, query->hash));
    return true;
}

void reply_cache_preload(const struct reply_cache *reply_cache,
                         const struct reply_cache_query *query, bool remaining_lines)
{
    const struct reply_slot *slots = reply_bucket_of(&reply_cache->table, query->hash)->slots;
    for (size_t i = 0; i < REPLY_BUCKET_SLOTS; i++) {
        if (slots[i].tag != reply_tag_of(query->hash))
            continue;
        for (uint32_t line = remaining_lines;
             line < (remaining_lines ? slots[i].preload_lines : 1U); line++)
            __builtin_prefetch(cached_reply_at(&reply_cache->table, slots[i].line + line));
        return;
    }
}

static bool has_key(const struct cached_reply *entry, const struct reply_cache_query *query)
{
    if (entry->name_len != query->name_len || entry->type != query->type)
        return false;
    uint64_t difference = 0;
    for (size_t at = 0; at < query->name_len; at += sizeof(difference)) {
        uint64_t words[2];
        memcpy(&words[0], entry->key + at, sizeof(words[0]));
        memcpy(&words[1], query->key + at, sizeof(words[1]));
        difference |= words[0] ^ words[1];
    }
    return difference == 0;
}

/* Whether the link's policy shows `client` the same records as the entry has. */
static bool is_for_client(const struct cached_reply *entry, const struct proxy *proxy,
                          const struct ip_addr *client)
{
    const struct policy *policy = &proxy->links[entry->link].policy;
    return policy_admits(policy, client) && policy_hidden_from(policy, client) == entry->hidden;
}

/* The slot of the entry that fits this query and client, or NULL. The entry may be stale. */
static inline struct reply_slot *find_slot(const struct reply_cache *reply_cache,
                                           const struct proxy *proxy,
                                           const struct reply_cache_query *query,
                                           const struct reply_cache_path *path)
{
    struct reply_slot *slots = reply_bucket_of(&reply_cache->table, query->hash)->slots;
    size_t room = reply_room_of(proxy, query, path);
    for (size_t i = 0; i < REPLY_BUCKET_SLOTS; i++) {
        if (slots[i].tag != reply_tag_of(query->hash))
            continue;
        const struct cached_reply *entry = cached_reply_at(&reply_cache->table, slots[i].line);
        if (has_key(entry, query) && room >= entry->min_room && room <= entry->max_room &&
            !(entry->excluded_do >> query->dnssec_ok & 1) &&
            (!entry->varies_by_client || is_for_client(entry, proxy, path->client)))
            return &slots[i];
    }
    return NULL;
}

/* Whether no name that the entry depends on has changed. May advance the entry's serial. */
static inline bool is_unchanged(const struct proxy_context *context, struct cached_reply *entry)
{
    uint32_t link = entry->in_group ? MDNS_ALL_LINKS : entry->link;
    return mdns_change_log_serial(context->change_log, link) == entry->serial ||
           mdns_change_log_unchanged_since(context->change_log, link, cached_reply_names(entry),
                                           &entry->serial);
}

/* A hit counts for each link of its group, which takes about a nanosecond for each. */
static void count_group_hit(const struct link_table *link_hits, const struct cached_extra *extra)
{
    for (const struct link_range *range = extra->ranges; range < extra->ranges + extra->range_count;
         range++) {
        for (uint32_t link = range->first; link < (uint32_t)range->first + range->count; link++)
            counter_inc(&link_hits_of(link_hits, link)->hits);
    }
}

static inline void count_hit(const struct proxy_context *context, struct cached_reply *entry)
{
    struct proxy_counters *counters = context->counters;
    counter_inc(&counters->memo_hits);
    if (context->link_hits && entry->in_group)
        count_group_hit(context->link_hits, cached_reply_extra(entry));
    else if (context->link_hits)
        counter_inc(&link_hits_of(context->link_hits, entry->link)->hits);
    counter_inc(entry->truncated     ? &counters->replies.truncated
                : entry->answers > 0 ? &counters->replies.answer
                                     : &counters->replies.nodata);
    counter_add(&counters->suppressed, entry->suppressed);
}

/*
 * Turns `message`, which starts with the query's header and question, into the entry's reply, and
 * counts the reply. Returns its length, and sets `*sum` to its checksum.
 */
static inline size_t write_reply(const struct proxy_context *context,
                                 const struct reply_cache_query *query, struct cached_reply *entry,
                                 uint8_t *message, uint64_t *sum)
{
    size_t len = DNS_HEADER_LEN + query->name_len + QUESTION_FIELDS_LEN;
    uint16_t flags = DNS_QR | DNS_AA | (load_u16(message + 2) & (DNS_RD | DNS_CD)) |
                     (entry->truncated ? DNS_TC : 0);
    uint16_t additionals = entry->additionals + query->edns;
    *sum = checksum_native(message + DNS_HEADER_LEN, len - DNS_HEADER_LEN) + entry->body_sum +
           checksum_number(load_u16(message) + flags + 1U + entry->answers + entry->authorities +
                           additionals);
    store_u16(message + 2, flags);
    store_u16(message + 6, entry->answers);
    store_u16(message + 8, entry->authorities);
    store_u16(message + 10, additionals);
    memcpy(message + len, cached_reply_body(entry), entry->body_len);
    len += entry->body_len;
    if (query->edns) {
        uint16_t udp_size = context->proxy->udp_size;
        uint16_t opt_flags = query->dnssec_ok ? DNS_EDNS_DO : 0;
        memset(message + len, 0, DNS_OPT_LEN);
        store_u16(message + len + 1, DNS_OPT);
        store_u16(message + len + 3, udp_size);
        store_u16(message + len + 7, opt_flags);
        *sum += checksum_at(len + 1, checksum_number((uint32_t)DNS_OPT + udp_size + opt_flags));
        len += DNS_OPT_LEN;
    }
    count_hit(context, entry);
    return len;
}

size_t reply_cache_hit(struct reply_cache *reply_cache, const struct proxy_context *context,
                       const struct reply_cache_query *query, const struct reply_cache_path *path,
                       msec_t now, uint8_t *message, uint64_t *sum)
{
    const struct reply_slot *slot = find_slot(reply_cache, context->proxy, query, path);
    struct cached_reply *entry = slot ? cached_reply_at(&reply_cache->table, slot->line) : NULL;
    if (!entry || now >= entry->fast_path_until || !is_unchanged(context, entry) ||
        !prefix_set_contains(&context->proxy->allow, path->client) ||
        (context->proxy->antispoof.is_on &&
         !antispoof_admits_unparsed(context, path->client, path->stream, query->has_cookie, now)))
        return 0;
    counter_inc(&context->counters->queries);
    return write_reply(context, query, entry, message, sum);
}

/* Writes the reply to a parsed query from a valid entry, with the EDNS options it needs. */
static size_t reply_from_entry(const struct proxy_context *context,
                               const struct proxy_request *request,
                               const struct reply_cache_query *query, struct cached_reply *entry,
                               uint8_t *buffer)
{
    const struct dns_ede *ede = entry->in_side_table ? cached_reply_extra(entry)->ede : NULL;
    struct dns_builder head;
    uint64_t sum = 0;
    dns_reply_start(&head, &request->query, buffer, DNS_UDP_MIN);
    dns_builder_finish(&head);
    const struct dns_type_list *listed = NULL;
    if (request->query.extra_type_count > 0) {
        listed = &cached_reply_extra(entry)->listed_types;
        multi_type_count(context, &request->query, listed->count);
    }
    size_t len = dns_reply_add_options(buffer, write_reply(context, query, entry, buffer, &sum),
                                       &request->query, listed);
    return ede ? dns_reply_add_ede(buffer, len, &request->query, ede) : len;
}

/*
 * Does what the fast path cannot: claims any prefetch that is due for the records of an entry. A
 * group's entry needs none of this, since it expires when a prefetch is due.
 */
static void claim_prefetch(const struct proxy_context *context, const struct proxy_request *request,
                           struct cached_reply *entry, msec_t now, struct proxy_miss *miss)
{
    const struct dns_question *question = &request->query.question;
    const struct ip_addr *client = &request->client;
    struct locate_result located;
    miss->prefetch = false;
    miss->types = 0;
    if (entry->in_group ||
        !locate_within(context->proxy, &question->name, question->type, client, 0, &located) ||
        located.source != SOURCE_LINKS)
        return;
    miss->question = located.question;
    miss->prefetch = cache_status_claim_prefetch(context, &located.question, client, now);
    entry->fast_path_until =
        MIN(entry->until, cache_status_prefetch_due(context, &located.question, client, now));
}

static void start_lookup(const struct reply_cache *reply_cache, const struct proxy *proxy,
                         const struct proxy_request *request, size_t cap,
                         struct reply_lookup *lookup)
{
    const struct dns_query *asked = &request->query;
    struct reply_cache_query *query = &lookup->query;
    _Static_assert(sizeof(asked->question) - offsetof(struct dns_name, wire) >=
                       DNS_NAME_HASH_KEY_SIZE,
                   "a key can be read from a question's name");
    lookup->path = (struct reply_cache_path){&request->client, cap, request->stream};
    query->type = asked->question.type;
    query->udp_size = asked->udp_size;
    query->name_len = asked->question.name.len;
    query->edns = asked->edns;
    query->opt_len = (uint8_t)dns_reply_opt_len(asked);
    query->dnssec_ok = asked->dnssec_ok;
    make_key(reply_cache, asked->question.name.wire, query);
    lookup->is_multi_type = asked->extra_type_count > 0;
    lookup->extra_types = multi_type_allowed(proxy, asked);
    lookup->main_slot =
        lookup->is_multi_type ? NULL : find_slot(reply_cache, proxy, query, &lookup->path);
}

static void find_side_slot(const struct reply_cache *reply_cache, const struct proxy *proxy,
                           const struct proxy_request *request, struct reply_lookup *lookup)
{
    const struct reply_table *table = &reply_cache->side_table;
    const struct ip_addr *client = &request->client;
    uint64_t halves[2];
    memcpy(halves, client->bytes, sizeof(halves));
    lookup->variant = (uint32_t)reply_room_of(proxy, &lookup->query, &lookup->path) << 8 |
                      (uint32_t)lookup->is_multi_type << 4 |
                      (uint32_t)partial_is_for_resolver(&request->query) << 3 |
                      (uint32_t)request->stream << 2 | (uint32_t)lookup->query.dnssec_ok << 1 |
                      lookup->query.edns;
    lookup->side_hash =
        hash_with(hash_with(hash_with(lookup->query.hash, lookup->variant), halves[0]), halves[1]);
    for (size_t i = 0; i < lookup->extra_types.count; i++)
        lookup->side_hash = hash_with(lookup->side_hash, lookup->extra_types.types[i]);
    lookup->side_slot = NULL;
    struct reply_slot *slots = reply_bucket_of(table, lookup->side_hash)->slots;
    for (size_t i = 0; i < REPLY_BUCKET_SLOTS; i++) {
        if (slots[i].tag != reply_tag_of(lookup->side_hash))
            continue;
        struct cached_reply *entry = cached_reply_at(table, slots[i].line);
        const struct cached_extra *extra = cached_reply_extra(entry);
        if (has_key(entry, &lookup->query) && extra->variant == lookup->variant &&
            ip_equal(&extra->client, client) &&
            dns_type_list_equal(&extra->extra_types, &lookup->extra_types))
            lookup->side_slot = &slots[i];
    }
}

/* Returns the slot's entry if it is still valid, or NULL. `slot` may be NULL. */
static struct cached_reply *valid_entry(const struct reply_table *table,
                                        const struct reply_slot *slot,
                                        const struct proxy_context *context, msec_t now)
{
    struct cached_reply *entry = slot ? cached_reply_at(table, slot->line) : NULL;
    return entry && now < entry->until && is_unchanged(context, entry) ? entry : NULL;
}

/*
 * The sum of the counters for failed translations. They count once for each reply, but an entry has
 * no field for such rare events, so a reply that raises one is not cached.
 */
static uint64_t translation_faults(const struct proxy_counters *counters)
{
    return counter_get(&counters->untranslatable) + counter_get(&counters->urls_too_long);
}

/* Calls the answer function, and stores its reply if that came from the records of links. */
static size_t build_reply(struct reply_cache *reply_cache, const struct proxy_context *context,
                          const struct proxy_request *request, const struct reply_lookup *lookup,
                          msec_t now, uint8_t *buffer, struct proxy_miss *miss)
{
    struct dependencies dependencies = dependencies_start();
    struct proxy_context tracked = *context;
    uint64_t suppressed = counter_get(&context->counters->suppressed);
    uint64_t faults = translation_faults(context->counters);
    tracked.dependencies = &dependencies;
    size_t len = proxy_answer(&tracked, request, PROXY_ASK, now, buffer, lookup->path.cap, miss);
    if (len == 0 || dependencies.link == LINK_NONE || dependencies.until <= now ||
        faults != translation_faults(context->counters))
        return len;
    size_t opt_len = lookup->query.opt_len + dependencies.listed_types.count * sizeof(uint16_t) +
                     (dependencies.ede ? dns_ede_len(dependencies.ede) : 0);
    struct built_reply built = {&dependencies, &miss->question, buffer, len - opt_len,
                                counter_get(&context->counters->suppressed) - suppressed};
    struct cached_reply *entry = reply_entry_store(reply_cache, context->proxy, lookup, &built);
    if (!entry)
        return len;
    /* The fast path cannot ask for a prefetch, so it stops using an entry when one is due. */
    msec_t until = MIN(dependencies.until, now + ENTRY_LIFETIME_MAX);
    entry->fast_path_until =
        MIN(until, cache_status_prefetch_due(context, &miss->question, &request->client, now));
    entry->until = entry->in_group ? entry->fast_path_until : until;
    counter_inc(&context->counters->memo_fills);
    reply_cache->last_entry = entry;
    return len;
}

size_t reply_cache_answer(struct reply_cache *reply_cache, const struct proxy_context *context,
                          const struct proxy_request *request, msec_t now, uint8_t *buffer,
                          size_t cap, struct proxy_miss *miss)
{
    const struct dns_query *asked = &request->query;
    struct reply_lookup lookup;
    reply_cache->last_entry = NULL;
    if (request->reply_form || asked->error != DNS_NOERROR || asked->question.class != DNS_IN ||
        asks_for_types(asked->question.type) ||
        !prefix_set_contains(&context->proxy->allow, &request->client))
        return proxy_answer(context, request, PROXY_ASK, now, buffer, cap, miss);

    start_lookup(reply_cache, context->proxy, request, cap, &lookup);
    struct cached_reply *entry = valid_entry(&reply_cache->table, lookup.main_slot, context, now);
    if (!entry) {
        find_side_slot(reply_cache, context->proxy, request, &lookup);
        entry = valid_entry(&reply_cache->side_table, lookup.side_slot, context, now);
    }
    if (!entry)
        return build_reply(reply_cache, context, request, &lookup, now, buffer, miss);
    reply_cache->last_entry = entry;
    claim_prefetch(context, request, entry, now, miss);
    return reply_from_entry(context, request, &lookup.query, entry, buffer);
}

size_t reply_cache_export(const struct reply_cache *reply_cache, void *bytes, size_t cap)
{
    const struct cached_reply *entry = reply_cache->last_entry;
    size_t size = entry ? (size_t)entry->lines * CACHE_LINE : 0;
    if (size == 0 || size > cap)
        return 0;
    memcpy(bytes, entry, size);
    return size;
}

void reply_cache_import(struct reply_cache *reply_cache, const struct proxy *proxy,
                        const struct proxy_request *request, size_t cap, void *bytes)
{
    struct reply_lookup lookup;
    start_lookup(reply_cache, proxy, request, cap, &lookup);
    find_side_slot(reply_cache, proxy, request, &lookup);
    reply_entry_copy(reply_cache, &lookup, bytes);
}
