/*
 * The self-signed certificate and its key.
 *
 * Format 1: tls-pair.pem is the line "farlink TLS pair, format 1", then the key and the certificate
 * in PEM. tls-certificate.pem is a copy of the certificate for clients, and is never read.
 */
#pragma once

#include <openssl/x509.h>

#include "config/config.h"

struct tls_pair {
    EVP_PKEY *key;
    X509 *certificate;
};

/*
 * Takes the pair under `server.state`, or makes one. The key is kept for good, so that pins stay
 * valid; the certificate is issued again when its names are wrong or its end is near. A file that
 * cannot be read is left as it is. Logs a failure. The caller frees both parts in either case.
 */
bool tls_pair_provide(const struct config *config, struct tls_pair *pair);
