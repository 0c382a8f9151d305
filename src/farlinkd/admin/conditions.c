#include "admin/conditions.h"

#define NEARLY_FULL 0.9

#define CAUSE_TEXT(name, setting, effect, remedy) {#name, setting, effect, remedy},
const struct cause_text cause_texts[CAUSES] = {LINK_CAUSES(CAUSE_TEXT) NODE_CAUSES(CAUSE_TEXT)};

void condition_raise(struct condition *condition, msec_t now)
{
    condition->until = now + CONDITION_HOLD;
}

void condition_count(struct condition *condition, uint64_t count, msec_t now)
{
    if (count > condition->count)
        condition_raise(condition, now);
    condition->count = count;
}

static enum cause cause_of_cache_loss(const struct link_reading *reading)
{
    const struct {
        enum cause cause;
        struct cache_use use;
    } limits[] = {{CAUSE_cache_records, reading->records},
                  {CAUSE_cache_bytes, reading->bytes},
                  {CAUSE_total_records, reading->total_records},
                  {CAUSE_total_bytes, reading->total_bytes}};
    enum cause cause = CAUSE_records_rejected;
    double fullest = NEARLY_FULL;
    for (size_t i = 0; i < ARRAY_LEN(limits); i++) {
        double share = (double)limits[i].use.used / (double)MAX(limits[i].use.limit, 1);
        if (share > fullest) {
            fullest = share;
            cause = limits[i].cause;
        }
    }
    return cause;
}

void link_conditions_update(struct link_conditions *conditions, const struct link_reading *reading,
                            msec_t now)
{
    bool was_down = reading->carrier == 0 ||
                    (conditions->has_reading && reading->carrier != conditions->carrier);
    conditions->carrier = reading->carrier;
    conditions->has_reading = true;
    for (enum cause cause = 0; cause < LINK_CAUSE_COUNT; cause++) {
        if (was_down && cause != CAUSE_list_cut)
            conditions->of[cause].count = reading->counts[cause];
        else
            condition_count(&conditions->of[cause], reading->counts[cause], now);
    }
    if (reading->cache_losses > conditions->cache_losses)
        condition_raise(&conditions->of[cause_of_cache_loss(reading)], now);
    conditions->cache_losses = reading->cache_losses;
}
