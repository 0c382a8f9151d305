"""Tests a node to which registrations come from etcd faster than it can store them."""

import base64
import json
import socket
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

from support.clients import open_socket
from support.faults import preload
from support.messages import address, answers
from support.cluster import ClusterTestbed, Node, until
from support.srp import DEFAULT, SrpHost, register

LIMIT = 4096
HOSTS = 16000
CHANGES_PER_TRANSACTION = 128  # the most that etcd takes


def start(cluster, number, **options):
    settings = {"links": [{"name": "lan", "vlan": 10 * number + 1}],
                "network": {"node-name": f"n{number}", "lease": "60s"}, "srp": {}}
    return Node(cluster, number, settings, **options).wait_online()


def key_of(label):
    return f"farlink/srp/hosts/{label}.local"


def encoded(data):
    return base64.b64encode(data).decode()


def put_copies(cluster, label, labels):
    """Store the host `label` again under each of `labels`, which must be as long as it is."""
    [stored] = json.loads(cluster.etcd.ctl("get", key_of(label), "--write-out=json"))["kvs"]
    value = base64.b64decode(stored["value"])
    puts = [{"request_put": {"key": encoded(key_of(each).encode()),
                             "value": encoded(value.replace(label.encode(), each.encode()))}}
            for each in labels]
    for at in range(0, len(puts), CHANGES_PER_TRANSACTION):
        assert transact(cluster, puts[at:at + CHANGES_PER_TRANSACTION])["succeeded"]


def transact(cluster, changes):
    url = urlsplit(cluster.etcd.urls[0])
    connection = HTTPConnection(url.hostname, url.port)
    connection.sock = open_socket(cluster.etcd.namespace, url.hostname, socket.SOCK_STREAM)
    connection.sock.connect((url.hostname, url.port))
    with closing(connection):
        connection.request("POST", "/v3/kv/txn", json.dumps({"success": changes}))
        return json.load(connection.getresponse())


def addresses_at(node, label):
    return answers(node.udp.ask(f"{label}.{DEFAULT}", "A"))


def test_a_node_with_a_stalled_disk_queues_a_bounded_number_of_hosts_and_then_catches_up(lab):
    cluster = ClusterTestbed(lab)
    faults, launcher = preload(lab)
    slow, other = start(cluster, 1, launcher=launcher), start(cluster, 2)
    model, changed, removed = SrpHost(label="model"), SrpHost(), SrpHost()
    register(other.tcp(), model, model.host_part())
    for host in (changed, removed):
        register(other.tcp(), host)
    slow.wait_for("srp.hosts", 3)
    labels = [f"{number:05}" for number in range(HOSTS)]

    with faults.injected(stalled=b"srp", stall=1):
        put_copies(cluster, model.label, labels)
        other.wait_for("srp.hosts", 3 + HOSTS)
        changed.addresses = ["198.51.100.78"]
        register(other.tcp(), changed)
        register(other.tcp(), removed, leases=(0, 0))
        slow.wait_for("zeroconf.shared_hosts", 2 + HOSTS)
        until(lambda: slow.count("srp.hosts") > LIMIT // 2, "the backlog to fill")
        assert slow.count("srp.hosts") <= 3 + LIMIT
        assert slow.count("zeroconf.adoptions_deferred") >= 2 + HOSTS - LIMIT

    latest = {address(f"{changed.label}.{DEFAULT}", "198.51.100.78")}
    until(lambda: addresses_at(slow, changed.label) == latest, "the change")
    slow.wait_for("srp.hosts", 2 + HOSTS)
    assert not addresses_at(slow, removed.label)
    assert addresses_at(slow, labels[-1]) == {address(f"{labels[-1]}.{DEFAULT}", "198.51.100.77")}
    assert slow.count("zeroconf.commits") <= 1, "only the epoch may be this node's to write"
