#include "dns/builder.h"

#include "support/messages.h"

static uint8_t buffer[DNS_MESSAGE_MAX];
static struct dns_builder builder;

static bool put(struct rr record)
{
    struct bytes rdata = bytes("%s", record.rdata);
    return dns_put_record(&builder, DNS_ANSWER, name(record.owner), record.type, record.class,
                          record.ttl, rdata.data, rdata.len);
}

static void start(size_t cap, const char *question)
{
    dns_builder_init(&builder, buffer, cap);
    assert_true(dns_put_question(&builder, name(question), DNS_PTR, DNS_IN));
}

static struct bytes finish(void)
{
    return (struct bytes){buffer, dns_builder_finish(&builder)};
}

TEST(compresses_owners_and_ptr_targets)
{
    start(512, "_ipp._tcp.local");
    builder.header.id = 0x1234;
    builder.header.flags = DNS_QR | DNS_AA;
    put(RR("_ipp._tcp.local", DNS_PTR, 10, "<P._ipp._tcp.local>"));
    put(RR("P._ipp._tcp.local", DNS_TXT, 10, "00"));
    assert_bytes(buffer, finish().len,
                 "1234 8400 0001 0002 0000 0000 <_ipp._tcp.local> 000c 0001"
                 "c00c 000c 0001 0000000a [01'P' c00c]  c02d 0010 0001 0000000a [00]");
}

/* RFC 3597 4 and RFC 6762 18.14. */
TEST(compresses_srv_targets_only_for_multicast)
{
    for (int multicast = 0; multicast <= 1; multicast++) {
        start(512, "local");
        builder.multicast = multicast;
        put(RR("local", DNS_SRV, 1, "000000000277 <local>"));
        put(RR("local", DNS_SVCB, 1, "0001 <local>"));
        assert_bytes(buffer + 23, finish().len - 23,
                     "c00c 0021 0001 00000001 [000000000277 %s]"
                     "c00c 0040 0001 00000001 [0001 <local>]",
                     multicast ? "c00c" : "<local>");
    }
}

TEST(compression_never_changes_case)
{
    start(512, "aBcd.com");
    put(RR("abcd.com", DNS_TXT, 1, "00"));
    assert_bytes(buffer + 26, finish().len - 26, "04'abcd' c011 0010 0001 00000001 [00]");
}

TEST(what_does_not_fit_leaves_the_message_as_it_was)
{
    for (size_t cap = 23; cap <= 41; cap++) {
        start(cap, "local");
        assert_int_equal(put(RR("a.local", DNS_PTR, 1, "<b.a.local>")), cap == 41);
        assert_int_equal(header_of(finish()).counts[DNS_ANSWER], cap == 41);
    }
    dns_builder_init(&builder, buffer, 22);
    assert_false(dns_put_question(&builder, name("local"), DNS_A, DNS_IN));
    assert_bytes(buffer, finish().len, BLANK_HEADER);
}

TEST(rewinding_forgets_records_and_their_names)
{
    start(512, "local");
    struct dns_mark mark = dns_builder_mark(&builder);
    put(RR("gone.local", DNS_TXT, 1, "00"));
    dns_builder_rewind(&builder, &mark);
    put(RR("gone.local", DNS_A, 2, "01020304"));
    assert_bytes(buffer + 23, finish().len - 23, "04'gone' c00c 0001 0001 00000002 [01020304]");
    assert_int_equal(header_of(finish()).counts[DNS_ANSWER], 1);
}

TEST(never_points_past_the_14_bits_of_a_pointer)
{
    const struct rr records[] = {RR("local", 65280, 1, repeat("00", 0x4000)),
                                 RR("late.local", DNS_TXT, 1, "00"),
                                 RR("late.local", DNS_PTR, 1, "<late.local>")};
    start(sizeof(buffer), "local");
    FOR_EACH(record, records)
        assert_true(put(*record));
    assert_section(finish(), DNS_ANSWER, records, ARRAY_LEN(records));
}

/* Some labels differ only in the middle, so their suffixes have the same fingerprint. */
static const char *random_name(struct prng *prng)
{
    static const char *const labels[] = {"a", "A", "a1bc", "a2bc", "_tcp", "local", "\\192\\012"};
    const char *written = "";
    for (uint32_t left = prng_below(prng, 5); left > 0; left--)
        written = text("%s%s.", written, labels[prng_below(prng, ARRAY_LEN(labels))]);
    return *written ? written : ".";
}

TEST(a_built_message_reads_back_equal)
{
    struct prng prng = {4};
    for (int round = 0; round < 200; round++) {
        struct rr kept[80];
        size_t count = 0;
        size_t cap = 64 + prng_below(&prng, 4000);
        start(cap, random_name(&prng));
        builder.multicast = round % 2;
        for (uint32_t i = 0; i < ARRAY_LEN(kept); i++) {
            const char *target = random_name(&prng);
            kept[count] =
                i % 2 ? RR(random_name(&prng), DNS_SRV, i, text("c00cc00cc00c <%s>", target))
                      : RR(random_name(&prng), DNS_RP, i, text("<a.A> <%s>", target));
            count += put(kept[count]);
        }
        assert_true(finish().len <= cap);
        assert_section(finish(), DNS_ANSWER, kept, count);
    }
}
