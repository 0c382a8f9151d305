"""Tests that a new configuration takes effect while the daemon runs."""

import signal
import ssl
from concurrent.futures import ThreadPoolExecutor
from itertools import count, cycle

import dns.rcode
import pytest
from lab.tls import make_certificate

from support.clients import PushClient
from support.messages import Advert, address, answers, mdns, ptr, rcode
from support.testbed import (SHORT_WAITS, TWO_WORKERS, Link, link_settings, on_both_drivers,
                             port_settings)

LOBBY = Advert("Lobby", "10.0.0.9")
LAMP = address("lamp.local", "10.0.0.7")


def links(*entries):
    """The `links` setting. Each entry is a VLAN, or a pair of a VLAN and its settings."""
    return {"links": [link_settings(*entry) if isinstance(entry, tuple) else link_settings(entry)
                      for entry in entries]}


def reload(testbed, *changes):
    assert "reloaded" in testbed.reload(SHORT_WAITS, *changes)


@on_both_drivers
def test_links_come_and_go_and_the_others_keep_their_caches_and_subscribers(own_testbed):
    testbed = own_testbed.start(SHORT_WAITS, links(20, 21))
    gone, kept, new = (Link(testbed, vlan) for vlan in (20, 21, 22))
    client, subscribers = testbed.client(), [PushClient(testbed.proxy), PushClient(testbed.proxy)]
    for link, subscriber in zip((gone, kept), subscribers):
        link.announce([LAMP])
        assert answers(link.look_up(client, LAMP)) == link.translated([LAMP])
        assert subscriber.subscribe(f"_ipp._tcp.{link.zone}") == 0
    fills = testbed.count("memo_fills")

    reload(testbed, links(22, 21))
    assert rcode(gone.look_up(client, LAMP)) == "REFUSED"
    assert subscribers[0].retry_delay()[0] == dns.rcode.NOTAUTH
    assert answers(kept.look_up(client, LAMP)) == kept.translated([LAMP])
    assert [testbed.count(key)
            for key in ("memo_fills", "cache.records", "misses")] == [fills, 1, 0]
    kept.announce(LOBBY)
    subscribers[1].wait_for(*kept.translated([LOBBY.ptr]))
    new.resolve(client)

    reload(testbed, links(20, 21, 22))
    assert gone.count("cache.records") == 0
    gone.resolve(client)
    for subscriber in subscribers:
        subscriber.socket.close()


@pytest.mark.parametrize("transport", ["client", "tcp"])
def test_zones_and_policy_change_what_was_already_answered(own_testbed, transport):
    testbed = own_testbed.start(SHORT_WAITS, links(20, 21))
    link, client = testbed.link(), getattr(testbed, transport)()
    link.announce([*LOBBY, address("lamp.sub.local", "10.0.0.7")])
    subscriber = PushClient(testbed.proxy)
    assert subscriber.subscribe(f"_ipp._tcp.{link.zone}") == 0
    subscriber.wait_for(*link.translated([LOBBY.ptr]))

    def shown():
        return answers(link.look_up(client, LOBBY.srv))

    assert shown() == link.translated([LOBBY.srv])
    reload(testbed, links((20, {"services": {"deny": ["_ipp._tcp"]}}), 21))
    assert shown() == set()
    subscriber.wait_for()

    reload(testbed, links((20, {"host-zone": "hosts.example.org"}), 21))
    link.host_zone = "hosts.example.org"
    assert shown() == link.translated([LOBBY.srv])
    subscriber.wait_for(*link.translated([LOBBY.ptr]))

    # Only the other link's settings change, but its zone takes a name from this one.
    assert answers(client.ask("lamp.sub.hosts.example.org", "A"))
    Link(testbed, 21).announce([address("lamp.local", "10.0.0.8")])
    reload(testbed, links((20, {"host-zone": "hosts.example.org"}),
                          (21, {"host-zone": "sub.hosts.example.org"})))
    assert answers(client.ask("lamp.sub.hosts.example.org", "A")) == {
        address("lamp.sub.hosts.example.org", "10.0.0.8")}
    subscriber.socket.close()


def test_an_address_moves_from_a_wide_reverse_zone_to_a_part_of_a_shared_one(own_testbed):
    wide, low, high = ((20 + number, {"addresses": [prefix]}) for number, prefix in enumerate(
        ["10.0.0.1/16", "10.0.5.1/25", "10.0.5.129/25"]))
    testbed, owner = own_testbed.start(SHORT_WAITS, links(wide, low)), "200.5.0.10.in-addr.arpa"
    for vlan in (20, 22):
        Link(testbed, vlan).announce([ptr(owner, "lamp.local")], ttl=4500)
        assert answers(testbed.client().ask(owner, "PTR")) == {
            ptr(owner, f"lamp.v{vlan}.example.com")}
        reload(testbed, links(wide, low, high))


def test_a_subscriber_to_a_group_follows_its_links(own_testbed):
    member = {"groups": ["all.example.com"]}
    testbed = own_testbed.start(SHORT_WAITS, links((20, member), 21))
    first, second = testbed.link(), testbed.link()
    for link in (first, second):
        link.announce(LOBBY)
    subscriber = PushClient(testbed.proxy)
    assert subscriber.subscribe("_ipp._tcp.all.example.com") == 0

    def entries(*members):
        return [record._replace(owner="_ipp._tcp.all.example.com.")
                for link in members for record in link.translated([LOBBY.ptr])]

    subscriber.wait_for(*entries(first))
    reload(testbed, links(20, (21, member)))
    subscriber.wait_for(*entries(second))
    testbed.wait_for("live.watches", 1)
    subscriber.socket.close()


@pytest.mark.parametrize("transport", ["client", "udp", "tcp"])
def test_a_pending_query_follows_its_zone_to_another_link(own_testbed, transport):
    zone = {"host-zone": "moving.example.com"}
    testbed = own_testbed.start(SHORT_WAITS, links((20, zone), 21))
    old, new, client = testbed.link(), testbed.link(), getattr(testbed, transport)()
    asked = client.post("lamp.moving.example.com", "A")
    old.wait_for_question("lamp.local", "A")
    reload(testbed, links(20, (21, zone)))
    old.announce([address("lamp.local", "10.0.0.66")])
    new.wait_for_question("lamp.local", "A")
    new.announce([LAMP])
    assert answers(client.reply_to(asked)) == {address("lamp.moving.example.com", "10.0.0.7")}


def test_a_groups_denial_comes_while_reloads_keep_changing_the_group(own_testbed):
    member = {"groups": ["all.example.com"]}
    other = {"groups": ["aaa.example.com"]}
    timing = {"timing": {"silence": "2s"}}
    testbed = own_testbed.start(SHORT_WAITS, timing, links(20, (21, member)))
    clients = [testbed.client(), testbed.udp(), testbed.tcp()]
    with ThreadPoolExecutor() as pool:
        replies = [pool.submit(client.ask, f"_t{number}._tcp.all.example.com", "PTR")
                   for number, client in enumerate(clients)]
        Link(testbed, 21).wait_for("waits.waiting", len(clients))
        # Each reload changes the group's index, and replaces one of its links with a new one.
        for vlan in cycle(range(22, 222)):
            if all(reply.done() for reply in replies):
                break
            reload(testbed, timing, links((20, other) if vlan % 2 else 20, (21, member),
                                          (vlan, member)))
    for reply in replies:
        assert rcode(reply.result()) == "NOERROR" and not answers(reply.result())


def test_rates_addresses_and_browse_lists_change(own_testbed):
    testbed = own_testbed.start(links((20, {"browse": {"b": ["old.example.com"]}})))
    link = testbed.link()

    def sent(data):
        return next(link.watch(lambda frame: data in (frame.data or b""), past=True))

    sent(b"\3old\7example")
    assert "reloaded" in testbed.reload(links((20, {"rate": 1, "addresses": ["10.7.0.1/24"],
                                                    "browse": {"b": ["new.example.com"]}})))
    sent(bytes(5) + b"\x11\3old\7example")  # with a TTL of 0
    sent(b"\3new\7example")
    testbed.client().post(f"nobody.{link.host_zone}", "A")
    assert link.wait_for_question("nobody.local", "A").src == "10.7.0.1"
    link.wait_for_question("nobody.local", "A", 6)
    assert link.count("mdns.rate_limited") > 0


def test_a_new_certificate_serves_new_connections_and_keeps_the_old(own_testbed):
    testbed, pair = own_testbed, own_testbed.lab.path / "pair.pem"

    def issue():
        make_certificate(pair, pair.with_name("key.pem"), "proxy")
        return ssl.PEM_cert_to_DER_cert(pair.read_text())

    first = issue()
    testbed.start({"tls": {"certificate": str(pair), "key": str(pair.with_name("key.pem"))}})
    old = PushClient(testbed.proxy)
    second = issue()
    testbed.daemon.process.send_signal(signal.SIGHUP)
    testbed.wait_for("reloads", 1)
    new = PushClient(testbed.proxy)
    assert [client.socket.getpeercert(True) for client in (old, new)] == [first, second]
    old.keepalive()
    old.socket.close()


def test_a_bad_file_or_one_that_needs_a_restart_changes_nothing(own_testbed):
    testbed = own_testbed.start(links(20))
    for change, reason in [
        (links(21, 21), "links.name: there is already a link named v21"),
        ({"tls": {"certificate": "/nonexistent", "key": "/nonexistent"}}, "/nonexistent"),
        (port_settings(driver="af_xdp"), "ports has changed, which needs a restart"),
        ({"server": {"listen": ["127.0.0.1@54"]}}, "server.listen has changed"),
        ({"workers": {"poll": "busy"}}, "workers.poll has changed"),
    ]:
        assert reason in testbed.reload(links(21), change)["error"]
    assert (testbed.count("reloads"), testbed.count("reloads_refused")) == (0, 5)
    testbed.link().resolve(testbed.client())


@pytest.mark.parametrize("setup", [TWO_WORKERS], ids=str)
def test_no_query_is_lost_or_stale_while_records_change_and_reloads_come(own_testbed):
    testbed = own_testbed.start(SHORT_WAITS, links(20, 21))
    link = testbed.link()
    link.announce([LAMP], ttl=4500)
    clients = [testbed.client(), testbed.client(6), testbed.udp(), testbed.tcp()]
    done = False

    def keep_reloading():
        for number in count():
            if done and number >= 30:
                return
            reload(testbed, links((20, {"rewrite-urls": number % 2 == 0}), 21 + number % 3))

    with ThreadPoolExecutor(1) as pool:
        reloading = pool.submit(keep_reloading)
        try:
            for number in range(150):
                host = address(f"host-{number}.local", f"10.0.1.{number}")
                asked = [client.post(f"host-{number}.{link.host_zone}", "A") for client in clients]
                link.device.send_mdns(mdns([host], ttl=1 if number % 2 else 120))
                for client, question in zip(clients, asked):
                    assert answers(client.reply_to(question)) == link.translated([host])
                    assert answers(link.look_up(client, LAMP)) == link.translated([LAMP])
        finally:
            done = True
        reloading.result()
