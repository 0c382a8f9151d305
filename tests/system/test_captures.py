"""Replays real mDNS traffic from the folder $FARLINK_CAPTURES: `*.bin` payloads and `*.pcap` files.

dnspython reads each message too, and the daemon must serve the records that it finds there.
"""

import os
import struct
from pathlib import Path

import dns.exception
import dns.flags
import dns.rdata
import dns.rdatatype
import dns.wire
import pytest
from lab import frames

from support.messages import Record, answers, mdns
from support.testbed import RANGE, SHORT_WAITS
from support.trunk import Frame

FOLDER = os.environ.get("FARLINK_CAPTURES")
FILES = sorted(path for suffix in ("bin", "pcap")
               for path in Path(FOLDER).glob(f"*.{suffix}")) if FOLDER else []
CHECKED_TYPES = ("PTR", "SRV", "TXT", "A", "AAAA")
# By pcap link type, the offset at which the frame can be read as Ethernet. A Linux cooked header
# (113) has 16 bytes, and ends with the EtherType as Ethernet's 14 do.
HEADER_AT = {1: 0, 113: 2}

pytestmark = pytest.mark.skipif(not FOLDER, reason="FARLINK_CAPTURES names no folder")


def messages(path):
    """Each mDNS message of a file, with its family and hop limit."""
    data = path.read_bytes()
    if path.suffix == ".bin":
        yield data, 4, 255
        return
    order = ">" if data.startswith(b"\xa1\xb2") else "<"
    [link_type], at = struct.unpack_from(f"{order}I", data, 20), 24
    while at < len(data):
        [length] = struct.unpack_from(f"{order}I", data, at + 8)
        frame = Frame(data[at + 16 + HEADER_AT[link_type]:at + 16 + length], None, 0)
        at += 16 + length
        if frame.src_port == frame.dst_port == frames.MDNS_PORT:
            yield frame.data, frame.family, frame.hop_limit


def read_response(message):
    """The records that should be served, and the number that are broken."""
    parser = dns.wire.Parser(message)
    _, _, questions, *counts = parser.get_struct("!6H")
    for _ in range(questions):
        parser.get_name()
        parser.get_bytes(4)
    good, broken = [], 0
    for _ in range(sum(counts)):
        owner = parser.get_name().to_text()
        number, _, ttl, length = parser.get_struct("!HHIH")
        kind, start = dns.rdatatype.to_text(number), parser.current
        parser.get_bytes(length)
        if kind == "TXT" and length == 0:
            continue
        try:
            rdata = dns.rdata.from_wire("IN", number, message, start, length)
        except dns.exception.DNSException:
            broken += 1
            continue
        if kind in CHECKED_TYPES and owner.endswith(".local.") and ttl >= 30:
            good.append(Record(owner, kind, rdata.to_text()))
    return good, broken


def folded(records):
    return {Record(record.owner.lower(), record.type,
                   record.rdata if record.type == "TXT" else record.rdata.lower())
            for record in records}


def test_real_traffic_is_served_as_another_parser_reads_it(own_testbed):
    assert FILES, f"{FOLDER} holds no captures"
    testbed = own_testbed.start(SHORT_WAITS, {"links": {RANGE: {
        "vlan": f"20-{20 + len(FILES)}", "addresses": None, "suppress-unusable": False,
        "rewrite-urls": False}}})
    client = testbed.tcp()
    for path in FILES:
        link = testbed.link()
        for message, family, hop_limit in messages(path):
            added, bad = link.growth("cache.added"), link.growth("mdns.bad_records")
            link.device.send_mdns(message, family, hop_limit=hop_limit)
            link.deliver(mdns(), family)
            if not int.from_bytes(message[2:4], "big") & dns.flags.QR:
                assert added() == 0, path
                continue
            good, broken = read_response(message)
            assert bad() == broken, path
            for record in good:
                served = answers(link.look_up(client, record))
                assert folded(link.translated([record])) <= folded(served), path
        assert link.count("mdns.responses_received") > 0 and link.count("mdns.malformed") == 0, path
