/* Splits CSV text into rows of cells, with quoting as in RFC 4180. Any thread may call. */
#pragma once

#include "base/util.h"

#define CSV_COLUMNS_MAX 256

struct csv_row {
    size_t line;                  /* the line on which the row starts */
    size_t count;                 /* without the empty cells at the end of the row */
    char *cells[CSV_COLUMNS_MAX]; /* without leading and trailing blanks */
};

/*
 * Receives a row, and returns false to stop the reading. The callback may change the cells, which
 * are freed when it returns.
 */
typedef bool csv_row_fn(void *context, struct csv_row *row);

/* What csv_table_read() returns if an allocation fails. Compare it by address. */
extern const char csv_no_memory[];

/*
 * Calls `callback` for each row that is not blank. `first_line` is the number of the first line of
 * `text`. Returns NULL on success. Otherwise returns a message, and `*line` is where the faulty row
 * starts.
 */
const char *csv_table_read(const char *text, size_t first_line, char separator,
                           csv_row_fn *callback, void *context, size_t *line);
