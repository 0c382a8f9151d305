"""An mDNS message as a switch would put it on the trunk: 802.1Q, IPv4 and UDP, with checksums."""

import socket
import struct

GROUP_MAC = bytes.fromhex("01005e0000fb")

_GROUP = socket.inet_aton("224.0.0.251")
_PORT = 5353
_DOT1Q, _IPV4 = 0x8100, 0x0800


def multicast(vlan: int, address: str, message: bytes) -> bytes:
    source = socket.inet_aton(address)

    udp_length = 8 + len(message)
    pseudo_header = source + _GROUP + struct.pack("!HH", socket.IPPROTO_UDP, udp_length)
    udp = struct.pack("!HHH", _PORT, _PORT, udp_length)
    udp += _checksum(pseudo_header + udp + message)

    ip = struct.pack("!BBHIBB", 0x45, 0, 20 + udp_length, 0, 255, socket.IPPROTO_UDP)
    ip += _checksum(ip + source + _GROUP) + source + _GROUP

    source_mac = b"\x02\x00" + source
    ethernet = GROUP_MAC + source_mac + struct.pack("!HHH", _DOT1Q, vlan, _IPV4)
    return ethernet + ip + udp + message


def _checksum(data: bytes) -> bytes:
    # 2**16 is 1 modulo 0xffff, so the remainder is the one's complement sum (RFC 1071).
    # The result is never zero, which in UDP would mean that there is no checksum.
    total = int.from_bytes(data + bytes(len(data) % 2), "big") % 0xffff
    return struct.pack("!H", 0xffff - total)
