"""Tests the proxy as a host on each link: group membership, ARP, ND and link-local addresses."""

import struct
from ipaddress import ip_address, ip_network
from itertools import islice

import pytest
from lab import frames
from lab.frames import ARP_REPLY, ARP_REQUEST, MDNS_GROUP

from support.membership import report_in, reports_mdns, send_general_query
from support.testbed import AF_XDP, FIRST_VLAN, RANGE, Link, on_both_families

SOLICITATION, ADVERTISEMENT = 135, 136
UNADDRESSED = {"links": {RANGE: {"vlan": FIRST_VLAN, "addresses": None}}}


def link_local(link, prefix):
    """The proxy's address that `farlinkctl links` shows in `prefix`."""
    own = [text.split("/")[0] for text in link.count("addresses")]
    [found] = [text for text in own if ip_address(text) in ip_network(prefix)]
    return found


def solicit(link, target):
    message = struct.pack("!B7x16sBB6s", SOLICITATION, frames.packed(target), 1, 1,
                          frames.mac_bytes(link.device.mac))
    link.device.send_icmp(link.device.addresses[6], frames.solicited_group(target), message, 255)


def is_probe(frame):
    return frame.operation == ARP_REQUEST and frame.sender == "0.0.0.0"


def is_announcement(frame):
    return frame.operation == ARP_REQUEST and frame.sender == frame.target


@on_both_families
def test_a_link_joins_the_mdns_group_twice_at_the_start(link, family):
    for frame in islice(link.watch(reports_mdns(family), past=True), 2):
        report = report_in(frame)
        assert (report.version, report.joining) == ({4: "IGMPv3", 6: "MLDv2"}[family], True)
        if family == 4:
            assert frame.src == link.own[4]
        else:
            assert frame.src == link_local(link, "fe80::/64")
            assert {frames.solicited_group(own) for own in (frame.src, link.own[6])} < report.groups


@pytest.mark.parametrize("version", ["IGMPv3", "IGMPv2", "MLDv2", "MLDv1"])
def test_a_membership_query_is_answered_in_its_own_version(link, version):
    wanted = reports_mdns(4 if version.startswith("IGMP") else 6)
    # After the two joins, no report is due for minutes.
    list(islice(link.watch(wanted, past=True), 2))
    reports = link.watch(wanted)
    send_general_query(link.device, version)
    report = report_in(next(reports))
    assert (report.version, report.joining) == (version, False)


def test_arp_is_answered_for_the_links_own_address_only(testbed, link):
    replies = link.watch(lambda frame: frame.operation == ARP_REPLY)
    querier = f"10.0.{link.vlan}.9"
    for target in (f"10.0.{link.vlan}.2", testbed.link().own[4], link.own[4]):
        link.device.send_arp(ARP_REQUEST, querier, target)
    reply = next(replies)
    assert (reply.sender, reply.sender_mac) == (link.own[4], testbed.trunk.mac)
    assert (reply.target, reply.dst_mac) == (querier, link.device.mac)
    assert link.count("network.arp_replies") == 1


def test_nd_is_answered_for_the_links_own_addresses_only(testbed, link):
    advertisements = link.watch(lambda frame: frame.is_icmp6(ADVERTISEMENT)
                                and frame.dst_mac == link.device.mac)
    # Another link's address has the same solicited-node group, so the same worker gets the frame.
    solicit(link, testbed.link().own[6])
    for target in (link.own[6], link_local(link, "fe80::/64")):
        solicit(link, target)
        frame = next(advertisements)
        assert (frame.dst, frame.hop_limit) == (link.device.addresses[6], 255)
        solicited_and_override = 0x60
        assert frame.payload[4:] == struct.pack(
            "!B3x16sBB6s", solicited_and_override, frames.packed(target), 2, 1,
            frames.mac_bytes(testbed.trunk.mac))


def test_a_link_with_no_address_probes_for_one_and_asks_from_it(own_testbed):
    testbed = own_testbed.start(UNADDRESSED)
    link = testbed.link()
    link.resolve(testbed.client())
    claimed = link_local(link, "169.254.0.0/16")
    assert ip_address("169.254.1.0") <= ip_address(claimed) <= ip_address("169.254.254.255")
    sent = testbed.trunk.seen(link.vlan,
                              lambda frame: frame.operation or frame.dst == MDNS_GROUP[4])
    assert [(is_probe(frame), frame.target) for frame in sent[:3]] == 3 * [(True, claimed)]
    assert is_announcement(sent[3])
    assert {frame.src or frame.sender for frame in sent[3:]} == {claimed}

    replies = link.watch(lambda frame: frame.operation == ARP_REPLY)
    link.device.send_arp(ARP_REQUEST, link.device.addresses[4], claimed)
    reply = next(replies)
    assert (reply.sender, reply.dst_mac) == (claimed, frames.BROADCAST)  # RFC 3927 2.5


def test_a_link_local_address_that_another_host_holds_is_given_up(own_testbed):
    testbed = own_testbed.start(UNADDRESSED)
    link = testbed.link()
    probes = link.watch(is_probe, past=True)
    taken = next(probes).target
    # Two conflicts make the daemon give the address up even if it has already finished probing.
    for _ in range(2):
        link.device.send_arp(ARP_REPLY, taken, taken)
    second = next(probe.target for probe in probes if probe.target != taken)
    next(link.watch(lambda frame: is_announcement(frame) and frame.sender == second, past=True))
    assert link_local(link, "169.254.0.0/16") == second
    assert link.count("network.address_conflicts") > 0

    link.resolve(testbed.client())
    assert {frame.src for frame in link.queries() if frame.family == 4} == {second}


def test_a_configured_address_is_defended_and_the_rival_is_logged(testbed, link):
    next(link.watch(is_announcement, past=True))
    announcements = link.watch(is_announcement)
    link.device.send_arp(ARP_REQUEST, link.own[4], link.own[4])
    assert next(announcements).sender == link.own[4]
    assert f"link {link.name}: {link.device.mac} also uses our address" in testbed.daemon.log()


@pytest.mark.parametrize("setup", [AF_XDP], ids=str)
def test_a_port_serves_4094_links_with_no_kernel_interface(own_testbed):
    vlans = range(1, 4095)
    testbed = own_testbed.start({"links": {RANGE: {"vlan": "1-4094", "addresses": None}}})
    assert testbed.count("links") == len(vlans)
    assert len(testbed.proxy.ip("-brief", "link").splitlines()) == 3  # lo, the trunk and one TAP
    Link(testbed, vlans[-1]).resolve(testbed.client())
    joins = [next(testbed.trunk.watch(vlan, reports_mdns(family), past=True))
             for vlan in vlans for family in MDNS_GROUP]
    times = sorted(frame.time for frame in joins)
    assert times[-1] - times[0] > 4, "the reports were not paced"
    assert (testbed.count("network.send_failed"), testbed.count("drops.transmit_failed")) == (0, 0)
