"""Tests domain enumeration by unicast (RFC 8766 5.2.1 and 6.5)."""

from ipaddress import ip_address

import pytest

from support.messages import answers, denial, ptr
from support.testbed import Link, link_settings, module_testbed

HOME, NEIGHBOUR, STAFF = range(60, 63)
LISTS = {
    "b": [f"VLAN {HOME}.example.com", f"VLAN {NEIGHBOUR}.example.com", "Elsewhere.example.org"],
    "db": [f"VLAN {HOME}.example.com"],
    "lb": [f"VLAN {NEIGHBOUR}.example.com"],
}

testbed = module_testbed(links=[
    link_settings(HOME, {"browse": {
        "b": [f"v{HOME}", f"v{NEIGHBOUR}", f"v{STAFF}", "Elsewhere.example.org"],
        "db": f"v{HOME}", "lb": [f"v{NEIGHBOUR}"]}}),
    link_settings(NEIGHBOUR),
    link_settings(STAFF, {"clients": ["192.168.0.0/16"]}),
])


def domains(vlan):
    """Where a client of the link looks: its zones, and the base address of each subnet."""
    return [f"VLAN {vlan}.example.com", f"v{vlan}.example.com", f"0.{vlan}.0.10.in-addr.arpa",
            ip_address(f"2001:db8:{vlan}::").reverse_pointer]


@pytest.mark.parametrize("domain", domains(HOME), ids=["zone", "host zone", "IPv4", "IPv6"])
def test_each_list_is_answered_from_the_configuration(testbed, client, domain):
    misses = testbed.growth("misses")
    for label, listed in LISTS.items():
        owner = f"{label}._dns-sd._udp.{domain}"
        assert answers(client.ask(owner, "PTR")) == {ptr(owner, zone) for zone in listed}
    assert misses() == 0


def test_the_zone_of_a_link_is_offered_only_to_clients_that_may_see_it(testbed):
    owner = f"b._dns-sd._udp.{domains(HOME)[0]}"
    assert answers(testbed.client(addresses={4: "192.168.0.9"}).ask(owner, "PTR")) == {
        ptr(owner, zone) for zone in (*LISTS["b"], f"VLAN {STAFF}.example.com")}


def test_registration_domains_and_other_addresses_are_denied(client):
    for owner in (f"r._dns-sd._udp.{domains(HOME)[0]}", f"dr._dns-sd._udp.{domains(HOME)[2]}",
                  f"b._dns-sd._udp.9.{HOME}.0.10.in-addr.arpa"):
        assert denial(client.ask(owner, "PTR"))


def test_a_link_with_no_lists_denies_them_whatever_a_device_says(testbed, client):
    link = Link(testbed, NEIGHBOUR)
    link.announce([ptr(f"{label}._dns-sd._udp.local", "rogue.example.org") for label in LISTS])
    for domain in domains(NEIGHBOUR):
        for label in LISTS:
            assert denial(client.ask(f"{label}._dns-sd._udp.{domain}", "PTR"))
    assert link.questions_so_far(client) == []
