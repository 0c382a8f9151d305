#include "support/links.h"

#include "mdns/querier/link_query.h"

struct links links;

const struct mdns_limits ample_limits = {.records = 1000000, .bytes = 1000000000};

static size_t room_on(void *context UNUSED, uint32_t link, enum ip_family family)
{
    return links.down[link] ? 0 : links.room[family];
}

static void on_send(void *context UNUSED, uint32_t link, enum ip_family family,
                    const uint8_t *message, size_t len)
{
    assert_in_range(len, DNS_HEADER_LEN + 1, room_on(NULL, link, family));
    struct sent_query query = {elapsed(), link, family, bytes_copy(message, len)};
    if (links.listener) {
        links.listener(&query);
        return;
    }
    assert_true(links.count < ARRAY_LEN(links.sent));
    links.sent[links.count++] = query;
}

void links_start(unsigned rate, struct mdns_limits total)
{
    static const struct mdns_io io = {.room = room_on, .send = on_send};
    rcu_register_thread();
    clock_reset();
    links.count = 0;
    links.listener = NULL;
    memset(links.down, 0, sizeof(links.down));
    links.room[IP_V4] = 1472;
    links.room[IP_V6] = 1452;
    link_tables_init(&links.tables, 0);
    assert_true(mdns_engine_init(&links.engine, &sim.timers, &io, &links.tables, total));
    assert_true(link_tables_grow(&links.tables, LINK_COUNT));
    for (uint32_t link = 0; link < LINK_COUNT; link++)
        assert_true(mdns_querier_set_rate(links.engine.querier, link, rate));
}

int links_set_up(void **state UNUSED)
{
    links_start(20, ample_limits);
    return 0;
}

int links_tear_down(void **state UNUSED)
{
    mdns_engine_free(&links.engine);
    rcu_unregister_thread();
    return timers_next(&sim.timers) != MSEC_NEVER;
}

void set_link_up(uint32_t link, bool up)
{
    links.down[link] = !up;
    if (up)
        mdns_querier_link_ready(links.engine.querier, link, sim.now);
}

uint64_t packets_on(uint32_t link)
{
    return counter_get(&mdns_querier_counters(links.engine.querier, link)->packets_sent);
}

void hear(uint32_t link, enum ip_family family, struct bytes message)
{
    struct ip_endpoint source = {{.family = (uint8_t)family}, MDNS_PORT};
    mdns_receive(&links.engine, link, &(struct mdns_peer){.source = source}, message.data,
                 message.len, sim.now);
}

void announce_on(uint32_t link, const struct rr *records, size_t count)
{
    const char *answers = "";
    for (size_t i = 0; i < count; i++)
        answers = text("%s %s", answers, record_text(records[i]));
    hear(link, IP_V4, bytes("0000 8400 0000 %04zx 0000 0000 %s", count, answers));
}

size_t held_on(uint32_t link, const char *owner, uint16_t type)
{
    const struct mdns_set *set = mdns_cache_find(links.engine.cache, link, name(owner));
    size_t count = 0;
    for (size_t i = 0; mdns_set_next(set, type, sim.now, &i);)
        count++;
    return count;
}

void mark_list_complete(uint32_t link, const char *owner)
{
    struct mdns_subject subject = {.link = link, .type = DNS_PTR};
    dns_name_fold(&subject.name, name(owner));
    mdns_mark_complete(&links.engine, &subject, sim.now);
}

enum mdns_knowledge knows(const char *owner, uint16_t type)
{
    return mdns_set_knows(mdns_cache_find(links.engine.cache, 0, name(owner)), type, sim.now);
}

struct mdns_link_cache *cache_of(uint32_t link)
{
    return mdns_cache_link(links.engine.cache, link);
}
