#include "dataplane/classify.h"

#include "dns/types.h"
#include "net/arp.h"
#include "net/host.h"

static bool is_ip(const struct net_frame *frame)
{
    return frame->ethertype == NET_IPV4 || frame->ethertype == NET_IPV6;
}

static bool is_service(const struct config_service *service, const struct ip_addr *addr)
{
    return ip_is_among(addr, service->addresses, service->address_count);
}

static bool is_neighbor_icmp6(const struct net_frame *frame)
{
    uint8_t type = net_icmp6_type(frame);
    return type == NET_ND_SOLICIT || type == NET_ND_ADVERT || type == NET_MLD_QUERY;
}

/*
 * Whether the kernel needs this frame to resolve addresses on the service VLAN. The kernel gets
 * neighbor discovery, MLD queries, ARP for a service address, and gratuitous ARP, by which a
 * gateway announces a new MAC address. It gets no other ARP, because it would answer for any
 * address of the host, and no router advertisement, because it would take routes from one.
 */
static bool kernel_needs(const struct config_service *service, const struct net_frame *frame)
{
    struct arp_packet arp;
    if (frame->ethertype != NET_ARP)
        return is_neighbor_icmp6(frame);
    return arp_parse(frame, &arp) &&
           (is_service(service, &arp.target) || ip_equal(&arp.sender, &arp.target));
}

/*
 * Whether the control thread needs this frame from a link. All unicast mDNS passes, because only
 * the control thread knows all of our addresses on the link.
 */
static bool link_needs(const struct net_frame *frame, bool unicast)
{
    if (!is_ip(frame))
        return frame->ethertype == NET_ARP;
    if (frame->protocol == NET_IGMP)
        return !frame->fragment && frame->payload_len > 0 && frame->payload[0] == NET_IGMP_QUERY;
    if (unicast && net_is_udp_to(frame, MDNS_PORT))
        return true;
    if (frame->protocol == NET_UDP)
        return ip_equal(&frame->path.dst, &mdns_groups[frame->path.dst.family]) &&
               (frame->fragment || frame->path.dst_port == MDNS_PORT);
    return is_neighbor_icmp6(frame) || net_icmp6_type(frame) == NET_ND_ROUTER;
}

/* Classifies a unicast IP frame whose destination is a service address. */
static unsigned classify_service(const struct config_service *service,
                                 const struct net_frame *frame)
{
    if (!net_is_udp_to(frame, DNS_PORT) || frame->options)
        return FOR_KERNEL;
    const struct ip_addr *client = &frame->path.src;
    bool answerable = ip_is_unicast(client) && !ip_is_loopback(client) &&
                      !is_service(service, client) && frame->path.src_port != 0;
    return answerable ? FOR_WORKER : FROM_BAD_SOURCE;
}

unsigned classify(const struct config_port *port, const struct net_mac *mac,
                  const struct net_frame *frame)
{
    const struct net_path *path = &frame->path;
    bool unicast = net_mac_equal(&path->dst_mac, mac);
    if (net_mac_equal(&path->src_mac, mac))
        return FROM_OURSELVES;
    if (net_mac_is_group(&path->src_mac))
        return FROM_BAD_SOURCE;
    if (!unicast && !net_mac_is_group(&path->dst_mac))
        return NOT_FOR_US;

    const struct config_service *service = &port->service;
    bool on_service = service->address_count > 0 && path->vlan == service->vlan;
    bool on_link = port->link_by_vlan[path->vlan] != LINK_NONE;
    if (!on_service && !on_link)
        return FROM_UNKNOWN_VLAN;
    unsigned verdict = 0;
    if (on_service && unicast && is_ip(frame) && is_service(service, &path->dst))
        verdict = classify_service(service, frame);
    else if (on_service && kernel_needs(service, frame))
        verdict = FOR_KERNEL;
    if (on_link && verdict <= FOR_KERNEL && link_needs(frame, unicast))
        verdict |= FOR_CONTROL;
    return verdict ? verdict : NOT_FOR_US;
}
