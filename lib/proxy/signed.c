/*
 * Writes the DNSSEC records of a reply (RFC 8766 7): signatures, keys, and the NSEC record of a
 * denial. Part of the answer function, so it runs on any online RCU reader.
 */
#include "proxy/reply.h"

#include "proxy/metadata.h"

bool reply_sign(struct reply *reply, enum dns_section section, size_t start,
                const struct dns_name *owner, const struct zone *zone)
{
    const struct proxy_context *context = reply->context;
    if (!reply->signs || reply->overflowed || reply->builder.out.pos == start)
        return true;
    struct dnssec_signing signing = {&context->proxy->keys,
                                     context->signatures,
                                     context->maker,
                                     PROXY_TTL,
                                     reply->now,
                                     MSEC_NEVER,
                                     reply->name_exists};
    enum dnssec_outcome outcome =
        dnssec_put_rrsigs(&signing, &reply->builder, section, start, owner, &zone->apex);
    if (context->dependencies)
        context->dependencies->until = MIN(context->dependencies->until, signing.fresh_until);
    if (section == DNS_ADDITIONAL) {
        reply->lacks_additional |= outcome == DNSSEC_MISSING;
        return outcome == DNSSEC_SIGNED;
    }
    reply->lacks_signature |= outcome == DNSSEC_MISSING;
    reply->overflowed |= outcome == DNSSEC_NO_ROOM;
    return true;
}

size_t reply_begin_answers(struct reply *reply, const struct zone *zone)
{
    struct writer *out = &reply->builder.out;
    size_t reserved = reply->context->proxy->keys.count * dnssec_rrsig_size(&zone->apex);
    if (!reply->signs || !reply->request->stream || reserved > out->cap - out->pos)
        return 0;
    out->cap -= reserved;
    return reserved;
}

void reply_end_answers(struct reply *reply, const struct dns_mark *start, size_t reserved,
                       const struct dns_name *owner, const struct zone *zone)
{
    bool is_part = reply->overflowed && reserved > 0;
    reply->builder.out.cap += reserved;
    reply->overflowed &= !is_part;
    reply_sign(reply, DNS_ANSWER, start->pos, owner, zone);
    if (reply->signs && reply->overflowed)
        dns_builder_rewind(&reply->builder, start);
    reply->overflowed |= is_part;
}

static void put_if_asked(struct reply *reply, uint16_t type, const uint8_t *rdata, size_t len)
{
    const struct dns_question *question = &reply->request->query.question;
    if (question->type == type)
        reply->overflowed |= !dns_put_record(&reply->builder, DNS_ANSWER, &question->name, type,
                                             DNS_IN, PROXY_TTL, rdata, len);
}

/* A query for ANY gets none of these records, which would only help amplification attacks. */
void reply_put_keys(struct reply *reply, const struct locate_result *located)
{
    const struct dnssec_keys *keys = &reply->context->proxy->keys;
    struct dns_name apex;
    uint8_t ds[DNSSEC_DS_LEN];
    if (keys->count == 0)
        return;
    for (size_t i = 0; i < keys->count; i++)
        put_if_asked(reply, DNS_DNSKEY, keys->all[i].rdata, keys->all[i].len);
    put_if_asked(reply, DNS_CDNSKEY, dnssec_newest(keys)->rdata, dnssec_newest(keys)->len);
    dns_name_fold(&apex, &reply->request->query.question.name);
    /*
     * The DS set that we serve as a parent covers every key, so it follows a new key at once. CDS
     * names only the newest key.
     */
    for (size_t i = located->source == SOURCE_CUT ? 0 : keys->count - 1; i < keys->count; i++) {
        dnssec_key_ds(&keys->all[i], &apex, ds);
        put_if_asked(reply, located->source == SOURCE_CUT ? DNS_DS : DNS_CDS, ds, sizeof(ds));
    }
}

void reply_add_apex_types(const struct proxy *proxy, struct dns_type_set *types)
{
    static const uint16_t all[] = {DNS_NS, DNS_SOA, DNS_DNSKEY, DNS_CDS, DNS_CDNSKEY};
    for (size_t i = 0; i < (proxy_is_signed(proxy) ? ARRAY_LEN(all) : 2); i++)
        dns_type_set_add(types, all[i]);
}

static bool name_exists(const struct reply *reply, const struct locate_result *located)
{
    if (located->source != SOURCE_LINKS)
        return located->source != SOURCE_NONE && located->source != SOURCE_HIDDEN;
    if (located->question.link == LINK_NONE)
        return false;
    struct view view = reply_view(reply, located->question.link);
    return mdns_set_first(view_find(&view, &located->question.name), DNS_ANY, reply->now);
}

/*
 * A client can choose any number of sets of types to be denied at one name (RFC 10029), and each
 * set needs its own signature. Only sets of the types that real clients combine are stored with the
 * denials at existing names, so that the other sets cannot evict those denials.
 */
static bool is_usual(const struct denied_types *denied)
{
    for (size_t i = 0; denied && denied->count > 1 && i < denied->count; i++) {
        uint16_t type = denied->types[i];
        if (type != DNS_A && type != DNS_AAAA && type != DNS_SRV && type != DNS_TXT &&
            type != DNS_SVCB && type != DNS_HTTPS)
            return false;
    }
    return true;
}

/*
 * A resolver may use the NSEC bitmap to deny other types (RFC 8198), and only the link knows which
 * types exist. Below the apex the bitmap therefore lists every type that could exist, except the
 * types denied and CNAME, which would have been the answer.
 *
 * For a type that is never passed on, no CNAME was looked up, so the record gets a TTL of 0 and
 * cannot be reused. The bitmap never has NXNAME, because any name may have children.
 */
void reply_put_denial_nsec(struct reply *reply, const struct locate_result *located)
{
    const struct dns_question *question = &reply->request->query.question;
    struct dns_type_set types = {0};
    size_t start = reply->builder.out.pos;
    if (located->source == SOURCE_APEX)
        reply_add_apex_types(reply->context->proxy, &types);
    reply_add_node_types(located, &types);
    for (uint16_t type = 1;
         located->source != SOURCE_APEX && !located->is_cut && type <= METADATA_SIGNED_TYPE_MAX;
         type++) {
        if (metadata_passes_type(reply->context->proxy, type) && dns_type_is_data(type) &&
            type != DNS_CNAME)
            dns_type_set_add(&types, type);
    }
    dns_type_set_add(&types, DNS_NSEC);
    dns_type_set_remove(&types, question->type);
    bool is_passed = metadata_passes_type(reply->context->proxy, question->type);
    for (size_t i = 0; reply->also_denied && i < reply->also_denied->count; i++) {
        dns_type_set_remove(&types, reply->also_denied->types[i]);
        is_passed &= metadata_passes_type(reply->context->proxy, reply->also_denied->types[i]);
    }
    dns_type_set_add(&types, DNS_RRSIG);
    bool is_reusable = located->source == SOURCE_APEX || located->is_cut || is_passed;
    reply->name_exists = name_exists(reply, located) && is_usual(reply->also_denied);
    reply->overflowed |= !dns_put_nsec(&reply->builder, DNS_AUTHORITY, &question->name,
                                       located->match.apex_at, is_reusable ? PROXY_TTL : 0, &types);
    reply_sign(reply, DNS_AUTHORITY, start, &question->name, located->match.zone);
}
