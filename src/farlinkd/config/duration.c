#include "config/duration.h"

#include <strings.h>

#define DIGITS     "0123456789"
#define DIGITS_MAX 12 /* so that no number overflows, in any unit */

/* Returns the milliseconds in the unit named `text`, or 0 if there is no such unit. */
static msec_t unit_of(const char *text)
{
    static const struct {
        const char *name;
        msec_t length;
    } units[] = {{"ms", 1},
                 {"s", SECONDS(1)},
                 {"m", SECONDS(60)},
                 {"min", SECONDS(60)},
                 {"h", SECONDS(3600)}};
    for (size_t i = 0; i < ARRAY_LEN(units); i++) {
        if (strcasecmp(text, units[i].name) == 0)
            return units[i].length;
    }
    return 0;
}

/*
 * Reads a decimal as the fraction `*number` / `*divisor`, because in floating point 1.1s is not a
 * whole number of milliseconds. Returns the text after the decimal, or NULL if there is no valid
 * decimal.
 */
static const char *parse_decimal(const char *text, uint64_t *number, uint64_t *divisor)
{
    size_t whole = strspn(text, DIGITS);
    size_t fraction = text[whole] == '.' ? strspn(text + whole + 1, DIGITS) : 0;
    if (whole + fraction == 0 || whole + fraction > DIGITS_MAX)
        return NULL;
    *number = 0;
    *divisor = 1;
    for (size_t i = 0; i < whole; i++)
        *number = 10 * *number + (uint64_t)(*text++ - '0');
    text += fraction > 0;
    for (size_t i = 0; i < fraction; i++) {
        *number = 10 * *number + (uint64_t)(*text++ - '0');
        *divisor *= 10;
    }
    return text;
}

msec_t field_duration(const struct field *field, const struct duration_range *range,
                      msec_t fallback)
{
    const char *text = field_text(field, NULL);
    if (!text)
        return fallback;
    uint64_t number = 0;
    uint64_t divisor = 1;
    const char *rest = parse_decimal(text, &number, &divisor);
    msec_t unit = rest ? unit_of(rest + strspn(rest, " ")) : 0;
    bool is_bare = rest && !*rest;
    msec_t value = number * unit / divisor;
    if (is_bare && number > 0)
        field_fail(field, "\"%s\" could mean several things; add a unit: ms, s, m or h", text);
    else if (!is_bare && unit == 0)
        field_fail(field, "\"%s\" is not a duration, such as 200ms, 1.5s or 2m", text);
    else if (value < range->min || value > range->max)
        field_fail(field, "\"%s\" is not %s", text, range->text);
    else if (number * unit % (divisor * range->step) != 0)
        field_fail(field, "\"%s\" is not a whole number of %s", text,
                   range->step == 1 ? "milliseconds" : "seconds");
    return value;
}
