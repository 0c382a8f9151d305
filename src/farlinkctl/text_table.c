#include "farlinkctl/text_table.h"

#include <stdio.h>
#include <wchar.h>

#define COLUMNS_MAX 16
#define WIDTH_MAX   64 /* a longer cell pushes only its own row out of line */
#define LABEL_WIDTH 24
#define VALUE_WIDTH 12

const char *text_table_cell(const json_t *value, char cell[CELL_SIZE])
{
    if (json_is_array(value))
        value = json_array_get(value, 0);
    if (json_is_string(value))
        text_escape(cell, (const uint8_t *)json_string_value(value),
                    MIN(json_string_length(value), CELL_MAX), "");
    else if (json_is_integer(value))
        snprintf(cell, CELL_SIZE, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
    else if (json_is_real(value))
        snprintf(cell, CELL_SIZE, "%.1f", json_real_value(value));
    else if (json_is_boolean(value))
        return json_is_true(value) ? "yes" : "no";
    else
        return "-";
    if (json_string_length(value) > CELL_MAX)
        memcpy(cell + strlen(cell), "...", sizeof("..."));
    return cell;
}

static int width_of(const char *text)
{
    int width = 0;
    mbstate_t state = {0};
    for (size_t left = strlen(text); left > 0;) {
        wchar_t character = 0;
        size_t len = mbrtowc(&character, text, left, &state);
        if (len > left)
            return width + (int)left;
        width += MAX(wcwidth(character), 0);
        text += len;
        left -= len;
    }
    return width;
}

static const json_t *value_at(const json_t *row, const struct column *column)
{
    return json_object_get(column->section ? json_object_get(row, column->section) : row,
                           column->key);
}

static void print_cell(const char *text, int width, bool numeric, bool last)
{
    int gap = MAX(width - width_of(text), 0);
    printf("%*s%s%*s", numeric ? gap : 0, "", text, last ? 0 : 2 + (numeric ? 0 : gap), "");
    if (last)
        putchar('\n');
}

void text_table_show(const json_t *rows, const struct column *columns, size_t count)
{
    int widths[COLUMNS_MAX];
    bool numeric[COLUMNS_MAX] = {false};
    char cell[CELL_SIZE];
    for (size_t i = 0; i < count; i++) {
        widths[i] = width_of(columns[i].title);
        for (size_t row = 0; row < json_array_size(rows); row++) {
            const json_t *value = value_at(json_array_get(rows, row), &columns[i]);
            int width = width_of(text_table_cell(value, cell));
            widths[i] = MAX(widths[i], MIN(width, WIDTH_MAX));
            numeric[i] |= json_is_number(value);
        }
    }
    for (size_t i = 0; i < count; i++)
        print_cell(columns[i].title, widths[i], numeric[i], i + 1 == count);
    for (size_t row = 0; row < json_array_size(rows); row++) {
        for (size_t i = 0; i < count; i++)
            print_cell(text_table_cell(value_at(json_array_get(rows, row), &columns[i]), cell),
                       widths[i], numeric[i], i + 1 == count);
    }
}

void text_table_show_values(json_t *object)
{
    const char *key = NULL;
    json_t *value = NULL;
    size_t shown = 0;
    char cell[CELL_SIZE];
    json_object_foreach(object, key, value) {
        if (json_is_object(value) || json_is_array(value))
            continue;
        printf("%s%-*s%*s", shown % 2 ? "    " : "  ", LABEL_WIDTH, key, VALUE_WIDTH,
               text_table_cell(value, cell));
        if (shown++ % 2)
            putchar('\n');
    }
    if (shown % 2)
        putchar('\n');
}
