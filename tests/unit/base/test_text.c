#include "base/text.h"

#include "support/values.h"

TEST(escapes_all_but_printable_utf8)
{
    static const char *const cases[][2] = {
        {"'Printer 1'", "Printer 1"},
        {"c3a9 e282ac f09f96a8", "\u00e9\u20ac\U0001f5a8"},
        {"00 0a 1b 7f", "\\000\\010\\027\\127"},
        {"c29b", "\\194\\155"},                       /* a C1 control */
        {"e280a8", "\\226\\128\\168"},                /* line separator */
        {"e280ae", "\\226\\128\\174"},                /* right-to-left override */
        {"e281a6", "\\226\\129\\166"},                /* left-to-right isolate */
        {"d89c", "\\216\\156"},                       /* Arabic letter mark */
        {"c0af e080af", "\\192\\175\\224\\128\\175"}, /* overlong */
        {"eda080", "\\237\\160\\128"},                /* a surrogate */
        {"f4908080", "\\244\\144\\128\\128"},         /* past U+10FFFF */
        {"c3 'a' ff e282", "\\195a\\255\\226\\130"},
        {"'a.b\"'", "a\\.b\""},
    };
    FOR_EACH(pair, cases) {
        struct bytes raw = bytes("%s", (*pair)[0]);
        char out[TEXT_ESCAPED_SIZE(16)];
        assert_int_equal(text_escape(out, raw.data, raw.len, "."), strlen((*pair)[1]));
        assert_string_equal(out, (*pair)[1]);
    }
}

TEST(a_number_is_only_digits_and_fits_64_bits)
{
    static const char *const bad[] = {
        "", "-1", "+1", " 1", "1 ", "0x1", "18446744073709551616", "99999999999999999999"};
    uint64_t value = 0;
    assert_true(text_to_number("0053", &value));
    assert_int_equal(value, 53);
    assert_true(text_to_number("18446744073709551615", &value));
    assert_int_equal(value, UINT64_MAX);
    FOR_EACH(written, bad)
        assert_false(text_to_number(*written, &value));
}
