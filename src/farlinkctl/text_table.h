/* JSON values as aligned text that is safe for a terminal. */
#pragma once

#include <jansson.h>

#include "base/text.h"

#define CELL_MAX  1024
#define CELL_SIZE (TEXT_ESCAPED_SIZE(CELL_MAX) + sizeof("..."))

struct column {
    const char *title;
    const char *section; /* NULL: the row's own field */
    const char *key;
};

/* Of a list, the first entry. */
const char *text_table_cell(const json_t *value, char cell[CELL_SIZE]);

#define FIELD(object, key) text_table_cell(json_object_get(object, key), (char[CELL_SIZE]){0})

void text_table_show(const json_t *rows, const struct column *columns, size_t count);

/* An object's plain values, two to a line, under the names that the JSON has. */
void text_table_show_values(json_t *object);
