/*
 * What the responder's source files share. Only the responder's thread uses it.
 *
 *     responder.c       sets up the links, and counts each record's holders
 *     publisher.c       keeps track of which publisher has which shared record
 *     records.c         stores the records, and finds them
 *     multicast.c       decides what is multicast, and when
 *     receive.c         parses queries, and other responders' answers
 *     received_query.c  decides which answers one query gets, and sends unicast replies
 *     packet.c          builds one packet, with unique sets, additional records and TSR
 *     claim.c           keeps the claims, and probes for them
 *     conflicts.c       handles what other hosts send about claimed names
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

/* A bit for each open received query of one link and family. */
typedef uint32_t received_query_mask;

/* An owner name on one link. It exists for as long as it has a set or a claim. */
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
    struct record_set *next; /* of the same owner */
    struct cds_list_head records;
    /* The open queries that ask for this set. */
    received_query_mask asked_by[IP_FAMILIES];
    received_query_mask multicast_for[IP_FAMILIES]; /* those that take no unicast reply */
    uint32_t in_packet; /* the serial number of the last packet that has the whole set */
    uint16_t type;
};

struct mdns_claim {
    struct owner *owner;
    struct mdns_publisher *publisher;
    struct cds_list_head in_publisher;
    struct cds_list_head in_queue; /* in exactly one of the link's claim queues */
    struct tsr tsr;
    /* When the next probe is due or, after the last probe, when probing has succeeded. */
    msec_t due_at;
    msec_t defended_at[IP_FAMILIES];
    msec_t unicast_until; /* until then, a unicast response may answer its last QU probe */
    /* Until then, the records are not multicast again. It is set only for a claim with TSR. */
    msec_t throttled_until[IP_FAMILIES];
    uint32_t in_packet; /* the serial number of the last packet with its defence or NSEC */
    uint8_t state;
    uint8_t queue;
    uint8_t probes; /* sent so far */
    bool confirmed : 1;
    bool has_tsr : 1;
    bool is_split : 1; /* its records do not fit one packet, since the link's MTU is small */
};

/* Whether a response that has one of the claim's records must have them all. */
static inline bool claim_goes_whole(const struct mdns_claim *claim)
{
    return claim && claim->has_tsr && !claim->is_split;
}

/*
 * A link's queues of claims, in the order in which they are served. Each queue is sorted by
 * `due_at`.
 */
enum claim_queue {
    /* Has sent a probe. */
    CLAIMS_RUNNING,
    /* Lost a tiebreak, and waits a second. */
    CLAIMS_DEFERRED,
    /* Waits for the random delay before its first probe. */
    CLAIMS_FRESH,
    /* Was held before, and waits for its share of the rate. */
    CLAIMS_BACKLOG,
    /* Is not probing. */
    CLAIMS_DONE,
    CLAIM_QUEUES
};

/*
 * The sending state of one record on one family. It is in at most one of the lists of a
 * `struct family_queue`.
 */
struct send_state {
    struct cds_list_head in_queue;
    msec_t sent_at;               /* when last multicast; MSEC_NEVER before that */
    received_query_mask known_to; /* open queries that know the record or have had it */
    uint8_t unsolicited;          /* announcements left to send or, once withdrawn, goodbyes */
    bool wanted;                  /* a multicast answer is due */
    /* Multicast within the last second, so it must not be multicast yet (RFC 6762 6). */
    bool throttled;
};

/* A published record. A withdrawn record stays until its goodbyes have been sent. */
struct mdns_published {
    struct table_entry entry; /* by set and RDATA, so a known answer costs the same in any set */
    struct record_set *set;
    struct cds_list_head in_set;
    struct send_state send_states[IP_FAMILIES];
    uint32_t holders; /* its publishers, and its claim if `in_claim`; 0 once withdrawn */
    uint32_t ttl;
    uint16_t len;
    /*
     * Caches may have the record from an earlier run, so it gets a goodbye even if it was never
     * sent.
     */
    bool inherited;
    bool in_claim;
    uint8_t rdata[];
};

/* What waits to be sent on one family of one link. */
struct family_queue {
    struct cds_list_head delayed;     /* answers, until `answer_at` */
    struct cds_list_head ready;       /* answers, until the rate allows */
    struct cds_list_head unsolicited; /* announcements and goodbyes, until `unsolicited_at` */
    struct cds_list_head throttled;   /* multicast within the last second, earliest first */
    msec_t answer_at;
    msec_t unsolicited_at;
    bool has_turn; /* the pacer (see `next_turn`) has granted `unsolicited_at` */
    /* The received queries that wait, and their bits. */
    struct cds_list_head waiting;
    received_query_mask waiting_bits;
};

struct responder_link {
    struct mdns_responder *responder;
    uint32_t index;
    uint32_t record_count; /* including withdrawn records that are not yet freed */
    struct cds_list_head owners;
    struct family_queue family_queues[IP_FAMILIES];
    enum ip_family next_family; /* the families alternate when the rate allows only one packet */
    struct timer timer;
    struct cds_list_head claims[CLAIM_QUEUES];
    size_t claim_count;
    struct timer probe_timer;
    msec_t backlog_at;
    struct rate_limit rate; /* both rate limits are allocated with the first record */
    struct rate_limit unicast_rate;
    struct mdns_responder_counters counters;
};

struct mdns_responder {
    struct timers *timers;
    struct mdns_io io;
    struct prng prng;
    unsigned rate;
    /*
     * The pacer spreads unsolicited responses over time for all links, with MDNS_UNSOLICITED_PER_MS
     * turns in each millisecond. This is its next free turn.
     */
    uint64_t next_turn;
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

/* A query that the responder received, from its arrival until it is answered. */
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

/* Returns the random delay for an answer that other responders may give too (RFC 6762 6). */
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

/* Whether the set may be sent in responses: it is shared, or its claim is held. */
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

#define PACKET_NAMES_MAX 96 /* the most TSR options, and answers with additional records */

/* A name for which a packet has a TSR option. */
struct packet_tsr {
    struct mdns_claim *claim;
    uint16_t index;    /* of the name's first record */
    uint16_t reserved; /* bytes for the name's records that the packet still lacks */
};

/* A packet that is being built. */
struct packet {
    struct responder_link *link;
    struct dns_builder builder;
    uint32_t serial;
    msec_t now;
    size_t room;
    bool is_legacy; /* with short TTLs, no cache-flush bit and no TSR (RFC 6762 6.7) */
    size_t tsr_count;
    struct packet_tsr tsrs[PACKET_NAMES_MAX];
    size_t reserved; /* the sum over `tsrs` */
    size_t answer_count;
    const struct mdns_published *answers[PACKET_NAMES_MAX];
    uint8_t buffer[MDNS_MESSAGE_MAX];
};

/* Starts a response of at most `room` bytes. */
void packet_start(struct packet *packet, struct responder_link *link, size_t room, msec_t now);

/*
 * Adds an answer or a goodbye. A unique record brings its whole set (RFC 6762 10.2) and, if its
 * name has TSR, reserves room for the name's other records. Returns false, and adds nothing, if
 * that does not fit.
 */
bool packet_put_answer(struct packet *packet, const struct mdns_published *record);

/*
 * Adds all of the claim's records, as answers or, in a probe, as authority records. Returns false,
 * and adds nothing, if they do not fit.
 */
bool packet_put_claim(struct packet *packet, enum dns_section section, struct mdns_claim *claim);

/* Adds the additional records for the answers (RFC 6763 12), as far as they fit. */
void packet_put_additional(struct packet *packet, enum ip_family family, bool by_multicast);

/*
 * Whether the claim's records must stay out of this multicast packet, because they go together and
 * were multicast within the last second.
 */
bool packet_must_omit(struct packet *packet, const struct mdns_claim *claim, enum ip_family family);

/*
 * Appends the records for which room was reserved, as additional records, and then the TSR options.
 * Returns the packet's length.
 */
size_t packet_finish(struct packet *packet);

/*
 * Multicasts a finished packet, and counts it against the link's rate. A response throttles each
 * name that it has whole.
 */
void packet_multicast(struct packet *packet, enum ip_family family, size_t len);

/* Lists the claim's records, except for its NSEC. Returns their number. */
size_t claim_records(const struct mdns_claim *claim,
                     struct mdns_published *records[MDNS_CLAIM_RECORDS_MAX]);

/*
 * Returns the set of the NSEC that lists the claim's types, and adds that NSEC on first use.
 * Returns NULL if it is rejected.
 */
struct record_set *claim_nsec_set(struct mdns_claim *claim);

/* Writes the RDATA of the claim's NSEC, and returns its length. */
size_t claim_write_nsec(const struct mdns_claim *claim, uint8_t rdata[CLAIM_NSEC_MAX]);

/* Returns the claim to the name, whichever publisher has it, or NULL. */
struct mdns_claim *claim_find(const struct responder_link *link, const struct dns_name *name);

/* Whether `claim`, which may be NULL, has sent a QU probe recently enough to take a response. */
static inline bool claim_takes_unicast(const struct mdns_claim *claim, msec_t now)
{
    return claim && now < claim->unicast_until;
}

void claims_init(struct responder_link *link);

/* Starts probing for the claim from the first probe, by way of `queue`. */
void claim_probe_again(struct mdns_claim *claim, enum claim_queue queue, msec_t now);

/* Makes the claim LOST or STALE and tells its publisher, unless it is one of those already. */
void claim_give_up(struct mdns_claim *claim, enum mdns_claim_state state, msec_t now);

/* Probes again for each of the link's claims that is neither LOST nor STALE. */
void claims_link_ready(struct responder_link *link, msec_t now);

/* The TSR options of a received message that are for names which we have claimed. */
struct heard_tsrs {
    size_t count;
    struct {
        struct mdns_claim *claim;
        enum tsr_order order;
    } all[PACKET_NAMES_MAX];
};

/*
 * Fills `tsrs`, and makes each claim STALE for which the message has newer data. `in` is positioned
 * after the header. If the message came `by_unicast`, only claims with a recent QU probe count.
 */
void conflicts_read_tsrs(struct responder_link *link, const struct dns_header *header,
                         struct reader in, bool by_unicast, struct heard_tsrs *tsrs, msec_t now);

/*
 * Checks one record of a response for a conflict. Returns false if the record must not count as a
 * copy of ours, because it conflicts or its TSR shows older or newer data.
 */
bool conflicts_hear(struct responder_link *link, const struct heard_tsrs *tsrs,
                    const struct dns_record *record, bool is_identical, enum ip_family family,
                    msec_t now);

/* Defends our names against a probe, and breaks ties. `in` is positioned after the header. */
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

/* Returns the owner, and adds it if it is missing. Returns NULL if there is no memory. */
struct owner *records_ensure_owner(struct responder_link *link, const struct dns_name *name);

/* Frees the owner unless it has a set or a claim. */
void records_release_owner(struct owner *owner);

struct record_set *records_find_set(const struct responder_link *link, const struct dns_name *name,
                                    uint16_t type);
/* Returns the set's record with this RDATA, which may be a withdrawn one, or NULL. */
struct mdns_published *records_find(const struct record_set *set, const uint8_t *rdata, size_t len);

/* Adds a record that has no holder yet. Returns NULL if there is no memory. */
struct mdns_published *records_add(struct responder_link *link, const struct mdns_rr *rr);
void records_remove(struct mdns_published *record);
/* Frees the set if it has no record and no open query asks for it. */
void records_release_set(struct record_set *set);

void multicast_init(struct responder_link *link);

/* Schedules the record's two announcements (RFC 6762 8.3). */
void multicast_announce(struct mdns_published *record, enum ip_family family, msec_t now);
/*
 * Call this when the record has lost its last holder. The record is freed once it is in no queue,
 * which may be at once.
 */
void multicast_withdraw(struct mdns_published *record, bool goodbye, msec_t now);
/*
 * Call this after the set's live records were multicast outside the queues, as additional records
 * or in a defence.
 */
void multicast_mark_set_sent(struct record_set *set, enum ip_family family, msec_t now);
/* Call this after all of the claim's records were multicast in one packet. */
void multicast_mark_claim_sent(struct mdns_claim *claim, enum ip_family family, msec_t now);
/* Cancels the goodbyes of a withdrawn record that is being published again. */
void multicast_cancel_goodbye(struct mdns_published *record);

/* Schedules a multicast answer, at once or after shared_delay(). */
void multicast_answer(struct mdns_published *record, enum ip_family family, bool delay, msec_t now);
/* Call this when another responder has multicast the record with at least our TTL. */
void multicast_overheard(struct mdns_published *record, enum ip_family family, msec_t now);

/*
 * Opens a received query. `sets` must have room for MDNS_ASKED_SETS_MAX. The query must be ended by
 * received_query_answer(), received_query_answer_legacy() or received_query_close().
 */
void received_query_open(struct received_query *received, struct responder_link *link,
                         const struct mdns_peer *peer, uint16_t id, struct record_set **sets);

/* Adds a set to those that the query asks for. */
void received_query_add(struct received_query *received, struct record_set *set,
                        bool takes_unicast);
/*
 * Returns the bits of the same peer's earlier queries that still wait. With `extend`, their wait
 * restarts, since another packet of known answers will follow.
 */
received_query_mask received_query_earlier(const struct received_query *received, bool extend,
                                           msec_t now);

/* Answers the query, or keeps a copy of it until its answers are due. */
void received_query_answer(struct received_query *received, bool truncated, msec_t now);
/*
 * Answers a query that did not come from port 5353. The questions of `query` must be well formed.
 */
void received_query_answer_legacy(struct received_query *received, struct reader query, msec_t now);

/* Ends the query without an answer. */
void received_query_close(struct received_query *received);

/* Frees the link's waiting queries, without answering them. */
void received_queries_free(struct responder_link *link);
