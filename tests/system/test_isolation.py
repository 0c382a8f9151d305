"""Tests that a device's records stay in its link's zones, and replace none of the proxy's own."""

from support.messages import Record, address, answers, mdns, ptr, rcode, records, srv, txt
from support.testbed import SHORT_WAITS, module_testbed

testbed = module_testbed(SHORT_WAITS, {"timing": {"silence": "1s"}})


def whole(reply):
    return rcode(reply), *map(records, (reply.answer, reply.authority, reply.additional))


def test_a_device_cannot_replace_an_administrative_record(testbed, link, client):
    services = ["_dns-push-tls._tcp", "_dns-llq._udp", "_dns-llq._tcp", "_dns-llq-tls._tcp",
                "_dns-update._udp", "_dns-update._tcp", "_dns-update-tls._tcp"]
    reverse = f"{link.vlan}.0.10.in-addr.arpa"
    asked = [*((f"{service}.{link.zone}", "SRV") for service in services),
             *((zone, kind) for zone in (link.zone, link.host_zone, reverse)
               for kind in ("SOA", "NS", "DS", "DNSKEY", "ANY")),
             *((f"{kind}._dns-sd._udp.0.{reverse}", "PTR") for kind in ("b", "db", "lb"))]
    before = [whole(client.ask(*each)) for each in asked]
    link.announce([
        address("evil.local", "10.6.6.6"),
        *(srv(f"{service}.local", 666, "evil.local") for service in services),
        *(Record(apex, kind, data) for apex in ("local.", f"{reverse}.") for kind, data in [
            ("NS", "evil.local."), ("SOA", "evil.local. evil.local. 1 1 1 1 1"),
            ("CNAME", "evil.local."), ("DNAME", "evil.example."), ("DNSKEY", "257 3 15 AAAA")]),
        *(ptr(f"{kind}._dns-sd._udp.{tail}", "evil.example") for kind in ("b", "db", "lb")
          for tail in ("local", f"0.{reverse}")),
    ], flush=True)
    assert [whole(client.ask(*each)) for each in asked] == before


def test_a_device_cannot_speak_for_another_link_or_the_world(testbed, link, client):
    other = testbed.link()
    lamp = [address("lamp.local", f"10.0.{other.vlan}.9"),
            ptr(f"9.{other.vlan}.0.10.in-addr.arpa", "lamp.local")]
    other.announce(lamp)
    link.announce(lamp[:1])
    link.announce(lamp, ttl=0)
    link.wait_for("cache.records", 0)
    link.announce([address("lamp.local", "10.6.6.6"), ptr(lamp[1].owner, "evil.local"),
                   address(f"lamp.{other.host_zone}", "10.6.6.6"),
                   address("www.example.org", "10.6.6.6"),
                   address("proxy1.example.net", "10.6.6.6"),
                   ptr("_ipp._tcp.local", "P._ipp._tcp.local"), txt("P._ipp._tcp.local", "a"),
                   srv("P._ipp._tcp.local", 631, "www.example.org")], flush=True)
    assert answers(other.look_up(client, lamp[0])) == other.translated(lamp[:1])
    reverse = lamp[1].owner
    assert answers(client.ask(reverse, "PTR")) == {ptr(reverse, f"lamp.{other.host_zone}")}
    for name in ("www.example.org", "proxy1.example.net"):
        assert rcode(client.ask(name, "A")) == "REFUSED"
    for reply in (link.browse(client), client.ask(f"P._ipp._tcp.{link.zone}", "SRV")):
        served = answers(reply) | records(reply.additional)
        assert served and all(record.owner.endswith(".example.com.") for record in served)
    assert not answers(other.browse(client))


def test_no_question_or_answer_crosses_to_another_vlan(testbed, link, client):
    other = testbed.link()
    asked = client.post(f"lamp.{link.host_zone}", "A")
    link.wait_for_question("lamp.local", "A")
    other.announce([address("lamp.local", "10.6.6.6")])
    link.deliver(mdns(questions=[("secret.local", "A")], flags=0))
    link.announce([address("lamp.local", "10.0.0.9")])
    assert answers(client.reply_to(asked)) == {address(f"lamp.{link.host_zone}", "10.0.0.9")}
    assert other.questions_so_far(client) == []
    assert not [frame for frame in other.queries() if frame.data[2] & 0x80]
