/*
 * DNSSEC keys, signing and verification for the two supported algorithms: ECDSA P-256 (RFC 6605)
 * and Ed25519 (RFC 8080). A key is immutable, so any thread may use it. Signing and verifying
 * allocate memory, so workers do neither.
 */
#pragma once

#include <openssl/types.h>

#include "dns/name.h"

enum dnssec_algorithm { DNSSEC_ECDSA_P256 = 13, DNSSEC_ED25519 = 15 };

#define DNSSEC_SIGNATURE_LEN 64 /* with either algorithm */
#define DNSSEC_KEY_HEAD_LEN  4  /* a DNSKEY's flags, protocol and algorithm */
#define DNSSEC_KEY_RDATA_MAX (DNSSEC_KEY_HEAD_LEN + 64)
#define DNSSEC_DS_LEN        (4 + 32)
#define DNSSEC_KEYS_MAX      3

struct dnssec_key {
    EVP_PKEY *secret; /* the key pair */
    uint64_t id;      /* a hash of `rdata`, used to tell keys apart since key tags can collide */
    uint16_t tag;
    uint8_t len;                         /* of `rdata` */
    uint8_t rdata[DNSSEC_KEY_RDATA_MAX]; /* of the key's DNSKEY record */
};

/*
 * The signing keys, oldest first. Each signs every RRset of every zone. With none, DNSSEC is off.
 */
struct dnssec_keys {
    size_t count;
    struct dnssec_key all[DNSSEC_KEYS_MAX];
};

/*
 * Fills in `key` from a key pair and its DNSKEY RDATA, and takes a reference to `secret`. Returns
 * false if the RDATA is not that of a supported key.
 */
bool dnssec_key_init(struct dnssec_key *key, EVP_PKEY *secret, const uint8_t *rdata, size_t len);
void dnssec_keys_free(struct dnssec_keys *keys);

static inline uint8_t dnssec_algorithm_of(const struct dnssec_key *key)
{
    return key->rdata[3];
}

/* Returns the key that the parent zones' DS records should name. `keys` must not be empty. */
static inline const struct dnssec_key *dnssec_newest(const struct dnssec_keys *keys)
{
    return &keys->all[keys->count - 1];
}

/*
 * Writes the RDATA of the key's SHA-256 DS record for the zone `apex`, which must be in lower case.
 * Allocates nothing, so a worker may call it.
 */
void dnssec_key_ds(const struct dnssec_key *key, const struct dns_name *apex,
                   uint8_t rdata[DNSSEC_DS_LEN]);

/* Signs `data`, in the form that an RRSIG or SIG record carries. False if OpenSSL failed. */
bool dnssec_sign(const struct dnssec_key *key, const uint8_t *data, size_t len,
                 uint8_t signature[DNSSEC_SIGNATURE_LEN]);

/* Whether the RDATA of a KEY or DNSKEY record has a supported algorithm and the right length. */
bool dnssec_is_supported(const uint8_t *rdata, size_t len);
/* Whether `signature` is valid for `data` under the key in a KEY or DNSKEY record's `rdata`. */
bool dnssec_verify(const uint8_t *rdata, size_t rdata_len, const uint8_t *data, size_t len,
                   const uint8_t signature[DNSSEC_SIGNATURE_LEN]);
