/* Provides the self-signed TLS certificate and its key. Only the main thread may call. */
#pragma once

#include <openssl/x509.h>

#include "config/config.h"

struct tls_pair {
    EVP_PKEY *key;
    X509 *certificate;
};

/*
 * Loads the pair from `server.state`, or generates one. A stored key is never replaced, so that
 * clients' pins stay valid. The certificate is reissued if its names are out of date or it has less
 * than a year left. A file that cannot be read is left as it is.
 *
 * On failure, logs and returns false. The caller frees the key and the certificate in either case.
 */
bool tls_pair_provide(const struct config *config, struct tls_pair *pair);
