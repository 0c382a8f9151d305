/*
 * All that the cache holds for one name on one link, as readers see it.
 *
 * A published set never changes, except for the time at which each record expires: a refresh is
 * one store. Readers compare that time with their own clock, so they never serve a dead record.
 */
#pragma once

#include <urcu/list.h>

#include "base/counter.h"
#include "base/rcu.h"
#include "base/timer.h"
#include "dns/rdata.h"
#include "net/frame.h"

#define MDNS_MESSAGE_MAX 9000 /* RFC 6762 17, which counts the IP and UDP headers too */
#define MDNS_RDATA_MAX   (MDNS_MESSAGE_MAX + DNS_RDATA_GROWTH)

/* Readers show no more of a TTL than this, so only below it does a refresh change what they show.
 */
#define MDNS_TTL_SHOWN_MAX 10

struct mdns_device {
    struct ip_addr address;
    struct net_mac mac;
};

struct mdns_record {
    /* The writer's own. */
    union {
        struct cds_list_head by_age; /* on its link, least recently heard first */
        struct rcu_head rcu;
    };
    struct mdns_node *node;
    msec_t heard_at;
    msec_t sought_at; /* when we last set out to hear it again; 0 if we never did */
    union {
        msec_t unanswered_at; /* when a query that it should answer was first seen; 0 if none was */
        msec_t
            prefetched_until; /* in a list's note: when upkeep next has work, if nothing changes */
    };
    union {
        uint32_t known_in; /* the serial number of the last query that listed it as known */
        uint32_t prefetched_serial; /* in a list's note: of the link's journal, at that upkeep */
    };
    uint8_t families; /* a bit for each IP family that it was heard on */
    bool disputed;    /* it is being reconfirmed, or has failed to be (RFC 6762 10.4) */

    /* For readers. */
    struct mdns_device device; /* that it was first heard from */
    uint16_t type;
    uint16_t len;
    _Atomic uint32_t ttl; /* as last heard */
    counter_t expires;
    counter_t prefetch_at; /* see mdns_record_claim_prefetch() */
    uint8_t rdata[];       /* names expanded, in the case that the device sent */
};

struct mdns_entry {
    struct mdns_record *record;
    uint32_t rdata_hash; /* of the folded RDATA, so that a search need not visit every record */
    uint16_t type;
};

struct mdns_set {
    struct rcu_head rcu;
    uint32_t capacity;
    uint32_t count;
    struct mdns_entry entries[];
};

enum mdns_knowledge {
    MDNS_UNKNOWN, /* only the link can tell */
    MDNS_PRESENT,
    MDNS_ALIAS,  /* the name has a CNAME */
    MDNS_DENIED, /* by an NSEC record (RFC 6762 6.1), or by silence that is still remembered */

    /* Only mdns_knows() gives these, and only for a question whose answers are gathered. */
    MDNS_PARTIAL, /* some members were overheard, but the link has not been asked */
    MDNS_EMPTY,   /* the link was asked lately, and there is no member */
};

/* Seconds left, rounded up; 0 once the record is dead. */
static inline uint32_t mdns_record_ttl(const struct mdns_record *record, msec_t now)
{
    msec_t expires = counter_get(&record->expires);
    return expires > now ? (uint32_t)((expires - now + 999) / 1000) : 0;
}

/* For the writer: whether it was withdrawn, replaced or found to have failed. */
static inline bool mdns_record_is_cut_short(const struct mdns_record *record)
{
    return counter_get(&record->expires) < record->heard_at + SECONDS(record->ttl);
}

/* For the writer: whether we have set out to hear it again, and have not yet. */
static inline bool mdns_record_is_sought(const struct mdns_record *record)
{
    return record->sought_at > record->heard_at;
}

/*
 * For a reader that serves the record: true if it should tell the writer that the record is in
 * use. The writer sets `prefetch_at` to when it next has something to do about that. This is the
 * only store that readers make, at most once a second; if two race, the writer is merely told
 * twice.
 */
static inline bool mdns_record_claim_prefetch(struct mdns_record *record, msec_t now)
{
    if (now < counter_get(&record->prefetch_at))
        return false;
    counter_set(&record->prefetch_at, now + SECONDS(1));
    return true;
}

/* Whether a record of type `held` is a positive answer to a question for `asked`. */
bool mdns_type_answers(uint16_t held, uint16_t asked);

/* What `set`, which may be NULL, says about a type. A record outweighs an NSEC that denies it. */
enum mdns_knowledge mdns_set_knows(const struct mdns_set *set, uint16_t type, msec_t now);

/*
 * The next live record at or after `*index` that answers `type`, or NULL:
 *
 *     for (size_t i = 0; (record = mdns_set_next(set, type, now, &i));)
 */
struct mdns_record *mdns_set_next(const struct mdns_set *set, uint16_t type, msec_t now,
                                  size_t *index);

static inline struct mdns_record *mdns_set_first(const struct mdns_set *set, uint16_t type,
                                                 msec_t now)
{
    size_t index = 0;
    return mdns_set_next(set, type, now, &index);
}

static inline bool mdns_set_has_address(const struct mdns_set *set, msec_t now)
{
    return mdns_set_first(set, DNS_A, now) || mdns_set_first(set, DNS_AAAA, now);
}

static inline void mdns_record_target(const struct mdns_record *record, struct dns_name *target)
{
    dns_rdata_target(record->type, record->rdata, record->len, target);
}
