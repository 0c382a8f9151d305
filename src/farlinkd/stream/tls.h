/* The server's side of TLS (RFC 7858): versions, resumption, and the certificate with its key. */
#pragma once

#include <openssl/ssl.h>

#include "config/config.h"

/*
 * With no certificate configured, takes the self-signed pair under `server.state`, and makes it if
 * there is none. Logs a failure. Release it with SSL_CTX_free().
 */
SSL_CTX *tls_context_new(const struct config *config);
