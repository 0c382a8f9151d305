#include "mdns/cache/cache.h"

#include <stdio.h>

#include "support/links.h"

#define LIST    "_ipp._tcp.local"
#define FLOODER 1
#define PRINTER 2
#define DEVICES 1000   /* the first of many real senders */
#define FORGED  100000 /* the first of many forged ones */

/* Whether the records are members of one list, or each at a name of its own. */
static bool in_one_list;

struct numbered {
    struct dns_name owner;
    uint8_t target[16];
    struct mdns_heard heard;
};

static const struct mdns_heard *numbered(struct numbered *record, uint32_t sender, unsigned number)
{
    static const uint8_t list[] = "\4_ipp\4_tcp\5local";
    snprintf((char *)record->target, sizeof(record->target), "\10%08x\5local", number);
    dns_name_set(&record->owner, in_one_list ? list : record->target,
                 in_one_list ? sizeof(list) : sizeof(record->target));
    record->heard = (struct mdns_heard){.name = &record->owner,
                                        .type = DNS_PTR,
                                        .ttl = 4500,
                                        .rdata = record->target,
                                        .len = sizeof(record->target)};
    memcpy(&record->heard.device.mac, &sender, sizeof(sender));
    return &record->heard;
}

/* Sends `count` records from `first` on, `each` of them from one sender, from `sender` on. */
static void send_records(uint32_t sender, unsigned each, unsigned first, unsigned count)
{
    struct numbered record;
    for (unsigned i = 0; i < count; i++) {
        mdns_cache_put(links.engine.cache, 0, numbered(&record, sender + i / each, first + i),
                       sim.now);
        mdns_cache_commit(links.engine.cache, sim.now);
    }
}

static unsigned cached(unsigned first, unsigned count)
{
    struct numbered record;
    unsigned found = 0;
    for (unsigned i = first; i < first + count; i++)
        found += mdns_cache_match(links.engine.cache, 0, numbered(&record, 0, i)) != NULL;
    return found;
}

/* Runs a check with room for 4,096 records: once as a link's limit, and once as a list's. */
static void in_a_link_and_in_a_list(void (*check)(void))
{
    for (int i = 0; i < 2; i++) {
        in_one_list = i == 1;
        cache_of(0)->limits = (struct mdns_limits){in_one_list ? 20000 : 4096, 64U << 20};
        check();
        advance(SECONDS(4502));
        assert_counter(cache_of(0)->counters.records, 0);
        assert_counter(cache_of(0)->counters.bytes, 0);
    }
}

static void check_one_flooder(void)
{
    send_records(DEVICES, 10, 0, 1000);
    send_records(FLOODER, 10000, 10000, 10000);
    send_records(PRINTER, 1, 1000, 1);
    send_records(FLOODER, 10000, 20000, 10000);
    assert_int_equal(cached(0, 1001), 1001);
    assert_in_range(cached(10000, 20000), 3000, 3095);
}

LINKS_TEST(a_flood_from_one_sender_uses_free_room_and_evicts_only_its_own_records)
{
    in_a_link_and_in_a_list(check_one_flooder);
}

static void check_two_flooders(void)
{
    send_records(FLOODER, 10000, 0, 10000);
    send_records(PRINTER, 10000, 10000, 10000);
    assert_in_range(cached(0, 10000), 2000, 2050);
    assert_in_range(cached(10000, 10000), 2000, 2096);
}

LINKS_TEST(two_senders_that_want_everything_get_half_each)
{
    in_a_link_and_in_a_list(check_two_flooders);
}

static void check_forged_senders(void)
{
    send_records(DEVICES, 10, 0, 3000);
    send_records(FORGED, 1, 10000, 10000);
    send_records(PRINTER, 5, 3000, 5);
    advance(SECONDS(1));
    send_records(PRINTER, 5, 3000, 5);
    send_records(FORGED + 10000, 1, 20000, 10000);
    assert_int_equal(cached(0, 3005), 3005);
}

LINKS_TEST(ever_new_senders_evict_neither_earlier_devices_nor_one_that_announces_twice)
{
    in_a_link_and_in_a_list(check_forged_senders);
}

static void check_repeated_forgeries(void)
{
    send_records(DEVICES, 10, 0, 3000);
    advance(SECONDS(60));
    send_records(DEVICES, 10, 0, 3000);
    for (unsigned first = FORGED; first < FORGED + 6000; first += 200) {
        send_records(first, 1, first, 200);
        advance(SECONDS(1));
        send_records(first, 1, first, 200);
    }
    assert_int_equal(cached(0, 3000), 3000);
}

LINKS_TEST(forged_senders_that_announce_twice_do_not_evict_senior_devices)
{
    in_a_link_and_in_a_list(check_repeated_forgeries);
}

static void check_reflector(void)
{
    send_records(PRINTER, 900, 0, 900);
    advance(SECONDS(60));
    send_records(PRINTER, 900, 0, 900);
    send_records(FORGED, 1, 10000, 10000);
    assert_int_equal(cached(0, 900), 900);
}

LINKS_TEST(a_senior_sender_keeps_many_records_against_forged_senders)
{
    in_a_link_and_in_a_list(check_reflector);
}

LINKS_TEST(a_list_holds_an_eighth_of_the_records_of_its_link)
{
    in_one_list = true;
    cache_of(0)->limits = (struct mdns_limits){240000, 64U << 20};
    mdns_cache_set_limits(links.engine.cache, cache_of(0)->limits);
    send_records(DEVICES, 1, 0, 30000);
    assert_int_equal(held(LIST, DNS_PTR), 30000);
    assert_counter(cache_of(0)->counters.evicted, 0);
    send_records(PRINTER, 1, 30000, 1);
    assert_in_range(held(LIST, DNS_PTR), 29700, 30000);
    assert_true(
        mdns_set_is_incomplete(mdns_cache_find(links.engine.cache, 0, name(LIST)), sim.now));
}

LINKS_TEST(a_reader_s_long_set_stays_as_it_was_while_records_come_and_go)
{
    /* No memory of earlier tests may be waiting, or a commit could be a quiescent point. */
    rcu_barrier();
    in_one_list = true;
    send_records(DEVICES, 1, 0, 200);
    const struct mdns_set *set = mdns_cache_find(links.engine.cache, 0, name(LIST));
    const struct mdns_record *last = set->entries[199].record;
    send_records(FLOODER, 1, 200, 1);
    mdns_cache_empty(links.engine.cache, 0, sim.now);
    assert_int_equal(set->count, 200);
    assert_int_equal(set->entries[199].type, DNS_PTR);
    assert_ptr_equal(set->entries[199].record, last);
}
