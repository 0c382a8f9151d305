#include "dnssec/signatures.h"

#include "base/hash.h"

#define WAYS  8
#define WORDS (sizeof(struct signature) / sizeof(uint64_t))

struct signature_bucket {
    _Atomic uint64_t names[WAYS]; /* 0 for a free place */
    struct way {
        _Atomic uint64_t version; /* odd while it is being written */
        _Atomic uint64_t words[WORDS];
        uint64_t serial; /* the writer's alone */
    } places[WAYS];
    uint64_t written; /* the last serial */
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

static uint64_t name_of(const struct signatures *table, uint64_t digest)
{
    return hash_with(digest, LOAD(table->era)) | 1;
}

static struct signature_bucket *bucket_of(const struct signatures *table, uint64_t name)
{
    return &table->buckets[(name >> 32) * table->bucket_count >> 32];
}

bool signatures_find(const struct signatures *table, uint64_t digest, msec_t now,
                     struct signature *found)
{
    uint64_t name = name_of(table, digest);
    const struct signature_bucket *bucket = bucket_of(table, name);
    for (size_t way = 0; way < WAYS; way++) {
        if (LOAD(bucket->names[way]) != name)
            continue;
        const struct way *place = &bucket->places[way];
        uint64_t words[WORDS];
        uint64_t version = LOAD(place->version);
        for (size_t i = 0; i < WORDS; i++)
            words[i] = LOAD(place->words[i]);
        memcpy(found, words, sizeof(words));
        return version % 2 == 0 && LOAD(bucket->names[way]) == name &&
               LOAD(place->version) == version && now < found->fresh_until;
    }
    return false;
}

/* Its own place, one that is stale, or the one written longest ago: so never a fellow key's. */
static size_t choose(const struct signature_bucket *bucket, uint64_t name, msec_t now)
{
    _Static_assert(offsetof(struct signature, fresh_until) == 0, "it is the first word");
    size_t chosen = 0;
    uint64_t least = UINT64_MAX;
    for (size_t way = 0; way < WAYS; way++) {
        const struct way *place = &bucket->places[way];
        if (LOAD(bucket->names[way]) == name)
            return way;
        uint64_t rank = now < LOAD(place->words[0]) ? place->serial : 0;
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
    uint64_t name = name_of(table, digest);
    struct signature_bucket *bucket = bucket_of(table, name);
    size_t chosen = choose(bucket, name, now);
    struct way *place = &bucket->places[chosen];
    place->serial = ++bucket->written;
    bool displaces = LOAD(bucket->names[chosen]) != name && now < LOAD(place->words[0]);
    uint64_t words[WORDS];
    memcpy(words, signature, sizeof(words));
    STORE(place->version, LOAD(place->version) + 1);
    STORE(bucket->names[chosen], name);
    for (size_t i = 0; i < WORDS; i++)
        STORE(place->words[i], words[i]);
    STORE(place->version, LOAD(place->version) + 1);
    return displaces;
}

void signatures_forget(struct signatures *table)
{
    STORE(table->era, LOAD(table->era) + 1);
}
