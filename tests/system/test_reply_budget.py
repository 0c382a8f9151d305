"""Tests that a link's `reply-budget` reaches the mDNS engine, at the start and by a reload."""

from lab import wait_until

from support import TIMEOUT
from support.messages import answers, ptr
from support.testbed import RANGE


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
