"""The benchmark's DNS traffic in wire format: devices' announcements and clients' queries."""

import struct

from lab import frames
from lab.wire import CACHE_FLUSH, IN, question, record, strings
from population import SPACE, Device, Question
from topology import CLIENT, CLIENT6, CLIENT_MAC, SERVER, SERVER6, SERVER_MAC

EDNS_SIZE = 1232
AUTHORITATIVE_RESPONSE = 0x8400
GROUP_MAC = frames.group_mac(frames.MDNS_GROUP[4])
# By IP version, the offset of the DNS message in an untagged frame.
DNS_AT = {version: 14 + length + 8 for version, length in frames.IP_HEADER_LEN.items()}

# Real devices use 120 s and 75 minutes. These announce only once, so the TTL must outlast any run.
_TTL = 24 * 3600
_OPT, _OPT_WITH_DO = (record(b"\0", "OPT", EDNS_SIZE, flags, b"") for flags in (0, 0x8000))
# By IP version: the EtherType, the client's address and the server's.
_ENDS = {4: (frames.IPV4, CLIENT, SERVER), 6: (frames.IPV6, CLIENT6, SERVER6)}


def announcement(device: Device, moved: bool = False) -> bytes:
    """A tagged frame that announces all of a device's records (RFC 6762, section 8.3)."""
    service = strings(device.service, "_tcp", "local", "")
    instance = strings(device.instance) + service
    host = strings(device.host, "local", "")
    source, group, unique = device.address, frames.MDNS_GROUP[4], IN | CACHE_FLUSH
    records = [
        record(service, "PTR", IN, _TTL, instance),
        record(instance, "SRV", unique, _TTL, struct.pack("!HHH", 0, 0, device.port) + host),
        record(instance, "TXT", unique, _TTL, strings(*device.txt)),
        record(host, "A", unique, _TTL, frames.packed(device.other_address if moved else source)),
    ]
    header = struct.pack("!6H", 0, AUTHORITATIVE_RESPONSE, 0, len(records), 0, 0)
    udp = frames.udp(source, group, frames.MDNS_PORT, frames.MDNS_PORT, header + b"".join(records))
    return frames.ethernet(GROUP_MAC, f"02:00:{frames.packed(source).hex(':')}", [device.vlan],
                           frames.IPV4, frames.ip(source, group, frames.UDP, udp))


def encoded(asked: Question) -> bytes:
    """A question in wire format, as in a query or a SUBSCRIBE."""
    return question(strings(*asked.name.replace(SPACE, " ").split(".")), asked.type)


def query(asked: Question) -> bytes:
    """A resolver's query, with EDNS and an ID of 0."""
    return numbered_query(0, encoded(asked), edns=True)


def numbered_query(number: int, asked: bytes, edns: bool, signed: bool = False) -> bytes:
    """A query whose ID is `number`. `asked` comes from `encoded`, and `signed` sets the DO bit."""
    opt = (_OPT_WITH_DO if signed else _OPT) if edns else b""
    return struct.pack("!6H", number, 0, 1, 0, 0, edns) + asked + opt


def query_frame(version: int, port: int, message: bytes) -> bytes:
    """An untagged frame from the client's `port` to the server's port 53."""
    ethertype, client, server = _ENDS[version]
    packet = frames.ip(client, server, frames.UDP, frames.udp(client, server, port, 53, message))
    return frames.ethernet(SERVER_MAC, CLIENT_MAC, (), ethertype, packet)


def open_reply(version: int, frame: bytes) -> tuple[int, bytes]:
    """The client's port and the DNS message of a reply. Raises ValueError for a wrong header."""
    ethertype, client, server = _ENDS[version]
    udp_at = DNS_AT[version] - 8
    port, message = int.from_bytes(frame[udp_at + 2:udp_at + 4], "big"), frame[udp_at + 8:]
    stated = int.from_bytes(frame[16:18] if version == 4 else frame[18:20], "big")
    if (not frame.startswith(frames.ethernet(CLIENT_MAC, SERVER_MAC, (), ethertype, b""))
            or not frame[:udp_at].endswith(frames.packed(server) + frames.packed(client))
            or stated != len(frame) - (14 if version == 4 else udp_at)
            or (version == 4 and frames.checksum(frame[14:udp_at]) != 0)
            or frame[udp_at:] != frames.udp(server, client, 53, port, message)):
        raise ValueError(f"a header or a checksum is wrong in {frame.hex()}")
    return port, message
