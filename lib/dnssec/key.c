/* SHA256_Init() is deprecated, but OpenSSL's EVP digests allocate, which a worker may not do. */
#define OPENSSL_SUPPRESS_DEPRECATED
#include "dnssec/key.h"

#include <openssl/core_names.h>
#include <openssl/ec.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/sha.h>

#include "base/hash.h"

#define DIGEST_SHA256 2
#define NUMBER_LEN    (DNSSEC_SIGNATURE_LEN / 2) /* r, s, a coordinate, or an Ed25519 key */
#define DER_MAX       (DNSSEC_SIGNATURE_LEN + 8)

bool dnssec_is_supported(const uint8_t *rdata, size_t len)
{
    return (len == DNSSEC_KEY_HEAD_LEN + 64 && rdata[3] == DNSSEC_ECDSA_P256) ||
           (len == DNSSEC_KEY_HEAD_LEN + 32 && rdata[3] == DNSSEC_ED25519);
}

bool dnssec_key_init(struct dnssec_key *key, EVP_PKEY *secret, const uint8_t *rdata, size_t len)
{
    if (!dnssec_is_supported(rdata, len) || !EVP_PKEY_up_ref(secret))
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

/* Converts OpenSSL's DER form of an ECDSA signature to DNSSEC's: r and then s (RFC 6605 4). */
static bool signature_from_der(const uint8_t *der, size_t len,
                               uint8_t signature[DNSSEC_SIGNATURE_LEN])
{
    ECDSA_SIG *numbers = d2i_ECDSA_SIG(NULL, &der, (long)len);
    bool converted =
        numbers && BN_bn2binpad(ECDSA_SIG_get0_r(numbers), signature, NUMBER_LEN) == NUMBER_LEN &&
        BN_bn2binpad(ECDSA_SIG_get0_s(numbers), signature + NUMBER_LEN, NUMBER_LEN) == NUMBER_LEN;
    ECDSA_SIG_free(numbers);
    return converted;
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
    return made && (!is_ecdsa || signature_from_der(der, size, signature));
}

/* Returns the P-256 public key whose x and y are at `coordinates`, or NULL. */
static EVP_PKEY *import_point(const uint8_t *coordinates)
{
    uint8_t point[1 + 2 * NUMBER_LEN] = {POINT_CONVERSION_UNCOMPRESSED};
    memcpy(point + 1, coordinates, sizeof(point) - 1);
    OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_PKEY_PARAM_GROUP_NAME, "P-256", 0),
        OSSL_PARAM_construct_octet_string(OSSL_PKEY_PARAM_PUB_KEY, point, sizeof(point)),
        OSSL_PARAM_construct_end(),
    };
    EVP_PKEY *key = NULL;
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_name(NULL, "EC", NULL);
    if (context && EVP_PKEY_fromdata_init(context) == 1)
        EVP_PKEY_fromdata(context, &key, EVP_PKEY_PUBLIC_KEY, parameters);
    EVP_PKEY_CTX_free(context);
    return key;
}

/* Converts an ECDSA signature from DNSSEC's form to DER. Returns the length, or 0 on failure. */
static size_t signature_to_der(const uint8_t signature[DNSSEC_SIGNATURE_LEN], uint8_t *der)
{
    ECDSA_SIG *numbers = ECDSA_SIG_new();
    BIGNUM *r = BN_bin2bn(signature, NUMBER_LEN, NULL);
    BIGNUM *s = BN_bin2bn(signature + NUMBER_LEN, NUMBER_LEN, NULL);
    int len = 0;
    if (numbers && r && s && ECDSA_SIG_set0(numbers, r, s)) {
        len = i2d_ECDSA_SIG(numbers, &der);
    } else {
        BN_free(r);
        BN_free(s);
    }
    ECDSA_SIG_free(numbers);
    return (size_t)MAX(len, 0);
}

bool dnssec_verify(const uint8_t *rdata, size_t rdata_len, const uint8_t *data, size_t len,
                   const uint8_t signature[DNSSEC_SIGNATURE_LEN])
{
    if (!dnssec_is_supported(rdata, rdata_len))
        return false;
    bool is_ecdsa = rdata[3] == DNSSEC_ECDSA_P256;
    const uint8_t *bytes = rdata + DNSSEC_KEY_HEAD_LEN;
    uint8_t der[DER_MAX];
    size_t size = is_ecdsa ? signature_to_der(signature, der) : DNSSEC_SIGNATURE_LEN;
    EVP_PKEY *key = is_ecdsa
                        ? import_point(bytes)
                        : EVP_PKEY_new_raw_public_key(EVP_PKEY_ED25519, NULL, bytes, NUMBER_LEN);
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    bool is_valid =
        key && context &&
        EVP_DigestVerifyInit(context, NULL, is_ecdsa ? EVP_sha256() : NULL, NULL, key) == 1 &&
        EVP_DigestVerify(context, is_ecdsa ? der : signature, size, data, len) == 1;
    EVP_MD_CTX_free(context);
    EVP_PKEY_free(key);
    ERR_clear_error();
    return is_valid;
}
