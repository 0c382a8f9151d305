/* Where the answer to a question comes from. It goes by the configuration and the directory. */
#pragma once

#include "dns/types.h"
#include "proxy/proxy.h"

/* A question for the links. */
struct proxy_question {
    uint32_t link; /* ZONE_NO_LINK for all those of `group` */
    uint32_t group;
    uint16_t type;
    bool gathered;        /* the answer is what all devices say, not what the first does */
    struct dns_name name; /* folded */
};

enum answer_source {
    SOURCE_FOREIGN,    /* in none of our zones */
    SOURCE_REFERRAL,   /* in another node's */
    SOURCE_PROHIBITED, /* on a link that this client may not see */
    SOURCE_HIDDEN,     /* of a service type that the link does not show */
    SOURCE_NONE,       /* it cannot exist */
    SOURCE_APEX,
    SOURCE_CUT,         /* the DS of a signed zone inside another, which `match` is */
    SOURCE_BROWSE_LIST, /* domain enumeration */
    SOURCE_SERVICE,     /* the SRV record of LLQ or Push */
    SOURCE_NODE,        /* a node's addresses */
    SOURCE_LINKS,
};

struct locate_result {
    enum answer_source source;
    struct zone_match match;        /* with no zone if the name is in none of ours */
    enum browse_kind browse;        /* for SOURCE_BROWSE_LIST */
    enum zone_service service;      /* for SOURCE_SERVICE */
    struct proxy_question question; /* for SOURCE_LINKS */
    /* These last until the reader is quiescent. */
    const struct directory *directory; /* in a ZONE_DOMAIN, and for SOURCE_REFERRAL */
    struct holder holder;              /* the node that has the name, if any, or that has the cut */
    bool is_cut;
    size_t cut_at;
};

static inline bool locate_is_elsewhere(const struct locate_result *located)
{
    return located->source == SOURCE_FOREIGN || located->source == SOURCE_REFERRAL;
}

void locate(const struct proxy *proxy, const struct dns_name *name, uint16_t type,
            const struct ip_addr *client, struct locate_result *located);

/*
 * The next of a question's links that may show its name to `client`, or ZONE_NO_LINK:
 *
 *     for (size_t i = 0; (link = locate_next_link(proxy, question, client, &i)) != ZONE_NO_LINK;)
 */
uint32_t locate_next_link(const struct proxy *proxy, const struct proxy_question *question,
                          const struct ip_addr *client, size_t *index);

size_t locate_link_count(const struct proxy *proxy, const struct proxy_question *question,
                         const struct ip_addr *client);

static inline bool locate_same_question(const struct proxy_question *a,
                                        const struct proxy_question *b)
{
    return a->link == b->link && a->group == b->group && a->type == b->type &&
           a->gathered == b->gathered && dns_name_equal(&a->name, &b->name);
}

/* Whether two clients get the same answer to the question. */
bool locate_shows_alike(const struct proxy *proxy, const struct proxy_question *question,
                        const struct ip_addr *a, const struct ip_addr *b);

/* Whether the question is which types the name has (RFC 8766 5.5.3). */
static inline bool asks_for_types(uint16_t type)
{
    return type == DNS_NSEC || type == DNS_NSEC3;
}
