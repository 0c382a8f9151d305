"""Tests the suppression of records that a client could not use (RFC 8766 5.5.2)."""

import pytest

from support.messages import Advert, Record, additionals, address, answers, denial
from support.testbed import SHORT_WAITS, Link, link_settings, module_testbed

UNSUPPRESSED, ONE_REALM, TWO_REALMS, OWN_SUBNETS = range(60, 64)

testbed = module_testbed(SHORT_WAITS, links=[
    link_settings(UNSUPPRESSED, {"suppress-unusable": False}),
    link_settings(ONE_REALM, {"realm": ["192.168.0.0/16", "fd00::/8", "127.0.0.2"]}),
    link_settings(TWO_REALMS, {"realm": {"ipv4": ["192.168.4.0/24"], "ipv6": ["192.168.6.0/24"]}}),
    link_settings(OWN_SUBNETS, {"realm": []}),
])

GOOD = Advert("Good", "198.51.100.9", "2001:db8::9")
STRANDED = Advert("Stranded", "169.254.0.9", "fe80::9")
PRIVATE = Advert("Private", "10.0.0.9", "fd00::9")


def client_at(testbed, value):
    family = 6 if ":" in value else 4
    return testbed.client(family, addresses={family: value})


def addresses_of(link, client, advert):
    return {found.rdata for record in advert.addresses
            for found in answers(link.look_up(client, record))}


def test_link_local_and_loopback_addresses_are_left_out(testbed, link, client):
    link.announce([*GOOD, *(address(GOOD.host, value) for value in (
        "169.254.0.9", "127.0.0.1", "0.0.0.0", "fe80::9", "::1", "::"))])
    suppressed = testbed.growth("suppressed")
    assert addresses_of(link, client, GOOD) == {"198.51.100.9", "2001:db8::9"}
    assert suppressed() == 6
    assert additionals(link.browse(client)) == link.translated(GOOD.details)


def test_an_instance_goes_with_its_last_usable_address_and_returns_with_one(link, client):
    link.announce([*GOOD, *STRANDED])
    for record in (*STRANDED.addresses, STRANDED.srv):
        assert denial(link.look_up(client, record))
    for record in (GOOD.ptr, GOOD.subtype_ptr):
        reply = link.look_up(client, record)
        assert answers(reply) == link.translated([record])
        assert additionals(reply) == link.translated(GOOD.details)

    link.announce([address(STRANDED.host, "10.0.0.9")])
    assert answers(link.look_up(client, STRANDED.srv)) == link.translated([STRANDED.srv])
    assert answers(link.browse(client)) == link.translated([GOOD.ptr, STRANDED.ptr])


def test_an_instance_whose_host_denies_both_kinds_of_address_is_left_out(link, client):
    bare = Advert("Bare")
    no_address = Record(f"{bare.host}.", "NSEC", f"{bare.host}. HINFO")
    link.announce([*bare, no_address])
    # The SRV record says that an address should exist, so the NSEC counts only as an answer.
    assert answers(link.browse(client)) == link.translated([bare.ptr])
    link.wait_for_question(bare.host, "A")
    link.announce([no_address])
    assert denial(link.browse(client))


def test_what_is_not_known_yet_is_not_unusable(link, client):
    no_srv, no_address = Advert("No SRV"), Advert("No address")
    link.announce([no_srv.ptr, *no_address])
    assert answers(link.browse(client)) == link.translated([no_srv.ptr, no_address.ptr])
    assert answers(link.look_up(client, no_address.srv)) == link.translated([no_address.srv])


def test_a_host_that_is_link_local_in_one_family_is_left_out_once_the_other_was_asked(link, client):
    half = Advert("Half", "fe80::9")
    link.announce(half)
    assert denial(link.look_up(client, half.srv))
    assert link.times_asked(half.host, "A") > 0


def test_the_reply_waits_for_a_usable_address_of_the_other_family(own_testbed):
    testbed = own_testbed.start({"timing": {"missing-type": "6s"}})
    link, client, half = testbed.link(), testbed.client(), Advert("Half", "fe80::9")
    usable = address(half.host, "10.0.0.9")
    link.announce(half)
    asked = client.post(f"Half._ipp._tcp.{link.zone}", "SRV")
    link.wait_for_question(half.host, "A")
    link.announce([usable])
    assert additionals(client.reply_to(asked)) == link.translated([usable])


def test_suppression_can_be_switched_off(testbed, client):
    link = Link(testbed, UNSUPPRESSED)
    link.announce(STRANDED)
    assert addresses_of(link, client, STRANDED) == {"169.254.0.9", "fe80::9"}
    assert additionals(link.browse(client)) == link.translated(STRANDED.details)


def test_with_no_realm_every_client_gets_private_addresses(link, client):
    link.announce(PRIVATE)
    assert addresses_of(link, client, PRIVATE) == {"10.0.0.9", "fd00::9"}


def test_private_addresses_and_what_depends_on_them_stay_inside_their_realm(testbed):
    link = Link(testbed, ONE_REALM)
    link.announce([*GOOD, *PRIVATE])
    insiders = [client_at(testbed, "192.168.1.9"), client_at(testbed, "fd00::77"),
                testbed.udp(source="127.0.0.2"), testbed.tcp(source="127.0.0.2")]
    outsiders = [testbed.client(4), testbed.client(6), testbed.udp(), testbed.tcp()]
    # The two alternate, to show that neither gets a reply that was cached for the other.
    for insider, outsider in zip(insiders, outsiders):
        assert additionals(link.browse(insider)) == link.translated(GOOD.details + PRIVATE.details)
        reply = link.browse(outsider)
        assert answers(reply) == link.translated([GOOD.ptr])
        assert additionals(reply) == link.translated(GOOD.details)
        for record in (PRIVATE.srv, *PRIVATE.addresses):
            assert answers(link.look_up(insider, record)) == link.translated([record])
            assert denial(link.look_up(outsider, record))


@pytest.mark.parametrize("vlan, client_address, expected", [
    (TWO_REALMS, "192.168.4.9", {"10.0.0.9"}),
    (TWO_REALMS, "192.168.6.9", {"fd00::9"}),
    (OWN_SUBNETS, f"10.0.{OWN_SUBNETS}.77", {"10.0.0.9", "fd00::9"}),
    (OWN_SUBNETS, f"10.0.{TWO_REALMS}.77", set()),
], ids=["IPv4 realm", "IPv6 realm", "own subnet", "another link's subnet"])
def test_a_client_gets_the_kinds_of_address_whose_realm_it_is_in(testbed, vlan, client_address,
                                                                 expected):
    link = Link(testbed, vlan)
    link.announce(PRIVATE)
    assert addresses_of(link, client_at(testbed, client_address), PRIVATE) == expected
