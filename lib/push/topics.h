/*
 * The questions that clients have subscribed to, over DNS Push or LLQ, and their current answers.
 *
 * Subscribers who would be shown the same share one topic. Its snapshot comes from the answer
 * function, so it is what a query would show. A subscriber keeps the snapshot that it last sent,
 * and sends the difference when it can; so a slow one costs no queue.
 *
 * One thread owns all this, and must be an online RCU reader for topics_subscribe(),
 * topics_refresh() and the timers. Other threads may read only the counters.
 */
#pragma once

#include "proxy/answer.h"
#include "push/client_usage.h"
#include "push/snapshot.h"

/*
 * Shared among clients by the rule in base/quota.h. A topic takes a watch for each of its links.
 * As many again may be on their way to being stopped.
 */
#define TOPICS_WATCHES 65536

#define TOPICS_ANSWER_MAX   (256U << 10) /* bytes, as in a message; the rest is not shown */
#define TOPICS_SNAPSHOT_MAX (256U << 20) /* bytes in all, beyond which no topic is added */

#define TOPICS_COUNTERS(X)                                                 \
    X(subscriptions)         /* now */                                     \
    X(topics)                /* now */                                     \
    X(watches)               /* now */                                     \
    X(subscriptions_refused) /* a limit was reached, or no memory */       \
    X(subscribers_evicted)   /* to let a newcomer in */                    \
    X(changes)               /* times that a topic's answer has changed */ \
    X(answers_cut)           /* at TOPICS_ANSWER_MAX */

struct topics_counters {
    TOPICS_COUNTERS(COUNTER_FIELD)
};

struct topic;

/* Lives in the protocol's own record of the subscription. */
struct subscriber {
    /* The snapshot has changed, or is now settled. It may not subscribe or unsubscribe anyone. */
    void (*changed)(struct subscriber *subscriber, msec_t now);
    /*
     * It must unsubscribe, and may take its fellows along: with SERVFAIL to make way for another
     * client, or after a reload with what subscribing now gives.
     */
    void (*evict)(struct subscriber *subscriber, enum dns_rcode reason);
    const char *protocol; /* for the operator */

    struct topic *topic;
    struct cds_list_head in_topic;
    struct cds_hlist_node in_usage;
    struct ip_addr client;
    uint64_t client_hash;
    struct dns_question *moving; /* its question, while a reload has it out of any topic */
};

/* A watch that has been given up, until topics_watch_ended(). */
struct topics_stopping_watch {
    uint64_t client_hash;
    uint32_t watches;
};

/* The way to the cache's writer, which keeps asking the links and tells of changes. */
struct topics_io {
    /* Returns a handle, or NULL without memory. `load` is the client's other watches. */
    void *(*watch)(void *context, struct topic *topic, const struct proxy_question *question,
                   const struct ip_addr *client, size_t load);
    /* After this, topics_refresh() is not called for the topic. */
    void (*unwatch)(void *context, void *handle, struct topics_stopping_watch stopping_watch);
    void *context;
};

struct topics;

/* `context` must outlive them. NULL without memory. */
struct topics *topics_new(const struct proxy_context *context, struct timers *timers,
                          const struct topics_io *io, size_t subscriptions_max);

/*
 * The context has a new configuration. Subscribers whose question now leads elsewhere are moved or
 * evicted, and all are told what has changed.
 */
void topics_reconfigure(struct topics *topics, size_t subscriptions_max, msec_t now);

/* The same for a new directory, which concerns no link's records. */
void topics_follow_directory(struct topics *topics, msec_t now);

/* Every subscriber must have left. */
void topics_free(struct topics *topics);

const struct topics_counters *topics_counters(const struct topics *topics);
const struct client_usage *topics_usage(const struct topics *topics);

/*
 * What topics_subscribe() would say, without doing it: NOERROR; NOTAUTH outside the zones that the
 * client may see; REFUSED for a client, class or type that a query could not have; SERVFAIL if the
 * client has its share.
 */
enum dns_rcode topics_check(struct topics *topics, const struct dns_question *question,
                            const struct ip_addr *client, msec_t now);

/*
 * The callbacks are set; `changed` is not called for the first snapshot. If no place is left and
 * the client holds little, subscribers of the client that holds the most are evicted.
 */
enum dns_rcode topics_subscribe(struct topics *topics, struct subscriber *subscriber,
                                const struct dns_question *question, const struct ip_addr *client,
                                msec_t now);

void topics_unsubscribe(struct subscriber *subscriber);

void topics_watch_ended(struct topics *topics, struct topics_stopping_watch stopping_watch);

struct topics_entry {
    struct ip_addr client;
    const char *protocol;
    size_t records;
    struct dns_question question; /* folded */
};

/* Describes up to `most` subscriptions, and returns their number. */
size_t topics_list(const struct topics *topics, struct topics_entry *entries, size_t most);

/* Hold it to keep it past the next call into this module. */
struct snapshot *topic_snapshot(const struct topic *topic);

/* Whether an empty snapshot is all there is to say for now, so that nobody need wait for a link. */
bool topic_is_settled(const struct topic *topic, msec_t now);

/* The answer may have changed. */
void topics_refresh(struct topic *topic, msec_t now);
