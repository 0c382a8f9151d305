/* Keys of the two algorithms that are supported: RFC 6605 and RFC 8080. */
#pragma once

#include <openssl/types.h>

#include "dns/name.h"

enum dnssec_algorithm { DNSSEC_ECDSA_P256 = 13, DNSSEC_ED25519 = 15 };

#define DNSSEC_SIGNATURE_LEN 64 /* with either */
#define DNSSEC_KEY_HEAD_LEN  4
#define DNSSEC_KEY_RDATA_MAX (DNSSEC_KEY_HEAD_LEN + 64)
#define DNSSEC_DS_LEN        (4 + 32)
#define DNSSEC_KEYS_MAX      3

struct dnssec_key {
    EVP_PKEY *secret;
    uint64_t id; /* tags can collide */
    uint16_t tag;
    uint8_t len;
    uint8_t rdata[DNSSEC_KEY_RDATA_MAX]; /* of its DNSKEY */
};

/* Each key signs every set of every zone. With none, the zones are not signed. */
struct dnssec_keys {
    size_t count;
    struct dnssec_key all[DNSSEC_KEYS_MAX];
};

/* It takes a reference to `secret`. False if the RDATA is not that of a supported key. */
bool dnssec_key_init(struct dnssec_key *key, EVP_PKEY *secret, const uint8_t *rdata, size_t len);
void dnssec_keys_free(struct dnssec_keys *keys);

static inline uint8_t dnssec_algorithm_of(const struct dnssec_key *key)
{
    return key->rdata[3];
}

/* The key that the parents' DS records are to name. */
static inline const struct dnssec_key *dnssec_newest(const struct dnssec_keys *keys)
{
    return &keys->all[keys->count - 1];
}

/* With SHA-256. `apex` is folded. It allocates nothing. */
void dnssec_key_ds(const struct dnssec_key *key, const struct dns_name *apex,
                   uint8_t rdata[DNSSEC_DS_LEN]);

bool dnssec_sign(const struct dnssec_key *key, const uint8_t *data, size_t len,
                 uint8_t signature[DNSSEC_SIGNATURE_LEN]);

/* `rdata` is that of a KEY or DNSKEY record. */
bool dnssec_is_supported(const uint8_t *rdata, size_t len);
bool dnssec_verify(const uint8_t *rdata, size_t rdata_len, const uint8_t *data, size_t len,
                   const uint8_t signature[DNSSEC_SIGNATURE_LEN]);
