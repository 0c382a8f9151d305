/*
 * Reads and writes LLQ messages (RFC 8764 3.2), whose OPT record has one LLQ option for each
 * question. The functions have no state, so any thread may call them.
 */
#pragma once

#include "dns/builder.h"

#define LLQ_VERSION       1
#define LLQ_QUESTIONS_MAX 64         /* more than an Ethernet frame can hold */
#define LLQ_TTL_REMOVED   UINT32_MAX /* marks a record as removed (RFC 8764 6.2) */

enum llq_opcode { LLQ_MALFORMED, LLQ_SETUP, LLQ_REFRESH, LLQ_EVENT };

enum llq_error {
    LLQ_NO_ERROR,
    LLQ_SERV_FULL,
    LLQ_STATIC,
    LLQ_FORMAT_ERR,
    LLQ_NO_SUCH_LLQ,
    LLQ_BAD_VERS,
    LLQ_UNKNOWN_ERR,
};

struct llq_option {
    uint16_t version;
    uint16_t opcode; /* LLQ_MALFORMED if the option has the wrong length */
    uint16_t error;
    uint32_t lease; /* seconds */
    uint64_t id;
};

/* The header and EDNS fields of a request that its reply depends on. */
struct llq_envelope {
    uint16_t id;
    uint16_t flags;
    uint16_t udp_size; /* as the sender gave it, so it may be 0 */
    bool dnssec_ok;
    bool multi_type; /* the request has extra types; its reply lists none of them (RFC 10029) */
};

struct llq_message {
    struct llq_envelope envelope;
    size_t question_count;
    size_t option_count;
    struct dns_question questions[LLQ_QUESTIONS_MAX];
    struct llq_option options[LLQ_QUESTIONS_MAX];
};

static inline bool llq_same_question(const struct dns_question *a, const struct dns_question *b)
{
    return a->type == b->type && a->class == b->class && dns_name_equal(&a->name, &b->name);
}

/*
 * Parses a request or a response. Returns false unless the message is valid DNS with EDNS, has an
 * LLQ option, and has at most LLQ_QUESTIONS_MAX questions and as many LLQ options.
 */
bool llq_message_parse(const uint8_t *data, size_t len, struct llq_message *message);

/*
 * Starts a response with the questions of `message`, and limits `builder` so that the finished
 * response fits in `size` bytes. Returns the length that the response has with no records, which
 * may exceed `size`.
 */
size_t llq_message_start(struct dns_builder *builder, const struct llq_message *message,
                         uint8_t buffer[DNS_MESSAGE_MAX], size_t size);

/*
 * Adds the OPT record, with an option for each question and the server's `udp_size`. Returns the
 * length of the message.
 */
size_t llq_message_finish(struct dns_builder *builder, const struct llq_message *message,
                          uint16_t udp_size);
