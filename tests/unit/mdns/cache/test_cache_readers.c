#include "mdns/cache/cache.h"

#include <pthread.h>
#include <sched.h>

#include "support/links.h"

static const struct dns_name owner = DNS_NAME_LITERAL("\1a\5local");
static atomic_bool stopping;
static atomic_uint sets_seen;
static atomic_uint torn_sets;

/* Each message holds an A and a TXT that end in the same three bytes. */
static bool is_whole(const struct mdns_set *set)
{
    const struct mdns_record *address = mdns_set_next(set, DNS_A, 0, &(size_t){0});
    const struct mdns_record *strings = mdns_set_next(set, DNS_TXT, 0, &(size_t){0});
    return set->count == 2 && address && strings && memcmp(address->rdata, strings->rdata, 4) == 0;
}

static void *read_until_stopped(void *unused UNUSED)
{
    rcu_register_thread();
    while (!stopping) {
        const struct mdns_set *set = mdns_cache_find(links.engine.cache, 0, &owner);
        if (set) {
            sched_yield(); /* lets the writer replace the set while it is held */
            torn_sets += !is_whole(set);
            sets_seen++;
        }
        rcu_quiescent_state();
    }
    rcu_unregister_thread();
    return NULL;
}

LINKS_TEST(a_reader_sees_whole_messages_while_the_writer_replaces_them)
{
    pthread_t reader;
    cache_of(0)->limits.records = 2;
    assert_int_equal(pthread_create(&reader, NULL, read_until_stopped, NULL), 0);
    for (unsigned i = 0; i < 10000 || sets_seen < 100; i++) {
        const char *rdata = text("03 %06x", i & 0xffffff);
        announce(RR("a.local", DNS_A, 1, rdata), RR("a.local", DNS_TXT, 1, rdata));
        /* Enough other names to make the table grow under the reader. */
        announce_on(1, RECORDS(RR(text("h%u.local", i % 20000), DNS_A, 120, rdata)));
        if (i % 500 == 0)
            advance(SECONDS(1));
        rcu_quiescent_state();
    }
    stopping = true;
    assert_int_equal(pthread_join(reader, NULL), 0);
    assert_int_equal(torn_sets, 0);
}
