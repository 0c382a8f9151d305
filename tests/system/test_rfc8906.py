"""Tests the cases of RFC 8906 8. Every transport must return the same bytes."""

import dns.edns
import dns.message
import pytest
from dns.flags import AA, AD, CD, DO, QR, RD, TC

from support.messages import address, parse, rcode, records
from support.testbed import module_testbed

Z, UNKNOWN_FLAG = 0x40, 0x40
UNKNOWN = [dns.edns.GenericOption(100, b"")]
DEFINED = [dns.edns.GenericOption(code, data) for code, data in
           [(10, b"12345678"), (3, b""), (9, b""), (8, b"\0\1\0\0")]]

# The query's flags and EDNS; then the reply's RCODE and flags.
CASES = {
    "8.1.1": (0, {}, "NOERROR", AA),
    "8.1.3.1": (CD, {}, "NOERROR", AA | CD),
    "8.1.3.2": (AD, {}, "NOERROR", AA),
    "8.1.3.3": (Z, {}, "NOERROR", AA),
    "8.1.3.4": (RD, {}, "NOERROR", AA | RD),
    "8.2.1": (0, {"edns": 0}, "NOERROR", AA),
    "8.2.2": (0, {"edns": 1}, "BADVERS", 0),
    "8.2.3": (0, {"edns": 0, "options": UNKNOWN}, "NOERROR", AA),
    "8.2.4": (0, {"edns": 0, "ednsflags": UNKNOWN_FLAG}, "NOERROR", AA),
    "8.2.5": (0, {"edns": 1, "ednsflags": UNKNOWN_FLAG}, "BADVERS", 0),
    "8.2.6": (0, {"edns": 1, "options": UNKNOWN}, "BADVERS", 0),
    "8.2.8": (0, {"edns": 0, "ednsflags": DO}, "NOERROR", AA),
    "8.2.9": (0, {"edns": 1, "ednsflags": DO}, "BADVERS", 0),
    "8.2.10": (0, {"edns": 0, "options": DEFINED}, "NOERROR", AA),
}

testbed = module_testbed()


def message(owner, kind, flags=0, **edns):
    made = dns.message.make_query(owner, kind)
    made.flags = flags
    if edns:
        made.use_edns(**edns)
    return made.to_wire()


def on_every_path(testbed, wire, tcp=True):
    """Ask twice on each transport, since a repeated question is answered from the reply cache."""
    clients = [testbed.client(4), testbed.client(6), testbed.udp()] + tcp * [testbed.tcp()]
    [reply] = {client.exchange(wire) for client in 2 * clients}
    return reply


@pytest.mark.parametrize("kind", ["SOA", "A"])
@pytest.mark.parametrize("section", CASES)
def test_flags_and_edns(testbed, link, section, kind):
    flags, edns, expected, expected_flags = CASES[section]
    link.announce([address("lamp.local", "10.0.0.9")])
    owner = link.host_zone if kind == "SOA" else f"lamp.{link.host_zone}"
    reply = parse(on_every_path(testbed, message(owner, kind, flags, **edns)))
    assert (rcode(reply), reply.flags) == (expected, QR | expected_flags)
    assert [record.type for record in records(reply.answer)] == [kind] * (expected == "NOERROR")
    assert (reply.edns, list(reply.options)) == (0 if edns else -1, [])
    assert reply.ednsflags & 0xffff == edns.get("ednsflags", 0) & DO


def test_an_unknown_type(testbed, link):
    """RFC 8906 8.1.2."""
    reply = parse(on_every_path(testbed, message(link.host_zone, "TYPE1000")))
    assert (rcode(reply), reply.flags, reply.answer, reply.edns) == ("NOERROR", QR | AA, [], -1)


def test_an_unknown_opcode(testbed):
    """RFC 8906 8.1.4."""
    assert on_every_path(testbed, b"id\x78\x00" + bytes(8)) == b"id\xf8\x04" + bytes(8)


def test_a_truncated_reply_keeps_its_opt_record(testbed, link):
    """RFC 8906 8.2.7."""
    link.announce(address("many.local", f"10.0.0.{last}") for last in range(1, 50))
    wire = message(f"many.{link.host_zone}", "A", edns=0, ednsflags=DO, payload=512)
    reply = parse(on_every_path(testbed, wire, tcp=False))
    assert (rcode(reply), reply.flags, reply.edns) == ("NOERROR", QR | AA | TC, 0)
