#include "push/snapshot.h"

#include <stdlib.h>

#include "dns/rdata.h"
#include "proxy/answer.h"

static int compare(const void *left, const void *right)
{
    const struct snapshot_record *a = left;
    const struct snapshot_record *b = right;
    if (a->type != b->type)
        return a->type < b->type ? -1 : 1;
    if (a->len != b->len)
        return a->len < b->len ? -1 : 1;
    return memcmp(a->rdata, b->rdata, a->len);
}

/* An upper bound on the bytes of RDATA in `count` records once their names are decompressed. */
static size_t rdata_bound(struct reader in, size_t count)
{
    size_t bound = 0;
    struct dns_record record;
    for (size_t i = 0; i < count && dns_read_record(&in, &record); i++)
        bound +=
            reader_left(&record.rdata) + (size_t)dns_layout_of(record.type)->names * DNS_NAME_MAX;
    return bound;
}

/*
 * Copies the records into one allocation. Duplicates are dropped, because two different mDNS
 * records can translate to the same unicast record.
 */
static struct snapshot *pack(const struct snapshot_record *sorted, size_t count, size_t *total)
{
    size_t size = sizeof(struct snapshot) + count * sizeof(struct snapshot_record);
    size_t data_at = size;
    for (size_t i = 0; i < count; i++)
        size += sorted[i].len;
    struct snapshot *snapshot = malloc(size);
    if (!snapshot)
        return NULL;
    *snapshot = (struct snapshot){.references = 1, .size = size, .total = total};
    *total += size;
    uint8_t *data = (uint8_t *)snapshot + data_at;
    for (size_t i = 0; i < count; i++) {
        if (i > 0 && compare(&sorted[i - 1], &sorted[i]) == 0)
            continue;
        struct snapshot_record *record = &snapshot->records[snapshot->count++];
        *record = sorted[i];
        record->rdata = memcpy(data, sorted[i].rdata, sorted[i].len);
        data += record->len;
    }
    return snapshot;
}

bool snapshot_read(const uint8_t *reply, size_t len, bool withhold, const struct snapshot *before,
                   size_t *total, struct snapshot **snapshot)
{
    struct reader in = reader_of(reply, len);
    struct dns_header header;
    dns_read_header(&in, &header);
    dns_skip_questions(&in, header.counts[DNS_QUESTION]);
    size_t count = header.counts[DNS_ANSWER];
    *snapshot = NULL;
    if (count == 0)
        return true;

    size_t room = rdata_bound(in, count);
    struct snapshot_record *records = calloc(1, count * sizeof(*records) + room);
    if (!records)
        return false;
    struct writer out = writer_of((uint8_t *)(records + count), room);
    struct dns_record record;
    size_t taken = 0;
    for (size_t i = 0; i < count && dns_read_record(&in, &record); i++) {
        size_t start = out.pos;
        dns_rdata_expand(record.type, record.rdata, &out);
        records[taken] = (struct snapshot_record){record.type, (uint16_t)(out.pos - start),
                                                  record.ttl, out.base + start};
        taken += !withhold || record.class != PROXY_CLASS_IN_DOUBT ||
                 snapshot_find(before, &records[taken]);
    }
    qsort(records, taken, sizeof(*records), compare);
    if (taken > 0)
        *snapshot = pack(records, taken, total);
    free(records);
    return taken == 0 || *snapshot;
}

struct snapshot *snapshot_hold(struct snapshot *snapshot)
{
    if (snapshot)
        snapshot->references++;
    return snapshot;
}

void snapshot_release(struct snapshot *snapshot)
{
    if (!snapshot || --snapshot->references > 0)
        return;
    *snapshot->total -= snapshot->size;
    free(snapshot);
}

const struct snapshot_record *snapshot_find(const struct snapshot *snapshot,
                                            const struct snapshot_record *record)
{
    return snapshot ? bsearch(record, snapshot->records, snapshot->count, sizeof(*record), compare)
                    : NULL;
}

static const struct snapshot_record *record_at(const struct snapshot *snapshot, size_t index)
{
    return index < snapshot_count(snapshot) ? &snapshot->records[index] : NULL;
}

bool changes_next(struct changes *changes, struct change *change)
{
    while (changes->from != changes->to) {
        const struct snapshot_record *old = record_at(changes->from, changes->from_at);
        const struct snapshot_record *new = record_at(changes->to, changes->to_at);
        if (!old && !new)
            break;
        if (!old || (new != NULL &&compare(old, new) > 0)) {
            changes->to_at++;
            *change = (struct change){CHANGE_ADDED, new};
            return true;
        }
        changes->from_at++;
        if (!new || compare(old, new) < 0) {
            *change = (struct change){CHANGE_REMOVED, old};
            return true;
        }
        changes->to_at++;
        if (old->ttl != new->ttl) {
            *change = (struct change){CHANGE_TTL, new};
            return true;
        }
    }
    return false;
}
