#include "proxy/reply_cache.h"

#include "base/hash.h"
#include "net/checksum.h"
#include "proxy/cache_status.h"
#include "proxy/dependencies.h"

#define QUESTION_FIELDS_LEN 4

/* Entries expire before a change log's 32-bit serial could wrap around to match theirs again. */
#define ENTRY_LIFETIME_MAX SECONDS(3600)

/*
 * The answer function stops looking for additional records when the reply is nearly full. A reply
 * is taken to be independent of the size limit only if it leaves this many bytes free for each
 * target.
 */
#define ROOM_MARGIN 16

void reply_cache_init(struct reply_cache *reply_cache, void *memory, size_t size)
{
    reply_table_init(&reply_cache->table, memory, size);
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
 * Whether the fast path can handle these EDNS options. LLQ and padding need the full parser. Also
 * sets `query->has_cookie`.
 */
static bool are_plain_options(struct reader in, struct reply_cache_query *query)
{
    while (reader_left(&in) > 0 && !in.failed) {
        uint16_t code = read_u16(&in);
        if (code == DNS_OPTION_LLQ || code == DNS_OPTION_PADDING)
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

/* The size limit of the reply to this query. */
static size_t limit_of(const struct proxy *proxy, const struct reply_cache_query *query,
                       const struct reply_cache_path *path)
{
    size_t limit = path->stream ? DNS_MESSAGE_MAX : MIN(query->udp_size, proxy->udp_size);
    return MIN(limit, path->cap);
}

/* The size limit of the reply, less its OPT record. */
static size_t room_of(const struct proxy *proxy, const struct reply_cache_query *query,
                      const struct reply_cache_path *path)
{
    return limit_of(proxy, query, path) - query->opt_len;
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
    size_t room = room_of(proxy, query, path);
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
    return mdns_change_log_serial(context->change_log, entry->link) == entry->serial ||
           mdns_change_log_unchanged_since(context->change_log, entry->link,
                                           cached_reply_names(entry), &entry->serial);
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
           checksum_number(load_u16(message) + flags + 1U + entry->answers + additionals);
    store_u16(message + 2, flags);
    store_u16(message + 6, entry->answers);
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
    struct proxy_counters *counters = context->counters;
    counter_inc(&counters->memo_hits);
    if (context->link_hits)
        counter_inc(&link_hits_of(context->link_hits, entry->link)->hits);
    counter_inc(entry->truncated ? &counters->replies.truncated : &counters->replies.answer);
    counter_add(&counters->suppressed, entry->suppressed);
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

/* The fast path cannot ask for a prefetch, so it stops using an entry when a prefetch is due. */
static void set_fast_path_until(struct cached_reply *entry, const struct proxy_context *context,
                                const struct proxy_question *question, msec_t now)
{
    msec_t due = cache_status_prefetch_due(context, question, NULL, now);
    entry->fast_path_until = MIN(entry->until, due);
}

/*
 * Answers a parsed query from a valid entry, without rebuilding the entry. Unlike the fast path,
 * this claims any prefetch that is due, and adds the reply's cookie.
 */
static size_t reply_with_prefetch(const struct proxy_context *context,
                                  const struct proxy_request *request,
                                  const struct reply_cache_query *query, struct cached_reply *entry,
                                  msec_t now, uint8_t *buffer, struct proxy_miss *miss)
{
    const struct dns_question *question = &request->query.question;
    struct locate_result located;
    struct dns_builder head;
    uint64_t sum = 0;
    locate(context->proxy, &question->name, question->type, &request->client, &located);
    located.question.link = entry->link;
    miss->question = located.question;
    miss->prefetch = cache_status_claim_prefetch(context, &located.question, &request->client, now);
    set_fast_path_until(entry, context, &located.question, now);
    dns_reply_start(&head, &request->query, buffer, DNS_UDP_MIN);
    dns_builder_finish(&head);
    return dns_reply_add_cookie(buffer, write_reply(context, query, entry, buffer, &sum),
                                &request->query);
}

/* A reply that the answer function has just built. */
struct built_reply {
    const struct dependencies *dependencies;
    const uint8_t *bytes;
    size_t len;          /* without OPT */
    uint64_t suppressed; /* how many records were left out of the reply */
};

/*
 * Sets `range` to the least and the most room for which the answer function gives this same reply.
 * Returns false if the reply should not be cached.
 *
 * A reply that the size limit may have shortened is valid for exactly that limit. It is cached only
 * for the usual limits (512 bytes, the server's maximum, and TCP), so that a client cannot fill the
 * cache by trying every EDNS size.
 */
static bool choose_room_range(const struct proxy *proxy, const struct reply_cache_query *query,
                              const struct reply_cache_path *path, const struct built_reply *built,
                              size_t range[2])
{
    size_t room = room_of(proxy, query, path);
    size_t limit = limit_of(proxy, query, path);
    range[0] =
        built->len +
        (built->dependencies->targets > 0 ? ROOM_MARGIN * (built->dependencies->targets + 1) : 0);
    range[0] += built->dependencies->targets > 0 && query->dnssec_ok && proxy_is_signed(proxy)
                    ? ROOM_MARGIN + DNSSEC_SIGNATURE_LEN
                    : 0;
    range[1] = UINT16_MAX;
    if (!built->dependencies->out_of_room && room >= range[0])
        return true;
    range[0] = range[1] = room;
    return limit == DNS_UDP_MIN || limit == MIN(proxy->udp_size, path->cap) || path->stream;
}

/*
 * Copies a reply into an entry, whose times the caller must set. Returns NULL if it is not cached.
 */
static struct cached_reply *store_reply(struct reply_cache *reply_cache, const struct proxy *proxy,
                                        struct reply_slot *old,
                                        const struct reply_cache_query *query,
                                        const struct reply_cache_path *path,
                                        const struct built_reply *built)
{
    size_t body_at = DNS_HEADER_LEN + query->name_len + QUESTION_FIELDS_LEN;
    size_t range[2];
    struct cached_reply *entry = choose_room_range(proxy, query, path, built, range)
                                     ? reply_table_allocate(&reply_cache->table, old, query->hash,
                                                            query->name_len, built->len - body_at)
                                     : NULL;
    if (!entry)
        return NULL;
    const struct policy *policy = &proxy->links[built->dependencies->link].policy;
    entry->serial = built->dependencies->serial;
    entry->link = (uint16_t)built->dependencies->link;
    entry->type = query->type;
    entry->body_sum =
        checksum_at(body_at, checksum_native(built->bytes + body_at, entry->body_len));
    entry->min_room = (uint16_t)range[0];
    entry->max_room = (uint16_t)range[1];
    entry->answers = load_u16(built->bytes + 6);
    entry->additionals = load_u16(built->bytes + 10) - query->edns;
    entry->suppressed = (uint16_t)built->suppressed;
    entry->hidden = (uint8_t)policy_hidden_from(policy, path->client);
    entry->varies_by_client = policy->clients.count > 0 || policy_hidden_from(policy, NULL) != 0;
    entry->truncated = load_u16(built->bytes + 2) & DNS_TC;
    entry->excluded_do = !proxy_is_signed(proxy) ? 0 : query->dnssec_ok ? 1 : 2;
    memcpy(entry->key, query->key, reply_cache_key_size(query->name_len));
    memcpy(cached_reply_body(entry), built->bytes + body_at, entry->body_len);
    *cached_reply_names(entry) = built->dependencies->names;
    return entry;
}

/*
 * The sum of the counters for failed translations. They count once for each reply, but an entry has
 * no field for such rare events, so a reply that raises one is not cached.
 */
static uint64_t translation_faults(const struct proxy_counters *counters)
{
    return counter_get(&counters->untranslatable) + counter_get(&counters->urls_too_long);
}

/*
 * Only common types are cached. A CNAME answers a query of any type, so a client could otherwise
 * make 65,000 entries from one name.
 */
static bool is_cacheable_type(uint16_t type)
{
    return type == DNS_A || type == DNS_AAAA || type == DNS_PTR || type == DNS_SRV ||
           type == DNS_TXT || type == DNS_CNAME || type == DNS_HTTPS || type == DNS_ANY;
}

size_t reply_cache_answer(struct reply_cache *reply_cache, const struct proxy_context *context,
                          const struct proxy_request *request, msec_t now, uint8_t *buffer,
                          size_t cap, struct proxy_miss *miss)
{
    const struct dns_query *asked = &request->query;
    const struct proxy *proxy = context->proxy;
    if (request->reply_form || asked->error != DNS_NOERROR || asked->question.class != DNS_IN ||
        !is_cacheable_type(asked->question.type) ||
        !prefix_set_contains(&proxy->allow, &request->client))
        return proxy_answer(context, request, PROXY_ASK, now, buffer, cap, miss);

    _Static_assert(sizeof(asked->question) - offsetof(struct dns_name, wire) >=
                       DNS_NAME_HASH_KEY_SIZE,
                   "a key can be read from a question's name");
    struct reply_cache_path path = {&request->client, cap, request->stream};
    struct reply_cache_query query;
    query.type = asked->question.type;
    query.udp_size = asked->udp_size;
    query.name_len = asked->question.name.len;
    query.edns = asked->edns;
    query.opt_len = (uint8_t)dns_reply_opt_len(asked);
    query.dnssec_ok = asked->dnssec_ok;
    make_key(reply_cache, asked->question.name.wire, &query);
    struct reply_slot *old = find_slot(reply_cache, proxy, &query, &path);
    struct cached_reply *entry = old ? cached_reply_at(&reply_cache->table, old->line) : NULL;
    if (entry && now < entry->until && is_unchanged(context, entry))
        return reply_with_prefetch(context, request, &query, entry, now, buffer, miss);

    struct dependencies dependencies = dependencies_start();
    struct proxy_context tracked = *context;
    uint64_t suppressed = counter_get(&context->counters->suppressed);
    uint64_t faults = translation_faults(context->counters);
    tracked.dependencies = &dependencies;
    size_t len = proxy_answer(&tracked, request, PROXY_ASK, now, buffer, cap, miss);
    struct built_reply built = {&dependencies, buffer, len - query.opt_len,
                                counter_get(&context->counters->suppressed) - suppressed};
    /*
     * Not cached: a miss, a reply that is not from exactly one link, and a negative answer (NSCOUNT
     * above 0), among others.
     */
    if (len == 0 || dependencies.link > UINT16_MAX || dependencies.until <= now ||
        miss->question.link == LINK_NONE || dependencies.spans_links || load_u16(buffer + 8) > 0 ||
        built.suppressed > UINT16_MAX || faults != translation_faults(context->counters))
        return len;
    entry = store_reply(reply_cache, proxy, old, &query, &path, &built);
    if (entry) {
        entry->until = MIN(dependencies.until, now + ENTRY_LIFETIME_MAX);
        set_fast_path_until(entry, context, &miss->question, now);
        counter_inc(&context->counters->memo_fills);
    }
    return len;
}
