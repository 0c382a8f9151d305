#include <strings.h>

#include "config/sections.h"

#define DIGITS     "0123456789"
#define DIGITS_MAX 12 /* so that no number overflows, in any unit */

struct range {
    msec_t least;
    msec_t most;
    msec_t step;
    const char *text;
};

static const struct range gather_range = {20, SECONDS(2), 1, "from 20ms to 2s"};
static const struct range missing_type_range = {20, SECONDS(6), 1, "from 20ms to 6s"};
static const struct range silence_range = {SECONDS(1), SECONDS(30), 1, "from 1s to 30s"};
static const struct range negative_range = {0, SECONDS(10), SECONDS(1), "from 0 to 10s"};
static const struct range recheck_range = {SECONDS(10), SECONDS(3600), SECONDS(1),
                                           "from 10s to 60m"};

/* The milliseconds in a unit, or 0. */
static msec_t unit_of(const char *text)
{
    static const struct {
        const char *name;
        msec_t length;
    } units[] = {{"ms", 1}, {"s", SECONDS(1)}, {"m", SECONDS(60)}, {"min", SECONDS(60)}};
    for (size_t i = 0; i < ARRAY_LEN(units); i++) {
        if (strcasecmp(text, units[i].name) == 0)
            return units[i].length;
    }
    return 0;
}

/*
 * Reads a decimal as `*number` / `*divisor`, since floating point would not make 1.1s a whole
 * number of milliseconds. Returns what follows it, or NULL.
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

static msec_t parse_duration(const struct field *field, const char *text, const struct range *range)
{
    uint64_t number = 0;
    uint64_t divisor = 1;
    const char *rest = parse_decimal(text, &number, &divisor);
    msec_t unit = rest ? unit_of(rest + strspn(rest, " ")) : 0;
    bool is_bare = rest && !*rest;
    msec_t value = number * unit / divisor;
    if (is_bare && number > 0)
        field_fail(field, "\"%s\" could mean several things; add a unit: ms, s or m", text);
    else if (!is_bare && unit == 0)
        field_fail(field, "\"%s\" is not a duration, such as 200ms, 1.5s or 2m", text);
    else if (value < range->least || value > range->most)
        field_fail(field, "\"%s\" is not %s", text, range->text);
    else if (number * unit % (divisor * range->step) != 0)
        field_fail(field, "\"%s\" is not a whole number of %s", text,
                   range->step == 1 ? "milliseconds" : "seconds");
    return value;
}

static msec_t read_duration(const struct field *map, const char *key, const struct range *range,
                            msec_t fallback)
{
    struct field field = field_get(map, key);
    if (field.node && map->source->config->proxy.timing.literal)
        field_fail(&field, "cannot be set with `literal: true`, which takes all timing from "
                           "RFC 8766 5.6; remove one of the two");
    const char *text = field_text(&field, NULL);
    return text ? parse_duration(&field, text, range) : fallback;
}

static uint32_t read_seconds(const struct field *map, const char *key, const struct range *range,
                             uint32_t fallback)
{
    return (uint32_t)(read_duration(map, key, range, SECONDS(fallback)) / SECONDS(1));
}

void config_read_timing(const struct field *map)
{
    struct mdns_timing *timing = &map->source->config->proxy.timing;
    field_check_keys(map, "literal gather missing-type silence negative recheck", "");
    struct field literal = field_get(map, "literal");
    struct field silence = field_get(map, "silence");
    *timing = MDNS_TIMING_DEFAULT;
    timing->literal = field_flag(&literal, timing->literal);
    timing->gather = read_duration(map, "gather", &gather_range, timing->gather);
    timing->missing_type =
        read_duration(map, "missing-type", &missing_type_range, timing->missing_type);
    timing->silence = read_duration(map, "silence", &silence_range, timing->silence);
    timing->negative = read_seconds(map, "negative", &negative_range, timing->negative);
    timing->recheck = read_seconds(map, "recheck", &recheck_range, timing->recheck);
    if (timing->silence < MAX(timing->gather, timing->missing_type))
        field_fail(&silence, "is the longest wait, so it cannot be less than %s",
                   timing->gather > timing->missing_type ? "gather" : "missing-type");
    else if (timing->silence > MDNS_TIMING_DEFAULT.silence)
        field_warn(&silence, "above 6s, missing names can make Unbound give up on good ones too");
}
