#include "dns/builder.h"

#define POINTER    0xc000
#define OFFSET_MAX 0x3fff

/*
 * Summarizes a suffix as its length and the first and last bytes of its first label. Instance names
 * tend to differ at one end, so most mismatches are found without reading the message.
 */
static uint32_t fingerprint_of(const uint8_t *suffix, size_t len)
{
    return (uint32_t)len << 24 | (uint32_t)suffix[1] << 16 | load_u16(suffix + suffix[0] - 1);
}

/* Whether the name at `offset` in the message equals `suffix`, byte for byte. */
static bool suffix_matches_at(const struct dns_builder *builder, size_t offset,
                              const uint8_t *suffix)
{
    for (;;) {
        const uint8_t *label = builder->out.base + offset;
        if (label[0] > DNS_LABEL_MAX) {
            offset = load_u16(label) & OFFSET_MAX;
            continue;
        }
        size_t size = 1U + label[0];
        if (label[0] != suffix[0] || memcmp(label, suffix, size) != 0)
            return false;
        if (label[0] == 0)
            return true;
        offset += size;
        suffix += size;
    }
}

static void put_name(struct dns_builder *builder, const struct dns_name *name)
{
    struct writer *out = &builder->out;
    size_t known = builder->suffix_count; /* later entries belong to this unfinished name */
    for (size_t pos = 0; name->wire[pos] > 0 && !out->failed; pos += 1U + name->wire[pos]) {
        const uint8_t *suffix = name->wire + pos;
        uint32_t fingerprint = fingerprint_of(suffix, name->len - pos);
        for (size_t i = builder->first_suffix; i < known; i++) {
            if (builder->suffix_fingerprints[i] == fingerprint &&
                suffix_matches_at(builder, builder->suffix_offsets[i], suffix)) {
                write_u16(out, POINTER | builder->suffix_offsets[i]);
                return;
            }
        }
        if (builder->suffix_count < DNS_SUFFIXES_MAX && out->pos <= OFFSET_MAX) {
            builder->suffix_fingerprints[builder->suffix_count] = fingerprint;
            builder->suffix_offsets[builder->suffix_count++] = (uint16_t)out->pos;
        }
        write_bytes(out, suffix, 1U + suffix[0]);
    }
    write_u8(out, 0);
}

static void put_rdata(struct dns_builder *builder, uint16_t type, struct reader in)
{
    const struct dns_layout *layout = dns_layout_of(type);
    if (layout->compression >= (builder->multicast ? DNS_COMPRESS_MDNS : DNS_COMPRESS_ALWAYS)) {
        struct dns_name name;
        dns_rdata_copy_head(layout, &in, &builder->out);
        for (unsigned i = 0; i < layout->names && dns_name_read(&in, &name); i++)
            put_name(builder, &name);
    }
    dns_rdata_copy_tail(&in, &builder->out);
}

/* Counts the question or record that began at `start`, or removes it if it did not fit. */
static bool commit(struct dns_builder *builder, enum dns_section section,
                   const struct dns_mark *start)
{
    if (builder->out.failed) {
        dns_builder_rewind(builder, start);
        return false;
    }
    builder->header.counts[section]++;
    return true;
}

void dns_builder_init(struct dns_builder *builder, uint8_t *buffer, size_t cap)
{
    builder->out = writer_of(buffer, cap);
    builder->header = (struct dns_header){0};
    builder->multicast = false;
    builder->question = builder->question_suffix = NULL;
    builder->first_suffix = builder->suffix_count = 0;
    write_space(&builder->out, DNS_HEADER_LEN);
}

bool dns_put_question(struct dns_builder *builder, const struct dns_name *name, uint16_t type,
                      uint16_t class)
{
    struct dns_mark start = dns_builder_mark(builder);
    put_name(builder, name);
    write_u16(&builder->out, type);
    write_u16(&builder->out, class);
    return commit(builder, DNS_QUESTION, &start);
}

static void put_record_header(struct dns_builder *builder, const struct dns_name *owner,
                              uint16_t type, uint16_t class, uint32_t ttl)
{
    if (owner == builder->question)
        write_u16(&builder->out, POINTER | DNS_HEADER_LEN);
    else if (owner == builder->question_suffix)
        write_u16(&builder->out,
                  (uint16_t)(POINTER | (DNS_HEADER_LEN + builder->question->len - owner->len)));
    else
        put_name(builder, owner);
    write_u16(&builder->out, type);
    write_u16(&builder->out, class);
    write_u32(&builder->out, ttl);
}

bool dns_put_record(struct dns_builder *builder, enum dns_section section,
                    const struct dns_name *owner, uint16_t type, uint16_t class, uint32_t ttl,
                    const uint8_t *rdata, size_t len)
{
    struct dns_mark start = dns_builder_mark(builder);
    struct writer *out = &builder->out;
    put_record_header(builder, owner, type, class, ttl);
    uint8_t *len_field = write_space(out, 2);
    size_t rdata_start = out->pos;
    put_rdata(builder, type, reader_of(rdata, len));
    if (len_field)
        store_u16(len_field, (uint16_t)(out->pos - rdata_start));
    return commit(builder, section, &start);
}

bool dns_put_empty_record(struct dns_builder *builder, enum dns_section section,
                          const struct dns_name *owner, uint16_t type, uint16_t class, uint32_t ttl)
{
    struct dns_mark start = dns_builder_mark(builder);
    put_record_header(builder, owner, type, class, ttl);
    write_u16(&builder->out, 0);
    return commit(builder, section, &start);
}

void dns_builder_isolate_question(struct dns_builder *builder, const struct dns_name *question)
{
    builder->question = question;
    builder->question_suffix = NULL;
    builder->first_suffix = question ? builder->suffix_count : 0;
}

struct dns_mark dns_builder_mark(const struct dns_builder *builder)
{
    return (struct dns_mark){builder->out.pos, builder->suffix_count, builder->header};
}

void dns_builder_rewind(struct dns_builder *builder, const struct dns_mark *mark)
{
    builder->out.pos = mark->pos;
    builder->out.failed = false;
    builder->suffix_count = mark->suffix_count;
    builder->header = mark->header;
}

size_t dns_builder_finish(struct dns_builder *builder)
{
    struct writer out = writer_of(builder->out.base, DNS_HEADER_LEN);
    write_u16(&out, builder->header.id);
    write_u16(&out, builder->header.flags);
    for (int section = 0; section < DNS_SECTIONS; section++)
        write_u16(&out, builder->header.counts[section]);
    return builder->out.pos;
}
