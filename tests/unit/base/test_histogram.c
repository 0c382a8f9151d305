#include "base/histogram.h"

#include "support/values.h"

TEST(a_bound_belongs_to_its_own_bucket)
{
    static struct histogram histogram;
    static const msec_t times[] = {0, 1, 2, 10000, 10001};
    FOR_EACH(time, times)
        histogram_add(&histogram, *time);
    assert_counter(histogram.buckets[0], 2);
    assert_counter(histogram.buckets[1], 1);
    assert_counter(histogram.buckets[HISTOGRAM_BOUNDS - 1], 1);
    assert_counter(histogram.buckets[HISTOGRAM_BOUNDS], 1);
    assert_counter(histogram.sum, 20004);
}
