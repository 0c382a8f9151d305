/*
 * The command `delegation`: prints the records for the parent zone, or the configuration for a
 * resolver, that send queries for the proxy's zones to the proxy. For the main thread.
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

/* A zone cut: one of the proxy's zones, as its parent sees it. */
struct cut {
    const struct zone *zone;
    const struct dns_name *name; /* the zone's name, as the operator wrote it */
    bool nested; /* directly inside another of the proxy's zones, so needs no delegation */
    /* Folded: the option "parent", or else the closest ancestor outside the proxy's zones. */
    struct dns_name domain;
    uint64_t link_rank;
};

/* What the writer of each format needs. */
struct plan {
    const struct config *config;
    const struct proxy *proxy;
    struct dns_name parent; /* the option "parent", folded; the root if it was not given */
    struct cut *cuts;
    size_t cut_count;
    struct ip_endpoint endpoints[ENDPOINTS_MAX]; /* where the proxy takes queries */
    size_t endpoint_count;
    bool has_store_per_link; /* then no single SRP registration domain suits every client */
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

/*
 * Writes the domain enumeration records (RFC 6763 11) for the cuts of one domain. The lb records,
 * which applications browse by default, name the group zones if there are any, and otherwise the
 * links' zones.
 */
static void put_enumeration(const struct plan *plan, const struct cut *first, const struct cut *end)
{
    size_t counts[ZONE_UNION + 1] = {0};
    for (const struct cut *cut = first; cut < end; cut++)
        counts[cut->zone->kind]++;
    enum zone_kind legacy = counts[ZONE_GROUP] > 0 ? ZONE_GROUP : ZONE_SERVICES;
    size_t listed = 0;
    for (const struct cut *cut = first; cut < end; cut++) {
        const char *domain = first->domain.len > 1 ? ESCAPED(&first->domain) : "";
        enum zone_kind kind = cut->zone->kind;
        if ((kind == ZONE_GROUP || kind == ZONE_SERVICES) && listed++ < PROXY_BROWSE_MAX)
            fprintf(plan->out, "b._dns-sd._udp.%s " TTL " IN PTR %s\n", domain, ESCAPED(cut->name));
        if (kind == ZONE_SERVICES && plan->proxy->links[cut->zone->link].is_local_store &&
            !plan->has_store_per_link)
            fprintf(plan->out,
                    "r._dns-sd._udp.%s " TTL " IN PTR %s\ndr._dns-sd._udp.%s " TTL " IN PTR %s\n",
                    domain, ESCAPED(cut->name), domain, ESCAPED(cut->name));
        if (kind == legacy && counts[legacy] <= LEGACY_MAX)
            fprintf(plan->out, "lb._dns-sd._udp.%s " TTL " IN PTR %s\n", domain,
                    ESCAPED(cut->name));
    }
    if (listed > PROXY_BROWSE_MAX)
        fprintf(plan->out, "; b has only %d of %zu zones, so that it fits a message.\n",
                PROXY_BROWSE_MAX, listed);
    if (listed > BIND_RRSET_DEFAULT)
        fputs("; b has over 100 records, so BIND loads this zone only with: " BIND_RRSET_LIMIT "\n",
              plan->out);
    if (counts[legacy] > LEGACY_MAX)
        fprintf(plan->out,
                "; No lb: each client would browse all %zu zones. Use `groups` or `browse`.\n",
                counts[legacy]);
}

static void put_ds(const struct plan *plan, const struct cut *cut)
{
    uint8_t ds[DNSSEC_DS_LEN];
    dnssec_key_ds(dnssec_newest(&plan->proxy->keys), &cut->zone->apex, ds);
    fprintf(plan->out, "%s " TTL " IN DS %u %u %u ", ESCAPED(cut->name), load_u16(ds), ds[2],
            ds[3]);
    for (size_t i = 4; i < sizeof(ds); i++)
        fprintf(plan->out, "%02X", ds[i]);
}

static void write_zone(const struct plan *plan)
{
    const struct proxy *proxy = plan->proxy;
    if (is_in_parent(plan, proxy->name_servers))
        fputs("; The proxy's addresses\n", plan->out);
    for (size_t i = 0; i < plan->endpoint_count && is_in_parent(plan, proxy->name_servers); i++) {
        const struct ip_endpoint *endpoint = &plan->endpoints[i];
        if (endpoint->port == DNS_PORT && !ip_is_loopback(&endpoint->addr))
            fprintf(plan->out, "%s " TTL " IN %s %s\n", ESCAPED(proxy->name_servers),
                    endpoint->addr.family == IP_V4 ? "A" : "AAAA", ADDRESS(&endpoint->addr));
        else
            fprintf(plan->out,
                    "; %s port %u is out of a delegation's reach; see --format unbound\n",
                    ADDRESS(&endpoint->addr), endpoint->port);
    }
    const struct cut *last = plan->cuts + plan->cut_count;
    for (const struct cut *first = plan->cuts, *cut = first; first < last; first = cut) {
        fprintf(plan->out, "\n; In the zone that holds %s\n", ESCAPED(&first->domain));
        for (; cut < last && dns_name_equal(&cut->domain, &first->domain); cut++) {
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

static void write_unbound(const struct plan *plan)
{
    fputs("server:\n    infra-cache-min-rtt: 1000\n", plan->out);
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
    }
    for (const struct cut *cut = plan->cuts; cut < plan->cuts + plan->cut_count; cut++) {
        fprintf(plan->out, "stub-zone:\n    name: \"%s\"\n", ESCAPED(cut->name));
        for (size_t i = 0; i < plan->endpoint_count; i++)
            fprintf(plan->out, "    stub-addr: %s\n",
                    ip_endpoint_format(&plan->endpoints[i], (char[IP_TEXT_SIZE]){0}));
        for (size_t i = 1; i < plan->proxy->name_server_count; i++)
            fprintf(plan->out, "    stub-host: \"%s\"\n", ESCAPED(&plan->proxy->name_servers[i]));
    }
}

/*
 * BIND's static-stub zones cannot name a port, so any port but 53 needs forward zones. The limit on
 * an RRset is printed as a comment: it belongs in `options`, which named.conf may have only once.
 */
static void write_bind(const struct plan *plan)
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

static void write_dnsmasq(const struct plan *plan)
{
    char text[DNS_NAME_TEXT_SIZE];
    if (plan->proxy->name_server_count > 1)
        fputs("# Add the lines that each peer proxy gives.\n", plan->out);
    for (const struct cut *cut = plan->cuts; cut < plan->cuts + plan->cut_count; cut++) {
        if (!dnsmasq_can_name(cut->name))
            fprintf(plan->out, "# dnsmasq cannot name %s; delegate it, or rename it.\n",
                    ESCAPED(cut->name));
        for (size_t i = 0; i < plan->endpoint_count && dnsmasq_can_name(cut->name); i++)
            fprintf(plan->out, "server=/%s/%s#%u\n", dns_name_format(cut->name, text),
                    ADDRESS(&plan->endpoints[i].addr), plan->endpoints[i].port);
    }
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
    static void (*const writers[])(const struct plan *) = {write_zone, write_unbound, write_bind,
                                                           write_dnsmasq};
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
    dns_name_fold(&plan.parent, &plan.parent);
    find_endpoints(&plan, invocation->daemon->config);

    char *text = NULL;
    size_t len = 0;
    json_t *reply = NULL;
    plan.out = find_cuts(&plan, writer > 0) ? open_memstream(&text, &len) : NULL;
    if (plan.out)
        writers[writer](&plan);
    if (plan.out && fclose(plan.out) == 0)
        reply = plan.cut_count > 0 || is_in_parent(&plan, plan.proxy->name_servers)
                    ? json_pack("{so ss}", "zones", list_zones(&plan, invocation->daemon->config),
                                "text", text)
                    : fields_error("none of the proxy's zones is below %s", parent);
    free(text);
    free(plan.cuts);
    return reply;
}
