#include "dns/query.h"

#define OPTION_EDE   15
#define EDE_MAX      128
#define EDE_HEAD_LEN (DNS_OPTION_HEAD_LEN + 2) /* up to the EXTRA-TEXT */

/* The most bytes that write_options() writes. */
#define OPTIONS_MAX (2 * DNS_OPTION_HEAD_LEN + DNS_COOKIE_LEN + 2 * DNS_EXTRA_TYPES_MAX)

/* The options of RFC 10029 in a message. */
struct multi_type_options {
    unsigned count;     /* of both kinds */
    struct reader data; /* of the last MQTYPE-Query option; empty if there is none */
};

/* Returns a bit for each option code below 16 that is present, and copies the first cookie. */
static uint16_t read_options(struct reader *in, struct dns_cookie *cookie,
                             struct multi_type_options *multi)
{
    unsigned options = 0;
    while (reader_left(in) > 0 && !in->failed) {
        uint16_t code = read_u16(in);
        uint16_t len = read_u16(in);
        const uint8_t *data = read_bytes(in, len);
        if (code == DNS_OPTION_COOKIE && !(options >> code & 1)) {
            cookie->len = in->failed ? 0 : (uint8_t)MIN(len, UINT8_MAX);
            if (cookie->len > 0)
                memcpy(cookie->bytes, data, MIN(len, sizeof(cookie->bytes)));
        }
        multi->count += dns_option_is_multi_type(code);
        if (code == DNS_OPTION_MQTYPE_QUERY && data)
            multi->data = reader_of(data, len);
        options |= code < 16 ? 1U << code : 0;
    }
    return (uint16_t)options;
}

static enum dns_rcode parse_opt(struct dns_record *opt, struct dns_query *query,
                                struct multi_type_options *multi)
{
    bool repeated = query->edns;
    query->edns = true;
    query->udp_size = MAX(opt->class, DNS_UDP_MIN);
    query->dnssec_ok = opt->ttl & DNS_EDNS_DO;
    if (repeated || opt->owner.len != 1)
        return DNS_FORMERR;
    if (opt->ttl >> 16 & 0xff)
        return DNS_BADVERS;
    query->options = read_options(&opt->rdata, &query->cookie, multi);
    return opt->rdata.failed ? DNS_FORMERR : DNS_NOERROR;
}

static enum dns_rcode parse_sections(struct reader *in, const struct dns_header *header,
                                     struct dns_query *query, struct multi_type_options *multi)
{
    if (header->counts[DNS_QUESTION] == 1)
        query->has_question = dns_read_question(in, &query->question);
    else
        dns_skip_questions(in, header->counts[DNS_QUESTION]);

    enum dns_rcode rcode = DNS_NOERROR;
    for (int section = DNS_ANSWER; section < DNS_SECTIONS; section++) {
        for (unsigned i = 0; i < header->counts[section]; i++) {
            struct dns_record record;
            if (!dns_read_record(in, &record))
                return DNS_FORMERR;
            if (record.type != DNS_OPT)
                continue;
            rcode = parse_opt(&record, query, multi);
            if (rcode == DNS_FORMERR || section != DNS_ADDITIONAL)
                return DNS_FORMERR;
        }
    }
    if (in->failed || reader_left(in) > 0)
        return DNS_FORMERR;
    query->lacks_question = rcode == DNS_NOERROR && header->counts[DNS_QUESTION] == 0;
    return rcode == DNS_NOERROR && !query->has_question ? DNS_FORMERR : rcode;
}

/* Takes the extra types of a query that is otherwise parsed, or sets FORMERR (RFC 10029 3.3). */
static void take_extra_types(struct dns_query *query, const struct multi_type_options *multi)
{
    if (query->error == DNS_NOERROR && multi->count == 1)
        query->extra_type_count =
            dns_extra_types_read(multi->data, query->question.type, &query->extra_types);
    if (query->extra_type_count == 0) {
        query->error = DNS_FORMERR;
        query->lacks_question = false;
    }
}

bool dns_query_parse(const uint8_t *message, size_t len, struct dns_query *query)
{
    struct reader in = reader_of(message, len);
    struct dns_header header;
    if (!dns_read_header(&in, &header) || header.flags & DNS_QR)
        return false;
    query->id = header.id;
    query->flags = header.flags;
    query->udp_size = DNS_UDP_MIN;
    query->options = query->extra_type_count = 0;
    query->edns = query->dnssec_ok = query->has_question = false;
    query->lacks_question = query->returns_cookie = false;
    struct multi_type_options multi = {0};
    query->error = (uint8_t)parse_sections(&in, &header, query, &multi);
    if (header.flags & DNS_OPCODE_MASK) /* whatever follows the header (RFC 8906 8.1.4) */
        query->error = DNS_NOTIMP;
    if (multi.count > 0)
        take_extra_types(query, &multi);
    return true;
}

static bool find_opt(const uint8_t *message, size_t len, struct dns_record *opt)
{
    struct reader in = reader_of(message, len);
    struct dns_header header;
    dns_read_header(&in, &header);
    dns_skip_questions(&in, header.counts[DNS_QUESTION]);
    size_t count = (size_t)header.counts[DNS_ANSWER] + header.counts[DNS_AUTHORITY] +
                   header.counts[DNS_ADDITIONAL];
    for (; count > 0 && dns_read_record(&in, opt); count--) {
        if (opt->type == DNS_OPT)
            return true;
    }
    return false;
}

bool dns_message_has(const uint8_t *message, size_t len, enum dns_option option)
{
    struct dns_record opt;
    return find_opt(message, len, &opt) &&
           read_options(&opt.rdata, &(struct dns_cookie){0}, &(struct multi_type_options){0}) >>
                   option &
               1;
}

void dns_reply_start(struct dns_builder *reply, const struct dns_query *query, uint8_t *buffer,
                     size_t cap)
{
    dns_builder_init(reply, buffer, cap - dns_reply_opt_len(query));
    reply->header.id = query->id;
    reply->header.flags = DNS_QR | (query->flags & (DNS_OPCODE_MASK | DNS_RD | DNS_CD));
    if (query->has_question)
        dns_put_question(reply, &query->question.name, query->question.type, query->question.class);
}

static void write_cookie(struct writer *out, const uint8_t *cookie)
{
    write_u16(out, DNS_OPTION_COOKIE);
    write_u16(out, DNS_COOKIE_LEN);
    write_bytes(out, cookie, DNS_COOKIE_LEN);
}

static void write_options(struct writer *out, const struct dns_query *query,
                          const struct dns_type_list *listed)
{
    if (query->returns_cookie)
        write_cookie(out, query->cookie.bytes);
    if (query->extra_type_count > 0)
        dns_extra_types_write(out, listed);
}

size_t dns_reply_add_options(uint8_t *reply, size_t len, const struct dns_query *query,
                             const struct dns_type_list *listed)
{
    struct writer out = writer_of(reply + len, OPTIONS_MAX);
    write_options(&out, query, listed);
    if (out.pos > 0)
        store_u16(reply + len - 2, (uint16_t)out.pos);
    return len + out.pos;
}

size_t dns_message_set_cookie(uint8_t *message, size_t len, size_t cap, const uint8_t *cookie)
{
    struct dns_record opt;
    if (!find_opt(message, len, &opt) || opt.rdata.pos + reader_left(&opt.rdata) != len)
        return len;
    size_t start = opt.rdata.pos;
    for (size_t at = start; at + DNS_OPTION_HEAD_LEN <= len;) {
        size_t size = MIN(DNS_OPTION_HEAD_LEN + (size_t)load_u16(message + at + 2), len - at);
        if (load_u16(message + at) == DNS_OPTION_COOKIE) {
            len -= size;
            memmove(message + at, message + at + size, len - at);
        } else {
            at += size;
        }
    }
    if (cookie && len + DNS_OPTION_HEAD_LEN + DNS_COOKIE_LEN <= cap) {
        struct writer out = writer_of(message + len, cap - len);
        write_cookie(&out, cookie);
        len += out.pos;
    }
    store_u16(message + start - 2, (uint16_t)(len - start));
    return len;
}

size_t dns_ede_len(const struct dns_ede *ede)
{
    return MIN(EDE_HEAD_LEN + strlen(ede->text), EDE_MAX);
}

static void write_ede(struct writer *out, const struct dns_ede *ede)
{
    size_t len = dns_ede_len(ede) - EDE_HEAD_LEN;
    write_u16(out, OPTION_EDE);
    write_u16(out, (uint16_t)(2 + len));
    write_u16(out, (uint16_t)ede->code);
    write_bytes(out, ede->text, len);
}

size_t dns_reply_add_ede(uint8_t *reply, size_t len, const struct dns_query *query,
                         const struct dns_ede *ede)
{
    size_t options_len = dns_reply_opt_len(query) - DNS_OPT_LEN;
    struct writer out = writer_of(reply + len, dns_ede_len(ede));
    write_ede(&out, ede);
    store_u16(reply + len - options_len - 2, (uint16_t)(options_len + out.pos));
    return len + out.pos;
}

size_t dns_reply_finish(struct dns_builder *reply, const struct dns_query *query,
                        enum dns_rcode rcode, const struct dns_ede *ede, uint16_t udp_size)
{
    static const struct dns_name root = DNS_NAME_LITERAL("");
    reply->header.flags |= rcode & DNS_RCODE_MASK;
    if (query->edns) {
        uint32_t ttl = (uint32_t)(rcode >> 4) << 24 | (query->dnssec_ok ? DNS_EDNS_DO : 0);
        uint8_t options[OPTIONS_MAX + EDE_MAX] = {0};
        struct writer out = writer_of(options, sizeof(options));
        write_options(&out, query, NULL);
        if (ede && dns_ede_len(ede) <= reply->out.cap - reply->out.pos)
            write_ede(&out, ede);
        reply->out.cap += dns_reply_opt_len(query);
        dns_put_record(reply, DNS_ADDITIONAL, &root, DNS_OPT, udp_size, ttl, options, out.pos);
    }
    return dns_builder_finish(reply);
}

size_t dns_reply_finish_listing(struct dns_builder *reply, const struct dns_query *query,
                                const struct dns_type_list *listed, uint16_t udp_size)
{
    static const struct dns_name root = DNS_NAME_LITERAL("");
    reply->out.cap += DNS_OPT_LEN;
    dns_put_empty_record(reply, DNS_ADDITIONAL, &root, DNS_OPT, udp_size,
                         query->dnssec_ok ? DNS_EDNS_DO : 0);
    return dns_reply_add_options(reply->out.base, dns_builder_finish(reply), query, listed);
}

size_t dns_reply_pad(uint8_t *reply, size_t len, size_t cap)
{
    struct dns_record opt;
    size_t least = len + DNS_OPTION_HEAD_LEN;
    if (least > cap || !find_opt(reply, len, &opt))
        return len;
    size_t padded =
        MIN((least + DNS_PADDING_BLOCK - 1) / DNS_PADDING_BLOCK * DNS_PADDING_BLOCK, cap);
    store_u16(reply + opt.rdata.pos - 2, (uint16_t)(padded - opt.rdata.pos));
    store_u16(reply + len, DNS_OPTION_PADDING);
    store_u16(reply + len + 2, (uint16_t)(padded - least));
    memset(reply + least, 0, padded - least);
    return padded;
}
