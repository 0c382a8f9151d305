/*
 * Domain names in uncompressed wire form. A label is any 1 to 63 bytes, and only ASCII letters
 * have case (RFC 6762 16).
 */
#pragma once

#include "base/cursor.h"
#include "base/text.h"

#define DNS_NAME_MAX       255
#define DNS_LABEL_MAX      63
#define DNS_LABELS_MAX     127
#define DNS_NAME_TEXT_SIZE TEXT_ESCAPED_SIZE(DNS_NAME_MAX)

struct dns_name {
    uint8_t len; /* with the final zero */
    uint8_t wire[DNS_NAME_MAX];
};

/* A name from a literal of length-prefixed labels; the literal's NUL is the root. */
#define DNS_NAME_LITERAL(labels) \
    {                            \
        sizeof(labels), labels   \
    }

/*
 * Reads a name from a message and follows compression pointers, which must point backwards and
 * past the header. Fails `in` if the name is malformed.
 */
bool dns_name_read(struct reader *in, struct dns_name *name);

/* Steps over a name without following it. */
void dns_name_skip(struct reader *in);

void dns_name_set(struct dns_name *name, const uint8_t *wire, size_t len);

/* Folds case. `to` may be `from`. */
void dns_fold(uint8_t *to, const uint8_t *from, size_t len);

static inline void dns_name_fold(struct dns_name *to, const struct dns_name *from)
{
    to->len = from->len;
    dns_fold(to->wire, from->wire, from->len);
}

bool dns_equal_folded(const uint8_t *a, const uint8_t *b, size_t len);

/* Ignores case. */
bool dns_name_equal(const struct dns_name *a, const struct dns_name *b);

static inline bool dns_name_is(const struct dns_name *name, const uint8_t *wire, size_t len)
{
    return name->len == len && dns_equal_folded(name->wire, wire, len);
}

/* Where `suffix` starts in `name`, ignoring case, or -1 if the name is not at or below it. */
int dns_name_find_suffix(const struct dns_name *name, const struct dns_name *suffix);

/* Makes the first `head_len` bytes of `head`, then `suffix`. False if that is too long. */
bool dns_name_join(struct dns_name *out, const struct dns_name *head, size_t head_len,
                   const struct dns_name *suffix);

/*
 * Reads a name as people write it: spaces and UTF-8 as they are, or with zone-file escapes; the
 * final dot is optional. Returns NULL, or what is wrong with it.
 */
const char *dns_name_parse(const char *text, struct dns_name *name);

/* Writes what dns_name_parse() reads back, safe to show and with no final dot. Returns `text`. */
const char *dns_name_format(const struct dns_name *name, char text[DNS_NAME_TEXT_SIZE]);
