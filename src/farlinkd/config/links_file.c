/*
 * Reads `links-file`, a CSV table of links. Each row is added to the YAML document as a mapping, so
 * it goes through the same checks as an entry of `links`. See sections.h.
 */
#include <ctype.h>
#include <stdlib.h>
#include <strings.h>

#include "base/words.h"
#include "config/csv_table.h"
#include "config/sections.h"
#include "config/text_file.h"

#define SEPARATORS     ",;\t|"
#define TITLE_ROWS_MAX 50
#define KEY_SIZE       32

/* The accepted headings for three columns. "id" is not one: in NetBox it is not the VLAN's ID. */
#define VLAN_HEADERS    "vlan vid vlan-id vlanid vlan-number vlan-no vlan-tag"
#define NAME_HEADERS    "name vlan-name link link-name"
#define ADDRESS_HEADERS "addresses address ip-address ip-addresses proxy-address"

/* The link keys that may be columns, by how a cell is read: as one value, or as a list. */
#define PLAIN_KEYS                                                             \
    "port zone host-zone reverse rate reply-budget cache-records cache-bytes " \
    "suppress-unusable rewrite-urls"
#define WORD_LISTS "addresses clients realm services.allow services.deny"
#define NAME_LISTS "groups browse.b browse.lb" /* here a space does not separate items */
#define ALL_KEYS   "vlan name browse.db " PLAIN_KEYS " " WORD_LISTS " " NAME_LISTS

/* The header row. */
struct columns {
    size_t line;
    size_t count;
    size_t known;                         /* how many of the columns are link keys */
    char keys[CSV_COLUMNS_MAX][KEY_SIZE]; /* "" for a column that is not used */
};

/* The state of one reading of the table. */
struct sheet {
    struct field at; /* the location for messages: the file and the current row */
    struct columns columns;
    char separator;
    char candidate_separator; /* the one that find_header() is trying */
    int list;                 /* the YAML node of the list of links */
};

/* Writes the link key that a column's heading stands for to `key`, or "" if there is none. */
static void key_of_header(const char *header, char key[KEY_SIZE])
{
    snprintf(key, KEY_SIZE, "%s", header);
    for (char *at = key; *at; at++)
        *at = (char)(*at == ' ' || *at == '_' ? '-' : tolower((unsigned char)*at));
    const char *canonical = words_find(VLAN_HEADERS, key) >= 0      ? "vlan"
                            : words_find(NAME_HEADERS, key) >= 0    ? "name"
                            : words_find(ADDRESS_HEADERS, key) >= 0 ? "addresses"
                            : words_find(ALL_KEYS, key) >= 0        ? NULL
                                                                    : "";
    if (canonical)
        snprintf(key, KEY_SIZE, "%s", canonical);
}

/*
 * Takes `row` as the header, and the candidate as the separator, if the row has a VLAN column and
 * more known columns than any row before. Returns false, so that only one row is read.
 */
static bool try_header(void *context, struct csv_row *row)
{
    struct sheet *sheet = context;
    struct columns columns = {.line = row->line, .count = row->count};
    bool has_vlan = false;
    for (size_t i = 0; i < row->count; i++) {
        key_of_header(row->cells[i], columns.keys[i]);
        columns.known += columns.keys[i][0] != '\0';
        has_vlan |= strcmp(columns.keys[i], "vlan") == 0;
    }
    if (has_vlan && columns.known > sheet->columns.known) {
        sheet->columns = columns;
        sheet->separator = sheet->candidate_separator;
    }
    return false;
}

static void check_header(struct sheet *sheet, const struct csv_row *row)
{
    char unused[512] = "";
    size_t len = 0;
    for (size_t i = 0; i < row->count; i++) {
        const char *key = sheet->columns.keys[i];
        char hint[WORDS_HINT_SIZE];
        for (size_t earlier = 0; *key && earlier < i; earlier++) {
            if (strcmp(sheet->columns.keys[earlier], key) == 0)
                field_fail(&sheet->at, "the columns \"%s\" and \"%s\" both give %s; keep one",
                           row->cells[earlier], row->cells[i], key);
        }
        if (!*key && *words_hint(ALL_KEYS, row->cells[i], hint))
            field_warn(&sheet->at, "the column \"%s\" is not used%s", row->cells[i], hint);
        else if (!*key && *row->cells[i] && len < sizeof(unused))
            len += (size_t)snprintf(unused + len, sizeof(unused) - len, "%s%s", len ? ", " : "",
                                    row->cells[i]);
    }
    if (len > 0)
        log_info("%s: these columns are not used: %s", sheet->at.file, unused);
}

/* Gives a new node the current row's line, and returns it. Node 0 means a failed allocation. */
static int set_node_line(struct sheet *sheet, int node)
{
    if (node == 0)
        field_fail_without_memory(&sheet->at);
    else
        yaml_document_get_node(&sheet->at.source->document, node)->start_mark.line =
            sheet->at.line - 1;
    return node;
}

static int add_text(struct sheet *sheet, const char *text, size_t len)
{
    return set_node_line(sheet, yaml_document_add_scalar(&sheet->at.source->document, NULL,
                                                         (const yaml_char_t *)text, (int)len,
                                                         YAML_DOUBLE_QUOTED_SCALAR_STYLE));
}

static int add_map(struct sheet *sheet)
{
    return set_node_line(sheet, yaml_document_add_mapping(&sheet->at.source->document, NULL,
                                                          YAML_ANY_MAPPING_STYLE));
}

static int add_list(struct sheet *sheet)
{
    return set_node_line(sheet, yaml_document_add_sequence(&sheet->at.source->document, NULL,
                                                           YAML_ANY_SEQUENCE_STYLE));
}

static void append(struct sheet *sheet, int list, int item)
{
    if (field_ok(&sheet->at) &&
        !yaml_document_append_sequence_item(&sheet->at.source->document, list, item))
        set_node_line(sheet, 0);
}

/* Adds `key: value` to a mapping, and returns `value`. */
static int put(struct sheet *sheet, int map, const char *key, size_t len, int value)
{
    int name = add_text(sheet, key, len);
    if (field_ok(&sheet->at) &&
        !yaml_document_append_mapping_pair(&sheet->at.source->document, map, name, value))
        set_node_line(sheet, 0);
    return value;
}

static int add_value(struct sheet *sheet, const char *key, const char *cell)
{
    bool has_words = words_find(WORD_LISTS, key) >= 0;
    if (!has_words && words_find(NAME_LISTS, key) < 0)
        return add_text(sheet, cell, strlen(cell));
    int list = add_list(sheet);
    while (*(cell += strspn(cell, SEPARATORS "\n "))) {
        size_t span = strcspn(cell, has_words ? SEPARATORS "\n " : SEPARATORS "\n");
        size_t len = span;
        while (cell[len - 1] == ' ')
            len--;
        append(sheet, list, add_text(sheet, cell, len));
        cell += span;
    }
    return list;
}

static void add_link(struct sheet *sheet, const struct csv_row *row)
{
    int link = add_map(sheet);
    int inner[2] = {0}; /* the nodes of the nested `services` and `browse` mappings */
    for (size_t i = 0; i < sheet->columns.count && field_ok(&sheet->at); i++) {
        const char *key = sheet->columns.keys[i];
        const char *cell = i < row->count ? row->cells[i] : "";
        bool is_vlan = strcmp(key, "vlan") == 0;
        if (is_vlan && !*cell)
            field_fail(&sheet->at, "the row has no VLAN; write \"untagged\" if that is meant");
        if (!*key || !*cell || (is_vlan && strcasecmp(cell, "untagged") == 0))
            continue;
        int map = link;
        const char *dot = strchr(key, '.');
        if (dot) {
            int *nested_map = &inner[*key == 'b'];
            map = *nested_map = *nested_map
                                    ? *nested_map
                                    : put(sheet, link, key, (size_t)(dot - key), add_map(sheet));
        }
        const char *last = dot ? dot + 1 : key;
        put(sheet, map, last, strlen(last), add_value(sheet, key, cell));
    }
    append(sheet, sheet->list, link);
}

static bool take_row(void *context, struct csv_row *row)
{
    struct sheet *sheet = context;
    sheet->at.line = row->line;
    if (row->line == sheet->columns.line)
        check_header(sheet, row);
    else if (row->cells[0][0] == '#')
        return true;
    else if (row->count > sheet->columns.count)
        field_fail(&sheet->at,
                   "the row has %zu cells, and the header only %zu; put quotes around a "
                   "cell that has the separator in it",
                   row->count, sheet->columns.count);
    else
        add_link(sheet, row);
    return field_ok(&sheet->at);
}

/*
 * Returns where the header row starts, or NULL. Each line is parsed separately with each separator,
 * because the title lines above the header need not be valid CSV.
 */
static const char *find_header(struct sheet *sheet, const char *text)
{
    const char *header = NULL;
    for (size_t line = 1, unused = 0; *text && line <= TITLE_ROWS_MAX; line++) {
        for (const char *separator = SEPARATORS; *separator; separator++) {
            sheet->candidate_separator = *separator;
            if (csv_table_read(text, line, *separator, try_header, sheet, &unused) == csv_no_memory)
                field_fail_without_memory(&sheet->at);
        }
        header = sheet->columns.line == line ? text : header;
        text += strcspn(text, "\n");
        text += *text == '\n';
    }
    return header;
}

static void read_sheet(struct sheet *sheet, const char *text)
{
    const char *header = find_header(sheet, text);
    size_t line = 0;
    sheet->list = add_list(sheet);
    const char *fault = header ? csv_table_read(header, sheet->columns.line, sheet->separator,
                                                take_row, sheet, &line)
                               : NULL;
    if (fault == csv_no_memory) {
        field_fail_without_memory(&sheet->at);
    } else if (fault) {
        sheet->at.line = line;
        field_fail(&sheet->at, "%s", fault);
    } else if (!header) {
        field_fail(&sheet->at,
                   "none of the first %d rows is a header; one column must be named as "
                   "one of: " VLAN_HEADERS,
                   TITLE_ROWS_MAX);
    } else if (sheet->at.line == sheet->columns.line) {
        field_fail(&sheet->at, "there is no row below the header");
    }
}

int config_load_links_file(const struct field *field)
{
    struct config_source *source = field->source;
    const char *path = field_path(field);
    char *text = !path                  ? NULL
                 : source->rebuilt_from ? strdup(source->rebuilt_from->links_text)
                                        : text_file_read(path);
    if (path && !text && source->rebuilt_from)
        field_fail_without_memory(field);
    source->failed |= path && !text;
    if (!text)
        return 0;
    source->config->links_text = field_keep_file_text(field, text);
    struct sheet sheet = {.at = {.source = source, .file = path, .line = 1, .path = "links-file"},
                          .separator = ','};
    source->links_file = source->config->links_file = path;
    source->first_row_node = (int)(source->document.nodes.top - source->document.nodes.start) + 1;
    read_sheet(&sheet, text);
    free(text);
    return sheet.list;
}
