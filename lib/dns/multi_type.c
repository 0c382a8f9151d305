#include "dns/multi_type.h"

uint16_t dns_extra_types_read(struct reader data, uint16_t primary, struct dns_type_list *list)
{
    uint8_t seen[(UINT16_MAX + 1) / 8] = {0};
    size_t count = reader_left(&data) / 2;
    if (reader_left(&data) % 2 != 0 || !dns_type_is_data(primary))
        return 0;
    list->count = 0;
    while (reader_left(&data) > 0) {
        uint16_t type = read_u16(&data);
        if (!dns_type_is_data(type) || type == primary || seen[type / 8] >> type % 8 & 1)
            return 0;
        seen[type / 8] |= (uint8_t)(1U << type % 8);
        if (list->count < DNS_EXTRA_TYPES_MAX)
            list->types[list->count++] = type;
    }
    return (uint16_t)count;
}

void dns_extra_types_write(struct writer *out, const struct dns_type_list *list)
{
    uint16_t count = list ? list->count : 0;
    write_u16(out, DNS_OPTION_MQTYPE_RESPONSE);
    write_u16(out, (uint16_t)(2 * count));
    for (size_t i = 0; i < count; i++)
        write_u16(out, list->types[i]);
}
