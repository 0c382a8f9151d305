/* A DNS Push subscription of a session. Private to session.c and notify.c, on the stream thread. */
#pragma once

#include "push/session.h"

struct subscription {
    struct subscriber subscriber;
    struct session *session;
    struct cds_list_head in_session;
    struct cds_list_head in_unsent; /* empty while the client is up to date */
    struct cds_list_head same_name; /* ring of the session's subscriptions to this name; no head */
    struct snapshot *sent;          /* the answer as the client was last told it */
    bool is_new;                    /* session_flush() has not handled this subscription yet */
    uint16_t id;                    /* message ID of the SUBSCRIBE */
    uint16_t type;
    uint16_t class;
    uint8_t name_len;
    uint8_t name[]; /* in wire form and in the client's letter case */
};

static inline bool subscription_has_name(const struct subscription *subscription,
                                         const uint8_t *name, size_t len)
{
    return subscription->name_len == len && dns_equal_folded(subscription->name, name, len);
}

/*
 * Call before an UNSUBSCRIBE takes effect. The client keeps the records of `leaving` that another
 * subscription covers. If that subscription never sent such a record, it would never remove the
 * record either, so this function sends the removal.
 */
void subscription_withdraw(struct subscription *leaving);

/* Restarts the inactivity timer and the keepalive timer, as every message but a Keepalive does. */
static inline void session_mark_active(struct session *session, msec_t now)
{
    session->active_at = session->traffic_at = now;
}
