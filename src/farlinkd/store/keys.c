#include "store/keys.h"

#include <errno.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "config/key_file.h"
#include "dnssec/bind.h"
#include "dnssec/secret.h"
#include "store/file.h"

#define OWN_KEY        "dnssec-key"
#define OWN_FLAGS      257 /* a zone key with the SEP bit */
#define PENDING_SUFFIX ".new"

/*
 * Stores a generated key. The private key is written under PENDING_SUFFIX, and gets its real name
 * after the public key is written. If a later start finds no ".private" file, the pending file
 * shows that this function was interrupted, and that no key in use has been lost.
 */
static bool save(const char *folder, const struct dnssec_key *key)
{
    char pending_path[PATH_MAX];
    char path[PATH_MAX];
    char private[DNSSEC_BIND_TEXT_SIZE];
    char public[DNSSEC_BIND_TEXT_SIZE];
    bool saved = (dnssec_bind_format(key, private, public) || log_failure("out of memory")) &&
                 store_write(folder, OWN_KEY PENDING_SUFFIX, private, strlen(private), 0600) &&
                 store_write(folder, OWN_KEY ".key", public, strlen(public), 0644) &&
                 store_path(pending_path, folder, OWN_KEY PENDING_SUFFIX) &&
                 store_path(path, folder, OWN_KEY ".private") &&
                 store_rename(folder, pending_path, path);
    explicit_bzero(private, sizeof(private));
    return saved;
}

/* Generates a key, and stores it if `server.state` is set. */
static bool generate(const struct config *config, struct dnssec_key *key)
{
    EVP_PKEY *secret = dnssec_secret_new(config->dnssec.algorithm);
    bool made = secret && dnssec_key_of(key, secret, OWN_FLAGS);
    EVP_PKEY_free(secret);
    if (!made)
        return log_failure("cannot make a DNSSEC key");
    if (!config->state || save(config->state, key))
        return true;
    EVP_PKEY_free(key->secret);
    return false;
}

static bool is_absent(const char *path, const char *suffix)
{
    char name[PATH_MAX];
    struct stat status;
    return lstat(key_file_name(name, path, suffix), &status) != 0 && errno == ENOENT;
}

/* Reads the daemon's key from `server.state`, or generates it if there has never been one. */
static bool provide_stored(const struct config *config, struct dnssec_key *key)
{
    char path[PATH_MAX];
    char fault[KEY_FAULT_SIZE];
    if (!store_path(path, config->state, OWN_KEY ".private"))
        return false;
    if (is_absent(path, ".private") &&
        (is_absent(path, ".key") || !is_absent(path, PENDING_SUFFIX))) {
        log_info("making the DNSSEC key %s; `farlinkctl delegation` gives its DS records", path);
        return generate(config, key);
    }
    int error = key_file_read(path, key, fault);
    /* After an error such as EACCES the files may be intact, so do not advise replacing them. */
    if (error && error != EINVAL && error != ENOENT)
        return log_failure("%s", fault);
    bool is_read = !error;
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

/* Without `server.state`: reuses the generated key of `old`, or generates one for this run. */
static bool provide_ephemeral(const struct config *config, const struct config *old,
                              struct dnssec_key *key)
{
    if (old && proxy_is_signed(&old->proxy) && old->dnssec.file_count == 0) {
        const struct dnssec_key *running_key = old->proxy.keys.all;
        return dnssec_key_init(key, running_key->secret, running_key->rdata, running_key->len);
    }
    log_warning("this DNSSEC key lasts only for this run, so no DS may name it; set server.state");
    return generate(config, key);
}

bool keys_provide(struct config *config, const struct config *old)
{
    struct dnssec_keys *keys = &config->proxy.keys;
    char fault[KEY_FAULT_SIZE];
    if (!config->dnssec.enabled)
        return true;
    if (config->dnssec.file_count == 0) {
        keys->count = config->state ? provide_stored(config, keys->all)
                                    : provide_ephemeral(config, old, keys->all);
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
