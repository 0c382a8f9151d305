/*
 * A burst is one query packet, and the packets that continue its list of known answers (RFC 6762
 * 7.1 and 7.2). The querier decides which questions are due. This module builds and sends the
 * packets.
 *
 * Only the thread that writes the cache (the control thread) may call these functions.
 */
#pragma once

#include "dns/builder.h"
#include "mdns/querier/querier.h"

#define MDNS_BURST_QUESTIONS_MAX 256
#define MDNS_BURST_PACKETS_MAX   64

struct mdns_burst {
    /* The caller sets these before mdns_burst_start(). */
    const struct mdns_io *io;
    const struct mdns_cache *cache;
    struct rate_limit *rate; /* the link's; each packet is spent from it */
    struct mdns_querier_counters *counters;
    struct mdns_admission admission;
    uint32_t link;
    enum ip_family family;
    size_t room;           /* the longest message */
    unsigned packets_left; /* at least 1 */
    bool is_bare;          /* list no known answers */

    unsigned share;   /* the first `packets_left`, which `admission` may raise */
    size_t taken;     /* questions, with those that were skipped */
    size_t count;     /* of `subjects` */
    size_t known_len; /* the estimated size of their known answers */
    const struct mdns_subject *subjects[MDNS_BURST_QUESTIONS_MAX];
    uint16_t offsets[MDNS_BURST_QUESTIONS_MAX]; /* of their names, in the first packet */
    struct dns_builder builder;
    uint8_t buffer[MDNS_MESSAGE_MAX];
};

void mdns_burst_start(struct mdns_burst *burst);

/*
 * Adds the question `subject`, which must stay valid until mdns_burst_send(), with its name written
 * as `spelled`. Also asks for the same name with each of `extra_types`, for which no known answers
 * are listed.
 *
 * Returns false, and adds nothing, if the question must wait for another burst. The first question
 * is always added. The TC bit delays the answers to every question in a packet, so a question whose
 * known answers need that bit is sent alone.
 *
 * If `admission` refuses the question, it is skipped: the function returns true, and the caller
 * goes on as if the question had been sent. `interests` are the question's.
 */
bool mdns_burst_add(struct mdns_burst *burst, const struct mdns_subject *subject,
                    const struct dns_name *spelled, struct cds_list_head *interests,
                    const uint16_t *extra_types, size_t extra_count, msec_t now);

/* Sends the questions, if any, and their known answers. Returns whether the TC bit was used. */
bool mdns_burst_send(struct mdns_burst *burst, msec_t now);

/* Returns the most packets that the link's rate allows the burst, if it leaves none for another. */
unsigned mdns_burst_packets_available(const struct mdns_burst *burst, msec_t now);

/* Visits the cached answers to a question that a burst would not list as known answers. */
struct mdns_unlisted {
    const struct mdns_burst *burst;
    const struct mdns_subject *subject;
    const struct mdns_set *set;
    size_t index;
    size_t room_left; /* in the packet that is being filled */
    unsigned packets_left;
};

/* `packets` is the number of packets that the burst would have, at least 1. */
struct mdns_unlisted mdns_burst_unlisted(const struct mdns_burst *burst,
                                         const struct mdns_subject *subject, unsigned packets);

/* Returns the next such record, or NULL. In doubt, a record counts as not listed. */
const struct mdns_record *mdns_unlisted_next(struct mdns_unlisted *unlisted, msec_t now);
