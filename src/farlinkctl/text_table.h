/* Prints JSON values as aligned text that is safe for a terminal. Main thread only. */
#pragma once

#include <jansson.h>

#include "base/text.h"

#define CELL_MAX  1024 /* bytes of a string that are shown; "..." stands for the rest */
#define CELL_SIZE (TEXT_ESCAPED_SIZE(CELL_MAX) + sizeof("..."))

/* A column shows `row[section][key]`, where each row is a JSON object. */
struct column {
    const char *title;
    const char *section; /* NULL: the column shows `row[key]` */
    const char *key;
};

/*
 * Returns a value as text, which is either in `cell` or a constant. An array gives its first
 * element, and a missing value gives "-".
 */
const char *text_table_cell(const json_t *value, char cell[CELL_SIZE]);

/* `object[key]` as text, which is valid until the end of the enclosing block. */
#define FIELD(object, key) text_table_cell(json_object_get(object, key), (char[CELL_SIZE]){0})

/* Prints the titles of the `count` columns, and then a line for each object in the array `rows`. */
void text_table_show(const json_t *rows, const struct column *columns, size_t count);

/* Prints an object's keys and values, two to a line. Skips nested objects and arrays. */
void text_table_show_values(json_t *object);
