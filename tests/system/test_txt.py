"""Tests how TXT data is rewritten and filtered for clients (RFC 8766 5.5.5)."""

import pytest

from support.messages import Advert, additionals, answers, txt
from support.testbed import SHORT_WAITS, Link, link_settings, module_testbed

VERBATIM, OMITTING = 60, 61
INSTANCE = "Lobby._ipp._tcp.local"

testbed = module_testbed(SHORT_WAITS, links=[
    link_settings(VERBATIM, {"rewrite-urls": False}),
    link_settings(OMITTING, {"omit-txt": {"_ipp._tcp": ["note", "printer-state"]}}),
])


def served(link, client, *strings, instance=INSTANCE):
    """What a client gets for a TXT record of these strings."""
    record = txt(instance, *strings)
    link.announce([record])
    [[found]] = link.look_up(client, record, edns=0).answer
    return [string.decode() for string in found.strings]


@pytest.mark.parametrize("template", [
    "adminurl=http://prnt.{}/status.html",
    "adminurl=https://prnt.{}:631/",
    "adminurl=http://prnt.{}./",
    "adminurl=http://prnt.{}.:80",
    "adminurl=http://prnt.{}",
    "adminurl=prnt.{}/setup",
    "representation=http://user@prnt.{}/icon.png?of=prnt.local",
])
def test_the_local_host_of_a_url_moves_to_the_host_zone(link, client, template):
    assert served(link, client, "a=1", template.format("local"), "z=2") == [
        "a=1", template.format(link.host_zone), "z=2"]


def test_other_values_pass_unchanged(link, client):
    strings = ["note=next to prnt.local", "adminurl=http://prnt.local.example.org/",
               "url=http://example.org/prnt.local", "url=http://prnt.localhost/", "flag", "empty="]
    assert served(link, client, *strings) == strings


def test_a_string_is_rewritten_only_if_it_still_fits(testbed, link, client):
    def url(zone, length):
        return f"adminurl=http://prnt.{zone}/{'x' * length}"

    room, too_long = 255 - len(url(link.host_zone, 0)), testbed.growth("urls_too_long")
    assert served(link, client, url("local", room), url("local", room + 1)) == [
        url(link.host_zone, room), url("local", room + 1)]
    assert too_long() == 1


def test_rewriting_does_not_take_a_record_past_8900_bytes(testbed, link):
    url = "adminurl=http://prnt.local/"
    strings = [f"{number:0255}" for number in range(34)] + ["x" * (8900 - 34 * 256 - len(url) - 2)]
    assert served(link, testbed.tcp(), url, *strings) == [url, *strings]


def test_rewriting_can_be_switched_off(testbed, client):
    url = "adminurl=http://prnt.local/"
    assert served(Link(testbed, VERBATIM), client, url) == [url]


def test_keys_are_left_out_for_their_service_type_only(testbed, client):
    link = Link(testbed, OMITTING)
    strings = ["rp=ipp", "NOTE=Room 1", "printer-state", "notes=kept"]
    assert served(link, client, *strings, instance="A._ipp._tcp.local") == ["rp=ipp", "notes=kept"]
    assert served(link, client, *strings, instance="A._http._tcp.local") == strings
    assert served(link, client, "note=all there is", instance="B._ipp._tcp.local") == [""]


def test_additional_txt_records_are_changed_in_the_same_way(testbed, client):
    link, printer = Link(testbed, OMITTING), Advert("Lobby")
    link.announce([printer.ptr, txt(INSTANCE, "note=x", "adminurl=http://lobby.local/")])
    expected = link.translated([txt(INSTANCE, f"adminurl=http://lobby.{link.host_zone}/")])
    assert additionals(link.browse(client)) == expected
    assert answers(link.look_up(client, printer.txt)) == expected
