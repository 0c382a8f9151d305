/*
 * IGMP (RFC 3376, 2236, 1112) and MLD (RFC 3810, 2710) for a listener whose groups never change. A
 * snooping switch forwards mDNS, and solicitations for our IPv6 addresses, only after a report.
 * Only the thread that owns the `net_host` calls these functions.
 */
#include "net/host_internal.h"

#define JOIN_REPORTS  2 /* the default Robustness Variable */
#define JOIN_INTERVAL SECONDS(1)

/*
 * A switch that snoops on a VLAN with no querier forgets a member after about 260 s, and never asks
 * again. So the host repeats its report unasked. The interval is longer than a querier's 125 s, so
 * it adds no report where there is a querier.
 */
#define REFRESH_INTERVAL SECONDS(140)

/*
 * Reports are lost while spanning tree blocks a port, or a VLAN is not yet on the trunk. A link's
 * host repeats its report when a client needs the link, at most once in ON_DEMAND_INTERVAL. The
 * host of a service cannot tell when a client needs it, so it reports every SERVICE_INTERVAL.
 */
#define ON_DEMAND_INTERVAL SECONDS(3)
#define SERVICE_INTERVAL   SECONDS(10)

#define OLD_QUERIER_TIMEOUT SECONDS(260)
#define GROUPS_MAX          (NET_HOST_ADDRESSES_MAX + 2)

enum { IGMP_V1_REPORT = 0x12, IGMP_V2_REPORT = 0x16, IGMP_V3_REPORT = 0x22 };
enum { MLD_V1_REPORT = 131, MLD_V2_REPORT = 143 };
enum { MODE_IS_EXCLUDE = 2, CHANGE_TO_EXCLUDE = 4 };

struct query {
    unsigned old_version; /* 0 for IGMPv3 and MLDv2 */
    uint32_t max_delay;   /* ms */
    struct ip_addr group;
};

struct groups {
    struct ip_addr addrs[GROUPS_MAX];
    size_t count;
};

static bool has_group(const struct groups *groups, const struct ip_addr *group)
{
    for (size_t i = 0; i < groups->count; i++) {
        if (ip_equal(&groups->addrs[i], group))
            return true;
    }
    return false;
}

static void add_solicited_group(struct groups *groups, const struct ip_addr *addr)
{
    struct ip_addr group = nd_solicited_group(addr);
    if (!has_group(groups, &group))
        groups->addrs[groups->count++] = group;
}

static void list_groups(const struct net_membership *membership, struct groups *groups)
{
    const struct net_host *host = membership->host;
    bool is_link = host->config.role != NET_HOST_SERVICE;
    groups->addrs[0] = mdns_groups[membership->family];
    groups->count = is_link ? 1 : 0;
    if (membership->family == IP_V4)
        return;
    struct ip_addr link_local;
    if (is_link && net_host_link_local(host, IP_V6, &link_local))
        add_solicited_group(groups, &link_local);
    for (size_t i = 0; i < host->config.address_count; i++) {
        const struct ip_addr *addr = &host->config.addresses[i].addr;
        if (addr->family == IP_V6 && net_host_owns(host, addr))
            add_solicited_group(groups, addr);
    }
}

static void send_report(struct net_host *host, const struct ip_addr *to, const struct writer *out)
{
    struct net_path path = host_path_to(host, to, 1);
    counter_inc(to->family == IP_V4 ? &host->counters.igmp_reports : &host->counters.mld_reports);
    host_send_icmp(host, &path, out, true);
}

/* Sends an IGMPv1, IGMPv2 or MLDv1 report, which names one group. */
static void report_one(struct net_membership *membership, const struct ip_addr *group)
{
    uint8_t message[8 + sizeof(group->bytes)];
    struct writer out = writer_of(message, sizeof(message));
    if (membership->family == IP_V4) {
        write_u32(&out, (uint32_t)(membership->version == 1 ? IGMP_V1_REPORT : IGMP_V2_REPORT)
                            << 24);
    } else {
        write_u32(&out, (uint32_t)MLD_V1_REPORT << 24);
        write_u32(&out, 0);
    }
    write_bytes(&out, group->bytes, ip_size(membership->family));
    send_report(membership->host, group, &out);
}

/* Sends an IGMPv3 or MLDv2 report, which lists all the groups. */
static void report_all(struct net_membership *membership, const struct groups *groups)
{
    static const struct ip_addr routers[IP_FAMILIES] = {
        {IP_V4, {224, 0, 0, 22}},
        {IP_V6, {0xff, 0x02, [15] = 0x16}},
    };
    uint8_t message[8 + GROUPS_MAX * (4 + sizeof(groups->addrs[0].bytes))];
    struct writer out = writer_of(message, sizeof(message));
    write_u32(&out, (uint32_t)(membership->family == IP_V4 ? IGMP_V3_REPORT : MLD_V2_REPORT) << 24);
    write_u32(&out, (uint32_t)groups->count);
    for (size_t i = 0; i < groups->count; i++) {
        uint32_t mode = membership->sent < JOIN_REPORTS ? CHANGE_TO_EXCLUDE : MODE_IS_EXCLUDE;
        write_u32(&out, mode << 24); /* no source is excluded */
        write_bytes(&out, groups->addrs[i].bytes, ip_size(membership->family));
    }
    send_report(membership->host, &routers[membership->family], &out);
}

static void report(struct net_membership *membership, msec_t now)
{
    struct groups groups;
    list_groups(membership, &groups);
    if (groups.count == 0)
        return;
    if (now < membership->version_until) {
        for (size_t i = 0; i < groups.count; i++)
            report_one(membership, &groups.addrs[i]);
    } else {
        report_all(membership, &groups);
    }
    membership->has_send_time = false;
    membership->sent = MIN(membership->sent + 1, JOIN_REPORTS);
    membership->sent_at = now;
    bool is_service = membership->host->config.role == NET_HOST_SERVICE;
    msec_t interval = is_service ? SERVICE_INTERVAL : REFRESH_INTERVAL;
    timer_arm(membership->host->stack->timers, &membership->timer,
              now + (membership->sent < JOIN_REPORTS ? JOIN_INTERVAL : interval));
}

/* Runs twice for each report: first to reserve a send time, and then at that time to send. */
static void on_report_due(struct timer *timer, msec_t now)
{
    struct net_membership *membership = CONTAINER_OF(timer, struct net_membership, timer);
    struct net_stack *stack = membership->host->stack;
    if (membership->has_send_time) {
        report(membership, now);
        return;
    }
    msec_t send_time = MAX(stack->next_report, now);
    stack->next_report = send_time + NET_REPORT_SPACING;
    membership->has_send_time = true;
    timer_arm(stack->timers, timer, send_time);
}

void membership_init(struct net_membership *membership, struct net_host *host,
                     enum ip_family family, msec_t now)
{
    *membership = (struct net_membership){.host = host, .family = family};
    timer_init(&membership->timer, on_report_due);
    timer_arm(host->stack->timers, &membership->timer, now);
}

void membership_join(struct net_membership *membership, msec_t now)
{
    membership->sent = 0;
    report(membership, now);
}

void membership_expedite(struct net_membership *membership, msec_t now)
{
    if (membership->sent == 0)
        membership_join(membership, now);
    else if (!membership->has_send_time && now >= membership->sent_at + ON_DEMAND_INTERVAL)
        timer_arm_by(membership->host->stack->timers, &membership->timer, now);
}

/* A large code is a flag bit, three bits of exponent and a mantissa (RFC 3376 4.1.1). */
static uint32_t decode_delay(uint32_t code, unsigned mantissa_bits)
{
    uint32_t hidden_bit = 1U << mantissa_bits;
    if (code < hidden_bit << 3)
        return code;
    return (hidden_bit | code % hidden_bit) << ((code >> mantissa_bits & 7) + 3);
}

/* The length tells the version (RFC 3376 7.1, RFC 3810 8.1). */
static bool parse_igmp_query(struct reader *in, struct query *query)
{
    uint8_t type = read_u8(in);
    uint8_t code = read_u8(in);
    read_u16(in);
    read_into(in, query->group.bytes, ip_size(IP_V4));
    if (reader_left(in) > 0) {
        query->max_delay = 100 * decode_delay(code, 4);
        read_u32(in);
    } else {
        query->old_version = code == 0 ? 1 : 2;
        query->max_delay = 100U * (code == 0 ? 100 : code);
    }
    return !in->failed && type == NET_IGMP_QUERY;
}

static bool parse_mld_query(struct reader *in, struct query *query)
{
    read_u32(in);
    query->max_delay = read_u16(in);
    read_u16(in);
    read_into(in, query->group.bytes, ip_size(IP_V6));
    if (reader_left(in) > 0) {
        query->max_delay = decode_delay(query->max_delay, 12);
        read_u32(in);
    } else {
        query->old_version = 1;
    }
    return !in->failed;
}

void membership_receive(struct net_membership *membership, const struct net_frame *frame,
                        msec_t now)
{
    struct reader in = reader_of(frame->payload, frame->payload_len);
    struct query query = {.group.family = (uint8_t)membership->family};
    bool is_query =
        membership->family == IP_V4 ? parse_igmp_query(&in, &query) : parse_mld_query(&in, &query);
    if (!is_query)
        return;

    struct groups groups;
    list_groups(membership, &groups);
    bool general = ip_is_unspecified(&query.group);
    if (!general && !has_group(&groups, &query.group))
        return;
    if (general && query.old_version &&
        (now >= membership->version_until || query.old_version <= membership->version)) {
        membership->version = query.old_version;
        membership->version_until = now + OLD_QUERIER_TIMEOUT;
    }
    /*
     * Wait a random time of up to a tenth of the allowed delay. The rest of the delay is left for
     * the pacing, which may queue this report behind those of other links.
     */
    struct net_stack *stack = membership->host->stack;
    if (!membership->has_send_time)
        timer_arm_by(stack->timers, &membership->timer,
                     now + prng_below(&stack->prng, query.max_delay / 10));
}
