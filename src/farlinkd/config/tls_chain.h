/* Loads and checks the PEM files that `tls.certificate` and `tls.key` name. Any thread may call. */
#pragma once

#include <limits.h>
#include <openssl/ssl.h>

#include "base/util.h"

struct tls_chain_fault {
    bool in_key;             /* true if the key's file is at fault, false if the certificate's is */
    char text[2 * PATH_MAX]; /* a message with the file's path and the cause */
};

/*
 * Loads the certificate chain and its key into `context`. On failure, fills in `fault` and returns
 * false. Logs nothing, and never prompts for a passphrase.
 */
bool tls_chain_load(SSL_CTX *context, const char *certificate, const char *key,
                    struct tls_chain_fault *fault);

/*
 * Checks the files as tls_chain_load() does, but only if both are regular files that this user can
 * read. Otherwise returns true: the files may be meant for another user or machine, and a pipe can
 * be read only once.
 */
bool tls_chain_check(const char *certificate, const char *key, struct tls_chain_fault *fault);
