"""Tests `farlinkctl watch`, against the daemon and against a mock Push server."""

import json
import re
import signal
import socket
import ssl
import struct

import pytest
from lab import Namespace, binary
from lab.push import KEEPALIVE, PUSH, REMOVE_ALL, REMOVE_ONE, RETRY_DELAY, SUBSCRIBE, dso
from lab.tls import make_certificate
from lab.wire import question

from support import TIMEOUT
from support.clients import TcpClient, open_socket
from support.messages import Advert, name, srv, txt
from support.testbed import on_one_setup

UNREACHABLE, UNTRUSTED, REFUSED, SENT_AWAY, ABORTED = range(3, 8)
ZONE = "v20.example.com"
LAMP = f"lamp.{ZONE}"
QR, UNKNOWN = 0x8000, 0xf800


def times(interval):
    return struct.pack("!II", 15000, interval)


def bare_response(id, rcode=0):
    return dso(id, 0, b"", QR | rcode)[:12]


def change(ttl, data=b"", *, owner=LAMP, kind=1, rdclass=1):
    return name(owner).to_wire() + struct.pack("!HHIH", kind, rdclass, ttl, len(data)) + data


class Server(TcpClient):
    """A mock Push server. It starts a `client` that watches LAMP, and reads its two requests."""

    def __init__(self, namespace, context=None):
        listener = open_socket(namespace, "127.0.0.1", socket.SOCK_STREAM)
        listener.bind(("127.0.0.1", 0))
        listener.listen()
        self.client = namespace.spawn(binary("farlinkctl"), "watch", LAMP, "A", "--server",
                                      f"127.0.0.1@{listener.getsockname()[1]}",
                                      *([] if context else ["--cleartext"]))
        self.socket, _ = listener.accept()
        self.socket.settimeout(TIMEOUT)
        if context:
            self.socket = context.wrap_socket(self.socket, server_side=True,
                                              suppress_ragged_eofs=False)
        namespace.lab.defer(self.socket.close)
        assert self.receive() == dso(2, KEEPALIVE, times(3600000))
        assert self.receive() == dso(1, SUBSCRIBE, question(LAMP, "A"))

    def accept(self, interval=3600000):
        self.send(dso(2, KEEPALIVE, times(interval), QR))
        self.send(bare_response(1))
        return self

    def end(self):
        """The client's exit status, and whether it reset the connection."""
        try:
            assert not self.socket.recv(1)
            was_reset = False
        except ConnectionResetError:
            was_reset = True
        self.socket.close()
        return self.client.wait(TIMEOUT), was_reset


@pytest.fixture
def namespace(lab):
    return Namespace(lab, "server")


@on_one_setup
def test_it_prints_additions_and_removals(testbed, link):
    instance = "A\\027B._ipp._tcp"
    records = [srv(f"{instance}.local", 631, "a.local"), txt(f"{instance}.local", "a=\\027[2J")]
    pin = re.search(r"pin is (\S+)", testbed.daemon.log())[1]
    lines = testbed.start_watch(f"{instance}.{link.zone}", "any", "--pin", pin)
    objects = testbed.start_watch(f"{instance}.{link.zone}", "TXT", "--json", "--count", 1)
    link.announce([*records, *Advert("A", "10.9.9.9").addresses])
    lines.wait_for_log(r"\+ .* SRV")
    link.announce(records, ttl=0)
    lines.wait_for_log("- .* SRV")
    lines.send_signal(signal.SIGINT)
    assert lines.wait(TIMEOUT) == objects.wait(TIMEOUT) == 0
    assert lines.log().splitlines() == [
        f"{sign} {instance}.{link.zone} 120 {data}" for sign in "+-"
        for data in ('TXT "a=\\027[2J"', f"SRV 0 0 631 a.{link.host_zone}")]
    assert json.loads(objects.log()) == {"event": "add", "name": f"{instance}.{link.zone}",
                                         "type": "TXT", "ttl": 120, "data": '"a=\\027[2J"'}


@on_one_setup
@pytest.mark.parametrize("words, status, cause", [
    (["example.org", "A"], REFUSED, "zones; try again in 300.0 s"),
    ([ZONE, "A", "--cleartext"], REFUSED, "REFUSED"),
    ([ZONE, "A", "--pin", "wrong"], UNTRUSTED, "not the one given"),
    ([ZONE, "A", "--ca", "/dev/null"], 1, "cannot read certificates"),
    ([ZONE, "PRT"], 2, "not a type"),
    ([ZONE], 2, "needs a name, a type"),
    (["Building", "1.example.com", "PTR"], 2, "quotes"),
], ids=str)
def test_it_names_what_is_wrong(testbed, words, status, cause):
    process = testbed.start_watch(*words)
    assert process.wait(TIMEOUT) == status and cause in process.log()


def test_it_tells_of_a_shutdown_and_of_a_server_that_is_not_there(own_testbed):
    testbed = own_testbed.start()
    process = testbed.start_watch(f"lamp.{ZONE}", "A")
    testbed.wait_for("live.subscriptions", 1)
    testbed.daemon.stop()
    assert process.wait(TIMEOUT) == SENT_AWAY
    assert "stopping; try again in 3.0 s" in process.log()
    process = testbed.start_watch(f"lamp.{ZONE}", "A")
    assert process.wait(TIMEOUT) == UNREACHABLE
    assert "cannot reach 127.0.0.1@853" in process.log()


def test_it_ignores_what_is_not_for_it_and_answers_an_unknown_request(namespace):
    server = Server(namespace).accept()
    one, two = bytes([10, 0, 0, 1]), bytes([10, 0, 0, 2])
    server.send(dso(0, PUSH, b"".join([
        change(5, one), change(5, two, owner=ZONE), change(5, two, rdclass=3),
        change(5, b"\0", kind=16), change(0x80000000, b"?"), change(REMOVE_ALL, rdclass=3),
        change(REMOVE_ONE, two), change(7, two), change(REMOVE_ALL, kind=0, rdclass=255)])))
    assert server.exchange(dso(9, UNKNOWN, b"")) == bare_response(9, 11)
    assert server.client.log().splitlines() == [
        f"{sign} {LAMP} {data}" for sign in "+-" for data in ("5 A 10.0.0.1", "7 A 10.0.0.2")]


@pytest.mark.parametrize("kind", [1, 255], ids=["of one type", "of all types"])
def test_it_spells_out_a_collective_removal_from_another_server(namespace, kind):
    server = Server(namespace).accept()
    server.send(dso(0, PUSH, b"".join(change(5, bytes([10, 0, 0, last])) for last in (1, 2))))
    server.send(dso(0, PUSH, change(REMOVE_ALL, kind=kind)))
    assert server.exchange(dso(9, UNKNOWN, b"")) == bare_response(9, 11)
    assert server.client.log().splitlines() == [
        f"{sign} {LAMP} 5 A 10.0.0.{last}" for sign in "+-" for last in (1, 2)]


FATAL = {
    "an empty PUSH": dso(0, PUSH, b""),
    "a PUSH that is too long": dso(0, PUSH, change(5, bytes(16380), kind=999)),
    "a short address": dso(0, PUSH, change(5, b"abc")),
    "an addition of ANY": dso(0, PUSH, change(5, kind=255)),
    "a collective removal with data": dso(0, PUSH, change(REMOVE_ALL, b"abcd")),
    "a PUSH with an ID": dso(9, PUSH, change(5, b"abcd")),
    "a SUBSCRIBE": dso(9, SUBSCRIBE, question(LAMP, "A")),
    "a second response": bare_response(1),
    "a refusal of no request": bare_response(99, 5),
    "a short keepalive interval": dso(0, KEEPALIVE, times(9999)),
    "a short Retry Delay": dso(0, RETRY_DELAY, b"ab"),
    "an unknown unidirectional message": dso(0, UNKNOWN, b""),
    "half a header": bytes(6),
}


@pytest.mark.parametrize("message", FATAL.values(), ids=FATAL)
def test_a_fatal_error_of_the_server_gets_a_reset(namespace, message):
    server = Server(namespace).accept()
    server.send(message)
    assert server.end() == (ABORTED, True)
    assert "the server has sent" in server.client.log()


def test_it_tells_of_a_reset(namespace):
    server = Server(namespace).accept()
    server.reset()
    assert server.client.wait(TIMEOUT) == ABORTED and "reset the" in server.client.log()


def test_it_tells_of_a_server_without_dso(namespace):
    server = Server(namespace)
    server.send(struct.pack("!6H", 2, QR | 4, 0, 0, 0, 0))
    assert server.end() == (REFUSED, False) and "does not offer" in server.client.log()


def test_a_retry_delay_is_explained_and_gets_a_graceful_close(namespace):
    server = Server(namespace).accept()
    server.send(dso(0, RETRY_DELAY, struct.pack("!I", 1500), 9))
    assert server.end() == (SENT_AWAY, False)
    assert "no longer has the zone; try again in 1.5 s" in server.client.log()


def test_sigint_closes_gracefully_though_messages_are_unread(lab, namespace):
    pair = lab.path / "pair.pem"
    make_certificate(pair, pair, "a", ed25519=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
    context.load_cert_chain(pair)
    server = Server(namespace, context)
    server.client.send_signal(signal.SIGSTOP)
    server.accept()
    server.client.send_signal(signal.SIGINT)
    server.client.send_signal(signal.SIGCONT)
    assert server.socket.recv(1) == b""  # a close_notify; a bare FIN would raise
    assert socket.socket.recv(server.socket, 1) == b""
    assert server.client.wait(TIMEOUT) == 0
    assert server.socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) == 0


def test_it_sends_a_keepalive_when_the_interval_has_passed(namespace):
    server = Server(namespace).accept(10000)
    server.socket.settimeout(14)  # less than the default interval
    assert server.receive() == dso(2, KEEPALIVE, times(3600000))
