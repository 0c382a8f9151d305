"""Tests floods. In each, memory must stay under a cap, and a canary link must be served."""

import resource
import socket
import struct
from contextlib import suppress

import dns.flags
import pytest
from lab import binary, frames, wait_until
from lab.push import SUBSCRIBE, UNSUBSCRIBE, dso
from lab.srp import Key
from lab.wire import question

from support import TIMEOUT
from support.canary import Canary
from support.clients import PushClient, open_socket
from support.floods import FLOODER_MAC, junk, mdns_frame, query_frame, unknown_names
from support.messages import address, answers, mdns, parse, pointer, printers, rcode
from support.srp import SrpHost, register
from support.testbed import link_settings

MIB = 1 << 20
SANITIZED = binary("farlinkd").parent.name == "asan"  # ASan holds on to freed memory


class FloodTarget:
    """A daemon with a `link` to flood, and a `canary` on another link."""

    def __init__(self, testbed):
        self.testbed, self.canary, self.link = testbed, Canary(testbed), testbed.link()
        self.canary.check()
        self.before = testbed.count("memory.resident")

    def check(self, mebibytes):
        """The canary must be served, and resident memory must have grown by less than this."""
        self.canary.check()
        if not SANITIZED:
            assert self.testbed.count("memory.resident") - self.before < mebibytes * MIB

    def send(self, many, counted, total):
        """Send the frames, and wait until `counted()` reaches `total`."""
        self.testbed.trunk.send_all(many)
        wait_until(lambda: counted() >= total, TIMEOUT, "the daemon to catch up")


@pytest.fixture
def target(own_testbed):
    return FloodTarget(own_testbed.start({
        "links": [link_settings("20-21")], "server": {"tcp-idle": 600},
        "link-defaults": {"rate": 200}, "srp": {"udp": ["127.0.0.0/8"]}}))


def test_600_000_junk_records_on_one_link(target):
    for start in range(0, 600_000, 10_000):
        packets = (junk(target.link, range(at, at + 40)) for at in range(start, start + 10_000, 40))
        target.send(packets, lambda: target.link.count("cache.added"), start + 10_000)
        target.check(100)
    assert target.link.count("cache.evicted") == 600_000 - target.link.count("cache.records")
    assert target.link.count("cache.records") <= 250_000
    assert target.canary.link.count("cache.evicted") == 0


def test_a_million_unknown_names(target):
    testbed, counted = target.testbed, target.testbed.growth("queries_by.fast_path")
    for start in range(0, 1_000_000, 1000):
        queries = unknown_names(testbed, target.link, range(start, start + 1000))
        target.send(queries, counted, counted() + 1000)
        if start % 20_000 == 0:
            target.check(64)
    target.check(64)
    assert target.link.count("waits.turned_away") + testbed.count("drops.miss_ring_full") > 500_000
    assert target.link.count("waits.waiting") <= 1024
    target.link.resolve(testbed.client(addresses={4: "192.0.2.11"}))


def test_one_set_with_thousands_of_members(target):
    link, members = target.link, [address("many.local", f"10.6.{n // 250}.{n % 250}")
                                  for n in range(6000)]
    for start in range(0, len(members), 1000):
        link.announce(members[start:start + 1000], ttl=4500)
        target.check(32)
    assert (link.count("cache.records"), link.count("cache.rejected")) == (4096, 6000 - 4096)
    assert link.look_up(target.canary.client, members[0], edns=0).flags & dns.flags.TC
    reply = link.look_up(target.testbed.tcp(), members[0])
    assert not reply.flags & dns.flags.TC and 4000 < len(reply.answer) < 4096
    target.check(32)


def test_compression_loops_and_long_chains(target):
    testbed, link, fields = target.testbed, target.link, struct.pack("!HHI", 1, 1, 120)
    chain = b"\0" + pointer(23) + b"".join(pointer(24 + 2 * step) for step in range(299))
    holder = b"\0" + struct.pack("!HHIH", 65280, 1, 120, len(chain)) + chain
    bodies = [(1, pointer(12) + fields + bytes(2)), (1, b"\1a" + pointer(12) + fields + bytes(2)),
              (1, pointer(14) + pointer(12) + fields + bytes(2)),
              (61, holder + 60 * (pointer(22 + 2 * 300) + fields + bytes(2)))]
    testbed.trunk.ignore(FLOODER_MAC)
    heard, refused = link.growth("mdns.responses_received"), testbed.growth("replies.formerr")
    for turn in range(1, 21):
        for flags, frame, counted in ((0x8400, lambda wire: mdns_frame(link, wire), heard),
                                      (0, lambda wire: query_frame(testbed, wire), refused)):
            target.send(125 * [frame(struct.pack("!6H", 0, flags, 0, number, 0, 0) + body)
                               for number, body in bodies], counted, 500 * turn)
        target.check(32)
    assert link.count("mdns.malformed") + link.count("mdns.bad_records") >= 10_000
    assert link.count("cache.records") == 0


def test_fragments_that_never_complete(target):
    link, group = target.link, frames.MDNS_GROUP[6]
    datagram = frames.udp("fe80::66", group, 5353, 5353, bytes(8000))
    head = frames.ethernet(frames.group_mac(group), FLOODER_MAC, [link.vlan], frames.IPV6, b"")
    received = link.growth("network.frames_received")
    for turn in range(1, 21):
        firsts = (frames.fragments("fe80::66", group, datagram, 1448)[0] for _ in range(250))
        target.send((head + first for first in firsts), received, 250 * turn)
        target.canary.link.deliver(mdns(printers("local", 60)), 6)
        target.check(32)
    assert link.count("network.abandoned") >= 5000 - 4
    assert target.canary.link.count("network.reassembled") == 20


def test_2000_stalled_connections(target):
    testbed = target.testbed
    resource.setrlimit(resource.RLIMIT_NOFILE, 2 * resource.getrlimit(resource.RLIMIT_NOFILE)[1:])
    # Each connection stops before any data, or inside a length prefix, a message or a TLS record.
    openings = [(53, b""), (53, b"\0"), (53, b"\xff\xff" + bytes(9000)), (853, b""),
                (853, b"\x16\3\1\x3f\xff\1\0\x3f\xfb" + bytes(9000))]
    stalled = []
    for turn in range(1, 11):
        for port, data in 40 * openings:
            stalled.append(open_socket(testbed.proxy, "127.0.0.1", socket.SOCK_STREAM))
            stalled[-1].connect(("127.0.0.1", port))
            stalled[-1].sendall(data)
        testbed.wait_for("stream.connections", 1 + 200 * turn)
        newcomer = PushClient(testbed.proxy, source="127.0.0.10")
        assert answers(target.canary.link.look_up(newcomer, target.canary.printer.txt))
        newcomer.socket.close()
        target.check(100)
    for connection in stalled:
        connection.close()
    testbed.wait_for("stream.connections", 1)


def test_subscription_churn(target):
    testbed = target.testbed
    for turn in range(40):
        churner = PushClient(testbed.proxy)
        for number in range(1, 251):
            owner = f"h{turn}-{number}.{target.link.host_zone}"
            churner.send(dso(1000 + number, SUBSCRIBE, question(owner, "A")))
            if number % 2:
                churner.send(dso(0, UNSUBSCRIBE, struct.pack("!H", 1000 + number)))
        target.check(32)
        churner.keepalive()
        assert testbed.count("live.subscriptions") == 1 + 125
        churner.socket.close()
        testbed.wait_for("live.subscriptions", 1)
    testbed.wait_for("live.watches", 1)


def test_bad_signatures(target):
    testbed, forged = target.testbed, SrpHost().update(signer=Key())
    forger, honest = testbed.udp(source="127.0.0.66"), testbed.tcp(source="127.0.0.10")
    codes = set()
    for _ in range(50):
        for _ in range(100):
            forger.send(forged)
        register(honest, SrpHost())
        target.check(32)
        forger.socket.setblocking(False)
        with suppress(BlockingIOError):
            while True:
                codes.add(rcode(parse(forger.receive())))
    assert "REFUSED" in codes <= {"REFUSED", "SERVFAIL"}
    assert testbed.count("srp.hosts") == testbed.count("srp.updates.accepted") == 50
