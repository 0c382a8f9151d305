#include "base/rate.h"

#include "support/values.h"

TEST(a_new_limit_counts_the_latest_events)
{
    struct rate_limit rate;
    assert_true(rate_init(&rate, 3));
    for (msec_t now = 1; now <= 3; now++)
        rate_spend(&rate, now);
    assert_true(rate_resize(&rate, 5));
    assert_int_equal(rate_available(&rate, 4), 2);
    assert_true(rate_resize(&rate, 2));
    assert_int_equal(rate_next_refill(&rate, 4), 2 + RATE_WINDOW);
    rate_free(&rate);
}

TEST(each_event_frees_its_slot_a_window_later)
{
    struct rate_limit rate;
    assert_true(rate_init(&rate, 2));
    assert_int_equal(rate_available(&rate, 0), 2);
    assert_int_equal(rate_next_refill(&rate, 7), 7);
    rate_spend(&rate, 100);
    rate_spend(&rate, 400);
    assert_int_equal(rate_available(&rate, 99 + RATE_WINDOW), 0);
    assert_int_equal(rate_next_refill(&rate, 500), 100 + RATE_WINDOW);
    assert_int_equal(rate_available(&rate, 100 + RATE_WINDOW), 1);
    assert_int_equal(rate_next_refill(&rate, 100 + RATE_WINDOW), 400 + RATE_WINDOW);
    assert_int_equal(rate_available(&rate, SECONDS(3600)), 2);
    rate_free(&rate);
}

TEST(never_admits_more_than_the_limit_in_any_second)
{
    static const unsigned limits[] = {1, 2, 20, 100};
    struct prng prng = {2};
    FOR_EACH(limit, limits) {
        struct rate_limit rate;
        msec_t times[2000];
        msec_t now = 0;
        assert_true(rate_init(&rate, *limit));
        for (size_t i = 0; i < ARRAY_LEN(times); i++) {
            if (prng_below(&prng, 2 * *limit) == 0)
                now += prng_below(&prng, 1500);
            if (rate_available(&rate, now) == 0)
                now = rate_next_refill(&rate, now);
            rate_spend(&rate, now);
            times[i] = now;
            if (i >= *limit)
                assert_true(now - times[i - *limit] > SECONDS(1));
        }
        rate_free(&rate);
    }
}
