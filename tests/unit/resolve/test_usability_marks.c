/* Usability marks say what looking each member up would, and make a long list cheap to answer. */
#include "resolve/usability_marks.h"

#include "proxy/usability.h"
#include "proxy/view.h"
#include "proxy/work.h"
#include "support/campus.h"
#include "support/devices.h"

#define LIST IPP "local"

static struct prng prng;

#define PICK(array) ((array)[prng_below(&prng, ARRAY_LEN(array))])

static void random_change(void)
{
    static const uint32_t ttls[] = {0, 3, 40, 4500, 4500, 4500};
    static const char *const addresses[] = {"203.0.113.1", "10.0.0.1", "169.254.0.1", "169.254.0.2",
                                            "2001:db8::1", "fd00::1",  "fe80::1",     "fe80::2"};
    static const char *const lists[] = {LIST, LIST, "_color._sub." LIST};
    uint32_t ttl = PICK(ttls);
    const char *instance = text("P%u." LIST, prng_below(&prng, 60));
    const char *host =
        text(prng_below(&prng, 30) ? "h%u.local" : "_odd%u._tcp.local", prng_below(&prng, 25));
    uint32_t pick = prng_below(&prng, ARRAY_LEN(addresses));
    switch (prng_below(&prng, 9)) {
    case 0:
    case 1:
        announce(
            RR(PICK(lists), DNS_PTR, ttl, text("<%s>", prng_below(&prng, 30) ? instance : host)));
        break;
    case 2:
    case 3:
        announce(UNIQUE(instance, DNS_SRV, ttl, text("000000000277 <%s>", host)));
        break;
    case 4:
        announce(UNIQUE(host, DNS_NSEC, ttl, text("<%s> 00 01 %s", host, pick % 2 ? "40" : "20")));
        break;
    case 5:
        mdns_ncache_put(&links.engine.ncache, pick % 2, pick % 2 | prng_below(&prng, 2), 0,
                        name(host), pick < 4 ? DNS_A : DNS_AAAA, ttl, sim.now);
        break;
    default:
        announce(UNIQUE(host, pick < 4 ? DNS_A : DNS_AAAA, ttl, text("(%s)", addresses[pick])));
    }
}

/* Compares each member for every kind of client, and sets a bit in `seen` for each usability. */
static void check_marks(const char *list, unsigned *seen)
{
    const struct mdns_set *set = mdns_cache_find(links.engine.cache, 0, name(list));
    for (uint32_t i = 0; set && i < set->count; i++) {
        const struct mdns_entry *entry = &set->entries[i];
        unsigned usability = usability_of(usability_load(entry));
        assert_true(usability != USABILITY_UNMARKED || set->count <= MARKED_LIST_MEMBERS);
        *seen |= 1U << usability;
        for (unsigned kind = 0; kind < 8; kind++) {
            struct view marked = view_of(&campus.context, 0, NULL, sim.now);
            marked.hidden = kind % 4;
            marked.literal = kind / 4;
            struct view direct = marked;
            assert_int_equal(view_shows_entry(&marked, entry), view_shows(&direct, entry->record));
            assert_int_equal(marked.in_doubt, direct.in_doubt);
        }
    }
}

CAMPUS_TEST(marks_agree_with_looking_each_member_up)
{
    static const msec_t pauses[] = {50, 50, 50, 500, 1000, 20000};
    unsigned seen = 0;
    prng.state = 1;
    for (int round = 0; round < 3000; round++) {
        for (uint32_t left = prng_below(&prng, 4); left > 0; left--)
            random_change();
        /* A name's expired records are swept a few milliseconds after they expire, at the latest.
         */
        advance(PICK(pauses) + (round == 0 ? 0 : 25));
        advance(25);
        check_marks(LIST, &seen);
        check_marks("_color._sub." LIST, &seen);
    }
    /* No host is unsettled while it has both kinds of private address. */
    assert_int_equal(seen, 0x7f0f);
}

static void add_members(uint32_t count, const char *host, const char *address)
{
    for (uint32_t i = 0; i < count; i++) {
        const char *instance = text("P%u." LIST, i);
        const char *target = host ? host : text("h%u.local", i);
        announce(RR(LIST, DNS_PTR, 4500, text("<%s>", instance)),
                 UNIQUE(instance, DNS_SRV, 4500, text("000000000277 <%s>", target)),
                 UNIQUE(target, DNS_A, 4500, text("(%s)", address)),
                 UNIQUE(target, DNS_NSEC, 4500, text("<%s> 00 01 40", target)));
    }
    mark_list_complete(0, LIST);
}

/* Returns the reply to a browse, which is empty if it takes more than `work_limit`. */
static struct bytes browse_within(uint32_t work_limit)
{
    campus.context.work_limit = work_limit;
    struct bytes reply = reply_to(request_for(IPP SERVICES, DNS_PTR), PROXY_ASK);
    campus.context.work_limit = 0;
    assert_true(reply.len > 0 || campus.miss.lack == PROXY_LACKS_TIME);
    return reply;
}

CAMPUS_TEST(a_hidden_list_of_3000_needs_no_look_up_for_any_member)
{
    add_members(3000, NULL, "169.254.0.1");
    assert_nodata(browse_within(1000), SERVICES);
    assert_counter(campus.counters.suppressed, 3000);

    /* A worker gives up, and counts nothing, since the builder will. */
    assert_int_equal(browse_within(PROXY_WORK_LIMIT).len, 0);
    assert_counter(campus.counters.suppressed, 3000);
    assert_counter(campus.counters.replies.nodata, 1);

    uint64_t before = usability_marks_lookups(campus.usability_marks);
    announce(RR("h1234.local", DNS_A, 4500, "(203.0.113.9)"));
    assert_in_range(usability_marks_lookups(campus.usability_marks) - before, 1, 12);
    check_answers(browse_within(1000),
                  RECORDS(RR(IPP SERVICES, DNS_PTR, 10, "<P1234." IPP SERVICES ">")));
}

CAMPUS_TEST(a_browse_of_twenty_stays_within_a_workers_limit)
{
    add_members(20, NULL, "203.0.113.9");
    campus.context.work_limit = PROXY_WORK_LIMIT;
    struct bytes reply = reply_to(edns_request_for(IPP SERVICES, DNS_PTR, 1232), PROXY_ASK);
    assert_true(reply.len > 1200);
    assert_int_equal(header_of(reply).counts[DNS_ANSWER], 20);
}

CAMPUS_TEST(a_host_that_thousands_share_is_marked_in_batches_and_answered_rightly_meanwhile)
{
    add_members(2000, "shared.local", "169.254.0.1");
    uint64_t before = usability_marks_lookups(campus.usability_marks);
    announce(UNIQUE("shared.local", DNS_A, 4500, "(169.254.0.2)"));
    assert_int_equal(usability_marks_lookups(campus.usability_marks) - before, MARKS_LOOKUPS_MAX);
    assert_int_equal(browse_within(1000).len, 0);
    assert_nodata(browse_within(0), SERVICES);
    advance(100);
    assert_nodata(browse_within(1000), SERVICES);
}

static bool is_marked(const char *list)
{
    return usability_load(mdns_cache_find(links.engine.cache, 0, name(list))->entries) != 0;
}

CAMPUS_TEST(a_link_with_too_many_long_lists_keeps_the_marks_of_the_longest)
{
    size_t marked = 0;
    for (uint32_t list = 0; list <= MARKED_LISTS_PER_LINK; list++) {
        for (uint32_t i = 0; i <= MARKED_LIST_MEMBERS; i++)
            announce(RR(text("_t%u._tcp.local", list), DNS_PTR, 4500, text("<P%u." LIST ">", i)));
    }
    add_members(100, NULL, "169.254.0.1");
    assert_true(is_marked(LIST));
    for (uint32_t list = 0; list <= MARKED_LISTS_PER_LINK; list++)
        marked += is_marked(text("_t%u._tcp.local", list));
    assert_int_equal(marked, MARKED_LISTS_PER_LINK - 1);
}
