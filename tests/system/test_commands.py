"""Tests what an operator can see and change through farlinkctl."""

import json
import random
import re
import socket
from pathlib import Path

import pytest
from lab import wait_until
from lab.process import run

from support import TIMEOUT
from support.messages import Advert, address, answers, mdns, name, raw_record
from support.testbed import (FAR_INTERFACE, RANGE, SHORT_WAITS, Link, admin, connect_to_stats,
                             link_settings, module_testbed)

testbed = module_testbed(SHORT_WAITS,
                         links=[link_settings(60, {"name": "a b$(x)"}), link_settings(61)])


def ctl(testbed, *words):
    return run(testbed.daemon.ctl_command(*words), check=False)


def test_a_link_that_was_never_heard_stands_out_and_a_dead_port_is_unhealthy(own_testbed):
    testbed = own_testbed.start({"links": {RANGE: {"vlan": "20-21"}}})
    testbed.link().announce([address("lamp.local", "10.0.0.9")])
    status = testbed.daemon.ctl("status")
    assert (status["healthy"], status["silent_links"], status["records"]) == (True, ["v21"], 1)
    assert status["links"] == {"ok": 1, "quiet": 0, "silent": 1, "down": 0}
    assert re.search(r"^never heard +v21$", testbed.daemon.ctl_text("status"), re.MULTILINE)
    assert re.search(r"\nv20 .* ok +\d+s .*\nv21 .* SILENT +never ",
                     testbed.daemon.ctl_text("links"))

    testbed.far.ip("link", "set", FAR_INTERFACE, "down")
    wait_until(lambda: ctl(testbed, "status").returncode == 3, TIMEOUT, "the port to be missed")
    assert "port trunk is down" in ctl(testbed, "status").stdout
    assert "port is down" in ctl(testbed, "explain", "x.v20.example.com", "A").stdout


def test_a_link_counts_its_hits_and_misses_on_every_path(testbed, link, client):
    cold = testbed.growth("cold_answers.count")
    link.resolve(client)
    link.announce([address("lamp.local", "10.0.0.9")])
    for querier in 3 * [client, testbed.udp(), testbed.tcp()]:
        querier.ask(f"lamp.{link.zone}", "A")
    stats = link.stats()
    assert (stats["hits"], stats["misses"], cold()) == (9, 1, 1)
    assert stats["mdns_in"] >= 2 and stats["mdns_out"] >= 2
    assert testbed.count("memory.resident") > 1 << 20
    assert 0 < testbed.count("ports")[0]["buffers_free"] <= testbed.count("ports")[0]["buffers"]


def test_the_cache_is_valid_json_and_harmless_text_for_any_bytes(testbed, link):
    chance = random.Random(1)
    labels = {bytes([byte]) + chance.randbytes(chance.randrange(30)) for byte in range(256)}
    link.announce(raw_record(bytes([len(label)]) + label + b"\5local\0", "TXT",
                             bytes([len(label)]) + label) for label in labels)
    found = testbed.daemon.ctl("cache", link.name)["records"]
    assert {name(record["name"]).labels[0] for record in found} == {x.lower() for x in labels}
    assert {(record["device"], record["mac"]) for record in found} == {
        ("169.254.0.9", link.device.mac)}
    text = testbed.daemon.ctl_text("cache", link.name)
    assert not re.search("[\0-\t\x0b-\x1f\x7f-\x9f\u202a-\u202e\ufffd]", text)
    assert text.count("\n") == 1 + len(found)
    assert f"These are 3 of {len(found)}." in testbed.daemon.ctl_text(
        "cache", link.name, "--limit=3")


def test_browse_asks_the_link_for_its_types_their_lists_and_the_details(testbed, link):
    advert = Advert("Lobby Printer", "10.0.0.9")
    link.device.send_mdns(mdns([advert.type_ptr]))
    link.wait_for("cache.records", 1)
    connection = connect_to_stats(testbed.daemon)
    connection.sendall(f"browse {link.name}\n".encode())
    connection.shutdown(socket.SHUT_WR)
    link.wait_for_question("_services._dns-sd._udp.local", "PTR")
    link.wait_for_question("_ipp._tcp.local", "PTR")
    link.device.send_mdns(mdns([advert.ptr]))
    link.wait_for_question(advert.instance, "SRV")
    link.device.send_mdns(mdns(advert.details))
    reply = json.loads(connection.makefile().readline())
    assert reply == {"total": 1, "complete": True, "services": [{
        "link": link.name, "type": "_ipp._tcp", "instance": "Lobby Printer",
        "name": f"Lobby Printer._ipp._tcp.{link.zone}", "host": f"lobby-printer.{link.host_zone}",
        "port": 631, "addresses": ["10.0.0.9"], "txt": ["txtvers=1"], "device": "169.254.0.9",
        "hidden_by": None, "why": None}]}


def test_browse_picks_by_link_type_and_text(testbed):
    first, second = testbed.link(), testbed.link()
    first.announce([*Advert("Beta", "10.0.0.2", service="_a._tcp"),
                    *Advert("Alpha one", "10.0.0.1", service="_a._tcp")])
    second.announce([*Advert("Gamma", "169.254.0.3", service="_a._tcp"),
                     *Advert("Delta", "10.0.0.4", service="_b._udp")])

    def found(*words):
        return [each["instance"] for each in testbed.daemon.ctl("browse", *words)["services"]]

    assert found("_A._tcp") == ["Alpha one", "Beta", "Gamma"]
    assert found(second.name.upper(), "--cached") == ["Gamma", "Delta"]
    assert found(second.name, "_b._udp.local.") == ["Delta"]
    assert found("--search", "ALPHA-ONE") == ["Alpha one"]
    assert "Not every link was asked" in testbed.daemon.ctl_text("browse")


def test_a_client_that_leaves_while_its_command_waits_does_no_harm(own_testbed):
    testbed = own_testbed.start({"timing": {"silence": "30s"}})
    link = testbed.link()
    for number in range(40):
        connect_to_stats(testbed.daemon).sendall(f"explain x{number}.{link.host_zone} A\n".encode())
        link.wait_for("waits.waiting", number + 1)
    assert testbed.count("admin.clients_dropped") >= 8
    testbed.daemon.stop()


def test_flush_empties_one_link_and_its_cached_replies(testbed, client):
    first, second = testbed.link(), testbed.link()
    for link in (first, second):
        link.announce([address("lamp.local", "10.0.0.9")])
        for _ in range(3):
            client.ask(f"lamp.{link.zone}", "A")
    assert testbed.daemon.ctl_text("flush", first.name) == "Forgot 1 record of 1 link.\n"
    assert (first.count("records"), second.count("records")) == (0, 1)
    asked = client.post(f"lamp.{first.zone}", "A")
    first.wait_for_question("lamp.local", "A")
    first.announce([address("lamp.local", "10.0.0.8")])
    assert answers(client.reply_to(asked)) == {address(f"lamp.{first.zone}", "10.0.0.8")}
    assert testbed.daemon.ctl("flush")["links"] == testbed.count("links")
    assert testbed.count("cache.records") == 0


def test_subscriptions_are_listed(testbed, link):
    link.announce(Advert("Lobby", "10.0.0.9"))
    watch = testbed.start_watch(f"_ipp._tcp.{link.zone}", "PTR")
    watch.wait_for_log("Lobby")
    assert testbed.daemon.ctl("subscriptions") == {"total": 1, "subscriptions": [{
        "client": "127.0.0.1", "protocol": "push", "name": f"_ipp._tcp.{link.zone.lower()}",
        "type": "PTR", "records": 1}]}
    watch.stop()


def test_top_and_history_give_rates_with_the_busiest_link_first(testbed, client):
    link = Link(testbed, 61)
    link.announce([address("lamp.local", "10.0.0.9")], ttl=4500)
    top = testbed.proxy.spawn(*testbed.daemon.ctl_command("top", "--count", "2", "--json"))
    while top.running() or not any(each["queries"] for each
                                   in admin(testbed.daemon, "history")["samples"]):
        client.ask(f"lamp.{link.zone}", "A")
    screens = [json.loads(line) for line in top.log().splitlines()]
    assert (top.wait(), len(screens), screens[0]["busiest"][0]["name"]) == (0, 2, link.name)
    assert screens[0]["queries"] > 0 and screens[0]["busiest"][0]["hits"] > 0
    assert "HITS/S" in testbed.daemon.ctl_text("top", "--count", "1")


def test_the_log_level_changes_and_a_flood_of_lines_is_cut(own_testbed):
    testbed = own_testbed.start()
    link, client = testbed.link(), testbed.client()
    link.resolve(client)
    assert testbed.daemon.ctl_text("log-level") == "info\n" and "debug" not in testbed.daemon.log()
    assert testbed.daemon.ctl("log-level", "DEBUG") == {"log_level": "debug"}
    for number in range(100):
        client.post(f"\\027[2J{number}.{link.zone}", "A")
    wait_until(lambda: testbed.count("admin.log_lines_dropped") == 80, TIMEOUT, "the limit")
    assert testbed.daemon.log().count("debug: asking for \\027[2J") == 20


@pytest.mark.parametrize("line, fault", [
    ("stast", "did you mean stats?"),
    ("cache", "cache needs a link"),
    ("cache v2O", "no link is named v2O; did you mean v20?"),
    ('cache "v20', "JSON string"),
    ('cache "v20"x', "JSON string"),
    ("cache v20 v21", "unexpected argument v21"),
    ("cache v20 --limit", "a value must follow --limit"),
    ("cache v20 --limit -1", "from 0 to 50000"),
    ("cache v20 --limit 1 --LIMIT 2", "given twice"),
    ("cache v20 --serach x", "did you mean search?"),
    ("browse v20 ipp", "not a service type"),
    ("explain a..b A", "not a domain name"),
    ("explain a.b AXFR", "not a type"),
    ("explain a.b A --client x", "must be an IP address"),
    ("log-level loud", "error warning info debug"),
    ("delegation --format tinydns", "zone unbound bind dnsmasq"),
    ("delegation --parent example.org", "none of the proxy's zones"),
])
def test_a_wrong_line_is_explained(testbed, line, fault):
    assert fault in admin(testbed.daemon, line)["error"]


def test_socat_speaks_the_protocol(testbed):
    output = run(["socat", "-t", TIMEOUT, "-", f"UNIX-CONNECT:{testbed.daemon.socket}"],
                 stdin='links "a b$(x)" --brief\nlog-level\n').stdout
    links, level = map(json.loads, output.splitlines())
    assert (links["links"][0]["vlan"], level) == (60, {"log_level": "info"})


def complete(*words):
    script = 'source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _farlinkctl "$1"; ' \
             'printf "%s\\n" "${COMPREPLY[@]}"'
    source = Path(__file__).parents[2] / "conf" / "farlinkctl.bash"
    return run(["bash", "-c", script, source, *words]).stdout.splitlines()


def test_bash_completes_every_command_and_option_and_the_links(testbed):
    usage = testbed.daemon.ctl_text("--help")
    commands = re.findall(r"^  ([a-z][a-z-]+)", usage, re.MULTILINE)
    assert complete("farlinkctl", "") == commands
    options = {each for command in commands for each in complete("farlinkctl", command, "--")}
    assert options == set(re.findall(r"--[a-z-]+", usage))
    assert complete(*testbed.daemon.ctl_command("cache", "v6")) == ["v61"]
    assert complete(*testbed.daemon.ctl_command("flush", "a")) == [r"a\ b\$\(x\)"]
