"""Ethernet, 802.1Q, ARP, IPv4, IPv6 and UDP. Addresses are text, and a family is 4 or 6."""

import struct
from ipaddress import ip_address
from itertools import count

IPV4, ARP, VLAN, IPV6 = 0x0800, 0x0806, 0x8100, 0x86dd
HOP_BY_HOP, ICMP, IGMP, TCP, UDP, FRAGMENT, ICMP6 = 0, 1, 2, 6, 17, 44, 58
ARP_REQUEST, ARP_REPLY = 1, 2
BROADCAST = "ff:ff:ff:ff:ff:ff"
MDNS_PORT = 5353
MDNS_GROUP = {4: "224.0.0.251", 6: "ff02::fb"}
IP_HEADER_LEN = {4: 20, 6: 40}

_ARP_FORMAT = "!HHBBH6s4s6s4s"
_datagram_ids = count(1)


def packed(address):
    return ip_address(address).packed


def family_of(address):
    return ip_address(address).version


def mac_bytes(mac):
    return bytes.fromhex(mac.replace(":", ""))


def group_mac(group):
    """RFC 1112 6.4 and RFC 2464 7."""
    raw = packed(group)
    if len(raw) == 4:
        return bytes([1, 0, 0x5e, raw[1] & 0x7f, *raw[2:]]).hex(":")
    return (b"\x33\x33" + raw[-4:]).hex(":")


def solicited_group(address):
    return str(ip_address(packed("ff02::1:ff00:0")[:13] + packed(address)[13:]))


def checksum(data):
    """RFC 1071. It is 0 for data that holds its own right checksum."""
    return -int.from_bytes(data + bytes(len(data) % 2), "big") % 0xffff


def pseudo_header(src, dst, protocol, length):
    if protocol in (ICMP, IGMP):
        return b""
    return packed(src) + packed(dst) + struct.pack("!HH", protocol, length)


def with_checksum(data, at, prefix=b""):
    value = checksum(prefix + data) or 0xffff
    return data[:at] + value.to_bytes(2, "big") + data[at + 2:]


def ethernet(dst, src, vlans, ethertype, payload):
    tags = b"".join(struct.pack("!HH", VLAN, vlan) for vlan in vlans)
    return mac_bytes(dst) + mac_bytes(src) + tags + struct.pack("!H", ethertype) + payload


def arp(operation, sender_mac, sender, target):
    return struct.pack(_ARP_FORMAT, 1, IPV4, 6, 4, operation, mac_bytes(sender_mac),
                       packed(sender), bytes(6), packed(target))


def udp(src, dst, src_port, dst_port, data):
    datagram = struct.pack("!HHHH", src_port, dst_port, 8 + len(data), 0) + data
    return with_checksum(datagram, 6, pseudo_header(src, dst, UDP, len(datagram)))


def ip(src, dst, protocol, payload, hop_limit=255, *, identifier=0, fragment=0):
    if family_of(src) == 6:
        return (struct.pack("!IHBB", 6 << 28, len(payload), protocol, hop_limit)
                + packed(src) + packed(dst) + payload)
    header = struct.pack("!BBHHHBBH", 0x45, 0, 20 + len(payload), identifier, fragment, hop_limit,
                         protocol, 0) + packed(src) + packed(dst)
    return with_checksum(header, 10) + payload


def fragments(src, dst, datagram, size):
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


class Frame:
    """A received frame. `time` is the kernel's, and the fields that do not apply are None."""

    family = src = dst = protocol = hop_limit = payload = None
    src_port = dst_port = data = None
    operation = sender_mac = sender = target = None
    router_alert = False
    checksums_hold = True

    def __init__(self, raw, vlan, time):
        self.vlan = vlan
        self.time = time
        self.dst_mac, self.src_mac = raw[:6].hex(":"), raw[6:12].hex(":")
        self.ethertype = int.from_bytes(raw[12:14], "big")
        self.packet = raw[14:]
        if self.ethertype == ARP:
            *_, self.operation, mac, sender, _, target = struct.unpack_from(_ARP_FORMAT, raw, 14)
            self.sender_mac = mac.hex(":")
            self.sender, self.target = str(ip_address(sender)), str(ip_address(target))
        elif self.ethertype == IPV4:
            self._read_ipv4(self.packet)
        elif self.ethertype == IPV6:
            self._read_ipv6(self.packet)

    def is_icmp6(self, kind):
        return self.protocol == ICMP6 and self.payload[0] == kind

    def _read_ipv4(self, packet):
        header = packet[:4 * (packet[0] & 15)]
        self.family, self.hop_limit, self.protocol = 4, packet[8], packet[9]
        self.router_alert = header[20:] == b"\x94\x04\0\0"
        self.checksums_hold = checksum(header) == 0
        end = int.from_bytes(packet[2:4], "big")
        self._read_payload(packet[12:16], packet[16:20], packet[len(header):end])

    def _read_ipv6(self, packet):
        self.family, self.protocol, self.hop_limit = 6, packet[6], packet[7]
        payload = packet[40:40 + int.from_bytes(packet[4:6], "big")]
        if self.protocol == HOP_BY_HOP:
            length = 8 * (payload[1] + 1)
            self.router_alert = b"\x05\x02\0\0" in payload[2:length]
            self.protocol, payload = payload[0], payload[length:]
        self._read_payload(packet[8:24], packet[24:40], payload)

    def _read_payload(self, src, dst, payload):
        self.src, self.dst, self.payload = str(ip_address(src)), str(ip_address(dst)), payload
        prefix = pseudo_header(src, dst, self.protocol, len(payload))
        self.checksums_hold &= checksum(prefix + payload) == 0
        if self.protocol == UDP:
            self.src_port, self.dst_port, length = struct.unpack_from("!HHH", payload)
            self.data = payload[8:length]

    def __repr__(self):
        return f"<{self.src_mac} to {self.dst_mac}, VLAN {self.vlan}: {self.packet.hex()}>"
