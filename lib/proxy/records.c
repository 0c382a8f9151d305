/* Writes the RRsets of a reply that come from the mDNS cache: see records.h. */
#include "proxy/records.h"

#include "base/hash.h"
#include "mdns/names.h"
#include "proxy/cache_status.h"
#include "proxy/metadata.h"
#include "proxy/translate.h"
#include "proxy/work.h"

/*
 * How many TXT records of one name are checked for duplicates. An instance should have only one;
 * the limit bounds the cost when a device sends thousands.
 */
#define TXT_COMPARED_MAX 8
#define BYTES_PER_WORK   128 /* of RDATA that is translated, for each unit of proxy/work.h */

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

enum zone_kind records_translation_kind(const struct reply *reply,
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
        !view_rdata(&records->view, records_translation_kind(reply, records, record),
                    records->local, record, &rdata))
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

bool records_put_set(struct reply *reply, enum dns_section section, const struct dns_name *owner,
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

void records_put_answers(struct reply *reply, const struct dns_name *owner,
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
