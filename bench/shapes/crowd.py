"""Describes a crowd of similar devices, and builds the mDNS responses that they send."""

import socket
import struct
from dataclasses import dataclass
from typing import Iterable, Iterator, Sequence

import messages
from lab import frames
from lab.wire import CACHE_FLUSH, IN, record, strings
from shapes.parser import A, AAAA, ANY, SRV, TXT

# The TTLs of RFC 6762, section 10.
HOST_TTL, OTHER_TTL = 120, 4500
# Every link has this subnet, which has room for any crowd.
PROXY_ADDRESS = "10.0.0.1/8"

_UNIQUE = IN | CACHE_FLUSH


@dataclass(frozen=True)
class Crowd:
    """`count` devices on each of `vlans`, each with an A, an AAAA and an instance of every service.

    Device 7 of the crowd "Phone" has the instance "Phone 00007" and the host name "phone-00007".
    Addresses are numbered from `first`, which must keep the crowds of one link apart.
    """

    name: str
    vlans: Sequence[int]
    count: int
    services: Sequence[str] = ("_ipp",)
    first: int = 0
    link_local: bool = False
    txt: Sequence[str] = ("txtvers=1", "model=Example 600")
    host_ttl: int = HOST_TTL

    @property
    def size(self) -> int:
        return len(self.vlans) * self.count

    @property
    def record_count(self) -> int:
        return self.size * (2 + 3 * len(self.services))

    def instance(self, number: int) -> str:
        return f"{self.name} {number:05}"

    def host(self, number: int) -> str:
        return self.instance(number).lower().replace(" ", "-")

    def announcements(self) -> Iterator[bytes]:
        return (self.announcement(vlan, number, service) for vlan in self.vlans
                for number in range(self.count) for service in self.services)

    def announcement(self, vlan: int, number: int, service: str, goodbye: bool = False) -> bytes:
        """A frame with one instance and its host's addresses, which also answers a browse."""
        return self.response(vlan, number, [
            self.pointer(number, service, goodbye), *self.records(number, service, ANY, goodbye),
            *self.records(number, "", ANY, goodbye)])

    def pointer(self, number: int, service: str, goodbye: bool = False) -> bytes:
        owner = strings(service, "_tcp", "local", "")
        return record(owner, "PTR", IN, 0 if goodbye else OTHER_TTL,
                      strings(self.instance(number)) + owner)

    def records(self, number: int, service: str, type: int, goodbye: bool = False) -> list[bytes]:
        """The records of `type` at an instance's name or, with no `service`, at the host's name."""
        host_ttl, other_ttl = (0, 0) if goodbye else (self.host_ttl, OTHER_TTL)
        host = strings(self.host(number), "local", "")
        if service:
            owner = strings(self.instance(number), service, "_tcp", "local", "")
            found = {SRV: record(owner, "SRV", _UNIQUE, host_ttl, b"\0\0\0\0\2\x77" + host),
                     TXT: record(owner, "TXT", _UNIQUE, other_ttl, strings(*self.txt))}
        else:
            ipv4 = self._address(number)
            ipv6 = (b"\xfe\x80" if self.link_local else b"\xfd\0") + bytes(10) + ipv4
            found = {A: record(host, "A", _UNIQUE, host_ttl, ipv4),
                     AAAA: record(host, "AAAA", _UNIQUE, host_ttl, ipv6)}
        return [data for its_type, data in found.items() if type in (its_type, ANY)]

    def response(self, vlan: int, number: int, records: Iterable[bytes]) -> bytes:
        """A tagged frame from the device's own MAC and IPv4 address."""
        listed = list(records)
        source, group = socket.inet_ntoa(self._address(number)), frames.MDNS_GROUP[4]
        mac = struct.pack("!BHI", 6, vlan, (self.first + number) << 8)[:6].hex(":")
        header = struct.pack("!6H", 0, messages.AUTHORITATIVE_RESPONSE, 0, len(listed), 0, 0)
        udp = frames.udp(source, group, frames.MDNS_PORT, frames.MDNS_PORT,
                         header + b"".join(listed))
        return frames.ethernet(messages.GROUP_MAC, mac, [vlan], frames.IPV4,
                               frames.ip(source, group, frames.UDP, udp))

    def _address(self, number: int) -> bytes:
        network = 0xa9fe0100 if self.link_local else 0x0a000100
        return (network + self.first + number).to_bytes(4, "big")
