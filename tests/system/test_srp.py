"""Tests the SRP registrar: the updates that it accepts and refuses, and how it serves them."""

import json
import time

import pytest
from lab import wait_until
from lab.daemon import binary
from lab.srp import Key
from lab.wire import ANY

from support import TIMEOUT
from support.clients import PushClient
from support.configuration import PORT, assert_fault, assert_valid
from support.dnssec import validated
from support.messages import (Advert, Record, additionals, address, answers, escaped, mdns, ptr,
                              rcode, srv, txt)
from support.srp import DEFAULT, SrpHost, add, clear, delete, register, register_all, submit
from support.testbed import SHORT_WAITS, Link, admin, link_settings, module_testbed
from support.web import HTTP, first_cells, render, samples

ZONE = "srp.example.com"
SRP = {"advertise": ["v60", "v61"], "zone": ZONE, "udp": ["192.0.2.10", "127.0.0.2"],
       "allow": ["127.0.0.0/29", "192.0.2.0/24"], "lease": {"min": "1s"}, "rate": 1000,
       "key-lease": {"min": "1s"}}
testbed = module_testbed(SHORT_WAITS, HTTP, {"srp": SRP, "dnssec": {"enabled": True},
                                             "timing": {"silence": "1s"}},
                         links=[link_settings(60), link_settings(61, {"clients": ["127.0.0.1"]})])


def served(client, host, zone=ZONE):
    return set().union(*(answers(client.ask(record.owner, record.type))
                         for record in host.records(zone)))


def refusal(testbed, wire, outcome, client=None):
    counted = testbed.growth(f"srp.updates.{outcome}")
    reply = submit(client or testbed.tcp(), wire)
    assert counted() == 1, reply
    return rcode(reply)


@pytest.mark.parametrize("transport, algorithm, zone, compress", [
    ("tcp", 13, DEFAULT, True), ("tls", 15, ZONE, False), ("udp", 15, DEFAULT, True),
    ("frames", 13, ZONE, True)])
def test_a_registration_is_served_on_every_path(testbed, transport, algorithm, zone, compress):
    sender = {"tcp": testbed.tcp, "tls": lambda: PushClient(testbed.proxy),
              "frames": testbed.known_client,
              "udp": lambda: testbed.udp(source="127.0.0.2")}[transport]()
    host = SrpHost("198.51.100.7", "2001:db8:7::7", key=Key(algorithm), zone=zone)
    assert register(sender, host, compress=compress) == (3600, 86400)
    for client in (sender, testbed.client(), testbed.udp()):
        for each in (ZONE, DEFAULT):
            assert served(client, host, each) == host.records(each)
            assert additionals(client.ask(f"{host.type}.{each}", "PTR", edns=0)) == (
                host.records(each) - {host.ptr(each)})
    assert validated(testbed.udp(), f"{host.label}.{ZONE}", "A").answer
    assert validated(testbed.udp(), f"{host.type}.{DEFAULT}", "PTR").answer
    hits = testbed.growth("memo_hits")
    assert served(testbed.client(), host) and hits() > 0


def test_the_registrar_can_be_found(client):
    for zone in (DEFAULT, ZONE):
        for service, port in (("_dnssd-srp._tcp", 53), ("_dnssd-srp-tls._tcp", 853)):
            assert answers(client.ask(f"{service}.{zone}", "SRV")) == {
                srv(f"{service}.{zone}", port, "proxy1.example.net")}


def test_leases_are_bounded_and_answered_in_the_form_asked(testbed):
    host, client = SrpHost(), testbed.tcp()
    assert register(client, host, leases=(10 ** 6, 10 ** 8)) == (7200, 14 * 86400)
    assert register(client, host, leases=(600,)) == (600,)
    now = int(time.time())
    assert register(client, host, times=(now - 60, now + 60)) == (3600, 86400)


def bad_updates(host):
    """Updates that must be refused, by fault. Each is a message, its counter and its RCODE."""
    own, service = host.host_part(), host.service_part()
    owner, instance = f"{host.label}.{DEFAULT}", f"{host.instance}.{DEFAULT}"
    not_srp = {
        "no host": service, "no key": own[:-1] + service, "host not cleared": own[1:],
        "no address": [own[0], own[-1]], "two hosts": own + SrpHost(key=host.key).host_part(),
        "no TXT": own + service[:-1], "no SRV": own + service[:2] + service[3:],
        "PTR alone": own + service[:1], "service not cleared": own + service[:1] + service[2:],
        "foreign target": own + [*service[:2], add(srv(instance, 1, f"x.{DEFAULT}")), service[3]],
        "other type": own + [add(Record(escaped(owner), "MX", f"1 {owner}."))],
        "PTR of another type": own + service + [add(ptr(f"_x._tcp.{DEFAULT}", instance))],
        "two keys": own + service + [add(Record(escaped(instance), "KEY", Key().rdata))],
        "two TTLs": own + [add(address(owner, "10.9.9.9"), 7)],
        "one address deleted": own + [delete(address(owner, "10.9.9.9"))],
        "two TTLs in a list": own + service + [
            (*each[:3], each[3] and 70, each[4]) for each in SrpHost(
                label=host.label, service=host.type).service_part()],
        "apex": own + [clear(DEFAULT)],
    }
    signed = {"unsigned": {"signer": False}, "other signer": {"signer": Key()},
              "expired": {"times": (1000, 2000)}}
    many = [add(address(owner, f"10.1.1.{n}")) for n in range(17)]
    return {
        **{why: (host.update(each), "not_srp", "REFUSED") for why, each in not_srp.items()},
        **{why: (host.update(**each), "bad_signature", "REFUSED") for why, each in signed.items()},
        "changed": (host.update().replace(b"v=1", b"v=2"), "bad_signature", "REFUSED"),
        "no lease": (host.update(leases=()), "not_srp", "REFUSED"),
        "short key lease": (host.update(leases=(60, 30)), "not_srp", "REFUSED"),
        "prerequisite": (host.update(prerequisites=[(owner, "ANY", ANY, 0, b"")]), "not_srp",
                         "REFUSED"),
        "many addresses": (host.update(own + many), "too_large", "REFUSED"),
        "long TXT": (host.update(own + service + [add(txt(instance, *6 * [250 * "x"]))]),
                     "too_large", "REFUSED"),
        "a link's zone": (host.update(zone="v60.example.com"), "not_our_zone", "NOTAUTH"),
        "outside": (host.update(own + [clear("x.example.org")]), "outside_zone", "NOTZONE"),
        **{label: (SrpHost(label=label).update(), "name_reserved", "REFUSED")
           for label in ("*", "WPAD")},
        "cut": (host.update()[:-9], "malformed", "FORMERR"),
        "odd lease": (host.update(leases=(1, 2, 3)), "malformed", "FORMERR"),
        "short address": (host.update(own + [add(Record(owner, "A", b"\1"))]), "malformed",
                          "FORMERR"),
    }


@pytest.mark.parametrize("why", bad_updates(SrpHost()))
def test_a_refusal_has_its_rcode_and_counter_and_changes_nothing(testbed, why):
    host = SrpHost()
    wire, outcome, code = bad_updates(host)[why]
    assert refusal(testbed, wire, outcome) == code
    assert not answers(testbed.udp().ask(f"{host.label}.{ZONE}", "ANY"))


def test_only_the_named_sources_may_register(testbed):
    for client in (testbed.tcp(source="127.0.0.9"), testbed.udp(source="127.0.0.3")):
        assert refusal(testbed, SrpHost().update(), "not_allowed", client) == "REFUSED"


def test_names_go_to_the_first_key_and_an_update_applies_whole_or_not_at_all(testbed):
    first, client = SrpHost(), testbed.tcp()
    register(client, first)
    same_host, same_service = SrpHost(label=first.label.upper()), SrpHost()
    same_service.type, same_service.instance = first.type, first.instance
    for other in (same_host, same_service):
        assert refusal(testbed, other.update(), "name_taken") == "YXDOMAIN"
    assert served(client, first) == first.records(ZONE)
    assert not answers(client.ask(f"{same_service.label}.{ZONE}", "A"))
    assert not answers(client.ask(f"{same_host.type}.{ZONE}", "PTR"))


def test_of_two_keys_that_ask_at_once_one_wins(testbed):
    client, first = testbed.tcp(), SrpHost()
    for host in (first, SrpHost(label=first.label)):
        client.send(host.update())
    assert sorted(client.receive()[3] & 15 for _ in range(2)) == [0, 6]
    assert served(client, first) == first.records(ZONE)


def test_a_subscriber_follows_changes_subtypes_and_removals(testbed):
    host, client, subscriber = SrpHost(), testbed.tcp(), PushClient(testbed.proxy)
    second = SrpHost(label=host.label, key=host.key, service=host.type)
    for owner, kind in ((f"{host.type}.{DEFAULT}", "PTR"), (f"_a._sub.{host.type}.{ZONE}", "PTR"),
                        (f"{host.instance}.{DEFAULT}", "TXT")):
        assert subscriber.subscribe(owner, kind) == 0
    host.subtypes = ["_a"]
    register(client, host)
    subscriber.wait_for(host.ptr(DEFAULT), host.ptr(ZONE, "_a"), host.txt(DEFAULT))
    host.subtypes, host.text = [], "v=2"
    register(client, host)
    register(client, second)
    subscriber.wait_for(host.ptr(DEFAULT), second.ptr(DEFAULT), host.txt(DEFAULT))
    register(client, host, host.host_part() + host.service_removal())
    subscriber.wait_for(second.ptr(DEFAULT))
    assert register(client, host, host.host_part(), leases=(0, 600)) == (0, 600)
    subscriber.wait_for()
    assert not served(client, second)
    assert refusal(testbed, SrpHost(label=host.label).update(), "name_taken") == "YXDOMAIN"
    register(client, host, host.host_part(), leases=(0, 0))
    register(client, SrpHost(label=host.label))


def test_a_removal_needs_no_key_record_but_the_right_signature(testbed):
    host, client = SrpHost(), testbed.tcp()
    register(client, host)
    bare = {"instructions": host.host_part()[:1], "leases": (0, 0)}
    assert refusal(testbed, host.update(signer=Key(), **bare), "bad_signature") == "REFUSED"
    assert served(client, host)
    for _ in range(2):
        assert register(client, host, **bare) == (0, 0)
    assert admin(testbed.daemon, f"registrations {host.label}")["total"] == 0


def test_a_service_can_be_removed_through_another_host_of_its_key(testbed):
    host, client = SrpHost(), testbed.tcp()
    register(client, host)
    host.label += "-b"
    register(client, host, host.host_part() + host.service_removal())
    assert not answers(client.ask(f"{host.instance}.{ZONE}", "SRV"))


def test_in_the_default_zone_a_service_never_leads_to_a_host_of_the_same_name(testbed, client):
    for vlan, label in ((60, "Alpha"), (61, "Beta")):
        Link(testbed, vlan).announce([srv(f"{label}._twin._tcp.local", 1, "twin.local"),
                                      address("twin.local", f"198.51.100.{vlan}")])
    for label, vlan, zone in (("Alpha", 60, DEFAULT), ("Beta", 61, "v61.example.com")):
        assert additionals(testbed.udp().ask(f"{label}._twin._tcp.{DEFAULT}", "SRV")) == {
            address(f"twin.{zone}", f"198.51.100.{vlan}")}


def test_records_end_with_the_lease_and_the_name_with_the_key_lease(testbed):
    host, client = SrpHost(), testbed.tcp()
    register(client, host)
    register(client, host, leases=(1, 3600))
    wait_until(lambda: not served(client, host), TIMEOUT, "the lease to end")
    assert refusal(testbed, SrpHost(label=host.label).update(), "name_taken") == "YXDOMAIN"
    register(client, host, leases=(1, 1))
    wait_until(lambda: admin(testbed.daemon, f"registrations {host.label}")["total"] == 0, TIMEOUT,
               "the key lease to end")
    register(client, SrpHost(label=host.label))


def test_the_default_zone_adds_what_the_links_have_once_and_by_their_policy(testbed):
    host = SrpHost(service="_union._tcp")
    register(testbed.tcp(), host)
    both, payroll = (Advert(label, "198.51.100.9", service=host.type)
                     for label in ("Both", "Payroll"))
    Link(testbed, 60).announce([*both, *host.records("local")])
    Link(testbed, 61).announce([*both, *payroll])

    def moved(*records):
        return {Record(*(text.replace(".local.", f".{DEFAULT}.") for text in record))
                for record in records}

    for client, adverts in ((testbed.udp(), [both, payroll]), (testbed.client(), [both])):
        assert answers(client.ask(f"{host.type}.{DEFAULT}", "PTR")) == moved(
            host.ptr("local"), *(advert.ptr for advert in adverts))
        for advert in (both, payroll):
            [wanted] = moved(advert.srv)
            assert answers(client.ask(wanted.owner, "SRV")) == ({wanted} if advert in adverts
                                                                else set())
    assert answers(testbed.udp().ask(f"{host.type}.{ZONE}", "PTR")) == {host.ptr(ZONE)}


def test_the_default_zone_asks_the_links_for_what_it_lacks(testbed, client):
    asked = client.post(f"far-away.{DEFAULT}", "A")
    link = Link(testbed, 60)
    link.wait_for_question("far-away.local", "A")
    link.device.send_mdns(mdns([address("far-away.local", "198.51.100.3")]))
    assert answers(client.reply_to(asked)) == {address(f"far-away.{DEFAULT}", "198.51.100.3")}


def test_farlinkctl_registers_lists_and_removes(testbed):
    def ctl(*words, key="one.pem"):
        return testbed.proxy.run(binary("farlinkctl"), "register", "kiosk", *words, "--server",
                                 "127.0.0.1", "--key", testbed.lab.path / key, check=False)

    instance = "<b>Kiosk._http._tcp"
    assert "for 7200 s" in ctl("198.51.100.4", "2001:db8:7::4", "--service", instance, "--port",
                               "8080", "--txt", "a=1", "--txt", "b", "--subtype", "_s").stdout
    assert answers(testbed.udp().ask(f"{instance}.{ZONE}", "TXT")) == {
        txt(f"{instance}.{ZONE}", "a=1", "b")}
    [entry] = testbed.daemon.ctl("registrations", "kiosk")["registrations"]
    assert (entry["addresses"], entry["source"]) == (["198.51.100.4", "2001:db8:7::4"], "127.0.0.1")
    assert [(each["port"], len(each["lists"])) for each in entry["services"]] == [(8080, 2)]
    assert instance in testbed.daemon.ctl_text("registrations", "--search", "KIOSK")
    page = render(testbed)
    assert "kiosk" in first_cells(page, "hosts") and "&lt;b&gt;Kiosk" in page
    assert any("srp_hosts" in key and value > 0 for key, value in samples(testbed).items())
    refused = ctl("198.51.100.5", "--cleartext", key="two.pem")
    assert refused.returncode == 5 and "YXDOMAIN: a name belongs to another key" in refused.stderr
    assert json.loads(ctl("198.51.100.4", "--service", instance, "--remove", "--json").stdout)
    assert not answers(testbed.udp().ask(f"{instance}.{ZONE}", "TXT"))
    testbed.daemon.ctl("registrations", f"kiosk.{ZONE}", "--remove")
    assert "no host" in admin(testbed.daemon, "registrations kiosk --remove")["error"]
    assert "Registered" in ctl("198.51.100.5", key="two.pem").stdout
    assert "Removed" in ctl("--remove", key="two.pem").stdout
    assert admin(testbed.daemon, "registrations kiosk")["total"] == 0


def test_it_is_off_unless_configured(own_testbed):
    testbed = own_testbed.start()
    assert rcode(submit(testbed.tcp(), SrpHost().update())) == "NOTIMP"
    assert rcode(testbed.udp().ask(f"_dnssd-srp._tcp.{DEFAULT}", "SRV")) == "REFUSED"


def test_quotas_hold_per_source_and_in_total_but_never_stop_a_renewal(own_testbed):
    testbed = own_testbed.start({"srp": {"hosts": 3, "hosts-per-source": 2}})
    hosts, one, two = [SrpHost() for _ in range(4)], testbed.tcp(), testbed.tcp(source="127.0.0.2")
    register_all(one, hosts[:2])
    assert refusal(testbed, hosts[2].update(), "over_quota", one) == "REFUSED"
    register(two, hosts[2])
    assert refusal(testbed, hosts[3].update(), "over_quota", two) == "REFUSED"
    register_all(one, hosts[:3])
    register(one, hosts[0], leases=(0, 0))
    register(two, hosts[3])


def test_one_source_cannot_take_every_record_and_ended_names_give_way(own_testbed):
    testbed = own_testbed.start({"srp": {"hosts-per-source": 10}})

    def crowded(host, subtypes):
        services = [SrpHost(label=host.label, key=host.key, service="_a._tcp") for _ in range(64)]
        for each in services:
            each.subtypes = [f"_s{n}" for n in range(subtypes)]
        return host.host_part() + [part for each in services for part in each.service_part()]

    first, second, client = SrpHost(), SrpHost(), testbed.tcp()
    register(client, first, crowded(first, 20))
    assert refusal(testbed, second.update(crowded(second, 20)), "over_quota") == "REFUSED"
    register(testbed.tcp(source="127.0.0.2"), second, crowded(second, 20))
    assert refusal(testbed, first.update(), "too_large") == "REFUSED"
    register(client, first, first.host_part(), leases=(0, 600))
    register(client, first)


def test_signature_checks_keep_to_their_rate(own_testbed):
    testbed = own_testbed.start({"srp": {"verify-rate": 10, "udp": ["127.0.0.1"]}})
    client, wire, began = testbed.udp(), SrpHost().update(signer=Key()), time.monotonic()
    for _ in range(100):
        client.send(wire)
    codes = [client.receive()[3] & 15 for _ in range(100)]
    counts = testbed.count("srp.updates")
    assert (counts["bad_signature"], counts["overloaded"]) == (codes.count(5), codes.count(2))
    assert 0 < codes.count(5) <= 10 * (time.monotonic() - began) + 4


def test_each_link_can_have_a_zone_and_names_are_unique_across_them(own_testbed):
    testbed = own_testbed.start({"srp": {"advertise": ["v20", "v21"],
                                         "zone": "{link}.srp.example.com"}})
    for vlan in (20, 21):
        testbed.proxy.ip("address", "add", f"10.0.{vlan}.9/32", "dev", "lo")
    host, client = SrpHost(), testbed.tcp(source="10.0.21.9")
    register(client, host)
    assert served(client, host, "v21.srp.example.com") == host.records("v21.srp.example.com")
    assert not served(client, host, "v20.srp.example.com")
    other = testbed.tcp(source="10.0.20.9")
    for zone, outcome in (("v20", "name_taken"), ("v21", "not_our_zone")):
        refusal(testbed, SrpHost(label=host.label, zone=f"{zone}.srp.example.com").update(),
                outcome, other)
    register(other, host)
    assert served(client, host, "v20.srp.example.com") == host.records("v20.srp.example.com")
    assert not served(client, host, "v21.srp.example.com")


def test_a_reload_keeps_registrations_and_moves_them_to_a_new_zone(own_testbed):
    testbed = own_testbed.start({"srp": {"advertise": ["v20"], "zone": ZONE}})
    host = SrpHost()
    register(testbed.tcp(), host)
    assert served(testbed.client(), host)
    assert "reloaded" in testbed.reload({"srp": {"advertise": ["v20"], "zone": "new.example.com"}})
    assert served(testbed.client(), host, "new.example.com") == host.records("new.example.com")
    assert rcode(testbed.client().ask(f"{host.label}.{ZONE}", "A")) == "REFUSED"
    assert "needs a restart" in testbed.reload({"srp": {"advertise": ["v21"]}})["error"]


def test_the_settings_are_checked(check):
    def check_srp(text):
        return check(f"{PORT}links: [{{name: a, vlan: 2, zone: a.example.com}}]\nsrp: {text}\n")

    assert_valid(check_srp("{advertise: [a], allow: [192.0.2.0/24], zone: srp.example.com}"))
    for text, key, cause in (
            ("{advertise: [b]}", "srp.advertise", "no link is named b"),
            ("{zone: a.example.com}", "srp.zone", "duplicate"),
            ("{lease: {min: 2h, max: 1h}}", "srp.lease.min", "more than max"),
            ("{forward: {to: [192.0.2.53], allow: [0.0.0.0/0]}}", "srp.forward", "open resolver"),
            ("{tsr: {order: aple}}", "srp.tsr.order", "apple")):
        assert_fault(check_srp(text), 4, key, cause)
