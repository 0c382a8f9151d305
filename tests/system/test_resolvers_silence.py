"""Tests resolvers against missing names and slow devices, with the settings of deployment.md."""

from itertools import count
from select import select

import pytest
from lab import wait_until

from support import TIMEOUT
from support.messages import address, mdns, parse, ptr, questions, records, soa, srv
from support.resolvers import Bind, Parent, Unbound, folded, resolved
from support.testbed import CLIENT, SERVICE, port_settings

RECOMMENDED = ["infra-cache-min-rtt: 1000", "discard-timeout: 10000"]
CAPS = ["use-caps-for-id: yes"]
BURST = 50

_serials = count()


@pytest.fixture
def resolvers(own_testbed):
    """A function that starts the daemon, and gives each resolver a link of its own."""
    def start(*programs, **timing):
        own_testbed.far.ip("address", "add", f"{CLIENT[4]}/24", "dev", "far0")
        own_testbed.start(port_settings(service={"vlan": None}),
                          {"server": {"peers": None}, "timing": timing or None})
        links = [own_testbed.link() for _ in programs]
        zones = [zone for link in links for zone in (link.zone, link.host_zone)]
        parent = Parent(own_testbed.far, CLIENT[4], zones, [SERVICE[4]])
        return [(program(own_testbed.far, parent, settings), link)
                for (program, settings), link in zip(programs, links)]

    return start


def ask_for_a_branch(resolver, zone):
    """Ask for a name that the daemon denies at once, which shortens the resolver's timeout."""
    assert not resolved(resolver.ask(f"_new{next(_serials)}._tcp.{zone}", "A"))


def assert_is_denial(reply, zone):
    assert not resolved(reply) and folded(records(reply.authority)) == folded([soa(zone)])


def times_asked(link, owner):
    return sum(frame.family == 4 and f"{owner}." in {asked.lower() for asked, _ in
                                                     questions(frame.data)}
               for frame in link.queries())


def assert_good_names_resolve(resolver, link):
    """Resolve a cached host, a host that needs an mDNS query, and a new browse in another zone."""
    known, unknown, kind = (f"{stem}{next(_serials)}" for stem in ("known", "unknown", "_kind"))
    link.announce([address(f"{known}.local", "10.9.9.9")])
    assert resolved(resolver.ask(f"{known}.{link.host_zone}", "A")) == folded(
        [address(f"{known}.{link.host_zone}", "10.9.9.9")])

    service = f"{kind}._tcp"
    for local, public, additional in (
        (address(f"{unknown}.local", "10.9.9.8"),
         address(f"{unknown}.{link.host_zone}", "10.9.9.8"), []),
        (ptr(f"{service}.local", f"One.{service}.local"),
         ptr(f"{service}.{link.zone}", f"One.{service}.{link.zone}"),
         [srv(f"One.{service}.local", 80, f"{known}.local")]),
    ):
        client = resolver.client()
        asked = client.post(public.owner, public.type)
        wait_until(lambda: times_asked(link, local.owner[:-1]), TIMEOUT, "the question")
        link.device.send_mdns(mdns([local], additional=additional))
        assert resolved(client.reply_to(asked)) == folded([public])


def test_missing_names_do_not_make_good_names_fail(resolvers):
    """All resolvers share one timing.silence. Only those with long timeouts get the denials."""
    impatient = [(Unbound, []), (Unbound, CAPS)]
    patient = [(Unbound, CAPS + RECOMMENDED), (Bind, [])]
    pairs = resolvers(*impatient, *patient)
    clients = [resolver.client() for resolver, _ in pairs]
    for (resolver, link), client in zip(pairs, clients):
        for _ in range(30):
            ask_for_a_branch(resolver, link.host_zone)
        for number in range(BURST):
            client.post(f"missing{number}.{link.host_zone}", "A")

    for resolver, link in pairs:
        wait_until(lambda: link.count("waits.joined") >= BURST, TIMEOUT, "the retransmissions")
        assert_good_names_resolve(resolver, link)
    for (_, link), client in list(zip(pairs, clients))[len(impatient):]:
        for reply in client.replies(BURST).values():
            assert_is_denial(reply, link.host_zone)
    for resolver, link in pairs:
        link.wait_for("waits.waiting", 0)
        assert link.count("waits.timed_out") >= BURST
        assert_good_names_resolve(resolver, link)


@pytest.mark.parametrize("program", [(Unbound, CAPS), (Unbound, RECOMMENDED), (Bind, [])],
                         ids=["unbound", "unbound_tuned", "bind"])
def test_a_busy_resolver_waits_for_a_device_that_missed_the_first_question(resolvers, program):
    """Quick answers keep Unbound's timeout at its minimum, and Unbound tries only ten times."""
    [(resolver, link)] = resolvers(program)
    for _ in range(30):
        ask_for_a_branch(resolver, link.host_zone)
    client = resolver.client()
    asked = client.post(f"slow.{link.host_zone}", "A")
    while times_asked(link, "slow.local") < 2:
        assert not select([client.socket], [], [], 0.005)[0], parse(client.receive())
        ask_for_a_branch(resolver, link.host_zone)
    link.device.send_mdns(mdns([address("slow.local", "10.9.9.9")]))
    assert resolved(client.reply_to(asked)) == folded(
        [address(f"slow.{link.host_zone}", "10.9.9.9")])


def test_a_short_silence_gets_a_denial_through_unbound_as_it_comes(resolvers):
    """Unbound drops a query after 1.9 s, which a busy machine can reach; hence the retries."""
    def ask_for_a_missing_name():
        client = resolver.client()
        asked = client.post(f"missing{next(_serials)}.{link.host_zone}", "A")
        return select([client.socket], [], [], 2)[0] and [client.reply_to(asked)]

    [(resolver, link)] = resolvers((Unbound, CAPS), silence="1.5s")
    [reply] = wait_until(ask_for_a_missing_name, TIMEOUT, "a reply")
    assert_is_denial(reply, link.host_zone)
