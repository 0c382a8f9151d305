/* Reads a message for what it says about our records. */
#include "mdns/responder/internal.h"

/* A message being taken apart. */
struct arrival {
    struct responder_link *link;
    const struct mdns_peer *peer;
    enum ip_family family;
    bool direct; /* sent to us alone */
    bool legacy; /* not from port 5353 */
    msec_t now;
    struct dns_header header;
    struct reader in;
    struct heard_tsrs tsrs;
};

static bool next_record(struct arrival *arrival, struct dns_record *heard)
{
    return dns_read_record(&arrival->in, heard) && (heard->class & ~MDNS_CLASS_TOP_BIT) == DNS_IN;
}

/* Our own, if we publish the same. */
static struct mdns_published *find_ours(const struct arrival *arrival,
                                        const struct dns_record *heard)
{
    const struct record_set *set = records_find_set(arrival->link, &heard->owner, heard->type);
    uint8_t buffer[MDNS_RDATA_MAX];
    struct writer rdata = writer_of(buffer, sizeof(buffer));
    if (!set || !dns_rdata_expand(heard->type, heard->rdata, &rdata))
        return NULL;
    struct mdns_published *record = records_find(set, buffer, rdata.pos);
    return record && record->holders > 0 ? record : NULL;
}

static uint32_t ttl_of(const struct dns_record *heard)
{
    return heard->ttl > INT32_MAX ? 0 : heard->ttl; /* RFC 2181 8 */
}

static bool is_under_half(uint32_t ttl, const struct mdns_published *record)
{
    return 2 * (uint64_t)ttl < record->ttl;
}

/* RFC 6762 6.6 and 7.4. A rescue is delayed too, so that one of several responders makes it. */
static void read_response(struct arrival *arrival)
{
    dns_skip_questions(&arrival->in, arrival->header.counts[DNS_QUESTION]);
    for (int section = DNS_ANSWER; section < DNS_SECTIONS; section++) {
        for (unsigned i = 0; i < arrival->header.counts[section] && !arrival->in.failed; i++) {
            struct dns_record heard;
            if (!next_record(arrival, &heard))
                continue;
            uint32_t ttl = ttl_of(&heard);
            struct mdns_published *record = find_ours(arrival, &heard);
            if (!conflicts_hear(arrival->link, &arrival->tsrs, &heard, record, arrival->family,
                                arrival->now))
                continue;
            if (record && ttl >= record->ttl) {
                multicast_overheard(record, arrival->family, arrival->now);
            } else if (record && is_under_half(ttl, record)) {
                counter_inc(&arrival->link->counters.rescues);
                multicast_answer(record, arrival->family, true, arrival->now);
            }
        }
    }
}

/* RFC 6762 6. A set that has only goodbyes left is no answer. */
static bool answers(const struct record_set *set, uint16_t type)
{
    const struct mdns_published *record = NULL;
    if (!set_speaks(set) || !(mdns_type_answers(set->type, type) || set->type == DNS_CNAME))
        return false;
    cds_list_for_each_entry(record, &set->records, in_set) {
        if (record->holders > 0)
            return true;
    }
    return false;
}

static bool shares_subnet(const struct arrival *arrival)
{
    const struct mdns_io *io = &arrival->link->responder->io;
    return io->shares_subnet(io->context, arrival->link->index, &arrival->peer->source.addr);
}

static void take_question(const struct arrival *arrival, struct received_query *received,
                          const struct dns_question *question, bool by_unicast)
{
    struct responder_link *link = arrival->link;
    struct owner *owner = records_find_owner(link, &question->name);
    struct mdns_claim *claim = owner ? owner->claim : NULL;
    struct record_set *set = NULL;
    bool has_answer = false;
    /* A probe that has just had its defence needs no second. */
    if (claim && arrival->header.counts[DNS_AUTHORITY] > 0 &&
        claim->defended_at[arrival->family] == arrival->now)
        return;
    for (set = owner ? owner->sets : NULL; set; set = set->next) {
        if (answers(set, question->type)) {
            received_query_add(received, set, by_unicast);
            has_answer = true;
        }
    }
    if (claim && claim->queue == CLAIMS_BACKLOG && arrival->header.counts[DNS_AUTHORITY] == 0)
        claim_probe_again(claim, CLAIMS_FRESH, arrival->now);
    if (claim && !has_answer && claim->state == MDNS_CLAIM_HELD && (set = claim_denial(claim)))
        received_query_add(received, set, by_unicast);
}

/* A querier on another subnet would discard a unicast reply (RFC 6762 11). */
static void read_questions(struct arrival *arrival, struct received_query *received)
{
    struct dns_question question;
    unsigned count = arrival->header.counts[DNS_QUESTION];
    for (unsigned i = 0; i < count && dns_read_question(&arrival->in, &question); i++) {
        int class = question.class & ~MDNS_CLASS_TOP_BIT;
        bool by_unicast =
            (arrival->direct || question.class & MDNS_CLASS_TOP_BIT) && shares_subnet(arrival);
        if (class == DNS_IN || class == DNS_CLASS_ANY)
            take_question(arrival, received, &question, by_unicast);
    }
    received->has_one_question = count == 1;
}

/* RFC 6762 7.1. They count for these inquiries only: another host may be waiting for the same. */
static void read_known_answers(struct arrival *arrival, received_query_mask received_queries)
{
    for (unsigned i = 0; i < arrival->header.counts[DNS_ANSWER] && !arrival->in.failed; i++) {
        struct dns_record heard;
        struct mdns_published *record =
            next_record(arrival, &heard) ? find_ours(arrival, &heard) : NULL;
        received_query_mask askers =
            record ? record->set->asked_by[arrival->family] & received_queries : 0;
        if (askers && !is_under_half(ttl_of(&heard), record)) {
            record->deliveries[arrival->family].known_to |= askers;
            counter_inc(&arrival->link->counters.known_answers);
        }
    }
}

static void read_query(struct arrival *arrival)
{
    struct record_set *sets[MDNS_ASKED_SETS_MAX];
    struct received_query received;
    received_query_open(&received, arrival->link, arrival->peer, arrival->header.id, sets);
    read_questions(arrival, &received);
    if (arrival->in.failed) {
        received_query_close(&received);
        return;
    }

    bool truncated = arrival->header.flags & DNS_TC;
    bool continues = arrival->header.counts[DNS_QUESTION] == 0;
    received_query_mask received_queries =
        arrival->legacy ? 0
                        : received_query_earlier(&received, truncated && continues, arrival->now);
    if (received.set_count > 0) {
        counter_inc(&arrival->link->counters.queries_matched);
        received_queries |= received.bit;
    }
    if (received_queries)
        read_known_answers(arrival, received_queries);
    if (arrival->legacy)
        received_query_answer_legacy(&received, reader_of(arrival->in.base, arrival->in.len),
                                     arrival->now);
    else
        received_query_answer(&received, truncated, arrival->now);
}

/* A direct query may come from beyond the link (RFC 6762 5.5); one to the group cannot (11). */
static bool may_be_answered(const struct arrival *arrival)
{
    const struct ip_endpoint *source = &arrival->peer->source;
    if (arrival->legacy &&
        (source->port == 0 || !ip_is_unicast(&source->addr) || ip_is_loopback(&source->addr)))
        return false;
    return !arrival->direct || shares_subnet(arrival);
}

void mdns_responder_receive(struct mdns_responder *responder, uint32_t link,
                            const struct mdns_peer *peer, const uint8_t *message, size_t len,
                            msec_t now)
{
    if (counter_get(&responder_link(responder, link)->counters.records) == 0)
        return;
    struct arrival arrival = {
        .link = responder_link(responder, link),
        .peer = peer,
        .family = peer->source.addr.family,
        .direct = ip_is_unicast(&peer->destination),
        .legacy = peer->source.port != MDNS_PORT,
        .now = now,
        .in = reader_of(message, len),
    };
    /* RFC 6762 18.3 and 18.11. */
    if (!dns_read_header(&arrival.in, &arrival.header) ||
        arrival.header.flags & (DNS_OPCODE_MASK | DNS_RCODE_MASK))
        return;
    bool is_response = arrival.header.flags & DNS_QR;
    if (is_response ? arrival.direct || arrival.legacy : !may_be_answered(&arrival)) {
        counter_inc(&arrival.link->counters.ignored);
        return;
    }
    bool is_for_all = !arrival.direct && !arrival.legacy;
    if (is_for_all)
        conflicts_read_tsrs(arrival.link, &arrival.header, arrival.in, &arrival.tsrs, now);
    if (is_for_all && !is_response && arrival.header.counts[DNS_AUTHORITY] > 0 &&
        arrival.link->claim_count > 0)
        conflicts_hear_probe(arrival.link, &arrival.tsrs, &arrival.header, arrival.in,
                             arrival.family, now);
    if (is_response)
        read_response(&arrival);
    else
        read_query(&arrival);
}
