#include "proxy/txt.h"

#include <ctype.h>

#define STRING_MAX 255
#define LOCAL      ".local"
#define LOCAL_LEN  (sizeof(LOCAL) - 1)

/* A "key=value" string (RFC 6763 6.3). */
struct txt_pair {
    const uint8_t *bytes;
    size_t len;
    size_t key_len;
};

static bool equals_ignoring_case(const uint8_t *bytes, size_t len, const char *text)
{
    return len == strlen(text) && dns_equal_folded(bytes, (const uint8_t *)text, len);
}

static bool is_one_of(uint8_t byte, const char *characters)
{
    return byte != 0 && strchr(characters, byte);
}

static bool is_omitted(const struct txt_omission *omission, const struct txt_pair *pair)
{
    for (size_t i = 0; omission && i < omission->key_count; i++) {
        if (equals_ignoring_case(pair->bytes, pair->key_len, omission->keys[i]))
            return true;
    }
    return false;
}

/*
 * The offset just after the next "://" at or after `from`, or the string's length if none is left.
 */
static size_t next_authority(const struct txt_pair *pair, size_t from)
{
    const uint8_t *mark = memmem(pair->bytes + from, pair->len - from, "://", 3);
    return mark ? (size_t)(mark - pair->bytes) + 3 : pair->len;
}

/*
 * The offset of the first URL's authority in the value. Some printers give their adminurl no
 * scheme, so the value of a key that ends in "url" may start with the authority.
 */
static size_t first_authority(const struct txt_pair *pair)
{
    size_t value = MIN(pair->key_len + 1, pair->len);
    size_t at = next_authority(pair, value);
    bool names_url =
        pair->key_len >= 3 && equals_ignoring_case(pair->bytes + pair->key_len - 3, 3, "url");
    bool has_scheme = at < pair->len && !memchr(pair->bytes + value, '/', at - 3 - value);
    return names_url && !has_scheme ? value : at;
}

/*
 * The offset of the ".local" that ends the host of this authority, or 0 if the host has none. Sets
 * `*end` to the offset just past the host, including any final dot.
 */
static size_t find_local(const struct txt_pair *pair, size_t authority, size_t *end)
{
    const uint8_t *bytes = pair->bytes;
    size_t host = authority;
    size_t last = authority;
    for (; last < pair->len && !is_one_of(bytes[last], "/?#,; \""); last++)
        host = bytes[last] == '@' ? last + 1 : host;
    const uint8_t *port = memchr(bytes + host, ':', last - host);
    *end = port ? (size_t)(port - bytes) : last;
    size_t stop = *end - (*end > host && bytes[*end - 1] == '.');
    bool is_local =
        stop > host + LOCAL_LEN && equals_ignoring_case(bytes + stop - LOCAL_LEN, LOCAL_LEN, LOCAL);
    return is_local ? stop - LOCAL_LEN : 0;
}

/*
 * Writes a zone as text, with a dot before each label. Bytes such as spaces are percent-encoded
 * (RFC 3986 3.2.2).
 */
static void write_zone(struct writer *out, const struct dns_name *zone)
{
    static const char digits[] = "0123456789ABCDEF";
    for (const uint8_t *label = zone->wire; label[0] > 0; label += 1 + label[0]) {
        write_u8(out, '.');
        for (size_t i = 1; i <= label[0]; i++) {
            uint8_t byte = label[i];
            if ((isascii(byte) && isalnum(byte)) || is_one_of(byte, "-_~"))
                write_u8(out, byte);
            else
                write_bytes(out, (char[]){'%', digits[byte >> 4], digits[byte & 0xf]}, 3);
        }
    }
}

/*
 * Writes the string with its ".local" URLs moved to `zone`. If it has none, writes nothing and
 * returns false.
 */
static bool rewrite(const struct txt_pair *pair, const struct dns_name *zone, struct writer *out)
{
    size_t copied = 0;
    size_t end = 0;
    for (size_t at = first_authority(pair); at < pair->len; at = next_authority(pair, end)) {
        size_t local = find_local(pair, at, &end);
        if (local == 0)
            continue;
        write_bytes(out, pair->bytes + copied, local - copied);
        write_zone(out, zone);
        copied = local + LOCAL_LEN;
    }
    if (copied > 0)
        write_bytes(out, pair->bytes + copied, pair->len - copied);
    return copied > 0;
}

unsigned txt_translate(const struct txt_omission *omission, const struct dns_name *host_zone,
                       struct reader in, struct writer *out)
{
    size_t start = out->pos;
    unsigned too_long = 0;
    while (reader_left(&in) > 0) {
        struct txt_pair pair = {.len = read_u8(&in)};
        pair.bytes = read_bytes(&in, pair.len);
        if (!pair.bytes)
            break;
        const uint8_t *equals = memchr(pair.bytes, '=', pair.len);
        pair.key_len = equals ? (size_t)(equals - pair.bytes) : pair.len;
        if (is_omitted(omission, &pair))
            continue;

        uint8_t buffer[STRING_MAX];
        struct writer rewritten = writer_of(buffer, sizeof(buffer));
        if (host_zone && rewrite(&pair, host_zone, &rewritten)) {
            size_t total = out->pos - start + 1 + rewritten.pos + reader_left(&in);
            if (rewritten.failed || (rewritten.pos > pair.len && total > TXT_REWRITTEN_MAX))
                too_long++;
            else
                pair = (struct txt_pair){.bytes = buffer, .len = rewritten.pos};
        }
        write_u8(out, (uint8_t)pair.len);
        write_bytes(out, pair.bytes, pair.len);
    }
    if (out->pos == start) /* a TXT record has at least one string (RFC 6763 6.1) */
        write_u8(out, 0);
    return too_long;
}
