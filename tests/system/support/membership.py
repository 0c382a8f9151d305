"""Sends IGMP and MLD queries, and parses the daemon's membership reports."""

import struct
from ipaddress import ip_address
from typing import NamedTuple

from lab import frames

_ALL_HOSTS = {4: "224.0.0.1", 6: "ff02::1"}
_MODE_IS_EXCLUDE, _CHANGE_TO_EXCLUDE = 2, 4
# The protocol and the type of each report, and the version that it belongs to.
_VERSIONS = {(frames.IGMP, 0x16): "IGMPv2", (frames.IGMP, 0x22): "IGMPv3",
             (frames.ICMP6, 131): "MLDv1", (frames.ICMP6, 143): "MLDv2"}


class Report(NamedTuple):
    """`joining` is true for a state-change report, which only IGMPv3 and MLDv2 mark as such."""

    version: str
    groups: set
    joining: bool


def report_in(frame):
    """The frame's report, or None."""
    version = frame.payload and _VERSIONS.get((frame.protocol, frame.payload[0]))
    if not version:
        return None
    assert frame.hop_limit == 1 and frame.router_alert, frame
    assert frame.dst_mac == frames.group_mac(frame.dst)
    size = len(frames.packed(frame.dst))
    if version in ("IGMPv2", "MLDv1"):
        assert frame.payload[-size:] == frames.packed(frame.dst)
        return Report(version, {frame.dst}, False)
    assert frame.dst in ("224.0.0.22", "ff02::16")
    entries = list(struct.iter_unpack(f"!BBH{size}s", frame.payload[8:]))
    assert len(entries) == int.from_bytes(frame.payload[6:8], "big")
    assert all(entry[:3] in ((_MODE_IS_EXCLUDE, 0, 0), (_CHANGE_TO_EXCLUDE, 0, 0))
               for entry in entries)
    return Report(version, {str(ip_address(entry[3])) for entry in entries},
                  entries[0][0] == _CHANGE_TO_EXCLUDE)


def reports_mdns(family):
    """A predicate for frames that report membership of the family's mDNS group."""
    def wanted(frame):
        report = report_in(frame)
        return report is not None and frames.MDNS_GROUP[family] in report.groups

    return wanted


def send_general_query(station, version):
    """Send a general query with a maximum response time of one second."""
    family = 4 if version.startswith("IGMP") else 6
    message = struct.pack("!BB6x", 0x11, 10) if family == 4 else struct.pack("!B3xH18x", 130, 1000)
    if version in ("IGMPv3", "MLDv2"):
        message += struct.pack("!BBH", 2, 125, 0)
    station.send_icmp(station.addresses[family], _ALL_HOSTS[family], message, hop_limit=1)
