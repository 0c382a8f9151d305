#include "config/links_header.h"

#include <ctype.h>
#include <stdio.h>
#include <strings.h>

#include "base/text.h"

/* These head the VLAN column only in a table that has none of LINKS_VLAN_HEADINGS. */
#define NUMBER_HEADINGS  "number tag"
#define NAME_HEADINGS    "name vlan-name link link-name"
#define ADDRESS_HEADINGS "addresses address ip-address ip-addresses proxy-address"
#define STATUS_HEADINGS  "status state vlan-status"
#define MASK_HEADINGS    "mask netmask subnet-mask prefix-length"
#define PREFIX_HEADINGS                                                             \
    "prefix prefixes subnet subnets network networks cidr ipv4-prefix ipv6-prefix " \
    "ipv4-subnet ipv6-subnet"
#define ALL_KEYS "vlan name browse.db " LINKS_PLAIN_KEYS " " LINKS_WORD_LISTS " " LINKS_NAME_LISTS

struct search {
    struct links_header *best; /* `start` is NULL while there is none */
    const char *start;         /* of the line that is being tried */
    char separator;
};

/* Returns a column's role. `key` gets its link key, or else the heading in its plain form. */
static enum column_role read_heading(const char *heading, char key[LINKS_KEY_SIZE])
{
    snprintf(key, LINKS_KEY_SIZE, "%s", heading);
    for (char *at = key; *at; at++)
        *at = (char)(*at == ' ' || *at == '_' ? '-' : tolower((unsigned char)*at));
    const char *canonical = words_find(LINKS_VLAN_HEADINGS, key) >= 0 ? "vlan"
                            : words_find(NAME_HEADINGS, key) >= 0     ? "name"
                            : words_find(ADDRESS_HEADINGS, key) >= 0  ? "addresses"
                                                                      : NULL;
    if (canonical)
        snprintf(key, LINKS_KEY_SIZE, "%s", canonical);
    return words_find(ALL_KEYS, key) >= 0          ? COLUMN_KEY
           : words_find(STATUS_HEADINGS, key) >= 0 ? COLUMN_STATUS
           : words_find(PREFIX_HEADINGS, key) >= 0 ? COLUMN_PREFIX
           : words_find(MASK_HEADINGS, key) >= 0   ? COLUMN_MASK
                                                   : COLUMN_UNUSED;
}

/* Makes the first column with one of `headings` the VLAN column. Returns false if there is none. */
static bool choose_vlan_column(struct links_header *header, const char *headings)
{
    for (size_t i = 0; i < header->count; i++) {
        if (words_find(headings, header->keys[i]) >= 0) {
            header->vlan_column = i;
            header->roles[i] = COLUMN_KEY;
            snprintf(header->keys[i], LINKS_KEY_SIZE, "vlan");
            return true;
        }
    }
    return false;
}

/* Whether the row has a number under a guessed header's VLAN column, and so is one of its rows. */
static bool is_row_of_best(const struct search *search, const struct csv_row *row)
{
    const struct links_header *best = search->best;
    return best->is_guessed && best->separator == search->separator &&
           best->vlan_column < row->count &&
           text_to_number(row->cells[best->vlan_column], &(uint64_t){0});
}

/*
 * Takes `row` as the header if it has a VLAN column and more known columns than any row before. A
 * heading that says VLAN beats one that does not. Returns false, so that only one row is read.
 */
static bool try_header(void *context, struct csv_row *row)
{
    struct search *search = context;
    struct links_header *best = search->best;
    struct links_header header = {.start = search->start,
                                  .line = row->line,
                                  .separator = search->separator,
                                  .count = row->count};
    for (size_t i = 0; i < row->count; i++)
        header.roles[i] = read_heading(row->cells[i], header.keys[i]);
    header.is_guessed = !choose_vlan_column(&header, "vlan");
    if ((header.is_guessed && !choose_vlan_column(&header, NUMBER_HEADINGS)) ||
        is_row_of_best(search, row))
        return false;
    for (size_t i = 0; i < row->count; i++)
        header.known += header.roles[i] == COLUMN_KEY;
    if (!best->start ||
        (header.is_guessed == best->is_guessed ? header.known > best->known : best->is_guessed))
        *best = header;
    return false;
}

/* Each line is parsed alone with each separator, because title lines need not be valid CSV. */
bool links_header_find(const struct field *at, const char *text, struct links_header *header)
{
    struct search search = {.best = header};
    *header = (struct links_header){0};
    for (size_t line = 1, unused = 0; *text && line <= LINKS_TITLE_ROWS_MAX; line++) {
        size_t len = strcspn(text, "\n");
        search.start = text;
        for (const char *separator = LINKS_SEPARATORS; *separator; separator++) {
            search.separator = *separator;
            struct links_header before = *header;
            if (csv_table_read(text, line, *separator, try_header, &search, &unused) ==
                csv_no_memory)
                field_fail_without_memory(at);
            /* On a blank line, the parser has gone on to a row that gets its own turn. */
            if (header->start == text && header->line != line)
                *header = before;
        }
        text += len + (text[len] == '\n');
    }
    return header->start != NULL;
}

void links_header_check(const struct field *at, const struct links_header *header,
                        const struct csv_row *row, bool uses_prefixes)
{
    char unused[512] = "";
    size_t len = 0;
    bool has_prefixes = false;
    for (size_t i = 0; i < row->count; i++) {
        enum column_role role = header->roles[i];
        char hint[WORDS_HINT_SIZE];
        for (size_t earlier = 0; role == COLUMN_KEY && earlier < i; earlier++) {
            if (strcmp(header->keys[earlier], header->keys[i]) == 0)
                field_fail(at, "the columns \"%s\" and \"%s\" both give %s; keep one",
                           row->cells[earlier], row->cells[i], header->keys[i]);
        }
        has_prefixes |= role == COLUMN_PREFIX;
        if (role == COLUMN_KEY || role == COLUMN_STATUS || (role != COLUMN_UNUSED && uses_prefixes))
            continue;
        /* Beside "VID", "Group" is NetBox's VLAN group, and no slip for `groups`. */
        bool is_netbox_group = strcmp(header->keys[i], "group") == 0 &&
                               strcasecmp(row->cells[header->vlan_column], "vid") == 0;
        if (!is_netbox_group && *words_hint(ALL_KEYS, row->cells[i], hint))
            field_warn(at, "the column \"%s\" is not used%s", row->cells[i], hint);
        else if (*row->cells[i] && len < sizeof(unused))
            len += (size_t)snprintf(unused + len, sizeof(unused) - len, "%s%s", len ? ", " : "",
                                    row->cells[i]);
    }
    if (len > 0 && !at->source->node_state)
        log_info("%s: these columns are not used: %s", at->file, unused);
    if (has_prefixes && !uses_prefixes && !at->source->node_state)
        log_info("%s: to give the links their subnets and reverse zones from the prefix column, "
                 "write `links-file: {path: FILE, prefixes: true}`",
                 at->file);
    if (uses_prefixes && !has_prefixes)
        field_warn(at, "no column gives prefixes; its heading must be one of: " PREFIX_HEADINGS);
}
