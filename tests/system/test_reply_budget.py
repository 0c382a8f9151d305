"""Tests that `reply-budget` reaches the mDNS engine from wherever it is set, and by a reload."""

from lab import wait_until

from support import TIMEOUT
from support.messages import answers, ptr
from support.testbed import RANGE, Link


def test_a_reload_raises_a_spent_budget(own_testbed):
    """Each member lacks its SRV and TXT records. A budget of 1 pays for 30 devices a minute."""
    testbed = own_testbed.start({"links": {RANGE: {"reply-budget": 1}}})
    link, client = testbed.link(), testbed.tcp()
    types = [f"_t{number}._tcp" for number in range(4)]

    def browse():
        for kind in types:
            assert len(answers(client.ask(f"{kind}.{link.zone}", "PTR"))) == 10

    for kind in types:
        link.announce([ptr(f"{kind}.local", f"{number}.{kind}.local") for number in range(10)])
    browse()
    assert link.count("mdns.budget_replies") == 60
    assert link.count("mdns.budget_deferred") > 0

    testbed.reload({"links": {RANGE: {"reply-budget": 50}}})

    def has_asked_for_the_rest():
        browse()
        return link.count("mdns.budget_replies") >= 80

    wait_until(has_asked_for_the_rest, TIMEOUT, "the deferred follow-ups")


def runs_out_of_budget(testbed, vlan):
    """Browses 40 members that lack their SRV records. Asking for them all would cost 80."""
    link, client = Link(testbed, vlan, zone=f"v{vlan}.example.com"), testbed.tcp()
    types = [f"_t{number}._tcp" for number in range(4)]
    for kind in types:
        link.announce([ptr(f"{kind}.local", f"{number}.{kind}.local") for number in range(10)])
    for kind in types:
        assert len(answers(client.ask(f"{kind}.{link.zone}", "PTR"))) == 10
    return link.count("mdns.budget_deferred") > 0


def test_the_links_file_overrides_the_budget_in_link_defaults(own_testbed):
    (own_testbed.lab.path / "links.csv").write_text(
        "vlan,name,zone,addresses,reply-budget\n"
        "20,v20,v20.example.com,10.0.20.1/24,\n"
        "21,v21,v21.example.com,10.0.21.1/24,50\n")
    testbed = own_testbed.start(
        {"links": None, "links-file": "../links.csv", "link-defaults": {"reply-budget": 1}})
    assert [runs_out_of_budget(testbed, vlan) for vlan in (20, 21)] == [True, False]
