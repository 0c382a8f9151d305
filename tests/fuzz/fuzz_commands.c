/*
 * Fuzzes the parser of the stats socket's command lines, and the formatting of RDATA for replies.
 * Whatever bytes the input has, an error reply or a formatted record must be valid JSON, and a name
 * must be unchanged by formatting it and parsing it again.
 */
#include <stdlib.h>

#include "admin/fields.h"
#include "admin/request.h"
#include "dns/rdata.h"
#include "fuzz.h"

/* Asserts that `value` is written as one line of valid JSON with no ESC byte, and frees it. */
static void check_json(json_t *value)
{
    char *line = json_dumps(value, FIELDS_FORMAT | JSON_ENCODE_ANY);
    json_t *read = line ? json_loads(line, JSON_DECODE_ANY, NULL) : NULL;
    assert_true(read && !strchr(line, '\n') && !strchr(line, '\033'));
    json_decref(read);
    json_decref(value);
    free(line);
}

void fuzz(struct reader *input)
{
    static uint8_t rdata[DNS_MESSAGE_MAX];
    for (struct piece piece; fuzz_next(input, &piece);) {
        struct request request;
        struct dns_name parsed;
        struct dns_name reparsed;
        struct writer out = writer_of(rdata, sizeof(rdata));
        char *line = calloc(1, piece.bytes.len + 1);
        memcpy(line, piece.bytes.data, piece.bytes.len);
        json_t *error = request_parse(&request, line, piece.bytes.len);
        free(line);
        const char *name_text = error ? NULL : request_value(&request, "name");
        if (name_text && !dns_name_parse(name_text, &parsed)) {
            assert_null(
                dns_name_parse(dns_name_format(&parsed, (char[DNS_NAME_TEXT_SIZE]){0}), &reparsed));
            assert_true(same_bytes(parsed.wire, parsed.len, reparsed.wire, reparsed.len));
        }
        if (error)
            check_json(error);
        request_free(&request);
        if (dns_rdata_expand(piece.choice, reader_of(piece.bytes.data, piece.bytes.len), &out))
            check_json(fields_rdata(piece.choice, rdata, out.pos));
    }
}
