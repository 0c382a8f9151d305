"""Tests with real Avahi devices behind a snooping switch, and a client behind a router."""

import re
from ipaddress import ip_address

import dns.flags
import pytest
from lab import Avahi, Campus, Lab, Membership, Service, wait_until

from support import TIMEOUT
from support.clients import TcpClient, UdpClient, ping
from support.messages import additionals, address, answers, denial, ptr, records, soa, srv
from support.testbed import SETUPS, admin, on_both_families

BUILDING_1, BUILDING_2 = "Building 1.example.com", "Building 2.example.com"
ANNEX = "annex.example.com"
SERVER = {4: Campus.ipv4, 6: Campus.ipv6}
PRINTERS = {
    BUILDING_1: ["Lobby Printer", r"Café Printer (2\.OG)"],
    BUILDING_2: ["Office Printer"],
    ANNEX: ["Annex Printer"],
}
AIRPRINT = (f"_universal._sub._ipp._tcp.{BUILDING_1}", "PTR")
TYPES = (f"_services._dns-sd._udp.{BUILDING_2}", "PTR")
NO_IPV6 = ("office-printer.bldg-2.example.com", "AAAA")
# Long enough for an Avahi on a busy machine, and for the daemon to repeat a question.
TIMING = {"timing": {"gather": "1500ms", "missing-type": "1500ms"}}

UNBOUND = """\
server:
  interface: 127.0.0.1
  username: ""
  chroot: ""
  directory: "{folder}"
  pidfile: ""
  use-syslog: no
  module-config: "iterator"
  qname-minimisation: no
  local-zone: "100.51.198.in-addr.arpa." nodefault
stub-zone:
  name: "Building\\0321.example.com."
  stub-addr: {ipv4}
stub-zone:
  name: "bldg-1.example.com."
  stub-addr: {ipv6}
stub-zone:
  name: "100.51.198.in-addr.arpa."
  stub-addr: {ipv4}
# In place of the root servers.
stub-zone:
  name: "."
  stub-addr: {ipv4}
"""


@pytest.fixture(scope="module")
def campus():
    with Lab() as lab:
        yield Campus(lab, flood_unregistered=False)


@pytest.fixture(scope="module", params=SETUPS, ids=str)
def daemon(request, campus):
    # Changing the port's VLANs makes the switch forget the previous daemon's memberships.
    trunks = campus.switch.vsctl("get", "port", campus.trunk_port, "trunks").strip()
    for vlans in ("[1]", trunks):
        campus.switch.vsctl("set", "port", campus.trunk_port, f"trunks={vlans}")
    assert campus.trunk_port not in {row.port for row in campus.switch.memberships()}
    with campus.start_daemon(driver=request.param.driver, cores=request.param.cores(),
                             settings=TIMING) as running:
        yield running


@pytest.fixture(scope="module", autouse=True)
def first(campus, daemon):
    """A new daemon's first replies, by question. All are asked at once, to share the wait."""
    client = UdpClient(campus.client, campus.ipv4)
    cold = [*((f"_ipp._tcp.{zone}", "PTR") for zone in PRINTERS),
            (f"_http._tcp.{BUILDING_1}", "PTR"), AIRPRINT, TYPES, NO_IPV6]
    asked = {question: client.post(*question, edns=0, payload=1232) for question in cold}
    replies = client.replies(len(asked))
    return {question: replies[message.id] for question, message in asked.items()}


@pytest.fixture
def client(campus):
    return UdpClient(campus.client, campus.ipv4)


def listing(owner, zone):
    return {ptr(owner, f"{instance}._ipp._tcp.{zone}") for instance in PRINTERS[zone]}


def test_the_switch_learns_that_the_proxy_listens_on_every_link(campus):
    wanted = {Membership(campus.trunk_port, vlan, "ff02::fb") for vlan in (101, 102, 103)}
    assert wait_until(lambda: wanted <= campus.switch.memberships(), TIMEOUT, "the MLD reports")


def test_a_cold_browse_finds_all_of_a_links_printers_and_no_others(first):
    for zone in PRINTERS:
        owner = f"_ipp._tcp.{zone}"
        assert answers(first[owner, "PTR"]) == listing(owner, zone)


def test_a_cold_subtype_browse_names_and_resolves_the_instances_of_the_base_type(first):
    assert answers(first[AIRPRINT]) == listing(AIRPRINT[0], BUILDING_1)
    assert sorted(record.type for record in additionals(first[AIRPRINT])) == sorted(
        2 * ["SRV", "TXT", "A", "AAAA"])


def test_a_cold_type_enumeration_covers_the_devices_of_both_families(first):
    assert answers(first[TYPES]) == {ptr(TYPES[0], f"{service}._tcp.{BUILDING_2}")
                                     for service in ("_ipp", "_smb", "_ssh")}


def test_an_ipv4_only_device_that_sends_no_nsec_is_denied_an_aaaa_early(daemon, first):
    assert denial(first[NO_IPV6]) == soa("bldg-2.example.com")
    waits = admin(daemon, "stats")["waits"]
    assert (waits["denied_early"], waits["timed_out"]) == (1, 0)


@on_both_families
@pytest.mark.parametrize("transport", [UdpClient, TcpClient], ids=["udp", "tcp"])
def test_a_printer_with_a_utf8_name_is_resolved(campus, transport, family):
    client = transport(campus.client, SERVER[family])
    instance = f"{PRINTERS[BUILDING_1][1]}._ipp._tcp.{BUILDING_1}"
    host = "cafe-printer.bldg-1.example.com"
    assert answers(client.ask(instance, "SRV")) == {srv(instance, 631, host)}
    [[text]] = client.ask(instance, "TXT").answer
    assert {b"rp=ipp/print", "note=Café".encode()} < set(text.strings)
    for record in (address(host, "198.51.100.11"), address(host, "2001:db8:101::11")):
        assert answers(client.ask(host, record.type)) == {record}


@pytest.mark.parametrize("instance, port, host, value", [
    (f"Office Printer._ipp._tcp.{BUILDING_2}", 631, "office-printer.bldg-2", "10.0.102.10"),
    (f"Team Files._smb._tcp.{BUILDING_2}", 445, "files.bldg-2", "2001:db8:102::11"),
    (f"Annex Printer._ipp._tcp.{ANNEX}", 631, "annex-printer.annex", "10.0.103.10"),
], ids=["IPv4 only", "IPv6 only", "link with no address"])
def test_a_device_is_resolved(client, instance, port, host, value):
    record = address(f"{host}.example.com", value)
    assert answers(client.ask(instance, "SRV")) == {srv(instance, port, record.owner)}
    assert answers(client.ask(record.owner, record.type)) == {record}


@pytest.mark.parametrize("value, host", [("198.51.100.10", "lobby-printer.bldg-1"),
                                         ("2001:db8:102::11", "files.bldg-2")])
def test_an_address_is_looked_up_in_reverse(client, value, host):
    owner = ip_address(value).reverse_pointer
    assert answers(client.ask(owner, "PTR")) == {ptr(owner, f"{host}.example.com")}


@on_both_families
@pytest.mark.parametrize("transport", ["+notcp", "+tcp"])
def test_dig_resolves_a_printer(campus, transport, family):
    output = campus.client.run("dig", "-r", f"@{SERVER[family]}", transport, "+time=10",
                               f"Lobby Printer._ipp._tcp.{BUILDING_1}", "SRV").stdout
    assert "status: NOERROR" in output and "flags: qr aa rd;" in output
    assert re.search(r"^Lobby\\032Printer\._ipp\._tcp\.Building\\0321\.example\.com\.\s+10\s+IN\s+"
                     r"SRV\s+0 0 631 lobby-printer\.bldg-1\.example\.com\.$", output, re.MULTILINE)


@on_both_families
def test_a_worker_answers_the_routed_client(campus, daemon, family):
    client = UdpClient(campus.client, SERVER[family])
    lobby = address("lobby-printer.bldg-1.example.com", "198.51.100.10")
    client.ask(lobby.owner, "A")
    before = admin(daemon, "stats")["answered_by"]
    assert answers(client.ask(lobby.owner, "A")) == {lobby}
    assert admin(daemon, "stats")["answered_by"] == {**before, "workers": before["workers"] + 1}


@on_both_families
def test_the_service_addresses_answer_ping(campus, family):
    assert ping(campus.client, SERVER[family])


def test_a_device_that_says_goodbye_leaves_the_browse(campus, lab, client):
    """Avahi's goodbye ends a record that would otherwise last 75 minutes."""
    def instances():
        found = answers(client.ask(f"_http._tcp.{BUILDING_1}", "PTR"))
        return {record.rdata.split(".")[0] for record in found}

    assert instances() == {r"Lobby\032Printer"}
    visitor = Avahi(campus.host("visitor", 101, 20, lab=lab), "visitor",
                    [Service("Visitor", "_http._tcp", 80)]).start()
    wait_until(lambda: "Visitor" in instances(), TIMEOUT, "the announcement")
    visitor.stop()
    wait_until(lambda: instances() == {r"Lobby\032Printer"}, TIMEOUT, "the goodbye")


def test_unbound_resolves_through_stub_zones(campus, lab):
    host = campus.host("resolver", campus.client.vlan, 53, lab=lab)
    config = host.path / "unbound.conf"
    config.write_text(UNBOUND.format(folder=host.path, ipv4=campus.ipv4, ipv6=campus.ipv6))
    host.spawn("unbound", "-d", "-c", config).wait_for_log("start of service")

    resolver = UdpClient(host, "127.0.0.1")
    instance, target = f"Lobby Printer._ipp._tcp.{BUILDING_1}", "lobby-printer.bldg-1.example.com"
    for record in (ptr(f"_ipp._tcp.{BUILDING_1}", instance), srv(instance, 631, target),
                   address(target, "198.51.100.10"), ptr("10.100.51.198.in-addr.arpa", target)):
        reply = resolver.ask(record.owner, record.type)
        assert reply.flags & dns.flags.RA
        # A resolver may change the case of the names that it passes on.
        assert str(record).lower() in {str(found).lower() for found in records(reply.answer)}
    negative = resolver.ask("_dns-update._udp.bldg-1.example.com", "SRV")
    assert (negative.rcode(), records(negative.authority)) == (0, {soa("bldg-1.example.com")})
