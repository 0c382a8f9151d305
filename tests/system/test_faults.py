"""Faults of the machine. The daemon counts each, and recovers with no restart."""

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

from support import PATIENCE
from support.clients import open_socket
from support.faults import start_with_faults
from support.floods import junk, query_frame, unknown_names
from support.messages import Advert, address, answers, mdns, query, rcode
from support.rig import BRISK, connect_to_stats, link_settings, on_both_drivers, report
from support.srp import DEFAULT, Host, register
from support.witness import Witness

LLQ = dns.edns.GenericOption(1, bytes(18))
SMALL = {"links": [link_settings("20-23")], "server": {"tcp-idle": 600}}


def hurl(rig, target, data):
    """Send on a new connection, and take whatever comes until it ends."""
    if isinstance(target, int):
        connection = open_socket(rig.proxy, "127.0.0.1", socket.SOCK_STREAM)
        connection.connect(("127.0.0.1", target))
    else:
        connection = connect_to_stats(target)
    with connection, suppress(OSError):
        connection.sendall(data)
        connection.shutdown(socket.SHUT_WR)
        connection.settimeout(0.2)
        while connection.recv(65536):
            pass


def start_with_every_service(rig):
    return start_with_faults(rig, SMALL, BRISK, {
        "server": {"state": str(rig.lab.folder("state")), "http": "127.0.0.1"},
        "push": {"cleartext": True}, "dnssec": {"enabled": True}, "srp": {"advertise": ["v23"]}})


@pytest.mark.parametrize("one_in", [150, 1500])
def test_allocations_fail_in_reloads_and_no_client_is_left_waiting(own_rig, one_in):
    orders = start_with_every_service(own_rig)
    with orders.given(fail_one_in=one_in):
        for _ in range(200):
            with suppress(json.JSONDecodeError, ConnectionError):
                report(own_rig.daemon, "reload")
    assert orders.failed > 0 and "remove it" not in own_rig.daemon.log()
    assert "error" not in report(own_rig.daemon, "reload")


@pytest.mark.parametrize("one_in", [1, 5, 40, 400])
def test_allocations_fail(own_rig, one_in):
    rig, orders = own_rig, start_with_every_service(own_rig)
    steady, link, client = rig.link(), rig.link(), rig.client(addresses={4: "192.0.2.11"})
    lamp, steady_client = address("lamp.local", "10.0.0.9"), rig.client()
    steady.announce([lamp])
    with orders.given(fail_one_in=one_in):
        for turn in range(12):
            advert = Advert(f"P{turn}", f"10.0.0.{turn + 1}")
            wanted = [query(*record[:2], edns=0, ednsflags=0x8000 * (turn % 2)).to_wire()
                      for record in link.translated(advert)]
            for wire in wanted:
                client.send(wire)
            link.device.send_mdns(mdns([*advert]))
            rig.trunk.send(junk(link, range(40 * turn, 40 * turn + 40)))
            hurl(rig, 53, b"".join(map(framed, [*wanted, Host().update()])))
            hurl(rig, 53, framed(dso(1, SUBSCRIBE, question(f"_ipp._tcp.{link.zone}", "PTR"))))
            hurl(rig, 853, b"\x16\3\1\0\4\1\0\0\0")
            hurl(rig, 9153, b"GET /metrics HTTP/1.0\r\n\r\n")
            hurl(rig, rig.daemon, b"stats\nlinks\ncache v21\nregistrations\nreload\n")
            assert answers(steady.look_up(steady_client, lamp)) == steady.translated([lamp])
    assert orders.failed > 0 and "remove it" not in rig.daemon.log()
    assert one_in > 40 or link.count("cache.rejected") > 0
    assert "error" not in report(rig.daemon, "reload")
    Witness(rig).check()
    register(rig.tcp(), Host())


def test_with_every_ring_full_a_worker_still_has_buffers_and_answers(own_rig):
    rig = own_rig
    orders = start_with_faults(rig, SMALL)
    witness, link = Witness(rig), rig.link()

    def buffers_held():
        [port] = rig.count("ports")
        return port["buffers"] - port["buffers_free"]

    held = buffers_held()
    for_kernel = query_frame(rig, query(link.zone, "PTR", edns=0, options=[LLQ]).to_wire())
    floods = {b"control": lambda at: [junk(link, [at]), *unknown_names(rig, link, [at])],
              b"stream": lambda at: [for_kernel]}
    for thread, flood in floods.items():
        with orders.given(stalled=thread, stall=1):
            for at in range(3000):
                rig.trunk.send_all(flood(at))
                if at % 200 == 0:
                    witness.check_cache()
            witness.check_cache()
    drops = rig.count("drops")
    assert all(drops[f"{ring}_ring_full"] > 0 for ring in ("miss", "link", "kernel")), drops
    witness.check()
    wait_until(lambda: buffers_held() < held + 64, PATIENCE, "the buffers to come back")


@on_both_drivers
def test_the_pools_are_empty(own_rig):
    rig = own_rig
    orders = start_with_faults(rig, SMALL)
    witness, link = Witness(rig), rig.link()
    with orders.given(hoard=1):
        wait_until(lambda: rig.stats() and orders.hoarded, PATIENCE, "the pools to be emptied")
        for serial in range(3):
            rig.udp().post(f"h{serial}.{link.host_zone}", "A")
        wait_until(lambda: link.count("network.send_failed"), PATIENCE, "a frame to be lost")
        assert answers(witness.link.look_up(rig.tcp(), witness.printer.txt))
    wait_until(lambda: rig.stats() and not orders.hoarded, PATIENCE, "the pools to be filled")
    witness.check()
    link.resolve(witness.client)


def test_no_file_descriptor_is_left(own_rig):
    rig = own_rig.start(SMALL)
    witness, pid = Witness(rig), rig.daemon.process.pid
    with connect_to_stats(rig.daemon) as kept, kept.makefile("rb") as replies:
        def tell(command):
            kept.sendall(command + b"\n")
            return json.loads(replies.readline())

        tell(b"stats")
        limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
        # Not 0, since poll() takes no more descriptors than the limit.
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
        waiting = rig.tcp()
        asked = waiting.post(witness.link.zone, "SOA")
        wait_until(lambda: tell(b"stats")["stream"]["accept_failed"], PATIENCE, "a failure")
        assert "Too many open files" in tell(b"reload")["error"]
        witness.check()
        resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
        assert rcode(waiting.reply_to(asked)) == "NOERROR"
        assert "error" not in tell(b"reload")


@pytest.mark.parametrize("days", [400, -400])
def test_after_a_clock_step_signatures_are_made_again_and_nothing_expires(own_rig, days):
    rig, host = own_rig, Host()
    state = rig.lab.folder("state")
    orders = start_with_faults(rig, SMALL, {"server": {"state": str(state)},
                                            "dnssec": {"enabled": True}, "srp": {}})
    witness = Witness(rig)
    register(rig.tcp(), host)

    def is_valid():
        reply = witness.link.look_up(witness.client, witness.printer.txt, edns=0, ednsflags=0x8000)
        signature = reply.answer[-1][0]
        return signature.inception < time.time() + orders.clock_step < signature.expiration

    assert is_valid()
    orders.clock_step = days * 86400
    rig.wait_for("clock_steps", 1)
    wait_until(is_valid, PATIENCE, "a new signature")
    witness.check()
    assert answers(witness.client.ask(f"{host.instance}.{DEFAULT}", "TXT")) == {host.txt(DEFAULT)}

    def is_stored_by_the_new_clock():
        with closing(sqlite3.connect(state / "registrations.db")) as database:
            [(updated,)] = database.execute("SELECT updated FROM hosts")
        return abs(updated / 1000 - time.time() - orders.clock_step) < 600

    wait_until(is_stored_by_the_new_clock, PATIENCE, "the stored lease to move")
    rig.daemon.kill()
    rig.run(rig.daemon)
    [entry] = report(rig.daemon, "registrations")["registrations"]
    assert 3000 < entry["lease"] <= 3600


def test_a_kill_during_writes_loses_nothing_that_was_acknowledged(own_rig):
    rig, draw, acknowledged = own_rig, random.Random(9), set()
    settings = {"server": {"state": str(rig.lab.folder("state"))}, "srp": {}}
    for _ in range(6):
        rig.start(SMALL, settings)
        listed = report(rig.daemon, "registrations")["registrations"]
        assert acknowledged <= {entry["name"] for entry in listed}
        client = rig.tcp()
        hosts = [Host() for _ in range(100)]
        updates = {(wire := host.update())[:2]: (host, wire) for host in hosts}
        client.socket.sendall(b"".join(framed(wire) for _, wire in updates.values()))
        replies = [client.receive() for _ in range(draw.randrange(1, 30))]
        rig.daemon.kill()
        assert {reply[3] & 15 for reply in replies} == {0}
        acknowledged |= {updates[reply[:2]][0].label for reply in replies}
