"""Tests that a limit which makes answers incomplete shows wherever an operator looks."""

import re

import pytest
from lab import wait_until
from lab.process import run

from support import TIMEOUT
from support.messages import Advert, address, ptr
from support.testbed import RANGE, SHORT_WAITS, Link, admin
from support.web import HTTP, fetch, render, samples


def hosts(count):
    return [address(f"host-{number}.local", "10.0.0.9") for number in range(count)]


def causes(reply):
    return [(each["cause"], each["setting"], each["links"]) for each in reply["incomplete"]]


def test_a_full_cache_shows_everywhere_but_in_healthz(own_testbed):
    testbed = own_testbed.start(HTTP, SHORT_WAITS, {"links": {RANGE: {"cache-records": 100}}})
    daemon, full = testbed.daemon, [testbed.link() for _ in range(7)]
    calm = testbed.link()
    calm.announce(hosts(100))
    assert admin(daemon, "status")["healthy"]
    for link in full:
        link.announce(hosts(110))

    sentence = ("the cache is full and drops records on links v20, v21, v22, v23, v24 and 2 more; "
                "raise the link's cache-records")
    status = admin(daemon, "status")
    assert (status["healthy"], status["serving"], status["problems"]) == (False, True, [sentence])
    assert status["incomplete"][0]["link_count"] == 7
    printed = run(daemon.ctl_command("status"), check=False)
    assert printed.returncode == 3 and sentence in printed.stdout
    wait_until(lambda: sentence in daemon.log(), TIMEOUT, "the warning")

    assert [(link.count("health"), link.count("incomplete")) for link in (full[6], calm)] == [
        ("ok", ["cache_records"]), ("ok", [])]
    assert re.search(r"\nv26 .* INCOMPLETE .*\nv27 .* ok (?s:.*)raise the link's cache-records",
                     daemon.ctl_text("links"))

    assert causes(admin(daemon, "explain host-109.v26.example.com A")) == [
        ("cache_records", "cache-records", ["v26"])]
    assert causes(admin(daemon, "explain host-9.v27.example.com A")) == []

    found, labels = samples(testbed), 'cause="cache_records",setting="cache-records"'
    assert {name: value for name, value in found.items() if "incomplete" in name and value} == {
        f"farlink_incomplete{{{labels}}}": 7,
        **{f'farlink_link_incomplete{{link="{link.name}",{labels}}}': 1 for link in full}}
    run(["promtool", "check", "metrics"], stdin=fetch(testbed, "/metrics")[1])
    assert (fetch(testbed, "/healthz"), found["farlink_healthy"]) == ((200, "ok\n"), 1)

    page = render(testbed)
    assert ">answers are incomplete<" in page and sentence in page
    assert page.count('class="badge incomplete"') == 1 + 7


@pytest.mark.parametrize("change, cause, setting", [
    ({"links": {RANGE: {"cache-bytes": "64K"}}}, "cache_bytes", "cache-bytes"),
    ({"cache": {"records": 1000}}, "total_records", "cache.records"),
])
def test_status_names_the_limit_that_was_reached(own_testbed, change, cause, setting):
    testbed = own_testbed.start(change)
    Link(testbed, 20).announce(hosts(1100))
    assert causes(admin(testbed.daemon, "status")) == [(cause, setting, ["v20"])]


def test_a_cut_list_shows_once_a_client_has_got_it(own_testbed):
    testbed = own_testbed.start(SHORT_WAITS)
    link, daemon = testbed.link(), testbed.daemon
    link.announce([record for number in range(1000)
                   for record in Advert(f"{number:060}", "10.0.0.9")], ttl=4500)
    link.announce([ptr("_ssh._tcp.local", "one._ssh._tcp.local")], ttl=4500)
    explained = admin(daemon, f'explain "_ipp._tcp.{link.zone}" PTR')
    left_out = 1000 - len(explained["answer"])
    assert explained["members_left_out"] == left_out > 0
    assert f"leaves out {left_out} of" in daemon.ctl_text("explain", f"_ipp._tcp.{link.zone}",
                                                          "PTR")
    assert admin(daemon, "status")["problems"] == []

    testbed.tcp().ask(f"_ipp._tcp.{link.zone}", "PTR")
    assert causes(admin(daemon, "status")) == [("list_cut", None, [link.name])]
    assert link.count("partial_answers") == testbed.count("partial_answers") == 1
    other = admin(daemon, f'explain "_ssh._tcp.{link.zone}" PTR')
    assert (other["members_left_out"], other["incomplete"]) == (0, [])


def test_a_spent_reply_budget_names_its_setting(own_testbed):
    """Each member lacks its SRV record. A budget of 1 pays for asking 30 devices a minute."""
    testbed = own_testbed.start(SHORT_WAITS, {"links": {RANGE: {"reply-budget": 1}}})
    link, client = testbed.link(), testbed.tcp()
    for kind in (f"_t{number}._tcp" for number in range(4)):
        link.announce([ptr(f"{kind}.local", f"{number}.{kind}.local") for number in range(10)])
        link.browse(client, kind)
    wait_until(lambda: link.count("mdns.budget_deferred"), TIMEOUT, "the budget to be spent")
    assert causes(admin(testbed.daemon, "status")) == [
        ("reply_budget", "reply-budget", [link.name])]
