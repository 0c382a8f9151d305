/* An SRP Update (RFC 9665 3.3): checking its form and its signature, and replying. Any thread may.
 */
#pragma once

#include "dns/query.h"
#include "srp/host.h"

/* What became of an update, its RCODE, and why in words. */
#define SRP_OUTCOMES(X)                                                                   \
    X(accepted, DNS_NOERROR, "")                                                          \
    X(malformed, DNS_FORMERR, "the message is malformed")                                 \
    X(bad_version, DNS_BADVERS, "only EDNS 0 is known")                                   \
    X(not_allowed, DNS_REFUSED, "this source may not register, or not by this transport") \
    X(not_our_zone, DNS_NOTAUTH, "the zone takes no registrations from this source")      \
    X(outside_zone, DNS_NOTZONE, "a name is outside the zone")                            \
    X(not_srp, DNS_REFUSED, "the update is not an SRP Update")                            \
    X(name_reserved, DNS_REFUSED, "no host may have this name")                           \
    X(too_large, DNS_REFUSED, "the host has too many records, or too long ones")          \
    X(bad_signature, DNS_REFUSED, "the signature does not hold")                          \
    X(name_taken, DNS_YXDOMAIN, "a name belongs to another key")                          \
    X(name_in_use, DNS_YXDOMAIN, "a device on a link has one of the names")               \
    X(over_quota, DNS_REFUSED, "there are too many registrations")                        \
    X(overloaded, DNS_SERVFAIL, "too many updates are waiting")                           \
    X(superseded, DNS_SERVFAIL, "another proxy has newer data")                           \
    X(not_probed, DNS_SERVFAIL, "a link could not be asked")                              \
    X(not_shared, DNS_SERVFAIL, "the other nodes cannot be told")                         \
    X(not_stored, DNS_SERVFAIL, "the registration could not be stored")

#define SRP_OUTCOME_ID(name, ...) SRP_##name,
enum srp_outcome { SRP_OUTCOMES(SRP_OUTCOME_ID) SRP_OUTCOME_COUNT };

#define SRP_REPLY_MAX 256

/* Seconds. */
struct srp_range {
    uint32_t least;
    uint32_t most;
};

struct srp_terms {
    struct srp_range lease;
    struct srp_range key_lease;
    struct srp_range ttl;
    const struct dns_name *reserved; /* host names, in "local" */
    size_t reserved_count;
    const struct dns_name
        *zone; /* that takes this source's updates besides the default; may be NULL */
};

struct srp_update {
    uint16_t id;
    bool edns;
    bool has_key_lease; /* the option had eight bytes */
    uint32_t lease;     /* as granted */
    uint32_t key_lease;
    const char *fault; /* more exactly than the outcome; may be NULL */
    /* A service with no records is being removed; its `key_end` is past unless it keeps its name.
     */
    struct srp_host *host;

    uint8_t *signed_data; /* until it has been verified */
    size_t signed_len;
    uint8_t signature[DNSSEC_SIGNATURE_LEN];
    uint32_t inception;
    uint32_t expiration;
};

static inline bool srp_is_update(const uint8_t *message, size_t len)
{
    return len >= DNS_HEADER_LEN &&
           (load_u16(message + 2) & (DNS_QR | DNS_OPCODE_MASK)) == DNS_OPCODE_UPDATE;
}

/* Takes a message that srp_is_update(); `terms` is NULL if it is not allowed. Whatever the outcome,
 * srp_update_free() is due. */
enum srp_outcome srp_update_parse(struct srp_update *update, const uint8_t *message, size_t len,
                                  const struct ip_addr *source, const struct srp_terms *terms,
                                  msec_t now);

/* `wall` is in seconds since 1970. A device with no clock leaves both of its times at 0. */
enum srp_outcome srp_update_verify(struct srp_update *update, uint32_t wall);

/* With no zone section, since Apple's client then finds the lease. Returns the length. */
size_t srp_update_reply(const struct srp_update *update, enum srp_outcome outcome,
                        uint8_t buffer[SRP_REPLY_MAX]);

const char *srp_update_fault(const struct srp_update *update, enum srp_outcome outcome);

void srp_update_free(struct srp_update *update);
