/*
 * Domain names in uncompressed wire form. A label is any 1 to 63 bytes, and only ASCII letters have
 * case (RFC 6762 16). To "fold" a name is to convert those letters to lower case. Any thread may
 * call, and nothing here allocates.
 */
#pragma once

#include "base/cursor.h"
#include "base/text.h"

#define DNS_NAME_MAX       255
#define DNS_LABEL_MAX      63
#define DNS_LABELS_MAX     127
#define DNS_NAME_TEXT_SIZE TEXT_ESCAPED_SIZE(DNS_NAME_MAX)

struct dns_name {
    uint8_t len; /* of `wire`, including the zero byte of the root label */
    uint8_t wire[DNS_NAME_MAX];
};

/* A name from a literal of length-prefixed labels; the literal's NUL is the root. */
#define DNS_NAME_LITERAL(labels) \
    {                            \
        sizeof(labels), labels   \
    }

/*
 * Reads a name from a message and follows compression pointers, which must point backwards and past
 * the header. If the name is malformed, sets `in->failed` and returns false.
 */
bool dns_name_read(struct reader *in, struct dns_name *name);

/* Skips a name, without following its compression pointer. */
void dns_name_skip(struct reader *in);

/* Copies a valid, uncompressed name of `len` bytes. */
void dns_name_set(struct dns_name *name, const uint8_t *wire, size_t len);

/* Copies `len` bytes, with ASCII letters in lower case. `to` may equal `from`. */
void dns_fold(uint8_t *to, const uint8_t *from, size_t len);

static inline void dns_name_fold(struct dns_name *to, const struct dns_name *from)
{
    to->len = from->len;
    dns_fold(to->wire, from->wire, from->len);
}

/* Whether two strings of `len` bytes are equal, ignoring case. */
bool dns_equal_folded(const uint8_t *a, const uint8_t *b, size_t len);

/* Whether two names are equal, ignoring case. */
bool dns_name_equal(const struct dns_name *a, const struct dns_name *b);

/* Like dns_name_equal(), with the second name given as bytes. */
static inline bool dns_name_is(const struct dns_name *name, const uint8_t *wire, size_t len)
{
    return name->len == len && dns_equal_folded(name->wire, wire, len);
}

/*
 * Returns the offset of `suffix` in `name`, ignoring case, or -1 if `name` is not at or below
 * `suffix`. For example, "local" is at offset 3 in "ab.local".
 */
int dns_name_find_suffix(const struct dns_name *name, const struct dns_name *suffix);

/*
 * Sets `out` to the first `head_len` bytes of `head` followed by `suffix`. `out` may equal `head`.
 * Returns false if the result would be longer than DNS_NAME_MAX.
 */
bool dns_name_join(struct dns_name *out, const struct dns_name *head, size_t head_len,
                   const struct dns_name *suffix);

/*
 * Parses a name in presentation format. Spaces and UTF-8 may appear as they are or as zone-file
 * escapes, and the final dot is optional. Returns NULL on success, or else an error message.
 */
const char *dns_name_parse(const char *text, struct dns_name *name);

/*
 * Formats a name so that it is safe to display and dns_name_parse() can read it back. There is no
 * final dot. Returns `text`.
 */
const char *dns_name_format(const struct dns_name *name, char text[DNS_NAME_TEXT_SIZE]);
