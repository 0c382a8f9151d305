/* Domain enumeration over unicast DNS (RFC 8766 5.2.1 and 6.5). No query waits for a link. */
#include "support/clients.h"

#define ENUMERATE "._dns-sd._udp."
#define SHARED    "100.51.198.in-addr.arpa"
#define REVERSE6  "8.7.6.5.4.3.2.1.8.b.d.0.1.0.0.2.ip6.arpa"

#define DOMAIN(owner, domain) RR(owner, DNS_PTR, 10, "<" domain ">")

static int set_up(void **state)
{
    static struct ip_prefix subnets[3];
    static struct browse_domain domains[3];
    int failed = campus_set_up(state);
    subnets[0] = *prefix("203.0.113.1/24");
    subnets[1] = *prefix("2001:db8:1234:5678::1/64");
    subnets[2] = *prefix("198.51.100.65/26");
    domains[0] = (struct browse_domain){&campus.links[0].zone, 0};
    domains[1] = (struct browse_domain){&campus.links[1].zone, 1};
    domains[2] = (struct browse_domain){&campus.proxy.groups[0].zone, LINK_NONE};

    struct proxy_link *link = campus.links;
    link[0].subnets = subnets;
    link[0].subnet_count = 2;
    link[0].browse[BROWSE_B] = (struct browse_list){domains, 3};
    link[0].browse[BROWSE_DB] = (struct browse_list){domains, 1};
    link[0].browse[BROWSE_LB] = (struct browse_list){domains + 1, 2};
    link[1].subnets = subnets + 2;
    link[1].subnet_count = 1;
    link[1].browse[BROWSE_LB] = (struct browse_list){domains + 1, 1};
    return failed;
}

#define BROWSE_TEST(title) TEST_WITH(title, set_up, campus_tear_down)

BROWSE_TEST(the_lists_are_under_each_zone_and_the_reverse_name_of_each_subnet)
{
    static const char *const bases[] = {SERVICES, HOSTS, ("0." REVERSE),
                                        ("0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0." REVERSE6)};
    FOR_EACH(base, bases) {
        const char *owner = text("b" ENUMERATE "%s", *base);
        assert_answers(ask(owner, DNS_PTR), DOMAIN(owner, SERVICES), DOMAIN(owner, LAB),
                       DOMAIN(owner, SCIENCE));
        owner = text("DB" ENUMERATE "%s", *base);
        assert_answers(ask(owner, DNS_PTR), DOMAIN(owner, SERVICES));
        owner = text("lb" ENUMERATE "%s", *base);
        assert_answers(ask(owner, DNS_ANY), DOMAIN(owner, LAB), DOMAIN(owner, SCIENCE));
    }
}

BROWSE_TEST(a_small_subnet_has_its_lists_at_its_own_base_address)
{
    assert_answers(ask("lb" ENUMERATE "64." SHARED, DNS_PTR),
                   DOMAIN("lb" ENUMERATE "64." SHARED, LAB));
    assert_denied_at_once("lb" ENUMERATE "65." SHARED, DNS_PTR, SHARED);
    assert_denied_at_once("lb" ENUMERATE SHARED, DNS_PTR, SHARED);
}

BROWSE_TEST(other_lists_names_and_types_are_denied)
{
    assert_denied_at_once("b" ENUMERATE LAB, DNS_PTR, LAB);
    assert_denied_at_once("r" ENUMERATE SERVICES, DNS_PTR, SERVICES);
    assert_denied_at_once("dr" ENUMERATE "0." REVERSE, DNS_PTR, REVERSE);
    assert_denied_at_once("b" ENUMERATE "1." REVERSE, DNS_PTR, REVERSE);
    assert_denied_at_once("b" ENUMERATE "x." REVERSE, DNS_PTR, REVERSE);
    assert_denied_at_once("b" ENUMERATE "x." SERVICES, DNS_PTR, SERVICES);
    assert_denied_at_once("b" ENUMERATE SERVICES, DNS_TXT, SERVICES);
}

BROWSE_TEST(a_device_cannot_add_a_domain)
{
    announce(RR("db" ENUMERATE "local", DNS_PTR, 120, "<rogue.example.org>"));
    assert_answers(ask("db" ENUMERATE SERVICES, DNS_PTR),
                   DOMAIN("db" ENUMERATE SERVICES, SERVICES));
}

BROWSE_TEST(the_zones_of_links_that_the_client_may_not_see_are_left_out)
{
    set_prefix(&campus.links[1].policy.clients, OTHER_CLIENT);
    assert_answers(ask("lb" ENUMERATE SERVICES, DNS_PTR), DOMAIN("lb" ENUMERATE SERVICES, SCIENCE));
    assert_int_equal(browse_from(OTHER_CLIENT, "lb" ENUMERATE SERVICES), 2);
}

BROWSE_TEST(a_list_of_allowed_types_does_not_hide_domain_enumeration)
{
    allow_only(0, IPP "local");
    assert_int_equal(browse("b" ENUMERATE SERVICES), 3);
}

BROWSE_TEST(a_group_recommends_itself)
{
    static const char *const owners[] = {("b" ENUMERATE SCIENCE), ("db" ENUMERATE SCIENCE),
                                         ("lb" ENUMERATE SCIENCE)};
    FOR_EACH(owner, owners)
        assert_answers(ask(*owner, DNS_PTR), DOMAIN(*owner, SCIENCE));
}

BROWSE_TEST(the_longest_list_of_the_longest_names_fits_a_message)
{
    static struct dns_name names[PROXY_BROWSE_MAX];
    static struct browse_domain domains[PROXY_BROWSE_MAX];
    for (size_t i = 0; i < PROXY_BROWSE_MAX; i++) {
        names[i] = *name(text("%s%03zu", filler_labels(250), i));
        domains[i] = (struct browse_domain){&names[i], LINK_NONE};
    }
    campus.links[0].browse[BROWSE_B] = (struct browse_list){domains, PROXY_BROWSE_MAX};
    assert_int_equal(browse("b" ENUMERATE SERVICES), PROXY_BROWSE_MAX);
    assert_int_equal(header_of(ask("b" ENUMERATE SERVICES, DNS_PTR)).flags,
                     DNS_QR | DNS_AA | DNS_TC);
}
