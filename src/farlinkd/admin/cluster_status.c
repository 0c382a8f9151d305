/* The functions of cluster_status.h, and the command `network`. */
#include "admin/cluster_status.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "admin/listing.h"
#include "cluster/cluster.h"

#define FORMATS "dnsmasq kea"

static json_t *name_of(const struct node_zone *zone)
{
    struct dns_name name = node_zone_name(zone);
    return fields_name(&name);
}

static json_t *describe_node(const struct directory *directory, const struct node *node)
{
    json_t *addresses = json_array();
    for (size_t i = 0; i < node->head.address_count; i++)
        json_array_append_new(addresses, fields_address(&node->head.addresses[i]));
    return json_pack("{so so sI so sI sb}", "name", name_of(node->zones), "id",
                     json_sprintf("%016" PRIx64, node->id), "precedence",
                     (json_int_t)node->head.precedence, "addresses", addresses, "zones",
                     (json_int_t)node->zone_count - 1, "own", node == directory->own);
}

static json_t *list_names(const struct directory_list *list)
{
    json_t *names = json_array();
    for (size_t i = 0; i < list->count; i++)
        json_array_append_new(names, name_of(list->zones[i]));
    return names;
}

/*
 * Returns the DNS search list: the cluster's domain, and then the zones that have the S bit
 * (draft-ietf-homenet-hybrid-proxy-zeroconf 5.1).
 */
static json_t *search_list(const struct cluster *cluster)
{
    json_t *names = list_names(&cluster->directory->lists[LIST_SEARCH]);
    json_t *domain = fields_name(&cluster->config->proxy.domain);
    for (size_t i = json_array_size(names); i-- > 0;) {
        if (json_equal(json_array_get(names, i), domain))
            json_array_remove(names, i);
    }
    json_array_insert_new(names, 0, domain);
    return names;
}

/*
 * Whether `name` has only letters, digits, hyphens, underscores and dots. Other nodes supply the
 * names, and a DHCP server's configuration cannot hold other characters.
 */
static bool is_ascii_name(const char *name)
{
    while (isalnum((unsigned char)*name) || (*name && strchr("-_.", *name)))
        name++;
    return !*name;
}

/* Writes the names that pass is_ascii_name(), with commas between them. */
static void write_names(FILE *out, const json_t *names, const char *before, const char *after)
{
    size_t written = 0;
    fputs(before, out);
    for (size_t i = 0; i < json_array_size(names); i++) {
        const char *name = json_string_value(json_array_get(names, i));
        if (is_ascii_name(name))
            fprintf(out, "%s%s", written++ > 0 ? "," : "", name);
    }
    fputs(after, out);
}

/* Returns {"text": ...} with the lines that make Kea or dnsmasq hand out the search list. */
static json_t *dhcp_config(const json_t *names, bool is_kea)
{
    char *text = NULL;
    size_t len = 0;
    FILE *out = open_memstream(&text, &len);
    if (out && is_kea) {
        fputs("// In \"option-data\" of Dhcp4, and of Dhcp6\n", out);
        write_names(out, names, "{\"name\": \"domain-search\", \"data\": \"", "\"}\n");
    } else if (out) {
        write_names(out, names, "dhcp-option=option:domain-search,", "\n");
        write_names(out, names, "dhcp-option=option6:domain-search,", "\n");
    }
    json_t *reply = out && fclose(out) == 0 ? json_pack("{ss}", "text", text) : NULL;
    free(text);
    return reply;
}

static json_t *describe_zone(const struct directory *directory, const struct node *node,
                             const struct node_zone *zone)
{
    struct dns_name name = node_zone_name(zone);
    struct ip_addr server =
        zone->bits & NODE_ELSEWHERE ? node_zone_server(zone) : (struct ip_addr){0};
    return json_pack(
        "{so so so? so? so sb}", "name", fields_name(&name), "node", name_of(node->zones),
        "address", ip_is_unspecified(&server) ? NULL : fields_address(&server), "link",
        zone->link_identifier ? json_sprintf("%016" PRIx64, zone->link_identifier) : NULL, "bits",
        json_sprintf("%s%s%s", zone->bits & NODE_SEARCH ? "S" : "",
                     zone->bits & NODE_BROWSE ? "B" : "", zone->bits & NODE_LEGACY ? "L" : ""),
        "delegated", directory_find(directory, &name).node == node);
}

/* Returns the reply for the option "zones": the zones that the nodes publish. */
static json_t *list_zones(struct invocation *invocation, const struct directory *directory)
{
    struct listing listing;
    json_t *error = listing_open(&listing, invocation);
    if (error)
        return error;
    size_t total = 0;
    for (size_t i = 0; i < directory->count; i++) {
        const struct node *node = directory->nodes[i];
        for (const struct node_zone *zone = node->zones + 1; zone < node->zones + node->zone_count;
             zone++) {
            struct dns_name name = node_zone_name(zone);
            if (zone->bits & NODE_HOST ||
                (listing.search &&
                 !listing_matches(&listing, dns_name_format(&name, (char[DNS_NAME_TEXT_SIZE]){0}))))
                continue;
            total++;
            if (listing_has_room(&listing))
                listing_append(&listing, describe_zone(directory, node, zone));
        }
    }
    json_t *reply = listing_reply(&listing, "zones", total);
    listing_free(&listing);
    return reply;
}

json_t *cluster_status_summary(const struct cluster *cluster)
{
    const struct config *config = cluster->config;
    const struct cluster_backend *backend = cluster->backend;
    return json_pack(
        "{so so sb ss? so? sO sI}", "domain", fields_name(&config->proxy.domain), "node",
        fields_name(&config->network.node), "online", backend->is_online, "etcd", backend->server,
        "fault", backend->is_online ? NULL : fields_bytes(backend->fault, strlen(backend->fault)),
        "conflicts", cluster->conflicts, "conflict_count", (json_int_t)cluster->conflict_count);
}

json_t *command_network(struct invocation *invocation)
{
    const struct cluster *cluster = invocation->daemon->cluster;
    const char *format = request_value(&invocation->request, "format");
    if (!cluster)
        return fields_error("this proxy is in no network; the file has no `network` section");
    if (format && words_find(FORMATS, format) < 0)
        return fields_error("the format must be one of: " FORMATS);
    const struct directory *directory = cluster->directory;
    if (request_value(&invocation->request, "zones"))
        return list_zones(invocation, directory);
    json_t *search = search_list(cluster);
    json_t *reply = format ? dhcp_config(search, words_find(FORMATS, format) == 1)
                           : cluster_status_summary(cluster);
    json_object_set_new(reply, "search", search);
    if (format)
        return reply;
    json_t *nodes = json_array();
    for (size_t i = 0; i < directory->count; i++)
        json_array_append_new(nodes, describe_node(directory, directory->nodes[i]));
    json_object_update_new(reply, json_pack("{so so so sb}", "nodes", nodes, "b",
                                            list_names(&directory->lists[LIST_BROWSE]), "lb",
                                            list_names(&directory->lists[LIST_LEGACY]), "lists_cut",
                                            directory->lists[LIST_BROWSE].is_truncated));
    return reply;
}

void cluster_status_add_counters(json_t *to, const struct daemon_state *daemon)
{
    static const struct cluster_counters no_counters;
    static const struct cluster_backend no_backend;
    const struct cluster *cluster = daemon->cluster;
    const struct directory *directory = cluster ? cluster->directory : NULL;
    size_t zones = 0;
    for (size_t i = 0; directory && i < directory->count; i++)
        zones += directory->nodes[i]->zone_count - 1;
    fields_add(to, "nodes", directory ? directory->count : 0);
    fields_add(to, "zones", zones);
    fields_add(to, "offline", cluster && !cluster->backend->is_online);
    fields_add(to, "conflicts", cluster ? cluster->conflict_count : 0);
    fields_add(to, "zones_left_out", cluster ? cluster->zones_left_out : 0);
    fields_add(to, "lists_cut", directory && directory->lists[LIST_BROWSE].is_truncated);
#define ADD_CLUSTER(name) \
    fields_add(to, #name, counter_get(&(cluster ? &cluster->counters : &no_counters)->name));
#define ADD_BACKEND(name) \
    fields_add(to, #name, counter_get(&(cluster ? cluster->backend : &no_backend)->name));
#define ADD_LINK_MONITOR(name) \
    fields_add(to, #name,      \
               counter_get(&link_monitor_counters(control_link_monitor(daemon->control))->name));
#define ADD_REPLICATION(name) \
    fields_add(to, #name,     \
               counter_get(&replication_counters(cluster ? cluster->replication : NULL)->name));
    CLUSTER_COUNTERS(ADD_CLUSTER)
    BACKEND_COUNTERS(ADD_BACKEND)
    LINK_MONITOR_COUNTERS(ADD_LINK_MONITOR)
    REPLICATION_COUNTERS(ADD_REPLICATION)
}
