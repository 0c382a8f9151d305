/*
 * The server's side of one connection's DSO session (RFC 8490) with DNS Push (RFC 8765).
 *
 * The transport owns the connection and its one timer. It hands over each DSO message, tells of
 * every other one, asks when the next deadline is, and calls session_flush() when there is news and
 * room. The thread that owns the topics owns the sessions; others may read only the counters.
 */
#pragma once

#include "push/dso.h"
#include "push/topics.h"

#define SESSION_SUBSCRIPTIONS_MAX 1024

#define SESSION_COUNTERS(X)                                    \
    X(sessions) /* now */                                      \
    X(messages_pushed)                                         \
    X(changes_pushed)                                          \
    X(requests_failed) /* answered with an error */            \
    X(reconfirms)                                              \
    X(retry_delays)    /* sessions that were asked to leave */ \
    X(protocol_errors) /* aborted */                           \
    X(delinquent)      /* aborted by the inactivity or the keepalive timer */

struct session;

/* What all sessions have in common. */
struct sessions {
    struct topics *topics;
    const struct prefix_set *allow;
    bool push;
    bool cleartext;    /* Push needs no TLS */
    msec_t inactivity; /* the most that is granted */
    msec_t keepalive;

    /* None of these may free the session that it is called for. */
    void (*send)(struct session *session, const uint8_t *message, size_t len);
    bool (*has_room)(const struct session *session);
    void (*has_news)(struct session *session);
    /* It must be dismissed, for this reason. */
    void (*evict)(struct session *session, enum dns_rcode reason);
    /* `rdata` has its names expanded. */
    void (*reconfirm)(struct session *session, const struct dns_question *question,
                      const uint8_t *rdata, size_t len);

    struct {
        SESSION_COUNTERS(COUNTER_FIELD)
    } counters;
};

enum session_state {
    SESSION_NONE, /* an ordinary DNS connection */
    SESSION_OPEN,
    SESSION_LEAVING, /* it has had its Retry Delay; nothing more is sent or heard */
};

struct session {
    struct sessions *all;
    struct ip_addr client;
    bool encrypted;
    enum session_state state;
    bool has_timeouts; /* the client has been told ours */
    msec_t inactivity;
    msec_t keepalive;
    msec_t opened_at;
    msec_t active_at;  /* the last message but a Keepalive */
    msec_t traffic_at; /* the last of any kind */
    msec_t grace_until;
    struct cds_list_head subscriptions;
    struct cds_list_head behind; /* those whose topic has changed since they were last sent */
    size_t subscription_count;
};

void session_init(struct session *session, struct sessions *all, const struct ip_addr *client,
                  bool encrypted);

/* The connection has gone. */
void session_end(struct session *session);

/* The functions that return a bool give false if the connection must be aborted with a reset. */

/* For an online RCU reader. */
bool session_receive(struct session *session, const uint8_t *message, size_t len, msec_t now);

/* A message of another opcode has come. */
bool session_saw_query(struct session *session, const uint8_t *message, size_t len, msec_t now);

/* A message of another opcode has gone. */
void session_saw_reply(struct session *session, msec_t now);

/* For one that is not SESSION_NONE. `busy`: an operation of another kind is under way. */
msec_t session_deadline(const struct session *session, bool busy);
bool session_run_timers(struct session *session, bool busy, msec_t now);

/* Pushes what has changed, for as long as there is room. */
void session_flush(struct session *session, msec_t now);

/* Sends Retry Delay, whose RCODE gives the reason (RFC 8490 7.2.1), and unsubscribes. */
void session_dismiss(struct session *session, enum dns_rcode reason, msec_t delay, msec_t now);
