"""The state that a release stored is read whole. See release/README.md.

served.json holds what the released daemon served just before it stopped and left that state.
"""

import base64
import json
import shutil
import subprocess
from contextlib import suppress

import pytest
from lab import Lab
from lab.errors import LabError
from lab.etcd import Etcd

from release import RELEASES, served
from release.node import RECORDING_TIME, Node, read_json
from support.dnssec import validated
from support.messages import answers, ptr
from support.cluster import until

# Long enough after the recording to tell a lease that was read from one that was granted anew.
CLOCK = RECORDING_TIME + 1000
REFUSED_BY_SERVER = 5  # an exit status of farlinkctl


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def recorded(release):
    return read_json(release / "served.json")


def empty_node(lab, release):
    return Node(lab, read_json(release / "settings.json"), CLOCK)


def upgraded_node(lab, release, folder="state"):
    """It has a copy of the release's state, and is not started yet."""
    node = empty_node(lab, release)
    for path in (release / folder).iterdir():
        shutil.copyfile(path, node.state / path.name).chmod(0o600)
    return node


@pytest.fixture(scope="module", params=["first_start", "second_start"])
def node(request, release):
    """No etcd runs, so all that it knows is from the files.

    A second start reads what the first has written, which may be in a newer format.
    """
    with Lab() as lab:
        node = upgraded_node(lab, release).start()
        if request.param == "second_start":
            node.daemon.stop()
            node.start()
        yield node


def restore_etcd(node, release, wanted):
    """Start etcd with each recorded key for which `wanted` holds."""
    etcd = Etcd(node.proxy, "127.0.0.1")
    for entry in read_json(release / "etcd.json"):
        key, value = (base64.b64decode(entry[part]) for part in ("key", "value"))
        if wanted(key.decode()):
            # The values are binary, and the lab's own commands take only text.
            with node.proxy.entered():
                subprocess.run(["etcdctl", f"--endpoints={etcd.urls[0]}", "put", key], input=value,
                               check=True, capture_output=True, timeout=30)
    return etcd


def assert_registrations_are_served(node, recorded):
    assert served.hosts(node) == recorded["hosts"]
    assert served.lease_ends(node) == pytest.approx(recorded["lease_ends"], abs=30)
    assert served.replies(node, recorded["srp_replies"]) == recorded["srp_replies"]


def assert_only_its_own_key_renews_each_host(node, release, recorded):
    for name, host in recorded["hosts"].items():
        stranger = node.register(node.lab.path / "stranger.pem", name, "198.51.100.1")
        assert stranger.returncode == REFUSED_BY_SERVER and "YXDOMAIN" in stranger.stderr, name
        if host["addresses"]:
            owner = node.register(release / "host-keys" / f"{name.lower()}.pem", name,
                                  *host["addresses"])
            assert owner.returncode == 0, owner.stderr


def test_the_tls_certificate_and_its_pin_are_the_same(node, recorded):
    assert served.tls(node) == recorded["tls"]
    assert recorded["tls"]["pin"] in node.daemon.log()


def test_the_dnskey_is_the_same_and_its_signatures_validate(node, recorded, monkeypatch):
    assert served.replies(node, recorded["dnskey"]) == recorded["dnskey"]
    monkeypatch.setattr("time.time", lambda: CLOCK)  # for dnspython's check of the validity
    [zone] = [question.split()[0] for question in recorded["dnskey"]]
    for kind in ("DNSKEY", "SOA"):
        assert validated(node.tcp(), zone, kind).answer


def test_every_registration_is_served_with_the_rest_of_its_lease(node, recorded):
    assert_registrations_are_served(node, recorded)


def test_every_registration_is_advertised_by_mdns_with_its_stored_ttls(node, recorded):
    with suppress(LabError):  # the assertion names what is missing
        until(lambda: served.advertised(node).keys() >= recorded["advertised"].keys(), "them all")
    assert served.advertised(node) == recorded["advertised"]


def test_the_node_keeps_its_id_its_name_and_its_domain(node, recorded):
    assert served.identity(node) == recorded["identity"]


def test_each_link_keeps_its_port_its_vlan_and_the_zone_that_it_won(node, recorded):
    assert served.links(node) == recorded["links"]


def test_the_node_knows_the_same_nodes_zones_and_browse_lists(node, recorded):
    assert served.nodes(node) == recorded["nodes"]
    assert served.replies(node, recorded["network_replies"]) == recorded["network_replies"]


def test_the_node_keeps_the_domain_of_a_node_that_has_left(lab, release, recorded):
    node = upgraded_node(lab, release, "state-without-peer")
    for _ in range(2):
        assert served.identity(node.start()) == recorded["identity"]
        node.daemon.stop()


def test_each_learned_prefix_belongs_to_the_link_where_it_was_heard(lab, release, recorded):
    node = upgraded_node(lab, release).start()
    node.daemon.stop()
    client = node.start().tcp()
    for name, owners in recorded["reverse_names"].items():
        link = node.link_at(name=name, **recorded["links"][name])
        link.announce(ptr(owner, "lamp.local") for owner in owners)
        for owner in owners:
            assert answers(client.ask(owner, "PTR")) == {ptr(owner, f"lamp.{link.zone}")}


def test_stored_names_still_belong_to_their_keys(lab, release, recorded):
    assert_only_its_own_key_renews_each_host(upgraded_node(lab, release).start(), release, recorded)


def test_a_new_node_reads_the_nodes_and_registrations_in_etcd(lab, release, recorded):
    node = empty_node(lab, release)
    restore_etcd(node, release, lambda key: True)
    node.start({"network": {"node-name": "newcomer"},
                "links": [{"name": "lan", "vlan": 20, "zone": "newcomer.example.org",
                           "addresses": ["10.0.20.2/24"], "reverse": False}]})
    until(lambda: node.ask("network")["online"], "etcd to be read")
    counters = node.stats()["zeroconf"]
    assert (counters["nodes_unreadable"], counters["hosts_unreadable"]) == (0, 0)
    until(lambda: served.hosts(node).keys() == recorded["hosts"].keys(), "every host")
    assert_registrations_are_served(node, recorded)
    others = served.nodes(node)
    del others[f"newcomer.{recorded['identity']['domain']}"]
    assert others == recorded["nodes"]
    assert_only_its_own_key_renews_each_host(node, release, recorded)


def test_the_stored_epoch_tells_that_a_host_which_etcd_lacks_was_removed(lab, release, recorded):
    """A node that had lost the epoch would keep the host, and add it to etcd again."""
    node = upgraded_node(lab, release).start()
    node.daemon.stop()
    removed, *kept = recorded["hosts"]
    absent = (f"/hosts/{removed.lower()}.local", f"/nodes/{recorded['identity']['id']}")
    restore_etcd(node, release, lambda key: not key.endswith(absent))
    node.start()
    until(lambda: set(served.hosts(node)) == set(kept), f"the host {removed} to be removed")
    assert served.identity(node) == recorded["identity"]


def test_after_the_upgrade_each_link_stays_on_its_port_when_the_ports_are_reordered(
        lab, release, recorded):
    node = upgraded_node(lab, release).start()
    node.daemon.stop()
    node.start({"ports": node.base["ports"][::-1]})
    assert served.links(node) == recorded["links"]
    assert served.nodes(node) == recorded["nodes"]


def test_a_port_that_is_renamed_starts_afresh_and_gets_its_links_back_with_its_name(
        lab, release, recorded):
    node = upgraded_node(lab, release).start()
    node.daemon.stop()
    original = node.base
    node.base = json.loads(json.dumps(original).replace('"west"', '"north"'))
    found = served.links(node.start())
    assert "on ports that are not configured" in node.daemon.log()
    assert {name: link for name, link in found.items() if link["port"] == "east"} == {
        name: link for name, link in recorded["links"].items() if link["port"] == "east"}
    assert {name for name, link in found.items() if link["port"] == "north"} == {"annex", "unused"}
    node.daemon.stop()
    node.base = original
    assert served.links(node.start()) == recorded["links"]
