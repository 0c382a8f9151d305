#include "dnssec/signatures.h"

#include "base/hash.h"

#define WAYS  8
#define WORDS (sizeof(struct signature) / sizeof(uint64_t))

/* The table is set-associative, and each slot is a seqlock. */
struct signature_bucket {
    _Atomic uint64_t ids[WAYS]; /* id_of() each slot's digest; 0 for an unused slot */
    struct way {
        _Atomic uint64_t version;      /* odd while the slot is being written */
        _Atomic uint64_t words[WORDS]; /* a struct signature */
        uint64_t serial;               /* orders the bucket's writes; only the writer reads it */
    } slots[WAYS];
    uint64_t last_serial;
};

#define LOAD(word)         atomic_load_explicit(&(word), memory_order_acquire)
#define STORE(word, value) atomic_store_explicit(&(word), value, memory_order_release)

static size_t buckets_for(size_t count)
{
    return (count + WAYS - 1) / WAYS;
}

size_t signatures_size(size_t count)
{
    return buckets_for(count) * sizeof(struct signature_bucket);
}

void signatures_init(struct signatures *table, void *memory, size_t count)
{
    *table = (struct signatures){.buckets = memory, .bucket_count = buckets_for(count)};
}

static uint64_t id_of(const struct signatures *table, uint64_t digest)
{
    return hash_with(digest, LOAD(table->generation)) | 1;
}

static struct signature_bucket *bucket_of(const struct signatures *table, uint64_t id)
{
    return &table->buckets[(id >> 32) * table->bucket_count >> 32];
}

bool signatures_find(const struct signatures *table, uint64_t digest, msec_t now,
                     struct signature *found)
{
    uint64_t id = id_of(table, digest);
    const struct signature_bucket *bucket = bucket_of(table, id);
    for (size_t way = 0; way < WAYS; way++) {
        if (LOAD(bucket->ids[way]) != id)
            continue;
        const struct way *slot = &bucket->slots[way];
        uint64_t words[WORDS];
        uint64_t version = LOAD(slot->version);
        for (size_t i = 0; i < WORDS; i++)
            words[i] = LOAD(slot->words[i]);
        memcpy(found, words, sizeof(words));
        return version % 2 == 0 && LOAD(bucket->ids[way]) == id && LOAD(slot->version) == version &&
               now < found->fresh_until;
    }
    return false;
}

/*
 * Picks the slot for `id`: the slot that has that id, or else one whose signature is not fresh, or
 * else the one written longest ago. So when several keys sign an RRset in turn, none evicts the
 * signature that another has just stored.
 */
static size_t choose_way(const struct signature_bucket *bucket, uint64_t id, msec_t now)
{
    _Static_assert(offsetof(struct signature, fresh_until) == 0, "it is the first word");
    size_t chosen = 0;
    uint64_t least = UINT64_MAX;
    for (size_t way = 0; way < WAYS; way++) {
        const struct way *slot = &bucket->slots[way];
        if (LOAD(bucket->ids[way]) == id)
            return way;
        uint64_t rank = now < LOAD(slot->words[0]) ? slot->serial : 0;
        if (rank < least) {
            least = rank;
            chosen = way;
        }
    }
    return chosen;
}

bool signatures_put(struct signatures *table, uint64_t digest, const struct signature *signature,
                    msec_t now)
{
    uint64_t id = id_of(table, digest);
    struct signature_bucket *bucket = bucket_of(table, id);
    size_t chosen = choose_way(bucket, id, now);
    struct way *slot = &bucket->slots[chosen];
    slot->serial = ++bucket->last_serial;
    bool evicts = LOAD(bucket->ids[chosen]) != id && now < LOAD(slot->words[0]);
    uint64_t words[WORDS];
    memcpy(words, signature, sizeof(words));
    STORE(slot->version, LOAD(slot->version) + 1);
    STORE(bucket->ids[chosen], id);
    for (size_t i = 0; i < WORDS; i++)
        STORE(slot->words[i], words[i]);
    STORE(slot->version, LOAD(slot->version) + 1);
    return evicts;
}

void signatures_forget(struct signatures *table)
{
    STORE(table->generation, LOAD(table->generation) + 1);
}
