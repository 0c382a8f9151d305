"""Tests that costly queries leave the worker, get whole answers, and hold up nobody else."""

import dns.flags
import dns.rcode
from lab import wait_until

from support import TIMEOUT
from support.faults import start_with_faults
from support.messages import Advert, address, answers, denial, ptr, query, soa
from support.testbed import SHORT_WAITS, link_settings, on_every_setup

GROUP = "All.example.com"
OTHER_CLIENT = {4: "192.0.2.11", 6: "2001:db8::11"}


def grouped(**settings):
    """One group of 60 links, which is more than a worker may visit for one query."""
    return {"links": [link_settings("20-79", {"groups": [GROUP], **settings})]}


def browse_group(client):
    return client.ask(f"_ipp._tcp.{GROUP}", "PTR", edns=0, payload=1232)


def add_printer(link, label):
    """Announces a printer, and returns the record that a browse of the group has for it."""
    link.announce(Advert(label, "198.51.100.9"), ttl=4500)
    return ptr(f"_ipp._tcp.{GROUP}", f"{label}._ipp._tcp.{link.zone}")


def wait_for_worker_to_answer(testbed, ask):
    """Asks until a reply comes from the worker's reply cache, and returns that reply."""
    def from_worker():
        passed = testbed.growth("answered_by.workers")
        reply = ask()
        return reply if passed() else None

    return wait_until(from_worker, TIMEOUT, "a reply from the worker")


@on_every_setup
def test_a_big_group_is_built_off_the_worker_and_then_cached_there(own_testbed):
    testbed = own_testbed.start(SHORT_WAITS, grouped())
    links, client = [testbed.link() for _ in range(60)], testbed.client()
    expected = {add_printer(links[0], "First"), add_printer(links[-1], "Last")}
    assert answers(browse_group(client)) == expected
    assert (testbed.count("answered_by.builder"), testbed.count("answered_by.workers")) == (1, 0)

    assert answers(wait_for_worker_to_answer(testbed, lambda: browse_group(client))) == expected
    counted = links[30].growth("hits")
    browse_group(client)
    assert counted() == 1

    expected.add(add_printer(links[30], "New"))
    assert answers(browse_group(client)) == expected
    assert testbed.reload(SHORT_WAITS, grouped(**{"services": {"deny": ["_ipp._tcp"]}}))["reloaded"]
    assert denial(browse_group(client)) == soa(GROUP)
    testbed.wait_for("builder.held", 0)


def test_a_cached_group_answer_goes_only_to_clients_that_may_see_its_links(own_testbed):
    testbed = own_testbed.start(SHORT_WAITS, {"links": [
        link_settings(20, {"groups": [GROUP], "clients": ["192.0.2.10/32"]}),
        link_settings("21-79", {"groups": [GROUP]})]})
    private, public = add_printer(testbed.link(), "Private"), add_printer(testbed.link(), "Public")
    insider, outsider = testbed.client(), testbed.client(addresses=OTHER_CLIENT)
    for client, expected in 2 * [(insider, {private, public}), (outsider, {public})]:
        assert answers(wait_for_worker_to_answer(testbed, lambda: browse_group(client))) == expected


def test_a_big_hidden_list_is_denied_from_the_cache_until_a_member_becomes_usable(own_testbed):
    testbed = own_testbed.start(SHORT_WAITS)
    link, client = testbed.link(), testbed.client()
    phones = [Advert(f"Phone {number}", "169.254.0.9", "fe80::9") for number in range(2500)]
    for at in range(0, len(phones), 250):
        link.announce((record for phone in phones[at:at + 250]
                       for record in (phone.ptr, phone.srv, *phone.addresses)), ttl=4500)
    assert denial(link.browse(client)) == soa(link.zone)
    assert testbed.count("answered_by.builder") == 1
    assert denial(wait_for_worker_to_answer(testbed, lambda: link.browse(client))) == soa(link.zone)

    link.announce([address(phones[1234].host, "198.51.100.9")])
    assert answers(link.browse(client)) == link.translated([phones[1234].ptr])


def test_a_client_over_its_share_gets_tc_while_others_are_served(own_testbed):
    faults = start_with_faults(own_testbed, SHORT_WAITS, grouped())
    testbed, link = own_testbed, own_testbed.link()
    flooder, other = testbed.client(), testbed.client(addresses=OTHER_CLIENT)
    expected = {add_printer(link, "Lobby")}
    assert answers(browse_group(other)) == expected

    with faults.injected(stalled=b"builder", stall=1):
        for batch in range(1, 8):
            for size in range(100):
                flooder.send(query(f"_ipp._tcp.{GROUP}", "PTR", edns=0,
                                   payload=500 + 100 * batch + size).to_wire())
            testbed.wait_for("queries_by.fast_path", 1 + 100 * batch)
        waiting = other.post(f"_ipp._tcp.{GROUP}", "PTR", edns=0, payload=1232)
        testbed.wait_for("queries_by.fast_path", 702)
        refused = testbed.count("drops.builder_refused")
        assert refused > 100
        assert all(reply.flags & dns.flags.TC and not reply.answer
                   for reply in flooder.replies(refused).values())
    assert answers(other.reply_to(waiting)) == expected
    assert all(answers(reply) == expected for reply in flooder.replies(700 - refused).values())
    assert answers(browse_group(flooder)) == expected


def test_the_builders_waiting_queries_get_a_reply_when_the_daemon_stops(own_testbed):
    testbed = own_testbed.start(grouped())
    client, link = testbed.client(), testbed.link()
    asked = client.post(f"_none._tcp.{GROUP}", "PTR")
    link.wait_for_question("_none._tcp.local", "PTR")
    testbed.daemon.stop()
    assert client.reply_to(asked).rcode() == dns.rcode.SERVFAIL
