"""Tests DNS Push from the link to the subscriber. The unit tests cover the protocol's details."""

import dns.rcode
import pytest
from lab import Avahi, Campus, printer
from lab.push import RECONFIRM, UNSUBSCRIBE, dso
from lab.wire import question

from support.clients import PushClient
from support.messages import Advert, answers, denial, parse, ptr, records, soa, srv
from support.testbed import (LOOPBACK, RANGE, SERVICE, link_settings, on_both_families,
                             on_every_setup, on_one_setup, port_settings)

LOBBY = Advert("Lobby", "10.9.9.9", "fe80::9")


def entry(link, zone=None):
    return ptr(f"_ipp._tcp.{zone or link.zone}", f"Lobby._ipp._tcp.{link.zone}")


def subscribed(testbed, zone, **options):
    client = PushClient(testbed.proxy, **options)
    assert client.subscribe(f"_ipp._tcp.{zone}") == 0
    return client


@on_one_setup
@on_both_families
def test_a_printer_is_pushed_with_its_own_ttl_and_removed_by_its_goodbye(testbed, link, family):
    client = subscribed(testbed, link.zone, server=LOOPBACK[family])
    link.wait_for_question("_ipp._tcp.local", "PTR")
    link.announce(LOBBY, ttl=4500)
    client.wait_for(entry(link))
    assert client.ttls[entry(link)] == 4500
    link.announce([LOBBY.ptr], ttl=0)
    client.wait_for()


@on_every_setup
def test_push_is_found_and_reached_at_the_service_address_as_apple_does_it(own_testbed):
    """Apple's client drops labels until it gets an SOA, and subscribes with no Keepalive first."""
    own_testbed.give_far_end_addresses()
    testbed = own_testbed.start(port_settings(service={"vlan": None}))
    link, finder = testbed.link(), testbed.client(vlan=None)
    browse = f"_ipp._tcp.{link.zone}"
    for owner in (browse, f"_tcp.{link.zone}"):
        assert denial(finder.ask(owner, "SOA")) == soa(link.zone)
    assert answers(finder.ask(link.zone, "SOA")) == {soa(link.zone)}
    service = f"_dns-push-tls._tcp.{link.zone}"
    assert answers(finder.ask(service, "SRV")) == {srv(service, 853, "proxy1.example.net")}

    link.announce(LOBBY)
    clients = [PushClient(testbed.far, server) for server in SERVICE.values()]
    for client in clients:
        assert client.subscribe(browse) == 0
        client.wait_for(entry(link))
        # Apple's client would ignore greater timeouts.
        assert max(client.keepalive()) <= 0x38000000
    link.announce([LOBBY.ptr], ttl=0)
    for client in clients:
        client.wait_for()
        client.send(dso(0, UNSUBSCRIBE, question(browse, "PTR")))
    testbed.wait_for("live.subscriptions", 0)
    for client in clients:
        client.socket.close()


@pytest.mark.parametrize("settings, ports", [
    ({"tls": {"port": 8853}}, [53, 53, 8853, 8853]),
    ({"tls": {"enabled": False}}, [53, 53, None, None]),
    ({"push": {"enabled": False}}, [53, 53, 853, None]),
    ({"llq": {"enabled": False}}, [None, None, None, 853]),
], ids=str)
def test_the_srv_records_are_positive_for_what_is_on(own_testbed, settings, ports):
    testbed = own_testbed.start(settings)
    link, client = testbed.link(), testbed.client()
    for service, port in zip(["_dns-llq._udp", "_dns-llq._tcp", "_dns-llq-tls._tcp",
                              "_dns-push-tls._tcp"], ports):
        owner = f"{service}.{link.zone}"
        link.announce([srv(f"{service}.local", 53, "rogue.local")])
        expected = {srv(owner, port, "proxy1.example.net")} if port else set()
        assert answers(client.ask(owner, "SRV")) == expected
    assert link.questions_so_far(client) == []


@on_one_setup
def test_subscribers_share_one_question_which_stops_with_the_last(testbed, link):
    link.announce(LOBBY)
    *others, last = (subscribed(testbed, link.zone, source=f"127.0.0.{number}")
                     for number in range(1, 21))
    asked = link.wait_for_question("_ipp._tcp.local", "PTR")
    assert records(parse(asked.data).answer) == {LOBBY.ptr}
    assert link.count("mdns.open_questions") == 1
    for client in others:
        client.wait_for(entry(link))
        client.unsubscribe(1)
    last.wait_for(entry(link))
    link.announce([LOBBY.ptr], ttl=0)
    last.wait_for()
    link.wait_for("mdns.open_questions", 1)
    for client in others:
        client.keepalive()
        assert client.view == {entry(link)}
        client.socket.close()
    last.socket.close()
    link.wait_for("mdns.open_questions", 0)


@on_one_setup
def test_reconfirm_asks_the_link_without_the_known_answer(testbed, link):
    link.announce(LOBBY)
    client = subscribed(testbed, link.zone)
    client.send(dso(0, RECONFIRM, question(f"lobby.{link.host_zone}", "A") + bytes([10, 9, 9, 9])))
    assert link.wait_for_question("lobby.local", "A").data[6:8] == b"\0\0"
    assert link.count("mdns.reconfirmations") == 1


def test_a_group_entry_is_withdrawn_with_its_last_usable_address(own_testbed):
    testbed = own_testbed.start({"links": {RANGE: {"vlan": "20-21",
                                                   "groups": ["All.example.com"]}}})
    links = [testbed.link(), testbed.link()]
    client = subscribed(testbed, "All.example.com")
    for link in links:
        link.announce(LOBBY)
    client.wait_for(*(entry(link, "All.example.com") for link in links))
    links[0].announce(LOBBY.addresses[:1], ttl=0)
    client.wait_for(entry(links[1], "All.example.com"))
    assert answers(testbed.tcp().ask("_ipp._tcp.All.example.com", "PTR")) == client.view
    client.socket.close()


def test_a_group_pushes_only_from_the_links_that_the_subscriber_may_see(own_testbed):
    group = {"groups": ["All.example.com"]}
    testbed = own_testbed.start({"links": [link_settings(20, group),
                                           link_settings(21, {**group, "clients": ["127.0.0.2"]})]})
    public, private = testbed.link(), testbed.link()
    anyone = subscribed(testbed, "All.example.com")
    staff = subscribed(testbed, "All.example.com", source="127.0.0.2")
    private.announce(LOBBY)
    staff.wait_for(entry(private, "All.example.com"))
    public.announce(LOBBY)
    anyone.wait_for(entry(public, "All.example.com"))
    staff.wait_for(*(entry(link, "All.example.com") for link in (public, private)))
    assert anyone.subscribe(f"_ipp._tcp.{private.zone}") == dns.rcode.NOTAUTH
    for client in (anyone, staff):
        client.socket.close()


def test_a_real_printer_arrives_and_leaves_for_clients_behind_a_router(lab):
    campus = Campus(lab, flood_unregistered=False, quiet=False)
    browse = "_ipp._tcp.Building 2.example.com"
    office, new = (ptr(browse, f"{label} Printer.{browse}") for label in ("Office", "New"))
    with campus.start_daemon():
        clients = [PushClient(campus.client, server) for server in (campus.ipv4, campus.ipv6)]
        for client in clients:
            assert client.subscribe(browse) == 0
            client.wait_for(office)
        device = Avahi(campus.host("new", 102, 12), "new", [printer("New Printer", "Hall")]).start()
        for client in clients:
            client.wait_for(office, new)
        device.stop()
        for client in clients:
            client.wait_for(office)
            assert answers(client.ask(browse, "PTR")) == {office}
            client.socket.close()
