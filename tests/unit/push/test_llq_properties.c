/* After any changes on the link and any packet loss, an LLQ client has what a query would show. */
#include "support/clients.h"
#include "support/llq.h"

#define PRINTER_COUNT 60 /* enough to fill more than three packets of 512 bytes */

/*
 * A client that behaves like Apple's: the first ACK replaces its records, and it ignores events
 * that arrive before that ACK.
 */
struct viewer {
    struct llq_client client;
    uint64_t id;
    bool established;
    bool has[PRINTER_COUNT];
    msec_t asked_at;
};

static struct prng prng;
static uint32_t loss; /* percent, each way */

static bool chance(uint32_t percent)
{
    return prng_below(&prng, 100) < percent;
}

static void apply(bool has[PRINTER_COUNT], struct bytes message)
{
    struct reader in = section_of(message, DNS_ANSWER);
    for (unsigned i = header_of(message).counts[DNS_ANSWER]; i > 0; i--) {
        struct dns_record record;
        const uint8_t *digits = read_record(&in, &record).data + sizeof("Printer ");
        has[(digits[1] - '0') * 10 + digits[2] - '0'] = record.ttl != LLQ_TTL_REMOVED;
    }
}

static void restart(struct viewer *viewer)
{
    viewer->client.taken = viewer->client.arrived;
    viewer->id = get_challenge(&viewer->client);
    viewer->established = false;
    viewer->asked_at = 0;
}

static void read_inbox(struct viewer *viewer)
{
    while (viewer->client.taken < viewer->client.arrived) {
        struct bytes message = next_message(&viewer->client);
        struct llq_option option = option_of(message, 0);
        assert_in_range(message.len, 0, viewer->client.udp_size);
        if (chance(loss))
            continue;
        if (option.error != LLQ_NO_ERROR) {
            restart(viewer);
        } else if (option.id != viewer->id) {
            continue;
        } else if (option.opcode == LLQ_SETUP && !viewer->established) {
            viewer->established = true;
            memset(viewer->has, 0, sizeof(viewer->has));
            apply(viewer->has, message);
        } else if (option.opcode == LLQ_EVENT && viewer->established) {
            apply(viewer->has, message);
            if (!chance(loss))
                send_message(&viewer->client, acknowledgement_of(message));
        }
    }
}

/* Sends a request every 2 s. The reply to a refresh shows if the server has dropped the LLQ. */
static void act(struct viewer *viewer)
{
    read_inbox(viewer);
    if (sim.now >= viewer->asked_at + SECONDS(2)) {
        viewer->asked_at = sim.now;
        if (!chance(loss))
            send_request(&viewer->client, viewer->established ? LLQ_REFRESH : LLQ_SETUP, viewer->id,
                         LEASE_MAX);
    }
    read_inbox(viewer);
}

/* At random, restarts the client without cancelling, or replays its Challenge Response. */
static void disturb(struct viewer *viewer)
{
    static const uint32_t rarely = 1;
    if (chance(rarely)) {
        restart(viewer);
    } else if (chance(rarely)) {
        uint64_t established = llq_count(established);
        send_request(&viewer->client, LLQ_SETUP, viewer->id, LEASE_MAX);
        if (llq_count(established) > established) /* the LLQ had ended, so events were missed */
            restart(viewer);
    }
}

static void announce_at_random(void)
{
    static const uint32_t ttls[] = {0, 2, 30, 4500, 4500, 4500};
    uint32_t ttl = ttls[prng_below(&prng, ARRAY_LEN(ttls))];
    for (uint32_t left = 1 + prng_below(&prng, chance(10) ? 40 : 2); left > 0; left--) {
        uint32_t number = prng_below(&prng, PRINTER_COUNT);
        const char *instance = text("Printer %03u._ipp._tcp.local", number);
        const char *host = text("host-%u.local", number % 7);
        announce(RR("_ipp._tcp.local", DNS_PTR, ttl, text("<%s>", instance)),
                 UNIQUE(instance, DNS_SRV, 4500, text("000000000277 <%s>", host)),
                 UNIQUE(host, DNS_A, 4500, chance(10) ? "(169.254.0.1)" : "(203.0.113.9)"));
    }
}

static void run(struct viewer *viewers, size_t count, int steps, bool with_changes)
{
    for (int step = 0; step < steps; step++) {
        if (with_changes && chance(50))
            announce_at_random();
        advance(prng_below(&prng, 1000));
        refresh_topics();
        for (struct viewer *viewer = viewers; viewer < viewers + count; viewer++) {
            act(viewer);
            if (with_changes)
                disturb(viewer);
        }
    }
}

TEST(after_any_changes_and_losses_the_clients_view_is_a_querys_answer)
{
    static struct viewer viewers[3];
    uint64_t resent = 0;
    uint64_t unreachable_llqs = 0;
    for (uint64_t seed = 1; seed <= 12; seed++) {
        prng.state = seed;
        llq_set_up(NULL);
        campus.links[0].policy.suppress = true;
        FOR_EACH(viewer, viewers) {
            open_udp_client(&viewer->client, CLIENT, (uint16_t)(1000 + (viewer - viewers)));
            viewer->client.udp_size = viewer == viewers ? 1232 : 512;
            restart(viewer);
        }
        for (int round = 0; round < 10; round++) {
            loss = prng_below(&prng, 40);
            run(viewers, ARRAY_LEN(viewers), 60, true);
            loss = 0;
            run(viewers, ARRAY_LEN(viewers), 50, false);
            bool expected[PRINTER_COUNT] = {0};
            apply(expected, reply_to(tcp_request(CLIENT, PRINTERS, DNS_PTR), PROXY_NODATA));
            FOR_EACH(viewer, viewers)
                assert_memory_equal(viewer->has, expected, sizeof(expected));
            assert_llqs(active, ARRAY_LEN(viewers));
        }
        resent += llq_count(events_resent);
        unreachable_llqs += llq_count(unreachable);
        assert_int_equal(llq_tear_down(NULL), 0);
    }
    assert_in_range(resent, 500, SIZE_MAX);
    assert_in_range(unreachable_llqs, 10, SIZE_MAX);
}
