"""Tests prefetch: the background queries that the daemon sends while clients keep asking.

Each case takes seconds, so the cases run side by side. The longest, a power cut, has a thread.
"""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import dns.flags
import pytest
from lab import Avahi, Daemon, Host, Lab, Namespace, Switch, printer, render, start_all, wait_until

from support import TIMEOUT
from support.clients import UdpClient
from support.messages import Advert, additionals, address, answers, parse, ptr, records
from support.testbed import LOOPBACK, admin, module_testbed, on_both_families

testbed = module_testbed()

TRANSPORTS = ("client", "udp", "tcp")
LAMP = address("lamp.local", "10.0.0.9")
FEW = [Advert(f"Printer {number}", f"10.0.0.{number + 10}") for number in range(3)]
MANY = [Advert(f"Printer {number:02} {'x' * 40}", f"10.0.0.{number + 10}") for number in range(40)]
UNHEARD = Advert("Unheard", "10.0.0.9")
BROWSE = "_ipp._tcp.lan.example.com"
RECHECK = 10


@pytest.fixture(scope="module")
def power_cut():
    """Kills one of two Avahi devices. `shorter` is a future for the first browse that changes."""
    with ThreadPoolExecutor(1) as pool, Lab() as lab:
        switch, proxy = Switch(lab), Namespace(lab, "proxy")
        switch.access(proxy, "eth0", 1)
        devices = [Avahi(Host(lab, label, switch, 1, [f"10.0.1.{number}/24"]), label,
                         [printer(label, "Lobby")])
                   for number, label in enumerate(("staying", "killed"), 10)]
        start_all(devices)
        daemon = Daemon(proxy, render({
            "timing": {"recheck": f"{RECHECK}s"},
            "ports": [{"device": "eth0"}],
            "links": [{"name": "lan", "zone": "lan.example.com", "addresses": ["10.0.1.1/24"]}],
        })).start()
        lab.defer(daemon.stop)
        client = UdpClient(proxy, LOOPBACK[4])

        def reply_with(lengths):
            reply = client.ask(BROWSE, "PTR")
            return len(answers(reply)) in lengths and reply

        wait_until(lambda: reply_with([2]), TIMEOUT, "both devices")
        devices[1].kill()
        yield SimpleNamespace(daemon=daemon, misses=admin(daemon, "stats")["misses"],
                              shorter=pool.submit(wait_until, lambda: reply_with([0, 1]),
                                                  2 * RECHECK + TIMEOUT, "a device to leave"))


class BusyLink:
    """A link with `held` in its cache, whose client asks for `record` until the daemon prefetches.

    The device answers the prefetch with `response`. `sent` then has the daemon's mDNS packets.
    """

    def __init__(self, testbed, transport, held, ttl, record, response):
        self.link, self.client = testbed.link(), getattr(testbed, transport)()
        self.record, self.response, self.ttl = record, response, ttl
        self.link.announce(held, ttl=ttl)
        self.link.look_up(self.client, record)
        self.before = len(self.link.queries())
        self.sent = self.reply = None

    def ask(self):
        """Ask once more. Returns True once the prefetch has happened."""
        if not self.sent:
            assert answers(self.link.look_up(self.client, self.record))
            if len(self.link.queries()) > self.before:
                self.link.announce(self.response, ttl=self.ttl)
                self.reply = self.link.look_up(self.client, self.record, edns=0)
                self.link.wait_for("mdns.open_errands", 0)
                self.sent = self.link.queries()[self.before:]
        return bool(self.sent)

    def messages(self, family=4):
        return [parse(frame.data) for frame in self.sent if frame.family == family]


def everything(adverts):
    return [record for advert in adverts for record in advert]


@pytest.fixture(scope="module")
def busy(testbed, power_cut):
    cases = {transport: BusyLink(testbed, transport, [LAMP], 10, LAMP, [LAMP])
             for transport in TRANSPORTS}
    cases["few"] = BusyLink(testbed, "client", everything(FEW), 4500, UNHEARD.ptr, UNHEARD)
    cases["many"] = BusyLink(testbed, "tcp", everything(MANY), 4500, UNHEARD.ptr, [])
    wait_until(lambda: all([case.ask() for case in cases.values()]), TIMEOUT, "the refreshes")
    return cases


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_record_in_use_is_refreshed_before_it_ends(busy, transport):
    case = busy[transport]
    assert case.link.times_asked("lamp.local", "A") > 0
    assert not any(message.answer for message in case.messages())
    assert answers(case.reply) == case.link.translated([LAMP])
    assert case.link.count("mdns.refreshes") > 0
    assert case.link.count("waits.answered") == 0


@on_both_families
def test_a_list_in_use_is_asked_for_again_with_known_answers(busy, family):
    [message] = busy["few"].messages(family)
    assert [question.to_text() for question in message.question] == ["_ipp._tcp.local. IN PTR"]
    assert records(message.answer) == {advert.ptr for advert in FEW}
    assert not message.flags & dns.flags.TC


def test_a_device_whose_announcement_was_lost_joins_the_list_and_no_client_waits(busy):
    case, adverts = busy["few"], [*FEW, UNHEARD]
    assert answers(case.reply) == case.link.translated(advert.ptr for advert in adverts)
    assert additionals(case.reply) > case.link.translated(UNHEARD.details)
    assert case.link.count("waits.answered") == 1  # the first browse, which completed the list


@on_both_families
def test_known_answers_continue_in_further_packets(busy, family):
    """RFC 6762 7.2."""
    messages = busy["many"].messages(family)
    others = len(messages) - 1
    assert others > 0
    assert [len(message.question) for message in messages] == [1] + others * [0]
    assert [bool(message.flags & dns.flags.TC) for message in messages] == others * [True] + [False]
    assert records(rrset for message in messages for rrset in message.answer) == {
        advert.ptr for advert in MANY}
    assert all(len(frame.packet) <= 1500 for frame in busy["many"].sent)


def test_a_killed_device_leaves_a_busy_list_and_no_client_waits(power_cut):
    """The killed device's PTR record had 75 minutes to live (RFC 6762 10.4)."""
    assert answers(power_cut.shorter.result()) == {ptr(BROWSE, f"staying.{BROWSE}")}
    stats = admin(power_cut.daemon, "stats")
    assert (stats["mdns"]["vanished"], stats["misses"]) == (1, power_cut.misses)


def test_the_questions_stop_when_the_clients_do(busy, power_cut):
    # The power cut takes long enough for any further prefetch on these links to have been sent.
    power_cut.shorter.result()
    for transport in TRANSPORTS:
        busy[transport].link.wait_for("cache.expired", 1)
    for case in busy.values():
        assert len(case.link.queries()) == case.before + len(case.sent)
