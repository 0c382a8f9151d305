/* What the parts of the LLQ server share. */
#pragma once

#include "base/siphash.h"
#include "base/table.h"
#include "push/llq.h"
#include "push/llq_message.h"

struct llq_mac {
    struct siphash siphash;
    uint8_t secret[LLQ_SECRET_LEN];
    uint64_t draws;
};

struct llqs {
    struct proxy_context context;
    struct proxy_counters unreported; /* of the replies that an ACK borrows from */
    struct topics *topics;
    struct timers *timers;
    struct llq_io io;
    uint32_t lease_max;
    struct llq_mac mac;
    struct llq_counters counters;
    struct table by_id; /* an acknowledgement need not have the question */
    struct table by_question;

    struct llq_message request; /* it is turned into its reply */
    struct llq_message event;
    uint8_t buffer[DNS_MESSAGE_MAX];
    uint8_t borrowed[DNS_MESSAGE_MAX];
    uint8_t rdata[DNS_MESSAGE_MAX];
};

/*
 * Takes the client from one snapshot to the next, in as many messages as that needs. There is a
 * step for each record of `from`, which may remove it, and then for each of `to`, which may add it.
 * Removals come first because the client ignores the case of names, and a snapshot does not.
 */
struct llq_transfer {
    struct snapshot *from;
    struct snapshot *to;
    size_t done;        /* steps that the client is known to have */
    size_t sent;        /* and with the event in flight */
    size_t unsure_from; /* these records of `to` are added even if `from` has them */
};

struct llq {
    struct llqs *all;
    struct subscriber subscriber;
    struct table_entry by_id;
    struct table_entry by_question;
    struct cds_hlist_node in_connection;
    struct llq_peer peer;
    struct dns_question question;
    uint64_t id;
    uint64_t period; /* of its challenge */
    uint32_t lease;
    struct llq_envelope envelope; /* of the latest Challenge Response */

    /* Until ACK + Answers, with the others that its Challenge Response named. */
    bool held;
    uint8_t position;
    msec_t held_until;
    struct cds_list_head held_with;

    struct llq_transfer transfer;
    uint16_t event_id;
    unsigned transmissions; /* of the event in flight; 0 if there is none */

    struct timer turn;   /* for the held ACK, the next event, or a resend */
    struct timer expiry; /* the lease runs from ACK + Answers */
    max_align_t route[];
};

/* llq_mac.c */

bool llq_mac_init(struct llq_mac *mac, const uint8_t secret[LLQ_SECRET_LEN]);
void llq_mac_free(struct llq_mac *mac);

/* The LLQ-ID for a challenge. It is 0, which no LLQ may have, only if OpenSSL fails. */
uint64_t llq_mac_id(struct llq_mac *mac, const struct llq_peer *peer,
                    const struct dns_question *question, uint32_t lease, uint64_t period);

/* An unpredictable message ID, other than `last`. */
uint16_t llq_mac_event_id(struct llq_mac *mac, uint16_t last);

/* llq.c */

struct llq *llq_find(struct llqs *llqs, const struct llq_peer *peer,
                     const struct dns_question *question);
struct llq *llq_find_by_id(struct llqs *llqs, const struct llq_peer *peer, uint64_t id);

/*
 * Makes a held LLQ, in place of any that the peer has for the question. NULL if a limit is reached,
 * or without memory.
 */
struct llq *llq_start(struct llqs *llqs, const struct llq_peer *peer,
                      const struct dns_question *question, const struct llq_option *option,
                      msec_t now);

void llq_end(struct llq *llq, counter_t *reason);

/* If not, the LLQ gets another turn when there is. */
bool llq_has_room(struct llq *llq);

/* The longest message for a client. */
size_t llq_size_for(const struct llqs *llqs, const struct llq_peer *peer,
                    const struct llq_envelope *envelope);

/* llq_requests.c */

/* Takes `llqs->request`. False as for llqs_receive(). */
bool llq_take_request(struct llqs *llqs, const struct llq_peer *peer, size_t len, msec_t now);

/* llq_replies.c */

/*
 * Sends `llqs->request` back, or holds it until a link has spoken. `set_up` has, for each question,
 * the LLQ that is owed its answers, or NULL.
 */
void llq_reply(struct llqs *llqs, const struct llq_peer *peer, struct llq *const set_up[],
               msec_t now);

/* Sends the ACK + Answers that the LLQ is held for, unless that can wait longer. */
void llq_release(struct llq *llq, msec_t now);

/* llq_events.c */

/* Puts in as many answers as fit, and leaves the rest to events. True if all did. */
bool llq_put_answers(struct llq *llq, struct dns_builder *builder, msec_t now);

/* Sends the next events, or the one in flight again, or gives the client up. */
void llq_send_events(struct llq *llq, msec_t now);

/* Takes `llqs->request`, which is a response. */
void llq_take_acknowledgement(struct llqs *llqs, const struct llq_peer *peer, msec_t now);
