"""Tests the forwarding of queries (RFC 5625). Each test acts as the upstream resolver."""

import socket

import dns.edns
import dns.flags
import dns.message
import dns.rrset
import pytest
from lab.wire import framed

from support import TIMEOUT
from support.clients import open_socket
from support.messages import answers, error, query, rcode, soa
from support.testbed import module_testbed

# Nothing listens on the first upstream port, so the daemon has to fall back to the second.
testbed = module_testbed({"server": {"cookies": True},
                          "srp": {"forward": {"to": ["127.0.0.1@5301", "127.0.0.1@5302"],
                                              "allow": ["127.0.0.1", "192.0.2.0/24"]}}})


@pytest.fixture
def upstream(testbed):
    with open_socket(testbed.proxy, "127.0.0.1", socket.SOCK_DGRAM) as made:
        made.bind(("127.0.0.1", 5302))
        yield made


def answer_to(wire):
    reply = dns.message.make_response(dns.message.from_wire(wire), recursion_available=True)
    reply.answer.append(dns.rrset.from_text("www.example.org.", 300, "IN", "A", "203.0.113.80"))
    return reply.to_wire()


@pytest.mark.parametrize("transport", ["known_client", "udp"])
def test_a_query_and_its_reply_pass_unchanged_and_a_false_reply_does_not(
        testbed, upstream, transport):
    client = getattr(testbed, transport)()
    asked = query("WWW.example.org", "A", edns=0, ednsflags=dns.flags.DO).to_wire()
    client.send(asked)
    passed, sender = upstream.recvfrom(2000)
    assert passed[2:] == asked[2:]
    reply = answer_to(passed)
    for false in (bytes([reply[0] ^ 1]) + reply[1:-1], reply.replace(b"WWW", b"xyz"), passed):
        upstream.sendto(false, sender)
    upstream.sendto(reply, sender)
    assert client.receive() == asked[:2] + reply[2:]


def test_the_cookie_stays_between_the_client_and_us(testbed, upstream):
    other, cookie = dns.edns.GenericOption(100, b"x"), dns.edns.GenericOption(10, b"12345678")
    client = testbed.udp()
    asked = client.post("www.example.org", "A", edns=0, options=[cookie, other, cookie])
    passed, sender = upstream.recvfrom(2000)
    assert list(dns.message.from_wire(passed).options) == [other]
    upstream.sendto(answer_to(passed), sender)
    reply = client.reply_to(asked)
    [ours] = reply.options
    assert (len(reply.answer), ours.otype, ours.data[:9]) == (1, 10, b"12345678\1")


def test_tcp_goes_on_by_tcp(testbed):
    client, asked = testbed.tcp(), query("www.example.org", "A").to_wire()
    with open_socket(testbed.proxy, "127.0.0.1", socket.SOCK_STREAM) as listener:
        listener.bind(("127.0.0.1", 5302))
        listener.listen()
        client.send(asked)
        with listener.accept()[0] as connection:
            connection.settimeout(TIMEOUT)
            reply = answer_to(connection.recv(2 + len(asked), socket.MSG_WAITALL)[2:])
            connection.sendall(framed(reply))
            assert client.receive() == asked[:2] + reply[2:]


def test_with_no_resolver_it_is_servfail(testbed):
    failed = testbed.growth("stream.forwards_failed")
    assert error(testbed.udp().ask("www.example.org", "A", edns=0)) == ("SERVFAIL",
                                                                        "NO_REACHABLE_AUTHORITY")
    assert failed() == 1


def test_other_clients_local_names_and_own_zones_are_not_passed_on(testbed, client):
    assert rcode(testbed.udp(source="127.0.0.2").ask("www.example.org", "A")) == "REFUSED"
    assert rcode(client.ask("printer.local", "A")) == "REFUSED"
    assert rcode(testbed.tcp().ask("example.org", "AXFR")) == "REFUSED"
    assert answers(client.ask("v20.example.com", "SOA")) == {soa("v20.example.com")}


def test_it_is_off_by_default(own_testbed):
    client = own_testbed.start({"srp": {"enabled": True}}).udp()
    assert rcode(client.ask("example.org", "A")) == "REFUSED"
