/* The administrative records of RFC 8766 6, as a client sees them. None waits for a link. */
#include "support/campus.h"

#define SHARED_REVERSE "100.51.198.in-addr.arpa"
#define NS(apex, host) RR(apex, DNS_NS, 10, "<" host ".example.net>")

static const char *const apexes[] = {SERVICES, HOSTS, REVERSE, SHARED_REVERSE,
                                     "8.7.6.5.4.3.2.1.8.b.d.0.1.0.0.2.ip6.arpa"};

/* RFC 8766 6.1 and 6.2. */
CAMPUS_TEST(an_apex_has_an_soa_and_the_ns_of_every_proxy)
{
    FOR_EACH(apex, apexes) {
        assert_answers(ask(*apex, DNS_SOA), SOA(*apex));
        assert_answers(ask(*apex, DNS_NS), NS(*apex, "proxy1"), NS(*apex, "proxy2"));
        assert_answers(ask(*apex, DNS_ANY), SOA(*apex), NS(*apex, "proxy1"), NS(*apex, "proxy2"));
    }
}

/* RFC 8766 6.3. */
CAMPUS_TEST(an_apex_has_nothing_else)
{
    announce(RR(REVERSE, DNS_A, 120, "(192.0.2.2)"));
    FOR_EACH(apex, apexes) {
        assert_nodata(ask(*apex, DNS_A), *apex);
        assert_nodata(ask(*apex, DNS_DS), *apex);
    }
}

/* RFC 8766 6.3, and 5.5.3 for NSEC. */
CAMPUS_TEST(no_device_can_make_a_zone_cut_or_pass_on_its_nsec)
{
    static const uint16_t types[] = {DNS_SOA, DNS_NS, DNS_DS};
    announce(SOA("a.local"), NS("a.local", "rogue"), RR("a.local", DNS_DS, 120, "00010d0200"),
             RR("a.local", DNS_NSEC, 120, "<a.local> 00 01 40"), RR("a.local", DNS_TXT, 120, "00"));
    FOR_EACH(type, types)
        assert_nodata(ask("a." HOSTS, *type), HOSTS);
    assert_nodata(ask("unheard." HOSTS, DNS_SOA), HOSTS);
    assert_answers(ask("a." HOSTS, DNS_ANY), RR("a." HOSTS, DNS_TXT, 10, "00"));
    assert_answers(reply_to(request_for("a." HOSTS, DNS_NSEC), PROXY_NODATA),
                   RR("a." HOSTS, DNS_NSEC, 10, "<\\000.a." HOSTS "> 00 06 400080000001"));
}

/* RFC 8766 6.4. */
CAMPUS_TEST(the_services_of_a_zone_are_denied_whatever_a_device_says)
{
    static const char *const services[] = {
        "_dns-llq._udp",    "_dns-llq._tcp",    "_dns-llq-tls._tcp",   "_DNS-Push-TLS._tcp",
        "_dns-update._udp", "_dns-update._tcp", "_dns-update-tls._tcp"};
    FOR_EACH(service, services) {
        announce(RR(text("%s.local", *service), DNS_SRV, 120, "000000000035 <rogue.local>"));
        FOR_EACH(apex, apexes)
            assert_nodata(ask(text("%s.%s", *service, *apex), DNS_SRV), *apex);
    }
}

CAMPUS_TEST(each_service_that_is_on_has_an_srv_record_in_every_zone)
{
    static const char *const services[] = {
        [SERVICE_LLQ_UDP] = "_dns-llq._udp",
        [SERVICE_LLQ_TCP] = "_dns-llq._tcp",
        [SERVICE_LLQ_TLS] = "_dns-llq-tls._tcp",
        [SERVICE_PUSH_TLS] = "_DNS-Push-TLS._tcp",
    };
    for (size_t on = 0; on < ARRAY_LEN(services); on++) {
        campus.proxy.service_ports[on] = 853;
        FOR_EACH(apex, apexes) {
            const char *owner = text("%s.%s", services[on], *apex);
            const char *off = text("%s.%s", services[(on + 1) % ARRAY_LEN(services)], *apex);
            struct rr srv = RR(owner, DNS_SRV, 10, "0000 0000 0355 <proxy1.example.net>");
            assert_answers(ask(owner, DNS_SRV), srv);
            assert_answers(ask(owner, DNS_ANY), srv);
            assert_nodata(ask(owner, DNS_TXT), *apex);
            assert_nodata(ask(off, DNS_SRV), *apex);
        }
        assert_int_equal(
            count_of(ask(text("%s." SCIENCE, services[on]), DNS_SRV), DNS_ANSWER, DNS_SRV), 1);
        campus.proxy.service_ports[on] = 0;
    }
}

CAMPUS_TEST(a_shared_reverse_zone_has_no_link_to_ask_for_other_services)
{
    assert_nodata(ask("_ipp._tcp." SHARED_REVERSE, DNS_PTR), SHARED_REVERSE);
}

/* RFC 8766 6.5. */
CAMPUS_TEST(domain_enumeration_never_reaches_the_link)
{
    static const char *const kinds[] = {"b", "db", "lb", "r", "dr"};
    FOR_EACH(kind, kinds) {
        assert_nodata(ask(text("%s._dns-sd._udp.0." REVERSE, *kind), DNS_PTR), REVERSE);
        assert_nodata(ask(text("%s._dns-sd._udp.64." SHARED_REVERSE, *kind), DNS_PTR),
                      SHARED_REVERSE);
        assert_nodata(ask(text("%s._dns-sd._udp." SERVICES, *kind), DNS_PTR), SERVICES);
    }
}

CAMPUS_TEST(names_that_only_look_reserved_go_to_the_link)
{
    static const char *const heads[] = {"_services._dns-sd._udp", "a._dns-llq._udp", "b._dns-sd",
                                        "_dns-llq._udp.a", "_dns-llq"};
    FOR_EACH(head, heads)
        assert_int_equal(ask(text("%s." SERVICES, *head), DNS_PTR).len, 0);
}

CAMPUS_TEST(an_ns_set_that_does_not_fit_is_truncated_whole)
{
    campus.proxy.name_servers[0] = *name(text("%sa", filler_labels(250)));
    campus.proxy.name_servers[1] = *name(text("%sb", filler_labels(250)));
    struct dns_header header = header_of(ask(HOSTS, DNS_NS));
    assert_int_equal(header.flags, DNS_QR | DNS_AA | DNS_TC);
    assert_int_equal(header.counts[DNS_ANSWER], 0);
}
