"""Tests the mDNS responder, through the domain enumeration that it publishes (RFC 8766 5.2.2)."""

from itertools import islice

import dns.query
import pytest
from lab import Lab, frames, wait_until
from lab.frames import MDNS_GROUP, MDNS_PORT

from support import TIMEOUT
from support.messages import RESPONSE, address, answers, mdns, parse, ptr, query, records
from support.testbed import (AF_XDP, FAR_INTERFACE, FIRST_VLAN, RANGE, SETUPS, Link, Testbed,
                             on_both_drivers, on_both_families)
from support.trunk import Station

B, DB, LB = (f"{kind}._dns-sd._udp.local" for kind in ("b", "db", "lb"))
BROWSE = {"b": ["Building 1.example.org", "annex.example.org"], "db": "annex.example.org",
          "lb": ["annex.example.org"]}
BUILDING, ANNEX = (ptr(B, domain) for domain in BROWSE["b"])
PUBLISHED = {BUILDING, ANNEX, ptr(DB, BROWSE["db"]), ptr(LB, BROWSE["db"])}
LEGACY_PORT = 40000


def browsing(**settings):
    return {"links": {RANGE: {"vlan": FIRST_VLAN, "browse": BROWSE, **settings}}}


def responses(link, family=4, **options):
    return link.watch(lambda frame: frame.src_port == MDNS_PORT and frame.family == family
                      and frame.data[2] & 0x80, **options)


def contents(frame):
    """The answers, and the one TTL that they all have."""
    section = parse(frame.data).answer
    [ttl] = {rrset.ttl for rrset in section}
    return records(section), ttl


def wait_for_announcements(link):
    return [frame for family in (4, 6) for frame in islice(responses(link, family, past=True), 2)]


def question(owner, *known, flags=0):
    return mdns(known, questions=[(owner, "PTR")], flags=flags, ttl=4500)


def neighbor(link):
    """A station in the proxy's subnets. The link's `device` has only link-local addresses."""
    return Station(link.trunk, link.vlan,
                   {4: f"10.0.{link.vlan}.9", 6: f"2001:db8:{link.vlan}::9"})


def send_direct(station, to, message, port=MDNS_PORT):
    src = station.addresses[frames.family_of(to)]
    datagram = frames.udp(src, to, port, MDNS_PORT, message)
    station.send_packet(station.trunk.mac, frames.ip(src, to, frames.UDP, datagram))


@pytest.fixture(scope="module", params=SETUPS, ids=str)
def publisher(request):
    with Lab() as lab:
        yield Testbed(lab, request.param).start(browsing(vlan=f"{FIRST_VLAN}-{FIRST_VLAN + 30}"))


@pytest.fixture
def announced(publisher):
    """A link that is done with its announcements."""
    link = publisher.link()
    wait_for_announcements(link)
    return link


def test_the_lists_are_announced_twice_on_each_family(announced):
    sent = wait_for_announcements(announced)
    for frame in sent:
        assert (frame.dst, frame.dst_port) == (MDNS_GROUP[frame.family], MDNS_PORT)
        assert (frame.hop_limit, parse(frame.data).flags) == (255, RESPONSE)
        assert contents(frame) == (PUBLISHED, 4500)
    announced.wait_for("responder.packets_sent", 4)
    assert announced.count("responder.records") == len(PUBLISHED)


def test_a_link_with_no_lists_publishes_nothing(link):
    link.deliver(question(B))
    assert not any(link.count("responder").values())


@on_both_families
def test_a_query_is_answered_by_multicast_without_its_known_answers(announced, family):
    sent = responses(announced, family)
    announced.device.send_mdns(question(B, ANNEX), family)
    frame = next(sent)
    assert (frame.dst, contents(frame)) == (MDNS_GROUP[family], ({BUILDING}, 4500))


@on_both_families
def test_a_qu_question_is_answered_by_unicast_within_the_subnet(announced, family):
    sent = responses(announced, family)
    querier = neighbor(announced)
    querier.send_mdns(question(B)[:-2] + b"\x80\x01", family)
    frame = next(sent)
    assert (frame.src, frame.dst) == (announced.own[family], querier.addresses[family])
    assert (frame.dst_mac, frame.dst_port, frame.hop_limit) == (querier.mac, MDNS_PORT, 255)
    assert contents(frame) == ({BUILDING, ANNEX}, 4500)


@on_both_families
def test_a_legacy_query_gets_a_conventional_reply(announced, family):
    sent = responses(announced, family)
    asked = query(B, "PTR")
    announced.device.send_mdns(asked.to_wire(), family, port=LEGACY_PORT)
    frame = next(sent)
    assert (frame.dst, frame.dst_port) == (announced.device.addresses[family], LEGACY_PORT)
    assert asked.is_response(parse(frame.data))
    assert answers(parse(frame.data)) == {BUILDING, ANNEX}


@on_both_families
def test_a_direct_query_is_answered_only_at_our_address_and_from_our_subnet(announced, family):
    sent = responses(announced, family)
    own, querier = announced.own[family], neighbor(announced)
    stranger = Station(announced.trunk, announced.vlan, {4: "203.0.113.9", 6: "2001:db8:ff::9"})
    send_direct(stranger, own, question(DB), LEGACY_PORT)
    announced.wait_for("responder.ignored", 1)
    send_direct(querier, f"{own}1", question(LB), LEGACY_PORT)
    send_direct(querier, own, question(B))
    frame = next(sent)
    assert (frame.src, frame.dst) == (own, querier.addresses[family])
    assert contents(frame) == ({BUILDING, ANNEX}, 4500)


def test_a_unicast_response_never_reaches_the_cache(announced):
    send_direct(neighbor(announced), announced.own[4], mdns([address("lamp.local", "10.0.0.9")]))
    announced.wait_for("responder.ignored", 1)
    assert (announced.count("cache.added"), announced.count("mdns.responses_received")) == (0, 0)


def test_a_peer_proxys_goodbye_is_corrected(announced):
    sent = responses(announced)
    announced.device.send_mdns(mdns([ANNEX], ttl=0))
    assert contents(next(sent)) == ({ANNEX}, 4500)


@on_both_drivers
def test_the_daemon_says_goodbye_when_it_stops(own_testbed):
    testbed = own_testbed.start(browsing())
    link = testbed.link()
    wait_for_announcements(link)
    sent = [responses(link, family) for family in (4, 6)]
    testbed.daemon.stop()
    assert [contents(next(family)) for family in sent] == 2 * [(PUBLISHED, 0)]


def test_a_link_with_no_address_announces_on_ipv4_once_it_has_claimed_one(own_testbed):
    link = own_testbed.start(browsing(addresses=None)).link()
    frame = next(responses(link, past=True))
    assert frame.src.startswith("169.254.") and contents(frame) == (PUBLISHED, 4500)


def test_a_port_that_comes_back_announces_again(own_testbed):
    testbed = own_testbed.start(browsing())
    link = testbed.link()
    wait_for_announcements(link)
    testbed.far.ip("link", "set", FAR_INTERFACE, "down")
    wait_until(lambda: not testbed.count("ports")[0]["up"], TIMEOUT, "the port to be down")
    sent = [responses(link, family) for family in (4, 6)]
    testbed.far.ip("link", "set", FAR_INTERFACE, "up")
    assert [contents(next(family)) for family in sent] == 2 * [(PUBLISHED, 4500)]


def test_the_longest_list_is_answered_whole_in_several_packets(own_testbed):
    domains = [f"Building {number}.example.org" for number in range(240)]
    link = own_testbed.start(browsing(browse={"b": domains})).link()

    def gather(sent, count):
        found = []
        while len(found) < count:
            found += contents(next(sent))[0]
        return found

    gather(responses(link, past=True), 2 * len(domains))
    sent = responses(link)
    link.device.send_mdns(question(B))
    assert set(gather(sent, len(domains))) == {ptr(B, domain) for domain in domains}


@pytest.mark.parametrize("setup", [AF_XDP], ids=str)
def test_4094_links_announce_and_say_goodbye_with_no_frame_lost(own_testbed):
    vlans = range(1, 4095)
    testbed = own_testbed.start(browsing(vlan="1-4094", addresses=None))
    links = [Link(testbed, vlan) for vlan in vlans]
    for link in links:
        wait_for_announcements(link)
    assert (testbed.count("network.send_failed"), testbed.count("drops.transmit_failed")) == (0, 0)
    sent = [responses(link, family) for link in links for family in (4, 6)]
    testbed.daemon.stop()
    assert all(contents(next(each)) == (PUBLISHED, 0) for each in sent)


@on_both_families
def test_dig_and_dnspython_on_the_link_get_the_list(own_testbed, family):
    """The far end's kernel is a host on an untagged link."""
    own = {4: "10.0.1.1", 6: "2001:db8:1::1"}
    for prefix in ("10.0.1.9/24", "2001:db8:1::9/64"):
        own_testbed.far.ip("address", "add", prefix, "dev", FAR_INTERFACE)
    own_testbed.far.ip("route", "add", "224.0.0.0/4", "dev", FAR_INTERFACE)
    testbed = own_testbed.start({"links": {RANGE: None, "lan": {
        "zone": "lan.example.com", "addresses": [f"{own[4]}/24", f"{own[6]}/64"],
        "browse": {"b": ["lan", "annex.example.org"]}}}})
    wait_for_announcements(Link(testbed, None))
    dig = testbed.far.run("dig", "+short", "-p", MDNS_PORT, f"@{own[family]}", B, "PTR")
    assert dig.stdout.split() == ["lan.example.com.", "annex.example.org."]

    # dig 9.18 connects its socket, and so hears no responder's reply to a query for the group.
    group = MDNS_GROUP[4] if family == 4 else f"{MDNS_GROUP[6]}%{FAR_INTERFACE}"
    with testbed.far.entered():
        reply = dns.query.udp(query(B, "PTR"), group, TIMEOUT, MDNS_PORT)
    assert answers(reply) == {ptr(B, "lan.example.com"), ANNEX}
