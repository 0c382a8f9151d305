/*
 * A unicast query, and the frame of its reply: header, echoed question and EDNS (RFC 6891).
 *
 * A `dns_query` holds no pointer into the message, so the reply may overwrite that, and the query
 * may be kept until a link has answered.
 */
#pragma once

#include "dns/builder.h"

#define DNS_OPT_LEN 11 /* with no options */
#define DNS_EDNS_DO 0x8000

/* EDNS options that matter beyond the answer function. */
enum dns_option {
    DNS_OPTION_LLQ = 1,
    DNS_OPTION_LEASE = 2,
    DNS_OPTION_COOKIE = 10,
    DNS_OPTION_TCP_KEEPALIVE = 11,
    DNS_OPTION_PADDING = 12
};

#define DNS_OPTION_HEAD_LEN 4
#define DNS_COOKIE_LEN      24 /* the client's and ours together (RFC 9018 4) */

/* The first COOKIE option. It means something only if dns_query_has() that. */
struct dns_cookie {
    uint8_t len; /* as it came, up to 255 */
    uint8_t bytes[DNS_COOKIE_LEN];
};

struct dns_query {
    uint16_t id;
    uint16_t flags;
    uint16_t udp_size; /* what the client takes; at least DNS_UDP_MIN */
    uint16_t options;  /* a bit for each option code below 16 that it has */
    uint8_t error;     /* the RCODE that the message's form earns, or DNS_NOERROR */
    bool edns;
    bool dnssec_ok;
    bool has_question;   /* always, unless `error` is set */
    bool is_bare;        /* its only fault is that it has no question at all */
    bool returns_cookie; /* set by whoever has made `cookie` the one for the reply */
    struct dns_cookie cookie;
    struct dns_question question;
};

/* What the reply's OPT record takes, without an excuse. */
static inline size_t dns_reply_opt_len(const struct dns_query *query)
{
    return !query->edns
               ? 0
               : DNS_OPT_LEN + (query->returns_cookie ? DNS_OPTION_HEAD_LEN + DNS_COOKIE_LEN : 0);
}

static inline bool dns_query_has(const struct dns_query *query, enum dns_option option)
{
    return query->options >> option & 1;
}

/* False if the message gets no reply at all: it is a response, or shorter than a header. */
bool dns_query_parse(const uint8_t *message, size_t len, struct dns_query *query);

/* Whether a query or a response has the option, however malformed the rest of its OPT record is. */
bool dns_message_has(const uint8_t *message, size_t len, enum dns_option option);

/* Starts the reply, and keeps room for its OPT record. `cap` is at least DNS_UDP_MIN. */
void dns_reply_start(struct dns_builder *reply, const struct dns_query *query, uint8_t *buffer,
                     size_t cap);

/* An Extended DNS Error (RFC 8914). */
struct dns_ede {
    enum { DNS_EDE_OTHER = 0, DNS_EDE_PROHIBITED = 18, DNS_EDE_UNREACHABLE = 22 } code;
    const char *text;
};

/*
 * `udp_size` is what we take. `ede` may be NULL; it is only for a reply with no records, which
 * always has the room. Returns the reply's length.
 */
size_t dns_reply_finish(struct dns_builder *reply, const struct dns_query *query,
                        enum dns_rcode rcode, const struct dns_ede *ede, uint16_t udp_size);

/* For a reply that ends with an empty OPT record, and has the room. Returns its new length. */
size_t dns_reply_add_cookie(uint8_t *reply, size_t len, const struct dns_query *query);

/*
 * Takes the COOKIE options out of a message that ends with its OPT record, and puts in `cookie` if
 * that is not NULL and `cap` allows. Any other message is left alone. Returns the new length.
 */
size_t dns_message_set_cookie(uint8_t *message, size_t len, size_t cap, const uint8_t *cookie);

/* The length to which an encrypted reply is padded is a multiple of this (RFC 8467 4.1). */
#define DNS_PADDING_BLOCK 468

/* Pads a finished reply that ends with its OPT record, if `cap` allows. Returns its new length. */
size_t dns_reply_pad(uint8_t *reply, size_t len, size_t cap);
