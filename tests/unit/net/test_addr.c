#include "net/addr.h"

#include "support/values.h"

TEST(prefixes_parse_and_format)
{
    char shown[IP_TEXT_SIZE];
    assert_string_equal(ip_prefix_format(prefix("192.0.2.1/24"), shown), "192.0.2.1/24");
    assert_string_equal(ip_prefix_format(prefix("192.0.2.1"), shown), "192.0.2.1/32");
    assert_string_equal(ip_prefix_format(prefix("2001:DB8:0::1"), shown), "2001:db8::1/128");
    assert_string_equal(ip_prefix_format(prefix("::/0"), shown), "::/0");
}

TEST(bad_prefixes_are_rejected)
{
    const char *const bad[] = {"",
                               "/8",
                               "10.0.0",
                               "10.0.0.0/",
                               "10.0.0.0/33",
                               "10.0.0.0/264",
                               "10.0.0.0/-1",
                               "10.0.0.0/8/8",
                               "::/129",
                               "fe80::1%eth0",
                               text("%s/8", repeat("1", 100))};
    struct ip_prefix result;
    FOR_EACH(written, bad)
        assert_false(ip_prefix_parse(*written, &result));
}

TEST(endpoints_take_a_port_from_1_to_65535)
{
    static const char longest[] = "ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff@65535";
    struct ip_endpoint endpoint;
    char shown[IP_TEXT_SIZE];
    assert_true(ip_endpoint_parse("127.0.0.1", 53, &endpoint));
    assert_string_equal(ip_endpoint_format(&endpoint, shown), "127.0.0.1@53");
    assert_true(ip_endpoint_parse(longest, 53, &endpoint));
    assert_string_equal(ip_endpoint_format(&endpoint, shown), longest);
    assert_false(ip_endpoint_parse("::1@0", 53, &endpoint));
    assert_false(ip_endpoint_parse("::1@65536", 53, &endpoint));
    assert_false(ip_endpoint_parse("127.0.0.1:53", 53, &endpoint));
}

TEST(a_prefix_spans_its_first_to_its_last_address)
{
    static const char *const cases[][3] = {
        {"198.51.101.7/22", "198.51.100.0", "198.51.103.255"},
        {"192.0.2.1/0", "0.0.0.0", "255.255.255.255"},
        {"192.0.2.1/32", "192.0.2.1", "192.0.2.1"},
        {"2001:db8::1234/117", "2001:db8::1000", "2001:db8::17ff"},
    };
    FOR_EACH(row, cases) {
        struct ip_addr first = ip_prefix_first(prefix((*row)[0]));
        struct ip_addr last = ip_prefix_last(prefix((*row)[0]));
        assert_ip(&first, (*row)[1]);
        assert_ip(&last, (*row)[2]);
        assert_true(ip_prefix_contains(prefix((*row)[0]), &first));
        assert_true(ip_prefix_contains(prefix((*row)[0]), &last));
    }
    assert_false(ip_prefix_contains(prefix("198.51.100.0/22"), ip("198.51.104.0")));
    assert_false(ip_prefix_contains(prefix("0.0.0.0/0"), ip("::")));
    assert_false(ip_prefix_contains(prefix("::/0"), ip("10.0.0.1")));
}

TEST(addresses_are_classified)
{
    static const struct {
        const char *addr;
        bool unspecified, loopback, link_local, unicast;
    } cases[] = {
        {"0.0.0.0", .unspecified = true},
        {"::", .unspecified = true},
        {"127.9.9.9", .loopback = true, .unicast = true},
        {"::1", .loopback = true, .unicast = true},
        {"169.254.0.1", .link_local = true, .unicast = true},
        {"febf::1", .link_local = true, .unicast = true},
        {"fec0::1", .unicast = true},
        {"223.255.255.255", .unicast = true},
        {.addr = "224.0.0.0"},
        {.addr = "255.255.255.255"},
        {.addr = "ff02::fb"},
    };
    FOR_EACH(row, cases) {
        assert_int_equal(ip_is_unspecified(ip(row->addr)), row->unspecified);
        assert_int_equal(ip_is_loopback(ip(row->addr)), row->loopback);
        assert_int_equal(ip_is_link_local(ip(row->addr)), row->link_local);
        assert_int_equal(ip_is_unicast(ip(row->addr)), row->unicast);
    }
}

static uint64_t client_hash(const char *text)
{
    struct ip_addr addr;
    assert_true(ip_parse(text, &addr));
    return ip_client_hash(&addr);
}

TEST(a_client_is_an_ipv4_address_or_an_ipv6_subnet)
{
    assert_int_equal(client_hash("2001:db8::1"), client_hash("2001:db8::ffff:0:0:2"));
    assert_int_not_equal(client_hash("2001:db8::1"), client_hash("2001:db8:0:1::1"));
    assert_int_not_equal(client_hash("192.0.2.1"), client_hash("192.0.2.2"));
    assert_int_not_equal(client_hash("32.1.13.184"), client_hash("2001:db8::1"));
}
