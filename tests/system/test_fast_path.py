"""Tests queries to the service addresses, as frames: which thread answers, and what is dropped."""

import pytest
from lab import frames, wait_until

from support import TIMEOUT
from support.clients import FrameClient
from support.messages import address, answers, mdns, parse, printers, query, rcode, soa
from support.testbed import SERVICE, SERVICE_VLAN, TWO_WORKERS, on_both_families
from support.trunk import Station


def apex_query(link):
    return query(link.zone, "SOA")


def assert_nothing_came(client, link):
    """Ask once more. A reply to anything that the client sent earlier would arrive first."""
    assert answers(client.ask(link.zone, "SOA")) == {soa(link.zone)}


def assert_counted(growth):
    """Wait for a counter to grow by one.

    A frame outside the client's flow may go to another worker, so no reply proves that it was seen.
    """
    assert wait_until(growth, TIMEOUT, "the counter to grow") == 1


@on_both_families
def test_a_worker_answers_from_the_cache(testbed, link, family):
    link.announce([address("lamp.local", "10.0.0.9")])
    client = testbed.client(family)
    by_workers, fast = testbed.growth("answered_by.workers"), testbed.growth("queries_by.fast_path")
    misses, total = testbed.growth("misses"), testbed.growth("queries")
    for _ in range(10):
        reply = client.ask(f"lamp.{link.host_zone}", "A")
        assert answers(reply) == {address(f"lamp.{link.host_zone}", "10.0.0.9")}
    assert (by_workers(), fast(), total(), misses()) == (10, 10, 10, 0)
    assert link.questions_so_far(client) == []


@on_both_families
def test_a_miss_is_answered_later_on_the_same_path(testbed, link, family):
    misses, by_stream = testbed.growth("misses"), testbed.growth("queries_by.udp")
    link.resolve(testbed.client(family))
    assert (misses(), by_stream(), link.count("waits.answered")) == (1, 0, 1)


@on_both_families
def test_the_reply_to_a_routed_client_goes_to_the_router_that_delivered(testbed, link, family):
    router = Station(testbed.trunk, SERVICE_VLAN, {4: "172.16.0.9", 6: "fd00::9"},
                     "02:00:00:00:00:fe")
    client = FrameClient(router, SERVICE[family])
    link.resolve(client)
    late = client.last_frame
    client.ask(link.zone, "SOA")
    for frame in (late, client.last_frame):
        assert (frame.dst_mac, frame.vlan) == (router.mac, SERVICE_VLAN)
        assert frame.hop_limit >= 64


def test_both_workers_answer_hits_and_misses(shared_testbed):
    testbed = shared_testbed(TWO_WORKERS)
    link = testbed.link()
    before = testbed.count("workers")
    # The kernel spreads flows by a keyed hash: all 40 on one worker has a chance of 2 in 10^12.
    clients = [testbed.client() for _ in range(40)]
    lamp = address(f"lamp.{link.host_zone}", "10.0.0.9")
    asked = [client.post(lamp.owner, "A") for client in clients]
    link.wait_for("waits.waiting", len(clients))
    link.announce([address("lamp.local", "10.0.0.9")])
    for client, message in zip(clients, asked):
        assert answers(client.reply_to(message)) == answers(client.ask(lamp.owner, "A")) == {lamp}
    for old, new in zip(before, testbed.count("workers"), strict=True):
        misses = new["misses"] - old["misses"]
        assert misses > 0
        assert new["queries"] - old["queries"] == 2 * misses


def test_a_burst_is_answered_in_full(link, client):
    """The first burst waits for the link, and the second is answered from the cache."""
    link.announce(printers("local", 3))
    for _ in range(2):
        asked = [client.post(f"_ipp._tcp.{link.zone}", "PTR") for _ in range(200)]
        replies = client.replies(len(asked))
        for message in asked:
            assert answers(replies[message.id]) == printers(link.zone, 3)


@on_both_families
def test_a_bad_checksum_is_counted_and_gets_no_reply(testbed, link, family):
    client = testbed.client(family)
    bad = testbed.growth("drops.bad_checksum")
    datagram = client.datagram(apex_query(link).to_wire())
    client.send_packet(client.packet(datagram[:-1] + b"\xff"))
    assert_nothing_came(client, link)
    assert bad() == 1


@on_both_families
def test_a_checksum_left_to_absent_hardware_is_accepted_and_counted(testbed, link, family):
    def unfinished():
        return sum(worker["unfinished_checksums"] for worker in testbed.count("workers"))

    client, message, before = testbed.client(family), apex_query(link), unfinished()
    datagram = client.datagram(message.to_wire())
    header = frames.pseudo_header(client.address, client.server, frames.UDP, len(datagram))
    partial = (0xffff - frames.checksum(header)).to_bytes(2, "big")
    client.send_packet(client.packet(datagram[:6] + partial + datagram[8:]))
    assert answers(client.reply_to(message)) == {soa(link.zone)}
    assert unfinished() == before + 1


def test_only_ipv4_may_leave_the_checksum_out(testbed, link):
    def send_without_checksum(client):
        message = apex_query(link)
        datagram = client.datagram(message.to_wire())
        client.send_packet(client.packet(datagram[:6] + bytes(2) + datagram[8:]))
        return message

    ipv4, ipv6 = testbed.client(4), testbed.client(6)
    assert answers(ipv4.reply_to(send_without_checksum(ipv4))) == {soa(link.zone)}
    send_without_checksum(ipv6)
    assert_nothing_came(ipv6, link)


@pytest.mark.parametrize("vlans, mac, counter", [
    ([SERVICE_VLAN, SERVICE_VLAN], None, "not_for_us"),
    ([SERVICE_VLAN, 999], None, "not_for_us"),
    ([999, SERVICE_VLAN], None, "unknown_vlan"),
    ([999], None, "unknown_vlan"),
    ([SERVICE_VLAN], "02:00:00:00:00:77", "not_for_us"),
], ids=["tagged twice", "service tag outside", "service tag inside", "other VLAN", "other MAC"])
def test_a_query_that_is_not_on_the_service_path_is_ignored(testbed, link, client, vlans, mac,
                                                            counter):
    dropped, queries = testbed.growth(f"drops.{counter}"), testbed.growth("queries")
    packet = client.packet(client.datagram(apex_query(link).to_wire()))
    testbed.trunk.send(frames.ethernet(mac or testbed.trunk.mac, client.station.mac, vlans,
                                       frames.IPV4, packet))
    wait_until(dropped, TIMEOUT, "the drop to be counted")
    assert_nothing_came(client, link)
    assert queries() == 1


def test_an_announcement_tagged_twice_reaches_neither_link(testbed, link):
    inner = testbed.link()
    dropped = testbed.growth("drops.not_for_us")
    src, group = link.device.addresses[4], frames.MDNS_GROUP[4]
    datagram = frames.udp(src, group, 5353, 5353, mdns([address("lamp.local", "10.0.0.9")]))
    testbed.trunk.send(frames.ethernet(frames.group_mac(group), link.device.mac,
                                       [link.vlan, inner.vlan], frames.IPV4,
                                       frames.ip(src, group, frames.UDP, datagram)))
    assert_counted(dropped)
    for either in (link, inner):
        either.announce([])
        assert either.count("cache.records") == 0


@on_both_families
def test_a_packet_that_is_cut_short_is_counted(testbed, link, family):
    client = testbed.client(family)
    malformed = testbed.growth("drops.malformed_frame")
    client.send_packet(client.packet(client.datagram(apex_query(link).to_wire()))[:-5])
    assert_counted(malformed)
    assert_nothing_came(client, link)


@pytest.mark.parametrize("source", ["224.0.0.1", "255.255.255.255", "127.0.0.1", SERVICE[4],
                                    "192.0.2.255", "10.0.20.255"])
def test_a_source_that_no_reply_should_go_to_is_dropped(testbed, link, source):
    dropped, queries = testbed.growth("drops.bad_source"), testbed.growth("queries")
    testbed.client(addresses={4: source}).send(apex_query(link).to_wire())
    assert_counted(dropped)
    assert queries() == 0


@on_both_families
def test_a_fragmented_query_is_answered_through_the_kernel(testbed, link, family):
    client, message = testbed.known_client(family), apex_query(link)
    by_socket, fast = testbed.growth("queries_by.udp"), testbed.growth("queries_by.fast_path")
    datagram = client.datagram(message.to_wire())
    for packet in frames.fragments(client.address, client.server, datagram, 24):
        client.send_packet(packet)
    assert answers(client.reply_to(message)) == {soa(link.zone)}
    assert_nothing_came(client, link)
    # On af_packet, the kernel joins IPv4 fragments before a worker sees them.
    joined = testbed.setup.driver == "af_packet" and family == 4
    assert (by_socket(), fast()) == ((0, 2) if joined else (1, 1))


@on_both_families
def test_a_client_outside_the_allowed_ranges_is_refused_and_causes_no_mdns(testbed, link, family):
    link.announce([address("lamp.local", "10.0.0.9")])
    stranger = testbed.client(family, addresses={4: "203.0.113.9", 6: "2001:db8:ffff::9"})
    refused = testbed.growth("replies.refused")
    for owner in ("lamp", "unknown"):
        reply = stranger.ask(f"{owner}.{link.host_zone}", "A")
        assert (rcode(reply), reply.answer, reply.authority) == ("REFUSED", [], [])
    assert refused() == 2
    assert link.questions_so_far(testbed.client()) == []


def test_every_transport_gives_the_same_bytes(testbed, link):
    link.announce([*printers("local", 3), address("lamp.local", "10.0.0.9")])
    clients = [make(family) for make in (testbed.client, testbed.udp, testbed.tcp)
               for family in (4, 6)]
    for message, expected in [
        (query(f"_IPP._tcp.{link.zone}", "PTR"), "NOERROR"),
        (query(f"lamp.{link.host_zone}", "A", edns=0), "NOERROR"),
        (query(link.zone, "NS"), "NOERROR"),
        (query(f"below.{link.zone}", "SOA"), "NOERROR"),
        (query("example.org", "A"), "REFUSED"),
        (query(link.zone, "SOA", edns=1), "BADVERS"),
    ]:
        [reply] = {client.exchange(message.to_wire()) for client in clients}
        assert rcode(parse(reply)) == expected
