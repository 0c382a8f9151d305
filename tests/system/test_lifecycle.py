"""Starting and stopping: what the daemon does to its host, and what it says when it cannot run."""

import json
import re
import signal
import socket

import pytest
from lab import Daemon

from support.clients import open_socket, ping
from support.messages import answers, parse, rcode, soa
from support.rig import (AF_PACKET, AF_XDP, FAR_INTERFACE, INTERFACE, LOOPBACK, Link, Setup,
                         on_both_drivers, port_settings)

HOST = "10.5.0.1"


def host_state(rig):
    """Everything about the proxy's network that the daemon has a reason to change."""
    def listed(*words):
        return json.loads(rig.proxy.ip("-json", "-details", *words))

    state = {"addresses": listed("address"),
             "features": rig.proxy.run("ethtool", "--show-features", INTERFACE).stdout,
             "queues": rig.proxy.run("ethtool", "--show-channels", INTERFACE).stdout,
             "links": listed("link")}
    for family in ("-4", "-6"):
        state[f"rules{family}"] = listed(family, "rule")
        state[f"routes{family}"] = listed(family, "route", "show", "table", "all")
    return state


def settled_state(rig):
    """Without the link-local address, which the kernel adds some time after the carrier comes."""
    rig.proxy.sysctl(f"ipv6/conf/{INTERFACE}/addr_gen_mode", 1)
    rig.proxy.ip("-6", "address", "flush", "dev", INTERFACE)
    return host_state(rig)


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


def give_host_a_network(rig):
    rig.proxy.ip("address", "add", f"{HOST}/24", "dev", INTERFACE)
    rig.far.ip("address", "add", "10.5.0.9/24", "dev", FAR_INTERFACE)


def assert_serves(rig):
    link = rig.link()
    link.resolve(rig.client())
    assert answers(rig.tcp().ask(link.zone, "SOA")) == {soa(link.zone)}


@on_both_drivers
@pytest.mark.parametrize("change", [["up"], ["down"], ["promisc", "on", "allmulticast", "on"]],
                         ids=lambda words: words[0])
def test_sigterm_leaves_the_host_as_it_was(own_rig, change):
    own_rig.proxy.ip("link", "set", INTERFACE, *change)
    own_rig.proxy.run("ethtool", "-K", INTERFACE, "gro", "on" if change == ["up"] else "off")
    before = settled_state(own_rig)
    rig = own_rig.start(port_settings(service={"gateways": ["192.0.2.254", "2001:db8::fe"]}))
    rig.wait_for_carrier()
    assert_serves(rig)
    assert host_state(rig) != before
    rig.daemon.stop()
    assert host_state(rig) == before
    assert not rig.daemon.socket.exists()


@pytest.mark.parametrize("setup, successor", [(AF_XDP, AF_XDP), (AF_PACKET, AF_PACKET),
                                              (AF_XDP, AF_PACKET)], ids=str)
def test_a_start_after_kill_works_and_clears_what_was_left(own_rig, successor):
    before = settled_state(own_rig)
    control = {"server": {"control": str(own_rig.lab.path / "control.sock")}}
    options = {"socket": own_rig.lab.path / "control.sock"}
    rig = own_rig.start(control, **options)
    rig.tcp().ask(rig.link().zone, "SOA")
    rig.daemon.kill()
    rig.start(control, port_settings(driver=successor.driver), **options)
    assert_serves(rig)
    rig.daemon.stop()
    if successor != rig.setup:
        # af_packet works beside an XDP program, and cannot know that this one is not another's.
        rig.proxy.ip("link", "set", INTERFACE, "xdp", "off")
    # The second run found the offloads as the first had set them.
    assert {**host_state(rig), "features": None} == {**before, "features": None}


def test_sigint_stops_the_daemon_and_ends_the_waits_whereas_sighup_does_neither(own_rig):
    rig = own_rig.start()
    link, clients = rig.link(), [rig.client(), rig.udp()]
    for client in (*clients, rig.tcp()):
        client.post(f"nobody.{link.zone}", "A")
    link.wait_for("waits.waiting", 3)
    rig.daemon.process.send_signal(signal.SIGHUP)
    rig.daemon.process.wait_for_log("reloaded")
    assert link.count("waits.waiting") == 3
    rig.daemon.process.send_signal(signal.SIGINT)
    assert rig.daemon.process.wait() == 0
    assert [rcode(parse(client.receive())) for client in clients] == 2 * ["SERVFAIL"]


@pytest.mark.parametrize("arguments, zone, port", [
    ([], f"{INTERFACE}.home.arpa", 53),
    (["--zone", "My LAN.example.com", "--listen", "127.0.0.1@5300"], "My LAN.example.com", 5300),
], ids=["defaults", "zone and listen"])
def test_the_interface_option_serves_one_link_and_the_host_keeps_its_network(own_rig, arguments,
                                                                             zone, port):
    give_host_a_network(own_rig)
    before = settled_state(own_rig)
    rig = own_rig.run(Daemon(own_rig.proxy, arguments=["--interface", INTERFACE, *arguments]))
    link = Link(rig, None, name=INTERFACE, zone=zone)
    link.resolve(rig.udp(port=port))
    link.resolve(rig.tcp(port=port))
    assert {frame.src for frame in link.queries() if frame.family == 4} == {HOST}
    assert answers(rig.udp(port=port).ask("0.5.10.in-addr.arpa", "SOA"))
    assert ping(rig.far, HOST) and ping(rig.proxy, "10.5.0.9")
    assert rig.count("network.arp_replies") == 0
    rig.daemon.stop()
    assert host_state(rig) == before


@pytest.mark.parametrize("settings, message", [
    (port_settings(device="absent0"), f"no network interface named absent0.*ip link.*{INTERFACE}"),
    (port_settings(device="lo"), "lo is not an Ethernet interface"),
    (port_settings(device="ffff:ff:1f.7", driver=None), "no PCI device ffff:ff:1f.7.*lspci"),
    (port_settings(device="net_absent0", driver=None), "cannot open net_absent0.*is installed"),
    ({"workers": {"cores": [1023]}}, "workers.cores: core 1023 is absent"),
    ({"server": {"listen": ["10.99.0.1@53"]}}, "cannot listen on 10.99.0.1@53.*ip address"),
    ({"server": {"control": "/dev/null"}}, "server.control: .*not a socket"),
], ids=["interface", "not Ethernet", "PCI", "vdev", "core", "listen", "control"])
def test_what_is_missing_is_named_and_nothing_is_left_behind(own_rig, settings, message):
    before = settled_state(own_rig)
    assert re.search(message, refusal(own_rig.configure(settings)))
    assert host_state(own_rig) == before


@pytest.mark.parametrize("setup", [Setup("af_xdp", 2)], ids=str)
def test_more_workers_than_queues_is_explained(own_rig):
    assert "use fewer workers" in refusal(own_rig.configure())


@pytest.mark.parametrize("setup, capabilities, message", [
    (AF_PACKET, [], "as root.*CAP_NET_RAW"),
    (AF_PACKET, ["net_raw"], "root or CAP_NET_ADMIN"),
    (AF_PACKET, ["net_raw", "net_admin"], "1152 KiB of locked memory.*CAP_IPC_LOCK"),
    (AF_PACKET, ["net_raw", "net_admin", "ipc_lock"], "root or with CAP_NET_BIND_SERVICE"),
    (AF_XDP, ["net_raw", "net_admin", "bpf", "ipc_lock"], "af_xdp needs root, or .*CAP_SYS_ADMIN"),
    (AF_XDP, ["net_raw", "net_admin", "sys_admin"], "locked memory.*CAP_IPC_LOCK"),
], ids=["raw", "admin", "lock", "bind", "XDP", "XDP lock"])
def test_a_missing_privilege_is_named(own_rig, capabilities, message):
    assert re.search(message, refusal(own_rig.configure(launcher=with_only(*capabilities))))


@pytest.mark.parametrize("setup, more", [(AF_PACKET, []), (AF_XDP, ["sys_admin"])], ids=str)
def test_the_capabilities_that_the_messages_name_are_enough(own_rig, more):
    before = settled_state(own_rig)
    rig = own_rig.start(launcher=with_only("net_raw", "net_admin", "ipc_lock", "net_bind_service",
                                           *more))
    assert_serves(rig)
    rig.daemon.stop()
    assert host_state(rig) == before


@pytest.mark.parametrize("arp_ignore", [0, 1])
def test_an_interface_that_would_answer_arp_for_the_service_draws_a_warning(own_rig, arp_ignore):
    own_rig.add_trunk("admin0", "far1")
    own_rig.proxy.ip("address", "add", "192.0.2.5/24", "dev", "admin0")
    own_rig.proxy.sysctl("ipv4/conf/all/arp_ignore", 0)
    own_rig.proxy.sysctl("ipv4/conf/admin0/arp_ignore", arp_ignore)
    assert ("admin0/arp_ignore=1" in own_rig.start().daemon.log()) == (arp_ignore == 0)


@on_both_drivers
def test_the_removal_of_the_interface_is_logged_and_survived(own_rig):
    rig = own_rig.start()
    rig.proxy.ip("link", "delete", INTERFACE)
    rig.daemon.process.wait_for_log(f"{INTERFACE} was removed; restart farlinkd")
    zone = rig.link().zone
    assert answers(rig.udp().ask(zone, "SOA")) == {soa(zone)}


def test_af_packet_fits_its_rings_to_the_usual_limit_on_locked_memory(own_rig):
    rig = own_rig.start(launcher=with_only("net_raw", "net_admin", "net_bind_service",
                                           lockable=8 << 20))
    assert "af_packet rings of 256 frames" in rig.daemon.log()
    assert_serves(rig)


@on_both_drivers
def test_a_second_daemon_on_the_interface_is_turned_away_and_does_no_harm(own_rig):
    rig = own_rig.start()
    before = settled_state(rig)
    assert f"{INTERFACE} is in use by another farlinkd" in refusal(rig.configure())
    assert host_state(rig) == before
    assert_serves(rig)


def test_a_second_daemon_cannot_take_the_service_address_or_the_stats_socket(own_rig):
    rig = own_rig.start()
    rig.add_trunk("trunk1", "far1")
    apart = {"server": {"listen": ["127.0.0.1@5300"], "control": str(rig.daemon.socket)},
             **port_settings(device="trunk1")}
    rules = rig.proxy.ip("rule")
    assert "192.0.2.1 already belongs to" in refusal(rig.configure(apart))
    assert "another farlinkd" in refusal(rig.configure(apart, port_settings(service=None)))
    assert rig.proxy.ip("rule") == rules
    assert rig.count("queries") == 0


@pytest.mark.parametrize("setup, kind, name", [(AF_XDP, socket.SOCK_DGRAM, "UDP"),
                                               (AF_PACKET, socket.SOCK_STREAM, "TCP")], ids=str)
def test_an_address_in_use_is_named_and_nothing_is_left_behind(own_rig, kind, name):
    open_socket(own_rig.proxy, LOOPBACK[4], kind).bind((LOOPBACK[4], 53))
    before = settled_state(own_rig)
    assert f"127.0.0.1@53 ({name}): Address already in use; stop" in refusal(own_rig.configure())
    assert host_state(own_rig) == before
