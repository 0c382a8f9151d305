/*
 * The querier sends questions on links (RFC 6762 5.2, 5.3 and 7), within each link's packet rate.
 *
 * A module that wants a question sent registers an interest (`struct mdns_interest`). A question
 * exists only while it has an interest, and is sent once however many it has. IPv4 and IPv6 each
 * have their own back-off, so a family that becomes usable late still gets its three tries.
 *
 * When more questions are due than the rate allows, those of the clients that ask least go first. A
 * question's rank comes from its load, the number of other questions that its client has open on
 * the link. A repeat ranks one step behind a first query with the same load.
 *
 * A question whose interests are all paced is repeated only in rounds (see mdns/querier/rounds.h).
 *
 * An unanswered question is repeated in other spellings (see mdns/querier/spellings.h), and in a
 * packet of its own (see mdns/querier/alone.h).
 *
 * Only the thread that writes the cache (the control thread) may call the querier. Any thread may
 * read the counters.
 */
#pragma once

#include "base/rate.h"
#include "mdns/cache/cache.h"
#include "mdns/io.h"
#include "mdns/querier/rounds.h"
#include "mdns/querier/spellings.h"

/* What a question asks, and on which link. */
struct mdns_subject {
    uint32_t link;
    uint16_t type;
    struct dns_name name; /* folded */
};

/* When a caller wants its question sent alone (see mdns/querier/alone.h). */
enum mdns_alone_rule {
    MDNS_ALONE_IF_UNANSWERED, /* the repeats, while the cache has no answer; the others add to it */
    MDNS_ALONE_AT_ONCE,       /* the first query too, since a denial may follow it quickly */
    MDNS_ALONE_AS_RETRY,      /* the first query, since a device may have missed an earlier one */
    MDNS_ALONE_TO_CONFIRM,    /* the repeats, even while the cache has an answer */
    MDNS_ALONE_IN_TURN, /* any query, if the link has few questions or it is this one's turn */
};

/* One caller's registration for a question. It lives in the caller's memory. */
struct mdns_interest {
    /* The caller sets these before mdns_ask(). */
    struct timer *wake; /* made due whenever the question is sent, or its name is heard */
    size_t load;        /* the client's other questions on this link */
    msec_t start_at;    /* the first query may wait until then; 0 for no wait */
    msec_t pace;        /* repeats may wait for a round of this pace; may be changed at any time */
    const struct dns_capitals *capitals; /* of the client's spelling, or NULL; read at once */
    msec_t patience;                     /* how long a repeat may wait to be sent alone */
    enum mdns_alone_rule alone;
    uint8_t purpose;           /* a tag for mdns_find_interest(); 0 if nobody will look for it */
    bool may_delay;            /* the first query may wait 20 ms, to share a packet with others */
    bool asks_for_addresses;   /* while the name has no address, ask for A and AAAA too */
    bool wants_other_spelling; /* than that of a first query, which has been sent already */

    /* The querier sets these. */
    bool went_alone;  /* a query since mdns_ask() had a packet of its own */
    bool was_skipped; /* a query that counts as sent was withheld, so silence proves nothing */
    const struct mdns_subject *subject; /* NULL once cancelled */
    struct cds_list_head in_question;
    msec_t asked_at; /* when the first query that counts for this caller went, or MSEC_NEVER */
    unsigned queries[IP_FAMILIES]; /* sent since mdns_ask() */
};

#define MDNS_QUERIER_COUNTERS(X)                                                                   \
    X(open_questions) /* at present */                                                             \
    X(packets_sent)                                                                                \
    X(questions_sent)                                                                              \
    X(rate_limited)          /* times that a packet had to wait */                                 \
    X(duplicates_suppressed) /* questions that another host asked for us */                        \
    X(budget_deferred)       /* background questions put off because the reply budget was spent */ \
    X(sent_alone)            /* queries that were given a packet of their own */                   \
    X(not_sent_alone)        /* repeats that needed one, and shared a packet for lack of rate */   \
    X(spellings_evicted)     /* announced spellings that were forgotten for lack of room */        \
    X(budget_replies)        /* replies that background questions were expected to provoke */

struct mdns_querier_counters {
    MDNS_QUERIER_COUNTERS(COUNTER_FIELD)
};

struct mdns_querier;
struct mdns_burst;

/* Returns whether a question that is due may go in `burst`. See mdns_burst_add(). */
typedef bool mdns_admit_fn(void *context, struct mdns_burst *burst,
                           const struct mdns_subject *subject, struct cds_list_head *interests,
                           msec_t now);

struct mdns_admission {
    mdns_admit_fn *admit;
    void *context;
};

/* Each link starts with a rate of one query packet a second. Returns NULL if there is no memory. */
struct mdns_querier *mdns_querier_new(struct timers *timers, const struct mdns_cache *cache,
                                      const struct mdns_io *io, struct mdns_admission admission,
                                      struct link_tables *tables);

/* Every interest must have been cancelled. */
void mdns_querier_free(struct mdns_querier *querier);

struct mdns_querier_counters *mdns_querier_counters(const struct mdns_querier *querier,
                                                    uint32_t link);

/* Sets the link's query packets a second. Returns false if there is no memory. */
bool mdns_querier_set_rate(struct mdns_querier *querier, uint32_t link, unsigned rate);

/*
 * Registers `interest` for a question, and opens the question if it is new. Its first packet goes
 * when the timers next run, or at `interest->start_at`. `name` must be folded. Returns false if
 * there is no memory.
 */
bool mdns_ask(struct mdns_querier *querier, uint32_t link, const struct dns_name *name,
              uint16_t type, struct mdns_interest *interest, msec_t now);

/* Registers `copy`, which the caller has copied from an interest that is registered. */
void mdns_register_copy(struct mdns_interest *copy);

/* If the question is waiting for a round or for its start, sends it by `deadline`. */
void mdns_hasten(const struct mdns_interest *interest, msec_t deadline);

/* Brings the next repeat forward to `deadline`, but keeps it a second after the last query. */
void mdns_ask_by(const struct mdns_interest *interest, msec_t deadline);

/*
 * If the next repeat is not due by `deadline`, sends it as soon as a second has passed since the
 * last query. mdns_answers_due_from() then counts from that repeat.
 */
void mdns_ask_again_if_late(const struct mdns_interest *interest, msec_t deadline, msec_t now);

/* A client with this load depends on the question too. Improves the question's rank to match. */
void mdns_promote(const struct mdns_interest *interest, size_t load, msec_t now);

/* A client spells the question's name with these capitals. A retry may use that spelling. */
void mdns_suggest_spelling(const struct mdns_interest *interest,
                           const struct dns_capitals *capitals);

/* Unregisters `interest`. The question is closed when its last interest is cancelled. */
void mdns_cancel(struct mdns_interest *interest);

/* Returns the question's interest that has this `purpose`, or NULL. */
struct mdns_interest *mdns_find_interest(struct mdns_querier *querier, uint32_t link,
                                         const struct dns_name *name, uint16_t type,
                                         uint8_t purpose);

/* Whether a query that counts for `interest` has been sent, and devices have had time to answer. */
bool mdns_was_asked(const struct mdns_interest *interest, msec_t now);

/* Whether the question is open, and was sent within the last second. */
bool mdns_is_awaited(struct mdns_querier *querier, uint32_t link, const struct dns_name *name,
                     uint16_t type, msec_t now);

/*
 * Returns the time from which the devices' ordinary response delay is to be counted, or MSEC_NEVER
 * before the first query. The time may be in the future, if one family has not been sent yet or if
 * the TC bit told responders to wait.
 */
msec_t mdns_answers_due_from(const struct mdns_interest *interest);

/*
 * Returns when the question first went alone, or MSEC_NEVER while that is still to come. Returns 0
 * if the link's rate or the size of the group does not allow it. For a list, a query in a client's
 * capitals does not count, because a resolver may have randomised them.
 */
msec_t mdns_alone_at(const struct mdns_interest *interest);

/* Returns the number of queries since mdns_ask(), on the family that has had more. */
static inline unsigned mdns_times_asked(const struct mdns_interest *interest)
{
    return MAX(interest->queries[IP_V4], interest->queries[IP_V6]);
}

/* Returns false while the link can send on neither family. */
bool mdns_can_ask(const struct mdns_querier *querier, uint32_t link);

/*
 * Call this when mdns_io.room() becomes positive for a family. Sends the questions that were
 * waiting.
 */
void mdns_querier_link_ready(struct mdns_querier *querier, uint32_t link, msec_t now);

/* Restarts the back-off of each open question, for a link whose answers may have changed. */
void mdns_querier_restart(struct mdns_querier *querier, uint32_t link, msec_t now);

/*
 * Call this when the cache has heard records of a name. Wakes the interests of the name's
 * questions.
 */
void mdns_querier_name_heard(struct mdns_querier *querier, uint32_t link,
                             const struct dns_name *name, msec_t now);

/* Call this for each record of a response. `spelled` is from mdns_spelled_names(). */
void mdns_querier_learn_spellings(struct mdns_querier *querier, uint32_t link,
                                  const struct dns_name spelled[MDNS_NAME_ROLES],
                                  const struct mdns_heard *heard, msec_t now);

/*
 * Call this when another host has multicast a question with no known answers. That query counts as
 * one of ours (RFC 6762 7.3).
 */
void mdns_querier_overheard(struct mdns_querier *querier, uint32_t link, enum ip_family family,
                            const struct dns_name *name, uint16_t type, msec_t now);
