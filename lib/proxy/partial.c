#include "proxy/partial.h"

#include "base/hash.h"
#include "proxy/reply.h"

#define POINTER_LEN 2U

/* In bytes: a compression pointer as the owner, and no RDATA. */
#define RECORD_HEAD_LEN (POINTER_LEN + DNS_RECORD_FIELDS_LEN)

/* Enough for the 21,845 empty records that a subscriber's answer of 256 KiB can hold. */
#define SENDER_SLOTS_MAX 32768

static const struct dns_ede list_cut = {DNS_EDE_OTHER, "partial list: too long for one message"};
static const struct dns_ede list_incomplete = {DNS_EDE_OTHER, "partial list: the cache is full"};

/* A sender that has members in the part. */
struct sender {
    uint64_t key;   /* 0 in a free slot */
    uint32_t next;  /* its entries before this index of the link's set have been dealt with */
    uint32_t taken; /* how many of its members were written */
};

/* How far one link has got. A pass is one walk over the link's set with one `allowance`. */
struct cursor {
    const struct mdns_set *set;
    uint32_t link;
    uint32_t allowance;            /* how many members each sender may have in this pass */
    size_t index;                  /* of the entry at which this pass goes on */
    size_t resume;                 /* of the first entry that was put off until the next pass */
    const struct sender *put_off;  /* the sender of that entry; NULL if nothing was put off */
    bool several_put_off;          /* entries of other senders were put off too */
    const struct mdns_record *cut; /* the member that found the reply full, if it is this link's */
};

/* Adds up the size that the answer will have once it is signed. */
struct meter {
    size_t size;
    size_t signatures_len; /* for each RRset; 0 if the reply is not signed */
    bool expands;          /* names count in full: those in RDATA, and if signed the owners */
    size_t type_count;
    uint16_t types[DNSSEC_TYPES_MAX];
};

struct selection {
    struct reply *reply;
    uint16_t type;
    partial_put_fn *put;
    void *context;
    size_t room;
    struct meter meter;
    size_t cursor_count;
    struct cursor cursors[PROXY_GROUP_LINKS_MAX];
    size_t sender_count;
    size_t sender_mask;
    struct sender senders[SENDER_SLOTS_MAX];
};

static void meter_start(struct meter *meter, const struct reply *reply,
                        const struct locate_result *located, size_t start)
{
    size_t keys = reply->signs ? reply->context->proxy->keys.count : 0;
    meter->size = start;
    meter->signatures_len = keys * dnssec_rrsig_size(&located->match.zone->apex);
    meter->expands = partial_is_for_resolver(&reply->request->query);
    meter->type_count = 0;
}

/* Adds the signatures of a type's first record. No room is enough for more types than are signed.
 */
static void meter_add_type(struct meter *meter, uint16_t type)
{
    for (size_t i = 0; i < meter->type_count; i++) {
        if (meter->types[i] == type)
            return;
    }
    if (meter->type_count == ARRAY_LEN(meter->types)) {
        meter->size += DNS_MESSAGE_MAX;
        return;
    }
    meter->types[meter->type_count++] = type;
    meter->size += meter->signatures_len;
}

/* Adds the records that have been written from offset `start` on. */
static void meter_add(struct meter *meter, const struct dns_builder *builder, size_t start)
{
    struct reader in = {.base = builder->out.base, .pos = start, .len = builder->out.pos};
    struct dns_record record;
    meter->size += builder->out.pos - start;
    if (!meter->expands && meter->signatures_len == 0)
        return;
    while (reader_left(&in) > 0 && dns_read_record(&in, &record)) {
        uint8_t buffer[VIEW_RDATA_MAX];
        struct writer expanded = writer_of(buffer, sizeof(buffer));
        if (meter->expands && dns_rdata_expand(record.type, record.rdata, &expanded))
            meter->size += expanded.pos - reader_left(&record.rdata);
        if (meter->expands && meter->signatures_len > 0)
            meter->size += record.owner.len - POINTER_LEN;
        if (meter->signatures_len > 0)
            meter_add_type(meter, record.type);
    }
}

/*
 * Whether no larger reply can be asked for. A stream request with a small buffer is not such a
 * case: LLQ makes one to find additional records.
 */
static bool is_largest_reply(const struct reply *reply)
{
    return reply->request->stream && reply->builder.out.cap > DNS_MESSAGE_MAX / 2;
}

void partial_check_set(struct reply *reply, const struct mdns_set *set)
{
    if (mdns_set_is_incomplete(set, reply->now))
        reply->partial.incomplete_until =
            MAX(reply->partial.incomplete_until, mdns_set_incomplete_until(set));
}

bool partial_is_needed(const struct reply *reply, const struct locate_result *located,
                       const struct dns_mark *start)
{
    const struct dns_builder *builder = &reply->builder;
    const struct dns_query *query = &reply->request->query;
    if (!is_largest_reply(reply))
        return reply->live && reply->overflowed;
    if (reply->overflowed)
        return true;

    /* The records fit as they are, but may not once they are signed, or encoded by a resolver. */
    struct meter meter;
    meter_start(&meter, reply, located, start->pos);
    bool expands = meter.expands;
    meter.expands = true;
    meter_add(&meter, builder, start->pos);
    if (meter.size <= PARTIAL_REPLY_MAX)
        return false;
    /* From here on the reply depends on the DO bit and, if that is set, on who is asking. */
    struct dependencies *dependencies = reply->context->dependencies;
    if (dependencies) {
        dependencies->varies_by_do = true;
        dependencies->varies_by_query |= query->dnssec_ok;
    }
    if (!query->dnssec_ok)
        return false;
    return expands || builder->out.pos + meter.type_count * meter.signatures_len >
                          DNS_MESSAGE_MAX - dns_reply_opt_len(query);
}

/*
 * Returns the slot of the record's sender, or the free slot for it. A sender is a MAC address, or
 * an IP address for an SRP registration, which has none. Each type counts apart, so that a query
 * for ANY gets some records of every type.
 */
static struct sender *find_sender(struct selection *selection, uint32_t link,
                                  const struct mdns_record *record, uint64_t *key)
{
    static const struct net_mac no_mac;
    const struct mdns_device *device = &record->device;
    uint64_t hash = memcmp(&device->mac, &no_mac, sizeof(no_mac)) != 0
                        ? hash_bytes(&device->mac, sizeof(device->mac))
                        : hash_bytes(device->address.bytes, sizeof(device->address.bytes));
    *key = hash_with(hash, (uint64_t)link << 16 | record->type) | 1;
    size_t i = *key >> 1 & selection->sender_mask;
    while (selection->senders[i].key != 0 && selection->senders[i].key != *key)
        i = (i + 1) & selection->sender_mask;
    return &selection->senders[i];
}

/* Returns the link's next record that may be a member, or NULL. Every walk over a set uses this. */
static const struct mdns_record *next_candidate(const struct selection *selection,
                                                struct cursor *cursor)
{
    return mdns_set_next(cursor->set, selection->type, selection->reply->now, &cursor->index);
}

/* Starts the link's next pass. Returns false if the last pass put nothing off. */
static bool start_pass(struct cursor *cursor)
{
    if (!cursor->put_off)
        return false;
    /* A sender that is the only one left competes with nobody, so one more pass is enough. */
    cursor->allowance = cursor->several_put_off ? 2 * cursor->allowance : UINT32_MAX;
    cursor->index = cursor->resume;
    cursor->put_off = NULL;
    cursor->several_put_off = false;
    return true;
}

/* Leaves the entry that next_candidate() has just returned for a later pass. */
static void put_off(struct cursor *cursor, const struct sender *sender)
{
    if (!cursor->put_off) {
        cursor->put_off = sender;
        cursor->resume = cursor->index - 1;
    }
    cursor->several_put_off |= sender != cursor->put_off;
}

/* Writes the cursor's last candidate, unless that would take the reply past `selection->room`. */
static enum member_outcome try_member(struct selection *selection, const struct cursor *cursor)
{
    struct dns_builder *builder = &selection->reply->builder;
    struct dns_mark before = dns_builder_mark(builder);
    enum member_outcome outcome = selection->put(selection->context, cursor->link, cursor->set,
                                                 &cursor->set->entries[cursor->index - 1]);
    if (outcome != MEMBER_WRITTEN)
        return outcome;
    meter_add(&selection->meter, builder, before.pos);
    if (selection->meter.size <= selection->room &&
        selection->sender_count < selection->sender_mask)
        return MEMBER_WRITTEN;
    dns_builder_rewind(builder, &before);
    return MEMBER_NO_ROOM;
}

/* Writes the link's next member. Returns MEMBER_SKIPPED if the link has no more. */
static enum member_outcome put_next(struct selection *selection, struct cursor *cursor)
{
    const struct mdns_record *record = NULL;
    while ((record = next_candidate(selection, cursor)) ||
           (start_pass(cursor) && (record = next_candidate(selection, cursor)))) {
        uint64_t key = 0;
        struct sender *sender = find_sender(selection, cursor->link, record, &key);
        if (cursor->index <= sender->next)
            continue;
        if (sender->taken >= cursor->allowance) {
            put_off(cursor, sender);
            continue;
        }
        enum member_outcome outcome = try_member(selection, cursor);
        if (outcome == MEMBER_WRITTEN) {
            selection->sender_count += sender->key == 0;
            *sender = (struct sender){key, (uint32_t)cursor->index, sender->taken + 1};
        } else if (outcome == MEMBER_NO_ROOM) {
            cursor->cut = record;
        } else if (sender->key != 0) {
            sender->next = (uint32_t)cursor->index;
        }
        if (outcome != MEMBER_SKIPPED)
            return outcome;
    }
    return MEMBER_SKIPPED;
}

/*
 * Takes one member from each link in turn until the reply is full. The cursors that remain are
 * those of the links that may have more.
 */
static void put_in_rounds(struct selection *selection)
{
    for (bool is_full = false; !is_full && selection->cursor_count > 0;) {
        size_t kept = 0;
        for (size_t i = 0; i < selection->cursor_count; i++) {
            enum member_outcome outcome =
                is_full ? MEMBER_NO_ROOM : put_next(selection, &selection->cursors[i]);
            is_full = outcome == MEMBER_NO_ROOM;
            if (outcome != MEMBER_SKIPPED)
                selection->cursors[kept++] = selection->cursors[i];
        }
        selection->cursor_count = kept;
    }
}

/* Counts the link's members that are not in the full reply, but stops at `enough`. */
static size_t count_left_out(struct selection *selection, struct cursor *cursor, size_t enough)
{
    size_t count = cursor->cut != NULL;
    const struct mdns_record *record = NULL;
    start_pass(cursor);
    while (count < enough && (record = next_candidate(selection, cursor))) {
        uint64_t key = 0;
        count += record != cursor->cut &&
                 cursor->index > find_sender(selection, cursor->link, record, &key)->next &&
                 try_member(selection, cursor) != MEMBER_SKIPPED;
    }
    return count;
}

/* Makes a cursor for each link that has records, and clears as many sender slots as can be used. */
static void open_links(struct selection *selection, const struct proxy_question *question)
{
    const struct reply *reply = selection->reply;
    size_t entries = 0;
    uint32_t link = 0;
    selection->cursor_count = 0;
    for (size_t i = 0; (link = locate_next_link(reply->context->proxy, question,
                                                &reply->request->client, &i)) != LINK_NONE;) {
        const struct mdns_set *set =
            dependencies_find(reply->context, link, &question->name, reply->now);
        if (!set)
            continue;
        partial_check_set(selection->reply, set);
        selection->cursors[selection->cursor_count++] =
            (struct cursor){.set = set, .link = link, .allowance = 1};
        entries += set->count;
    }
    size_t senders = MIN(entries, selection->room / RECORD_HEAD_LEN);
    size_t slots = 4;
    while (slots < 2 + senders * 3 / 2 && slots < SENDER_SLOTS_MAX)
        slots *= 2;
    selection->sender_count = 0;
    selection->sender_mask = slots - 1;
    memset(selection->senders, 0, slots * sizeof(selection->senders[0]));
}

/* Never inlined, so that only a reply that is cut uses the 540 KiB of stack. Workers cut none. */
__attribute__((noinline)) void partial_put(struct reply *reply, const struct locate_result *located,
                                           uint16_t type, partial_put_fn *put, void *context)
{
    struct selection selection;
    selection.reply = reply;
    selection.type = type;
    selection.put = put;
    selection.context = context;
    selection.room = reply->live ? reply->builder.out.cap : PARTIAL_REPLY_MAX;
    meter_start(&selection.meter, reply, located, reply->builder.out.pos);
    open_links(&selection, &located->question);

    /* The attempt at the whole answer has counted the hidden records, so count none again. */
    const struct proxy_context *counted = reply->context;
    struct proxy_counters discarded = {0};
    struct proxy_context uncounted = *counted;
    uncounted.counters = &discarded;
    reply->context = &uncounted;
    put_in_rounds(&selection);
    selection.room = 0;
    for (size_t i = 0; i < selection.cursor_count; i++) {
        struct cursor *cursor = &selection.cursors[i];
        size_t count = count_left_out(&selection, cursor, counted->partial_report ? SIZE_MAX : 1);
        reply->partial.left_out += count;
        if (count > 0)
            reply->partial.links[reply->partial.link_count++] = cursor->link;
    }
    reply->context = counted;
    reply->overflowed = false;
}

static const struct dns_ede *ede_of(const struct reply *reply)
{
    if (reply->overflowed)
        return NULL;
    if (reply->partial.left_out > 0)
        return &list_cut;
    return reply->partial.incomplete_until > 0 ? &list_incomplete : NULL;
}

void partial_reserve_ede(struct reply *reply)
{
    const struct dns_ede *ede = ede_of(reply);
    struct writer *out = &reply->builder.out;
    if (ede && reply->request->query.edns && dns_ede_len(ede) <= out->cap - out->pos) {
        reply->partial.reserved = dns_ede_len(ede);
        out->cap -= reply->partial.reserved;
    }
}

const struct dns_ede *partial_finish(struct reply *reply)
{
    const struct proxy_context *context = reply->context;
    const struct partial *partial = &reply->partial;
    const struct dns_ede *ede = ede_of(reply);
    reply->builder.out.cap += partial->reserved;
    for (size_t i = 0; context->link_hits && i < partial->link_count; i++)
        counter_inc(&link_hits_of(context->link_hits, partial->links[i])->partial_answers);
    if (context->partial_report)
        *context->partial_report =
            (struct partial_report){partial->left_out, partial->incomplete_until > 0};
    if (!ede || !context->dependencies)
        return ede;
    struct dependencies *dependencies = context->dependencies;
    const struct writer *out = &reply->builder.out;
    bool is_sent = reply->request->query.edns && dns_ede_len(ede) <= out->cap - out->pos;
    dependencies->ede = is_sent ? ede : NULL;
    dependencies->varies_by_query = true;
    if (partial->incomplete_until > 0)
        dependencies->until = MIN(dependencies->until, partial->incomplete_until);
    /* A hit in the reply cache does not count in `partial_answers`, which must go on rising. */
    dependencies->until = MIN(dependencies->until, reply->now + SECONDS(PROXY_TTL));
    return ede;
}
