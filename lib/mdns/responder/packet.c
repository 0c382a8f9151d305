/* Builds one response or probe, on the responder's thread. internal.h describes the functions. */
#include "mdns/responder/internal.h"

#include "dns/query.h"

#define LEGACY_TTL 10

/* A state of a packet to which it can be rewound. */
struct packet_checkpoint {
    struct dns_mark builder;
    size_t tsr_count;
};

void packet_start(struct packet *packet, struct responder_link *link, size_t room, msec_t now)
{
    link->responder->serial = link->responder->serial % UINT32_MAX + 1;
    packet->link = link;
    packet->serial = link->responder->serial;
    packet->now = now;
    packet->room = room;
    packet->is_legacy = false;
    packet->tsr_count = packet->answer_count = packet->reserved = 0;
    dns_builder_init(&packet->builder, packet->buffer, room);
    packet->builder.multicast = true;
    packet->builder.header.flags = DNS_QR | DNS_AA;
}

static bool put_record(struct packet *packet, enum dns_section section, const struct dns_name *name,
                       uint16_t type, uint16_t class, uint32_t ttl, const uint8_t *rdata,
                       size_t len)
{
    return dns_put_record(&packet->builder, section, name, type, packet->is_legacy ? DNS_IN : class,
                          packet->is_legacy ? MIN(ttl, LEGACY_TTL) : ttl, rdata, len);
}

static bool put(struct packet *packet, enum dns_section section,
                const struct mdns_published *record, uint16_t class, uint32_t ttl)
{
    struct dns_name name = owner_name(record->set->owner);
    return put_record(packet, section, &name, record->set->type, class, ttl, record->rdata,
                      record->len);
}

static size_t opt_len(size_t tsr_count)
{
    return tsr_count > 0 ? DNS_OPT_LEN + tsr_count * TSR_OPTION_LEN : 0;
}

/* Keeps further records out of the room for the TSR options and the reserved records. */
static void limit_room(struct packet *packet)
{
    packet->builder.out.cap = packet->room - opt_len(packet->tsr_count) - packet->reserved;
}

static struct packet_tsr *tsr_of(struct packet *packet, const struct mdns_claim *claim)
{
    for (size_t i = packet->tsr_count; i-- > 0;) {
        if (packet->tsrs[i].claim == claim)
            return &packet->tsrs[i];
    }
    return NULL;
}

static struct packet_checkpoint checkpoint_of(const struct packet *packet)
{
    return (struct packet_checkpoint){dns_builder_mark(&packet->builder), packet->tsr_count};
}

/* Rewinds the packet to `checkpoint` unless `fits` is true. Returns `fits`. */
static bool keep_if(struct packet *packet, const struct packet_checkpoint *checkpoint, bool fits)
{
    if (fits)
        return true;
    dns_builder_rewind(&packet->builder, &checkpoint->builder);
    packet->tsr_count = checkpoint->tsr_count;
    limit_room(packet);
    return false;
}

/*
 * Reserves room for the claim's TSR option, which will refer to the next record that is added.
 * Returns false if there is no room.
 */
static bool add_tsr(struct packet *packet, struct mdns_claim *claim)
{
    const uint16_t *counts = packet->builder.header.counts;
    if (!claim->has_tsr || tsr_of(packet, claim))
        return true;
    if (packet->tsr_count == PACKET_NAMES_MAX ||
        packet->builder.out.pos + packet->reserved + opt_len(packet->tsr_count + 1) > packet->room)
        return false;
    packet->tsrs[packet->tsr_count++] = (struct packet_tsr){
        .claim = claim,
        .index = (uint16_t)(counts[DNS_ANSWER] + counts[DNS_AUTHORITY] + counts[DNS_ADDITIONAL])};
    limit_room(packet);
    return true;
}

static bool put_live_records(struct packet *packet, enum dns_section section,
                             const struct record_set *set)
{
    const struct mdns_published *record = NULL;
    cds_list_for_each_entry(record, &set->records, in_set) {
        if (record->holders > 0 &&
            !put(packet, section, record, DNS_IN | MDNS_CLASS_TOP_BIT, record->ttl))
            return false;
    }
    return true;
}

/* Adds the claim's sets that the packet lacks, as additional records. */
static bool put_missing_sets(struct packet *packet, const struct mdns_claim *claim)
{
    for (const struct record_set *set = claim->owner->sets; set; set = set->next) {
        if (set->in_packet != packet->serial && !put_live_records(packet, DNS_ADDITIONAL, set))
            return false;
    }
    return true;
}

static void reserve(struct packet *packet, struct packet_tsr *tsr, size_t len)
{
    packet->reserved = packet->reserved - tsr->reserved + len;
    tsr->reserved = (uint16_t)len;
    limit_room(packet);
}

/*
 * Reserves room for the claim's sets that the packet lacks. They cannot be added yet, since more
 * answers may follow, so they are written only to be measured. Returns false if they do not fit.
 */
static bool reserve_missing_sets(struct packet *packet, const struct mdns_claim *claim)
{
    struct packet_tsr *tsr = claim_goes_whole(claim) ? tsr_of(packet, claim) : NULL;
    if (!tsr)
        return true;
    struct dns_mark mark = dns_builder_mark(&packet->builder);
    bool fits = put_missing_sets(packet, claim);
    size_t len = packet->builder.out.pos - mark.pos;
    dns_builder_rewind(&packet->builder, &mark);
    if (fits)
        reserve(packet, tsr, len);
    return fits;
}

static bool put_unique_set(struct packet *packet, enum dns_section section, struct record_set *set)
{
    struct packet_checkpoint checkpoint = checkpoint_of(packet);
    struct mdns_claim *claim = set->owner->claim;
    if (set->in_packet == packet->serial)
        return true;
    /* If the name is in the packet already, the set takes its room from the name's reserve. */
    struct packet_tsr *tsr = tsr_of(packet, claim);
    size_t reserved = tsr ? tsr->reserved : 0;
    if (tsr)
        reserve(packet, tsr, 0);
    set->in_packet = packet->serial;
    if (keep_if(packet, &checkpoint,
                (packet->is_legacy || add_tsr(packet, claim)) &&
                    put_live_records(packet, section, set) && reserve_missing_sets(packet, claim)))
        return true;
    set->in_packet = 0;
    if (tsr)
        reserve(packet, tsr, reserved);
    return false;
}

/* A name that does not fit even an empty packet is sent set by set. */
static bool put_unique_answer(struct packet *packet, struct record_set *set)
{
    struct mdns_claim *claim = set->owner->claim;
    if (put_unique_set(packet, DNS_ANSWER, set))
        return true;
    if (packet->is_legacy || !claim_goes_whole(claim) ||
        packet->builder.header.counts[DNS_ANSWER] > 0)
        return false;
    claim->is_split = true;
    return put_unique_set(packet, DNS_ANSWER, set);
}

bool packet_put_answer(struct packet *packet, const struct mdns_published *record)
{
    bool is_live = record->holders > 0;
    bool fits = is_live && record->set->owner->claim
                    ? put_unique_answer(packet, record->set)
                    : put(packet, DNS_ANSWER, record, DNS_IN, is_live ? record->ttl : 0);
    if (fits && is_live && packet->answer_count < PACKET_NAMES_MAX)
        packet->answers[packet->answer_count++] = record;
    return fits;
}

bool packet_put_claim(struct packet *packet, enum dns_section section, struct mdns_claim *claim)
{
    struct mdns_published *records[MDNS_CLAIM_RECORDS_MAX];
    struct packet_checkpoint checkpoint = checkpoint_of(packet);
    uint16_t class = section == DNS_ANSWER ? DNS_IN | MDNS_CLASS_TOP_BIT : DNS_IN;
    size_t count = claim_records(claim, records);
    bool fits = add_tsr(packet, claim);
    for (size_t i = 0; fits && i < count; i++) {
        fits = put(packet, section, records[i], class, records[i]->ttl);
        records[i]->set->in_packet = packet->serial;
    }
    fits = fits && (section != DNS_ANSWER || reserve_missing_sets(packet, claim));
    for (size_t i = 0; !fits && i < count; i++)
        records[i]->set->in_packet = 0;
    return keep_if(packet, &checkpoint, fits);
}

bool packet_must_omit(struct packet *packet, const struct mdns_claim *claim, enum ip_family family)
{
    return claim_goes_whole(claim) && packet->now < claim->throttled_until[family] &&
           !tsr_of(packet, claim);
}

struct additional {
    struct packet *packet;
    enum ip_family family;
    bool by_multicast;
};

static const struct mdns_published *first_live(const struct record_set *set)
{
    const struct mdns_published *record = NULL;
    cds_list_for_each_entry(record, &set->records, in_set) {
        if (record->holders > 0)
            return record;
    }
    return NULL;
}

/*
 * Adds a claimed set as additional records, if it fits and is not throttled. Returns one of its
 * records whether or not it was added, or NULL if there is no such set.
 */
static const struct mdns_published *add_set(const struct additional *additional,
                                            const struct dns_name *name, uint16_t type)
{
    struct packet *packet = additional->packet;
    struct record_set *set = records_find_set(packet->link, name, type);
    const struct mdns_published *record =
        set && set->owner->claim && set_is_answerable(set) ? first_live(set) : NULL;
    if (record && set->in_packet != packet->serial &&
        !(additional->by_multicast &&
          (record->send_states[additional->family].throttled ||
           packet_must_omit(packet, set->owner->claim, additional->family))) &&
        put_unique_set(packet, DNS_ADDITIONAL, set) && additional->by_multicast)
        multicast_mark_set_sent(set, additional->family, packet->now);
    return record;
}

/* Adds a host's addresses, and an NSEC if it has addresses of only one family (RFC 6762 6.2). */
static void add_host(const struct additional *additional, const struct dns_name *name)
{
    struct packet *packet = additional->packet;
    const struct mdns_published *ipv4 = add_set(additional, name, DNS_A);
    const struct mdns_published *ipv6 = add_set(additional, name, DNS_AAAA);
    const struct record_set *only = !ipv4 == !ipv6 ? NULL : (ipv4 ? ipv4 : ipv6)->set;
    if (!only || only->in_packet != packet->serial ||
        only->owner->claim->in_packet == packet->serial || add_set(additional, name, DNS_NSEC))
        return;
    uint8_t rdata[CLAIM_NSEC_MAX];
    struct dns_name owner = owner_name(only->owner);
    only->owner->claim->in_packet = packet->serial;
    put_record(packet, DNS_ADDITIONAL, &owner, DNS_NSEC, DNS_IN | MDNS_CLASS_TOP_BIT, NSEC_TTL,
               rdata, claim_write_nsec(only->owner->claim, rdata));
}

void packet_put_additional(struct packet *packet, enum ip_family family, bool by_multicast)
{
    struct additional additional = {packet, family, by_multicast};
    for (size_t i = 0; i < packet->answer_count && packet->link->claim_count > 0; i++) {
        const struct mdns_published *record = packet->answers[i];
        uint16_t type = record->set->type;
        struct dns_name name = owner_name(record->set->owner);
        if (type == DNS_PTR) {
            dns_rdata_target(DNS_PTR, record->rdata, record->len, &name);
            record = add_set(&additional, &name, DNS_SRV);
            add_set(&additional, &name, DNS_TXT);
        }
        if (record && record->set->type == DNS_SRV)
            dns_rdata_target(DNS_SRV, record->rdata, record->len, &name);
        if (record && (record->set->type == DNS_SRV || type == DNS_A || type == DNS_AAAA))
            add_host(&additional, &name);
    }
}

size_t packet_finish(struct packet *packet)
{
    static const struct dns_name root = DNS_NAME_LITERAL("");
    uint8_t options[PACKET_NAMES_MAX * TSR_OPTION_LEN];
    struct writer out = writer_of(options, sizeof(options));
    for (struct packet_tsr *tsr = packet->tsrs; tsr < packet->tsrs + packet->tsr_count; tsr++) {
        if (tsr->reserved > 0) {
            reserve(packet, tsr, 0);
            put_missing_sets(packet, tsr->claim);
        }
        tsr_write(&out, packet->link->responder->tsr_format, &tsr->claim->tsr, tsr->index,
                  packet->now);
    }
    packet->builder.out.cap = packet->room;
    if (out.pos > 0)
        dns_put_record(&packet->builder, DNS_ADDITIONAL, &root, DNS_OPT, (uint16_t)packet->room, 0,
                       options, out.pos);
    return dns_builder_finish(&packet->builder);
}

void packet_multicast(struct packet *packet, enum ip_family family, size_t len)
{
    struct responder_link *link = packet->link;
    const struct mdns_io *io = &link->responder->io;
    bool is_response = packet->builder.header.flags & DNS_QR;
    for (size_t i = 0; is_response && i < packet->tsr_count; i++) {
        if (claim_goes_whole(packet->tsrs[i].claim))
            multicast_mark_claim_sent(packet->tsrs[i].claim, family, packet->now);
    }
    rate_spend(&link->rate, packet->now);
    counter_inc(&link->counters.packets_sent);
    io->send(io->context, link->index, family, packet->buffer, len);
}
