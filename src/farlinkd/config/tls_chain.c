#include "config/tls_chain.h"

#include <errno.h>
#include <openssl/err.h>
#include <stdarg.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

PRINTF_LIKE(3, 4)
static bool set_fault(struct tls_chain_fault *fault, bool in_key, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(fault->text, sizeof(fault->text), format, arguments);
    va_end(arguments);
    fault->in_key = in_key;
    ERR_clear_error();
    return false;
}

static const char *first_reason(void)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    return reason ? reason : "unknown cause";
}

/*
 * The passphrase callback. Without it, OpenSSL would prompt on the terminal for an encrypted key.
 */
static int refuse_passphrase(char *passphrase, int size, int for_writing, void *was_asked)
{
    (void)for_writing;
    memset(passphrase, 0, (size_t)size);
    if (was_asked)
        *(bool *)was_asked = true;
    return -1;
}

static bool load_key(SSL_CTX *context, const char *path, struct tls_chain_fault *fault)
{
    bool is_encrypted = false;
    SSL_CTX_set_default_passwd_cb(context, refuse_passphrase);
    SSL_CTX_set_default_passwd_cb_userdata(context, &is_encrypted);
    bool loaded = SSL_CTX_use_PrivateKey_file(context, path, SSL_FILETYPE_PEM);
    SSL_CTX_set_default_passwd_cb_userdata(context, NULL);
    if (is_encrypted)
        return set_fault(fault, true, "%s is encrypted; \"openssl pkey\" makes a copy that is not",
                         path);
    return loaded ||
           set_fault(fault, true, "%s is not a private key in PEM (%s)", path, first_reason());
}

bool tls_chain_load(SSL_CTX *context, const char *certificate, const char *key,
                    struct tls_chain_fault *fault)
{
    if (access(certificate, R_OK) != 0)
        return set_fault(fault, false, "cannot read %s: %s", certificate, strerror(errno));
    if (access(key, R_OK) != 0)
        return set_fault(fault, true, "cannot read %s: %s", key, strerror(errno));
    /*
     * Load the key first. After the certificate, a key that does not match would look like a
     * damaged file.
     */
    if (!load_key(context, key, fault))
        return false;
    if (!SSL_CTX_use_certificate_chain_file(context, certificate))
        return set_fault(fault, false, "%s is not a usable certificate in PEM (%s)", certificate,
                         first_reason());
    return SSL_CTX_check_private_key(context) ||
           set_fault(fault, true, "%s is not the key of %s", key, certificate);
}

static bool is_readable_file(const char *path)
{
    struct stat status;
    return access(path, R_OK) == 0 && stat(path, &status) == 0 && S_ISREG(status.st_mode);
}

bool tls_chain_check(const char *certificate, const char *key, struct tls_chain_fault *fault)
{
    if (!is_readable_file(certificate) || !is_readable_file(key))
        return true;
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    bool usable = context ? tls_chain_load(context, certificate, key, fault)
                          : set_fault(fault, false, "cannot set up TLS: %s", first_reason());
    SSL_CTX_free(context);
    return usable;
}
