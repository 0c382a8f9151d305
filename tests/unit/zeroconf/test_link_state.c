#include "zeroconf/link_state.h"

#include "support/messages.h"

#define NODES 3
#define QUIET SECONDS(60)

static struct link_state states[NODES];
static unsigned segments[NODES]; /* the network segment of each node; 0 for a node that is off */
static size_t beacons;
static msec_t now;

static int set_up(void **state UNUSED)
{
    now = SECONDS(1000);
    for (size_t i = 0; i < NODES; i++) {
        link_state_init(&states[i], 10 + i, &(struct link_state_summary){0}, now);
        segments[i] = 1;
    }
    return 0;
}

#define LINK_STATE_TEST(title) TEST_WITH(title, set_up, NULL)

static void run(unsigned seconds)
{
    uint8_t beacon[LINK_STATE_BEACON_LEN];
    beacons = 0;
    for (; seconds > 0; seconds--, now += SECONDS(1)) {
        for (size_t i = NODES; i-- > 0;) {
            if (segments[i] == 0 || !link_state_write_beacon(&states[i], beacon, now))
                continue;
            beacons++;
            assert_int_equal(count_of(bytes_copy(beacon, sizeof(beacon)), DNS_ANSWER, DNS_TXT), 1);
            for (size_t other = 0; other < NODES; other++) {
                if (other != i && segments[other] == segments[i])
                    assert_true(link_state_hear_mdns(&states[other], beacon, sizeof(beacon), now));
            }
        }
    }
}

static struct link_state_summary summary_of(size_t node)
{
    return link_state_summary(&states[node], QUIET, now);
}

LINK_STATE_TEST(nodes_on_one_link_agree_on_its_identifier_and_only_one_keeps_sending)
{
    run(1);
    assert_true(summary_of(1).link_identifier == 10 && summary_of(2).link_identifier == 10);
    run(100);
    run(3000);
    assert_true(beacons == 10 && summary_of(2).link_identifier == 10 && !summary_of(2).has_devices);
}

LINK_STATE_TEST(a_node_that_starts_later_learns_the_link_even_if_the_first_has_gone)
{
    run(100);
    segments[0] = 0;
    link_state_init(&states[2], 12, &(struct link_state_summary){0}, now);
    run(3);
    assert_int_equal(summary_of(2).link_identifier, 10);
    run(1000);
    assert_true(summary_of(1).link_identifier == 11 && summary_of(2).link_identifier == 11);
}

LINK_STATE_TEST(a_split_link_gets_two_identifiers_and_joined_links_share_one)
{
    run(100);
    segments[1] = segments[2] = 2;
    run(1001);
    assert_true(summary_of(0).link_identifier == 10 && summary_of(1).link_identifier == 11 &&
                summary_of(2).link_identifier == 11);
    segments[0] = 2;
    run(303);
    assert_true(summary_of(1).link_identifier == 10 && summary_of(2).link_identifier == 10);
}

LINK_STATE_TEST(only_an_answer_shows_a_device_and_only_for_a_time)
{
    struct bytes query = bytes("0000 0000 0000 0001 0000 0000");
    struct bytes answer = bytes("0000 8400 0000 0001 0000 0000");
    assert_false(link_state_hear_mdns(states, query.data, query.len, now) ||
                 summary_of(0).has_devices);
    assert_false(link_state_hear_mdns(states, answer.data, answer.len, now));
    now += QUIET - 1;
    assert_true(summary_of(0).has_devices);
    now++;
    assert_false(summary_of(0).has_devices);
}

static unsigned advertise(const char *source, const char *options)
{
    struct bytes advert = bytes("8600 %028x %s", 0, options);
    struct net_frame frame = {.path = {.src = *ip(source), .hop_limit = 255},
                              .payload = advert.data,
                              .payload_len = advert.len};
    return link_state_hear_router(states, &frame, now);
}

static const char *option(const char *prefix, unsigned bits, unsigned flags)
{
    return text("03 04 %02x %02x 0000003c 00000000 00000000 (%s)", bits, flags, prefix);
}

LINK_STATE_TEST(a_prefix_lasts_its_lifetime_and_only_a_valid_advertisement_counts)
{
    advertise("2001:db8::1", option("2001:db8:1::", 64, 0x80));
    advertise("fe80::1", option("2001:db8:1::", 48, 0x80));
    advertise("fe80::1", option("2001:db8:1::", 64, 0x40));
    advertise("fe80::1", option("fe80::", 64, 0x80));
    advertise("fe80::1", text("%s 01 00", option("2001:db8:1::", 64, 0x80)));
    advertise("fe80::1", "03 01 40 80 0000003c");
    assert_int_equal(summary_of(0).prefix_count, 0);
    for (unsigned i = 0; i < 10; i++)
        assert_int_equal(advertise("fe80::1", option(text("fd00:%u::", i % 5), 64, 0x80)),
                         i % 5 == 4);
    now += SECONDS(60) - 1;
    assert_int_equal(summary_of(0).prefix_count, LINK_STATE_PREFIXES_MAX);
    now++;
    assert_int_equal(summary_of(0).prefix_count, 0);
}
