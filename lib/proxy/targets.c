/*
 * Chooses the RRsets of a reply from the mDNS cache by following the names that records point to:
 * CNAME chains and additional records. Part of the answer function, so it runs on any online RCU
 * reader.
 */
#include "base/hash.h"
#include "mdns/names.h"
#include "proxy/cache_status.h"
#include "proxy/records.h"
#include "proxy/translate.h"

#define ALIASES_MAX 8 /* CNAME records followed for one reply */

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
    if (!translate_rdata(from->view.settings, records_translation_kind(reply, from, record),
                         record->type, reader_of(record->rdata, record->len), &rdata))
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
    if (!records_put_set(reply, DNS_ADDITIONAL, &target->name, &target->records, type) ||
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
        reply->overflowed = !records_put_set(reply, DNS_ANSWER, owner, &alias, DNS_CNAME);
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
    records_put_answers(reply, &at.name, &at.located);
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
        records_put_answers(reply, owner, located);
        put_additionals(reply, located);
    }
    dns_builder_isolate_question(&reply->builder, NULL);
}
