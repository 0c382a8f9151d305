#include "base/timer.h"

#include "support/values.h"

#define COUNT 64

static struct timers set;
static struct timer timers[COUNT];
static msec_t model[COUNT];
static unsigned fired;
static struct prng prng;
static bool callbacks_change_timers;

static msec_t model_next(void)
{
    msec_t next = MSEC_NEVER;
    FOR_EACH(deadline, model)
        next = MIN(next, *deadline);
    return next;
}

static void change_one(msec_t now)
{
    uint32_t i = prng_below(&prng, COUNT);
    msec_t deadline = now + 1 + prng_below(&prng, 200);
    switch (prng_below(&prng, 4)) {
    case 0:
        timer_cancel(&set, &timers[i]);
        model[i] = MSEC_NEVER;
        break;
    case 1:
        timer_arm_by(&set, &timers[i], deadline);
        model[i] = MIN(model[i], deadline);
        break;
    default:
        timer_arm(&set, &timers[i], deadline);
        model[i] = deadline;
    }
}

static void on_fire(struct timer *timer, msec_t now)
{
    assert_false(timer_armed(timer));
    assert_int_equal(model[timer - timers], model_next());
    assert_true(model_next() <= now);
    model[timer - timers] = MSEC_NEVER;
    fired++;
    if (callbacks_change_timers)
        change_one(now);
}

static int set_up(void **state UNUSED)
{
    set = (struct timers){0};
    fired = 0;
    callbacks_change_timers = false;
    for (size_t i = 0; i < COUNT; i++) {
        timer_init(&timers[i], on_fire);
        model[i] = MSEC_NEVER;
    }
    return 0;
}

TEST_WITH(agrees_with_a_list_of_deadlines, set_up, NULL)
{
    callbacks_change_timers = true;
    for (msec_t now = 0; now < 50000; now += prng_below(&prng, 8)) {
        for (int i = 0; i < 3; i++)
            change_one(now);
        assert_int_equal(timers_next(&set), model_next());
        timers_run(&set, now, SIZE_MAX);
        assert_true(model_next() > now);
    }
    assert_true(fired > 5000);
}

TEST_WITH(fires_at_the_deadline_and_no_more_than_the_limit, set_up, NULL)
{
    for (size_t i = 0; i < 5; i++) {
        model[i] = 10;
        timer_arm(&set, &timers[i], 10);
    }
    timers_run(&set, 9, SIZE_MAX);
    assert_int_equal(fired, 0);
    timers_run(&set, 10, 3);
    assert_int_equal(fired, 3);
    timers_run(&set, 10, 3);
    assert_int_equal(fired, 5);
}

TEST_WITH(arming_for_never_disarms, set_up, NULL)
{
    timer_arm(&set, &timers[0], 10);
    assert_true(timer_armed(&timers[0]));
    timer_arm(&set, &timers[0], MSEC_NEVER);
    assert_false(timer_armed(&timers[0]));
    assert_int_equal(timers_next(&set), MSEC_NEVER);
}
