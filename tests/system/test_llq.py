"""Tests Long-Lived Queries (RFC 8764), on the fast path and on every kind of socket."""

import time

import dns.edns
import pytest

from support.clients import PushClient
from support.llq import BAD_VERS, NO_SUCH_LLQ, REFRESH, SERV_FULL, Llq, Option, option_of
from support.messages import Advert, address, answers, denial, parse, printers, rcode, records, soa
from support.testbed import on_both_families, on_one_setup

FIRST, SECOND = Advert("First", "10.0.0.8"), Advert("Second", "10.0.0.9")
LAMP = address("lamp.local", "10.0.0.9")


def browse(client, link):
    return Llq(client, f"_ipp._tcp.{link.zone}")


def connect(testbed, transport):
    return PushClient(testbed.proxy) if transport == "tls" else getattr(testbed, transport)()


def follow_a_printer(testbed, link, client):
    """Run an LLQ from setup to cancellation. None of its messages counts as a query."""
    queries, dropped = testbed.growth("queries"), testbed.growth("dropped")
    requests, acknowledged = testbed.growth("llq.requests"), testbed.growth("llq.acknowledgements")
    link.announce(FIRST, ttl=4500)
    llq = browse(client, link)
    ack = llq.set_up()
    assert (records(ack.answer), ack.answer[0].ttl) == (link.translated([FIRST.ptr]), 4500)
    assert records(ack.additional) == link.translated(FIRST.details)
    link.wait_for_question("_ipp._tcp.local", "PTR")

    link.announce(SECOND)
    assert llq.event() == ("added", link.translated([SECOND.ptr]))
    link.announce([FIRST.ptr], ttl=0)
    assert llq.event() == ("removed", link.translated([FIRST.ptr]))
    assert llq.refresh(60) == Option(REFRESH, id=llq.granted.id, lease=60)
    assert llq.refresh(0) == Option(REFRESH, id=llq.granted.id, lease=0)
    assert llq.refresh(60).error == NO_SUCH_LLQ
    assert (queries(), dropped(), requests(), acknowledged()) == (0, 0, 5, 2)
    link.wait_for("mdns.open_questions", 0)


def test_the_fast_path_hands_llq_over(testbed, link):
    follow_a_printer(testbed, link, testbed.known_client())


@on_one_setup
@pytest.mark.parametrize("transport", ["udp", "tcp", "tls"])
def test_answers_come_with_their_own_ttls_and_changes_follow(testbed, link, transport):
    follow_a_printer(testbed, link, connect(testbed, transport))


@on_one_setup
@on_both_families
def test_with_nothing_cached_the_first_answer_is_awaited(testbed, link, family):
    llq = Llq(testbed.known_client(family), f"lamp.{link.host_zone}", "A")
    response = llq.begin()
    link.wait_for_question("lamp.local", "A")
    link.announce([LAMP])
    assert records(llq.client.reply_to(response).answer) == link.translated([LAMP])
    llq.refresh(0)


def test_silence_gives_a_negative_and_the_llq_stays_active(own_testbed):
    testbed = own_testbed.start({"timing": {"silence": "1s"}})
    link = testbed.link()
    llq = Llq(testbed.udp(), f"lamp.{link.host_zone}", "A")
    began = time.monotonic()
    assert denial(llq.set_up()) == soa(link.host_zone)
    assert time.monotonic() - began > 0.9
    link.announce([LAMP])
    assert llq.event() == ("added", link.translated([LAMP]))


@on_one_setup
def test_a_long_list_follows_in_events_and_a_lost_one_comes_again(testbed, link):
    link.announce(printers("local", 60))
    link.browse(testbed.tcp())
    llq = browse(testbed.known_client(), link)
    began = time.time()
    seen = records(llq.set_up().answer)
    lost = llq.client.receive()
    assert len(lost) <= 1232 and llq.client.receive() == lost
    assert llq.client.last_frame.time - began > 1.9
    llq.acknowledge(lost)
    seen |= records(parse(lost).answer)
    while len(seen) < 60:
        seen |= llq.event()[1]
    assert seen == printers(link.zone, 60)
    llq.refresh(0)


@on_one_setup
def test_a_flood_of_setup_requests_leaves_no_state(testbed, link):
    client = testbed.known_client()
    gauges = [testbed.growth(path)
              for path in ("llq.established", "live.subscriptions", "live.topics")]
    for burst in range(20):
        requests = [Llq(client, f"host-{burst}-{number}.{link.host_zone}", "A").request(Option())
                    .to_wire() for number in range(50)]
        for request in requests:
            client.send(request)
        assert [len(client.receive()) for _ in requests] == list(map(len, requests))
    assert all(gauge() <= 0 for gauge in gauges)
    assert link.questions_so_far(client) == []


@on_one_setup
def test_errors_are_in_the_option_but_a_foreign_name_is_refused_like_a_query(testbed, link):
    client = testbed.known_client()
    assert option_of(browse(client, link).ask(Option(version=2))) == Option(error=BAD_VERS, lease=0)
    assert option_of(browse(client, link).ask(Option(id=5))) == Option(error=NO_SUCH_LLQ, lease=0)
    queries = testbed.growth("queries")
    reply = Llq(client, "example.org", "A").ask(Option())
    assert (rcode(reply), list(reply.options), queries()) == ("REFUSED", [], 1)


@on_one_setup
def test_over_tls_apples_client_needs_no_challenge_and_padding_is_returned(testbed, link):
    link.announce(FIRST)
    llq = browse(PushClient(testbed.proxy), link)
    llq.post(Option(error=5353), dns.edns.GenericOption(dns.edns.PADDING, b""))
    wire = llq.client.receive()
    llq.granted = option_of(parse(wire))
    assert (records(parse(wire).answer), len(wire) % 468) == (link.translated([FIRST.ptr]), 0)
    link.announce(SECOND)
    assert llq.event() == ("added", link.translated([SECOND.ptr]))
    disconnected = testbed.count("llq.disconnected")
    llq.client.socket.close()
    testbed.wait_for("llq.disconnected", disconnected + 1)


def test_a_connection_is_not_idle_until_its_lease_ends(own_testbed):
    testbed = own_testbed.start({"server": {"tcp-idle": 1}})
    link = testbed.link()
    link.announce(FIRST)
    llq = browse(testbed.tcp(), link)
    llq.set_up(lease=2)
    assert llq.client.ends()
    assert (testbed.count("llq.expired"), testbed.count("llq.disconnected")) == (1, 0)


def test_leases_are_capped_and_one_client_cannot_take_every_slot(own_testbed):
    testbed = own_testbed.start({"llq": {"lease": "600s"}, "push": {"subscriptions": 16}})
    link = testbed.link()
    link.announce(FIRST)
    for _ in range(8):
        assert option_of(browse(testbed.udp(), link).set_up()).lease == 600
    refusal = browse(testbed.udp(), link).ask(Option())
    assert option_of(refusal) == Option(error=SERV_FULL, lease=300)
    assert browse(testbed.udp(6), link).set_up().answer


def test_when_it_is_off_the_option_is_ignored(own_testbed):
    testbed = own_testbed.start({"llq": {"enabled": False}})
    link = testbed.link()
    link.announce([LAMP])
    for client in (testbed.client(), testbed.udp(), testbed.tcp()):
        reply = Llq(client, f"lamp.{link.host_zone}", "A").ask(Option())
        assert (answers(reply), list(reply.options)) == (link.translated([LAMP]), [])
    assert (testbed.count("queries_by.fast_path"), testbed.count("llq.requests")) == (1, 0)
