/* Parses a received query or response for what concerns our records, on the responder's thread. */
#include "mdns/responder/internal.h"

/* A received message, while it is being parsed. */
struct responder_input {
    struct responder_link *link;
    const struct mdns_peer *peer;
    enum ip_family family;
    bool direct; /* sent by unicast to one of our addresses */
    bool legacy; /* not from port 5353 */
    msec_t now;
    struct dns_header header;
    struct reader in;
    struct heard_tsrs tsrs;
};

static bool next_record(struct responder_input *incoming, struct dns_record *heard)
{
    return dns_read_record(&incoming->in, heard) && (heard->class & ~MDNS_CLASS_TOP_BIT) == DNS_IN;
}

/* Returns our published record that equals `heard`, or NULL. */
static struct mdns_published *find_ours(const struct responder_input *incoming,
                                        const struct dns_record *heard)
{
    const struct record_set *set = records_find_set(incoming->link, &heard->owner, heard->type);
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

/*
 * RFC 6762 6.6 and 7.4. If another responder gives one of our records less than half its TTL, we
 * rescue the record by multicasting it. The rescue is delayed, so that only one of several
 * responders sends it.
 */
static void read_response(struct responder_input *incoming)
{
    dns_skip_questions(&incoming->in, incoming->header.counts[DNS_QUESTION]);
    for (int section = DNS_ANSWER; section < DNS_SECTIONS; section++) {
        for (unsigned i = 0; i < incoming->header.counts[section] && !incoming->in.failed; i++) {
            struct dns_record heard;
            if (!next_record(incoming, &heard))
                continue;
            uint32_t ttl = ttl_of(&heard);
            struct mdns_published *record = find_ours(incoming, &heard);
            if (!conflicts_hear(incoming->link, &incoming->tsrs, &heard, record, incoming->family,
                                incoming->now))
                continue;
            if (record && ttl >= record->ttl) {
                multicast_overheard(record, incoming->family, incoming->now);
            } else if (record && is_under_half(ttl, record)) {
                counter_inc(&incoming->link->counters.rescues);
                multicast_answer(record, incoming->family, true, incoming->now);
            }
        }
    }
}

/* RFC 6762 6. A set that has only goodbyes left is no answer. */
static bool answers(const struct record_set *set, uint16_t type)
{
    const struct mdns_published *record = NULL;
    if (!set_is_answerable(set) || !(mdns_type_answers(set->type, type) || set->type == DNS_CNAME))
        return false;
    cds_list_for_each_entry(record, &set->records, in_set) {
        if (record->holders > 0)
            return true;
    }
    return false;
}

static bool shares_subnet(const struct responder_input *incoming)
{
    const struct mdns_io *io = &incoming->link->responder->io;
    return io->shares_subnet(io->context, incoming->link->index, &incoming->peer->source.addr);
}

/*
 * Whether a unicast response comes from the link (RFC 6762 11). No router forwards a packet from or
 * to 169.254/16 (RFC 3927 2.7), so such a packet does too. That covers a link on which we have no
 * IPv4 address, and so do not know the devices' subnet.
 */
static bool is_from_link(const struct responder_input *incoming)
{
    const struct ip_addr *source = &incoming->peer->source.addr;
    if (!ip_is_unicast(source) || ip_is_loopback(source))
        return false;
    return shares_subnet(incoming) || ip_is_link_local(source) ||
           (incoming->family == IP_V4 && ip_is_link_local(&incoming->peer->destination));
}

/*
 * Checks a unicast response for conflicts with the names of our recent QU probes, and ignores its
 * other records (RFC 6762 6). No other host has heard the response, so it neither replaces an
 * answer of ours nor calls for a rescue. Returns false if it answers no such probe.
 */
static bool read_probe_reply(struct responder_input *incoming)
{
    struct responder_link *link = incoming->link;
    bool answers_probe = false;
    if (link->claim_count == 0 || !is_from_link(incoming))
        return false;
    conflicts_read_tsrs(link, &incoming->header, incoming->in, true, &incoming->tsrs,
                        incoming->now);
    dns_skip_questions(&incoming->in, incoming->header.counts[DNS_QUESTION]);
    for (int section = DNS_ANSWER; section < DNS_SECTIONS; section++) {
        for (unsigned i = 0; i < incoming->header.counts[section] && !incoming->in.failed; i++) {
            struct dns_record heard;
            if (!next_record(incoming, &heard) ||
                !claim_takes_unicast(claim_find(link, &heard.owner), incoming->now))
                continue;
            answers_probe = true;
            conflicts_hear(link, &incoming->tsrs, &heard, find_ours(incoming, &heard),
                           incoming->family, incoming->now);
        }
    }
    return answers_probe;
}

static void match_question(const struct responder_input *incoming, struct received_query *received,
                           const struct dns_question *question, bool by_unicast)
{
    struct responder_link *link = incoming->link;
    struct owner *owner = records_find_owner(link, &question->name);
    struct mdns_claim *claim = owner ? owner->claim : NULL;
    struct record_set *set = NULL;
    bool has_answer = false;
    /* A probe that conflicts_hear_probe() has just answered needs no second answer. */
    if (claim && incoming->header.counts[DNS_AUTHORITY] > 0 &&
        claim->defended_at[incoming->family] == incoming->now)
        return;
    for (set = owner ? owner->sets : NULL; set; set = set->next) {
        if (answers(set, question->type)) {
            received_query_add(received, set, by_unicast);
            has_answer = true;
        }
    }
    if (claim && claim->queue == CLAIMS_BACKLOG && incoming->header.counts[DNS_AUTHORITY] == 0)
        claim_probe_again(claim, CLAIMS_FRESH, incoming->now);
    if (claim && !has_answer && claim->state == MDNS_CLAIM_HELD && (set = claim_nsec_set(claim)))
        received_query_add(received, set, by_unicast);
}

/* A querier on another subnet would discard a unicast reply (RFC 6762 11). */
static void read_questions(struct responder_input *incoming, struct received_query *received)
{
    struct dns_question question;
    unsigned count = incoming->header.counts[DNS_QUESTION];
    for (unsigned i = 0; i < count && dns_read_question(&incoming->in, &question); i++) {
        int class = question.class & ~MDNS_CLASS_TOP_BIT;
        bool by_unicast =
            (incoming->direct || question.class & MDNS_CLASS_TOP_BIT) && shares_subnet(incoming);
        if (class == DNS_IN || class == DNS_CLASS_ANY)
            match_question(incoming, received, &question, by_unicast);
    }
    received->has_one_question = count == 1;
}

/*
 * RFC 6762 7.1. Known answers count only for the queries in `query_bits`, since another host may be
 * waiting for the same records.
 */
static void read_known_answers(struct responder_input *incoming, received_query_mask query_bits)
{
    for (unsigned i = 0; i < incoming->header.counts[DNS_ANSWER] && !incoming->in.failed; i++) {
        struct dns_record heard;
        struct mdns_published *record =
            next_record(incoming, &heard) ? find_ours(incoming, &heard) : NULL;
        received_query_mask asked_by =
            record ? record->set->asked_by[incoming->family] & query_bits : 0;
        if (asked_by && !is_under_half(ttl_of(&heard), record)) {
            record->send_states[incoming->family].known_to |= asked_by;
            counter_inc(&incoming->link->counters.known_answers);
        }
    }
}

static void read_query(struct responder_input *incoming)
{
    struct record_set *sets[MDNS_ASKED_SETS_MAX];
    struct received_query received;
    received_query_open(&received, incoming->link, incoming->peer, incoming->header.id, sets);
    read_questions(incoming, &received);
    if (incoming->in.failed) {
        received_query_close(&received);
        return;
    }

    bool truncated = incoming->header.flags & DNS_TC;
    bool continues = incoming->header.counts[DNS_QUESTION] == 0;
    received_query_mask query_bits =
        incoming->legacy ? 0
                         : received_query_earlier(&received, truncated && continues, incoming->now);
    if (received.set_count > 0) {
        counter_inc(&incoming->link->counters.queries_matched);
        query_bits |= received.bit;
    }
    if (query_bits)
        read_known_answers(incoming, query_bits);
    if (incoming->legacy)
        received_query_answer_legacy(&received, reader_of(incoming->in.base, incoming->in.len),
                                     incoming->now);
    else
        received_query_answer(&received, truncated, incoming->now);
}

/*
 * A unicast query may come from beyond the link (RFC 6762 5.5), so its source is checked. A query
 * to the group cannot (RFC 6762 11).
 */
static bool may_be_answered(const struct responder_input *incoming)
{
    const struct ip_endpoint *source = &incoming->peer->source;
    if (incoming->legacy &&
        (source->port == 0 || !ip_is_unicast(&source->addr) || ip_is_loopback(&source->addr)))
        return false;
    return !incoming->direct || shares_subnet(incoming);
}

void mdns_responder_receive(struct mdns_responder *responder, uint32_t link,
                            const struct mdns_peer *peer, const uint8_t *message, size_t len,
                            msec_t now)
{
    if (counter_get(&responder_link(responder, link)->counters.records) == 0)
        return;
    struct responder_input incoming = {
        .link = responder_link(responder, link),
        .peer = peer,
        .family = peer->source.addr.family,
        .direct = ip_is_unicast(&peer->destination),
        .legacy = peer->source.port != MDNS_PORT,
        .now = now,
        .in = reader_of(message, len),
    };
    /* RFC 6762 18.3 and 18.11. */
    if (!dns_read_header(&incoming.in, &incoming.header) ||
        incoming.header.flags & (DNS_OPCODE_MASK | DNS_RCODE_MASK))
        return;
    bool is_response = incoming.header.flags & DNS_QR;
    if (is_response && incoming.direct && !incoming.legacy && read_probe_reply(&incoming)) {
        counter_inc(&incoming.link->counters.probe_replies);
        return;
    }
    if (is_response ? incoming.direct || incoming.legacy : !may_be_answered(&incoming)) {
        counter_inc(&incoming.link->counters.ignored);
        return;
    }
    bool is_multicast_mdns = !incoming.direct && !incoming.legacy;
    if (is_multicast_mdns)
        conflicts_read_tsrs(incoming.link, &incoming.header, incoming.in, false, &incoming.tsrs,
                            now);
    if (is_multicast_mdns && !is_response && incoming.header.counts[DNS_AUTHORITY] > 0 &&
        incoming.link->claim_count > 0)
        conflicts_hear_probe(incoming.link, &incoming.tsrs, &incoming.header, incoming.in,
                             incoming.family, now);
    if (is_response)
        read_response(&incoming);
    else
        read_query(&incoming);
}
