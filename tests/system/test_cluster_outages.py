"""Tests SRP replication through etcd, and the cluster under each kind of etcd failure."""

import json
import signal
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from lab import Avahi, Host
from lab.tls import make_certificate

from support.cluster import DOMAIN, ClusterTestbed, Node, listed, referral, until
from support.faults import preload
from support.messages import address, answers, rcode
from support.srp import DEFAULT, SrpHost, register, register_all, submit
from support.testbed import admin


def start(cluster, number, *changes, vlan=None, **options):
    return Node(cluster, number, {"links": [{"name": "lan", "vlan": vlan or 10 * number + 1}],
                                  "network": {"node-name": f"n{number}"},
                                  "srp": {"advertise": ["lan"], "rate": 1000}}, *changes, **options)


def hosts_at(node):
    return {each["name"] for each in admin(node.daemon, "registrations")["registrations"]}


def wait_for_hosts(nodes, *hosts):
    for node in nodes:
        until(lambda: hosts_at(node) == {host.label for host in hosts}, "the registrations")


def text_at(node, host):
    return answers(node.udp.ask(f"{host.instance}.{DEFAULT}", "TXT"))


def test_a_name_has_one_owner_a_device_renews_anywhere_and_outlasts_its_node(cluster):
    one, two = (start(cluster, number).wait_online() for number in (1, 2))
    host = SrpHost()
    register(one.tcp(), host)
    assert rcode(submit(two.tcp(), SrpHost(label=host.label).update())) == "YXDOMAIN"
    host.text = "v=2"
    register(two.tcp(), host)
    until(lambda: text_at(one, host) == {host.txt(DEFAULT)}, "the change")
    pairs = [(first, SrpHost(service=first.type)) for first in (SrpHost() for _ in range(20))]
    clients = [one.tcp(), two.tcp()]
    for first, second in pairs:
        second.instance = first.instance
        for client, each in zip(clients, (first, second)):
            client.send(each.update())
    codes = [client.receive()[3] & 15 for client in clients for _ in pairs]
    assert (codes.count(0), codes.count(6)) == (20, 20)
    until(lambda: hosts_at(one) == hosts_at(two) and len(hosts_at(two)) == 21, "both to agree")
    assert all((first.label in hosts_at(one)) != (second.label in hosts_at(one)) for first,
               second in pairs)
    gone = next(each for pair in pairs for each in pair if each.label in hosts_at(one))
    one.daemon.kill()
    assert text_at(two, host) == {host.txt(DEFAULT)}
    register(two.tcp(), gone, leases=(0, 0))
    register(two.tcp(), SrpHost())
    one = start(cluster, 1)
    until(lambda: hosts_at(one) == hosts_at(two), "the node to catch up")
    assert gone.label not in hosts_at(one)


def services_at(node):
    return {service["name"].replace("\\032", " "): host["name"]
            for host in admin(node.daemon, "registrations")["registrations"]
            for service in host["services"]}


def test_services_added_at_two_nodes_are_all_kept_and_one_that_moves_has_one_host(cluster):
    nodes = [start(cluster, number).wait_online() for number in (1, 2)]
    first = SrpHost(label="old")
    second = SrpHost(label="old", key=first.key)
    clients = [node.tcp() for node in nodes]
    for client, host in zip(clients, (first, second)):
        client.send(host.update())
    assert [client.receive()[3] & 15 for client in clients] == [0, 0]
    for node in nodes:
        until(lambda: services_at(node) == {first.instance: "old", second.instance: "old"}, "both")
    first.label = "new"
    register(clients[0], first)
    register(clients[0], first, leases=(0, 0))
    nodes.append(start(cluster, 3))
    for node in nodes:
        until(lambda: services_at(node) == {second.instance: "old"}, "the service to be gone")


def test_a_node_that_lacks_a_host_still_defends_it_and_an_unreadable_one_holds_up_no_other(cluster):
    cluster.etcd.ctl("put", "farlink/srp/hosts/later.local", "\2")
    one = start(cluster, 1).wait_online()
    two = start(cluster, 2, {"network": {"publish-name": True}}).wait_online()
    until(lambda: two.count("responder.probes_sent") > 0, "the node's own name")
    host, other = SrpHost(label="n2"), SrpHost()
    register_all(one.tcp(), [host, other])
    wait_for_hosts([two], other)
    assert rcode(submit(two.tcp(), SrpHost(label="n2").update(leases=(0, 0)))) == "YXDOMAIN"
    assert rcode(submit(one.tcp(), SrpHost(label="later").update())) == "YXDOMAIN"
    assert hosts_at(one) == {"n2", other.label} and one.count("zeroconf.hosts_unreadable") == 1


def test_two_proxies_on_a_link_announce_the_same_with_no_conflict(cluster):
    nodes = [start(cluster, number, vlan=11).wait_online() for number in (1, 2)]
    laptop = Avahi(Host(cluster.lab, "laptop", cluster.switch, 11, ["10.0.11.9/24"]), "laptop",
                   bus=True).start()
    host = SrpHost(service="_lamp._tcp")
    for turn in range(4):
        host.text, host.addresses = f"v={turn}", [f"198.51.100.{turn + 1}"]
        register(nodes[turn % 2].tcp(), host)
        until(lambda: f'{host.addresses[0]};80;"{host.text}"' in laptop.browse(host.type), "Avahi")
        for node in nodes:
            until(lambda: text_at(node, host) == {host.txt(DEFAULT)}, "both to have it")
    assert [node.count("srp.lost") + node.count("responder.challenges") for node in nodes] == [0, 0]
    cluster.etcd.kill()
    for node in nodes:
        node.wait_online(False)
    until(lambda: admin(nodes[0].daemon, "registrations")["registrations"][0]["lease"] < 3596,
          "the data to be older than TSR's tolerance")
    for node, text in ((nodes[1], "v=4"), (nodes[0], "v=3")):
        host.text = text
        register(node.tcp(), host)
        until(lambda: f'"{text}"' in laptop.browse(host.type), "the change, with no etcd")
    nodes[1].daemon.kill()
    laptop.stop()
    laptop.start()
    until(lambda: '"v=3"' in laptop.browse(host.type), "the other proxy to answer")


def test_a_node_that_is_cut_off_goes_on_answering_refuses_new_names_and_heals(cluster):
    one, two = (start(cluster, number).wait_online() for number in (1, 2))
    cluster.speak(11, 21)
    kept, removed, added = SrpHost(), SrpHost(), SrpHost()
    register_all(one.tcp(), [kept, removed])
    wait_for_hosts([two], kept, removed)
    two.wait_for_list("lan.n1", "lan.n2")
    cluster.cut_off(2)
    two.wait_online(False)
    one.wait_for_list("lan.n1")
    register(one.tcp(), removed, leases=(0, 0))
    register(one.tcp(), added)
    extra = SrpHost(label=kept.label, key=kept.key)
    register(one.tcp(), extra)
    assert listed(two.udp) == {"lan.n1",
                               "lan.n2"} and "OUT OF REACH" in two.daemon.ctl_text("status")
    assert rcode(submit(two.tcp(), SrpHost(label=added.label).update())) == "SERVFAIL"
    assert two.count("srp.updates.not_shared") == 1 == two.count("zeroconf.offline")
    kept.text = "v=2"
    register(two.tcp(), kept)
    two.daemon.stop()
    two = start(cluster, 2)
    assert address(f"n1.{DOMAIN}", one.address) in referral(two.udp, f"lan.n1.{DOMAIN}")
    assert text_at(two, kept) == {kept.txt(DEFAULT)}
    cluster.cut_off(2, False)
    one.wait_for_list("lan.n1", "lan.n2")
    wait_for_hosts([one, two], kept, added)
    until(lambda: text_at(one, kept) == {kept.txt(DEFAULT)}, "the renewal to be shared")
    for node in (one, two):
        until(lambda: text_at(node, extra) == {extra.txt(DEFAULT)}, "the other service to be kept")


@pytest.mark.parametrize("wipe", [False, True], ids=["restarted", "emptied"])
def test_nothing_is_lost_when_etcd_starts_again(cluster, wipe):
    nodes = [start(cluster, number).wait_online() for number in (1, 2)]
    cluster.speak(11, 21)
    hosts = [SrpHost() for _ in range(150)]
    register_all(nodes[0].tcp(), hosts[:60])
    register_all(nodes[1].tcp(), hosts[60:120])
    wait_for_hosts(nodes, *hosts[:120])
    cluster.etcd.kill(wipe=wipe)
    for node in nodes:
        node.wait_online(False).wait_for_list("lan.n1", "lan.n2")
    cluster.etcd.start()
    register_all(nodes[0].wait_online().tcp(), hosts[120:])
    nodes.append(start(cluster, 3))
    wait_for_hosts(nodes, *hosts)
    nodes[2].wait_for_list("lan.n1", "lan.n2")


def test_a_node_that_slept_through_a_compaction_catches_up(cluster):
    one, two = (start(cluster, number).wait_online() for number in (1, 2))
    one.wait_for_nodes("n1", "n2")
    two.daemon.process.send_signal(signal.SIGSTOP)
    try:
        cluster.cut_off(2)
        host = SrpHost()
        register(one.tcp(), host)
        one.wait_for_nodes("n1")
        revision = cluster.etcd.ctl("get", "x",
                                    "--write-out=fields").split('"Revision" : ')[1].split()[0]
        cluster.etcd.ctl("compact", revision)
        cluster.cut_off(2, False)
    finally:
        two.daemon.process.send_signal(signal.SIGCONT)
    wait_for_hosts([two], host)
    one.wait_for_nodes("n1", "n2")


def make_certificates(folder):
    def issue(name, *options):
        make_certificate(folder / f"{name}.pem", folder / f"{name}.key", name, *options)

    issue("ca")
    for name in ("server", "client"):
        issue(name, "-CA", folder / "ca.pem", "-CAkey", folder / "ca.key", "-addext",
              "subjectAltName=IP:192.0.2.100", "-addext", "basicConstraints=CA:FALSE")
    return {"ca": f"{folder}/ca.pem", "certificate": f"{folder}/client.pem",
            "key": f"{folder}/client.key"}


def test_three_members_with_client_certificates_lose_their_leader(lab):
    tls = make_certificates(lab.path)
    cluster = ClusterTestbed(lab, members=3, tls=lab.path)
    leader = cluster.etcd.leader()
    secure = {"network": {"tls": tls, "lease": "10s",
                          "etcd": cluster.etcd.urls[leader:] + cluster.etcd.urls[:leader]}}
    nodes = [start(cluster, number, secure).wait_online() for number in (1, 2)]
    stranger = start(cluster, 3, {"network": {"tls": {"ca": tls["ca"]}}})
    cluster.speak(11)
    nodes[1].wait_for_list("lan.n1")
    cluster.etcd.processes[leader].kill()
    cluster.speak(21)
    for node in nodes:
        node.wait_for_list("lan.n1", "lan.n2")
        assert node.view()["etcd"] != cluster.etcd.urls[leader]
    host = SrpHost()
    until(lambda: rcode(submit(nodes[0].tcp(), host.update())) == "NOERROR", "a registration")
    wait_for_hosts(nodes, host)
    assert stranger.count("zeroconf.joins") == 0 < stranger.count("zeroconf.failures")


def test_the_nodes_agree_again_after_one_has_lacked_memory(cluster):
    faults, launcher = preload(cluster.lab)
    one, two = start(cluster, 1, launcher=launcher).wait_online(), start(cluster, 2).wait_online()
    hosts, client = [SrpHost() for _ in range(3)], two.tcp()
    with faults.injected(fail_one_in=60):
        for host in hosts:
            cluster.speak(11, 21)
            register(client, host)
            for command in 10 * ["network", "reload"]:
                with suppress(json.JSONDecodeError, ConnectionError):
                    admin(one.daemon, command)
    assert faults.failed > 0
    until(lambda: one.view().get("online"), "the node to join")
    wait_for_hosts([one, two], *hosts)
    for node in (one, two):
        node.wait_for_nodes("n1", "n2")


def test_a_member_that_never_begins_the_watch_is_left(own_testbed):
    class Mute(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            if self.path.endswith("watch"):
                self.rfile.read()
                return
            self.wfile.write(b'HTTP/1.0 200 OK\r\n\r\n{"header": {}, "ID": "1", "TTL": "4"}')

    with own_testbed.proxy.entered():
        member = ThreadingHTTPServer(("127.0.0.1", 2379), Mute)
    own_testbed.lab.defer(member.server_close)
    threading.Thread(target=member.serve_forever, daemon=True).start()
    own_testbed.lab.defer(member.shutdown)
    testbed = own_testbed.start({"network": {"etcd": ["http://127.0.0.1:2379"], "lease": "4s"}})
    until(lambda: "the watch did not begin" in testbed.daemon.log(), "the node to give up")
