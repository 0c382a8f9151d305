"""Describes the simulated campus: its devices, their records, and the questions that clients ask.

Everything is computed from the number of links and of devices on each. So the announcements, the
zone files and the check of the answers share one description, and none keeps a table.
"""

import random
from dataclasses import dataclass
from typing import Iterator, NamedTuple

from lab.wire import Record

LINKS_MAX = 4094
# With at most this many devices on a link, the largest PTR set fits 512 bytes.
DEVICES_MAX = 65

TYPES = ("PTR", "SRV", "TXT", "A")
PROXY_TTL = 10
NAME_SERVER = "proxy.example.net."
# The only escape that these names need.
SPACE = r"\032"

# A link's devices take these service types in turn. Fifty devices of one type would truncate the
# browse.
_SERVICES = (("_ipp", 631), ("_ipps", 631), ("_printer", 515), ("_pdl-datastream", 9100),
             ("_uscan", 80))
SERVICE_COUNT = len(_SERVICES)


class Question(NamedTuple):
    name: str
    type: str


def service_zone(vlan: int) -> str:
    return f"vlan{vlan}.example.com."


def host_zone(vlan: int) -> str:
    return f"hosts{vlan}.example.com."


def link_address(vlan: int, host: int) -> str:
    return f"10.{vlan >> 8}.{vlan & 0xff}.{host}"


@dataclass(frozen=True)
class Device:
    """A printer with one service. `number` counts from 0 on each link."""

    vlan: int
    number: int

    @property
    def instance(self) -> str:
        return f"Example Laser {self.number:03}"

    @property
    def host(self) -> str:
        return f"laser-{self.number:03}"

    @property
    def service(self) -> str:
        return _SERVICES[self.number % SERVICE_COUNT][0]

    @property
    def port(self) -> int:
        return _SERVICES[self.number % SERVICE_COUNT][1]

    @property
    def address(self) -> str:
        return link_address(self.vlan, 10 + self.number)

    @property
    def other_address(self) -> str:
        """The address that the device alternates with `address` in runs with changes."""
        return link_address(self.vlan, 10 + DEVICES_MAX + self.number)

    @property
    def txt(self) -> list[str]:
        """The keys of an AirPrint printer. Some values are its own, to expose a mixed-up answer."""
        return ["txtvers=1", "qtotal=1", "rp=ipp/print", "ty=Example Laser 600",
                "product=(Example Laser 600)", f"note=Floor {self.vlan}, room {self.number}",
                f"adminurl=http://{self.address}/", "priority=20",
                "pdl=application/pdf,image/urf,image/pwg-raster,image/jpeg",
                "URF=V1.4,W8,SRGB24,CP1,DM1,IS1,MT1-3-5,RS600", "kind=document,envelope",
                f"UUID={self.vlan:08x}-0000-4000-8000-{self.number:012x}",
                "PaperMax=legal-A4", "TLS=1.2", "Color=T", "Duplex=T", "Scan=T", "Fax=F"]

    def question(self, type: str) -> Question:
        """The question that this device's record of `type` answers."""
        if type == "DNSKEY":
            return Question(host_zone(self.vlan), type)
        if type == "A":
            return Question(f"{self.host}.{host_zone(self.vlan)}", type)
        name = f"{self.service}._tcp.{service_zone(self.vlan)}"
        if type != "PTR":
            name = self.instance.replace(" ", SPACE) + "." + name
        return Question(name, type)

    def records(self) -> list[Record]:
        data = {
            "PTR": self.question("SRV").name,
            "SRV": f"0 0 {self.port} {self.question('A').name}",
            "TXT": " ".join(f'"{entry}"' for entry in self.txt),
            "A": self.address,
        }
        return [Record(*self.question(type), data[type]) for type in TYPES]


@dataclass(frozen=True)
class Population:
    """`devices` devices on each of the VLANs from 1 to `links`."""

    links: int
    devices: int

    @property
    def vlans(self) -> range:
        return range(1, self.links + 1)

    @property
    def record_count(self) -> int:
        return self.links * self.devices * len(TYPES)

    def on_link(self, vlan: int) -> list[Device]:
        return [Device(vlan, number) for number in range(self.devices)]

    def records(self, vlan: int) -> list[Record]:
        return [record for device in self.on_link(vlan) for record in device.records()]

    def answer(self, device: Device, type: str) -> list[Record]:
        """The whole answer to `device.question(type)`, which for PTR names other devices too."""
        return [other.records()[TYPES.index(type)] for other in self.answerers(device, type)]

    def answerers(self, device: Device, type: str) -> list[Device]:
        """The devices whose records are in the answer to `device.question(type)`."""
        if type != "PTR":
            return [device]
        return [Device(device.vlan, number)
                for number in range(device.number % SERVICE_COUNT, self.devices, SERVICE_COUNT)]

    def additional(self, device: Device, type: str) -> list[Record]:
        """The additional records of that answer, as far as they fit (RFC 6763, section 12)."""
        added = {"PTR": ("SRV", "TXT", "A"), "SRV": ("A",)}.get(type, ())
        return [record for other in self.answerers(device, type)
                for record in other.records() if record.type in added]

    def browses(self) -> list[Question]:
        return [device.question("PTR") for vlan in self.vlans
                for device in self.on_link(vlan)[:SERVICE_COUNT]]

    def draw(self, count: int, seed: int) -> Iterator[tuple[Device, str]]:
        """Uniformly random devices, each with a type. The types come evenly, in random order."""
        generator = random.Random(seed)
        types = [TYPES[index % len(TYPES)] for index in range(count)]
        generator.shuffle(types)
        for type in types:
            yield Device(generator.choice(self.vlans), generator.randrange(self.devices)), type
