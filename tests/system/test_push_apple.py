"""Tests what DNS Push does for the sake of Apple's client."""

import socket
import struct
from pathlib import Path

import dns.rdatatype
import pytest
from lab import wait_until

from support import TIMEOUT
from support.clients import PushClient
from support.dnssec import ask_signed
from support.messages import Advert, answers, denial, soa, srv
from support.testbed import RANGE, SERVICE, SHORT_WAITS, admin, port_settings

PRINTERS = [Advert("Lobby", "10.9.9.9"), Advert("Hall", "10.9.9.8")]
GROUP = "All.example.com"


def browsing(testbed, link):
    """A subscriber that has been sent both printers."""
    client = PushClient(testbed.proxy)
    for printer in PRINTERS:
        link.announce(printer)
    assert client.subscribe(f"_ipp._tcp.{link.zone}") == 0
    client.wait_for(*link.translated(printer.ptr for printer in PRINTERS))
    return client


def test_a_flush_and_a_new_policy_remove_records_one_by_one(own_testbed):
    """The subscriber raises an error at a collective removal."""
    testbed = own_testbed.start(SHORT_WAITS)
    flushed = testbed.link()
    first, second = browsing(testbed, flushed), browsing(testbed, testbed.link())
    assert "error" not in admin(testbed.daemon, f"flush {flushed.name}")
    first.wait_for()
    testbed.reload(SHORT_WAITS, {"link-defaults": {"services": {"deny": ["_ipp._tcp"]}}})
    second.wait_for()
    for client in (first, second):
        client.socket.close()


def test_a_reload_denies_and_offers_the_srv_record_while_push_is_served(own_testbed):
    settings = [SHORT_WAITS, {"dnssec": {"enabled": True}, "server": {"peers": None},
                              "links": {RANGE: {"vlan": "20-21", "groups": [GROUP]}}}]
    testbed = own_testbed.start(*settings, {"push": {"advertise": False}})
    link, client = testbed.link(), testbed.client()
    subscriber = browsing(testbed, link)
    for advertise in (False, True, False):
        assert "error" not in testbed.reload(*settings, {"push": {"advertise": advertise}})
        for zone in (link.zone, link.host_zone, GROUP):
            owner = f"_dns-push-tls._tcp.{zone}"
            reply = client.ask(owner, "SRV")
            if advertise:
                assert answers(reply) == {srv(owner, 853, "proxy1.example.net")}
            else:
                assert denial(reply) == soa(zone)
                assert "SRV" not in nsec_types(ask_signed(client, owner, "SRV", 1232).authority)
            listed = nsec_types(ask_signed(client, owner, "NSEC", 1232).answer)
            assert ("SRV" in listed) == advertise
            assert answers(client.ask(f"_dns-llq._udp.{zone}", "SRV"))
            rule = admin(testbed.daemon, f'explain "{owner.upper()}" SRV')["rule"]
            assert rule == (None if advertise else "push.advertise")
    link.announce([PRINTERS[0].ptr], ttl=0)
    subscriber.wait_for(*link.translated([PRINTERS[1].ptr]))
    subscriber.socket.close()


def nsec_types(section):
    [nsec] = (rrset[0] for rrset in section if rrset.rdtype == dns.rdatatype.NSEC)
    return nsec.to_text().rsplit(". ", 1)[1].split()


@pytest.mark.parametrize("example", sorted(Path(__file__).parents[2].glob("conf/*.yaml")),
                         ids=lambda path: path.name)
def test_each_example_configuration_denies_the_srv_record(example):
    assert "\npush:\n  advertise: false " in example.read_text()


def segments_received(client):
    """The field tcpi_segs_in of the kernel's struct tcp_info."""
    info = client.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 144)
    return struct.unpack_from("I", info, 140)[0]


def test_a_tcp_probe_is_repeated_only_for_the_subscriber_that_has_vanished(own_testbed):
    """Both use a service address. The unit tests cover the reset, which takes twice as long."""
    own_testbed.give_far_end_addresses()
    testbed = own_testbed.start(port_settings(service={"vlan": None}),
                                {"push": {"keepalive": "10s"}})
    link = testbed.link()
    live, vanished = (PushClient(testbed.far, SERVICE[family]) for family in (6, 4))
    for client in (live, vanished):
        assert client.subscribe(f"_ipp._tcp.{link.zone}") == 0
        # The client's own Keepalive saves the 10 s after which farlink would set the interval.
        assert client.keepalive()[1] == 10_000
        client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
    testbed.far.ip("route", "add", "blackhole", SERVICE[4])
    before = {client: segments_received(client) for client in (live, vanished)}
    # The first session is probed first, so a repeat for it would have come by then.
    wait_until(lambda: segments_received(vanished) == before[vanished] + 2, 10 + TIMEOUT,
               "a second probe")
    assert segments_received(live) == before[live] + 1
    assert testbed.count("push.tcp_probes") == 3
    link.announce(PRINTERS[0])
    live.wait_for(*link.translated([PRINTERS[0].ptr]))
    testbed.far.ip("route", "del", "blackhole", SERVICE[4])
    for client in (live, vanished):
        client.socket.close()
