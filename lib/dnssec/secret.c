#include "dnssec/secret.h"

#include <openssl/core_names.h>
#include <openssl/ec.h>
#include <openssl/evp.h>
#include <openssl/obj_mac.h>
#include <openssl/param_build.h>

#define POINT_LEN (1 + 2 * DNSSEC_SECRET_LEN) /* a format byte and two coordinates */

EVP_PKEY *dnssec_secret_new(enum dnssec_algorithm algorithm)
{
    return algorithm == DNSSEC_ED25519 ? EVP_PKEY_Q_keygen(NULL, NULL, "ED25519")
                                       : EVP_EC_gen(SN_X9_62_prime256v1);
}

/* Computes the P-256 public key of the private key `number`. */
static bool derive_point(const BIGNUM *number, uint8_t bytes[POINT_LEN], bool *is_valid)
{
    EC_GROUP *curve = EC_GROUP_new_by_curve_name(NID_X9_62_prime256v1);
    EC_POINT *point = curve ? EC_POINT_new(curve) : NULL;
    *is_valid = !curve || (!BN_is_zero(number) && BN_cmp(number, EC_GROUP_get0_order(curve)) < 0);
    bool derived = point && *is_valid && EC_POINT_mul(curve, point, number, NULL, NULL, NULL) &&
                   EC_POINT_point2oct(curve, point, POINT_CONVERSION_UNCOMPRESSED, bytes, POINT_LEN,
                                      NULL) == POINT_LEN;
    EC_POINT_free(point);
    EC_GROUP_free(curve);
    return derived;
}

static OSSL_PARAM *key_pair_parameters(const BIGNUM *number, const uint8_t point[POINT_LEN])
{
    OSSL_PARAM_BLD *list = OSSL_PARAM_BLD_new();
    bool listed =
        list &&
        OSSL_PARAM_BLD_push_utf8_string(list, OSSL_PKEY_PARAM_GROUP_NAME, SN_X9_62_prime256v1, 0) &&
        OSSL_PARAM_BLD_push_BN(list, OSSL_PKEY_PARAM_PRIV_KEY, number) &&
        OSSL_PARAM_BLD_push_octet_string(list, OSSL_PKEY_PARAM_PUB_KEY, point, POINT_LEN);
    OSSL_PARAM *parameters = listed ? OSSL_PARAM_BLD_to_param(list) : NULL;
    OSSL_PARAM_BLD_free(list);
    return parameters;
}

EVP_PKEY *dnssec_secret_import(enum dnssec_algorithm algorithm, const uint8_t *bytes, size_t len,
                               bool *is_valid)
{
    if (algorithm == DNSSEC_ED25519)
        return EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, bytes, len);
    uint8_t point[POINT_LEN];
    EVP_PKEY *secret = NULL;
    BIGNUM *number = BN_secure_new(); /* so that OpenSSL also wipes its copies of the key */
    OSSL_PARAM *parameters =
        number && BN_bin2bn(bytes, (int)len, number) && derive_point(number, point, is_valid)
            ? key_pair_parameters(number, point)
            : NULL;
    EVP_PKEY_CTX *context = parameters ? EVP_PKEY_CTX_new_from_name(NULL, "EC", NULL) : NULL;
    if (context && EVP_PKEY_fromdata_init(context) == 1)
        EVP_PKEY_fromdata(context, &secret, EVP_PKEY_KEYPAIR, parameters);
    EVP_PKEY_CTX_free(context);
    OSSL_PARAM_free(parameters);
    BN_clear_free(number);
    return secret;
}

bool dnssec_secret_export(const struct dnssec_key *key, uint8_t bytes[DNSSEC_SECRET_LEN])
{
    if (dnssec_algorithm_of(key) == DNSSEC_ED25519)
        return EVP_PKEY_get_raw_private_key(key->secret, bytes, &(size_t){DNSSEC_SECRET_LEN}) == 1;
    BIGNUM *number = NULL;
    bool exported = EVP_PKEY_get_bn_param(key->secret, OSSL_PKEY_PARAM_PRIV_KEY, &number) &&
                    BN_bn2binpad(number, bytes, DNSSEC_SECRET_LEN) == DNSSEC_SECRET_LEN;
    BN_clear_free(number);
    return exported;
}

bool dnssec_key_of(struct dnssec_key *key, EVP_PKEY *secret, uint16_t flags)
{
    uint8_t rdata[DNSSEC_KEY_RDATA_MAX];
    char curve[sizeof(SN_X9_62_prime256v1)] = "";
    size_t len = 0;
    bool is_ecdsa = EVP_PKEY_is_a(secret, "EC") &&
                    EVP_PKEY_get_group_name(secret, curve, sizeof(curve), NULL) &&
                    strcmp(curve, SN_X9_62_prime256v1) == 0;
    /* OpenSSL puts a format byte before an ECDSA key. The algorithm field overwrites that byte. */
    size_t at = DNSSEC_KEY_HEAD_LEN - is_ecdsa;
    if (!(is_ecdsa || EVP_PKEY_is_a(secret, "ED25519")) ||
        !EVP_PKEY_get_octet_string_param(secret, OSSL_PKEY_PARAM_PUB_KEY, rdata + at,
                                         sizeof(rdata) - at, &len))
        return false;
    store_u16(rdata, flags);
    rdata[2] = DNSSEC_PROTOCOL;
    rdata[3] = is_ecdsa ? DNSSEC_ECDSA_P256 : DNSSEC_ED25519;
    return dnssec_key_init(key, secret, rdata, at + len);
}
