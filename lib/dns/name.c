#include "dns/name.h"

#include <ctype.h>

#include "dns/types.h"

#define POINTER 0xc0

bool dns_name_read(struct reader *in, struct dns_name *name)
{
    struct reader at = *in;
    struct writer out = writer_of(name->wire, sizeof(name->wire));
    size_t run_start = at.pos;
    size_t end = 0; /* where `in` resumes: after the first pointer, or 0 if there is none yet */

    for (unsigned jumps = 0; !at.failed && !out.failed && jumps <= DNS_LABELS_MAX;) {
        uint8_t len = read_u8(&at);
        if (len >= POINTER) {
            size_t target = (size_t)(len - POINTER) << 8 | read_u8(&at);
            if (target >= run_start || target < DNS_HEADER_LEN)
                break;
            end = end ? end : at.pos;
            at.pos = run_start = target;
            jumps++;
            continue;
        }
        const uint8_t *label = read_bytes(&at, len);
        if (!label || len > DNS_LABEL_MAX)
            break;
        write_bytes(&out, label - 1, 1U + len);
        if (len == 0 && !out.failed) {
            name->len = (uint8_t)out.pos;
            in->pos = end ? end : at.pos;
            return true;
        }
    }
    in->failed = true;
    return false;
}

void dns_name_skip(struct reader *in)
{
    for (uint8_t len = read_u8(in); len > 0; len = read_u8(in)) {
        if (len > DNS_LABEL_MAX) {
            in->failed |= len < POINTER;
            read_u8(in);
            return;
        }
        read_bytes(in, len);
    }
}

void dns_name_set(struct dns_name *name, const uint8_t *wire, size_t len)
{
    name->len = (uint8_t)len;
    memcpy(name->wire, wire, len);
}

/* A length byte is below 'A', so a whole name can be folded without walking its labels. */
static uint8_t fold(uint8_t byte)
{
    return (uint8_t)(byte - 'A') < 26 ? byte | 0x20 : byte;
}

void dns_fold(uint8_t *to, const uint8_t *from, size_t len)
{
    for (size_t i = 0; i < len; i++)
        to[i] = fold(from[i]);
}

bool dns_equal_folded(const uint8_t *a, const uint8_t *b, size_t len)
{
    for (size_t i = 0; i < len; i++) {
        if (fold(a[i]) != fold(b[i]))
            return false;
    }
    return true;
}

bool dns_name_equal(const struct dns_name *a, const struct dns_name *b)
{
    return a->len == b->len && dns_equal_folded(a->wire, b->wire, a->len);
}

int dns_name_find_suffix(const struct dns_name *name, const struct dns_name *suffix)
{
    size_t pos = 0;
    while (name->len - pos > suffix->len)
        pos += 1U + name->wire[pos];
    bool found = name->len - pos == suffix->len &&
                 dns_equal_folded(name->wire + pos, suffix->wire, suffix->len);
    return found ? (int)pos : -1;
}

bool dns_name_join(struct dns_name *out, const struct dns_name *head, size_t head_len,
                   const struct dns_name *suffix)
{
    if (head_len + suffix->len > DNS_NAME_MAX)
        return false;
    memmove(out->wire, head->wire, head_len);
    memcpy(out->wire + head_len, suffix->wire, suffix->len);
    out->len = (uint8_t)(head_len + suffix->len);
    return true;
}

/* Consumes one character or escape (RFC 1035 5.1). Returns its byte, or -1 for a bad escape. */
static int next_byte(const char **text)
{
    const unsigned char *at = (const unsigned char *)*text;
    if (at[0] != '\\') {
        *text += 1;
        return at[0];
    }
    if (!isdigit(at[1])) {
        *text += at[1] ? 2 : 1;
        return at[1] ? at[1] : -1;
    }
    if (!isdigit(at[2]) || !isdigit(at[3]))
        return -1;
    *text += 4;
    int value = (at[1] - '0') * 100 + (at[2] - '0') * 10 + (at[3] - '0');
    return value <= UINT8_MAX ? value : -1;
}

const char *dns_name_parse(const char *text, struct dns_name *name)
{
    struct writer out = writer_of(name->wire, sizeof(name->wire));
    if (*text == '\0')
        return "the name is empty";
    if (strcmp(text, ".") == 0)
        text++;

    while (*text) {
        uint8_t label[DNS_LABEL_MAX];
        size_t len = 0;
        while (*text && *text != '.') {
            int byte = next_byte(&text);
            if (byte < 0)
                return "a backslash must be followed by a character or by three digits up to 255";
            if (len == sizeof(label))
                return "a label is longer than 63 bytes";
            label[len++] = (uint8_t)byte;
        }
        if (len == 0)
            return "a label is empty";
        write_u8(&out, (uint8_t)len);
        write_bytes(&out, label, len);
        text += *text == '.';
    }
    write_u8(&out, 0);
    name->len = (uint8_t)out.pos;
    return out.failed ? "the name is longer than 255 bytes" : NULL;
}

const char *dns_name_format(const struct dns_name *name, char text[DNS_NAME_TEXT_SIZE])
{
    size_t used = 0;
    for (size_t pos = 0; name->wire[pos] > 0; pos += 1U + name->wire[pos]) {
        if (pos > 0)
            text[used++] = '.';
        used += text_escape(text + used, name->wire + pos + 1, name->wire[pos], ".\\");
    }
    if (used == 0)
        memcpy(text, ".", 2);
    return text;
}
