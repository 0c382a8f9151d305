/*
 * The command `browse`: lists the service instances of one link or of all. For an operator, it
 * first queries the links for what the cache lacks. For the main thread.
 */
#include <stdlib.h>

#include "admin/cache_listing.h"
#include "mdns/names.h"
#include "proxy/hiding_rule.h"
#include "proxy/translate.h"

#define LINKS_ASKED_MAX 32 /* with more links, browsing them all shows only what is cached */

static const struct dns_name type_list =
    DNS_NAME_LITERAL("\011_services\007_dns-sd\004_udp\005local");

/*
 * How far a pass over the questions has come. The indexes are into sets that may change between two
 * steps, so a question may be skipped. The next client that needs it will then ask it.
 */
struct asking {
    uint32_t link_index;   /* in the configuration's `link_order` */
    bool has_asked_types;  /* on that link */
    size_t type_index;     /* in the link's list of service types */
    struct dns_name list;  /* whose instances are being checked; its length is 0 if there is none */
    size_t instance_index; /* in that list */
    size_t jobs_before;    /* the invocation's `job_count` when the pass began */
};

struct browse {
    struct cache_listing records;
    struct dns_name type; /* folded; its length is 0 for all service types */
    struct asking asking;
    bool is_asking;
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
    struct invocation *invocation = browse->records.listing.invocation;
    struct ip_addr client = invocation_best_client(invocation, &link, 1);
    struct dns_name name;
    if (move_to_zone(local, &invocation->context.proxy->links[link].zone, &name))
        invocation_query(invocation, &name, type, &client, &browse->answer);
}

/* Asks for the PTR records of a service type. If that needs no wait, its instances are next. */
static void ask_list(struct browse *browse, uint32_t link, const struct dns_name *list)
{
    const struct invocation *invocation = browse->records.listing.invocation;
    size_t job_count = invocation->job_count;
    ask(browse, link, list, DNS_PTR);
    if (invocation->job_count == job_count)
        browse->asking.list = *list;
    browse->asking.instance_index = 0;
}

/* Asks for the SRV record of the list's next instance, if none is cached. */
static void ask_next_instance(struct browse *browse, uint32_t link)
{
    const struct invocation *invocation = browse->records.listing.invocation;
    struct asking *asking = &browse->asking;
    const struct mdns_record *entry =
        mdns_set_next(find_set(invocation, link, &asking->list), DNS_PTR, invocation->now,
                      &asking->instance_index);
    if (!entry) {
        asking->list.len = 0;
        return;
    }
    struct dns_name instance;
    mdns_record_target(entry, &instance);
    if (!mdns_set_first(find_set(invocation, link, &instance), DNS_SRV, invocation->now))
        ask(browse, link, &instance, DNS_SRV);
}

/*
 * Asks a link one question, for the requested service type or for the types that the link lists.
 * Returns false if none is left.
 */
static bool ask_next(struct browse *browse, uint32_t link)
{
    const struct invocation *invocation = browse->records.listing.invocation;
    struct asking *asking = &browse->asking;
    if (asking->list.len > 0) {
        ask_next_instance(browse, link);
        return true;
    }
    if (!asking->has_asked_types) {
        asking->has_asked_types = true;
        if (browse->type.len > 0)
            ask_list(browse, link, &browse->type);
        else
            ask(browse, link, &type_list, DNS_PTR);
        return true;
    }
    const struct mdns_set *types =
        browse->type.len > 0 ? NULL : find_set(invocation, link, &type_list);
    const struct mdns_record *entry =
        mdns_set_next(types, DNS_PTR, invocation->now, &asking->type_index);
    if (!entry)
        return false;
    struct dns_name type;
    mdns_record_target(entry, &type);
    if (mdns_shape_of(&type) == MDNS_BROWSE)
        ask_list(browse, link, &type);
    return true;
}

/*
 * Takes one step of asking the links. A pass that sent a job is repeated when the jobs have
 * finished, and the first pass that sends none clears `is_asking`.
 */
static void ask_links(struct browse *browse)
{
    struct invocation *invocation = browse->records.listing.invocation;
    const struct config *config = invocation->daemon->config;
    struct asking *asking = &browse->asking;
    while (asking->link_index < config->link_count) {
        uint32_t link = config->link_order[asking->link_index];
        if ((browse->records.link != LINK_NONE && browse->records.link != link) ||
            !ask_next(browse, link))
            *asking = (struct asking){.link_index = asking->link_index + 1,
                                      .jobs_before = asking->jobs_before};
        if (invocation_step_is_over(invocation)) {
            invocation_pause(invocation);
            return;
        }
    }
    browse->is_asking = invocation->job_count > asking->jobs_before;
    if (!browse->is_asking)
        return;
    *asking = (struct asking){.jobs_before = invocation->job_count};
    invocation->incomplete = false;
    if (invocation->pending_jobs == 0)
        invocation_pause(invocation);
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

/* Whether this is a PTR record whose instance's name, link, device address or host name matches. */
static bool matches(const struct listing *listing, const struct listing_item *entry)
{
    char text[DNS_NAME_TEXT_SIZE];
    struct dns_name name;
    if (entry->record->type != DNS_PTR)
        return false;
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

/* Subtypes are skipped unless one was asked for, since they would repeat their type's instances. */
static bool is_wanted_list(const struct cache_listing *records, const uint8_t *name, size_t len)
{
    const struct browse *browse = (const struct browse *)records;
    struct dns_name owner;
    if (name[1] != '_')
        return false;
    dns_name_set(&owner, name, len);
    return browse->type.len > 0
               ? dns_name_equal(&owner, &browse->type)
               : mdns_shape_of(&owner) == MDNS_BROWSE && mdns_service_type_at(&owner) == 0;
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
    json_t *error = invocation_read_link(invocation, &browse->records.link);
    /* A lone argument such as _ipp._tcp that names no link is the service type. */
    if (error && !type && *link == '_') {
        json_decref(error);
        error = NULL;
        type = link;
    }
    if (!error && type)
        error = read_type(type, &browse->type);
    return error ? error : listing_open(&browse->records.listing, invocation);
}

json_t *command_browse(struct invocation *invocation)
{
    static const struct cache_listing_ops ops = {"services", is_wanted_list, matches, describe};
    struct browse *browse = invocation_state(invocation, sizeof(*browse), cache_listing_free);
    if (!browse)
        return NULL;
    if (!browse->records.ops) {
        json_t *error = read_arguments(invocation, browse);
        if (error || !browse->records.listing.invocation)
            return error;
        browse->records.ops = &ops;
        browse->is_asking = invocation->by_operator &&
                            !request_value(&invocation->request, "cached") &&
                            (browse->records.link != LINK_NONE ||
                             invocation->daemon->config->link_count <= LINKS_ASKED_MAX);
        invocation->incomplete = !browse->is_asking;
    }
    if (browse->is_asking)
        ask_links(browse);
    json_t *reply = browse->is_asking ? NULL : cache_listing_step(&browse->records);
    if (reply)
        json_object_set_new(reply, "complete", json_boolean(!invocation->incomplete));
    return reply;
}
