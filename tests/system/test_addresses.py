"""Tests where clients reach the daemon: untagged service addresses, and kernel sockets."""

import socket

from lab import frames

from support.clients import TcpClient, UdpClient, open_socket, ping
from support.messages import answers, printers, query, rcode, soa
from support.testbed import (FAR_INTERFACE, INTERFACE, SERVICE, Link, on_both_drivers,
                             on_both_families, on_every_setup, port_settings)

UNTAGGED = port_settings(service={"vlan": None})


@on_every_setup
def test_an_untagged_service_answers_each_thing_once(own_testbed):
    # Strict reverse-path filtering is the default of some distributions.
    own_testbed.proxy.sysctl("ipv4/conf/all/rp_filter", 1)
    own_testbed.give_far_end_addresses()
    testbed = own_testbed.start(UNTAGGED)
    link = testbed.link()
    link.announce(printers("local", 300))
    for server in SERVICE.values():
        client = UdpClient(testbed.far, server)
        link.resolve(client)
        assert answers(client.ask(link.zone, "SOA")) == {soa(link.zone)}
        assert ping(testbed.far, server)
        # TCP goes through the kernel, so by this reply the kernel has answered any copy that it got
        # of the earlier frames.
        whole = TcpClient(testbed.far, server).ask(f"_ipp._tcp.{link.zone}", "PTR")
        assert answers(whole) == printers(link.zone, 300)

    assert testbed.count("queries_by") == {"fast_path": 4, "udp": 0, "tcp": 2, "tls": 0}
    assert len(testbed.trunk.seen(None, lambda frame: frame.src_port == 53)) == 4
    echo_replies = testbed.trunk.seen(None, lambda frame: frame.is_icmp6(129)
                                      or frame.protocol == frames.ICMP)
    assert len(echo_replies) == 2


@on_both_drivers
def test_a_client_whose_interface_leaves_checksums_unfinished_is_served(own_testbed):
    """A veth or a virtual machine's interface has checksum offload on by default."""
    own_testbed.far.run("ethtool", "-K", FAR_INTERFACE, "tx", "on")
    own_testbed.give_far_end_addresses()
    testbed = own_testbed.start(UNTAGGED)
    zone = testbed.link().zone
    for server in SERVICE.values():
        assert answers(UdpClient(testbed.far, server).ask(zone, "SOA")) == {soa(zone)}
        # With segmentation offload, a pipeline like this leaves as one oversized frame.
        client = TcpClient(testbed.far, server)
        client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)
        asked = [client.post(zone, "SOA") for _ in range(500)]
        client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 0)
        assert set(client.replies(len(asked))) == {message.id for message in asked}


@on_both_drivers
def test_the_service_and_a_link_can_share_the_untagged_network(own_testbed):
    own_testbed.give_far_end_addresses()
    testbed = own_testbed.start(UNTAGGED, {"links": [{"name": "lan", "zone": "lan.example.com"}]})
    link = Link(testbed, None, name="lan", zone="lan.example.com")
    link.resolve(UdpClient(testbed.far, SERVICE[4]))
    link.resolve(TcpClient(testbed.far, SERVICE[6]))
    assert link.count("waits.answered") == 2


@on_both_families
def test_server_listen_asks_the_link_over_udp_and_tcp(testbed, link, family):
    by_udp, by_tcp = testbed.growth("queries_by.udp"), testbed.growth("queries_by.tcp")
    link.resolve(testbed.udp(family))
    link.resolve(testbed.tcp(family))
    assert (by_udp(), by_tcp()) == (1, 1)


def test_a_wildcard_replies_from_the_address_that_was_asked(own_testbed):
    servers = ["10.5.0.1", "10.5.0.2", "fd05::1", "fd05::2"]
    for namespace, interface, addresses in ((own_testbed.proxy, INTERFACE, servers),
                                            (own_testbed.far, FAR_INTERFACE,
                                             ["10.5.0.9", "fd05::9"])):
        for address in addresses:
            namespace.ip("address", "add", f"{address}/24", "dev", interface)
    testbed = own_testbed.start({"server": {"listen": ["0.0.0.0@53", "::@53", "127.0.0.1@5300"]}})
    link = testbed.link()
    for server in servers:
        for kind in (UdpClient, TcpClient):
            client = kind(testbed.far, server)
            link.resolve(client)
            assert answers(client.ask(link.zone, "SOA")) == {soa(link.zone)}
    for client in (testbed.client(), testbed.udp(port=5300)):
        assert answers(client.ask(link.zone, "SOA")) == {soa(link.zone)}

    broadcaster = open_socket(testbed.far, servers[0], socket.SOCK_DGRAM)
    broadcaster.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    queries = testbed.growth("queries")
    broadcaster.sendto(query(link.zone, "SOA").to_wire(), ("10.5.0.255", 53))
    testbed.wait_for("dropped", 1)
    assert queries() == 0


def test_server_allow_replaces_the_default_on_every_transport(own_testbed):
    testbed = own_testbed.start({"server": {"allow": ["127.0.0.2", "203.0.113.0/25"]}})
    link = testbed.link()
    for client in (testbed.client(), testbed.client(addresses={4: "203.0.113.128"}), testbed.udp(),
                   testbed.tcp(), testbed.udp(6), testbed.tcp(6)):
        assert rcode(client.ask(f"lamp.{link.zone}", "A")) == "REFUSED"
    for client in (testbed.udp(source="127.0.0.2"), testbed.tcp(source="127.0.0.2")):
        assert answers(client.ask(link.zone, "SOA")) == {soa(link.zone)}
    assert link.questions_so_far(testbed.client(addresses={4: "203.0.113.127"})) == []
