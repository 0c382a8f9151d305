/*
 * What the responder's files share:
 *
 *     responder.c            publishing and withdrawing
 *     responder_records.c    the records, and the tables that find them
 *     responder_multicast.c  what is multicast, and when
 *     responder_inquiry.c    what one query is owed, and unicast replies
 *     responder_packet.c     one packet, with whole unique sets, additional records and TSR
 *     responder_claims.c     unique names, and their probes
 *     responder_conflicts.c  what other hosts say about those names
 *     responder_receive.c    reading queries, and other responders' answers
 */
#pragma once

#include <urcu/list.h>

#include "base/rate.h"
#include "base/table.h"
#include "dns/builder.h"
#include "mdns/cache/set.h"
#include "mdns/responder/claim.h"

#define NSEC_TTL       120
#define CLAIM_NSEC_MAX (DNS_NAME_MAX + 2 + 32)

/* A bit for each open inquiry of one link and family. */
typedef uint32_t received_query_mask;

/* A name on one link, for as long as it has a set or a claim. */
struct owner {
    struct table_entry entry; /* by link and name */
    struct responder_link *link;
    struct cds_list_head in_link;
    struct record_set *sets;
    struct mdns_claim *claim; /* NULL if its records are shared */
    uint8_t len;
    uint8_t wire[];
};

/* The records of one name and type on one link. */
struct record_set {
    struct owner *owner;
    struct record_set *next; /* of that owner */
    struct cds_list_head records;
    received_query_mask asked_by[IP_FAMILIES];
    received_query_mask multicast_for[IP_FAMILIES]; /* those of them that take no unicast reply */
    uint32_t in_packet; /* the serial number of the last that had it whole */
    uint16_t type;
};

struct mdns_claim {
    struct owner *owner;
    struct responder_link *link;
    struct mdns_publisher *publisher;
    struct cds_list_head in_publisher;
    struct cds_list_head in_queue; /* in exactly one of its link's */
    struct tsr tsr;
    msec_t due_at;
    msec_t defended_at[IP_FAMILIES];
    uint32_t in_packet; /* the serial number of the last packet that has dealt with it */
    uint8_t state;
    uint8_t queue;
    uint8_t probes; /* sent so far */
    bool confirmed : 1;
    bool has_tsr : 1;
};

/* Each is in the order of `due_at`. Those that probe are in the order in which they go. */
enum claim_queue {
    CLAIMS_RUNNING,
    CLAIMS_DEFERRED,
    CLAIMS_FRESH,
    CLAIMS_BACKLOG,
    CLAIMS_DONE,
    CLAIM_QUEUES
};

/* A record on one family. It is in at most one of its lane's queues. */
struct send_state {
    struct cds_list_head in_queue;
    msec_t sent_at;               /* by multicast; MSEC_NEVER before the first time */
    received_query_mask known_to; /* those that asked for its set, but need it no longer */
    uint8_t unsolicited;          /* announcements yet to be sent or, once withdrawn, goodbyes */
    bool wanted;                  /* as a multicast answer */
    bool throttled;
};

struct mdns_published {
    struct table_entry entry; /* by set and RDATA, so a known answer costs the same in any set */
    struct record_set *set;
    struct cds_list_head in_set;
    struct send_state send_states[IP_FAMILIES];
    uint32_t holders; /* its publishers, and its claim if `in_claim`; 0 once withdrawn */
    uint32_t ttl;
    uint16_t len;
    bool inherited;
    bool in_claim;
    uint8_t rdata[];
};

/* One family of one link. */
struct family_queue {
    struct cds_list_head delayed;     /* answers, until `answer_at` */
    struct cds_list_head ready;       /* answers, until the rate allows */
    struct cds_list_head unsolicited; /* announcements and goodbyes, until `unsolicited_at` */
    struct cds_list_head throttled;   /* multicast within the last second, earliest first */
    msec_t answer_at;
    msec_t unsolicited_at;
    bool has_turn; /* `unsolicited_at` is a turn that the pacer has granted */
    struct cds_list_head waiting;
    received_query_mask waiting_bits;
};

struct responder_link {
    struct mdns_responder *responder;
    uint32_t index;
    uint32_t record_count; /* with those that are still leaving */
    struct cds_list_head owners;
    struct family_queue family_queues[IP_FAMILIES];
    enum ip_family next_family; /* they take turns when there is budget for only one */
    struct timer timer;
    struct cds_list_head claims[CLAIM_QUEUES];
    size_t claim_count;
    struct timer probe_timer;
    msec_t backlog_at;
    struct rate_limit rate; /* these two are made for the first record */
    struct rate_limit unicast_rate;
    struct mdns_responder_counters counters;
};

struct mdns_responder {
    struct timers *timers;
    struct mdns_io io;
    struct prng prng;
    unsigned rate;
    uint64_t next_turn; /* of the pacer, which has MDNS_UNSOLICITED_PER_MS in each millisecond */
    struct table owners;
    struct table records;
    struct table publications;
    uint32_t serial; /* of the last packet */
    struct tsr_format tsr_format;
    struct link_table links;
};

static inline struct responder_link *responder_link(const struct mdns_responder *responder,
                                                    uint32_t link)
{
    return LINK_ITEM(&responder->links, struct responder_link, link);
}

/* One query, from its arrival until it is answered. */
struct received_query {
    struct responder_link *link;
    struct mdns_peer peer;
    enum ip_family family;
    uint16_t id;
    bool has_one_question;
    received_query_mask bit;
    size_t set_count;
    struct record_set **sets;
};

/* For an answer that others may give too (RFC 6762 6). */
static inline msec_t shared_delay(struct mdns_responder *responder)
{
    return 20 + prng_below(&responder->prng, 101);
}

static inline size_t responder_room(const struct responder_link *link, enum ip_family family)
{
    const struct mdns_io *io = &link->responder->io;
    size_t room = io->room(io->context, link->index, family);
    return MIN(room, MDNS_MESSAGE_MAX);
}

static inline bool set_is_answerable(const struct record_set *set)
{
    return !set->owner->claim || set->owner->claim->state == MDNS_CLAIM_HELD;
}

static inline struct dns_name owner_name(const struct owner *owner)
{
    struct dns_name name;
    dns_name_set(&name, owner->wire, owner->len);
    return name;
}

#define PACKET_NAMES_MAX 96 /* with TSR, and answers that lead to additional records */

struct packet {
    struct responder_link *link;
    struct dns_builder builder;
    uint32_t serial;
    msec_t now;
    size_t room;
    bool is_legacy; /* with short TTLs, no cache-flush bit and no TSR (RFC 6762 6.7) */
    size_t tsr_count;
    struct {
        const struct mdns_claim *claim;
        uint16_t index;
    } tsrs[PACKET_NAMES_MAX];
    size_t answer_count;
    const struct mdns_published *answers[PACKET_NAMES_MAX];
    uint8_t buffer[MDNS_MESSAGE_MAX];
};

void packet_start(struct packet *packet, struct responder_link *link, size_t room, msec_t now);

/* An answer or a goodbye. A unique record brings its whole set (RFC 6762 10.2). */
bool packet_put_answer(struct packet *packet, const struct mdns_published *record);

/* All of the claim's records or none, as answers or, in a probe, as authority. */
bool packet_put_claim(struct packet *packet, enum dns_section section, struct mdns_claim *claim);

/* What the answers lead to (RFC 6763 12), as far as it fits. */
void packet_put_additional(struct packet *packet, enum ip_family family, bool by_multicast);

size_t packet_finish(struct packet *packet);

/* Counts it against the link's rate. */
void packet_multicast(struct packet *packet, enum ip_family family, size_t len);

/* The claim's live records but for its NSEC. Returns their number. */
size_t claim_records(const struct mdns_claim *claim,
                     struct mdns_published *records[MDNS_CLAIM_RECORDS_MAX]);

/* The NSEC that tells which types it has; it is made at first need. NULL without memory. */
struct record_set *claim_nsec_set(struct mdns_claim *claim);
size_t claim_write_nsec(const struct mdns_claim *claim, uint8_t rdata[CLAIM_NSEC_MAX]);

/* Returns the claim to the name, whichever publisher has it, or NULL. */
struct mdns_claim *claim_find(const struct responder_link *link, const struct dns_name *name);

void claims_init(struct responder_link *link);
void claim_probe_again(struct mdns_claim *claim, enum claim_queue queue, msec_t now);
void claim_give_up(struct mdns_claim *claim, enum mdns_claim_state state, msec_t now);
void claims_link_ready(struct responder_link *link, msec_t now);

/* The names of a message that have TSR, and are claims of ours. */
struct heard_tsrs {
    size_t count;
    struct {
        struct mdns_claim *claim;
        enum tsr_order order;
    } all[PACKET_NAMES_MAX];
};

/* `in` stands after the header. It gives up the claims whose data is stale. */
void conflicts_read_tsrs(struct responder_link *link, const struct dns_header *header,
                         struct reader in, struct heard_tsrs *tsrs, msec_t now);

/* A record of a response. False if, by its TSR, it cannot stand for an answer of ours. */
bool conflicts_hear(struct responder_link *link, const struct heard_tsrs *tsrs,
                    const struct dns_record *record, bool is_identical, enum ip_family family,
                    msec_t now);

/* `in` stands after the header of a probe. Defends our names, and breaks ties. */
void conflicts_hear_probe(struct responder_link *link, const struct heard_tsrs *tsrs,
                          const struct dns_header *header, struct reader in, enum ip_family family,
                          msec_t now);

/* Returns the record, which may be a withdrawn one, or NULL. */
struct mdns_published *responder_find(const struct responder_link *link, const struct mdns_rr *rr);

/* Adds a holder to the record, and adds the record if it is new. Returns NULL if it is rejected. */
struct mdns_published *responder_hold(struct responder_link *link, const struct mdns_rr *rr);

/* Takes a holder from the record. With the last holder the record leaves, and may be freed. */
void responder_release(struct mdns_published *record, bool goodbye, msec_t now);

void publications_free(struct mdns_responder *responder);
void records_free(struct mdns_responder *responder);

struct owner *records_find_owner(const struct responder_link *link, const struct dns_name *name);

/* Adds it if it is missing. NULL without memory. */
struct owner *records_ensure_owner(struct responder_link *link, const struct dns_name *name);

/* Frees it unless it has a set or a claim. */
void records_release_owner(struct owner *owner);

struct record_set *records_find_set(const struct responder_link *link, const struct dns_name *name,
                                    uint16_t type);
/* It may be a withdrawn one. */
struct mdns_published *records_find(const struct record_set *set, const uint8_t *rdata, size_t len);

/* With no holder yet. NULL without memory. */
struct mdns_published *records_add(struct responder_link *link, const struct mdns_rr *rr);
void records_remove(struct mdns_published *record);
/* Frees the set if no record and no inquiry needs it. */
void records_release_set(struct record_set *set);

void multicast_init(struct responder_link *link);
void multicast_announce(struct mdns_published *record, enum ip_family family, msec_t now);
/* The record has lost its last holder. It is freed once it has left, which may be at once. */
void multicast_withdraw(struct mdns_published *record, bool goodbye, msec_t now);
/* The set's live records have just been multicast outside their queues. */
void multicast_mark_set_sent(struct record_set *set, enum ip_family family, msec_t now);
/* Takes that back, for a record that is about to have a holder again. */
void multicast_cancel_goodbye(struct mdns_published *record);
void multicast_answer(struct mdns_published *record, enum ip_family family, bool delay, msec_t now);
/* Another responder has multicast the record, with all of its TTL. */
void multicast_overheard(struct mdns_published *record, enum ip_family family, msec_t now);

/* `sets` has room for MDNS_ASKED_SETS_MAX. One of the three functions below must end it. */
void received_query_open(struct received_query *received, struct responder_link *link,
                         const struct mdns_peer *peer, uint16_t id, struct record_set **sets);
void received_query_add(struct received_query *received, struct record_set *set,
                        bool takes_unicast);
/* The peer's earlier queries that still wait. With `extend`, they wait for a further packet. */
received_query_mask received_query_earlier(const struct received_query *received, bool extend,
                                           msec_t now);

void received_query_answer(struct received_query *received, bool truncated, msec_t now);
/* The questions of `query` are well formed. */
void received_query_answer_legacy(struct received_query *received, struct reader query, msec_t now);
void received_query_close(struct received_query *received);

/* Forgets the link's waiting queries. */
void received_queries_free(struct responder_link *link);
