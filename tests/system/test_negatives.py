"""Tests negative answers that skip the six-second wait for a device, and the negative cache."""

import time
from ipaddress import ip_address

import pytest
from lab import wait_until

from support import TIMEOUT
from support.messages import Advert, address, answers, denial, questions, soa, txt
from support.testbed import module_testbed

testbed = module_testbed()
short_silence = module_testbed({"timing": {"silence": "2s"}})

LAMP = address("lamp.local", "10.0.0.9")


def test_names_that_a_minimising_resolver_passes_are_denied_without_asking(link, client):
    for name in ("_tcp", "_udp", "_ipp._tcp", "_sub._ipp._tcp", "_universal._sub._ipp._tcp",
                 "Lobby._ipp._tcp", "_dns-sd._udp", "_services._dns-sd._udp", "_", "_._tcp"):
        for kind in ("A", "AAAA", "NS"):
            assert denial(client.ask(f"{name}.{link.zone}", kind)) == soa(link.zone)
    assert link.questions_so_far(client) == []


def test_partial_reverse_names_are_denied_without_asking(link, client):
    labels = (ip_address(link.own[6]) + 8).reverse_pointer.split(".")
    ipv4_zone, ipv6_zone = f"{link.vlan}.0.10.in-addr.arpa", ".".join(labels[16:])
    for kind in ("A", "NS"):
        assert denial(client.ask(f"9.{ipv4_zone}", kind)) == soa(ipv4_zone)
        assert denial(client.ask(".".join(labels), kind)) == soa(ipv6_zone)
    for cut in range(1, 16):
        for kind in ("A", "NS", "PTR"):
            assert denial(client.ask(".".join(labels[cut:]), kind)) == soa(ipv6_zone)
    assert link.questions_so_far(client) == []


def test_an_address_at_a_service_name_is_still_served_if_a_device_has_one(link, client):
    odd = address("Lobby._ipp._tcp.local", "10.0.0.9")
    link.announce([odd])
    assert answers(link.look_up(client, odd)) == link.translated([odd])


def test_types_that_a_known_host_keeps_quiet_about_are_denied_early(link, client):
    kinds = ("AAAA", "HTTPS", "TXT", "MX")
    link.announce([LAMP])
    for kind in kinds:
        client.post(f"lamp.{link.host_zone}", kind)
    for reply in client.replies(len(kinds)).values():
        assert denial(reply) == soa(link.host_zone)
    assert (link.count("waits.denied_early"), link.count("waits.timed_out")) == (len(kinds), 0)
    assert set(link.questions_so_far(client)) == {("lamp.local.", kind) for kind in kinds}


@pytest.mark.parametrize("kind", ["AAAA", "HTTPS"])
def test_an_unknown_host_shows_by_its_address_that_it_lacks_a_type(link, client, kind):
    asked = client.post(f"lamp.{link.host_zone}", kind)
    assert questions(link.wait_for_question("lamp.local", kind).data) == [("lamp.local.", kind)]
    link.wait_for_question("lamp.local", "A")
    link.announce([LAMP])
    assert denial(client.reply_to(asked)) == soa(link.host_zone)
    assert (link.count("waits.denied_early"), link.count("waits.timed_out")) == (1, 0)


def test_silence_is_remembered_until_the_name_is_announced_or_pointed_to(short_silence):
    link, client = short_silence.link(), short_silence.client()
    printer, note = Advert("Lobby"), txt("door.local", "a=b")
    missing = [LAMP, note, printer.ptr, printer.srv]
    for record in link.translated(missing):
        client.post(record.owner, record.type)
    assert all(map(denial, client.replies(len(missing)).values()))
    assert link.count("waits.timed_out") == len(missing)

    misses = short_silence.growth("misses")
    for querier in (client, short_silence.udp(), short_silence.tcp()):
        assert all(denial(link.look_up(querier, record)) for record in missing)
    assert misses() == 0

    link.announce([LAMP, printer.ptr])
    assert answers(link.look_up(client, LAMP)) == link.translated([LAMP])
    assert denial(link.look_up(client, note))
    asked = client.post(f"Lobby._ipp._tcp.{link.zone}", "SRV")
    link.wait_for("waits.waiting", 1)
    link.announce([printer.srv])
    assert answers(client.reply_to(asked)) == link.translated([printer.srv])
    assert answers(link.browse(client)) == link.translated([printer.ptr])


def test_a_denial_is_forgotten_when_its_time_is_up(own_testbed):
    testbed = own_testbed.start({"timing": {"negative": "1s"}})
    link, client = testbed.link(), testbed.client()
    link.announce([LAMP])
    began = time.monotonic()

    def asked_again():
        assert denial(client.ask(f"lamp.{link.zone}", "AAAA"))
        return testbed.count("misses") == 2

    wait_until(asked_again, TIMEOUT, "a second miss")
    assert time.monotonic() - began > 1
    assert link.times_asked("lamp.local", "AAAA") >= 2


def test_a_retransmission_joins_the_question_and_keeps_its_deadline(short_silence):
    """The retransmission is answered with the original, ahead of a query sent between them."""
    link, client = short_silence.link(), short_silence.client()
    original = client.post(f"nobody.{link.zone}", "A")
    link.resolve(client)
    between = client.post(f"other.{link.zone}", "A")
    link.resolve(client)
    client.send(original.to_wire())
    for asked in (original, original, between):
        assert denial(client.reply_to(asked)) == soa(link.zone)
    assert link.count("waits.joined") == 1
    assert link.times_asked("nobody.local", "A") <= 2
