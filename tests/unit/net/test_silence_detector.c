#include "net/silence_detector.h"

#include "support/test.h"

/* Whether a frame ends an outage, after frames at `gap` for `span`, and then `silence`. */
static bool ends_outage(msec_t gap, msec_t span, msec_t silence)
{
    struct silence_detector detector = {0};
    msec_t start = SECONDS(1000);
    for (msec_t now = start; now <= start + span; now += gap)
        assert_false(silence_detector_on_frame(&detector, now));
    return silence_detector_on_frame(&detector, start + span + silence);
}

TEST(only_a_long_silence_on_a_busy_trunk_is_an_outage)
{
    assert_true(ends_outage(500, SILENCE_STEADY, SILENCE_OUTAGE));
    assert_false(ends_outage(500, SILENCE_STEADY, SILENCE_OUTAGE - 1));
    assert_false(ends_outage(500, SILENCE_STEADY - 500, SECONDS(300)));
    assert_false(ends_outage(SECONDS(2), SECONDS(600), SECONDS(300)));
}
