/*
 * The dependencies of a reply: the names and times that the reply was built from. The reply cache
 * uses them to tell how long the answer function would keep giving the same reply.
 *
 * Whenever the answer function reads the mDNS cache, or the negative and completeness cache (the
 * ncache), it must record the read through these functions; otherwise the reply cache could serve a
 * stale reply. Any online RCU reader may call them.
 */
#pragma once

#include "dns/multi_type.h"
#include "proxy/context.h"

struct dependencies {
    uint32_t link;       /* the first link that was read; LINK_NONE until then */
    uint32_t serial;     /* of that link's change log, taken before the first look-up */
    uint32_t all_serial; /* likewise, of the change log of all links */
    /*
     * Set if a name was in a zone that has a group of links. The reply then depends on the log of
     * all links even if only one link was read, since a reload can change the rest of the group.
     */
    const struct proxy_group *group;
    bool found_name;               /* a name that was looked up has records */
    struct mdns_name_filter names; /* every name that was looked up, found or not */
    /*
     * When the reply changes by itself, because a record, ncache entry or signature expires or a
     * TTL counts down. 0 if the reply must not be cached.
     */
    msec_t until;
    const struct dns_ede *ede; /* that the reply has, since it is partial (partial.h); or NULL */
    bool varies_by_query;      /* the reply depends on the query's EDNS options or flags */
    bool varies_by_do;         /* a query with the DO bit may get a shorter reply than this one */
    bool out_of_room;          /* a larger buffer might have given more records */
    size_t targets;            /* how many names were considered for additional records */
    struct dns_type_list listed_types; /* the extra types that the reply answers (RFC 10029) */
};

/* The dependencies of a reply for which nothing has been looked up yet. */
static inline struct dependencies dependencies_start(void)
{
    return (struct dependencies){.link = LINK_NONE, .until = MSEC_NEVER};
}

/* Records that a name was located in a zone that has a group of links. */
void dependencies_set_group(const struct proxy_context *context, uint32_t group);

/*
 * Calls mdns_cache_find(), and records the look-up in `context->dependencies` unless that is NULL.
 * Returns NULL if the query has used up its work (proxy/work.h).
 *
 * The members of a list that have a usability mark are not recorded, since a reply shows few of a
 * long list. The caller passes those that it uses to dependencies_add_record().
 */
const struct mdns_set *dependencies_find(const struct proxy_context *context, uint32_t link,
                                         const struct dns_name *name, msec_t now);

/* Records that the reply changes when the TTL of `record` counts down. */
void dependencies_add_record(const struct proxy_context *context, const struct mdns_record *record,
                             msec_t now);

/*
 * Records that the reply also depends on the ncache entries for this name and type. The name must
 * already have been looked up with dependencies_find().
 */
void dependencies_add_ncache(const struct proxy_context *context, uint32_t link,
                             const struct dns_name *name, uint16_t type, msec_t now);
