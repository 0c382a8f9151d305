/*
 * The command `history`: the rate of each main counter between one sample and the next. For the
 * main thread.
 */
#include "admin/invocation.h"

/* Returns a counter's growth per second, rounded down to a tenth. */
static json_t *rate_of(uint64_t growth, msec_t span)
{
    uint64_t tenths = growth * 10 * SECONDS(1) / MAX(span, 1);
    return json_real((double)tenths / 10);
}

json_t *command_history(struct invocation *invocation)
{
    const struct totals_ring *totals_ring = &invocation->daemon->totals_ring;
    json_t *samples = json_array();
    for (uint64_t i = totals_ring->count - MIN(totals_ring->count, TOTALS_SAMPLES) + 1;
         i < totals_ring->count; i++) {
        const struct totals_sample *before = &totals_ring->ring[(i - 1) % TOTALS_SAMPLES];
        const struct totals_sample *after = &totals_ring->ring[i % TOTALS_SAMPLES];
        json_t *sample = json_object();
        fields_add(sample, "age", (invocation->now - after->at) / SECONDS(1));
#define PUT_RATE(name)   \
    json_object_set_new( \
        sample, #name, rate_of(after->totals.name - before->totals.name, after->at - before->at));
        TOTALS_COUNTED(PUT_RATE)
        fields_add(sample, "records", after->totals.records);
        json_array_append_new(samples, sample);
    }
    return json_pack("{si so}", "step", TOTALS_STEP, "samples", samples);
}
