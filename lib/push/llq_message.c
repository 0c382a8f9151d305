#include "push/llq_message.h"

#include "dns/query.h"

#define OPTION_DATA_LEN 18
#define OPTION_LEN      (4 + OPTION_DATA_LEN)

/*
 * Reads the version whatever the option's length. Another version may have another length, and
 * should get BAD-VERS rather than FORMAT-ERR.
 */
static struct llq_option read_option(struct reader in)
{
    struct llq_option option = {.version = in.len < 2 ? LLQ_VERSION : read_u16(&in)};
    if (in.len == OPTION_DATA_LEN) {
        option.opcode = read_u16(&in);
        option.error = read_u16(&in);
        option.id = (uint64_t)read_u32(&in) << 32;
        option.id |= read_u32(&in);
        option.lease = read_u32(&in);
    }
    return option;
}

static bool read_opt(struct dns_record *opt, struct llq_message *message)
{
    if (opt->owner.len != 1 || opt->ttl >> 16 & 0xff)
        return false;
    message->envelope.udp_size = opt->class;
    message->envelope.dnssec_ok = opt->ttl & DNS_EDNS_DO;
    while (reader_left(&opt->rdata) > 0) {
        uint16_t code = read_u16(&opt->rdata);
        uint16_t len = read_u16(&opt->rdata);
        const uint8_t *data = read_bytes(&opt->rdata, len);
        if (!data || (code == DNS_OPTION_LLQ && message->option_count == LLQ_QUESTIONS_MAX))
            return false;
        message->envelope.multi_type |= dns_option_is_multi_type(code);
        if (code == DNS_OPTION_LLQ)
            message->options[message->option_count++] = read_option(reader_of(data, len));
    }
    return message->option_count > 0;
}

bool llq_message_parse(const uint8_t *data, size_t len, struct llq_message *message)
{
    struct reader in = reader_of(data, len);
    struct dns_header header;
    if (!dns_read_header(&in, &header) || header.flags & DNS_OPCODE_MASK ||
        header.counts[DNS_QUESTION] > LLQ_QUESTIONS_MAX)
        return false;
    message->envelope = (struct llq_envelope){.id = header.id, .flags = header.flags};
    message->question_count = header.counts[DNS_QUESTION];
    message->option_count = 0;
    for (size_t i = 0; i < message->question_count; i++) {
        if (!dns_read_question(&in, &message->questions[i]))
            return false;
    }
    for (int section = DNS_ANSWER; section < DNS_SECTIONS; section++) {
        for (unsigned i = 0; i < header.counts[section]; i++) {
            struct dns_record record;
            if (!dns_read_record(&in, &record))
                return false;
            if (record.type == DNS_OPT && (section != DNS_ADDITIONAL || message->option_count > 0 ||
                                           !read_opt(&record, message)))
                return false;
        }
    }
    /* A request with faulty extra types is left to the answer function, which gives FORMERR. */
    struct dns_query query;
    if (message->envelope.multi_type && dns_query_parse(data, len, &query) && query.error)
        return false;
    return message->option_count > 0 && reader_left(&in) == 0;
}

size_t llq_message_start(struct dns_builder *builder, const struct llq_message *message,
                         uint8_t buffer[DNS_MESSAGE_MAX], size_t size)
{
    dns_builder_init(builder, buffer, DNS_MESSAGE_MAX);
    builder->header.id = message->envelope.id;
    builder->header.flags = DNS_QR | DNS_AA | (message->envelope.flags & (DNS_RD | DNS_CD));
    for (size_t i = 0; i < message->question_count; i++) {
        const struct dns_question *question = &message->questions[i];
        dns_put_question(builder, &question->name, question->type, question->class);
    }
    size_t opt_len = DNS_OPT_LEN + message->question_count * OPTION_LEN +
                     (message->envelope.multi_type ? DNS_OPTION_HEAD_LEN : 0);
    size_t min_len = builder->out.pos + opt_len;
    builder->out.cap = MAX(size, min_len) - opt_len;
    return min_len;
}

size_t llq_message_finish(struct dns_builder *builder, const struct llq_message *message,
                          uint16_t udp_size)
{
    static const struct dns_name root = DNS_NAME_LITERAL("");
    uint8_t options[LLQ_QUESTIONS_MAX * OPTION_LEN + DNS_OPTION_HEAD_LEN] = {0};
    struct writer out = writer_of(options, sizeof(options));
    for (size_t i = 0; i < message->question_count; i++) {
        const struct llq_option *option = &message->options[i];
        write_u16(&out, DNS_OPTION_LLQ);
        write_u16(&out, OPTION_DATA_LEN);
        write_u16(&out, LLQ_VERSION);
        write_u16(&out, option->opcode);
        write_u16(&out, option->error);
        write_u32(&out, (uint32_t)(option->id >> 32));
        write_u32(&out, (uint32_t)option->id);
        write_u32(&out, option->lease);
    }
    if (message->envelope.multi_type)
        dns_extra_types_write(&out, NULL);
    builder->out.cap += DNS_OPT_LEN + out.pos;
    dns_put_record(builder, DNS_ADDITIONAL, &root, DNS_OPT, udp_size,
                   message->envelope.dnssec_ok ? DNS_EDNS_DO : 0, options, out.pos);
    return dns_builder_finish(builder);
}
