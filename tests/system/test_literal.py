"""Tests `timing: {literal: true}`, which follows RFC 8766 5.6 to the letter."""

from lab import wait_until

from support import TIMEOUT
from support.messages import Advert, address, answers, questions
from support.testbed import module_testbed

testbed = module_testbed({"timing": {"literal": True}})

LOBBY, OFFICE = Advert("Lobby"), Advert("Office")


def test_the_first_response_ends_a_browse(link, client):
    asked = client.post(f"_ipp._tcp.{link.zone}", "PTR")
    link.wait_for_question("_ipp._tcp.local", "PTR")
    link.announce([LOBBY.ptr])
    link.announce([OFFICE.ptr])
    assert answers(client.reply_to(asked)) == link.translated([LOBBY.ptr])


def test_one_cached_record_is_the_list_and_nothing_is_asked_about_it(link, client):
    link.announce([LOBBY.ptr])
    assert answers(link.browse(client)) == link.translated([LOBBY.ptr])
    assert link.questions_so_far(client) == []


def test_only_the_clients_type_is_asked_for(link, client):
    client.post(f"lamp.{link.zone}", "AAAA")
    assert questions(link.wait_for_question("lamp.local", "AAAA").data) == [("lamp.local.", "AAAA")]


def test_nothing_is_denied_early(link, client):
    link.announce([address("lamp.local", "10.0.0.9")])
    client.post(f"lamp.{link.zone}", "AAAA")
    client.post(f"_tcp.{link.zone}", "A")
    wait_until(lambda: link.times_asked("lamp.local", "AAAA") > 1
               and link.times_asked("_tcp.local", "A") > 1, TIMEOUT, "the questions' repeats")
    assert link.count("waits.denied_early") == 0
