"""Tests a node to which registrations come from etcd faster than it can store them."""

import base64
import json
import socket
import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

from support.clients import open_socket
from support.faults import preload
from support.messages import address, answers, mdns
from support.cluster import ClusterTestbed, Node, until
from support.srp import DEFAULT, SrpHost, register

LIMIT = 4096
REMOVALS_REMEMBERED = 8192
HOSTS = 16000
CHANGES_PER_TRANSACTION = 128  # the most that etcd takes


def start(cluster, number, advertise=(), **options):
    settings = {"links": [{"name": "lan", "vlan": 10 * number + 1}],
                "network": {"node-name": f"n{number}", "lease": "60s"},
                "srp": {"advertise": list(advertise)}}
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
    commit(cluster, puts)


def commit(cluster, changes):
    for at in range(0, len(changes), CHANGES_PER_TRANSACTION):
        assert transact(cluster, changes[at:at + CHANGES_PER_TRANSACTION])["succeeded"]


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


def test_more_removals_than_a_node_can_remember_are_all_applied(lab):
    cluster = ClusterTestbed(lab)
    faults, launcher = preload(lab)
    slow = start(cluster, 1, launcher=launcher)
    model = SrpHost(label="model")
    register(slow.tcp(), model, model.host_part())
    labels = [f"{number:05}" for number in range(HOSTS)]
    put_copies(cluster, model.label, labels)
    slow.wait_for("srp.hosts", 1 + HOSTS)
    commits = slow.growth("zeroconf.commits")

    with faults.injected(stalled=b"srp", stall=1):
        commit(cluster, [{"request_delete_range": {"key": encoded(key_of(each).encode())}}
                         for each in labels])
        slow.wait_for("zeroconf.shared_hosts", 1)
        assert slow.count("srp.hosts") > REMOVALS_REMEMBERED + 1

    slow.wait_for("srp.hosts", 1)
    assert addresses_at(slow, model.label) and commits() == 0


@contextmanager
def probing_for(station, record):
    """Keep probing for the record's name, so that a rival with lower data cannot finish."""
    probe = mdns(questions=[(record.owner, "ANY")], authority=[record], flags=0)
    done = threading.Event()

    def repeat():
        while not done.wait(0.1):
            station.send_mdns(probe)

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_a_deferred_removal_follows_an_addition_that_still_waits(lab):
    cluster = ClusterTestbed(lab)
    faults, launcher = preload(lab)
    slow, other = start(cluster, 1, ["lan"], launcher=launcher), start(cluster, 2)
    model, removed = SrpHost(label="model"), SrpHost()
    register(other.tcp(), model, model.host_part())
    register(slow.tcp(), SrpHost())  # succeeds only once the link is ready for probes
    labels = [f"{number:05}" for number in range(CHANGES_PER_TRANSACTION)]
    station, client = cluster.station(11), slow.tcp()
    rival = address(f"{removed.label}.local", "203.0.113.9")

    # The addition waits in the registrar for as long as a local update probes for the same name.
    with probing_for(station, rival):
        client.send(SrpHost(label=removed.label).update())
        slow.wait_for("srp.pending", 1)
        register(other.tcp(), removed)
        slow.wait_for("srp.pending", 2)
        with faults.injected(stalled=b"srp", stall=1):
            for _ in range(LIMIT // len(labels) + 1):
                put_copies(cluster, model.label, labels)
            register(other.tcp(), removed, leases=(0, 0))
            put_copies(cluster, model.label, ["last1", "last2"])
            slow.wait_for("zeroconf.shared_hosts", 4 + len(labels))
            assert not addresses_at(slow, "last2")
        until(lambda: addresses_at(slow, "last2"), "the node to catch up")
        station.send_mdns(mdns([rival], flush=True))
        assert client.receive()[3] & 15 != 0

    slow.wait_for("srp.pending", 0)
    assert not addresses_at(slow, removed.label) & removed.address_records(DEFAULT)
    assert slow.count("srp.hosts") == 4 + len(labels)
