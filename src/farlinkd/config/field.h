/*
 * Reads typed values from the YAML document, and reports faults with their file, line and key. A
 * section's reader looks like this:
 *
 *     field_check_keys(map, "enabled port");
 *     struct field enabled = field_get(map, "enabled");
 *     struct field port = field_get(map, "port");
 *     tls->enabled = field_flag(&enabled, true);
 *     tls->port = (uint16_t)field_number(&port, 1, UINT16_MAX, TLS_PORT);
 *
 * A field that is absent from the file yields the caller's `fallback`, which is the setting's
 * default. The first fault is logged and fails the whole load. From then on every field reads as
 * absent, so a reader need not check each call. It needs field_ok() only before it relies on an
 * earlier result, such as memory from field_alloc().
 *
 * Only the thread that is loading the configuration may call these functions. duration.h and
 * prefixes.h read further kinds of value.
 */
#pragma once

#include <yaml.h>

#include "config/config.h"

#define FIELD_PATH_SIZE 64
#define FIELD_TEXT_SIZE 4096 /* the longest value, with its zero byte */

/* The state of one load of a configuration, which all of its fields share. */
struct config_source {
    const char *file; /* the file's path; NULL if the document came from the command line */
    const char *text; /* the file's content, or NULL */
    yaml_document_t document;
    const char *links_file; /* the path of `links-file`, or NULL */
    int first_row_node;     /* the YAML nodes from this index on came from `links-file` */
    struct config *config;  /* the result; it owns the memory from field_alloc() */
    bool failed;            /* there has been a fault */
    bool lacks_memory;      /* the first fault was a failed allocation */
    /*
     * These two are NULL on the first read of a file. They are set when the same text is read
     * again, as by config_rebuild(). The readers then open no file and repeat no warning.
     */
    const struct config *rebuilt_from;
    const struct node_state *node_state;
    struct config_block *scratch;         /* the memory from field_alloc_scratch() */
    size_t placeholder_count;             /* how many placeholders have been read so far */
    struct reuse_entry **reuse_entries;   /* by YAML node; private to reuse.c */
    struct table link_names;              /* link ids by name; private to link_names.c */
    struct link_naming *link_naming;      /* private to link_names.c */
    const bool *keeps_name;               /* `links-file.keep-names` by VLAN, or NULL */
    struct reverse_claim *reverse_claims; /* private to link_subnets.c */
    struct warning_count *warning_counts; /* private to field.c */
    struct unknown_placeholder *unknown_placeholder; /* private to placeholders.c */
    /* The input uses something that no release without "{name}" accepts. See placeholders.h. */
    bool has_strict_braces;
    const struct config *ids_from; /* the configuration whose link ids are kept, or NULL */
    uint32_t link_capacity;        /* the allocated length of the per-link arrays */
    bool adopts_every_vlan;        /* treat each VLAN of `vlan: auto` as adopted, to check it */
};

/* One value in the document, or the absence of one, with its location for messages. */
struct field {
    struct config_source *source;
    yaml_node_t *node;     /* NULL if the field is absent */
    const char *file;      /* the configuration file or `links-file` */
    size_t line;           /* from 1; an absent field has its parent's line */
    unsigned vlan;         /* replaces "{vlan}" in the value; 0 where "{vlan}" is not allowed */
    bool is_default;       /* a link takes the value from `link-defaults` */
    const char *link_name; /* replaces "{name}" in such a value; NULL where it is not allowed */
    const char *link_slug; /* the same for "{slug}" */
    char path[FIELD_PATH_SIZE]; /* the keys that lead here, such as "server.rate-limit.slip" */
};

/* Returns the document's top-level mapping. */
struct field field_root(struct config_source *source);

/* Returns a field for a node that was added to the document, as if it were `key` in `parent`. */
struct field field_of_node(const struct field *parent, int node, const char *key);

/*
 * Reads a file's path, or returns NULL if the field is absent. A relative path starts at the folder
 * of the configuration file.
 */
const char *field_path(const struct field *field);

/* Whether the whole load, not only this field, has had no fault so far. */
static inline bool field_ok(const struct field *field)
{
    return !field->source->failed;
}

/* Whether the field is in the document. Always false after a fault. */
static inline bool field_present(const struct field *field)
{
    return field->node && field_ok(field);
}

static inline bool field_is_mapping(const struct field *field)
{
    return field_present(field) && field->node->type == YAML_MAPPING_NODE;
}

static inline bool field_is_list(const struct field *field)
{
    return field_present(field) && field->node->type == YAML_SEQUENCE_NODE;
}

/* Fails the load. If this is the first fault, logs it as "FILE:LINE: KEY: message". */
void field_fail(const struct field *field, const char *format, ...) PRINTF_LIKE(2, 3);

/* Fails the load because an allocation failed. */
void field_fail_without_memory(const struct field *field);

/* Logs a warning in the format of field_fail(), unless the same text has been read before. */
void field_warn(const struct field *field, const char *format, ...) PRINTF_LIKE(2, 3);

/*
 * Like field_warn(), for a warning that any number of links can draw. One load logs each `format`
 * five times at most, and field_count_hidden_warnings() then logs how many more there were.
 */
void field_warn_bounded(const struct field *field, const char *format, ...) PRINTF_LIKE(2, 3);
void field_count_hidden_warnings(const struct config_source *source);

/*
 * Returns zeroed memory that lives as long as the configuration. Without memory, fails the load and
 * returns NULL.
 */
void *field_alloc(const struct field *field, size_t count, size_t size);

/* Copies `text` into memory from field_alloc(). Returns NULL without memory. */
const char *field_strdup(const struct field *field, const char *text);

/* As field_alloc(), for memory that config_retire() frees. */
void *field_alloc_bulk(const struct field *field, size_t count, size_t size);

/* As field_alloc(), for memory that is freed when the load ends. */
void *field_alloc_scratch(const struct field *field, size_t count, size_t size);

/* Copies a whole file's text into memory from field_alloc_bulk(). Returns NULL without memory. */
const char *field_keep_file_text(const struct field *field, const char *text);

/* Frees one list of allocations, and leaves it empty. */
void field_free_blocks(struct config_block **blocks);

/*
 * Fails if the mapping has a key that is not in `keys`, or has a key twice. `keys` is a list of at
 * most 64 words with spaces between them. Case is ignored.
 */
void field_check_keys(const struct field *map, const char *keys);

/*
 * Returns the value of `key` in a mapping, or an absent field. A key with an empty value is
 * present: it reads as an empty mapping or list, but reading it as a single value is a fault.
 */
struct field field_get(const struct field *map, const char *key);

/*
 * Returns the number of pairs in a mapping whose keys the operator chooses, such as `omit-txt`.
 * With more than `max` pairs, fails and returns 0.
 */
size_t field_pair_count(const struct field *map, size_t max);

/* Return the key and the value of one pair. `index` must be less than field_pair_count(). */
struct field field_key_at(const struct field *map, size_t index);
struct field field_value_at(const struct field *map, size_t index);

/*
 * Returns the length of a list. An absent field counts as an empty list, and a single value as a
 * list of one. With more than `max` items, fails and returns 0.
 */
size_t field_count(const struct field *list, size_t max);

/* Returns one item of a list. `index` must be less than field_count(). */
struct field field_at(const struct field *list, size_t index);

/* Fails if the field is absent. */
void field_require(const struct field *field);

/*
 * Reads a string that is not empty, and replaces its placeholders. The result lives as long as
 * the configuration.
 */
const char *field_text(const struct field *field, const char *fallback);

/* The same, but the result is in `buffer`. Use this for a value that is parsed and not kept. */
const char *field_text_in(const struct field *field, const char *fallback,
                          char buffer[FIELD_TEXT_SIZE]);

/* Reads the name of a port, link or node: at most 63 bytes, with no control characters. */
const char *field_label(const struct field *field, const char *fallback);

/* Fails unless `text` is such a name. */
void field_check_label(const struct field *field, const char *text);

/* Reads a whole number from `min` to `max`, inclusive. */
uint64_t field_number(const struct field *field, uint64_t min, uint64_t max, uint64_t fallback);

/* Reads a number of bytes from `min` to 1024G. The units K, M and G are powers of 1024. */
uint64_t field_size(const struct field *field, uint64_t min, uint64_t fallback);

/* Reads the two limits of a cache: a number of records, and a size. */
struct mdns_limits field_limits(const struct field *records, const struct field *bytes,
                                struct mdns_limits defaults);

/* Reads true, yes or on as true, and false, no or off as false. */
bool field_flag(const struct field *field, bool fallback);

/*
 * Reads one of `words`, ignoring case, and returns its index. For example, with the words "adaptive
 * busy", the value "busy" gives 1. `fallback` is an index too.
 */
int field_choice(const struct field *field, const char *words, int fallback);

/*
 * Reads a domain name other than the root. Returns false, and leaves `name` as it was, if the field
 * is absent or invalid.
 */
bool field_name(const struct field *field, struct dns_name *name);

/* Like field_name(), but also refuses "local", the reverse domains and the names in them. */
bool field_zone(const struct field *field, struct dns_name *name);

/* Returns why no host on a link could have this address, as part of a message, or else NULL. */
const char *field_address_fault(const struct ip_prefix *prefix);

/*
 * Reads a list of up to CONFIG_ADDRESSES_MAX distinct host addresses with their prefix lengths,
 * such as 192.0.2.1/24. The array lives as long as the configuration.
 */
struct ip_prefix *field_addresses(const struct field *list, size_t *count);
