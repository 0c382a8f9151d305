#include "dns/rdata.h"

#include "dns/rdata_check.h"

static const struct dns_layout layouts[] = {
    [DNS_NS] = {0, 0, 1, DNS_COMPRESS_ALWAYS, true},
    [DNS_MD] = {0, 0, 1, DNS_COMPRESS_NEVER, true},
    [DNS_MF] = {0, 0, 1, DNS_COMPRESS_NEVER, true},
    [DNS_CNAME] = {0, 0, 1, DNS_COMPRESS_ALWAYS, false},
    [DNS_SOA] = {0, 0, 2, DNS_COMPRESS_ALWAYS, false},
    [DNS_MB] = {0, 0, 1, DNS_COMPRESS_NEVER, true},
    [DNS_MG] = {0, 0, 1, DNS_COMPRESS_NEVER, false},
    [DNS_MR] = {0, 0, 1, DNS_COMPRESS_NEVER, false},
    [DNS_PTR] = {0, 0, 1, DNS_COMPRESS_ALWAYS, false},
    [DNS_MINFO] = {0, 0, 2, DNS_COMPRESS_NEVER, false},
    [DNS_MX] = {2, 0, 1, DNS_COMPRESS_ALWAYS, true},
    [DNS_RP] = {0, 0, 2, DNS_COMPRESS_MDNS, false},
    [DNS_AFSDB] = {2, 0, 1, DNS_COMPRESS_MDNS, true},
    [DNS_RT] = {2, 0, 1, DNS_COMPRESS_MDNS, true},
    [DNS_PX] = {2, 0, 2, DNS_COMPRESS_MDNS, false},
    [DNS_SRV] = {6, 0, 1, DNS_COMPRESS_MDNS, true},
    [DNS_NAPTR] = {4, 3, 1, DNS_COMPRESS_NEVER, false},
    [DNS_KX] = {2, 0, 1, DNS_COMPRESS_MDNS, true},
    [DNS_DNAME] = {0, 0, 1, DNS_COMPRESS_MDNS, false},
    [DNS_NSEC] = {0, 0, 1, DNS_COMPRESS_MDNS, false},
    [DNS_SVCB] = {2, 0, 1, DNS_COMPRESS_NEVER, false},
    [DNS_HTTPS] = {2, 0, 1, DNS_COMPRESS_NEVER, false},
};

const struct dns_layout *dns_layout_of(uint16_t type)
{
    return &layouts[type < ARRAY_LEN(layouts) ? type : 0];
}

static void skip_head(const struct dns_layout *layout, struct reader *in)
{
    read_bytes(in, layout->head_bytes);
    for (unsigned i = 0; i < layout->head_strings; i++)
        read_bytes(in, read_u8(in));
}

void dns_rdata_copy_head(const struct dns_layout *layout, struct reader *in, struct writer *out)
{
    size_t start = in->pos;
    skip_head(layout, in);
    write_bytes(out, in->base + start, in->pos - start);
}

void dns_rdata_copy_tail(struct reader *in, struct writer *out)
{
    write_bytes(out, in->base + in->pos, reader_left(in));
    in->pos = in->len;
}

bool dns_rdata_expand(uint16_t type, struct reader in, struct writer *out)
{
    const struct dns_layout *layout = dns_layout_of(type);
    struct dns_name name;
    /* A priority of 0 means AliasMode, which has no parameters (RFC 9460 2.4.2). */
    bool is_alias = (type == DNS_SVCB || type == DNS_HTTPS) && reader_left(&in) >= 2 &&
                    load_u16(in.base + in.pos) == 0;
    dns_rdata_copy_head(layout, &in, out);
    for (unsigned i = 0; i < layout->names && dns_name_read(&in, &name); i++)
        write_bytes(out, name.wire, name.len);
    if (in.failed || !dns_tail_is_valid(type, in) || (is_alias && reader_left(&in) > 0))
        return false;
    /*
     * Devices send TXT records with no strings, which DNS forbids. Such a record stands for one
     * empty string (RFC 6763 6.1).
     */
    if (type == DNS_TXT && reader_left(&in) == 0)
        write_u8(out, 0);
    dns_rdata_copy_tail(&in, out);
    return !out->failed;
}

bool dns_rdata_equal(uint16_t type, const uint8_t *a, const uint8_t *b, size_t len)
{
    const struct dns_layout *layout = dns_layout_of(type);
    struct reader in = reader_of(a, len);
    skip_head(layout, &in);
    size_t names = in.pos;
    for (unsigned i = 0; i < layout->names; i++)
        dns_name_skip(&in);
    return memcmp(a, b, names) == 0 && dns_equal_folded(a + names, b + names, in.pos - names) &&
           memcmp(a + in.pos, b + in.pos, len - in.pos) == 0;
}

void dns_rdata_canonicalize(uint16_t type, uint8_t *rdata, size_t len)
{
    const struct dns_layout *layout = dns_layout_of(type);
    struct reader in = reader_of(rdata, len);
    skip_head(layout, &in);
    size_t names = in.pos;
    for (unsigned i = 0; i < layout->names && type <= DNS_DNAME; i++)
        dns_name_skip(&in);
    dns_fold(rdata + names, rdata + names, in.pos - names);
}

void dns_rdata_target(uint16_t type, const uint8_t *rdata, size_t len, struct dns_name *target)
{
    size_t head = dns_layout_of(type)->head_bytes;
    target->len = (uint8_t)(len - head);
    dns_fold(target->wire, rdata + head, target->len);
}

bool dns_nsec_lists(const uint8_t *rdata, size_t len, uint16_t type)
{
    struct reader in = reader_of(rdata, len);
    size_t byte = (size_t)(type & 0xff) / 8;
    dns_name_skip(&in);
    while (reader_left(&in) > 0 && !in.failed) {
        uint8_t window = read_u8(&in);
        uint8_t size = read_u8(&in);
        const uint8_t *bitmap = read_bytes(&in, size);
        if (bitmap && window == type >> 8)
            return byte < size && (bitmap[byte] & 0x80 >> type % 8);
    }
    return false;
}
