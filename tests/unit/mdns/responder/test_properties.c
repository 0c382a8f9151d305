/*
 * Properties that hold under any sequence of publishing, withdrawing, queries and overheard
 * answers.
 */
#include "support/responder.h"

#include "base/rate.h"

#define RECORD_COUNT 60
#define NAME_COUNT   5
#define STEPS        20000

/* A record, and what a host that hears every multicast on each family knows of it. */
static struct tracked {
    msec_t multicast_at[IP_FAMILIES]; /* MSEC_NEVER before the first time */
    msec_t asked_at[IP_FAMILIES];     /* MSEC_NEVER unless a QM question is unanswered */
    bool is_published;
    bool cached[IP_FAMILIES];
} tracked[RECORD_COUNT];

/* The times of the last packets, as a ring. */
static msec_t packet_times[RESPONDER_RATE];
static size_t packet_count;

/* The record is large, so that the rate limit is reached. Its first byte of RDATA is `index`. */
static struct rr record_of(uint32_t index)
{
    return RR(text("name-%u.local", index % NAME_COUNT), 65280, 4500,
              text("%02x %s", index, repeat("00", 700)));
}

static void check_packet(const struct sent_response *sent)
{
    msec_t *oldest = &packet_times[packet_count % RESPONDER_RATE];
    assert_true(packet_count++ < RESPONDER_RATE || sent->at >= *oldest + RATE_WINDOW);
    *oldest = sent->at;

    struct dns_header header = header_of(sent->message);
    struct reader in = reader_of(sent->message.data, sent->message.len);
    read_bytes(&in, DNS_HEADER_LEN);
    dns_skip_questions(&in, header.counts[DNS_QUESTION]);
    for (unsigned i = 0; i < header.counts[DNS_ANSWER]; i++) {
        struct dns_record record;
        assert_true(dns_read_record(&in, &record));
        struct tracked *entry = &tracked[read_u8(&record.rdata)];
        assert_int_equal(record.ttl > 0, entry->is_published);
        if (sent->unicast)
            continue;
        msec_t *last = &entry->multicast_at[sent->family];
        assert_true(*last == MSEC_NEVER || sent->at >= *last + SECONDS(1));
        *last = sent->at;
        entry->asked_at[sent->family] = MSEC_NEVER;
        entry->cached[sent->family] = record.ttl > 0;
    }
}

static void run_for(msec_t span)
{
    advance(span);
    for (size_t i = 0; i < responding.count; i++)
        check_packet(&responding.sent[i]);
    forget_sent();
    FOR_EACH(entry, tracked) {
        FOR_EACH(asked_at, entry->asked_at)
            assert_true(*asked_at == MSEC_NEVER || elapsed() < *asked_at + SECONDS(4));
    }
}

static void toggle(uint32_t index)
{
    struct tracked *entry = &tracked[index];
    if (entry->is_published)
        withdraw(record_of(index));
    entry->is_published = !entry->is_published && publish(record_of(index));
    entry->asked_at[IP_V4] = entry->asked_at[IP_V6] = MSEC_NEVER;
}

static void ask_plainly(const char *source, enum ip_family family, uint32_t name_index)
{
    receive(source, query(text("<name-%u.local> 00ff 0001", name_index)));
    for (uint32_t i = name_index; i < RECORD_COUNT; i += NAME_COUNT) {
        if (tracked[i].is_published)
            tracked[i].asked_at[family] = MIN(tracked[i].asked_at[family], elapsed());
    }
}

static void take_step(struct prng *prng)
{
    uint32_t index = prng_below(prng, RECORD_COUNT);
    enum ip_family family = prng_below(prng, IP_FAMILIES);
    const char *source = text(family == IP_V4 ? "192.0.2.%u" : "fe80::%u", 1 + prng_below(prng, 9));
    const char *question =
        text("<name-%u.local> ff00 %x001", prng_below(prng, NAME_COUNT), 8 * prng_below(prng, 2));
    struct rr record = record_of(index);
    switch (prng_below(prng, 8)) {
    case 0:
        toggle(index);
        break;
    case 1:
        ask_plainly(source, family, index % NAME_COUNT);
        break;
    case 2:
        receive(source, message_of(DNS_TC, prng_below(prng, 4) ? question : NULL, &record, 1));
        break;
    case 3:
        receive(text("%s@4000", source), bytes_mutate(query(question), prng));
        break;
    case 4:
        receive(source, bytes_mutate(query_knowing(question, record), prng));
        break;
    case 5:
        receive(source, response(with_ttl(record, 0)));
        break;
    case 6:
        receive(source, response(record));
        tracked[index].asked_at[family] = MSEC_NEVER;
        break;
    default:
        if (prng_below(prng, 50) == 0)
            mdns_responder_link_ready(responding.responder, 0, family, sim.now);
    }
}

RESPONDER_TEST(the_rates_hold_every_question_is_answered_and_listeners_end_with_what_is_published)
{
    struct prng prng = {6762};
    FOR_EACH(entry, tracked)
        *entry = (struct tracked){.multicast_at = {MSEC_NEVER, MSEC_NEVER},
                                  .asked_at = {MSEC_NEVER, MSEC_NEVER}};
    for (int step = 1; step <= STEPS; step++) {
        take_step(&prng);
        run_for(prng_below(&prng, step / 1000 % 2 ? 4 : 100));
        if (step % 2000 != 0)
            continue;
        run_for(SECONDS(10));
        assert_true(timers_next(&sim.timers) == MSEC_NEVER);
        assert_responder(goodbyes_due, 0);
        FOR_EACH(entry, tracked) {
            FOR_EACH(cached, entry->cached)
                assert_int_equal(*cached, entry->is_published);
        }
    }
    const struct mdns_responder_counters *counters =
        mdns_responder_counters(responding.responder, 0);
    assert_true(counter_get(&counters->rate_limited) > 0);
    assert_true(counter_get(&counters->unicast_limited) > 0);
}
