/*
 * Background queries are the questions that no client waits for: follow-ups (for records that a
 * cached record points to), refreshes and reconfirmations. Each ends by itself, and starting one
 * that is already running does nothing. For a link's packet rate, all of them together count as one
 * more client.
 *
 * The replies that they provoke come out of the link's reply budget (see budget.h). A query for one
 * device's records pays when it starts, and does not start if the budget is spent. A query for a
 * list pays as each packet is sent (see admission.h).
 *
 * Only the thread that writes the cache (the control thread) may call these functions. Any thread
 * may read the counters.
 */
#pragma once

#include "mdns/querier/link_query.h"

/*
 * Slots for background queries. The links share them by the rule in base/quota.h. A caller that is
 * refused tries again later.
 */
#define MDNS_BACKGROUND_QUERIES          32768
#define MDNS_BACKGROUND_QUERIES_PER_LINK 1024

#define MDNS_BACKGROUND_COUNTERS(X)                                \
    X(open_errands) /* background queries running at present */    \
    X(follow_ups)                                                  \
    X(refreshes)                                                   \
    X(reconfirmations)                                             \
    X(vanished)        /* records that a reconfirmation removed */ \
    X(errands_refused) /* background queries that found no free slot */

struct mdns_background_counters {
    MDNS_BACKGROUND_COUNTERS(COUNTER_FIELD)
};

struct mdns_background {
    struct mdns_engine *engine;
    /* Called when a follow-up has been answered, since the answer may call for more follow-ups. */
    void (*followed_up)(struct mdns_background *background, const struct mdns_subject *subject,
                        msec_t now);
    struct cds_list_head all;
    size_t count;
    struct link_table counters;
};

/*
 * Pays for the background queries about one device. Queries that start together share a packet, and
 * the device answers them in one reply, so only the first of them is charged.
 */
struct mdns_payer {
    enum mdns_priority priority;
    bool has_paid;
};

/* The caller sets `followed_up`. Returns false if there is no memory. */
bool mdns_background_init(struct mdns_background *background, struct mdns_engine *engine);
void mdns_background_free(struct mdns_background *background);

static inline struct mdns_background_counters *
mdns_background_counters(const struct mdns_background *background, uint32_t link)
{
    return LINK_ITEM(&background->counters, struct mdns_background_counters, link);
}

/*
 * Asks for records that the cache lacks. If none come, the ncache gets a completeness entry for the
 * question. Returns false if no slot is free, or if the budget is spent.
 */
bool mdns_follow_up_for(struct mdns_background *background, struct mdns_payer *payer, uint32_t link,
                        const struct dns_name *name, uint16_t type, msec_t now);

/*
 * Sends the question once, and renews the list's completeness entry if it has one. Records for
 * which mdns_record_is_requeried() holds are left out of the known answers, so that their devices
 * answer. Returns false if no slot is free, or if the budget is spent.
 */
bool mdns_refresh_for(struct mdns_background *background, struct mdns_payer *payer, uint32_t link,
                      const struct dns_name *name, uint16_t type, msec_t now);

/* Like mdns_refresh_for(), after a refresh that went unanswered. The question is sent alone. */
bool mdns_retry_refresh(struct mdns_background *background, enum mdns_priority priority,
                        uint32_t link, const struct dns_name *name, uint16_t type, msec_t now);

/* How long after a list was gathered it is asked for once more, before any wait for a round. */
#define MDNS_SECOND_BROWSE_DELAY SECONDS(4)

/*
 * Asks once more for a list that has just been gathered, because a device may have missed the only
 * query. `pace` is that of the browse's group. Does nothing for a big list.
 */
void mdns_browse_again(struct mdns_background *background, uint32_t link,
                       const struct dns_name *name, msec_t pace, msec_t now);

/*
 * Reconfirms a record of `name` (RFC 6762 10.4). If no device answers, the record is removed ten
 * seconds after the first query, provided that at least two queries were sent and the link is still
 * up. That takes up to 90 s if the link's rate does not let the question go alone sooner. If other
 * records of the set are being reconfirmed already, this one waits for the next round.
 *
 * Most members of a big list would answer the list's question, so one of its instances is asked for
 * its SRV record instead. An answer renews the PTR record.
 *
 * `record->reconfirming` is set if the reconfirmation has begun. Returns false if the caller should
 * try again later, because no slot is free or the budget is spent.
 */
bool mdns_reconfirm_for(struct mdns_background *background, struct mdns_payer *payer, uint32_t link,
                        const struct dns_name *name, struct mdns_record *record, msec_t now);

/* The same three, for a query that stands alone and has the highest priority. */
static inline bool mdns_follow_up(struct mdns_background *background, uint32_t link,
                                  const struct dns_name *name, uint16_t type, msec_t now)
{
    return mdns_follow_up_for(background, &(struct mdns_payer){0}, link, name, type, now);
}

static inline bool mdns_refresh(struct mdns_background *background, uint32_t link,
                                const struct dns_name *name, uint16_t type, msec_t now)
{
    return mdns_refresh_for(background, &(struct mdns_payer){0}, link, name, type, now);
}

static inline bool mdns_reconfirm(struct mdns_background *background, uint32_t link,
                                  const struct dns_name *name, struct mdns_record *record,
                                  msec_t now)
{
    return mdns_reconfirm_for(background, &(struct mdns_payer){0}, link, name, record, now);
}

/*
 * Whether `record` is the member of the list of service types for a type that has a big list, or
 * for which more devices have answered than a small list has members. They would all answer again,
 * so the record is not asked for.
 */
bool mdns_is_common_type(const struct mdns_engine *engine, uint32_t link,
                         const struct dns_name *name, const struct mdns_record *record, msec_t now);

/*
 * Keeps a live record until `until` at least, because the budget cannot pay for its refresh. Does
 * nothing if a goodbye, a cache flush or a failure has cut the record short.
 */
static inline void mdns_record_hold(struct mdns_record *record, msec_t until)
{
    if (!mdns_record_is_cut_short(record) && counter_get(&record->expires) < until)
        counter_set(&record->expires, until);
}
