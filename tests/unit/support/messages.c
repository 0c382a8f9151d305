#include "support/messages.h"

#include "dns/rdata.h"

const char *record_text(struct rr record)
{
    return text("<%s> %04x %04x %08x [%s]", record.owner, record.type, record.class, record.ttl,
                record.rdata);
}

struct bytes read_record(struct reader *in, struct dns_record *record)
{
    static uint8_t buffer[DNS_MESSAGE_MAX];
    struct writer rdata = writer_of(buffer, sizeof(buffer));
    assert_true(dns_read_record(in, record));
    assert_true(dns_rdata_expand(record->type, record->rdata, &rdata));
    return (struct bytes){buffer, rdata.pos};
}

/* Reads every section before `end`. */
static struct reader read_up_to(struct bytes message, int end, struct dns_header *header)
{
    struct reader in = reader_of(message.data, message.len);
    struct dns_question question;
    struct dns_record record;
    assert_true(dns_read_header(&in, header));
    for (unsigned i = 0; i < header->counts[DNS_QUESTION]; i++)
        assert_true(dns_read_question(&in, &question));
    for (int section = DNS_ANSWER; section < end; section++) {
        for (unsigned i = 0; i < header->counts[section]; i++)
            read_record(&in, &record);
    }
    return in;
}

struct dns_header header_of(struct bytes message)
{
    struct dns_header header;
    assert_int_equal(read_up_to(message, DNS_SECTIONS, &header).pos, message.len);
    return header;
}

struct reader section_of(struct bytes message, enum dns_section section)
{
    return read_up_to(message, (int)section, &(struct dns_header){0});
}

size_t count_of(struct bytes message, enum dns_section section, uint16_t type)
{
    struct dns_header header;
    struct dns_record record;
    struct reader in = read_up_to(message, (int)section, &header);
    size_t count = 0;
    for (unsigned i = 0; i < header.counts[section]; i++) {
        read_record(&in, &record);
        count += record.type == type;
    }
    return count;
}

bool has_record(struct bytes message, enum dns_section section, struct rr wanted)
{
    const struct dns_name *owner = name(wanted.owner);
    struct bytes expected = bytes("%s", wanted.rdata);
    struct dns_header header;
    struct dns_record record;
    struct reader in = read_up_to(message, (int)section, &header);
    for (unsigned i = 0; i < header.counts[section]; i++) {
        struct bytes rdata = read_record(&in, &record);
        if (record.type == wanted.type && dns_name_equal(&record.owner, owner) &&
            rdata.len == expected.len && memcmp(rdata.data, expected.data, rdata.len) == 0)
            return true;
    }
    return false;
}

void assert_section(struct bytes message, enum dns_section section, const struct rr *records,
                    size_t count)
{
    struct dns_header header;
    struct reader in = read_up_to(message, (int)section, &header);
    assert_int_equal(header.counts[section], count);
    for (size_t i = 0; i < count; i++) {
        struct dns_record record;
        struct bytes rdata = read_record(&in, &record);
        assert_name(&record.owner, records[i].owner);
        assert_int_equal(record.type, records[i].type);
        assert_int_equal(record.class, records[i].class);
        assert_int_equal(record.ttl, records[i].ttl);
        assert_bytes(rdata.data, rdata.len, "%s", records[i].rdata);
    }
}
