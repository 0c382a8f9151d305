#include "config/csv_table.h"

#include <csv.h>

const char csv_no_memory[] = "out of memory";

struct csv_reader {
    csv_row_fn *callback;
    void *context;
    size_t line;  /* the line that is being parsed */
    bool stopped; /* the callback has returned false */
    const char *fault;
    struct csv_row row;
};

/*
 * Returns the length in bytes of the blank character at `text`, or 0. No-break and zero-width
 * spaces count as blanks, because pasted text often has them.
 */
static size_t blank_at(const char *text)
{
    static const char *const blanks[] = {" ", "\t", "\n", "\xc2\xa0", "\xe2\x80\x8b"};
    for (size_t i = 0; i < ARRAY_LEN(blanks); i++) {
        if (strncmp(text, blanks[i], strlen(blanks[i])) == 0)
            return strlen(blanks[i]);
    }
    return 0;
}

static char *trimmed_copy(const char *text)
{
    size_t len = 0;
    while (blank_at(text) > 0)
        text += blank_at(text);
    for (size_t at = 0; text[at];) {
        size_t blank = blank_at(text + at);
        at += MAX(blank, 1);
        len = blank ? len : at;
    }
    return strndup(text, len);
}

static void on_cell(void *text, size_t len, void *argument)
{
    struct csv_reader *csv_reader = argument;
    struct csv_row *row = &csv_reader->row;
    if (row->count == CSV_COLUMNS_MAX) {
        csv_reader->fault = len > 0 ? "the row has more than 256 columns" : csv_reader->fault;
        return;
    }
    row->cells[row->count] = trimmed_copy(len > 0 ? text : "");
    if (row->cells[row->count])
        row->count++;
    else
        csv_reader->fault = csv_no_memory;
}

static void clear(struct csv_row *row)
{
    while (row->count > 0)
        free(row->cells[--row->count]);
}

static void on_row(int end, void *argument)
{
    (void)end;
    struct csv_reader *csv_reader = argument;
    struct csv_row *row = &csv_reader->row;
    while (row->count > 0 && !*row->cells[row->count - 1])
        free(row->cells[--row->count]);
    if (row->count > 0 && !csv_reader->fault && !csv_reader->stopped)
        csv_reader->stopped = !csv_reader->callback(csv_reader->context, row);
    clear(row);
    if (!csv_reader->fault)
        row->line = csv_reader->line + 1;
}

static int is_space(unsigned char byte)
{
    return byte == ' ';
}

const char *csv_table_read(const char *text, size_t first_line, char separator,
                           csv_row_fn *callback, void *context, size_t *line)
{
    struct csv_reader csv_reader = {
        .callback = callback, .context = context, .line = first_line - 1, .row.line = first_line};
    struct csv_parser parser;
    csv_init(&parser, CSV_STRICT | CSV_STRICT_FINI | CSV_REPALL_NL | CSV_APPEND_NULL);
    csv_set_delim(&parser, (unsigned char)separator);
    csv_set_space_func(&parser, is_space);
    while (*text && !csv_reader.stopped && !csv_reader.fault) {
        size_t len = strcspn(text, "\n");
        len += text[len] == '\n';
        csv_reader.line++;
        if (csv_parse(&parser, text, len, on_cell, on_row, &csv_reader) != len)
            csv_reader.fault = csv_error(&parser) == CSV_EPARSE
                                   ? "a quote is out of place or not closed; put the whole cell in "
                                     "quotes, and double those inside it"
                                   : csv_no_memory;
        text += len;
    }
    if (!csv_reader.stopped && !csv_reader.fault &&
        csv_fini(&parser, on_cell, on_row, &csv_reader) != 0)
        csv_reader.fault = "a quote is not closed";
    clear(&csv_reader.row);
    csv_free(&parser);
    *line = csv_reader.row.line;
    return csv_reader.fault;
}
