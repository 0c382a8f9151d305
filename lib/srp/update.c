#include "srp/update.h"

#include <stdlib.h>

#include "proxy/translate.h"
#include "srp/instructions.h"

#define SIG_HEAD_LEN 18
#define SIG_FUDGE    300 /* seconds of clock error that a signature's validity period allows */
#define UDP_SIZE     1232

/* A DNS Update has its own names for the sections of a message (RFC 2136 2). */
enum { ZONE = DNS_QUESTION, PREREQUISITES = DNS_ANSWER, UPDATES = DNS_AUTHORITY };

#define OUTCOME_ROW(name, rcode, text) {rcode, text},
static const struct {
    enum dns_rcode rcode;
    const char *text;
} outcomes[] = {SRP_OUTCOMES(OUTCOME_ROW)};

/* The parts of an update other than its instructions. */
struct envelope {
    struct dns_header header;
    struct dns_question zone;
    struct reader updates;
    bool is_outside;     /* a record's name is outside the zone */
    struct reader lease; /* the Update Lease option's data; `base` is NULL if it is absent */
    struct dns_record signature;
    size_t signature_at; /* offset of the last record if it is a SIG, otherwise 0 */
};

/* RFC 2136 3.4.1.3. */
static bool is_well_formed(const struct dns_record *record)
{
    if (record->class == DNS_CLASS_ANY)
        return record->ttl == 0 && reader_left(&record->rdata) == 0 &&
               (dns_type_is_data(record->type) || record->type == DNS_ANY);
    return dns_type_is_data(record->type) &&
           (record->class == DNS_IN || (record->class == DNS_CLASS_NONE && record->ttl == 0));
}

static enum srp_outcome read_opt(struct srp_update *update, struct envelope *envelope,
                                 struct dns_record *opt)
{
    bool is_repeated = update->edns;
    update->edns = true;
    if (is_repeated || opt->owner.len != 1)
        return SRP_malformed;
    if (opt->ttl >> 16 & 0xff)
        return SRP_bad_version;
    while (reader_left(&opt->rdata) > 0) {
        uint16_t code = read_u16(&opt->rdata);
        size_t len = read_u16(&opt->rdata);
        const uint8_t *data = read_bytes(&opt->rdata, len);
        if (!data || (code == DNS_OPTION_LEASE && (envelope->lease.base || (len != 4 && len != 8))))
            return SRP_malformed;
        if (dns_option_is_multi_type(code)) /* RFC 10029 3.3 */
            return SRP_malformed;
        if (code == DNS_OPTION_LEASE)
            envelope->lease = reader_of(data, len);
    }
    return SRP_accepted;
}

static enum srp_outcome read_envelope(struct srp_update *update, struct reader in,
                                      struct envelope *envelope)
{
    const uint16_t *counts = envelope->header.counts;
    struct dns_record record;
    dns_read_header(&in, &envelope->header);
    update->id = envelope->header.id;
    if (counts[ZONE] != 1 || !dns_read_question(&in, &envelope->zone) ||
        envelope->zone.type != DNS_SOA)
        return SRP_malformed;
    bool is_valid = true;
    for (unsigned i = 0; i < counts[PREREQUISITES] && is_valid; i++)
        is_valid = dns_read_record(&in, &record);
    envelope->updates = in;
    for (unsigned i = 0; i < counts[UPDATES] && is_valid; i++) {
        is_valid = dns_read_record(&in, &record) && is_well_formed(&record);
        envelope->is_outside |=
            is_valid && dns_name_find_suffix(&record.owner, &envelope->zone.name) < 0;
    }
    for (unsigned i = 0; i < counts[DNS_ADDITIONAL] && is_valid; i++) {
        size_t at = in.pos;
        is_valid = dns_read_record(&in, &envelope->signature);
        envelope->signature_at = is_valid && envelope->signature.type == DNS_SIG ? at : 0;
        enum srp_outcome outcome = is_valid && envelope->signature.type == DNS_OPT
                                       ? read_opt(update, envelope, &envelope->signature)
                                       : SRP_accepted;
        if (outcome != SRP_accepted)
            return outcome;
    }
    return is_valid && reader_left(&in) == 0 ? SRP_accepted : SRP_malformed;
}

static uint32_t grant(uint32_t wanted, struct srp_range range)
{
    return wanted == 0 ? 0 : MAX(MIN(wanted, range.most), range.least);
}

/* RFC 9664 4.3. */
static bool read_leases(struct srp_update *update, struct reader option,
                        const struct srp_rules *rules)
{
    update->has_key_lease = reader_left(&option) == 8;
    uint32_t lease = read_u32(&option);
    uint32_t key_lease = update->has_key_lease ? read_u32(&option) : lease;
    update->lease = grant(lease, rules->lease);
    update->key_lease =
        MAX(update->has_key_lease ? grant(key_lease, rules->key_lease) : 0, update->lease);
    return !option.failed && lease <= key_lease;
}

/*
 * Reads the SIG(0) record and assembles the data that it signs (RFC 2931 3.1). The signer's name
 * may be compressed in the message, but is signed uncompressed.
 */
static enum srp_outcome read_signature(struct srp_update *update, const uint8_t *message,
                                       struct envelope *envelope)
{
    struct reader *in = &envelope->signature.rdata;
    struct dns_name signer;
    struct dns_name host = srp_name_of(update->host->names[0]);
    update->fault = "the update has no SIG(0) by its host's key";
    const uint8_t *head = envelope->signature_at > 0 ? read_bytes(in, SIG_HEAD_LEN) : NULL;
    if (!head || !dns_name_read(in, &signer) || reader_left(in) != DNSSEC_SIGNATURE_LEN ||
        load_u16(head) != 0 ||
        !dns_name_join(&host, &host, host.len - sizeof("\5local"), &envelope->zone.name) ||
        !dns_name_equal(&signer, &host))
        return SRP_bad_signature;
    update->fault = NULL;
    read_into(in, update->signature, DNSSEC_SIGNATURE_LEN);
    struct reader times = reader_of(head + 8, 8);
    update->expiration = read_u32(&times);
    update->inception = read_u32(&times);
    update->signed_len = SIG_HEAD_LEN + signer.len + envelope->signature_at;
    update->signed_data = malloc(update->signed_len);
    if (!update->signed_data)
        return SRP_overloaded;
    struct writer out = writer_of(update->signed_data, update->signed_len);
    write_bytes(&out, head, SIG_HEAD_LEN);
    write_bytes(&out, signer.wire, signer.len);
    write_bytes(&out, message, DNS_HEADER_LEN - 2);
    write_u16(&out, (uint16_t)(envelope->header.counts[DNS_ADDITIONAL] - 1));
    write_bytes(&out, message + DNS_HEADER_LEN, envelope->signature_at - DNS_HEADER_LEN);
    return SRP_accepted;
}

enum srp_outcome srp_update_parse(struct srp_update *update, const uint8_t *message, size_t len,
                                  const struct ip_addr *source, const struct srp_rules *rules,
                                  msec_t now)
{
    struct envelope envelope = {0};
    const struct dns_name *zone = &envelope.zone.name;
    *update = (struct srp_update){0};
    enum srp_outcome outcome = read_envelope(update, reader_of(message, len), &envelope);
    if (!rules)
        return SRP_not_allowed;
    if (outcome != SRP_accepted)
        return outcome;
    if (envelope.zone.class != DNS_IN || !(dns_name_equal(zone, &translate_union_zone) ||
                                           (rules->zone && dns_name_equal(zone, rules->zone))))
        return SRP_not_our_zone;
    if (envelope.is_outside)
        return SRP_outside_zone;
    if (envelope.header.counts[PREREQUISITES] > 0)
        update->fault = "the update has prerequisites";
    else if (!read_leases(update, envelope.lease, rules))
        update->fault = "the update has no lease, or a key lease that is shorter";
    if (update->fault)
        return SRP_not_srp;
    outcome = srp_read_instructions(update, envelope.updates, envelope.header.counts[UPDATES], zone,
                                    rules, now);
    if (outcome != SRP_accepted)
        return outcome;
    update->host->source = *source;
    return read_signature(update, message, &envelope);
}

enum srp_outcome srp_update_verify(struct srp_update *update, uint32_t wall)
{
    bool is_current = (update->inception == 0 && update->expiration == 0) ||
                      ((int32_t)(wall + SIG_FUDGE - update->inception) >= 0 &&
                       (int32_t)(update->expiration + SIG_FUDGE - wall) >= 0);
    bool verified = is_current && update->signed_data[2] == update->host->key[3] &&
                    dnssec_verify(update->host->key, update->host->key_len, update->signed_data,
                                  update->signed_len, update->signature);
    update->fault = is_current ? NULL : "the signature is not valid now; is a clock wrong?";
    free(update->signed_data);
    update->signed_data = NULL;
    return verified ? SRP_accepted : SRP_bad_signature;
}

const char *srp_update_fault(const struct srp_update *update, enum srp_outcome outcome)
{
    return update->fault ? update->fault : outcomes[outcome].text;
}

size_t srp_update_reply(const struct srp_update *update, enum srp_outcome outcome,
                        uint8_t buffer[SRP_REPLY_MAX])
{
    static const struct dns_name root = DNS_NAME_LITERAL("");
    struct dns_query query = {.id = update->id,
                              .flags = DNS_OPCODE_UPDATE,
                              .edns = update->edns && outcome != SRP_accepted};
    struct dns_builder reply;
    dns_reply_start(&reply, &query, buffer, SRP_REPLY_MAX);
    if (outcome == SRP_accepted) {
        uint8_t option[12];
        struct writer out = writer_of(option, sizeof(option));
        write_u16(&out, DNS_OPTION_LEASE);
        write_u16(&out, update->has_key_lease ? 8 : 4);
        write_u32(&out, update->lease);
        write_u32(&out, update->key_lease);
        dns_put_record(&reply, DNS_ADDITIONAL, &root, DNS_OPT, UDP_SIZE, 0, option,
                       update->has_key_lease ? 12 : 8);
    }
    struct dns_ede ede = {outcome == SRP_not_allowed ? DNS_EDE_PROHIBITED : DNS_EDE_OTHER,
                          srp_update_fault(update, outcome)};
    return dns_reply_finish(&reply, &query, outcomes[outcome].rcode, &ede, UDP_SIZE);
}

void srp_update_free(struct srp_update *update)
{
    srp_host_free(update->host);
    free(update->signed_data);
    update->host = NULL;
    update->signed_data = NULL;
}
