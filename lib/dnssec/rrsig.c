#include "dnssec/rrsig.h"

#include <stdlib.h>

#include "base/hash.h"

#define RRSIG_FIXED_LEN 18    /* the RDATA before the signer's name */
#define RDATA_MAX       12288 /* more than any mDNS record or NSEC type bitmap needs */
#define RENEWAL_JITTER  3600  /* seconds; signatures made together are renewed apart */

struct rrset {
    uint16_t type;
    uint32_t ttl;
    uint64_t digest; /* the sum of the RDATA hashes, so that the records' order is irrelevant */
    size_t count;
    size_t bytes; /* of all the RDATA */
};

/* The records to sign, which share one owner name, grouped into RRsets. */
struct owner_rrsets {
    struct reader records;
    struct dns_name owner; /* in lower case */
    const struct dns_name *apex;
    size_t set_count;
    struct rrset sets[DNSSEC_TYPES_MAX];
};

/* Reads one record, skipping its owner, and writes its RDATA to `out` in canonical form. */
static bool read_canonical(struct reader *in, uint16_t *type, uint32_t *ttl, struct writer *out)
{
    dns_name_skip(in);
    *type = read_u16(in);
    read_u16(in);
    *ttl = read_u32(in);
    size_t len = read_u16(in);
    struct reader rdata = {.base = in->base, .pos = in->pos, .len = in->pos + len};
    if (!read_bytes(in, len) || !dns_rdata_expand(*type, rdata, out))
        return false;
    dns_rdata_canonicalize(*type, out->base, out->pos);
    return true;
}

/* Groups the records by type. False if a record is malformed or there are too many types. */
static bool find_sets(struct owner_rrsets *rrsets)
{
    for (struct reader in = rrsets->records; reader_left(&in) > 0;) {
        uint8_t buffer[RDATA_MAX];
        struct writer rdata = writer_of(buffer, sizeof(buffer));
        struct rrset found = {0};
        if (!read_canonical(&in, &found.type, &found.ttl, &rdata))
            return false;
        size_t i = 0;
        while (i < rrsets->set_count && rrsets->sets[i].type != found.type)
            i++;
        if (i == DNSSEC_TYPES_MAX)
            return false;
        if (i == rrsets->set_count)
            rrsets->sets[rrsets->set_count++] = found;
        rrsets->sets[i].digest += hash_bytes(buffer, rdata.pos);
        rrsets->sets[i].count++;
        rrsets->sets[i].bytes += rdata.pos;
    }
    return true;
}

/* Writes an RRSIG's RDATA up to, but not including, the signature. */
static void write_rrsig_fields(struct writer *out, const struct owner_rrsets *rrsets, uint16_t type,
                               uint32_t ttl, const struct dnssec_key *key,
                               const struct signature *signature)
{
    const uint8_t *name = rrsets->owner.wire;
    uint8_t labels = 0;
    for (const uint8_t *label = name; *label; label += 1 + *label)
        labels++;
    write_u16(out, type);
    write_u8(out, dnssec_algorithm_of(key));
    write_u8(out, (uint8_t)(labels - (name[0] == 1 && name[1] == '*')));
    write_u32(out, ttl);
    write_u32(out, signature->expiration);
    write_u32(out, signature->inception);
    write_u16(out, key->tag);
    write_bytes(out, rrsets->apex->wire, rrsets->apex->len);
}

static int compare_rdata(const void *left, const void *right)
{
    const struct writer *a = left;
    const struct writer *b = right;
    int order = memcmp(a->base, b->base, MIN(a->pos, b->pos));
    return order ? order : (a->pos > b->pos) - (a->pos < b->pos);
}

/*
 * Writes the RRset in canonical order, without duplicates (RFC 4034 6.3). The caller provides the
 * working space: `set->count` writers at `rdatas`, and `set->bytes` bytes at `scratch`.
 */
static void write_canonical_rrset(struct writer *out, const struct owner_rrsets *rrsets,
                                  const struct rrset *set, uint32_t ttl, struct writer *rdatas,
                                  uint8_t *scratch)
{
    size_t count = 0;
    for (struct reader in = rrsets->records; count < set->count;) {
        uint8_t buffer[RDATA_MAX];
        struct writer rdata = writer_of(buffer, sizeof(buffer));
        struct rrset found;
        read_canonical(&in, &found.type, &found.ttl, &rdata);
        if (found.type != set->type)
            continue;
        rdatas[count] = writer_of(scratch, rdata.pos);
        write_bytes(&rdatas[count++], buffer, rdata.pos);
        scratch += rdata.pos;
    }
    qsort(rdatas, count, sizeof(*rdatas), compare_rdata);
    for (size_t i = 0; i < count; i++) {
        if (i > 0 && compare_rdata(&rdatas[i - 1], &rdatas[i]) == 0)
            continue;
        write_bytes(out, rrsets->owner.wire, rrsets->owner.len);
        write_u16(out, set->type);
        write_u16(out, DNS_IN);
        write_u32(out, ttl);
        write_u16(out, (uint16_t)rdatas[i].pos);
        write_bytes(out, rdatas[i].base, rdatas[i].pos);
    }
}

static bool make_signature(const struct dnssec_signing *signing, const struct owner_rrsets *rrsets,
                           const struct rrset *set, const struct dnssec_key *key,
                           struct signature *signature)
{
    size_t len = RRSIG_FIXED_LEN + rrsets->apex->len + set->bytes +
                 set->count * (rrsets->owner.len + (size_t)DNS_RECORD_FIELDS_LEN);
    struct writer *rdatas = malloc(set->count * sizeof(*rdatas) + len + set->bytes);
    if (!rdatas)
        return false;
    uint8_t *data = (uint8_t *)(rdatas + set->count);
    struct writer out = writer_of(data, len);
    signature->fresh_until = signing->now + SECONDS(DNSSEC_FRESH - set->digest % RENEWAL_JITTER);
    signature->inception = signing->maker->wall - DNSSEC_SKEW;
    signature->expiration = signing->maker->wall + DNSSEC_FRESH + DNSSEC_SKEW;
    write_rrsig_fields(&out, rrsets, set->type, signing->ttl, key, signature);
    write_canonical_rrset(&out, rrsets, set, signing->ttl, rdatas, data + len);
    bool made = dnssec_sign(key, data, out.pos, signature->bytes);
    free(rdatas);
    return made;
}

static bool find_or_make_signature(struct dnssec_signing *signing,
                                   const struct owner_rrsets *rrsets, const struct rrset *set,
                                   const struct dnssec_key *key, struct signature *signature)
{
    bool is_denial = set->type == DNS_NSEC;
    struct signatures *table = !is_denial             ? &signing->store->records
                               : signing->name_exists ? &signing->store->missing_types
                                                      : &signing->store->missing_names;
    struct dnssec_maker *maker = signing->maker;
    uint64_t parts[] = {set->digest, hash_bytes(rrsets->owner.wire, rrsets->owner.len), key->id,
                        (uint64_t)set->type << 8 | rrsets->apex->len};
    uint64_t digest = hash_bytes(parts, sizeof(parts));
    if (signatures_find(table, digest, signing->now, signature))
        return true;
    if (!maker)
        return false;
    if (!make_signature(signing, rrsets, set, key, signature)) {
        counter_inc(&maker->counters.signatures_failed);
        return false;
    }
    counter_inc(&maker->counters.signatures_made);
    counter_add(&maker->counters.denials_signed, is_denial);
    counter_add(&maker->counters.signatures_evicted,
                signatures_put(table, digest, signature, signing->now) && !is_denial);
    return true;
}

size_t dnssec_rrsig_size(const struct dns_name *apex)
{
    return (size_t)2 + DNS_RECORD_FIELDS_LEN + RRSIG_FIXED_LEN + apex->len + DNSSEC_SIGNATURE_LEN;
}

enum dnssec_outcome dnssec_put_rrsigs(struct dnssec_signing *signing, struct dns_builder *builder,
                                      enum dns_section section, size_t start,
                                      const struct dns_name *owner, const struct dns_name *apex)
{
    struct owner_rrsets rrsets;
    rrsets.records =
        (struct reader){.base = builder->out.base, .pos = start, .len = builder->out.pos};
    rrsets.apex = apex;
    rrsets.set_count = 0;
    dns_name_fold(&rrsets.owner, owner);
    size_t each = dnssec_rrsig_size(apex);
    if (!find_sets(&rrsets) ||
        rrsets.set_count * signing->keys->count * each > builder->out.cap - builder->out.pos)
        return DNSSEC_NO_ROOM;
    for (const struct rrset *set = rrsets.sets; set < rrsets.sets + rrsets.set_count; set++) {
        for (size_t i = 0; i < signing->keys->count; i++) {
            const struct dnssec_key *key = &signing->keys->all[i];
            uint8_t buffer[RRSIG_FIXED_LEN + DNS_NAME_MAX + DNSSEC_SIGNATURE_LEN];
            struct writer rdata = writer_of(buffer, sizeof(buffer));
            struct signature signature;
            if (!find_or_make_signature(signing, &rrsets, set, key, &signature))
                return DNSSEC_MISSING;
            signing->fresh_until = MIN(signing->fresh_until, signature.fresh_until);
            write_rrsig_fields(&rdata, &rrsets, set->type, signing->ttl, key, &signature);
            write_bytes(&rdata, signature.bytes, sizeof(signature.bytes));
            if (!dns_put_record(builder, section, owner, DNS_RRSIG, DNS_IN, set->ttl, buffer,
                                rdata.pos))
                return DNSSEC_NO_ROOM;
        }
    }
    return DNSSEC_SIGNED;
}
