/*
 * Finds where the answer to a question comes from: which zone holds the name, and whether the
 * answer is made from the configuration or from the records of links. This is the first step of the
 * answer function. It reads the configuration and the cluster's directory, but not the mDNS cache.
 *
 * Any online RCU reader may call these functions.
 */
#pragma once

#include "dns/capitals.h"
#include "dns/types.h"
#include "proxy/proxy.h"

/* A client's question, translated into the mDNS question for one link or for a group of links. */
struct proxy_question {
    uint32_t link;  /* a link id, or LINK_NONE for all the links of `group` */
    uint32_t group; /* an index into `proxy->groups` */
    uint16_t type;
    /*
     * Several devices may each have part of the answer, as in a browse, so the first response does
     * not complete it.
     */
    bool gathered;
    struct dns_name name;         /* folded, as the link knows it: for example _ipp._tcp.local */
    struct dns_capitals capitals; /* how the client spelled the part of `name` that it chose */
};

/* What kind of name was asked for, and so how the query is answered. */
enum answer_source {
    SOURCE_FOREIGN,     /* in none of our zones: REFUSED */
    SOURCE_REFERRAL,    /* in a zone of another node or server: a referral */
    SOURCE_PROHIBITED,  /* on a link that this client may not see: REFUSED */
    SOURCE_HIDDEN,      /* of a service type that the link does not show: NODATA */
    SOURCE_NONE,        /* no such record can exist: NODATA */
    SOURCE_APEX,        /* the apex of one of our zones */
    SOURCE_CUT,         /* the DS of a signed child zone; `match` is the parent zone */
    SOURCE_BROWSE_LIST, /* domain enumeration (RFC 6763 11) */
    SOURCE_SERVICE,     /* the SRV record of LLQ, DNS Push or SRP */
    SOURCE_NODE,        /* the addresses of a node of the cluster */
    SOURCE_LINKS,       /* the mDNS cache of one or more links */
};

struct locate_result {
    enum answer_source source;
    struct zone_match match;        /* its `zone` is NULL if the name is in none of our zones */
    enum browse_kind browse;        /* for SOURCE_BROWSE_LIST */
    enum zone_service service;      /* for SOURCE_SERVICE */
    struct proxy_question question; /* for SOURCE_LINKS */
    bool needs_more_links;          /* locate_within() has failed */
    /* The rest is for a cluster. The pointers are valid until the RCU reader is quiescent. */
    const struct directory *directory; /* in a ZONE_DOMAIN, and for SOURCE_REFERRAL */
    struct holder holder; /* the node that has the name or the delegated zone, if any */
    bool is_cut;          /* the name is at or below a delegation */
    size_t cut_at; /* with `is_cut`: the offset in the name at which the delegated zone starts */
};

/* Whether some other server is authoritative for the name. */
static inline bool locate_is_elsewhere(const struct locate_result *located)
{
    return located->source == SOURCE_FOREIGN || located->source == SOURCE_REFERRAL;
}

/* Fills in `located` for a query from `client`. `name` may be in any case. */
void locate(const struct proxy *proxy, const struct dns_name *name, uint16_t type,
            const struct ip_addr *client, struct locate_result *located);

/*
 * Like locate(), but returns false if locating or answering the question could take a visit to each
 * link of a group that has more than `links_max`. The source is then SOURCE_NONE.
 */
bool locate_within(const struct proxy *proxy, const struct dns_name *name, uint16_t type,
                   const struct ip_addr *client, size_t links_max, struct locate_result *located);

/*
 * Iterates over the links of a question, and returns LINK_NONE after the last. In a group, links
 * whose policy hides the name from `client` are skipped.
 *
 *     for (size_t i = 0; (link = locate_next_link(proxy, question, client, &i)) != LINK_NONE;)
 */
uint32_t locate_next_link(const struct proxy *proxy, const struct proxy_question *question,
                          const struct ip_addr *client, size_t *index);

/* The number of links that locate_next_link() gives. */
size_t locate_link_count(const struct proxy *proxy, const struct proxy_question *question,
                         const struct ip_addr *client);

static inline bool locate_same_question(const struct proxy_question *a,
                                        const struct proxy_question *b)
{
    return a->link == b->link && a->group == b->group && a->type == b->type &&
           a->gathered == b->gathered && dns_name_equal(&a->name, &b->name);
}

/* Whether clients `a` and `b` see the same links and addresses, and so get the same answer. */
bool locate_shows_alike(const struct proxy *proxy, const struct proxy_question *question,
                        const struct ip_addr *a, const struct ip_addr *b);

/* Whether a query of this type asks which types the name has (RFC 8766 5.5.3). */
static inline bool asks_for_types(uint16_t type)
{
    return type == DNS_NSEC || type == DNS_NSEC3;
}
