"""Tests the limits on connections, subscriptions and unsent bytes, and who is evicted at them."""

from ssl import SSLError

import dns.rcode
import pytest
from lab.push import RECONFIRM, SUBSCRIBE, UNSUBSCRIBE, dso
from lab.wire import framed, question

from support.clients import PushClient
from support.llq import Llq
from support.messages import Advert, address, answers, mdns, parse, printers, query, txt

LOBBY = Advert("Lobby", "10.0.0.9")


def connect(testbed, link, number, subscriptions=1):
    client = PushClient(testbed.proxy, source=f"127.0.0.{number}")
    for service in ["_ipp", *(f"_other{index}" for index in range(1, subscriptions))]:
        assert client.subscribe(f"{service}._tcp.{link.zone}") == 0
    return client


def assert_evicted(client):
    assert client.retry_delay() == (dns.rcode.SERVFAIL, 30_000)
    client.socket.close()


def assert_served(clients, link):
    link.announce(LOBBY)
    for client in clients:
        client.wait_for(*link.translated([LOBBY.ptr]))
        client.socket.close()


def test_at_the_limit_of_connections_a_subscriber_makes_way_for_a_newcomer(own_testbed):
    testbed = own_testbed.start({"server": {"tcp-connections": 4}})
    link = testbed.link()
    oldest, second = connect(testbed, link, 2), connect(testbed, link, 2)
    with pytest.raises((SSLError, ConnectionError)):
        connect(testbed, link, 2)
    assert testbed.tcp(source="127.0.0.2").ends()
    others = [connect(testbed, link, number) for number in (3, 4, 5)]
    assert_evicted(oldest)
    # Each address has only one connection left, so none is evicted.
    with pytest.raises((SSLError, ConnectionError)):
        connect(testbed, link, 6)
    assert testbed.count("live.subscriptions") == 4
    assert_served([second, *others], link)


def test_at_the_limit_of_subscriptions_a_newcomer_still_gets_in(own_testbed):
    testbed = own_testbed.start({"push": {"subscriptions": 16}})
    link = testbed.link()
    greedy = connect(testbed, link, 2, subscriptions=8)
    for client in (greedy, PushClient(testbed.proxy, source="127.0.0.2")):
        assert client.subscribe(f"_more._tcp.{link.zone}") == dns.rcode.SERVFAIL
    others = [connect(testbed, link, number, share)
              for number, share in enumerate((4, 2, 1, 1), start=3)]
    assert testbed.count("live.subscriptions") == 16
    newcomer = connect(testbed, link, 7)
    assert_evicted(greedy)
    assert testbed.count("live.subscriptions") == 9
    assert_served([newcomer, *others], link)


def test_llqs_make_way_and_have_it_made_for_them(own_testbed):
    testbed = own_testbed.start({"push": {"subscriptions": 16}})
    link = testbed.link()
    link.announce(LOBBY)

    def set_up(number):
        Llq(testbed.udp(source=f"127.0.0.{number}"), f"_ipp._tcp.{link.zone}").set_up()

    for _ in range(8):
        set_up(2)
    others = [connect(testbed, link, number, share) for number, share in ((3, 2), (4, 2), (5, 2))]
    for number in (6, 7, 8):
        set_up(number)
    others.append(connect(testbed, link, 9))
    assert testbed.count("live.subscriptions") == 16
    assert testbed.count("llq.evicted") == testbed.count("live.subscribers_evicted") == 2
    assert_served(others, link)


def test_a_run_of_costly_requests_is_taken_in_turns(own_testbed):
    testbed = own_testbed.start()
    link = testbed.link()
    link.announce(printers("local", 600))
    costly, other = (PushClient(testbed.proxy, source=f"127.0.0.{number}") for number in (2, 3))
    other.keepalive()
    browse = question(f"_ipp._tcp.{link.zone}", "PTR")
    pair = framed(dso(1, SUBSCRIBE, browse)) + framed(dso(0, UNSUBSCRIBE, b"\0\1"))
    costly.socket.sendall(pair * 200)
    other.keepalive()
    for _ in range(200):
        while (message := costly.receive())[:2] != b"\0\1":
            pass
        assert message[3] == dns.rcode.NOERROR
    assert testbed.count("stream.backlog_turns") > 1


def test_a_burst_of_reconfirms_leaves_room_for_another_clients(own_testbed):
    testbed = own_testbed.start()
    link = testbed.link()
    link.announce([address("lamp.local", "10.0.0.7")])
    noisy, other = (PushClient(testbed.proxy, source=f"127.0.0.{number}") for number in (2, 3))
    for client, host, count in ((noisy, "nobody", 2000), (other, "lamp", 1)):
        client.keepalive()
        data = question(f"{host}.{link.host_zone}", "A") + bytes([10, 0, 0, 7])
        client.socket.sendall(framed(dso(0, RECONFIRM, data)) * count)
    testbed.wait_for("push.reconfirms", 2001)
    testbed.wait_for("mdns.reconfirmations", 1)


def test_a_client_that_stops_reading_is_dropped_and_delays_nobody(own_testbed):
    testbed = own_testbed.start({"server": {"tcp-idle": 2}})
    link = testbed.link()
    stalled = PushClient(testbed.proxy, receive_buffer=2048)
    assert stalled.subscribe(f"big.{link.zone}", "TXT") == 0
    reader = PushClient(testbed.proxy)
    assert reader.subscribe(f"lamp.{link.zone}", "A") == 0
    for number in range(240):
        link.device.send_mdns(mdns([txt("big.local", str(number), *["x" * 250] * 4)]))
        if number % 20 == 0:
            link.announce([address("lamp.local", f"10.9.9.{number}")])
            reader.wait_for(*reader.view, address(f"lamp.{link.zone}", f"10.9.9.{number}"))
    testbed.wait_for("stream.connections_stalled", 1)
    assert stalled.is_reset()
    testbed.wait_for("live.subscriptions", 1)
    reader.socket.close()


def test_large_replies_that_come_due_together_are_all_delivered(own_testbed):
    testbed = own_testbed.start({"timing": {"gather": "1500ms"}})
    number, links = 200, [testbed.link(), testbed.link()]
    asked = [[query(f"_ipp._tcp.{link.zone}", "PTR") for _ in range(number)] for link in links]
    for link in links:
        link.announce(printers("local", 600))
    clients = [testbed.tcp(receive_buffer=65536), PushClient(testbed.proxy, receive_buffer=65536)]
    for client, messages in zip(clients, asked):
        client.socket.sendall(b"".join(framed(message.to_wire()) for message in messages))
    for client, messages, link in zip(clients, asked, links):
        replies = [client.receive() for _ in messages]
        assert ({int.from_bytes(reply[:2], "big") for reply in replies}
                == {message.id for message in messages})
        assert {reply[2:] for reply in replies} == {replies[0][2:]} and len(replies[0]) > 35_000
        assert answers(parse(replies[0])) == printers(link.zone, 600)
    assert testbed.count("misses") == number * len(clients)
