"""Tests the warning for host names in a zone that getaddrinfo() refuses."""

import shutil
from pathlib import Path

import pytest
from lab import wait_until

from support import TIMEOUT
from support.cluster import Node
from support.configuration import PORT, assert_valid, link
from support.testbed import ONE_LINK, link_settings

FAULT = "getaddrinfo() refuses"
ROOT = Path(__file__).parents[2]
LINKS = PORT + "links: "


@pytest.mark.parametrize("text, parts", [
    (link("zone: Building 9.example.com"), ["link a ", '"Building 9.example.com"', "host-zone"]),
    (link("zone: a.example.com", "host-zone: Café.example.com"), ["Caf", "host-zone"]),
    (link("zone: a.R&D.example.com"), ["a.R&D.example.com"]),
    (LINKS + "[{name: Front desk}]\n", ["Front desk.home.arpa"]),
    ("ports: [{device: '0000:03:00.0'}]\n", ["link 0000:03:00.0 "]),
    (LINKS + '[{name: "v{vlan}", vlan: 1-4000, zone: "VLAN {vlan}.example.com"}]\n',
     ["link v1 ", "4000 links", "host-zone"]),
    (PORT + "links-file: links.csv\n", ["link b ", "2 links"]),
    (LINKS + "[{name: a}]\nnetwork: {domain: My Net.example.com, node-name: n}\n",
     ["a.n.My Net.example.com"]),
    (LINKS + '[{vlan: auto, vlan-range: 5-9, zone: "VLAN {vlan}.example.com"}]\nnetwork: {}\n',
     ["5 links"]),
    (link() + "srp: {zone: My Things.example.com}\n", ["srp.zone", "My Things.example.com"]),
    (LINKS + "[{name: a b, zone: a.example.com}]\n"
     'srp: {advertise: [a b], zone: "{link}.srp.example.com"}\n', ["a b.srp", "{link}"]),
], ids=["zone", "host-zone", "parent", "default", "pci", "range", "file", "generated", "auto",
        "srp", "srp-by-link"])
def test_check_gives_one_short_warning_and_succeeds(lab, check, text, parts):
    (lab.path / "links.csv").write_text(
        "vlan,name,zone\n1,a,a.example.com\n2,b,B 2.example.com\n3,c,C 3.example.com\n")
    result = check(text)
    [line] = [line for line in result.stderr.splitlines() if FAULT in line]
    assert result.returncode == 0 and line.startswith("farlinkd: warning: ") and len(line) < 500
    assert [part for part in parts if part not in line] == []


def test_plain_host_zones_and_the_example_table_draw_no_warning(lab, check):
    assert_valid(check(link("zone: Building 9.example.com", "host-zone: B_9-x.example.com",
                            "groups: [All Floors.example.com]")))
    shutil.copy(ROOT / "conf/links.csv", lab.path)
    result = check(PORT + "links-file: links.csv\n")
    assert "12 links" in result.stdout and FAULT not in result.stderr


def test_the_start_and_each_reload_warn(own_testbed):
    rich = {"links": [link_settings(20, {"host-zone": "Hosts 20.example.com"})]}
    testbed = own_testbed.start(rich)
    assert testbed.daemon.log().count(FAULT) == 1
    assert "reloaded" in testbed.reload(ONE_LINK) and "reloaded" in testbed.reload(rich)
    wait_until(lambda: testbed.daemon.log().count(FAULT) == 2, TIMEOUT, "the second warning")


def test_a_node_warns_when_it_adopts_a_rich_text_domain(cluster):
    links = {"links": [{"name": "lan", "vlan": 11}]}
    heir = Node(cluster, 1, links, {"network": {"domain": None}}).wait_online()
    assert FAULT not in heir.daemon.log()
    Node(cluster, 2, links, {"network": {"domain": "My Net.example.com"}})
    heir.daemon.process.wait_for_log(r'warning: .* under "My Net.example.com", .* network.domain')
