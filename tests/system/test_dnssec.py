"""Tests signed answers, with dnspython, Unbound, BIND and delv as validators."""

import time

import dns.flags
import pytest
from lab import wait_until

from support import TIMEOUT
from support.clients import TcpClient, UdpClient
from support.dnssec import SignedRoot, ask_signed, validated
from support.messages import (Advert, Record, address, answers, escaped, name, parse, printers, ptr,
                              query, raw_record, rcode, txt)
from support.resolvers import Bind, Unbound
from support.testbed import (ONE_LINK, SHORT_WAITS, Link, link_settings, module_testbed,
                             on_every_setup)

SIGNED = {"dnssec": {"enabled": True}, "server": {"peers": None}}
ZONE, HOSTS, INNER = "B\u00fcro EINS.example.com", "v60.example.com", "lab.v60.example.com"
CAFE = Advert("Caf\u00e9 PRINTER", "10.0.60.9", "198.51.100.9")
LONG = ".".join(3 * [63 * "x"] + [45 * "y", HOSTS])
testbed = module_testbed(SHORT_WAITS, SIGNED, {"timing": {"silence": "1s"}}, links=[
    link_settings(60, {"zone": ZONE, "groups": ["All.example.com"], "realm": ["127.0.0.2"],
                       "browse": {"b": ["v60"]}, "omit-txt": {"_ipp._tcp": ["secret"]}}),
    link_settings(61, {"zone": INNER, "groups": ["All.example.com"]}),
])

POSITIVE = [
    (f"_ipp._tcp.{ZONE}", "PTR"), (f"caf\u00e9 printer._IPP._tcp.{ZONE}", "SRV"),
    (f"Caf\u00e9 PRINTER._ipp._tcp.{ZONE}", "TXT"), (f"caf\u00e9-printer.{HOSTS}", "A"),
    (f"alias.{HOSTS}", "A"), (f"*.{HOSTS}", "A"), (f"odd.{HOSTS}", "HTTPS"), (f"odd.{HOSTS}", "MX"),
    ("9.60.0.10.in-addr.arpa", "PTR"), ("_ipp._tcp.All.example.com", "PTR"),
    ("_services._dns-sd._udp.All.example.com", "PTR"), (f"b._dns-sd._udp.{ZONE}", "PTR"),
    (f"_dns-push-tls._tcp.{ZONE}", "SRV"), (f"Zeta._ipp._tcp.{INNER}", "SRV"), (INNER, "DS"),
    (f"odd.{HOSTS}", "NSEC"), (f"_tcp.{HOSTS}", "NSEC"),
    *((ZONE, kind) for kind in ("SOA", "NS", "DNSKEY", "CDS", "CDNSKEY")),
]
NEGATIVE = [
    (f"caf\u00e9-printer.{HOSTS}", "AAAA"), (f"missing.{HOSTS}", "A"), (f"_tcp.{ZONE}", "A"),
    (f"odd.{HOSTS}", "DS"), (f"odd.{HOSTS}", "TYPE65280"), (f"odd.{HOSTS}", "NSEC3"), (ZONE, "A"),
    ("x.All.example.com", "ANY"), (f"x.{INNER}", "NS"), (LONG, "SOA"), (f"*.{ZONE}", "SOA"),
]


@pytest.fixture(scope="module", autouse=True)
def devices(testbed):
    Link(testbed, 60).announce([
        CAFE.ptr, CAFE.type_ptr, CAFE.srv, *CAFE.addresses, txt(CAFE.instance, "a=1", "secret=2"),
        *Advert("alpha", "198.51.100.8"), ptr("9.60.0.10.in-addr.arpa", "Alpha.local"),
        ptr("_ipp._tcp.local", f"ALPHA._ipp._tcp.{ZONE}"), address("*.local", "198.51.100.7"),
        Record("alias.local.", "CNAME", "ALPHA.local."),
        Record("odd.local.", "HTTPS", "1 Alpha.local. port=8443"),
        Record("odd.local.", "MX", "5 Alpha.local."),
        *(raw_record(b"\3odd\5local\0", kind, b"junk") for kind in ("RRSIG", "TYPE65280", "SIG")),
    ], ttl=4500)
    Link(testbed, 61).announce(Advert("Zeta", "198.51.100.61"), ttl=4500)


@pytest.fixture(scope="module")
def root(testbed):
    return SignedRoot(testbed.proxy, testbed.daemon.ctl_text("delegation"))


@pytest.fixture(scope="module")
def unbound(testbed, root):
    return Unbound(testbed.proxy, root, [
        f'trust-anchor: "{root.anchor}"', "aggressive-nsec: yes", "use-caps-for-id: yes",
        'local-zone: "10.in-addr.arpa." nodefault', "infra-cache-min-rtt: 1500", "do-ip6: no",
        "discard-timeout: 20000", "val-log-level: 2"])


def secure(client, owner, kind):
    reply = ask_signed(client, owner, kind, 4096)
    assert (rcode(reply), reply.flags & dns.flags.AD) == ("NOERROR", dns.flags.AD), reply
    return reply


@pytest.mark.parametrize("owner, kind", [*POSITIVE, *NEGATIVE, (f"odd.{HOSTS}", "ANY")], ids=ascii)
def test_every_set_is_signed_on_every_path_and_unbound_sets_ad(testbed, unbound, owner, kind):
    for client in (testbed.client(), testbed.udp(), testbed.tcp()):
        assert bool(validated(client, owner, kind).answer) == ((owner, kind) not in NEGATIVE)
    for transport in (UdpClient, TcpClient):
        with (client := transport(testbed.proxy, "127.0.0.1", unbound.port)).socket:
            assert bool(secure(client, owner, kind).answer) == ((owner, kind) not in NEGATIVE)


@pytest.mark.parametrize("transport", ["+notcp", "+tcp"])
def test_delv_validates_answers_and_denials(testbed, root, transport):
    _, _, _, *numbers, digest = root.anchor.split()
    anchors = f'trust-anchors {{ . static-ds {" ".join(numbers)} "{digest}"; }};'
    (root.folder / "anchors").write_text(anchors)
    bind = Bind(testbed.proxy, root, ["empty-zones-enable no;"])
    for owner, kind in POSITIVE + NEGATIVE:
        output = testbed.proxy.run("delv", "@127.0.0.1", "-p", bind.port,
                                   "-a", root.folder / "anchors", transport,
                                   "-q", escaped(owner), "-t", kind).stdout
        assert output.startswith("; negative response, fully validated" if (owner, kind) in NEGATIVE
                                 else "; fully validated"), (owner, kind, output)


def test_a_resolver_that_reuses_nsec_still_finds_the_other_types(testbed, unbound, link):
    records = [address("lamp.local", "198.51.100.5"), txt("lamp.local", "a=1"),
               Record("lamp.local.", "URI", '1 1 "x"'), address("a.lamp.local", "198.51.100.6")]
    link.announce(records)
    assert not secure(unbound.client(), f"lamp.{link.host_zone}", "AAAA").answer
    for record in link.translated(records):
        assert secure(unbound.client(), record.owner, record.type).answer


@pytest.mark.parametrize("kind", ["DS", "NSEC3", "DNSKEY", "TYPE65280"])
def test_a_resolver_that_reuses_nsec_still_finds_an_alias(testbed, unbound, link, kind):
    link.announce([Record("al.local.", "CNAME", "lamp.local.")])
    ask_signed(unbound.client(), f"al.{link.host_zone}", kind)
    # Unbound keeps a record with a TTL of 0 for the rest of the second.
    second = int(time.time())
    wait_until(lambda: time.time() > second + 1.05, TIMEOUT, "the next second")
    assert secure(unbound.client(), f"al.{link.host_zone}", "CNAME").answer


def test_the_denial_of_rrsig_has_its_bit(client):
    [nsec] = [each for each in ask_signed(client, ZONE, "RRSIG").authority if each.rdtype == 47]
    assert " RRSIG " in nsec[0].to_text()


def test_the_part_of_a_list_that_fits_tcp_and_many_types_are_signed(testbed, link):
    link.announce([ptr("_ipp._tcp.local", f"{n:04}{58 * 'p'}._ipp._tcp.local")
                   for n in range(1000)])
    link.announce([raw_record(b"\3odd\5local\0", f"TYPE{n}", b"junk") for n in range(70, 90)])
    reply = validated(testbed.tcp(), f"_ipp._tcp.{link.zone}", "PTR")
    assert 800 < len(reply.answer[0]) < 1000
    assert len(validated(testbed.tcp(), f"odd.{link.host_zone}", "ANY").answer) == 40


def test_made_up_names_push_out_no_denial_at_a_name_that_exists(own_testbed):
    testbed = own_testbed.start(SIGNED, SHORT_WAITS, {"dnssec": {"denial-rate": 100000}})
    link, client = testbed.link(), testbed.udp()
    nsec = Record("lamp.local.", "NSEC", "lamp.local. A")
    link.announce([address("lamp.local", "10.0.0.9"), nsec], ttl=4500)
    wire = query(f"x00000000.{link.zone}", "NS", edns=0, ednsflags=dns.flags.DO).to_wire()
    assert not validated(client, f"lamp.{link.host_zone}", "AAAA").answer
    for first in range(0, 50000, 50):
        for number in range(first, first + 50):
            client.send(wire.replace(b"00000000", b"%08d" % number))
        assert {client.receive()[3] & 15 for _ in range(50)} == {0}
    signed = testbed.growth("dnssec.denials_signed")
    assert not validated(testbed.tcp(), f"lamp.{link.host_zone}", "AAAA").answer and signed() == 0


def test_additional_records_are_signed_by_their_own_zone_and_each_view_apart(testbed):
    for source, count in (("127.0.0.2", 2), ("127.0.0.3", 1), ("127.0.0.2", 2)):
        reply = validated(testbed.udp(source=source), f"Caf\u00e9 PRINTER._ipp._tcp.{ZONE}", "SRV")
        addresses, signature = reply.additional
        assert (len(addresses), signature[0].signer) == (count, name(HOSTS))
        assert signature[0].inception + 5 * 3600 < time.time() < signature[0].expiration - 6 * 3600


def test_without_do_there_are_no_signatures_but_there_are_keys(testbed, client):
    for _ in range(3):
        validated(client, f"alpha.{HOSTS}", "A")
        assert answers(client.ask(f"alpha.{HOSTS}", "A", edns=0)) == {
            address(f"alpha.{HOSTS}", "198.51.100.8")}
    assert [record.type for record in answers(client.ask(ZONE, "DNSKEY"))] == ["DNSKEY"]
    assert rcode(client.ask(ZONE, "TYPE128")) == "FORMERR"


def test_a_long_list_is_truncated_over_udp_and_signed_whole_over_tcp(testbed, link):
    link.announce(printers("local", 300))
    assert ask_signed(testbed.client(), f"_ipp._tcp.{link.zone}", "PTR").flags & dns.flags.TC
    assert len(validated(testbed.tcp(), f"_ipp._tcp.{link.zone}", "PTR").answer[0]) == 300


@on_every_setup
def test_a_signature_is_made_once_and_follows_a_change(own_testbed):
    testbed = own_testbed.start(SIGNED, ONE_LINK)
    link, client = testbed.link(), testbed.client()
    for count in (1, 2):
        link.announce([address("lamp.local", f"10.0.0.{count}")])
        assert len(validated(client, f"lamp.{link.zone}", "A").answer[0]) == count
        made, hits = testbed.growth("dnssec.signatures_made"), testbed.growth("memo_hits")
        for _ in range(5):
            validated(client, f"LAMP.{link.zone}", "A")
        assert made() == 0 and hits() >= 4


@pytest.mark.parametrize("transport", ["client", "udp"])
def test_a_flood_of_denials_is_bounded_and_holds_up_no_record(own_testbed, transport):
    testbed = own_testbed.start(SIGNED, {"dnssec": {"denial-rate": 20}})
    link, client, flooder = testbed.link(), testbed.client(), getattr(testbed, transport)()
    began, codes = time.monotonic(), []
    for turn in range(10):
        for number in range(50):
            flooder.send(query(f"x{turn}-{number}.{link.zone}", "NS", edns=0,
                               ednsflags=dns.flags.DO).to_wire())
        link.announce([address(f"lamp{turn}.local", "10.0.0.9")])
        assert validated(client, f"lamp{turn}.{link.zone}", "A").answer
        link.resolve(client)
        codes += [rcode(parse(flooder.receive())) for _ in range(40)]
    codes += [rcode(parse(flooder.receive())) for _ in range(100)]
    wait_until(lambda: testbed.count("dnssec.waiting") == 0, TIMEOUT, "the queue to drain")
    stats = testbed.count("dnssec")
    assert 0 < stats["denials_signed"] == codes.count("NOERROR") < 20 * (
        time.monotonic() - began) + 4
    assert (stats["denials_refused"], stats["records_refused"]) == (codes.count("SERVFAIL"), 0)
