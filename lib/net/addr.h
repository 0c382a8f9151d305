/* IP addresses and prefixes of either family, as plain values. Any thread may call. */
#pragma once

#include <string.h>

#include "base/util.h"

enum ip_family { IP_V4, IP_V6 };
#define IP_FAMILIES 2

/* An IPv4 address fills the first four bytes; the rest are zero, so values compare as memory. */
struct ip_addr {
    uint8_t family;
    uint8_t bytes[16];
};

/* An address and a prefix length. Host bits may be set, as in 192.0.2.1/24 on an interface. */
struct ip_prefix {
    struct ip_addr addr;
    uint8_t len;
};

struct ip_endpoint {
    struct ip_addr addr;
    uint16_t port;
};

#define IP_TEXT_SIZE 56 /* fits an address followed by "/128" or "@65535" */

static inline size_t ip_size(enum ip_family family)
{
    return family == IP_V4 ? 4 : 16;
}

static inline struct ip_addr ip_from_bytes(enum ip_family family, const void *bytes)
{
    struct ip_addr addr = {.family = (uint8_t)family};
    memcpy(addr.bytes, bytes, ip_size(family));
    return addr;
}

static inline int ip_compare(const struct ip_addr *a, const struct ip_addr *b)
{
    return memcmp(a, b, sizeof(*a));
}

static inline bool ip_equal(const struct ip_addr *a, const struct ip_addr *b)
{
    return ip_compare(a, b) == 0;
}

bool ip_is_unspecified(const struct ip_addr *addr);
bool ip_is_loopback(const struct ip_addr *addr);
bool ip_is_link_local(const struct ip_addr *addr);

/*
 * Whether one host can have the address. False for the unspecified, multicast, broadcast and
 * reserved addresses.
 */
bool ip_is_unicast(const struct ip_addr *addr);

/* The lowest and highest address of a prefix. */
struct ip_addr ip_prefix_first(const struct ip_prefix *prefix);
struct ip_addr ip_prefix_last(const struct ip_prefix *prefix);

bool ip_prefix_contains(const struct ip_prefix *prefix, const struct ip_addr *addr);

/*
 * Whether `addr` equals the address of one of `prefixes`. The prefix lengths are ignored:
 * 192.0.2.1/24 matches 192.0.2.1 but not 192.0.2.2.
 */
bool ip_is_among(const struct ip_addr *addr, const struct ip_prefix *prefixes, size_t count);

/*
 * Returns a hash that identifies a client for quotas and queues. An IPv6 host can use any address
 * in its /64, so a whole /64 counts as one client.
 */
uint64_t ip_client_hash(const struct ip_addr *addr);

/* Parses an address of either family. All three parsers return false if the text is invalid. */
bool ip_parse(const char *text, struct ip_addr *addr);

/* Parses "ADDRESS/LENGTH". An address alone gives a /32 or a /128. */
bool ip_prefix_parse(const char *text, struct ip_prefix *prefix);

/* Parses "ADDRESS@PORT". An address alone gets `default_port`. */
bool ip_endpoint_parse(const char *text, uint16_t default_port, struct ip_endpoint *endpoint);

/* The three formatters write what the parsers above read, and return `text`. */
const char *ip_format(const struct ip_addr *addr, char text[IP_TEXT_SIZE]);
const char *ip_prefix_format(const struct ip_prefix *prefix, char text[IP_TEXT_SIZE]);
const char *ip_endpoint_format(const struct ip_endpoint *endpoint, char text[IP_TEXT_SIZE]);
