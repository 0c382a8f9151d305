#include "store/tls_pair.h"

#include <errno.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include "base/log.h"
#include "store/file.h"

/*
 * PAIR_FILE has FORMAT_LINE, and then the key and the certificate in PEM. CERTIFICATE_FILE is a
 * copy of the certificate for clients, which the daemon never reads.
 */
#define PAIR_FILE        "tls-pair.pem"
#define CERTIFICATE_FILE "tls-certificate.pem"
#define FORMAT_HEAD      "farlink TLS pair, format "
#define FORMAT_LINE      FORMAT_HEAD "1\n"

#define DAY         (24L * 3600)
#define VALIDITY    (3650 * DAY)
#define RENEW_AHEAD (365 * DAY)
#define SERIAL_BITS 127

static bool add_name(GENERAL_NAMES *names, int type, const void *data, size_t len)
{
    GENERAL_NAME *name = GENERAL_NAME_new();
    ASN1_STRING *value = type == GEN_DNS ? ASN1_IA5STRING_new() : ASN1_OCTET_STRING_new();
    if (name && value && ASN1_STRING_set(value, data, (int)len)) {
        GENERAL_NAME_set0_value(name, type, value);
        value = NULL;
        if (sk_GENERAL_NAME_push(names, name))
            return true;
    }
    ASN1_STRING_free(value);
    GENERAL_NAME_free(name);
    return false;
}

static bool add_address(GENERAL_NAMES *names, const struct ip_addr *addr)
{
    return ip_is_unspecified(addr) ||
           add_name(names, GEN_IPADD, addr->bytes, ip_size(addr->family));
}

/* Returns the subjectAltName: `server.hostname`, and the service and listen addresses. */
static X509_EXTENSION *subject_alt_names(const struct config *config)
{
    char host[DNS_NAME_TEXT_SIZE];
    dns_name_format(&config->proxy.name_servers[0], host);
    GENERAL_NAMES *names = GENERAL_NAMES_new();
    bool made = names && add_name(names, GEN_DNS, host, strlen(host));
    for (size_t port = 0; port < config->port_count; port++) {
        const struct config_service *service = &config->ports[port].service;
        for (size_t i = 0; made && i < service->address_count; i++)
            made = add_address(names, &service->addresses[i].addr);
    }
    for (size_t i = 0; made && i < config->listen_count; i++)
        made = add_address(names, &config->listen[i].addr);
    X509_EXTENSION *extension = made ? X509V3_EXT_i2d(NID_subject_alt_name, 0, names) : NULL;
    GENERAL_NAMES_free(names);
    return extension;
}

static bool add_extension(X509 *certificate, int nid, const char *value)
{
    X509V3_CTX context;
    X509V3_set_ctx(&context, certificate, certificate, NULL, NULL, 0);
    X509_EXTENSION *extension = X509V3_EXT_conf_nid(NULL, &context, nid, value);
    bool added = extension && X509_add_ext(certificate, extension, -1);
    X509_EXTENSION_free(extension);
    return added;
}

/*
 * Puts the serial number in the subject, so that no two certificates have the same one. Among
 * trusted certificates with the same subject, OpenSSL tries only the first.
 */
static bool name_subject(X509 *certificate, const BIGNUM *serial)
{
    char *digits = BN_bn2hex(serial);
    char text[ub_common_name];
    bool named = digits && snprintf(text, sizeof(text), "farlink %s", digits) > 0 &&
                 X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "CN", MBSTRING_ASC,
                                            (const uint8_t *)text, -1, -1, 0);
    OPENSSL_free(digits);
    return named;
}

/*
 * Returns a new self-signed certificate, or NULL. It is not a CA certificate, so a client that
 * trusts it does not thereby trust anything else that the key signs.
 */
static X509 *issue(EVP_PKEY *key, X509_EXTENSION *names)
{
    X509 *certificate = X509_new();
    BIGNUM *serial = BN_new();
    bool made = certificate && serial && X509_set_version(certificate, X509_VERSION_3) &&
                BN_rand(serial, SERIAL_BITS, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY) &&
                BN_to_ASN1_INTEGER(serial, X509_get_serialNumber(certificate)) &&
                name_subject(certificate, serial) &&
                X509_set_issuer_name(certificate, X509_get_subject_name(certificate)) &&
                X509_gmtime_adj(X509_getm_notBefore(certificate), -DAY) &&
                X509_gmtime_adj(X509_getm_notAfter(certificate), VALIDITY) &&
                X509_set_pubkey(certificate, key) && X509_add_ext(certificate, names, -1) &&
                add_extension(certificate, NID_basic_constraints, "critical,CA:FALSE") &&
                add_extension(certificate, NID_ext_key_usage, "serverAuth") &&
                add_extension(certificate, NID_subject_key_identifier, "hash") &&
                X509_sign(certificate, key, EVP_sha256());
    BN_free(serial);
    if (made)
        return certificate;
    X509_free(certificate);
    return NULL;
}

/* Whether the certificate has these names, is already valid, and is not due for renewal. */
static bool is_current(const X509 *certificate, X509_EXTENSION *names)
{
    time_t soon = time(NULL) + RENEW_AHEAD;
    X509_EXTENSION *current_names =
        X509_get_ext(certificate, X509_get_ext_by_NID(certificate, NID_subject_alt_name, -1));
    return current_names &&
           ASN1_STRING_cmp(X509_EXTENSION_get_data(current_names),
                           X509_EXTENSION_get_data(names)) == 0 &&
           X509_cmp_current_time(X509_get0_notBefore(certificate)) < 0 &&
           X509_cmp_time(X509_get0_notAfter(certificate), &soon) > 0;
}

/* OpenSSL reports many failed allocations as bad input. Only malloc's errno tells them apart. */
static enum parse_result read_pem(FILE *file, struct tls_pair *pair)
{
    errno = 0;
    pair->key = PEM_read_PrivateKey(file, NULL, NULL, "");
    pair->certificate = PEM_read_X509(file, NULL, NULL, "");
    if (pair->key && pair->certificate && X509_check_private_key(pair->certificate, pair->key))
        return PARSE_OK;
    return errno == ENOMEM ? PARSE_NO_MEMORY : PARSE_INVALID;
}

/* Reads the stored pair. If there is no file, returns true and leaves `pair` empty. */
static bool load(const char *folder, struct tls_pair *pair)
{
    char path[PATH_MAX];
    char line[sizeof(FORMAT_LINE) + 8] = "";
    if (!store_path(path, folder, PAIR_FILE))
        return false;
    FILE *file = fopen(path, "re");
    if (!file)
        return errno == ENOENT || log_failure("cannot read %s: %s", path, strerror(errno));
    bool is_ours = fgets(line, sizeof(line), file) && strcmp(line, FORMAT_LINE) == 0;
    enum parse_result result = is_ours ? read_pem(file, pair) : PARSE_INVALID;
    fclose(file);
    if (!is_ours && strncmp(line, FORMAT_HEAD, strlen(FORMAT_HEAD)) == 0)
        return log_failure("%s is in the format of a later version of farlink", path);
    if (result == PARSE_NO_MEMORY)
        return store_fail_without_memory(path);
    return result == PARSE_OK ||
           log_failure("%s is damaged; restore it, or remove it to get a new key", path);
}

static bool save(const char *folder, const struct tls_pair *pair, bool with_key)
{
    BIO *text = BIO_new(BIO_s_secmem());
    bool made =
        text &&
        (!with_key || (BIO_puts(text, FORMAT_LINE) > 0 &&
                       PEM_write_bio_PrivateKey(text, pair->key, NULL, NULL, 0, NULL, NULL))) &&
        PEM_write_bio_X509(text, pair->certificate);
    char *data = NULL;
    size_t len = made ? (size_t)BIO_get_mem_data(text, &data) : 0;
    bool saved = made ? store_write(folder, with_key ? PAIR_FILE : CERTIFICATE_FILE, data, len,
                                    with_key ? 0600 : 0644)
                      : log_failure("out of memory");
    BIO_free(text);
    return saved;
}

static bool renew(const struct config *config, struct tls_pair *pair, X509_EXTENSION *names)
{
    if (!pair->key)
        pair->key = EVP_EC_gen("P-256");
    X509_free(pair->certificate);
    pair->certificate = pair->key ? issue(pair->key, names) : NULL;
    if (!pair->certificate)
        return log_failure("cannot make a self-signed certificate");
    if (!config->state) {
        log_info("made a self-signed certificate for this run; with server.state it would be kept");
        return true;
    }
    log_info("made the self-signed certificate %s/" CERTIFICATE_FILE, config->state);
    /* Without a `tls` section, the daemon must start even if it cannot write the folder. */
    return save(config->state, pair, true) || !config->tls.is_required;
}

bool tls_pair_provide(const struct config *config, struct tls_pair *pair)
{
    *pair = (struct tls_pair){0};
    X509_EXTENSION *names = subject_alt_names(config);
    bool ready =
        (names || log_failure("out of memory")) && (!config->state || load(config->state, pair)) &&
        ((pair->certificate && is_current(pair->certificate, names)) || renew(config, pair, names));
    if (ready && config->state)
        save(config->state, pair, false);
    X509_EXTENSION_free(names);
    return ready;
}
