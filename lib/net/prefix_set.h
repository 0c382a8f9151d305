/* An immutable set of prefixes, searched in logarithmic time. Any thread may read one. */
#pragma once

#include "net/addr.h"

struct ip_range {
    struct ip_addr first;
    struct ip_addr last;
};

struct prefix_set {
    struct ip_range *ranges; /* sorted and disjoint */
    size_t count;
};

/* Builds a set from prefixes, which may overlap. Returns false if memory ran out. */
bool prefix_set_init(struct prefix_set *set, const struct ip_prefix *prefixes, size_t count);
void prefix_set_free(struct prefix_set *set);
bool prefix_set_contains(const struct prefix_set *set, const struct ip_addr *addr);
