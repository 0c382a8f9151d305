"""`farlinkctl explain` gives what a client gets, and the cause."""

import json

import pytest
from lab.process import run

from support.messages import Advert, address, escaped, mdns, rcode, records
from support.rig import BRISK, Link, connect_to_stats, link_settings, module_rig

INSIDE, OUTSIDE = "127.0.0.2", "127.0.0.3"
rig = module_rig(BRISK, {"timing": {"silence": "1s"}}, links=[
    link_settings(60, {"realm": [INSIDE], "services": {"deny": ["_ssh._tcp"]},
                       "groups": ["All.example.com"], "omit-txt": {"_ipp._tcp": ["txtvers"]}}),
    link_settings(61, {"clients": [INSIDE], "groups": ["All.example.com"]}),
])


@pytest.fixture(scope="module", autouse=True)
def devices(rig):
    Link(rig, 60).announce([*Advert("Private", "10.0.60.9"), *Advert("Lost", "169.254.0.9"),
                            *Advert("Shell", "192.0.2.60", service="_ssh._tcp")], ttl=4500)
    Link(rig, 61).announce(Advert("Guarded", "192.0.2.61"), ttl=4500)


def explain(rig, *words):
    result = run(rig.daemon.ctl_command("explain", *words, "--json"), check=False)
    report = json.loads(result.stdout)
    assert result.returncode == (0 if report["result"] == "answer" else 3)
    return report


@pytest.mark.parametrize("owner, kind, source, result, rule", [
    ("private.v60.example.com", "A", INSIDE, "answer", None),
    ("private.v60.example.com", "A", OUTSIDE, "nodata", "realm"),
    ("lost.v60.example.com", "A", INSIDE, "nodata", "suppress-unusable"),
    ("Private._ipp._tcp.VLAN 60.example.com", "SRV", OUTSIDE, "nodata", "realm"),
    ("_ipp._tcp.VLAN 60.example.com", "PTR", INSIDE, "answer", "suppress-unusable"),
    ("_ssh._tcp.VLAN 60.example.com", "PTR", INSIDE, "nodata", "services"),
    ("guarded.v61.example.com", "A", OUTSIDE, "refused", "clients"),
    ("_ipp._tcp.All.example.com", "PTR", INSIDE, "answer", "suppress-unusable"),
    ("v60.example.com", "SOA", INSIDE, "answer", None),
    ("x.All.example.com", "A", INSIDE, "nodata", None),
    ("example.org", "A", INSIDE, "refused", None),
])
def test_it_agrees_with_a_real_query_and_names_the_rule(rig, owner, kind, source, result, rule):
    report = explain(rig, owner, kind, "--client", source)
    assert (report["result"], report["rule"]) == (result, rule)
    reply = rig.tcp(source=source).ask(owner, kind)
    assert (rcode(reply) == "REFUSED") == (result == "refused")
    assert len(report["answer"]) == len(records(reply.answer))
    assert {escaped(each["data"]) for each in report["answer"] if kind == "PTR"} <= {
        each.rdata for each in records(reply.answer)}


def test_it_follows_a_browse_to_the_address_that_hides_a_printer(rig):
    text = rig.daemon.ctl_text("explain", "_ipp._tcp.VLAN 60.example.com", "PTR")
    lines = [" ".join(line.split()) for line in text.splitlines()]
    assert {"zone VLAN 60.example.com", "omit-txt leaves out some keys"} < set(lines)
    assert any(line.startswith("link v60, VLAN 60 on trunk: ok") for line in lines)
    assert any(line.startswith("mDNS question _ipp._tcp.local PTR") for line in lines)
    at = lines.index("lost.local A 169.254.0.9")
    assert lines[at + 1].startswith("from 169.254.0.9 (02:00:00:00:00:0a) on v60")
    assert lines[at + 2] == "HIDDEN by suppress-unusable: the address is of no use off the link"
    assert "other clients may see less" in text


def test_with_no_client_given_it_takes_one_that_the_rules_let_in(rig):
    report = explain(rig, "guarded.v61.example.com", "A")
    assert (report["client"], report["result"]) == (INSIDE, "answer")
    assert explain(rig, "v60.example.com", "SOA", "--client", "8.8.8.8")["rule"] == "server.allow"


def test_in_a_group_it_shows_what_a_closed_link_keeps_from_the_client(rig):
    report = explain(rig, "_ipp._tcp.All.example.com", "PTR", "--client", OUTSIDE)
    assert {each["hidden_by"] for each in report["records"] if each["link"] == "v61"} == {"clients"}
    assert report["elsewhere"] == []
    assert explain(rig, "_x._tcp.All.example.com", "PTR", "--client", OUTSIDE)["rule"] == "clients"
    assert len(explain(rig, "_ipp._tcp.All.example.com", "PTR")["answer"]) == 2


def test_it_asks_the_link_unless_told_not_to_and_counts_as_no_query(rig, link):
    queries = rig.growth("queries")
    assert explain(rig, f"lamp.{link.zone}", "A", "--cached")["result"] == "unknown"
    assert link.queries() == []
    connection = connect_to_stats(rig.daemon)
    connection.sendall(f"explain lamp.{link.host_zone} A\n".encode())
    link.wait_for_question("lamp.local", "A")
    link.device.send_mdns(mdns([address("lamp.local", "10.0.0.9")]))
    report = json.loads(connection.makefile().readline())
    assert report["question"] == {"name": "lamp.local", "type": "A", "asked": True}
    assert (report["answer"][0]["data"], queries()) == ("10.0.0.9", 0)


def test_it_points_to_a_missing_vlan_and_to_the_link_that_has_the_name(rig, link):
    report = explain(rig, f"guarded.{link.zone}", "A")
    assert (report["result"], report["elsewhere"]) == ("nodata", ["v61"])
    assert "is its VLAN on the trunk?" in report["reason"]
