"""Tests look-ups of real Avahi devices through Unbound and BIND, with QNAME minimisation."""

import time
from ipaddress import ip_address

import pytest
from lab import Campus, Lab, wait_until

from support import TIMEOUT
from support.messages import address, escaped, ptr, records, soa, srv
from support.resolvers import Bind, Parent, Unbound, folded, resolved
from support.testbed import admin

BUILDING_1, BUILDING_2 = "Building 1.example.com", "Building 2.example.com"
HOSTS_1, HOSTS_2 = "bldg-1.example.com", "bldg-2.example.com"
ANNEX, GROUP = "annex.example.com", "All Printers.example.com"
REVERSE_4, REVERSE_6 = "100.51.198.in-addr.arpa", "0.0.0.0.1.0.1.0.8.b.d.0.1.0.0.2.ip6.arpa"
ZONES = [BUILDING_1, BUILDING_2, HOSTS_1, HOSTS_2, ANNEX, GROUP, REVERSE_4, REVERSE_6]
CAFE = rf"Café Printer (2\.OG)._ipp._tcp.{BUILDING_1}"
OFFICE = f"Office Printer._ipp._tcp.{BUILDING_2}"

SETTINGS = {
    "link-defaults": {"groups": [GROUP]},
    "links": {"bldg-1": {"browse": {"b": ["bldg-1", GROUP], "db": "bldg-1", "lb": [GROUP]}}},
}

# Both resolvers would otherwise answer for the reverse zones of documentation addresses themselves.
BUILT_IN = [REVERSE_4, "8.b.d.0.1.0.0.2.ip6.arpa"]
UNBOUND = ["qname-minimisation: yes", "use-caps-for-id: yes",
           f'local-zone: "{REVERSE_4}." nodefault', f'local-zone: "{REVERSE_6}." transparent']
BIND = [f'disable-empty-zone "{zone}";' for zone in BUILT_IN]
STUBS = [f'stub-zone:\nname: "{escaped(zone)}"\nstub-addr: {Campus.ipv4}' for zone in ZONES]

# The program, its settings, and the zones that the parent delegates.
RESOLVERS = {
    "unbound": (Unbound, UNBOUND, ZONES),
    "unbound_strict": (Unbound, [*UNBOUND, "qname-minimisation-strict: yes"], ZONES),
    "unbound_stubs": (Unbound, UNBOUND + STUBS, []),
    "bind": (Bind, BIND, ZONES),
    "bind_strict": (Bind, [*BIND, "qname-minimization strict;"], ZONES),
}

# Seconds: half of timing.silence. An idle machine needs a tenth of this.
PROMPT = 3


@pytest.fixture(scope="module")
def campus():
    with Lab() as lab:
        yield Campus(lab)


@pytest.fixture(scope="module", params=RESOLVERS)
def servers(request, campus):
    """A resolver and a daemon, both with empty caches."""
    program, settings, delegated = RESOLVERS[request.param]
    # New addresses each time, since the router remembers the last hosts' MAC addresses.
    number = 20 + 2 * request.param_index
    with Lab() as lab, campus.start_daemon(driver="af_packet", settings=SETTINGS) as daemon:
        above = campus.host("parent", campus.client.vlan, number, ipv6=False, lab=lab)
        parent = Parent(above, above.ipv4, delegated, [campus.ipv4, campus.ipv6])
        host = campus.host("resolver", campus.client.vlan, number + 1, lab=lab)
        yield program(host, parent, settings), daemon


@pytest.fixture
def resolver(servers):
    """The resolver. After the test, none of its queries may have timed out at the daemon."""
    def waits(counter):
        return sum(link["waits"][counter] for link in admin(daemon, "links")["links"])

    running, daemon = servers
    before = waits("timed_out")
    yield running
    wait_until(lambda: waits("waiting") == 0, TIMEOUT, "the last waiting query")
    assert waits("timed_out") == before


def assert_resolves(resolver, *expected):
    assert resolved(resolver.ask(expected[0].owner, expected[0].type)) == folded(expected)


def test_a_cold_browse_is_prompt(resolver):
    started = time.monotonic()
    assert_resolves(resolver, ptr(f"_ipp._tcp.{BUILDING_2}", OFFICE))
    assert time.monotonic() - started < PROMPT


def test_a_subtype_is_browsed(resolver):
    assert_resolves(resolver,
                    ptr(f"_universal._sub._ipp._tcp.{ANNEX}", f"Annex Printer._ipp._tcp.{ANNEX}"))


def test_an_instance_with_a_rich_text_name_is_resolved(resolver):
    assert_resolves(resolver, srv(CAFE, 631, f"cafe-printer.{HOSTS_1}"))
    [[text]] = resolver.ask(CAFE, "TXT").answer
    assert {b"rp=ipp/print", "note=Café".encode()} < set(text.strings)


@pytest.mark.parametrize("value", ["198.51.100.10", "2001:db8:101::10"], ids=["ipv4", "ipv6"])
def test_a_host_is_looked_up_in_reverse_and_by_name(resolver, value):
    host = f"lobby-printer.{HOSTS_1}"
    assert_resolves(resolver, ptr(ip_address(value).reverse_pointer, host))
    assert_resolves(resolver, address(host, value))


def test_an_ipv4_only_host_has_no_aaaa(resolver):
    host = f"office-printer.{HOSTS_2}"
    reply = resolver.ask(host, "AAAA")
    assert not resolved(reply) and folded(records(reply.authority)) == folded([soa(HOSTS_2)])
    assert_resolves(resolver, address(host, "10.0.102.10"))


def test_a_group_lists_the_printers_of_all_its_links(resolver):
    """On a busy machine a device can answer too late for the first reply, so the test retries."""
    owner = f"_ipp._tcp.{GROUP}"
    expected = folded(ptr(owner, instance) for instance in (
        CAFE, OFFICE, f"Lobby Printer._ipp._tcp.{BUILDING_1}", f"Annex Printer._ipp._tcp.{ANNEX}"))
    wait_until(lambda: resolved(resolver.ask(owner, "PTR")) == expected, TIMEOUT, "every printer")


def test_service_types_are_enumerated(resolver):
    assert_resolves(resolver, ptr(f"_services._dns-sd._udp.{ANNEX}", f"_ipp._tcp.{ANNEX}"))


@pytest.mark.parametrize("domain", [BUILDING_1, f"0.{REVERSE_4}", "0." * 16 + REVERSE_6],
                         ids=["zone", "ipv4", "ipv6"])
def test_domains_are_enumerated(resolver, domain):
    for kind, targets in (("b", [BUILDING_1, GROUP]), ("db", [BUILDING_1]), ("lb", [GROUP])):
        assert_resolves(resolver, *(ptr(f"{kind}._dns-sd._udp.{domain}", each) for each in targets))
