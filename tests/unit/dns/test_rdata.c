#include "dns/rdata.h"

#include "support/messages.h"

#define SOA_NUMBERS "00000001 00000002 00000003 00000004 00000005"

struct sample {
    uint16_t type;
    const char *rdata;
};

static uint8_t expanded[512];
static struct writer out;

/* A pointer to offset 12 stands for "local". */
static bool expand(uint16_t type, const char *rdata, size_t cap)
{
    struct bytes message =
        bytes(BLANK_HEADER "<local> c00c %04x 0001 00000078 [%s] ff", type, rdata);
    struct reader in = {.base = message.data, .pos = 19, .len = message.len};
    struct dns_record record;
    assert_true(dns_read_record(&in, &record));
    out = writer_of(expanded, cap);
    return dns_rdata_expand(type, record.rdata, &out);
}

/* RFC 3597 4 and RFC 6762 18.14. */
TEST(expands_the_names_of_every_layout)
{
    static const struct {
        uint16_t types[10];
        const char *head;
        size_t names;
        const char *tail;
    } layouts[] = {
        {{DNS_NS, DNS_MD, DNS_MF, DNS_CNAME, DNS_MB, DNS_MG, DNS_MR, DNS_PTR, DNS_DNAME},
         "",
         1,
         ""},
        {{DNS_SOA}, "", 2, SOA_NUMBERS},
        {{DNS_MINFO, DNS_RP}, "", 2, ""},
        {{DNS_MX, DNS_AFSDB, DNS_RT, DNS_KX}, "c00c", 1, ""},
        {{DNS_PX}, "000a", 2, ""},
        {{DNS_SRV}, "0001 0002 0277", 1, ""},
        {{DNS_NAPTR}, "0001 0002 01'S' 03'SIP' 00", 1, ""},
        {{DNS_NSEC}, "", 1, "00 01 40"},
        {{DNS_SVCB, DNS_HTTPS}, "0001", 1, "0001 [02'h2'] 0003 [01bb]"},
    };
    FOR_EACH(layout, layouts) {
        for (const uint16_t *type = layout->types; *type; type++) {
            const char *names = repeat("01'N' c00c", layout->names);
            assert_true(expand(*type, text("%s %s %s", layout->head, names, layout->tail), 512));
            assert_bytes(expanded, out.pos, "%s %s %s", layout->head,
                         repeat("<N.local>", layout->names), layout->tail);
        }
    }
}

TEST(copies_other_types_untouched)
{
    static const struct sample samples[] = {{DNS_A, "c00cc00c"},     {DNS_AAAA, "(fe80::1)"},
                                            {DNS_TXT, "02 c00c 00"}, {DNS_HINFO, "01'a' 00"},
                                            {65280, "c00c"},         {10, ""}};
    FOR_EACH(sample, samples) {
        assert_true(expand(sample->type, sample->rdata, 512));
        assert_bytes(expanded, out.pos, "%s", sample->rdata);
    }
}

TEST(rejects_rdata_that_is_malformed_for_its_type)
{
    const struct sample samples[] = {
        {DNS_A, "010203"},
        {DNS_A, "0102030405"},
        {DNS_AAAA, "01020304"},
        {DNS_PTR, ""},
        {DNS_PTR, "01'a'"},
        {DNS_PTR, "c00c 00"},
        {DNS_PTR, "c0ff"},
        {DNS_SRV, "0000 0000 00"},
        {DNS_SOA, "c00c c00c 00000001"},
        {DNS_TXT, "03'ab'"},
        {DNS_HINFO, "01'a'"},
        {DNS_NAPTR, "0001 0002 09'S'"},
        {DNS_NSEC, "c00c 00"},
        {DNS_NSEC, "c00c 00 00"},
        {DNS_NSEC, "c00c 00 02 40"},
        {DNS_NSEC, "c00c 01 01 40 00 01 40"},
        {DNS_NSEC, text("c00c 00 21 %s", repeat("01", 33))},
        {DNS_SVCB, "0001 00 0003 [01bb] 0001 [02'h2']"},
        {DNS_SVCB, "0001 00 0003 0002 01"},
    };
    FOR_EACH(sample, samples)
        assert_false(expand(sample->type, sample->rdata, 512));
}

TEST(fails_when_the_expansion_does_not_fit)
{
    assert_true(expand(DNS_PTR, "c00c", 7));
    assert_false(expand(DNS_PTR, "c00c", 6));
}

/* RFC 6763 6.1. */
TEST(txt_with_no_strings_becomes_one_empty_string)
{
    assert_true(expand(DNS_TXT, "", 512));
    assert_bytes(expanded, out.pos, "00");
}

static bool equal(uint16_t type, const char *a, const char *b)
{
    struct bytes first = bytes("%s", a);
    return dns_rdata_equal(type, first.data, bytes("%s", b).data, first.len);
}

TEST(comparison_ignores_case_in_names_only)
{
    assert_true(equal(DNS_SRV, "000000000041 <A.local>", "000000000041 <a.LOCAL>"));
    assert_false(equal(DNS_SRV, "000000000041 <a.local>", "000000000061 <a.local>"));
    assert_false(equal(DNS_PTR, "<a.local>", "<b.local>"));
    assert_false(equal(DNS_NSEC, "<a> 00 01 41", "<a> 00 01 61"));
    assert_false(equal(DNS_TXT, "01'A'", "01'a'"));
}

/* The example of RFC 4034 4.3: A, MX, RRSIG, NSEC and TYPE1234. */
TEST(an_nsec_bitmap_lists_exactly_its_types)
{
    struct bytes nsec =
        bytes("<host.example.com> 00 06 400100000003 04 1b %s 20", repeat("00", 26));
    for (unsigned type = 0; type <= UINT16_MAX; type++)
        assert_int_equal(dns_nsec_lists(nsec.data, nsec.len, (uint16_t)type),
                         type == 1 || type == 15 || type == 46 || type == 47 || type == 1234);
}
