"""DNS Push through the daemon. The unit tests have the protocol's details and its long timers."""

import signal
import struct

import dns.rcode
import pytest

from support import PATIENCE
from support.messages import (Advert, address, answers, denial, mdns, printers, ptr,
                              soa, srv, txt)
from support.push import (KEEPALIVE, PUSH, RECONFIRM, UNSUBSCRIBE, Subscriber, dso, question)
from support.rig import (CLIENT, LOOPBACK, RANGE, SERVICE, on_both_families, on_every_setup,
                         on_one_setup, port_settings)

LOBBY = Advert("Lobby", "10.9.9.9", "fe80::9")


def entry(link, zone=None):
    return ptr(f"_ipp._tcp.{zone or link.zone}", f"Lobby._ipp._tcp.{link.zone}")


def subscribed(rig, zone, **options):
    client = Subscriber(rig.proxy, **options)
    assert client.subscribe(f"_ipp._tcp.{zone}") == 0
    return client


@on_one_setup
@on_both_families
def test_a_printer_is_pushed_with_its_own_ttl_and_removed_by_its_goodbye(rig, link, family):
    client = subscribed(rig, link.zone, server=LOOPBACK[family])
    link.wait_for_question("_ipp._tcp.local", "PTR")
    link.announce(LOBBY, ttl=4500)
    client.wait_for(entry(link))
    assert client.ttls[entry(link)] == 4500
    link.announce([LOBBY.ptr], ttl=0)
    client.wait_for()


@on_every_setup
def test_push_is_found_and_reached_at_the_service_address_as_apple_does_it(own_rig):
    own_rig.far.ip("address", "add", f"{CLIENT[4]}/24", "dev", "far0")
    rig = own_rig.start(port_settings(service={"vlan": None}))
    link, client = rig.link(), Subscriber(rig.far, SERVICE[4])
    assert denial(client.ask(f"_ipp._tcp.{link.zone}", "SOA")) == soa(link.zone)
    service = f"_dns-push-tls._tcp.{link.zone}"
    assert answers(client.ask(service, "SRV")) == {srv(service, 853, "proxy1.example.net")}
    link.announce(LOBBY)
    assert client.subscribe(f"_ipp._tcp.{link.zone}") == 0
    client.wait_for(entry(link))
    assert answers(client.ask(link.zone, "SOA")) == {soa(link.zone)}
    client.send(dso(0, UNSUBSCRIBE, question(f"_ipp._tcp.{link.zone}", "PTR")))
    rig.wait_for("live.subscriptions", 0)


@pytest.mark.parametrize("settings, ports", [
    ({"tls": {"port": 8853}}, [53, 53, 8853, 8853]),
    ({"tls": {"enabled": False}}, [53, 53, None, None]),
    ({"push": {"enabled": False}}, [53, 53, 853, None]),
    ({"llq": {"enabled": False}}, [None, None, None, 853]),
], ids=str)
def test_the_srv_records_are_positive_for_what_is_on(own_rig, settings, ports):
    rig = own_rig.start(settings)
    link, client = rig.link(), rig.client()
    for service, port in zip(["_dns-llq._udp", "_dns-llq._tcp", "_dns-llq-tls._tcp",
                              "_dns-push-tls._tcp"], ports):
        owner = f"{service}.{link.zone}"
        expected = {srv(owner, port, "proxy1.example.net")} if port else set()
        assert answers(client.ask(owner, "SRV")) == expected
    assert link.questions_so_far(client) == []


@on_one_setup
def test_a_protocol_error_gets_a_reset(rig, link):
    for client in (subscribed(rig, link.zone), Subscriber(rig.proxy, port=53)):
        client.send(dso(0, PUSH, b""))
        assert client.is_reset()


def test_cleartext_is_refused_unless_it_is_allowed(own_rig, shared_rig, setup):
    for rig, expected in ((shared_rig(setup), dns.rcode.REFUSED),
                          (own_rig.start({"push": {"cleartext": True}}), 0)):
        assert Subscriber(rig.proxy, port=53).subscribe(f"_ipp._tcp.{rig.link().zone}") == expected


def test_an_inactive_session_is_reset_and_a_subscriber_outlasts_tcp_idle(own_rig):
    rig = own_rig.start({"server": {"tcp-idle": 1}})
    link, idler = rig.link(), Subscriber(rig.proxy)
    client = subscribed(rig, link.zone)
    assert idler.request(KEEPALIVE, struct.pack("!II", 0, 2**32 - 1)) == (
        0, struct.pack("!HHII", KEEPALIVE, 8, 0, 3_600_000))
    assert idler.is_reset()
    link.announce(LOBBY)
    client.wait_for(entry(link))


@on_one_setup
def test_subscribers_share_one_question_which_stops_with_the_last(rig, link):
    clients = [subscribed(rig, link.zone) for _ in range(20)]
    link.wait_for_question("_ipp._tcp.local", "PTR")
    assert link.count("mdns.open_questions") == 1
    link.announce(LOBBY)
    for client in clients:
        client.wait_for(entry(link))
        client.socket.close()
    link.wait_for("mdns.open_questions", 0)


@on_one_setup
def test_reconfirm_asks_the_link_without_the_known_answer(rig, link):
    link.announce(LOBBY)
    client = subscribed(rig, link.zone)
    client.send(dso(0, RECONFIRM, question(f"lobby.{link.host_zone}", "A") + bytes([10, 9, 9, 9])))
    assert link.wait_for_question("lobby.local", "A").data[6:8] == b"\0\0"
    assert link.count("mdns.reconfirmations") == 1


def test_a_group_entry_is_withdrawn_with_its_last_usable_address(own_rig):
    rig = own_rig.start({"links": {RANGE: {"vlan": "20-21", "groups": ["All.example.com"]}}})
    links = [rig.link(), rig.link()]
    client = subscribed(rig, "All.example.com")
    for link in links:
        link.announce(LOBBY)
    client.wait_for(*(entry(link, "All.example.com") for link in links))
    links[0].announce(LOBBY.addresses[:1], ttl=0)
    client.wait_for(entry(links[1], "All.example.com"))
    assert answers(rig.tcp().ask("_ipp._tcp.All.example.com", "PTR")) == client.view


def test_the_shutdown_spreads_retry_delays(own_rig):
    rig = own_rig.start()
    clients = [subscribed(rig, rig.link().zone) for _ in range(4)]
    rig.daemon.process.send_signal(signal.SIGTERM)
    assert sorted(client.retry_delay() for client in clients) == [
        (0, delay) for delay in (3000, 3100, 3200, 3300)]
    assert rig.daemon.process.wait(PATIENCE) == 0


def test_a_client_that_stops_reading_is_dropped_and_delays_nobody(own_rig):
    rig = own_rig.start({"server": {"tcp-idle": 1}})
    link = rig.link()
    stalled, reader = Subscriber(rig.proxy, receive_buffer=2048), Subscriber(rig.proxy)
    assert stalled.subscribe(f"big.{link.zone}", "TXT") == 0
    assert reader.subscribe(f"lamp.{link.zone}", "A") == 0
    for number in range(240):
        link.device.send_mdns(mdns([txt("big.local", str(number), *["x" * 250] * 4)]))
        if number % 20 == 0:
            link.announce([address("lamp.local", f"10.9.9.{number}")])
            reader.wait_for(*reader.view, address(f"lamp.{link.zone}", f"10.9.9.{number}"))
    rig.wait_for("stream.connections_stalled", 1)
    assert stalled.is_reset()
    assert rig.count("live.subscriptions") == 1


def test_at_the_limit_of_connections_a_subscriber_makes_way_for_a_newcomer(own_rig):
    rig = own_rig.start({"server": {"tcp-connections": 4}})
    zone = rig.link().zone
    first, *others = (subscribed(rig, zone, source=f"127.0.0.{number}") for number in (2, 2, 3, 4, 5))
    assert first.retry_delay() == (dns.rcode.SERVFAIL, 30000)
    assert rig.count("live.subscriptions") == len(others)


def test_at_the_limit_of_subscriptions_a_newcomer_still_gets_in(own_rig):
    rig = own_rig.start({"push": {"subscriptions": 16}})
    zone = rig.link().zone
    clients = [Subscriber(rig.proxy, source=f"127.0.0.{number}") for number in range(2, 8)]
    for client, share in zip(clients, (8, 4, 2, 1, 1, 1)):
        assert [client.subscribe(f"_t{n}._tcp.{zone}") for n in range(share)] == [0] * share
        if share == 8:
            assert client.subscribe(f"_more._tcp.{zone}") == dns.rcode.SERVFAIL
    assert clients[0].retry_delay()[0] == dns.rcode.SERVFAIL


@on_one_setup
def test_large_replies_that_come_due_together_are_all_delivered(rig, link):
    link.announce(printers("local", 600))
    client = rig.tcp(receive_buffer=65536)
    client.socket.sendall(b"".join(
        len(wire).to_bytes(2, "big") + wire for wire in (
            struct.pack("!6H", id, 0, 1, 0, 0, 0) + question(f"_ipp._tcp.{link.zone}", "PTR")
            for id in range(200))))
    assert {struct.unpack_from("!H4xH", client.receive()) for _ in range(200)} == {
        (id, 600) for id in range(200)}
