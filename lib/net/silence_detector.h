/*
 * Detects an outage that the carrier does not show, as when a switch restarts behind a media
 * converter or a hypervisor. A detector belongs to one thread.
 *
 * A trunk has had an outage if it carried frames for 30 s with no gap of more than a second, and
 * then carried none for 10 s or more.
 */
#pragma once

#include "base/timer.h"

#define SILENCE_GAP    SECONDS(1)
#define SILENCE_STEADY SECONDS(30)
#define SILENCE_OUTAGE SECONDS(10)

/* Zeroed memory is a detector that has seen no frame. */
struct silence_detector {
    msec_t steady_since; /* the end of the last gap that was longer than SILENCE_GAP */
    msec_t heard_at;     /* when the last frame arrived */
};

/* Records that a frame arrived. Returns true if the frame ends an outage. */
static inline bool silence_detector_on_frame(struct silence_detector *detector, msec_t now)
{
    bool ends_outage = now >= detector->heard_at + SILENCE_OUTAGE &&
                       detector->heard_at >= detector->steady_since + SILENCE_STEADY;
    if (now > detector->heard_at + SILENCE_GAP)
        detector->steady_since = now;
    detector->heard_at = now;
    return ends_outage;
}
