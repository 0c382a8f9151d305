/*
 * Fuzzes the parser of DNSSEC key files. The input's two pieces are the .private file and the .key
 * file. A key that is accepted must be the same key after it is formatted and parsed again.
 */
#include <openssl/evp.h>
#include <stdlib.h>

#include "dnssec/bind.h"
#include "fuzz.h"

static char *next_text(struct reader *input)
{
    struct piece piece = {.bytes = bytes("' '")};
    fuzz_next(input, &piece);
    char *copy = calloc(1, piece.bytes.len + 1);
    return memcpy(copy, piece.bytes.data, piece.bytes.len);
}

void fuzz(struct reader *input)
{
    char *private = next_text(input);
    char *public = next_text(input);
    char texts[2][DNSSEC_BIND_TEXT_SIZE];
    struct dnssec_keys keys = {0};
    const char *damage = NULL;
    if (dnssec_bind_parse(private, public, &keys.all[0], &damage) == PARSE_OK) {
        keys.count = 2;
        assert_true(dnssec_bind_format(&keys.all[0], texts[0], texts[1]));
        assert_true(dnssec_bind_parse(texts[0], texts[1], &keys.all[1], &damage) == PARSE_OK);
        assert_int_equal(keys.all[0].id, keys.all[1].id);
    }
    assert_true(keys.count > 0 || damage);
    dnssec_keys_free(&keys);
    free(private);
    free(public);
}
