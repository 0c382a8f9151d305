/*
 * The records that the cache has for one name on one link, as readers see them. Any RCU reader may
 * call these functions, except where a comment says otherwise.
 *
 * A published set never changes, except for each record's TTL, expiry time and prefetch time, so a
 * refresh copies nothing. Readers compare the expiry time with their own clock, and so never serve
 * an expired record.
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

/* Replies show at most this TTL, so a refresh changes a reply only if less than this was left. */
#define MDNS_TTL_SHOWN_MAX 10

/* The longest TTL that is learned from a link: 75 minutes, the longest that RFC 6762 10 advises. */
#define MDNS_TTL_MAX 4500

/* How long a name counts as incomplete after it has lost or been refused a record. */
#define MDNS_INCOMPLETE_TIME SECONDS(120)

/* The sender of a record. */
struct mdns_device {
    struct ip_addr address;
    struct net_mac mac;
};

struct mdns_record {
    /* Only the thread that writes the cache uses these fields. */
    union {
        struct cds_list_head by_age; /* on its link, least recently heard first */
        struct rcu_head rcu;
    };
    struct mdns_node *node;
    msec_t heard_at;
    msec_t requeried_at; /* when a query to refresh or reconfirm it was last started; 0 if never */
    union {
        msec_t unanswered_at; /* when it first missed another host's query (RFC 6762 10.5), or 0 */
        /* In a list's completeness entry: when prefetch next has work, if nothing changes. */
        msec_t prefetched_until;
    };
    union {
        uint32_t known_in; /* the serial number of the last query that listed it as known */
        /* In a list's completeness entry: the change log's serial number at the last prefetch. */
        uint32_t prefetched_serial;
    };
    uint32_t arrival;     /* counts the name's records, and may wrap; a walk reads this field too */
    uint8_t families : 2; /* a bit for each IP family that it was heard on */
    bool reconfirming : 1; /* it is being reconfirmed, or has failed to be (RFC 6762 10.4) */
    bool has_holding : 1;  /* it counts towards its sender's share; see shares.h */
    bool is_cut_short : 1; /* see mdns_record_is_cut_short() */

    /* Readers use these fields too. */
    struct mdns_device device; /* the device from which the record was first heard */
    uint16_t type;
    uint16_t len;
    _Atomic uint32_t ttl; /* as last heard, after the cap of MDNS_TTL_MAX */
    counter_t expires;
    counter_t prefetch_at; /* see mdns_record_claim_prefetch() */
    uint32_t uncapped_ttl; /* as last heard; only for the thread that writes the cache */
    _Atomic bool is_bare;  /* see mdns_record_is_bare() */
    uint8_t rdata[];       /* names expanded, in the case that the device sent */
};

struct mdns_entry {
    struct mdns_record *record;
    uint32_t rdata_hash; /* of the folded RDATA, so that a search need not load every record */
    uint16_t type;
    /* For a member of a long list: see proxy/usability.h. It changes in place, and starts as 0. */
    _Atomic uint16_t usability;
};

struct mdns_set {
    struct rcu_head rcu;
    struct mdns_entry *entries; /* in order of arrival */
    uint32_t capacity;          /* only for the thread that writes the cache */
    uint32_t count;
    uint32_t types; /* the mdns_type_bit() of every entry */
    /* In seconds, or 0. It changes in place. See mdns_set_is_incomplete(). */
    _Atomic uint32_t incomplete_until;
};

/* What the cache can say about a question. */
enum mdns_knowledge {
    MDNS_UNKNOWN, /* the link must be asked */
    MDNS_PRESENT,
    MDNS_ALIAS,  /* the name has a CNAME */
    MDNS_DENIED, /* by an NSEC record (RFC 6762 6.1), or by a negative entry in the ncache */

    /* Only mdns_knows() returns these, and only for a question whose answers are gathered. */
    MDNS_PARTIAL, /* some members were overheard, but the link has not been asked */
    MDNS_EMPTY,   /* the link was asked lately, and there is no member */
};

/* Returns the seconds left, rounded up, or 0 once the record has expired. */
static inline uint32_t mdns_record_ttl(const struct mdns_record *record, msec_t now)
{
    msec_t expires = counter_get(&record->expires);
    return expires > now ? (uint32_t)((expires - now + 999) / 1000) : 0;
}

static inline bool mdns_is_from(const struct mdns_record *record, const struct mdns_device *sender)
{
    return net_mac_equal(&record->device.mac, &sender->mac);
}

/*
 * Whether the host name in the record, its owner or its target, has only ever been heard without
 * ".local" (mdns/querier/bare_names.h).
 */
static inline bool mdns_record_is_bare(const struct mdns_record *record)
{
    return atomic_load_explicit(&record->is_bare, memory_order_relaxed);
}

/* Whether the device gave more than MDNS_TTL_MAX. Only for the thread that writes the cache. */
static inline bool mdns_record_is_capped(const struct mdns_record *record)
{
    return record->uncapped_ttl > MDNS_TTL_MAX && record->uncapped_ttl > record->ttl;
}

/*
 * Returns the TTL for listing the record as a known answer. A device stays silent only for at least
 * half of the TTL that it gave (RFC 6762 7.1), so what the cap took off is added again. A record
 * that is being kept beyond its TTL shows no more than its device gave it. Only for the thread that
 * writes the cache.
 */
static inline uint32_t mdns_record_known_ttl(const struct mdns_record *record, msec_t now)
{
    uint32_t ttl = record->ttl;
    uint32_t left = mdns_record_ttl(record, now);
    return MIN(left, ttl) + (record->uncapped_ttl - ttl);
}

/*
 * Whether the record expires before its TTL ends, because of a goodbye, a cache flush or a failure.
 * Only for the thread that writes the cache.
 */
static inline bool mdns_record_is_cut_short(const struct mdns_record *record)
{
    return record->is_cut_short;
}

/*
 * Whether a query to refresh or reconfirm the record has been started, and the record has not been
 * heard since. Only for the thread that writes the cache.
 */
static inline bool mdns_record_is_requeried(const struct mdns_record *record)
{
    return record->requeried_at > record->heard_at;
}

/*
 * A reader calls this when it serves the record. Returns true if the reader should tell the control
 * thread that the record is in use. The control thread sets `prefetch_at` to the time at which it
 * next wants to know. This is the only store that readers make, and they make it at most once a
 * second. If two readers race, the control thread is merely told twice.
 */
static inline bool mdns_record_claim_prefetch(struct mdns_record *record, msec_t now)
{
    if (now < counter_get(&record->prefetch_at))
        return false;
    counter_set(&record->prefetch_at, now + SECONDS(1));
    return true;
}

/* Returns when `set`, which may be NULL, stops being incomplete. Returns 0 if it never was. */
static inline msec_t mdns_set_incomplete_until(const struct mdns_set *set)
{
    return set ? SECONDS((msec_t)atomic_load_explicit(&set->incomplete_until, memory_order_relaxed))
               : 0;
}

/*
 * Whether the name has lately lost a live record to eviction, or has been refused one. `set` may be
 * NULL. The change log tells when this becomes true, but not when it is prolonged or ends.
 */
static inline bool mdns_set_is_incomplete(const struct mdns_set *set, msec_t now)
{
    return now < mdns_set_incomplete_until(set);
}

/* Returns the type's bit in a set's summary. Types that DNS-SD does not use share their bits. */
uint32_t mdns_type_bit(uint16_t type);

/* Whether a record of type `held` is a positive answer to a question for `asked`. */
bool mdns_type_answers(uint16_t held, uint16_t asked);

/*
 * Returns what `set`, which may be NULL, says about a type. A record outweighs an NSEC that denies
 * it.
 */
enum mdns_knowledge mdns_set_knows(const struct mdns_set *set, uint16_t type, msec_t now);

/*
 * Returns the next live record at or after `*index` that answers `type`, or NULL. `set` may be
 * NULL. A type that the set lacks takes constant time. Use it like this:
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

/* Returns the newest live record of `type`, or NULL. `set` may be NULL. */
static inline struct mdns_record *mdns_set_last(const struct mdns_set *set, uint16_t type,
                                                msec_t now)
{
    for (size_t i = set && set->types & mdns_type_bit(type) ? set->count : 0; i-- > 0;) {
        const struct mdns_entry *entry = &set->entries[i];
        if (entry->type == type && counter_get(&entry->record->expires) > now)
            return entry->record;
    }
    return NULL;
}

static inline bool mdns_set_has_address(const struct mdns_set *set, msec_t now)
{
    return mdns_set_first(set, DNS_A, now) || mdns_set_first(set, DNS_AAAA, now);
}

/* Copies the name to which a PTR, SRV or CNAME record points. */
static inline void mdns_record_target(const struct mdns_record *record, struct dns_name *target)
{
    dns_rdata_target(record->type, record->rdata, record->len, target);
}
