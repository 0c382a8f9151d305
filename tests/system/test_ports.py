"""Tests kinds of port, several ports, a port that goes down and up, and how workers poll."""

import re
from itertools import islice
from pathlib import Path

import pytest
from lab import wait_until

from support import TIMEOUT
from support.clients import FrameClient, UdpClient
from support.membership import report_in, reports_mdns
from support.messages import address, answers, soa
from support.testbed import (AF_PACKET, AF_XDP, CLIENT, FAR_INTERFACE, INTERFACE, ONE_LINK, SERVICE,
                             SERVICE_VLAN, TWO_WORKERS, Link, on_both_drivers, on_every_setup,
                             port_settings)
from support.trunk import Station, Trunk


def worker_threads(testbed):
    threads = Path(f"/proc/{testbed.daemon.process.pid}/task").iterdir()
    return [thread for thread in threads if (thread / "comm").read_text().startswith("worker-")]


def voluntary_switches(thread):
    status = (thread / "status").read_text()
    return int(re.search(r"^voluntary_ctxt_switches:\s+(\d+)", status, re.MULTILINE)[1])


def wait_for_deep_sleep(testbed):
    """Wait until every worker stays blocked for 100 samples, which a polling worker never does."""
    def look():
        testbed.stats()
        return [((thread / "stat").read_text().split()[2], voluntary_switches(thread))
                for thread in worker_threads(testbed)]

    def is_asleep():
        first = look()
        return {state for state, _ in first} == {"S"} and all(look() == first for _ in range(100))

    return wait_until(is_asleep, TIMEOUT, "the workers to sleep")


@on_every_setup
def test_adaptive_workers_sleep_until_a_frame_comes(own_testbed):
    testbed = own_testbed.start(ONE_LINK)
    link = testbed.link()
    assert len(worker_threads(testbed)) == testbed.setup.workers
    for _ in range(2):
        assert wait_for_deep_sleep(testbed)
        link.resolve(testbed.client())
    assert all(worker["sleeps"] > 0 for worker in testbed.count("workers"))


@on_both_drivers
def test_a_busy_worker_never_sleeps(own_testbed):
    testbed = own_testbed.start(ONE_LINK, {"workers": {"poll": "busy"}})
    link = testbed.link()
    link.resolve(testbed.client())
    [thread] = worker_threads(testbed)
    before = voluntary_switches(thread)
    # The port is idle for the second between the two joins.
    list(islice(link.watch(reports_mdns(6), past=True), 2))
    assert testbed.count("workers")[0]["sleeps"] == 0
    # A page fault may block the worker, but short sleeps would cause hundreds of switches.
    assert voluntary_switches(thread) - before < 20


@pytest.mark.parametrize("setup, end", [(AF_XDP, "own"), (AF_XDP, "far"), (AF_PACKET, "far"),
                                        (TWO_WORKERS, "own")], ids=str)
def test_a_port_that_comes_back_joins_its_groups_again(own_testbed, end):
    """A switch forgets the memberships of a port that loses its carrier."""
    testbed = own_testbed.start(ONE_LINK)
    link = testbed.link()
    link.announce([address("lamp.local", "10.0.0.9")])
    for family in (4, 6):
        list(islice(link.watch(reports_mdns(family), past=True), 2))
    namespace, interface = ((testbed.proxy, INTERFACE) if end == "own"
                            else (testbed.far, FAR_INTERFACE))
    namespace.ip("link", "set", interface, "down")
    wait_until(lambda: not testbed.count("ports")[0]["up"], TIMEOUT, "the port to be down")
    assert answers(testbed.udp().ask(f"lamp.{link.zone}", "A"))
    patient = testbed.udp()
    asked = patient.post(f"late.{link.zone}", "A")
    link.wait_for("waits.waiting", 1)
    assert link.count("mdns.packets_sent") == 0

    joins = [link.watch(reports_mdns(family)) for family in (4, 6)]
    namespace.ip("link", "set", interface, "up")
    testbed.wait_for_carrier()
    assert all(report_in(next(reports)).joining for reports in joins)
    assert link.count("network.igmp_reports") > 2
    link.wait_for_question("late.local", "A")
    link.announce([address("late.local", "10.0.0.9")])
    assert answers(patient.reply_to(asked))
    link.resolve(testbed.client())
    assert testbed.count("ports")[0]["up"]
    assert wait_for_deep_sleep(testbed)


@on_both_drivers
def test_frames_for_a_port_that_is_down_do_not_block_its_worker(own_testbed):
    """The test sends more frames than af_packet's transmit ring holds."""
    testbed = own_testbed.start(ONE_LINK)
    testbed.proxy.ip("neighbor", "add", CLIENT[4], "lladdr", "02:00:00:00:00:09", "dev", "farlink0")
    sender = UdpClient(testbed.proxy, CLIENT[4], source=SERVICE[4])
    testbed.proxy.ip("link", "set", INTERFACE, "down")
    wait_until(lambda: not testbed.count("ports")[0]["up"], TIMEOUT, "the port to be down")
    taken = testbed.growth("stream.frames_from_kernel")
    dropped = testbed.growth("stream.frames_dropped")
    for sent in range(200, 3001, 200):
        for _ in range(200):
            sender.send(b"to a dead port")
        wait_until(lambda: taken() + dropped() >= sent, TIMEOUT, "the frames to be read")

    testbed.proxy.ip("link", "set", INTERFACE, "up")
    testbed.wait_for_carrier()
    wait_until(lambda: testbed.count("ports")[0]["up"], TIMEOUT, "the port to be up")
    testbed.link().resolve(testbed.client())


def test_the_service_addresses_rejoin_their_groups_when_the_port_comes_back(own_testbed):
    testbed = own_testbed.start(ONE_LINK)
    joins = testbed.trunk.watch(SERVICE_VLAN, lambda frame: report_in(frame) == (
        "MLDv2", {"ff02::1:ff00:1"}, True), past=True)
    list(islice(joins, 2))
    testbed.far.ip("link", "set", FAR_INTERFACE, "down")
    wait_until(lambda: not testbed.count("ports")[0]["up"], TIMEOUT, "the port to be down")
    later = testbed.trunk.watch(SERVICE_VLAN, report_in)
    testbed.far.ip("link", "set", FAR_INTERFACE, "up")
    assert any(report_in(frame).joining and "ff02::1:ff00:1" in report_in(frame).groups
               for frame in later)


def test_the_default_driver_leaves_the_interface_to_the_host(own_testbed):
    testbed = own_testbed.start(ONE_LINK, port_settings(driver=None))
    assert testbed.count("ports")[0]["driver"] == "net_af_packet"


def test_an_interruption_too_brief_to_see_is_followed_by_joins_too(own_testbed):
    testbed = own_testbed.start(ONE_LINK)
    reports = testbed.link().watch(reports_mdns(6), past=True)
    list(islice(reports, 2))
    testbed.proxy.run("ip", "-batch", "-",
                      stdin=f"link set {INTERFACE} down\nlink set {INTERFACE} up")
    assert report_in(next(reports)).joining


@on_both_drivers
def test_the_daemon_outlives_its_interface(own_testbed):
    testbed = own_testbed.start(ONE_LINK)
    link = testbed.link()
    testbed.proxy.ip("link", "delete", INTERFACE)
    testbed.udp().post(f"nobody.{link.zone}", "A")
    testbed.daemon.process.wait_for_log("port trunk is down")
    assert answers(testbed.udp().ask(link.zone, "SOA")) == {soa(link.zone)}
    assert wait_for_deep_sleep(testbed)


@pytest.mark.parametrize("setup, second", [(AF_XDP, AF_XDP), (AF_XDP, AF_PACKET),
                                           (TWO_WORKERS, TWO_WORKERS)], ids=str)
def test_two_ports_keep_the_same_vlan_apart_and_serve_each_others_links(own_testbed, second):
    trunk = own_testbed.add_trunk("trunk1", "far1")
    testbed = own_testbed.start(ONE_LINK, {
        "ports": {"second": {"device": "trunk1", "driver": second.driver,
                             "service": {"vlan": 11, "addresses": ["10.11.0.1/24"]}}},
        "links": {"other": {"port": "second", "vlan": 20, "zone": "other.example.com",
                            "addresses": ["10.1.20.1/24"]}},
    })
    links = [testbed.link(), Link(testbed, 20, name="other", zone="other.example.com", trunk=trunk)]
    clients = [testbed.client(), FrameClient(Station(trunk, 11, {4: "10.11.0.9"}), "10.11.0.1")]
    asked = [{link.resolve(client) for client in clients} for link in links]
    for link, own in zip(links, asked):
        assert link.count("cache.records") == 2
        # A host is asked for AAAA too if it takes over 20 ms to answer.
        optional = {(host, "AAAA") for host, _ in own}
        assert set(link.questions_so_far(clients[0])) - optional == own
    assert wait_for_deep_sleep(testbed)


@pytest.mark.parametrize("setup", [AF_PACKET, TWO_WORKERS], ids=["one worker", "two workers"])
def test_a_tap_vdev_with_checksum_offload(own_testbed):
    own_testbed.proxy.sysctl("ipv6/conf/default/disable_ipv6", 1)
    # Untagged, since the kernel does not spread a packet socket's tagged frames over the queues.
    testbed = own_testbed.start(ONE_LINK, port_settings(device="net_tap0,iface=dtap0", driver=None,
                                                        service={"vlan": None}))
    [port] = testbed.count("ports")
    assert (port["driver"], port["up"]) == ("net_tap", True)
    assert port["receive_checksums"] and port["transmit_checksums"]
    testbed.trunk = Trunk(testbed.proxy, "dtap0", port["mac"])
    link = testbed.link()
    for family in (4, 6):
        link.resolve(testbed.client(family, vlan=None))
        for client in [testbed.client(family, vlan=None) for _ in range(20)]:
            assert answers(client.ask(link.zone, "SOA")) == {soa(link.zone)}
        client.send_packet(client.packet(client.datagram(bytes(12))[:-1] + b"\xff"))
    testbed.wait_for("drops.bad_checksum", 2)
    assert all(worker["queries"] > 0 for worker in testbed.count("workers"))


@pytest.mark.parametrize("driver", ["net_af_packet", "net_af_xdp"])
def test_a_kernel_interface_as_a_vdev_string(own_testbed, driver):
    testbed = own_testbed.start(ONE_LINK,
                                port_settings(device=f"{driver}0,iface={INTERFACE}", driver=None))
    assert testbed.count("ports")[0]["driver"] == driver
    link = testbed.link()
    link.resolve(testbed.client(4))
    link.resolve(testbed.client(6))
    assert wait_for_deep_sleep(testbed)
