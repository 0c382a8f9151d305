#include "mdns/cache/cache.h"

#include "support/links.h"

#define HOST "prnt.local"

static const struct mdns_record *first_record(const char *owner, uint16_t type)
{
    const struct mdns_set *set = mdns_cache_find(links.engine.cache, 0, name(owner));
    const struct mdns_record *record = mdns_set_next(set, type, sim.now, &(size_t){0});
    assert_non_null(record);
    return record;
}

static void assert_only_record(const char *owner, uint16_t type, const char *rdata)
{
    const struct mdns_record *record = first_record(owner, type);
    assert_int_equal(held(owner, type), 1);
    assert_bytes(record->rdata, record->len, "%s", rdata);
}

LINKS_TEST(a_record_lives_for_its_ttl_and_leaves_nothing)
{
    announce(RR(HOST, DNS_A, 120, "(192.0.2.2)"));
    advance(SECONDS(120) - 1);
    assert_int_equal(mdns_record_ttl(first_record(HOST, DNS_A), sim.now), 1);
    advance(1);
    assert_null(mdns_cache_find(links.engine.cache, 0, name(HOST)));
    assert_counter(cache_of(0)->counters.expired, 1);
    assert_counter(cache_of(0)->counters.records, 0);
    assert_counter(cache_of(0)->counters.bytes, 0);
}

LINKS_TEST(a_reader_skips_a_dead_record_before_timers_run)
{
    announce(RR(HOST, DNS_A, 1, "(192.0.2.2)"));
    sim.now += 1000;
    assert_int_equal(knows(HOST, DNS_A), MDNS_UNKNOWN);
    assert_counter(cache_of(0)->counters.records, 1);
}

LINKS_TEST(a_refresh_sets_the_ttl_and_rebuilds_nothing)
{
    announce(RR(HOST, DNS_A, 10, "(192.0.2.2)"));
    const struct mdns_set *set = mdns_cache_find(links.engine.cache, 0, name(HOST));
    advance(SECONDS(9));
    announce(RR(HOST, DNS_A, 100, "(192.0.2.2)"));
    advance(SECONDS(50));
    assert_ptr_equal(mdns_cache_find(links.engine.cache, 0, name(HOST)), set);
    assert_int_equal(mdns_record_ttl(first_record(HOST, DNS_A), sim.now), 50);
    announce(RR(HOST, DNS_A, 2, "(192.0.2.2)"));
    advance(SECONDS(2));
    assert_counter(cache_of(0)->counters.records, 0);
}

LINKS_TEST(names_match_in_any_case_and_rdata_keeps_its_own)
{
    announce(RR("_IPP._tcp.LOCAL", DNS_PTR, 10, "<My Printer._ipp._tcp.local>"),
             RR("_ipp._tcp.local", DNS_PTR, 10, "<MY PRINTER._ipp._tcp.local>"));
    assert_only_record("_ipp._tcp.local", DNS_PTR, "<My Printer._ipp._tcp.local>");
}

/* RFC 6762 10.2. */
LINKS_TEST(cache_flush_ends_older_records_of_its_type_a_second_later)
{
    announce(RR(HOST, DNS_A, 120, "(192.0.2.2)"), RR(HOST, DNS_AAAA, 120, "(2001:db8::2)"));
    advance(1001);
    announce(UNIQUE(HOST, DNS_A, 120, "(192.0.2.3)"));
    advance(999);
    assert_int_equal(held(HOST, DNS_A), 2);
    advance(1);
    assert_only_record(HOST, DNS_A, "(192.0.2.3)");
    assert_int_equal(held(HOST, DNS_AAAA), 1);
}

LINKS_TEST(cache_flush_keeps_records_from_the_last_second)
{
    for (int burst = 0; burst < 2; burst++) {
        announce(UNIQUE(HOST, DNS_A, 120, "(192.0.2.2)"));
        advance(burst == 0 ? 1000 : 10);
        announce(UNIQUE(HOST, DNS_A, 120, "(192.0.2.3)"));
        advance(SECONDS(5));
        assert_int_equal(held(HOST, DNS_A), 2);
    }
}

/* RFC 6762 10.1. */
LINKS_TEST(a_goodbye_ends_one_record_a_second_later_unless_it_is_rescued)
{
    announce(RR(HOST, DNS_TXT, 120, "01'a'"), RR(HOST, DNS_TXT, 120, "01'b'"),
             RR(HOST, DNS_TXT, 120, "01'c'"));
    advance(SECONDS(5));
    announce(UNIQUE(HOST, DNS_TXT, 0, "01'a'"), RR(HOST, DNS_TXT, 0, "01'b'"),
             RR(HOST, DNS_TXT, 0, "01'z'"));
    advance(999);
    assert_int_equal(held(HOST, DNS_TXT), 3);
    announce(RR(HOST, DNS_TXT, 120, "01'b'"));
    advance(1);
    assert_int_equal(held(HOST, DNS_TXT), 2);
    assert_bytes(first_record(HOST, DNS_TXT)->rdata, 2, "01'b'");
    assert_counter(cache_of(0)->counters.added, 3);
}

/* RFC 2181 8. */
LINKS_TEST(a_ttl_with_the_top_bit_counts_as_zero)
{
    announce(RR(HOST, DNS_A, 0x80000000, "(192.0.2.2)"), RR(HOST, DNS_TXT, 0x7fffffff, "00"));
    assert_int_equal(held(HOST, DNS_A), 0);
    assert_int_equal(mdns_record_ttl(first_record(HOST, DNS_TXT), sim.now), 4500);
}

/* RFC 6762 6.1. */
LINKS_TEST(an_nsec_denies_the_types_that_it_leaves_out_while_it_lives)
{
    announce(UNIQUE(HOST, DNS_NSEC, 120, "<" HOST "> 00 01 40"));
    assert_int_equal(knows(HOST, DNS_AAAA), MDNS_DENIED);
    assert_int_equal(knows(HOST, DNS_A), MDNS_UNKNOWN);
    assert_int_equal(knows(HOST, DNS_ANY), MDNS_UNKNOWN);
    advance(SECONDS(120));
    assert_int_equal(knows(HOST, DNS_AAAA), MDNS_UNKNOWN);
}

LINKS_TEST(a_newer_nsec_replaces_the_older_at_once)
{
    announce(RR(HOST, DNS_NSEC, 120, "<" HOST "> 00 01 40"));
    announce(RR(HOST, DNS_AAAA, 120, "(2001:db8::2)"),
             RR(HOST, DNS_NSEC, 120, "<" HOST "> 00 04 00000008"));
    assert_int_equal(held(HOST, DNS_NSEC), 1);
    assert_int_equal(knows(HOST, DNS_A), MDNS_DENIED);
}

LINKS_TEST(an_alias_answers_every_other_type)
{
    announce(RR(HOST, DNS_NSEC, 120, "<" HOST "> 00 01 04"));
    assert_int_equal(knows(HOST, DNS_A), MDNS_UNKNOWN);
    announce(RR(HOST, DNS_CNAME, 120, "<other.local>"));
    assert_int_equal(knows(HOST, DNS_A), MDNS_ALIAS);
    assert_int_equal(knows(HOST, DNS_CNAME), MDNS_PRESENT);
}

LINKS_TEST(holds_any_type_of_data)
{
    announce(RR(HOST, 65280, 120, "c00c ff"), RR(HOST, 10, 120, ""), RR(HOST, DNS_ANY, 120, ""),
             RR(HOST, DNS_OPT, 120, ""), RR(HOST, 0, 120, ""));
    assert_only_record(HOST, 65280, "c00c ff");
    assert_only_record(HOST, 10, "");
    assert_int_equal(held(HOST, DNS_ANY), 2);
}

LINKS_TEST(links_do_not_see_or_flush_each_other)
{
    announce(UNIQUE(HOST, DNS_A, 120, "(192.0.2.2)"));
    advance(SECONDS(2));
    announce_on(
        1, RECORDS(UNIQUE(HOST, DNS_A, 120, "(192.0.2.3)"), RR(HOST, DNS_A, 0, "(192.0.2.2)")));
    advance(SECONDS(2));
    assert_only_record(HOST, DNS_A, "(192.0.2.2)");
    assert_int_equal(held_on(1, HOST, DNS_A), 1);
    assert_int_equal(held_on(2, HOST, DNS_A), 0);
}

#define NAMES  6
#define VALUES 4

/* One record set of the model. */
struct model_set {
    msec_t expires[VALUES];
    msec_t heard_at[VALUES];
};

static void model_hear(struct model_set *set, uint32_t value, uint32_t ttl, bool flush)
{
    if (ttl == 0) {
        set->expires[value] = MIN(set->expires[value], sim.now + 1000);
        return;
    }
    set->expires[value] = sim.now + SECONDS(ttl);
    set->heard_at[value] = sim.now;
    for (size_t i = 0; flush && i < VALUES; i++) {
        if (sim.now - set->heard_at[i] > 1000)
            set->expires[i] = MIN(set->expires[i], sim.now + 1000);
    }
}

static void assert_as_model(const struct model_set *model, uint32_t link, const char *owner)
{
    const struct mdns_set *set = mdns_cache_find(links.engine.cache, link, name(owner));
    const struct mdns_record *record = NULL;
    msec_t expires[VALUES] = {0};
    for (size_t i = 0; (record = mdns_set_next(set, DNS_A, sim.now, &i));) {
        assert_int_equal(expires[record->rdata[3]], 0);
        expires[record->rdata[3]] = counter_get(&record->expires);
    }
    for (size_t i = 0; i < VALUES; i++)
        assert_int_equal(expires[i], model->expires[i] > sim.now ? model->expires[i] : 0);
}

LINKS_TEST(agrees_with_a_model_of_ttls_goodbyes_and_flushes)
{
    struct model_set model[LINK_COUNT][NAMES] = {0};
    struct prng prng = {11};
    for (int step = 0; step < 10000; step++) {
        uint32_t link = prng_below(&prng, LINK_COUNT);
        uint32_t host = prng_below(&prng, NAMES);
        uint32_t value = prng_below(&prng, VALUES);
        const char *owner = text("h%u.local", host);
        struct rr record = RR(owner, DNS_A, prng_below(&prng, 8), text("%08x", value));
        record.class = prng_below(&prng, 4) == 0 ? CLASS_FLUSH : DNS_IN;
        assert_as_model(&model[link][host], link, owner);
        announce_on(link, &record, 1);
        model_hear(&model[link][host], value, record.ttl, record.class == CLASS_FLUSH);
        assert_as_model(&model[link][host], link, owner);
        advance(prng_below(&prng, 100));
    }
    advance(SECONDS(8));
    for (uint32_t link = 0; link < LINK_COUNT; link++) {
        assert_counter(cache_of(link)->counters.bytes, 0);
        assert_counter(cache_of(link)->counters.expired,
                       counter_get(&cache_of(link)->counters.added));
    }
}
