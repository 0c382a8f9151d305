"""Tests that a browse waits for the complete list, and that a unique record is returned at once."""

from types import SimpleNamespace

import pytest

from support.messages import Advert, address, answers, mdns, ptr, srv, txt
from support.testbed import module_testbed

# The largest timing.gather, so that on a busy machine the devices still answer in time.
testbed = module_testbed({"timing": {"gather": "2s"}})

PRINTERS = [Advert(f"P{number}", f"10.0.0.{number + 10}") for number in range(30)]
LISTS = {
    "browse": [printer.ptr for printer in PRINTERS],
    "subtype": [printer.subtype_ptr for printer in PRINTERS],
    "types": [Advert("P", service=f"_t{number}._tcp").type_ptr for number in range(30)],
    "overheard": [printer.ptr for printer in PRINTERS],
}


@pytest.fixture(scope="module")
def cold(testbed):
    """For each entry of LISTS, a link that every transport has browsed. All share one wait."""
    cases = {}
    for kind, (first, *others) in LISTS.items():
        link, clients = testbed.link(), [testbed.client(), testbed.udp(), testbed.tcp()]
        if kind == "overheard":
            link.announce([first])
        [wanted] = link.translated([first])
        asked = [client.post(wanted.owner, "PTR", edns=0, payload=1232) for client in clients]
        link.wait_for("waits.waiting", len(clients))
        link.wait_for_question(first.owner, "PTR")
        link.announce([first])
        for number, record in enumerate(others):
            link.device.send_mdns(mdns([record]), (4, 6)[number % 2])
        cases[kind] = SimpleNamespace(link=link, clients=clients, asked=asked)
    for case in cases.values():
        case.replies = [client.reply_to(asked) for client, asked in zip(case.clients, case.asked)]
    return cases


@pytest.mark.parametrize("kind", ["browse", "subtype", "types"])
def test_the_first_reply_has_thirty_devices_that_answered_one_by_one(cold, kind):
    for reply in cold[kind].replies:
        assert answers(reply) == cold[kind].link.translated(LISTS[kind])


def test_an_overheard_announcement_is_not_taken_for_the_list(cold):
    for reply in cold["overheard"].replies:
        assert answers(reply) == cold["overheard"].link.translated(LISTS["overheard"])


def test_a_complete_list_comes_from_the_cache_and_takes_in_newcomers(testbed, cold, client):
    link, newcomer = cold["browse"].link, Advert("Newcomer", "10.0.0.9")
    link.announce(newcomer)
    misses = testbed.growth("misses")
    assert answers(link.browse(client)) == link.translated([*LISTS["browse"], newcomer.ptr])
    assert misses() == 0


def test_a_complete_list_does_not_make_its_subtype_complete(cold, client):
    link = cold["browse"].link
    link.announce([PRINTERS[0].subtype_ptr])
    client.post(f"_universal._sub._ipp._tcp.{link.zone}", "PTR")
    link.wait_for_question("_universal._sub._ipp._tcp.local", "PTR")


@pytest.mark.parametrize("make", [
    lambda link, number: srv("P._ipp._tcp.local", number, "p.local"),
    lambda link, number: txt("P._ipp._tcp.local", f"n={number}"),
    lambda link, number: address("p.local", f"10.0.0.{number}"),
    lambda link, number: address("p.local", f"2001:db8::{number}"),
    lambda link, number: ptr(f"9.{link.vlan}.0.10.in-addr.arpa", f"p{number}.local"),
], ids=["SRV", "TXT", "A", "AAAA", "reverse PTR"])
def test_a_unique_record_is_returned_at_the_first_answer(link, client, make):
    first, second = make(link, 1), make(link, 2)
    [wanted] = link.translated([first])
    asked = client.post(wanted.owner, wanted.type)
    link.wait_for_question(first.owner, first.type)
    link.announce([first])
    link.announce([second])
    assert answers(client.reply_to(asked)) == {wanted}
