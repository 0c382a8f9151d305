/*
 * Topics: the questions that clients subscribe to with DNS Push or LLQ, and their current answers.
 *
 * Subscribers that ask the same question and may see the same records share one topic. The topic's
 * snapshot comes from the answer function, so it shows what a query would show. Each subscriber
 * keeps the snapshot that it last sent, and sends the difference when its transport allows. A slow
 * client therefore needs no queue.
 *
 * Only the stream thread calls these functions. It must be an online RCU reader when it checks,
 * subscribes, refreshes or reconfigures, and when it runs the timers. Other threads may read only
 * the counters.
 */
#pragma once

#include "proxy/answer.h"
#include "push/client_usage.h"
#include "push/snapshot.h"

/*
 * The limit on watches, which clients share by the rule in base/quota.h. A watch keeps one question
 * open on one link, so a topic that covers three links counts as three. The same limit applies
 * separately to the watches that are being stopped.
 */
#define TOPICS_WATCHES 65536

#define TOPICS_ANSWER_MAX   (256U << 10) /* bytes of one answer in wire form; the rest is cut */
#define TOPICS_SNAPSHOT_MAX (256U << 20) /* bytes of all snapshots; then no new watch starts */

#define TOPICS_COUNTERS(X)                                                     \
    X(subscriptions)         /* gauge */                                       \
    X(topics)                /* gauge */                                       \
    X(topics_cut)            /* gauge: topics whose answer is truncated */     \
    X(watches)               /* gauge */                                       \
    X(subscriptions_refused) /* a limit was reached, or there was no memory */ \
    X(subscribers_evicted)   /* to admit a client that holds less */           \
    X(changes)               /* times that a topic's answer has changed */     \
    X(answers_cut)           /* answers that were truncated at TOPICS_ANSWER_MAX */

struct topics_counters {
    TOPICS_COUNTERS(COUNTER_FIELD)
};

struct topic;

/* Embedded in a Push subscription or an LLQ, which sets the first three fields. */
struct subscriber {
    /*
     * Called when the topic's snapshot changes, or when an empty one becomes settled. The callback
     * must not subscribe or unsubscribe anyone.
     */
    void (*changed)(struct subscriber *subscriber, msec_t now);
    /*
     * Must unsubscribe this subscriber, and may unsubscribe the others on its connection. `reason`
     * is SERVFAIL if another client needs the slot. After a reload, `reason` is the RCODE that
     * subscribing again gave.
     */
    void (*evict)(struct subscriber *subscriber, enum dns_rcode reason);
    const char *protocol; /* "push" or "llq", for listings */

    struct topic *topic;
    struct cds_list_head in_topic;
    struct cds_hlist_node in_usage; /* in the client's list in `struct client_usage` */
    struct ip_addr client;
    uint64_t client_hash;
    struct dns_question *moving; /* the question, while a reload changes the topic */
};

/* The quota that a stopped watch still uses until topics_watch_ended(). */
struct topics_stopping_watch {
    uint64_t client_hash;
    uint32_t watches;
};

/* How topics reach the control thread, which queries the links and reports changes. */
struct topics_io {
    /*
     * Starts a watch, which leads to topics_refresh() whenever the answer may have changed. `load`
     * is the number of watches that the client has already. Returns a handle, or NULL if there is
     * no memory.
     */
    void *(*watch)(void *context, struct topic *topic, const struct proxy_question *question,
                   const struct ip_addr *client, size_t load);
    /*
     * Stops a watch. topics_refresh() must not be called for its topic again. Once the watch has
     * ended, `stopping_watch` must be passed to topics_watch_ended().
     */
    void (*unwatch)(void *context, void *handle, struct topics_stopping_watch stopping_watch);
    void *context;
};

struct topics;

/* `context` must outlive the topics. Returns NULL if there is no memory. */
struct topics *topics_new(const struct proxy_context *context, struct timers *timers,
                          const struct topics_io *io, size_t subscriptions_max);

/*
 * Call after the context gets a new configuration. A subscriber whose question leads to other links
 * or records is moved to another topic or evicted. All subscribers are told of changes.
 */
void topics_reconfigure(struct topics *topics, size_t subscriptions_max, msec_t now);

/*
 * Like topics_reconfigure(), for a new directory of the cluster. Only topics without a watch are
 * checked, because the directory does not affect the records of links.
 */
void topics_follow_directory(struct topics *topics, msec_t now);

/* Every subscriber must have unsubscribed. `topics` may be NULL. */
void topics_free(struct topics *topics);

const struct topics_counters *topics_counters(const struct topics *topics);
const struct client_usage *topics_usage(const struct topics *topics);

/*
 * Returns the RCODE that topics_subscribe() would return, without subscribing or evicting:
 *
 *     NOERROR   the subscription is possible
 *     NOTAUTH   the name is outside the zones that the client may see
 *     REFUSED   a query from this client, or with this class or type, would be refused
 *     SERVFAIL  the client has used up its quota
 */
enum dns_rcode topics_check(struct topics *topics, const struct dns_question *question,
                            const struct ip_addr *client, msec_t now);

/*
 * Adds `subscriber` to the question's topic, and returns an RCODE as topics_check() does. The
 * caller sets the callbacks first; `changed` is not called for the first snapshot. If a limit is
 * reached and the client holds little, subscribers of the client that holds the most are evicted.
 */
enum dns_rcode topics_subscribe(struct topics *topics, struct subscriber *subscriber,
                                const struct dns_question *question, const struct ip_addr *client,
                                msec_t now);

/* A topic is freed, and its watch stopped, when its last subscriber leaves. */
void topics_unsubscribe(struct subscriber *subscriber);

/* Releases the quota of a watch that the control thread has finished stopping. */
void topics_watch_ended(struct topics *topics, struct topics_stopping_watch stopping_watch);

/* One subscription, for a listing. */
struct topics_entry {
    struct ip_addr client;
    const char *protocol;
    size_t records;
    struct dns_question question; /* in lower case */
};

/* Fills in up to `most` entries, and returns how many it filled in. */
size_t topics_list(const struct topics *topics, struct topics_entry *entries, size_t most);

/* Returns the current answer. To keep it past the next call here, use snapshot_hold(). */
struct snapshot *topic_snapshot(const struct topic *topic);

/*
 * Whether the snapshot is complete for the moment, so that a reply need not wait for a link even if
 * the snapshot is empty.
 */
bool topic_is_settled(const struct topic *topic, msec_t now);

/* Computes the topic's answer again, and tells the subscribers if it has changed. */
void topics_refresh(struct topic *topic, msec_t now);
