/* A session's DNS Push subscriptions. Only the parts of the session share this. */
#pragma once

#include "push/session.h"

struct subscription {
    struct subscriber subscriber;
    struct session *session;
    struct cds_list_head in_session;
    struct cds_list_head in_behind; /* empty while the client is up to date */
    struct cds_list_head namesakes; /* a ring of the session's that have this name, with no head */
    struct snapshot *sent;
    bool is_new; /* it has not had its first turn */
    uint16_t id;
    uint16_t type;
    uint16_t class;
    uint8_t name_len;
    uint8_t name[]; /* in the client's case */
};

static inline bool subscription_has_name(const struct subscription *subscription,
                                         const uint8_t *name, size_t len)
{
    return subscription->name_len == len && dns_equal_folded(subscription->name, name, len);
}

/* Before an UNSUBSCRIBE takes effect: removes the records that nothing else would ever remove. */
void subscription_withdraw(struct subscription *leaving);

/* Every message but a Keepalive restarts both timers. */
static inline void session_note_activity(struct session *session, msec_t now)
{
    session->active_at = session->traffic_at = now;
}
