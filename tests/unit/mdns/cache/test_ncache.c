#include "mdns/cache/ncache.h"

#include "support/links.h"

#define NAME "a.local"

static void put(enum mdns_ncache_kind kind, enum mdns_ncache_partition partition, uint32_t link,
                const char *owner, uint16_t type, uint32_t seconds)
{
    mdns_ncache_put(&links.engine.ncache, kind, partition, link, name(owner), type, seconds,
                    sim.now);
}

static const struct mdns_record *find(enum mdns_ncache_kind kind, uint32_t link, const char *owner,
                                      uint16_t type)
{
    return mdns_ncache_find(&links.engine.ncache, kind, link, name(owner), type, sim.now);
}

LINKS_TEST(an_entry_is_for_one_kind_link_name_and_type_and_lasts_its_time)
{
    put(MDNS_NCACHE_NEGATIVE, MDNS_NCACHE_OTHER_NAMES, 0, NAME, DNS_A, 10);
    assert_null(find(MDNS_NCACHE_COMPLETE, 0, NAME, DNS_A));
    assert_null(find(MDNS_NCACHE_NEGATIVE, 1, NAME, DNS_A));
    assert_null(find(MDNS_NCACHE_NEGATIVE, 0, "b.local", DNS_A));
    assert_null(find(MDNS_NCACHE_NEGATIVE, 0, NAME, DNS_AAAA));
    advance(SECONDS(10) - 1);
    assert_non_null(find(MDNS_NCACHE_NEGATIVE, 0, NAME, DNS_A));
    advance(1);
    assert_null(find(MDNS_NCACHE_NEGATIVE, 0, NAME, DNS_A));
    assert_false(mdns_ncache_any(&links.engine.ncache, MDNS_NCACHE_NEGATIVE, 0));
}

LINKS_TEST(a_renewed_entry_keeps_its_start_across_partitions_but_not_across_a_gap)
{
    put(MDNS_NCACHE_COMPLETE, MDNS_NCACHE_KNOWN_NAMES, 0, NAME, DNS_PTR, 100);
    advance(SECONDS(5));
    put(MDNS_NCACHE_COMPLETE, MDNS_NCACHE_OTHER_NAMES, 0, NAME, DNS_PTR, 10);
    assert_int_equal(find(MDNS_NCACHE_COMPLETE, 0, NAME, DNS_PTR)->heard_at, sim.now);
    assert_int_equal(find(MDNS_NCACHE_COMPLETE, 0, NAME, DNS_PTR)->requeried_at, sim.start);
    advance(SECONDS(10));
    assert_null(find(MDNS_NCACHE_COMPLETE, 0, NAME, DNS_PTR));
    put(MDNS_NCACHE_COMPLETE, MDNS_NCACHE_KNOWN_NAMES, 0, NAME, DNS_PTR, 10);
    assert_int_equal(find(MDNS_NCACHE_COMPLETE, 0, NAME, DNS_PTR)->requeried_at, sim.now);
}

LINKS_TEST(removing_a_kind_covers_every_type_and_partition_and_leaves_the_other_kind)
{
    put(MDNS_NCACHE_COMPLETE, MDNS_NCACHE_KNOWN_NAMES, 0, NAME, DNS_A, 10);
    put(MDNS_NCACHE_COMPLETE, MDNS_NCACHE_OTHER_NAMES, 0, NAME, DNS_PTR, 10);
    put(MDNS_NCACHE_NEGATIVE, MDNS_NCACHE_OTHER_NAMES, 0, NAME, DNS_A, 10);
    mdns_ncache_remove_all(&links.engine.ncache, MDNS_NCACHE_COMPLETE, 0, name(NAME));
    assert_null(find(MDNS_NCACHE_COMPLETE, 0, NAME, DNS_A));
    assert_null(find(MDNS_NCACHE_COMPLETE, 0, NAME, DNS_PTR));
    assert_non_null(find(MDNS_NCACHE_NEGATIVE, 0, NAME, DNS_A));
}

LINKS_TEST(entries_for_missing_names_evict_only_the_oldest_of_their_partition_and_link)
{
    cache_of(0)->limits.records = 1;
    announce(RR(NAME, DNS_A, 120, "(192.0.2.2)"));
    put(MDNS_NCACHE_COMPLETE, MDNS_NCACHE_KNOWN_NAMES, 0, NAME, DNS_PTR, 120);
    put(MDNS_NCACHE_NEGATIVE, MDNS_NCACHE_OTHER_NAMES, 1, NAME, DNS_A, 10);
    for (int i = 0; i < 2 * MDNS_NCACHE_ENTRIES_PER_LINK; i++)
        put(MDNS_NCACHE_NEGATIVE, MDNS_NCACHE_OTHER_NAMES, 0, text("%d.local", i), DNS_A, 10);
    assert_null(
        find(MDNS_NCACHE_NEGATIVE, 0, text("%d.local", MDNS_NCACHE_ENTRIES_PER_LINK - 1), DNS_A));
    assert_non_null(
        find(MDNS_NCACHE_NEGATIVE, 0, text("%d.local", MDNS_NCACHE_ENTRIES_PER_LINK), DNS_A));
    assert_non_null(find(MDNS_NCACHE_COMPLETE, 0, NAME, DNS_PTR));
    assert_non_null(find(MDNS_NCACHE_NEGATIVE, 1, NAME, DNS_A));
    assert_int_equal(held(NAME, DNS_A), 1);
}

LINKS_TEST(entries_for_ever_more_types_of_one_name_stay_within_the_limit)
{
    for (uint16_t type = 1; type <= MDNS_NCACHE_ENTRIES_PER_LINK + 10; type++)
        put(MDNS_NCACHE_NEGATIVE, MDNS_NCACHE_OTHER_NAMES, 0, NAME, type, 10);
    const struct mdns_link_cache *link =
        mdns_cache_link(links.engine.ncache.partitions[MDNS_NCACHE_OTHER_NAMES], 0);
    assert_counter(link->counters.records, UINT8_MAX);
    assert_counter(link->counters.rejected, MDNS_NCACHE_ENTRIES_PER_LINK + 10 - UINT8_MAX);
}

LINKS_TEST(entries_for_unusual_types_leave_room_for_the_types_that_devices_use)
{
    for (uint16_t type = 1000; type <= 1000 + MDNS_NCACHE_ENTRIES_PER_NAME; type++)
        put(MDNS_NCACHE_NEGATIVE, MDNS_NCACHE_OTHER_NAMES, 0, NAME, type, 10);
    put(MDNS_NCACHE_NEGATIVE, MDNS_NCACHE_OTHER_NAMES, 0, NAME, DNS_AAAA, 10);
    assert_non_null(find(MDNS_NCACHE_NEGATIVE, 0, NAME, 999 + MDNS_NCACHE_ENTRIES_PER_NAME));
    assert_null(find(MDNS_NCACHE_NEGATIVE, 0, NAME, 1000 + MDNS_NCACHE_ENTRIES_PER_NAME));
    assert_non_null(find(MDNS_NCACHE_NEGATIVE, 0, NAME, DNS_AAAA));
}

LINKS_TEST(a_link_holds_three_completeness_entries_for_each_of_10000_hosts)
{
    for (int i = 0; i < 30000; i++)
        put(MDNS_NCACHE_COMPLETE, MDNS_NCACHE_KNOWN_NAMES, 0, text("%d.local", i), DNS_A, 120);
    assert_non_null(find(MDNS_NCACHE_COMPLETE, 0, "0.local", DNS_A));
}

LINKS_TEST(the_history_of_an_empty_list_ends_with_time_or_when_its_link_is_cleared)
{
    struct mdns_ncache *ncache = &links.engine.ncache;
    const struct dns_name list = *name("_ipp._tcp.local");
    mdns_ncache_put_empty_list(ncache, 0, &list, 120, sim.now);
    mdns_ncache_put_empty_list(ncache, 1, &list, 120, sim.now);
    mdns_ncache_clear(ncache, 1, sim.now);
    advance(SECONDS(MDNS_NCACHE_HISTORY_SECONDS - 1));
    assert_true(mdns_ncache_was_empty(ncache, 0, &list, sim.now));
    assert_false(mdns_ncache_was_empty(ncache, 1, &list, sim.now));
    advance(SECONDS(1));
    assert_false(mdns_ncache_was_empty(ncache, 0, &list, sim.now));
}
