/*
 * Which letters of a name are capitals, so that a folded name can be spelled as it was received.
 * Any thread may call these functions.
 */
#pragma once

#include "dns/name.h"

#define DNS_CAPITALS_WORDS 4

/* One bit for each byte of the name's wire form. Zeroed memory means lower case. */
struct dns_capitals {
    uint64_t words[DNS_CAPITALS_WORDS];
};

/* Returns the capitals among the first `len` bytes of `name`. */
static inline struct dns_capitals dns_capitals_of(const struct dns_name *name, size_t len)
{
    struct dns_capitals capitals = {0};
    for (size_t i = 0; i < len; i++) {
        if (name->wire[i] >= 'A' && name->wire[i] <= 'Z')
            capitals.words[i / 64] |= UINT64_C(1) << i % 64;
    }
    return capitals;
}

static inline bool dns_has_capitals(const struct dns_capitals *capitals)
{
    return (capitals->words[0] | capitals->words[1] | capitals->words[2] | capitals->words[3]) != 0;
}

/* Raises the letters of a folded name that `capitals` marks. Other bytes stay as they are. */
static inline void dns_capitalize(struct dns_name *name, const struct dns_capitals *capitals)
{
    for (size_t i = 0; i < name->len; i++) {
        if (capitals->words[i / 64] >> i % 64 & 1 && name->wire[i] >= 'a' && name->wire[i] <= 'z')
            name->wire[i] -= 'a' - 'A';
    }
}
