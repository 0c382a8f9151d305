#include "proxy/domain.h"

#include "mdns/names.h"
#include "proxy/reply.h"

#define SERVERS_MAX 8 /* NS records of the cluster's domain */

static const struct directory *directory_of(const struct proxy *proxy)
{
    return proxy->directory ? atomic_load_explicit(proxy->directory, memory_order_acquire) : NULL;
}

/* Whether the holder's zone is served by another node or server that a referral can name. */
static bool is_delegated(const struct directory *directory, struct holder holder)
{
    if (!holder.node || holder.zone->bits & NODE_HOST)
        return false;
    if (!(holder.zone->bits & NODE_ELSEWHERE))
        return holder.node != directory->own && directory_can_delegate_to(directory, holder.node);
    struct ip_addr server = node_zone_server(holder.zone);
    return !ip_is_unspecified(&server);
}

static struct dns_name suffix_of(const struct dns_name *name, size_t at)
{
    struct dns_name suffix;
    dns_name_set(&suffix, name->wire + at, name->len - at);
    return suffix;
}

/*
 * Looks for a delegation at or above `name`, and records it in `located`. The highest delegation
 * normally wins, since a node's zone covers the zones of its links. Reverse zones differ, because
 * one node's prefix may lie inside another's: the closest configured zone wins, or else the closest
 * learned one.
 */
static bool find_cut(const struct dns_name *name, struct locate_result *located)
{
    size_t end = located->match.zone ? located->match.apex_at : name->len - 1U;
    for (size_t at = 0; at < end; at += 1U + name->wire[at]) {
        struct dns_name suffix = suffix_of(name, at);
        struct holder holder = directory_find(located->directory, &suffix);
        if (!is_delegated(located->directory, holder) ||
            (located->is_cut && mdns_owns(name) && holder.zone->bits & NODE_LEARNED))
            continue;
        located->holder = holder;
        located->cut_at = at;
        located->is_cut = true;
        if (mdns_owns(name) && !(holder.zone->bits & NODE_LEARNED))
            break;
    }
    return located->is_cut;
}

/* Whether the delegation has a DS record. All nodes that sign use the same keys. */
static bool is_secure(const struct proxy *proxy, struct holder holder)
{
    return proxy_is_signed(proxy) && holder.node->head.is_signed &&
           !(holder.zone->bits & NODE_ELSEWHERE);
}

bool domain_locate(const struct proxy *proxy, const struct dns_name *name, uint16_t type,
                   struct locate_result *located)
{
    located->directory = directory_of(proxy);
    if (!located->directory)
        return false;
    if (find_cut(name, located)) {
        bool is_for_parent = type == DNS_DS && located->cut_at == 0 && located->match.zone;
        located->source = !is_for_parent                      ? SOURCE_REFERRAL
                          : is_secure(proxy, located->holder) ? SOURCE_CUT
                                                              : SOURCE_NONE;
        return true;
    }
    if (!located->match.zone)
        return false;
    struct holder holder = directory_find(located->directory, name);
    if (holder.node && (holder.zone == holder.node->zones || holder.zone->bits & NODE_HOST))
        located->holder = holder;
    located->source = SOURCE_NODE;
    return located->holder.node && located->match.apex_at > 0;
}

const struct directory_list *domain_list(const struct proxy *proxy, const struct zone_match *match,
                                         enum browse_kind kind)
{
    const struct directory *directory = directory_of(proxy);
    return directory && kind != BROWSE_DB && dns_name_equal(&match->zone->apex, &proxy->domain)
               ? &directory->lists[kind == BROWSE_B ? LIST_BROWSE : LIST_LEGACY]
               : NULL;
}

/* Writes those addresses that answer the type `wanted`. Returns false if they do not fit. */
static bool put_addresses(struct reply *reply, enum dns_section section,
                          const struct dns_name *owner, const struct ip_addr *addresses,
                          size_t count, uint16_t wanted)
{
    bool fits = true;
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        uint16_t type = family == IP_V4 ? DNS_A : DNS_AAAA;
        for (size_t i = 0; fits && i < count && (wanted == type || wanted == DNS_ANY); i++)
            fits = addresses[i].family != family ||
                   dns_put_record(&reply->builder, section, owner, type, DNS_IN, PROXY_TTL,
                                  addresses[i].bytes, ip_size(family));
    }
    return fits;
}

void reply_put_node(struct reply *reply, const struct locate_result *located)
{
    const struct dns_question *question = &reply->request->query.question;
    const struct node *node = located->holder.node;
    reply->overflowed |=
        node && !put_addresses(reply, DNS_ANSWER, &question->name, node->head.addresses,
                               node->head.address_count, question->type);
}

void reply_add_node_types(const struct locate_result *located, struct dns_type_set *types)
{
    const struct node *node = located->holder.node;
    if (located->is_cut)
        dns_type_set_add(types, DNS_NS);
    for (size_t i = 0; node && !located->is_cut && i < node->head.address_count; i++)
        dns_type_set_add(types, node->head.addresses[i].family == IP_V4 ? DNS_A : DNS_AAAA);
}

static bool put_server(struct reply *reply, const struct node *node)
{
    return dns_put_record(&reply->builder, DNS_ANSWER, &reply->request->query.question.name, DNS_NS,
                          DNS_IN, PROXY_TTL, node->zones->wire, node->zones->len);
}

void reply_put_servers(struct reply *reply, const struct locate_result *located)
{
    const struct directory *directory = located->directory;
    size_t count = 0;
    for (size_t i = 0; !located->holder.node && i < directory->count && count < SERVERS_MAX; i++) {
        if (!directory_can_delegate_to(directory, directory->nodes[i]))
            continue;
        reply->overflowed |= !put_server(reply, directory->nodes[i]);
        count++;
    }
    if (count == 0)
        reply->overflowed |= !put_server(reply, directory->own);
}

/* A signed referral has the child's DS, or an NSEC that proves there is none (RFC 4035 3.1.4). */
static void put_ds_or_nsec(struct reply *reply, const struct locate_result *located,
                           const struct dns_name *cut)
{
    const struct proxy *proxy = reply->context->proxy;
    size_t start = reply->builder.out.pos;
    if (is_secure(proxy, located->holder)) {
        struct dns_name apex;
        uint8_t ds[DNSSEC_DS_LEN];
        dns_name_fold(&apex, cut);
        for (size_t i = 0; i < proxy->keys.count; i++) {
            dnssec_key_ds(&proxy->keys.all[i], &apex, ds);
            reply->overflowed |= !dns_put_record(&reply->builder, DNS_AUTHORITY, cut, DNS_DS,
                                                 DNS_IN, PROXY_TTL, ds, sizeof(ds));
        }
    } else {
        struct dns_type_set types = {0};
        dns_type_set_add(&types, DNS_NS);
        dns_type_set_add(&types, DNS_RRSIG);
        dns_type_set_add(&types, DNS_NSEC);
        reply->name_exists = true;
        reply->overflowed |=
            !dns_put_nsec(&reply->builder, DNS_AUTHORITY, cut,
                          located->match.apex_at - located->cut_at, PROXY_TTL, &types);
    }
    reply_sign(reply, DNS_AUTHORITY, start, cut, located->match.zone);
}

/* For a server that is known only by its address, the NS record names the zone itself. */
void reply_put_referral(struct reply *reply, const struct locate_result *located)
{
    const struct node *node = located->holder.node;
    bool is_elsewhere = located->holder.zone->bits & NODE_ELSEWHERE;
    struct dns_name cut = suffix_of(&reply->request->query.question.name, located->cut_at);
    struct dns_name server = node_zone_name(is_elsewhere ? located->holder.zone : node->zones);
    struct ip_addr address =
        is_elsewhere ? node_zone_server(located->holder.zone) : (struct ip_addr){0};
    reply->overflowed |= !dns_put_record(&reply->builder, DNS_AUTHORITY, &cut, DNS_NS, DNS_IN,
                                         PROXY_TTL, server.wire, server.len);
    if (reply->signs && located->match.zone)
        put_ds_or_nsec(reply, located, &cut);
    reply->overflowed |= !put_addresses(reply, DNS_ADDITIONAL, &server,
                                        is_elsewhere ? &address : node->head.addresses,
                                        is_elsewhere ? 1 : node->head.address_count, DNS_ANY);
}
