"""Hosts and routers: namespaces with addresses, on access ports.

    router = Router(lab, "router", switch, {10: ["192.0.2.254/24"], 20: ["203.0.113.254/24"]})
    client = Host(lab, "client", switch, 20, ["203.0.113.10/24"], ["203.0.113.254"])

The addresses decide the families: an interface that is given no IPv6 address has none at all,
not even a link-local one. For link-local IPv6 alone, give an address such as "fe80::10/64".
"""

from ipaddress import ip_interface
from typing import Mapping, Sequence

from .netns import Namespace
from .owner import Lab
from .switch import Switch
from .wait import wait_until


class Host(Namespace):
    """A namespace with one interface, `eth0`, and a default route through each gateway.

    `ipv4` and `ipv6` are its first address of each family, without the prefix length, or None.
    `port` is its switch port.
    """

    interface = "eth0"

    def __init__(self, lab: Lab, label: str, switch: Switch, vlan: int,
                 addresses: Sequence[str], gateways: Sequence[str] = ()) -> None:
        super().__init__(lab, label)
        self.vlan = vlan
        self.ipv4 = _first(addresses, 4)
        self.ipv6 = _first(addresses, 6)
        self.port = _connect(self, self.interface, switch, vlan, addresses)
        for gateway in gateways:
            self.route("default", gateway)

    def route(self, prefix: str, gateway: str) -> None:
        self.ip("route", "add", prefix, "via", gateway, "dev", self.interface)


class Router(Namespace):
    """A namespace that forwards unicast between VLANs, on interfaces named `vlan10` and so on."""

    def __init__(self, lab: Lab, label: str, switch: Switch,
                 addresses: Mapping[int, Sequence[str]]) -> None:
        super().__init__(lab, label)
        self.sysctl("ipv4/ip_forward", 1)
        self.sysctl("ipv6/conf/all/forwarding", 1)
        for vlan, own in addresses.items():
            _connect(self, f"vlan{vlan}", switch, vlan, own)


def _first(addresses: Sequence[str], version: int) -> str | None:
    parsed = (ip_interface(address).ip for address in addresses)
    return next((str(address) for address in parsed if address.version == version), None)


def _connect(namespace: Namespace, interface: str, switch: Switch, vlan: int,
             addresses: Sequence[str]) -> str:
    ipv6 = [address for address in map(ip_interface, addresses) if address.version == 6]
    # These are set as defaults, because the interface does not exist yet and comes up at once.
    namespace.sysctl("ipv6/conf/default/disable_ipv6", int(not ipv6))
    namespace.sysctl("ipv6/conf/default/addr_gen_mode",
                     int(any(address.is_link_local for address in ipv6)))
    port = switch.access(namespace, interface, vlan)
    for address in addresses:
        namespace.ip("address", "add", address, "dev", interface)
    if ipv6:
        # The kernel starts IPv6 only when it notices the carrier, up to a second later.
        wait_until(lambda: namespace.ip("-6", "address", "show", "dev", interface,
                                        "scope", "link", "-tentative"),
                   10, f"a link-local address in {namespace.name}")
    return port
