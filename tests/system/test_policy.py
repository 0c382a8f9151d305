"""What a link shows, and to whom."""

from ipaddress import ip_address

import pytest

from support.messages import Advert, Record, additionals, answers, denial, error, ptr, rcode, soa
from support.rig import BRISK, Link, link_settings, module_rig

ALLOWING, DENYING, BOTH, STAFF, NO_REVERSE = range(60, 65)

rig = module_rig(BRISK, links=[
    link_settings(ALLOWING, {"services": {"allow": ["_ipp._tcp"]}}),
    link_settings(DENYING, {"services": {"deny": ["_ssh._tcp"]}}),
    link_settings(BOTH, {"services": {"allow": ["_ipp._tcp", "_ssh._tcp"], "deny": ["_ssh._tcp"]}}),
    link_settings(STAFF, {"clients": ["192.168.0.0/16", "fd00::/8", "127.0.0.2"]}),
    link_settings(NO_REVERSE, {"reverse": False}),
])

PRINTER = Advert("Lobby", "10.0.0.9")
SHELL = Advert("Server", "10.0.0.10", service="_ssh._tcp")


@pytest.fixture(params=[ALLOWING, DENYING, BOTH], ids=["allow", "deny", "deny outweighs allow"])
def no_ssh(request, rig):
    """A link that has both kinds of service, and shows only the printer."""
    link = Link(rig, request.param)
    link.announce([*PRINTER, *SHELL])
    return link


def test_a_type_that_is_not_shown_is_denied_without_asking(rig, no_ssh, client):
    forbidden, misses = rig.growth("forbidden"), rig.growth("misses")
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


def test_only_a_links_clients_may_see_it(rig):
    link, open_link = Link(rig, STAFF), rig.link()
    reverse = ptr(f"9.{STAFF}.0.10.in-addr.arpa", PRINTER.host)
    link.announce([*PRINTER, reverse])
    asked = [PRINTER.ptr, PRINTER.type_ptr, *PRINTER.details, reverse]
    staff = [rig.client(4, addresses={4: "192.168.0.9"}), rig.client(6, addresses={6: "fd00::9"}),
             rig.udp(source="127.0.0.2"), rig.tcp(source="127.0.0.2")]
    for stranger in (rig.client(4), rig.client(6), rig.udp(), rig.tcp()):
        for record in (*asked, soa(link.zone)):
            assert error(link.look_up(stranger, record, edns=0)) == ("REFUSED", "PROHIBITED")
        assert answers(stranger.ask(open_link.zone, "SOA"))
    assert link.questions_so_far(staff[0]) == []

    for member in staff:
        for record in asked:
            assert answers(link.look_up(member, record)) == link.translated([record])
    assert rcode(link.browse(rig.client())) == "REFUSED"


def test_reverse_zones_can_be_switched_off(rig, client):
    """RFC 8766 9.2."""
    link = Link(rig, NO_REVERSE)
    owners = [(ip_address(own) + 8).reverse_pointer for own in link.own.values()]
    link.announce([ptr(owner, PRINTER.host) for owner in owners])
    for owner in owners:
        assert rcode(client.ask(owner, "PTR")) == "REFUSED"
    assert link.questions_so_far(client) == []
