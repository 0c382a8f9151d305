/*
 * Holds the responder against a model of Apple's cache: on a newer TSR time, it drops each cached
 * record of that name that is not in the same packet.
 */
#include "mdns/responder/claim.h"

#include "support/responder.h"

#define NAMES                                                                          \
    40 /* the even ones are hosts, and each odd one is a service of the host before it \
        */
#define CHECKSUM 0x12345678
#define LIST     "_t._tcp.local"

static const uint16_t types[] = {DNS_A, DNS_AAAA, DNS_SRV, DNS_TXT, DNS_KEY, DNS_NSEC, DNS_ANY};

struct registration {
    struct dns_name name;
    struct mdns_claim *claim;
    struct tsr tsr;
    unsigned text_len;
    unsigned addresses; /* of IPv6 */
    unsigned version;   /* of the data */
};

/* What one cache has of one name: how many records of each type, without NSEC. */
struct cached {
    int64_t received_at;
    unsigned counts[ARRAY_LEN(types)];
};

/* The caches hear IPv4 only, IPv6 only, and both with unicast but with losses. */
enum { LOSSY = IP_FAMILIES, CACHES };

static struct model {
    struct prng prng;
    struct registration all[NAMES];
    struct cached caches[CACHES][NAMES];
    msec_t multicast_at[IP_FAMILIES][NAMES];
    unsigned newer_times; /* how often a cache that had records saw a newer time */
    unsigned dropped;     /* record sets that a cache dropped although they are registered */
    unsigned too_soon;    /* names that were multicast twice within a second */
} model;

static unsigned below(unsigned limit)
{
    return (unsigned)prng_below(&model.prng, limit);
}

static const char *owner_of(unsigned n)
{
    return n % 2 ? text("service-%u." LIST, n) : text("host-%u.local", n);
}

static size_t records_of(unsigned n, struct rr *records)
{
    const struct registration *own = &model.all[n];
    const char *owner = owner_of(n);
    size_t count = 0;
    if (n % 2) {
        records[count++] =
            UNIQUE(owner, DNS_SRV, 120, text("0000 0000 %04x <%s>", own->version, owner_of(n - 1)));
        records[count++] = UNIQUE(owner, DNS_TXT, 4500, repeat("04 'k=vv'", own->text_len / 5));
    } else {
        records[count++] = UNIQUE(owner, DNS_A, 120, text("0a00 %04x", own->version));
        for (unsigned i = 0; i < own->addresses; i++)
            records[count++] = UNIQUE(owner, DNS_AAAA, 120, text("(2001:db8::%x)", i + 1));
    }
    records[count++] = UNIQUE(owner, DNS_KEY, 4500, text("0201 030d %s", repeat("ab", 64)));
    return count;
}

/* Registers or renews a name. With no claim, it is as after a restart. */
static void submit(unsigned n)
{
    struct registration *own = &model.all[n];
    struct rr records[MDNS_CLAIM_RECORDS_MAX];
    struct mdns_rr rrs[MDNS_CLAIM_RECORDS_MAX];
    size_t count = records_of(n, records);
    for (size_t i = 0; i < count; i++)
        rrs[i] = mdns_rr_of(records[i]);
    own->name = *name(owner_of(n));
    own->tsr = (struct tsr){CHECKSUM, (int64_t)sim.now};
    if (own->claim)
        mdns_claim_confirm(own->claim, rrs, count, &own->tsr, sim.now);
    else
        own->claim = mdns_claim(&responding.publisher, 0, rrs, count, &own->tsr, true, sim.now);
}

static void hear_name(struct cached *cached, const struct cached *heard)
{
    bool is_newer = heard->received_at > cached->received_at + 2000;
    model.newer_times += is_newer && cached->received_at != 0;
    for (size_t i = 0; i < ARRAY_LEN(types); i++) {
        model.dropped += is_newer && heard->counts[i] < cached->counts[i];
        if (is_newer || heard->counts[i] > 0)
            cached->counts[i] = heard->counts[i];
    }
    if (is_newer)
        cached->received_at = heard->received_at;
}

/* Returns NAMES if the owner is not a registered name. */
static unsigned number_of(const struct dns_name *owner)
{
    unsigned n = 0;
    while (n < NAMES && !dns_name_equal(owner, &model.all[n].name))
        n++;
    return n;
}

static void read_packet(const struct sent_response *sent, struct cached heard[NAMES + 1])
{
    struct dns_header header = header_of(sent->message);
    struct reader in = section_of(sent->message, DNS_ANSWER);
    struct reader options = {0};
    unsigned owners[256] = {0};
    unsigned count = header.counts[DNS_ANSWER] + header.counts[DNS_ADDITIONAL];
    for (unsigned i = 0; header.flags & DNS_QR && i < count; i++) {
        struct dns_record record;
        assert_true(dns_read_record(&in, &record));
        owners[i] = number_of(&record.owner);
        options = record.type == DNS_OPT ? record.rdata : options;
        for (size_t t = 0; record.ttl > 0 && record.type != DNS_NSEC && t < ARRAY_LEN(types); t++)
            heard[owners[i]].counts[t] += record.type == types[t];
    }
    struct tsr tsr;
    uint16_t index = 0;
    while (tsr_read(&options, TSR_FORMAT_APPLE, &tsr, &index, sim.start + sent->at)) {
        assert_true(index < count && owners[index] < NAMES);
        heard[owners[index]].received_at = tsr.received_at;
    }
}

static void hear_all(void)
{
    for (const struct sent_response *sent = responding.sent;
         sent < responding.sent + responding.count; sent++) {
        struct cached heard[NAMES + 1] = {0};
        bool is_lost = below(3) == 0;
        read_packet(sent, heard);
        for (unsigned n = 0; n < NAMES; n++) {
            if (heard[n].received_at == 0)
                continue;
            if (!is_lost)
                hear_name(&model.caches[LOSSY][n], &heard[n]);
            if (sent->unicast)
                continue;
            hear_name(&model.caches[sent->family][n], &heard[n]);
            msec_t *last = &model.multicast_at[sent->family][n];
            model.too_soon += *last != 0 && sent->at - *last < 1000;
            *last = sent->at;
        }
    }
    forget_sent();
}

static void run(msec_t span)
{
    advance(span);
    hear_all();
}

static void start(uint64_t seed, unsigned text_len_max)
{
    model = (struct model){.prng = {seed}};
    advance(SECONDS(10));
    for (unsigned n = 0; n < NAMES; n++) {
        model.all[n].text_len = n == 1 ? text_len_max : 5 + below(n % 3 ? 100 : text_len_max - 5);
        model.all[n].addresses = n % 4 ? below(16) : 0;
        submit(n);
        if (n % 2)
            publish(RR(LIST, DNS_PTR, 4500, text("<%s>", owner_of(n))));
    }
    run(SECONDS(30));
}

static void ask_at_random(void)
{
    struct rr records[MDNS_CLAIM_RECORDS_MAX];
    unsigned count = below(3) ? 1 : 1 + below(12);
    unsigned n = 0;
    const char *body = "";
    for (unsigned i = 0; i < count; i++) {
        bool is_browse = below(8) == 0;
        n = below(NAMES);
        body = text("%s <%s> %04x %04x", body, is_browse ? LIST : owner_of(n),
                    is_browse ? DNS_PTR : types[below(ARRAY_LEN(types))],
                    below(3) ? DNS_IN : CLASS_FLUSH);
    }
    unsigned known = below((unsigned)records_of(n, records));
    for (unsigned i = 0; i < known; i++)
        body = text("%s %s", body, record_text(records[i]));
    receive(below(2) ? ALICE : "fe80::10",
            bytes("0000 %04x %04x %04x 0000 0000 %s", below(10) ? 0 : DNS_TC, count, known, body));
}

/* Another host probes for the name, or a proxy answers for it with older data. */
static void contest(unsigned n, bool by_probe)
{
    const char *record = record_text(RR(owner_of(n), DNS_A, 120, "(192.0.2.9)"));
    if (by_probe)
        receive(BOB, bytes("0000 0000 0001 0000 0001 0000 <%s> 00ff 8001 %s", owner_of(n), record));
    else
        receive(BOB, bytes("0000 8400 0000 0001 0000 0001 %s 00 0029 05a0 00000000"
                           "[fdea [00010000 %08x 0000]]",
                           record, CHECKSUM));
}

static void act_at_random(bool with_probes_and_restarts)
{
    unsigned n = below(NAMES);
    unsigned action = below(20);
    if (action == 0 && with_probes_and_restarts) {
        mdns_claim_release(model.all[n].claim, false, sim.now);
        model.all[n].claim = NULL;
    }
    model.all[n].version += action == 1;
    if (action < 6)
        submit(n);
    else if (action == 6)
        contest(n, with_probes_and_restarts && below(2));
    else
        ask_at_random();
    run(below(10) ? below(100) : below(3000));
}

RESPONDER_TEST(no_packet_makes_a_cache_drop_a_registered_record)
{
    for (uint64_t seed = 1; seed <= 6; seed++) {
        bool with_probes = seed % 2; /* a defence is exempt from the limit of one a second */
        start(seed, 1200);
        for (int step = 0; step < 1500; step++)
            act_at_random(with_probes);
        run(SECONDS(30));
        assert_true(model.newer_times > 300);
        assert_int_equal(model.dropped, 0);
        assert_true(with_probes || model.too_soon == 0);
        assert_responder(too_large, 0);
        mdns_withdraw_all(&responding.publisher, false, sim.now);
        settle();
    }
}

RESPONDER_TEST(the_nsec_after_a_renewal_comes_with_the_records_and_waits_for_their_second)
{
    struct rr records[MDNS_CLAIM_RECORDS_MAX];
    start(1, 100);
    submit(0);
    advance(SECONDS(5));
    assert_int_equal(responding.count, 0);
    receive(ALICE, query("<host-0.local> 0019 0001"));
    advance(100);
    receive(ALICE, query("<host-0.local> 001c 0001"));
    advance(SECONDS(2));
    assert_int_equal(responding.count, 2);
    assert_in_range(responding.sent[1].at - responding.sent[0].at, 1000, 1100);
    assert_answers(1, UNIQUE("host-0.local", DNS_NSEC, 120, "<host-0.local> 00 04 40000040"));
    for (size_t i = records_of(0, records); i-- > 0;)
        assert_true(has_record(responding.sent[1].message, DNS_ADDITIONAL, records[i]));
}

RESPONDER_TEST(a_name_that_is_too_large_for_the_mtu_is_announced_again_after_a_renewal)
{
    start(1, 1150);
    responding.room[IP_V4] = responding.room[IP_V6] = 1232;
    receive(ALICE, query(text("<%s> 0021 0001", owner_of(1))));
    run(SECONDS(5));
    struct cached before = model.caches[IP_V4][1];
    submit(1);
    run(SECONDS(5));
    assert_true(model.caches[IP_V4][1].received_at > before.received_at);
    assert_memory_equal(model.caches[IP_V4][1].counts, before.counts, sizeof(before.counts));
}
