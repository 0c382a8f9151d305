#include "base/words.h"

#include "support/values.h"

#define KEYS "zone host-zone rate"

TEST(a_word_is_found_whole_and_in_any_case)
{
    char word[WORDS_HINT_SIZE];
    assert_int_equal(words_find(KEYS, "Host-Zone"), 1);
    assert_int_equal(words_find(KEYS, "host"), -1);
    assert_int_equal(words_find(KEYS, "zone host-zone"), -1);
    assert_int_equal(words_find(KEYS " ", ""), -1);
    assert_string_equal(words_at(KEYS, 2, word), "rate");
    assert_string_equal(words_at(KEYS, 3, word), "");
}

TEST(a_typo_gets_a_hint_and_an_unrelated_word_does_not)
{
    static const char *const cases[][2] = {
        {"zoen", "zone"},
        {"zones", "zone"},
        {"host_zone", "host-zone"},
        {"HOSTZONE", "host-zone"},
        {"rte", "rate"},
        {"colour", NULL},
        {"", NULL},
    };
    char hint[WORDS_HINT_SIZE];
    FOR_EACH(pair, cases)
        assert_string_equal(words_hint(KEYS, (*pair)[0], hint),
                            (*pair)[1] ? text("; did you mean %s?", (*pair)[1]) : "");
    assert_string_equal(words_hint(KEYS, repeat("z", 500), hint), "");
}
