#include "support/llq.h"

#include <inttypes.h>

struct llq_server llq_server;
struct llq_client phone;

static struct topic *watched[256];

static void *watch(void *context UNUSED, struct topic *topic,
                   const struct proxy_question *question UNUSED,
                   const struct ip_addr *client UNUSED, size_t load UNUSED)
{
    FOR_EACH(slot, watched) {
        if (!*slot) {
            *slot = topic;
            return slot;
        }
    }
    return NULL;
}

static void unwatch(void *context UNUSED, void *handle, struct topics_stopping_watch stopping_watch)
{
    topics_watch_ended(llq_server.topics, stopping_watch);
    *(struct topic **)handle = NULL;
}

static void deliver(const void *route, uint8_t *message, size_t len)
{
    struct llq_client *client = *(struct llq_client *const *)route;
    assert_in_range(client->arrived - client->taken, 0, ARRAY_LEN(client->inbox) - 1);
    client->inbox[client->arrived++ % ARRAY_LEN(client->inbox)] = bytes_copy(message, len);
}

static bool has_room(struct llq_connection *connection)
{
    return !CONTAINER_OF(connection, struct llq_client, connection)->full;
}

static void record_expiry(struct llq_connection *connection)
{
    CONTAINER_OF(connection, struct llq_client, connection)->expiries++;
}

void llq_server_start(size_t subscriptions_max)
{
    static const struct topics_io topics_io = {watch, unwatch, NULL};
    static const struct llq_io io = {deliver, has_room, record_expiry, sizeof(struct llq_client *)};
    campus_set_up(NULL);
    campus.links[0].policy.suppress = false;
    llq_server.topics = topics_new(&campus.context, &sim.timers, &topics_io, subscriptions_max);
    llq_server.llqs = llqs_new(&campus.context, llq_server.topics, &sim.timers, &io, LEASE_MAX,
                               (const uint8_t *)"sixteen bytes ..");
    assert_non_null(llq_server.llqs);
    open_udp_client(&phone, CLIENT, 5353);
}

int llq_set_up(void **state UNUSED)
{
    llq_server_start(1000);
    return 0;
}

int llq_tear_down(void **state)
{
    llqs_end_all(llq_server.llqs);
    llqs_free(llq_server.llqs);
    assert_counter(topics_counters(llq_server.topics)->subscriptions, 0);
    topics_free(llq_server.topics);
    return campus_tear_down(state);
}

void open_udp_client(struct llq_client *client, const char *address, uint16_t number)
{
    *client = (struct llq_client){
        .peer = {{*ip(address), number}, NULL, &client->self}, .self = client, .udp_size = 1440};
}

void open_tcp_client(struct llq_client *client, const char *address, uint16_t number)
{
    open_udp_client(client, address, number);
    client->peer.connection = &client->connection;
}

void refresh_topics(void)
{
    FOR_EACH(topic, watched) {
        if (*topic)
            topics_refresh(*topic, sim.now);
    }
    advance(0);
}

void announce_printers(unsigned first, unsigned count, uint32_t ttl)
{
    for (unsigned i = first; i < first + count; i++)
        announce(RR("_ipp._tcp.local", DNS_PTR, ttl, text("<Printer %03u._ipp._tcp.local>", i)));
    advance(ttl == 0 ? SECONDS(1) : 0);
    refresh_topics();
}

struct rr printer(unsigned number, uint32_t ttl)
{
    return RR(PRINTERS, DNS_PTR, ttl, text("<Printer %03u." PRINTERS ">", number));
}

const char *question_text(const char *owner, uint16_t type)
{
    return text("<%s> %04x 0001", owner, type);
}

const char *option_text(enum llq_opcode opcode, unsigned error, uint64_t id, uint32_t lease)
{
    return text("0001 [0001 %04x %04x %016" PRIx64 " %08x]", opcode, error, id, lease);
}

struct bytes llq_request(const struct llq_client *client, unsigned count, const char *questions,
                         const char *options)
{
    return bytes("beef 0000 %04x 0000 0000 0001 %s 00 0029 %04x 00000000 [%s]", count, questions,
                 client->udp_size, options);
}

bool send_message(struct llq_client *client, struct bytes message)
{
    bool taken = llqs_receive(llq_server.llqs, &client->peer, message.data, message.len, sim.now);
    advance(0);
    return taken;
}

void send_request(struct llq_client *client, enum llq_opcode opcode, uint64_t id, uint32_t lease)
{
    assert_true(send_message(client, llq_request(client, 1, question_text(PRINTERS, DNS_PTR),
                                                 option_text(opcode, LLQ_NO_ERROR, id, lease))));
}

struct bytes next_message(struct llq_client *client)
{
    assert_true(client->taken < client->arrived);
    return client->inbox[client->taken++ % ARRAY_LEN(client->inbox)];
}

struct llq_option option_of(struct bytes message, size_t index)
{
    static struct llq_message parsed;
    assert_true(llq_message_parse(message.data, message.len, &parsed));
    assert_int_equal(parsed.option_count, header_of(message).counts[DNS_QUESTION]);
    assert_in_range(index, 0, parsed.option_count - 1);
    return parsed.options[index];
}

void assert_options(struct bytes message, const char *options)
{
    const char *opt = text("00 0029 04d0 00000000 [%s]", options);
    size_t len = bytes("%s", opt).len;
    assert_int_equal(header_of(message).flags, DNS_QR | DNS_AA);
    assert_in_range(len, 0, message.len);
    assert_bytes(message.data + message.len - len, len, "%s", opt);
}

uint64_t get_challenge(struct llq_client *client)
{
    send_request(client, LLQ_SETUP, 0, LEASE_MAX);
    struct llq_option option = option_of(next_message(client), 0);
    assert_int_equal(option.error, LLQ_NO_ERROR);
    return option.id;
}

uint64_t handshake(struct llq_client *client)
{
    uint64_t id = get_challenge(client);
    send_request(client, LLQ_SETUP, id, LEASE_MAX);
    return id;
}

struct bytes acknowledgement_of(struct bytes event)
{
    return bytes("%04x 8000 0000 0000 0000 0001 00 0029 0000 00000000 [%s]", header_of(event).id,
                 option_text(LLQ_EVENT, LLQ_NO_ERROR, option_of(event, 0).id, 0));
}

struct bytes next_event(struct llq_client *client)
{
    struct bytes event = next_message(client);
    assert_int_equal(option_of(event, 0).opcode, LLQ_EVENT);
    assert_true(send_message(client, acknowledgement_of(event)));
    return event;
}
