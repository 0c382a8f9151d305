"""Tests that the daemon counts failures of the machine, and recovers with no restart."""

import json
import random
import resource
import socket
import sqlite3
import time
from contextlib import closing, suppress

import dns.edns
import pytest
from lab import wait_until
from lab.push import SUBSCRIBE, dso
from lab.wire import framed, question

from support import TIMEOUT
from support.canary import Canary
from support.clients import open_socket
from support.faults import start_with_faults
from support.floods import junk, query_frame, unknown_names
from support.messages import Advert, address, answers, mdns, query, rcode
from support.srp import DEFAULT, SrpHost, register
from support.testbed import SHORT_WAITS, admin, connect_to_stats, link_settings, on_both_drivers

LLQ = dns.edns.GenericOption(1, bytes(18))
SMALL = {"links": [link_settings("20-23")], "server": {"tcp-idle": 600}}


def send_and_drain(testbed, target, data):
    """Send on a new connection to a TCP port or a daemon's stats socket. Discard the replies."""
    if isinstance(target, int):
        connection = open_socket(testbed.proxy, "127.0.0.1", socket.SOCK_STREAM)
        connection.connect(("127.0.0.1", target))
    else:
        connection = connect_to_stats(target)
    with connection, suppress(OSError):
        connection.sendall(data)
        connection.shutdown(socket.SHUT_WR)
        connection.settimeout(0.2)
        while connection.recv(65536):
            pass


def start_with_every_service(testbed):
    return start_with_faults(testbed, SMALL, SHORT_WAITS, {
        "server": {"state": str(testbed.lab.folder("state")), "http": "127.0.0.1"},
        "push": {"cleartext": True}, "dnssec": {"enabled": True}, "srp": {"advertise": ["v23"]}})


@pytest.mark.parametrize("one_in", [150, 1500])
def test_allocations_fail_in_reloads_and_no_client_is_left_waiting(own_testbed, one_in):
    faults = start_with_every_service(own_testbed)
    with faults.injected(fail_one_in=one_in):
        for _ in range(200):
            with suppress(json.JSONDecodeError, ConnectionError):
                admin(own_testbed.daemon, "reload")
    assert faults.failed > 0 and "remove it" not in own_testbed.daemon.log()
    assert "error" not in admin(own_testbed.daemon, "reload")


@pytest.mark.parametrize("one_in", [1, 5, 40, 400])
def test_allocations_fail(own_testbed, one_in):
    testbed, faults = own_testbed, start_with_every_service(own_testbed)
    steady, link = testbed.link(), testbed.link()
    client = testbed.client(addresses={4: "192.0.2.11"})
    lamp, steady_client = address("lamp.local", "10.0.0.9"), testbed.client()
    steady.announce([lamp])
    with faults.injected(fail_one_in=one_in):
        for turn in range(12):
            advert = Advert(f"P{turn}", f"10.0.0.{turn + 1}")
            wanted = [query(*record[:2], edns=0, ednsflags=0x8000 * (turn % 2)).to_wire()
                      for record in link.translated(advert)]
            for wire in wanted:
                client.send(wire)
            link.device.send_mdns(mdns([*advert]))
            testbed.trunk.send(junk(link, range(40 * turn, 40 * turn + 40)))
            send_and_drain(testbed, 53, b"".join(map(framed, [*wanted, SrpHost().update()])))
            send_and_drain(testbed, 53,
                           framed(dso(1, SUBSCRIBE, question(f"_ipp._tcp.{link.zone}", "PTR"))))
            send_and_drain(testbed, 853, b"\x16\3\1\0\4\1\0\0\0")
            send_and_drain(testbed, 9153, b"GET /metrics HTTP/1.0\r\n\r\n")
            send_and_drain(testbed, testbed.daemon,
                           b"stats\nlinks\ncache v21\nregistrations\nreload\n")
            assert answers(steady.look_up(steady_client, lamp)) == steady.translated([lamp])
    assert faults.failed > 0 and "remove it" not in testbed.daemon.log()
    assert one_in > 40 or link.count("cache.rejected") > 0
    assert "error" not in admin(testbed.daemon, "reload")
    Canary(testbed).check()
    register(testbed.tcp(), SrpHost())


def test_with_every_ring_full_a_worker_still_has_buffers_and_answers(own_testbed):
    testbed = own_testbed
    faults = start_with_faults(testbed, SMALL)
    canary, link = Canary(testbed), testbed.link()

    def buffers_held():
        [port] = testbed.count("ports")
        return port["buffers"] - port["buffers_free"]

    held = buffers_held()
    for_kernel = query_frame(testbed, query(link.zone, "PTR", edns=0, options=[LLQ]).to_wire())
    floods = {b"control": lambda at: [junk(link, [at]), *unknown_names(testbed, link, [at])],
              b"stream": lambda at: [for_kernel]}
    for thread, flood in floods.items():
        with faults.injected(stalled=thread, stall=1):
            for at in range(3000):
                testbed.trunk.send_all(flood(at))
                if at % 200 == 0:
                    canary.check_cache()
            canary.check_cache()
    drops = testbed.count("drops")
    assert all(drops[f"{ring}_ring_full"] > 0 for ring in ("miss", "link", "kernel")), drops
    canary.check()
    wait_until(lambda: buffers_held() < held + 64, TIMEOUT, "the buffers to come back")


@on_both_drivers
def test_the_pools_are_empty(own_testbed):
    testbed = own_testbed
    faults = start_with_faults(testbed, SMALL)
    canary, link = Canary(testbed), testbed.link()
    with faults.injected(hold_buffers=1):
        wait_until(lambda: testbed.stats() and faults.buffers_held, TIMEOUT,
                   "the pools to be emptied")
        for serial in range(3):
            testbed.udp().post(f"h{serial}.{link.host_zone}", "A")
        wait_until(lambda: link.count("network.send_failed"), TIMEOUT, "a frame to be lost")
        assert answers(canary.link.look_up(testbed.tcp(), canary.printer.txt))
    wait_until(lambda: testbed.stats() and not faults.buffers_held, TIMEOUT,
               "the pools to be filled")
    canary.check()
    link.resolve(canary.client)


def test_no_file_descriptor_is_left(own_testbed):
    testbed = own_testbed.start(SMALL)
    canary, pid = Canary(testbed), testbed.daemon.process.pid
    with connect_to_stats(testbed.daemon) as kept, kept.makefile("rb") as replies:
        def tell(command):
            kept.sendall(command + b"\n")
            return json.loads(replies.readline())

        tell(b"stats")
        limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
        # Not 0, since poll() takes no more descriptors than the limit.
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
        waiting = testbed.tcp()
        asked = waiting.post(canary.link.zone, "SOA")
        wait_until(lambda: tell(b"stats")["stream"]["accept_failed"], TIMEOUT, "a failure")
        assert "Too many open files" in tell(b"reload")["error"]
        canary.check()
        resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
        assert rcode(waiting.reply_to(asked)) == "NOERROR"
        assert "error" not in tell(b"reload")


@pytest.mark.parametrize("days", [400, -400])
def test_after_a_clock_step_signatures_are_made_again_and_nothing_expires(own_testbed, days):
    testbed, host = own_testbed, SrpHost()
    state = testbed.lab.folder("state")
    faults = start_with_faults(testbed, SMALL, {"server": {"state": str(state)},
                                                "dnssec": {"enabled": True}, "srp": {}})
    canary = Canary(testbed)
    register(testbed.tcp(), host)

    def is_valid():
        reply = canary.link.look_up(canary.client, canary.printer.txt, edns=0, ednsflags=0x8000)
        signature = reply.answer[-1][0]
        return signature.inception < time.time() + faults.clock_step < signature.expiration

    assert is_valid()
    faults.clock_step = days * 86400
    testbed.wait_for("clock_steps", 1)
    wait_until(is_valid, TIMEOUT, "a new signature")
    canary.check()
    assert answers(canary.client.ask(f"{host.instance}.{DEFAULT}", "TXT")) == {host.txt(DEFAULT)}

    def is_stored_by_the_new_clock():
        with closing(sqlite3.connect(state / "registrations.db")) as database:
            [(updated,)] = database.execute("SELECT updated FROM hosts")
        return abs(updated / 1000 - time.time() - faults.clock_step) < 600

    wait_until(is_stored_by_the_new_clock, TIMEOUT, "the stored lease to move")
    testbed.daemon.kill()
    testbed.run(testbed.daemon)
    [entry] = admin(testbed.daemon, "registrations")["registrations"]
    assert 3000 < entry["lease"] <= 3600


def test_a_kill_during_writes_loses_nothing_that_was_acknowledged(own_testbed):
    testbed, draw, acknowledged = own_testbed, random.Random(9), set()
    settings = {"server": {"state": str(testbed.lab.folder("state"))}, "srp": {}}
    for _ in range(6):
        testbed.start(SMALL, settings)
        listed = admin(testbed.daemon, "registrations")["registrations"]
        assert acknowledged <= {entry["name"] for entry in listed}
        client = testbed.tcp()
        hosts = [SrpHost() for _ in range(100)]
        updates = {(wire := host.update())[:2]: (host, wire) for host in hosts}
        client.socket.sendall(b"".join(framed(wire) for _, wire in updates.values()))
        replies = [client.receive() for _ in range(draw.randrange(1, 30))]
        testbed.daemon.kill()
        assert {reply[3] & 15 for reply in replies} == {0}
        acknowledged |= {updates[reply[:2]][0].label for reply in replies}
