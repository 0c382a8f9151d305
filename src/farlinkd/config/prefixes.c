#include "config/prefixes.h"

struct prefixes prefixes_read(const struct field *list, size_t most)
{
    size_t count = field_count(list, most);
    struct ip_prefix *all = field_alloc(list, count, sizeof(*all));
    for (size_t i = 0; i < count && field_ok(list); i++) {
        struct field item = field_at(list, i);
        const char *text = field_text(&item, "");
        if (!ip_prefix_parse(text, &all[i]))
            field_fail(&item, "\"%s\" is not an address or a prefix, such as 192.0.2.0/24", text);
    }
    return (struct prefixes){all, field_ok(list) ? count : 0};
}

struct prefix_set prefixes_to_set(const struct field *field, const struct prefixes *prefixes)
{
    struct prefix_set made;
    if (!prefix_set_init(&made, prefixes->all, prefixes->count)) {
        field_fail(field, "out of memory");
        return (struct prefix_set){0};
    }
    struct prefix_set kept = {.ranges = field_alloc(field, made.count, sizeof(*made.ranges))};
    if (kept.ranges) {
        memcpy(kept.ranges, made.ranges, made.count * sizeof(*made.ranges));
        kept.count = made.count;
    }
    prefix_set_free(&made);
    return kept;
}
