"""Tests the DNS protocol: EDNS, sizes and truncation, and malformed queries."""

import struct

import dns.edns
import dns.flags
import pytest
from lab.frames import IP_HEADER_LEN

from support.messages import Record, answers, mdns, parse, printers, query, rcode, soa
from support.testbed import FAR_INTERFACE, INTERFACE, on_both_drivers, on_both_families

QUESTION = b"\x03v20\x07example\x03com\0\0\x06\0\x01"
OPT = b"\0\0\x29\x04\xd0\0\0\0\0\0\0"


def header(flags=0, questions=1, additional=0):
    return struct.pack("!6H", 0x1234, flags, questions, 0, 0, additional)


def is_truncated(reply):
    return bool(reply.flags & dns.flags.TC)


def test_edns_is_used_only_with_a_client_that_does(link, client):
    assert client.ask(link.zone, "SOA").edns == -1
    reply = client.ask(link.zone, "SOA", edns=0, payload=4096)
    assert (reply.edns, reply.payload, reply.ednsflags) == (0, 1232, 0)


def test_unknown_edns_options_and_flags_are_not_echoed(link, client):
    """RFC 8906 8.2.3, 8.2.4 and 8.2.8."""
    reply = client.ask(link.zone, "SOA", edns=0, ednsflags=dns.flags.DO | 0x40,
                       options=[dns.edns.GenericOption(100, b"?")])
    assert answers(reply) == {soa(link.zone)}
    assert (list(reply.options), reply.ednsflags) == ([], dns.flags.DO)


def test_a_later_edns_version_gets_badvers(link, client):
    reply = client.ask(link.zone, "SOA", edns=1)
    assert (rcode(reply), reply.edns, reply.answer) == ("BADVERS", 0, [])


@on_both_families
def test_udp_is_truncated_at_the_size_that_applies_and_tcp_has_the_whole_set(testbed, link, family):
    browse = (f"_ipp._tcp.{link.zone}", "PTR")
    datagram_clients = (testbed.client(family), testbed.udp(family))
    link.announce(printers("local", 15))
    for client in datagram_clients:
        assert is_truncated(client.ask(*browse))
        size = len(client.exchange(query(*browse, edns=0, payload=1232).to_wire()))
        assert answers(client.ask(*browse, edns=0, payload=size)) == printers(link.zone, 15)
        assert is_truncated(client.ask(*browse, edns=0, payload=size - 1))

    link.announce(printers("local", 300))
    for client in datagram_clients:
        reply = client.ask(*browse, edns=0, payload=4096)
        assert (is_truncated(reply), reply.answer, reply.edns) == (True, [], 0)
    assert answers(testbed.tcp(family).ask(*browse)) == printers(link.zone, 300)


def test_names_are_compressed(link, client):
    link.announce(printers("local", 5))
    wire = client.exchange(query(f"_ipp._tcp.{link.zone}", "PTR").to_wire())
    assert answers(parse(wire)) == printers(link.zone, 5)
    # The data does not point into the question, whose letter case is the client's.
    assert wire.count(b"\x07example\x03com\0") == 2


@on_both_drivers
def test_a_reply_never_exceeds_the_mtu(own_testbed):
    """One family's reply fits to the byte, and the other's longer header tips it over."""
    mtu = 1400
    own_testbed.proxy.ip("link", "set", INTERFACE, "mtu", mtu)
    own_testbed.far.ip("link", "set", FAR_INTERFACE, "mtu", mtu)
    testbed = own_testbed.start({"server": {"udp-size": 4096}})
    link = testbed.link()
    ipv4, ipv6 = testbed.client(4), testbed.client(6)
    question = query(f"big.{link.zone}", "TYPE65280", edns=0, payload=4096)
    length = mtu - IP_HEADER_LEN[4] - 8 - len(question.to_wire()) - 12
    record = Record("big.local.", "TYPE65280", f"\\# {length} {'ab' * length}")

    for client in (ipv4, ipv6):
        client.send(question.to_wire())
    link.wait_for("waits.waiting", 2)
    link.device.send_mdns(mdns([record]), 4)
    # The control thread builds the first reply, and a worker the second.
    for _ in range(2):
        assert len(answers(ipv4.reply_to(question))) == 1
        assert len(ipv4.last_frame.packet) == mtu
        assert is_truncated(ipv6.reply_to(question))
        for client in (ipv4, ipv6):
            client.send(question.to_wire())


@pytest.mark.parametrize("wire, expected", [
    pytest.param(header(questions=0), "formerr", id="no question"),
    pytest.param(header(questions=2) + 2 * QUESTION, "formerr", id="two questions"),
    pytest.param(header() + QUESTION[:-3], "formerr", id="cut short"),
    pytest.param(header() + b"\xc0\x0c\0\x01\0\x01", "formerr", id="pointer loop"),
    pytest.param(header() + 5 * (b"\x3f" + 63 * b"a") + QUESTION, "formerr", id="long name"),
    pytest.param(header(additional=2) + QUESTION + 2 * OPT, "formerr", id="two OPT records"),
    pytest.param(header(flags=15 << 11) + QUESTION, "notimp", id="unknown opcode"),
])
def test_a_bad_query_gets_its_error_and_is_counted(testbed, wire, expected):
    counted = testbed.growth(f"replies.{expected}")
    for client in (testbed.client(), testbed.udp(), testbed.tcp()):
        identifier, flags = struct.unpack_from("!HH", client.exchange(wire))
        assert (identifier, flags & dns.flags.QR) == (0x1234, dns.flags.QR)
        assert flags & 15 == {"formerr": 1, "notimp": 4}[expected]
    assert counted() == 3


@pytest.mark.parametrize("wire", [b"", header()[:11], header(flags=dns.flags.QR) + QUESTION],
                         ids=["empty", "runt", "response"])
def test_what_is_not_a_query_is_dropped_and_counted(testbed, link, wire):
    dropped = testbed.growth("dropped")
    for client in (testbed.client(), testbed.udp(), testbed.tcp()):
        client.send(wire)
        assert answers(client.ask(link.zone, "SOA")) == {soa(link.zone)}
    assert dropped() == 3


def test_what_is_outside_our_zones_is_refused_and_causes_no_mdns(testbed, link, client):
    refused = testbed.growth("replies.refused")
    replies = [
        client.ask("example.com", "SOA"),
        client.ask("lamp.local", "A"),
        client.ask(f"lamp.x{link.host_zone}", "A"),
        client.ask(f"lamp.{link.host_zone}.example.org", "A"),
        client.ask("9.0.168.192.in-addr.arpa", "PTR"),
        client.ask(f"lamp.{link.host_zone}", "TXT", rdclass="CH"),
        client.ask(link.zone, "AXFR"),
    ]
    for reply in replies:
        assert (rcode(reply), reply.flags & dns.flags.AA) == ("REFUSED", 0)
    assert refused() == len(replies)
    assert link.questions_so_far(client) == []
