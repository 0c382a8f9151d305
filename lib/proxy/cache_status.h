/* Whether the cache can answer a question, over all of its links. For any RCU reader. */
#pragma once

#include "proxy/context.h"
#include "proxy/locate.h"

/* mdns_knows(), except that what no device has is denied without asking. */
enum mdns_knowledge cache_status_of_link(const struct proxy_context *context,
                                         const struct proxy_question *question, uint32_t link,
                                         msec_t now);

/*
 * In default.service.arpa a name that is not a list has the records of one link alone: the first
 * that has any. If there is one, this makes the question that link's.
 */
void cache_status_narrow(const struct proxy_context *context, struct proxy_question *question,
                         const struct ip_addr *client, msec_t now);

/* locate(), and then that. */
void cache_status_locate(const struct proxy_context *context, const struct dns_name *name,
                         uint16_t type, const struct ip_addr *client, msec_t now,
                         struct locate_result *located);

struct cache_status {
    bool has_records; /* on some link */
    bool has_alias;
    bool settled; /* no link needs to be asked */
};

struct cache_status cache_status_of(const struct proxy_context *context,
                                    const struct proxy_question *question,
                                    const struct ip_addr *client, msec_t now);

/* A list that was empty lately is asked for again only if there is nothing else to show. */
static inline bool cache_status_must_ask(enum mdns_knowledge knowledge, bool has_records)
{
    return knowledge == MDNS_UNKNOWN || knowledge == MDNS_PARTIAL ||
           (knowledge == MDNS_EMPTY && !has_records);
}

/* For one who serves the answer: true if the question should now be passed to prefetch_question().
 */
bool cache_status_claim_prefetch(const struct proxy_context *context,
                                 const struct proxy_question *question,
                                 const struct ip_addr *client, msec_t now);

/* When that will next be true, for a question about one link. */
msec_t cache_status_prefetch_due(const struct proxy_context *context,
                                 const struct proxy_question *question, msec_t now);
