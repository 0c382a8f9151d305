#include "dns/rdata_check.h"

#include <ctype.h>
#include <stdlib.h>

#include "dns/rdata.h"

#define BITMAP_MAX 32

/*
 * The format of each type's tail, with one character for each field. A digit is that many bytes,
 * `s` a character string, `z` any number of strings, `n` an uncompressed name, `b` a type bitmap,
 * and `*` all remaining bytes. A capital letter is a special case in field_is_valid(). For example,
 * "4ssb" is four bytes, two strings and a bitmap.
 */
static const char *const formats[] = {
    [DNS_A] = "4",
    [DNS_SOA] = "44444",
    [11] = "5*", /* WKS */
    [DNS_HINFO] = "ss",
    [DNS_TXT] = "z",
    [19] = "s",  /* X25 */
    [20] = "sO", /* ISDN */
    [23] = "n",  /* NSAP-PTR */
    [27] = "G",  /* GPOS */
    [DNS_AAAA] = "88",
    [29] = "L",  /* LOC */
    [37] = "5*", /* CERT */
    [42] = "A",  /* APL */
    [DNS_DS] = "D",
    [44] = "2*",  /* SSHFP */
    [45] = "1I*", /* IPSECKEY */
    [DNS_RRSIG] = "99n*",
    [DNS_NSEC] = "b",
    [DNS_DNSKEY] = "4*",
    [DNS_NSEC3] = "4ssb",
    [DNS_NSEC3PARAM] = "4s",
    [52] = "3*", /* TLSA */
    [53] = "3*", /* SMIMEA */
    [55] = "H",  /* HIP */
    [56] = "sz", /* NINFO */
    [DNS_CDS] = "D",
    [DNS_CDNSKEY] = "4*",
    [62] = "6b", /* CSYNC */
    [63] = "4Z", /* ZONEMD */
    [DNS_SVCB] = "P",
    [DNS_HTTPS] = "P",
    [99] = "sz",   /* SPF */
    [104] = "28",  /* NID */
    [105] = "24",  /* L32 */
    [106] = "28",  /* L64 */
    [107] = "2n",  /* LP */
    [108] = "6",   /* EUI48 */
    [109] = "8",   /* EUI64 */
    [256] = "5*",  /* URI */
    [257] = "1C*", /* CAA */
    [258] = "sz",  /* AVC */
    [260] = "1R",  /* AMTRELAY */
};
#define TYPE_DLV 32769

static bool has_more(const struct reader *in)
{
    return reader_left(in) > 0 && !in->failed;
}

static struct reader read_slice(struct reader *in, size_t len)
{
    const uint8_t *bytes = read_bytes(in, len);
    return reader_of(bytes, bytes ? len : 0);
}

static bool name_is_valid(struct reader *in)
{
    size_t start = in->pos;
    for (uint8_t len = 0; (len = read_u8(in)) > 0; read_bytes(in, len))
        in->failed |= len > DNS_LABEL_MAX;
    return in->pos - start <= DNS_NAME_MAX;
}

static bool bitmap_is_valid(struct reader *in)
{
    for (int previous = -1; has_more(in);) {
        uint8_t window = read_u8(in);
        uint8_t len = read_u8(in);
        if (!read_bytes(in, len) || len == 0 || len > BITMAP_MAX || window <= previous)
            return false;
        previous = window;
    }
    return true;
}

/* A character string that holds a decimal number from -`max` to `max`, with no exponent. */
static bool decimal_is_valid(struct reader *in, double max)
{
    char text[UINT8_MAX + 1] = "";
    size_t len = read_u8(in);
    char *end = NULL;
    read_into(in, text, len);
    double value = strtod(text, &end);
    return len > 0 && end == text + len && strspn(text, "+-.0123456789") == len && value <= max &&
           value >= -max;
}

/* LOC (RFC 1876 2). An angle is in thousandths of a second of arc, with 2^31 for zero. */
static bool loc_is_valid(struct reader *in)
{
    bool valid = read_u8(in) == 0;
    for (int i = 0; i < 3; i++) {
        uint8_t size = read_u8(in);
        valid &= size >> 4 <= 9 && (size & 0xf) <= 9;
    }
    for (int64_t degrees = 90; degrees <= 180; degrees += 90)
        valid &= llabs((int64_t)read_u32(in) - (INT64_C(1) << 31)) <= degrees * 3600000;
    return read_bytes(in, 4) && valid;
}

/* APL (RFC 3123 4), which defines only the address families 1 (IPv4) and 2 (IPv6). */
static bool apl_is_valid(struct reader *in)
{
    while (has_more(in)) {
        uint16_t family = read_u16(in);
        size_t max = family == 1 ? 4 : 16;
        uint8_t bits = read_u8(in);
        size_t len = read_u8(in) & 0x7f;
        if (!read_bytes(in, len) || family - 1U > 1 || len > max || bits > 8 * max)
            return false;
    }
    return true;
}

/*
 * A digest algorithm's number, which is never 0, followed by the digest. `lengths[N - 1]` is the
 * digest length of algorithm N. The digest of a later algorithm may have any length.
 */
static bool digest_is_valid(struct reader *in, const char *lengths)
{
    size_t algorithm = read_u8(in);
    size_t len = read_slice(in, reader_left(in)).len;
    return algorithm > 0 && (algorithm > strlen(lengths) || len == (size_t)lengths[algorithm - 1]);
}

/*
 * The gateway of IPSECKEY (RFC 4025 2.5) or the relay of AMTRELAY (RFC 8777 4.2.4). Types 0 to 3
 * are nothing, an IPv4 address, an IPv6 address and a name.
 */
static bool gateway_is_valid(struct reader *in, unsigned gateway_type)
{
    return gateway_type == 3
               ? name_is_valid(in)
               : gateway_type < 3 && read_bytes(in, (size_t)gateway_type * gateway_type * 4);
}

static bool hip_is_valid(struct reader *in)
{
    size_t len = read_u8(in);
    read_u8(in);
    read_bytes(in, len + read_u16(in));
    while (has_more(in))
        in->failed |= !name_is_valid(in);
    return true;
}

static bool caa_tag_is_valid(struct reader *in)
{
    struct reader tag = read_slice(in, read_u8(in));
    bool valid = tag.len > 0;
    while (has_more(&tag))
        valid &= isalnum(read_u8(&tag)) != 0;
    return valid;
}

enum { KEY_MANDATORY, KEY_ALPN, KEY_NO_DEFAULT_ALPN, KEY_PORT, KEY_IPV4, KEY_ECH, KEY_IPV6 };

static bool svc_param_is_valid(uint16_t key, struct reader value)
{
    switch (key) {
    case KEY_MANDATORY:
        return value.len > 0 && value.len % 2 == 0;
    case KEY_ALPN:
        while (has_more(&value)) {
            uint8_t len = read_u8(&value);
            value.failed |= !read_bytes(&value, len) || len == 0;
        }
        return value.len > 0 && !value.failed;
    case KEY_NO_DEFAULT_ALPN:
        return value.len == 0;
    case KEY_PORT:
        return value.len == 2;
    case KEY_IPV4:
    case KEY_IPV6:
        return value.len > 0 && value.len % (key == KEY_IPV4 ? 4 : 16) == 0;
    default:
        return true;
    }
}

/*
 * The parameters of SVCB and HTTPS (RFC 9460 2.2, 7 and 8). The keys must be in increasing order,
 * and must include every key that the "mandatory" parameter lists.
 */
static bool svc_params_are_valid(struct reader *in)
{
    struct reader mandatory = {0};
    for (int previous = -1; has_more(in);) {
        uint16_t key = read_u16(in);
        struct reader value = read_slice(in, read_u16(in));
        if (key <= previous || !svc_param_is_valid(key, value) ||
            (key == KEY_NO_DEFAULT_ALPN && previous != KEY_ALPN))
            return false;
        if (key == KEY_MANDATORY)
            mandatory = value;
        else if (has_more(&mandatory) && load_u16(mandatory.base + mandatory.pos) == key)
            read_u16(&mandatory);
        previous = key;
    }
    return reader_left(&mandatory) == 0;
}

static bool field_is_valid(char field, struct reader *in)
{
    unsigned gateway_type = 0;
    switch (field) {
    case 'O':
        return !has_more(in) || read_bytes(in, read_u8(in));
    case 'G':
        return decimal_is_valid(in, 90) && decimal_is_valid(in, 180) && decimal_is_valid(in, 1e9);
    case 'L':
        return loc_is_valid(in);
    case 'A':
        return apl_is_valid(in);
    case 'D':
        return read_bytes(in, 3) && digest_is_valid(in, "\24\40\40\60");
    case 'Z':
        return read_u8(in) > 0 && digest_is_valid(in, "\60\100");
    case 'I':
        gateway_type = read_u8(in);
        return read_bytes(in, 1) && gateway_is_valid(in, gateway_type);
    case 'R':
        return gateway_is_valid(in, read_u8(in) & 0x7f);
    case 'H':
        return hip_is_valid(in);
    case 'C':
        return caa_tag_is_valid(in);
    case 'P':
        return svc_params_are_valid(in);
    case 'n':
        return name_is_valid(in);
    case 'b':
        return bitmap_is_valid(in);
    case 'z':
        while (has_more(in))
            read_bytes(in, read_u8(in));
        return true;
    case 's':
        return read_bytes(in, read_u8(in));
    default:
        return read_bytes(in, field == '*' ? reader_left(in) : (size_t)(field - '0'));
    }
}

bool dns_tail_is_valid(uint16_t type, struct reader tail)
{
    const char *format = type < ARRAY_LEN(formats) ? formats[type] : type == TYPE_DLV ? "D" : NULL;
    if (!format)
        return dns_layout_of(type)->names == 0 || reader_left(&tail) == 0;
    while (*format && field_is_valid(*format, &tail))
        format++;
    return !*format && !tail.failed && reader_left(&tail) == 0;
}
