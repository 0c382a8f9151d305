#include "net/reassembly.h"

#include "support/frames.h"

static struct reassembly reassembly;
static uint8_t datagram[REASSEMBLY_MAX + 8];
static size_t datagram_len;
static struct net_path path;

static void make_datagram(size_t len)
{
    struct prng prng = {9};
    FOR_EACH(byte, datagram)
        *byte = (uint8_t)prng_next(&prng);
    store_u16(datagram + 2, 5353);
    store_u16(datagram + 4, (uint16_t)len);
    datagram_len = len;
}

static int set_up(void **state UNUSED)
{
    clock_reset();
    reassembly_init(&reassembly, &sim.timers);
    path = (struct net_path){.src = *ip("192.0.2.2"), .dst = *ip("224.0.0.251")};
    make_datagram(45);
    return 0;
}

static int tear_down(void **state UNUSED)
{
    reassembly_free(&reassembly);
    return timers_next(&sim.timers) != MSEC_NEVER;
}

#define REASSEMBLY_TEST(title) TEST_WITH(title, set_up, tear_down)

static bool add(uint32_t id, size_t start, size_t end)
{
    static uint8_t whole[REASSEMBLY_MAX];
    struct net_frame frame = {
        .path = path,
        .protocol = NET_UDP,
        .fragment = true,
        .more_fragments = end < datagram_len,
        .fragment_offset = (uint16_t)start,
        .fragment_id = id,
        .payload = bytes_copy(datagram + start, end - start).data,
        .payload_len = end - start,
    };
    if (!reassembly_add(&reassembly, &frame, whole, sim.now))
        return false;
    assert_true(net_is_udp_to(&frame, 5353));
    assert_int_equal(frame.payload_len, datagram_len);
    assert_memory_equal(frame.payload, datagram, datagram_len);
    return true;
}

REASSEMBLY_TEST(joins_9000_bytes_in_any_order)
{
    struct prng prng = {10};
    size_t order[] = {0, 1, 2, 3, 4, 5, 6};
    make_datagram(NET_UDP_LEN + 9000);
    for (uint32_t round = 0; round < 200; round++) {
        for (uint32_t left = ARRAY_LEN(order); left > 0; left--) {
            uint32_t pick = prng_below(&prng, left);
            size_t piece = order[pick];
            order[pick] = order[left - 1];
            order[left - 1] = piece;
            assert_int_equal(add(round, piece * 1480, MIN((piece + 1) * 1480, datagram_len)),
                             left == 1);
        }
    }
    assert_counter(reassembly.counters.reassembled, 200);
    assert_counter(reassembly.counters.abandoned, 0);
}

REASSEMBLY_TEST(one_byte_more_is_too_long)
{
    make_datagram(NET_UDP_LEN + 9001);
    assert_false(add(1, 0, 8000));
    assert_false(add(1, 8000, datagram_len));
    assert_counter(reassembly.counters.abandoned, 1);
}

REASSEMBLY_TEST(a_repeated_fragment_is_harmless)
{
    assert_false(add(1, 0, 16));
    assert_false(add(1, 0, 16));
    assert_false(add(1, 32, 45));
    assert_false(add(1, 32, 45));
    assert_true(add(1, 16, 32));
}

/* RFC 5722. */
REASSEMBLY_TEST(an_overlap_or_a_changed_repeat_discards_the_datagram)
{
    add(1, 0, 16);
    assert_false(add(1, 8, 45));
    assert_counter(reassembly.counters.abandoned, 1);
    add(2, 0, 16);
    datagram[9] ^= 1;
    add(2, 0, 16);
    assert_false(add(2, 16, 45));
    assert_counter(reassembly.counters.abandoned, 2);
}

REASSEMBLY_TEST(impossible_lengths_discard_the_datagram)
{
    add(1, 0, 13);
    assert_counter(reassembly.counters.abandoned, 1);
    add(2, 32, 45);
    add(2, 48, 56);
    assert_counter(reassembly.counters.abandoned, 2);
    store_u16(datagram + 4, 46);
    add(3, 0, 16);
    assert_false(add(3, 16, 45));
    assert_counter(reassembly.counters.abandoned, 3);
}

REASSEMBLY_TEST(the_time_out_runs_from_the_first_fragment)
{
    add(1, 0, 16);
    advance(REASSEMBLY_TIMEOUT - 1);
    add(1, 16, 32);
    assert_counter(reassembly.counters.abandoned, 0);
    advance(1);
    assert_counter(reassembly.counters.abandoned, 1);
    assert_false(add(1, 32, 45));
}

REASSEMBLY_TEST(the_oldest_datagram_gives_up_its_slot)
{
    for (uint32_t id = 0; id <= REASSEMBLY_SLOTS + 1; id++) {
        add(id, 0, 16);
        advance(1);
    }
    assert_counter(reassembly.counters.abandoned, 2);
    for (uint32_t id = 2; id <= REASSEMBLY_SLOTS + 1; id++)
        assert_true(add(id, 16, 45));
    assert_false(add(0, 16, 45));
}

/* RFC 791 3.2 and RFC 8200 4.5. */
REASSEMBLY_TEST(fragments_match_by_source_destination_and_identifier)
{
    struct net_path first = path;
    add(1, 0, 16);
    assert_false(add(2, 16, 45));
    path.src = *ip("192.0.2.3");
    assert_false(add(1, 16, 45));
    path = first;
    path.dst = *ip("192.0.2.1");
    assert_false(add(1, 16, 45));
    path = first;
    assert_true(add(1, 16, 45));
}
