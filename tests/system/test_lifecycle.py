"""Tests start and stop: what the daemon changes on its host, and its errors when it cannot run."""

import json
import re
import signal
import socket

import pytest
from lab import Daemon

from support.clients import open_socket, ping
from support.messages import answers, parse, rcode, soa
from support.testbed import (AF_PACKET, AF_XDP, FAR_INTERFACE, INTERFACE, LOOPBACK, Link, Setup,
                             on_both_drivers, port_settings)

HOST = "10.5.0.1"


def host_state(testbed):
    """Everything about the proxy's network that the daemon has a reason to change."""
    def listed(*words):
        return json.loads(testbed.proxy.ip("-json", "-details", *words))

    state = {"addresses": listed("address"),
             "features": testbed.proxy.run("ethtool", "--show-features", INTERFACE).stdout,
             "queues": testbed.proxy.run("ethtool", "--show-channels", INTERFACE).stdout,
             "links": listed("link")}
    for family in ("-4", "-6"):
        state[f"rules{family}"] = listed(family, "rule")
        state[f"routes{family}"] = listed(family, "route", "show", "table", "all")
    return state


def settled_state(testbed):
    """The host's state, after removing the link-local address that the kernel adds at any time."""
    testbed.proxy.sysctl(f"ipv6/conf/{INTERFACE}/addr_gen_mode", 1)
    testbed.proxy.ip("-6", "address", "flush", "dev", INTERFACE)
    return host_state(testbed)


def refusal(daemon):
    """The error of a daemon that must fail to start."""
    assert daemon.spawn().wait() == 1, daemon.log()
    [error] = re.findall("^farlinkd: error: (.*)", daemon.log(), re.MULTILINE)
    assert "Sanitizer" not in daemon.log()
    return error


def with_only(*capabilities, lockable=65536):
    """A launcher that leaves root these capabilities, and little memory that it may lock."""
    return ["prlimit", f"--memlock={lockable}", "setpriv", "--inh-caps=-all",
            f"--bounding-set={',+'.join(['-all', *capabilities])}"]


def give_host_a_network(testbed):
    testbed.proxy.ip("address", "add", f"{HOST}/24", "dev", INTERFACE)
    testbed.far.ip("address", "add", "10.5.0.9/24", "dev", FAR_INTERFACE)


def assert_serves(testbed):
    link = testbed.link()
    link.resolve(testbed.client())
    assert answers(testbed.tcp().ask(link.zone, "SOA")) == {soa(link.zone)}


@on_both_drivers
@pytest.mark.parametrize("change", [["up"], ["down"], ["promisc", "on", "allmulticast", "on"]],
                         ids=lambda words: words[0])
def test_sigterm_leaves_the_host_as_it_was(own_testbed, change):
    own_testbed.proxy.ip("link", "set", INTERFACE, *change)
    own_testbed.proxy.run("ethtool", "-K", INTERFACE, "gro", "on" if change == ["up"] else "off")
    before = settled_state(own_testbed)
    testbed = own_testbed.start(
        port_settings(service={"gateways": ["192.0.2.254", "2001:db8::fe"]}))
    testbed.wait_for_carrier()
    assert_serves(testbed)
    assert host_state(testbed) != before
    testbed.daemon.stop()
    assert host_state(testbed) == before
    assert not testbed.daemon.socket.exists()


@pytest.mark.parametrize("setup, successor", [(AF_XDP, AF_XDP), (AF_PACKET, AF_PACKET),
                                              (AF_XDP, AF_PACKET)], ids=str)
def test_a_start_after_kill_works_and_clears_what_was_left(own_testbed, successor):
    before = settled_state(own_testbed)
    control = {"server": {"control": str(own_testbed.lab.path / "control.sock")}}
    options = {"socket": own_testbed.lab.path / "control.sock"}
    testbed = own_testbed.start(control, **options)
    testbed.tcp().ask(testbed.link().zone, "SOA")
    testbed.daemon.kill()
    testbed.start(control, port_settings(driver=successor.driver), **options)
    assert_serves(testbed)
    testbed.daemon.stop()
    if successor != testbed.setup:
        # af_packet cannot tell who attached the XDP program, so it leaves the program in place.
        testbed.proxy.ip("link", "set", INTERFACE, "xdp", "off")
    # The second run restores the offloads only to what the killed run had set.
    assert {**host_state(testbed), "features": None} == {**before, "features": None}


def test_sigint_stops_the_daemon_and_fails_pending_queries_but_sighup_does_neither(own_testbed):
    testbed = own_testbed.start()
    link, clients = testbed.link(), [testbed.client(), testbed.udp()]
    for client in (*clients, testbed.tcp()):
        client.post(f"nobody.{link.zone}", "A")
    link.wait_for("waits.waiting", 3)
    testbed.daemon.process.send_signal(signal.SIGHUP)
    testbed.daemon.process.wait_for_log("reloaded")
    assert link.count("waits.waiting") == 3
    testbed.daemon.process.send_signal(signal.SIGINT)
    assert testbed.daemon.process.wait() == 0
    assert [rcode(parse(client.receive())) for client in clients] == 2 * ["SERVFAIL"]


@pytest.mark.parametrize("arguments, zone, port", [
    ([], f"{INTERFACE}.home.arpa", 53),
    (["--zone", "My LAN.example.com", "--listen", "127.0.0.1@5300"], "My LAN.example.com", 5300),
], ids=["defaults", "zone and listen"])
def test_the_interface_option_serves_one_link_and_the_host_keeps_its_network(own_testbed, arguments,
                                                                             zone, port):
    give_host_a_network(own_testbed)
    before = settled_state(own_testbed)
    testbed = own_testbed.run(Daemon(own_testbed.proxy,
                                     arguments=["--interface", INTERFACE, *arguments]))
    link = Link(testbed, None, name=INTERFACE, zone=zone)
    link.resolve(testbed.udp(port=port))
    link.resolve(testbed.tcp(port=port))
    assert {frame.src for frame in link.queries() if frame.family == 4} == {HOST}
    assert answers(testbed.udp(port=port).ask("0.5.10.in-addr.arpa", "SOA"))
    assert ping(testbed.far, HOST) and ping(testbed.proxy, "10.5.0.9")
    assert testbed.count("network.arp_replies") == 0
    testbed.daemon.stop()
    assert host_state(testbed) == before


@pytest.mark.parametrize("settings, message", [
    (port_settings(device="absent0"), f"no network interface named absent0.*ip link.*{INTERFACE}"),
    (port_settings(device="lo"), "lo is not an Ethernet interface"),
    (port_settings(device="ffff:ff:1f.7", driver=None), "no PCI device ffff:ff:1f.7.*lspci"),
    (port_settings(device="net_absent0", driver=None), "cannot open net_absent0.*is installed"),
    ({"workers": {"cores": [1023]}}, "workers.cores: core 1023 is absent"),
    ({"server": {"listen": ["10.99.0.1@53"]}}, "cannot listen on 10.99.0.1@53.*ip address"),
    ({"server": {"control": "/dev/null"}}, "server.control: .*not a socket"),
], ids=["interface", "not Ethernet", "PCI", "vdev", "core", "listen", "control"])
def test_what_is_missing_is_named_and_nothing_is_left_behind(own_testbed, settings, message):
    before = settled_state(own_testbed)
    assert re.search(message, refusal(own_testbed.configure(settings)))
    assert host_state(own_testbed) == before


@pytest.mark.parametrize("setup", [Setup("af_xdp", 2)], ids=str)
def test_more_workers_than_queues_is_explained(own_testbed):
    assert "use fewer workers" in refusal(own_testbed.configure())


@pytest.mark.parametrize("setup, capabilities, message", [
    (AF_PACKET, [], "as root.*CAP_NET_RAW"),
    (AF_PACKET, ["net_raw"], "root or CAP_NET_ADMIN"),
    (AF_PACKET, ["net_raw", "net_admin"], "1152 KiB of locked memory.*CAP_IPC_LOCK"),
    (AF_PACKET, ["net_raw", "net_admin", "ipc_lock"], "root or with CAP_NET_BIND_SERVICE"),
    (AF_XDP, ["net_raw", "net_admin", "bpf", "ipc_lock"], "af_xdp needs root, or .*CAP_SYS_ADMIN"),
    (AF_XDP, ["net_raw", "net_admin", "sys_admin"], "locked memory.*CAP_IPC_LOCK"),
], ids=["raw", "admin", "lock", "bind", "XDP", "XDP lock"])
def test_a_missing_privilege_is_named(own_testbed, capabilities, message):
    assert re.search(message, refusal(own_testbed.configure(launcher=with_only(*capabilities))))


@pytest.mark.parametrize("setup, more", [(AF_PACKET, []), (AF_XDP, ["sys_admin"])], ids=str)
def test_the_capabilities_that_the_messages_name_are_enough(own_testbed, more):
    before = settled_state(own_testbed)
    testbed = own_testbed.start(launcher=with_only("net_raw", "net_admin", "ipc_lock",
                                                   "net_bind_service", *more))
    assert_serves(testbed)
    testbed.daemon.stop()
    assert host_state(testbed) == before


@pytest.mark.parametrize("arp_ignore", [0, 1])
def test_an_interface_that_would_answer_arp_for_the_service_draws_a_warning(
        own_testbed, arp_ignore):
    own_testbed.add_trunk("admin0", "far1")
    own_testbed.proxy.ip("address", "add", "192.0.2.5/24", "dev", "admin0")
    own_testbed.proxy.sysctl("ipv4/conf/all/arp_ignore", 0)
    own_testbed.proxy.sysctl("ipv4/conf/admin0/arp_ignore", arp_ignore)
    assert ("admin0/arp_ignore=1" in own_testbed.start().daemon.log()) == (arp_ignore == 0)


@on_both_drivers
def test_the_removal_of_the_interface_is_logged_and_survived(own_testbed):
    testbed = own_testbed.start()
    testbed.proxy.ip("link", "delete", INTERFACE)
    testbed.daemon.process.wait_for_log(f"{INTERFACE} was removed; restart farlinkd")
    zone = testbed.link().zone
    assert answers(testbed.udp().ask(zone, "SOA")) == {soa(zone)}


def test_af_packet_fits_its_rings_to_the_usual_limit_on_locked_memory(own_testbed):
    testbed = own_testbed.start(launcher=with_only("net_raw", "net_admin", "net_bind_service",
                                                   lockable=8 << 20))
    assert "af_packet rings of 256 frames" in testbed.daemon.log()
    assert_serves(testbed)


@on_both_drivers
def test_a_second_daemon_on_the_interface_is_turned_away_and_does_no_harm(own_testbed):
    testbed = own_testbed.start()
    before = settled_state(testbed)
    assert f"{INTERFACE} is in use by another farlinkd" in refusal(testbed.configure())
    assert host_state(testbed) == before
    assert_serves(testbed)


def test_a_second_daemon_cannot_take_the_service_address_or_the_stats_socket(own_testbed):
    testbed = own_testbed.start()
    testbed.add_trunk("trunk1", "far1")
    apart = {"server": {"listen": ["127.0.0.1@5300"], "control": str(testbed.daemon.socket)},
             **port_settings(device="trunk1")}
    rules = testbed.proxy.ip("rule")
    assert "192.0.2.1 already belongs to" in refusal(testbed.configure(apart))
    assert "another farlinkd" in refusal(testbed.configure(apart, port_settings(service=None)))
    assert testbed.proxy.ip("rule") == rules
    assert testbed.count("queries") == 0


@pytest.mark.parametrize("setup, kind, name", [(AF_XDP, socket.SOCK_DGRAM, "UDP"),
                                               (AF_PACKET, socket.SOCK_STREAM, "TCP")], ids=str)
def test_an_address_in_use_is_named_and_nothing_is_left_behind(own_testbed, kind, name):
    open_socket(own_testbed.proxy, LOOPBACK[4], kind).bind((LOOPBACK[4], 53))
    before = settled_state(own_testbed)
    assert f"127.0.0.1@53 ({name}): Address already in use; stop" in refusal(
        own_testbed.configure())
    assert host_state(own_testbed) == before
