/* Reads the `server` section. See sections.h. */
#include <limits.h>
#include <stdio.h>
#include <sys/un.h>
#include <unistd.h>

#include "config/prefixes.h"
#include "config/sections.h"
#include "dns/multi_type.h"
#include "dns/types.h"

#define PEERS_MAX       15
#define EXTRA_TYPES     4    /* RFC 10029 4 */
#define UDP_SIZE        1232 /* fits the smallest IPv6 MTU, so no reply is fragmented on its way */
#define HTTP_PORT       9153
#define TCP_IDLE        10
#define TCP_CONNECTIONS 32768

static bool is_proxied(const struct config *config, const struct dns_name *name,
                       struct zone_match *match)
{
    struct dns_name folded;
    dns_name_fold(&folded, name);
    return zones_find(&config->proxy.zones, &folded, match) && match->zone->kind != ZONE_DOMAIN;
}

static void check_outside_zones(const struct field *field, const struct dns_name *name)
{
    const struct config *config = field->source->config;
    struct zone_match match;
    if (!is_proxied(config, name, &match))
        return;
    char text[DNS_NAME_TEXT_SIZE];
    char apex[DNS_NAME_TEXT_SIZE];
    const char *kind = "the reverse zone";
    const char *which = dns_name_format(&match.zone->apex, apex);
    if (zone_has_group(match.zone)) {
        kind = "the group";
        which = dns_name_format(&config->proxy.groups[match.zone->group].zone, apex);
    } else if (match.link != LINK_NONE) {
        kind = "that of link";
        which = config_link_name(config, match.link);
    }
    field_fail(field,
               "%s is inside a proxied zone, %s %s; a name server's name must be outside them all "
               "(RFC 8766 6.2)",
               dns_name_format(name, text), kind, which);
}

/*
 * Returns the node's name in a cluster, and otherwise the host's name. If the host's name is
 * invalid or inside a proxied zone, returns "localhost". That does no harm to a resolver that is
 * configured with the proxy's address, because it never looks the name up.
 */
static struct dns_name default_hostname(const struct config *config)
{
    if (config->network.enabled)
        return config->network.node;
    char host[HOST_NAME_MAX + 1] = "";
    char text[sizeof(host) + sizeof(".home.arpa")];
    gethostname(host, sizeof(host) - 1);
    snprintf(text, sizeof(text), "%s%s", host, strchr(host, '.') ? "" : ".home.arpa");
    struct dns_name name;
    struct zone_match match;
    if (!dns_name_parse(text, &name) && !is_proxied(config, &name, &match))
        return name;
    return (struct dns_name)DNS_NAME_LITERAL("\011localhost");
}

static void add_name_server(const struct field *field, struct proxy *proxy)
{
    struct dns_name *name = &proxy->name_servers[proxy->name_server_count];
    if (!field_name(field, name))
        return;
    check_outside_zones(field, name);
    /* Skip duplicates. Proxies may share one `peers` list, which then names this proxy too. */
    for (size_t i = 0; i < proxy->name_server_count; i++) {
        if (dns_name_equal(&proxy->name_servers[i], name))
            return;
    }
    proxy->name_server_count++;
}

static void read_name_servers(const struct field *server, struct config *config)
{
    struct proxy *proxy = &config->proxy;
    struct field hostname = field_get(server, "hostname");
    struct field peers = field_get(server, "peers");
    size_t count = field_count(&peers, PEERS_MAX);
    proxy->name_servers = field_alloc(server, 1 + count, sizeof(*proxy->name_servers));
    if (!proxy->name_servers)
        return;
    add_name_server(&hostname, proxy);
    if (proxy->name_server_count == 0)
        proxy->name_servers[proxy->name_server_count++] = default_hostname(config);
    for (size_t i = 0; i < count; i++) {
        struct field peer = field_at(&peers, i);
        add_name_server(&peer, proxy);
    }
}

/* Makes the SOA's mailbox name. `user` becomes one label, even if it has dots (RFC 1035 8). */
static bool join_mailbox(struct dns_name *mailbox, const char *user, size_t len,
                         const struct dns_name *domain)
{
    if (len == 0 || len > DNS_LABEL_MAX)
        return false;
    mailbox->wire[0] = (uint8_t)len;
    memcpy(mailbox->wire + 1, user, len);
    return dns_name_join(mailbox, mailbox, 1 + len, domain);
}

static void read_contact(const struct field *field, struct proxy *proxy)
{
    const char *text = field_text(field, NULL);
    const char *at = text ? strrchr(text, '@') : NULL;
    struct dns_name domain;
    if (!text) {
        if (!join_mailbox(&proxy->contact, "hostmaster", strlen("hostmaster"), proxy->name_servers))
            proxy->contact = proxy->name_servers[0];
    } else if (!at) {
        field_name(field, &proxy->contact);
    } else if (dns_name_parse(at + 1, &domain) || domain.len == 1 ||
               !join_mailbox(&proxy->contact, text, (size_t)(at - text), &domain)) {
        field_fail(field, "\"%s\" is not a mail address that fits in a domain name", text);
    }
}

static void read_listen(const struct field *list, struct config *config)
{
    size_t count = field_count(list, CONFIG_LISTEN_MAX);
    config->listen = field_alloc(list, MAX(count, 1), sizeof(*config->listen));
    for (size_t i = 0; i < count && field_ok(list); i++) {
        struct field item = field_at(list, i);
        const char *text = field_text(&item, "");
        if (!ip_endpoint_parse(text, DNS_PORT, &config->listen[config->listen_count++]))
            field_fail(&item, "\"%s\" is not ADDRESS@PORT, such as 127.0.0.1@53 or ::1@53", text);
    }
    bool reachable = count > 0;
    for (size_t i = 0; i < config->port_count; i++)
        reachable |= config->ports[i].service.address_count > 0;
    if (!reachable && field_ok(list))
        ip_endpoint_parse("127.0.0.1", DNS_PORT, &config->listen[config->listen_count++]);
}

static void read_process(const struct field *server, struct config *config)
{
    struct field control = field_get(server, "control");
    struct field state = field_get(server, "state");
    struct field user = field_get(server, "user");
    struct field level = field_get(server, "log-level");
    size_t path_max = sizeof((struct sockaddr_un){0}.sun_path) - 1;
    config->control = field_text(&control, NULL);
    if (config->control && strlen(config->control) > path_max)
        field_fail(&control, "a socket's path can have at most %zu bytes", path_max);
    config->state = field_text(&state, NULL);
    config->user = field_text(&user, NULL);
    config->log_level = (enum log_level)field_choice(&level, LOG_LEVEL_NAMES, LOG_LEVEL_INFO);
}

static void read_http(const struct field *server, struct config *config)
{
    struct field http = field_get(server, "http");
    struct field allow = field_get(server, "http-allow");
    const char *text = field_text(&http, NULL);
    if (text && !ip_endpoint_parse(text, HTTP_PORT, &config->http))
        field_fail(&http, "\"%s\" is not ADDRESS@PORT, such as 127.0.0.1@9153", text);
    struct ip_prefix own[3] = {
        [2] = {config->http.addr, (uint8_t)(8 * ip_size(config->http.addr.family))}};
    ip_prefix_parse("127.0.0.0/8", &own[0]);
    ip_prefix_parse("::1", &own[1]);
    struct prefixes prefixes =
        allow.node ? prefixes_read(&allow, ALLOW_MAX) : (struct prefixes){own, ARRAY_LEN(own)};
    if (prefixes.count == 0)
        field_fail(&allow, "is empty, which would refuse everyone; leave it out for the default");
    if (field_present(&http) && !allow.node && !ip_is_loopback(&config->http.addr))
        field_warn(&http, "only this host may connect; list others in server.http-allow");
    if (field_ok(server))
        config->http_allow = prefixes_to_set(&allow, &prefixes);
}

void config_read_server(const struct field *server)
{
    struct config *config = server->source->config;
    field_check_keys(server,
                     "hostname contact peers listen allow control state user udp-size tcp-idle "
                     "tcp-connections http http-allow log-level cookies cookie-secrets rate-limit "
                     "extra-types");
    struct field contact = field_get(server, "contact");
    struct field listen = field_get(server, "listen");
    struct field allow = field_get(server, "allow");
    struct field udp_size = field_get(server, "udp-size");
    struct field extra_types = field_get(server, "extra-types");
    struct field idle = field_get(server, "tcp-idle");
    struct field connections = field_get(server, "tcp-connections");
    read_name_servers(server, config);
    if (field_ok(server))
        read_contact(&contact, &config->proxy);
    read_listen(&listen, config);
    config->proxy.allow = prefixes_read_allowed(&allow);
    prefixes_find_broadcasts(server, &config->proxy.broadcasts);
    read_process(server, config);
    read_http(server, config);
    config_read_antispoof(server);
    config->proxy.udp_size =
        (uint16_t)field_number(&udp_size, DNS_UDP_MIN, PROXY_UDP_SIZE_MAX, UDP_SIZE);
    config->proxy.extra_types_max =
        (uint16_t)field_number(&extra_types, 0, DNS_EXTRA_TYPES_MAX, EXTRA_TYPES);
    config->tcp_idle = (unsigned)field_number(&idle, 1, 3600, TCP_IDLE);
    config->tcp_connections = (unsigned)field_number(&connections, 2, 1000000, TCP_CONNECTIONS);
}
