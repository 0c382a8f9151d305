/* The types and functions that the llq*.c files share. Only the stream thread uses them. */
#pragma once

#include "base/siphash.h"
#include "base/table.h"
#include "push/llq.h"
#include "push/llq_message.h"

struct llq_mac {
    struct siphash siphash;
    uint8_t secret[LLQ_SECRET_LEN];
    uint64_t event_ids; /* how many message IDs have been generated */
};

struct llqs {
    struct proxy_context context;
    struct proxy_counters discarded_counters; /* copy_from_query_reply() is not a query */
    struct topics *topics;
    struct timers *timers;
    struct llq_io io;
    uint32_t lease_max;
    struct llq_mac mac;
    struct llq_counters counters;
    struct table by_id;       /* for acknowledgements, which need not repeat the question */
    struct table by_question; /* by the client's address and port, and the question */

    struct llq_message request; /* the message being handled, which is edited into its reply */
    struct llq_message event;
    uint8_t buffer[DNS_MESSAGE_MAX];      /* the message being sent */
    uint8_t query_reply[DNS_MESSAGE_MAX]; /* scratch space for copy_from_query_reply() */
    uint8_t rdata[DNS_MESSAGE_MAX];       /* scratch space for one decompressed record */
};

/*
 * The progress of updating a client from one snapshot to the next, which may take several events.
 * There is one step for each record of `from`, which removes the record if `to` lacks it. Then
 * there is one step for each record of `to`, which adds the record if `from` lacks it.
 *
 * Removals come first because a snapshot distinguishes names by letter case and the client does
 * not. If only the case has changed, a later removal would delete the new record.
 */
struct llq_transfer {
    struct snapshot *from;
    struct snapshot *to;
    size_t done;        /* steps that the client is known to have received */
    size_t sent;        /* `done` plus the steps in the unacknowledged event */
    size_t resend_from; /* from this index on, records of `to` are added even if `from` has them */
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
    uint64_t period;              /* the LLQ_CHALLENGE_PERIOD in which the challenge was issued */
    uint32_t lease;               /* seconds, as granted at setup */
    struct llq_envelope envelope; /* of the latest Challenge Response */

    /* ACK + Answers waits for a link to answer. One ACK covers all LLQs of a Challenge Response. */
    bool ack_pending;
    uint8_t position; /* index of the question in the Challenge Response */
    msec_t ack_deadline;
    struct cds_list_head same_ack; /* ring of the LLQs that wait for the same ACK */

    struct llq_transfer transfer;
    uint16_t event_id;      /* message ID of the latest event */
    unsigned transmissions; /* of the unacknowledged event; 0 if there is none */

    struct timer send_timer; /* for the pending ACK, the next event, or a retransmission */
    struct timer expiry;     /* the lease starts when ACK + Answers is sent */
    max_align_t route[];     /* the copy that `peer.route` points to */
};

/* llq_mac.c */

bool llq_mac_init(struct llq_mac *mac, const uint8_t secret[LLQ_SECRET_LEN]);
void llq_mac_free(struct llq_mac *mac);

/* Returns the LLQ-ID for a challenge, or 0 if OpenSSL fails. No LLQ may have the ID 0. */
uint64_t llq_mac_id(struct llq_mac *mac, const struct llq_peer *peer,
                    const struct dns_question *question, uint32_t lease, uint64_t period);

/* Returns an unpredictable message ID that differs from `last`. */
uint16_t llq_mac_event_id(struct llq_mac *mac, uint16_t last);

/* llq.c */

/* Each returns one of the peer's LLQs, or NULL. */
struct llq *llq_find(struct llqs *llqs, const struct llq_peer *peer,
                     const struct dns_question *question);
struct llq *llq_find_by_id(struct llqs *llqs, const struct llq_peer *peer, uint64_t id);

/*
 * Creates an LLQ whose ACK is pending, replacing any that the peer has for the question. Returns
 * NULL if a limit is reached or there is no memory.
 */
struct llq *llq_start(struct llqs *llqs, const struct llq_peer *peer,
                      const struct dns_question *question, const struct llq_option *option,
                      msec_t now);

/* Frees the LLQ, and increments the counter `reason`. */
void llq_end(struct llq *llq, counter_t *reason);

/* Whether the transport has buffer space. If it has none, llqs_resume() wakes the LLQ later. */
bool llq_has_room(struct llq *llq);

/* Returns the size limit for messages to a client, given the UDP size in its request. */
size_t llq_size_for(const struct llqs *llqs, const struct llq_peer *peer,
                    const struct llq_envelope *envelope);

/* llq_requests.c */

/* Handles `llqs->request`, which was `len` bytes long. Returns false as llqs_receive() does. */
bool llq_handle_request(struct llqs *llqs, const struct llq_peer *peer, size_t len, msec_t now);

/* llq_replies.c */

/*
 * Sends the reply to `llqs->request`, or delays the reply until a link answers. For each question,
 * `established` has the LLQ whose answers belong in the reply, or NULL.
 */
void llq_reply(struct llqs *llqs, const struct llq_peer *peer, struct llq *const established[],
               msec_t now);

/* Sends the LLQ's pending ACK + Answers, unless there is still reason to wait for a link. */
void llq_send_pending_ack(struct llq *llq, msec_t now);

/* llq_events.c */

/* Adds as many answers to an ACK as fit; events carry the rest. Returns true if all fit. */
bool llq_put_answers(struct llq *llq, struct dns_builder *builder, msec_t now);

/*
 * Sends the next events, or retransmits the unacknowledged one. After three transmissions with no
 * acknowledgement, ends and frees the LLQ.
 */
void llq_send_events(struct llq *llq, msec_t now);

/* Handles `llqs->request` as the acknowledgement of an event. */
void llq_handle_acknowledgement(struct llqs *llqs, const struct llq_peer *peer, msec_t now);
