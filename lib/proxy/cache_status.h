/*
 * Cache status: whether the mDNS cache knows enough to answer a question, over all of the
 * question's links, and whether the answer is due for a prefetch. Any online RCU reader may call
 * these functions.
 */
#pragma once

#include "proxy/context.h"
#include "proxy/locate.h"

/*
 * What the cache knows about the question on one link. The result is that of mdns_knows(), with two
 * exceptions. A local store is complete, so what it lacks is MDNS_DENIED. A question that no device
 * could answer (see mdns_is_plausible()) is MDNS_DENIED too, unless `timing.literal` is set.
 */
enum mdns_knowledge cache_status_of_link(const struct proxy_context *context,
                                         const struct proxy_question *question, uint32_t link,
                                         msec_t now);

/*
 * Narrows a question in default.service.arpa to one link. In that zone a name that is not a list of
 * instances or types takes its records from one link only: the first link that has any. If there is
 * such a link, `question->link` is set to it. Any other question is left as it is.
 */
void cache_status_narrow(const struct proxy_context *context, struct proxy_question *question,
                         const struct ip_addr *client, msec_t now);

/*
 * Finds the name's zone with locate(), then narrows a default.service.arpa question to the first
 * link that has records. A question that needs too many links uses up the query's work
 * (proxy/work.h), and gets SOURCE_NONE.
 */
void cache_status_locate(const struct proxy_context *context, const struct dns_name *name,
                         uint16_t type, const struct ip_addr *client, msec_t now,
                         struct locate_result *located);

struct cache_status {
    bool has_records; /* at least one link has records that answer the question */
    bool has_alias;   /* the question is for one link, and the name has a CNAME there */
    bool settled;     /* no link needs to be asked */
};

/* Combines cache_status_of_link() over the question's links that `client` may see. */
struct cache_status cache_status_of(const struct proxy_context *context,
                                    const struct proxy_question *question,
                                    const struct ip_addr *client, msec_t now);

/*
 * Whether a link with this `knowledge` must be asked before the client is answered. A link whose
 * list was recently found empty is not, because prefetch asks it again. The exception is
 * `timing.literal`, which has no prefetch: there it is asked unless some link `has_records` to
 * show.
 */
static inline bool cache_status_must_ask(const struct proxy *proxy, enum mdns_knowledge knowledge,
                                         bool has_records)
{
    return knowledge == MDNS_UNKNOWN || knowledge == MDNS_PARTIAL ||
           (knowledge == MDNS_EMPTY && !has_records && proxy->timing.literal);
}

/*
 * Call this when serving an answer. Returns true if the records are due for a prefetch, and the
 * caller must then have the question passed to prefetch_question(). For the next second, other
 * callers get false for the same records.
 */
bool cache_status_claim_prefetch(const struct proxy_context *context,
                                 const struct proxy_question *question,
                                 const struct ip_addr *client, msec_t now);

/* When cache_status_claim_prefetch() will next return true, or MSEC_NEVER. */
msec_t cache_status_prefetch_due(const struct proxy_context *context,
                                 const struct proxy_question *question,
                                 const struct ip_addr *client, msec_t now);
