"""Tests NSEC and NSEC3 queries, and the NSEC records of devices (RFC 8766 5.5.3)."""

import base64

import dns.dnssec

from support.messages import (Advert, Record, additionals, address, answers, denial, name, records,
                              soa, txt)
from support.testbed import SHORT_WAITS, module_testbed

testbed = module_testbed(SHORT_WAITS)

LAMP = [address("lamp.local", "10.0.0.9"), txt("lamp.local", "a=b")]


def nsec(owner, types):
    """The NSEC record that the proxy makes, which covers no name but its owner."""
    return Record(f"{owner}.", "NSEC", rf"\000.{owner}. {types}")


def device_nsec(owner, types):
    return Record(f"{owner}.", "NSEC", f"{owner}. {types}")


def test_an_nsec_query_asks_the_link_for_any_and_lists_the_types_of_that_name(link, client):
    owner = f"lamp.{link.host_zone}"
    asked = client.post(owner, "NSEC")
    link.wait_for_question("lamp.local", "ANY")
    link.announce(LAMP)
    assert answers(client.reply_to(asked)) == {nsec(owner, "A TXT NSEC")}
    assert {kind for _, kind in link.questions_so_far(client)} == {"ANY"}


def test_an_nsec3_query_gets_a_record_for_the_hash_of_just_that_name(link, client):
    owner = f"lamp.{link.host_zone}"
    link.announce(LAMP)
    reply = client.ask(owner, "NSEC3")
    link.wait_for_question("lamp.local", "ANY")
    digest = dns.dnssec.nsec3_hash(name(owner), None, 0, "SHA1")
    successor = int.from_bytes(base64.b32hexdecode(digest), "big") + 1
    following = base64.b32hexencode(successor.to_bytes(20, "big")).decode().lower()
    assert not answers(reply)
    assert records(reply.authority) == {
        soa(link.host_zone),
        Record(f"{digest.lower()}.{link.host_zone}.", "NSEC3", f"1 0 0 - {following} A TXT")}


def test_the_apex_lists_its_own_types_without_asking(link, client):
    assert answers(client.ask(link.host_zone, "NSEC")) == {nsec(link.host_zone, "NS SOA NSEC")}
    assert link.questions_so_far(client) == []


def test_a_suppressed_type_is_not_listed(link, client):
    owner = f"lamp.{link.host_zone}"
    link.announce([*LAMP, address("lamp.local", "fe80::9"),
                   device_nsec("lamp.local", "A TXT AAAA")])
    assert answers(client.ask(owner, "NSEC")) == {nsec(owner, "A TXT NSEC")}


def test_a_devices_nsec_is_never_passed_on(link, client):
    printer = Advert("Lobby", "10.0.0.9")
    link.announce([*printer, device_nsec(printer.host, "A"),
                   device_nsec(printer.instance, "TXT SRV")])
    host = f"lobby.{link.host_zone}"
    assert additionals(link.browse(client)) == link.translated(printer.details)
    assert answers(client.ask(host, "ANY")) == link.translated(printer.addresses)
    assert denial(client.ask(host, "AAAA")) == soa(link.host_zone)
    assert answers(client.ask(host, "NSEC")) == {nsec(host, "A NSEC")}


def test_a_devices_nsec_never_denies_a_record_that_is_held(link, client):
    """An Apple TV sends a record, and an NSEC record that denies it, in one packet."""
    owner, held = f"lamp.{link.host_zone}", address("lamp.local", "2001:db8::9")
    link.announce([LAMP[0], held, device_nsec("lamp.local", "A")], flush=True)
    assert answers(link.look_up(client, held)) == link.translated([held])
    assert answers(client.ask(owner, "NSEC")) == {nsec(owner, "A AAAA NSEC")}
