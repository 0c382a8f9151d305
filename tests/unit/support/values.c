#include "support/values.h"

#include <stdio.h>
#include <stdlib.h>

#define NOTATION_MAX 65536

static void *keep(const void *data, size_t len)
{
    static void *kept[16384];
    static size_t next;
    void **slot = &kept[next++ % ARRAY_LEN(kept)];
    void *copy = malloc(MAX(len, 1));
    if (!copy)
        abort();
    memcpy(copy, data, len);
    free(*slot);
    *slot = copy;
    return copy;
}

struct bytes bytes_copy(const void *data, size_t len)
{
    return (struct bytes){keep(data, len), len};
}

static const char *format_text(const char *format, va_list args) PRINTF_LIKE(1, 0);

static const char *format_text(const char *format, va_list args)
{
    static char buffer[NOTATION_MAX];
    int len = vsnprintf(buffer, sizeof(buffer), format, args);
    assert_in_range(len, 0, sizeof(buffer) - 1);
    return keep(buffer, (size_t)len + 1);
}

const char *text(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    const char *result = format_text(format, args);
    va_end(args);
    return result;
}

const char *repeat(const char *piece, size_t count)
{
    static uint8_t buffer[NOTATION_MAX];
    struct writer out = writer_of(buffer, sizeof(buffer));
    for (size_t i = 0; i < count; i++)
        write_bytes(&out, piece, strlen(piece));
    write_u8(&out, 0);
    assert_false(out.failed);
    return keep(buffer, out.pos);
}

const char *filler_labels(size_t len)
{
    const char *labels = "";
    for (; len > 1 + DNS_LABEL_MAX; len -= 50)
        labels = text("%s%s.", labels, repeat("x", 49));
    return text("%s%s.", labels, repeat("x", len - 1));
}

/* The text between the opening mark at `*at` and `end`; `*at` moves to the latter. */
static const char *enclosed(const char **at, const char *end)
{
    const char *start = *at + 1;
    size_t len = strcspn(start, end);
    assert_int_equal(start[len], end[0]);
    *at = start + len;
    return text("%.*s", (int)len, start);
}

static void put_item(const char **at, struct writer *out)
{
    if (**at == '\'') {
        const char *literal = enclosed(at, "'");
        write_bytes(out, literal, strlen(literal));
    } else if (**at == '<') {
        const struct dns_name *parsed = name(enclosed(at, ">"));
        write_bytes(out, parsed->wire, parsed->len);
    } else if (**at == '(') {
        const struct ip_addr *addr = ip(enclosed(at, ")"));
        write_bytes(out, addr->bytes, ip_size(addr->family));
    } else {
        char digits[] = {(*at)[0], (*at)[1], '\0'};
        char *end = NULL;
        write_u8(out, (uint8_t)strtoul(digits, &end, 16));
        assert_int_equal(end - digits, 2);
        ++*at;
    }
}

struct bytes bytes(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    const char *at = format_text(format, args);
    va_end(args);

    static uint8_t buffer[NOTATION_MAX];
    struct writer out = writer_of(buffer, sizeof(buffer));
    size_t opened_at[4] = {0};
    size_t depth = 0;
    for (; *at; at++) {
        if (*at == '[' && depth < ARRAY_LEN(opened_at)) {
            opened_at[depth++] = out.pos;
            write_u16(&out, 0);
        } else if (*at == ']' && depth > 0) {
            size_t field = opened_at[--depth];
            store_u16(buffer + field, (uint16_t)(out.pos - field - 2));
        } else if (*at != ' ') {
            put_item(&at, &out);
        }
    }
    assert_false(out.failed || depth > 0);
    return bytes_copy(buffer, out.pos);
}

struct bytes bytes_mutate(struct bytes original, struct prng *prng)
{
    static const uint8_t boundary_values[] = {0, 1, 2, 12, 41, 63, 64, 0xc0, 0xff};
    uint32_t len = (uint32_t)original.len;
    if (prng_below(prng, 8) == 0)
        len = 1 + prng_below(prng, len);
    struct bytes copy = bytes_copy(original.data, len);
    for (uint32_t left = 1 + prng_below(prng, 3); left > 0; left--) {
        uint32_t pick = prng_below(prng, 2 * sizeof(boundary_values));
        uint8_t value =
            pick < sizeof(boundary_values) ? boundary_values[pick] : (uint8_t)prng_next(prng);
        copy.data[prng_below(prng, len)] = value;
    }
    return copy;
}

const struct dns_name *name(const char *written)
{
    struct dns_name parsed = {0};
    assert_null(dns_name_parse(written, &parsed));
    return keep(&parsed, sizeof(parsed));
}

const struct ip_addr *ip(const char *written)
{
    return &prefix(written)->addr;
}

const struct ip_prefix *prefix(const char *written)
{
    struct ip_prefix parsed = {0};
    assert_true(ip_prefix_parse(written, &parsed));
    return keep(&parsed, sizeof(parsed));
}

void check_bytes(const void *data, size_t len, struct bytes expected, const char *file, int line)
{
    _assert_memory_equal(data, expected.data, MIN(len, expected.len), file, line);
    _assert_int_equal(len, expected.len, file, line);
}

void check_name(const struct dns_name *actual, const char *written, const char *file, int line)
{
    const struct dns_name *expected = name(written);
    check_bytes(actual->wire, actual->len, bytes_copy(expected->wire, expected->len), file, line);
}
