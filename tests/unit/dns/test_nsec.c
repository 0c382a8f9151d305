#include "dns/nsec.h"

#include "support/messages.h"

#define APEX "example"

static struct dns_type_set types;

typedef bool put_fn(struct dns_builder *builder, enum dns_section section,
                    const struct dns_name *name, size_t apex_at, uint32_t ttl,
                    const struct dns_type_set *types);

static struct bytes message_with(put_fn *put, const struct dns_name *owner, const char *apex)
{
    static uint8_t buffer[DNS_MESSAGE_MAX];
    struct dns_builder builder;
    dns_builder_init(&builder, buffer, sizeof(buffer));
    assert_true(put(&builder, DNS_ANSWER, owner, owner->len - name(apex)->len, 10, &types));
    return bytes_copy(buffer, dns_builder_finish(&builder));
}

static int empty_types(void **state UNUSED)
{
    types = (struct dns_type_set){0};
    return 0;
}

#define NSEC_TEST(title) TEST_WITH(title, empty_types, NULL)

static void assert_successor(const char *owner, const char *next)
{
    assert_section(message_with(dns_put_nsec, name(owner), APEX), DNS_ANSWER,
                   RECORDS(RR(owner, DNS_NSEC, 10, text("<%s>", next))));
}

/* The example of RFC 4034 4.3. */
NSEC_TEST(bitmaps_leave_out_empty_windows_and_trailing_zeros)
{
    static const uint16_t listed[] = {DNS_A, DNS_MX, DNS_RRSIG, DNS_NSEC, 1234};
    FOR_EACH(type, listed)
        dns_type_set_add(&types, *type);
    assert_section(
        message_with(dns_put_nsec, name(APEX), APEX), DNS_ANSWER,
        RECORDS(RR(APEX, DNS_NSEC, 10,
                   text("<\\000." APEX "> 00 06 400100000003 04 1b %s 20", repeat("00", 26)))));
}

NSEC_TEST(any_set_of_types_is_read_back_as_it_was_written)
{
    struct prng prng = {21};
    for (uint32_t count = 1; count < 500000; count *= 3) {
        for (uint32_t i = 0; i < count; i++)
            dns_type_set_add(&types, (uint16_t)prng_next(&prng));
        struct reader in = section_of(message_with(dns_put_nsec, name(APEX), APEX), DNS_ANSWER);
        struct bytes rdata = read_record(&in, &(struct dns_record){0});
        struct dns_type_set copy = {0};
        dns_type_set_add_listed(&copy, rdata.data, rdata.len);
        assert_memory_equal(&copy, &types, sizeof(types));
    }
}

/* RFC 9824 3.1, RFC 4034 4.1.1 and 6.2. */
NSEC_TEST(the_next_name_is_the_first_child_in_lower_case_and_not_compressed)
{
    struct bytes message = message_with(dns_put_nsec, name("Ab." APEX), APEX);
    assert_bytes(message.data, message.len,
                 "0000 0000 0000 0001 0000 0000 <Ab." APEX "> 002f 0001 0000000a"
                 "[<\\000.ab." APEX ">]");
    const char *longest = text("%s" APEX, filler_labels(253 - 9));
    assert_successor(longest, text("\\000.%s", longest));
}

/* RFC 4471 3.1.2. */
NSEC_TEST(a_name_of_254_bytes_has_no_child_so_its_first_label_grows)
{
    const char *rest = text("%s" APEX, filler_labels(254 - 9 - 2));
    assert_successor(text("a.%s", rest), text("a\\000.%s", rest));
    rest = text("%s" APEX, filler_labels(254 - 9 - 64));
    assert_successor(text("%sa.%s", repeat("a", 62), rest), text("%sb.%s", repeat("a", 62), rest));
}

NSEC_TEST(a_name_of_255_bytes_is_followed_by_the_next_label_that_fits)
{
    static const char *const pairs[][2] = {
        {"aa.p", "ab.p"},    {"aZ.p", "a{.p"},           {"a@.p", "a[.p"},
        {"a\\255.p", "b.p"}, {"\\255\\255.p", "p\\000"},
    };
    const char *rest = text("%s" APEX, filler_labels(255 - 9 - 5));
    FOR_EACH(pair, pairs)
        assert_successor(text("%s.%s", (*pair)[0], rest), text("%s.%s", (*pair)[1], rest));
}

NSEC_TEST(the_last_name_of_a_zone_is_followed_by_the_apex)
{
    const char *label = repeat("\\255", 63);
    assert_successor(text("%s.%s.%s.%s." APEX, repeat("\\255", 53), label, label, label), APEX);
}

/*
 * Names of RFC 5155 appendix A with no salt and no further iteration, hashed with Python's hashlib
 * and base64.b32hexencode. For the last name, adding one to the hash carries across two bytes.
 */
NSEC_TEST(nsec3_is_owned_by_the_hash_and_reaches_to_the_hash_plus_one)
{
    static const char *const vectors[][3] = {
        {"example", "3msev9usmd4br9s97v51r2tdvmr9iqo1", "1db8efa7dcb348bda7893fca1d8badfdb6996b02"},
        {"A.example", "6cd522290vma0nr8lqu1ivtcofj94rga",
         "331a51084907eca05f68aebc197facc3e6926e0b"},
        {"x.y.W.example", "a2bbv5g5d8ik754a2a44gdc113sc00dk",
         "5096bf96056a2543948a128848358108f8c001b5"},
        {"*.w.example", "p9n5ptevjsjoskr5u50vc77gp9bdsck8",
         "ca6e5cf5df9f278e5365f141f61cf0ca56de3289"},
        {"32452.example", "v33euceddcut3f2v61f235ie1kubrvvv",
         "f8c6ef31cd6b3dd1bc5f305e21964e0d3cbe0000"},
    };
    dns_type_set_add(&types, DNS_A);
    FOR_EACH(vector, vectors)
        assert_section(message_with(dns_put_nsec3, name((*vector)[0]), APEX), DNS_ANSWER,
                       RECORDS(RR(text("%s." APEX, (*vector)[1]), DNS_NSEC3, 10,
                                  text("01 00 0000 00 14 %s 00 01 40", (*vector)[2]))));
}

/* RFC 9824 4. */
NSEC_TEST(nsec3_gives_the_owner_in_the_example_of_the_rfc)
{
    struct dns_record record;
    struct reader in =
        section_of(message_with(dns_put_nsec3, name("a.example.com"), "example.com"), DNS_ANSWER);
    read_record(&in, &record);
    assert_name(&record.owner, "h64kfa4p1acer2ebps9qsdk6dnp8b3jq.example.com");
}

/* RFC 5155 10.1. */
NSEC_TEST(a_zone_of_more_than_222_bytes_has_no_nsec3)
{
    for (size_t len = 222; len <= 223; len++) {
        const char *apex = text("%s" APEX, filler_labels(len - 9));
        struct bytes message = message_with(dns_put_nsec3, name(apex), apex);
        assert_int_equal(count_of(message, DNS_ANSWER, DNS_NSEC3), len == 222);
    }
}

NSEC_TEST(a_record_that_does_not_fit_leaves_the_message_as_it_was)
{
    uint8_t buffer[40];
    struct dns_builder builder;
    dns_builder_init(&builder, buffer, sizeof(buffer));
    assert_false(dns_put_nsec(&builder, DNS_ANSWER, name(APEX), 0, 10, &types));
    assert_false(dns_put_nsec3(&builder, DNS_ANSWER, name(APEX), 0, 10, &types));
    assert_int_equal(dns_builder_finish(&builder), DNS_HEADER_LEN);
}
