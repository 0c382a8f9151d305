#include "config/links_rows.h"

#include <stdio.h>
#include <strings.h>

#include "base/hash.h"

/* A link that one or more rows describe. */
struct row_link {
    struct table_entry entry;
    uint16_t vlan;
    const char *port; /* the cell, or "" */
    int map;          /* its YAML node */
    int inner[2];     /* the nodes of the nested `services` and `browse` mappings */
    int addresses;    /* the nodes of the two lists to which every row may add */
    int subnets;
    struct given *given;
};

/* A value that a row has given to a link. */
struct given {
    struct given *next;
    const char *key;
    size_t line;
    char cell[];
};

/* Gives a new node the current row's line, and returns it. Node 0 means a failed allocation. */
static int set_node_line(struct links_rows *rows, int node)
{
    if (node == 0)
        field_fail_without_memory(rows->at);
    else
        yaml_document_get_node(&rows->at->source->document, node)->start_mark.line =
            rows->at->line - 1;
    return node;
}

static int add_text(struct links_rows *rows, const char *text, size_t len)
{
    return set_node_line(rows, yaml_document_add_scalar(&rows->at->source->document, NULL,
                                                        (const yaml_char_t *)text, (int)len,
                                                        YAML_DOUBLE_QUOTED_SCALAR_STYLE));
}

static int add_map(struct links_rows *rows)
{
    return set_node_line(
        rows, yaml_document_add_mapping(&rows->at->source->document, NULL, YAML_ANY_MAPPING_STYLE));
}

static int add_list(struct links_rows *rows)
{
    return set_node_line(rows, yaml_document_add_sequence(&rows->at->source->document, NULL,
                                                          YAML_ANY_SEQUENCE_STYLE));
}

static void append(struct links_rows *rows, int list, int item)
{
    if (field_ok(rows->at) &&
        !yaml_document_append_sequence_item(&rows->at->source->document, list, item))
        set_node_line(rows, 0);
}

/* Adds `key: value` to a mapping, and returns `value`. */
static int put(struct links_rows *rows, int map, const char *key, size_t len, int value)
{
    int name = add_text(rows, key, len);
    if (field_ok(rows->at) &&
        !yaml_document_append_mapping_pair(&rows->at->source->document, map, name, value))
        set_node_line(rows, 0);
    return value;
}

/* Whether a list holds `item`. It looks only at as many items as a link can have addresses. */
static bool is_listed(struct links_rows *rows, int list, const char *item, size_t len)
{
    struct field items = field_of_node(rows->at, list, NULL);
    size_t count = field_count(&items, SIZE_MAX);
    for (size_t i = 0; i < MIN(count, CONFIG_ADDRESSES_MAX); i++) {
        const yaml_node_t *node = field_at(&items, i).node;
        if (node->data.scalar.length == len && memcmp(node->data.scalar.value, item, len) == 0)
            return true;
    }
    return false;
}

/* Appends the items of a cell to `list`. */
static int add_items(struct links_rows *rows, int list, const char *key, const char *cell)
{
    bool has_words = words_find(LINKS_NAME_LISTS, key) < 0;
    bool is_set = strcmp(key, "addresses") == 0;
    while (*(cell += strspn(cell, LINKS_SEPARATORS "\n "))) {
        size_t span = strcspn(cell, has_words ? LINKS_SEPARATORS "\n " : LINKS_SEPARATORS "\n");
        size_t len = span;
        while (cell[len - 1] == ' ')
            len--;
        if (!is_set || !is_listed(rows, list, cell, len))
            append(rows, list, add_text(rows, cell, len));
        cell += span;
    }
    return list;
}

/* Whether no earlier row has given the link this key. Fails if one gave it another value. */
static bool is_first_value(struct links_rows *rows, struct row_link *link, const char *key,
                           const char *cell)
{
    for (const struct given *given = link->given; given; given = given->next) {
        if (strcmp(given->key, key) != 0)
            continue;
        if (strcasecmp(given->cell, cell) != 0)
            field_fail(rows->at,
                       "duplicate VLAN: the rows for %u cannot be merged, because its %s is "
                       "\"%s\" on line %zu and \"%s\" here; make them agree, or export one site",
                       link->vlan, key, given->cell, given->line, cell);
        return false;
    }
    struct given *given = field_alloc_scratch(rows->at, 1, sizeof(*given) + strlen(cell) + 1);
    if (!given)
        return false;
    *given = (struct given){link->given, key, rows->at->line};
    memcpy(given->cell, cell, strlen(cell) + 1);
    link->given = given;
    return true;
}

void links_rows_set(struct links_rows *rows, struct row_link *link, const char *key,
                    const char *cell)
{
    if (!*cell || !field_ok(rows->at))
        return;
    bool is_subnets = strcmp(key, "subnets") == 0;
    if (is_subnets || strcmp(key, "addresses") == 0) {
        int *list = is_subnets ? &link->subnets : &link->addresses;
        *list = *list ? *list : put(rows, link->map, key, strlen(key), add_list(rows));
        add_items(rows, *list, key, cell);
        return;
    }
    if (!is_first_value(rows, link, key, cell))
        return;
    int map = link->map;
    const char *dot = strchr(key, '.');
    if (dot) {
        int *inner = &link->inner[*key == 'b'];
        map = *inner = *inner ? *inner : put(rows, map, key, (size_t)(dot - key), add_map(rows));
    }
    const char *last = dot ? dot + 1 : key;
    bool is_list = words_find(LINKS_WORD_LISTS " " LINKS_NAME_LISTS, key) >= 0;
    put(rows, map, last, strlen(last),
        is_list ? add_items(rows, add_list(rows), key, cell) : add_text(rows, cell, strlen(cell)));
}

struct row_link *links_rows_find(struct links_rows *rows, const char *port, uint16_t vlan)
{
    uint64_t hash = hash_bytes(port, strlen(port)) + vlan;
    TABLE_FOR_EACH_MATCH(struct row_link, known, entry, &rows->links, hash) {
        if (known->vlan == vlan && strcmp(known->port, port) == 0) {
            rows->merged++;
            return known;
        }
    }
    struct row_link *link = field_alloc_scratch(rows->at, 1, sizeof(*link) + strlen(port) + 1);
    if (!link)
        return NULL;
    rows->list = rows->list ? rows->list : add_list(rows);
    link->vlan = vlan;
    link->port = memcpy(link + 1, port, strlen(port) + 1);
    link->map = add_map(rows);
    append(rows, rows->list, link->map);
    if (vlan != 0)
        table_add(&rows->links, &link->entry, hash);
    return field_ok(rows->at) ? link : NULL;
}
