"""Tests that neither the control thread nor the stream thread changes a frame that both get."""

import socket

from lab import frames

from support.clients import open_socket
from support.faults import start_with_faults
from support.messages import mdns
from support.testbed import CLIENT, SERVICE, SERVICE_VLAN, Link, on_both_families
from support.trunk import Station


@on_both_families
def test_the_kernel_gets_a_finished_checksum_and_the_link_the_frame_as_it_came(own_testbed, family):
    """Unicast mDNS for a service address is for both threads if its VLAN is also a link."""
    testbed, src, dst = own_testbed, CLIENT[family], SERVICE[family]
    faults = start_with_faults(
        testbed, {"links": [{"name": "lan", "vlan": SERVICE_VLAN, "zone": "lan.example.com"}]})
    link = Link(testbed, SERVICE_VLAN, name="lan", zone="lan.example.com")
    link.deliver(mdns())
    listener = open_socket(testbed.proxy, dst, socket.SOCK_DGRAM)
    listener.bind((dst, frames.MDNS_PORT))

    message = mdns()
    datagram = frames.udp(src, dst, frames.MDNS_PORT, frames.MDNS_PORT, message)
    header = frames.pseudo_header(src, dst, frames.UDP, len(datagram))
    unfinished = (0xffff - frames.checksum(header)).to_bytes(2, "big")
    packet = frames.ip(src, dst, frames.UDP, datagram[:6] + unfinished + datagram[8:])

    # With the control thread held, the stream thread is sure to handle the frame first.
    with faults.injected(stalled=b"control", stall=1):
        Station(testbed.trunk, SERVICE_VLAN, CLIENT).send_packet(testbed.trunk.mac, packet)
        assert listener.recv(1500) == message
    link.deliver(mdns())
    assert link.count("network.unfinished_checksums") == 1
    assert link.count("network.bad_checksums") == 0
