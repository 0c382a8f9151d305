#include "net/addr.h"

#include <arpa/inet.h>
#include <stdio.h>

#include "base/hash.h"
#include "base/text.h"

bool ip_is_unspecified(const struct ip_addr *addr)
{
    return ip_equal(addr, &(struct ip_addr){.family = addr->family});
}

bool ip_is_loopback(const struct ip_addr *addr)
{
    if (addr->family == IP_V4)
        return addr->bytes[0] == 127;
    return ip_equal(addr, &(struct ip_addr){IP_V6, {[15] = 1}});
}

bool ip_is_link_local(const struct ip_addr *addr)
{
    if (addr->family == IP_V4)
        return addr->bytes[0] == 169 && addr->bytes[1] == 254;
    return addr->bytes[0] == 0xfe && (addr->bytes[1] & 0xc0) == 0x80;
}

bool ip_is_unicast(const struct ip_addr *addr)
{
    if (addr->family == IP_V4)
        return addr->bytes[0] != 0 && addr->bytes[0] < 224;
    return addr->bytes[0] != 0xff && !ip_is_unspecified(addr);
}

static struct ip_addr with_host_bits(const struct ip_prefix *prefix, uint8_t fill)
{
    struct ip_addr addr = prefix->addr;
    for (size_t i = prefix->len / 8; i < ip_size(addr.family); i++) {
        uint8_t host = (uint8_t)(i == prefix->len / 8U ? 0xff >> prefix->len % 8 : 0xff);
        addr.bytes[i] = (uint8_t)((addr.bytes[i] & ~host) | (fill & host));
    }
    return addr;
}

struct ip_addr ip_prefix_first(const struct ip_prefix *prefix)
{
    return with_host_bits(prefix, 0);
}

struct ip_addr ip_prefix_last(const struct ip_prefix *prefix)
{
    return with_host_bits(prefix, 0xff);
}

bool ip_prefix_contains(const struct ip_prefix *prefix, const struct ip_addr *addr)
{
    struct ip_addr first = ip_prefix_first(prefix);
    struct ip_addr last = ip_prefix_last(prefix);
    return ip_compare(&first, addr) <= 0 && ip_compare(addr, &last) <= 0;
}

bool ip_is_among(const struct ip_addr *addr, const struct ip_prefix *prefixes, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (ip_equal(addr, &prefixes[i].addr))
            return true;
    }
    return false;
}

uint64_t ip_client_hash(const struct ip_addr *addr)
{
    return hash_with(hash_bytes(addr->bytes, 8), addr->family);
}

bool ip_parse(const char *text, struct ip_addr *addr)
{
    *addr = (struct ip_addr){.family = strchr(text, ':') ? IP_V6 : IP_V4};
    return inet_pton(addr->family == IP_V4 ? AF_INET : AF_INET6, text, addr->bytes) == 1;
}

/* Parses an address, `separator` and a number. Without the separator, `number` is unchanged. */
static bool parse_with_number(const char *text, char separator, struct ip_addr *addr,
                              uint64_t *number)
{
    const char *mark = strchr(text, separator);
    if (!mark)
        return ip_parse(text, addr);
    char head[IP_TEXT_SIZE] = {0};
    if ((size_t)(mark - text) >= sizeof(head))
        return false;
    memcpy(head, text, (size_t)(mark - text));
    return ip_parse(head, addr) && text_to_number(mark + 1, number);
}

bool ip_prefix_parse(const char *text, struct ip_prefix *prefix)
{
    uint64_t len = strchr(text, ':') ? 128 : 32;
    if (!parse_with_number(text, '/', &prefix->addr, &len))
        return false;
    prefix->len = (uint8_t)len;
    return len <= 8 * ip_size(prefix->addr.family);
}

bool ip_endpoint_parse(const char *text, uint16_t default_port, struct ip_endpoint *endpoint)
{
    uint64_t port = default_port;
    if (!parse_with_number(text, '@', &endpoint->addr, &port))
        return false;
    endpoint->port = (uint16_t)port;
    return port > 0 && port <= UINT16_MAX;
}

const char *ip_format(const struct ip_addr *addr, char text[IP_TEXT_SIZE])
{
    inet_ntop(addr->family == IP_V4 ? AF_INET : AF_INET6, addr->bytes, text, IP_TEXT_SIZE);
    return text;
}

static const char *format_with_number(const struct ip_addr *addr, char separator, unsigned number,
                                      char text[IP_TEXT_SIZE])
{
    size_t len = strlen(ip_format(addr, text));
    snprintf(text + len, IP_TEXT_SIZE - len, "%c%u", separator, number);
    return text;
}

const char *ip_prefix_format(const struct ip_prefix *prefix, char text[IP_TEXT_SIZE])
{
    return format_with_number(&prefix->addr, '/', prefix->len, text);
}

const char *ip_endpoint_format(const struct ip_endpoint *endpoint, char text[IP_TEXT_SIZE])
{
    return format_with_number(&endpoint->addr, '@', endpoint->port, text);
}
