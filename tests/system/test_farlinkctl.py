"""Tests farlinkctl, and the stats socket behind it."""

import json
import re
import socket
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from lab import Lab, binary
from lab.process import run

from support import TIMEOUT
from support.messages import address, answers, soa
from support.testbed import INTERFACE, RANGE, Testbed, connect_to_stats


@pytest.fixture(scope="module")
def testbed():
    """A daemon that has had one miss, two hits and a refusal. No test sends it another query."""
    with Lab() as lab:
        made = Testbed(lab).start({"links": {RANGE: {"vlan": "20-250"}, "büro": {}}})
        link = made.link()
        link.resolve(made.client())
        link.announce([address("lamp.local", "10.0.0.9")])
        made.client().ask(f"lamp.{link.zone}", "A")
        made.tcp().ask(f"lamp.{link.zone}", "A")
        made.udp().ask("example.org", "A")
        yield made


def farlinkctl(*words):
    return run([binary("farlinkctl"), *words], check=False)


def test_stats_as_json(testbed):
    stats = testbed.daemon.ctl("stats")
    assert (stats["queries"], stats["misses"], stats["links"]) == (4, 1, 232)
    assert stats["queries_by"] == {"fast_path": 2, "udp": 1, "tcp": 1, "tls": 0}
    assert stats["answered_by"] == {"workers": 1, "control": 1, "builder": 0, "stream": 2}
    assert {kind: n for kind, n in stats["replies"].items() if n} == {"answer": 3, "refused": 1}
    assert stats["cache"]["records"] == 2
    assert [worker["core"] for worker in stats["workers"]] == testbed.setup.cores()
    [port] = stats["ports"]
    assert (port["device"], port["mac"], port["mtu"]) == (INTERFACE, testbed.trunk.mac, 1500)
    assert port["received"] > 0 and port["sent"] > 0


def test_stats_as_a_table_has_every_section_of_the_json(testbed):
    text = testbed.daemon.ctl_text("stats")
    for label, value in (("queries", 4), ("fast_path", 2), ("refused", 1), ("records", 2)):
        assert re.search(rf"\s{label} +{value}\s", text)
    sections = {key for key, value in testbed.stats().items() if isinstance(value, dict)}
    assert sections < set(text.splitlines())
    assert re.search(rf"^trunk +{INTERFACE} +net_af_packet +yes ", text, re.MULTILINE)


def test_links_as_json(testbed):
    links = testbed.daemon.ctl("links")["links"]
    first, last = links[0], links[-1]
    assert (first["name"], first["port"], first["vlan"], first["rate"]) == ("v20", "trunk", 20, 20)
    assert (first["zone"], first["host_zone"]) == ("VLAN 20.example.com", "v20.example.com")
    assert first["addresses"][:2] == ["10.0.20.1/24", "2001:db8:20::1/64"]
    assert [link["cache"]["records"] for link in links] == [2] + 231 * [0]
    assert (last["name"], last["vlan"], last["zone"]) == ("büro", None, "büro.home.arpa")


def test_links_as_a_table_with_its_columns_in_line(testbed):
    title, *rows = testbed.daemon.ctl_text("links").splitlines()
    assert title.split()[:5] == ["LINK", "PORT", "VLAN", "ADDRESS", "RECORDS"]
    assert rows[0].split()[:5] == ["v20", "trunk", "20", "10.0.20.1/24", "2"]
    assert rows[-1].split()[:3] == ["büro", "trunk", "-"]
    assert [row[title.index("ZONE"):] for row in rows] == [
        *(f"VLAN {vlan}.example.com" for vlan in range(20, 251)), "büro.home.arpa"]


@pytest.mark.parametrize("words, status, message", [
    ([], 2, "a command is needed"),
    (["frobnicate"], 2, "unknown command frobnicate"),
    (["explian"], 2, "did you mean explain?"),
    (["cache"], 2, "needs a link"),
    (["explain", "a.example.com"], 2, "needs a type"),
    (["explain", "Building", "1.example.com", "PTR"], 2, "put quotes around a name"),
    (["stats", "--client", "10.0.0.1"], 2, "has no option --client"),
    (["cache", "\udcff"], 2, "not UTF-8"),
    (["stats", "links"], 2, "unexpected argument links"),
    (["stats", "--yaml"], 2, "unknown option --yaml"),
    (["stats", "-vv"], 2, "unknown option -v"),
    (["stats", "-s"], 2, "a value must follow -s"),
    (["stats"], 1, "cannot reach farlinkd at /absent.sock: No such file"),
    (["stats", "-s", "/" + 200 * "x"], 1, "too long"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_wrong_command_line_is_explained(words, status, message):
    result = farlinkctl("-s", "/absent.sock", *words)
    assert (result.returncode, result.stdout) == (status, "")
    assert message in result.stderr


@pytest.mark.parametrize("reply, message", [
    (b"", "no answer"), (b'{"queries": ', "no answer"), (b'{"error": "busy"}\n', "says: busy"),
], ids=["nothing", "cut short", "error"])
def test_a_reply_that_is_no_answer_is_a_failure(lab, reply, message):
    path = str(lab.path / "other.sock")
    with socket.create_server(path, family=socket.AF_UNIX) as server, ThreadPoolExecutor() as pool:
        server.settimeout(TIMEOUT)
        running = pool.submit(farlinkctl, "-s", path, "stats")
        with server.accept()[0] as connection, connection.makefile("rb") as lines:
            assert lines.readline() == b"stats\n"
            connection.sendall(reply)
    result = running.result()
    assert (result.returncode, result.stdout) == (1, "")
    assert message in result.stderr


def test_output_that_cannot_be_written_is_a_failure(testbed):
    result = run(["sh", "-c", '"$@" >/dev/full', "sh", *testbed.daemon.ctl_command("stats")],
                 check=False)
    assert result.returncode == 1
    assert "cannot write the output" in result.stderr


def test_the_socket_is_closed_to_other_users(testbed):
    assert stat.S_IMODE(testbed.daemon.socket.stat().st_mode) == 0o660


def test_each_line_gets_one_reply_even_if_it_is_garbage(testbed):
    connection = connect_to_stats(testbed.daemon)
    connection.sendall(b"\xff\xfe{\n\nstats\0links\nstats\r\nstats")
    connection.shutdown(socket.SHUT_WR)
    with connection.makefile("rb") as lines:
        assert ["error" in json.loads(line) for line in lines] == [True, True, True, False, False]


def test_an_endless_line_ends_the_connection(testbed):
    connection = connect_to_stats(testbed.daemon)
    with suppress(ConnectionError):
        connection.sendall(bytes(1 << 20))
    with connection.makefile("rb") as lines:
        assert json.loads(lines.readline()) == {"error": "the line is too long"}
    with pytest.raises(ConnectionError):
        connection.sendall(bytes(1 << 20))


def test_stalled_clients_hold_up_neither_an_operator_nor_queries(own_testbed):
    testbed = own_testbed.start()
    for number in range(40):
        stalled = connect_to_stats(testbed.daemon)
        # Either half a command, or more replies than the socket holds.
        stalled.sendall(b"sta" if number % 2 else 100 * b"links\n")
    assert testbed.daemon.ctl("stats")["admin"]["clients_dropped"] > 0
    zone = testbed.link().zone
    assert answers(testbed.client().ask(zone, "SOA")) == {soa(zone)}
