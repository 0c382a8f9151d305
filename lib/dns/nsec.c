#include "dns/nsec.h"

/* OpenSSL's EVP interface allocates, which a worker must not do, so this file uses SHA1_*(). */
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/sha.h>

#define WINDOWS     256
#define WINDOW_LEN  32
#define BITMAPS_MAX ((size_t)WINDOWS * (2 + WINDOW_LEN))

#define NSEC3_SHA1     1
#define HASH_LABEL_LEN (SHA_DIGEST_LENGTH * 8 / 5)

void dns_type_set_add_listed(struct dns_type_set *set, const uint8_t *rdata, size_t len)
{
    struct reader in = reader_of(rdata, len);
    dns_name_skip(&in);
    while (reader_left(&in) > 0 && !in.failed) {
        size_t window = read_u8(&in);
        size_t size = read_u8(&in);
        for (size_t i = 0; i < size && i < WINDOW_LEN; i++)
            set->bits[window * WINDOW_LEN + i] |= read_u8(&in);
    }
}

/* Writes the Type Bit Maps field (RFC 4034 4.1.2). */
static void write_bitmaps(struct writer *out, const struct dns_type_set *types)
{
    static const uint8_t empty[WINDOW_LEN];
    for (size_t window = 0; window < WINDOWS; window++) {
        const uint8_t *bits = types->bits + window * WINDOW_LEN;
        if (memcmp(bits, empty, WINDOW_LEN) == 0)
            continue;
        uint8_t len = WINDOW_LEN;
        while (bits[len - 1] == 0)
            len--;
        write_u8(out, (uint8_t)window);
        write_u8(out, len);
        write_bytes(out, bits, len);
    }
}

/*
 * Writes the first label that sorts after `label` and has at most `max_len` bytes. Returns false if
 * there is no such label.
 */
static bool write_next_label(struct writer *out, const uint8_t *label, size_t max_len)
{
    size_t len = label[0];
    uint8_t last = 0;
    if (len >= max_len) {
        while (len > 0 && label[len] == UINT8_MAX)
            len--;
        if (len == 0)
            return false;
        /* The canonical order treats capital letters as lower case, so skip them. */
        last = label[len] == 'A' - 1 ? 'Z' + 1 : label[len] + 1;
        len--;
    }
    write_u8(out, (uint8_t)(len + 1));
    write_bytes(out, label + 1, len);
    write_u8(out, last);
    return true;
}

/*
 * Writes the name that immediately follows `name`, which is in lower case, in the zone's canonical
 * order. The last possible name is followed by the apex.
 */
static void write_successor(struct writer *out, const struct dns_name *name, size_t apex_at)
{
    size_t pos = 0;
    if (name->len + 2 <= DNS_NAME_MAX) {
        write_bytes(out, "\1", 2);
    } else {
        for (bool found = false; !found && pos < apex_at; pos += 1U + name->wire[pos]) {
            size_t max_len = name->wire[pos] + DNS_NAME_MAX - (name->len - pos);
            found = write_next_label(out, name->wire + pos, MIN(max_len, DNS_LABEL_MAX));
        }
    }
    write_bytes(out, name->wire + pos, name->len - pos);
}

bool dns_put_nsec(struct dns_builder *builder, enum dns_section section,
                  const struct dns_name *name, size_t apex_at, uint32_t ttl,
                  const struct dns_type_set *types)
{
    uint8_t rdata[DNS_NAME_MAX + BITMAPS_MAX];
    struct writer out = writer_of(rdata, sizeof(rdata));
    struct dns_name folded;
    dns_name_fold(&folded, name);
    write_successor(&out, &folded, apex_at);
    write_bitmaps(&out, types);
    return dns_put_record(builder, section, name, DNS_NSEC, DNS_IN, ttl, rdata, out.pos);
}

/* Writes the hash as a label, in base 32 with the extended hex alphabet. */
static void encode_hash_label(uint8_t label[1 + HASH_LABEL_LEN],
                              const uint8_t hash[SHA_DIGEST_LENGTH])
{
    label[0] = HASH_LABEL_LEN;
    for (size_t i = 0; i < HASH_LABEL_LEN; i++) {
        unsigned digit = 0;
        for (size_t bit = 5 * i; bit < 5 * i + 5; bit++)
            digit = digit << 1 | (hash[bit / 8] >> (7 - bit % 8) & 1);
        label[1 + i] = (uint8_t)(digit < 10 ? '0' + digit : 'a' + digit - 10);
    }
}

bool dns_put_nsec3(struct dns_builder *builder, enum dns_section section,
                   const struct dns_name *name, size_t apex_at, uint32_t ttl,
                   const struct dns_type_set *types)
{
    struct dns_name owner;
    uint8_t hash[SHA_DIGEST_LENGTH];
    SHA_CTX sha;
    dns_name_fold(&owner, name);
    SHA1_Init(&sha);
    SHA1_Update(&sha, owner.wire, owner.len);
    SHA1_Final(hash, &sha);

    struct dns_name apex;
    dns_name_set(&apex, name->wire + apex_at, name->len - apex_at);
    encode_hash_label(owner.wire, hash);
    if (!dns_name_join(&owner, &owner, 1 + HASH_LABEL_LEN, &apex))
        return true;
    for (size_t i = sizeof(hash); i > 0 && ++hash[i - 1] == 0; i--)
        continue;

    /* No flags, no further iterations and no salt. */
    static const uint8_t parameters[] = {NSEC3_SHA1, 0, 0, 0, 0, sizeof(hash)};
    uint8_t rdata[sizeof(parameters) + sizeof(hash) + BITMAPS_MAX];
    struct writer out = writer_of(rdata, sizeof(rdata));
    write_bytes(&out, parameters, sizeof(parameters));
    write_bytes(&out, hash, sizeof(hash));
    write_bitmaps(&out, types);
    return dns_put_record(builder, section, &owner, DNS_NSEC3, DNS_IN, ttl, rdata, out.pos);
}
