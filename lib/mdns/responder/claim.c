#include "mdns/responder/internal.h"

#include <stdlib.h>

/* RFC 6762 8.1 and 8.2. */
#define PROBES    3
#define PROBE_GAP 250
#define DEFERRAL  SECONDS(1)

#define QU_PROBES    2          /* the first ones; claim.h says why */
#define UNICAST_WAIT SECONDS(2) /* RFC 6762 6 */

#define PROBE_NAMES_MAX 32

static void enqueue(struct mdns_claim *claim, enum claim_queue queue, msec_t due_at)
{
    struct responder_link *link = claim->owner->link;
    claim->queue = (uint8_t)queue;
    claim->due_at = due_at;
    cds_list_del(&claim->in_queue);
    cds_list_add_tail(&claim->in_queue, &link->claims[queue]);
    if (queue != CLAIMS_DONE)
        timer_arm_by(link->responder->timers, &link->probe_timer, due_at);
}

static struct mdns_claim *claim_at(const struct cds_list_head *at)
{
    return CONTAINER_OF(at, struct mdns_claim, in_queue);
}

/* A fresh claim gets the same start time as those that wait already, so that they share packets. */
void claim_probe_again(struct mdns_claim *claim, enum claim_queue queue, msec_t now)
{
    struct cds_list_head *fresh = &claim->owner->link->claims[CLAIMS_FRESH];
    msec_t due_at = queue == CLAIMS_DEFERRED ? now + DEFERRAL : now;
    if (queue == CLAIMS_FRESH)
        due_at = cds_list_empty(fresh)
                     ? now + prng_below(&claim->owner->link->responder->prng, PROBE_GAP)
                     : claim_at(fresh->prev)->due_at;
    claim->state = MDNS_CLAIM_PROBING;
    claim->probes = 0;
    enqueue(claim, queue, due_at);
}

/*
 * Puts the claim into a state in which it does not probe, and tells its publisher unless that state
 * is HELD.
 */
static void end_probing(struct mdns_claim *claim, enum mdns_claim_state state, msec_t now)
{
    const struct mdns_publisher *publisher = claim->publisher;
    struct dns_name name = owner_name(claim->owner);
    claim->state = (uint8_t)state;
    enqueue(claim, CLAIMS_DONE, 0);
    if (state != MDNS_CLAIM_HELD && publisher->claim_changed)
        publisher->claim_changed(publisher->context, &name, now);
}

void claim_give_up(struct mdns_claim *claim, enum mdns_claim_state state, msec_t now)
{
    if (claim->state < MDNS_CLAIM_LOST)
        end_probing(claim, state, now);
}

size_t claim_records(const struct mdns_claim *claim,
                     struct mdns_published *records[MDNS_CLAIM_RECORDS_MAX])
{
    struct mdns_published *record = NULL;
    size_t count = 0;
    for (struct record_set *set = claim->owner->sets; set; set = set->next) {
        cds_list_for_each_entry(record, &set->records, in_set) {
            if (record->in_claim && set->type != DNS_NSEC && count < MDNS_CLAIM_RECORDS_MAX)
                records[count++] = record;
        }
    }
    return count;
}

/* Writes the restricted form of RFC 6762 6.1. */
size_t claim_write_nsec(const struct mdns_claim *claim, uint8_t rdata[CLAIM_NSEC_MAX])
{
    struct mdns_published *records[MDNS_CLAIM_RECORDS_MAX];
    uint8_t *window = rdata + claim->owner->len;
    memcpy(rdata, claim->owner->wire, claim->owner->len);
    memset(window, 0, CLAIM_NSEC_MAX - DNS_NAME_MAX);
    for (size_t i = claim_records(claim, records); i-- > 0;) {
        uint8_t type = (uint8_t)records[i]->set->type;
        window[2 + type / 8] |= (uint8_t)(0x80 >> type % 8);
        window[1] = (uint8_t)MAX(window[1], type / 8 + 1);
    }
    return claim->owner->len + 2U + window[1];
}

/*
 * Completes `rr` as the NSEC for the claim's present types. Returns that record if the claim has
 * it.
 */
static struct mdns_published *find_nsec(const struct mdns_claim *claim, struct mdns_rr *rr,
                                        uint8_t *rdata)
{
    rr->type = DNS_NSEC;
    rr->ttl = NSEC_TTL;
    rr->rdata = rdata;
    rr->len = (uint16_t)claim_write_nsec(claim, rdata);
    struct mdns_published *record = responder_find(claim->owner->link, rr);
    return record && record->in_claim ? record : NULL;
}

struct record_set *claim_nsec_set(struct mdns_claim *claim)
{
    uint8_t rdata[CLAIM_NSEC_MAX];
    struct dns_name name = owner_name(claim->owner);
    struct mdns_rr rr = {.name = &name};
    struct mdns_published *record = find_nsec(claim, &rr, rdata);
    record = record ? record : responder_hold(claim->owner->link, &rr);
    if (!record)
        return NULL;
    record->in_claim = true;
    return record->set;
}

static void announce_set(struct record_set *set, msec_t now)
{
    struct mdns_published *record = NULL;
    cds_list_for_each_entry(record, &set->records, in_set) {
        for (enum ip_family family = IP_V4; record->holders > 0 && family < IP_FAMILIES; family++)
            multicast_announce(record, family, now);
    }
}

static void hold_and_announce(struct mdns_claim *claim, msec_t now)
{
    struct mdns_published *records[MDNS_CLAIM_RECORDS_MAX];
    size_t count = claim_records(claim, records);
    end_probing(claim, MDNS_CLAIM_HELD, now);
    for (size_t i = 0; i < count; i++)
        announce_set(records[i]->set, now);
}

/*
 * Replaces the claim's records. The new ones are held before the old ones are released, so a record
 * that is in both is not disturbed. Returns false if a record was rejected.
 */
static bool replace(struct mdns_claim *claim, const struct mdns_rr *rrs, size_t count, bool goodbye,
                    msec_t now)
{
    uint8_t rdata[CLAIM_NSEC_MAX];
    struct dns_name name = owner_name(claim->owner);
    struct mdns_published *nsec = find_nsec(claim, &(struct mdns_rr){.name = &name}, rdata);
    struct mdns_published *old[MDNS_CLAIM_RECORDS_MAX];
    size_t old_count = claim_records(claim, old);
    bool complete = true;
    bool changed = false;
    for (size_t i = 0; i < old_count; i++)
        old[i]->in_claim = false;
    for (size_t i = 0; i < count; i++) {
        struct mdns_published *record = responder_hold(claim->owner->link, &rrs[i]);
        complete &= record != NULL;
        if (!record)
            continue;
        if (record->in_claim) { /* `rrs` lists it twice */
            responder_release(record, false, now);
            continue;
        }
        record->in_claim = true;
        record->inherited |= claim->confirmed && claim->state == MDNS_CLAIM_PROBING;
        changed |= record->holders == 1;
        if (record->holders == 1 && claim->state == MDNS_CLAIM_HELD)
            announce_set(record->set, now);
    }
    for (size_t i = 0; i < old_count; i++) {
        changed |= !old[i]->in_claim;
        responder_release(old[i], goodbye, now);
    }
    claim->is_split &= !changed;
    if (nsec && changed) {
        nsec->in_claim = false;
        responder_release(nsec, goodbye, now);
    }
    return complete;
}

struct mdns_claim *mdns_claim(struct mdns_publisher *publisher, uint32_t link,
                              const struct mdns_rr *records, size_t count, const struct tsr *tsr,
                              bool confirmed, msec_t now)
{
    struct responder_link *per_link = responder_link(publisher->responder, link);
    struct mdns_claim *claim = malloc(sizeof(*claim));
    struct owner *owner = claim ? records_ensure_owner(per_link, records[0].name) : NULL;
    if (!owner || owner->claim) {
        free(claim);
        counter_inc(&per_link->counters.rejected);
        return NULL;
    }
    *claim = (struct mdns_claim){.owner = owner,
                                 .publisher = publisher,
                                 .tsr = tsr ? *tsr : (struct tsr){0},
                                 .confirmed = confirmed,
                                 .has_tsr = tsr != NULL};
    owner->claim = claim;
    CDS_INIT_LIST_HEAD(&claim->in_queue);
    cds_list_add_tail(&claim->in_publisher, &publisher->claims);
    per_link->claim_count++;
    if (!replace(claim, records, count, false, now)) {
        mdns_claim_release(claim, false, now);
        return NULL;
    }
    claim_probe_again(claim, confirmed ? CLAIMS_BACKLOG : CLAIMS_FRESH, now);
    return claim;
}

struct mdns_claim *claim_find(const struct responder_link *link, const struct dns_name *name)
{
    const struct owner *owner = link->claim_count > 0 ? records_find_owner(link, name) : NULL;
    return owner ? owner->claim : NULL;
}

struct mdns_claim *mdns_claim_find(const struct mdns_publisher *publisher, uint32_t link,
                                   const struct dns_name *name)
{
    struct mdns_claim *claim = claim_find(responder_link(publisher->responder, link), name);
    return claim && claim->publisher == publisher ? claim : NULL;
}

bool mdns_is_claimed(const struct mdns_responder *responder, uint32_t link,
                     const struct dns_name *name)
{
    return claim_find(responder_link(responder, link), name) != NULL;
}

enum mdns_claim_state mdns_claim_state(const struct mdns_claim *claim)
{
    return claim->state;
}

void mdns_claim_confirm(struct mdns_claim *claim, const struct mdns_rr *records, size_t count,
                        const struct tsr *tsr, msec_t now)
{
    if (claim->state == MDNS_CLAIM_STALE && tsr->received_at > claim->tsr.received_at)
        claim_probe_again(claim, CLAIMS_FRESH, now);
    /*
     * The next packet of a split name will drop the name's other records from Apple's caches, so
     * all of them are announced again.
     */
    bool must_refill = claim->is_split && claim->state == MDNS_CLAIM_HELD &&
                       tsr->received_at > claim->tsr.received_at;
    claim->tsr = *tsr;
    claim->confirmed = true;
    replace(claim, records, count, true, now);
    if (claim->state == MDNS_CLAIM_PROBED || must_refill)
        hold_and_announce(claim, now);
}

void mdns_claim_release(struct mdns_claim *claim, bool goodbye, msec_t now)
{
    replace(claim, NULL, 0, goodbye, now);
    claim->owner->claim = NULL;
    claim->owner->link->claim_count--;
    records_release_owner(claim->owner);
    cds_list_del(&claim->in_queue);
    cds_list_del(&claim->in_publisher);
    free(claim);
}

static msec_t due_at(const struct responder_link *link, enum claim_queue queue,
                     const struct cds_list_head *at)
{
    if (at == &link->claims[queue])
        return MSEC_NEVER;
    return MAX(claim_at(at)->due_at, queue == CLAIMS_BACKLOG ? link->backlog_at : 0);
}

static bool build_probe(struct packet *packet, struct responder_link *link, size_t room,
                        struct mdns_claim *const *claims, size_t count, msec_t now)
{
    bool fits = true;
    packet_start(packet, link, room, now);
    packet->builder.header.flags = 0;
    for (size_t i = 0; fits && i < count; i++) {
        struct dns_name name = owner_name(claims[i]->owner);
        uint16_t class = claims[i]->probes < QU_PROBES ? DNS_IN | MDNS_CLASS_TOP_BIT : DNS_IN;
        fits = dns_put_question(&packet->builder, &name, DNS_ANY, class);
    }
    for (size_t i = 0; fits && i < count; i++)
        fits = packet_put_claim(packet, DNS_AUTHORITY, claims[i]);
    return fits;
}

/*
 * Sends one probe for as many due claims as fit. All questions precede all records, so the packet
 * is rebuilt for each further name.
 */
static void send_probe(struct responder_link *link, enum claim_queue queue, size_t room, msec_t now)
{
    struct packet packet;
    struct mdns_claim *claims[PROBE_NAMES_MAX];
    size_t count = 0;
    for (const struct cds_list_head *at = link->claims[queue].next;
         count < PROBE_NAMES_MAX && due_at(link, queue, at) <= now && claim_at(at)->probes < PROBES;
         at = at->next) {
        claims[count] = claim_at(at);
        if (count > 0 && !build_probe(&packet, link, room, claims, count + 1, now))
            break;
        count++;
    }
    if (!build_probe(&packet, link, room, claims, count, now))
        counter_inc(&link->counters.too_large);
    size_t len = packet_finish(&packet);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++)
        packet_multicast(&packet, family, len);
    counter_add(&link->counters.probes_sent, IP_FAMILIES);
    for (size_t i = 0; i < count; i++) {
        if (claims[i]->probes++ < QU_PROBES)
            claims[i]->unicast_until = now + UNICAST_WAIT;
        enqueue(claims[i], CLAIMS_RUNNING, now + PROBE_GAP);
    }
    if (queue == CLAIMS_BACKLOG)
        link->backlog_at = now + 2 * PROBES * IP_FAMILIES * RATE_WINDOW / link->rate.limit + 1;
}

/* An eighth of the rate is left for answers, however many names wait. */
static void on_probe_due(struct timer *timer, msec_t now)
{
    struct responder_link *link = CONTAINER_OF(timer, struct responder_link, probe_timer);
    size_t room = MIN(responder_room(link, IP_V4), responder_room(link, IP_V6));
    for (enum claim_queue queue = 0; room > 0 && queue < CLAIMS_DONE; queue++) {
        const struct cds_list_head *head = &link->claims[queue];
        while (due_at(link, queue, head->next) <= now) {
            struct mdns_claim *claim = claim_at(head->next);
            if (claim->probes == PROBES && claim->confirmed) {
                hold_and_announce(claim, now);
            } else if (claim->probes == PROBES) {
                end_probing(claim, MDNS_CLAIM_PROBED, now);
            } else if (rate_available(&link->rate, now) >= IP_FAMILIES + link->rate.limit / 8) {
                send_probe(link, queue, room, now);
            } else {
                counter_inc(&link->counters.rate_limited);
                timer_arm(link->responder->timers, timer, rate_next_refill(&link->rate, now));
                return;
            }
        }
        timer_arm_by(link->responder->timers, timer, due_at(link, queue, head->next));
    }
}

void claims_init(struct responder_link *link)
{
    timer_init(&link->probe_timer, on_probe_due);
    for (enum claim_queue queue = 0; queue < CLAIM_QUEUES; queue++)
        CDS_INIT_LIST_HEAD(&link->claims[queue]);
}

void claims_link_ready(struct responder_link *link, msec_t now)
{
    static const enum claim_queue begun[] = {CLAIMS_RUNNING, CLAIMS_DONE};
    struct mdns_claim *claim = NULL;
    struct mdns_claim *next = NULL;
    for (size_t i = 0; i < ARRAY_LEN(begun); i++) {
        cds_list_for_each_entry_safe(claim, next, &link->claims[begun[i]], in_queue) {
            if (claim->state < MDNS_CLAIM_LOST)
                claim_probe_again(claim, claim->confirmed ? CLAIMS_BACKLOG : CLAIMS_FRESH, now);
        }
    }
    if (link->claim_count > 0)
        timer_arm_by(link->responder->timers, &link->probe_timer, now);
}
