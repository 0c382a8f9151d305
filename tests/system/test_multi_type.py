"""Tests queries with extra types (RFC 10029) on each path."""

import socket
import struct

import dns.dnssec
import dns.edns
import dns.flags
import dns.message
import dns.rdatatype
import pytest

from support.clients import PushClient, open_socket
from support.dnssec import ask_signed
from support.llq import Llq, Option, option_of
from support.messages import Advert, address, answers, parse, ptr, query, rcode
from support.srp import SrpHost, register
from support.testbed import Link, link_settings, module_testbed

QUERY, RESPONSE, COOKIE, PADDING = 20, 21, 10, 12
GROUP, BIG_GROUP = "all.example.com", range(60, 100)
SETTINGS = {"timing": {"gather": "100ms", "missing-type": "20ms"}, "dnssec": {"enabled": True},
            "link-defaults": {"rate": 1000}, "server": {"cookies": True, "peers": None},
            "srp": {"udp": ["127.0.0.1"],
                    "forward": {"to": ["127.0.0.1@5301"], "allow": ["127.0.0.2"]}}}
testbed = module_testbed(SETTINGS, links=[link_settings("60-99", {"groups": [GROUP]})])
on_each_transport = pytest.mark.parametrize("transport", ["client", "udp", "tcp", "tls"])

LOBBY = Advert("Lobby", "10.0.0.9")


def connect(testbed, transport):
    return PushClient(testbed.proxy) if transport == "tls" else getattr(testbed, transport)()


def extra(*kinds, code=QUERY):
    return dns.edns.GenericOption(
        code, b"".join(struct.pack("!H", dns.rdatatype.from_text(kind)) for kind in kinds))


def listed(reply):
    [data] = [option.data for option in reply.options if option.otype == RESPONSE]
    return [dns.rdatatype.to_text(kind) for kind, in struct.iter_unpack("!H", data)]


@on_each_transport
def test_a_cold_query_asks_for_both_types_and_a_repeat_is_cached(testbed, link, transport):
    client, instance = connect(testbed, transport), f"Lobby._ipp._tcp.{link.zone}"
    counted, hits = testbed.growth("multi_type"), testbed.growth("memo_hits")
    options = [dns.edns.GenericOption(COOKIE, b"12345678"), extra("TXT")]
    asked = client.post(instance, "SRV", edns=0, options=options)
    for kind in ("SRV", "TXT"):
        link.wait_for_question(LOBBY.instance, kind)
    link.announce(LOBBY.details)
    replies = [client.reply_to(asked)]
    assert answers(client.ask(instance, "SRV", edns=0)) == link.translated([LOBBY.srv])
    replies += [client.ask(instance, "SRV", edns=0, options=options[i % 2:]) for i in range(6)]
    for reply in replies:
        assert answers(reply) == link.translated([LOBBY.srv, LOBBY.txt])
        assert listed(reply) == ["TXT"]
    assert [option.otype for option in replies[-2].options] == [COOKIE, RESPONSE]
    assert counted() == 7 and hits() > 0


@on_each_transport
def test_a_faulty_option_and_two_questions_get_formerr_and_ask_nothing(testbed, link, transport):
    client, instance = connect(testbed, transport), f"Lobby._ipp._tcp.{link.zone}"
    link.announce(LOBBY.details)
    for _ in range(2):
        client.ask(instance, "SRV", edns=0)
    misses = testbed.growth("misses")
    two = query(f"cold.{instance}", "SRV")
    two.question += query(f"cold.{instance}", "TXT").question
    update = query("default.service.arpa", "SOA", edns=0, options=[extra("TXT")])
    update.set_opcode(5)
    faulty = [query(instance, "SRV", edns=0, options=options) for options in (
        [extra()], [extra("TXT", code=RESPONSE)], [extra("SRV"), Option().encoded()])]
    # The kernel sends the replies to updates and LLQ requests, and does not know a frame client.
    for message in [two, *faulty[:2], *([] if transport == "client" else [faulty[2], update])]:
        assert client.exchange(message.to_wire())[3] & 15 == 1
    assert misses() == 0


def test_a_reply_over_tls_is_padded(testbed, link):
    options = [extra("NS"), dns.edns.GenericOption(PADDING, b"")]
    wire = connect(testbed, "tls").exchange(
        query(link.zone, "SOA", edns=0, options=options).to_wire())
    assert len(wire) % 468 == 0 and listed(parse(wire)) == ["NS"]


@pytest.mark.parametrize("transport", ["client", "tcp"])
def test_answers_and_denials_are_signed(testbed, link, transport):
    client = connect(testbed, transport)
    link.announce([address("lamp.local", "10.0.0.9")])
    keys = ask_signed(client, link.host_zone, "DNSKEY").answer[0]
    reply = dns.message.from_wire(client.exchange(query(
        f"lamp.{link.host_zone}", "A", edns=0, ednsflags=dns.flags.DO, payload=1232,
        options=[extra("AAAA", "HTTPS")]).to_wire()))
    assert listed(reply) == ["AAAA", "HTTPS"]
    sets = reply.answer + reply.authority
    for rrset, signatures in zip(sets[::2], sets[1::2]):
        dns.dnssec.validate(rrset, signatures, {keys.name: keys})
    _, _, _, _, [nsec], _ = sets
    types = set(nsec.to_text().split())
    assert "A" in types and types.isdisjoint({"AAAA", "HTTPS"})


def costly_queries(testbed):
    return sum(worker["to_builder"] for worker in testbed.stats()["workers"])


def test_the_builder_answers_for_a_big_group(testbed, client):
    link = Link(testbed, BIG_GROUP[-1])
    link.announce(LOBBY)
    before = costly_queries(testbed)
    for _ in range(3):
        reply = client.ask(f"_ipp._tcp.{GROUP}", "TXT", edns=0, options=[extra("PTR")])
    assert listed(reply) == ["PTR"] and costly_queries(testbed) > before
    assert answers(reply) == {ptr(f"_ipp._tcp.{GROUP}", f"Lobby._ipp._tcp.{link.zone}")}


def test_a_registered_service_is_resolved_in_default_service_arpa(testbed, client):
    host = SrpHost()
    register(testbed.tcp(), host)
    reply = client.ask(f"{host.instance}.{host.zone}", "SRV", edns=0, options=[extra("TXT")])
    assert answers(reply) == {host.srv(host.zone), host.txt(host.zone)}
    assert listed(reply) == ["TXT"]


def test_a_referral_is_given_once_and_is_not_merged_with_the_parents_ds(own_testbed):
    zones = [{"zone": "lab.example.com", "address": "198.51.100.53"}]
    client = own_testbed.start({
        "network": {"node-name": "node", "domain": "example.com", "zones": zones},
        "server": {"hostname": "proxy1.example.com", "peers": None}}).client()
    reply = client.ask("lab.example.com", "A", edns=0, options=[extra("DS", "AAAA")])
    assert listed(reply) == ["AAAA"] and not reply.flags & dns.flags.AA
    assert [len(section) for section in reply.sections] == [1, 0, 1, 1]
    assert listed(client.ask("lab.example.com", "DS", edns=0, options=[extra("NS")])) == []


def test_a_reload_changes_the_limit_and_keeps_a_waiting_query(own_testbed):
    testbed = own_testbed.start({"timing": {"gather": "2s"}})
    link, client = testbed.link(), testbed.client()
    lamp = [address("lamp.local", "10.0.0.9"), address("lamp.local", "2001:db8::9")]
    asked = client.post(f"lamp.{link.host_zone}", "A", edns=0, options=[extra("AAAA", "TXT")])
    link.wait_for_question("lamp.local", "TXT")
    testbed.reload({"server": {"extra-types": 1}})
    link.announce(lamp)
    reply = client.reply_to(asked)
    assert (answers(reply), listed(reply)) == (link.translated(lamp), ["AAAA"])
    assert testbed.count("types_left_out") == 1


def test_an_llq_request_gets_the_empty_option(testbed, link):
    challenge = Llq(testbed.udp(), f"_ipp._tcp.{link.zone}").ask(Option(), extra("TXT"))
    assert option_of(challenge).id != 0 and listed(challenge) == []


def test_a_forwarded_query_keeps_its_option(testbed):
    with open_socket(testbed.proxy, "127.0.0.1", socket.SOCK_DGRAM) as upstream:
        upstream.bind(("127.0.0.1", 5301))
        client = testbed.udp(source="127.0.0.2")
        asked = client.post("www.example.org", "A", edns=0, options=[extra("AAAA")])
        passed, sender = upstream.recvfrom(2000)
        assert passed[2:] == asked.to_wire()[2:]
        reply = dns.message.make_response(dns.message.from_wire(passed))
        reply.use_edns(0, options=[extra("AAAA", code=RESPONSE)])
        upstream.sendto(reply.to_wire(), sender)
        reply = client.reply_to(asked)
    assert (rcode(reply), listed(reply)) == ("NOERROR", ["AAAA"])
