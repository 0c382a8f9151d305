#include "mdns/cache/cache.h"

#include "support/links.h"

#define NUMBERS 20000

/* Each record is an address whose four bytes are a number. */
static unsigned visits[NUMBERS];
static size_t visited;
static uint32_t last_visited;

static void put(const char *owner, uint32_t number, uint32_t ttl)
{
    struct dns_name parsed = *name(owner);
    struct mdns_heard heard = {
        .name = &parsed, .type = DNS_A, .ttl = ttl, .rdata = (const uint8_t *)&number, .len = 4};
    mdns_cache_put(links.engine.cache, 0, &heard, sim.now);
    mdns_cache_commit(links.engine.cache, sim.now);
}

static void put_host(uint32_t number, uint32_t ttl)
{
    put(text("h%u.local", number), number, ttl);
}

static void count_visits(void *context, uint32_t link, const uint8_t *owner, size_t owner_len,
                         const struct mdns_set *set, size_t first, size_t end)
{
    (void)context, (void)link, (void)owner, (void)owner_len;
    for (size_t i = first; i < end; i++, visited++) {
        memcpy(&last_visited, set->entries[i].record->rdata, sizeof(last_visited));
        visits[last_visited]++;
    }
}

static bool step(struct mdns_cursor *cursor, size_t limit)
{
    visited = 0;
    bool more = mdns_cache_walk_some(links.engine.cache, cursor, limit, count_visits, NULL);
    assert_in_range(visited, 0, limit);
    return more;
}

LINKS_TEST(a_walk_visits_each_lasting_name_once_while_the_table_grows_and_shrinks)
{
    memset(visits, 0, sizeof(visits));
    for (uint32_t i = 0; i < 1000; i++)
        put_host(i, 100000);
    struct mdns_cursor cursor = {0};
    for (unsigned steps = 1; step(&cursor, 20); steps++) {
        /* The walk often stops at one of these names, which are gone when it resumes. */
        advance(SECONDS(2));
        uint32_t count = steps % 2 ? 0 : steps % 20 ? 1000 : NUMBERS - 1000;
        for (uint32_t i = 0; i < count; i++)
            put_host(1000 + i, 1);
    }
    for (uint32_t i = 0; i < NUMBERS; i++)
        assert_in_range(visits[i], i < 1000, 1);
}

LINKS_TEST(a_walk_resumes_within_a_set_that_has_lost_and_gained_records)
{
    memset(visits, 0, sizeof(visits));
    for (uint32_t i = 0; i < 1000; i++)
        put("a.local", i, i % 2 ? 100000 : 1 + i % 40);
    struct mdns_cursor cursor = {0};
    for (uint32_t added = 1000; step(&cursor, 30); added++) {
        advance(SECONDS(2));
        put("a.local", added, 100000);
    }
    for (uint32_t i = 0; i < 1010; i++)
        assert_in_range(visits[i], i % 2, 1);
}

LINKS_TEST(a_walk_of_an_empty_cache_ends_at_once)
{
    assert_false(step(&(struct mdns_cursor){0}, 1));
    assert_int_equal(visited, 0);
}
