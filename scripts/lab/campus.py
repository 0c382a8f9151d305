"""Builds the standard campus: three links with real devices, the proxy, and a routed client.

    with Lab() as lab:
        campus = Campus(lab)
        with campus.start_daemon(driver="af_packet") as daemon:
            campus.client.run("dig", f"@{campus.ipv4}", "_ipp._tcp.Building 1.example.com", "PTR")

    VLAN  Link    IPv4             IPv6               Who is there
    10            192.0.2.0/24     2001:db8::/64      the proxy's service addresses (1)
    20            203.0.113.0/24   2001:db8:20::/64   client (10)
    101   bldg-1  198.51.100.0/24  2001:db8:101::/64  proxy (1), lobby-printer (10),
                                                      cafe-printer (11)
    102   bldg-2  10.0.102.0/24    2001:db8:102::/64  proxy (1), office-printer (10, IPv4 only),
                                                      files (11, IPv6 only)
    103   annex   10.0.103.0/24    2001:db8:103::/64  annex-printer (10); the proxy has no address

The router is .254 and ::fe on every VLAN. The proxy's namespace has one interface, `trunk0`,
which carries every VLAN but the client's, tagged.
"""

from dataclasses import dataclass
from typing import Any, Sequence

from .avahi import Avahi, Service, start_all
from .config import Settings, merge, render
from .daemon import Daemon
from .host import Host, Router
from .netns import Namespace
from .owner import Lab
from .switch import Switch

SERVICE_VLAN = 10
CLIENT_VLAN = 20

_PREFIXES = {
    SERVICE_VLAN: ("192.0.2.", "2001:db8::"),
    CLIENT_VLAN: ("203.0.113.", "2001:db8:20::"),
    101: ("198.51.100.", "2001:db8:101::"),
    102: ("10.0.102.", "2001:db8:102::"),
    103: ("10.0.103.", "2001:db8:103::"),
}


@dataclass(frozen=True)
class Link:
    name: str
    vlan: int
    zone: str
    host_zone: str
    addressed: bool = True


LINKS = (
    Link("bldg-1", 101, "Building 1.example.com", "bldg-1.example.com"),
    Link("bldg-2", 102, "Building 2.example.com", "bldg-2.example.com"),
    Link("annex", 103, "annex.example.com", "annex.example.com", addressed=False),
)


def printer(name: str, location: str) -> Service:
    """A printer with the subtype and the TXT keys that AirPrint looks for."""
    txt = ["txtvers=1", "qtotal=1", "rp=ipp/print", "ty=Example Laser 600", f"note={location}",
           "pdl=application/pdf,image/urf", "URF=W8,SRGB24,CP1,RS600", "Color=T", "Duplex=T"]
    return Service(name, "_ipp._tcp", 631, txt, ["_universal"])


class Campus:
    """`devices` maps host names to Avahi devices, and `links` maps link names to links.

    The constructor returns when the devices have finished announcing, so every daemon starts with
    an empty cache. `quiet=False` saves those four seconds. `flood_unregistered` goes to `Switch`.
    """

    interface = "trunk0"
    ipv4 = "192.0.2.1"
    ipv6 = "2001:db8::1"

    def __init__(self, lab: Lab, *, flood_unregistered: bool = True, quiet: bool = True) -> None:
        self.lab = lab
        self.links = {link.name: link for link in LINKS}
        self.socket = lab.folder("campus") / "control.sock"
        self.switch = Switch(lab, flood_unregistered=flood_unregistered)
        self.proxy = Namespace(lab, "proxy")
        self.trunk_port = self.switch.trunk(self.proxy, self.interface,
                                            [SERVICE_VLAN, *(link.vlan for link in LINKS)])
        self.router = Router(lab, "router", self.switch,
                             {vlan: _router_addresses(vlan) for vlan in _PREFIXES})
        self.client = self.host("client", CLIENT_VLAN, 10)

        devices = [
            Avahi(self.host("lobby-printer", 101, 10), "lobby-printer",
                  [printer("Lobby Printer", "Lobby"),
                   Service("Lobby Printer", "_http._tcp", 80, ["path=/"])]),
            Avahi(self.host("cafe-printer", 101, 11), "cafe-printer",
                  [printer("Café Printer (2.OG)", "Café")]),
            Avahi(self.host("office-printer", 102, 10, ipv6=False), "office-printer",
                  [printer("Office Printer", "Room 201")]),
            Avahi(self.host("files", 102, 11, ipv4=False), "files",
                  [Service("Team Files", "_smb._tcp", 445), Service("files", "_ssh._tcp", 22)]),
            Avahi(self.host("annex-printer", 103, 10), "annex-printer",
                  [printer("Annex Printer", "Annex")]),
        ]
        self.devices = {device.hostname: device for device in devices}
        start_all(devices)
        if quiet:
            for device in devices:
                device.wait_quiet()

    def host(self, label: str, vlan: int, number: int, *, ipv4: bool = True, ipv6: bool = True,
             lab: Lab | None = None) -> Host:
        """Add a routed host whose addresses end in `number`. It ends with `lab`, if given."""
        families = [index for index, wanted in enumerate((ipv4, ipv6)) if wanted]
        return Host(lab or self.lab, label, self.switch, vlan,
                    [_addresses(vlan, number)[index] for index in families],
                    [_gateways(vlan)[index] for index in families])

    def config(self, *, driver: str = "af_xdp", cores: Sequence[int] | None = None,
               settings: Settings | None = None) -> str:
        """The text of farlinkd's configuration, with `settings` applied as by `config.merge`."""
        base: dict[str, Any] = {
            "server": {
                "hostname": "proxy1.example.net",
                "contact": "hostmaster@example.com",
                # The default would refuse the client, whose subnet is neither private nor one of
                # the proxy's.
                "allow": ["127.0.0.0/8", "::1/128", "10.0.0.0/8", "192.0.2.0/24",
                          "198.51.100.0/24", "203.0.113.0/24", "2001:db8::/32"],
                "control": str(self.socket),
                "http": "127.0.0.1@9153",
                # Only root can read the lab's folders, so a reload as another user would fail.
                "user": "root",
            },
            "ports": [{
                "name": "trunk",
                "device": self.interface,
                "driver": driver,
                "service": {"vlan": SERVICE_VLAN, "addresses": _addresses(SERVICE_VLAN, 1),
                            "gateways": _gateways(SERVICE_VLAN)},
            }],
            "links": [_link_settings(link) for link in LINKS],
        }
        if cores is not None:
            base["workers"] = {"cores": list(cores)}
        return render(merge(base, settings or {}))

    def start_daemon(self, *, driver: str = "af_xdp", cores: Sequence[int] | None = None,
                     settings: Settings | None = None) -> Daemon:
        """Start farlinkd on the trunk. Stop it before starting the next."""
        config = self.config(driver=driver, cores=cores, settings=settings)
        return Daemon(self.proxy, config, socket=self.socket).start()


def _addresses(vlan: int, number: int) -> list[str]:
    ipv4, ipv6 = _PREFIXES[vlan]
    return [f"{ipv4}{number}/24", f"{ipv6}{number}/64"]


def _router_addresses(vlan: int) -> list[str]:
    ipv4, ipv6 = _gateways(vlan)
    return [f"{ipv4}/24", f"{ipv6}/64"]


def _gateways(vlan: int) -> list[str]:
    ipv4, ipv6 = _PREFIXES[vlan]
    return [f"{ipv4}254", f"{ipv6}fe"]


def _link_settings(link: Link) -> Settings:
    settings: dict[str, Any] = {"name": link.name, "vlan": link.vlan, "zone": link.zone}
    if link.host_zone != link.zone:
        settings["host-zone"] = link.host_zone
    if link.addressed:
        settings["addresses"] = _addresses(link.vlan, 1)
    return settings
