#include "base/rate.h"

#include <stdlib.h>

static msec_t free_at_of(const struct rate_limit *rate, unsigned index)
{
    return rate->free_at[(rate->oldest + index) % rate->limit];
}

bool rate_init(struct rate_limit *rate, unsigned limit)
{
    *rate = (struct rate_limit){.free_at = calloc(limit, sizeof(msec_t)), .limit = limit};
    return rate->free_at != NULL;
}

bool rate_resize(struct rate_limit *rate, unsigned limit)
{
    struct rate_limit resized;
    if (limit == rate->limit)
        return true;
    if (!rate_init(&resized, limit))
        return false;
    for (unsigned back = 1; back <= MIN(limit, rate->limit); back++)
        resized.free_at[limit - back] = free_at_of(rate, rate->limit - back);
    rate_free(rate);
    *rate = resized;
    return true;
}

void rate_free(struct rate_limit *rate)
{
    free(rate->free_at);
    rate->free_at = NULL;
}

unsigned rate_available(const struct rate_limit *rate, msec_t now)
{
    unsigned available = 0;
    while (available < rate->limit && free_at_of(rate, available) <= now)
        available++;
    return available;
}

msec_t rate_next_refill(const struct rate_limit *rate, msec_t now)
{
    unsigned available = rate_available(rate, now);
    return available < rate->limit ? free_at_of(rate, available) : now;
}

void rate_spend(struct rate_limit *rate, msec_t now)
{
    rate->free_at[rate->oldest] = now + RATE_WINDOW;
    rate->oldest = (rate->oldest + 1) % rate->limit;
}
