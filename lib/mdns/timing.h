/* How long a link is given to answer, and how long what it said is relied on. */
#pragma once

#include "base/timer.h"

struct mdns_timing {
    /*
     * RFC 8766 5.6 as written: any cached record is the whole answer, the first response ends the
     * wait, and nothing is asked or remembered unless a client waits for it.
     */
    bool literal;
    msec_t gather;       /* for the members of a shared set */
    msec_t missing_type; /* for a type that a host which is there may not have */
    msec_t silence;      /* for a name that may not exist */
    uint32_t negative;   /* seconds for which silence is remembered; may be 0 */
    uint32_t recheck;    /* seconds for which a list counts as whole, and its members as present */
};

/* Responders delay a shared answer by 20 to 120 ms (RFC 6762 6); the rest is for the network. */
#define MDNS_TIMING_DEFAULT                      \
    ((struct mdns_timing){.gather = 200,         \
                          .missing_type = 200,   \
                          .silence = SECONDS(6), \
                          .negative = 10,        \
                          .recheck = 120})
