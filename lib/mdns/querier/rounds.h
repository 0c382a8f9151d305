/*
 * Rounds let questions that come due at different times share packets. A paced question is sent
 * only when the clock is at a multiple of its pace. Each pace is half of the next longer one, so
 * questions with different paces meet too. Any thread may call these functions.
 */
#pragma once

#include "mdns/timing.h"

/* In ms. */
#define MDNS_PACE_MAX      2560
#define MDNS_PACE_MIN      80
#define MDNS_PACE_PER_LINK 5
#define MDNS_RESPONSE_TIME 500 /* the longest that a responder waits (RFC 6762 6) */

/* The longest pace at which two rounds and their answers fit into `timing->silence`, or 0. */
static inline msec_t mdns_longest_pace(const struct mdns_timing *timing)
{
    for (msec_t pace = MDNS_PACE_MAX; pace >= MDNS_PACE_MIN && !timing->literal; pace /= 2) {
        if (2 * pace + MDNS_RESPONSE_TIME <= timing->silence)
            return pace;
    }
    return 0;
}

/*
 * The pace for a question that goes to `links` links: 80 ms for 9 to 16 links, and so on up to
 * 2,560 ms for more than 256. Returns 0, which means no pacing, for up to 8 links.
 */
static inline msec_t mdns_pace_for(const struct mdns_timing *timing, size_t links)
{
    msec_t pace = mdns_longest_pace(timing);
    while (pace >= MDNS_PACE_MIN && pace / 2 >= links * MDNS_PACE_PER_LINK)
        pace /= 2;
    return pace >= MDNS_PACE_MIN ? pace : 0;
}

/* The first round that is not before `now`. */
static inline msec_t mdns_next_round(msec_t pace, msec_t now)
{
    return pace == 0 ? now : now + (pace - now % pace) % pace;
}
