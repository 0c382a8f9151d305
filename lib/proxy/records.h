/*
 * Writes one RRset from the mDNS cache into a reply, as the client may see it. This header is
 * private to records.c and targets.c. Both are part of the answer function, so they run on any
 * online RCU reader.
 */
#pragma once

#include "proxy/reply.h"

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

static inline void seen_init(struct seen *seen, const struct dns_builder *builder)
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
static inline bool seen_add(struct seen *seen, uint64_t hash)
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

static inline struct link_records link_records_in(const struct reply *reply,
                                                  const struct locate_result *located,
                                                  uint32_t link, const struct mdns_set *set)
{
    enum zone_kind kind = located->match.zone->kind;
    return (struct link_records){reply_view(reply, link), kind == ZONE_GROUP ? ZONE_SERVICES : kind,
                                 &located->question.name, set};
}

static inline struct link_records
link_records_of(const struct reply *reply, const struct locate_result *located, uint32_t link)
{
    struct link_records records = link_records_in(reply, located, link, NULL);
    records.set = view_open(&records.view, records.local, located->question.type);
    return records;
}

static inline uint32_t next_link(const struct reply *reply, const struct locate_result *located,
                                 size_t *index)
{
    return locate_next_link(reply->context->proxy, &located->question, &reply->request->client,
                            index);
}

/* A name can have one CNAME (RFC 2181 10.1), but the cache may hold several. */
static inline const struct mdns_record *newest_alias(const struct mdns_set *set, msec_t now)
{
    return mdns_set_last(set, DNS_CNAME, now);
}

/*
 * The kind of zone to translate a record's RDATA for, which is normally the zone that was asked in.
 * The exception is an SRV record in default.service.arpa whose host name there would lead to
 * another link's device. That host is named in its own link's zone instead.
 */
enum zone_kind records_translation_kind(const struct reply *reply,
                                        const struct link_records *records,
                                        const struct mdns_record *record);

/* Writes an RRset from one link. Returns false if it does not fit; part may then be written. */
bool records_put_set(struct reply *reply, enum dns_section section, const struct dns_name *owner,
                     struct link_records *records, uint16_t type);

/* Writes and signs the answer RRset, merged from all of the question's links. */
void records_put_answers(struct reply *reply, const struct dns_name *owner,
                         const struct locate_result *located);
