/* Reads the `ports` section. See sections.h. */
#include <net/if.h>
#include <string.h>

#include "config/sections.h"

/*
 * If `*text` starts with `least` to `most` hexadecimal digits and then `delimiter`, advances past
 * them and returns true.
 */
static bool skip_part(const char **text, size_t least, size_t most, char delimiter)
{
    size_t len = strspn(*text, "0123456789abcdefABCDEF");
    bool is_next = len >= least && len <= most && (*text)[len] == delimiter;
    *text += is_next ? len + 1 : 0;
    return is_next;
}

/* Whether `text` has the form [domain:]bus:device.function[,arguments]. */
static bool is_pci_address(const char *text)
{
    skip_part(&text, 4, 8, ':');
    return skip_part(&text, 2, 2, ':') && skip_part(&text, 2, 2, '.') && text[0] >= '0' &&
           text[0] <= '7' && (text[1] == '\0' || text[1] == ',');
}

static void read_device(const struct field *entry, struct config_port *port)
{
    struct field device = field_get(entry, "device");
    struct field driver = field_get(entry, "driver");
    field_require(&device);
    port->device = field_text(&device, "");
    /* The default is not af_xdp, which would cut off a host that is reached by this interface. */
    port->driver = (enum config_driver)field_choice(&driver, "af_xdp af_packet", DRIVER_AF_PACKET);

    /* A name such as net_lan is a DPDK virtual device, unless `driver` marks it as an interface. */
    bool is_pci = is_pci_address(port->device);
    bool is_vdev = strncmp(port->device, "net_", strlen("net_")) == 0 &&
                   (!driver.node || strchr(port->device, ','));
    if (is_pci || is_vdev) {
        if (driver.node)
            field_fail(&driver, "applies only to a kernel interface, and %s is not one",
                       port->device);
        port->driver = is_pci ? DRIVER_PCI : DRIVER_VDEV;
    } else if (strlen(port->device) >= IFNAMSIZ || strpbrk(port->device, ",:/=[] \t\n")) {
        field_fail(&device,
                   "\"%s\" is not an interface name, a PCI address such as 0000:03:00.0, or a DPDK "
                   "virtual device such as net_memif0,role=server",
                   port->device);
    }
}

static const char *fault_of_gateway(const struct config_service *service,
                                    const struct ip_addr *gateway)
{
    if (service->gateway_count > 0 && service->gateways[0].family == gateway->family)
        return "is a second gateway for its IP version";
    if (ip_is_among(gateway, service->addresses, service->address_count))
        return "is the proxy's own address";
    for (size_t i = 0; i < service->address_count; i++) {
        const struct ip_prefix *own = &service->addresses[i];
        if (ip_prefix_contains(own, gateway) ||
            (own->addr.family == IP_V6 && gateway->family == IP_V6 && ip_is_link_local(gateway)))
            return NULL;
    }
    return "is not in the subnet of any service address";
}

static void read_gateways(const struct field *list, struct config_service *service)
{
    size_t count = field_count(list, IP_FAMILIES);
    for (size_t i = 0; i < count; i++) {
        struct field item = field_at(list, i);
        const char *text = field_text(&item, "");
        struct ip_addr gateway;
        const char *fault =
            ip_parse(text, &gateway) ? fault_of_gateway(service, &gateway) : "is not an IP address";
        if (fault)
            field_fail(&item, "\"%s\" %s", text, fault);
        else
            service->gateways[service->gateway_count++] = gateway;
    }
}

static void check_service_address(const struct field *item, const struct ip_addr *addr)
{
    const struct config *config = item->source->config;
    char text[IP_TEXT_SIZE];
    if (ip_is_link_local(addr))
        field_fail(item, "%s is link-local, so no routed client could reach it",
                   ip_format(addr, text));
    for (size_t i = 0; i < config->port_count; i++) {
        const struct config_port *other = &config->ports[i];
        if (ip_is_among(addr, other->service.addresses, other->service.address_count))
            field_fail(item, "%s is already a service address of port %s", ip_format(addr, text),
                       other->name);
    }
}

static void read_service(const struct field *map, struct config_service *service)
{
    field_check_keys(map, "vlan addresses gateways");
    struct field vlan = field_get(map, "vlan");
    struct field addresses = field_get(map, "addresses");
    struct field gateways = field_get(map, "gateways");
    service->vlan = (uint16_t)field_number(&vlan, 1, CONFIG_VLAN_MAX, 0);
    service->addresses = field_addresses(&addresses, &service->address_count);
    if (service->address_count == 0 && (vlan.node || gateways.node))
        field_fail(&addresses, "a service needs at least one address");
    for (size_t i = 0; i < service->address_count; i++) {
        struct field item = field_at(&addresses, i);
        check_service_address(&item, &service->addresses[i].addr);
    }
    read_gateways(&gateways, service);
}

static void read_port(const struct field *entry, struct config_port *port)
{
    const struct config *config = entry->source->config;
    field_check_keys(entry, "name device driver service");
    struct field name = field_get(entry, "name");
    struct field device = field_get(entry, "device");
    struct field service = field_get(entry, "service");
    read_device(entry, port);
    port->name = field_label(&name, port->device);
    for (size_t i = 0; i < config->port_count; i++) {
        if (strcmp(config->ports[i].device, port->device) == 0)
            field_fail(&device, "%s is already used by port %s", port->device,
                       config->ports[i].name);
        if (strcmp(config->ports[i].name, port->name) == 0)
            field_fail(&name, "there is already a port named %s", port->name);
    }
    read_service(&service, &port->service);
    port->tagged = port->service.vlan != 0;
    for (size_t vlan = 0; vlan < NET_VLAN_IDS; vlan++)
        port->link_by_vlan[vlan] = LINK_NONE;
}

void config_read_ports(const struct field *ports)
{
    struct config *config = ports->source->config;
    size_t count = field_count(ports, CONFIG_PORTS_MAX);
    if (count == 0)
        field_fail(ports, "at least one port is required, such as `ports: [{device: eth1}]`");
    config->ports = field_alloc(ports, count, sizeof(*config->ports));
    for (; config->port_count < count && field_ok(ports); config->port_count++) {
        struct field entry = field_at(ports, config->port_count);
        read_port(&entry, &config->ports[config->port_count]);
    }
}
