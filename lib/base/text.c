#include "base/text.h"

#include <stdio.h>
#include <string.h>

/* Control characters, line separators, and the marks that reorder the text around them. */
static bool is_invisible(uint32_t code)
{
    return code < 0x20 || (code >= 0x7f && code < 0xa0) || code == 0x061c || code == 0x200e ||
           code == 0x200f || (code >= 0x2028 && code <= 0x202e) ||
           (code >= 0x2066 && code <= 0x2069);
}

/* The length of the printable character at `data`, or 0 if there is none. */
static size_t printable_len(const uint8_t *data, size_t len)
{
    static const uint32_t shortest[] = {0, 0, 0x80, 0x800, 0x10000};
    if (data[0] < 0x80)
        return is_invisible(data[0]) ? 0 : 1;
    if (data[0] < 0xc0 || data[0] >= 0xf8)
        return 0;

    size_t size = 2 + (size_t)(data[0] >= 0xe0) + (size_t)(data[0] >= 0xf0);
    if (size > len)
        return 0;
    uint32_t code = data[0] & (0x7fU >> size);
    for (size_t i = 1; i < size; i++) {
        if ((data[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (data[i] & 0x3f);
    }
    bool surrogate = code >= 0xd800 && code <= 0xdfff;
    return code < shortest[size] || code > 0x10ffff || surrogate || is_invisible(code) ? 0 : size;
}

size_t text_escape(char *out, const uint8_t *data, size_t len, const char *special)
{
    size_t used = 0;
    for (size_t pos = 0; pos < len;) {
        size_t size = printable_len(data + pos, len - pos);
        if (size == 0) {
            used += (size_t)sprintf(out + used, "\\%03u", data[pos++]);
            continue;
        }
        if (size == 1 && strchr(special, data[pos]))
            out[used++] = '\\';
        memcpy(out + used, data + pos, size);
        used += size;
        pos += size;
    }
    out[used] = '\0';
    return used;
}

bool text_to_number(const char *text, uint64_t *value)
{
    *value = 0;
    for (const char *at = text; *at; at++) {
        if (*at < '0' || *at > '9' || __builtin_mul_overflow(*value, 10, value) ||
            __builtin_add_overflow(*value, *at - '0', value))
            return false;
    }
    return *text != '\0';
}
