"""Tests recovery from outages: a port that goes down, and one of two proxies that is killed."""

import pytest
from lab import Campus, Daemon, Namespace, wait_until

from support import TIMEOUT
from support.messages import address, answers, mdns
from support.resolvers import Parent, Unbound, folded, resolved
from support.testbed import FAR_INTERFACE, ONE_LINK


def test_the_cache_is_reconfirmed_when_the_port_comes_back(own_testbed):
    testbed = own_testbed.start(ONE_LINK)
    link, client = testbed.link(), testbed.client()
    stays, goes = address("stays.local", "10.0.0.1"), address("goes.local", "10.0.0.2")
    link.announce([stays, goes], ttl=4500)
    for state in ("down", "up"):
        testbed.far.ip("link", "set", FAR_INTERFACE, state)
        testbed.daemon.process.wait_for_log(f"port trunk is {state}")
    link.wait_for_question("stays.local", "A")
    link.device.send_mdns(mdns([stays], ttl=4500))
    link.wait_for_question("goes.local", "A")
    link.wait_for("cache.records", 1)
    assert answers(link.look_up(client, stays)) == link.translated([stays])
    assert link.count("misses") == 0


@pytest.fixture
def campus(lab):
    return Campus(lab, quiet=False)


def test_clients_keep_their_answers_when_one_of_two_proxies_is_killed(campus):
    second = Namespace(campus.lab, "proxy2")
    campus.switch.trunk(second, campus.interface, [10, 101, 102, 103])
    service = {"addresses": ["192.0.2.2/24"], "gateways": ["192.0.2.254"]}
    shared = {"server": {"peers": ["proxy1.example.net", "proxy2.example.net"], "control": None},
              "links": {"bldg-1": {"addresses": None}, "bldg-2": {"addresses": None}}}
    own = {"server": {**shared["server"], "hostname": "proxy2.example.net"},
           "ports": {"trunk": {"service": service}}}
    proxies = [Daemon(namespace, campus.config(settings=settings)).start()
               for namespace, settings in ((campus.proxy, shared), (second, {**shared, **own}))]
    parent = Parent(campus.host("parent", 20, 2), "203.0.113.2", ["bldg-1.example.com"],
                    [campus.ipv4], ["192.0.2.2"])
    # The resolver caches no answer, so every query needs a proxy.
    resolver = Unbound(campus.client, parent, ["cache-max-ttl: 0", "do-ip6: no",
                                               "discard-timeout: 20000"])
    wanted = [address("lobby-printer.bldg-1.example.com", "198.51.100.10"),
              address("cafe-printer.bldg-1.example.com", "198.51.100.11")]

    def load(times):
        for _ in range(times):
            clients = [resolver.client() for _ in wanted]
            asked = [client.post(each.owner, "A") for client, each in zip(clients, wanted)]
            yield
            for client, message, each in zip(clients, asked, wanted):
                with client.socket:
                    assert resolved(client.reply_to(message)) == folded({each})

    def counts():
        return [proxy.ctl("status")["queries"] for proxy in proxies]

    for device in campus.devices.values():
        device.wait_quiet()
    wait_until(lambda: list(load(10)) and min(counts()) > 0, TIMEOUT, "both to be asked")
    before = counts()
    victim = before.index(max(before))
    for turn, _ in enumerate(load(60)):
        if turn == 10:
            proxies[victim].kill()
    with proxies[1 - victim] as survivor:
        assert survivor.ctl("status")["queries"] >= before[1 - victim] + 2 * 49
