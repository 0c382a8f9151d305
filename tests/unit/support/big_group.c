#include "support/big_group.h"

struct big_group big_group;

static void ignore_query(const struct sent_query *query UNUSED)
{
}

int big_group_set_up(void **state)
{
    campus_set_up(state);
    assert_true(link_tables_grow(&links.tables, LINK_COUNT_MAX));
    for (uint32_t link = 0; link < LINK_COUNT_MAX; link++) {
        assert_true(mdns_querier_set_rate(links.engine.querier, link, 20));
        big_group.links[link] = campus.links[MIN(link, 2)];
        big_group.members[link] = link;
    }
    big_group.groups[0] = (struct proxy_group){
        .zone = *name(SCIENCE), .links = big_group.members, .link_count = BIG_GROUP_LINKS};
    campus.proxy.links = big_group.links;
    campus.proxy.groups = big_group.groups;
    links.listener = ignore_query;
    return 0;
}

uint64_t all_packets(void)
{
    uint64_t packets = 0;
    for (uint32_t link = 0; link < LINK_COUNT_MAX; link++)
        packets += packets_on(link);
    return packets;
}

uint64_t questions_on(uint32_t link)
{
    return counter_get(&mdns_querier_counters(links.engine.querier, link)->questions_sent);
}

void browse_missing_type(struct client *client, const char *from, size_t number)
{
    client_send(client, tcp_request(from, text("_t%zu._tcp." SCIENCE, number), DNS_PTR));
}
