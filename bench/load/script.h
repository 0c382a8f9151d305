/* A file of frames to send, as bench/scripts.py writes it: `count`, `stride`, and the entries. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* A query's ID is the low half of its index, and its port 1024 plus the high half. */
struct entry {
    uint16_t len;
    uint16_t dns_at;
    uint16_t question_len;
    uint16_t flags; /* of a right reply */
    uint8_t answers;
    uint8_t extra_answers; /* that it may have besides, while a record is being replaced */
    uint8_t frame[];
};

struct script {
    char *path;
    uint32_t count;
    uint32_t stride;
    uint32_t next; /* to send */
    uint8_t *entries;
};

/* The same path gives the same script. Exits on failure. */
struct script *script_open(const char *path);

static inline const struct entry *script_entry(const struct script *script, size_t index)
{
    return (const void *)(script->entries + index * script->stride);
}
