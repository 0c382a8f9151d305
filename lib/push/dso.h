/*
 * Reads and writes DNS Stateful Operations messages (DSO, RFC 8490 5.4) and the TLVs of DNS Push
 * (RFC 8765). The functions have no state, so any thread may call them.
 */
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

/* The default for both session timeouts, and the shortest keepalive interval, in milliseconds. */
#define DSO_DEFAULT_TIMEOUT 15000
#define DSO_KEEPALIVE_MIN   10000

/* RFC 8765 6.3.1. In a PUSH message, two special TTLs mark a record as a removal. */
#define PUSH_MESSAGE_MAX 16382
#define PUSH_REMOVE_ONE  0xffffffffU /* remove this record */
/* Removes the RRset or, with type ANY, all records of the name. */
#define PUSH_REMOVE_ALL 0xfffffffeU

struct dso_tlv {
    uint16_t type;
    /*
     * A reader of the whole message, so that compression pointers resolve. It starts at the TLV's
     * data and ends where the TLV ends.
     */
    struct reader data;
};

static inline bool dso_is_message(const uint8_t *message, size_t len)
{
    return len >= DNS_HEADER_LEN && (load_u16(message + 2) & DNS_OPCODE_MASK) == DSO_OPCODE;
}

/*
 * Reads the next TLV. Returns false at the end of the message, or if the TLV is truncated, which
 * also sets `in->failed`.
 */
bool dso_read_tlv(struct reader *in, struct dso_tlv *tlv);

/* Writes a DSO header with all section counts 0. `flags` holds the QR bit and the RCODE. */
void dso_write_header(struct writer *out, uint16_t id, uint16_t flags);

/* Writes the type and length of a TLV. The caller then writes `len` bytes of data. */
void dso_write_tlv(struct writer *out, enum dso_type type, size_t len);
