"""The SRP registrar: what it accepts, what it refuses, and how it serves it."""

import json
import time

import pytest
from lab import wait_until
from lab.daemon import binary
from lab.srp import Key
from lab.wire import ANY

from support import PATIENCE
from support.clients import PushClient
from support.configuration import PORT, assert_fault, assert_valid
from support.dnssec import validated
from support.messages import (Advert, Record, additionals, address, answers, escaped, mdns, ptr,
                              rcode, srv, txt)
from support.rig import BRISK, Link, link_settings, module_rig, report
from support.srp import DEFAULT, Host, add, clear, delete, register, register_all, submit
from support.web import HTTP, first_cells, render, samples

ZONE = "srp.example.com"
SRP = {"advertise": ["v60", "v61"], "zone": ZONE, "udp": ["192.0.2.10", "127.0.0.2"],
       "allow": ["127.0.0.0/29", "192.0.2.0/24"], "lease": {"min": "1s"}, "rate": 1000,
       "key-lease": {"min": "1s"}}
rig = module_rig(BRISK, HTTP, {"srp": SRP, "dnssec": {"enabled": True},
                               "timing": {"silence": "1s"}},
                 links=[link_settings(60), link_settings(61, {"clients": ["127.0.0.1"]})])


def served(client, host, zone=ZONE):
    return set().union(*(answers(client.ask(record.owner, record.type))
                         for record in host.records(zone)))


def refusal(rig, wire, outcome, client=None):
    counted = rig.growth(f"srp.updates.{outcome}")
    reply = submit(client or rig.tcp(), wire)
    assert counted() == 1, reply
    return rcode(reply)


@pytest.mark.parametrize("transport, algorithm, zone, compress", [
    ("tcp", 13, DEFAULT, True), ("tls", 15, ZONE, False), ("udp", 15, DEFAULT, True),
    ("frames", 13, ZONE, True)])
def test_a_registration_is_served_on_every_path(rig, transport, algorithm, zone, compress):
    sender = {"tcp": rig.tcp, "tls": lambda: PushClient(rig.proxy), "frames": rig.known_client,
              "udp": lambda: rig.udp(source="127.0.0.2")}[transport]()
    host = Host("198.51.100.7", "2001:db8:7::7", key=Key(algorithm), zone=zone)
    assert register(sender, host, compress=compress) == (3600, 86400)
    for client in (sender, rig.client(), rig.udp()):
        for each in (ZONE, DEFAULT):
            assert served(client, host, each) == host.records(each)
            assert additionals(client.ask(f"{host.type}.{each}", "PTR", edns=0)) == (
                host.records(each) - {host.ptr(each)})
    assert validated(rig.udp(), f"{host.label}.{ZONE}", "A").answer
    assert validated(rig.udp(), f"{host.type}.{DEFAULT}", "PTR").answer
    hits = rig.growth("memo_hits")
    assert served(rig.client(), host) and hits() > 0


def test_the_registrar_can_be_found(client):
    for zone in (DEFAULT, ZONE):
        for service, port in (("_dnssd-srp._tcp", 53), ("_dnssd-srp-tls._tcp", 853)):
            assert answers(client.ask(f"{service}.{zone}", "SRV")) == {
                srv(f"{service}.{zone}", port, "proxy1.example.net")}


def test_leases_are_bounded_and_answered_in_the_form_asked(rig):
    host, client = Host(), rig.tcp()
    assert register(client, host, leases=(10 ** 6, 10 ** 8)) == (7200, 14 * 86400)
    assert register(client, host, leases=(600,)) == (600,)
    now = int(time.time())
    assert register(client, host, times=(now - 60, now + 60)) == (3600, 86400)


def spoilt(host):
    """Updates that must be refused, by what is wrong: the message, its counter and its RCODE."""
    own, service = host.host_part(), host.service_part()
    owner, instance = f"{host.label}.{DEFAULT}", f"{host.instance}.{DEFAULT}"
    not_srp = {
        "no host": service, "no key": own[:-1] + service, "host not cleared": own[1:],
        "no address": [own[0], own[-1]], "two hosts": own + Host(key=host.key).host_part(),
        "no TXT": own + service[:-1], "no SRV": own + service[:2] + service[3:],
        "PTR alone": own + service[:1], "service not cleared": own + service[:1] + service[2:],
        "foreign target": own + [*service[:2], add(srv(instance, 1, f"x.{DEFAULT}")), service[3]],
        "other type": own + [add(Record(escaped(owner), "MX", f"1 {owner}."))],
        "PTR of another type": own + service + [add(ptr(f"_x._tcp.{DEFAULT}", instance))],
        "two keys": own + service + [add(Record(escaped(instance), "KEY", Key().rdata))],
        "two TTLs": own + [add(address(owner, "10.9.9.9"), 7)],
        "one address deleted": own + [delete(address(owner, "10.9.9.9"))],
        "two TTLs in a list": own + service + [
            (*each[:3], each[3] and 70, each[4]) for each in Host(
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
        **{label: (Host(label=label).update(), "name_reserved", "REFUSED")
           for label in ("*", "WPAD")},
        "cut": (host.update()[:-9], "malformed", "FORMERR"),
        "odd lease": (host.update(leases=(1, 2, 3)), "malformed", "FORMERR"),
        "short address": (host.update(own + [add(Record(owner, "A", b"\1"))]), "malformed",
                          "FORMERR"),
    }


@pytest.mark.parametrize("why", spoilt(Host()))
def test_a_refusal_has_its_rcode_and_counter_and_changes_nothing(rig, why):
    host = Host()
    wire, outcome, code = spoilt(host)[why]
    assert refusal(rig, wire, outcome) == code
    assert not answers(rig.udp().ask(f"{host.label}.{ZONE}", "ANY"))


def test_only_the_named_sources_may_register(rig):
    for client in (rig.tcp(source="127.0.0.9"), rig.udp(source="127.0.0.3")):
        assert refusal(rig, Host().update(), "not_allowed", client) == "REFUSED"


def test_names_go_to_the_first_key_and_an_update_applies_whole_or_not_at_all(rig):
    first, client = Host(), rig.tcp()
    register(client, first)
    same_host, same_service = Host(label=first.label.upper()), Host()
    same_service.type, same_service.instance = first.type, first.instance
    for other in (same_host, same_service):
        assert refusal(rig, other.update(), "name_taken") == "YXDOMAIN"
    assert served(client, first) == first.records(ZONE)
    assert not answers(client.ask(f"{same_service.label}.{ZONE}", "A"))
    assert not answers(client.ask(f"{same_host.type}.{ZONE}", "PTR"))


def test_of_two_keys_that_ask_at_once_one_wins(rig):
    client, first = rig.tcp(), Host()
    for host in (first, Host(label=first.label)):
        client.send(host.update())
    assert sorted(client.receive()[3] & 15 for _ in range(2)) == [0, 6]
    assert served(client, first) == first.records(ZONE)


def test_a_subscriber_follows_changes_subtypes_and_removals(rig):
    host, client, subscriber = Host(), rig.tcp(), PushClient(rig.proxy)
    second = Host(label=host.label, key=host.key, service=host.type)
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
    assert refusal(rig, Host(label=host.label).update(), "name_taken") == "YXDOMAIN"
    register(client, host, host.host_part(), leases=(0, 0))
    register(client, Host(label=host.label))


def test_a_removal_needs_no_key_record_but_the_right_signature(rig):
    host, client = Host(), rig.tcp()
    register(client, host)
    bare = {"instructions": host.host_part()[:1], "leases": (0, 0)}
    assert refusal(rig, host.update(signer=Key(), **bare), "bad_signature") == "REFUSED"
    assert served(client, host)
    for _ in range(2):
        assert register(client, host, **bare) == (0, 0)
    assert report(rig.daemon, f"registrations {host.label}")["total"] == 0


def test_a_service_can_be_removed_through_another_host_of_its_key(rig):
    host, client = Host(), rig.tcp()
    register(client, host)
    host.label += "-b"
    register(client, host, host.host_part() + host.service_removal())
    assert not answers(client.ask(f"{host.instance}.{ZONE}", "SRV"))


def test_in_the_default_zone_a_service_never_leads_to_a_namesake_of_its_host(rig, client):
    for vlan, label in ((60, "Alpha"), (61, "Beta")):
        Link(rig, vlan).announce([srv(f"{label}._twin._tcp.local", 1, "twin.local"),
                                  address("twin.local", f"198.51.100.{vlan}")])
    for label, vlan, zone in (("Alpha", 60, DEFAULT), ("Beta", 61, "v61.example.com")):
        assert additionals(rig.udp().ask(f"{label}._twin._tcp.{DEFAULT}", "SRV")) == {
            address(f"twin.{zone}", f"198.51.100.{vlan}")}


def test_records_end_with_the_lease_and_the_name_with_the_key_lease(rig):
    host, client = Host(), rig.tcp()
    register(client, host)
    register(client, host, leases=(1, 3600))
    wait_until(lambda: not served(client, host), PATIENCE, "the lease to end")
    assert refusal(rig, Host(label=host.label).update(), "name_taken") == "YXDOMAIN"
    register(client, host, leases=(1, 1))
    wait_until(lambda: report(rig.daemon, f"registrations {host.label}")["total"] == 0, PATIENCE,
               "the key lease to end")
    register(client, Host(label=host.label))


def test_the_default_zone_adds_what_the_links_have_once_and_by_their_policy(rig):
    host = Host(service="_union._tcp")
    register(rig.tcp(), host)
    both, guarded = (Advert(label, "198.51.100.9", service=host.type)
                     for label in ("Both", "Guarded"))
    Link(rig, 60).announce([*both, *host.records("local")])
    Link(rig, 61).announce([*both, *guarded])

    def moved(*records):
        return {Record(*(text.replace(".local.", f".{DEFAULT}.") for text in record))
                for record in records}

    for client, adverts in ((rig.udp(), [both, guarded]), (rig.client(), [both])):
        assert answers(client.ask(f"{host.type}.{DEFAULT}", "PTR")) == moved(
            host.ptr("local"), *(advert.ptr for advert in adverts))
        for advert in (both, guarded):
            [wanted] = moved(advert.srv)
            assert answers(client.ask(wanted.owner, "SRV")) == ({wanted} if advert in adverts
                                                                else set())
    assert answers(rig.udp().ask(f"{host.type}.{ZONE}", "PTR")) == {host.ptr(ZONE)}


def test_the_default_zone_asks_the_links_for_what_it_lacks(rig, client):
    asked = client.post(f"far-away.{DEFAULT}", "A")
    link = Link(rig, 60)
    link.wait_for_question("far-away.local", "A")
    link.device.send_mdns(mdns([address("far-away.local", "198.51.100.3")]))
    assert answers(client.reply_to(asked)) == {address(f"far-away.{DEFAULT}", "198.51.100.3")}


def test_farlinkctl_registers_lists_and_removes(rig):
    def ctl(*words, key="one.pem"):
        return rig.proxy.run(binary("farlinkctl"), "register", "kiosk", *words, "--server",
                             "127.0.0.1", "--key", rig.lab.path / key, check=False)

    instance = "<b>Kiosk._http._tcp"
    assert "for 7200 s" in ctl("198.51.100.4", "2001:db8:7::4", "--service", instance, "--port",
                               "8080", "--txt", "a=1", "--txt", "b", "--subtype", "_s").stdout
    assert answers(rig.udp().ask(f"{instance}.{ZONE}", "TXT")) == {
        txt(f"{instance}.{ZONE}", "a=1", "b")}
    [entry] = rig.daemon.ctl("registrations", "kiosk")["registrations"]
    assert (entry["addresses"], entry["source"]) == (["198.51.100.4", "2001:db8:7::4"], "127.0.0.1")
    assert [(each["port"], len(each["lists"])) for each in entry["services"]] == [(8080, 2)]
    assert instance in rig.daemon.ctl_text("registrations", "--search", "KIOSK")
    page = render(rig)
    assert "kiosk" in first_cells(page, "hosts") and "&lt;b&gt;Kiosk" in page
    assert any("srp_hosts" in key and value > 0 for key, value in samples(rig).items())
    refused = ctl("198.51.100.5", "--cleartext", key="two.pem")
    assert refused.returncode == 5 and "YXDOMAIN: a name belongs to another key" in refused.stderr
    assert json.loads(ctl("198.51.100.4", "--service", instance, "--remove", "--json").stdout)
    assert not answers(rig.udp().ask(f"{instance}.{ZONE}", "TXT"))
    rig.daemon.ctl("registrations", f"kiosk.{ZONE}", "--remove")
    assert "no host" in report(rig.daemon, "registrations kiosk --remove")["error"]
    assert "Registered" in ctl("198.51.100.5", key="two.pem").stdout
    assert "Removed" in ctl("--remove", key="two.pem").stdout
    assert report(rig.daemon, "registrations kiosk")["total"] == 0


def test_it_is_off_unless_configured(own_rig):
    rig = own_rig.start()
    assert rcode(submit(rig.tcp(), Host().update())) == "NOTIMP"
    assert rcode(rig.udp().ask(f"_dnssd-srp._tcp.{DEFAULT}", "SRV")) == "REFUSED"


def test_quotas_hold_per_source_and_in_total_but_never_stop_a_renewal(own_rig):
    rig = own_rig.start({"srp": {"hosts": 3, "hosts-per-source": 2}})
    hosts, one, two = [Host() for _ in range(4)], rig.tcp(), rig.tcp(source="127.0.0.2")
    register_all(one, hosts[:2])
    assert refusal(rig, hosts[2].update(), "over_quota", one) == "REFUSED"
    register(two, hosts[2])
    assert refusal(rig, hosts[3].update(), "over_quota", two) == "REFUSED"
    register_all(one, hosts[:3])
    register(one, hosts[0], leases=(0, 0))
    register(two, hosts[3])


def test_one_source_cannot_take_every_record_and_ended_names_give_way(own_rig):
    rig = own_rig.start({"srp": {"hosts-per-source": 10}})

    def crowded(host, subtypes):
        services = [Host(label=host.label, key=host.key, service="_a._tcp") for _ in range(64)]
        for each in services:
            each.subtypes = [f"_s{n}" for n in range(subtypes)]
        return host.host_part() + [part for each in services for part in each.service_part()]

    first, second, client = Host(), Host(), rig.tcp()
    register(client, first, crowded(first, 20))
    assert refusal(rig, second.update(crowded(second, 20)), "over_quota") == "REFUSED"
    register(rig.tcp(source="127.0.0.2"), second, crowded(second, 20))
    assert refusal(rig, first.update(), "too_large") == "REFUSED"
    register(client, first, first.host_part(), leases=(0, 600))
    register(client, first)


def test_signature_checks_keep_to_their_rate(own_rig):
    rig = own_rig.start({"srp": {"verify-rate": 10, "udp": ["127.0.0.1"]}})
    client, wire, began = rig.udp(), Host().update(signer=Key()), time.monotonic()
    for _ in range(100):
        client.send(wire)
    codes = [client.receive()[3] & 15 for _ in range(100)]
    counts = rig.count("srp.updates")
    assert (counts["bad_signature"], counts["overloaded"]) == (codes.count(5), codes.count(2))
    assert 0 < codes.count(5) <= 10 * (time.monotonic() - began) + 4


def test_each_link_can_have_a_zone_and_names_are_unique_across_them(own_rig):
    rig = own_rig.start({"srp": {"advertise": ["v20", "v21"], "zone": "{link}.srp.example.com"}})
    for vlan in (20, 21):
        rig.proxy.ip("address", "add", f"10.0.{vlan}.9/32", "dev", "lo")
    host, client = Host(), rig.tcp(source="10.0.21.9")
    register(client, host)
    assert served(client, host, "v21.srp.example.com") == host.records("v21.srp.example.com")
    assert not served(client, host, "v20.srp.example.com")
    other = rig.tcp(source="10.0.20.9")
    for zone, outcome in (("v20", "name_taken"), ("v21", "not_our_zone")):
        refusal(rig, Host(label=host.label, zone=f"{zone}.srp.example.com").update(), outcome,
                other)
    register(other, host)
    assert served(client, host, "v20.srp.example.com") == host.records("v20.srp.example.com")
    assert not served(client, host, "v21.srp.example.com")


def test_a_reload_keeps_registrations_and_moves_them_to_a_new_zone(own_rig):
    rig = own_rig.start({"srp": {"advertise": ["v20"], "zone": ZONE}})
    host = Host()
    register(rig.tcp(), host)
    assert served(rig.client(), host)
    assert "reloaded" in rig.reload({"srp": {"advertise": ["v20"], "zone": "new.example.com"}})
    assert served(rig.client(), host, "new.example.com") == host.records("new.example.com")
    assert rcode(rig.client().ask(f"{host.label}.{ZONE}", "A")) == "REFUSED"
    assert "needs a restart" in rig.reload({"srp": {"advertise": ["v21"]}})["error"]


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
