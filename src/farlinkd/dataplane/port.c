#include "dataplane/port.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <linux/capability.h>
#include <unistd.h>

#include <rte_dev.h>
#include <rte_ethdev.h>

#include "base/log.h"
#include "os/nft_filter.h"
#include "os/system.h"

#define MTU_MIN       1280
#define DEVARGS_SIZE  256
#define FD_SCAN_LIMIT 1024 /* enough, since ports start before any client can connect */

/* A block of a packet socket's ring is a whole number of pages and of frames. */
#define PACKET_BLOCK (POOL_PACKET_FRAME * PORT_RING_FRAMES_MIN)

static bool is_kernel(const struct port *port)
{
    return port->config->driver == DRIVER_AF_XDP || port->config->driver == DRIVER_AF_PACKET;
}

static enum pool_kind pool_kind_of(const struct port *port)
{
    const char *vdev = port->config->driver == DRIVER_VDEV ? port->config->device : "";
    if (port->config->driver == DRIVER_AF_XDP || strstr(vdev, "net_af_xdp") == vdev)
        return POOL_AF_XDP;
    if (port->config->driver == DRIVER_AF_PACKET || strstr(vdev, "net_af_packet") == vdev)
        return POOL_AF_PACKET;
    return strstr(vdev, "net_memif") == vdev && !strstr(vdev, "zero-copy") ? POOL_VIRTUAL
                                                                           : POOL_STANDARD;
}

size_t port_memory(const struct port *port)
{
    return port->queues * pool_memory(pool_kind_of(port), port->buffers);
}

size_t port_locked_memory(const struct port *port, unsigned ring_frames)
{
    if (port->config->driver == DRIVER_AF_PACKET)
        return (size_t)port->queues * 2 * ring_frames * POOL_PACKET_FRAME;
    return port->config->driver == DRIVER_AF_XDP ? port_memory(port) : 0;
}

static bool prepare_interface(struct port *port)
{
    const struct config_port *config = port->config;
    struct interface *interface = &port->interface;
    if (!interface_claim(interface, config->device))
        return false;
    if (interface->mtu < MTU_MIN)
        return log_failure("%s has an MTU of %u; set it to %d or more", config->device,
                           interface->mtu, MTU_MIN);
    port->info.mtu = MIN(interface->mtu, NET_MTU_MAX);
    if (!interface_listen(interface, config->tagged))
        return false;

    if (port->config->driver == DRIVER_AF_XDP) {
        /* libxdp finds programs and maps by their IDs, which CAP_BPF does not allow. */
        if (!system_has_capability(CAP_NET_ADMIN) || !system_has_capability(CAP_SYS_ADMIN))
            return log_failure("port %s: af_xdp needs root, or CAP_NET_ADMIN and CAP_SYS_ADMIN; "
                               "`driver: af_packet` does without CAP_SYS_ADMIN",
                               config->name);
        if (interface_addresses(config->device, &(struct ip_prefix){0}, 1) > 0)
            log_warning("port %s: the host's addresses on %s will not work while af_xdp has it",
                        config->name, config->device);
        return interface_prepare_xdp(interface, port->queues);
    }
    if (config->service.address_count == 0)
        return true;
    interface_disable_gro(interface);
    return nft_filter_install(&port->nft_filter, config->device, config->service.addresses,
                              config->service.address_count) ||
           log_failure("port %s: cannot keep the kernel from answering twice: %s; a service on "
                       "af_packet needs root or CAP_NET_ADMIN, and Linux 5.12 with nf_tables",
                       config->name, strerror(errno));
}

bool port_accept_tags(struct port *port)
{
    port->accepts_tags = port->accepts_tags || port->config->tagged || !is_kernel(port) ||
                         interface_listen(&port->interface, true);
    return port->accepts_tags;
}

static bool find_pci_device(const struct config_port *config)
{
    char path[PATH_MAX];
    int len = (int)strcspn(config->device, ",");
    snprintf(path, sizeof(path), "/sys/bus/pci/devices/%s%.*s",
             len == strlen("00:00.0") ? "0000:" : "", len, config->device);
    for (char *at = path; *at; at++)
        *at = (char)tolower(*at);
    return access(path, F_OK) == 0 ||
           log_failure("port %s: there is no PCI device %.*s; `lspci -D` lists them", config->name,
                       len, config->device);
}

bool port_prepare(struct port *port, const struct config_port *config, unsigned queues,
                  unsigned held)
{
    port->config = config;
    port->queues = queues;
    port->buffers = 2 * PORT_DESCRIPTORS + 2 * POOL_CACHE + held;
    port->info.mtu = RTE_ETHER_MTU;
    if (is_kernel(port))
        return prepare_interface(port);
    return port->config->driver != DRIVER_PCI || find_pci_device(config);
}

static void list_sockets(bool found[FD_SCAN_LIMIT])
{
    for (int fd = 0; fd < FD_SCAN_LIMIT; fd++) {
        int domain = AF_UNSPEC;
        socklen_t len = sizeof(domain);
        getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &len);
        found[fd] = domain == AF_XDP || domain == AF_PACKET;
    }
}

/*
 * Records the sockets that the driver has opened since `known` was filled in. The af_xdp and
 * af_packet drivers have no receive interrupts and no call that returns their sockets, so the
 * sockets are found by scanning the file descriptors.
 */
static void record_new_sockets(struct port *port, bool known[FD_SCAN_LIMIT])
{
    bool found[FD_SCAN_LIMIT];
    list_sockets(found);
    for (int fd = 0; fd < FD_SCAN_LIMIT; fd++) {
        if (found[fd] && !known[fd] && port->socket_count < CONFIG_WORKERS_MAX)
            port->sockets[port->socket_count++] = fd;
        known[fd] = found[fd];
    }
}

static const char *troubleshooting_hint(const struct port *port)
{
    switch (port->config->driver) {
    case DRIVER_AF_XDP:
        return "af_xdp needs root, an MTU that XDP allows (try 1500) and the interface to itself; "
               "`driver: af_packet` works on any interface";
    case DRIVER_AF_PACKET:
        return "check that DPDK's af_packet driver is installed (`make deps`)";
    case DRIVER_PCI:
        return "run as root, bind the device with `dpdk-devbind.py -b vfio-pci`, and reserve "
               "hugepages if there is no IOMMU";
    default:
        return "check the device's arguments, and that its DPDK driver is installed";
    }
}

/* Returns whether a DPDK call's `status` is a success, and otherwise logs which `step` failed. */
static bool check(const struct port *port, const char *step, int status)
{
    return status >= 0 ||
           log_failure("port %s: cannot %s %s (%s); %s", port->config->name, step,
                       port->config->device, rte_strerror(-status), troubleshooting_hint(port));
}

static bool probe(struct port *port, unsigned ring_frames)
{
    char kernel_devargs[DEVARGS_SIZE];
    const char *devargs = is_kernel(port) ? kernel_devargs : port->config->device;
    int index = port->interface.index;
    if (port->config->driver == DRIVER_AF_XDP)
        snprintf(kernel_devargs, sizeof(kernel_devargs), "net_af_xdp_if%d,iface=%s,queue_count=%u",
                 index, port->config->device, port->queues);
    else
        snprintf(kernel_devargs, sizeof(kernel_devargs),
                 "net_af_packet_if%d,iface=%s,qpairs=%u,framesz=%d,blocksz=%d,framecnt=%u", index,
                 port->config->device, port->queues, POOL_PACKET_FRAME, PACKET_BLOCK, ring_frames);
    /* DPDK probed the PCI devices when it started. */
    if (port->config->driver != DRIVER_PCI && rte_dev_probe(devargs) < 0)
        return check(port, "open", -ENODEV);

    struct rte_dev_iterator iterator;
    if (rte_eth_iterator_init(&iterator, devargs) != 0)
        return check(port, "open", -ENODEV);
    port->id = rte_eth_iterator_next(&iterator);
    rte_eth_iterator_cleanup(&iterator);
    port->probed = port->id != RTE_MAX_ETHPORTS;
    return port->probed || check(port, "open", -ENODEV);
}

static bool configure(struct port *port)
{
    struct rte_eth_dev_info device;
    if (!check(port, "query", rte_eth_dev_info_get(port->id, &device)))
        return false;
    unsigned most = MIN(device.max_rx_queues, device.max_tx_queues);
    if (port->queues > most)
        return log_failure(
            "port %s: the device has %u queues, and each of the %u workers needs one",
            port->config->name, most, port->queues);

    struct rte_eth_conf wanted = {
        .rxmode.offloads = device.rx_offload_capa & RTE_ETH_RX_OFFLOAD_UDP_CKSUM,
        .txmode.offloads = device.tx_offload_capa & RTE_ETH_TX_OFFLOAD_UDP_CKSUM,
    };
    uint64_t hashes = device.flow_type_rss_offloads & (RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP);
    if (port->queues > 1 && hashes) {
        wanted.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
        wanted.rx_adv_conf.rss_conf.rss_hf = hashes;
    }
    port->info.driver = device.driver_name;
    port->info.rss = wanted.rxmode.mq_mode == RTE_ETH_MQ_RX_RSS;
    port->info.receive_checksums = wanted.rxmode.offloads != 0;
    port->info.transmit_checksums = wanted.txmode.offloads != 0;
    uint16_t queues = (uint16_t)port->queues;
    return check(port, "configure", rte_eth_dev_configure(port->id, queues, queues, &wanted));
}

static bool set_up_queue(struct port *port, uint16_t queue)
{
    uint16_t receive = PORT_DESCRIPTORS;
    uint16_t transmit = PORT_DESCRIPTORS;
    unsigned node = (unsigned)SOCKET_ID_ANY;
    port->pools[queue] = pool_new(pool_kind_of(port), port->buffers);
    if (!port->pools[queue])
        return log_failure("port %s: no memory for packet buffers: %s", port->config->name,
                           rte_strerror(rte_errno));
    return check(port, "query", rte_eth_dev_adjust_nb_rx_tx_desc(port->id, &receive, &transmit)) &&
           check(
               port, "receive on",
               rte_eth_rx_queue_setup(port->id, queue, receive, node, NULL, port->pools[queue])) &&
           check(port, "send on", rte_eth_tx_queue_setup(port->id, queue, transmit, node, NULL));
}

/*
 * Enables promiscuous mode, or failing that, all multicast. A driver that supports neither mode
 * does not filter frames, so that case also returns true.
 */
static bool enable_promiscuous(const struct port *port)
{
    int status = rte_eth_promiscuous_enable(port->id);
    return status == 0 || rte_eth_allmulticast_enable(port->id) == 0 || status == -ENOTSUP;
}

bool port_start(struct port *port, unsigned ring_frames)
{
    bool known[FD_SCAN_LIMIT];
    list_sockets(known);
    if (!probe(port, ring_frames) || !configure(port))
        return false;
    for (unsigned queue = 0; queue < port->queues; queue++) {
        if (!set_up_queue(port, (uint16_t)queue))
            return false;
        record_new_sockets(port, known);
    }

    /*
     * rte_eth_dev_start() writes DPDK's promiscuous setting to a kernel interface, so an interface
     * that was already promiscuous needs the setting on.
     */
    if ((!is_kernel(port) || port->interface.was_promiscuous) && !enable_promiscuous(port))
        log_warning("port %s: the device may not pass multicast; if it is a virtual function, set "
                    "`trust on` for it",
                    port->config->name);
    port->started = check(port, "start", rte_eth_dev_start(port->id));
    struct rte_ether_addr mac = {0};
    rte_eth_macaddr_get(port->id, &mac);
    memcpy(&port->info.mac, &mac, NET_MAC_LEN);
    return port->started;
}

/*
 * An interface that goes down leaves an error on its sockets, which the drivers never read. Until
 * the error is cleared, ppoll() on the socket returns at once, and the worker's next frame is
 * delayed.
 */
static void clear_socket_errors(const struct port *port)
{
    for (unsigned i = 0; i < port->socket_count; i++)
        getsockopt(port->sockets[i], SOL_SOCKET, SO_ERROR, &(int){0}, &(socklen_t){sizeof(int)});
}

uint32_t port_carrier(struct port *port)
{
    struct rte_eth_link link = {0};
    if (!is_kernel(port))
        rte_eth_link_get_nowait(port->id, &link);
    uint32_t carrier = is_kernel(port) ? interface_carrier(&port->interface) : link.link_status;
    clear_socket_errors(port);
    return carrier;
}

struct port_stats port_read_stats(const struct port *port)
{
    struct rte_eth_stats counts = {0};
    rte_eth_stats_get(port->id, &counts);
    struct port_stats stats = {
        .received = counts.ipackets,
        .sent = counts.opackets,
        .missed = counts.imissed + counts.rx_nombuf,
        .errors = counts.ierrors + counts.oerrors,
    };
    for (unsigned queue = 0; queue < port->queues; queue++) {
        stats.buffers += port->pools[queue]->size;
        stats.buffers_free += rte_mempool_avail_count(port->pools[queue]);
    }
    return stats;
}

void port_close(struct port *port)
{
    if (port->started)
        rte_eth_dev_stop(port->id);
    /* Closing removes the XDP program. One that we found and could not use is someone else's. */
    if (port->started || (port->probed && !port->interface.had_xdp_program))
        rte_eth_dev_close(port->id);
    netlink_close(&port->nft_filter);
    interface_release(&port->interface);
}
