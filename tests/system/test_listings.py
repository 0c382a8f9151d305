"""Tests listings that take many steps, while other requests and changes come in between."""

import json

import pytest
from lab import wait_until

from support import TIMEOUT
from support.floods import junk
from support.testbed import RANGE, admin, connect_to_stats
from support.web import HTTP, connect, fetch

COUNT = 16000


@pytest.fixture
def testbed(own_testbed):
    """A daemon with COUNT hosts on the link v20."""
    link = own_testbed.start(HTTP).link()
    for at in range(0, COUNT, 40):
        own_testbed.trunk.send(junk(link, range(at, at + 40)))
        if at % 1000 == 960:
            link.wait_for("records", at + 40)
    return own_testbed


def start_on_socket(testbed, command):
    connection = connect_to_stats(testbed.daemon)
    connection.sendall(f"{command}\n".encode())
    return connection


def start_by_http(testbed, path, count):
    """Returns the connections once the daemon has read all of their requests."""
    requests = testbed.growth("admin.http_requests")
    connections = [connect(testbed) for _ in range(count)]
    for connection in connections:
        testbed.lab.defer(connection.close)
        connection.request("GET", path)
    wait_until(lambda: requests() == count, TIMEOUT, "the requests")
    return connections


def names(reply):
    return [record["name"] for record in reply["records"]]


def test_listings_at_the_same_time_are_whole_and_in_order(testbed):
    by_socket = [start_on_socket(testbed, "cache v20") for _ in range(3)]
    by_http = start_by_http(testbed, "/api/cache?link=v20", 4)
    by_socket.pop(0).close()
    by_http.pop(0).close()
    assert fetch(testbed, "/healthz") == (200, "ok\n")
    expected = [f"{number:08}.local" for number in range(COUNT)]
    for connection in by_socket:
        with connection.makefile("rb") as replies:
            assert names(json.loads(replies.readline())) == expected
    for connection in by_http:
        reply = json.load(connection.getresponse())
        assert (names(reply), reply["total"]) == (expected[:5000], COUNT)


def test_a_reload_may_remove_the_link_of_a_listing(testbed):
    connections = start_by_http(testbed, "/api/cache?link=v20", 8)
    assert "reloaded" in testbed.reload(HTTP, {"links": {RANGE: {"vlan": "21-22"}}})
    for connection in connections:
        reply = json.load(connection.getresponse())
        assert "no link is named v20" in reply.get("error", "") or all(
            record["link"] == "v20" for record in reply["records"])
    assert admin(testbed.daemon, "browse --cached")["total"] == 0


def test_the_daemon_stops_while_listings_wait(testbed):
    start_by_http(testbed, "/api/cache?link=v20", 16)
    start_on_socket(testbed, "cache v20")
    testbed.daemon.stop()  # This fails unless the exit status is 0.
    assert not testbed.daemon.running()
