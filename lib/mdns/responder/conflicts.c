/*
 * Handles what other hosts send about claimed names: conflicts, simultaneous probes and TSR options
 * (RFC 6762 8.1, 8.2 and 9, and section 3.5 of the TSR draft). It runs on the responder's thread.
 */
#include "mdns/responder/internal.h"

#include <stdlib.h>

#define DEFENCE_GAP  250 /* RFC 6762 6 */
#define COMPARED_MAX 64  /* of another host's records for one name */
#define TIES_MAX     32  /* tiebreaks for one message, which bounds its cost */

static unsigned count_records(const struct dns_header *header)
{
    return (unsigned)header->counts[DNS_ANSWER] + header->counts[DNS_AUTHORITY] +
           header->counts[DNS_ADDITIONAL];
}

void conflicts_read_tsrs(struct responder_link *link, const struct dns_header *header,
                         struct reader in, bool by_unicast, struct heard_tsrs *tsrs, msec_t now)
{
    uint16_t starts[MDNS_MESSAGE_MAX / (1 + DNS_RECORD_FIELDS_LEN)];
    struct reader options = {0};
    struct dns_record record;
    size_t count = 0;
    tsrs->count = 0;
    if (link->claim_count == 0 || header->counts[DNS_ADDITIONAL] == 0)
        return;
    dns_skip_questions(&in, header->counts[DNS_QUESTION]);
    while (count < MIN(count_records(header), ARRAY_LEN(starts)) && !in.failed) {
        starts[count++] = (uint16_t)in.pos;
        if (dns_read_record(&in, &record) && record.type == DNS_OPT)
            options = record.rdata;
    }
    struct tsr theirs;
    uint16_t index = 0;
    size_t known_answers = header->flags & DNS_QR ? 0 : header->counts[DNS_ANSWER];
    while (tsrs->count < PACKET_NAMES_MAX &&
           tsr_read(&options, link->responder->tsr_format, &theirs, &index, now)) {
        if (index >= count || index < known_answers)
            continue;
        struct reader at = {.base = in.base, .pos = starts[index], .len = in.len};
        struct mdns_claim *claim =
            dns_read_record(&at, &record) ? claim_find(link, &record.owner) : NULL;
        if (!claim || !claim->has_tsr || (by_unicast && !claim_takes_unicast(claim, now)))
            continue;
        enum tsr_order order = tsr_compare(&theirs, &claim->tsr, now);
        tsrs->all[tsrs->count].claim = claim;
        tsrs->all[tsrs->count++].order = order;
        if (order == TSR_NEWER)
            claim_give_up(claim, MDNS_CLAIM_STALE, now);
    }
}

/* Returns the index of the claim's TSR in `tsrs`, or `tsrs->count` if there is none. */
static size_t find_tsr(const struct heard_tsrs *tsrs, const struct mdns_claim *claim)
{
    size_t i = 0;
    while (i < tsrs->count && tsrs->all[i].claim != claim)
        i++;
    return i;
}

static void answer_with_all(struct mdns_claim *claim, enum ip_family family, msec_t now)
{
    struct mdns_published *records[MDNS_CLAIM_RECORDS_MAX];
    for (size_t i = claim_records(claim, records); i-- > 0;)
        multicast_answer(records[i], family, false, now);
}

/* Identical data without TSR is not a conflict, since that is what a reflector sends back. */
bool conflicts_hear(struct responder_link *link, const struct heard_tsrs *tsrs,
                    const struct dns_record *record, bool is_identical, enum ip_family family,
                    msec_t now)
{
    struct mdns_claim *claim = claim_find(link, &record->owner);
    if (!claim || record->ttl == 0 || record->ttl > INT32_MAX || !dns_type_is_data(record->type))
        return true;
    size_t at = find_tsr(tsrs, claim);
    enum tsr_order order = at < tsrs->count ? tsrs->all[at].order : TSR_FOREIGN;
    if (order == TSR_OLDER && claim->state == MDNS_CLAIM_HELD)
        answer_with_all(claim, family, now);
    if (order != TSR_FOREIGN || (at == tsrs->count && (is_identical || record->type == DNS_NSEC)))
        return order == TSR_SAME;
    if (claim->state == MDNS_CLAIM_HELD || claim->queue == CLAIMS_BACKLOG) {
        counter_inc(&link->counters.challenges);
        claim_probe_again(claim, CLAIMS_FRESH, now);
    } else if (claim->probes > 0 || claim->queue == CLAIMS_DEFERRED) {
        claim_give_up(claim, MDNS_CLAIM_LOST, now);
    }
    return false;
}

struct tiebreak_record {
    uint32_t rank; /* class and type */
    size_t len;
    const uint8_t *rdata;
};

static int compare_tiebreak_records(const void *left, const void *right)
{
    const struct tiebreak_record *a = left;
    const struct tiebreak_record *b = right;
    if (a->rank != b->rank)
        return a->rank < b->rank ? -1 : 1;
    int order = memcmp(a->rdata, b->rdata, MIN(a->len, b->len));
    return order ? order : (a->len > b->len) - (a->len < b->len);
}

/* The tiebreak of RFC 6762 8.2: whether our records sort before those of the other host's probe. */
static bool loses_tie(const struct mdns_claim *claim, struct reader authority, unsigned count)
{
    struct mdns_published *records[MDNS_CLAIM_RECORDS_MAX];
    struct tiebreak_record ours[MDNS_CLAIM_RECORDS_MAX];
    struct tiebreak_record theirs[COMPARED_MAX];
    uint8_t buffer[2 * MDNS_RDATA_MAX];
    size_t our_count = claim_records(claim, records);
    size_t their_count = 0;
    for (size_t i = 0; i < our_count; i++)
        ours[i] = (struct tiebreak_record){(uint32_t)DNS_IN << 16 | records[i]->set->type,
                                           records[i]->len, records[i]->rdata};
    for (size_t used = 0; count > 0 && their_count < COMPARED_MAX && !authority.failed; count--) {
        struct dns_record record;
        struct writer rdata = writer_of(buffer + used, sizeof(buffer) - used);
        if (!dns_read_record(&authority, &record) ||
            !dns_name_is(&record.owner, claim->owner->wire, claim->owner->len) ||
            !dns_rdata_expand(record.type, record.rdata, &rdata))
            continue;
        uint32_t class = record.class & (MDNS_CLASS_TOP_BIT - 1U);
        theirs[their_count++] =
            (struct tiebreak_record){class << 16 | record.type, rdata.pos, rdata.base};
        used += rdata.pos;
    }
    qsort(ours, our_count, sizeof(ours[0]), compare_tiebreak_records);
    qsort(theirs, their_count, sizeof(theirs[0]), compare_tiebreak_records);
    for (size_t i = 0; i < MIN(our_count, their_count); i++) {
        int order = compare_tiebreak_records(&ours[i], &theirs[i]);
        if (order != 0)
            return order < 0;
    }
    return our_count < their_count;
}

/*
 * Adds the claim's records to the response to a probe. If they do not fit, exceed the rate, or come
 * too soon after the last defence, the probe is answered like any other query.
 */
static void defend(struct packet *packet, struct mdns_claim *claim, enum ip_family family)
{
    struct mdns_published *records[MDNS_CLAIM_RECORDS_MAX];
    msec_t now = packet->now;
    if (now < claim->defended_at[family] + DEFENCE_GAP ||
        rate_available(&claim->owner->link->rate, now) == 0 || packet->room == 0 ||
        !packet_put_claim(packet, DNS_ANSWER, claim))
        return;
    claim->defended_at[family] = now;
    counter_inc(&claim->owner->link->counters.defences);
    for (size_t i = claim_records(claim, records); i-- > 0;)
        multicast_mark_set_sent(records[i]->set, family, now);
}

void conflicts_hear_probe(struct responder_link *link, const struct heard_tsrs *tsrs,
                          const struct dns_header *header, struct reader in, enum ip_family family,
                          msec_t now)
{
    struct reader authority = in;
    struct dns_question question;
    struct dns_record record;
    struct packet packet;
    dns_skip_questions(&authority, header->counts[DNS_QUESTION]);
    for (unsigned i = 0; i < header->counts[DNS_ANSWER] && !authority.failed; i++)
        dns_read_record(&authority, &record);
    packet_start(&packet, link, responder_room(link, family), now);
    for (unsigned i = 0, ties = 0;
         i < header->counts[DNS_QUESTION] && dns_read_question(&in, &question); i++) {
        struct mdns_claim *claim = claim_find(link, &question.name);
        if (!claim || claim->in_packet == packet.serial || claim->state >= MDNS_CLAIM_LOST)
            continue;
        claim->in_packet = packet.serial;
        size_t at = find_tsr(tsrs, claim);
        bool has_same_key = at < tsrs->count && tsrs->all[at].order != TSR_FOREIGN;
        /* A name that waits to be probed for after a restart is still ours, and is defended. */
        if (claim->state != MDNS_CLAIM_PROBING || claim->queue == CLAIMS_BACKLOG) {
            defend(&packet, claim, family);
        } else if (!has_same_key && ties++ < TIES_MAX &&
                   loses_tie(claim, authority, header->counts[DNS_AUTHORITY])) {
            counter_inc(&link->counters.ties_lost);
            claim_probe_again(claim, CLAIMS_DEFERRED, now);
        }
    }
    if (packet.builder.header.counts[DNS_ANSWER] > 0)
        packet_multicast(&packet, family, packet_finish(&packet));
}
