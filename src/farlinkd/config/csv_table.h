/* A CSV file as rows of cells. */
#pragma once

#include "base/util.h"

#define CSV_COLUMNS_MAX 256

struct csv_row {
    size_t line; /* on which it starts */
    size_t count;
    char *cells[CSV_COLUMNS_MAX]; /* without the spaces around them */
};

/* False ends the reading. It may change the cells. */
typedef bool csv_row_fn(void *context, struct csv_row *row);

/* The one fault of csv_table_read() that is not in the text. */
extern const char csv_no_memory[];

/* Passes on each row that is not blank. Returns NULL, or a fault with its `*line`. */
const char *csv_table_read(const char *text, size_t first_line, char separator,
                           csv_row_fn *callback, void *context, size_t *line);
