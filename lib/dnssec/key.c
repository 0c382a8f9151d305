/* The newer interface to digests allocates, which a worker may not. */
#define OPENSSL_SUPPRESS_DEPRECATED
#include "dnssec/key.h"

#include <openssl/ec.h>
#include <openssl/evp.h>
#include <openssl/sha.h>

#include "base/hash.h"

#define DIGEST_SHA256 2
#define HALF          (DNSSEC_SIGNATURE_LEN / 2)
#define DER_MAX       (DNSSEC_SIGNATURE_LEN + 8)

static bool is_supported(const uint8_t *rdata, size_t len)
{
    return (len == DNSSEC_KEY_HEAD_LEN + 64 && rdata[3] == DNSSEC_ECDSA_P256) ||
           (len == DNSSEC_KEY_HEAD_LEN + 32 && rdata[3] == DNSSEC_ED25519);
}

bool dnssec_key_init(struct dnssec_key *key, EVP_PKEY *secret, const uint8_t *rdata, size_t len)
{
    if (!is_supported(rdata, len) || !EVP_PKEY_up_ref(secret))
        return false;
    uint32_t sum = 0; /* RFC 4034, appendix B */
    for (size_t at = 0; at < len; at += 2)
        sum += load_u16(rdata + at);
    *key = (struct dnssec_key){
        secret, hash_bytes(rdata, len), (uint16_t)(sum + (sum >> 16)), (uint8_t)len, {0}};
    memcpy(key->rdata, rdata, len);
    return true;
}

void dnssec_keys_free(struct dnssec_keys *keys)
{
    while (keys->count > 0)
        EVP_PKEY_free(keys->all[--keys->count].secret);
}

void dnssec_key_ds(const struct dnssec_key *key, const struct dns_name *apex,
                   uint8_t rdata[DNSSEC_DS_LEN])
{
    SHA256_CTX sha;
    store_u16(rdata, key->tag);
    rdata[2] = dnssec_algorithm_of(key);
    rdata[3] = DIGEST_SHA256;
    SHA256_Init(&sha);
    SHA256_Update(&sha, apex->wire, apex->len);
    SHA256_Update(&sha, key->rdata, key->len);
    SHA256_Final(rdata + 4, &sha);
}

/* RFC 6605 4. */
static bool spread_numbers(const uint8_t *der, size_t len, uint8_t signature[DNSSEC_SIGNATURE_LEN])
{
    ECDSA_SIG *numbers = d2i_ECDSA_SIG(NULL, &der, (long)len);
    bool spread = numbers && BN_bn2binpad(ECDSA_SIG_get0_r(numbers), signature, HALF) == HALF &&
                  BN_bn2binpad(ECDSA_SIG_get0_s(numbers), signature + HALF, HALF) == HALF;
    ECDSA_SIG_free(numbers);
    return spread;
}

bool dnssec_sign(const struct dnssec_key *key, const uint8_t *data, size_t len,
                 uint8_t signature[DNSSEC_SIGNATURE_LEN])
{
    bool is_ecdsa = dnssec_algorithm_of(key) == DNSSEC_ECDSA_P256;
    uint8_t der[DER_MAX];
    size_t size = is_ecdsa ? sizeof(der) : DNSSEC_SIGNATURE_LEN;
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    bool made =
        context &&
        EVP_DigestSignInit(context, NULL, is_ecdsa ? EVP_sha256() : NULL, NULL, key->secret) == 1 &&
        EVP_DigestSign(context, is_ecdsa ? der : signature, &size, data, len) == 1;
    EVP_MD_CTX_free(context);
    return made && (!is_ecdsa || spread_numbers(der, size, signature));
}
