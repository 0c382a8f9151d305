/* Tests when the conditions of incomplete answers start and end, and which setting they blame. */
#include "admin/conditions.h"
#include "support/test.h"

#define START SECONDS(1000)

/* Returns a bit for each cause that holds. */
static unsigned causes_at(const struct link_conditions *conditions, msec_t now)
{
    unsigned causes = 0;
    for (enum cause cause = 0; cause < LINK_CAUSE_COUNT; cause++)
        causes |= (unsigned)condition_holds(&conditions->of[cause], now) << cause;
    return causes;
}

TEST(a_condition_ends_five_minutes_after_its_counter_last_rose)
{
    struct condition condition = {0};
    condition_count(&condition, 0, START);
    assert_false(condition_holds(&condition, START));
    condition_count(&condition, 1, START);
    assert_true(condition_holds(&condition, START));
    condition_count(&condition, 2, START + SECONDS(100));
    condition_count(&condition, 2, START + SECONDS(399));
    assert_true(condition_holds(&condition, START + SECONDS(399)));
    assert_false(condition_holds(&condition, START + SECONDS(400)));
    condition_count(&condition, 3, START + SECONDS(500));
    assert_true(condition_holds(&condition, START + SECONDS(500)));
}

TEST(a_loss_in_the_cache_is_put_down_to_the_fullest_limit)
{
    static const struct {
        uint64_t percent[4];
        enum cause cause;
    } cases[] = {
        {{100, 95, 10, 10}, CAUSE_cache_records},  {{95, 99, 10, 10}, CAUSE_cache_bytes},
        {{50, 50, 100, 95}, CAUSE_total_records},  {{95, 50, 50, 99}, CAUSE_total_bytes},
        {{100, 50, 100, 50}, CAUSE_cache_records}, {{89, 89, 89, 89}, CAUSE_records_rejected},
    };
    FOR_EACH(each, cases) {
        struct link_conditions conditions = {0};
        struct link_reading reading = {.records = {each->percent[0], 100},
                                       .bytes = {each->percent[1], 100},
                                       .total_records = {each->percent[2], 100},
                                       .total_bytes = {each->percent[3], 100}};
        link_conditions_update(&conditions, &reading, START);
        assert_int_equal(causes_at(&conditions, START), 0);
        reading.cache_losses = 7;
        link_conditions_update(&conditions, &reading, START);
        assert_int_equal(causes_at(&conditions, START), 1U << each->cause);
        link_conditions_update(&conditions, &reading, START + CONDITION_HOLD);
        assert_int_equal(causes_at(&conditions, START + CONDITION_HOLD), 0);
    }
}

TEST(queries_that_fail_while_the_port_is_down_blame_no_setting)
{
    struct link_conditions conditions = {0};
    struct link_reading reading = {.counts = {[CAUSE_query_rate] = 5, [CAUSE_list_cut] = 1}};
    link_conditions_update(&conditions, &reading, START);
    reading.counts[CAUSE_query_rate]++;
    reading.carrier = 1;
    link_conditions_update(&conditions, &reading, START + 1);
    assert_int_equal(causes_at(&conditions, START + 1), 1U << CAUSE_list_cut);
    reading.counts[CAUSE_query_rate]++;
    link_conditions_update(&conditions, &reading, START + 2);
    assert_true(condition_holds(&conditions.of[CAUSE_query_rate], START + 2));
}
