#include "base/log.h"

#include "support/values.h"

static const char *last_line;

static void capture(enum log_level level, const char *format UNUSED, const char *line)
{
    last_line = text("%s|%s", log_level_name(level), line);
}

TEST(a_line_reaches_the_sink_with_its_level)
{
    log_set_sink(capture);
    log_info("%d links", 3);
    assert_string_equal(last_line, "info|3 links");
    log_warning("b");
    assert_string_equal(last_line, "warning|b");
    log_error("c");
    log_set_sink(NULL);
    log_error("unheard");
    assert_string_equal(last_line, "error|c");
}

TEST(lines_beyond_the_level_are_left_out)
{
    log_set_sink(capture);
    log_set_level(LOG_LEVEL_DEBUG);
    log_debug("a");
    log_set_level(LOG_LEVEL_WARNING);
    log_info("b");
    log_set_level(LOG_LEVEL_INFO);
    log_debug("c");
    assert_string_equal(last_line, "debug|a");
}

TEST(a_line_stays_one_line)
{
    log_set_sink(capture);
    log_info("name %s", "a\nerror: \x1b[2J\xff\u00e9");
    assert_string_equal(last_line, "info|name a\\010error: \\027[2J\\255\u00e9");
}

TEST(a_long_line_is_cut_even_if_every_byte_is_escaped)
{
    log_set_sink(capture);
    log_info("%s", repeat("\n", 5000));
    assert_string_equal(last_line, text("info|%s", repeat("\\010", 2047)));
}
