#include "farlinkctl/command_line.h"

#include "dns/format.h"
#include "farlinkctl/watch.h"

#define TLS_PORT  853
#define LEASE     7200
#define KEY_LEASE (14 * 86400)

/* Each read_*() function returns 0 on success, or logs a usage error and returns EXIT_USAGE. */
static int read_connection(const char *const *values, struct connection_options *connection)
{
    *connection = (struct connection_options){.cleartext = values[OPTION_CLEARTEXT],
                                              .ca = values[OPTION_CA],
                                              .name = values[OPTION_NAME],
                                              .pin = values[OPTION_PIN]};
    if (!ip_endpoint_parse(values[OPTION_SERVER], connection->cleartext ? DNS_PORT : TLS_PORT,
                           &connection->server))
        return usage_error("not ADDRESS or ADDRESS@PORT: ", values[OPTION_SERVER]);
    if (connection->cleartext && (connection->ca || connection->pin))
        return usage_error("--cleartext has no certificate to check", "");
    return connection->name && !connection->ca ? usage_error("--name is checked only with --ca", "")
                                               : 0;
}

/* Parses a name. If `zone` is given and the name is not in it, appends `zone`. */
static int read_name(const char *text, const struct dns_name *zone, struct dns_name *name)
{
    const char *fault = dns_name_parse(text, name);
    if (!fault && zone && dns_name_find_suffix(name, zone) < 0 &&
        !dns_name_join(name, name, name->len - 1U, zone))
        fault = "it is too long for the zone";
    return fault ? usage_error("not a domain name: ", fault) : 0;
}

int command_line_run_watch(const struct command_line *line, uint64_t lines)
{
    struct watch_options options = {
        .question.class = DNS_IN, .count = lines, .as_json = line->values[OPTION_JSON]};
    if (line->count > 2)
        return usage_error("unexpected argument (put quotes around a name with spaces): ",
                           line->arguments[2]);
    if (line->count < 2 || !line->values[OPTION_SERVER])
        return usage_error("watch needs a name, a type and --server", "");
    if (read_name(line->arguments[0], NULL, &options.question.name))
        return EXIT_USAGE;
    if (!dns_type_parse(line->arguments[1], &options.question.type))
        return usage_error("not a type such as PTR, SRV or ANY: ", line->arguments[1]);
    return read_connection(line->values, &options.connection) ? EXIT_USAGE
                                                              : (int)watch_run(&options);
}

/* Parses a number of at most `max`. If `text` is NULL, `*number` keeps its value. */
static int read_number(const char *text, uint64_t max, uint32_t *number)
{
    uint64_t value = *number;
    if (text && (!text_to_number(text, &value) || value > max))
        return usage_error("not a number, or too large a one: ", text);
    *number = (uint32_t)value;
    return 0;
}

static int read_service(const struct command_line *line, struct register_options *options)
{
    const char *const *values = line->values;
    uint32_t port = 0;
    options->txt = line->txt;
    options->subtypes = line->subtypes;
    options->removes_service = values[OPTION_REMOVE];
    if (!values[OPTION_SERVICE])
        return values[OPTION_PORT] || values[OPTION_TXT] || values[OPTION_SUBTYPE]
                   ? usage_error("--port, --txt and --subtype go with --service", "")
                   : 0;
    if (!values[OPTION_PORT] && !values[OPTION_REMOVE])
        return usage_error("--service needs --port", "");
    if (read_number(values[OPTION_PORT], UINT16_MAX, &port) ||
        read_name(values[OPTION_SERVICE], &options->zone, &options->service))
        return EXIT_USAGE;
    options->port = (uint16_t)port;
    return 0;
}

int command_line_run_register(const struct command_line *line)
{
    const char *const *values = line->values;
    bool removes_host = values[OPTION_REMOVE] && !values[OPTION_SERVICE];
    struct register_options options = {.key_file = values[OPTION_KEY],
                                       .lease = removes_host ? 0 : LEASE,
                                       .key_lease = removes_host ? 0 : KEY_LEASE,
                                       .as_json = values[OPTION_JSON]};
    if (line->count < 2U - removes_host || !values[OPTION_SERVER] || !values[OPTION_KEY])
        return usage_error("register needs a host, its addresses, --server and --key", "");
    if (line->count > 1 + REGISTER_LIST_MAX)
        return usage_error("there are too many addresses", "");
    for (size_t i = 1; i < line->count; i++) {
        if (!ip_parse(line->arguments[i], &options.addresses[options.address_count++]))
            return usage_error("not an IP address: ", line->arguments[i]);
    }
    if (read_name(values[OPTION_ZONE] ? values[OPTION_ZONE] : "default.service.arpa", NULL,
                  &options.zone) ||
        read_name(line->arguments[0], &options.zone, &options.host) ||
        read_service(line, &options) ||
        read_number(removes_host ? NULL : values[OPTION_LEASE], UINT32_MAX, &options.lease) ||
        read_number(values[OPTION_KEY_LEASE], UINT32_MAX, &options.key_lease) ||
        read_connection(values, &options.connection))
        return EXIT_USAGE;
    options.key_lease = MAX(options.key_lease, options.lease);
    return (int)register_run(&options);
}
