"""Tests DSO sessions (RFC 8490): what they may carry, how they end, and their settings."""

import signal
import struct
import time

import dns.edns
import dns.flags
import dns.rcode
import pytest
from lab.push import KEEPALIVE, PUSH, RETRY_DELAY, SUBSCRIBE, dso
from lab.wire import question

from support import TIMEOUT
from support.clients import PushClient
from support.messages import Advert, address, answers, query, soa
from support.testbed import SHORT_WAITS, Link, module_testbed

testbed = module_testbed(SHORT_WAITS, {"server": {"tcp-idle": 4}})

LOBBY = Advert("Lobby", "10.0.0.9")
ZONE = "VLAN 59.example.com"
TIMEOUTS = struct.pack("!II", 60_000, 60_000)


def browsing(testbed, link, **options):
    client = PushClient(testbed.proxy, **options)
    assert client.subscribe(f"_ipp._tcp.{link.zone}") == 0
    return client


def assert_served(client, link):
    link.announce(LOBBY)
    client.wait_for(*link.translated([LOBBY.ptr]))
    client.socket.close()


def test_queries_share_a_session_with_subscriptions(testbed, link):
    client = browsing(testbed, link)
    slow = client.post(f"lobby.{link.host_zone}", "A")
    assert answers(client.ask(link.zone, "SOA")) == {soa(link.zone)}
    link.announce(LOBBY)
    assert answers(client.reply_to(slow)) == {address(f"lobby.{link.host_zone}", "10.0.0.9")}
    assert_served(client, link)


def test_a_request_that_fails_leaves_the_session_open(testbed, link):
    client = browsing(testbed, link)
    assert client.subscribe("_ipp._tcp.example.org") == dns.rcode.NOTAUTH
    assert client.request(SUBSCRIBE, b"\x04_ipp")[0] == dns.rcode.FORMERR
    assert client.request(0xf800, b"")[0] == dns.rcode.DSOTYPENI
    assert_served(client, link)


@pytest.mark.parametrize("wire", [
    pytest.param(dso(2, SUBSCRIBE, question(f"_IPP._tcp.{ZONE}", "PTR")), id="duplicate"),
    pytest.param(dso(1, SUBSCRIBE, question(ZONE, "SOA")), id="ID in use"),
    pytest.param(dso(0, KEEPALIVE, TIMEOUTS), id="Keepalive without an ID"),
    pytest.param(dso(2, KEEPALIVE, TIMEOUTS, dns.flags.QR), id="response"),
    pytest.param(dso(0, PUSH, b""), id="PUSH"),
    pytest.param(dso(0, RETRY_DELAY, bytes(4)), id="Retry Delay"),
    pytest.param(dso(0, 0xf800, b""), id="unknown and unidirectional"),
    pytest.param(query(ZONE, "SOA", edns=0, options=[dns.edns.GenericOption(11, b"")]).to_wire(),
                 id="edns-tcp-keepalive"),
])
def test_a_protocol_error_gets_a_reset_and_ends_the_subscriptions(testbed, wire):
    errors = testbed.growth("push.protocol_errors")
    client = browsing(testbed, Link(testbed, 59))
    client.send(wire)
    assert client.is_reset()
    assert errors() == 1
    testbed.wait_for("live.subscriptions", 0)


def test_a_protocol_error_gets_a_reset_over_plain_tcp_too(testbed):
    client = PushClient(testbed.proxy, port=53)
    client.send(dso(0, PUSH, b""))
    assert client.is_reset()


def test_an_inactive_session_is_reset_and_a_subscriber_outlasts_tcp_idle(testbed, link):
    active = browsing(testbed, link)
    began, inactive = time.monotonic(), PushClient(testbed.proxy)
    delinquent = testbed.growth("push.delinquent")
    for client in (active, inactive):
        assert client.keepalive(inactivity=0) == (0, 3_600_000)
    assert inactive.is_reset()
    # RFC 8490 6.4.1: five seconds at the least.
    assert time.monotonic() - began > 4.9
    assert delinquent() == 1
    assert_served(active, link)


def test_over_plain_tcp_there_is_dso_but_no_push(testbed, link):
    client = PushClient(testbed.proxy, port=53)
    assert client.keepalive()
    assert client.subscribe(f"_ipp._tcp.{link.zone}") == dns.rcode.REFUSED
    assert link.questions_so_far(client) == []
    client.socket.close()


def test_dso_is_not_implemented_over_udp(testbed):
    for client in (testbed.client(), testbed.udp()):
        identifier, flags = struct.unpack_from("!HH", client.exchange(dso(1, KEEPALIVE, TIMEOUTS)))
        assert (identifier, flags & 15) == (1, dns.rcode.NOTIMP)


def test_settings_allow_cleartext_and_bound_the_timeouts(own_testbed):
    testbed = own_testbed.start({"push": {"cleartext": True, "inactivity": "20s",
                                          "keepalive": "2m"}})
    link = testbed.link()
    client = browsing(testbed, link, port=53)
    assert client.keepalive() == (20_000, 120_000)
    assert_served(client, link)


def test_push_that_is_off_is_not_implemented(own_testbed):
    testbed = own_testbed.start({"push": {"enabled": False}})
    assert PushClient(testbed.proxy).subscribe(f"_ipp._tcp.{ZONE}") == dns.rcode.DSOTYPENI


def test_the_shutdown_spreads_retry_delays_and_waits_for_no_straggler(own_testbed):
    testbed = own_testbed.start()
    clients, plain = [browsing(testbed, testbed.link()) for _ in range(4)], testbed.tcp()
    plain.ask(ZONE, "SOA")
    testbed.daemon.process.send_signal(signal.SIGTERM)
    assert sorted(client.retry_delay() for client in clients) == [
        (0, delay) for delay in (3000, 3100, 3200, 3300)]
    assert plain.ends()
    assert testbed.daemon.process.wait(TIMEOUT) == 0
