/*
 * The command `browse`: lists the service instances of one link or of all. For an operator, it
 * first queries the links for what the cache lacks. For the main thread.
 */
#include <stdlib.h>

#include "admin/listing.h"
#include "mdns/names.h"
#include "proxy/hiding_rule.h"
#include "proxy/translate.h"

#define LINKS_ASKED_MAX 32 /* with more links, browsing them all shows only what is cached */

static const struct dns_name type_list =
    DNS_NAME_LITERAL("\011_services\007_dns-sd\004_udp\005local");

struct browse {
    struct listing listing;
    uint32_t link;              /* LINK_NONE for all links */
    struct dns_name type;       /* folded; its length is 0 for all service types */
    struct query_result answer; /* never read: the queries only serve to fill the cache */
};

static const struct mdns_set *find_set(const struct invocation *invocation, uint32_t link,
                                       const struct dns_name *name)
{
    return mdns_cache_find(invocation->context.cache, link, name);
}

/*
 * Sets `name` to `local` with its last label replaced by `zone`. Returns false if `local` is not
 * under "local", or if the result would be too long.
 */
static bool move_to_zone(const struct dns_name *local, const struct dns_name *zone,
                         struct dns_name *name)
{
    int at = dns_name_find_suffix(local, &mdns_local);
    return at > 0 && dns_name_join(name, local, (size_t)at, zone);
}

/* Queries the proxy for a ".local" name in the link's zone, so that a miss asks the link. */
static void ask(struct browse *browse, uint32_t link, const struct dns_name *local, uint16_t type)
{
    struct invocation *invocation = browse->listing.invocation;
    struct ip_addr client = invocation_best_client(invocation, &link, 1);
    struct dns_name name;
    if (move_to_zone(local, &invocation->context.proxy->links[link].zone, &name))
        invocation_query(invocation, &name, type, &client, &browse->answer);
}

/*
 * Asks for the PTR records of a service type. If that needs no wait, also asks for the SRV record
 * of each instance that has none cached.
 */
static void ask_list(struct browse *browse, uint32_t link, const struct dns_name *list)
{
    struct invocation *invocation = browse->listing.invocation;
    size_t pending_jobs = invocation->pending_jobs;
    ask(browse, link, list, DNS_PTR);
    const struct mdns_set *set =
        invocation->pending_jobs == pending_jobs ? find_set(invocation, link, list) : NULL;
    const struct mdns_record *entry = NULL;
    for (size_t i = 0; (entry = mdns_set_next(set, DNS_PTR, invocation->now, &i));) {
        struct dns_name instance;
        mdns_record_target(entry, &instance);
        if (!mdns_set_first(find_set(invocation, link, &instance), DNS_SRV, invocation->now))
            ask(browse, link, &instance, DNS_SRV);
    }
}

/* Asks one link for the requested service type, or for every type that the link lists. */
static void ask_link(struct browse *browse, uint32_t link)
{
    struct invocation *invocation = browse->listing.invocation;
    if (browse->type.len > 0) {
        ask_list(browse, link, &browse->type);
        return;
    }
    ask(browse, link, &type_list, DNS_PTR);
    const struct mdns_set *set = find_set(invocation, link, &type_list);
    const struct mdns_record *entry = NULL;
    for (size_t i = 0; (entry = mdns_set_next(set, DNS_PTR, invocation->now, &i));) {
        struct dns_name type;
        mdns_record_target(entry, &type);
        if (mdns_shape_of(&type) == MDNS_BROWSE)
            ask_list(browse, link, &type);
    }
}

static void ask_links(struct browse *browse)
{
    struct invocation *invocation = browse->listing.invocation;
    const struct config *config = invocation->daemon->config;
    bool may_ask = invocation->by_operator && !request_value(&invocation->request, "cached") &&
                   (browse->link != LINK_NONE || config->link_count <= LINKS_ASKED_MAX);
    invocation->incomplete = !may_ask;
    for (uint32_t i = 0; may_ask && i < config->link_count; i++) {
        if (browse->link == LINK_NONE || browse->link == config->link_order[i])
            ask_link(browse, config->link_order[i]);
    }
}

/* Returns the first `type` record of the instance that the PTR record `entry` names, or NULL. */
static const struct mdns_record *instance_record(const struct invocation *invocation,
                                                 const struct listing_item *entry, uint16_t type)
{
    struct dns_name instance;
    mdns_record_target(entry->record, &instance);
    const struct mdns_record *record =
        mdns_set_first(find_set(invocation, entry->link, &instance), type, invocation->now);
    return record && record->type == type ? record : NULL;
}

/* Whether the instance's name, link, device address or host name matches the search. */
static bool matches(const struct listing *listing, const struct listing_item *entry)
{
    char text[DNS_NAME_TEXT_SIZE];
    struct dns_name name;
    dns_name_set(&name, entry->record->rdata, entry->record->len);
    if (!listing->search || listing_matches(listing, dns_name_format(&name, text)) ||
        listing_matches(listing,
                        config_link_name(listing->invocation->daemon->config, entry->link)) ||
        listing_matches(listing, ip_format(&entry->record->device.address, text)))
        return true;
    const struct mdns_record *srv = instance_record(listing->invocation, entry, DNS_SRV);
    if (srv)
        mdns_record_target(srv, &name);
    return srv && listing_matches(listing, dns_name_format(&name, text));
}

/*
 * Collects the matching PTR records of one cached name. Subtypes are skipped unless one was asked
 * for, since they would repeat the instances of their type.
 */
static void visit(void *context, uint32_t link, const uint8_t *name, size_t name_len,
                  const struct mdns_set *set)
{
    struct browse *browse = context;
    struct dns_name owner;
    if (name[1] != '_' || (browse->link != LINK_NONE && link != browse->link))
        return;
    dns_name_set(&owner, name, name_len);
    if (browse->type.len > 0
            ? !dns_name_equal(&owner, &browse->type)
            : mdns_shape_of(&owner) != MDNS_BROWSE || mdns_service_type_at(&owner) != 0)
        return;
    struct listing_item entry = {.owner = name, .owner_len = owner.len, .link = link};
    for (size_t i = 0;
         (entry.record = mdns_set_next(set, DNS_PTR, browse->listing.invocation->now, &i));) {
        if (entry.record->type == DNS_PTR && matches(&browse->listing, &entry))
            listing_add(&browse->listing, entry);
    }
}

static json_t *list_addresses(const struct invocation *invocation, uint32_t link,
                              const struct mdns_record *srv)
{
    json_t *addresses = json_array();
    struct dns_name host;
    if (!srv)
        return addresses;
    mdns_record_target(srv, &host);
    const struct mdns_set *set = find_set(invocation, link, &host);
    for (enum ip_family family = 0; family < IP_FAMILIES; family++) {
        uint16_t type = family == IP_V4 ? DNS_A : DNS_AAAA;
        const struct mdns_record *record = NULL;
        for (size_t i = 0; (record = mdns_set_next(set, type, invocation->now, &i));) {
            if (record->type == type && json_array_size(addresses) < VIEW_HOST_RECORDS_MAX)
                json_array_append_new(addresses, fields_rdata(type, record->rdata, record->len));
        }
    }
    return addresses;
}

/* Returns the non-empty strings of a TXT record. `txt` may be NULL. */
static json_t *list_strings(const struct mdns_record *txt)
{
    json_t *strings = json_array();
    struct reader in = reader_of(txt ? txt->rdata : NULL, txt ? txt->len : 0);
    while (reader_left(&in) > 0 && !in.failed) {
        size_t len = read_u8(&in);
        const uint8_t *bytes = read_bytes(&in, len);
        if (bytes && len > 0)
            json_array_append_new(strings, fields_bytes(bytes, len));
    }
    return strings;
}

/*
 * Returns the record's target as clients get it, in the link's zone. Returns NULL if `record` is
 * NULL or cannot be translated.
 */
static json_t *translated_target(const struct proxy_link *link, const struct mdns_record *record)
{
    uint8_t buffer[DNS_RDATA_GROWTH];
    struct writer out = writer_of(buffer, sizeof(buffer));
    struct dns_name name;
    if (!record || !translate_rdata(link, ZONE_SERVICES, record->type,
                                    reader_of(record->rdata, record->len), &out))
        return NULL;
    size_t head = dns_layout_of(record->type)->head_bytes;
    dns_name_set(&name, buffer + head, out.pos - head);
    return fields_name(&name);
}

static json_t *describe(struct invocation *invocation, const struct listing_item *entry)
{
    const struct mdns_record *ptr = entry->record;
    const struct mdns_record *srv = instance_record(invocation, entry, DNS_SRV);
    struct ip_addr client = invocation_best_client(invocation, &entry->link, 1);
    struct view view = view_of(&invocation->context, entry->link, &client, invocation->now);
    struct dns_name type = listing_item_owner(entry);
    struct hiding_rule hiding = hiding_rule_find(&view, &type, ptr);
    type.len = (uint8_t)(type.len - mdns_local.len + 1);
    type.wire[type.len - 1] = 0;
    return json_pack(
        "{ss so so so? so? so? so so so ss? ss?}", "link",
        config_link_name(invocation->daemon->config, entry->link), "type", fields_name(&type),
        "instance", fields_bytes(ptr->rdata + 1, ptr->rdata[0]), "name",
        translated_target(view.settings, ptr), "host", translated_target(view.settings, srv),
        "port", srv ? json_integer(load_u16(srv->rdata + 4)) : NULL, "addresses",
        list_addresses(invocation, entry->link, srv), "txt",
        list_strings(instance_record(invocation, entry, DNS_TXT)), "device",
        fields_address(&ptr->device.address), "hidden_by", hiding.rule, "why", hiding.why);
}

/* Parses a service type, with or without ".local". Returns NULL, or an error reply. */
static json_t *read_type(const char *text, struct dns_name *type)
{
    bool is_name =
        !dns_name_parse(text, type) && (dns_name_find_suffix(type, &mdns_local) >= 0 ||
                                        dns_name_join(type, type, type->len - 1U, &mdns_local));
    if (is_name)
        dns_name_fold(type, type);
    return is_name && type->wire[1] == '_' && mdns_shape_of(type) == MDNS_BROWSE
               ? NULL
               : fields_error("%s is not a service type such as _ipp._tcp", text);
}

static json_t *read_arguments(struct invocation *invocation, struct browse *browse)
{
    const char *link = request_value(&invocation->request, "link");
    const char *type = request_value(&invocation->request, "type");
    json_t *error = invocation_read_link(invocation, &browse->link);
    /* A lone argument such as _ipp._tcp that names no link is the service type. */
    if (error && !type && *link == '_') {
        json_decref(error);
        error = NULL;
        type = link;
    }
    browse->type.len = 0;
    if (!error && type)
        error = read_type(type, &browse->type);
    return error ? error : listing_open(&browse->listing, invocation);
}

json_t *command_browse(struct invocation *invocation)
{
    struct browse browse;
    json_t *error = read_arguments(invocation, &browse);
    if (error)
        return error;
    ask_links(&browse);
    if (invocation->pending_jobs > 0)
        return NULL;
    mdns_cache_walk(invocation->context.cache, visit, &browse);
    json_t *reply = listing_close(&browse.listing, "services", describe);
    json_object_set_new(reply, "complete", json_boolean(!invocation->incomplete));
    return reply;
}
