/*
 * The Internet checksum (RFC 1071). Any thread may call.
 *
 * The first four functions use sums in host byte order, as load_u16() returns them. The others use
 * "native" sums, which checksum_native() explains.
 */
#pragma once

#include <arpa/inet.h>

#include "net/addr.h"

/* Adds bytes to a ones' complement sum. Only the last piece of a message may have odd length. */
uint16_t checksum_add(uint16_t sum, const uint8_t *data, size_t len);

/* Returns the sum of the pseudo-header that the checksums of UDP, TCP and ICMPv6 cover. */
uint16_t checksum_pseudo(const struct ip_addr *src, const struct ip_addr *dst, uint8_t protocol,
                         size_t len);

/* Whether the checksum field inside `data` is correct. `sum` is the pseudo-header's sum, or 0. */
static inline bool checksum_ok(uint16_t sum, const uint8_t *data, size_t len)
{
    return checksum_add(sum, data, len) == 0xffff;
}

/* Computes the checksum of `data`, starting from `sum`, and stores it at offset `field`. */
void checksum_fill(uint16_t sum, uint8_t *data, size_t len, size_t field);

/*
 * Returns the native sum of `data`. The checksum does not depend on byte order (RFC 1071 2B), so
 * the fast path adds words as they are in memory, without swapping bytes. The caller adds native
 * sums with +, and calls checksum_fold() once at the end.
 */
static inline uint64_t checksum_native(const uint8_t *data, size_t len)
{
    uint64_t sum = 0;
    uint64_t word = 0;
    size_t pos = 0;
    for (; pos + sizeof(word) <= len; pos += sizeof(word)) {
        memcpy(&word, data + pos, sizeof(word));
        sum += (word >> 32) + (uint32_t)word;
    }
    size_t unused = 8 * (pos + sizeof(word) - len);
    if (pos == len)
        return sum;
    word = 0;
    if (pos == 0) {
        memcpy(&word, data, len);
    } else {
        memcpy(&word, data + len - sizeof(word), sizeof(word));
        word = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? word >> unused : word << unused;
    }
    return sum + (word >> 32) + (uint32_t)word;
}

/* The native sum of 16-bit fields whose values add up to `number`. */
static inline uint64_t checksum_number(uint32_t number)
{
    return htonl(number);
}

/* Reduces a native sum to 16 bits. The result can be copied into a packet with no byte swap. */
static inline uint16_t checksum_fold(uint64_t sum)
{
    uint32_t half = (uint32_t)((sum + (sum << 32 | sum >> 32)) >> 32);
    return (uint16_t)((half + (half << 16 | half >> 16)) >> 16);
}

/*
 * Returns what some bytes, whose native sum is `sum`, add to the sum of a packet in which they
 * start at `offset`. An odd offset swaps the two bytes of the result.
 */
static inline uint16_t checksum_at(size_t offset, uint64_t sum)
{
    return offset % 2 ? __builtin_bswap16(checksum_fold(sum)) : checksum_fold(sum);
}
