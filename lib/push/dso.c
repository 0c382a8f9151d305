#include "push/dso.h"

bool dso_read_tlv(struct reader *in, struct dso_tlv *tlv)
{
    if (reader_left(in) == 0)
        return false;
    tlv->type = read_u16(in);
    size_t len = read_u16(in);
    tlv->data = *in;
    read_bytes(in, len);
    tlv->data.len = in->pos;
    return !in->failed;
}

void dso_write_header(struct writer *out, uint16_t id, uint16_t flags)
{
    write_u16(out, id);
    write_u16(out, DSO_OPCODE | flags);
    for (int section = 0; section < DNS_SECTIONS; section++)
        write_u16(out, 0);
}

void dso_write_tlv(struct writer *out, enum dso_type type, size_t len)
{
    write_u16(out, (uint16_t)type);
    write_u16(out, (uint16_t)len);
}
