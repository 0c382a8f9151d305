#include "dnssec/bind.h"

#include <openssl/evp.h>
#include <stdlib.h>

#include "dnssec/secret.h"
#include "support/values.h"

/* The example of RFC 6605 6.1. */
#define HEAD   "Private-key-format: v1.2\nAlgorithm: 13 (ECDSAP256SHA256)\nPrivateKey: "
#define SECRET "GU6SnQ/Ou+xC5RumuIUIuJZteXT2z0O/ok1s38Et6mQ="
#define X      "GojIhhXUN/u4v54ZQqGSnyhWJwaubCvTmeexv7bR6edb"
#define Y      "krSqQpF64cYbcB7wNcP+e+MAnLr+Wi9xMWyQLc8NAA=="
#define PUBLIC "example.net. 3600 IN DNSKEY 257 3 13 " X Y

/* Parses the two texts. Returns the key tag as text, or the message that describes the damage. */
static const char *parse(const char *private, const char *public)
{
    struct dnssec_key key;
    const char *damage = NULL;
    char *texts[] = {strdup(private), strdup(public)};
    bool is_read = dnssec_bind_parse(texts[0], texts[1], &key, &damage) == PARSE_OK;
    free(texts[0]);
    free(texts[1]);
    if (is_read)
        EVP_PKEY_free(key.secret);
    return is_read ? text("%u", key.tag) : damage;
}

TEST(a_key_is_read_in_every_layout)
{
    const char *const records[] = {
        PUBLIC,
        "; a DNSKEY 1 2 3\r\n\r\nkey dnskey 257 3 13 ( ; KSK\r\n\t" X "\r\n\t" Y " );{id = 55648}",
        "a\\;b. IN KEY 257 3 13 " X " " Y "\n",
    };
    FOR_EACH(record, records)
        assert_string_equal(parse(HEAD SECRET, *record), "55648");
    assert_string_equal(parse("Private-key-format: v1.3\r\nAlgorithm: 13\r\nPrivateKey: " SECRET
                              "\r\nCreated: 20260101000000\r\n",
                              PUBLIC),
                        "55648");
}

TEST(each_kind_of_damage_has_its_own_message)
{
    const char *const cases[][3] = {
        {"", PUBLIC, "format 1"},
        {HEAD, PUBLIC, "format 1"},
        {HEAD "!" SECRET, PUBLIC, "format 1"},
        {HEAD X, PUBLIC, "format 1"},
        {"Private-key-format: v1.2\nAlgorithm: 8 (RSASHA256)\n", PUBLIC, "neither"},
        {HEAD "AA==", PUBLIC, "does not match"},
        {HEAD "AQ==", PUBLIC, "does not match"},
        {HEAD "//////////////////////////////////////////8=", PUBLIC, "does not match"},
        {HEAD SECRET, "a DNSKEY 257 3 15 " X Y, "does not match"},
        {HEAD SECRET, "a DNSKEY 257 3 13 " X, "does not match"},
        {HEAD SECRET, PUBLIC X, "damaged .key"},
        {HEAD SECRET, "a DNSKEY 65793 3 13 " X Y, "damaged .key"},
        {HEAD SECRET, "a DS 257 3 13 " X Y, "damaged .key"},
        {HEAD SECRET, "a DNSKEY 385 3 13 " X Y, "revoked"},
        {HEAD SECRET, "a KEY 512 3 13 " X Y, "no key for a zone"},
    };
    FOR_EACH(each, cases)
        assert_non_null(strstr(parse((*each)[0], (*each)[1]), (*each)[2]));
}

TEST(a_key_read_back_from_text_makes_signatures_that_the_original_verifies)
{
    for (size_t turn = 0; turn < 20; turn++) {
        EVP_PKEY *secret = dnssec_secret_new(turn % 2 ? DNSSEC_ED25519 : DNSSEC_ECDSA_P256);
        struct dnssec_keys keys = {.count = 2};
        char texts[2][DNSSEC_BIND_TEXT_SIZE];
        uint8_t signature[DNSSEC_SIGNATURE_LEN];
        const uint8_t data[] = {1, 2, 3};
        assert_true(dnssec_key_of(&keys.all[0], secret, 257));
        assert_true(dnssec_bind_format(&keys.all[0], texts[0], texts[1]));
        assert_true(dnssec_bind_parse(texts[0], texts[1], &keys.all[1], &(const char *){NULL}) ==
                    PARSE_OK);
        assert_true(dnssec_sign(&keys.all[1], data, sizeof(data), signature));
        assert_true(
            dnssec_verify(keys.all[0].rdata, keys.all[0].len, data, sizeof(data), signature));
        dnssec_keys_free(&keys);
        EVP_PKEY_free(secret);
    }
}
