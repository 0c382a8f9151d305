/*
 * A snapshot is the answer to one question at one moment, as a subscriber sees it. Comparing two
 * snapshots gives the records to add and to remove.
 *
 * A snapshot is immutable and reference counted. Only the stream thread uses snapshots.
 */
#pragma once

#include "dns/message.h"

/* One record of an answer. The owner name is the question's name, and the class is IN. */
struct snapshot_record {
    uint16_t type;
    uint16_t len;
    uint32_t ttl;         /* as the device gave it */
    const uint8_t *rdata; /* translated to the unicast zone, with no name compression */
};

/* Every function accepts NULL as the empty snapshot. */
struct snapshot {
    size_t references;
    size_t size;   /* bytes allocated */
    size_t *total; /* a running sum of `size` over all snapshots, which the topics limit */
    size_t count;
    struct snapshot_record records[]; /* sorted by type and RDATA, with no duplicates */
};

static inline size_t snapshot_count(const struct snapshot *snapshot)
{
    return snapshot ? snapshot->count : 0;
}

/*
 * Makes a snapshot of the answer section of a reply from proxy_answer_live(), and adds its size to
 * `*total`. With `withhold`, a record of class PROXY_CLASS_IN_DOUBT is left out unless `before` has
 * it. Returns false if there is no memory.
 */
bool snapshot_read(const uint8_t *reply, size_t len, bool withhold, const struct snapshot *before,
                   size_t *total, struct snapshot **snapshot);

/* Takes a reference and returns `snapshot`. Releasing the last reference frees the snapshot. */
struct snapshot *snapshot_hold(struct snapshot *snapshot);
void snapshot_release(struct snapshot *snapshot);

/* Returns the record that has the type and RDATA of `record`, or NULL. */
const struct snapshot_record *snapshot_find(const struct snapshot *snapshot,
                                            const struct snapshot_record *record);

enum change_kind { CHANGE_ADDED, CHANGE_REMOVED, CHANGE_TTL };

struct change {
    enum change_kind kind;
    const struct snapshot_record *record; /* in `from` for a removal, otherwise in `to` */
};

/*
 * An iterator over the differences between two snapshots, in record order:
 *
 *     for (struct changes changes = {.from = from, .to = to}; changes_next(&changes, &change);)
 */
struct changes {
    const struct snapshot *from;
    const struct snapshot *to;
    size_t from_at;
    size_t to_at;
};

/* Stores the next difference in `change`. Returns false if none is left. */
bool changes_next(struct changes *changes, struct change *change);
