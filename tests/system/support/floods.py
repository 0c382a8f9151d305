"""Builds frames for floods. They have no UDP checksum, so that a template can be patched."""

import struct

from lab import frames

from .messages import query
from .testbed import SERVICE, SERVICE_VLAN

FLOODER, FLOODER_MAC = "192.0.2.66", "02:00:00:00:00:66"


def _frame(dst_mac, vlan, src, dst, ports, data):
    datagram = struct.pack("!4H", *ports, 8 + len(data), 0) + data
    return frames.ethernet(dst_mac, FLOODER_MAC, [vlan], frames.IPV4,
                           frames.ip(src, dst, frames.UDP, datagram))


def mdns_frame(link, message):
    group = frames.MDNS_GROUP[4]
    return _frame(frames.group_mac(group), link.vlan, "169.254.0.66", group, (5353, 5353), message)


def query_frame(testbed, message):
    return _frame(testbed.trunk.mac, SERVICE_VLAN, FLOODER, SERVICE[4], (6666, 53), message)


def unknown_names(testbed, link, numbers):
    """A query frame for an unknown host for each of `numbers`. The trunk drops the replies."""
    testbed.trunk.ignore(FLOODER_MAC)
    wire = query(f"{'#' * 10}.{link.host_zone}", "A", edns=0).to_wire()
    head, tail = query_frame(testbed, wire).split(b"#" * 10)
    return (b"%b%010d%b" % (head, number, tail) for number in numbers)


def junk(link, numbers):
    """One mDNS frame that announces a new host for each of `numbers`, at most 40."""
    record = b"\x05local\0" + struct.pack("!HHIH4B", 1, 1, 4500, 4, 10, 6, 6, 6)
    body = b"".join(b"\x08%08d%b" % (number, record) for number in numbers)
    return mdns_frame(link, struct.pack("!6H", 0, 0x8400, 0, len(numbers), 0, 0) + body)
