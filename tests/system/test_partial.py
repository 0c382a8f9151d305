"""Tests that long lists reach clients: directly, and through Unbound and BIND."""

import re

import dns.edns
import dns.flags
import dns.rdatatype
import pytest

from support.clients import PushClient, TcpClient
from support.dnssec import SignedRoot, ask_signed
from support.messages import mdns, ptr, rcode
from support.resolvers import Bind, Parent, Unbound
from support.testbed import SHORT_WAITS, Link, link_settings, module_testbed

GROUP = "All.example.com"
# The members of each VLAN's list. VLAN 61's fit in one message only if names are compressed.
SIZES = {60: 1500, 61: 1000, 62: 150, **{vlan: 10 for vlan in range(63, 163)}}
testbed = module_testbed(SHORT_WAITS, {"dnssec": {"enabled": True}, "server": {"peers": None}},
                         links=[link_settings("60-162", {"groups": [GROUP]})])


def list_of(vlan):
    return f"_ipp._tcp.VLAN {vlan}.example.com"


def members(reply):
    """The first label of each PTR record's target. The reply must be NOERROR, without TC."""
    assert (rcode(reply), reply.flags & dns.flags.TC) == ("NOERROR", 0)
    return {each.target[0].decode().lower() for rrset in reply.answer
            if rrset.rdtype == dns.rdatatype.PTR for each in rrset}


def errors(reply):
    return [option.text for option in reply.options if option.otype == dns.edns.EDE]


def announce(testbed, sizes):
    for vlan, size in sizes.items():
        link = Link(testbed, vlan)
        records = [ptr("_ipp._tcp.local", f"{vlan:03}-{number:036}._ipp._tcp.local")
                   for number in range(size)]
        for at in range(0, size, 15):
            link.device.send_mdns(mdns(records[at:at + 15], ttl=4500))
    link.deliver(mdns())


@pytest.fixture(scope="module", autouse=True)
def devices(testbed):
    announce(testbed, SIZES)
    testbed.tcp().ask(f"_ipp._tcp.{GROUP}", "PTR")


@pytest.fixture(scope="module")
def root(testbed):
    """The zone has over 100 browse domains, so BIND needs the setting that a comment gives."""
    printed = testbed.daemon.ctl_text("delegation")
    return SignedRoot(testbed.proxy, printed, re.findall(r"only with: (.*)", printed))


def bind_settings(testbed):
    """The lines that `delegation` tells the operator to put in `options`, and its whole output."""
    printed = testbed.daemon.ctl_text("delegation", "--format", "bind")
    return re.findall(r"(?m)^//\s+([a-z-]+ \d+;)$", printed), printed


def through(resolver, owner):
    with (client := TcpClient(resolver.namespace, "127.0.0.1", resolver.port)).socket:
        return ask_signed(client, owner, "PTR")


def test_tcp_and_padded_tls_get_the_same_part_and_udp_gets_tc(testbed):
    over_udp = testbed.udp().ask(list_of(60), "PTR", edns=0)
    assert over_udp.flags & dns.flags.TC and not over_udp.answer
    options = [dns.edns.GenericOption(dns.edns.COOKIE, bytes(8)),
               dns.edns.GenericOption(dns.edns.PADDING, b"")]
    over_tcp = testbed.tcp().ask(list_of(60), "PTR", edns=0)
    over_tls = PushClient(testbed.proxy).ask(list_of(60), "PTR", edns=0, options=options)
    assert len(members(over_tcp)) == 1180 and members(over_tls) == members(over_tcp)
    assert errors(over_tcp) == errors(over_tls) == ["partial list: too long for one message"]
    assert dns.edns.PADDING in {option.otype for option in over_tls.options}


def assert_gets_printers(resolver, validated=False):
    replies = [through(resolver, owner)
               for owner in (list_of(60), list_of(61), f"_ipp._tcp.{GROUP}")]
    long, compressible, group = map(members, replies)
    assert [bool(reply.flags & dns.flags.AD) for reply in replies] == 3 * [validated]
    assert min(len(long), len(compressible), len(group)) > 550
    assert {int(member[:3]) for member in group} == set(SIZES)


@pytest.mark.parametrize("validating", [False, True], ids=["plain", "validating"])
def test_a_client_of_unbound_gets_printers(testbed, root, validating):
    settings = ["do-ip6: no", "infra-cache-min-rtt: 1500"]
    settings += validating * [f'trust-anchor: "{root.anchor}"']
    assert_gets_printers(Unbound(testbed.proxy, root, settings), validating)


@pytest.mark.parametrize("mode", ["plain", "validating", "forwarding"])
def test_a_client_of_bind_gets_printers(testbed, root, mode):
    settings, statements = bind_settings(testbed)[0], ""
    if mode == "validating":
        _, _, _, *numbers, digest = root.anchor.split()
        statements = f'trust-anchors {{ . static-ds {" ".join(numbers)} "{digest}"; }};'
        settings.append("dnssec-validation yes;")
    elif mode == "forwarding":
        settings.append("forward only; forwarders { 192.0.2.1; };")
    assert_gets_printers(Bind(testbed.proxy, root, settings, statements), mode == "validating")


def test_unsigned_lists_reach_both_resolvers_through_their_stubs(own_testbed):
    testbed = own_testbed.start(SHORT_WAITS, {"server": {"peers": None}},
                                {"links": [link_settings(60)]})
    announce(testbed, {60: 1500})
    testbed.proxy.ip("address", "add", "203.0.113.2/32", "dev", "lo")
    root = Parent(testbed.proxy, "203.0.113.2", [], [])
    stubs = testbed.daemon.ctl_text("delegation", "--format", "unbound")
    for resolver in (Unbound(testbed.proxy, root, [stubs]),
                     Bind(testbed.proxy, root, *bind_settings(testbed))):
        assert len(members(through(resolver, list_of(60)))) == 773


def test_bind_needs_the_setting_that_delegation_prints_for_150_printers(testbed, root):
    settings, printed = bind_settings(testbed)
    assert rcode(through(Bind(testbed.proxy, root, statements=printed), list_of(62))) == "SERVFAIL"
    resolver = Bind(testbed.proxy, root, settings, statements=printed)
    assert len(members(through(resolver, list_of(62)))) == 150
