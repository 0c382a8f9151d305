"""Tests the daemon's mDNS queries (RFC 6762 5), and how clients wait for answers (RFC 8766 5.6)."""

import time
from types import SimpleNamespace

import pytest
from lab import Lab, frames, wait_until

from support import TIMEOUT
from support.messages import (Record, address, answers, denial, error, mdns, parse, questions,
                              rcode, soa)
from support.testbed import (AF_PACKET, AF_XDP, FAR_INTERFACE, INTERFACE, RANGE, SETUPS,
                             TWO_WORKERS, Testbed, on_both_families, on_one_setup,
                             run_at_realtime_priority)


@pytest.fixture(scope="module")
def cut_off():
    """A client that has asked about a link whose port is down."""
    with Lab() as lab:
        testbed = Testbed(lab)
        testbed.far.ip("link", "set", FAR_INTERFACE, "down")
        wait_until(lambda: "state UP" not in testbed.proxy.ip("link", "show", INTERFACE), TIMEOUT,
                   "the carrier to go")
        link, client = testbed.start().link(), testbed.udp()
        yield SimpleNamespace(link=link, client=client,
                              asked=client.post(f"a.{link.zone}", "A", edns=0))


@pytest.fixture(scope="module")
def unanswered(shared_testbed, cut_off):
    """For each set-up, a silent link that every transport has asked. All share one wait."""
    cases = {}
    for setup in SETUPS:
        testbed = shared_testbed(setup)
        link, clients = testbed.link(), [testbed.client(4), testbed.client(6), testbed.udp(),
                                         testbed.tcp()]
        # The kernel stamps frames by this clock.
        case = cases[setup] = SimpleNamespace(link=link, clients=clients, asked_at=time.time())
        case.asked = [client.post(f"nobody.{link.zone}", "A") for client in clients]
    for case in cases.values():
        case.replies = [client.reply_to(asked) for client, asked in zip(case.clients, case.asked)]
    return cases


def test_silence_ends_in_nodata_with_the_soa_after_six_seconds(testbed, unanswered):
    case = unanswered[testbed.setup]
    for reply in case.replies:
        assert denial(reply) == soa(case.link.zone)
        assert reply.authority[0].ttl == 10
    for client in case.clients[:2]:
        assert client.last_frame.time - case.asked_at > 5.9
    assert (case.link.count("waits.timed_out"), case.link.count("mdns.open_questions")) == (4, 0)


def test_silence_on_a_port_that_is_down_ends_in_servfail(cut_off):
    assert error(cut_off.client.reply_to(cut_off.asked)) == ("SERVFAIL", "NO_REACHABLE_AUTHORITY")
    assert cut_off.link.count("waits.never_asked") == 1


@on_both_families
def test_a_question_is_sent_three_times_with_back_off(testbed, unanswered, family):
    case = unanswered[testbed.setup]
    sent = [frame for frame in case.link.queries() if frame.family == family]
    # Two tries go alone. AAAA is asked too, since either address shows that the host is there.
    a, aaaa = ("nobody.local.", "A"), ("nobody.local.", "AAAA")
    assert [questions(frame.data) for frame in sent] == [[a], [aaaa], [a], [a, aaaa]]
    # Times count from the client's query. Load can delay any packet, and so shorten the gap to the
    # next.
    assert sent[2].time - case.asked_at >= 1
    assert sent[3].time - case.asked_at >= 3


@on_both_families
def test_a_query_is_a_standard_multicast_one(link, client, family):
    owner, kind = link.resolve(client)
    frame = link.wait_for_question(owner.rstrip("."), kind, family)
    group = frames.MDNS_GROUP[family]
    assert (frame.dst, frame.dst_mac, frame.hop_limit) == (group, frames.group_mac(group), 255)
    assert frame.src == link.own[4] if family == 4 else frame.src.startswith("fe80::")
    message = parse(frame.data)
    assert (frame.src_port, message.id, message.flags) == (5353, 0, 0)
    assert message.question[0].rdclass == 1  # with no request for a unicast response


@on_one_setup
def test_no_query_is_sent_while_no_client_asks(link, client):
    """The daemon does not even refresh an expiring record that a client has used."""
    link.announce([address("lamp.local", "10.0.0.9")])
    assert answers(client.ask(f"lamp.{link.zone}", "A"))
    link.announce([address("lamp.local", "10.0.0.9")], ttl=1)
    link.wait_for("cache.expired", 1)
    assert link.questions_so_far(client) == []


def test_many_clients_share_one_question_which_ends_with_the_answer(testbed, link):
    clients = [make(family) for make in (testbed.client, testbed.udp, testbed.tcp)
               for family in (4, 6) * 5]
    lamp = address(f"lamp.{link.zone}", "10.0.0.9")
    began = time.monotonic()
    asked = [client.post(lamp.owner, "A") for client in clients]
    link.wait_for("waits.waiting", len(clients))
    assert link.count("mdns.open_questions") == 1
    link.announce([address("lamp.local", "10.0.0.9")])
    waited = time.monotonic() - began
    for client, message in zip(clients, asked):
        assert answers(client.reply_to(message)) == {lamp}

    # Wait for a later question to be repeated. A repeat of the answered question would have been
    # sent before that.
    sent = link.count("mdns.packets_sent")
    testbed.client().post(f"later.{link.zone}", "A")
    later = link.watch(lambda frame: frame.family == 6 and frame.dst_port == frames.MDNS_PORT
                       and ("later.local.", "A") in questions(frame.data), past=True)
    next(later), next(later)
    rounds = 1 + (waited >= 1) + (waited >= 3)
    # A host that is slow to answer is also asked for AAAA, in a packet of its own.
    kinds = [kind for owner, kind in link.questions_so_far(testbed.client())
             if owner == "lamp.local."]
    assert kinds.count("A") <= 2 * rounds
    assert kinds.count("A") == sent - min(kinds.count("AAAA"), 2)


@on_one_setup
def test_a_lost_question_is_answered_after_its_repeat(link, client):
    asked = client.post(f"lamp.{link.zone}", "A")
    sent = link.watch(lambda frame: frame.dst == frames.MDNS_GROUP[6], past=True)
    next(sent), next(sent)
    link.device.send_mdns(mdns([address("lamp.local", "10.0.0.9")]), 6)
    assert answers(client.reply_to(asked)) == {address(f"lamp.{link.zone}", "10.0.0.9")}


def test_an_nsec_record_ends_the_wait_and_denies_only_what_it_omits(link, client):
    asked = client.post(f"lamp.{link.zone}", "AAAA")
    link.wait_for_question("lamp.local", "AAAA")
    link.announce([Record("lamp.local.", "NSEC", "lamp.local. A")], flush=True)
    assert denial(client.reply_to(asked)) == soa(link.zone)
    assert denial(client.ask(f"lamp.{link.zone}", "TXT")) == soa(link.zone)
    client.post(f"lamp.{link.zone}", "A")
    link.wait_for_question("lamp.local", "A")
    assert link.count("waits.timed_out") == 0
    assert ("lamp.local.", "TXT") not in link.questions_so_far(client)


def test_questions_share_packets(link, client):
    wanted = {(f"device-{number}.local.", "A") for number in range(100)}
    for owner, kind in wanted:
        client.post(owner.replace("local", link.zone), kind)
    for family in (4, 6):
        packets = link.watch(lambda frame: frame.dst == frames.MDNS_GROUP[family], past=True)
        missing, most = set(wanted), 0
        while missing:
            frame = next(packets)
            assert len(frame.packet) <= 1500
            missing -= set(questions(frame.data))
            most = max(most, len(questions(frame.data)))
        assert most > 1


@pytest.mark.parametrize("setup, rate", [(AF_XDP, None), (TWO_WORKERS, None), (AF_PACKET, 5)],
                         ids=str)
def test_a_flood_stays_within_the_rate_and_leaves_other_links_alone(own_testbed, rate):
    testbed = own_testbed.start({"links": {RANGE: {"vlan": "20-21", "rate": rate}}})
    run_at_realtime_priority(testbed.daemon)
    limit = rate or 20
    link, other, flooder = testbed.link(), testbed.link(), testbed.client()
    names = iter(range(100000))

    def flood():
        for _ in range(20):
            flooder.post(f"{next(names):060}.{link.zone}", "A")
        return len(link.queries()) > 2 * limit

    wait_until(flood, TIMEOUT, "the link to use its budget twice over")
    other.resolve(testbed.client())
    times = sorted(frame.time for frame in link.queries())
    assert min(last - first for first, last in zip(times, times[limit:])) > 1
    assert link.count("mdns.rate_limited") > 0
    assert other.count("mdns.rate_limited") == 0


def test_a_client_over_its_quota_of_pending_queries_gets_servfail_and_others_do_not(own_testbed):
    testbed = own_testbed.start()
    link, greedy = testbed.link(), testbed.client()
    for _ in range(1100):
        greedy.post(f"nobody.{link.zone}", "A")
    assert rcode(parse(greedy.receive())) == "SERVFAIL"
    link.resolve(testbed.client(addresses={4: "192.0.2.11"}))
    assert link.count("waits.turned_away") > 0
