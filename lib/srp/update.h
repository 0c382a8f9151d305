/*
 * Parses an SRP Update (RFC 9665 3.3), verifies its SIG(0) signature, and writes its reply. The
 * functions have no shared state, so any thread may call them.
 */
#pragma once

#include "dns/query.h"
#include "srp/host.h"

/* The results that an update can have: the counter's name, the RCODE, and the EDE text. */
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

/* A range of times, in seconds. */
struct srp_range {
    uint32_t least;
    uint32_t most;
};

/* The configured rules for updates from one source. */
struct srp_rules {
    struct srp_range lease;
    struct srp_range key_lease;
    struct srp_range ttl;
    const struct dns_name *reserved; /* host names in "local" that nobody may register */
    size_t reserved_count;
    /* A zone that accepts this source's updates besides default.service.arpa, or NULL. */
    const struct dns_name *zone;
};

struct srp_update {
    uint16_t id;
    bool edns;
    bool has_key_lease; /* the Update Lease option has a KEY-LEASE field */
    uint32_t lease;     /* seconds, as granted */
    uint32_t key_lease; /* seconds, as granted */
    const char *fault;  /* a more exact reason than the outcome's text, or NULL */
    /*
     * The registration that the update asks for. A service with no records is being removed. Its
     * key lease has already ended, unless the update keeps the name reserved.
     */
    struct srp_host *host;

    uint8_t *signed_data; /* what SIG(0) covers; freed by srp_update_verify() */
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

/*
 * Parses a message for which srp_is_update() is true, without verifying its signature. `rules` is
 * NULL if the source may not register. The caller must call srp_update_free() whatever the outcome.
 */
enum srp_outcome srp_update_parse(struct srp_update *update, const uint8_t *message, size_t len,
                                  const struct ip_addr *source, const struct srp_rules *rules,
                                  msec_t now);

/*
 * Verifies the signature of a parsed update, and its validity period. `wall` is the time in seconds
 * since 1970. The period is not checked if both of its times are 0, as from a device with no clock.
 */
enum srp_outcome srp_update_verify(struct srp_update *update, uint32_t wall);

/*
 * Writes the reply and returns its length. The reply has no zone section, so that Apple's client
 * finds the lease option.
 */
size_t srp_update_reply(const struct srp_update *update, enum srp_outcome outcome,
                        uint8_t buffer[SRP_REPLY_MAX]);

/* Returns the reason for an outcome in words, for the reply and the log. */
const char *srp_update_fault(const struct srp_update *update, enum srp_outcome outcome);

/* Frees what the update points to, but not the struct itself. */
void srp_update_free(struct srp_update *update);
