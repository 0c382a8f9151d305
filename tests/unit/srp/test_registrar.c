/* The SRP registrar with a simulated responder and disk: leases, conflicts, order and quotas. */
#include "srp/registrar.h"

#include <stdlib.h>

#include "support/responder.h"

#define ZONE          "default.service.arpa"
#define STORE         2
#define HOSTS         4
#define SERVICE_COUNT 4
#define PENDING       SRP_OUTCOME_COUNT

struct update_spec {
    unsigned host;
    unsigned key;
    unsigned service; /* the number of its service instance */
    bool removes_service;
    uint32_t lease;
    uint32_t key_lease;
};

static const struct srp_rules rules = {{1, 7200}, {1, 86400}, {1, 4500}, NULL, 0, NULL};
static struct mdns_cache *cache;
static struct registrar *registrar;
static enum srp_outcome outcome;
static size_t outcomes[SRP_OUTCOME_COUNT];

/* The disk: a row for each host, and a write takes 5 ms. */
static struct row {
    uint8_t *bytes;
    size_t len;
} rows[HOSTS];
static bool disk_is_full;

struct write {
    struct timer timer;
    struct srp_job *job;
    bool stored;
};

static void on_written(struct timer *timer, msec_t now)
{
    struct write *write = CONTAINER_OF(timer, struct write, timer);
    registrar_stored(write->job, write->stored ? SRP_accepted : SRP_not_stored, 0, now);
    free(write);
}

static bool store(void *context UNUSED, const struct dns_name *owner, const struct srp_host *host,
                  struct srp_job *job)
{
    struct row *row = &rows[owner->wire[2] - '0'];
    bool stored = !job || !disk_is_full;
    if (stored) {
        free(row->bytes);
        row->bytes = host ? srp_host_encode(host, 0, &row->len) : NULL;
    }
    if (job) {
        struct write *write = malloc(sizeof(*write));
        *write = (struct write){.job = job, .stored = stored};
        timer_init(&write->timer, on_written);
        timer_arm(&sim.timers, &write->timer, sim.now + 5);
    }
    return true;
}

static int set_up(void **state UNUSED)
{
    struct mdns_limits limits = {1000, 1000000};
    rcu_register_thread();
    disk_is_full = false;
    memset(outcomes, 0, sizeof(outcomes));
    responder_start(2);
    static struct link_tables tables;
    link_tables_init(&tables, STORE + 1);
    cache = mdns_cache_new(&sim.timers, &tables, limits, limits, NULL);
    registrar = registrar_new(&sim.timers, cache, responding.responder,
                              &(struct srp_advertised_links){2, {0, 1}, {STORE}, false},
                              (struct registrar_io){store, NULL});
    registrar_configure(registrar, (struct srp_quotas){100, 100}, TSR_FORMAT_APPLE);
    return 0;
}

static int tear_down(void **state)
{
    registrar_close(registrar, sim.now);
    advance(10);
    registrar_free(registrar);
    mdns_cache_free(cache);
    for (size_t i = 0; i < HOSTS; i++)
        free(rows[i].bytes);
    memset(rows, 0, sizeof(rows));
    rcu_unregister_thread();
    return responder_tear_down(state);
}

#define REGISTRAR_TEST(title) TEST_WITH(title, set_up, tear_down)

static struct bytes update_of(struct update_spec update_spec)
{
    const char *host = text("<h%u." ZONE ">", update_spec.host);
    const char *service = text("<l%u._x._tcp." ZONE ">", update_spec.service);
    const char *details = text("<_x._tcp." ZONE "> 000c 0001 00000e10 [%s] "
                               "%s 0021 0001 00000e10 [0000 0000 0050 %s] "
                               "%s 0010 0001 00000e10 [00]",
                               service, service, host, service);
    return bytes("0001 2800 0001 0000 %04x 0002 <" ZONE "> 0006 0001 "
                 "%s 00ff 00ff 00000000 [] %s 0001 0001 00000e10 [(10.0.0.%u)] "
                 "%s 0019 0001 00000e10 [0000 030f %064x] %s 00ff 00ff 00000000 [] %s "
                 "00 0029 04d0 00000000 [0002 [%08x %08x]] "
                 "00 0018 00ff 00000000 [0000 0f %030x %s %0128x]",
                 update_spec.removes_service ? 4 : 7, host, host, update_spec.key, host,
                 update_spec.key, service, update_spec.removes_service ? "" : details,
                 update_spec.lease, update_spec.key_lease, 0, host, 0);
}

static void on_done(struct srp_job *job, enum srp_outcome result)
{
    outcomes[outcome = result]++;
    srp_update_free(&job->update);
    free(job);
}

/* Parses and submits an update, without verifying its signature. */
static void submit_bytes(struct bytes message)
{
    struct srp_job *job = calloc(1, sizeof(*job));
    job->done = on_done;
    outcome = PENDING;
    enum srp_outcome parsed =
        srp_update_parse(&job->update, message.data, message.len, ip(ALICE), &rules, sim.now);
    if (parsed == SRP_accepted)
        registrar_submit(registrar, job, sim.now);
    else
        on_done(job, parsed);
}

static enum srp_outcome submit(struct update_spec update_spec)
{
    submit_bytes(update_of(update_spec));
    while (outcome == PENDING)
        advance(1);
    return outcome;
}

static bool is_served(const char *owner, uint16_t type)
{
    return mdns_set_first(mdns_cache_find(cache, STORE, name(owner)), type, sim.now);
}

static bool is_claimed(const char *owner)
{
    return mdns_is_claimed(responding.responder, 1, name(owner));
}

REGISTRAR_TEST(a_new_name_takes_a_second_at_most_and_a_renewal_only_the_write)
{
    struct update_spec update_spec = {.lease = 60, .key_lease = 600};
    assert_int_equal(submit(update_spec), SRP_accepted);
    assert_in_range(elapsed(), 755, 1005);
    msec_t before = elapsed();
    assert_int_equal(submit(update_spec), SRP_accepted);
    assert_int_equal(elapsed() - before, 5);
}

REGISTRAR_TEST(each_service_has_its_own_leases_and_none_outlasts_its_host)
{
    submit((struct update_spec){.service = 0, .lease = 60, .key_lease = 200});
    submit((struct update_spec){.service = 1, .lease = 7000, .key_lease = 8000});
    submit((struct update_spec){.service = 2, .lease = 100, .key_lease = 600});
    advance(SECONDS(60) - 1 - elapsed());
    assert_true(is_served("l0._x._tcp.local", DNS_SRV));
    advance(1);
    assert_false(is_served("l0._x._tcp.local", DNS_SRV));
    assert_true(is_served("l1._x._tcp.local", DNS_SRV));
    advance(SECONDS(45));
    assert_false(is_served("l1._x._tcp.local", DNS_SRV) || is_served("h0.local", DNS_A) ||
                 is_served("_services._dns-sd._udp.local", DNS_PTR));
    struct update_spec rival = {.host = 1, .key = 1, .lease = 60, .key_lease = 60};
    assert_int_equal(submit(rival), SRP_name_taken);
    advance(SECONDS(100));
    assert_int_equal(submit(rival), SRP_accepted);
    assert_true(is_claimed("h0.local"));
}

REGISTRAR_TEST(a_link_that_cannot_be_asked_fails_the_update_and_leaves_nothing)
{
    responding.room[IP_V4] = 0;
    assert_int_equal(submit((struct update_spec){.lease = 60, .key_lease = 600}), SRP_not_probed);
    assert_int_equal(elapsed(), SECONDS(15));
    assert_responder(records, 0);
    assert_null(rows[0].bytes);
}

REGISTRAR_TEST(updates_of_one_device_keep_their_order)
{
    submit_bytes(update_of((struct update_spec){.lease = 60, .key_lease = 600}));
    submit_bytes(update_of((struct update_spec){.service = 1, .lease = 60, .key_lease = 600}));
    submit_bytes(update_of((struct update_spec){
        .service = 1, .removes_service = true, .lease = 60, .key_lease = 600}));
    advance(SECONDS(3));
    assert_int_equal(outcomes[SRP_accepted], 3);
    assert_true(is_served("l0._x._tcp.local", DNS_SRV));
    assert_false(is_served("l1._x._tcp.local", DNS_ANY));
}

REGISTRAR_TEST(a_renewal_in_progress_uses_no_quota_that_a_new_host_needs)
{
    struct update_spec update_spec = {.lease = 60, .key_lease = 600};
    registrar_configure(registrar, (struct srp_quotas){2, 2}, TSR_FORMAT_APPLE);
    submit(update_spec);
    submit_bytes(update_of(update_spec));
    submit_bytes(
        update_of((struct update_spec){.host = 1, .service = 1, .lease = 60, .key_lease = 600}));
    advance(SECONDS(2));
    assert_int_equal(outcomes[SRP_accepted], 3);
    assert_int_equal(
        submit((struct update_spec){.host = 2, .service = 2, .lease = 60, .key_lease = 600}),
        SRP_over_quota);
}

static void adopt(struct update_spec update_spec, uint64_t serial)
{
    struct srp_job *job = calloc(1, sizeof(*job));
    struct bytes message = update_of(update_spec);
    srp_update_parse(&job->update, message.data, message.len, ip(BOB), &rules, sim.now);
    job->serial = serial;
    job->done = on_done;
    registrar_submit(registrar, job, sim.now);
}

REGISTRAR_TEST(an_adopted_update_replaces_any_key_but_no_later_version)
{
    submit_bytes(update_of((struct update_spec){.service = 0, .lease = 60, .key_lease = 600}));
    adopt((struct update_spec){.key = 1, .service = 1, .lease = 60, .key_lease = 600}, 7);
    adopt((struct update_spec){.key = 2, .service = 2, .lease = 60, .key_lease = 600}, 6);
    advance(SECONDS(3));
    for (unsigned service = 0; service < 3; service++)
        assert_int_equal(is_served(text("l%u._x._tcp.local", service), DNS_SRV), service == 1);
    assert_counter(registrar_counters(registrar)->adopted, 1);
}

static unsigned next_host_number(void)
{
    const struct srp_host *host = registrar_next(registrar);
    return host ? host->names[0]->bytes[2] - (unsigned)'0' : HOSTS;
}

static void register_host(unsigned number, uint32_t lease, uint32_t key_lease)
{
    struct update_spec spec = {.host = number,
                               .key = number + 1,
                               .service = number,
                               .lease = lease,
                               .key_lease = key_lease};
    assert_int_equal(submit(spec), SRP_accepted);
}

REGISTRAR_TEST(a_walk_finds_each_host_once_while_hosts_renew_and_leave)
{
    for (unsigned number = 0; number < HOSTS; number++)
        register_host(number, 600, 600);
    registrar_start_walk(registrar);
    assert_int_equal(next_host_number(), 0);
    register_host(0, 500, 500);
    register_host(1, 500, 500);
    assert_int_equal(next_host_number(), 1);
    register_host(2, 1, 1);
    advance(SECONDS(3));
    assert_int_equal(next_host_number(), 3);
    register_host(3, 500, 500);
    assert_int_equal(next_host_number(), HOSTS);
}

/* For when no job is in progress. Each name has one owner, and the cache and the disk agree. */
static void assert_consistent(void)
{
    unsigned owners[SERVICE_COUNT] = {0};
    unsigned live[SERVICE_COUNT] = {0};
    bool is_there[HOSTS] = {0};
    registrar_start_walk(registrar);
    for (const struct srp_host *host = NULL; (host = registrar_next(registrar));) {
        unsigned number = host->names[0]->bytes[2] - '0';
        struct srp_host *stored = NULL;
        srp_host_decode(rows[number].bytes, rows[number].len, 0, &stored);
        assert_true(stored && srp_same_key(stored, host));
        assert_int_equal(is_served(text("h%u.local", number), DNS_A),
                         host->names[0]->records_len > 0);
        is_there[number] = true;
        for (size_t i = 1; i < host->count; i++) {
            struct dns_name service = srp_name_of(host->names[i]);
            assert_int_equal(srp_host_find(stored, &service)->key_end, host->names[i]->key_end);
            owners[service.wire[2] - '0']++;
            live[service.wire[2] - '0'] += host->names[i]->records_len > 0;
        }
        srp_host_free(stored);
    }
    for (unsigned i = 0; i < HOSTS; i++)
        assert_int_equal(is_claimed(text("h%u.local", i)), is_there[i]);
    for (unsigned i = 0; i < SERVICE_COUNT; i++) {
        const char *service = text("l%u._x._tcp.local", i);
        assert_int_equal(is_served(service, DNS_SRV), live[i]);
        assert_int_equal(is_claimed(service), owners[i]);
    }
}

REGISTRAR_TEST(updates_conflicts_and_failed_writes_in_any_order_leave_the_registrar_consistent)
{
    struct prng prng = {9665};
    for (int round = 0; round < 20000; round++) {
        uint32_t lease = prng_below(&prng, 6);
        submit_bytes(update_of((struct update_spec){
            prng_below(&prng, HOSTS), prng_below(&prng, 5) == 0, prng_below(&prng, SERVICE_COUNT),
            prng_below(&prng, 5) == 0, lease, lease + prng_below(&prng, 4)}));
        disk_is_full = prng_below(&prng, 10) == 0;
        if (prng_below(&prng, 3) == 0)
            receive(BOB, response(RR(text(round % 2 ? "h%u.local" : "l%u._x._tcp.local",
                                          prng_below(&prng, HOSTS)),
                                     DNS_A, 120, "(10.9.9.9)")));
        advance(prng_below(&prng, round % 3 ? 8 : 1500));
        forget_sent();
        if (counter_get(&registrar_counters(registrar)->pending) == 0)
            assert_consistent();
    }
    advance(SECONDS(60));
    assert_true(outcomes[SRP_accepted] && outcomes[SRP_name_taken] && outcomes[SRP_name_in_use] &&
                outcomes[SRP_not_stored] && counter_get(&registrar_counters(registrar)->lost));
    assert_counter(registrar_counters(registrar)->hosts, 0);
    assert_counter(registrar_counters(registrar)->services, 0);
    assert_counter(mdns_cache_link(cache, STORE)->counters.records, 0);
    assert_responder(records, 0);
}

TEST(whatever_is_accepted_of_a_damaged_update_can_be_stored_and_read_back)
{
    struct prng prng = {2136};
    size_t accepted = 0;
    for (int round = 0; round < 50000; round++) {
        struct bytes message =
            bytes_mutate(update_of((struct update_spec){.lease = 60, .key_lease = 600}), &prng);
        struct srp_update update;
        uint8_t reply[SRP_REPLY_MAX];
        if (!srp_is_update(message.data, message.len))
            continue;
        enum srp_outcome parsed =
            srp_update_parse(&update, message.data, message.len, ip(ALICE), &rules, 0);
        header_of(bytes_copy(reply, srp_update_reply(&update, parsed, reply)));
        if (parsed == SRP_accepted) {
            struct bytes stored = {0};
            stored.data = srp_host_encode(update.host, 7, &stored.len);
            struct srp_host *read = NULL;
            srp_host_decode(stored.data, stored.len, 7, &read);
            assert_non_null(read);
            assert_int_equal(srp_record_count(read), srp_record_count(update.host));
            srp_host_free(read);
            struct bytes damaged = bytes_mutate(stored, &prng);
            enum parse_result result = srp_host_decode(damaged.data, damaged.len, 7, &read);
            assert_int_equal(result, read ? PARSE_OK : PARSE_INVALID);
            srp_host_free(read);
            free(stored.data);
            accepted++;
        }
        srp_update_free(&update);
    }
    assert_in_range(accepted, 100, 40000);
}
