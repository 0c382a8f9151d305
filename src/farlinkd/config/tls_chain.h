/* The certificate chain and the key that an operator has configured, both in PEM. */
#pragma once

#include <limits.h>
#include <openssl/ssl.h>

#include "base/util.h"

struct tls_chain_fault {
    bool in_key; /* else in the certificate's file */
    char text[2 * PATH_MAX];
};

/* Never prompts for a passphrase. Logs nothing: on failure, `fault` names the file and the cause.
 */
bool tls_chain_load(SSL_CTX *context, const char *certificate, const char *key,
                    struct tls_chain_fault *fault);

/*
 * Like tls_chain_load(), but files that this user cannot read pass: they may be for another user or
 * machine. So does a pipe, which can be read only once.
 */
bool tls_chain_check(const char *certificate, const char *key, struct tls_chain_fault *fault);
