#include "support/crowd.h"

#include <stdio.h>
#include <stdlib.h>

#include "dns/builder.h"

#define UNIQUE_DELAY    2
#define TRUNCATED_DELAY 380
#define REPLIES_MAX     (1 << 20)

/* What a phone can be asked for: these four for each type, and its address. */
enum item { LIST, TYPE, SRV, TXT, ADDRESS, ITEMS };

/* A phone's state on one IP family. */
struct endpoint {
    struct timer timer;
    msec_t due_at[CROWD_TYPES_MAX][ITEMS];  /* 0 if the record is not to be sent */
    msec_t sent_at[CROWD_TYPES_MAX][ITEMS]; /* 0 before the first time */
    bool off;
};

static struct {
    struct crowd_traits traits;
    struct endpoint *endpoints; /* by phone, then by family */
    struct dns_name types[CROWD_TYPES_MAX];
    struct dns_name type_list;
    struct prng delays;
    void (*other_listener)(const struct sent_query *query);
    msec_t *replies; /* when each was sent */
    size_t reply_count;
} crowd;

const char *crowd_type(unsigned type)
{
    return text("_t%u._tcp.", type);
}

static struct dns_name name_of(size_t phone, unsigned type, enum item item)
{
    char written[64];
    struct dns_name parsed = {0};
    if (item == ADDRESS)
        snprintf(written, sizeof(written), "phone-%zu.local", phone);
    else
        snprintf(written, sizeof(written), "phone-%05zu of a member of staff._t%u._tcp.local",
                 phone, type);
    assert_null(dns_name_parse(written, &parsed));
    return parsed;
}

static void put(struct dns_builder *builder, size_t phone, unsigned type, enum item item)
{
    uint32_t ttl = crowd.traits.ttl ? crowd.traits.ttl : 4500;
    struct dns_name owner = name_of(phone, type, item);
    struct dns_name host = name_of(phone, type, ADDRESS);
    const struct dns_name *list = &crowd.types[type];
    uint8_t srv[6 + sizeof(host.wire)] = {0};
    memcpy(srv + 6, host.wire, host.len);
    uint8_t address[4] = {crowd.traits.link_local ? 169 : 198, crowd.traits.link_local ? 254 : 18,
                          (uint8_t)(1 + phone / 256), (uint8_t)phone};
    if (crowd.traits.is_private)
        address[0] = 10;
    bool fits = false;
    if (item == LIST)
        fits =
            dns_put_record(builder, DNS_ANSWER, list, DNS_PTR, DNS_IN, ttl, owner.wire, owner.len);
    else if (item == TYPE)
        fits = dns_put_record(builder, DNS_ANSWER, &crowd.type_list, DNS_PTR, DNS_IN, ttl,
                              list->wire, list->len);
    else if (item == SRV)
        fits = dns_put_record(builder, DNS_ANSWER, &owner, DNS_SRV, CLASS_FLUSH, 120, srv,
                              6U + host.len);
    else if (item == TXT)
        fits = dns_put_record(builder, DNS_ANSWER, &owner, DNS_TXT, CLASS_FLUSH, ttl,
                              (const uint8_t *)"\1x", 2);
    else
        fits = dns_put_record(builder, DNS_ANSWER, &host, DNS_A, CLASS_FLUSH, 120, address, 4);
    assert_true(fits);
}

/* Returns the items that are due, with those that go with them (RFC 6763 12), as bits. */
static unsigned take_due(struct endpoint *endpoint, unsigned type, msec_t now)
{
    unsigned items = 0;
    for (enum item item = 0; item < ITEMS; item++) {
        msec_t *due_at = &endpoint->due_at[type][item];
        if (*due_at > now) {
            timer_arm_by(&sim.timers, &endpoint->timer, *due_at);
        } else if (*due_at > 0) {
            items |= 1U << item;
            endpoint->sent_at[type][item] = now;
            *due_at = 0;
        }
    }
    if (items & 1 << LIST)
        items |= 1 << SRV | 1 << TXT;
    return items & 1 << SRV ? items | 1 << ADDRESS : items;
}

static void on_due(struct timer *timer, msec_t now)
{
    struct endpoint *endpoint = CONTAINER_OF(timer, struct endpoint, timer);
    size_t index = (size_t)(endpoint - crowd.endpoints);
    uint8_t buffer[1400];
    struct dns_builder builder;
    dns_builder_init(&builder, buffer, sizeof(buffer));
    builder.multicast = true;
    builder.header.flags = DNS_QR | DNS_AA;
    for (unsigned type = 0; type < crowd.traits.types; type++) {
        unsigned items = take_due(endpoint, type, now);
        for (enum item item = 0; item < ITEMS; item++) {
            if (items >> item & 1)
                put(&builder, index / IP_FAMILIES, type, item);
        }
    }
    if (builder.header.counts[DNS_ANSWER] == 0 || endpoint->off || links.down[0])
        return;
    assert_true(crowd.reply_count < REPLIES_MAX);
    crowd.replies[crowd.reply_count++] = now;
    struct mdns_peer peer = {.source = {{.family = (uint8_t)(index % IP_FAMILIES)}, MDNS_PORT}};
    memcpy(&peer.mac, &(uint32_t){(uint32_t)(index / IP_FAMILIES + 1) << 8}, sizeof(uint32_t));
    mdns_receive(&links.engine, 0, &peer, buffer, dns_builder_finish(&builder), now);
}

static struct endpoint *endpoint_of(size_t phone, enum ip_family family)
{
    return &crowd.endpoints[phone * IP_FAMILIES + family];
}

/* Finds the phone, and the type if it is an instance, that a name belongs to. */
static bool parse(const struct dns_name *owner, size_t *phone, unsigned *type, bool *is_host)
{
    if (owner->len < 8 || memcmp(owner->wire + 1, "phone-", 6) != 0)
        return false;
    const uint8_t *next = owner->wire + 1 + owner->wire[0];
    *phone = strtoul((const char *)owner->wire + 7, NULL, 10);
    *is_host = next[1] != '_';
    *type = *is_host ? 0 : (unsigned)(next[3] - '0');
    return *phone < crowd.traits.phones;
}

static void schedule(struct endpoint *endpoint, unsigned type, enum item item, bool truncated)
{
    if (endpoint->due_at[type][item] > 0 || sim.now < endpoint->sent_at[type][item] + SECONDS(1))
        return;
    msec_t delay = item <= TYPE ? 20 + prng_below(&crowd.delays, 101) : UNIQUE_DELAY;
    endpoint->due_at[type][item] = sim.now + delay + (truncated ? TRUNCATED_DELAY : 0);
    timer_arm_by(&sim.timers, &endpoint->timer, endpoint->due_at[type][item]);
}

static void handle_question(enum ip_family family, const struct dns_question *question,
                            bool truncated)
{
    size_t phone = 0;
    unsigned type = 0;
    bool is_host = false;
    if (parse(&question->name, &phone, &type, &is_host)) {
        if (is_host ? question->type == DNS_A
                    : question->type == DNS_SRV || question->type == DNS_TXT)
            schedule(endpoint_of(phone, family), type,
                     is_host                     ? ADDRESS
                     : question->type == DNS_SRV ? SRV
                                                 : TXT,
                     truncated);
        return;
    }
    bool is_type_list = dns_name_equal(&question->name, &crowd.type_list);
    for (type = 0; type < crowd.traits.types; type++) {
        if (!is_type_list && !dns_name_equal(&question->name, &crowd.types[type]))
            continue;
        for (phone = 0; phone < crowd.traits.phones; phone++)
            schedule(endpoint_of(phone, family), type, is_type_list ? TYPE : LIST, truncated);
    }
}

static void handle_known_answer(enum ip_family family, const struct dns_record *known,
                                struct bytes rdata)
{
    size_t phone = 0;
    unsigned type = 0;
    bool is_host = false;
    bool is_short_lived = known->type == DNS_SRV || known->type == DNS_A;
    if (2 * known->ttl < (is_short_lived ? 120 : crowd.traits.ttl ? crowd.traits.ttl : 4500))
        return;
    if (known->type != DNS_PTR) {
        if (parse(&known->owner, &phone, &type, &is_host))
            endpoint_of(phone, family)
                ->due_at[type][is_host          ? ADDRESS
                               : is_short_lived ? SRV
                                                : TXT] = 0;
        return;
    }
    struct dns_name target;
    dns_name_set(&target, rdata.data, (uint8_t)rdata.len);
    if (parse(&target, &phone, &type, &is_host))
        endpoint_of(phone, family)->due_at[type][LIST] = 0;
    for (type = 0; type < crowd.traits.types; type++) {
        for (phone = 0; phone < crowd.traits.phones && dns_name_equal(&target, &crowd.types[type]);
             phone++)
            endpoint_of(phone, family)->due_at[type][TYPE] = 0;
    }
}

static void on_query(const struct sent_query *query)
{
    struct reader in = reader_of(query->message.data, query->message.len);
    struct dns_header header;
    if (crowd.other_listener)
        crowd.other_listener(query);
    if (query->link != 0)
        return;
    assert_true(dns_read_header(&in, &header));
    for (unsigned left = header.counts[DNS_QUESTION]; left > 0; left--) {
        struct dns_question question;
        assert_true(dns_read_question(&in, &question));
        handle_question(query->family, &question, header.flags & DNS_TC);
    }
    for (unsigned left = header.counts[DNS_ANSWER]; left > 0; left--) {
        struct dns_record known;
        struct bytes rdata = read_record(&in, &known);
        handle_known_answer(query->family, &known, rdata);
    }
}

void crowd_start(struct crowd_traits traits)
{
    assert_in_range(traits.types, 1, CROWD_TYPES_MAX);
    crowd.traits = traits;
    crowd.endpoints = calloc(traits.phones * IP_FAMILIES, sizeof(struct endpoint));
    crowd.replies = calloc(REPLIES_MAX, sizeof(msec_t));
    assert_true(crowd.endpoints && crowd.replies);
    for (size_t i = 0; i < traits.phones * IP_FAMILIES; i++)
        timer_init(&crowd.endpoints[i].timer, on_due);
    for (unsigned type = 0; type < traits.types; type++)
        crowd.types[type] = *name(text("%slocal", crowd_type(type)));
    crowd.type_list = *name("_services._dns-sd._udp.local");
    crowd.other_listener = links.listener;
    links.listener = on_query;
}

void crowd_stop(void)
{
    for (size_t i = 0; i < crowd.traits.phones * IP_FAMILIES; i++)
        timer_cancel(&sim.timers, &crowd.endpoints[i].timer);
    free(crowd.endpoints);
    free(crowd.replies);
    links.listener = crowd.other_listener;
    memset(&crowd, 0, sizeof(crowd));
}

void crowd_set_power(size_t phone, bool on)
{
    endpoint_of(phone, IP_V4)->off = endpoint_of(phone, IP_V6)->off = !on;
}

void crowd_reset_replies(void)
{
    crowd.reply_count = 0;
}

size_t crowd_replies(void)
{
    return crowd.reply_count;
}

size_t crowd_busiest_minute(void)
{
    size_t most = 0;
    for (size_t first = 0, last = 0; last < crowd.reply_count; last++) {
        while (crowd.replies[first] + SECONDS(60) < crowd.replies[last])
            first++;
        most = MAX(most, last - first + 1);
    }
    return most;
}
