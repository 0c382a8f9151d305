"""Tests the registrar with devices and clients that behave as Apple's do, and with Avahi."""

import re
from pathlib import Path

import pytest
from lab import Avahi, Campus, frames, wait_until

from support import TIMEOUT
from support.clients import TcpClient
from support.messages import address, answers, mdns, name, rcode
from support.srp import SrpHost, register, submit
from support.testbed import Link, link_settings, module_testbed, on_both_families
from support.trunk import Station

ROOT = Path(__file__).parents[2]
testbed = module_testbed({"srp": {"advertise": ["v60", "v61"], "rate": 1000}},
                         links=[link_settings(60), link_settings(61, {"addresses": []})])


def send_unicast(station, family, destination, message):
    source = station.addresses[family]
    datagram = frames.udp(source, destination, frames.MDNS_PORT, frames.MDNS_PORT, message)
    station.send_packet(station.trunk.mac,
                        frames.ip(source, destination, frames.UDP, datagram, 255))


def qu_probes(link, host, family):
    question = name(f"{host.label}.local").to_wire() + b"\x00\xff\x80\x01"
    return link.watch(lambda frame: frame.dst_port == frames.MDNS_PORT and frame.family == family
                      and frame.data[12:].startswith(question))


@on_both_families
@pytest.mark.parametrize("vlan", [60, 61], ids=["addressed", "unaddressed"])
def test_a_device_that_answers_only_a_qu_probe_keeps_its_name(testbed, vlan, family):
    link, host, client = Link(testbed, vlan), SrpHost(), testbed.tcp()
    device = Station(testbed.trunk, vlan, {4: f"10.0.{vlan}.9", 6: "fe80::9"})
    probes, cached = qu_probes(link, host, family), link.growth("cache.records")
    client.send(host.update(host.host_part()))
    send_unicast(device, family, next(probes).src,
                 mdns([address(f"{host.label}.local", f"10.0.{vlan}.9"),
                       address("bystander.local", "10.0.0.66")], flush=True))
    assert client.receive()[3] & 15 == 6
    assert cached() == 0


def test_a_unicast_response_from_beyond_the_link_or_to_another_address_is_no_conflict(testbed):
    link, host, client = Link(testbed, 60), SrpHost(), testbed.tcp()
    probes, ignored = qu_probes(link, host, 4), link.growth("responder.ignored")
    client.send(host.update(host.host_part()))
    own, message = next(probes).src, mdns([address(f"{host.label}.local", "10.0.0.9")], flush=True)
    send_unicast(Station(testbed.trunk, 60, {4: "203.0.113.9"}), 4, own, message)
    send_unicast(Station(testbed.trunk, 60, {4: "10.0.60.9"}), 4, "10.0.60.2", message)
    assert client.receive()[3] & 15 == 0
    assert ignored() == 1


def test_avahi_answers_a_probe_by_unicast_or_with_no_route_by_multicast(lab):
    campus = Campus(lab, quiet=False)
    # The proxy's address on this link is in 169.254/16. A unicast response to it goes by the
    # device's default route, and is lost.
    stray = Avahi(campus.host("stray", 103, 52, ipv6=False), "stray").start(wait=False)
    settings = {"srp": {"advertise": ["bldg-2", "annex"], "allow": ["203.0.113.0/24"]}}
    with campus.start_daemon(settings=settings) as daemon:
        client = TcpClient(campus.client, Campus.ipv4)

        def unicast_replies(link):
            return daemon.ctl("links", link)["links"][0]["responder"]["probe_replies"]

        def is_refused_by_unicast(label):
            before = unicast_replies("bldg-2")
            assert rcode(submit(client, SrpHost(label=label).update())) == "YXDOMAIN"
            return unicast_replies("bldg-2") > before

        # Avahi replies by unicast only if it has just multicast the record, as in the try before.
        # The first device has only IPv4 and the second only IPv6. They need ARP and ND to reply.
        for label in ("office-printer", "files"):
            wait_until(lambda: is_refused_by_unicast(label), TIMEOUT, "a unicast response")
        stray.wait_established()
        stray.wait_quiet()
        for _ in range(2):
            assert rcode(submit(client, SrpHost(label="stray").update())) == "YXDOMAIN"
        assert unicast_replies("annex") == 0


def test_the_example_in_the_manual_takes_a_registration_over_udp(own_testbed):
    block = re.search(r"```yaml\n(.*?)```", (ROOT / "docs" / "srp.md").read_text(), re.DOTALL)[1]
    lines = [line.strip().split(": ") for line in block.split("srp:\n")[1].strip().splitlines()]
    srp = {key: value[1:-1].split(", ") if value[0] == "[" else value for key, value in lines}
    [advertised] = srp["advertise"]
    testbed = own_testbed.start({"srp": srp, "links": [link_settings(20, {"name": advertised})]})
    testbed.proxy.ip("address", "replace", "192.0.2.40/32", "dev", "lo")
    host = SrpHost()
    register(testbed.udp(source="192.0.2.40"), host)
    assert (answers(testbed.udp().ask(f"{host.label}.{srp['zone']}", "A"))
            == host.address_records(srp["zone"]))


def test_the_refusal_of_udp_names_the_setting(own_testbed):
    testbed = own_testbed.start({"srp": {}, "server": {"log-level": "debug"},
                                 "links": [link_settings(20)]})
    assert rcode(submit(testbed.udp(), SrpHost().update())) == "REFUSED"
    testbed.daemon.process.wait_for_log(r"127\.0\.0\.1 is turned down: .* not in srp\.udp")
    register(testbed.tcp(), SrpHost())
