"""Builds frames: Ethernet, 802.1Q, ARP, IPv4, IPv6 and UDP.

None of the daemon's code is used, so these functions check it independently. An address is text,
such as "192.0.2.1", and a family is 4 or 6.
"""

import socket
import struct
from functools import lru_cache
from ipaddress import ip_address
from itertools import count
from typing import Iterable

IPV4, ARP, VLAN, IPV6 = 0x0800, 0x0806, 0x8100, 0x86dd
HOP_BY_HOP, ICMP, IGMP, TCP, UDP, FRAGMENT, ICMP6 = 0, 1, 2, 6, 17, 44, 58
ARP_REQUEST, ARP_REPLY = 1, 2
BROADCAST = "ff:ff:ff:ff:ff:ff"
MDNS_PORT = 5353
MDNS_GROUP = {4: "224.0.0.251", 6: "ff02::fb"}
IP_HEADER_LEN = {4: 20, 6: 40}

ARP_FORMAT = "!HHBBH6s4s6s4s"
_datagram_ids = count(1)


@lru_cache
def packed(address: str) -> bytes:
    return socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)


def family_of(address: str) -> int:
    return 6 if ":" in address else 4


@lru_cache
def mac_bytes(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))


def group_mac(group: str) -> str:
    """The Ethernet address of a multicast group (RFC 1112 6.4, RFC 2464 7)."""
    raw = packed(group)
    if len(raw) == 4:
        return bytes([1, 0, 0x5e, raw[1] & 0x7f, *raw[2:]]).hex(":")
    return (b"\x33\x33" + raw[-4:]).hex(":")


def solicited_group(address: str) -> str:
    return str(ip_address(packed("ff02::1:ff00:0")[:13] + packed(address)[13:]))


def checksum(data: bytes) -> int:
    """The Internet checksum (RFC 1071), which is 0 for data that includes its right checksum."""
    # 2**16 is 1 modulo 0xffff, so the remainder is the one's complement sum.
    return -int.from_bytes(data + bytes(len(data) % 2), "big") % 0xffff


def pseudo_header(src: str, dst: str, protocol: int, length: int) -> bytes:
    if protocol in (ICMP, IGMP):
        return b""
    return packed(src) + packed(dst) + struct.pack("!HH", protocol, length)


def with_checksum(data: bytes, at: int, prefix: bytes = b"") -> bytes:
    """`data` with the checksum of `prefix` and `data` written over the zeros at offset `at`."""
    # In UDP, 0 would mean that there is no checksum.
    return data[:at] + (checksum(prefix + data) or 0xffff).to_bytes(2, "big") + data[at + 2:]


def ethernet(dst: str, src: str, vlans: Iterable[int], ethertype: int, payload: bytes) -> bytes:
    frame = mac_bytes(dst) + mac_bytes(src)
    for vlan in vlans:
        frame += struct.pack("!HH", VLAN, vlan)
    return frame + ethertype.to_bytes(2, "big") + payload


def arp(operation: int, sender_mac: str, sender: str, target: str) -> bytes:
    return struct.pack(ARP_FORMAT, 1, IPV4, 6, 4, operation, mac_bytes(sender_mac),
                       packed(sender), bytes(6), packed(target))


def udp(src: str, dst: str, src_port: int, dst_port: int, data: bytes) -> bytes:
    length = 8 + len(data)
    header = struct.pack("!HHH", src_port, dst_port, length)
    value = checksum(pseudo_header(src, dst, UDP, length) + header + data) or 0xffff
    return header + value.to_bytes(2, "big") + data


def ip(src: str, dst: str, protocol: int, payload: bytes, hop_limit: int = 255, *,
       identifier: int = 0, fragment: int = 0) -> bytes:
    addresses = packed(src) + packed(dst)
    if len(addresses) == 32:
        head = struct.pack("!IHBB", 6 << 28, len(payload), protocol, hop_limit)
        return head + addresses + payload
    head = struct.pack("!BBHHHBB", 0x45, 0, 20 + len(payload), identifier, fragment, hop_limit,
                       protocol)
    return head + (checksum(head + addresses) or 0xffff).to_bytes(2, "big") + addresses + payload


def fragments(src: str, dst: str, datagram: bytes, size: int) -> list[bytes]:
    """A UDP datagram as packets that each carry `size` bytes of it, a multiple of 8."""
    identifier = next(_datagram_ids)
    packets = []
    for at in range(0, len(datagram), size):
        piece, more = datagram[at:at + size], at + size < len(datagram)
        if family_of(src) == 4:
            packets.append(ip(src, dst, UDP, piece, identifier=identifier,
                              fragment=more << 13 | at // 8))
        else:
            header = struct.pack("!BBHI", UDP, 0, at | more, identifier)
            packets.append(ip(src, dst, FRAGMENT, header + piece))
    return packets
