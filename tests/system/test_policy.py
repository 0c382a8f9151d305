"""Tests a link's policy: which service types it shows, and to which clients."""

from ipaddress import ip_address

import pytest

from support.messages import Advert, Record, additionals, answers, denial, error, ptr, rcode, soa
from support.testbed import SHORT_WAITS, Link, link_settings, module_testbed

ALLOWING, DENYING, BOTH, STAFF, NO_REVERSE = range(60, 65)

testbed = module_testbed(SHORT_WAITS, links=[
    link_settings(ALLOWING, {"services": {"allow": ["_ipp._tcp"]}}),
    link_settings(DENYING, {"services": {"deny": ["_ssh._tcp"]}}),
    link_settings(BOTH, {"services": {"allow": ["_ipp._tcp", "_ssh._tcp"], "deny": ["_ssh._tcp"]}}),
    link_settings(STAFF, {"clients": ["192.168.0.0/16", "fd00::/8", "127.0.0.2"]}),
    link_settings(NO_REVERSE, {"reverse": False}),
])

PRINTER = Advert("Lobby", "10.0.0.9")
SHELL = Advert("Server", "10.0.0.10", service="_ssh._tcp")


@pytest.fixture(params=[ALLOWING, DENYING, BOTH], ids=["allow", "deny", "deny outweighs allow"])
def no_ssh(request, testbed):
    """A link that has both kinds of service, and shows only the printer."""
    link = Link(testbed, request.param)
    link.announce([*PRINTER, *SHELL])
    return link


def test_a_type_that_is_not_shown_is_denied_without_asking(testbed, no_ssh, client):
    forbidden, misses = testbed.growth("forbidden"), testbed.growth("misses")
    hidden = [SHELL.ptr, SHELL.subtype_ptr, SHELL.srv, SHELL.txt, SHELL.srv._replace(type="ANY"),
              SHELL.srv._replace(type="NSEC"), Advert("Unheard", service="_SSH._tcp").srv]
    for record in hidden:
        assert denial(no_ssh.look_up(client, record)) == soa(no_ssh.zone)
    assert (forbidden(), misses()) == (len(hidden), 0)


def test_other_types_and_all_hosts_are_shown(no_ssh, client):
    for record in (PRINTER.ptr, PRINTER.subtype_ptr, *PRINTER.details, *SHELL.addresses):
        assert answers(no_ssh.look_up(client, record)) == no_ssh.translated([record])


def test_type_enumeration_lists_only_what_is_shown(no_ssh, client):
    assert answers(no_ssh.browse(client, "_services._dns-sd._udp")) == no_ssh.translated(
        [PRINTER.type_ptr])


def test_no_pointer_alias_or_additional_record_leads_to_a_type_that_is_not_shown(no_ssh, client):
    no_ssh.announce([ptr("_ipp._tcp.local", SHELL.instance),
                     Record("alias._ipp._tcp.local.", "CNAME", f"{SHELL.instance}.")])
    reply = no_ssh.browse(client)
    assert answers(reply) == no_ssh.translated([PRINTER.ptr])
    assert additionals(reply) == no_ssh.translated(PRINTER.details)
    assert denial(client.ask(f"alias._ipp._tcp.{no_ssh.zone}", "SRV"))


def test_only_a_links_clients_may_see_it(testbed):
    link, open_link = Link(testbed, STAFF), testbed.link()
    reverse = ptr(f"9.{STAFF}.0.10.in-addr.arpa", PRINTER.host)
    link.announce([*PRINTER, reverse])
    asked = [PRINTER.ptr, PRINTER.type_ptr, *PRINTER.details, reverse]
    staff = [testbed.client(4, addresses={4: "192.168.0.9"}),
             testbed.client(6, addresses={6: "fd00::9"}),
             testbed.udp(source="127.0.0.2"), testbed.tcp(source="127.0.0.2")]
    for stranger in (testbed.client(4), testbed.client(6), testbed.udp(), testbed.tcp()):
        for record in (*asked, soa(link.zone)):
            assert error(link.look_up(stranger, record, edns=0)) == ("REFUSED", "PROHIBITED")
        assert answers(stranger.ask(open_link.zone, "SOA"))
    assert link.questions_so_far(staff[0]) == []

    for member in staff:
        for record in asked:
            assert answers(link.look_up(member, record)) == link.translated([record])
    assert rcode(link.browse(testbed.client())) == "REFUSED"


def test_reverse_zones_can_be_switched_off(testbed, client):
    """RFC 8766 9.2."""
    link = Link(testbed, NO_REVERSE)
    owners = [(ip_address(own) + 8).reverse_pointer for own in link.own.values()]
    link.announce([ptr(owner, PRINTER.host) for owner in owners])
    for owner in owners:
        assert rcode(client.ask(owner, "PTR")) == "REFUSED"
    assert link.questions_so_far(client) == []
