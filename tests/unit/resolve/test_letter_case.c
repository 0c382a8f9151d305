/* Tests that devices which compare names byte for byte are asked in their own spelling. */
#include <stdlib.h>

#include "base/hash.h"
#include "resolve/watch.h"
#include "support/clients.h"

static const struct traits boiler = {.host = "BoilerRoom.local", .is_case_sensitive = true};

static void assert_resolves(const char *owner, uint16_t type, msec_t from, msec_t to)
{
    assert_int_equal(count_of(look_up(owner, type), DNS_ANSWER, type), 1);
    assert_true(latest.missed);
    assert_in_range(latest.took, from, to);
}

CAMPUS_TEST(a_name_that_was_never_heard_is_asked_as_the_client_spells_it)
{
    add_device(boiler);
    assert_resolves("BoilerRoom.BLDG-1.example.com", DNS_A, 0, 10);
}

CAMPUS_TEST(the_retry_of_a_randomised_name_is_in_lower_case)
{
    add_device((struct traits){.is_case_sensitive = true});
    assert_resolves("hOsT-1." HOSTS, DNS_A, 1000, 1100);
}

CAMPUS_TEST(a_randomised_service_type_is_asked_in_lower_case_first)
{
    add_device((struct traits){.is_case_sensitive = true});
    assert_resolves("_iPp._TcP." SERVICES, DNS_PTR, 0, 250);
}

CAMPUS_TEST(a_client_that_joins_a_search_adds_its_spelling)
{
    static struct client first;
    add_device(boiler);
    client_send(&first, request_for("boilerroom." HOSTS, DNS_A));
    advance(100);
    assert_resolves("BoilerRoom." HOSTS, DNS_A, 0, 3100);
}

CAMPUS_TEST(an_announced_spelling_outlasts_its_records)
{
    device_announce(add_device(boiler));
    advance(SECONDS(120 + 3500));
    assert_resolves("bOILERrOOM." HOSTS, DNS_A, 0, 10);
    advance(SECONDS(4400));
    assert_resolves("pRINTER 1." IPP SERVICES, DNS_TXT, 0, 10);
    advance(SECONDS(4500 + 4000));
    assert_resolves("boilerroom." HOSTS, DNS_A, 0, 10);
}

CAMPUS_TEST(the_target_of_a_record_gives_the_spelling)
{
    add_device(boiler);
    add_device((struct traits){.is_case_sensitive = true});
    announce(RR("x._http._tcp.local", DNS_SRV, 120, "0000 0000 0050 <BoilerRoom.local>"),
             RR("y._http._tcp.local", DNS_SRV, 120, "0000 0000 0050 <host-2.local>"));
    assert_resolves("boilerroom." HOSTS, DNS_A, 0, 10);
    assert_resolves("HOST-2." HOSTS, DNS_A, 0, 10);
}

CAMPUS_TEST(an_owners_spelling_outweighs_a_targets)
{
    device_announce(add_device(boiler));
    advance(SECONDS(200));
    announce(RR("x._http._tcp.local", DNS_SRV, 120, "0000 0000 0050 <BOILERROOM.local>"));
    assert_resolves("boilerroom." HOSTS, DNS_A, 0, 10);
}

CAMPUS_TEST(capitals_late_in_a_long_name_are_kept)
{
    const char *host = "a123456789b123456789c123456789d123456789e123456789f123456789.LateCapitals";
    announce(RR(text("%s.local", host), DNS_A, 1, "(203.0.113.1)"));
    advance(SECONDS(5));
    client_send(&latest, request_for(text("%.60s.latecapitals." HOSTS, host), DNS_A));
    client_await(&latest);
    assert_bytes(links.sent[0].message.data, links.sent[0].message.len,
                 "0000 0000 0001 0000 0000 0000 <%s.local> 0001 0001", host);
}

CAMPUS_TEST(follow_ups_refreshes_and_reconfirmations_use_the_devices_spelling)
{
    struct traits traits = boiler;
    traits.type = "_IPP._tcp.local";
    traits.no_additionals = true;
    add_device(traits);
    assert_int_equal(browse("_IPP._tcp." SERVICES), 1);
    while (elapsed() < SECONDS(6000)) {
        advance(SECONDS(10));
        assert_int_equal(browse(IPP SERVICES), 1);
        assert_false(latest.missed);
        assert_int_equal(count_of(latest.reply, DNS_ADDITIONAL, DNS_A), 1);
    }
}

CAMPUS_TEST(devices_that_spell_one_type_differently_are_all_listed)
{
    device_announce(
        add_device((struct traits){.type = "_IPP._tcp.local", .is_case_sensitive = true}));
    device_announce(add_device((struct traits){.is_case_sensitive = true}));
    advance(SECONDS(5000));
    browse(IPP SERVICES);
    while (elapsed() < SECONDS(11000)) {
        advance(SECONDS(10));
        assert_int_equal(browse(IPP SERVICES), 2);
    }
}

CAMPUS_TEST(compression_keeps_each_questions_spelling)
{
    announce(RR("a._IPP._tcp.LOCAL", DNS_TXT, 1, "00"), RR("b._ipp._tcp.local", DNS_TXT, 1, "00"));
    advance(SECONDS(5));
    mdns_follow_up(&campus.prefetch.background, 0, name("a." IPP "local"), DNS_TXT, sim.now);
    mdns_follow_up(&campus.prefetch.background, 0, name("b." IPP "local"), DNS_TXT, sim.now);
    advance(100);
    assert_bytes(links.sent[0].message.data, links.sent[0].message.len,
                 "0000 0000 0002 0000 0000 0000 <a._IPP._tcp.LOCAL> 0010 0001"
                 "<b._ipp._tcp.local> 0010 0001");
}

CAMPUS_TEST(a_host_that_was_announced_as_one_label_is_asked_bare_and_then_with_local)
{
    announce(RR("x._http._tcp.local", DNS_SRV, 120, "0000 0000 0050 <Vacuum-1>"));
    add_device((struct traits){.host = "vacuum-1.local"});
    assert_resolves("vacuum-1." HOSTS, DNS_A, 1000, 1100);
}

static void ignore_change(void *context UNUSED, msec_t now UNUSED)
{
}

CAMPUS_TEST(a_subscription_is_asked_as_the_client_spells_it)
{
    struct watches *watches = watches_new(&campus.prefetch, NULL, NULL);
    struct locate_result located;
    add_device(boiler);
    locate(&campus.proxy, name("BoilerRoom." HOSTS), DNS_A, ip(CLIENT), &located);
    struct watch *watch =
        watch_new(&campus.proxy, &located.question, ip(CLIENT), ignore_change, NULL);
    watch_start(watches, watch, 0, sim.now);
    for (int i = 0; i < 60; i++) {
        advance(i == 0 ? 50 : SECONDS(10));
        assert_int_equal(held("boilerroom.local", DNS_A), 1);
    }
    watch_stop(watch, sim.now);
    free(watch);
    watches_free(watches);
}

CAMPUS_TEST(one_senders_flood_of_names_leaves_the_spellings_of_another)
{
    struct mdns_spellings spellings;
    struct mdns_heard heard = {.ttl = 120};
    assert_true(mdns_spellings_init(&spellings, links.engine.cache, &links.tables));
    mdns_spellings_learn(&spellings, 0, name("BoilerRoom.local"), MDNS_AS_OWNER, &heard, sim.now);
    /* Senders are told apart by a short hash, so look for an address whose hash differs. */
    uint64_t own = hash_bytes(&heard.device.mac, sizeof(heard.device.mac));
    while ((hash_bytes(&heard.device.mac, sizeof(heard.device.mac)) ^ own) % 2 == 0)
        heard.device.mac.bytes[5]++;
    heard.ttl = 4500;
    for (int i = 0; i < 5000; i++)
        mdns_spellings_learn(&spellings, 0, name(text("Junk%d.local", i)), MDNS_AS_OWNER, &heard,
                             sim.now);
    struct mdns_choices choices;
    mdns_spellings_choose(&spellings, 0, name("boilerroom.local"), (struct dns_capitals[2]){0},
                          &choices, sim.now);
    assert_memory_equal(choices.names[0].wire, "\12BoilerRoom\5local", choices.names[0].len);
    assert_int_equal(spellings.slots, 256);
    mdns_spellings_free(&spellings);
}

CAMPUS_TEST(a_lost_query_in_the_devices_own_spelling_is_repeated_in_that_spelling)
{
    struct traits lossy = boiler;
    lossy.dozes_until = SECONDS(200) + 500;
    device_announce(add_device(lossy));
    advance(SECONDS(200));
    assert_resolves("bOILERrOOM." HOSTS, DNS_A, 3000, 3100);
}

CAMPUS_TEST(a_hosts_capitals_are_kept_for_as_long_as_there_is_room)
{
    device_announce(add_device(boiler));
    for (int day = 0; day < 10; day++) {
        for (int i = 0; i < 50; i++)
            announce(RR(text("guest-%d-%d.local", day, i), DNS_A, 120, "(203.0.113.99)"));
        advance(SECONDS(24 * 3600));
    }
    assert_resolves("bOILERrOOM." HOSTS, DNS_A, 0, 10);
}

CAMPUS_TEST(an_old_spelling_does_not_hide_a_host_that_has_changed_to_lower_case)
{
    announce(RR("HOST-1.local", DNS_A, 120, "(203.0.113.1)"));
    advance(SECONDS(24 * 3600));
    add_device((struct traits){.is_case_sensitive = true});
    assert_resolves("hOsT-1." HOSTS, DNS_A, 3000, 3100);
    advance(SECONDS(200));
    assert_resolves("hOsT-1." HOSTS, DNS_A, 0, 10);
}

CAMPUS_TEST(one_devices_capitals_in_a_type_do_not_hide_a_device_that_needs_lower_case)
{
    device_announce(add_device((struct traits){.type = "_IPP._tcp.local"}));
    add_device((struct traits){.is_case_sensitive = true});
    advance(SECONDS(5));
    browse(IPP SERVICES);
    advance(SECONDS(10));
    assert_int_equal(browse(IPP SERVICES), 2);
}

/* A resolver that randomises case leaves "_tcp" in lower case one time in eight. */
CAMPUS_TEST(a_list_that_was_empty_is_not_denied_after_only_a_clients_capitals)
{
    assert_int_equal(browse(IPP SERVICES), 0);
    advance(SECONDS(130));
    add_device((struct traits){.is_case_sensitive = true});
    assert_resolves("_iPp._tcp." SERVICES, DNS_PTR, 1000, 1400);
}

CAMPUS_TEST(expired_spellings_give_way_to_live_ones_without_being_counted)
{
    for (int day = 0; day < 10; day++) {
        for (int i = 0; i < 100; i++)
            announce(RR(text("Guest-%d-%d.local", day, i), DNS_A, 120, "(203.0.113.99)"));
        advance(SECONDS(24 * 3600));
    }
    device_announce(add_device(boiler));
    advance(SECONDS(200));
    assert_resolves("boilerroom." HOSTS, DNS_A, 0, 10);
    assert_counter(mdns_querier_counters(links.engine.querier, 0)->spellings_evicted, 0);
}
