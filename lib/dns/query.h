/*
 * Parses a unicast DNS query, and writes the parts that every reply has: the header, the echoed
 * question and the OPT record (RFC 6891). Any thread may call, and nothing here allocates.
 *
 * A `dns_query` holds no pointer into the message. So the reply may overwrite the message, and the
 * query may be kept until a link has answered.
 */
#pragma once

#include "dns/builder.h"
#include "dns/multi_type.h"

#define DNS_OPT_LEN 11 /* the size of an OPT record with no options */
#define DNS_EDNS_DO 0x8000

/* The EDNS options that farlink looks for in a message. */
enum dns_option {
    DNS_OPTION_LLQ = 1,
    DNS_OPTION_LEASE = 2,
    DNS_OPTION_COOKIE = 10,
    DNS_OPTION_TCP_KEEPALIVE = 11,
    DNS_OPTION_PADDING = 12
};

#define DNS_OPTION_HEAD_LEN 4
#define DNS_COOKIE_LEN      24 /* the client cookie plus the server cookie (RFC 9018 4) */

/* A query's first COOKIE option. Valid only if dns_query_has(query, DNS_OPTION_COOKIE). */
struct dns_cookie {
    uint8_t len; /* the option's length, capped at 255; it may exceed the size of `bytes` */
    uint8_t bytes[DNS_COOKIE_LEN];
};

struct dns_query {
    uint16_t id;
    uint16_t flags;
    uint16_t udp_size; /* the client's UDP payload size; at least DNS_UDP_MIN */
    uint16_t options;  /* bit N is set if the query has option code N, for N below 16 */
    uint8_t error;     /* FORMERR, NOTIMP or BADVERS from parsing, or DNS_NOERROR */
    bool edns;
    bool dnssec_ok;
    bool has_question;   /* always true unless `error` is set */
    bool lacks_question; /* well formed except that QDCOUNT is 0 (RFC 7873 5.4) */
    bool returns_cookie; /* `cookie` has been prepared for the reply, which must carry it */
    struct dns_cookie cookie;
    /* Of a valid MQTYPE-Query option. Unless this is 0, the reply has an MQTYPE-Response option. */
    uint16_t extra_type_count;
    struct dns_type_list extra_types; /* the first of them; valid only if there are any */
    struct dns_question question;
};

/* Returns the size of the reply's OPT record, without an Extended DNS Error or listed types. */
static inline size_t dns_reply_opt_len(const struct dns_query *query)
{
    size_t cookie_len = query->returns_cookie ? DNS_OPTION_HEAD_LEN + DNS_COOKIE_LEN : 0;
    size_t multi_type_len = query->extra_type_count > 0 ? DNS_OPTION_HEAD_LEN : 0;
    return query->edns ? DNS_OPT_LEN + cookie_len + multi_type_len : 0;
}

static inline bool dns_query_has(const struct dns_query *query, enum dns_option option)
{
    return query->options >> option & 1;
}

/*
 * Parses a query. Returns false if the message must get no reply, because it is a response or is
 * shorter than a header. For any other fault, returns true and sets `query->error`.
 */
bool dns_query_parse(const uint8_t *message, size_t len, struct dns_query *query);

/* Whether a query or a response has the option, even if a later option is malformed. */
bool dns_message_has(const uint8_t *message, size_t len, enum dns_option option);

/*
 * Writes the reply's header and question, and reserves room for its OPT record. `cap` is at least
 * DNS_UDP_MIN.
 */
void dns_reply_start(struct dns_builder *reply, const struct dns_query *query, uint8_t *buffer,
                     size_t cap);

/* An Extended DNS Error (RFC 8914). */
struct dns_ede {
    enum { DNS_EDE_OTHER = 0, DNS_EDE_PROHIBITED = 18, DNS_EDE_UNREACHABLE = 22 } code;
    const char *text;
};

/* Returns the size of the EDE option. */
size_t dns_ede_len(const struct dns_ede *ede);

/*
 * Appends an EDE to a finished reply that ends with an OPT record, which has only the options
 * that dns_reply_opt_len() counts. The caller has checked that it fits. Returns the new length.
 */
size_t dns_reply_add_ede(uint8_t *reply, size_t len, const struct dns_query *query,
                         const struct dns_ede *ede);

/*
 * Sets the RCODE, appends the OPT record if the query had one, and returns the reply's length.
 * `udp_size` is the payload size that the server advertises. `ede` may be NULL. No room is reserved
 * for an EDE, and one that does not fit is left out.
 */
size_t dns_reply_finish(struct dns_builder *reply, const struct dns_query *query,
                        enum dns_rcode rcode, const struct dns_ede *ede, uint16_t udp_size);

/*
 * Like dns_reply_finish() with NOERROR, for a reply that answers the extra types in `listed`. The
 * caller has taken two bytes for each of them off the builder's capacity.
 */
size_t dns_reply_finish_listing(struct dns_builder *reply, const struct dns_query *query,
                                const struct dns_type_list *listed, uint16_t udp_size);

/*
 * Appends the COOKIE and MQTYPE-Response options that the query calls for, and returns the new
 * length. The reply must end with an OPT record that has no options, and its buffer must have room.
 * `listed` may be NULL.
 */
size_t dns_reply_add_options(uint8_t *reply, size_t len, const struct dns_query *query,
                             const struct dns_type_list *listed);

/*
 * Removes the COOKIE options from a message that ends with its OPT record. Then appends `cookie`,
 * of DNS_COOKIE_LEN bytes, unless it is NULL or would exceed `cap`. A message that does not end
 * with an OPT record is left unchanged. Returns the new length.
 */
size_t dns_message_set_cookie(uint8_t *message, size_t len, size_t cap, const uint8_t *cookie);

/* An encrypted reply is padded to a multiple of this length (RFC 8467 4.1). */
#define DNS_PADDING_BLOCK 468

/*
 * Appends a Padding option that brings the reply to a multiple of DNS_PADDING_BLOCK, or to `cap` if
 * that is less. The reply's OPT record must be its last record; a reply without one is left
 * unchanged. Returns the new length.
 */
size_t dns_reply_pad(uint8_t *reply, size_t len, size_t cap);
