/*
 * Loads a script: a file of frames for the load generator to send, as bench/scripts.py writes it.
 * The file holds `count` and `stride` as 32-bit numbers, and then `count` entries of `stride`
 * bytes. Only the generator's main thread calls.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

/*
 * One frame, and the reply that it should get. A query's ID is the low 16 bits of its index in the
 * script, and its source port is 1024 plus the high 16 bits. So a reply identifies its entry.
 */
struct entry {
    uint16_t len;    /* of `frame` */
    uint16_t dns_at; /* the offset of the DNS message in `frame` */
    uint16_t question_len;
    uint16_t flags;        /* the header flags of a correct reply */
    uint8_t answers;       /* the number of answers in a correct reply */
    uint8_t extra_answers; /* how many more are allowed, while a record is being replaced */
    uint8_t frame[];
};

struct script {
    char *path;
    uint32_t count;
    uint32_t stride;
    uint32_t next; /* the index of the next entry to send */
    uint8_t *entries;
};

/* Loads a script, or returns the one already loaded from `path`. Exits on failure. */
struct script *script_open(const char *path);

static inline const struct entry *script_entry(const struct script *script, size_t index)
{
    return (const void *)(script->entries + index * script->stride);
}
