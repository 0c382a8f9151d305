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
    return fold((uint64_t)sum + ntohs(checksum_fold(checksum_native(data, len))));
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
