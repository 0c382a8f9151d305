"""Tests the output of `farlinkctl delegation` in BIND, Unbound and dnsmasq."""

import dns.zone
import pytest
from lab.process import run

from support.clients import UdpClient
from support.messages import address, escaped, name, ptr, records
from support.resolvers import Bind, Parent, Unbound, folded, start_bind
from support.testbed import SHORT_WAITS, Link, link_settings, module_testbed

ODD = 'Caf\u00e9 "1"; (a\\.b) $@#\\\\.example.com'
ZONES = {20: "VLAN 20.example.com", 60: ODD, 61: "lab.v20.example.com", 62: "den.home.arpa"}
testbed = module_testbed(SHORT_WAITS, {"server": {"peers": None}}, links=[
    link_settings(60, {"zone": ODD, "groups": ["All.example.com"]}),
    link_settings(61, {"zone": ZONES[61]}), link_settings(62, {"zone": ZONES[62]}),
])
REVERSE = ptr("9.20.0.10.in-addr.arpa", "lamp.local")


@pytest.fixture(scope="module", autouse=True)
def devices(testbed):
    for vlan in ZONES:
        Link(testbed, vlan).announce([address("lamp.local", f"198.51.100.{vlan}"), REVERSE],
                                     ttl=4500)


@pytest.fixture(scope="module")
def empty_root(testbed):
    testbed.proxy.ip("address", "add", "203.0.113.2/32", "dev", "lo")
    return Parent(testbed.proxy, "203.0.113.2", [], [])


def assert_resolves(ask, vlans):
    for vlan in vlans:
        assert folded(records(ask(f"lamp.{ZONES[vlan]}", "A").answer)) == folded(
            {address(f"lamp.{ZONES[vlan]}", f"198.51.100.{vlan}")})
    assert folded(records(ask(REVERSE.owner, "PTR").answer)) == folded(
        {ptr(REVERSE.owner, "lamp.v20.example.com")})


def test_the_records_load_into_the_parent_and_refer_to_the_proxy(testbed):
    text = "$TTL 60\n@ SOA ns.example.net. h.example.net. 1 1 1 1 1\n@ NS ns.example.net.\n" \
        + testbed.daemon.ctl_text("delegation", "--parent", "example.com")
    folder = testbed.lab.folder("parent")
    start_bind(testbed.proxy, folder, "127.0.0.1", 5299, ["recursion no;"],
               [("example.com", "primary", text)])
    run(["named-checkzone", "-i", "local", "-k", "fail", "example.com", folder / "0.zone"])
    parent = UdpClient(testbed.proxy, "127.0.0.1", 5299)
    for vlan, cut in ((20, ZONES[20]), (60, ODD), (61, "v20.example.com")):
        assert records(parent.ask(f"lamp.{ZONES[vlan]}", "A").authority) == {
            (escaped(cut), "NS", "proxy1.example.net.")}
    zone = dns.zone.from_text(text, "example.com", relativize=False)
    assert zone.get_node(name(ZONES[61])) is None
    listed = {each.target for each in zone.find_rdataset("b._dns-sd._udp", "PTR")}
    assert {name(ODD), name(ZONES[61]), name("All.example.com")} < listed and len(listed) == 43
    assert [each.target for each in zone.find_rdataset("lb._dns-sd._udp", "PTR")] == [
        name("All.example.com")]


def test_without_a_parent_it_has_every_zone_and_the_addresses(testbed):
    reply = testbed.daemon.ctl("delegation")
    assert {"name": "20.0.10.in-addr.arpa", "kind": "reverse", "link": "v20"} in reply["zones"]
    assert {"proxy1.example.net. 3600 IN A 192.0.2.1",
            "proxy1.example.net. 3600 IN AAAA 2001:db8::1",
            "20.0.10.in-addr.arpa. 3600 IN NS proxy1.example.net.",
            "lb._dns-sd._udp.home.arpa. 3600 IN PTR den.home.arpa."} < set(
                reply["text"].splitlines())


def test_unbound_resolves_through_its_stubs(testbed, empty_root):
    snippet = testbed.daemon.ctl_text("delegation", "--format", "unbound")
    assert_resolves(Unbound(testbed.proxy, empty_root, [snippet]).ask, ZONES)


def test_bind_resolves_through_its_stubs(testbed, empty_root):
    snippet = testbed.daemon.ctl_text("delegation", "--format", "bind")
    assert_resolves(Bind(testbed.proxy, empty_root, statements=snippet).ask, ZONES)


def test_dnsmasq_resolves_the_zones_that_it_can_name(testbed):
    snippet = testbed.daemon.ctl_text("delegation", "--format", "dnsmasq")
    assert "# dnsmasq cannot name Caf\\195\\169" in snippet
    path = testbed.lab.folder("dnsmasq") / "dnsmasq.conf"
    path.write_text(snippet)
    testbed.proxy.spawn("dnsmasq", "--no-daemon", f"--conf-file={path}", "--no-resolv",
                        "--no-hosts", "--port=5298", "--listen-address=127.0.0.1",
                        "--bind-interfaces").wait_for_log("started")
    assert_resolves(UdpClient(testbed.proxy, "127.0.0.1", 5298).ask, (20, 61, 62))


@pytest.mark.parametrize("listen", ["127.0.0.1@53", "0.0.0.0@5300"])
def test_peers_and_other_ports_give_valid_settings_too(own_testbed, listen):
    testbed = own_testbed.start({"server": {"listen": [listen]},
                                 "ports": {"trunk": {"service": None}}})
    for form, checker in (("unbound", "unbound-checkconf"), ("bind", "named-checkconf")):
        path = testbed.lab.path / form
        path.write_text(testbed.daemon.ctl_text("delegation", "--format", form))
        run([checker, path])
        assert ("proxy2.example.net" if listen.endswith("@53") else "5300") in path.read_text()
    assert "No lb" in testbed.daemon.ctl_text("delegation")
