"""Tests additional records (RFC 6763 12), and the follow-up questions that fetch them."""

import dns.flags
import pytest

from support.messages import Advert, additionals, answers, parse, query, srv
from support.testbed import SHORT_WAITS, module_testbed

testbed = module_testbed(SHORT_WAITS)

LOBBY = Advert("Lobby", "10.0.0.9", "2001:db8::9")
OFFICE = Advert("Office", "10.0.0.10")


@pytest.mark.parametrize("service", ["_ipp._tcp", "_universal._sub._ipp._tcp"])
def test_a_browse_brings_each_instances_srv_txt_and_addresses(link, client, service):
    link.announce([*LOBBY, *OFFICE, *Advert("Files", "10.0.0.11", service="_smb._tcp")])
    # The control thread builds the first reply, and a worker the second.
    for _ in range(2):
        assert additionals(link.browse(client, service)) == link.translated(
            LOBBY.details + OFFICE.details)


def test_an_srv_brings_its_addresses_and_other_records_bring_nothing(link, client):
    link.announce(LOBBY)
    assert additionals(link.look_up(client, LOBBY.srv)) == link.translated(LOBBY.addresses)
    for record in (LOBBY.txt, LOBBY.type_ptr):
        assert additionals(link.look_up(client, record)) == set()


def test_a_host_of_two_instances_is_given_once(link, client):
    shared = srv(OFFICE.instance, 632, LOBBY.host)
    link.announce([*LOBBY, OFFICE.ptr, shared, OFFICE.txt])
    assert additionals(link.browse(client)) == link.translated([*LOBBY.details, shared, OFFICE.txt])


def test_additional_records_are_dropped_set_by_set_before_any_answer(link, client):
    printers = [Advert(f"Printer {number:02} {'x' * 30}", f"10.0.1.{number}", f"10.0.2.{number}")
                for number in range(10)]
    link.announce(record for printer in printers for record in printer)
    listed = link.translated(printer.ptr for printer in printers)
    pairs = [link.translated(printer.addresses) for printer in printers]

    def exchange(size):
        message = query(f"_ipp._tcp.{link.zone}", "PTR", edns=0, payload=size)
        wire = client.exchange(message.to_wire())
        assert len(wire) <= size
        return parse(wire)

    least = next(size for size in range(512, 1232) if not exchange(size).flags & dns.flags.TC)
    assert additionals(exchange(least)) == set()
    for size in range(least, 1232, 7):
        reply = exchange(size)
        extra = additionals(reply)
        assert answers(reply) == listed
        assert all(pair <= extra or pair.isdisjoint(extra) for pair in pairs)
    assert any(pair <= extra for pair in pairs)


def test_a_device_that_sends_only_the_ptr_is_asked_for_the_rest(link, client):
    link.announce([OFFICE.ptr])
    assert answers(link.browse(client)) == link.translated([OFFICE.ptr])
    for record in OFFICE.details:
        link.wait_for_question(record.owner, record.type)
        link.announce([record])
    assert additionals(link.browse(client)) == link.translated(OFFICE.details)


def test_a_device_that_sends_everything_gets_no_follow_up(link, client):
    link.announce(OFFICE)
    link.browse(client)
    assert set(link.questions_so_far(client)) == {("_ipp._tcp.local.", "PTR")}
    assert link.count("mdns.follow_ups") == 0


@pytest.mark.parametrize("transport", ["client", "udp", "tcp"])
def test_a_cache_hit_on_any_transport_sets_off_the_follow_up(testbed, link, transport):
    link.announce([OFFICE.srv])
    misses = testbed.growth("misses")
    reply = link.look_up(getattr(testbed, transport)(), OFFICE.srv)
    assert (answers(reply), misses()) == (link.translated([OFFICE.srv]), 0)
    for kind in ("A", "AAAA"):
        link.wait_for_question(OFFICE.host, kind)
