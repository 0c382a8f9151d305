/*
 * Typed access to a YAML document, with errors that say where and why.
 *
 * Failure is sticky, as with a packet cursor: the first fault is logged, and from then on every
 * field reads as absent. An absent field gives the default that the caller passes.
 */
#pragma once

#include <yaml.h>

#include "config/config.h"

#define FIELD_PATH_SIZE 64

struct source {
    const char *file; /* NULL: the document was made from the command line */
    const char *text;
    yaml_document_t document;
    const char *links_file; /* where the nodes from `first_row_node` on came from, or NULL */
    int first_row_node;
    struct config *config; /* owns what is allocated */
    bool failed;
    bool lacks_memory; /* that was the first fault */
    /* Both NULL unless the text has been read before; no other file is then opened. */
    const struct config *rebuilt_from;
    const struct node_state *node_state;
    size_t vlan_marks;                  /* how often "{vlan}" has been replaced */
    struct reuse_entry **reuse_entries; /* reuse.c's, by node */
    struct table link_names;            /* links.c's, while it reads */
    const struct config *ids_from;      /* the configuration whose link ids are kept; may be NULL */
    uint32_t link_capacity;             /* of the per-link arrays */
    bool adopts_every_vlan;             /* `vlan: auto` makes a link of each VLAN in its range */
};

struct field {
    struct source *source;
    yaml_node_t *node; /* NULL if absent */
    const char *file;
    size_t line;   /* an absent field has its parent's */
    unsigned vlan; /* what "{vlan}" stands for in its text; 0 where it may not appear */
    char path[FIELD_PATH_SIZE];
};

struct field field_root(struct source *source);

/* A node that was added to the document, as if it stood under `key`. */
struct field field_of_node(const struct field *parent, int node, const char *key);

/* The file that a field names. A relative path starts at the folder of the configuration file. */
const char *field_path(const struct field *field);

static inline bool field_ok(const struct field *field)
{
    return !field->source->failed;
}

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

void field_fail(const struct field *field, const char *format, ...) PRINTF_LIKE(2, 3);
void field_fail_without_memory(const struct field *field);
void field_warn(const struct field *field, const char *format, ...) PRINTF_LIKE(2, 3);

/* Zeroed memory that lives as long as the configuration; NULL only after a failure. */
void *field_alloc(const struct field *field, size_t count, size_t size);
const char *field_strdup(const struct field *field, const char *text); /* a copy in such memory */
void field_free_blocks(struct config *config);

/* Checks that a mapping has only these keys, in any case, each once. They have spaces between. */
void field_check_keys(const struct field *map, const char *keys);

/* A key with an empty value is an error, unless it is read as a mapping or a list. */
struct field field_get(const struct field *map, const char *key);

/* For a mapping whose keys the operator chooses. */
size_t field_pair_count(const struct field *map, size_t max);
struct field field_key_at(const struct field *map, size_t index);
struct field field_value_at(const struct field *map, size_t index);

/* A single value counts as a list of one. */
size_t field_count(const struct field *list, size_t max);
struct field field_at(const struct field *list, size_t index);

/* Fails if the field is absent. */
void field_require(const struct field *field);

const char *field_text(const struct field *field, const char *fallback);

/* The name of a port or link: printable, and short enough for a DNS label. */
const char *field_label(const struct field *field, const char *fallback);

uint64_t field_number(const struct field *field, uint64_t min, uint64_t max, uint64_t fallback);

/* Bytes, or with K, M or G. */
uint64_t field_size(const struct field *field, uint64_t min, uint64_t fallback);

struct mdns_limits field_limits(const struct field *records, const struct field *bytes,
                                struct mdns_limits defaults);

bool field_flag(const struct field *field, bool fallback);

/* The position of the value among `words`. */
int field_choice(const struct field *field, const char *words, int fallback);

/* Returns false, and leaves `name` as it was, if the field is absent or wrong. */
bool field_name(const struct field *field, struct dns_name *name);

/* The same, for a name that the proxy could serve as a zone. */
bool field_zone(const struct field *field, struct dns_name *name);

/* Why no host on a link could have this address, or NULL. */
const char *field_address_fault(const struct ip_prefix *prefix);

/* Up to CONFIG_ADDRESSES_MAX addresses that a host could have, each with its prefix length. */
struct ip_prefix *field_addresses(const struct field *list, size_t *count);
