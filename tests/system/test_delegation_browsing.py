"""Follows a client from its search domain to a printer's address, with each `delegation` format.

Each resolver has only what the command prints. It validates under a signed root that knows none of
the proxy's zones, and Unbound and dnsmasq also filter private addresses.
"""

import re

import dns.flags
import dns.rdatatype
import pytest
from lab import Avahi, Host, Lab, Service
from lab.process import run

from support.clients import UdpClient
from support.cluster import DOMAIN, Node
from support.dnssec import SignedRoot, ask_signed
from support.messages import address, escaped, name, ptr, rcode, srv, txt
from support.resolvers import Bind, Unbound
from support.testbed import SHORT_WAITS, Link, Testbed, link_settings

GROUP, SRP, DEN = "All Floors.example.com", "srp.example.com", "den.home.arpa"
ZONE = "VLAN 20.example.com"
LINKS = [link_settings(20, {"groups": [GROUP], "browse": {"lb": ["v20"]}}),
         link_settings(21, {"zone": DEN, "host-zone": "hosts.home.arpa"})]
# The second set-up has no service address, which gives BIND forward zones in place of stubs.
SETUPS = {
    "unsigned": {},
    "port-5353": {"server": {"listen": ["192.0.2.1@5353"], "allow": ["192.0.2.0/24"]},
                  "ports": {"trunk": {"service": None}}},
    "signed": {"dnssec": {"enabled": True}},
}


@pytest.fixture(scope="module", params=SETUPS)
def testbed(request):
    with Lab() as lab:
        testbed = Testbed(lab)
        if request.param == "port-5353":
            testbed.proxy.ip("address", "add", "192.0.2.1/32", "dev", "lo")
        testbed.start(SHORT_WAITS, {"server": {"peers": None}, "srp": {"zone": SRP}},
                      {"links": LINKS}, SETUPS[request.param])
        for vlan in (20, 21):
            Link(testbed, vlan).announce([
                ptr("_ipp._tcp.local", "Laser._ipp._tcp.local"),
                srv("Laser._ipp._tcp.local", 631, "laser.local"),
                txt("Laser._ipp._tcp.local", "rp=ipp/print"),
                address("laser.local", f"10.0.{vlan}.9"),
                ptr(f"9.{vlan}.0.10.in-addr.arpa", "laser.local")], ttl=4500)
        testbed.setup_name = request.param
        yield testbed


@pytest.fixture(scope="module")
def root(testbed):
    return SignedRoot(testbed.proxy, "")


def look_up(client, owner, kind):
    reply = ask_signed(client, str(owner), kind)
    found = [each for rrset in reply.answer if dns.rdatatype.to_text(rrset.rdtype) == kind
             for each in rrset]
    assert rcode(reply) == "NOERROR" and found, reply
    return found


def domains(client, label, domain):
    return {each.target for each in look_up(client, f"{label}._dns-sd._udp.{domain}", "PTR")}


def printer_address(client, search_domain):
    [domain] = domains(client, "lb", search_domain)
    [instance] = look_up(client, f"_ipp._tcp.{domain}", "PTR")
    assert look_up(client, instance.target, "TXT")[0].strings == (b"rp=ipp/print",)
    [service] = look_up(client, instance.target, "SRV")
    return look_up(client, service.target, "A")[0].address


def assert_finds_everything(client, validated=False, union=True):
    assert domains(client, "b", "example.com") == {name(GROUP), name(ZONE), name(SRP)}
    assert printer_address(client, "example.com") == "10.0.20.9"
    assert printer_address(client, "home.arpa") == "10.0.21.9"
    assert printer_address(client, "0.20.0.10.in-addr.arpa") == "10.0.20.9"
    assert printer_address(client, "0." * 20 + "0.2.0.0.8.b.d.0.1.0.0.2.ip6.arpa") == "10.0.20.9"
    assert look_up(client, "9.20.0.10.in-addr.arpa", "PTR")[0].target == name(
        "laser.v20.example.com")
    assert domains(client, "r", "example.com") == domains(client, "dr", "example.com") == {
        name(SRP)}
    for zone in [SRP] + union * ["default.service.arpa"]:
        [registrar] = look_up(client, f"_dnssd-srp._tcp.{zone}", "SRV")
        assert look_up(client, registrar.target, "A")[0].address == "192.0.2.1"
    assert bool(ask_signed(client, escaped(ZONE), "SOA").flags & dns.flags.AD) == validated


def printed(testbed, form):
    return testbed.daemon.ctl_text("delegation", "--format", form)


def test_unbound(testbed, root):
    unbound = Unbound(testbed.proxy, root, [
        f'trust-anchor: "{root.anchor}"', "private-address: 10.0.0.0/8",
        "private-address: 192.0.2.0/24", printed(testbed, "unbound")])
    assert_finds_everything(unbound.client(), testbed.setup_name == "signed")


class BindWithFiles(Bind):
    """Follows the steps in the comments of the command's output."""

    def _start(self, parent, settings):
        [command] = re.findall(r"(?m)^//\s+(awk .*)", self.statements)
        run(["sh", "-c", f'cd "$0" && {command}', self.folder], stdin=self.statements)
        self.statements += 'include "farlink-zones.conf";'
        return super()._start(parent, [*settings, 'include "farlink-options.conf";'])


def test_bind(testbed, root):
    *_, tag, algorithm, kind, digest = root.anchor.split()
    anchor = f'trust-anchors {{ . static-ds {tag} {algorithm} {kind} "{digest}"; }};\n'
    bind = BindWithFiles(testbed.proxy, root, ["dnssec-validation yes;"],
                         anchor + printed(testbed, "bind"))
    assert_finds_everything(bind.client(), testbed.setup_name == "signed")


def test_the_awk_command_writes_more_zone_files_than_it_may_have_open(own_testbed):
    """Each link is in a domain of its own, which has a zone file for b and one for lb."""
    testbed = own_testbed.start({"links": [
        {"name": "v{vlan}", "vlan": "20-59", "zone": "services.v{vlan}.example.com"}]})
    text, folder = printed(testbed, "bind"), testbed.lab.folder("bind-files")
    [command] = re.findall(r"(?m)^//\s+(awk .*)", text)
    run(["sh", "-c", f'cd "$0" && ulimit -n 32 && {command}', folder], stdin=text)
    expected = {}
    for file, line in re.findall(r"(?m)^//> (\S+) (.*)", text):
        expected.setdefault(file, []).append(line)
    assert len(expected) > 80
    assert {path.name: path.read_text().splitlines() for path in folder.iterdir()} == expected


def test_dnsmasq(testbed, root):
    path = testbed.lab.folder("dnsmasq") / "dnsmasq.conf"
    path.write_text(printed(testbed, "dnsmasq"))
    testbed.proxy.spawn(
        "dnsmasq", "--no-daemon", f"--conf-file={path}", "--no-resolv", "--no-hosts", "--port=5298",
        "--listen-address=127.0.0.1", "--bind-interfaces", "--stop-dns-rebind", "--bogus-priv",
        "--domain-needed", "--server=203.0.113.2", "--dnssec",
        f"--trust-anchor=.,{','.join(root.anchor.split()[-4:])}").wait_for_log("started")
    assert_finds_everything(UdpClient(testbed.proxy, "127.0.0.1", 5298))


@pytest.mark.parametrize("testbed", ["unsigned", "signed"], indirect=True)
def test_the_parent_zone(testbed, root):
    """The resolver's own lines are those of docs/deployment.md, "Turn off built-in zones"."""
    root.publish(printed(testbed, "zone"))
    try:
        unbound = Unbound(testbed.proxy, root, [f'trust-anchor: "{root.anchor}"', *(
            f'local-zone: "{zone}." nodefault'
            for zone in ("home.arpa", "10.in-addr.arpa", "8.b.d.0.1.0.0.2.ip6.arpa"))])
        assert_finds_everything(unbound.client(), testbed.setup_name == "signed", union=False)
    finally:
        root.publish("")


def test_one_nodes_output_leads_to_a_printer_behind_another_node(cluster):
    first = Node(cluster, 1, {"links": [{"name": "lan", "vlan": 11}]},
                 {"network": {"precedence": 2}}).wait_online()
    Node(cluster, 2, {"links": [{"name": "office", "vlan": 21, "addresses": ["10.0.21.1/24"]}]})
    Avahi(Host(cluster.lab, "printer", cluster.switch, 21, ["10.0.21.9/24"]), "laser",
          [Service("Laser", "_ipp._tcp", 631, ["rp=ipp/print"])]).start()
    first.wait_for_list("office.node-2")
    root = SignedRoot(cluster.client, "")
    for resolver in (
            Unbound(cluster.client, root, [f'trust-anchor: "{root.anchor}"', "do-ip6: no",
                                           "private-address: 10.0.0.0/8",
                                           printed(first, "unbound")]),
            BindWithFiles(cluster.client, root, statements=printed(first, "bind"))):
        assert printer_address(resolver.client(), DOMAIN) == "10.0.21.9"
