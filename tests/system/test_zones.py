"""Tests the translation of names (RFC 8766 5.3 to 5.5) and the administrative records (6)."""

from ipaddress import ip_address

import pytest

from support.messages import (Record, address, answers, denial, escaped, mdns, ptr, query, rcode,
                              soa, srv, txt)
from support.testbed import Link, on_both_families


def reverse(text):
    return ip_address(text).reverse_pointer


def reverse_zones(link):
    return [reverse(link.own[4]).split(".", 1)[1], reverse(link.own[6]).split(".", 16)[16]]


def test_service_names_go_to_the_rich_text_zone_and_hosts_to_the_host_zone(link, client):
    def service(zone, host_zone):
        instance = f"My Printer._ipp._tcp.{zone}"
        return [ptr(f"_services._dns-sd._udp.{zone}", f"_ipp._tcp.{zone}"),
                ptr(f"_ipp._tcp.{zone}", instance),
                srv(instance, 631, f"prnt.{host_zone}"),
                txt(instance, f"adminurl=http://prnt.{host_zone}/"),
                address(f"prnt.{host_zone}", "10.0.0.9"),
                address(f"prnt.{host_zone}", "2001:db8::9"),
                srv(f"Elsewhere._ipp._tcp.{zone}", 631, "print.example.org")]

    link.announce(service("local", "local"))
    for record in service(link.zone, link.host_zone):
        assert answers(client.ask(record.owner, record.type)) == {record}


def test_an_alias_is_translated_and_followed(link, client):
    def chain(zone):
        return {Record(f"thing.{zone}.", "CNAME", f"prnt.{zone}."),
                address(f"prnt.{zone}", "10.0.0.9")}

    link.announce(chain("local"))
    assert answers(client.ask(f"thing.{link.host_zone}", "A")) == chain(link.host_zone)


def test_labels_pass_byte_for_byte(link, client):
    label = r"Caf\195\169 \000\255 A\.B\\"
    link.announce([ptr("_ipp._tcp.local", f"{label}._ipp._tcp.local"),
                   txt(f"{label}._ipp._tcp.local", "a=b")])
    instance = f"{label}._ipp._tcp.{link.zone}"
    for record in (ptr(f"_ipp._tcp.{link.zone}", instance), txt(instance, "a=b")):
        assert answers(client.ask(record.owner, record.type)) == {record}


def test_matching_ignores_ascii_case_and_the_question_is_echoed_exactly(link, client):
    wire = query(f"lAmP.{link.zone.swapcase()}", "A").to_wire()
    client.send(wire)
    link.wait_for("waits.waiting", 1)
    link.announce([address("LaMp.LOCAL", "10.0.0.9")])
    late = client.receive()
    assert late[12:len(wire)] == wire[12:]
    assert late.endswith(bytes([10, 0, 0, 9]))
    assert client.exchange(wire) == late


def test_case_is_not_ignored_beyond_ascii(link, client):
    link.announce([txt("É.local", "upper"), txt("é.local", "lower")])
    assert answers(client.ask(f"é.{link.zone}", "TXT")) == {txt(f"é.{link.zone}", "lower")}


def test_ttls_are_capped_at_ten_seconds_and_never_raised(link, client):
    link.announce([address("long.local", "10.0.0.9")], ttl=4500)
    assert client.ask(f"long.{link.zone}", "A").answer[0].ttl == 10
    asked = client.post(f"short.{link.zone}", "A")
    link.wait_for("waits.waiting", 1)
    link.announce([address("short.local", "10.0.0.9")], ttl=5)
    assert 0 < client.reply_to(asked).answer[0].ttl <= 5


@on_both_families
def test_a_reverse_query_goes_to_the_link_unchanged(link, client, family):
    owner = reverse(ip_address(link.own[family]) + 8)
    asked = client.post(owner, "PTR")
    link.wait_for_question(owner, "PTR")
    link.device.send_mdns(mdns([ptr(owner, "prnt.local")]))
    assert answers(client.reply_to(asked)) == {ptr(owner, f"prnt.{link.host_zone}")}


def test_every_apex_has_the_soa_and_all_peer_proxies(link, client):
    for zone in (link.zone, link.host_zone, *reverse_zones(link)):
        assert answers(client.ask(zone, "SOA")) == {soa(zone)}
        assert answers(client.ask(zone, "NS")) == {
            Record(escaped(zone), "NS", f"proxy{number}.example.net.") for number in (1, 2)}
        assert denial(client.ask(zone, "A")) == soa(zone)
    assert link.questions_so_far(client) == []


def test_the_immediate_negative_answers_never_ask_the_link(link, client):
    services = ["_dns-llq._udp", "_dns-llq._tcp", "_dns-llq-tls._tcp", "_dns-push-tls._tcp",
                "_dns-update._udp", "_dns-update._tcp", "_dns-update-tls._tcp"]
    # A device must not be able to supply these records.
    link.announce([Record("below.local.", "NS", "rogue.local."),
                   *(srv(f"{service}.local", 53, "rogue.local") for service in services)])
    for zone in (link.zone, link.host_zone, *reverse_zones(link)):
        for kind in ("SOA", "NS", "DS"):
            assert denial(client.ask(f"below.{zone}", kind)) == soa(zone)
        for service, port in zip(services, (53, 53, 853, 853)):
            owner = f"{service}.{zone}"
            assert answers(client.ask(owner, "SRV")) == {srv(owner, port, "proxy1.example.net")}
        for service in services[4:]:
            assert denial(client.ask(f"{service}.{zone}", "SRV")) == soa(zone)
    zone = reverse_zones(link)[0]
    for label in ("b", "db", "lb", "r", "dr"):
        assert denial(client.ask(f"{label}._dns-sd._udp.0.{zone}", "PTR")) == soa(zone)
    assert link.questions_so_far(client) == []


@pytest.mark.parametrize("prefixes, inside, outside", [
    pytest.param(["10.1.4.1/22", "10.1.8.1/23"],
                 [["10.1.4.2", "10.1.7.254"], ["10.1.8.2", "10.1.9.254"]],
                 ["10.1.3.255", "10.1.10.0"], id="several octets"),
    pytest.param(["10.2.0.1/26", "10.2.0.65/27"],
                 [["10.2.0.2", "10.2.0.63"], ["10.2.0.64", "10.2.0.95"]],
                 ["10.2.0.96", "10.2.1.2"], id="part of an octet"),
    pytest.param(["2001:db8:1:4::1/62", "2001:db8:1:a::1/63"],
                 [["2001:db8:1:4::2", "2001:db8:1:7::2"], ["2001:db8:1:a::2", "2001:db8:1:b::2"]],
                 ["2001:db8:1:3::2", "2001:db8:1:8::2", "2001:db8:1:c::2"], id="several nibbles"),
])
def test_a_prefix_off_a_boundary_covers_just_its_addresses(own_testbed, prefixes, inside, outside):
    vlans = (301, 302)
    testbed = own_testbed.start({"links": [{"name": f"v{vlan}", "vlan": vlan, "addresses": [prefix],
                                            "zone": f"v{vlan}.example.com"}
                                           for vlan, prefix in zip(vlans, prefixes)]})
    client = testbed.client()
    links = [Link(testbed, vlan) for vlan in vlans]
    for link in links:
        link.announce([ptr(reverse(text), "prnt.local") for text in sum(inside, outside)])
    for link, addresses in zip(links, inside):
        for owner in map(reverse, addresses):
            assert answers(client.ask(owner, "PTR")) == {ptr(owner, f"prnt.{link.host_zone}")}
    for owner in map(reverse, outside):
        assert rcode(client.ask(owner, "PTR")) == "REFUSED"
