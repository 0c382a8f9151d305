#include "net/prefix_set.h"

#include <endian.h>
#include <stdlib.h>

static int by_first(const void *a, const void *b)
{
    return ip_compare(&((const struct ip_range *)a)->first, &((const struct ip_range *)b)->first);
}

bool prefix_set_init(struct prefix_set *set, const struct ip_prefix *prefixes, size_t count)
{
    struct ip_range *ranges = calloc(count + 1, sizeof(*ranges));
    *set = (struct prefix_set){.ranges = ranges};
    if (!ranges)
        return false;
    for (size_t i = 0; i < count; i++)
        ranges[i] = (struct ip_range){ip_prefix_first(&prefixes[i]), ip_prefix_last(&prefixes[i])};
    qsort(ranges, count, sizeof(*ranges), by_first);

    for (size_t i = 0; i < count; i++) {
        struct ip_addr *end = set->count > 0 ? &ranges[set->count - 1].last : NULL;
        if (!end || ip_compare(&ranges[i].first, end) > 0)
            ranges[set->count++] = ranges[i];
        else if (ip_compare(&ranges[i].last, end) > 0)
            *end = ranges[i].last;
    }
    return true;
}

void prefix_set_free(struct prefix_set *set)
{
    free(set->ranges);
    *set = (struct prefix_set){0};
}

static uint64_t half_of(const struct ip_addr *addr, size_t half)
{
    uint64_t word = 0;
    memcpy(&word, addr->bytes + half * sizeof(word), sizeof(word));
    return be64toh(word);
}

/* Compares as ip_compare() does, but without calling memcmp(), because it runs for every query. */
static bool is_below(const struct ip_addr *a, const struct ip_addr *b)
{
    if (a->family != b->family)
        return a->family < b->family;
    return half_of(a, 0) != half_of(b, 0) ? half_of(a, 0) < half_of(b, 0)
                                          : half_of(a, 1) < half_of(b, 1);
}

bool prefix_set_contains(const struct prefix_set *set, const struct ip_addr *addr)
{
    size_t low = 0;
    size_t high = set->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (is_below(addr, &set->ranges[middle].first))
            high = middle;
        else if (is_below(&set->ranges[middle].last, addr))
            low = middle + 1;
        else
            return true;
    }
    return false;
}
