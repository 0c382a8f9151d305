/*
 * Notices an outage that the carrier does not show, as when a switch restarts behind a media
 * converter or a hypervisor: a trunk that was never silent for a second falls silent for long.
 */
#pragma once

#include "base/timer.h"

#define SILENCE_GAP    SECONDS(1)
#define SILENCE_STEADY SECONDS(30)
#define SILENCE_OUTAGE SECONDS(10)

/* Zeroed memory has heard nothing. */
struct silence_detector {
    msec_t steady_since;
    msec_t heard_at;
};

/* A frame has come. True if it ends an outage. */
static inline bool silence_detector_hear(struct silence_detector *detector, msec_t now)
{
    bool ends_outage = now >= detector->heard_at + SILENCE_OUTAGE &&
                       detector->heard_at >= detector->steady_since + SILENCE_STEADY;
    if (now > detector->heard_at + SILENCE_GAP)
        detector->steady_since = now;
    detector->heard_at = now;
    return ends_outage;
}
