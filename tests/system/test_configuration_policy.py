"""Tests the settings for a link's policy, groups and browse lists, through --check."""

import os
import re

import pytest
from lab import binary

from support.configuration import PORT, assert_fault, assert_valid, link

TYPE = "_s{}._tcp"
PREFIX = "2001:db8:{}::/48"
DOMAIN = "d{}.example"


def many(pattern, count):
    return "[" + ", ".join(f'"{pattern.format(n)}"' for n in range(1, count + 1)) + "]"


def omissions(types, keys):
    pairs = (f"{TYPE.format(n)}: {many('k{}', keys)}" for n in range(types))
    return "omit-txt: {" + ", ".join(pairs) + "}"


def vlans(last, *defaults):
    """Links v1 and up, with `defaults` from line 5 on."""
    return (f'{PORT}links: [{{name: "v{{vlan}}", vlan: 1-{last}}}]\nlink-defaults:\n'
            + "".join(f"  {line}\n" for line in defaults))


ACCEPTED = [
    "suppress-unusable: true",
    "suppress-unusable: false",
    "rewrite-urls: false",
    "realm: 10.0.0.0/8",
    "realm: [10.0.0.0/8, 'fd00::/8', 192.0.2.7]",
    "realm: {ipv4: [10.0.0.0/8, 'fd00::/8'], ipv6: [10.0.0.0/8]}",
    "realm: {ipv6: ['fd00::/8']}",
    "realm: {}",
    f"realm: {many(PREFIX, 1024)}",
    "clients: [0.0.0.0/0, '::/0']",
    "clients: ['10.{vlan}.0.0/16']",
    f"clients: {many(PREFIX, 1024)}",
    "services: {}",
    "services: {allow: []}",
    "services: {allow: _ipp._tcp, deny: _ipp._tcp}",
    "services: {deny: [_IPP._TCP, _a._udp., _b._tcp.local, _c._tcp.LOCAL., _sub._tcp]}",
    "services: {deny: [_androidtvremote2._tcp, _nvstream_dbd._tcp]}",
    f"services: {{allow: {many(TYPE, 256)}, deny: {many(TYPE, 256)}}}",
    "omit-txt: {}",
    "omit-txt: {_ipp._tcp: URF, _IPP._udp.local.: [pdl, 'a b', '~', 5], _a._tcp: []}",
    f"omit-txt: {{_ipp._tcp: {255 * 'k'}}}",
    omissions(64, 64),
    "groups: []",
    "groups: in.v1.home.arpa",
    f"groups: {many(DOMAIN, 16)}",
    "browse: {}",
    "browse: {db: v2}",
    "browse: {lb: [v1, Café 1.example.com., local.]}",
    "browse: {b: [v1, v2, v1], db: V2.Home.Arpa.}",
    "browse: {b: [v2.home.arpa], db: [v2]}",
    "browse: {b: [v1, 'v{vlan}'], db: 'v{vlan}'}",
    f"browse: {{b: {many(DOMAIN, 240)}, db: d240.example, lb: {many(DOMAIN, 240)}}}",
]


@pytest.mark.parametrize("setting", ACCEPTED, ids=lambda setting: setting[:60])
def test_accepted_settings(check, setting):
    assert_valid(check(vlans(2, setting)))


WRONG = [
    ("suppress-unusable: some", "suppress-unusable", "not one of"),
    ("rewrite-urls: some", "rewrite-urls", "not one of"),
    ("reverse: some", "reverse", "not one of"),
    ("realm: [10.0.0.0/33]", "realm", "not an address or a prefix"),
    ("realm: {ipv6: [campus]}", "realm.ipv6", "not an address or a prefix"),
    ("realm: {v4: [10.0.0.0/8]}", "realm.v4", "unknown key"),
    ("realm: []", "realm", "link a has no addresses"),
    ("realm: {ipv4: []}", "realm.ipv4", "link a has no addresses"),
    (f"realm: {many(PREFIX, 1025)}", "realm", "the most is 1024"),
    ("clients: []", "clients", "would refuse everyone"),
    ("clients:", "clients", "would refuse everyone"),
    ("clients: [staff]", "clients", "not an address or a prefix"),
    (f"clients: {many(PREFIX, 1025)}", "clients", "the most is 1024"),
    ("services: [_ipp._tcp]", "services", "under `allow:` or `deny:`"),
    ("services: {block: [_ipp._tcp]}", "services.block", "unknown key"),
    *((f"services: {{deny: ['{text}']}}", "services.deny", f'"{text}" is not a service type')
      for text in ("ipp", "_ipp", "_tcp", "ipp._tcp", "_._tcp", "_ipp._sctp", "_ipp.._tcp", ".",
                   "local", "_*._tcp", "_a b._tcp", "_a._tcp _b._tcp", "Printer._ipp._tcp",
                   "_ipp._tcp.example.com")),
    (f"services: {{deny: {4 * (62 * 'a' + '.')}}}", "services.deny", "not a service type"),
    ("services: {allow: [_color._SUB._ipp._tcp]}", "services.allow", "goes by the parent type"),
    (f"services: {{allow: {many(TYPE, 257)}}}", "services.allow", "the most is 256"),
    ("omit-txt: [URF]", "omit-txt", "`key: value` pairs"),
    ("omit-txt: {ipp: [URF]}", "omit-txt", "not a service type"),
    ("omit-txt: {[a]: [URF]}", "omit-txt", "a single value"),
    ("omit-txt: {_a._sub._ipp._tcp: [URF]}", "omit-txt", "goes by the parent type"),
    ("omit-txt: {_ipp._tcp: a, _IPP._tcp.local: b}", "omit-txt", "appears twice"),
    *((f'omit-txt: {{_ipp._tcp: ["{key}"]}}', "omit-txt._ipp._tcp", "not a TXT key")
      for key in ("a=b", "é", r"a\tb", 256 * "k")),
    ("omit-txt: {_ipp._tcp: ['']}", "omit-txt._ipp._tcp", "needs a value"),
    (omissions(65, 1), "omit-txt", "the most is 64"),
    (omissions(1, 65), "omit-txt._s0._tcp", "the most is 64"),
    ("groups: [a..example]", "groups", "not a usable domain name"),
    ("groups: [science.local]", "groups", "is in local"),
    ("groups: [10.in-addr.arpa]", "groups", "a reverse domain"),
    ("groups: [A.home.arpa]", "groups", "already belongs to link a"),
    (f"groups: {many(DOMAIN, 17)}", "groups", "the most is 16"),
    ("browse: [a]", "browse", "under `b:` or `lb:`"),
    ("browse: {r: [a]}", "browse.r", "unknown key"),
    ("browse: {b: [other]}", "browse.b", "no link is named other"),
    ("browse: {db: Z}", "browse.db", "no link is named Z"),
    ("browse: {lb: [a..example]}", "browse.lb", "not a usable domain name"),
    ("browse: {db: [a, b.example]}", "browse.db", "only one default"),
    ("browse: {b: [b.example], db: a}", "browse.db", "a.home.arpa is not in the list b"),
    ("browse: {b: [], db: a}", "browse.db", "not in the list b"),
    (f"browse: {{b: {many(DOMAIN, 241)}}}", "browse.b", "the most is 240"),
]


@pytest.mark.parametrize("setting, key, cause", WRONG, ids=lambda text: text[:40])
def test_a_wrong_setting_is_explained(check, setting, key, cause):
    assert_fault(check(link(setting)), 5, f"links.{key}", cause)


def test_an_empty_realm_is_the_links_own_subnets(check):
    assert_valid(check(link("realm: []", "addresses: [10.0.0.1/24]")))


@pytest.mark.parametrize("realm", ["[10.0.0.0/8]", "{ipv4: ['10.{vlan}.0.0/16']}"])
def test_a_realm_without_suppression_draws_one_warning(check, realm):
    result = check(vlans(9, f"realm: {realm}", "suppress-unusable: false"))
    assert result.returncode == 0
    assert re.fullmatch(r"farlinkd: warning: \S+:5: link-defaults.realm: has no effect .* v1\n",
                        result.stderr)


def test_a_links_own_key_replaces_the_whole_default(check):
    assert_valid(check(link("browse: {db: a}", "realm: {}", "suppress-unusable: false")
                       + "link-defaults: {browse: {b: [b.example]}, realm: [10.0.0.0/8]}\n"))


def test_links_without_reverse_zones_may_have_one_subnet(check):
    assert_valid(check(vlans(3, "addresses: [10.0.0.1/24]", "reverse: false")),
                 "1 port, 3 links, 3 zones")


def test_a_group_is_one_zone_in_any_spelling(check):
    assert_valid(check(link("groups: [Science.example, science.example.]")
                       + "  - {name: b, vlan: 5, groups: [SCIENCE.example, arts.example]}\n"),
                 "1 port, 2 links, 4 zones")


def test_a_group_may_not_be_a_later_links_zone(check):
    text = link("groups: [b.example]") + "  - {name: b, vlan: 5, host-zone: b.example}\n"
    assert_fault(check(text), 5, "links.groups", "already belongs to link b")


def test_a_group_has_at_most_512_links(check):
    groups = "groups: [all.example, ALL.example, 'g{vlan}.example']"
    assert_valid(check(vlans(512, groups)), "1 port, 512 links, 1025 zones")
    assert_fault(check(vlans(513, groups)), 5, "link-defaults.groups",
                 "link v513 is one too many for the group all.example")


@pytest.mark.parametrize("key", ["hostname", "peers"])
def test_a_name_server_may_not_be_in_a_group(check, key):
    text = link("groups: [Science.example]") + f"server:\n  {key}: ns.science.example\n"
    assert_fault(check(text), 7, f"server.{key}",
                 "inside a proxied zone, the group Science.example")


def test_a_links_name_outranks_a_domain_in_browse(check):
    assert_valid(check(link("browse: {b: [real.example], db: b.example}")
                       + "  - {name: b.example, vlan: 5, zone: real.example}\n"))


def test_a_list_with_the_vlan_in_it_is_read_for_each_link(check):
    assert_fault(check(vlans(3, "browse: {b: [v1, v2], db: 'v{vlan}'}")), 5,
                 "link-defaults.browse.db", "v3.home.arpa is not in the list b")
    assert_fault(check(vlans(300, "clients: ['10.{vlan}.0.0/16']")), 5, "link-defaults.clients",
                 "10.256.0.0/16")


def test_an_alias_is_checked_for_each_use(check):
    assert_valid(check(link("clients: &staff [10.0.0.0/8]", "realm: *staff")))
    assert_fault(check(link("clients: &staff [10.0.0.0/8]", "services: {deny: *staff}")), 5,
                 "links.services.deny", "not a service type")


def cost_of_check(path, text):
    """Seconds of processor time, and megabytes."""
    path.write_text(text)
    program = str(binary("farlinkd"))
    child = os.posix_spawn(program, [program, "--check", "-c", str(path)], os.environ)
    _, status, usage = os.wait4(child, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def test_links_share_the_lists_that_they_inherit(tmp_path):
    path = tmp_path / "farlink.yaml"
    plain_seconds, plain_megabytes = cost_of_check(path, vlans(4094))
    seconds, megabytes = cost_of_check(path, vlans(
        4094, f"browse: {{b: {many('v{}', 240)}, db: v240, lb: {many(DOMAIN, 240)}}}",
        f"services: {{allow: {many(TYPE, 256)}, deny: {many(TYPE, 256)}}}", omissions(64, 64),
        f"clients: {many(PREFIX, 1024)}", f"realm: {many(PREFIX, 1024)}"))
    assert seconds < plain_seconds + 0.5
    assert megabytes < plain_megabytes + 16
