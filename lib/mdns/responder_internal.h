/*
 * What the responder's files share:
 *
 *     responder.c            publishing and withdrawing
 *     responder_records.c    the records, and the tables that find them
 *     responder_multicast.c  what is multicast, and when
 *     responder_inquiry.c    what one query is owed, and unicast replies
 *     responder_receive.c    reading queries, and other responders' answers
 */
#pragma once

#include <urcu/list.h>

#include "base/rate.h"
#include "dns/builder.h"
#include "mdns/responder.h"
#include "mdns/set.h"

struct table_entry {
    struct table_entry *next;
    uint64_t hash;
};

struct table {
    struct table_entry **buckets;
    size_t size; /* a power of two */
    size_t count;
};

/* A bit for each open inquiry of one link and family. */
typedef uint32_t inquiry_mask;

/* The records of one name and type on one link. */
struct record_set {
    struct table_entry entry; /* by link and name, so all types share a bucket */
    struct responder_link *link;
    struct cds_list_head in_link;
    struct cds_list_head records;
    inquiry_mask asked_by[IP_FAMILIES];
    inquiry_mask multicast_for[IP_FAMILIES]; /* those of them that take no unicast reply */
    uint16_t type;
    struct dns_name name;
};

/* A record on one family. It is in at most one of its lane's queues. */
struct delivery {
    struct cds_list_head in_queue;
    msec_t sent_at;        /* by multicast; MSEC_NEVER before the first time */
    inquiry_mask known_to; /* those that asked for its set, but need it no longer */
    uint8_t notices;       /* announcements yet to be sent or, once withdrawn, goodbyes */
    bool wanted;           /* as a multicast answer */
    bool resting;
};

struct mdns_published {
    struct table_entry entry; /* by set and RDATA, so a known answer costs the same in any set */
    struct record_set *set;
    struct cds_list_head in_set;
    struct delivery deliveries[IP_FAMILIES];
    uint32_t holders; /* 0 once withdrawn */
    uint32_t ttl;
    uint16_t len;
    uint8_t rdata[];
};

/* One family of one link. */
struct lane {
    struct cds_list_head delayed; /* answers, until `answer_at` */
    struct cds_list_head ready;   /* answers, until the rate allows */
    struct cds_list_head notices; /* announcements and goodbyes, until `notice_at` */
    struct cds_list_head resting; /* multicast within the last second, earliest first */
    msec_t answer_at;
    msec_t notice_at;
    bool has_turn; /* `notice_at` is a turn that the pacer has granted */
    struct cds_list_head held;
    inquiry_mask held_bits;
};

struct responder_link {
    struct mdns_responder *responder;
    uint32_t index;
    uint32_t record_count; /* with those that are still leaving */
    struct cds_list_head sets;
    struct lane lanes[IP_FAMILIES];
    enum ip_family next_family; /* they take turns when there is budget for only one */
    struct timer timer;
    struct rate_limit rate; /* these two are made for the first record */
    struct rate_limit unicast_rate;
    struct mdns_responder_counters counters;
};

struct mdns_responder {
    struct timers *timers;
    struct mdns_io io;
    struct prng prng;
    unsigned rate;
    uint64_t next_turn; /* of the pacer, which has MDNS_NOTICES_PER_MS in each millisecond */
    struct table sets;
    struct table records;
    uint32_t link_count;
    struct responder_link links[];
};

/* One query, from its arrival until it is answered. */
struct inquiry {
    struct responder_link *link;
    struct mdns_peer peer;
    enum ip_family family;
    uint16_t id;
    inquiry_mask bit;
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

static inline void response_start(struct dns_builder *builder, uint8_t *buffer, size_t room)
{
    dns_builder_init(builder, buffer, room);
    builder->multicast = true;
    builder->header.flags = DNS_QR | DNS_AA;
}

static inline bool response_put(struct dns_builder *builder, const struct mdns_published *record,
                                uint32_t ttl)
{
    return dns_put_record(builder, DNS_ANSWER, &record->set->name, record->set->type, DNS_IN, ttl,
                          record->rdata, record->len);
}

bool records_init(struct mdns_responder *responder);
void records_free(struct mdns_responder *responder);

/* The set of this name that follows `after`, or with NULL the first. Ignores case. */
struct record_set *records_next_set(const struct responder_link *link, const struct dns_name *name,
                                    const struct record_set *after);
struct record_set *records_find_set(const struct responder_link *link, const struct dns_name *name,
                                    uint16_t type);
/* It may be a withdrawn one. */
struct mdns_published *records_find(const struct record_set *set, const uint8_t *rdata, size_t len);

/* With no holder yet. NULL without memory. */
struct mdns_published *records_add(struct responder_link *link,
                                   const struct mdns_shared_record *shared);
void records_remove(struct mdns_published *record);
/* Frees the set if no record and no inquiry needs it. */
void records_release_set(struct record_set *set);

void multicast_init(struct responder_link *link);
void multicast_announce(struct mdns_published *record, enum ip_family family, msec_t now);
/* The record has lost its last holder. It is freed once it has left, which may be at once. */
void multicast_goodbye(struct mdns_published *record, msec_t now);
/* Takes that back, for a record that is about to have a holder again. */
void multicast_cancel_goodbye(struct mdns_published *record);
void multicast_answer(struct mdns_published *record, enum ip_family family, bool delay, msec_t now);
/* Another responder has multicast the record, with all of its TTL. */
void multicast_overheard(struct mdns_published *record, enum ip_family family, msec_t now);

/* `sets` has room for MDNS_ASKED_SETS_MAX. One of the three functions below must end it. */
void inquiry_open(struct inquiry *inquiry, struct responder_link *link,
                  const struct mdns_peer *peer, uint16_t id, struct record_set **sets);
void inquiry_add(struct inquiry *inquiry, struct record_set *set, bool takes_unicast);
/* The peer's earlier queries that still wait. With `extend`, they wait for a further packet. */
inquiry_mask inquiry_earlier(const struct inquiry *inquiry, bool extend, msec_t now);

void inquiry_answer(struct inquiry *inquiry, bool truncated, msec_t now);
/* The questions of `query` are well formed. */
void inquiry_answer_legacy(struct inquiry *inquiry, struct reader query, msec_t now);
void inquiry_close(struct inquiry *inquiry);

/* Forgets the link's waiting queries. */
void inquiries_free(struct responder_link *link);
