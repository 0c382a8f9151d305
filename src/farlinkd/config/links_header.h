/*
 * Finds the header row of `links-file`, and what each column stands for. Only the thread that is
 * loading the configuration may call.
 */
#pragma once

#include "config/csv_table.h"
#include "config/field.h"

#define LINKS_SEPARATORS     ",;\t|"
#define LINKS_TITLE_ROWS_MAX 50
#define LINKS_KEY_SIZE       32

/* The headings of the VLAN column. "id" is not one: in NetBox it is not the VLAN's ID. */
#define LINKS_VLAN_HEADINGS "vlan vid vlan-id vlanid vlan-number vlan-no vlan-tag"

/* The link keys that may be columns, by how a cell is read: as one value, or as a list. */
#define LINKS_PLAIN_KEYS                                                       \
    "port zone host-zone reverse rate reply-budget cache-records cache-bytes " \
    "suppress-unusable rewrite-urls"
#define LINKS_WORD_LISTS "addresses clients realm services.allow services.deny"
#define LINKS_NAME_LISTS "groups browse.b browse.lb" /* here a space does not separate items */

/* What a column is for. Only a COLUMN_KEY has a key. */
enum column_role { COLUMN_UNUSED, COLUMN_KEY, COLUMN_STATUS, COLUMN_PREFIX, COLUMN_MASK };

struct links_header {
    const char *start; /* where the row starts in the file's text */
    size_t line;
    char separator;
    size_t count;
    size_t known;       /* how many of the columns are link keys */
    size_t vlan_column; /* the index of the VLAN column */
    bool is_guessed;    /* that column's heading, such as "Number", does not say VLAN */
    enum column_role roles[CSV_COLUMNS_MAX];
    char keys[CSV_COLUMNS_MAX][LINKS_KEY_SIZE];
};

/* Fills in `header`. Returns false if none of the first LINKS_TITLE_ROWS_MAX lines is a header. */
bool links_header_find(const struct field *at, const char *text, struct links_header *header);

/* Fails if two columns of the header row give one key, and logs the columns that are not used. */
void links_header_check(const struct field *at, const struct links_header *header,
                        const struct csv_row *row, bool uses_prefixes);
