#include "farlinkctl/show.h"

#include <stdio.h>

#include "farlinkctl/text_table.h"

static json_int_t number_at(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

static bool has(const json_t *object, const char *key)
{
    return json_object_get(object, key) && !json_is_null(json_object_get(object, key));
}

/* Prints `label` and a JSON array on one line, or nothing if the array is empty. */
static void show_words(const char *label, const json_t *words, bool has_more)
{
    size_t index = 0;
    const json_t *word = NULL;
    json_array_foreach(words, index, word)
        printf("%-*s%s", index ? 0 : 15, index ? ", " : label,
               text_table_cell(word, (char[CELL_SIZE]){0}));
    if (index > 0)
        puts(has_more ? ", ..." : "");
}

/* Prints a line for each cause in `reply` for which answers are incomplete. */
static void show_incomplete(const json_t *reply)
{
    size_t index = 0;
    const json_t *cause = NULL;
    json_array_foreach(json_object_get(reply, "incomplete"), index, cause)
        printf("INCOMPLETE     %s (last seen %s s ago)\n", FIELD(cause, "text"),
               FIELD(cause, "last_seen"));
}

/* Prints the array `reply[key]` as a table, and a note if the daemon left some rows out. */
static void show_list(const json_t *reply, const char *key, const struct column *columns,
                      size_t count)
{
    size_t shown = json_array_size(json_object_get(reply, key));
    text_table_show(json_object_get(reply, key), columns, count);
    if ((json_int_t)shown < number_at(reply, "total"))
        printf("These are %zu of %s.\n", shown, FIELD(reply, "total"));
}

static void show_cluster_state(const json_t *network)
{
    size_t index = 0;
    const json_t *conflict = NULL;
    printf("node           %s\n", FIELD(network, "node"));
    if (has(network, "fault"))
        printf("etcd           OUT OF REACH; %s\n", FIELD(network, "fault"));
    else if (has(network, "etcd"))
        printf("etcd           %s\n", FIELD(network, "etcd"));
    json_array_foreach(json_object_get(network, "conflicts"), index, conflict)
        printf("CONFLICT       %s\n", FIELD(conflict, "text"));
    if ((json_int_t)index < number_at(network, "conflict_count"))
        printf("These are %zu of %s conflicts.\n", index, FIELD(network, "conflict_count"));
}

void show_status(json_t *reply)
{
    const json_t *links = json_object_get(reply, "links");
    const json_t *silent = json_object_get(reply, "silent_links");
    json_int_t minutes = number_at(reply, "uptime") / 60;
    printf("farlinkd %s at %s is %s\n", FIELD(reply, "version"), FIELD(reply, "hostname"),
           json_is_true(json_object_get(reply, "healthy")) ? "healthy" : "NOT HEALTHY");
    const json_t *problems = json_object_get(reply, "problems");
    for (size_t i = 0; i < json_array_size(problems); i++)
        printf("%-15s%s\n", i == 0 ? "problems" : "",
               text_table_cell(json_array_get(problems, i), (char[CELL_SIZE]){0}));
    printf("up             %lld d %lld h %lld min, as %s, logging at %s\n", minutes / 1440,
           minutes / 60 % 24, minutes % 60, FIELD(reply, "user"), FIELD(reply, "log_level"));
    printf("file           %s\n", FIELD(reply, "file"));
    printf("links          %s ok, %s quiet, %s silent, %s down\n", FIELD(links, "ok"),
           FIELD(links, "quiet"), FIELD(links, "silent"), FIELD(links, "down"));
    show_words("never heard", silent,
               (json_int_t)json_array_size(silent) < number_at(links, "silent"));
    printf("queries        %s, of which %s went to a link and %s failed\n", FIELD(reply, "queries"),
           FIELD(reply, "misses"), FIELD(reply, "servfail"));
    printf("records        %s\nsubscriptions  %s\n", FIELD(reply, "records"),
           FIELD(reply, "subscriptions"));
    if (has(reply, "registrations"))
        printf("registrations  %s\n", FIELD(reply, "registrations"));
    if (has(reply, "network"))
        show_cluster_state(json_object_get(reply, "network"));
}

void show_stats(json_t *reply)
{
    static const struct column workers[] = {
        {"CORE", NULL, "core"},
        {"QUERIES", NULL, "queries"},
        {"MISSES", NULL, "misses"},
        {"RECEIVED", NULL, "frames_received"},
        {"SENT", NULL, "frames_sent"},
        {"TO-CONTROL", NULL, "to_control"},
        {"TO-KERNEL", NULL, "to_kernel"},
        {"SLEEPS", NULL, "sleeps"},
        {"UNFINISHED-SUMS", NULL, "unfinished_checksums"},
        {"MISS-RING", "ring_taken", "misses"},
        {"LINK-RING", "ring_taken", "to_control"},
    };
    static const struct column ports[] = {
        {"PORT", NULL, "name"},         {"DEVICE", NULL, "device"},
        {"DRIVER", NULL, "driver"},     {"UP", NULL, "up"},
        {"RECEIVED", NULL, "received"}, {"SENT", NULL, "sent"},
        {"MISSED", NULL, "missed"},     {"ERRORS", NULL, "errors"},
        {"BUFFERS", NULL, "buffers"},   {"FREE", NULL, "buffers_free"},
    };
    puts("farlinkd");
    text_table_show_values(reply);
    const char *key = NULL;
    json_t *value = NULL;
    json_object_foreach(reply, key, value) {
        if (json_is_object(value)) {
            puts(key);
            text_table_show_values(value);
        }
    }
    putchar('\n');
    text_table_show(json_object_get(reply, "workers"), workers, ARRAY_LEN(workers));
    putchar('\n');
    text_table_show(json_object_get(reply, "ports"), ports, ARRAY_LEN(ports));
}

void show_links(json_t *reply)
{
    static const struct column columns[] = {
        {"LINK", NULL, "name"},         {"PORT", NULL, "port"},       {"VLAN", NULL, "vlan"},
        {"ADDRESS", NULL, "addresses"}, {"RECORDS", NULL, "records"}, {"HEALTH", NULL, "health"},
        {"HEARD", NULL, "last_heard"},  {"HITS", NULL, "hits"},       {"MISSES", NULL, "misses"},
        {"IN", NULL, "mdns_in"},        {"OUT", NULL, "mdns_out"},    {"HELD", NULL, "held_back"},
        {"ZONE", NULL, "zone"},
    };
    size_t index = 0;
    json_t *link = NULL;
    json_array_foreach(json_object_get(reply, "links"), index, link) {
        if (strcmp(FIELD(link, "health"), "silent") == 0 ||
            strcmp(FIELD(link, "health"), "down") == 0)
            json_object_set_new(link, "health",
                                json_string(*FIELD(link, "health") == 's' ? "SILENT" : "DOWN"));
        else if (json_array_size(json_object_get(link, "incomplete")) > 0)
            json_object_set_new(link, "health", json_string("INCOMPLETE"));
        json_object_set_new(link, "last_heard",
                            has(link, "last_heard") ? json_sprintf("%ss", FIELD(link, "last_heard"))
                                                    : json_string("never"));
    }
    text_table_show(json_object_get(reply, "links"), columns, ARRAY_LEN(columns));
    show_incomplete(reply);
}

void show_history(json_t *reply)
{
    static const struct column columns[] = {
        {"SECONDS-AGO", NULL, "age"},   {"QUERIES/S", NULL, "queries"},
        {"MISSES/S", NULL, "misses"},   {"SERVFAIL/S", NULL, "servfail"},
        {"MDNS-IN/S", NULL, "mdns_in"}, {"MDNS-OUT/S", NULL, "mdns_out"},
        {"RECORDS", NULL, "records"},
    };
    show_list(reply, "samples", columns, ARRAY_LEN(columns));
}

void show_browse(json_t *reply)
{
    static const struct column columns[] = {
        {"LINK", NULL, "link"},           {"TYPE", NULL, "type"}, {"SERVICE", NULL, "instance"},
        {"HOST", NULL, "host"},           {"PORT", NULL, "port"}, {"ADDRESS", NULL, "addresses"},
        {"HIDDEN-BY", NULL, "hidden_by"},
    };
    show_list(reply, "services", columns, ARRAY_LEN(columns));
    if (json_is_false(json_object_get(reply, "complete")))
        puts("Not every link was asked, so there may be more; name a link, or a link and a type.");
}

void show_cache(json_t *reply)
{
    static const struct column columns[] = {
        {"NAME", NULL, "name"},     {"TYPE", NULL, "type"},           {"TTL", NULL, "ttl"},
        {"DEVICE", NULL, "device"}, {"HIDDEN-BY", NULL, "hidden_by"}, {"DATA", NULL, "data"},
    };
    show_list(reply, "records", columns, ARRAY_LEN(columns));
}

static void explain_links(const json_t *reply)
{
    size_t index = 0;
    const json_t *link = NULL;
    bool depends = false;
    json_array_foreach(json_object_get(reply, "links"), index, link) {
        printf("link           %s, VLAN %s on %s: %s", FIELD(link, "name"),
               has(link, "vlan") ? FIELD(link, "vlan") : "none", FIELD(link, "port"),
               FIELD(link, "health"));
        if (has(link, "last_heard"))
            printf(", last heard %s s ago", FIELD(link, "last_heard"));
        puts(json_is_false(json_object_get(link, "admits_client")) ? "; closed to this client"
                                                                   : "");
        depends |= json_is_true(json_object_get(link, "depends_on_client"));
    }
    if (depends && json_is_false(json_object_get(reply, "client_given")))
        puts(
            "note           other clients may see less; give the resolver's address with --client");
}

static void explain_denials(const json_t *reply)
{
    size_t index = 0;
    const json_t *nsec = NULL;
    json_array_foreach(json_object_get(reply, "denied_by"), index, nsec) {
        printf("denied by      %s NSEC\n", FIELD(nsec, "name"));
        printf("               from %s (%s) on %s, %s s left\n", FIELD(nsec, "device"),
               FIELD(nsec, "mac"), FIELD(nsec, "link"), FIELD(nsec, "ttl"));
        show_words("which lists", json_object_get(nsec, "types"), false);
    }
}

static void explain_records(const json_t *reply)
{
    size_t index = 0;
    const json_t *record = NULL;
    if (json_array_size(json_object_get(reply, "records")) > 0)
        puts("\nIn the cache:");
    json_array_foreach(json_object_get(reply, "records"), index, record) {
        int indent = 2 + 2 * (int)MIN(number_at(record, "depth"), 8);
        printf("%*s%s %s %s\n%*s    from %s (%s) on %s, %s s left\n", indent, "",
               FIELD(record, "name"), FIELD(record, "type"), FIELD(record, "data"), indent, "",
               FIELD(record, "device"), FIELD(record, "mac"), FIELD(record, "link"),
               FIELD(record, "ttl"));
        if (json_is_true(json_object_get(record, "bare_name")))
            printf("%*s    the device sent the host's name without .local\n", indent, "");
        if (has(record, "hidden_by"))
            printf("%*s    HIDDEN by %s: %s\n", indent, "", FIELD(record, "hidden_by"),
                   FIELD(record, "why"));
        else if (has(record, "why"))
            printf("%*s    %s\n", indent, "", FIELD(record, "why"));
    }
    if (json_array_size(json_object_get(reply, "answer")) > 0)
        puts("\nThe answer:");
    json_array_foreach(json_object_get(reply, "answer"), index, record)
        printf("  %s %s %s %s\n", FIELD(record, "name"), FIELD(record, "ttl"),
               FIELD(record, "type"), FIELD(record, "data"));
}

void show_explain(json_t *reply)
{
    const json_t *question = json_object_get(reply, "question");
    printf("query          %s %s, from %s%s\n", FIELD(reply, "name"), FIELD(reply, "type"),
           FIELD(reply, "client"),
           json_is_true(json_object_get(reply, "client_given")) ? "" : " (assumed)");
    printf("zone           %s\n", has(reply, "zone") ? FIELD(reply, "zone") : "none");
    explain_links(reply);
    if (has(reply, "question"))
        printf("mDNS question  %s %s%s\n", FIELD(question, "name"), FIELD(question, "type"),
               json_is_true(json_object_get(question, "asked")) ? ", asked just now" : "");
    printf("result         %s: %s\n", FIELD(reply, "result"), FIELD(reply, "reason"));
    if (has(reply, "rule"))
        printf("rule           %s\n", FIELD(reply, "rule"));
    explain_denials(reply);
    show_incomplete(reply);
    show_words("found on", json_object_get(reply, "elsewhere"), false);
    explain_records(reply);
}

void show_subscriptions(json_t *reply)
{
    static const struct column columns[] = {
        {"CLIENT", NULL, "client"}, {"PROTOCOL", NULL, "protocol"}, {"RECORDS", NULL, "records"},
        {"TYPE", NULL, "type"},     {"NAME", NULL, "name"},
    };
    show_list(reply, "subscriptions", columns, ARRAY_LEN(columns));
}

void show_registrations(json_t *reply)
{
    static const struct column columns[] = {
        {"NAME", NULL, "name"}, {"LEASE", NULL, "lease"},       {"KEY-LEASE", NULL, "key_lease"},
        {"PORT", NULL, "port"}, {"ADDRESS", NULL, "addresses"}, {"FROM", NULL, "source"},
        {"KEY", NULL, "key"},   {"ZONE", NULL, "zone"},
    };
    if (has(reply, "removed")) {
        printf("Removed %s, with its services. Its names are free.\n", FIELD(reply, "removed"));
        return;
    }
    json_t *rows = json_array();
    size_t index = 0;
    json_t *host = NULL;
    json_array_foreach(json_object_get(reply, "registrations"), index, host) {
        json_array_append(rows, host);
        json_array_extend(rows, json_object_get(host, "services"));
    }
    text_table_show(rows, columns, ARRAY_LEN(columns));
    json_decref(rows);
    if ((json_int_t)index < number_at(reply, "total"))
        printf("These are %zu of %s hosts.\n", index, FIELD(reply, "total"));
}

void show_delegation(json_t *reply)
{
    const char *text = json_string_value(json_object_get(reply, "text"));
    fputs(text ? text : "", stdout);
}

void show_network(json_t *reply)
{
    static const struct column nodes[] = {
        {"NODE", NULL, "name"},
        {"PRECEDENCE", NULL, "precedence"},
        {"ADDRESS", NULL, "addresses"},
        {"ZONES", NULL, "zones"},
        {"ID", NULL, "id"},
    };
    static const struct column zones[] = {
        {"ZONE", NULL, "name"},           {"NODE", NULL, "node"}, {"BITS", NULL, "bits"},
        {"DELEGATED", NULL, "delegated"}, {"LINK", NULL, "link"}, {"ADDRESS", NULL, "address"},
    };
    if (has(reply, "text")) {
        show_delegation(reply);
    } else if (has(reply, "zones")) {
        show_list(reply, "zones", zones, ARRAY_LEN(zones));
    } else {
        printf("domain         %s\n", FIELD(reply, "domain"));
        show_cluster_state(reply);
        show_words("search list", json_object_get(reply, "search"), false);
        show_words("browse list", json_object_get(reply, "b"),
                   json_is_true(json_object_get(reply, "lists_cut")));
        putchar('\n');
        text_table_show(json_object_get(reply, "nodes"), nodes, ARRAY_LEN(nodes));
    }
}

void show_flush(json_t *reply)
{
    printf("Forgot %s record%s of %s link%s.\n", FIELD(reply, "records"),
           number_at(reply, "records") == 1 ? "" : "s", FIELD(reply, "links"),
           number_at(reply, "links") == 1 ? "" : "s");
}

void show_reload(json_t *reply)
{
    printf("Reloaded %s.\n", FIELD(reply, "reloaded"));
}

void show_log_level(json_t *reply)
{
    puts(FIELD(reply, "log_level"));
}
