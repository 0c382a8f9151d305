"""Tests the HTTP server: metrics, health, the JSON API and the status page."""

import json
import re
from pathlib import Path

import pytest
from lab import wait_until
from lab.process import run

from support import TIMEOUT
from support.messages import Advert
from support.testbed import FAR_INTERFACE, Link, admin, link_settings, module_testbed
from support.web import HTTP, api, connect, fetch, first_cells, render, samples

HERE = Path(__file__).parent
CONF = HERE.parents[1] / "conf"
SCRIPT = "<script>document.title='hacked'</script>".replace(".", "\\.")
IMAGE = "<img src=x onerror=alert(1)>"
testbed = module_testbed(HTTP, links=[link_settings(60, {"name": 'a"b\\c <b>'})])


@pytest.fixture(scope="module", autouse=True)
def traffic(testbed):
    link = testbed.link()
    link.resolve(testbed.client())
    link.announce([*Advert("Lobby", "10.0.0.9"), *Advert(SCRIPT, "10.0.0.8"),
                   *Advert(IMAGE, "10.0.0.7")], ttl=4500)
    testbed.tcp().ask(f"lobby.{link.zone}", "A")


def test_metrics_pass_promtool_and_have_the_counts(testbed):
    run(["promtool", "check", "metrics"], stdin=fetch(testbed, "/metrics")[1])
    found = samples(testbed)
    assert [found[f"farlink_{name}"] for name in (
        'queries_total{transport="tcp"}', 'replies_total{result="answer"}', "misses_total",
        'link_hits_total{link="v20"}', 'link_silent{link="v20"}',
        r'link_silent{link="a\"b\\c <b>"}', 'port_up{port="trunk"}', "healthy",
        'cold_answer_seconds_bucket{le="10"}', "cold_answer_seconds_count",
    )] == [1, 2, 1, 1, 0, 1, 1, 1, 1, 1]


def numbers_in(value):
    if isinstance(value, (dict, list)):
        return sum(map(numbers_in, value.values() if isinstance(value, dict) else value))
    return type(value) is int


def test_every_number_of_the_stats_is_a_metric(testbed):
    others = ("farlink_link_", "farlink_build_info", "farlink_healthy", "farlink_port_up")
    found = [name for name in samples(testbed) if not name.startswith(others)]
    # The metrics leave out the total of queries and the worker's core, and add a +Inf bucket.
    assert len(found) == numbers_in(testbed.stats()) - 1


def test_the_alerts_pass_their_tests():
    tests = (HERE / "alerts.yml").read_text()
    assert all(f"alertname: {alert}" in tests
               for alert in re.findall(r"alert: (\w+)", (CONF / "alerts.yml").read_text()))
    run(["promtool", "test", "rules", HERE / "alerts.yml"])


def test_the_dashboard_and_the_alerts_ask_for_metrics_that_exist(testbed, lab):
    text = (CONF / "dashboard.json").read_text()
    used = set(re.findall(r"farlink_\w+", text + (CONF / "alerts.yml").read_text()))
    assert used - {name.split("{")[0] for name in samples(testbed)} == set()
    rules = [{"record": f"r{panel['id']}{target['refId']}",
              "expr": target["expr"].replace("$__rate_interval", "1m")}
             for panel in json.loads(text)["panels"] for target in panel["targets"]]
    (lab.path / "rules").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    run(["promtool", "check", "rules", lab.path / "rules"])


def test_the_api_gives_what_the_socket_does_and_never_asks_a_link(testbed):
    assert api(testbed, "delegation?format=bind") == admin(testbed.daemon,
                                                           "delegation --format bind")
    assert [each["instance"]
            for each in api(testbed, "browse?search=LOBBY")["services"]] == ["Lobby"]
    assert api(testbed, "explain?name=x.VLAN+21.example.com&type=A")["result"] == "unknown"
    assert api(testbed, "browse?link=v21")["complete"] is False
    assert Link(testbed, 21).queries() == []


@pytest.mark.parametrize("method, path, status", [
    ("GET", "/api/flush", 404), ("GET", "/api/reload", 404), ("GET", "/api/log-level", 404),
    ("POST", "/api/stats", 405), ("GET", "/../etc/passwd", 404), ("GET", "/api/cache", 400),
    ("GET", "/api/cache?link=%ff", 400), ("GET", "/api/cache?link=v20%00", 400),
    ("GET", "/api/browse?limit=5001", 400), ("GET", "/api/stats?%ff", 400), ("HEAD", "/", 200),
])
def test_it_is_read_only_and_strict(testbed, method, path, status):
    assert fetch(testbed, path, method)[0] == status


def test_the_allow_list_holds_and_follows_a_reload(own_testbed):
    testbed = own_testbed.start(HTTP, {"server": {"http-allow": ["127.0.0.2"]}})
    with pytest.raises(ConnectionError):
        fetch(testbed, "/healthz")
    assert testbed.count("admin.http_refused") == 1
    kept = connect(testbed, "127.0.0.2")
    kept.request("GET", "/healthz")
    assert kept.getresponse().read() == b"ok\n"
    assert "reloaded" in testbed.reload(HTTP, {"server": {"http-allow": ["127.0.0.1"]}})
    assert fetch(testbed, "/healthz") == (200, "ok\n")
    with pytest.raises(ConnectionError):
        kept.request("GET", "/healthz")
        kept.getresponse()
    assert "server.http has changed" in testbed.reload()["error"]


def test_one_client_cannot_take_every_connection(testbed):
    refused = testbed.growth("admin.http_refused")
    held = [connect(testbed, "127.0.0.9") for _ in range(80)]
    assert fetch(testbed, "/healthz")[0] == 200 and refused() == 80 - 16
    for connection in held:
        connection.close()


def test_healthz_follows_the_port(own_testbed):
    testbed = own_testbed.start(HTTP)
    for state, expected in (("down", (503, "port trunk is down\n")), ("up", (200, "ok\n"))):
        testbed.far.ip("link", "set", FAR_INTERFACE, state)
        wait_until(lambda: fetch(testbed, "/healthz") == expected, TIMEOUT,
                   f"the port to be {state}")


def test_the_page_shows_a_hostile_name_as_text(testbed):
    page = render(testbed)
    assert first_cells(page, "services") == [IMAGE, SCRIPT.replace("\\", ""), "Lobby"]
    assert first_cells(page, "links")[-2:] == ['a"b\\c <b>', "v20"]
    assert "<title>farlink: proxy1.example.net</title>" in page and ">healthy<" in page
    assert page.count("<polyline") == 5
    assert re.findall(r'(?:src|href)="[^"]*//', page) == []


def test_with_4094_links_the_page_stays_small_and_searches(own_testbed):
    testbed = own_testbed.start(HTTP, {"links": [{"name": "v{vlan}", "vlan": "1-4094"}]})
    Link(testbed, 4094).announce([*Advert("Lobby", "10.0.0.9"), *Advert("Cellar", "10.0.0.8")])
    page = render(testbed, "?search=cell&link=v4")
    assert first_cells(page, "services") == ["Cellar"]
    assert first_cells(page, "links")[0] == "v4" and "100 of 206" in page
    assert "1 of 4,094" in page and page.count("</") < 2000
