#include "dns/message.h"

bool dns_read_header(struct reader *in, struct dns_header *header)
{
    header->id = read_u16(in);
    header->flags = read_u16(in);
    for (int section = 0; section < DNS_SECTIONS; section++)
        header->counts[section] = read_u16(in);
    return !in->failed;
}

bool dns_read_question(struct reader *in, struct dns_question *question)
{
    dns_name_read(in, &question->name);
    question->type = read_u16(in);
    question->class = read_u16(in);
    return !in->failed;
}

void dns_skip_questions(struct reader *in, unsigned count)
{
    for (; count > 0 && !in->failed; count--) {
        dns_name_skip(in);
        read_u32(in);
    }
}

bool dns_read_record(struct reader *in, struct dns_record *record)
{
    struct reader owner = *in;
    dns_name_skip(in);
    record->type = read_u16(in);
    record->class = read_u16(in);
    record->ttl = read_u32(in);
    size_t len = read_u16(in);
    record->rdata = *in;
    read_bytes(in, len);
    record->rdata.len = in->pos;
    return !in->failed && dns_name_read(&owner, &record->owner);
}
