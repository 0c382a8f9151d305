/*
 * Reads `links-file`, a CSV table of links: its settings, which rows count, and what their cells
 * say. links_header.h finds the columns, and links_rows.h makes the links. See sections.h.
 */
#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "config/links_layout.h"
#include "config/links_rows.h"
#include "config/sections.h"
#include "config/text_file.h"

#define STATUSES_MAX       16
#define UNUSED_STATUSES    "deprecated reserved"
#define SPREADSHEET_ERRORS "#N/A #REF! #VALUE! #NAME? #DIV/0! #NUM! #NULL!"
#define DIGITS             "0123456789"

/* The state of one reading of the table. */
struct sheet {
    struct field at; /* the location for messages: the file and the current row */
    const char *text;
    const char *skip_statuses[STATUSES_MAX]; /* `skip-status` */
    size_t skip_status_count;
    bool uses_prefixes; /* `prefixes` */
    struct links_header header;
    struct links_rows rows;
    size_t without_vlan;       /* rows */
    size_t first_without_vlan; /* a line */
    size_t vlan_sum;           /* of the rows so far */
    size_t left_out;           /* rows that `skip-status` names */
};

/* What a cell of the VLAN column says. */
struct vlan_cell {
    uint16_t number;  /* 0 unless the cell names exactly one VLAN */
    const char *name; /* "" unless the cell has the VLAN's name too */
};

/* Whether a cell is empty, or holds what a tool writes for no value. */
static bool is_blank(const char *cell)
{
    return !cell[strspn(cell, "-:")] ||
           words_find("\xe2\x80\x93 \xe2\x80\x94 / n/a none null", cell) >= 0;
}

/* Reads "110", "VLAN 110" or a spreadsheet's "110.0". Returns 0 for anything else. */
static uint16_t vlan_number(const char *text, size_t len)
{
    const char *end = text + len;
    if (strncasecmp(text, "vlan", strlen("vlan")) == 0)
        text += strlen("vlan") + strspn(text + strlen("vlan"), " ");
    char *rest = NULL;
    unsigned long number = strtoul(text, &rest, 10);
    if (*rest == '.' && strspn(rest + 1, "0") <= 2)
        rest += 1 + strspn(rest + 1, "0");
    return strspn(text, DIGITS) > 0 && rest == end && number <= CONFIG_VLAN_MAX ? (uint16_t)number
                                                                                : 0;
}

/* Also reads NetBox's "Staff (110)" and "110 (Staff)", and then ends the name inside `cell`. */
static struct vlan_cell read_vlan_cell(char *cell)
{
    size_t len = strlen(cell);
    struct vlan_cell vlan = {vlan_number(cell, len), ""};
    char *last = strrchr(cell, '(');
    if (!last || cell[len - 1] != ')')
        return vlan;
    vlan.number = vlan_number(last + 1, strlen(last) - 2);
    if (vlan.number != 0) {
        while (last > cell && last[-1] == ' ')
            last--;
        *last = '\0';
        vlan.name = cell;
        return vlan;
    }
    size_t digits = strspn(cell, DIGITS);
    char *first = cell + digits + strspn(cell + digits, " ");
    vlan.number = *first == '(' ? vlan_number(cell, digits) : 0;
    if (vlan.number != 0) {
        cell[len - 1] = '\0';
        vlan.name = first + 1;
    }
    return vlan;
}

/* Returns the row's cell in the first column that has `role`, and `key` unless that is NULL. */
static const char *cell_of(const struct sheet *sheet, const struct csv_row *row,
                           enum column_role role, const char *key)
{
    for (size_t i = 0; i < row->count; i++) {
        if (sheet->header.roles[i] == role && (!key || strcmp(sheet->header.keys[i], key) == 0))
            return row->cells[i];
    }
    return "";
}

/* Adds a cell's prefixes. An address alone gets its length from `mask`: 24 or 255.255.255.0. */
static void add_prefixes(struct sheet *sheet, struct row_link *link, const char *cell,
                         const char *mask)
{
    char joined[2 * IP_TEXT_SIZE];
    struct ip_addr addr;
    if (*mask && ip_parse(cell, &addr)) {
        snprintf(joined, sizeof(joined), "%s/%s", cell, mask + (*mask == '/'));
        uint32_t bits = 0;
        if (inet_pton(AF_INET, mask, &bits) == 1 && !(~ntohl(bits) & (~ntohl(bits) + 1)))
            snprintf(joined, sizeof(joined), "%s/%d", cell, __builtin_popcount(bits));
        cell = joined;
    }
    if (!is_blank(cell))
        links_rows_set(&sheet->rows, link, "subnets", cell);
}

static void add_row(struct sheet *sheet, struct csv_row *row)
{
    const struct links_header *header = &sheet->header;
    char *cell = row->cells[header->vlan_column];
    bool is_plain = !cell[strspn(cell, DIGITS " -")] || words_find("untagged auto", cell) >= 0;
    struct vlan_cell vlan = read_vlan_cell(cell);
    const char *layout =
        is_plain || vlan.number || sheet->rows.list ? NULL : links_layout_fault(sheet->text);
    if (layout)
        field_fail(&sheet->at, "%s", layout);
    sheet->at.source->has_strict_braces |= !is_plain;
    if (vlan.number != 0 && vlan.number == sheet->vlan_sum &&
        words_find("total total: totals sum", row->cells[0]) >= 0)
        field_warn_bounded(&sheet->at,
                           "the row looks like a spreadsheet's total, but makes a link "
                           "for VLAN %u; delete the row if that is not meant",
                           vlan.number);
    sheet->vlan_sum += vlan.number;
    struct row_link *link =
        links_rows_find(&sheet->rows, cell_of(sheet, row, COLUMN_KEY, "port"), vlan.number);
    if (!link)
        return;
    char number[sizeof("65535")];
    snprintf(number, sizeof(number), "%u", vlan.number);
    if (vlan.number || strcasecmp(cell, "untagged") != 0)
        links_rows_set(&sheet->rows, link, "vlan", vlan.number ? number : cell);
    if (!*cell_of(sheet, row, COLUMN_KEY, "name"))
        links_rows_set(&sheet->rows, link, "name", vlan.name);
    /* A container only groups other prefixes, so it is no subnet even if it has a VLAN. */
    bool gives_subnets = sheet->uses_prefixes &&
                         strcasecmp(cell_of(sheet, row, COLUMN_STATUS, NULL), "container") != 0;
    for (size_t i = 0; i < row->count; i++) {
        if (header->roles[i] == COLUMN_KEY && i != header->vlan_column)
            links_rows_set(&sheet->rows, link, header->keys[i], row->cells[i]);
        else if (header->roles[i] == COLUMN_PREFIX && gives_subnets)
            add_prefixes(sheet, link, row->cells[i], cell_of(sheet, row, COLUMN_MASK, NULL));
    }
}

/* Whether `skip-status` leaves the row out. Warns about a row that it probably should. */
static bool is_left_out(const struct sheet *sheet, const struct csv_row *row)
{
    const char *status = cell_of(sheet, row, COLUMN_STATUS, NULL);
    for (size_t i = 0; i < sheet->skip_status_count; i++) {
        if (strcasecmp(status, sheet->skip_statuses[i]) == 0)
            return true;
    }
    if (words_find(UNUSED_STATUSES, status) >= 0)
        field_warn_bounded(&sheet->at,
                           "this row's status is %s, but the row is used; to leave it out, write "
                           "`links-file: {path: FILE, skip-status: [deprecated, reserved]}`",
                           status);
    return false;
}

static bool take_row(void *context, struct csv_row *row)
{
    struct sheet *sheet = context;
    const struct links_header *header = &sheet->header;
    sheet->at.line = row->line;
    if (row->line == header->line) {
        links_header_check(&sheet->at, header, row, sheet->uses_prefixes);
    } else if (row->cells[0][0] == '#') {
        if (words_find(SPREADSHEET_ERRORS, row->cells[0]) >= 0)
            field_warn_bounded(&sheet->at,
                               "the row starts with the spreadsheet error %s, and is skipped",
                               row->cells[0]);
        return true;
    } else if (row->count > header->count) {
        field_fail(&sheet->at,
                   "the row has %zu cells, and the header only %zu; put quotes around a "
                   "cell that has the separator in it",
                   row->count, header->count);
    } else if (is_blank(cell_of(sheet, row, COLUMN_KEY, "vlan"))) {
        if (sheet->without_vlan++ == 0)
            sheet->first_without_vlan = row->line;
    } else if (is_left_out(sheet, row)) {
        sheet->left_out++;
    } else {
        add_row(sheet, row);
    }
    return field_ok(&sheet->at);
}

static const char *plural(size_t count)
{
    return count == 1 ? "" : "s";
}

/* Logs how many rows made no link of their own. Fails if no row made one. */
static void report_rows(const struct sheet *sheet)
{
    const struct field *at = &sheet->at;
    size_t skipped = sheet->without_vlan;
    size_t merged = sheet->rows.merged;
    at->source->has_strict_braces |= skipped > 0 || merged > 0 || sheet->header.is_guessed;
    if (at->line == sheet->header.line)
        field_fail(at, "there is no row below the header");
    else if (!sheet->rows.list && sheet->left_out > 0)
        field_fail(at, "skip-status leaves out every row that has a VLAN");
    else if (!sheet->rows.list && skipped > 0)
        field_fail(at, "this row has no VLAN, and nor has any other; write \"untagged\" if that "
                       "is meant");
    if (!field_ok(at) || at->source->node_state)
        return;
    if (skipped > 0)
        log_info("%s: skipped %zu row%s with no VLAN, the first on line %zu", at->file, skipped,
                 plural(skipped), sheet->first_without_vlan);
    if (sheet->left_out > 0)
        log_info("%s: left out %zu row%s by skip-status", at->file, sheet->left_out,
                 plural(sheet->left_out));
    if (merged > 0)
        log_info("%s: merged %zu row%s with an earlier row for the same VLAN", at->file, merged,
                 plural(merged));
}

static void read_sheet(struct sheet *sheet)
{
    struct links_header *header = &sheet->header;
    if (!links_header_find(&sheet->at, sheet->text, header)) {
        const char *layout = links_layout_fault(sheet->text);
        if (layout)
            field_fail(&sheet->at, "%s", layout);
        field_fail(&sheet->at,
                   "none of the first %d rows is a header; one column must be named as "
                   "one of: " LINKS_VLAN_HEADINGS " number tag",
                   LINKS_TITLE_ROWS_MAX);
        return;
    }
    size_t line = 0;
    const char *fault =
        csv_table_read(header->start, header->line, header->separator, take_row, sheet, &line);
    if (fault == csv_no_memory) {
        field_fail_without_memory(&sheet->at);
    } else if (fault) {
        sheet->at.line = line;
        field_fail(&sheet->at, "%s", fault);
    }
    report_rows(sheet);
}

static void read_keep_names(const struct field *list)
{
    size_t count = field_count(list, CONFIG_VLAN_MAX);
    bool *keeps_name = count > 0 ? field_alloc_scratch(list, NET_VLAN_IDS, sizeof(bool)) : NULL;
    for (size_t i = 0; keeps_name && i < count; i++) {
        struct field item = field_at(list, i);
        keeps_name[field_number(&item, 1, CONFIG_VLAN_MAX, 0)] = true;
    }
    list->source->keeps_name = keeps_name;
}

/* Reads `links-file`, which is a path or a mapping. Returns the path, or NULL. */
static const char *read_settings(const struct field *field, const struct field *defaults,
                                 struct sheet *sheet)
{
    sheet->uses_prefixes = field_is_mapping(defaults) && field_get(defaults, "host-number").node;
    if (!field_is_mapping(field))
        return field_path(field);
    field->source->has_strict_braces = true;
    field_check_keys(field, "path prefixes skip-status keep-names");
    struct field path = field_get(field, "path");
    struct field prefixes = field_get(field, "prefixes");
    struct field statuses = field_get(field, "skip-status");
    struct field keep_names = field_get(field, "keep-names");
    field_require(&path);
    sheet->uses_prefixes = field_flag(&prefixes, sheet->uses_prefixes);
    sheet->skip_status_count = field_count(&statuses, STATUSES_MAX);
    for (size_t i = 0; i < sheet->skip_status_count; i++) {
        struct field item = field_at(&statuses, i);
        sheet->skip_statuses[i] = field_text(&item, "");
        if (strchr(sheet->skip_statuses[i], ',') ||
            words_find("true false yes no on off", sheet->skip_statuses[i]) >= 0)
            field_fail(&item, "expected a list of statuses, such as [deprecated, reserved]");
    }
    read_keep_names(&keep_names);
    return field_path(&path);
}

int config_load_links_file(const struct field *field, const struct field *defaults)
{
    struct config_source *source = field->source;
    struct sheet sheet = {.at = {.source = source, .line = 1, .path = "links-file"}};
    const char *path = read_settings(field, defaults, &sheet);
    char *text = !path                  ? NULL
                 : source->rebuilt_from ? strdup(source->rebuilt_from->links_text)
                                        : text_file_read(path);
    if (path && !text && source->rebuilt_from)
        field_fail_without_memory(field);
    source->failed |= path && !text;
    if (!text)
        return 0;
    source->config->links_text = field_keep_file_text(field, text);
    sheet.at.file = source->links_file = source->config->links_file = path;
    sheet.text = text;
    sheet.rows.at = &sheet.at;
    source->first_row_node = (int)(source->document.nodes.top - source->document.nodes.start) + 1;
    read_sheet(&sheet);
    table_free(&sheet.rows.links);
    free(text);
    return sheet.rows.list;
}
