"""Tests that `farlinkctl explain` shows the answer that a client gets, and the reason for it."""

import json

import pytest
from lab.process import run

from support.messages import Advert, address, escaped, mdns, rcode, records
from support.testbed import SHORT_WAITS, Link, connect_to_stats, link_settings, module_testbed

INSIDE, OUTSIDE = "127.0.0.2", "127.0.0.3"
testbed = module_testbed(SHORT_WAITS, {"timing": {"silence": "1s"}}, links=[
    link_settings(60, {"realm": [INSIDE], "services": {"deny": ["_ssh._tcp"]},
                       "groups": ["All.example.com"], "omit-txt": {"_ipp._tcp": ["txtvers"]}}),
    link_settings(61, {"clients": [INSIDE], "groups": ["All.example.com"]}),
])


@pytest.fixture(scope="module", autouse=True)
def devices(testbed):
    Link(testbed, 60).announce([*Advert("Private", "10.0.60.9"), *Advert("Lost", "169.254.0.9"),
                                *Advert("Shell", "192.0.2.60", service="_ssh._tcp")], ttl=4500)
    Link(testbed, 61).announce(Advert("Payroll", "192.0.2.61"), ttl=4500)


def explain(testbed, *words):
    result = run(testbed.daemon.ctl_command("explain", *words, "--json"), check=False)
    output = json.loads(result.stdout)
    assert result.returncode == (0 if output["result"] == "answer" else 3)
    return output


@pytest.mark.parametrize("owner, kind, source, result, rule", [
    ("private.v60.example.com", "A", INSIDE, "answer", None),
    ("private.v60.example.com", "A", OUTSIDE, "nodata", "realm"),
    ("lost.v60.example.com", "A", INSIDE, "nodata", "suppress-unusable"),
    ("Private._ipp._tcp.VLAN 60.example.com", "SRV", OUTSIDE, "nodata", "realm"),
    ("_ipp._tcp.VLAN 60.example.com", "PTR", INSIDE, "answer", "suppress-unusable"),
    ("_ssh._tcp.VLAN 60.example.com", "PTR", INSIDE, "nodata", "services"),
    ("payroll.v61.example.com", "A", OUTSIDE, "refused", "clients"),
    ("_ipp._tcp.All.example.com", "PTR", INSIDE, "answer", "suppress-unusable"),
    ("v60.example.com", "SOA", INSIDE, "answer", None),
    ("x.All.example.com", "A", INSIDE, "nodata", None),
    ("example.org", "A", INSIDE, "refused", None),
])
def test_it_agrees_with_a_real_query_and_names_the_rule(testbed, owner, kind, source, result, rule):
    output = explain(testbed, owner, kind, "--client", source)
    assert (output["result"], output["rule"]) == (result, rule)
    reply = testbed.tcp(source=source).ask(owner, kind)
    assert (rcode(reply) == "REFUSED") == (result == "refused")
    assert len(output["answer"]) == len(records(reply.answer))
    assert {escaped(each["data"]) for each in output["answer"] if kind == "PTR"} <= {
        each.rdata for each in records(reply.answer)}


def test_it_follows_a_browse_to_the_address_that_hides_a_printer(testbed):
    text = testbed.daemon.ctl_text("explain", "_ipp._tcp.VLAN 60.example.com", "PTR")
    lines = [" ".join(line.split()) for line in text.splitlines()]
    assert {"zone VLAN 60.example.com", "omit-txt leaves out some keys"} < set(lines)
    assert any(line.startswith("link v60, VLAN 60 on trunk: ok") for line in lines)
    assert any(line.startswith("mDNS question _ipp._tcp.local PTR") for line in lines)
    at = lines.index("lost.local A 169.254.0.9")
    assert lines[at + 1].startswith("from 169.254.0.9 (02:00:00:00:00:0a) on v60")
    assert lines[at + 2] == "HIDDEN by suppress-unusable: the address is of no use off the link"
    assert "other clients may see less" in text


def test_with_no_client_given_it_takes_one_that_the_rules_let_in(testbed):
    output = explain(testbed, "payroll.v61.example.com", "A")
    assert (output["client"], output["result"]) == (INSIDE, "answer")
    output = explain(testbed, "v60.example.com", "SOA", "--client", "8.8.8.8")
    assert output["rule"] == "server.allow"


def test_in_a_group_it_shows_what_a_closed_link_keeps_from_the_client(testbed):
    output = explain(testbed, "_ipp._tcp.All.example.com", "PTR", "--client", OUTSIDE)
    assert {each["hidden_by"] for each in output["records"] if each["link"] == "v61"} == {"clients"}
    assert output["elsewhere"] == []
    output = explain(testbed, "_x._tcp.All.example.com", "PTR", "--client", OUTSIDE)
    assert output["rule"] == "clients"
    assert len(explain(testbed, "_ipp._tcp.All.example.com", "PTR")["answer"]) == 2


def test_it_asks_the_link_unless_told_not_to_and_counts_as_no_query(testbed, link):
    queries = testbed.growth("queries")
    assert explain(testbed, f"lamp.{link.zone}", "A", "--cached")["result"] == "unknown"
    assert link.queries() == []
    connection = connect_to_stats(testbed.daemon)
    connection.sendall(f"explain lamp.{link.host_zone} A\n".encode())
    link.wait_for_question("lamp.local", "A")
    link.device.send_mdns(mdns([address("lamp.local", "10.0.0.9")]))
    output = json.loads(connection.makefile().readline())
    assert output["question"] == {"name": "lamp.local", "type": "A", "asked": True}
    assert (output["answer"][0]["data"], queries()) == ("10.0.0.9", 0)


def test_it_points_to_a_missing_vlan_and_to_the_link_that_has_the_name(testbed, link):
    output = explain(testbed, f"payroll.{link.zone}", "A")
    assert (output["result"], output["elsewhere"]) == ("nodata", ["v61"])
    assert "is its VLAN on the trunk?" in output["reason"]
