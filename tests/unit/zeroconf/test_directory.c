#include "zeroconf/directory.h"

#include "support/values.h"

#define NODE_COUNT 40

static uint8_t buffer[NODE_BYTES_MAX];
static struct peer_table peers;
static struct node_draft draft;

static int tear_down(void **state UNUSED)
{
    peer_table_free(&peers);
    return 0;
}

#define PEER_TABLE_TEST(title) TEST_WITH(title, NULL, tear_down)

static void start(const struct dns_name *own, uint32_t precedence)
{
    struct node_head head = {precedence, .address_count = 1, .addresses = {*ip("192.0.2.1")}};
    node_draft_start(&draft, buffer, &head, own, 0);
}

static void add(const char *zone, unsigned bits, uint64_t link_identifier)
{
    node_draft_add(&draft, name(zone), bits, link_identifier, NULL);
}

static enum peer_update publish(uint64_t id)
{
    return peer_table_update(&peers, id, draft.out.base, draft.out.pos);
}

static struct directory *directory_at(size_t position)
{
    return directory_new(&peers, peers.entries[position].node);
}

PEER_TABLE_TEST(the_stored_form_is_as_documented)
{
    start(name("n.example"), 3);
    add("Lan.n.example", NODE_BROWSE | NODE_LEGACY, 7);
    node_draft_add(&draft, name("isp.example"), NODE_SEARCH, 0, &(struct ip_addr){0});
    assert_bytes(draft.out.base, draft.out.pos,
                 "01 00 00000003 00 01 00 (192.0.2.1) %024x 00 00 0b <n.example> "
                 "46 0b 04 03 'Lan' 0000000000000007 21 09 04 03 'isp' %034x",
                 0, 0);
    assert_int_equal(publish(1), PEER_CHANGED);
    assert_int_equal(publish(1), PEER_SAME);
    const struct node *node = peers.entries[0].node;
    const struct node_zone *zone =
        node_find(node, name("LAN.n.example"), node_hash(name("lan.N.example")));
    assert_true(node->zone_count == 3 && zone->link_identifier == 7 && zone->bits == 6);
    assert_bytes(zone->wire, zone->len, "<Lan.n.example>");
}

PEER_TABLE_TEST(a_damaged_record_that_parses_has_only_valid_names)
{
    struct prng prng = {7788};
    size_t read = 0;
    start(name("n.example"), 3);
    add("lan.n.example", NODE_BROWSE, 7);
    node_draft_add(&draft, name("1.10.in-addr.arpa"), 0, 0, ip("::1"));
    for (int turn = 0; turn < 50000; turn++) {
        struct bytes damaged = bytes_mutate(bytes_copy(draft.out.base, draft.out.pos), &prng);
        if (peer_table_update(&peers, 1, damaged.data, damaged.len) != PEER_CHANGED ||
            peers.count == 0)
            continue;
        struct directory *directory = directory_at(0);
        for (size_t i = 0; i < directory->own->zone_count; i++) {
            struct dns_name zone;
            struct reader in =
                reader_of(directory->own->zones[i].wire, directory->own->zones[i].len);
            assert_true(dns_name_read(&in, &zone) && reader_left(&in) == 0);
            assert_ptr_equal(directory_find(directory, &zone).zone, &directory->own->zones[i]);
        }
        directory_free(directory);
        read++;
    }
    assert_in_range(read, 100, 40000);
}

PEER_TABLE_TEST(a_name_goes_by_precedence_then_by_id_and_a_learned_one_gives_way)
{
    static const uint32_t precedences[] = {1, 2, 2, 9};
    for (size_t i = 0; i < ARRAY_LEN(precedences); i++) {
        start(name(text("n%zu.example", i)), precedences[i]);
        add("1.10.in-addr.arpa", i == 3 ? NODE_LEARNED : 0, 0);
        publish(100 + i);
    }
    struct directory *directory = directory_at(0);
    assert_int_equal(directory_find(directory, name("1.10.in-addr.arpa")).node->id, 102);
    assert_null(directory_find(directory, name("2.10.in-addr.arpa")).node);
    directory_free(directory);
}

PEER_TABLE_TEST(a_list_has_each_link_once_and_fits_a_message)
{
    for (unsigned node = 0; node < 2; node++) {
        start(name(text("n%u.example", node)), node);
        for (unsigned link_identifier = 1; link_identifier <= 200; link_identifier++)
            add(text("l%u.n%u.example", link_identifier, node),
                NODE_BROWSE | (link_identifier == 1 ? NODE_LEGACY : 0),
                link_identifier == 1 ? 1 : 1000 * node + link_identifier);
        publish(node);
    }
    struct directory *directory = directory_at(0);
    const struct directory_list *legacy = &directory->lists[LIST_LEGACY];
    assert_true(legacy->count == 1 && !legacy->is_truncated);
    assert_bytes(legacy->zones[0]->wire, legacy->zones[0]->len, "<l1.n1.example>");
    assert_true(directory->lists[LIST_BROWSE].count == 240 &&
                directory->lists[LIST_BROWSE].is_truncated);
    directory_free(directory);
}

/* In each round, some nodes choose a name from the same records, and then all nodes publish. */
PEER_TABLE_TEST(nodes_that_all_want_one_name_end_with_one_each_and_the_highest_keeps_it)
{
    struct prng prng = {31};
    for (unsigned quarters_choosing = 1; quarters_choosing <= 4; quarters_choosing++) {
        unsigned suffixes[NODE_COUNT];
        size_t rounds = 0;
        for (size_t i = 0; i < NODE_COUNT; i++)
            suffixes[i] = 1;
        for (bool is_settled = false; !is_settled; rounds++) {
            for (uint32_t i = 0; i < NODE_COUNT; i++) {
                struct dns_name own = directory_make_name("node", suffixes[i], name("example"));
                start(&own, i / 3);
                publish(i);
            }
            is_settled = true;
            for (size_t i = 0; i < NODE_COUNT; i++) {
                struct directory *directory = directory_at(i);
                unsigned chosen = directory_choose(directory, "node", suffixes[i], name("example"));
                is_settled &= chosen == suffixes[i];
                suffixes[i] = prng_below(&prng, 4) < quarters_choosing ? chosen : suffixes[i];
                directory_free(directory);
            }
        }
        assert_in_range(rounds, 2, quarters_choosing == 4 ? 2 : 200);
        assert_int_equal(suffixes[NODE_COUNT - 1], 1);
        for (size_t i = 0; i < NODE_COUNT; i++) {
            for (size_t other = 0; other < i; other++)
                assert_int_not_equal(suffixes[i], suffixes[other]);
        }
    }
}

TEST(a_long_name_is_truncated_between_characters_to_fit_its_suffix)
{
    struct dns_name made = directory_make_name(repeat("\xc3\xa9", 31), 2, name("example"));
    assert_name(&made, text("%s-2.example", repeat("\xc3\xa9", 30)));
}

PEER_TABLE_TEST(a_node_missing_from_a_sync_is_kept_until_it_expires)
{
    start(name("n.example"), 0);
    publish(1);
    publish(2);
    publish(3);
    peer_table_begin_sync(&peers);
    publish(1);
    assert_false(peer_table_expire(&peers, SECONDS(1000)));
    peer_table_end_sync(&peers, SECONDS(1010));
    publish(2);
    assert_false(peer_table_expire(&peers, SECONDS(1010) - 1));
    assert_true(peer_table_expire(&peers, SECONDS(1010)));
    assert_true(peers.count == 2 && peers.entries[0].node->id + peers.entries[1].node->id == 3);
    for (uint64_t id = 3; id <= PEER_TABLE_MAX; id++)
        publish(id);
    assert_int_equal(publish(5000), PEER_TABLE_FULL);
}

PEER_TABLE_TEST(zones_beyond_the_limit_are_left_out_and_counted)
{
    start(name("n.example"), 0);
    for (unsigned i = 0; i < NODE_ZONES_MAX + 4; i++)
        add(text("z%u.example", i), 0, 1);
    assert_true(draft.left_out == 5 && publish(1) == PEER_CHANGED);
}
