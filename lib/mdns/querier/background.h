/*
 * Questions that no client waits for. Each ends by itself, and asking for one that is under way
 * does nothing. Together they take their turn at a link's rate like one more client.
 *
 * The cache's writer owns them; other threads may read only the counters.
 */
#pragma once

#include "mdns/querier/link_query.h"

/* Shared among links by the rule in base/quota.h. What is refused is asked for again later. */
#define MDNS_BACKGROUND_QUERIES          32768
#define MDNS_BACKGROUND_QUERIES_PER_LINK 1024

#define MDNS_BACKGROUND_COUNTERS(X)                           \
    X(open_errands) /* now */                                 \
    X(follow_ups)                                             \
    X(refreshes)                                              \
    X(reconfirmations)                                        \
    X(vanished) /* records that a reconfirmation has ended */ \
    X(errands_refused)

struct mdns_background_counters {
    MDNS_BACKGROUND_COUNTERS(COUNTER_FIELD)
};

struct mdns_background {
    struct mdns_engine *engine;
    /* A follow-up has had its answer, which may call for others. */
    void (*followed_up)(struct mdns_background *background, const struct mdns_subject *subject,
                        msec_t now);
    struct cds_list_head all;
    size_t count;
    struct link_table counters;
};

/* `followed_up` is set. False without memory. */
bool mdns_background_init(struct mdns_background *background, struct mdns_engine *engine);
void mdns_background_free(struct mdns_background *background);

static inline struct mdns_background_counters *
mdns_background_counters(const struct mdns_background *background, uint32_t link)
{
    return LINK_ITEM(&background->counters, struct mdns_background_counters, link);
}

/* Asks for something that the cache lacks. If it does not come, there is an MDNS_NCACHE_COMPLETE
 * note. */
void mdns_follow_up(struct mdns_background *background, uint32_t link, const struct dns_name *name,
                    uint16_t type, msec_t now);

/*
 * Sends the question once, which keeps a whole list whole. Records that are sought are left out of
 * the known answers. False if there is no place for it.
 */
bool mdns_refresh(struct mdns_background *background, uint32_t link, const struct dns_name *name,
                  uint16_t type, msec_t now);

/*
 * RFC 6762 10.4: asks for a record of `name` again, and ends it ten seconds after the first
 * query, if the link really had two and is still there. `record->disputed` tells whether this has
 * begun; it has not if there is no place. If others of the set are being asked for, it has its turn
 * after them.
 */
void mdns_reconfirm(struct mdns_background *background, uint32_t link, const struct dns_name *name,
                    struct mdns_record *record, msec_t now);
