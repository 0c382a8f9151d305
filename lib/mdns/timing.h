/*
 * The settings for how long a link gets to answer, and for how long the result is relied on. They
 * are plain data, which any thread may read.
 */
#pragma once

#include "base/timer.h"

struct mdns_timing {
    /*
     * Follow RFC 8766 5.6 to the letter: any cached record is the complete answer, the first
     * response ends the wait, and nothing is asked or remembered unless a client waits for it.
     */
    bool literal;
    msec_t gather;       /* the wait for the members of a shared set */
    msec_t missing_type; /* the wait for a type that a host which is present may lack */
    msec_t silence;      /* the wait for a name that may not exist */
    uint32_t negative;   /* seconds for which an unanswered question is remembered; may be 0 */
    uint32_t recheck; /* seconds for which a list counts as complete and its members as present */
};

/* Responders delay a shared answer by 20 to 120 ms (RFC 6762 6); the rest is for the network. */
#define MDNS_TIMING_DEFAULT                      \
    ((struct mdns_timing){.gather = 200,         \
                          .missing_type = 200,   \
                          .silence = SECONDS(6), \
                          .negative = 10,        \
                          .recheck = 120})
