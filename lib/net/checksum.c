#include "net/checksum.h"

#include "base/cursor.h"

static uint16_t fold(uint64_t sum)
{
    while (sum >> 16)
        sum = (sum & 0xffff) + (sum >> 16);
    return (uint16_t)sum;
}

uint16_t checksum_add(uint16_t sum, const uint8_t *data, size_t len)
{
    /* The sum does not depend on byte order (RFC 1071 2B): add native words and swap once. */
    uint64_t native = 0;
    uint32_t word = 0;
    size_t pos = 0;
    for (; pos + sizeof(word) <= len; pos += sizeof(word)) {
        memcpy(&word, data + pos, sizeof(word));
        native += word;
    }
    uint8_t tail[sizeof(word)] = {0};
    for (size_t i = 0; pos + i < len; i++)
        tail[i] = data[pos + i];
    memcpy(&word, tail, sizeof(word));

    uint16_t folded = fold(native + word);
    return fold((uint64_t)sum + load_u16((const uint8_t *)&folded));
}

uint16_t checksum_pseudo(const struct ip_addr *src, const struct ip_addr *dst, uint8_t protocol,
                         size_t len)
{
    uint16_t sum = checksum_add(fold(protocol + len), src->bytes, ip_size(src->family));
    return checksum_add(sum, dst->bytes, ip_size(dst->family));
}

void checksum_fill(uint16_t sum, uint8_t *data, size_t len, size_t field)
{
    store_u16(data + field, 0);
    store_u16(data + field, (uint16_t)~checksum_add(sum, data, len));
}
