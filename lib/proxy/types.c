/*
 * Writes the answers to NSEC and NSEC3 queries, which list the types that one name has (RFC 8766
 * 5.5.3). Part of the answer function, so it runs on any online RCU reader.
 */
#include "proxy/reply.h"

#include "proxy/metadata.h"

/*
 * Adds the types that the device's own NSEC record lists, since the record of such a type may have
 * been lost. Types that a device may not claim are left out. So are types with cached records:
 * add_from_link() adds those if the client may see them.
 */
static void add_listed(struct dns_type_set *types, const struct mdns_set *set, msec_t now)
{
    static const uint16_t reserved_types[] = {0,      DNS_NS,    DNS_SOA,  DNS_OPT,
                                              DNS_DS, DNS_RRSIG, DNS_NSEC, DNS_NSEC3};
    const struct mdns_record *record = mdns_set_first(set, DNS_NSEC, now);
    if (!record)
        return;
    dns_type_set_add_listed(types, record->rdata, record->len);
    for (size_t i = 0; i < ARRAY_LEN(reserved_types); i++)
        dns_type_set_remove(types, reserved_types[i]);
    for (int type = DNS_META_FIRST; type <= DNS_ANY; type++)
        dns_type_set_remove(types, (uint16_t)type);
    for (size_t i = 0; (record = mdns_set_next(set, DNS_ANY, now, &i));)
        dns_type_set_remove(types, record->type);
}

/* Adds the types that the name has on one link. Returns whether the name exists there. */
static bool add_from_link(struct reply *reply, const struct proxy_question *question, uint32_t link,
                          struct dns_type_set *types)
{
    struct view view = reply_view(reply, link);
    const struct mdns_set *set = view_find(&view, &question->name);
    const struct mdns_record *record = NULL;
    if (question->link != LINK_NONE)
        add_listed(types, set, reply->now);
    for (size_t i = 0; (record = view_next(&view, set, question->type, &i));) {
        if (metadata_passes_type(reply->context->proxy, record->type))
            dns_type_set_add(types, record->type);
    }
    reply->in_doubt |= view.in_doubt;
    return mdns_set_first(set, question->type, reply->now) ||
           (question->link != LINK_NONE && mdns_set_first(set, DNS_NSEC, reply->now));
}

/* Adds the types that the name has, whatever its source. Returns whether the name exists. */
static bool add_types(struct reply *reply, const struct locate_result *located,
                      struct dns_type_set *types)
{
    const struct proxy *proxy = reply->context->proxy;
    bool exists = located->source == SOURCE_APEX || located->source == SOURCE_BROWSE_LIST ||
                  located->source == SOURCE_SERVICE || located->source == SOURCE_NODE;
    uint32_t link = 0;
    reply_add_node_types(located, types);
    if (located->source == SOURCE_APEX) {
        reply_add_apex_types(proxy, types);
    } else if (located->source == SOURCE_BROWSE_LIST) {
        dns_type_set_add(types, DNS_PTR);
    } else if (located->source == SOURCE_SERVICE) {
        dns_type_set_add(types, DNS_SRV);
    } else if (located->source == SOURCE_LINKS) {
        for (size_t i = 0; (link = locate_next_link(proxy, &located->question,
                                                    &reply->request->client, &i)) != LINK_NONE;)
            exists |= add_from_link(reply, &located->question, link, types);
    }
    return exists;
}

void reply_put_types(struct reply *reply, const struct locate_result *located,
                     enum dns_section section)
{
    const struct dns_question *question = &reply->request->query.question;
    struct dns_type_set types = {0};
    /*
     * In a signed zone every name has an NSEC record. This one lists only the types known now, so
     * its TTL is 0: a resolver must not use it to deny other types.
     */
    bool is_signed = proxy_is_signed(reply->context->proxy) && question->type == DNS_NSEC;
    if (!add_types(reply, located, &types) && !is_signed)
        return;
    if (question->type == DNS_NSEC)
        dns_type_set_add(&types, DNS_NSEC);
    if (is_signed)
        dns_type_set_add(&types, DNS_RRSIG);
    reply->overflowed |= !(question->type == DNS_NSEC ? dns_put_nsec : dns_put_nsec3)(
        &reply->builder, section, &question->name, located->match.apex_at,
        is_signed ? 0 : PROXY_TTL, &types);
}
