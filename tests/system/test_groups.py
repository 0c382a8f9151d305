"""Tests group zones, in which one browse covers several links."""

from types import SimpleNamespace

import pytest

from support.messages import Advert, additionals, answers, denial, escaped, ptr, soa
from support.testbed import SHORT_WAITS, Link, link_settings, module_testbed

FIRST_VLANS = range(60, 90, 3)
STAFF_ONLY = {"clients": ["192.168.0.0/16"], "services": {"deny": ["_ssh._tcp"]}}


def zone_of(first):
    return f"Science {first}.example.com"


testbed = module_testbed(SHORT_WAITS, links=[
    entry for first in FIRST_VLANS for entry in (
        link_settings(f"{first}-{first + 1}", {"groups": [zone_of(first)]}),
        link_settings(first + 2, {"groups": [zone_of(first)], **STAFF_ONLY}))])

PRINTER = Advert("Lobby", "10.0.0.9")
SHELL = Advert("Server", "10.0.0.10", service="_ssh._tcp")


@pytest.fixture(scope="module")
def unused():
    return iter(FIRST_VLANS)


@pytest.fixture
def group(testbed, unused):
    """A new group of two `open` links, and one for `staff`."""
    first = next(unused)
    links = [Link(testbed, first + number) for number in range(3)]
    return SimpleNamespace(zone=zone_of(first), open=links[:2], staff=links[2])


def listed(group, record, links):
    """`record` as each of `links` serves it, with the owner name moved to the group's zone."""
    owner = record.owner.removesuffix("local.") + escaped(group.zone)
    return {found._replace(owner=owner) for link in links for found in link.translated([record])}


def browse(client, group, service="_ipp._tcp"):
    return client.ask(f"{service}.{group.zone}", "PTR", edns=0)


@pytest.mark.parametrize("record", [PRINTER.ptr, PRINTER.subtype_ptr], ids=["type", "subtype"])
def test_one_browse_lists_the_instances_of_each_link_under_its_own_zone(testbed, group, record):
    for link in (*group.open, testbed.link()):
        link.announce(PRINTER)
    misses = testbed.growth("misses")
    for client in (testbed.client(), testbed.client(), testbed.udp(), testbed.tcp()):
        reply = browse(client, group, record.owner.removesuffix(".local."))
        assert answers(reply) == listed(group, record, group.open)
        assert additionals(reply) == {found for link in group.open
                                      for found in link.translated(PRINTER.details)}
    assert misses() == 1
    for link in group.open:
        link.wait_for_question(record.owner, "PTR")


def test_a_link_with_no_such_device_does_not_hold_up_the_others(group, client):
    asked = client.post(f"_ipp._tcp.{group.zone}", "PTR")
    for link in group.open:
        link.wait_for_question("_ipp._tcp.local", "PTR")
    group.open[1].announce(PRINTER)
    assert answers(client.reply_to(asked)) == listed(group, PRINTER.ptr, group.open[1:])
    # Waiting out the silence would have taken three tries.
    assert group.open[0].times_asked("_ipp._tcp.local", "PTR") < 3


def test_only_links_whose_list_is_incomplete_are_asked(group, client):
    for link in group.open:
        link.announce(PRINTER)
    whole = group.open[0]
    whole.browse(client)
    before = whole.questions_so_far(client).count(("_ipp._tcp.local.", "PTR"))
    assert answers(browse(client, group)) == listed(group, PRINTER.ptr, group.open)
    assert whole.questions_so_far(client).count(("_ipp._tcp.local.", "PTR")) == before


def test_type_enumeration_names_each_type_once_in_the_groups_zone(group, client):
    group.open[0].announce(PRINTER)
    group.open[1].announce([*PRINTER, *SHELL])
    assert answers(browse(client, group, "_services._dns-sd._udp")) == {
        ptr(f"_services._dns-sd._udp.{group.zone}", f"{service}.{group.zone}")
        for service in ("_ipp._tcp", "_ssh._tcp")}


def test_each_links_policy_holds_in_a_group(testbed, group, client):
    everywhere, member = [*group.open, group.staff], testbed.client(addresses={4: "192.168.0.9"})
    for link in everywhere:
        link.announce([*PRINTER, *SHELL])
    assert answers(browse(client, group)) == listed(group, PRINTER.ptr, group.open)
    assert answers(browse(member, group, "_ssh._tcp")) == listed(group, SHELL.ptr, group.open)
    assert group.staff.questions_so_far(member) == []
    assert answers(browse(member, group)) == listed(group, PRINTER.ptr, everywhere)
    assert answers(browse(client, group)) == listed(group, PRINTER.ptr, group.open)


def test_a_group_has_an_apex_and_recommends_itself_but_has_no_hosts_or_instances(group, client):
    group.open[0].announce(PRINTER)
    assert answers(client.ask(group.zone, "SOA")) == {soa(group.zone)}
    for label in ("b", "db", "lb"):
        owner = f"{label}._dns-sd._udp.{group.zone}"
        assert answers(client.ask(owner, "PTR")) == {ptr(owner, group.zone)}
    for owner, kind in (("lobby", "A"), ("Lobby._ipp._tcp", "SRV"), ("_tcp", "NS")):
        assert denial(client.ask(f"{owner}.{group.zone}", kind)) == soa(group.zone)
    assert group.open[0].questions_so_far(client) == []
