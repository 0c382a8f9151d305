/* The table of zones: look-ups, conflicts, and the reverse zones of a prefix. */
#include "proxy/zones.h"

#include "support/values.h"

#define V4 ".in-addr.arpa"
#define V6 ".8.b.d.0.1.0.0.2.ip6.arpa"

static struct zones zones;
static uint32_t holder;

static int tear_down(void **state UNUSED)
{
    zones_free(&zones);
    return 0;
}

#define ZONES_TEST(title) TEST_WITH(title, NULL, tear_down)

static enum zones_result add(const char *apex, uint32_t link)
{
    return zones_add(&zones, name(apex), ZONE_SERVICES, link, &holder);
}

static enum zones_result add_reverse(const char *subnet, uint32_t link)
{
    return zones_add_reverse(&zones, prefix(subnet), link, &holder);
}

static void assert_found(const char *owner, const char *apex, uint32_t link)
{
    struct zone_match match;
    assert_true(zones_find(&zones, name(owner), &match));
    assert_name(&match.zone->apex, apex);
    assert_int_equal(match.apex_at, name(owner)->len - name(apex)->len);
    assert_int_equal(match.link, link);
}

static bool has(const char *owner)
{
    return zones_find(&zones, name(owner), &(struct zone_match){0});
}

ZONES_TEST(finds_the_closest_enclosing_zone)
{
    assert_false(has("example.com"));
    add("Example.COM", 1);
    add("Building 1.example.com", 2);
    assert_found("example.com", "example.com", 1);
    assert_found("a.b.building 1.example.com", "building 1.example.com", 2);
    assert_found("building 2.example.com", "example.com", 1);
    assert_false(has("com"));
    assert_false(has("."));
    assert_false(has("a\\007example.com"));
}

ZONES_TEST(holds_a_zone_for_every_vlan)
{
    for (uint32_t link = 0; link < 4094; link++)
        assert_int_equal(add(text("VLAN %u.example.com", link), link), ZONES_ADDED);
    for (uint32_t link = 0; link < 4094; link++)
        assert_found(text("a.vlan %u.example.com", link), text("vlan %u.example.com", link), link);
}

ZONES_TEST(a_zone_belongs_to_one_link)
{
    add("example.com", 7);
    assert_int_equal(add("example.com", 7), ZONES_ADDED);
    assert_int_equal(add("EXAMPLE.com", 8), ZONES_TAKEN);
    assert_int_equal(holder, 7);
    assert_found("example.com", "example.com", 7);
}

/* The examples of RFC 8766 5.4. */
ZONES_TEST(a_prefix_on_a_boundary_is_one_reverse_zone)
{
    add_reverse("203.0.113.1/24", 1);
    add_reverse("2001:0DB8:1234:5678::/64", 2);
    assert_int_equal(zones.count, 2);
    assert_found("2.113.0.203" V4, "113.0.203" V4, 1);
    assert_found("f.8.7.6.5.4.3.2.1" V6, "8.7.6.5.4.3.2.1" V6, 2);
}

ZONES_TEST(a_prefix_off_a_boundary_is_several_reverse_zones)
{
    add_reverse("10.1.253.9/22", 1);
    add_reverse("2001:db8:b000::/33", 2);
    assert_int_equal(zones.count, 4 + 8);
    assert_found("1.252.1.10" V4, "252.1.10" V4, 1);
    assert_found("1.255.1.10" V4, "255.1.10" V4, 1);
    assert_false(has("1.251.1.10" V4));
    assert_found("0.8" V6, "8" V6, 2);
    assert_found("0.f" V6, "f" V6, 2);
    assert_false(has("0.7" V6));
}

ZONES_TEST(small_ipv4_prefixes_share_the_enclosing_zone)
{
    static const char *const unowned_labels[] = {"63", "129", "064", "320", "6a", "1000", "a"};
    add_reverse("192.0.2.70/26", 1);
    add_reverse("192.0.2.128/32", 2);
    assert_found("2.0.192" V4, "2.0.192" V4, LINK_NONE);
    assert_found("64.2.0.192" V4, "2.0.192" V4, 1);
    assert_found("b._dns-sd._udp.127.2.0.192" V4, "2.0.192" V4, 1);
    assert_found("128.2.0.192" V4, "2.0.192" V4, 2);
    FOR_EACH(label, unowned_labels)
        assert_false(has(text("%s.2.0.192" V4, *label)));
}

ZONES_TEST(small_ipv6_prefixes_share_the_enclosing_zone)
{
    const char *apex = text("%s0" V6, repeat("0.", 22));
    add_reverse("2001:db8::a/126", 1);
    assert_found(text("8.%s", apex), apex, 1);
    assert_found(text("b.%s", apex), apex, 1);
    assert_false(has(text("c.%s", apex)));
    assert_false(has(text("10.%s", apex)));
}

ZONES_TEST(a_longer_prefix_wins_inside_a_shorter)
{
    add_reverse("10.0.0.0/8", 1);
    add_reverse("10.0.1.0/24", 2);
    add_reverse("10.0.1.0/25", 3);
    add_reverse("10.0.2.0/25", 4);
    assert_found("127.1.0.10" V4, "1.0.10" V4, 3);
    assert_found("128.1.0.10" V4, "1.0.10" V4, 2);
    assert_found("128.2.0.10" V4, "10" V4, 1);
}

ZONES_TEST(prefixes_that_claim_the_same_names_conflict)
{
    add_reverse("10.0.0.0/22", 1);
    add_reverse("192.0.2.0/25", 2);
    assert_int_equal(add_reverse("10.0.1.9/22", 1), ZONES_ADDED);
    assert_int_equal(add_reverse("10.0.3.0/24", 3), ZONES_TAKEN);
    assert_int_equal(holder, 1);
    assert_int_equal(add_reverse("192.0.2.64/26", 3), ZONES_TAKEN);
    assert_int_equal(holder, 2);
    assert_int_equal(add_reverse("192.0.2.128/25", 3), ZONES_ADDED);
}

ZONES_TEST(a_prefix_of_no_length_covers_every_first_label)
{
    add_reverse("0.0.0.0/0", 1);
    assert_int_equal(zones.count, 256);
    assert_found("1.2.3.255" V4, "255" V4, 1);
}
