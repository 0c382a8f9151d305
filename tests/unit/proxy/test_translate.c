/* The translation of names (RFC 8766 5.3 to 5.5), as a client sees it. */
#include "proxy/translate.h"

#include "support/campus.h"

#define PRINTER  "My Printer._ipp._tcp."
#define ADDRESS6 "2.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.8.7.6.5.4.3.2.1.8.b.d.0.1.0.0.2.ip6.arpa"

static void assert_miss(const char *owner, uint32_t link, const char *local)
{
    assert_int_equal(ask(owner, DNS_PTR).len, 0);
    assert_int_equal(campus.miss.question.link, link);
    assert_int_equal(campus.miss.question.type, DNS_PTR);
    assert_name(&campus.miss.question.name, local);
}

CAMPUS_TEST(a_question_gets_local_for_its_zone_and_a_reverse_one_stays)
{
    assert_miss(PRINTER SERVICES, 0, "my printer._ipp._tcp.local");
    assert_miss("prnt." HOSTS, 0, "prnt.local");
    assert_miss("prnt." LAB, 1, "prnt.local");
    assert_miss("2." REVERSE, 0, "2." REVERSE);
    assert_miss(ADDRESS6, 0, ADDRESS6);
    assert_miss("70.100.51.198.in-addr.arpa", 1, "70.100.51.198.in-addr.arpa");
    assert_counter(campus.counters.misses, 6);
}

CAMPUS_TEST(gives_the_examples_of_the_rfc)
{
    const struct rr examples[][2] = {
        {RR("_ipp._tcp.local", DNS_PTR, 4500, "<" PRINTER "local>"),
         RR("_ipp._tcp." SERVICES, DNS_PTR, 10, "<" PRINTER SERVICES ">")},
        {UNIQUE(PRINTER "local", DNS_SRV, 120, "0000 0000 0277 <prnt.local>"),
         RR(PRINTER SERVICES, DNS_SRV, 10, "0000 0000 0277 <prnt." HOSTS ">")},
        {UNIQUE("prnt.local", DNS_A, 120, "(203.0.113.2)"),
         RR("prnt." HOSTS, DNS_A, 10, "(203.0.113.2)")},
        {UNIQUE("thing.local", DNS_CNAME, 120, "<prnt.local>"),
         RR("thing." HOSTS, DNS_CNAME, 10, "<prnt." HOSTS ">")},
        {UNIQUE("2." REVERSE, DNS_PTR, 120, "<prnt.local>"),
         RR("2." REVERSE, DNS_PTR, 10, "<prnt." HOSTS ">")},
    };
    FOR_EACH(pair, examples) {
        announce((*pair)[0]);
        mark_list_complete(0, "_ipp._tcp.local");
        assert_answers(ask((*pair)[1].owner, (*pair)[1].type), (*pair)[1]);
    }
}

CAMPUS_TEST(a_link_with_one_zone_has_its_hosts_there)
{
    announce_on(1, RECORDS(RR(PRINTER "local", DNS_SRV, 120, "000000000277 <prnt.local>")));
    assert_answers(ask(PRINTER LAB, DNS_SRV),
                   RR(PRINTER LAB, DNS_SRV, 10, "000000000277 <prnt." LAB ">"));
}

CAMPUS_TEST(names_in_rdata_go_by_the_zone_asked_and_by_what_they_name)
{
    static const struct {
        enum zone_kind kind;
        uint16_t type;
        const char *heard;
        const char *served;
    } cases[] = {
        {ZONE_SERVICES, DNS_PTR, "<_ipp._tcp.LOCAL>", "<_ipp._tcp." SERVICES ">"},
        {ZONE_SERVICES, DNS_PTR, "<local>", "<" SERVICES ">"},
        {ZONE_SERVICES, DNS_CNAME, "<prnt.local>", "<prnt." HOSTS ">"},
        {ZONE_SERVICES, DNS_SRV, "000000000001 <_h.local>", "000000000001 <_h." HOSTS ">"},
        {ZONE_SERVICES, DNS_RP, "<a.local> <b._tcp.local>", "<a." HOSTS "> <b._tcp." SERVICES ">"},
        {ZONE_SERVICES, DNS_SVCB, "0001 <a.local> 0003 [01bb]", "0001 <a." HOSTS "> 0003 [01bb]"},
        {ZONE_HOSTS, DNS_PTR, "<" PRINTER "local>", "<" PRINTER HOSTS ">"},
        {ZONE_REVERSE, DNS_PTR, "<" PRINTER "local>", "<" PRINTER HOSTS ">"},
        {ZONE_SERVICES, DNS_PTR, "<a.local.example.org>", "<a.local.example.org>"},
        {ZONE_SERVICES, DNS_SRV, "000000000000 <.>", "000000000000 <.>"},
        {ZONE_SERVICES, DNS_TXT, "<a.local>", "<a.local>"},
    };
    FOR_EACH(row, cases) {
        uint8_t buffer[512];
        struct writer out = writer_of(buffer, sizeof(buffer));
        struct bytes heard = bytes("%s", row->heard);
        assert_true(translate_rdata(campus.proxy.links, row->kind, row->type,
                                    reader_of(heard.data, heard.len), &out));
        assert_bytes(buffer, out.pos, "%s", row->served);
    }
}

/* RFC 8766 5.5.4. */
CAMPUS_TEST(labels_pass_byte_for_byte)
{
#define ODD "Caf\u00c9 e\u0301 \\.\\\\\\000\\255.xn--Caf-dma._tcp."
    announce(RR(ODD "local", DNS_PTR, 120, "<" ODD "local>"));
    mark_list_complete(0, ODD "local");
    assert_answers(ask(ODD SERVICES, DNS_PTR), RR(ODD SERVICES, DNS_PTR, 10, "<" ODD SERVICES ">"));
}

CAMPUS_TEST(a_record_whose_name_would_pass_255_bytes_is_left_out)
{
    size_t most = DNS_NAME_MAX - (size_t)name(HOSTS)->len;
    announce(RR("2." REVERSE, DNS_PTR, 120, text("<%slocal>", filler_labels(most + 1))));
    assert_nodata(ask("2." REVERSE, DNS_PTR), REVERSE);
    announce(RR("2." REVERSE, DNS_PTR, 120, text("<%slocal>", filler_labels(most))));
    assert_answers(ask("2." REVERSE, DNS_PTR),
                   RR("2." REVERSE, DNS_PTR, 10, text("<%s" HOSTS ">", filler_labels(most))));
    assert_counter(campus.counters.untranslatable, 2);
}

CAMPUS_TEST(a_question_too_long_for_the_link_gets_nodata_at_once)
{
    zones_add(&campus.proxy.zones, name("lan"), ZONE_SERVICES, 0, &(uint32_t){0});
    assert_miss(text("%slan", filler_labels(248)), 0, text("%slocal", filler_labels(248)));
    assert_nodata(ask(text("%slan", filler_labels(249)), DNS_A), "lan");
}

CAMPUS_TEST(an_alias_whose_target_would_pass_255_bytes_gives_nodata)
{
    announce(RR("a.local", DNS_CNAME, 120, text("<%slocal>", filler_labels(248))));
    assert_nodata(ask("a." HOSTS, DNS_A), HOSTS);
}
