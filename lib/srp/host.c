#include "srp/host.h"

#include <stdlib.h>

#include "dns/rdata.h"
#include "mdns/names.h"
#include "mdns/responder/claim.h"

#define FORMAT 1

struct srp_host *srp_host_new(const struct srp_host *like, size_t names)
{
    struct srp_host *host = malloc(sizeof(*host) + names * sizeof(struct srp_name *));
    if (!host)
        return NULL;
    *host = (struct srp_host){.origin = like->origin,
                              .serial = like->serial,
                              .source = like->source,
                              .key_len = like->key_len};
    memcpy(host->key, like->key, like->key_len);
    return host;
}

bool srp_host_add(struct srp_host *host, const struct srp_name *like, const struct dns_name *name,
                  const uint8_t *records, size_t len)
{
    struct srp_name *added = malloc(FLEXIBLE_SIZE(struct srp_name, bytes, name->len + len));
    if (!added)
        return false;
    *added = (struct srp_name){.host = host,
                               .received_at = like->received_at,
                               .lease_end = like->lease_end,
                               .key_end = like->key_end,
                               .records_len = (uint16_t)len,
                               .name_len = name->len};
    memcpy(added->bytes, name->wire, name->len);
    if (len > 0)
        memcpy(added->bytes + name->len, records, len);
    host->names[host->count++] = added;
    return true;
}

bool srp_host_add_copy(struct srp_host *host, const struct srp_name *name, bool with_records)
{
    struct dns_name whole = srp_name_of(name);
    return srp_host_add(host, name, &whole, name->bytes + name->name_len,
                        with_records ? name->records_len : 0);
}

bool srp_host_keep_service(struct srp_host *host, const struct srp_name *service)
{
    const struct srp_name *own = host->names[0];
    if (!srp_host_add_copy(host, service, own->records_len > 0))
        return false;
    struct srp_name *copy = host->names[host->count - 1];
    copy->lease_end = MIN(copy->lease_end, own->lease_end);
    copy->key_end = own->records_len > 0 ? MIN(copy->key_end, own->key_end) : own->key_end;
    return true;
}

struct srp_host *srp_host_copy(const struct srp_host *host)
{
    struct srp_host *copy = srp_host_new(host, host->count);
    while (copy && copy->count < host->count &&
           srp_host_add_copy(copy, host->names[copy->count], true))
        continue;
    if (copy && copy->count == host->count)
        return copy;
    srp_host_free(copy);
    return NULL;
}

void srp_host_free(struct srp_host *host)
{
    for (size_t i = 0; host && i < host->count; i++)
        free(host->names[i]);
    free(host);
}

struct srp_name *srp_host_find(const struct srp_host *host, const struct dns_name *name)
{
    for (size_t i = 0; host && i < host->count; i++) {
        if (dns_name_is(name, host->names[i]->bytes, host->names[i]->name_len))
            return host->names[i];
    }
    return NULL;
}

bool srp_same_key(const struct srp_host *a, const struct srp_host *b)
{
    return same_bytes(a->key + 3, a->key_len - 3U, b->key + 3, b->key_len - 3U);
}

struct reader srp_records(const struct srp_name *name)
{
    return reader_of(name->bytes + name->name_len, name->records_len);
}

bool srp_next_record(struct reader *in, struct srp_record *record)
{
    if (reader_left(in) == 0)
        return false;
    record->type = read_u16(in);
    record->ttl = read_u32(in);
    record->len = read_u16(in);
    record->rdata = read_bytes(in, record->len);
    return !in->failed;
}

void srp_write_record(struct writer *out, const struct srp_record *record)
{
    write_u16(out, record->type);
    write_u32(out, record->ttl);
    write_u16(out, record->len);
    write_bytes(out, record->rdata, record->len);
}

size_t srp_record_count(const struct srp_host *host)
{
    size_t count = host->count;
    struct srp_record record;
    for (size_t i = 0; i < host->count; i++) {
        for (struct reader in = srp_records(host->names[i]); srp_next_record(&in, &record);)
            count++;
    }
    return count;
}

/* Drops the top 8 bits, so that a damaged time cannot cause an overflow later. */
static int64_t read_time(struct reader *in, int64_t shift)
{
    return (int64_t)(read_u64(in) & UINT64_MAX >> 8) - shift;
}

/* docs/formats.md describes the format. */
uint8_t *srp_host_encode(const struct srp_host *host, int64_t shift, size_t *len)
{
    *len = 3 + sizeof(host->source) + host->key_len;
    for (size_t i = 0; i < host->count; i++)
        *len += 3 * sizeof(int64_t) + 3 + host->names[i]->name_len + host->names[i]->records_len;
    struct writer out = writer_of(malloc(*len), *len);
    if (!out.base)
        return NULL;
    write_u8(&out, FORMAT);
    write_bytes(&out, &host->source, sizeof(host->source));
    write_u8(&out, host->key_len);
    write_bytes(&out, host->key, host->key_len);
    write_u8(&out, (uint8_t)host->count);
    for (size_t i = 0; i < host->count; i++) {
        const struct srp_name *name = host->names[i];
        write_u64(&out, (uint64_t)MAX(name->received_at + shift, 0));
        write_u64(&out, (uint64_t)MAX(name->lease_end + shift, 0));
        write_u64(&out, (uint64_t)MAX(name->key_end + shift, 0));
        write_u8(&out, name->name_len);
        write_u16(&out, name->records_len);
        write_bytes(&out, name->bytes, (size_t)name->name_len + name->records_len);
    }
    return out.base;
}

static bool read_local_name(const uint8_t *wire, size_t len, struct dns_name *name,
                            struct dns_name *folded)
{
    struct reader in = reader_of(wire, len);
    if (!wire || !dns_name_read(&in, name) || name->len != len || reader_left(&in) > 0)
        return false;
    dns_name_fold(folded, name);
    return dns_name_find_suffix(name, &mdns_local) > 0;
}

/* Whether stored records have the types, TTLs and uncompressed RDATA that an update could give. */
static bool are_valid_records(struct reader in, bool of_host)
{
    size_t unique = 1;
    struct srp_record record;
    while (srp_next_record(&in, &record)) {
        uint8_t buffer[MDNS_CLAIM_BYTES_MAX];
        struct writer out = writer_of(buffer, sizeof(buffer));
        bool belongs =
            of_host ? record.type == DNS_A || record.type == DNS_AAAA
                    : record.type == DNS_SRV || record.type == DNS_TXT || record.type == DNS_PTR;
        unique += record.type != DNS_PTR;
        if (!belongs || record.ttl == 0 || record.ttl > INT32_MAX ||
            !dns_rdata_expand(record.type, reader_of(record.rdata, record.len), &out) ||
            !same_bytes(buffer, out.pos, record.rdata, record.len))
            return false;
    }
    return !in.failed && unique <= MDNS_CLAIM_RECORDS_MAX;
}

static enum parse_result decode_name(struct reader *in, struct srp_host *host, int64_t shift)
{
    struct srp_name times = {0};
    struct dns_name name;
    struct dns_name folded;
    times.received_at = read_time(in, shift);
    times.lease_end = read_time(in, shift);
    times.key_end = read_time(in, shift);
    size_t name_len = read_u8(in);
    size_t len = read_u16(in);
    const uint8_t *wire = read_bytes(in, name_len);
    const uint8_t *records = read_bytes(in, len);
    bool is_valid = !in->failed && read_local_name(wire, name_len, &name, &folded) &&
                    mdns_shape_of(&folded) == (host->count == 0 ? MDNS_HOST : MDNS_INSTANCE) &&
                    !srp_host_find(host, &name) &&
                    are_valid_records(reader_of(records, len), host->count == 0);
    if (!is_valid)
        return PARSE_INVALID;
    return srp_host_add(host, &times, &name, records, len) ? PARSE_OK : PARSE_NO_MEMORY;
}

enum parse_result srp_host_decode(const uint8_t *bytes, size_t len, int64_t shift,
                                  struct srp_host **host)
{
    *host = NULL;
    struct reader in = reader_of(bytes, len);
    struct srp_host head = {0};
    bool is_known_format = read_u8(&in) == FORMAT;
    read_into(&in, &head.source, sizeof(head.source));
    head.key_len = read_u8(&in);
    read_into(&in, head.key, MIN(head.key_len, sizeof(head.key)));
    size_t count = read_u8(&in);
    if (!is_known_format || head.source.family > IP_V6 ||
        !dnssec_is_supported(head.key, head.key_len) || count - 1 > SRP_SERVICES_MAX)
        return PARSE_INVALID;
    struct srp_host *made = srp_host_new(&head, count);
    enum parse_result result = made ? PARSE_OK : PARSE_NO_MEMORY;
    while (result == PARSE_OK && made->count < count)
        result = decode_name(&in, made, shift);
    if (result == PARSE_OK && reader_left(&in) > 0)
        result = PARSE_INVALID;
    if (result == PARSE_OK)
        *host = made;
    else
        srp_host_free(made);
    return result;
}
