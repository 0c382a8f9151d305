"""A link is known by its port's name and its VLAN, whatever its place in the configuration."""

import json
import re
from contextlib import suppress

import pytest

from support.clients import PushClient
from support.faults import preload
from support.messages import Advert, address, answers, rcode
from support.srp import DEFAULT, SrpHost, register
from support.testbed import AF_PACKET, SHORT_WAITS, TWO_WORKERS, Link, admin, link_settings

LAMP = address("lamp.local", "10.0.0.7")
SRP = {"srp": {"advertise": ["v20"]}}


def links(*vlans):
    return {"links": [link_settings(vlan) for vlan in vlans]}


def test_a_reload_that_adds_4000_links_serves_them_and_keeps_what_was_there(own_testbed):
    testbed = own_testbed.start(SHORT_WAITS, SRP, links(20))
    first, last, host = Link(testbed, 20), Link(testbed, 4094), SrpHost()
    client, tcp, subscriber = testbed.client(), testbed.tcp(), PushClient(testbed.proxy)
    first.announce([LAMP])
    register(tcp, host)
    assert answers(first.look_up(client, LAMP)) == first.translated([LAMP])

    many = link_settings("95-4094", {"addresses": []})
    assert "reloaded" in testbed.reload(SHORT_WAITS, SRP, {"links": [many, link_settings(20)]})
    assert subscriber.subscribe(f"lamp.{last.host_zone}", "A") == 0
    last.announce([LAMP])
    subscriber.wait_for(*last.translated([LAMP]))
    for querier in (client, tcp):
        for link in (first, last):
            assert answers(link.look_up(querier, LAMP)) == link.translated([LAMP])
        assert answers(querier.ask(f"{host.label}.{DEFAULT}", "ANY"))
    assert (first.count("hits"), last.count("hits")) == (3, 2)


@pytest.mark.parametrize("setup", [AF_PACKET, TWO_WORKERS], ids=str)
def test_a_new_link_inherits_nothing_and_a_restored_link_has_its_own_counters(own_testbed):
    testbed = own_testbed.start(SHORT_WAITS, links(20, 21))
    removed, added, client = Link(testbed, 21), Link(testbed, 22), testbed.client()
    removed.announce([LAMP])
    for _ in range(3):
        assert answers(removed.look_up(client, LAMP))

    assert "reloaded" in testbed.reload(SHORT_WAITS, links(20, 22))
    assert rcode(removed.look_up(client, LAMP)) == "REFUSED"
    assert (added.count("hits"), added.count("cache.added")) == (0, 0)
    assert "reloaded" in testbed.reload(SHORT_WAITS, links(21, 22, 20))
    assert (removed.count("hits"), removed.count("cache.added")) == (3, 1)


def test_services_and_zones_are_listed_by_vlan_whatever_the_order_of_the_file(own_testbed):
    testbed = own_testbed.start(SHORT_WAITS, links(30, 20))
    assert "reloaded" in testbed.reload(SHORT_WAITS, links(30, 25, 20))
    for vlan in (25, 30, 20):
        Link(testbed, vlan).announce(Advert("Lobby", "10.0.0.9"))
    listed = admin(testbed.daemon, "browse --cached")["services"]
    assert [each["link"] for each in listed] == ["v20", "v25", "v30"]
    text = testbed.daemon.ctl_text("delegation")
    assert re.findall(r"(?m)^(v\d+)\.example\.com\. .* NS proxy1", text) == ["v20", "v25", "v30"]


def test_reloads_that_add_links_without_memory_leave_a_working_daemon(own_testbed):
    faults, launcher = preload(own_testbed.lab)
    testbed = own_testbed.start(SHORT_WAITS, links(20), launcher=launcher)
    for last in range(25, 250, 5):
        text = testbed.settings(SHORT_WAITS, links(*range(20, last)))
        testbed.daemon.config_path.write_text(text)
        with faults.injected(fail_one_in=8 * last), suppress(json.JSONDecodeError, ConnectionError):
            admin(testbed.daemon, "reload")
    assert faults.failed > 0 and "error" not in admin(testbed.daemon, "reload")
    for vlan in (20, 100, 244):
        Link(testbed, vlan).resolve(testbed.client())
