/*
 * The command `delegation`: prints the records for the parent zone, or the configuration for a
 * resolver, that send queries for the proxy's zones to the proxy. Each format also has the records
 * that a client needs from outside those zones: the browse domains and the proxy's addresses. For
 * the main thread.
 */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "admin/invocation.h"

#define FORMATS       "zone unbound bind dnsmasq"
#define LEGACY_MAX    8 /* the most lb records, since clients browse each of those domains */
#define ENDPOINTS_MAX (CONFIG_PORTS_MAX * CONFIG_ADDRESSES_MAX + CONFIG_LISTEN_MAX)
#define TTL           "3600"
#define ESCAPED(name) escape_name(name, (char[DNS_NAME_TEXT_SIZE]){0})
#define ADDRESS(addr) ip_format(addr, (char[IP_TEXT_SIZE]){0})

#define BIND_RRSET_DEFAULT 100 /* BIND's max-records-per-type */
/* A PTR record takes at least 16 bytes, so no reply has a longer list than this. */
#define BIND_RRSET_LIMIT "max-records-per-type 4096;"
/* named.conf cannot hold records, so lines for other files are comments: "//> FILE LINE". */
#define BIND_OPTIONS "//> farlink-options.conf "
#define BIND_ZONES   "//> farlink-zones.conf "
#define BIND_RECORDS "//> farlink-%u.zone "
/* Writes those files. It closes each zone file, since there may be more than awk can have open. */
#define BIND_AWK                                                                       \
    "awk '$1 == \"//>\" { if ($2 ~ /zone$/ && $2 != last) { close(last); last = $2 } " \
    "print substr($0, length($2) + 6) > $2 }'"

/* A zone cut: one of the proxy's zones, as its parent sees it. */
struct cut {
    const struct zone *zone;
    const struct dns_name *name; /* the zone's name, as the operator wrote it */
    bool nested; /* directly inside another of the proxy's zones, so needs no delegation */
    /* Folded: the option "parent", or else the closest ancestor outside the proxy's zones. */
    struct dns_name domain;
    uint64_t link_rank;
};

struct plan;

/* A record that the resolver or the parent zone must hold, because the proxy does not serve it. */
struct record {
    const struct dns_name *owner;
    const struct dns_name *target; /* of a PTR record, or NULL */
    const struct ip_addr *addr;    /* of an A or AAAA record, or NULL */
    bool starts_owner;             /* the first record of this owner */
};

struct format {
    void (*write)(struct plan *plan);
    void (*put_record)(struct plan *plan, const struct record *record);
    bool (*can_name)(const struct dns_name *name); /* NULL if the format can write any name */
    const char *comment;                           /* what starts a comment */
};

/* What the writer of each format needs. */
struct plan {
    const struct format *format;
    const struct config *config;
    const struct proxy *proxy;
    struct dns_name parent; /* the option "parent", folded; the root if it was not given */
    struct cut *cuts;
    size_t cut_count;
    struct ip_endpoint endpoints[ENDPOINTS_MAX]; /* where the proxy takes queries */
    size_t endpoint_count;
    bool has_store_per_link; /* then no single SRP registration domain suits every client */
    unsigned zone_files;     /* how many the format for BIND has begun */
    FILE *out;
};

/*
 * Formats a name with \DDD for every byte but letters, digits, hyphens and underscores. The result
 * means the same in a zone file and to Unbound and BIND, whether or not it is in quotes.
 */
static const char *escape_name(const struct dns_name *name, char text[DNS_NAME_TEXT_SIZE])
{
    char *out = text;
    for (const uint8_t *label = name->wire; *label; label += 1 + *label) {
        for (const uint8_t *at = label + 1; at <= label + *label; at++)
            out += sprintf(out, isalnum(*at) || *at == '-' || *at == '_' ? "%c" : "\\%03u", *at);
        *out++ = '.';
    }
    *out = '\0';
    return *text ? text : ".";
}

static bool is_in_parent(const struct plan *plan, const struct dns_name *name)
{
    return dns_name_find_suffix(name, &plan->parent) >= 0;
}

static struct cut cut_of(const struct plan *plan, const struct zone *zone)
{
    const struct proxy *proxy = plan->proxy;
    struct cut cut = {.zone = zone,
                      .name = &zone->apex,
                      .domain = zone->apex,
                      .link_rank = config_link_rank(plan->config, zone->link)};
    if (zone_has_group(zone))
        cut.name = &proxy->groups[zone->group].zone;
    else if (zone->kind < ZONE_REVERSE)
        cut.name = zone->kind == ZONE_HOSTS ? &proxy->links[zone->link].host_zone
                                            : &proxy->links[zone->link].zone;
    for (struct zone_match match; cut.domain.len > 1; cut.nested = true) {
        size_t first = 1U + cut.domain.wire[0];
        cut.domain.len = (uint8_t)(cut.domain.len - first);
        memmove(cut.domain.wire, cut.domain.wire + first, cut.domain.len);
        if (!zones_find(&proxy->zones, &cut.domain, &match))
            break;
    }
    if (plan->parent.len > 1)
        cut.domain = plan->parent;
    return cut;
}

static int compare_names(const struct dns_name *a, const struct dns_name *b)
{
    return a->len != b->len ? a->len - b->len : memcmp(a->wire, b->wire, a->len);
}

/* Puts forward zones before reverse zones, and keeps the zones of one domain together. */
static int compare_cuts(const void *left, const void *right)
{
    const struct cut *a = left;
    const struct cut *b = right;
    int order = (a->zone->kind == ZONE_REVERSE) - (b->zone->kind == ZONE_REVERSE);
    order = order ? order : compare_names(&a->domain, &b->domain);
    order = order ? order : (b->zone->kind == ZONE_GROUP) - (a->zone->kind == ZONE_GROUP);
    order = order ? order : (a->link_rank > b->link_rank) - (a->link_rank < b->link_rank);
    order = order ? order : (int)a->zone->kind - (int)b->zone->kind;
    return order ? order : compare_names(&a->zone->apex, &b->zone->apex);
}

/*
 * Collects and sorts the zones below the parent. default.service.arpa is included only for a
 * resolver, because no parent zone delegates it. Returns false without memory.
 */
static bool find_cuts(struct plan *plan, bool for_resolver)
{
    const struct zones *zones = &plan->proxy->zones;
    plan->cuts = calloc(zones->count, sizeof(*plan->cuts));
    for (size_t i = 0; plan->cuts && i < zones->slot_count; i++) {
        if (zones->slots[i] && (for_resolver || zones->slots[i]->kind != ZONE_UNION) &&
            dns_name_find_suffix(&zones->slots[i]->apex, &plan->parent) > 0)
            plan->cuts[plan->cut_count++] = cut_of(plan, zones->slots[i]);
    }
    if (plan->cuts)
        qsort(plan->cuts, plan->cut_count, sizeof(*plan->cuts), compare_cuts);
    return plan->cuts != NULL;
}

/*
 * Collects the ports' service addresses, or failing that the listening addresses. A loopback
 * address serves only a resolver on this host, so it is used only if there is no other. A wildcard
 * address counts as loopback.
 */
static void find_endpoints(struct plan *plan, const struct config *config)
{
    for (size_t port = 0; port < config->port_count; port++) {
        const struct config_service *service = &config->ports[port].service;
        for (size_t i = 0; i < service->address_count; i++)
            plan->endpoints[plan->endpoint_count++] =
                (struct ip_endpoint){service->addresses[i].addr, DNS_PORT};
    }
    for (int loopback = 0; loopback < 2 && plan->endpoint_count == 0; loopback++) {
        for (size_t i = 0; i < config->listen_count; i++) {
            struct ip_endpoint endpoint = config->listen[i];
            if (ip_is_unspecified(&endpoint.addr))
                ip_parse(endpoint.addr.family == IP_V4 ? "127.0.0.1" : "::1", &endpoint.addr);
            if (ip_is_loopback(&endpoint.addr) == loopback)
                plan->endpoints[plan->endpoint_count++] = endpoint;
        }
    }
}

static bool can_name(const struct plan *plan, const struct dns_name *name)
{
    return !plan->format->can_name || plan->format->can_name(name);
}

/* Writes a record as a zone file has it, without the end of the line. */
static void put_record_text(const struct plan *plan, const struct record *record)
{
    fprintf(plan->out, "%s " TTL " IN ", ESCAPED(record->owner));
    if (record->target)
        fprintf(plan->out, "PTR %s", ESCAPED(record->target));
    else
        fprintf(plan->out, "%s %s", record->addr->family == IP_V4 ? "A" : "AAAA",
                ADDRESS(record->addr));
}

/* The zones that a list of domains names. */
enum {
    LIST_GROUPS = 1,
    LIST_LINKS = 2,
    LIST_STORES = 4, /* the zones of SRP registrations */
};

static bool is_listed(const struct plan *plan, const struct cut *cut, unsigned kinds)
{
    if (!can_name(plan, cut->name))
        return false;
    if (cut->zone->kind == ZONE_SERVICES)
        return kinds &
               (plan->proxy->links[cut->zone->link].is_local_store ? LIST_STORES : LIST_LINKS);
    return cut->zone->kind == ZONE_GROUP && kinds & LIST_GROUPS;
}

static size_t count_listed(const struct plan *plan, const struct cut *first, const struct cut *end,
                           unsigned kinds)
{
    size_t count = 0;
    for (const struct cut *cut = first; cut < end; cut++)
        count += is_listed(plan, cut, kinds);
    return count;
}

/* Writes the PTR records of `label`._dns-sd._udp in the cuts' domain. */
static void put_list(struct plan *plan, const char *label, const struct cut *first,
                     const struct cut *end, unsigned kinds)
{
    char text[sizeof("lb._dns-sd._udp")];
    struct dns_name owner;
    snprintf(text, sizeof(text), "%s._dns-sd._udp", label);
    if (dns_name_parse(text, &owner) ||
        !dns_name_join(&owner, &owner, owner.len - 1U, &first->domain))
        return; /* too long to be a name, so no client can ask for it */
    size_t count = 0;
    for (const struct cut *cut = first; cut < end && count < PROXY_BROWSE_MAX; cut++) {
        if (is_listed(plan, cut, kinds))
            plan->format->put_record(plan, &(struct record){&owner, cut->name, NULL, count++ == 0});
    }
}

/*
 * Writes the domain enumeration records (RFC 6763 11) for the cuts of one domain. The lb records,
 * which applications browse by default, name the group zones if there are any, and otherwise the
 * links' zones.
 */
static void put_enumeration(struct plan *plan, const struct cut *first, const struct cut *end)
{
    const char *comment = plan->format->comment;
    unsigned all = LIST_GROUPS | LIST_LINKS | LIST_STORES;
    unsigned legacy = count_listed(plan, first, end, LIST_GROUPS) > 0 ? LIST_GROUPS : all;
    size_t listed = count_listed(plan, first, end, all);
    size_t legacy_count = count_listed(plan, first, end, legacy);
    put_list(plan, "b", first, end, all);
    if (legacy_count <= LEGACY_MAX)
        put_list(plan, "lb", first, end, legacy);
    if (!plan->has_store_per_link) {
        put_list(plan, "r", first, end, LIST_STORES);
        put_list(plan, "dr", first, end, LIST_STORES);
    }
    if (listed > PROXY_BROWSE_MAX)
        fprintf(plan->out, "%s b has only %d of %zu zones, so that it fits a message.\n", comment,
                PROXY_BROWSE_MAX, listed);
    if (listed > BIND_RRSET_DEFAULT && *comment == ';')
        fputs("; b has over 100 records, so BIND loads this zone only with: " BIND_RRSET_LIMIT "\n",
              plan->out);
    if (legacy_count > LEGACY_MAX)
        fprintf(plan->out,
                "%s No lb: each client would browse all %zu zones. Use `groups` or `browse`.\n",
                comment, legacy_count);
    else if (legacy == LIST_GROUPS)
        fprintf(plan->out,
                "%s lb has only the groups. Most programs miss a zone that is in none.\n", comment);
}

/* Returns the end of the run of cuts that have the same domain as `first`. */
static const struct cut *end_of_domain(const struct plan *plan, const struct cut *first)
{
    const struct cut *cut = first;
    while (cut < plan->cuts + plan->cut_count && dns_name_equal(&cut->domain, &first->domain))
        cut++;
    return cut;
}

/* Whether queries for the proxy's own name must go to the proxy, as in a cluster's domain. */
static bool serves_own_name(const struct proxy *proxy)
{
    struct dns_name folded;
    struct zone_match match;
    dns_name_fold(&folded, proxy->name_servers);
    return zones_find(&proxy->zones, &folded, &match) &&
           (match.zone->kind == ZONE_DOMAIN || match.apex_at == 0);
}

/*
 * Writes what a resolver must answer by itself, in place of the parent zone: the browse domains,
 * and the addresses of the proxy's name, which is the target of the SRV records for Push and SRP.
 */
static void put_local_records(struct plan *plan)
{
    const struct dns_name *own = plan->proxy->name_servers;
    bool has_addresses =
        is_in_parent(plan, own) && can_name(plan, own) && !serves_own_name(plan->proxy);
    for (size_t i = 0; i < plan->endpoint_count && has_addresses; i++) {
        const struct ip_addr *addr = &plan->endpoints[i].addr;
        if (!ip_is_loopback(addr))
            plan->format->put_record(plan, &(struct record){own, NULL, addr, i == 0});
    }
    if (plan->config->network.enabled)
        fprintf(plan->out,
                "%s The nodes serve the whole network's lists, for the search domain %s\n",
                plan->format->comment, ESCAPED(&plan->proxy->domain));
    for (const struct cut *first = plan->cuts, *end; first < plan->cuts + plan->cut_count;
         first = end) {
        end = end_of_domain(plan, first);
        if (count_listed(plan, first, end, LIST_GROUPS | LIST_LINKS | LIST_STORES) == 0)
            continue;
        fprintf(plan->out, "%s For clients whose search domain is %s\n", plan->format->comment,
                ESCAPED(&first->domain));
        put_enumeration(plan, first, end);
    }
}

/* Writes the data of the zone's DS record, with `quote` on both sides of the digest. */
static void put_ds_data(const struct plan *plan, const struct cut *cut, const char *quote)
{
    uint8_t ds[DNSSEC_DS_LEN];
    dnssec_key_ds(dnssec_newest(&plan->proxy->keys), &cut->zone->apex, ds);
    fprintf(plan->out, "%u %u %u %s", load_u16(ds), ds[2], ds[3], quote);
    for (size_t i = 4; i < sizeof(ds); i++)
        fprintf(plan->out, "%02X", ds[i]);
    fputs(quote, plan->out);
}

static void put_ds(const struct plan *plan, const struct cut *cut)
{
    fprintf(plan->out, "%s " TTL " IN DS ", ESCAPED(cut->name));
    put_ds_data(plan, cut, "");
}

static void put_zone_record(struct plan *plan, const struct record *record)
{
    put_record_text(plan, record);
    fputc('\n', plan->out);
}

static void write_zone(struct plan *plan)
{
    const struct proxy *proxy = plan->proxy;
    if (is_in_parent(plan, proxy->name_servers))
        fputs("; The proxy's addresses\n", plan->out);
    for (size_t i = 0; i < plan->endpoint_count && is_in_parent(plan, proxy->name_servers); i++) {
        const struct ip_endpoint *endpoint = &plan->endpoints[i];
        if (endpoint->port == DNS_PORT && !ip_is_loopback(&endpoint->addr))
            put_zone_record(
                plan, &(struct record){.owner = proxy->name_servers, .addr = &endpoint->addr});
        else
            fprintf(plan->out,
                    "; %s port %u is out of a delegation's reach; see --format unbound\n",
                    ADDRESS(&endpoint->addr), endpoint->port);
    }
    const struct cut *last = plan->cuts + plan->cut_count;
    for (const struct cut *first = plan->cuts, *cut = first; first < last; first = cut) {
        fprintf(plan->out, "\n; In the zone that holds %s\n", ESCAPED(&first->domain));
        for (const struct cut *end = end_of_domain(plan, first); cut < end; cut++) {
            for (size_t i = 0; i < proxy->name_server_count && !cut->nested; i++)
                fprintf(plan->out, "%s " TTL " IN NS %s\n", ESCAPED(cut->name),
                        ESCAPED(&proxy->name_servers[i]));
            if (proxy_is_signed(proxy) && !cut->nested) {
                put_ds(plan, cut);
                fputc('\n', plan->out);
            }
        }
        put_enumeration(plan, first, cut);
    }
}

static void put_unbound_record(struct plan *plan, const struct record *record)
{
    fputs("    local-data: \"", plan->out);
    put_record_text(plan, record);
    fputs("\"\n", plan->out);
}

static void write_unbound(struct plan *plan)
{
    fputs("server:\n    infra-cache-min-rtt: 1000\n", plan->out);
    fputs("    # If unbound-checkconf knows it, add: discard-timeout: 10000\n", plan->out);
    if (plan->endpoint_count > 0 && ip_is_loopback(&plan->endpoints[0].addr))
        fputs("    do-not-query-localhost: no\n", plan->out);
    for (const struct cut *cut = plan->cuts; cut < plan->cuts + plan->cut_count; cut++) {
        fprintf(plan->out, "    local-zone: \"%s\" transparent\n", ESCAPED(cut->name));
        fputs(proxy_is_signed(plan->proxy) ? "    trust-anchor: \"" : "    domain-insecure: \"",
              plan->out);
        if (proxy_is_signed(plan->proxy))
            put_ds(plan, cut);
        else
            fputs(ESCAPED(cut->name), plan->out);
        fputs("\"\n", plan->out);
        if (cut->zone->kind != ZONE_REVERSE)
            fprintf(plan->out, "    private-domain: \"%s\"\n", ESCAPED(cut->name));
    }
    for (size_t i = 0; i < plan->proxy->name_server_count; i++)
        fprintf(plan->out, "    private-domain: \"%s\"\n", ESCAPED(&plan->proxy->name_servers[i]));
    put_local_records(plan);
    for (const struct cut *cut = plan->cuts; cut < plan->cuts + plan->cut_count; cut++) {
        fprintf(plan->out, "stub-zone:\n    name: \"%s\"\n", ESCAPED(cut->name));
        for (size_t i = 0; i < plan->endpoint_count; i++)
            fprintf(plan->out, "    stub-addr: %s\n",
                    ip_endpoint_format(&plan->endpoints[i], (char[IP_TEXT_SIZE]){0}));
        for (size_t i = 1; i < plan->proxy->name_server_count; i++)
            fprintf(plan->out, "    stub-host: \"%s\"\n", ESCAPED(&plan->proxy->name_servers[i]));
    }
}

/* Each owner becomes a zone of its own, so that it hides no other name of the parent zone. */
static void put_bind_record(struct plan *plan, const struct record *record)
{
    if (record->starts_owner) {
        unsigned file = ++plan->zone_files;
        fprintf(plan->out,
                BIND_ZONES
                "zone \"%s\" { type primary; file \"farlink-%u.zone\"; check-names ignore; };\n",
                ESCAPED(record->owner), file);
        fprintf(plan->out, BIND_RECORDS "@ " TTL " IN SOA localhost. %s 1 7200 3600 86400 10\n",
                file, ESCAPED(&plan->proxy->contact));
        fprintf(plan->out, BIND_RECORDS "@ " TTL " IN NS localhost.\n", file);
    }
    fprintf(plan->out, BIND_RECORDS, plan->zone_files);
    put_zone_record(plan, record);
}

/* Writes the lines that belong in `options` and in zone files, and how to get them there. */
static void put_bind_files(struct plan *plan)
{
    fputs("\n// Clients find nothing without the lines below, which belong in other files.\n"
          "// To write those files, run this in BIND's `directory`, with this text as its input:\n"
          "//     " BIND_AWK "\n"
          "// Then include farlink-options.conf at the end of `options`, and farlink-zones.conf\n"
          "// after `options`. Any deny-answer-addresses needs the zones above in its "
          "except-from.\n" BIND_OPTIONS BIND_RRSET_LIMIT "\n",
          plan->out);
    if (!proxy_is_signed(plan->proxy)) {
        fputs(BIND_OPTIONS "validate-except {\n", plan->out);
        for (const struct cut *cut = plan->cuts; cut < plan->cuts + plan->cut_count; cut++)
            fprintf(plan->out, BIND_OPTIONS "    \"%s\";\n", ESCAPED(cut->name));
        fputs(BIND_OPTIONS "};\n", plan->out);
    }
    fputs(BIND_ZONES "// Written from `farlinkctl delegation --format bind`.\n", plan->out);
    for (size_t i = 0; i < plan->cut_count && proxy_is_signed(plan->proxy); i++) {
        fprintf(plan->out, BIND_ZONES "trust-anchors { \"%s\" static-ds ",
                ESCAPED(plan->cuts[i].name));
        put_ds_data(plan, &plan->cuts[i], "\"");
        fputs("; };\n", plan->out);
    }
    put_local_records(plan);
}

/*
 * BIND's static-stub zones cannot name a port, so any port but 53 needs forward zones. The limit on
 * an RRset is printed as a comment: it belongs in `options`, which named.conf may have only once.
 */
static void write_bind(struct plan *plan)
{
    bool forwards = false;
    for (size_t i = 0; i < plan->endpoint_count; i++)
        forwards |= plan->endpoints[i].port != DNS_PORT;
    fputs(
        "// BIND gives SERVFAIL for a list of over 100 services, unless `options` has this line:\n"
        "//     " BIND_RRSET_LIMIT "\n",
        plan->out);
    fputs("// Under a signed parent these zones need DS records there, or validate-except.\n",
          plan->out);
    for (const struct cut *cut = plan->cuts; cut < plan->cuts + plan->cut_count; cut++) {
        fprintf(plan->out, "zone \"%s\" { %s {", ESCAPED(cut->name),
                forwards ? "type forward; forward only; forwarders"
                         : "type static-stub; server-addresses");
        for (size_t i = 0; i < plan->endpoint_count; i++)
            fprintf(plan->out, forwards ? " %s port %u;" : " %s;",
                    ADDRESS(&plan->endpoints[i].addr), plan->endpoints[i].port);
        fputs(" };", plan->out);
        for (size_t i = 1; i < plan->proxy->name_server_count && !forwards; i++)
            fprintf(plan->out, "%s \"%s\";%s", i == 1 ? " server-names {" : "",
                    ESCAPED(&plan->proxy->name_servers[i]),
                    i + 1 == plan->proxy->name_server_count ? " };" : "");
        fputs(" };\n", plan->out);
    }
    put_bind_files(plan);
}

/* dnsmasq has no escapes in names, and would turn UTF-8 into Punycode. */
static bool dnsmasq_can_name(const struct dns_name *name)
{
    for (const uint8_t *label = name->wire; *label; label += 1 + *label) {
        for (size_t i = 1; i <= *label; i++) {
            bool inner_space = label[i] == ' ' && i > 1 && i < *label && label[i - 1] != ' ';
            if (!isalnum(label[i]) && !inner_space && (!label[i] || !strchr("-_()&+'", label[i])))
                return false;
        }
    }
    return true;
}

static void put_dnsmasq_record(struct plan *plan, const struct record *record)
{
    char owner[DNS_NAME_TEXT_SIZE];
    char target[DNS_NAME_TEXT_SIZE];
    fprintf(plan->out, "%s=%s,%s\n", record->target ? "ptr-record" : "host-record",
            dns_name_format(record->owner, owner),
            record->target ? dns_name_format(record->target, target) : ADDRESS(record->addr));
}

static void write_dnsmasq(struct plan *plan)
{
    char text[DNS_NAME_TEXT_SIZE];
    if (plan->proxy->name_server_count > 1)
        fputs("# Add the lines that each peer proxy gives.\n", plan->out);
    if (plan->config->network.enabled)
        fputs("# dnsmasq follows no referral, so add the lines that each other node gives.\n",
              plan->out);
    for (const struct cut *cut = plan->cuts; cut < plan->cuts + plan->cut_count; cut++) {
        if (!dnsmasq_can_name(cut->name))
            fprintf(plan->out, "# dnsmasq cannot name %s; delegate it, or rename it.\n",
                    ESCAPED(cut->name));
        for (size_t i = 0; i < plan->endpoint_count && dnsmasq_can_name(cut->name); i++)
            fprintf(plan->out, "server=/%s/%s#%u\n", dns_name_format(cut->name, text),
                    ADDRESS(&plan->endpoints[i].addr), plan->endpoints[i].port);
        if (cut->zone->kind != ZONE_REVERSE && dnsmasq_can_name(cut->name))
            fprintf(plan->out, "rebind-domain-ok=/%s/\n", dns_name_format(cut->name, text));
    }
    put_local_records(plan);
}

static json_t *list_zones(const struct plan *plan, const struct config *config)
{
    static const char *const kinds[] = {"services", "hosts", "reverse", "domain", "group", "union"};
    json_t *zones = json_array();
    for (const struct cut *cut = plan->cuts; cut < plan->cuts + plan->cut_count; cut++) {
        const struct zone *zone = cut->zone;
        bool has_link =
            zone->kind < ZONE_DOMAIN && !zone->link_by_label && config->links[zone->link].name;
        json_array_append_new(zones, json_pack("{so ss ss?}", "name", fields_name(cut->name),
                                               "kind", kinds[zone->kind], "link",
                                               has_link ? config->links[zone->link].name : NULL));
    }
    return zones;
}

json_t *command_delegation(struct invocation *invocation)
{
    /* In the order of FORMATS. */
    static const struct format formats[] = {
        {write_zone, put_zone_record, NULL, ";"},
        {write_unbound, put_unbound_record, NULL, "    #"},
        {write_bind, put_bind_record, NULL, "//"},
        {write_dnsmasq, put_dnsmasq_record, dnsmasq_can_name, "#"},
    };
    const char *format = request_value(&invocation->request, "format");
    const char *parent = request_value(&invocation->request, "parent");
    struct plan plan = {.config = invocation->daemon->config,
                        .proxy = invocation->context.proxy,
                        .parent.len = 1,
                        .has_store_per_link = invocation->daemon->config->srp.reach.per_link};
    int writer = format ? words_find(FORMATS, format) : 0;
    const char *error = parent ? dns_name_parse(parent, &plan.parent) : NULL;
    if (writer < 0)
        return fields_error("the format must be one of: " FORMATS);
    if (error)
        return fields_error("the parent is not a domain name: %s", error);
    plan.format = &formats[writer];
    dns_name_fold(&plan.parent, &plan.parent);
    find_endpoints(&plan, invocation->daemon->config);

    char *text = NULL;
    size_t len = 0;
    json_t *reply = NULL;
    plan.out = find_cuts(&plan, writer > 0) ? open_memstream(&text, &len) : NULL;
    if (plan.out)
        plan.format->write(&plan);
    if (plan.out && fclose(plan.out) == 0)
        reply = plan.cut_count > 0 || is_in_parent(&plan, plan.proxy->name_servers)
                    ? json_pack("{so ss}", "zones", list_zones(&plan, invocation->daemon->config),
                                "text", text)
                    : fields_error("none of the proxy's zones is below %s", parent);
    free(text);
    free(plan.cuts);
    return reply;
}
