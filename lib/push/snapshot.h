/*
 * The answer to one question at one moment, as a subscriber is shown it. A snapshot never changes,
 * and is shared by counting references. One thread owns them all.
 */
#pragma once

#include "dns/message.h"

/* Its owner is the question's name, and its class IN. */
struct shown {
    uint16_t type;
    uint16_t len;
    uint32_t ttl;         /* as the device gave it */
    const uint8_t *rdata; /* translated, with its names expanded */
};

/* NULL stands for the empty one everywhere. */
struct snapshot {
    size_t references;
    size_t size;   /* of the allocation */
    size_t *total; /* the owner's sum of `size` */
    size_t count;
    struct shown records[]; /* by type, then RDATA; none twice */
};

static inline size_t snapshot_count(const struct snapshot *snapshot)
{
    return snapshot ? snapshot->count : 0;
}

/*
 * Takes the answer section of a reply from proxy_answer_live(). With `cautious`, a record that is
 * in doubt is taken only if `before` has it. False without memory.
 */
bool snapshot_read(const uint8_t *reply, size_t len, bool cautious, const struct snapshot *before,
                   size_t *total, struct snapshot **snapshot);

/* Returns `snapshot`. */
struct snapshot *snapshot_hold(struct snapshot *snapshot);
void snapshot_release(struct snapshot *snapshot);

/* The record with the same type and RDATA, or NULL. */
const struct shown *snapshot_find(const struct snapshot *snapshot, const struct shown *record);

enum change_kind { CHANGE_ADDED, CHANGE_REMOVED, CHANGE_TTL };

struct change {
    enum change_kind kind;
    const struct shown *record; /* from `to`, unless it was removed */
};

/*
 * What turns one snapshot into another, in the snapshots' order:
 *
 *     for (struct changes changes = {.from = from, .to = to}; changes_next(&changes, &change);)
 */
struct changes {
    const struct snapshot *from;
    const struct snapshot *to;
    size_t from_at;
    size_t to_at;
};

bool changes_next(struct changes *changes, struct change *change);
