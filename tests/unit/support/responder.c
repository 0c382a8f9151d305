#include "support/responder.h"

#include <stdlib.h>

#include "net/host.h"

struct responding responding;

static size_t room_on(void *context UNUSED, uint32_t link UNUSED, enum ip_family family)
{
    return responding.room[family];
}

/* Copies with malloc(), since a test may keep more messages than bytes_copy() has room for. */
static void on_send(void *context UNUSED, uint32_t link, enum ip_family family,
                    const uint8_t *message, size_t len)
{
    assert_in_range(len, DNS_HEADER_LEN + 1, responding.room[family]);
    assert_true(responding.count < ARRAY_LEN(responding.sent));
    struct bytes copy = {malloc(len), len};
    memcpy(copy.data, message, len);
    responding.sent[responding.count++] =
        (struct sent_response){.at = elapsed(), .link = link, .family = family, .message = copy};
}

static void on_reply(void *context, uint32_t link, const struct mdns_peer *peer,
                     const uint8_t *message, size_t len)
{
    on_send(context, link, peer->source.addr.family, message, len);
    responding.sent[responding.count - 1].unicast = true;
    responding.sent[responding.count - 1].to = peer->source;
}

static bool shares_subnet(void *context UNUSED, uint32_t link UNUSED, const struct ip_addr *addr)
{
    static const struct ip_prefix subnets[IP_FAMILIES] = {
        {{IP_V4, {192, 0, 2}}, 24},
        {{IP_V6, {0xfe, 0x80}}, 64},
    };
    return ip_prefix_contains(&subnets[addr->family], addr);
}

void responder_start(uint32_t link_count)
{
    static const struct mdns_io io = {room_on, on_send, NULL, shares_subnet, on_reply};
    static struct link_tables tables;
    link_tables_init(&tables, link_count);
    clock_reset();
    responding.room[IP_V4] = 1472;
    responding.room[IP_V6] = 1452;
    responding.responder =
        mdns_responder_new(&sim.timers, &io, &tables, RESPONDER_RATE, (struct prng){1});
    assert_non_null(responding.responder);
    mdns_publisher_init(&responding.publisher, responding.responder, NULL, NULL);
}

int responder_set_up(void **state UNUSED)
{
    responder_start(2);
    return 0;
}

int responder_tear_down(void **state UNUSED)
{
    forget_sent();
    mdns_responder_free(responding.responder);
    return timers_next(&sim.timers) != MSEC_NEVER;
}

struct mdns_rr mdns_rr_of(struct rr record)
{
    struct bytes rdata = bytes("%s", record.rdata);
    return (struct mdns_rr){name(record.owner), record.type, record.ttl, rdata.data,
                            (uint16_t)rdata.len};
}

bool publish_on(uint32_t link, struct rr record)
{
    struct mdns_rr rr = mdns_rr_of(record);
    return mdns_publish(&responding.publisher, link, &rr, sim.now);
}

void withdraw_on(uint32_t link, struct rr record)
{
    struct mdns_rr rr = mdns_rr_of(record);
    mdns_withdraw(&responding.publisher, link, &rr, true, sim.now);
}

void publish_many(unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        assert_true(publish(RR(BROWSE, DNS_PTR, 4500, text("<%055u.example>", i))));
}

struct rr with_ttl(struct rr record, uint32_t ttl)
{
    record.ttl = ttl;
    return record;
}

void forget_sent(void)
{
    while (responding.count > 0)
        free(responding.sent[--responding.count].message.data);
}

void settle(void)
{
    while (timers_next(&sim.timers) != MSEC_NEVER)
        advance(SECONDS(1));
    forget_sent();
}

size_t answers_sent(void)
{
    size_t count = 0;
    for (size_t i = 0; i < responding.count; i++)
        count += header_of(responding.sent[i].message).counts[DNS_ANSWER];
    return count;
}

void receive_at(const char *destination, const char *source, struct bytes message)
{
    struct mdns_peer peer = {0};
    assert_true(ip_endpoint_parse(source, MDNS_PORT, &peer.source));
    peer.destination = destination ? *ip(destination) : mdns_groups[peer.source.addr.family];
    mdns_responder_receive(responding.responder, 0, &peer, message.data, message.len, sim.now);
}

struct bytes message_of(uint16_t flags, const char *question, const struct rr *answers,
                        size_t count)
{
    const char *body = question ? question : "";
    for (size_t i = 0; i < count; i++)
        body = text("%s %s", body, record_text(answers[i]));
    return bytes("0000 %04x %04x %04zx 0000 0000 %s", flags, question != NULL, count, body);
}
