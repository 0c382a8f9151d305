#include "config/field.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "base/log.h"
#include "base/words.h"
#include "config/placeholders.h"
#include "mdns/names.h"

#define WARNINGS_MAX 5 /* of one kind */
#define TEXT_MAX     (FIELD_TEXT_SIZE - 1)
#define MESSAGE_SIZE 1024
#define SIZE_MAX_GIB 1024

/* One allocation by field_alloc() or one of its variants. */
struct config_block {
    struct config_block *next;
    max_align_t data[];
};

/* How often field_warn_bounded() has been called with one format. */
struct warning_count {
    struct warning_count *next;
    const char *format;
    size_t count;
    struct field last_shown;
};

PRINTF_LIKE(3, 0)
static void report(const struct field *field, enum log_level level, const char *format,
                   va_list arguments)
{
    char text[MESSAGE_SIZE];
    vsnprintf(text, sizeof(text), format, arguments);
    const char *file = field->file;
    const char *last_key = strrchr(field->path, '.');
    if (file)
        log_line(level, "%s:%zu: %s%s%s", file, field->line, field->path, *field->path ? ": " : "",
                 text);
    else
        log_line(level, "%s: %s", last_key ? last_key + 1 : field->path, text);
}

PRINTF_LIKE(2, 3)
static void report_error(const struct field *field, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report(field, LOG_LEVEL_ERROR, format, arguments);
    va_end(arguments);
}

void field_fail(const struct field *field, const char *format, ...)
{
    /* An unknown placeholder is the likely cause of any fault in its value. */
    const char *cause = field->source->lacks_memory ? NULL : placeholders_fault_in(field);
    va_list arguments;
    va_start(arguments, format);
    if (field_ok(field) && cause)
        report_error(field, "%s", cause);
    else if (field_ok(field))
        report(field, LOG_LEVEL_ERROR, format, arguments);
    va_end(arguments);
    field->source->failed = true;
}

void field_fail_without_memory(const struct field *field)
{
    field->source->lacks_memory |= field_ok(field);
    field_fail(field, "out of memory");
}

void field_warn(const struct field *field, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (!field->source->node_state)
        report(field, LOG_LEVEL_WARNING, format, arguments);
    va_end(arguments);
}

void field_warn_bounded(const struct field *field, const char *format, ...)
{
    if (field->source->node_state || !field_ok(field))
        return;
    struct warning_count **kind = &field->source->warning_counts;
    while (*kind && (*kind)->format != format)
        kind = &(*kind)->next;
    if (!*kind)
        *kind = field_alloc_scratch(field, 1, sizeof(**kind));
    if (!*kind || ++(*kind)->count > WARNINGS_MAX)
        return;
    (*kind)->format = format;
    (*kind)->last_shown = *field;
    va_list arguments;
    va_start(arguments, format);
    report(field, LOG_LEVEL_WARNING, format, arguments);
    va_end(arguments);
}

void field_count_hidden_warnings(const struct config_source *source)
{
    for (const struct warning_count *kind = source->warning_counts; kind; kind = kind->next) {
        if (kind->count > WARNINGS_MAX && !source->failed)
            field_warn(&kind->last_shown, "%zu more like the warning for this line are not shown",
                       kind->count - WARNINGS_MAX);
    }
}

static void *alloc_in(struct config_block **blocks, const struct field *field, size_t count,
                      size_t size)
{
    struct config_block *block = calloc(1, sizeof(*block) + count * size);
    if (!block) {
        field_fail_without_memory(field);
        return NULL;
    }
    block->next = *blocks;
    *blocks = block;
    return block->data;
}

void *field_alloc(const struct field *field, size_t count, size_t size)
{
    return alloc_in(&field->source->config->blocks, field, count, size);
}

void *field_alloc_bulk(const struct field *field, size_t count, size_t size)
{
    return alloc_in(&field->source->config->bulk_blocks, field, count, size);
}

void *field_alloc_scratch(const struct field *field, size_t count, size_t size)
{
    return alloc_in(&field->source->scratch, field, count, size);
}

const char *field_keep_file_text(const struct field *field, const char *text)
{
    char *copy = field_alloc_bulk(field, strlen(text) + 1, 1);
    return copy ? memcpy(copy, text, strlen(text) + 1) : NULL;
}

const char *field_strdup(const struct field *field, const char *text)
{
    char *copy = field_alloc(field, strlen(text) + 1, 1);
    return copy ? memcpy(copy, text, strlen(text) + 1) : NULL;
}

void field_free_blocks(struct config_block **blocks)
{
    while (*blocks) {
        struct config_block *block = *blocks;
        *blocks = block->next;
        free(block);
    }
}

/* Returns the field for `node`, which is absent if `node` is 0. Any `key` extends the path. */
static struct field child(const struct field *parent, int node, const char *key)
{
    struct field field = *parent;
    field.node = yaml_document_get_node(&parent->source->document, node);
    const struct config_source *source = parent->source;
    if (field.node) {
        field.line = field.node->start_mark.line + 1;
        field.file = source->links_file && node >= source->first_row_node ? source->links_file
                                                                          : source->file;
    }
    size_t len = strlen(field.path);
    if (key)
        snprintf(field.path + len, sizeof(field.path) - len, "%s%s", len ? "." : "", key);
    return field;
}

struct field field_root(struct config_source *source)
{
    return child(&(struct field){.source = source, .file = source->file, .line = 1}, 1, NULL);
}

struct field field_of_node(const struct field *parent, int node, const char *key)
{
    return child(parent, node, key);
}

static const char *scalar_of(const yaml_node_t *node)
{
    return node && node->type == YAML_SCALAR_NODE ? (const char *)node->data.scalar.value : NULL;
}

static bool is_empty(const yaml_node_t *node)
{
    const char *text = scalar_of(node);
    return text && node->data.scalar.style == YAML_PLAIN_SCALAR_STYLE &&
           (!*text || words_find("~ null", text) >= 0);
}

/* Sets `*pairs` to a mapping's pairs and returns their number: 0 if it is absent or empty. */
static size_t pairs_of(const struct field *map, yaml_node_pair_t **pairs)
{
    if (!field_present(map) || is_empty(map->node))
        return 0;
    if (map->node->type != YAML_MAPPING_NODE) {
        field_fail(map, "expected `key: value` pairs here; check the indentation, and the space "
                        "after each colon");
        return 0;
    }
    *pairs = map->node->data.mapping.pairs.start;
    return (size_t)(map->node->data.mapping.pairs.top - *pairs);
}

static const char *key_of(const struct field *map, const yaml_node_pair_t *pair)
{
    const char *key = scalar_of(yaml_document_get_node(&map->source->document, pair->key));
    return key ? key : "?";
}

void field_check_keys(const struct field *map, const char *keys)
{
    yaml_node_pair_t *pairs = NULL;
    size_t count = pairs_of(map, &pairs);
    uint64_t seen = 0;
    for (size_t i = 0; i < count && field_ok(map); i++) {
        const char *key = key_of(map, &pairs[i]);
        struct field at = child(map, pairs[i].key, key);
        int position = words_find(keys, key);
        char hint[WORDS_HINT_SIZE];
        if (position < 0 && *words_hint(keys, key, hint))
            field_fail(&at, "unknown key%s", hint);
        else if (position < 0)
            field_fail(&at, "unknown key; those known here are: %s", keys);
        else if (seen >> position & 1)
            field_fail(&at, "the key appears twice");
        else
            seen |= UINT64_C(1) << position;
    }
}

struct field field_get(const struct field *map, const char *key)
{
    yaml_node_pair_t *pairs = NULL;
    size_t count = pairs_of(map, &pairs);
    for (size_t i = 0; i < count; i++) {
        if (strcasecmp(key_of(map, &pairs[i]), key) == 0)
            return child(map, pairs[i].value, key);
    }
    return child(map, 0, key);
}

static size_t check_count(const struct field *field, size_t count, size_t max)
{
    if (count <= max)
        return count;
    field_fail(field, "has %zu entries; the most is %zu", count, max);
    return 0;
}

size_t field_pair_count(const struct field *map, size_t max)
{
    yaml_node_pair_t *pairs = NULL;
    return check_count(map, pairs_of(map, &pairs), max);
}

struct field field_key_at(const struct field *map, size_t index)
{
    return child(map, map->node->data.mapping.pairs.start[index].key, NULL);
}

struct field field_value_at(const struct field *map, size_t index)
{
    const yaml_node_pair_t *pair = &map->node->data.mapping.pairs.start[index];
    return child(map, pair->value, key_of(map, pair));
}

size_t field_count(const struct field *list, size_t max)
{
    if (!field_present(list) || is_empty(list->node))
        return 0;
    if (list->node->type != YAML_SEQUENCE_NODE)
        return 1;
    size_t count =
        (size_t)(list->node->data.sequence.items.top - list->node->data.sequence.items.start);
    return check_count(list, count, max);
}

struct field field_at(const struct field *list, size_t index)
{
    if (list->node->type != YAML_SEQUENCE_NODE)
        return *list;
    return child(list, list->node->data.sequence.items.start[index], NULL);
}

void field_require(const struct field *field)
{
    if (!field->node)
        field_fail(field, "this key is required");
}

static const char *read_text(const struct field *field, const char *fallback, bool is_domain,
                             char buffer[FIELD_TEXT_SIZE])
{
    if (!field_present(field))
        return fallback;
    const char *text = scalar_of(field->node);
    if (!text)
        field_fail(field, "expected a single value; put quotes around one that has { or [ in it");
    else if (!*text || is_empty(field->node))
        field_fail(field, "needs a value");
    else if (strlen(text) != field->node->data.scalar.length || strlen(text) > TEXT_MAX)
        field_fail(field, "holds a zero byte, or more than %d bytes", TEXT_MAX);
    else
        placeholders_expand(field, text, is_domain, buffer);
    return field_ok(field) ? buffer : fallback;
}

const char *field_text_in(const struct field *field, const char *fallback,
                          char buffer[FIELD_TEXT_SIZE])
{
    return read_text(field, fallback, false, buffer);
}

const char *field_text(const struct field *field, const char *fallback)
{
    char buffer[FIELD_TEXT_SIZE];
    const char *text = field_text_in(field, NULL, buffer);
    const char *copy = text ? field_strdup(field, text) : NULL;
    return copy ? copy : fallback;
}

const char *field_path(const struct field *field)
{
    const char *text = field_text(field, NULL);
    const char *file = field->source->file;
    const char *slash = file ? strrchr(file, '/') : NULL;
    if (!text || *text == '/' || !slash)
        return text;
    size_t size = strlen(file) + strlen(text) + 1;
    char *path = field_alloc(field, size, 1);
    if (path)
        snprintf(path, size, "%.*s%s", (int)(slash + 1 - file), file, text);
    return path;
}

void field_check_label(const struct field *field, const char *text)
{
    size_t len = strlen(text);
    char shown[TEXT_ESCAPED_SIZE(DNS_LABEL_MAX)];
    if (len > DNS_LABEL_MAX || text_escape(shown, (const uint8_t *)text, len, "") != len)
        field_fail(field, "a name has at most %d bytes, and no control characters", DNS_LABEL_MAX);
}

const char *field_label(const struct field *field, const char *fallback)
{
    const char *text = field_text(field, NULL);
    if (!text)
        return fallback;
    field_check_label(field, text);
    return text;
}

uint64_t field_number(const struct field *field, uint64_t min, uint64_t max, uint64_t fallback)
{
    char buffer[FIELD_TEXT_SIZE];
    const char *text = field_text_in(field, NULL, buffer);
    uint64_t value = fallback;
    if (text && (!text_to_number(text, &value) || value < min || value > max))
        field_fail(field, "\"%s\" is not a whole number from %ju to %ju", text, (uintmax_t)min,
                   (uintmax_t)max);
    return field_ok(field) ? value : fallback;
}

uint64_t field_size(const struct field *field, uint64_t min, uint64_t fallback)
{
    char buffer[FIELD_TEXT_SIZE];
    const char *text = field_text_in(field, NULL, buffer);
    if (!text)
        return fallback;
    char *unit = NULL;
    uint64_t value = strtoull(text, &unit, 10);
    unit += *unit == ' ';
    int position = *unit ? words_find("B B K KiB M MiB G GiB", unit) : 0;
    int shift = 10 * (position / 2);
    if (*text >= '0' && *text <= '9' && position >= 0 &&
        value <= (uint64_t)SIZE_MAX_GIB << 30 >> shift && value << shift >= min)
        return value << shift;
    field_fail(field, "\"%s\" is not a size from %juK to %dG, such as 16M", text,
               (uintmax_t)min >> 10, SIZE_MAX_GIB);
    return fallback;
}

struct mdns_limits field_limits(const struct field *records, const struct field *bytes,
                                struct mdns_limits defaults)
{
    /* The minimum size, 16K, still holds the largest record. */
    return (struct mdns_limits){field_number(records, 1, 1000000000, defaults.records),
                                field_size(bytes, 16 << 10, defaults.bytes)};
}

int field_choice(const struct field *field, const char *words, int fallback)
{
    char buffer[FIELD_TEXT_SIZE];
    const char *text = field_text_in(field, NULL, buffer);
    int position = text ? words_find(words, text) : fallback;
    if (text && position < 0)
        field_fail(field, "\"%s\" is not one of: %s", text, words);
    return field_ok(field) ? position : fallback;
}

bool field_flag(const struct field *field, bool fallback)
{
    return field_choice(field, "false true no yes off on", fallback) % 2;
}

bool field_name(const struct field *field, struct dns_name *name)
{
    char buffer[FIELD_TEXT_SIZE];
    const char *text = read_text(field, NULL, true, buffer);
    if (!text)
        return false;
    struct dns_name parsed;
    const char *fault = dns_name_parse(text, &parsed);
    if (fault || parsed.len == 1) {
        field_fail(field, "\"%s\" is not a usable domain name: %s", text,
                   fault ? fault : "it is the root");
        return false;
    }
    *name = parsed;
    return true;
}

bool field_zone(const struct field *field, struct dns_name *name)
{
    struct dns_name apex;
    if (!field_name(field, &apex))
        return false;
    if (mdns_owns(&apex) || dns_name_equal(&apex, &mdns_local) ||
        dns_name_equal(&apex, &reverse_roots[IP_V4]) ||
        dns_name_equal(&apex, &reverse_roots[IP_V6])) {
        char text[DNS_NAME_TEXT_SIZE];
        field_fail(field, "%s is in local or a reverse domain; use a domain of your own",
                   dns_name_format(&apex, text));
        return false;
    }
    *name = apex;
    return true;
}

const char *field_address_fault(const struct ip_prefix *prefix)
{
    if (prefix->len == 0 || !ip_is_unicast(&prefix->addr) || ip_is_loopback(&prefix->addr))
        return "is not an address that a host on a link can have";
    struct ip_addr first = ip_prefix_first(prefix);
    struct ip_addr last = ip_prefix_last(prefix);
    /* In a /31 (RFC 3021), a /127 (RFC 6164) or a longer prefix, every address is a host's. */
    bool has_reserved_addresses =
        prefix->len + 1U < 8 * ip_size(first.family); /* RFC 3021, RFC 6164 */
    if (has_reserved_addresses && (ip_equal(&prefix->addr, &first) ||
                                   (first.family == IP_V4 && ip_equal(&prefix->addr, &last))))
        return "stands for the whole subnet; give the proxy's own address in it";
    return NULL;
}

struct ip_prefix *field_addresses(const struct field *list, size_t *count)
{
    size_t item_count = field_count(list, CONFIG_ADDRESSES_MAX);
    struct ip_prefix *addresses = field_alloc(list, item_count, sizeof(*addresses));
    for (*count = 0; *count < item_count && addresses; ++*count) {
        struct field item = field_at(list, *count);
        char buffer[FIELD_TEXT_SIZE];
        const char *text = field_text_in(&item, "", buffer);
        const char *fault = ip_prefix_parse(text, &addresses[*count]) && strchr(text, '/')
                                ? field_address_fault(&addresses[*count])
                                : "is not an address with its prefix length, such as 192.0.2.1/24";
        if (!fault && ip_is_among(&addresses[*count].addr, addresses, *count))
            fault = "appears twice";
        if (fault)
            field_fail(&item, "\"%s\" %s", text, fault);
    }
    return addresses;
}
