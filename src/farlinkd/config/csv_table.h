/* A CSV file as rows of cells. */
#pragma once

#include "base/util.h"

#define TABLE_COLUMNS_MAX 256

struct table_row {
    size_t line; /* on which it starts */
    size_t count;
    char *cells[TABLE_COLUMNS_MAX]; /* without the spaces around them */
};

/* False ends the reading. It may change the cells. */
typedef bool table_row_fn(void *context, struct table_row *row);

/* Passes on each row that is not blank. Returns NULL, or a fault with its `*line`. */
const char *table_read(const char *text, size_t first_line, char separator, table_row_fn *take,
                       void *context, size_t *line);
