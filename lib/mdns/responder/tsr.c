#include "mdns/responder/tsr.h"

#define AGE_MAX   604800 /* seconds */
#define TOLERANCE 2      /* seconds, as in Apple's responder */
#define DATA_LEN  (TSR_OPTION_LEN - 4)

uint32_t tsr_checksum(const uint8_t *key, size_t len)
{
    uint32_t sum = 0;
    for (struct reader in = reader_of(key, len); reader_left(&in) >= sizeof(sum);)
        sum += read_u32(&in);
    return sum;
}

static uint32_t age_of(const struct tsr *tsr, uint64_t now)
{
    int64_t age = ((int64_t)now - tsr->received_at) / 1000;
    return (uint32_t)MAX(MIN(age, AGE_MAX), 0);
}

void tsr_write(struct writer *out, struct tsr_format format, const struct tsr *tsr, uint16_t index,
               uint64_t now)
{
    write_u16(out, format.code);
    write_u16(out, DATA_LEN);
    if (format.age_first)
        write_u32(out, age_of(tsr, now));
    else
        write_u16(out, index);
    write_u32(out, tsr->checksum);
    if (format.age_first)
        write_u16(out, index);
    else
        write_u32(out, age_of(tsr, now));
}

bool tsr_read(struct reader *options, struct tsr_format format, struct tsr *tsr, uint16_t *index,
              uint64_t now)
{
    while (reader_left(options) > 0 && !options->failed) {
        uint16_t code = read_u16(options);
        size_t len = read_u16(options);
        const uint8_t *data = read_bytes(options, len);
        if (!data || code != format.code || len != DATA_LEN)
            continue;
        struct reader in = reader_of(data, len);
        uint32_t first = format.age_first ? read_u32(&in) : read_u16(&in);
        tsr->checksum = read_u32(&in);
        uint32_t last = format.age_first ? read_u16(&in) : read_u32(&in);
        *index = (uint16_t)(format.age_first ? last : first);
        tsr->received_at = (int64_t)now - INT64_C(1000) * (format.age_first ? first : last);
        return true;
    }
    return false;
}

enum tsr_order tsr_compare(const struct tsr *theirs, const struct tsr *ours, uint64_t now)
{
    if (theirs->checksum != ours->checksum)
        return TSR_FOREIGN;
    if (age_of(theirs, now) > age_of(ours, now) + TOLERANCE)
        return TSR_OLDER;
    return age_of(theirs, now) + TOLERANCE < age_of(ours, now) ? TSR_NEWER : TSR_SAME;
}
