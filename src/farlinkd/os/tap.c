#include "os/tap.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/fib_rules.h>
#include <linux/if_tun.h>
#include <linux/rtnetlink.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/log.h"
#include "os/interface.h"
#include "os/netlink.h"
#include "os/system.h"

#define RULE_PRIORITY 8766
#define FIRST_TABLE   876600000

static uint32_t table_of(const struct tap *tap)
{
    return FIRST_TABLE + tap->index;
}

static void put_address(struct nlmsghdr *message, uint16_t type, const struct ip_addr *addr)
{
    mnl_attr_put(message, type, ip_size(addr->family), addr->bytes);
}

/* Ignores failure: in a container /proc/sys may be read-only, and the defaults also work. */
static void set_sysctl(const struct tap *tap, const char *family, const char *key, int value)
{
    char path[PATH_MAX];
    snprintf(path, sizeof(path), "/proc/sys/net/%s/conf/%s/%s", family, tap->name, key);
    FILE *file = fopen(path, "we");
    if (file) {
        fprintf(file, "%d\n", value);
        fclose(file);
    }
}

static bool create(struct tap *tap)
{
    struct ifreq request = {.ifr_name = "farlink%d"};
    request.ifr_flags = IFF_TAP | IFF_NO_PI;
    tap->fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
    if (tap->fd < 0 || ioctl(tap->fd, TUNSETIFF, &request) != 0)
        return log_failure("cannot make a TAP device for the service addresses: %s; that takes "
                           "/dev/net/tun (modprobe tun), and root or CAP_NET_ADMIN",
                           strerror(errno));
    memcpy(tap->name, request.ifr_name, sizeof(tap->name));
    tap->index = if_nametoindex(tap->name);

    bool has_ipv6 = false;
    for (size_t i = 0; i < tap->config.address_count; i++)
        has_ipv6 |= tap->config.addresses[i].addr.family == IP_V6;
    set_sysctl(tap, "ipv6", "disable_ipv6", !has_ipv6);
    set_sysctl(tap, "ipv6", "accept_ra", 0);
    set_sysctl(tap, "ipv6", "accept_dad", 0);
    /* Announce the addresses, in case another machine had them before. */
    set_sysctl(tap, "ipv6", "ndisc_notify", 1);
    set_sysctl(tap, "ipv4", "arp_notify", 1);
    return true;
}

static bool set_link(const struct tap *tap, struct netlink *netlink, unsigned flags)
{
    struct ifinfomsg link = {
        .ifi_index = (int)tap->index, .ifi_flags = flags, .ifi_change = IFF_UP};
    struct nlmsghdr *message = netlink_add(netlink, RTM_NEWLINK, 0, &link, sizeof(link));
    mnl_attr_put(message, IFLA_ADDRESS, NET_MAC_LEN, &tap->config.mac);
    mnl_attr_put_u32(message, IFLA_MTU, tap->config.mtu);
    return netlink_commit(netlink) ||
           log_failure("cannot set %s up: %s", tap->name, strerror(errno));
}

static bool add_address(const struct tap *tap, struct netlink *netlink,
                        const struct ip_prefix *address)
{
    struct ifaddrmsg header = {
        .ifa_family = (uint8_t)system_family(address->addr.family),
        .ifa_prefixlen = address->len,
        .ifa_index = tap->index,
    };
    struct nlmsghdr *message =
        netlink_add(netlink, RTM_NEWADDR, NLM_F_CREATE, &header, sizeof(header));
    put_address(message, IFA_LOCAL, &address->addr);
    mnl_attr_put_u32(message, IFA_FLAGS, IFA_F_NODAD | IFA_F_NOPREFIXROUTE);
    return netlink_commit(netlink);
}

/* Adds a route to the device's own table. With a gateway, `to` is a /0: the default route. */
static bool add_route(const struct tap *tap, struct netlink *netlink, const struct ip_prefix *to,
                      const struct ip_addr *gateway)
{
    struct rtmsg header = {
        .rtm_family = (uint8_t)system_family(to->addr.family),
        .rtm_dst_len = to->len,
        .rtm_protocol = RTPROT_STATIC,
        .rtm_scope = gateway ? RT_SCOPE_UNIVERSE : RT_SCOPE_LINK,
        .rtm_type = RTN_UNICAST,
    };
    struct nlmsghdr *message =
        netlink_add(netlink, RTM_NEWROUTE, NLM_F_CREATE | NLM_F_REPLACE, &header, sizeof(header));
    struct ip_addr first = ip_prefix_first(to);
    put_address(message, RTA_DST, &first);
    mnl_attr_put_u32(message, RTA_TABLE, table_of(tap));
    mnl_attr_put_u32(message, RTA_OIF, tap->index);
    if (gateway)
        put_address(message, RTA_GATEWAY, gateway);
    return netlink_commit(netlink);
}

/*
 * Adds or removes the rule that sends packets from `from` to the device's table. A removal names no
 * table, so it also matches a rule that a killed farlinkd left behind.
 */
static bool change_rule(const struct tap *tap, struct netlink *netlink, const struct ip_addr *from,
                        bool add)
{
    struct fib_rule_hdr header = {
        .family = (uint8_t)system_family(from->family),
        .src_len = (uint8_t)(8 * ip_size(from->family)),
        .action = FR_ACT_TO_TBL,
    };
    struct nlmsghdr *message = netlink_add(netlink, add ? RTM_NEWRULE : RTM_DELRULE,
                                           add ? NLM_F_CREATE : 0, &header, sizeof(header));
    put_address(message, FRA_SRC, from);
    mnl_attr_put_u32(message, FRA_PRIORITY, RULE_PRIORITY);
    if (add)
        mnl_attr_put_u32(message, FRA_TABLE, table_of(tap));
    return netlink_commit(netlink);
}

static bool log_refusal(const struct tap *tap, const char *what, const struct ip_addr *addr)
{
    const char *cause = strerror(errno);
    char text[IP_TEXT_SIZE];
    return log_failure("%s: the kernel refused %s %s: %s", tap->name, what, ip_format(addr, text),
                       cause);
}

static bool configure(const struct tap *tap, struct netlink *netlink)
{
    const struct tap_config *config = &tap->config;
    if (!set_link(tap, netlink, 0))
        return false;
    for (size_t i = 0; i < config->address_count; i++) {
        if (!add_address(tap, netlink, &config->addresses[i]))
            return log_refusal(tap, "the address", &config->addresses[i].addr);
    }
    if (!set_link(tap, netlink, IFF_UP))
        return false;
    for (size_t i = 0; i < config->address_count; i++) {
        const struct ip_prefix *address = &config->addresses[i];
        change_rule(tap, netlink, &address->addr, false);
        if (!add_route(tap, netlink, address, NULL) ||
            !change_rule(tap, netlink, &address->addr, true))
            return log_refusal(tap, "policy routing for", &address->addr);
    }
    for (size_t i = 0; i < config->gateway_count; i++) {
        const struct ip_addr *gateway = &config->gateways[i];
        if (!add_route(tap, netlink, &(struct ip_prefix){.addr.family = gateway->family}, gateway))
            return log_refusal(tap, "the gateway", gateway);
    }
    return true;
}

static bool ignores_others_arp(const char *interface)
{
    char path[PATH_MAX];
    snprintf(path, sizeof(path), "/proc/sys/net/ipv4/conf/%s/arp_ignore", interface);
    return system_read_number(path) > 0;
}

static bool check_address(const struct ip_addr *addr, const char *device)
{
    char other[IFNAMSIZ];
    char text[IP_TEXT_SIZE];
    ip_format(addr, text);
    if (interface_find_by_address(addr, false, "", other))
        return log_failure("the service address %s already belongs to %s; choose an unused one, or "
                           "answer on this one through server.listen",
                           text, other);
    /* By default Linux answers ARP for any of its addresses on any interface. */
    if (addr->family == IP_V4 && interface_find_by_address(addr, true, device, other) &&
        !ignores_others_arp("all") && !ignores_others_arp(other))
        log_warning("%s is on the subnet of %s and may draw its queries away from the workers; run "
                    "`sysctl -w net/ipv4/conf/%s/arp_ignore=1`",
                    other, text, other);
    return true;
}

bool tap_open(struct tap *tap, const struct tap_config *config)
{
    for (size_t i = 0; i < config->address_count; i++) {
        if (!check_address(&config->addresses[i].addr, config->device))
            return false;
    }
    tap->config = *config;
    if (!create(tap))
        return false;
    struct netlink netlink;
    bool ready = netlink_open(&netlink, NETLINK_ROUTE)
                     ? configure(tap, &netlink)
                     : log_failure("cannot open a netlink socket: %s", strerror(errno));
    netlink_close(&netlink);
    return ready;
}

/* The kernel removes addresses and routes with the device, but rules must be removed here. */
void tap_close(struct tap *tap)
{
    if (tap->fd <= 0)
        return;
    struct netlink netlink;
    if (netlink_open(&netlink, NETLINK_ROUTE)) {
        for (size_t i = 0; i < tap->config.address_count; i++)
            change_rule(tap, &netlink, &tap->config.addresses[i].addr, false);
    }
    netlink_close(&netlink);
    close(tap->fd);
    tap->fd = 0;
}
