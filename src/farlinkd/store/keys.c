#include "store/keys.h"

#include <errno.h>
#include <ldns/ldns.h>
#include <libgen.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/file.h"

#define OWN_KEY     "dnssec-key"
#define FLAG_ZONE   0x0100
#define OWN_FLAGS   257
#define DRAFT       ".new"
#define FLAG_REVOKE 0x0080

const char *key_file_name(char out[PATH_MAX], const char *path, const char *suffix)
{
    const char *dot = strrchr(path, '.');
    bool has_one = dot && (strcmp(dot, ".key") == 0 || strcmp(dot, ".private") == 0);
    snprintf(out, PATH_MAX, "%.*s%s", (int)(has_one ? (size_t)(dot - path) : strlen(path)), path,
             suffix);
    return out;
}

static bool take_record(const ldns_rr *record, EVP_PKEY *secret, struct dnssec_key *key)
{
    ldns_buffer *wire = ldns_buffer_new(DNSSEC_KEY_RDATA_MAX);
    bool taken = wire && record && secret &&
                 ldns_rr_rdata2buffer_wire(wire, record) == LDNS_STATUS_OK &&
                 dnssec_key_init(key, secret, ldns_buffer_begin(wire), ldns_buffer_position(wire));
    ldns_buffer_free(wire);
    return taken;
}

/* The caller frees it. */
static ldns_rr *record_of(ldns_key *secret, uint16_t flags, const struct dns_name *owner)
{
    ldns_key_set_flags(secret, flags);
    ldns_key_set_pubkey_owner(secret, ldns_dname_new_frm_data(owner->len, owner->wire));
    return ldns_key_pubkey_owner(secret) ? ldns_key2rr(secret) : NULL;
}

static ldns_rr *read_record(FILE *file)
{
    ldns_rr *record = NULL;
    while (!feof(file) && !ferror(file) &&
           ldns_rr_new_frm_fp(&record, file, NULL, NULL, NULL) == LDNS_STATUS_SYNTAX_EMPTY)
        continue;
    if (record &&
        (ldns_rr_get_type(record) == LDNS_RR_TYPE_DNSKEY ||
         ldns_rr_get_type(record) == LDNS_RR_TYPE_KEY) &&
        ldns_rr_rd_count(record) == 4)
        return record;
    ldns_rr_free(record);
    return NULL;
}

/* Any 32 bytes are a private key, so only the public one can show that they are the right ones. */
static const char *match(FILE *private, FILE *public, struct dnssec_key *key)
{
    ldns_key *secret = NULL;
    ldns_rr *given = read_record(public);
    ldns_rr *derived = NULL;
    const char *fault = NULL;
    if (ldns_key_new_frm_fp(&secret, private) != LDNS_STATUS_OK) {
        secret = NULL;
        fault = "is damaged, or is no private key in BIND's format 1";
    } else if (ldns_key_algorithm(secret) != LDNS_SIGN_ECDSAP256SHA256 &&
               ldns_key_algorithm(secret) != LDNS_SIGN_ED25519) {
        fault = "is neither ECDSAP256SHA256 nor ED25519";
    } else if (!given) {
        fault = "has a damaged .key file beside it";
    } else {
        uint16_t flags = ldns_rdf2native_int16(ldns_rr_rdf(given, 0));
        derived = record_of(secret, flags, &(struct dns_name)DNS_NAME_LITERAL(""));
        if (derived && ldns_rdf_compare(ldns_rr_rdf(given, 3), ldns_rr_rdf(derived, 3)) != 0)
            fault = "does not match the .key file beside it, so one of them is damaged";
        else if (!(flags & FLAG_ZONE) || flags & FLAG_REVOKE)
            fault = "is revoked, or is no key for a zone";
        else if (!take_record(derived, ldns_key_evp_key(secret), key))
            fault = "is damaged";
    }
    ldns_rr_free(given);
    ldns_rr_free(derived);
    if (secret)
        ldns_key_deep_free(secret);
    return fault;
}

int key_file_read(const char *path, struct dnssec_key *key, char fault[KEY_FAULT_SIZE])
{
    char name[PATH_MAX];
    FILE *private = fopen(key_file_name(name, path, ".private"), "re");
    FILE *public = private ? fopen(key_file_name(name, path, ".key"), "re") : NULL;
    int error = public ? 0 : errno;
    const char *damage = error ? NULL : match(private, public, key);
    if (error)
        snprintf(fault, KEY_FAULT_SIZE, "cannot read %s: %s", name, strerror(error));
    if (damage)
        snprintf(fault, KEY_FAULT_SIZE, "%s %s", key_file_name(name, path, ".private"), damage);
    if (private)
        fclose(private);
    if (public)
        fclose(public);
    return damage ? EINVAL : error;
}

static bool save(const char *path, const char *suffix, char *text, mode_t mode)
{
    char folder[PATH_MAX];
    char name[PATH_MAX];
    key_file_name(folder, path, suffix);
    key_file_name(name, path, suffix);
    bool saved = text ? store_write(dirname(folder), basename(name), text, strlen(text), mode)
                      : log_failure("out of memory");
    if (text)
        explicit_bzero(text, strlen(text));
    free(text);
    return saved;
}

/* `path` may be NULL, for no files. The draft shows that a start was cut short, not a key lost. */
static bool make(const char *path, const struct config *config, struct dnssec_key *key)
{
    char draft[PATH_MAX];
    char name[PATH_MAX];
    ldns_key *secret =
        ldns_key_new_frm_algorithm((ldns_signing_algorithm)config->dnssec.algorithm, 256);
    ldns_rr *record = secret ? record_of(secret, OWN_FLAGS, config->proxy.name_servers) : NULL;
    bool made =
        (record || log_failure("cannot make a DNSSEC key")) &&
        (!path || (save(path, DRAFT, ldns_key2str(secret), 0600) &&
                   save(path, ".key", ldns_rr2str(record), 0644) &&
                   store_rename(config->state, key_file_name(draft, path, DRAFT),
                                key_file_name(name, path, ".private")))) &&
        (take_record(record, ldns_key_evp_key(secret), key) || log_failure("out of memory"));
    ldns_rr_free(record);
    if (secret)
        ldns_key_deep_free(secret);
    return made;
}

static bool is_absent(const char *path, const char *suffix)
{
    char name[PATH_MAX];
    struct stat status;
    return lstat(key_file_name(name, path, suffix), &status) != 0 && errno == ENOENT;
}

static bool provide_own(const struct config *config, struct dnssec_key *key)
{
    char path[PATH_MAX];
    char fault[KEY_FAULT_SIZE];
    if (!store_path(path, config->state, OWN_KEY ".private"))
        return false;
    if (is_absent(path, ".private") && (is_absent(path, ".key") || !is_absent(path, DRAFT))) {
        log_info("making the DNSSEC key %s; `farlinkctl delegation` gives its DS records", path);
        return make(path, config, key);
    }
    bool is_read = key_file_read(path, key, fault) == 0;
    if (is_read && load_u16(key->rdata) != OWN_FLAGS) {
        snprintf(fault, sizeof(fault), "%s has a .key file whose flags are not %d", path,
                 OWN_FLAGS);
        EVP_PKEY_free(key->secret);
        is_read = false;
    }
    if (!is_read)
        return log_failure(
            "%s; restore the pair " OWN_KEY
            ".private and .key, or remove it for a new key, which needs new DS records",
            fault);
    if (config->dnssec.algorithm_given && dnssec_algorithm_of(key) != config->dnssec.algorithm)
        log_warning("dnssec.algorithm is only for a new key; %s has another, and stays in use",
                    path);
    return true;
}

static bool provide_passing(const struct config *config, const struct config *old,
                            struct dnssec_key *key)
{
    if (old && proxy_is_signed(&old->proxy) && old->dnssec.file_count == 0) {
        const struct dnssec_key *kept = old->proxy.keys.all;
        return dnssec_key_init(key, kept->secret, kept->rdata, kept->len);
    }
    log_warning("this DNSSEC key lasts only for this run, so no DS may name it; set server.state");
    return make(NULL, config, key);
}

bool keys_provide(struct config *config, const struct config *old)
{
    struct dnssec_keys *keys = &config->proxy.keys;
    char fault[KEY_FAULT_SIZE];
    if (!config->dnssec.enabled)
        return true;
    if (config->dnssec.file_count == 0) {
        keys->count = config->state ? provide_own(config, keys->all)
                                    : provide_passing(config, old, keys->all);
        if (keys->count == 0)
            return false;
    }
    for (; keys->count < config->dnssec.file_count; keys->count++) {
        if (key_file_read(config->dnssec.files[keys->count], &keys->all[keys->count], fault) != 0)
            return log_failure("dnssec.keys: %s", fault);
    }
    for (size_t i = 0; i < keys->count; i++)
        log_info("signing with the DNSSEC key %u, of algorithm %u", keys->all[i].tag,
                 dnssec_algorithm_of(&keys->all[i]));
    return true;
}

bool keys_copy(struct config *config, const struct config *old)
{
    struct dnssec_keys *keys = &config->proxy.keys;
    for (; keys->count < old->proxy.keys.count; keys->count++) {
        const struct dnssec_key *key = &old->proxy.keys.all[keys->count];
        if (!dnssec_key_init(&keys->all[keys->count], key->secret, key->rdata, key->len))
            return false;
    }
    return true;
}
