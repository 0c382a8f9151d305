"""Tests how DNSSEC keys are generated, stored, shared and rolled over."""

import collections
import stat
from concurrent.futures import ThreadPoolExecutor

import dns.dnssec
import dns.flags
import pytest
from lab import wait_until
from lab.process import run

from support import TIMEOUT
from support.configuration import PORT, assert_fault, assert_valid
from support.dnssec import ALGORITHMS, SignedRoot, ask_signed, make_key, validated
from support.messages import address, name, query, rcode
from support.resolvers import Unbound
from support.testbed import RANGE

ZONE = "v20.example.com"
BASE = {"links": {RANGE: {"vlan": 20}}, "server": {"peers": None}, "dnssec": {"enabled": True}}


def keys_of(testbed):
    return list(validated(testbed.udp(), ZONE, "DNSKEY").answer[0])


def with_keys(*paths):
    return {"dnssec": {"keys": [str(path) for path in paths]}}


@pytest.mark.parametrize("algorithm, number", zip(ALGORITHMS, (13, 15)))
def test_the_key_is_made_once_and_kept_in_a_form_that_bind_reads(own_testbed, algorithm, number):
    state = own_testbed.lab.path / "state"
    settings = {"server": {"state": str(state)}, "dnssec": {"algorithm": algorithm}}
    testbed = own_testbed.start(BASE, settings)
    [key] = keys_of(testbed)
    assert (key.algorithm, key.flags) == (number, 257)
    assert stat.S_IMODE((state / "dnssec-key.private").stat().st_mode) == 0o600
    assert f" DS {dns.dnssec.key_id(key)} {number} 2 " in run(
        ["dnssec-dsfromkey", "-2", state / "dnssec-key.key"]).stdout
    ds = dns.dnssec.make_ds(name(ZONE), key, "SHA256").to_text()
    assert f"\n{ZONE}. 3600 in ds {ds}\n" in testbed.daemon.ctl_text("delegation").lower()
    assert validated(testbed.udp(), ZONE, "CDS").answer[0][0].to_text() == ds
    testbed.daemon.kill()
    assert keys_of(testbed.start(BASE, settings)) == [key]


def test_a_key_in_format_1_still_opens(own_testbed):
    (own_testbed.lab.path / "dnssec-key.private").write_text(
        "Private-key-format: v1.2\nAlgorithm: 15 (ED25519)\n"
        "PrivateKey: ODIyNjAzODQ2MjgwODAxMjI2NDUxOTAyMDQxNDIyNjI=\n")  # RFC 8080 6
    (own_testbed.lab.path / "dnssec-key.key").write_text(
        "example.com. 3600 IN DNSKEY 257 3 15 l02Woi0iS8Aa25FQkUd9RMzZHJpBoRQwAQEX1SxZJA4=\n")
    testbed = own_testbed.start(BASE, {"server": {"state": str(own_testbed.lab.path)}})
    assert [dns.dnssec.key_id(key) for key in keys_of(testbed)] == [3613]


def test_a_damaged_key_stops_the_start_and_is_left_as_it_is(own_testbed):
    state = own_testbed.lab.path / "state"
    settings = {"server": {"state": str(state)}}
    own_testbed.start(BASE, settings).daemon.stop()
    private, public = state / "dnssec-key.private", state / "dnssec-key.key"
    whole = {path: path.read_bytes() for path in (private, public)}
    head, mark, secret = whole[private].partition(b"PrivateKey: ")
    other = head + mark + (b"B" if secret[:1] == b"A" else b"A") + secret[1:]
    for path, data in [(private, b""), (private, head), (private, whole[private][:-14]),
                       (private, other), (private, bytes(range(256))), (private, None),
                       (private, whole[private].replace(b"v1.", b"v2.")),
                       (public, b""), (public, whole[public][:60]), (public, None),
                       (public, whole[public].replace(b"257 3", b"256 3"))]:
        path.unlink() if data is None else path.write_bytes(data)
        process = own_testbed.configure(BASE, settings).spawn()
        assert process.wait() == 1 and f"{state}/dnssec-key." in process.log(), process.log()
        assert "restore the pair" in process.log()
        assert (path.read_bytes() if path.exists() else None) == data
        path.write_bytes(whole[path])


def test_a_first_start_that_was_cut_short_is_repaired(own_testbed):
    state = own_testbed.lab.path / "state"
    settings = {"server": {"state": str(state)}}
    own_testbed.start(BASE, settings).daemon.stop()
    (state / "dnssec-key.private").rename(state / "dnssec-key.new")
    assert keys_of(own_testbed.start(BASE, settings))
    assert {path.suffix for path in state.glob("dnssec-*")} == {".key", ".private"}


def test_a_key_that_only_root_can_read_is_pointed_out(own_testbed):
    own_testbed.lab.path.chmod(0o755)
    key = make_key(own_testbed.lab.path)
    testbed = own_testbed.start(BASE, with_keys(key), {"server": {"user": "nobody"}})
    assert f"{key}.private is closed to the daemon's user" in testbed.daemon.log()


@pytest.mark.parametrize("transport", ["client", "udp"])
def test_no_query_fails_while_the_keys_change(own_testbed, transport):
    a, b = (make_key(own_testbed.lab.path, algorithm) for algorithm in ALGORITHMS)
    base = [BASE, {"dnssec": {"denial-rate": 100000}}]
    testbed = own_testbed.start(*base, with_keys(a))
    client, codes = getattr(testbed, transport)(), collections.Counter()
    wire = query(f"x00000000.{ZONE}", "NS", edns=0, ednsflags=dns.flags.DO).to_wire()
    with ThreadPoolExecutor(1) as pool:
        reloads = pool.submit(lambda: [testbed.reload(*base, with_keys(*keys))
                                       for keys in 20 * [(a, b), (b,), (b, a), (a,)]])
        while not reloads.done():
            for number in range(16):
                client.send(wire.replace(b"00000000", b"%08d" % (codes.total() + number)))
            codes.update([client.receive()[3] & 15 for _ in range(16)])
    assert all("reloaded" in each for each in reloads.result()) and set(codes) == {0}


def test_check_reads_the_keys(check, lab):
    def check_keys(*paths):
        for path in lab.path.glob("K*"):
            path.chmod(0o644)
        return check(f"{PORT}dnssec: {{enabled: true, keys: [{', '.join(paths)}]}}\n")

    good = make_key(lab.path).name
    assert_valid(check_keys(good, f"{make_key(lab.path, 'ED25519', flags=()).name}.private"))
    for paths, cause in (([good, f"{good}.key"], "twice"), (["absent"], "No such file"),
                         ([make_key(lab.path, "ECDSAP384SHA384").name], "neither")):
        assert_fault(check_keys(*paths), 3, "dnssec.keys", cause)


def test_signing_comes_and_goes_by_reload_and_a_temporary_key_outlasts_one(own_testbed):
    off = {"dnssec": {"enabled": False}}
    testbed = own_testbed.start(BASE, off)
    testbed.link().announce([address("lamp.local", "10.0.0.9")])
    for settings, sets in ((off, 1), ({}, 2), (off, 1), ({}, 2)):
        assert "reloaded" in testbed.reload(BASE, settings)
        assert [len(ask_signed(testbed.client(), f"lamp.{ZONE}", "A").answer)
                for _ in range(3)] == 3 * [sets]
    before = keys_of(testbed)
    assert "reloaded" in testbed.reload(BASE) and keys_of(testbed) == before
    assert "lasts only for this run" in testbed.daemon.log()


def test_the_stubs_for_unbound_carry_a_trust_anchor(own_testbed):
    testbed = own_testbed.start(BASE)
    snippet = testbed.daemon.ctl_text("delegation", "--format", "unbound")
    unbound = Unbound(testbed.proxy, SignedRoot(testbed.proxy, ""), [snippet])
    assert ask_signed(unbound.client(), ZONE, "SOA").flags & dns.flags.AD


def test_a_rollover_to_another_algorithm_has_no_validation_failure(own_testbed):
    old, new = (make_key(own_testbed.lab.path, algorithm) for algorithm in ALGORITHMS)
    testbed = own_testbed.start(BASE, with_keys(old))
    testbed.link().announce([address(f"h{n}.local", "198.51.100.9") for n in range(20)], ttl=4500)
    root = SignedRoot(testbed.proxy, testbed.daemon.ctl_text("delegation"))
    # A short cache lifetime stands in for the waits between the steps of a real rollover.
    unbound = Unbound(testbed.proxy, root, [f'trust-anchor: "{root.anchor}"', "cache-max-ttl: 2",
                                            "do-ip6: no", "val-log-level: 2"])
    client = unbound.client()

    def load_until(kind, algorithms):
        def look():
            for question in [*((f"h{n}.{ZONE}", "A") for n in range(20)), (f"_tcp.{ZONE}", "A"),
                             (ZONE, kind)]:
                reply = ask_signed(client, *question)
                assert rcode(reply) == "NOERROR" and reply.flags & dns.flags.AD, reply
            return {each.algorithm for each in reply.answer[0]} == algorithms

        wait_until(look, TIMEOUT, f"{kind} with {algorithms}")

    load_until("DNSKEY", {13})
    assert "reloaded" in testbed.reload(BASE, with_keys(old, new))
    load_until("DNSKEY", {13, 15})
    root.publish(testbed.daemon.ctl_text("delegation"))
    load_until("DS", {15})
    assert "reloaded" in testbed.reload(BASE, with_keys(new))
    load_until("DNSKEY", {15})
    assert "validation failure" not in unbound.process.log()
