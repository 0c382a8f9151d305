#include "support/campus.h"

#include "support/devices.h"

struct campus campus;

static void add_zones(struct zones *zones)
{
    uint32_t holder = 0;
    uint32_t group = 0;
    const enum zones_result results[] = {
        zones_add(zones, name(SERVICES), ZONE_SERVICES, 0, &holder),
        zones_add(zones, name(HOSTS), ZONE_HOSTS, 0, &holder),
        zones_add_reverse(zones, prefix("203.0.113.1/24"), 0, &holder),
        zones_add_reverse(zones, prefix("2001:db8:1234:5678::1/64"), 0, &holder),
        zones_add(zones, name(LAB), ZONE_SERVICES, 1, &holder),
        zones_add_reverse(zones, prefix("198.51.100.65/26"), 1, &holder),
        zones_add(zones, name(ANNEX), ZONE_SERVICES, 2, &holder),
        zones_add_group(zones, name(SCIENCE), ZONE_GROUP, &group, &holder),
    };
    FOR_EACH(result, results)
        assert_int_equal(*result, ZONES_ADDED);
}

static void add_link(uint32_t link, const char *zone, const char *host_zone)
{
    campus.links[link] = (struct proxy_link){
        .zone = *name(zone),
        .host_zone = *name(host_zone),
        .policy = {.suppress = true, .rewrite_urls = true},
    };
}

void campus_start(unsigned rate)
{
    static uint32_t members[] = {0, 1, 2};
    static struct proxy_group group = {.links = members, .link_count = ARRAY_LEN(members)};
    static struct dns_name servers[2];
    links_start(rate, ample_limits);
    group.zone = *name(SCIENCE);
    servers[0] = *name("proxy1.example.net");
    servers[1] = *name("proxy2.example.net");
    campus = (struct campus){.context = {.proxy = &campus.proxy,
                                         .cache = links.engine.cache,
                                         .ncache = links.engine.ncache,
                                         .counters = &campus.counters,
                                         .change_log = &links.engine.change_log}};
    campus.proxy = (struct proxy){
        .links = campus.links,
        .groups = &group,
        .group_count = 1,
        .name_servers = servers,
        .name_server_count = ARRAY_LEN(servers),
        .contact = *name("hostmaster.example.com"),
        .udp_size = 1232,
        .extra_types_max = 4,
        .timing = MDNS_TIMING_DEFAULT,
    };
    add_link(0, SERVICES, HOSTS);
    add_link(1, LAB, LAB);
    add_link(2, ANNEX, ANNEX);
    add_zones(&campus.proxy.zones);
    assert_true(prefetch_init(&campus.prefetch, &campus.context, &links.engine));
    campus.usability_marks = usability_marks_new(&links.engine);
    assert_non_null(campus.usability_marks);
    campus.pending = pending_table_new(&campus.prefetch);
    assert_non_null(campus.pending);
    set_prefix(&campus.proxy.allow, "192.0.2.0/24");
}

int campus_set_up(void **state UNUSED)
{
    campus_start(20);
    return 0;
}

int campus_tear_down(void **state)
{
    pending_table_free(campus.pending, sim.now);
    prefetch_free(&campus.prefetch);
    usability_marks_free(campus.usability_marks);
    devices_remove_all();
    FOR_EACH(link, campus.links) {
        prefix_set_free(&link->policy.clients);
        prefix_set_free(&link->policy.realms[IP_V4]);
        prefix_set_free(&link->policy.realms[IP_V6]);
    }
    dnssec_keys_free(&campus.proxy.keys);
    zones_free(&campus.proxy.zones);
    prefix_set_free(&campus.proxy.allow);
    return links_tear_down(state);
}

void campus_restart(void)
{
    assert_int_equal(campus_tear_down(NULL), 0);
    campus_set_up(NULL);
}

void set_timing(struct mdns_timing timing)
{
    campus.proxy.timing = links.engine.timing = timing;
}

void use_literal_timing(void)
{
    campus.proxy.timing.literal = links.engine.timing.literal = true;
}

void set_prefix(struct prefix_set *set, const char *written)
{
    prefix_set_free(set);
    assert_true(prefix_set_init(set, prefix(written), 1));
}

void allow_only(uint32_t link, const char *type)
{
    static struct dns_name types[LINK_COUNT];
    types[link] = *name(type);
    campus.links[link].policy.only_allowed = true;
    campus.links[link].policy.allowed = (struct service_types){&types[link], 1};
}

void deny(uint32_t link, const char *type)
{
    static struct dns_name types[LINK_COUNT];
    types[link] = *name(type);
    campus.links[link].policy.denied = (struct service_types){&types[link], 1};
}

struct proxy_request request_from(const char *client, struct bytes message)
{
    struct proxy_request request;
    assert_true(
        proxy_accept(&campus.context, message.data, message.len, ip(client), false, &request));
    return request;
}

struct proxy_request request_for(const char *owner, uint16_t type)
{
    return request_from(CLIENT, bytes("beef 0000 0001 0000 0000 0000 <%s> %04x 0001", owner, type));
}

struct proxy_request edns_request_for(const char *owner, uint16_t type, uint16_t udp_size)
{
    return request_from(CLIENT, bytes("beef 0000 0001 0000 0000 0001 <%s> %04x 0001"
                                      "00 0029 %04x 00000000 []",
                                      owner, type, udp_size));
}

struct bytes reply_to(struct proxy_request request, enum proxy_if_unknown if_unknown)
{
    static uint8_t buffer[DNS_MESSAGE_MAX + 1000];
    return bytes_copy(buffer, proxy_answer(&campus.context, &request, if_unknown, sim.now, buffer,
                                           sizeof(buffer), &campus.miss));
}

void check_answers(struct bytes reply, const struct rr *records, size_t count)
{
    assert_int_equal(header_of(reply).flags, DNS_QR | DNS_AA);
    assert_section(reply, DNS_ANSWER, records, count);
    assert_section(reply, DNS_AUTHORITY, NULL, 0);
}

void assert_nodata(struct bytes reply, const char *apex)
{
    assert_int_equal(header_of(reply).flags, DNS_QR | DNS_AA);
    assert_section(reply, DNS_ANSWER, NULL, 0);
    assert_section(reply, DNS_AUTHORITY, RECORDS(SOA(apex)));
}

void assert_ede(struct bytes reply, enum dns_rcode rcode, uint16_t code, const char *reason)
{
    assert_error(reply, rcode);
    assert_section(reply, DNS_ADDITIONAL,
                   RECORDS({".", DNS_OPT, 1232, 0, text("000f [%04x '%s']", code, reason)}));
}

void assert_error(struct bytes reply, enum dns_rcode rcode)
{
    assert_int_equal(header_of(reply).flags & ~DNS_OPCODE_MASK, DNS_QR | rcode);
    assert_section(reply, DNS_ANSWER, NULL, 0);
    assert_section(reply, DNS_AUTHORITY, NULL, 0);
}
