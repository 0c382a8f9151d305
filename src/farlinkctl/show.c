#include "farlinkctl/show.h"

#include <stdio.h>
#include <string.h>
#include <wchar.h>

#include "base/text.h"

#define CELL_MAX    1024
#define CELL_SIZE   TEXT_ESCAPED_SIZE(CELL_MAX)
#define COLUMNS_MAX 16
#define LABEL_WIDTH 24
#define VALUE_WIDTH 12

struct column {
    const char *title;
    const char *section; /* NULL: the row's own field */
    const char *key;
};

/* Of a list, the first entry. */
static const char *format_cell(const json_t *value, char cell[CELL_SIZE])
{
    if (json_is_array(value))
        value = json_array_get(value, 0);
    if (json_is_string(value))
        text_escape(cell, (const uint8_t *)json_string_value(value),
                    MIN(json_string_length(value), CELL_MAX), "");
    else if (json_is_integer(value))
        snprintf(cell, CELL_SIZE, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
    else if (json_is_boolean(value))
        return json_is_true(value) ? "yes" : "no";
    else
        return "-";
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
    int gap = width - width_of(text);
    printf("%*s%s%*s", numeric ? gap : 0, "", text, last ? 0 : 2 + (numeric ? 0 : gap), "");
    if (last)
        putchar('\n');
}

static void show_table(const json_t *rows, const struct column *columns, size_t count)
{
    int widths[COLUMNS_MAX];
    bool numeric[COLUMNS_MAX] = {false};
    char cell[CELL_SIZE];
    for (size_t i = 0; i < count; i++) {
        widths[i] = width_of(columns[i].title);
        for (size_t row = 0; row < json_array_size(rows); row++) {
            const json_t *value = value_at(json_array_get(rows, row), &columns[i]);
            int width = width_of(format_cell(value, cell));
            widths[i] = MAX(widths[i], width);
            numeric[i] |= json_is_integer(value);
        }
    }
    for (size_t i = 0; i < count; i++)
        print_cell(columns[i].title, widths[i], numeric[i], i + 1 == count);
    for (size_t row = 0; row < json_array_size(rows); row++) {
        for (size_t i = 0; i < count; i++)
            print_cell(format_cell(value_at(json_array_get(rows, row), &columns[i]), cell),
                       widths[i], numeric[i], i + 1 == count);
    }
}

/* Two to a line, under the names that the JSON has. */
void show_values(json_t *object)
{
    const char *key = NULL;
    json_t *value = NULL;
    size_t shown = 0;
    char cell[CELL_SIZE];
    json_object_foreach(object, key, value) {
        if (json_is_object(value) || json_is_array(value))
            continue;
        printf("%s%-*s%*s", shown % 2 ? "    " : "  ", LABEL_WIDTH, key, VALUE_WIDTH,
               format_cell(value, cell));
        if (shown++ % 2)
            putchar('\n');
    }
    if (shown % 2)
        putchar('\n');
}

void show_stats(json_t *stats)
{
    static const struct column workers[] = {
        {"CORE", NULL, "core"},
        {"QUERIES", NULL, "queries"},
        {"MISSES", NULL, "misses"},
        {"RECEIVED", NULL, "frames_received"},
        {"SENT", NULL, "frames_sent"},
        {"TO-CONTROL", NULL, "to_control"},
        {"TO-KERNEL", NULL, "to_kernel"},
        {"SLEEPS", NULL, "sleeps"},
        {"UNFINISHED-SUMS", NULL, "unfinished_checksums"},
    };
    static const struct column ports[] = {
        {"PORT", NULL, "name"},     {"DEVICE", NULL, "device"},     {"DRIVER", NULL, "driver"},
        {"UP", NULL, "up"},         {"RECEIVED", NULL, "received"}, {"SENT", NULL, "sent"},
        {"MISSED", NULL, "missed"}, {"ERRORS", NULL, "errors"},
    };
    puts("farlinkd");
    show_values(stats);
    const char *key = NULL;
    json_t *value = NULL;
    json_object_foreach(stats, key, value) {
        if (json_is_object(value)) {
            puts(key);
            show_values(value);
        }
    }
    putchar('\n');
    show_table(json_object_get(stats, "workers"), workers, ARRAY_LEN(workers));
    putchar('\n');
    show_table(json_object_get(stats, "ports"), ports, ARRAY_LEN(ports));
}

void show_links(json_t *reply)
{
    static const struct column columns[] = {
        {"LINK", NULL, "name"},
        {"PORT", NULL, "port"},
        {"VLAN", NULL, "vlan"},
        {"ADDRESS", NULL, "addresses"},
        {"RECORDS", "cache", "records"},
        {"HEARD", "network", "frames_received"},
        {"ASKED", "mdns", "packets_sent"},
        {"WAITING", "waits", "waiting"},
        {"ZONE", NULL, "zone"},
    };
    show_table(json_object_get(reply, "links"), columns, ARRAY_LEN(columns));
}
