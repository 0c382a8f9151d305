"""Tests DNS over TCP (RFC 7766), on server.listen."""

import socket
import struct
import time
from contextlib import suppress

from lab import wait_until
from lab.wire import framed

from support import TIMEOUT
from support.messages import address, answers, printers, query, soa
from support.testbed import on_one_setup

LAMP = address("lamp.local", "10.0.0.9")


def send_without_reading(testbed, link, number=3000):
    """Ask for 100 MB of replies, and return the client once the daemon has begun on them."""
    link.announce(printers("local", 600))
    link.browse(testbed.udp())
    client = testbed.tcp(receive_buffer=4096)
    client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 20)
    client.socket.sendall(number * framed(query(f"_ipp._tcp.{link.zone}", "PTR").to_wire()))
    client.socket.recv(1, socket.MSG_PEEK)
    return client


@on_one_setup
def test_pipelined_queries_are_all_answered(testbed, link):
    client = testbed.tcp()
    asked = [query(link.zone, "SOA") for _ in range(500)]
    client.socket.sendall(b"".join(framed(message.to_wire()) for message in asked))
    replies = client.replies(len(asked))
    for message in asked:
        assert answers(replies[message.id]) == {soa(link.zone)}


@on_one_setup
def test_a_reply_overtakes_a_query_that_waits(testbed, link):
    client = testbed.tcp()
    slow = client.post(f"lamp.{link.zone}", "A")
    assert answers(client.ask(link.zone, "SOA")) == {soa(link.zone)}
    link.announce([LAMP])
    assert answers(client.reply_to(slow)) == {address(f"lamp.{link.zone}", "10.0.0.9")}


@on_one_setup
def test_messages_may_come_a_byte_at_a_time(testbed, link):
    client, bystander = testbed.tcp(), testbed.tcp()
    client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    asked = [query(link.zone, "SOA") for _ in range(2)]
    for byte in b"".join(framed(message.to_wire()) for message in asked):
        client.socket.send(bytes([byte]))
        # One thread serves both connections, so by this reply it has read the single byte.
        bystander.ask(link.zone, "SOA")
    for message in asked:
        assert answers(client.reply_to(message)) == {soa(link.zone)}


@on_one_setup
def test_the_largest_message_is_taken(testbed, link):
    message = query(link.zone, "SOA", edns=0)
    padding = 65535 - len(message.to_wire()) - 4
    client = testbed.tcp()
    client.send(message.to_wire()[:-2] + struct.pack("!3H", padding + 4, 12, padding)
                + bytes(padding))
    assert answers(client.reply_to(message)) == {soa(link.zone)}


@on_one_setup
def test_a_half_closed_connection_still_gets_its_replies(testbed, link):
    client = testbed.tcp()
    slow, quick = client.post(f"lamp.{link.zone}", "A"), client.post(link.zone, "SOA")
    client.socket.send(b"\0\x20unfinished")
    client.socket.shutdown(socket.SHUT_WR)
    assert answers(client.reply_to(quick)) == {soa(link.zone)}
    link.wait_for_question("lamp.local", "A")
    link.announce([LAMP])
    assert answers(client.reply_to(slow))
    assert client.ends()


@on_one_setup
def test_a_half_closed_connection_gets_more_than_the_buffers_hold(testbed, link):
    client = send_without_reading(testbed, link, 200)
    client.socket.shutdown(socket.SHUT_WR)
    assert len({client.receive() for _ in range(200)}) == 1
    assert client.ends()


@on_one_setup
def test_more_pending_queries_than_a_connection_may_have_are_held_back_and_not_lost(testbed):
    links, client = [testbed.link() for _ in range(3)], testbed.tcp()
    waiting = testbed.growth("queries_by.tcp")
    asked = [client.post(f"lamp.{link.zone}", "A") for link in links for _ in range(400)]
    wait_until(lambda: waiting() >= 1024, TIMEOUT, "the queries to be read")
    for link in links:
        link.announce([LAMP])
    replies = client.replies(len(asked))
    assert all(answers(replies[message.id]) for message in asked)


def test_a_client_may_reset_while_its_query_waits(own_testbed):
    testbed = own_testbed.start()
    link, leaver, stayer = testbed.link(), testbed.tcp(), testbed.tcp()
    leaver.post(f"lamp.{link.zone}", "A")
    leaver.post(f"still-waiting-at-exit.{link.zone}", "A")
    asked = stayer.post(f"lamp.{link.zone}", "A")
    link.wait_for("waits.waiting", 3)
    leaver.reset()
    testbed.wait_for("stream.connections", 1)
    link.announce([LAMP])
    assert answers(stayer.reply_to(asked))
    testbed.wait_for("stream.replies_unsent", 1)


def test_only_an_idle_connection_times_out(own_testbed):
    testbed = own_testbed.start({"server": {"tcp-idle": 1}})
    link, waiter = testbed.link(), testbed.tcp()
    asked = waiter.post(f"lamp.{link.zone}", "A")
    link.wait_for("waits.waiting", 1)
    began = time.monotonic()
    silent, trickler = testbed.tcp(), testbed.tcp()
    trickler.socket.send(b"\xff")

    # RFC 7766 6.2.3: bytes that never make a message do not keep a connection open.
    def both_closed():
        with suppress(ConnectionError):
            trickler.socket.send(b"\xff")
        return testbed.count("stream.connections_timed_out") == 2

    wait_until(both_closed, TIMEOUT, "two connections to time out")
    assert time.monotonic() - began > 0.95
    assert silent.ends() and trickler.ends()
    link.announce([LAMP])
    assert answers(waiter.reply_to(asked))
    assert waiter.ends()


def test_a_client_that_never_reads_is_not_read_from_and_times_out(own_testbed):
    testbed = own_testbed.start({"server": {"tcp-idle": 1}})
    link = testbed.link()
    send_without_reading(testbed, link)
    assert answers(testbed.udp().ask(link.zone, "SOA")) == {soa(link.zone)}
    testbed.wait_for("stream.connections_timed_out", 1)
    assert testbed.count("queries_by.tcp") < 1000


def test_connections_are_limited_and_one_client_cannot_take_them_all(own_testbed):
    testbed = own_testbed.start({"server": {"tcp-connections": 4, "tcp-idle": 3600}})
    zone = testbed.link().zone

    def connect(number):
        return testbed.tcp(source=f"127.0.0.{number}")

    held = [connect(2), connect(2)]
    assert connect(2).ends()
    # Clients are told apart by a keyed hash, so a newcomer is mistaken for another now and then.
    for number in range(3, 10):
        held.append(connect(number))
    testbed.wait_for("stream.connections_refused", 5)
    assert testbed.count("stream.connections_evicted") == 1
    assert held[0].ends()
    assert testbed.count("stream.connections") == 4
    assert held[-1].ends()
    assert answers(held[1].ask(zone, "SOA")) == {soa(zone)}

    for client in held:
        client.socket.close()
    testbed.wait_for("stream.connections", 0)
    assert answers(connect(2).ask(zone, "SOA")) == {soa(zone)}


def test_clients_that_are_not_allowed_share_one_allowance(own_testbed):
    testbed = own_testbed.start({"server": {"tcp-connections": 8, "tcp-idle": 3600,
                                            "allow": ["127.0.0.1"]}})
    for number in range(2, 12):
        testbed.tcp(source=f"127.0.0.{number}")
    testbed.wait_for("stream.connections_refused", 6)
    zone = testbed.link().zone
    assert answers(testbed.tcp().ask(zone, "SOA")) == {soa(zone)}
