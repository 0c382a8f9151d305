#include "base/siphash.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>

bool siphash_init(struct siphash *siphash)
{
    EVP_MAC *algorithm = EVP_MAC_fetch(NULL, OSSL_MAC_NAME_SIPHASH, NULL);
    siphash->context = algorithm ? EVP_MAC_CTX_new(algorithm) : NULL;
    EVP_MAC_free(algorithm);
    size_t size = SIPHASH_LEN;
    const OSSL_PARAM settings[] = {OSSL_PARAM_size_t(OSSL_MAC_PARAM_SIZE, &size), OSSL_PARAM_END};
    return siphash->context && EVP_MAC_CTX_set_params(siphash->context, settings);
}

void siphash_free(struct siphash *siphash)
{
    EVP_MAC_CTX_free(siphash->context);
    siphash->context = NULL;
}

bool siphash_digest(struct siphash *siphash, const uint8_t key[SIPHASH_KEY_LEN],
                    const uint8_t *data, size_t len, uint8_t digest[SIPHASH_LEN])
{
    size_t written = 0;
    return EVP_MAC_init(siphash->context, key, SIPHASH_KEY_LEN, NULL) &&
           EVP_MAC_update(siphash->context, data, len) &&
           EVP_MAC_final(siphash->context, digest, &written, SIPHASH_LEN);
}
