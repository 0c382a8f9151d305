#include "proxy/metadata.h"

/* RFC 8766 6.1. */
enum { SOA_SERIAL = 0, SOA_REFRESH = 7200, SOA_RETRY = 3600, SOA_EXPIRE = 86400 };

/* RFC 8766 6.4. */
static const char *const zone_services[] = {
    "\010_dns-llq\004_udp",        "\010_dns-llq\004_tcp",    "\014_dns-llq-tls\004_tcp",
    "\015_dns-push-tls\004_tcp",   "\013_dns-update\004_udp", "\013_dns-update\004_tcp",
    "\017_dns-update-tls\004_tcp",
};

/* RFC 6763 11. */
static const char *const enumerations[] = {
    "\001b\007_dns-sd\004_udp", "\002db\007_dns-sd\004_udp", "\002lb\007_dns-sd\004_udp",
    "\001r\007_dns-sd\004_udp", "\002dr\007_dns-sd\004_udp",
};

/* The length of whichever of `heads` the first `len` bytes of `name` begin with, or 0. */
static size_t match_head(const struct dns_name *name, size_t len, const char *const *heads,
                         size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (name->wire[0] != (uint8_t)heads[i][0] || name->wire[1] != (uint8_t)heads[i][1])
            continue;
        size_t head_len = strlen(heads[i]);
        if (head_len <= len && memcmp(name->wire, heads[i], head_len) == 0)
            return head_len;
    }
    return 0;
}

bool metadata_is_reserved(const struct dns_name *name, const struct zone_match *match,
                          uint16_t type)
{
    size_t len = match->apex_at;
    if (metadata_reserves_type(type))
        return true;
    /* 6.5: in a reverse zone, the subnet's address stands between these labels and the apex. */
    return match_head(name, len, zone_services, ARRAY_LEN(zone_services)) == len ||
           match_head(name, len, enumerations, ARRAY_LEN(enumerations)) > 0;
}

bool metadata_put_soa(const struct proxy *proxy, struct dns_builder *reply,
                      enum dns_section section, const struct dns_name *apex)
{
    static const uint32_t numbers[] = {SOA_SERIAL, SOA_REFRESH, SOA_RETRY, SOA_EXPIRE, PROXY_TTL};
    uint8_t rdata[DNS_NAME_MAX + DNS_NAME_MAX + sizeof(numbers)];
    struct writer out = writer_of(rdata, sizeof(rdata));
    write_bytes(&out, proxy->name_servers[0].wire, proxy->name_servers[0].len);
    write_bytes(&out, proxy->contact.wire, proxy->contact.len);
    for (size_t i = 0; i < ARRAY_LEN(numbers); i++)
        write_u32(&out, numbers[i]);
    return dns_put_record(reply, section, apex, DNS_SOA, DNS_IN, PROXY_TTL, rdata, out.pos);
}

bool metadata_put_ns(const struct proxy *proxy, struct dns_builder *reply,
                     const struct dns_name *apex)
{
    for (size_t i = 0; i < proxy->name_server_count; i++) {
        const struct dns_name *server = &proxy->name_servers[i];
        if (!dns_put_record(reply, DNS_ANSWER, apex, DNS_NS, DNS_IN, PROXY_TTL, server->wire,
                            server->len))
            return false;
    }
    return true;
}
