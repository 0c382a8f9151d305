#include "base/log_limit.h"

#include "support/values.h"

static const char flood[] = "flood %d";

TEST(a_flood_is_limited_and_summarized_and_other_kinds_still_pass)
{
    static struct log_limit limit;
    struct log_kind kind;
    unsigned admitted = 0;
    for (int i = 0; i < 100; i++)
        admitted += log_limit_admits(&limit, LOG_LEVEL_WARNING, flood, text(flood, i), 1000);
    assert_int_equal(admitted, LOG_LIMIT_LINES);
    assert_true(log_limit_admits(&limit, LOG_LEVEL_ERROR, "other", "other", 1000));
    assert_false(log_limit_next_suppressed(&limit, 999 + LOG_LIMIT_PERIOD, &kind));
    assert_true(log_limit_next_suppressed(&limit, 1000 + LOG_LIMIT_PERIOD, &kind));
    assert_int_equal(kind.lines, 100);
    assert_string_equal(kind.sample, "flood 20");
    assert_false(log_limit_next_suppressed(&limit, 1000 + LOG_LIMIT_PERIOD, &kind));
    assert_true(log_limit_admits(&limit, LOG_LEVEL_WARNING, flood, "", 1000 + LOG_LIMIT_PERIOD));
}

TEST(more_kinds_than_slots_are_still_bounded)
{
    static struct log_limit limit;
    static const char formats[1000] = "";
    unsigned admitted = 0;
    FOR_EACH(format, formats)
        admitted += log_limit_admits(&limit, LOG_LEVEL_INFO, format, "", 1000);
    assert_int_equal(admitted, LOG_LIMIT_KINDS - 1 + LOG_LIMIT_LINES);
}
