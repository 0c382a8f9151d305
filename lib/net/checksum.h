/* The Internet checksum (RFC 1071). Values are numbers in host order, as load_u16() gives. */
#pragma once

#include "net/addr.h"

/* Adds bytes to a ones' complement sum. Only the last piece of a message may have odd length. */
uint16_t checksum_add(uint16_t sum, const uint8_t *data, size_t len);

/* The sum of the pseudo-header that UDP, TCP and ICMPv6 cover. */
uint16_t checksum_pseudo(const struct ip_addr *src, const struct ip_addr *dst, uint8_t protocol,
                         size_t len);

/* Whether `data`, its checksum field included, adds up. */
static inline bool checksum_ok(uint16_t sum, const uint8_t *data, size_t len)
{
    return checksum_add(sum, data, len) == 0xffff;
}

/* Computes the checksum of `data` into its field at offset `field`. */
void checksum_fill(uint16_t sum, uint8_t *data, size_t len, size_t field);
