#include "support/devices.h"

#include "dns/builder.h"

#define UNIQUE_DELAY    2
#define TRUNCATED_DELAY 380 /* 400 to 500 ms in all (RFC 6762 7.2) */

/* The records that a device can have. A `roles` argument has one bit for each. */
enum role { LIST, SUBTYPE, TYPE, SRV, TXT, A, AAAA, NSEC, ROLES };

struct device_record {
    struct dns_name owner;
    uint16_t type; /* 0 if the device has no such record */
    uint32_t ttl;
    size_t len;
    uint8_t rdata[64];
};

/* A device's state on one IP family. */
struct endpoint {
    struct device *device;
    enum ip_family family;
    struct timer timer;
    msec_t due_at[ROLES];  /* 0 if the record is not to be sent */
    msec_t sent_at[ROLES]; /* 0 before the first time */
};

struct device {
    struct traits traits;
    bool off;
    struct device_record records[ROLES];
    struct endpoint endpoints[IP_FAMILIES];
};

struct traffic traffic;

static struct device devices[250];
static size_t device_count;
static struct prng delays;

static bool may_send(const struct endpoint *endpoint, enum role role)
{
    return endpoint->device->records[role].type != 0 &&
           sim.now >= endpoint->sent_at[role] + SECONDS(1);
}

static void put(struct dns_builder *builder, enum dns_section section, struct endpoint *endpoint,
                unsigned roles)
{
    for (enum role role = 0; role < ROLES; role++) {
        const struct device_record *record = &endpoint->device->records[role];
        if (!(roles >> role & 1) || !may_send(endpoint, role))
            continue;
        endpoint->sent_at[role] = sim.now;
        traffic.ptr_answers += record->type == DNS_PTR;
        assert_true(dns_put_record(builder, section, &record->owner, record->type,
                                   record->type == DNS_PTR ? DNS_IN : CLASS_FLUSH, record->ttl,
                                   record->rdata, record->len));
    }
}

/* The additional records that go with the answers `roles` (RFC 6763 12 and RFC 6762 6.2). */
static unsigned additions_to(const struct endpoint *endpoint, unsigned roles)
{
    const struct traits *traits = &endpoint->device->traits;
    if (roles & (1 << LIST | 1 << SUBTYPE))
        roles |= 1 << SRV | 1 << TXT;
    if (roles & (1 << SRV | 1 << A | 1 << AAAA))
        roles |= 1 << A | 1 << AAAA | 1 << NSEC;
    if (traits->splits_addresses)
        roles &= ~(1U << (endpoint->family == IP_V4 ? AAAA : A));
    return traits->no_additionals ? 0 : roles;
}

static void respond(struct endpoint *endpoint, unsigned roles)
{
    uint8_t buffer[1400];
    struct dns_builder builder;
    dns_builder_init(&builder, buffer, sizeof(buffer));
    builder.multicast = true;
    builder.header.flags = DNS_QR | DNS_AA;
    put(&builder, DNS_ANSWER, endpoint, roles);
    if (builder.header.counts[DNS_ANSWER] == 0)
        return;
    put(&builder, DNS_ADDITIONAL, endpoint, additions_to(endpoint, roles));
    hear(endpoint->device->traits.link, endpoint->family,
         (struct bytes){buffer, dns_builder_finish(&builder)});
}

static void on_due(struct timer *timer, msec_t now)
{
    struct endpoint *endpoint = CONTAINER_OF(timer, struct endpoint, timer);
    unsigned roles = 0;
    for (enum role role = 0; role < ROLES; role++) {
        if (endpoint->due_at[role] > now) {
            timer_arm_by(&sim.timers, timer, endpoint->due_at[role]);
        } else if (endpoint->due_at[role] > 0) {
            roles |= 1U << role;
            endpoint->due_at[role] = 0;
        }
    }
    if (!endpoint->device->off && !links.down[endpoint->device->traits.link])
        respond(endpoint, roles);
}

static bool answers(const struct device_record *record, const struct dns_question *question)
{
    if (record->type == 0 || !dns_name_equal(&record->owner, &question->name))
        return false;
    if (record->type != DNS_NSEC)
        return question->type == record->type || question->type == DNS_ANY;
    return question->type != DNS_ANY && !dns_nsec_lists(record->rdata, record->len, question->type);
}

static void handle_question(struct endpoint *endpoint, const struct dns_question *question,
                            bool truncated)
{
    for (enum role role = 0; role < ROLES; role++) {
        const struct device_record *record = &endpoint->device->records[role];
        if (!answers(record, question) || !may_send(endpoint, role) || endpoint->due_at[role] > 0)
            continue;
        if (endpoint->device->traits.is_case_sensitive &&
            memcmp(record->owner.wire, question->name.wire, question->name.len) != 0)
            continue;
        msec_t delay = endpoint->device->traits.delay;
        if (delay == 0)
            delay = record->type == DNS_PTR ? 20 + prng_below(&delays, 101) : UNIQUE_DELAY;
        endpoint->due_at[role] = sim.now + delay + (truncated ? TRUNCATED_DELAY : 0);
        timer_arm_by(&sim.timers, &endpoint->timer, endpoint->due_at[role]);
    }
}

/* Cancels an answer that the query lists with at least half its TTL left (RFC 6762 7.1). */
static void handle_known_answer(struct endpoint *endpoint, const struct dns_record *known,
                                struct bytes rdata)
{
    for (enum role role = 0; role < ROLES; role++) {
        const struct device_record *record = &endpoint->device->records[role];
        if (record->type == known->type && record->len == rdata.len &&
            memcmp(record->rdata, rdata.data, rdata.len) == 0 &&
            dns_name_equal(&record->owner, &known->owner) && 2 * known->ttl >= record->ttl)
            endpoint->due_at[role] = 0;
    }
}

/* Whether a device with these traits drops the whole packet. */
static bool ignores(const struct traits *traits, struct bytes message)
{
    struct reader in = reader_of(message.data, message.len);
    struct dns_header header;
    assert_true(dns_read_header(&in, &header));
    for (unsigned i = 0; traits->chokes_on && i < header.counts[DNS_QUESTION]; i++) {
        struct dns_question question;
        assert_true(dns_read_question(&in, &question));
        if (dns_name_equal(&question.name, name(traits->chokes_on)))
            return true;
    }
    return elapsed() < traits->dozes_until ||
           (traits->needs_one_question && header.counts[DNS_QUESTION] > 1) ||
           (traits->needs_bare_query && header.counts[DNS_ANSWER] > 0);
}

static size_t find_listeners(const struct sent_query *query, struct endpoint **endpoints)
{
    size_t count = 0;
    for (struct device *device = devices; device < devices + device_count; device++) {
        struct traits *traits = &device->traits;
        if (traits->link != query->link || traits->disabled_on[query->family] || device->off)
            continue;
        if (traits->lost_queries > 0)
            traits->lost_queries--;
        else if (!ignores(traits, query->message))
            endpoints[count++] = &device->endpoints[query->family];
    }
    return count;
}

static void on_query(const struct sent_query *query)
{
    struct endpoint *endpoints[ARRAY_LEN(devices)];
    size_t count = find_listeners(query, endpoints);
    struct reader in = reader_of(query->message.data, query->message.len);
    struct dns_header header;
    assert_true(dns_read_header(&in, &header));
    bool truncated = header.flags & DNS_TC;
    traffic.truncated += truncated;
    traffic.known_answers += header.counts[DNS_ANSWER];

    for (unsigned left = header.counts[DNS_QUESTION]; left > 0; left--) {
        struct dns_question question;
        assert_true(dns_read_question(&in, &question));
        for (size_t i = 0; i < count; i++) {
            if (left == header.counts[DNS_QUESTION] ||
                !endpoints[i]->device->traits.reads_first_question)
                handle_question(endpoints[i], &question, truncated);
        }
    }
    for (unsigned left = header.counts[DNS_ANSWER]; left > 0; left--) {
        struct dns_record known;
        struct bytes rdata = read_record(&in, &known);
        for (size_t i = 0; i < count; i++)
            handle_known_answer(endpoints[i], &known, rdata);
    }
}

static void set_record(struct device *device, enum role role, struct rr record)
{
    struct device_record *device_record = &device->records[role];
    struct bytes rdata = bytes("%s", record.rdata);
    assert_in_range(rdata.len, 1, sizeof(device_record->rdata));
    *device_record =
        (struct device_record){*name(record.owner), record.type, record.ttl, rdata.len, {0}};
    memcpy(device_record->rdata, rdata.data, rdata.len);
}

static void set_records(struct device *device, size_t number)
{
    const struct traits *traits = &device->traits;
    const char *type = traits->type ? traits->type : IPP "local";
    const char *instance = text("Printer %zu.%s", number, type);
    const char *host = traits->host ? traits->host : text("host-%zu.local", number);
    const char *ipv4 = traits->ipv4 ? traits->ipv4 : text("203.0.113.%zu", number);
    uint32_t ttl = traits->ttl ? traits->ttl : 4500;
    uint32_t host_ttl = traits->host_ttl ? traits->host_ttl : 120;

    set_record(device, LIST, RR(type, DNS_PTR, ttl, text("<%s>", instance)));
    set_record(device, SUBTYPE, RR(COLOR "local", DNS_PTR, ttl, text("<%s>", instance)));
    set_record(device, TYPE, RR(TYPE_LIST "local", DNS_PTR, ttl, text("<%s>", type)));
    if (traits->only_ptr)
        return;
    set_record(device, SRV, RR(instance, DNS_SRV, host_ttl, text("0000 0000 0277 <%s>", host)));
    set_record(device, TXT, RR(instance, DNS_TXT, ttl, "09'txtvers=1'"));
    if (ipv4[0])
        set_record(device, A, RR(host, DNS_A, host_ttl, text("(%s)", ipv4)));
    if (traits->ipv6)
        set_record(device, AAAA, RR(host, DNS_AAAA, host_ttl, text("(%s)", traits->ipv6)));
    if (traits->sends_nsec)
        set_record(device, NSEC,
                   RR(host, DNS_NSEC, host_ttl,
                      text("<%s> 00 04 %s 0000 %s", host, ipv4[0] ? "40" : "00",
                           traits->ipv6 ? "08" : "00")));
}

struct device *add_device(struct traits traits)
{
    assert_true(device_count < ARRAY_LEN(devices));
    struct device *device = &devices[device_count++];
    *device = (struct device){.traits = traits};
    set_records(device, device_count);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        device->endpoints[family] = (struct endpoint){.device = device, .family = family};
        timer_init(&device->endpoints[family].timer, on_due);
    }
    links.listener = on_query;
    return device;
}

struct device *add_devices(size_t count, struct traits traits)
{
    struct device *first = add_device(traits);
    while (--count > 0)
        add_device(traits);
    return first;
}

void device_announce(struct device *device)
{
    FOR_EACH(endpoint, device->endpoints) {
        if (!device->traits.disabled_on[endpoint->family])
            respond(endpoint, (1U << ROLES) - 1);
    }
}

void device_set_power(struct device *device, bool on)
{
    device->off = !on;
}

void devices_remove_all(void)
{
    for (; device_count > 0; device_count--) {
        FOR_EACH(endpoint, devices[device_count - 1].endpoints)
            timer_cancel(&sim.timers, &endpoint->timer);
    }
    traffic = (struct traffic){0};
    delays = (struct prng){0};
}
