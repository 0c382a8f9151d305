"""Replays the fuzzers' corpus. dnspython must be able to parse every message that results."""

import random
import struct
from pathlib import Path

import dns.message
import dns.opcode
import dns.rcode
import dns.rdatatype
import pytest
from lab import binary
from lab.process import run

from support.messages import mdns

CORPUS = Path(__file__).parents[1] / "fuzz" / "corpus"
SENDERS = {"queries", "mdns", "responder", "llq", "srp"}


def replay(target, lines):
    sent = set(run([binary(f"replay_{target}")], stdin=lines, timeout=120).stdout.split())
    faults = []
    for line in sent:
        wire = bytearray.fromhex(line)
        # NOTIMP repeats any opcode (RFC 8906 8.1.4), but dnspython reads only those that it knows.
        if wire[3] & 15 == dns.rcode.NOTIMP and wire[2] >> 3 & 15 not in set(dns.opcode.Opcode):
            wire[2] &= 0x87
        try:
            dns.message.from_wire(bytes(wire), one_rr_per_rrset=True)
        except dns.exception.DNSException as error:
            faults.append(f"{error!r} in {line}")
    assert sorted(faults, key=len)[:5] == []
    return sent


@pytest.mark.parametrize("target", sorted(path.stem for path in CORPUS.glob("*.hex")))
def test_no_input_does_harm(target):
    assert bool(replay(target, (CORPUS / f"{target}.hex").read_text())) == (target in SENDERS)


def test_no_data_of_any_known_type_spoils_a_reply():
    draw = random.Random(3597)
    pieces = [b"\0", b"\1", b"\2", b"\3", b"\4", b"\0\0", b"\0\1", b"\0\3\0\2", b"\1a",
              b"\0011", b"\3-91", b"\xc0\x0c", b"\x80\0\0\0", b"\xff",
              bytes(4), bytes(16), bytes(20), bytes(32)]
    lines = ""
    for kind in [*dns.rdatatype.RdataType] * 200:
        data = b"".join(draw.choices(pieces, k=draw.randrange(9)))
        record = b"\1p\5local\0" + struct.pack("!HHIH", kind, 1, 120, len(data)) + data
        lines += f"02{mdns([record]).hex()}\n"
    assert len(replay("mdns", lines)) > 2000
