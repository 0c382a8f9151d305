/*
 * Notices an outage that the carrier does not show, as when a switch restarts behind a media
 * converter or a hypervisor: a trunk that was never silent for a second falls silent for long.
 */
#pragma once

#include "base/timer.h"

#define PULSE_GAP    SECONDS(1)
#define PULSE_STEADY SECONDS(30)
#define PULSE_OUTAGE SECONDS(10)

/* Zeroed memory has heard nothing. */
struct pulse {
    msec_t steady_since;
    msec_t heard_at;
};

/* A frame has come. True if it ends an outage. */
static inline bool pulse_beat(struct pulse *pulse, msec_t now)
{
    bool ends_outage = now >= pulse->heard_at + PULSE_OUTAGE &&
                       pulse->heard_at >= pulse->steady_since + PULSE_STEADY;
    if (now > pulse->heard_at + PULSE_GAP)
        pulse->steady_since = now;
    pulse->heard_at = now;
    return ends_outage;
}
