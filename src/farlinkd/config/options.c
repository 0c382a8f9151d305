/*
 * Implements config_from_options(). The command-line options become a YAML document, so they go
 * through the same checks as a file. See config.h.
 */
#include "base/log.h"
#include "config/sections.h"
#include "os/interface.h"

static int add_text(struct config_source *source, const char *text)
{
    int node = yaml_document_add_scalar(&source->document, NULL, (const yaml_char_t *)text, -1,
                                        YAML_DOUBLE_QUOTED_SCALAR_STYLE);
    source->failed |= node == 0;
    return node;
}

/* Adds `key: value` to a mapping, and returns `value`. */
static int put(struct config_source *source, int map, const char *key, int value)
{
    int key_node = add_text(source, key);
    source->failed = source->failed || value == 0 ||
                     !yaml_document_append_mapping_pair(&source->document, map, key_node, value);
    return value;
}

static int add_map(struct config_source *source)
{
    int node = yaml_document_add_mapping(&source->document, NULL, YAML_ANY_MAPPING_STYLE);
    source->failed |= node == 0;
    return node;
}

static int put_list(struct config_source *source, int map, const char *key)
{
    return put(source, map, key,
               yaml_document_add_sequence(&source->document, NULL, YAML_ANY_SEQUENCE_STYLE));
}

static void append(struct config_source *source, int list, const char *text)
{
    int item = add_text(source, text);
    source->failed =
        source->failed || !yaml_document_append_sequence_item(&source->document, list, item);
}

static void build_document(struct config_source *source, const struct config_options *options)
{
    int root = add_map(source);
    int listen = put_list(source, put(source, root, "server", add_map(source)), "listen");
    for (size_t i = 0; i < options->listen_count; i++)
        append(source, listen, options->listen[i]);

    int port = put(source, root, "ports", add_map(source));
    put(source, port, "device", add_text(source, options->interface));
    put(source, port, "driver", add_text(source, "af_packet"));

    int link = put(source, root, "link-defaults", add_map(source));
    if (options->zone)
        put(source, link, "zone", add_text(source, options->zone));
    struct ip_prefix addresses[CONFIG_ADDRESSES_MAX];
    size_t count = interface_addresses(options->interface, addresses, ARRAY_LEN(addresses));
    int list = put_list(source, link, "addresses");
    for (size_t i = 0; i < count; i++) {
        char text[IP_TEXT_SIZE];
        if (!field_address_fault(&addresses[i]))
            append(source, list, ip_prefix_format(&addresses[i], text));
    }
}

struct config *config_from_options(const struct config_options *options)
{
    struct config_source source = {0};
    if (!yaml_document_initialize(&source.document, NULL, NULL, NULL, 1, 1)) {
        log_error("out of memory");
        return NULL;
    }
    build_document(&source, options);
    if (source.failed)
        log_error("the options are not valid UTF-8; write other bytes in a name as \\DDD");
    struct config *config = config_from_source(&source);
    if (config)
        config->links[0].borrowed = true;
    return config;
}
