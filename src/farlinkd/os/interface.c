#include "os/interface.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <ifaddrs.h>
#include <linux/if_packet.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>
#include <net/if_arp.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/log.h"
#include "os/system.h"

#define LISTED_NAMES_SIZE 200

bool interface_exists(const char *name)
{
    if (if_nametoindex(name) != 0)
        return true;
    char names[LISTED_NAMES_SIZE] = "";
    size_t len = 0;
    struct if_nameindex *all = if_nameindex();
    for (struct if_nameindex *one = all; one && one->if_name && len < sizeof(names); one++)
        len += (size_t)snprintf(names + len, sizeof(names) - len, "%s%s", len ? ", " : "",
                                one->if_name);
    if (all)
        if_freenameindex(all);
    return log_failure("there is no network interface named %s; choose one that `ip link` lists "
                       "(%s)",
                       name, names);
}

static bool prefix_of(const struct ifaddrs *entry, struct ip_prefix *prefix)
{
    if (!entry->ifa_addr || !entry->ifa_netmask ||
        (entry->ifa_addr->sa_family != AF_INET && entry->ifa_addr->sa_family != AF_INET6))
        return false;
    struct ip_addr mask = system_endpoint_of(entry->ifa_netmask).addr;
    int len = 0;
    for (size_t i = 0; i < sizeof(mask.bytes); i++)
        len += __builtin_popcount(mask.bytes[i]);
    *prefix = (struct ip_prefix){system_endpoint_of(entry->ifa_addr).addr, (uint8_t)len};
    return true;
}

size_t interface_addresses(const char *name, struct ip_prefix *addresses, size_t max)
{
    struct ifaddrs *all = NULL;
    size_t count = 0;
    if (getifaddrs(&all) != 0)
        return 0;
    for (int family = 0; family < IP_FAMILIES; family++) {
        for (const struct ifaddrs *entry = all; entry && count < max; entry = entry->ifa_next) {
            struct ip_prefix prefix;
            if (strcmp(entry->ifa_name, name) == 0 && prefix_of(entry, &prefix) &&
                prefix.addr.family == family && !ip_is_link_local(&prefix.addr) &&
                !ip_is_loopback(&prefix.addr))
                addresses[count++] = prefix;
        }
    }
    freeifaddrs(all);
    return count;
}

bool interface_find_by_address(const struct ip_addr *addr, bool by_subnet, const char *except,
                               char name[IFNAMSIZ])
{
    struct ifaddrs *all = NULL;
    bool found = false;
    if (getifaddrs(&all) != 0)
        return false;
    for (const struct ifaddrs *entry = all; entry && !found; entry = entry->ifa_next) {
        struct ip_prefix prefix;
        found = prefix_of(entry, &prefix) && strcmp(entry->ifa_name, except) != 0 &&
                (by_subnet ? ip_prefix_contains(&prefix, addr) : ip_equal(&prefix.addr, addr));
        snprintf(name, IFNAMSIZ, "%s", entry->ifa_name);
    }
    freeifaddrs(all);
    return found;
}

static bool request(const struct interface *interface, unsigned long code, struct ifreq *data)
{
    snprintf(data->ifr_name, sizeof(data->ifr_name), "%s", interface->name);
    return ioctl(interface->socket, code, data) == 0;
}

static bool ethtool(const struct interface *interface, void *command)
{
    return request(interface, SIOCETHTOOL, &(struct ifreq){.ifr_data = command});
}

static int flags_of(const struct interface *interface)
{
    struct ifreq data = {0};
    return request(interface, SIOCGIFFLAGS, &data) ? data.ifr_flags : 0;
}

static bool set_up_flag(const struct interface *interface, bool up)
{
    int flags = (flags_of(interface) & ~IFF_UP) | (up ? IFF_UP : 0);
    return request(interface, SIOCSIFFLAGS, &(struct ifreq){.ifr_flags = (short)flags});
}

/* Sets or clears one bit of an ethtool value. Returns true only if the bit was changed. */
static bool set_feature(const struct interface *interface, uint32_t get, uint32_t set, uint32_t bit,
                        bool on)
{
    struct ethtool_value value = {.cmd = get};
    if (!ethtool(interface, &value) || (bool)(value.data & bit) == on)
        return false;
    return ethtool(interface, &(struct ethtool_value){set, value.data ^ bit});
}

static bool set_gro(const struct interface *interface, bool on)
{
    return set_feature(interface, ETHTOOL_GGRO, ETHTOOL_SGRO, 1, on);
}

static bool set_vlan_stripping(const struct interface *interface, bool on)
{
    return set_feature(interface, ETHTOOL_GFLAGS, ETHTOOL_SFLAGS, ETH_FLAG_RXVLAN, on);
}

/* An abstract socket's name is unique in the network namespace, as the interface's index is. */
static bool take_lock(struct interface *interface)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path + 1, sizeof(address.sun_path) - 1, "farlink/%d", interface->index);
    interface->lock = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    return bind(interface->lock, (struct sockaddr *)&address, sizeof(address)) == 0 ||
           log_failure("%s is in use by another farlinkd, or another port; stop that first",
                       interface->name);
}

bool interface_claim(struct interface *interface, const char *name)
{
    if (!interface_exists(name))
        return false;
    *interface = (struct interface){.name = name, .index = (int)if_nametoindex(name)};
    interface->socket = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
    if (interface->socket < 0)
        return log_failure("%s: cannot open a packet socket: %s; run farlinkd as root, or give it "
                           "CAP_NET_RAW and CAP_NET_ADMIN",
                           name, strerror(errno));

    struct ifreq data = {0};
    if (!request(interface, SIOCGIFHWADDR, &data) || data.ifr_hwaddr.sa_family != ARPHRD_ETHER)
        return log_failure("%s is not an Ethernet interface; choose one that is", name);
    interface->mtu = request(interface, SIOCGIFMTU, &data) ? (unsigned)data.ifr_mtu : 0;
    if (!take_lock(interface))
        return false;
    if (!netlink_open(&interface->netlink, NETLINK_ROUTE))
        return log_failure("cannot open a netlink socket: %s", strerror(errno));

    int flags = flags_of(interface);
    interface->was_promiscuous = flags & IFF_PROMISC;
    if (flags & IFF_UP)
        return true;
    interface->brought_up = set_up_flag(interface, true);
    return interface->brought_up ||
           log_failure("%s is down and cannot be set up: %s; run `ip link set %s up` as root", name,
                       strerror(errno), name);
}

bool interface_listen(struct interface *interface, bool tagged)
{
    struct packet_mreq membership = {
        .mr_ifindex = interface->index,
        .mr_type = tagged ? PACKET_MR_PROMISC : PACKET_MR_ALLMULTI,
    };
    return setsockopt(interface->socket, SOL_PACKET, PACKET_ADD_MEMBERSHIP, &membership,
                      sizeof(membership)) == 0 ||
           log_failure("%s: cannot receive all multicast: %s", interface->name, strerror(errno));
}

/* A killed farlinkd leaves libxdp's program attached, which is harmless: libxdp reuses it. */
static bool check_xdp_program(struct interface *interface)
{
    uint32_t id = 0;
    if (bpf_xdp_query_id(interface->index, 0, &id) != 0 || id == 0)
        return true;
    interface->had_xdp_program = true;
    struct bpf_prog_info info = {0};
    uint32_t len = sizeof(info);
    int program = bpf_prog_get_fd_by_id(id);
    if (program >= 0) {
        bpf_obj_get_info_by_fd(program, &info, &len);
        close(program);
    }
    return strcmp(info.name, "xsk_def_prog") == 0 || strcmp(info.name, "xdp_dispatcher") == 0 ||
           log_failure("%s already has an XDP program; remove it with `ip link set %s xdp off`, or "
                       "set `driver: af_packet`",
                       interface->name, interface->name);
}

/*
 * DPDK's AF_XDP driver can use only combined channels. On a device that has none, the driver uses
 * one queue.
 */
static bool set_queues(struct interface *interface, unsigned queues)
{
    struct ethtool_channels found = {.cmd = ETHTOOL_GCHANNELS};
    ethtool(interface, &found);
    unsigned max = MAX(found.max_combined, 1);
    if (queues > max)
        return log_failure("%s: af_xdp can use %u of its queues, and each of the %u workers needs "
                           "one; use fewer workers, or set `driver: af_packet`",
                           interface->name, max, queues);

    found.cmd = ETHTOOL_SCHANNELS;
    struct ethtool_channels wanted = found;
    wanted.combined_count = found.max_combined > 0 ? queues : 0;
    wanted.rx_count = found.max_combined > 0 ? 0 : MIN(found.rx_count, 1);
    if (memcmp(&wanted, &found, sizeof(found)) == 0)
        return true;
    if (!ethtool(interface, &wanted))
        return log_failure("%s: cannot set it to %u queues: %s; do so with `ethtool -L`, or set "
                           "`driver: af_packet`",
                           interface->name, queues, strerror(errno));
    interface->channels = found;
    return true;
}

bool interface_prepare_xdp(struct interface *interface, unsigned queues)
{
    if (!check_xdp_program(interface) || !set_queues(interface, queues))
        return false;
    /* XDP never learns of a tag that the hardware has removed. */
    interface->stripping_disabled = set_vlan_stripping(interface, false);
    return true;
}

void interface_disable_gro(struct interface *interface)
{
    interface->gro_disabled = set_gro(interface, false);
}

static int on_link_attribute(const struct nlattr *attribute, void *carrier)
{
    if (mnl_attr_get_type(attribute) == IFLA_CARRIER_UP_COUNT)
        *(uint32_t *)carrier += mnl_attr_get_u32(attribute);
    return MNL_CB_OK;
}

static int on_link_message(const struct nlmsghdr *message, void *carrier)
{
    const struct ifinfomsg *link = mnl_nlmsg_get_payload(message);
    if (!(link->ifi_flags & IFF_RUNNING))
        return MNL_CB_OK;
    *(uint32_t *)carrier = 1;
    return mnl_attr_parse(message, sizeof(*link), on_link_attribute, carrier);
}

uint32_t interface_carrier(struct interface *interface)
{
    struct ifinfomsg link = {.ifi_index = interface->index};
    struct nlmsghdr *message =
        netlink_add(&interface->netlink, RTM_GETLINK, 0, &link, sizeof(link));
    mnl_attr_put_u32(message, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
    uint32_t carrier = 0;
    if (!netlink_query(&interface->netlink, on_link_message, &carrier) && errno == ENODEV &&
        !interface->removed) {
        interface->removed = true;
        log_error("%s was removed; restart farlinkd when it is back", interface->name);
    }
    return carrier;
}

void interface_release(struct interface *interface)
{
    if (interface->channels.cmd && !ethtool(interface, &interface->channels))
        log_warning("%s: cannot restore its queues: %s", interface->name, strerror(errno));
    if (interface->stripping_disabled)
        set_vlan_stripping(interface, true);
    if (interface->gro_disabled)
        set_gro(interface, true);
    if (interface->brought_up)
        set_up_flag(interface, false);
    netlink_close(&interface->netlink);
    if (interface->socket > 0)
        close(interface->socket);
    if (interface->lock > 0)
        close(interface->lock);
    *interface = (struct interface){0};
}
