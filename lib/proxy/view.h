/*
 * One link's records as one client may see them: policy, the suppression of unusable records
 * (RFC 8766 5.5.2) and translation. For any RCU reader; names are folded, as the link knows them.
 */
#pragma once

#include "proxy/dependencies.h"

struct view {
    const struct proxy_context *context;
    const struct proxy_link *settings;
    uint32_t link;
    unsigned hidden; /* POLICY_HIDE bits */
    msec_t now;
    bool unsettled; /* a record was shown only because its host was VIEW_DOUBTFUL */
};

/* With no client, the view of one who is in none of the link's realms. */
struct view view_of(const struct proxy_context *context, uint32_t link,
                    const struct ip_addr *client, msec_t now);

static inline const struct mdns_set *view_find(const struct view *view, const struct dns_name *name)
{
    return dependencies_find(view->context, view->link, name, view->now);
}

/*
 * A host or instance with more records than these is shown without a look at them, and is not kept
 * fresh. Thousands of list entries can lead to one, and each would cost a walk over them all.
 */
#define VIEW_HOST_RECORDS_MAX     32
#define VIEW_INSTANCE_RECORDS_MAX 8

static inline bool view_is_oversized(const struct mdns_set *set, size_t limit)
{
    return set && set->count > limit;
}

enum view_host {
    VIEW_USABLE,
    VIEW_UNKNOWN,  /* no address has been heard, and none is known to be missing */
    VIEW_DOUBTFUL, /* one family has no usable address, and the other has not been asked for */
    VIEW_UNUSABLE,
};

/* `set` is the host's. */
enum view_host view_host(const struct view *view, const struct dns_name *host,
                         const struct mdns_set *set);

/* The records of a name that is asked for with `type`. ANY at a doubtful host is unsettled. */
const struct mdns_set *view_open(struct view *view, const struct dns_name *name, uint16_t type);

/* Whether the record is passed on, given that its owner's name is. */
bool view_shows(struct view *view, const struct mdns_record *record);

/* Room for any record's RDATA, once translated. */
#define VIEW_RDATA_MAX (MDNS_RDATA_MAX + DNS_RDATA_GROWTH)

/* Translates a record of `owner` for a query in a zone of `kind`. Counts a failure. */
bool view_rdata(const struct view *view, enum zone_kind kind, const struct dns_name *owner,
                const struct mdns_record *record, struct writer *out);
