/* The messages of DNS Stateful Operations (RFC 8490 5.4), and the TLVs of DNS Push (RFC 8765). */
#pragma once

#include "dns/builder.h"

#define DSO_OPCODE       (6 << 11)
#define DSO_TLV_HEAD_LEN 4

enum dso_type {
    DSO_KEEPALIVE = 1,
    DSO_RETRY_DELAY = 2,
    DSO_PADDING = 3,
    DSO_SUBSCRIBE = 0x40,
    DSO_PUSH = 0x41,
    DSO_UNSUBSCRIBE = 0x42,
    DSO_RECONFIRM = 0x43,
};

/* In milliseconds. */
#define DSO_DEFAULT_TIMEOUT 15000
#define DSO_KEEPALIVE_LEAST 10000

/* RFC 8765 6.3.1. */
#define PUSH_MESSAGE_MAX 16382
#define PUSH_REMOVE_ONE  0xffffffffU /* in place of the TTL */
#define PUSH_REMOVE_ALL  0xfffffffeU

struct dso_tlv {
    uint16_t type;
    struct reader data; /* over the message, so that pointers resolve; it ends with the TLV */
};

static inline bool dso_is_message(const uint8_t *message, size_t len)
{
    return len >= DNS_HEADER_LEN && (load_u16(message + 2) & DNS_OPCODE_MASK) == DSO_OPCODE;
}

/* False at the end, or with `in` failed if a TLV is cut short. */
bool dso_read_tlv(struct reader *in, struct dso_tlv *tlv);

/* `flags` are QR and the RCODE. */
void dso_write_header(struct writer *out, uint16_t id, uint16_t flags);

/* The head of a TLV, whose data the caller then writes. */
void dso_write_tlv(struct writer *out, enum dso_type type, size_t len);
