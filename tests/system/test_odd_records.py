"""Tests devices that send a wrong NSEC record, a host name with no .local, or a huge TTL."""

import json

from lab.process import run

from support.messages import Advert, Record, additionals, address, answers, mdns, srv
from support.testbed import module_testbed

testbed = module_testbed()


def nsec(owner, types):
    return Record(f"{owner}.", "NSEC", f"{owner}. {types}")


def explain(testbed, *words):
    return run(testbed.daemon.ctl_command("explain", *words), check=False).stdout


def test_the_nsec_of_python_zeroconf_does_not_deny_the_instance(link, client):
    home = Advert("Home", "10.0.0.9", service="_home-assistant._tcp")
    link.announce([*home.addresses, nsec(home.instance, "AAAA")], flush=True)
    for record in (home.srv, home.txt):
        [wanted] = link.translated([record])
        asked = client.post(wanted.owner, wanted.type)
        link.wait_for_question(home.instance, record.type)
        link.deliver(mdns([record], additional=[nsec(home.instance, "AAAA")], flush=True))
        assert answers(client.reply_to(asked)) == {wanted}
    assert link.count("mdns.nsecs_ignored") == 3


def test_explain_shows_the_nsec_behind_a_denial_and_its_sender(testbed, link):
    owner = f"lamp.{link.host_zone}"
    link.announce([address("lamp.local", "10.0.0.9"), nsec("lamp.local", "A")])
    output = json.loads(explain(testbed, owner, "AAAA", "--json"))
    [denial] = output["denied_by"]
    assert output["result"] == "nodata" and "NSEC" in output["reason"]
    assert (denial["type"], denial["device"], denial["link"]) == ("NSEC", "169.254.0.9", link.name)
    assert denial["types"] == ["A"]
    text = explain(testbed, owner, "AAAA")
    assert "denied by      lamp.local NSEC\n" in text and "which lists    A\n" in text
    assert f"from 169.254.0.9 ({denial['mac']})" in text
    assert json.loads(explain(testbed, owner, "A", "--json"))["denied_by"] == []


def test_a_bare_host_is_served_in_the_host_zone_with_its_ttl_capped(testbed, link, client):
    instance, host = f"Vacuum._miio._udp.{link.zone}", f"vacuum-1.{link.host_zone}"
    link.announce([srv("Vacuum._miio._udp.local", 80, "vacuum-1"),
                   address("vacuum-1", "10.0.0.9")], ttl=2 ** 31 - 1)
    reply = client.ask(instance, "SRV")
    assert answers(reply) == {srv(instance, 80, host)}
    assert additionals(reply) == answers(client.ask(host, "A")) == {address(host, "10.0.0.9")}
    records = json.loads(explain(testbed, instance, "SRV", "--json"))["records"]
    assert [(each["type"], each["bare_name"]) for each in records] == [("SRV", True), ("A", True)]
    assert all(4400 < each["ttl"] <= 4500 for each in records)
