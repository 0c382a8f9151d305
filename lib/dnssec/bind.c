#include "dnssec/bind.h"

#include <openssl/evp.h>
#include <stdio.h>
#include <strings.h>

#include "base/base64.h"
#include "base/text.h"
#include "dnssec/secret.h"

#define FLAG_ZONE   0x0100
#define FLAG_REVOKE 0x0080
#define BLANKS      " \t\r\n()"
#define BYTES_MAX   (DNSSEC_KEY_RDATA_MAX - DNSSEC_KEY_HEAD_LEN)

/* What one of the two files contains. */
struct key_file {
    uint64_t flags; /* only in a .key file */
    uint64_t algorithm;
    size_t len;
    uint8_t bytes[BYTES_MAX + 2]; /* the key; the base 64 decoder also writes the padding */
};

/* Reads the rest of the words as one run of base 64. */
static bool read_base64(char **words, struct key_file *key_file)
{
    char text[BASE64_LEN(BYTES_MAX) + 1];
    size_t len = 0;
    for (const char *word; (word = strtok_r(NULL, BLANKS, words)); len += strlen(word)) {
        if (strlen(word) >= sizeof(text) - len)
            return false;
        memcpy(text + len, word, strlen(word) + 1);
    }
    return len > 0 && base64_decode(text, len, key_file->bytes, &key_file->len);
}

static bool read_number(char **words, uint64_t *number)
{
    const char *word = strtok_r(NULL, BLANKS, words);
    return word && text_to_number(word, number);
}

/*
 * Reads a .private file, which has lines of "Field: value". Returns false unless the file has a
 * format version of 1.x and an algorithm.
 */
static bool read_private(char *text, struct key_file *key_file)
{
    bool is_known = false;
    for (char *line; (line = strsep(&text, "\n"));) {
        char *words = NULL;
        const char *field = strtok_r(line, ":", &words);
        if (field && strcmp(field, "Private-key-format") == 0) {
            const char *version = strtok_r(NULL, BLANKS, &words);
            is_known = version && strncmp(version, "v1.", 3) == 0;
        } else if (field && strcmp(field, "Algorithm") == 0) {
            read_number(&words, &key_file->algorithm);
        } else if (field && strcmp(field, "PrivateKey") == 0) {
            read_base64(&words, key_file);
        }
    }
    return is_known && key_file->algorithm != 0;
}

static void blank_comments(char *text)
{
    while (*text) {
        size_t len = *text == ';' ? strcspn(text, "\n") : 0;
        memset(text, ' ', len);
        text += len ? len : 1 + (size_t)(text[0] == '\\' && text[1]);
    }
}

/* Reads a .key file, which has one DNSKEY or KEY record in zone file syntax. */
static bool read_public(char *text, struct key_file *key_file)
{
    char *words = NULL;
    uint64_t protocol = 0;
    blank_comments(text);
    const char *word = strtok_r(text, BLANKS, &words); /* the owner */
    while (word && (word = strtok_r(NULL, BLANKS, &words)) && strcasecmp(word, "DNSKEY") != 0 &&
           strcasecmp(word, "KEY") != 0)
        continue;
    return word && read_number(&words, &key_file->flags) && key_file->flags <= UINT16_MAX &&
           read_number(&words, &protocol) && protocol == DNSSEC_PROTOCOL &&
           read_number(&words, &key_file->algorithm) && read_base64(&words, key_file);
}

/* Reads both files. Returns NULL, or a phrase that says what is wrong. */
static const char *read_key_files(char *private, char *public, struct key_file *secret,
                                  struct key_file *public_file)
{
    bool is_read = read_private(private, secret);
    bool is_ecdsa = secret->algorithm == DNSSEC_ECDSA_P256;
    if (is_read && !is_ecdsa && secret->algorithm != DNSSEC_ED25519)
        return "is neither ECDSAP256SHA256 nor ED25519";
    /* Some programs omit the leading zero bytes of an ECDSA private key. */
    if (!is_read || secret->len > DNSSEC_SECRET_LEN ||
        secret->len < (is_ecdsa ? 1 : DNSSEC_SECRET_LEN))
        return "is damaged, or is no private key in BIND's format 1";
    if (!read_public(public, public_file))
        return "has a damaged .key file beside it";
    return !(public_file->flags & FLAG_ZONE) || public_file->flags & FLAG_REVOKE
               ? "is revoked, or is no key for a zone"
               : NULL;
}

/*
 * Almost any 32 bytes are a valid private key, so damage shows only when the public key derived
 * from them is compared with the .key file.
 */
enum parse_result dnssec_bind_parse(char *private, char *public, struct dnssec_key *key,
                                    const char **damage)
{
    struct key_file secret = {0};
    struct key_file public_file = {0};
    bool is_valid_secret = true;
    *damage = read_key_files(private, public, &secret, &public_file);
    EVP_PKEY *pair = *damage ? NULL
                             : dnssec_secret_import((uint8_t)secret.algorithm, secret.bytes,
                                                    secret.len, &is_valid_secret);
    bool made = pair && dnssec_key_of(key, pair, (uint16_t)public_file.flags);
    EVP_PKEY_free(pair);
    explicit_bzero(&secret, sizeof(secret));
    if (made && dnssec_algorithm_of(key) == public_file.algorithm &&
        same_bytes(public_file.bytes, public_file.len, key->rdata + DNSSEC_KEY_HEAD_LEN,
                   key->len - DNSSEC_KEY_HEAD_LEN))
        return PARSE_OK;
    if (made)
        EVP_PKEY_free(key->secret);
    if (made || !is_valid_secret)
        *damage = "does not match the .key file beside it, so one of them is damaged";
    return *damage ? PARSE_INVALID : PARSE_NO_MEMORY;
}

bool dnssec_bind_format(const struct dnssec_key *key, char private[DNSSEC_BIND_TEXT_SIZE],
                        char public[DNSSEC_BIND_TEXT_SIZE])
{
    uint8_t secret[DNSSEC_SECRET_LEN];
    uint8_t text[BASE64_LEN(BYTES_MAX) + 1];
    uint8_t algorithm = dnssec_algorithm_of(key);
    if (!dnssec_secret_export(key, secret))
        return false;
    EVP_EncodeBlock(text, secret, sizeof(secret));
    snprintf(private, DNSSEC_BIND_TEXT_SIZE,
             "Private-key-format: v1.2\nAlgorithm: %u (%s)\nPrivateKey: %s\n", algorithm,
             algorithm == DNSSEC_ED25519 ? "ED25519" : "ECDSAP256SHA256", (const char *)text);
    explicit_bzero(secret, sizeof(secret));
    explicit_bzero(text, sizeof(text));
    EVP_EncodeBlock(text, key->rdata + DNSSEC_KEY_HEAD_LEN, key->len - DNSSEC_KEY_HEAD_LEN);
    snprintf(public, DNSSEC_BIND_TEXT_SIZE, "any-zone.invalid. IN DNSKEY %u %u %u %s\n",
             load_u16(key->rdata), DNSSEC_PROTOCOL, algorithm, (const char *)text);
    return true;
}
