/*
 * A view: one link's cached records as one client may see them. A view applies the link's policy,
 * suppresses records that are unusable off the link (RFC 8766 5.5.2), and translates RDATA.
 *
 * Any online RCU reader may use a view, until the reader is next quiescent. Names given to these
 * functions are folded, as the link knows them: for example printer.local.
 */
#pragma once

#include "proxy/dependencies.h"

struct view {
    const struct proxy_context *context;
    const struct proxy_link *settings;
    uint32_t link;
    unsigned hidden; /* the client's POLICY_HIDE bits */
    msec_t now;
    bool literal;      /* `timing.literal` */
    bool in_doubt;     /* set once a record is shown whose host is VIEW_DOUBTFUL */
    size_t suppressed; /* how many records view_next() or its halves found hidden */
};

/* The view of `link` for `client`. NULL stands for a client outside all of the link's realms. */
struct view view_of(const struct proxy_context *context, uint32_t link,
                    const struct ip_addr *client, msec_t now);

/* All cached records of a name, before any policy is applied, or NULL if there are none. */
static inline const struct mdns_set *view_find(const struct view *view, const struct dns_name *name)
{
    return dependencies_find(view->context, view->link, name, view->now);
}

/*
 * A host or instance with more records than its limit is shown without checking whether it is
 * usable, and is not prefetched. The limits bound the time for one query: thousands of PTR records
 * can point to one name, and each would cost a walk over all of that name's records.
 */
#define VIEW_HOST_RECORDS_MAX     32
#define VIEW_INSTANCE_RECORDS_MAX 8

static inline bool view_is_oversized(const struct mdns_set *set, size_t limit)
{
    return set && set->count > limit;
}

/*
 * Whether a host has an address that the client can use. A host is "in doubt" while it is
 * VIEW_DOUBTFUL: a query that depends on the host waits until the link has been asked for the other
 * address family.
 */
enum view_host {
    VIEW_USABLE,   /* the host has a usable address */
    VIEW_UNKNOWN,  /* no address has been heard, and none is known to be missing */
    VIEW_DOUBTFUL, /* one family has no usable address, and the other has not been asked for */
    VIEW_UNUSABLE, /* the host is known to have no usable address, so its services are hidden */
};

/* Classifies `host`. `set` is the result of view_find() for that name. */
enum view_host view_host(const struct view *view, const struct dns_name *host,
                         const struct mdns_set *set);

/*
 * Whether `record` is an SRV record with a bare target, such as "vacuum-1", while another device
 * has "vacuum-1.local". The record is then hidden, since it would lead clients to that other
 * device.
 */
bool view_has_lost_host(const struct view *view, const struct mdns_record *record);

/*
 * view_find() for the name of a question of `type`. A question for ANY at a host that is in doubt
 * also sets `view->in_doubt`.
 */
const struct mdns_set *view_open(struct view *view, const struct dns_name *name, uint16_t type);

/*
 * Whether the client is shown `record`. The caller must already have checked the owner name with
 * policy_shows_name(). May set `view->in_doubt`.
 */
bool view_shows(struct view *view, const struct mdns_record *record);

/*
 * Like mdns_set_next(), but skips the records that the client is not shown. It uses the usability
 * marks of a long list, and so is much faster there than view_shows() on each record. Returns NULL
 * early if the query has used up its work.
 */
const struct mdns_record *view_next(struct view *view, const struct mdns_set *set, uint16_t type,
                                    size_t *index);

/*
 * The two halves of view_next(). The first skips only what costs nothing to skip: other types,
 * expired records, and members that their marks hide. The second is view_shows() with the mark.
 */
const struct mdns_entry *view_next_candidate(struct view *view, const struct mdns_set *set,
                                             uint16_t type, size_t *index);
bool view_shows_entry(struct view *view, const struct mdns_entry *entry);

/*
 * Looks up a list's member, and returns its usability mark (proxy/usability.h). `context` needs
 * only the cache and the ncache.
 */
uint16_t view_usability_mark(const struct proxy_context *context, uint32_t link,
                             const struct mdns_record *member, msec_t now);

/* Room for any record's RDATA, once translated. */
#define VIEW_RDATA_MAX (MDNS_RDATA_MAX + DNS_RDATA_GROWTH)

/*
 * Writes the translated RDATA of a record of `owner`, for a query in a zone of `kind`. Returns
 * false, and counts the record as untranslatable, if a name in it would be too long.
 */
bool view_rdata(const struct view *view, enum zone_kind kind, const struct dns_name *owner,
                const struct mdns_record *record, struct writer *out);
