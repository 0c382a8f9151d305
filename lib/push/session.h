/*
 * The server side of one connection's DSO session (RFC 8490), with DNS Push (RFC 8765).
 *
 * The transport owns the connection and its timer. It passes each DSO message to session_receive(),
 * reports other messages with session_saw_query() and session_saw_reply(), sets its timer by
 * session_deadline(), and calls session_flush() when there are changes and it has buffer space. If
 * a function here returns false, the transport must abort the connection with a TCP reset.
 *
 * Apple's client never sends a Keepalive. While a session has a subscription or another operation,
 * a TCP acknowledgement therefore restarts the keepalive timer as a message does, and a quiet
 * client is sent TCP keepalive probes. This departs from RFC 8490 6.5.1.
 *
 * Only the stream thread calls these functions. Other threads may read only the counters.
 */
#pragma once

#include "push/dso.h"
#include "push/topics.h"

#define SESSION_SUBSCRIPTIONS_MAX 1024

#define SESSION_COUNTERS(X)                                            \
    X(sessions) /* gauge: open sessions */                             \
    X(messages_pushed)                                                 \
    X(changes_pushed)  /* records added or removed by PUSH messages */ \
    X(requests_failed) /* answered with an error */                    \
    X(reconfirms)                                                      \
    X(retry_delays)    /* sessions that were told to close */          \
    X(protocol_errors) /* sessions aborted for a fatal error */        \
    X(tcp_probes)      /* TCP keepalive probes of quiet sessions */    \
    X(delinquent)      /* sessions aborted by the inactivity or keepalive timer */

struct session;

/* The settings, callbacks and counters that all sessions share. The transport fills them in. */
struct sessions {
    struct topics *topics;
    const struct prefix_set *allow;
    bool push;         /* DNS Push is enabled */
    bool cleartext;    /* DNS Push is allowed without TLS */
    msec_t inactivity; /* the longest inactivity timeout that is granted */
    msec_t keepalive;  /* the longest keepalive interval that is granted */

    /* No callback may free the session that it is called for. */
    void (*send)(struct session *session, const uint8_t *message, size_t len);
    bool (*has_room)(const struct session *session); /* in the connection's output buffer */
    void (*has_changes)(struct session *session);    /* asks for a call of session_flush() */
    /* Must call session_dismiss() with `reason`. */
    void (*evict)(struct session *session, enum dns_rcode reason);
    /* Passes on a RECONFIRM request. The names in `rdata` are not compressed. */
    void (*reconfirm)(struct session *session, const struct dns_question *question,
                      const uint8_t *rdata, size_t len);
    /* Returns when TCP last got an acknowledgement from the client, or 0 if that is unknown. */
    msec_t (*last_ack)(const struct session *session, msec_t now);
    void (*probe)(struct session *session); /* sends one TCP keepalive probe */

    uint16_t last_phase; /* the `phase` of the newest session */

    struct {
        SESSION_COUNTERS(COUNTER_FIELD)
    } counters;
};

enum session_state {
    SESSION_NONE, /* an ordinary DNS connection */
    SESSION_OPEN,
    SESSION_LEAVING, /* Retry Delay was sent; nothing more is sent, and input is ignored */
};

struct session {
    struct sessions *all;
    struct ip_addr client;
    bool encrypted;
    enum session_state state;
    bool timeouts_sent; /* the client has been sent the server's timeouts */
    msec_t inactivity;
    msec_t keepalive;
    msec_t opened_at;
    msec_t active_at;  /* time of the last message other than a Keepalive */
    msec_t traffic_at; /* time of the last message of any kind */
    msec_t acked_at;   /* what last_ack() returned when the timers last ran */
    msec_t probed_at;  /* time of the last TCP keepalive probe */
    uint16_t phase;    /* how early the first probe is, in 65,536ths of the range for it */
    /* After a shortened inactivity timeout or a Retry Delay, the client has until then to close. */
    msec_t grace_until;
    struct cds_list_head subscriptions;
    struct cds_list_head behind; /* subscriptions with changes that have not been sent */
    size_t subscription_count;
};

void session_init(struct session *session, struct sessions *all, const struct ip_addr *client,
                  bool encrypted);

/* Ends all subscriptions. Call when the connection closes. */
void session_end(struct session *session);

/* Handles a DSO message. The calling thread must be an online RCU reader. */
bool session_receive(struct session *session, const uint8_t *message, size_t len, msec_t now);

/* Reports that a message other than DSO was received, which restarts both timers. */
bool session_saw_query(struct session *session, const uint8_t *message, size_t len, msec_t now);

/* Reports that a message other than DSO was sent, which restarts both timers. */
void session_saw_reply(struct session *session, msec_t now);

/*
 * Returns when session_run_timers() is next due. The state must not be SESSION_NONE. `busy` means
 * that another operation, such as a query, is in progress on the connection, which suspends the
 * inactivity timer.
 */
msec_t session_deadline(const struct session *session, bool busy);

/*
 * Sends the server's timeouts or a TCP keepalive probe, if due. Returns false if the session has
 * timed out.
 */
bool session_run_timers(struct session *session, bool busy, msec_t now);

/* Sends PUSH messages with the unsent changes for as long as the connection has buffer space. */
void session_flush(struct session *session, msec_t now);

/*
 * Tells the client to close the connection and stay away for `delay`, and ends its subscriptions.
 * The RCODE of the Retry Delay message is `reason` (RFC 8490 7.2.1).
 */
void session_dismiss(struct session *session, enum dns_rcode reason, msec_t delay, msec_t now);
