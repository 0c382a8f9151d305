/*
 * Writes the records of a reply that come from the mDNS cache: answers, CNAME chains and additional
 * records. Part of the answer function, so it runs on any online RCU reader.
 */
#include "proxy/reply.h"

#include "base/hash.h"
#include "mdns/names.h"
#include "proxy/cache_status.h"
#include "proxy/metadata.h"
#include "proxy/translate.h"
#include "proxy/work.h"

#define ALIASES_MAX 8 /* CNAME records followed for one reply */
/*
 * How many TXT records of one name are checked for duplicates. An instance should have only one;
 * the limit bounds the cost when a device sends thousands.
 */
#define TXT_COMPARED_MAX 8
#define BYTES_PER_WORK   128 /* of RDATA that is translated, for each unit of proxy/work.h */

/* In bytes: a compression pointer as the owner, and an IPv4 address or a short label as RDATA. */
#define SHORTEST_RECORD (2 + DNS_RECORD_FIELDS_LEN + 4)

/*
 * A hash set of what the reply already holds, to avoid duplicates. seen_init() clears only as many
 * slots as the reply could fill.
 */
struct seen {
    size_t mask;
    size_t count;
    uint64_t slots[2 * (DNS_MESSAGE_MAX + 1) / SHORTEST_RECORD];
};

static void seen_init(struct seen *seen, const struct dns_builder *builder)
{
    size_t slots = 2;
    while (slots < 2 * (builder->out.cap - builder->out.pos) / SHORTEST_RECORD &&
           slots < ARRAY_LEN(seen->slots))
        slots *= 2;
    seen->mask = slots - 1;
    seen->count = 0;
    memset(seen->slots, 0, slots * sizeof(seen->slots[0]));
}

/* Adds `hash`. Returns false if it was already there, or if the set is full. */
static bool seen_add(struct seen *seen, uint64_t hash)
{
    size_t i = hash >> 1 & seen->mask;
    for (; seen->slots[i] != 0; i = (i + 1) & seen->mask) {
        if (seen->slots[i] == (hash | 1))
            return false;
    }
    if (seen->count == seen->mask)
        return false;
    seen->count++;
    seen->slots[i] = hash | 1;
    return true;
}

/* One name's cached records on one link, with the client's view of that link. */
struct link_records {
    struct view view;
    enum zone_kind kind;          /* of the zone that the client asked in */
    const struct dns_name *local; /* the name as the link knows it */
    const struct mdns_set *set;   /* NULL if nothing is cached */
};

static struct link_records link_records_in(const struct reply *reply,
                                           const struct locate_result *located, uint32_t link,
                                           const struct mdns_set *set)
{
    enum zone_kind kind = located->match.zone->kind;
    return (struct link_records){reply_view(reply, link), kind == ZONE_GROUP ? ZONE_SERVICES : kind,
                                 &located->question.name, set};
}

static struct link_records link_records_of(const struct reply *reply,
                                           const struct locate_result *located, uint32_t link)
{
    struct link_records records = link_records_in(reply, located, link, NULL);
    records.set = view_open(&records.view, records.local, located->question.type);
    return records;
}

static uint32_t next_link(const struct reply *reply, const struct locate_result *located,
                          size_t *index)
{
    return locate_next_link(reply->context->proxy, &located->question, &reply->request->client,
                            index);
}

/* A name can have one CNAME (RFC 2181 10.1), but the cache may hold several. */
static const struct mdns_record *newest_alias(const struct mdns_set *set, msec_t now)
{
    return mdns_set_last(set, DNS_CNAME, now);
}

/* Whether the record goes in the reply. The view counts a record that it hides. */
static bool is_passed_on(struct link_records *records, const struct mdns_entry *entry)
{
    return metadata_passes_type(records->view.context->proxy, entry->type) &&
           (entry->type != DNS_CNAME ||
            entry->record == newest_alias(records->set, records->view.now)) &&
           view_shows_entry(&records->view, entry);
}

/*
 * Whether one of the `count` records from offset `start` on has this RDATA. The comparison is by
 * bytes, so the RDATA must hold no name, which could be compressed.
 */
static bool has_written(const struct dns_builder *builder, size_t start, size_t count,
                        const struct writer *rdata)
{
    struct reader in = reader_of(builder->out.base + start, builder->out.pos - start);
    for (; count > 0; count--) {
        dns_name_skip(&in);
        read_bytes(&in, DNS_RECORD_FIELDS_LEN - 2);
        size_t len = read_u16(&in);
        const uint8_t *bytes = read_bytes(&in, len);
        if (bytes && len == rdata->pos && memcmp(bytes, rdata->base, len) == 0)
            return true;
    }
    return false;
}

/* Adds a record to `seen`, ignoring the case of names. Returns false for a duplicate. */
static bool is_new(struct seen *seen, uint16_t type, const struct writer *rdata)
{
    uint8_t folded[VIEW_RDATA_MAX];
    memcpy(folded, rdata->base, rdata->pos);
    dns_rdata_canonicalize(type, folded, rdata->pos);
    return seen_add(seen, hash_with(hash_bytes(folded, rdata->pos), type));
}

/*
 * The kind of zone to translate a record's RDATA for, which is normally the zone that was asked in.
 * The exception is an SRV record in default.service.arpa whose host name there would lead to
 * another link's device. That host is named in its own link's zone instead.
 */
static enum zone_kind translation_kind(const struct reply *reply,
                                       const struct link_records *records,
                                       const struct mdns_record *record)
{
    struct dns_name host;
    struct locate_result located;
    if (records->kind != ZONE_UNION || record->type != DNS_SRV)
        return records->kind;
    mdns_record_target(record, &host);
    int at = dns_name_find_suffix(&host, &mdns_local);
    if (at <= 0 || !dns_name_join(&host, &host, (size_t)at, &translate_union_zone))
        return ZONE_UNION;
    cache_status_locate(reply->context, &host, DNS_A, &reply->request->client, reply->now,
                        &located);
    bool is_taken = located.source == SOURCE_LINKS && located.question.link != LINK_NONE &&
                    located.question.link != records->view.link;
    return is_taken ? ZONE_SERVICES : ZONE_UNION;
}

/* An RRset while its records are being written. */
struct rrset {
    struct reply *reply;
    enum dns_section section;
    const struct dns_name *owner;
    uint16_t type; /* as asked for */
    uint32_t ttl;  /* the lowest so far; the records have PROXY_TTL until share_ttl() */
    size_t start;  /* the offset of the first record */
    size_t count;  /* of the records written */
    const struct locate_result *located; /* only for the answer RRset, like the next two */
    const struct dns_name *group_zone;   /* set if the RRset is a group's list of service types */
    struct seen *merged; /* to drop duplicates if other links may have the same records, or NULL */
};

/* Returns the TTL to write for a record, and lowers that of the RRset if necessary. */
static uint32_t ttl_to_write(struct rrset *rrset, const struct mdns_record *record)
{
    uint32_t left = mdns_record_ttl(record, rrset->reply->now);
    rrset->ttl = MIN(rrset->ttl, left);
    return rrset->reply->live ? record->ttl : PROXY_TTL;
}

/* Gives all records of the RRset the lowest of their TTLs (RFC 2181 5.2). */
static void share_ttl(const struct rrset *rrset)
{
    const struct writer *out = &rrset->reply->builder.out;
    struct reader in = {.base = out->base, .pos = rrset->start, .len = out->pos};
    while (rrset->ttl < PROXY_TTL && !rrset->reply->live && reader_left(&in) > 0) {
        dns_name_skip(&in);
        read_bytes(&in, DNS_RECORD_FIELDS_LEN - 2);
        out->base[in.pos - 1] = (uint8_t)rrset->ttl; /* the TTL's other bytes are 0 */
        read_bytes(&in, read_u16(&in));
    }
}

/* The outcome for a record that seen_add() turned down. */
static enum member_outcome not_added(const struct seen *seen)
{
    return seen->count == seen->mask ? MEMBER_NO_ROOM : MEMBER_SKIPPED;
}

/*
 * Writes one member of a group's list of service types. Each type appears once, under the group's
 * own zone, where it can be browsed.
 */
static enum member_outcome put_group_type(struct rrset *rrset, struct link_records *records,
                                          const struct mdns_entry *entry)
{
    const struct mdns_record *record = entry->record;
    struct reply *reply = rrset->reply;
    struct dns_name type;
    mdns_record_target(record, &type);
    if (!translate_group_type(&type, rrset->group_zone) || !is_passed_on(records, entry))
        return MEMBER_SKIPPED;
    if (!seen_add(rrset->merged, hash_bytes(type.wire, type.len)))
        return not_added(rrset->merged);
    return dns_put_record(&reply->builder, DNS_ANSWER, rrset->owner, DNS_PTR, DNS_IN,
                          ttl_to_write(rrset, record), type.wire, type.len)
               ? MEMBER_WRITTEN
               : MEMBER_NO_ROOM;
}

/* Writes one record, if the client may see it. */
static enum member_outcome put_member(struct rrset *rrset, struct link_records *records,
                                      const struct mdns_entry *entry)
{
    const struct mdns_record *record = entry->record;
    struct reply *reply = rrset->reply;
    uint8_t buffer[VIEW_RDATA_MAX];
    struct writer rdata = writer_of(buffer, sizeof(buffer));
    reply->found_records = true;
    if (rrset->group_zone)
        return put_group_type(rrset, records, entry);
    bool was_unsettled = records->view.in_doubt;
    records->view.in_doubt = false;
    bool passed = is_passed_on(records, entry);
    uint16_t class = reply->live && records->view.in_doubt ? PROXY_CLASS_IN_DOUBT : DNS_IN;
    records->view.in_doubt |= was_unsettled;
    if (!passed || !work_spend(reply->context, record->len / BYTES_PER_WORK) ||
        !view_rdata(&records->view, translation_kind(reply, records, record), records->local,
                    record, &rdata))
        return MEMBER_SKIPPED;
    if (rrset->merged && !is_new(rrset->merged, record->type, &rdata))
        return not_added(rrset->merged);
    /* An old and a new TXT record may differ only in a key that is left out. */
    if (rrset->type == DNS_TXT &&
        has_written(&reply->builder, rrset->start, MIN(rrset->count, TXT_COMPARED_MAX), &rdata))
        return MEMBER_SKIPPED;
    if (!dns_put_record(&reply->builder, rrset->section, rrset->owner, record->type, class,
                        ttl_to_write(rrset, record), buffer, rdata.pos))
        return MEMBER_NO_ROOM;
    rrset->count++;
    return MEMBER_WRITTEN;
}

/* Writes one link's records. Returns false if they do not all fit; some may then be written. */
static bool put_members(struct rrset *rrset, struct link_records *records)
{
    const struct mdns_entry *entry = NULL;
    bool fits = true;
    records->view.suppressed = 0;
    for (size_t i = 0;
         fits && (entry = view_next_candidate(&records->view, records->set, rrset->type, &i));)
        fits = put_member(rrset, records, entry) != MEMBER_NO_ROOM;
    rrset->reply->suppressed += records->view.suppressed;
    rrset->reply->found_records |= records->view.suppressed > 0;
    return fits;
}

/* put_members() for an RRset that comes from one link. */
static bool put_set(struct reply *reply, enum dns_section section, const struct dns_name *owner,
                    struct link_records *records, uint16_t type)
{
    struct rrset rrset = {.reply = reply,
                          .section = section,
                          .owner = owner,
                          .type = type,
                          .ttl = PROXY_TTL,
                          .start = reply->builder.out.pos};
    bool fits = put_members(&rrset, records);
    share_ttl(&rrset);
    return fits;
}

/* The partial_put_fn for the answer RRset. */
static enum member_outcome put_chosen(void *context, uint32_t link, const struct mdns_set *set,
                                      const struct mdns_entry *entry)
{
    struct rrset *rrset = context;
    dependencies_add_record(rrset->reply->context, entry->record, rrset->reply->now);
    struct link_records records = link_records_in(rrset->reply, rrset->located, link, set);
    enum member_outcome outcome = put_member(rrset, &records, entry);
    rrset->reply->in_doubt |= records.view.in_doubt;
    return outcome;
}

/* Replaces the records that were written from `start` on with a part that fits. */
static void cut_answers(struct rrset *rrset, const struct dns_mark *start)
{
    dns_builder_rewind(&rrset->reply->builder, start);
    rrset->count = 0;
    if (rrset->merged)
        seen_init(rrset->merged, &rrset->reply->builder);
    partial_put(rrset->reply, rrset->located, rrset->type, put_chosen, rrset);
}

/* Writes and signs the answer RRset, merged from all of the question's links. */
static void put_answers(struct reply *reply, const struct dns_name *owner,
                        const struct locate_result *located)
{
    const struct proxy_question *question = &located->question;
    const struct zone *zone = located->match.zone;
    struct dns_mark start = dns_builder_mark(&reply->builder);
    size_t reserved = reply_begin_answers(reply, zone);
    struct rrset rrset = {.reply = reply,
                          .section = DNS_ANSWER,
                          .owner = owner,
                          .type = question->type,
                          .ttl = PROXY_TTL,
                          .start = start.pos,
                          .located = located};
    uint32_t link = 0;
    struct seen seen;
    if (zone->kind == ZONE_GROUP && mdns_shape_of(&question->name) == MDNS_TYPE_LIST) {
        rrset.group_zone = &reply->context->proxy->groups[question->group].zone;
        rrset.type = DNS_PTR;
    }
    if (rrset.group_zone || (zone->kind == ZONE_UNION && question->link == LINK_NONE)) {
        seen_init(&seen, &reply->builder);
        rrset.merged = &seen;
    }
    for (size_t i = 0; !reply->overflowed && (link = next_link(reply, located, &i)) != LINK_NONE;) {
        struct link_records records = link_records_of(reply, located, link);
        partial_check_set(reply, records.set);
        reply->overflowed = !put_members(&rrset, &records);
        reply->in_doubt |= records.view.in_doubt;
    }
    if (partial_is_needed(reply, located, &start))
        cut_answers(&rrset, &start);
    share_ttl(&rrset);
    reply_end_answers(reply, &start, reserved, owner, zone);
}

/* The name that a PTR, SRV or CNAME record points to, looked up as a query for it would be. */
struct target {
    struct dns_name name; /* translated */
    struct locate_result located;
    struct link_records records;
};

/*
 * Looks up the target of `record`. Returns false if nothing is cached there, or if a query for the
 * target would not lead to the same link. A device thus cannot put records in another link's zone.
 */
static bool find_target(const struct reply *reply, const struct link_records *from,
                        const struct mdns_record *record, uint16_t type, struct target *target)
{
    size_t head = dns_layout_of(record->type)->head_bytes;
    uint8_t buffer[DNS_RDATA_GROWTH];
    struct writer rdata = writer_of(buffer, sizeof(buffer));
    if (!translate_rdata(from->view.settings, translation_kind(reply, from, record), record->type,
                         reader_of(record->rdata, record->len), &rdata))
        return false;
    dns_name_set(&target->name, buffer + head, rdata.pos - head);
    cache_status_locate(reply->context, &target->name, type, &reply->request->client, reply->now,
                        &target->located);
    if (target->located.source != SOURCE_LINKS || target->located.question.link != from->view.link)
        return false;
    target->records = link_records_of(reply, &target->located, from->view.link);
    return target->records.set != NULL;
}

/* Writes an additional RRset whole, or not at all (RFC 2181 9). */
static void put_additional(struct reply *reply, struct target *target, uint16_t type)
{
    struct dns_mark before = dns_builder_mark(&reply->builder);
    if (!put_set(reply, DNS_ADDITIONAL, &target->name, &target->records, type) ||
        !reply_sign(reply, DNS_ADDITIONAL, before.pos, &target->name, target->located.match.zone)) {
        dns_builder_rewind(&reply->builder, &before);
        reply_mark_out_of_room(reply);
    }
}

/* Whether even the shortest record, with its signature if one is needed, could still fit. */
static bool has_room(const struct reply *reply)
{
    return reply->builder.out.cap - reply->builder.out.pos >=
           SHORTEST_RECORD + (reply->signs ? SHORTEST_RECORD + DNSSEC_SIGNATURE_LEN : 0);
}

/*
 * Iterates over the targets of the shown records of `type`, skipping those in `seen`. Returns false
 * after the last, or when the reply is full.
 */
static bool next_target(const struct reply *reply, struct link_records *from, uint16_t type,
                        struct seen *seen, size_t *index, struct target *target)
{
    const struct mdns_record *record = NULL;
    while (has_room(reply) && (record = view_next(&from->view, from->set, type, index))) {
        if (find_target(reply, from, record, type == DNS_PTR ? DNS_SRV : DNS_A, target) &&
            seen_add(seen,
                     hash_with(hash_bytes(target->records.local->wire, target->records.local->len),
                               (uint64_t)from->view.link << 16 | type)))
            return true;
    }
    return false;
}

/* Adds the addresses of the hosts that an instance's SRV records name (RFC 6763 12.2). */
static void put_addresses(struct reply *reply, struct link_records *instance, struct seen *seen)
{
    struct target host;
    for (size_t i = 0; next_target(reply, instance, DNS_SRV, seen, &i, &host);) {
        put_additional(reply, &host, DNS_A);
        put_additional(reply, &host, DNS_AAAA);
    }
}

/* Adds the SRV, TXT and address records of each instance in a PTR list (RFC 6763 12.1). */
static void put_instances(struct reply *reply, struct link_records *list, struct seen *seen)
{
    struct target instance;
    for (size_t i = 0; next_target(reply, list, DNS_PTR, seen, &i, &instance);) {
        uint16_t before = reply->builder.header.counts[DNS_ADDITIONAL];
        put_additional(reply, &instance, DNS_SRV);
        bool has_srv = reply->builder.header.counts[DNS_ADDITIONAL] > before;
        put_additional(reply, &instance, DNS_TXT);
        if (has_srv)
            put_addresses(reply, &instance.records, seen);
    }
}

static void put_additionals(struct reply *reply, const struct locate_result *located)
{
    uint16_t type = located->question.type;
    if (reply->overflowed || reply->live || reply->partial.left_out > 0 ||
        (type != DNS_SRV &&
         (type != DNS_PTR || mdns_shape_of(&located->question.name) != MDNS_BROWSE)))
        return;
    struct seen seen;
    uint32_t link = 0;
    partial_reserve_ede(reply);
    seen_init(&seen, &reply->builder);
    for (size_t i = 0; (link = next_link(reply, located, &i)) != LINK_NONE;) {
        struct link_records records = link_records_of(reply, located, link);
        if (type == DNS_PTR)
            put_instances(reply, &records, &seen);
        else
            put_addresses(reply, &records, &seen);
    }
    if (!has_room(reply) || seen.count == seen.mask)
        reply_mark_out_of_room(reply);
    if (reply->context->dependencies)
        reply->context->dependencies->targets = seen.count;
}

/* Follows CNAME records as far as this link's cache goes. The resolver asks for the rest. */
static void put_cname_chain(struct reply *reply, const struct locate_result *start)
{
    const struct mdns_set *visited[ALIASES_MAX];
    uint16_t type = start->question.type;
    struct target at = {.name = reply->request->query.question.name, .located = *start};
    at.records = link_records_of(reply, &at.located, start->question.link);
    for (size_t depth = 0; mdns_set_knows(at.records.set, type, reply->now) == MDNS_ALIAS;
         depth++) {
        for (size_t i = 0; i < depth; i++) {
            if (visited[i] == at.records.set)
                return;
        }
        if (depth == ALIASES_MAX)
            return;
        visited[depth] = at.records.set;
        struct link_records alias = at.records;
        const struct dns_name *owner = depth == 0 ? &reply->request->query.question.name : &at.name;
        size_t before = reply->builder.out.pos;
        reply->overflowed = !put_set(reply, DNS_ANSWER, owner, &alias, DNS_CNAME);
        reply_sign(reply, DNS_ANSWER, before, owner, at.located.match.zone);
        if (reply->overflowed || reply->live ||
            !find_target(reply, &alias, newest_alias(alias.set, reply->now), type, &at))
            return;
    }
    const struct proxy_question *question = &at.located.question;
    if (question->gathered)
        dependencies_add_ncache(reply->context, question->link, &question->name, type, reply->now);
    if (mdns_knows(&reply->context->ncache, at.records.set, question->link, &question->name, type,
                   question->gathered, reply->now) != MDNS_PRESENT)
        return;
    struct dns_mark aliases = dns_builder_mark(&reply->builder);
    put_answers(reply, &at.name, &at.located);
    put_additionals(reply, &at.located);
    /*
     * The target's records depend on a host that is in doubt, and only a query for the target
     * itself has the link asked about that host. End the reply at the CNAME, so that the resolver
     * sends that query.
     */
    if (reply->in_doubt) {
        dns_builder_rewind(&reply->builder, &aliases);
        reply->in_doubt = reply->overflowed = false;
        partial_clear(&reply->partial);
    }
}

void reply_put_records(struct reply *reply, const struct locate_result *located)
{
    const struct proxy_question *question = &located->question;
    const struct dns_name *owner = &reply->request->query.question.name;
    /*
     * Names in the records are not compressed against the question, whose letter case varies. One
     * entry of the reply cache can then serve the question in any case.
     */
    dns_builder_isolate_question(&reply->builder, owner);
    if (question->link != LINK_NONE &&
        mdns_set_knows(link_records_of(reply, located, question->link).set, question->type,
                       reply->now) == MDNS_ALIAS) {
        put_cname_chain(reply, located);
    } else {
        put_answers(reply, owner, located);
        put_additionals(reply, located);
    }
    dns_builder_isolate_question(&reply->builder, NULL);
}
