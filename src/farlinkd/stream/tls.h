/*
 * The server's side of TLS (RFC 7858): versions, resumption, and the certificate with its key. The
 * main thread makes each context, and gives it to the stream thread.
 */
#pragma once

#include <openssl/ssl.h>

#include "config/config.h"

/*
 * Makes a TLS context. If no certificate is configured, it uses the self-signed pair under
 * `server.state`, and makes that pair if there is none. Logs a failure. Release the context with
 * SSL_CTX_free().
 */
SSL_CTX *tls_context_new(const struct config *config);
