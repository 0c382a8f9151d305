"""Tests DNS cookies (RFC 7873, 9018) and response rate limiting (RRL)."""

import struct

import dns.edns
import dns.flags
import dns.message
import pytest
from lab import wait_until

from support import TIMEOUT
from support.messages import address, answers, parse, query, rcode, soa
from support.testbed import CLIENT, module_testbed

COOKIE, OURS = 10, b"12345678"
SECRET, OTHER = "00112233445566778899aabbccddeeff", "ff" * 16
testbed = module_testbed({"server": {"cookies": True}})


def options(cookie):
    return {"edns": 0, "options": [dns.edns.GenericOption(COOKIE, cookie)]}


def cookie_of(reply):
    [option] = [option for option in reply.options if option.otype == COOKIE]
    return option.to_wire()


def ask_for_cookie(client, cookie):
    message = dns.message.Message()
    message.use_edns(**options(cookie))
    return parse(client.exchange(message.to_wire()))


def test_every_reply_has_the_cookie_and_it_is_valid(testbed, link):
    link.announce([address("lamp.local", "10.0.0.9")])
    lamp, valid = f"lamp.{link.host_zone}", testbed.growth("cookies_valid")
    for client in (testbed.client(4), testbed.client(6), testbed.udp(), testbed.tcp()):
        assert client.ask(lamp, "A", edns=0).options == ()
        cookie = cookie_of(client.ask(lamp, "A", **options(OURS)))
        assert (cookie[:12], len(cookie)) == (OURS + b"\1\0\0\0", 24)
        reply = client.ask(lamp, "A", **options(cookie))
        assert (answers(reply), cookie_of(reply)) == ({address(lamp, "10.0.0.9")}, cookie)
        assert cookie_of(client.ask("example.org", "A", **options(cookie))) == cookie
    assert valid() == 8


def test_a_reply_that_waited_for_the_link_has_it_too(link, client):
    asked = client.post(f"late.{link.host_zone}", "A", **options(OURS))
    link.wait_for_question("late.local", "A")
    link.announce([address("late.local", "10.0.0.9")])
    assert cookie_of(client.reply_to(asked)).startswith(OURS)


@pytest.mark.parametrize("length, expected", [
    (0, "FORMERR"), (7, "FORMERR"), (9, "FORMERR"), (15, "FORMERR"), (16, "NOERROR"),
    (40, "NOERROR"), (41, "FORMERR"), (256 + 8, "FORMERR")])
def test_lengths(testbed, link, length, expected):
    for client in (testbed.client(), testbed.udp(), testbed.tcp()):
        assert rcode(client.ask(link.zone, "SOA", **options(bytes(length)))) == expected


def test_a_query_with_no_question_fetches_or_checks_a_cookie(client):
    fetched = ask_for_cookie(client, OURS)
    cookie = cookie_of(fetched)
    wrong = ask_for_cookie(client, cookie[:-1] + bytes([cookie[-1] ^ 1]))
    assert (rcode(fetched), rcode(ask_for_cookie(client, cookie))) == ("NOERROR", "NOERROR")
    assert rcode(wrong) == "BADCOOKIE"
    assert rcode(ask_for_cookie(client, cookie_of(wrong))) == "NOERROR"


def test_of_several_options_only_the_cookie_comes_back(link, client):
    """RFC 8906 8.2.10."""
    several = [dns.edns.GenericOption(3, b""), *options(OURS)["options"],
               dns.edns.GenericOption(9, b"")]
    reply = client.ask(link.zone, "SOA", edns=0, options=several)
    assert (answers(reply), [each.otype for each in reply.options]) == ({soa(link.zone)}, [COOKIE])


def test_dig_finds_the_cookie_good(testbed, link):
    assert "(good)" in testbed.proxy.run("dig", "@127.0.0.1", "+cookie", link.host_zone,
                                         "SOA").stdout


def test_a_secret_is_rolled_by_reloads_and_the_default_outlasts_them(own_testbed):
    def valid_under(cookie, **server):
        own_testbed.reload({"server": server})
        return rcode(ask_for_cookie(client, cookie)) == "NOERROR"

    client = own_testbed.start({"server": {"cookies": True}}).client()
    first = cookie_of(ask_for_cookie(client, OURS))
    assert valid_under(first, cookies=True)
    assert not valid_under(first, **{"cookie-secrets": SECRET})
    second = cookie_of(ask_for_cookie(client, OURS))
    assert valid_under(second, **{"cookie-secrets": [OTHER, SECRET]})
    assert not valid_under(second, **{"cookie-secrets": [OTHER]})
    own_testbed.reload()
    assert rcode(ask_for_cookie(client, OURS)) == "FORMERR"


@pytest.mark.parametrize("server, cause", [
    ({"cookie-secrets": SECRET[:-2]}, "32 hexadecimal digits"),
    ({"cookie-secrets": SECRET + "00"}, "32 hexadecimal digits"),
    ({"cookie-secrets": "g" + SECRET[1:]}, "32 hexadecimal digits"),
    ({"rate-limit": {"slip": 1}}, "rate-limit.rate"),
    ({"rate-limit": 100}, "rate-limit"),
])
def test_bad_settings_are_named_and_no_secret_is_shown(own_testbed, server, cause):
    error = own_testbed.start().reload({"server": server})["error"]
    assert cause in error and SECRET[2:20] not in error


def burst(client, name, number, **settings):
    """Send `number` queries in a row, and return their replies."""
    wire = query(name, "A", **settings).to_wire()
    for serial in range(number):
        client.send(struct.pack("!H", serial) + wire[2:])
    return list(client.replies(number).values())


@pytest.mark.parametrize("path", ["client", "udp"])
def test_beyond_the_rate_a_true_client_still_gets_through(own_testbed, path):
    testbed = own_testbed.start({"server": {"cookies": True, "rate-limit": {"rate": 1, "slip": 1}}})
    link, client = testbed.link(), getattr(testbed, path)()
    link.announce([address("lamp.local", "10.0.0.9")])
    lamp = f"lamp.{link.host_zone}"

    replies = burst(client, lamp, 60)
    short = [reply for reply in replies if not reply.answer]
    assert 40 < len(short) == testbed.count("slipped") < 60
    assert all(reply.flags & dns.flags.TC and not reply.authority for reply in short)

    told = [reply for reply in burst(client, lamp, 30, **options(OURS)) if not reply.answer]
    assert {rcode(reply) for reply in told} == {"BADCOOKIE"}
    proven = burst(client, lamp, 30, **options(cookie_of(told[0])))
    assert [len(reply.answer) for reply in proven] == 30 * [1]
    connection = testbed.tcp()
    for _ in range(30):
        assert answers(connection.ask(link.zone, "SOA")) == {soa(link.zone)}


def test_with_no_slip_only_the_exempt_are_answered_beyond_the_rate(own_testbed):
    testbed = own_testbed.start({"server": {"rate-limit": {"rate": 1, "slip": 0,
                                                           "exempt": CLIENT[4]}}})
    link = testbed.link()
    link.announce([address("lamp.local", "10.0.0.9")])
    lamp = f"lamp.{link.host_zone}"
    assert len(burst(testbed.client(), lamp, 60)) == 60
    testbed.reload({"server": {"rate-limit": {"rate": 1, "slip": 0}}})
    client = testbed.client()
    for _ in range(60):
        client.post(lamp, "A")
    assert answers(parse(client.receive())) == {address(lamp, "10.0.0.9")}
    wait_until(lambda: testbed.count("limited") > 40, TIMEOUT, "queries to be dropped")
    assert testbed.count("slipped") == 0


def test_llq_updates_and_strangers_are_within_the_rate_too(own_testbed):
    limit = {"rate": 1, "slip": 1}
    testbed = own_testbed.start({"srp": {}, "server": {"allow": "127.0.0.1", "rate-limit": limit}})
    llq = query(testbed.link().zone, "PTR", edns=0, options=[dns.edns.GenericOption(1, b"")])
    for wire in (llq.to_wire(), b"id\x28\0" + bytes(8)):
        limited, client = testbed.growth("limited"), testbed.udp()
        for _ in range(60):
            client.send(wire)
        wait_until(lambda: limited() > 40, TIMEOUT, "requests to be dropped")
    assert {rcode(reply) for reply in burst(testbed.client(), "example.org", 20)} == {"REFUSED"}
