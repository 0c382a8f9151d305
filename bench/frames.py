"""Ethernet frames with UDP and checksums: mDNS as a switch would pass it on, and queries."""

import socket
import struct

from wire import CLIENT, CLIENT6, CLIENT_MAC, SERVER, SERVER6, SERVER_MAC

GROUP_MAC = bytes.fromhex("01005e0000fb")

_GROUP = socket.inet_aton("224.0.0.251")
_MDNS_PORT, _DNS_PORT = 5353, 53
_DOT1Q, _IPV4, _IPV6 = 0x8100, 0x0800, 0x86dd
_CLIENT_MAC, _SERVER_MAC = (bytes.fromhex(mac.replace(":", "")) for mac in (CLIENT_MAC, SERVER_MAC))
# By IP version, the client's address and the server's.
_ENDS = {4: (socket.inet_aton(CLIENT), socket.inet_aton(SERVER)),
         6: (socket.inet_pton(socket.AF_INET6, CLIENT6),
             socket.inet_pton(socket.AF_INET6, SERVER6))}
DNS_AT = {4: 14 + 20 + 8, 6: 14 + 40 + 8}


def multicast(vlan: int, address: str, message: bytes) -> bytes:
    source = socket.inet_aton(address)
    return (GROUP_MAC + b"\x02\x00" + source + struct.pack("!HH", _DOT1Q, vlan)
            + _packet(source, _GROUP, _udp(source, _GROUP, _MDNS_PORT, _MDNS_PORT, message)))


def query(version: int, port: int, message: bytes) -> bytes:
    client, server = _ENDS[version]
    return (_SERVER_MAC + _CLIENT_MAC
            + _packet(client, server, _udp(client, server, port, _DNS_PORT, message)))


def open_reply(version: int, frame: bytes) -> tuple[int, bytes]:
    """The client's port and the message. Raises ValueError unless all the headers are right."""
    client, server = _ENDS[version]
    udp_at = DNS_AT[version] - 8
    port, message = int.from_bytes(frame[udp_at + 2:udp_at + 4], "big"), frame[udp_at + 8:]
    stated = int.from_bytes(frame[16:18] if version == 4 else frame[18:20], "big")
    if (not frame.startswith(_CLIENT_MAC + _SERVER_MAC)
            or not frame[:udp_at].endswith(server + client)
            or stated != len(frame) - (14 if version == 4 else udp_at)
            or (version == 4 and _checksum(frame[14:udp_at]) != b"\xff\xff")
            or frame[udp_at:] != _udp(server, client, _DNS_PORT, port, message)):
        raise ValueError(f"a header or a checksum is wrong in {frame.hex()}")
    return port, message


def _udp(source: bytes, target: bytes, source_port: int, port: int, message: bytes) -> bytes:
    length = 8 + len(message)
    header = struct.pack("!HHH", source_port, port, length)
    pseudo_header = source + target + struct.pack("!HH", socket.IPPROTO_UDP, length)
    return header + _checksum(pseudo_header + header + message) + message


def _packet(source: bytes, target: bytes, udp: bytes) -> bytes:
    """From the EtherType on."""
    if len(source) == 16:
        return (struct.pack("!HIHBB", _IPV6, 6 << 28, len(udp), socket.IPPROTO_UDP, 255)
                + source + target + udp)
    ip = struct.pack("!BBHIBB", 0x45, 0, 20 + len(udp), 0, 255, socket.IPPROTO_UDP)
    return _IPV4.to_bytes(2, "big") + ip + _checksum(ip + source + target) + source + target + udp


def _checksum(data: bytes) -> bytes:
    # 2**16 is 1 modulo 0xffff, so the remainder is the one's complement sum (RFC 1071).
    # The result is never zero, which in UDP would mean that there is no checksum.
    total = int.from_bytes(data + bytes(len(data) % 2), "big") % 0xffff
    return struct.pack("!H", 0xffff - total)
