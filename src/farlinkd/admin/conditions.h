/*
 * Conditions: the causes for which answers are incomplete, on one link or on the whole node. For
 * the main thread.
 *
 * A condition starts when the counter behind it rises, and ends when that counter has not risen
 * for CONDITION_HOLD. This module only keeps that state. admin/incomplete.h reads the counters.
 */
#pragma once

#include "base/timer.h"

#define CONDITION_HOLD SECONDS(300)

/*
 * X(name, setting, what happens, what to do). The name is the value of `cause` in JSON and in the
 * metrics, so it must not change. The setting is NULL if no setting helps.
 */
#define LINK_CAUSES(X)                                                                           \
    X(list_cut, NULL, "answers leave out members of a list",                                     \
      "a DNS message holds at most 65,535 bytes, so have clients browse a subtype or subscribe " \
      "by DNS Push, or split the group or the VLAN")                                             \
    X(cache_records, "cache-records", "the cache is full and drops records",                     \
      "raise the link's cache-records")                                                          \
    X(cache_bytes, "cache-bytes", "the cache is full and drops records",                         \
      "raise the link's cache-bytes")                                                            \
    X(total_records, "cache.records", "the cache of all links is full and drops records",        \
      "raise cache.records")                                                                     \
    X(total_bytes, "cache.bytes", "the cache of all links is full and drops records",            \
      "raise cache.bytes")                                                                       \
    X(records_rejected, "cache-records", "the cache drops records although it has room",         \
      "a list may hold an eighth of the link's cache-records, so raise that; otherwise a name "  \
      "has too many records, a record is too large or memory ran out, and farlinkctl cache "     \
      "shows the senders")                                                                       \
    X(reply_budget, "reply-budget", "the reply budget is spent and lists are refreshed late",    \
      "raise the link's reply-budget")                                                           \
    X(query_rate, "rate", "queries fail because their questions cannot be sent in time",         \
      "raise the link's rate")                                                                   \
    X(background_full, "rate", "background queries are refused because too many are open",       \
      "raise the link's rate, so that they end sooner")                                          \
    X(pending_full, "server.rate-limit", "queries fail because too many wait for an answer",     \
      "find the client that asks for unknown names, and set server.rate-limit")                  \
    X(frames_unsent, NULL, "farlink's questions or mDNS answers cannot be sent",                 \
      "give each worker a CPU core of its own, and check the port's device")                     \
    X(responder_full, NULL, "farlink's own mDNS answers leave out records",                      \
      "the responder's counters in farlinkctl links --json tell which limit was reached")

#define NODE_CAUSES(X)                                                                           \
    X(frames_dropped, NULL, "mDNS frames are dropped because the control thread is behind",      \
      "look for a flood in farlinkctl top, or leave more CPU cores to the control thread")       \
    X(misses_refused, "server.rate-limit", "queries fail because the control thread is behind",  \
      "find the client that asks for unknown names, and set server.rate-limit")                  \
    X(builder_full, "server.rate-limit",                                                         \
      "costly queries beyond a client's share get only the TC bit",                              \
      "find the client that keeps browsing big lists or groups, and set server.rate-limit")      \
    X(subscription_cut, NULL, "subscribers get only a part of a list",                           \
      "have clients subscribe to a subtype, or split the group or the VLAN")                     \
    X(subscriptions_full, "push.subscriptions", "subscriptions are refused or ended for room",   \
      "raise push.subscriptions")                                                                \
    X(signer_behind, "dnssec.signatures", "answers fail or lose records for lack of signatures", \
      "raise dnssec.signatures if signatures_evicted grows, or leave the signer more CPU time")  \
    X(denial_rate, "dnssec.denial-rate", "denials fail because they cannot be signed in time",   \
      "raise dnssec.denial-rate")                                                                \
    X(registrar_full, "srp.hosts", "registrations are refused because a quota is used up",       \
      "raise srp.hosts or srp.hosts-per-source")                                                 \
    X(replication_behind, NULL, "registrations from other nodes are applied late",               \
      "the node catches up by itself; if it does not, check the disk of server.state")           \
    X(network_cut, NULL, "nodes, zones, browse domains or prefixes are left out",                \
      "the zeroconf counters in farlinkctl stats tell which limit was reached")

#define CAUSE_ENUM(name, ...) CAUSE_##name,
enum cause { LINK_CAUSES(CAUSE_ENUM) NODE_CAUSES(CAUSE_ENUM) CAUSES };
#define LINK_CAUSE_COUNT CAUSE_frames_dropped /* the first of NODE_CAUSES */

struct cause_text {
    const char *name;
    const char *setting;
    const char *effect;
    const char *remedy;
};
extern const struct cause_text cause_texts[CAUSES];

/* Zeroed memory is a condition that has never held, and whose counter was 0. */
struct condition {
    uint64_t count; /* the counter's value when it was last read */
    msec_t until;   /* the condition holds before this time */
};

static inline bool condition_holds(const struct condition *condition, msec_t now)
{
    return now < condition->until;
}

/* Starts the condition, or makes it hold for longer. */
void condition_raise(struct condition *condition, msec_t now);

/* Takes a new reading of the condition's counter, and raises the condition if it has risen. */
void condition_count(struct condition *condition, uint64_t count, msec_t now);

/* The use of one of the cache's limits. */
struct cache_use {
    uint64_t used;
    uint64_t limit;
};

/* A reading of one link's counters. */
struct link_reading {
    uint64_t counts[LINK_CAUSE_COUNT]; /* by cause; 0 for the five causes of cache losses */
    uint64_t cache_losses;             /* records that were evicted or rejected */
    struct cache_use records, bytes, total_records, total_bytes;
    uint32_t carrier; /* see control_carrier(); 0 while the port is down */
};

/* Zeroed memory is a link with no conditions. */
struct link_conditions {
    struct condition of[LINK_CAUSE_COUNT];
    /* At the last reading. */
    uint64_t cache_losses;
    uint32_t carrier;
    bool has_reading;
};

/*
 * Takes a new reading of a link. The cache's counters do not say which limit caused a loss, so new
 * losses are put down to the limit that is most nearly used up, or to CAUSE_records_rejected if
 * none is 90% used. If the port has been down since the last reading, queries have failed whatever
 * the settings, so only the causes that concern the cache's contents are raised.
 */
void link_conditions_update(struct link_conditions *conditions, const struct link_reading *reading,
                            msec_t now);
