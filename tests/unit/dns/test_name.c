#include "dns/name.h"

#include "support/messages.h"

static struct reader at_offset(const char *body, size_t offset)
{
    struct bytes message = bytes(BLANK_HEADER "%s", body);
    return (struct reader){.base = message.data, .pos = offset, .len = message.len};
}

TEST(follows_pointers_and_resumes_after_the_first)
{
    struct reader in = at_offset("01'F' 03'ISI' 04'ARPA' 00  03'FOO' c00c  01'a' c018  ff", 30);
    struct reader skipping = in;
    struct dns_name read;
    assert_true(dns_name_read(&in, &read));
    assert_name(&read, "a.FOO.F.ISI.ARPA");
    assert_int_equal(in.pos, 34);
    dns_name_skip(&skipping);
    assert_int_equal(skipping.pos, 34);
}

TEST(rejects_loops_bad_pointers_and_unknown_label_types)
{
    static const char *const bodies[] = {"c00c",  "01'a' c00c", "c00e 00", "c000",
                                         "c00b",  "ffff",       "c0",      "",
                                         "01'a'", "05'abc'",    "40 00",   "80 00"};
    struct dns_name read;
    FOR_EACH(body, bodies) {
        struct reader in = at_offset(*body, DNS_HEADER_LEN);
        assert_false(dns_name_read(&in, &read));
        assert_true(in.failed);
    }
    struct reader mutual = at_offset("c00e c00c c00e", 16);
    assert_false(dns_name_read(&mutual, &read));
    struct reader extended = at_offset("41 00 00", DNS_HEADER_LEN);
    dns_name_skip(&extended);
    assert_true(extended.failed);
}

TEST(a_name_has_at_most_255_bytes_with_or_without_pointers)
{
    struct dns_name read;
    struct reader in = at_offset(text("%s 00 01'b' c00c", repeat("0161", 127)), DNS_HEADER_LEN);
    assert_true(dns_name_read(&in, &read));
    assert_int_equal(read.len, 255);
    assert_bytes(read.wire, read.len, "%s 00", repeat("0161", 127));
    assert_false(dns_name_read(&in, &read));

    in = at_offset(text("%s 026161 00", repeat("0161", 126)), DNS_HEADER_LEN);
    assert_false(dns_name_read(&in, &read));
}

TEST(a_chain_of_bare_pointers_is_bounded)
{
    const char *body = "00 00";
    for (unsigned i = 0; i < 200; i++)
        body = text("%s %04x", body, 0xc00c + 2 * i);
    struct dns_name read;
    struct reader near = at_offset(body, 14 + 2 * 100);
    struct reader far = at_offset(body, 14 + 2 * 199);
    assert_true(dns_name_read(&near, &read));
    assert_false(dns_name_read(&far, &read));
}

TEST(parses_names_as_people_write_them)
{
    static const char *const cases[][2] = {
        {".", "00"},
        {"Building 1.com", "0a'Building 1' 03'com' 00"},
        {"Building\\0321.com.", "0a'Building 1' 03'com' 00"},
        {"a\\.b\\\\.c", "04'a.b\\' 01'c' 00"},
        {"\u00e9\\000\\255", "04 c3a9 00 ff 00"},
    };
    FOR_EACH(pair, cases) {
        const struct dns_name *parsed = name((*pair)[0]);
        assert_bytes(parsed->wire, parsed->len, "%s", (*pair)[1]);
    }
    assert_int_equal(name(repeat("x", 63))->len, 65);
    assert_int_equal(name(filler_labels(254))->len, 255);
}

TEST(says_what_is_wrong_with_a_written_name)
{
    const char *const cases[][2] = {
        {"", "name is empty"},    {"a..b", "label is empty"}, {".a", "label is empty"},
        {"..", "label is empty"}, {"a\\", "backslash"},       {"\\25", "backslash"},
        {"\\256", "backslash"},   {repeat("x", 64), "63"},    {filler_labels(255), "255 bytes"},
    };
    FOR_EACH(pair, cases) {
        struct dns_name parsed;
        const char *fault = dns_name_parse((*pair)[0], &parsed);
        assert_true(fault && strstr(fault, (*pair)[1]));
    }
}

TEST(formats_with_escapes_and_no_final_dot)
{
    char shown[DNS_NAME_TEXT_SIZE];
    assert_string_equal(dns_name_format(name("."), shown), ".");
    assert_string_equal(dns_name_format(name("A\\032b\\046\\092\\010.c."), shown),
                        "A b\\.\\\\\\010.c");
}

TEST(any_name_survives_formatting_and_parsing)
{
    struct prng prng = {3};
    for (int round = 0; round < 5000; round++) {
        struct dns_name original = {0};
        size_t pos = 0;
        for (uint32_t len = 0; (len = prng_below(&prng, 64)) > 0 && pos + len + 2 <= 255;) {
            original.wire[pos++] = (uint8_t)len;
            while (len-- > 0)
                original.wire[pos++] = (uint8_t)prng_next(&prng);
        }
        original.len = (uint8_t)(pos + 1);
        char shown[DNS_NAME_TEXT_SIZE];
        assert_name(&original, dns_name_format(&original, shown));
    }
}

TEST(only_ascii_letters_have_case)
{
    struct dns_name folded;
    dns_name_fold(&folded, name("@AZ[.\u00c9"));
    assert_name(&folded, "@az[.\u00c9");
    assert_true(dns_name_equal(name("Printer.LOCAL"), name("pRINTER.local")));
    assert_false(dns_name_equal(name("\u00c9"), name("\u00e9")));
    assert_false(dns_name_equal(name("["), name("{")));
    assert_false(dns_name_equal(name("a"), name("a.b")));
}

TEST(a_suffix_starts_at_a_label)
{
    assert_int_equal(dns_name_find_suffix(name("ab.LOCAL"), name("local")), 3);
    assert_int_equal(dns_name_find_suffix(name("local"), name("local")), 0);
    assert_int_equal(dns_name_find_suffix(name("local"), name(".")), 6);
    assert_int_equal(dns_name_find_suffix(name("a\\005local"), name("local")), -1);
    assert_int_equal(dns_name_find_suffix(name("local"), name("a.local")), -1);
}

TEST(joins_up_to_255_bytes)
{
    struct dns_name joined;
    assert_true(dns_name_join(&joined, name("Ab.local"), 3, name("example.com")));
    assert_name(&joined, "Ab.example.com");
    assert_true(dns_name_join(&joined, name(filler_labels(250)), 250, name("com")));
    assert_int_equal(joined.len, 255);
    assert_false(dns_name_join(&joined, name(filler_labels(251)), 251, name("com")));
}
