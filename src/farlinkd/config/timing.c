/* Reads the `timing` section. See sections.h. */
#include "config/duration.h"
#include "config/sections.h"

static const struct duration_range gather_range = {20, SECONDS(2), 1, "from 20ms to 2s"};
static const struct duration_range missing_type_range = {20, SECONDS(6), 1, "from 20ms to 6s"};
static const struct duration_range silence_range = {SECONDS(1), SECONDS(30), 1, "from 1s to 30s"};
static const struct duration_range negative_range = {0, SECONDS(10), SECONDS(1), "from 0 to 10s"};
static const struct duration_range recheck_range = {SECONDS(10), SECONDS(3600), SECONDS(1),
                                                    "from 10s to 60m"};

static msec_t read_duration(const struct field *map, const char *key,
                            const struct duration_range *range, msec_t fallback)
{
    struct field field = field_get(map, key);
    if (field.node && map->source->config->proxy.timing.literal)
        field_fail(&field, "cannot be set with `literal: true`, which takes all timing from "
                           "RFC 8766 5.6; remove one of the two");
    return field_duration(&field, range, fallback);
}

static uint32_t read_seconds(const struct field *map, const char *key,
                             const struct duration_range *range, uint32_t fallback)
{
    return (uint32_t)(read_duration(map, key, range, SECONDS(fallback)) / SECONDS(1));
}

void config_read_timing(const struct field *map)
{
    struct mdns_timing *timing = &map->source->config->proxy.timing;
    field_check_keys(map, "literal gather missing-type silence negative recheck");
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
    else if (field_ok(map) && timing->silence > MDNS_TIMING_DEFAULT.silence)
        field_warn(&silence, "above 6s, missing names can make Unbound give up on good ones too");
}
