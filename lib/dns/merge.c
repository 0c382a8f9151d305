#include "dns/merge.h"

#include "base/hash.h"

/* Additional RRsets that are remembered to find duplicates. More than a UDP reply can have. */
#define ADDITIONAL_KEYS_MAX 256

static uint64_t key_of(enum dns_section section, const struct dns_record *record)
{
    struct dns_name owner;
    struct reader rdata = record->rdata;
    uint16_t type = record->type == DNS_RRSIG ? read_u16(&rdata) : record->type;
    dns_name_fold(&owner, &record->owner);
    return hash_with(hash_bytes(owner.wire, owner.len), (uint64_t)section << 16 | type);
}

/* Reads the next RRset of a section that has `*left` more records. Returns false at the end. */
static bool next_set(struct reader *in, unsigned *left, enum dns_section section,
                     struct dns_merge_set *set)
{
    struct dns_record record;
    *set = (struct dns_merge_set){.at = *in, .section = section};
    for (struct reader ahead = *in; *left > 0 && dns_read_record(&ahead, &record); --*left) {
        uint64_t key = key_of(section, &record);
        if (set->count > 0 && key != set->key)
            break;
        set->key = key;
        set->count++;
        *in = ahead;
    }
    return set->count > 0;
}

/*
 * Returns the record's RDATA with its names expanded, in `scratch` if there are any to expand. The
 * result has failed if it does not fit there.
 */
static struct reader rdata_of(const struct dns_record *record, struct writer scratch)
{
    if (dns_layout_of(record->type)->compression != DNS_COMPRESS_ALWAYS)
        return reader_of(record->rdata.base + record->rdata.pos, reader_left(&record->rdata));
    bool is_expanded = dns_rdata_expand(record->type, record->rdata, &scratch);
    struct reader rdata = reader_of(scratch.base, scratch.pos);
    rdata.failed = !is_expanded;
    return rdata;
}

/* A hash of the RRset's data, without its signatures. */
static uint64_t digest_of(const struct dns_merge_set *set)
{
    uint8_t scratch[2 * DNS_RDATA_GROWTH];
    struct reader in = set->at;
    struct dns_record record;
    uint64_t digest = 0;
    for (unsigned i = 0; i < set->count && dns_read_record(&in, &record); i++) {
        struct reader rdata = rdata_of(&record, writer_of(scratch, sizeof(scratch)));
        digest += record.type == DNS_RRSIG ? 0 : hash_bytes(rdata.base, rdata.len);
    }
    return digest;
}

/* The name to give the builder for `owner`, so that an isolated question is pointed to. */
static const struct dns_name *owner_for(struct dns_builder *builder, enum dns_section section,
                                        const struct dns_name *owner)
{
    const struct dns_name *question = builder->question;
    if (question && dns_name_equal(owner, question))
        return question;
    if (question && section == DNS_AUTHORITY && dns_name_find_suffix(question, owner) > 0)
        builder->question_suffix = owner;
    return owner;
}

/* Writes the whole RRset, or nothing. */
static bool put_set(struct dns_builder *builder, const struct dns_merge_set *set)
{
    uint8_t scratch[2 * DNS_RDATA_GROWTH];
    struct dns_mark before = dns_builder_mark(builder);
    struct reader in = set->at;
    struct dns_record record;
    bool fits = true;
    for (unsigned i = 0; fits && i < set->count && dns_read_record(&in, &record); i++) {
        struct reader rdata = rdata_of(&record, writer_of(scratch, sizeof(scratch)));
        fits =
            !rdata.failed &&
            dns_put_record(builder, set->section, owner_for(builder, set->section, &record.owner),
                           record.type, record.class, record.ttl, rdata.base, rdata.len);
        builder->question_suffix = NULL;
    }
    if (!fits)
        dns_builder_rewind(builder, &before);
    return fits;
}

/* Writes those RRsets from index `first` on that belong in `section`. */
static bool put_sets(struct dns_merge *merge, size_t first, enum dns_section section)
{
    for (size_t i = first; i < merge->set_count; i++) {
        if (merge->sets[i].section == section && !put_set(merge->builder, &merge->sets[i]))
            return false;
    }
    return true;
}

/* Remembers an RRset unless it is a duplicate. Returns false if the RRset cannot be merged. */
static bool add_set(struct dns_merge *merge, const struct dns_merge_set *set)
{
    for (size_t i = 0; i < merge->set_count; i++) {
        if (merge->sets[i].key == set->key)
            return digest_of(&merge->sets[i]) == digest_of(set);
    }
    if (merge->set_count == DNS_MERGE_SETS_MAX)
        return false;
    merge->sets[merge->set_count++] = *set;
    return true;
}

void dns_merge_start(struct dns_merge *merge, struct dns_builder *builder)
{
    merge->builder = builder;
    merge->set_count = merge->reply_count = 0;
}

bool dns_merge_add(struct dns_merge *merge, const uint8_t *reply, size_t len)
{
    struct reader in = reader_of(reply, len);
    struct dns_header header;
    struct dns_merge_set set;
    size_t first = merge->set_count;
    bool fits = dns_read_header(&in, &header) && merge->reply_count < ARRAY_LEN(merge->additionals);
    dns_skip_questions(&in, header.counts[DNS_QUESTION]);
    for (enum dns_section section = DNS_ANSWER; section <= DNS_AUTHORITY; section++) {
        for (unsigned left = header.counts[section]; fits && next_set(&in, &left, section, &set);)
            fits = add_set(merge, &set);
    }

    /* The authority section is written only as a trial, since more answers may come before it. */
    struct dns_mark before = dns_builder_mark(merge->builder);
    fits = fits && put_sets(merge, first, DNS_ANSWER);
    struct dns_mark answered = dns_builder_mark(merge->builder);
    fits = fits && put_sets(merge, 0, DNS_AUTHORITY);
    dns_builder_rewind(merge->builder, fits ? &answered : &before);
    if (fits)
        merge->additionals[merge->reply_count++] =
            (struct dns_merge_additionals){in, header.counts[DNS_ADDITIONAL]};
    else
        merge->set_count = first;
    return fits;
}

static bool has_key(const uint64_t *keys, size_t count, uint64_t key)
{
    for (size_t i = 0; i < count; i++) {
        if (keys[i] == key)
            return true;
    }
    return false;
}

void dns_merge_finish(struct dns_merge *merge)
{
    uint64_t keys[ADDITIONAL_KEYS_MAX];
    size_t count = 0;
    struct dns_merge_set set;
    put_sets(merge, 0, DNS_AUTHORITY);
    /* Once `keys` is full a duplicate could be missed, so no further reply adds its RRsets. */
    for (size_t i = 0; i < merge->reply_count && count < ARRAY_LEN(keys); i++) {
        struct dns_merge_additionals *from = &merge->additionals[i];
        size_t earlier = count;
        while (next_set(&from->at, &from->count, DNS_ADDITIONAL, &set)) {
            if (!has_key(keys, earlier, set.key) && put_set(merge->builder, &set) &&
                count < ARRAY_LEN(keys))
                keys[count++] = set.key;
        }
    }
}
