#include "stream/tls.h"

#include <openssl/err.h>

#include "base/log.h"
#include "config/tls_chain.h"
#include "pin.h"
#include "store/tls_pair.h"

#define TLS12_CIPHERS "ECDHE+AESGCM:ECDHE+CHACHA20"

static const char *openssl_error(void)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    ERR_clear_error();
    return reason ? reason : "unknown cause";
}

/* The ALPN callback. Clients that offer no protocol, or not "dot", are still served. */
static int choose_protocol(SSL *tls, const uint8_t **chosen, uint8_t *chosen_len,
                           const uint8_t *offered, unsigned offered_len, void *argument)
{
    (void)tls;
    (void)argument;
    for (struct reader in = reader_of(offered, offered_len); reader_left(&in) > 0 && !in.failed;) {
        *chosen_len = read_u8(&in);
        *chosen = read_bytes(&in, *chosen_len);
        if (*chosen && *chosen_len == strlen("dot") && memcmp(*chosen, "dot", *chosen_len) == 0)
            return SSL_TLSEXT_ERR_OK;
    }
    return SSL_TLSEXT_ERR_NOACK;
}

static bool use_files(SSL_CTX *context, const struct config_tls *tls)
{
    struct tls_chain_fault fault;
    if (!tls_chain_load(context, tls->certificate, tls->key, &fault))
        return log_failure("tls.%s: %s", fault.in_key ? "key" : "certificate", fault.text);
    if (X509_cmp_current_time(X509_get0_notAfter(SSL_CTX_get0_certificate(context))) < 0)
        log_warning("tls.certificate: %s has expired", tls->certificate);
    return true;
}

static bool use_own_pair(SSL_CTX *context, const struct config *config)
{
    struct tls_pair pair;
    bool used = tls_pair_provide(config, &pair) &&
                (SSL_CTX_use_cert_and_key(context, pair.certificate, pair.key, NULL, 1) ||
                 log_failure("cannot use the self-signed certificate: %s", openssl_error()));
    X509_free(pair.certificate);
    EVP_PKEY_free(pair.key);
    return used;
}

/* Sessions resume from a ticket that the client keeps, so there is no session cache to flood. */
static bool set_up(SSL_CTX *context)
{
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_COMPRESSION |
                                     SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_alpn_select_cb(context, choose_protocol, NULL);
    return SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION) &&
           SSL_CTX_set_cipher_list(context, TLS12_CIPHERS) && SSL_CTX_set_num_tickets(context, 1);
}

SSL_CTX *tls_context_new(const struct config *config)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    char pin[PIN_TEXT_SIZE];
    if (!context || !set_up(context)) {
        log_error("cannot set up TLS: %s", openssl_error());
    } else if (config->tls.certificate ? use_files(context, &config->tls)
                                       : use_own_pair(context, config)) {
        log_info("the TLS key's pin is %s", pin_of(SSL_CTX_get0_certificate(context), pin));
        return context;
    }
    SSL_CTX_free(context);
    return NULL;
}
