"""Tests a cluster of several nodes on a real etcd: names, browse lists and delegations."""

import shutil

import dns.flags
from lab import Avahi, Host, printer

from support.clients import PushClient
from support.cluster import DOMAIN, Node, advertise_prefix, listed, referral, until
from support.dnssec import ask_signed, make_key
from support.messages import Record, address, answers, ptr, rcode, srv
from support.resolvers import Unbound, folded, resolved
from support.web import HTTP, first_cells, render, samples


def links(**vlans):
    return {"links": [{"name": name, "vlan": vlan} for name, vlan in vlans.items()]}


def ranked(precedence, **more):
    return {"network": {"precedence": precedence, **more}}


def name_of(node):
    return node.view()["node"].removesuffix(f".{DOMAIN}")


def test_the_drafts_three_routers_give_the_drafts_zone(cluster):
    def router(number, precedence, digit):
        own = [{"name": name, "vlan": 10 * digit + last,
                "addresses": [f"2001:db8:1234:{digit}{last}::1/64"]}
               for last, name in ((1, "lan"), (2, "wlan"))]
        return Node(cluster, number, {"links": [*own, {"name": "up", "vlan": 100 + digit}]},
                    ranked(precedence, addresses=[f"2001:db8:1234:{digit}1::1"], lb=False))

    second = router(2, 1, 2).wait_online()
    first = router(1, 3, 1)
    first.wait_for_nodes("node", "node-2")
    edge = Node(cluster, 3, links(one=101, two=102),
                ranked(2, zones=[{"zone": "isp.example.com", "search": True}]))
    cluster.speak(11, 12, 21, 22)
    nodes = {"node": (first, 1), "node-2": (second, 2)}
    for node in (first, second, edge):
        node.wait_for_nodes("node", "node-2", "node-3")
        node.wait_for_list("lan.node", "wlan.node", "lan.node-2", "wlan.node-2")
        until(lambda: node.view()["search"] == [DOMAIN, "isp.example.com"], "the search list")
        assert not listed(node.udp, "lb")
        for label, (owner, digit) in nodes.items():
            server = f"{label}.{DOMAIN}."
            glue = address(server, f"2001:db8:1234:{digit}1::1")
            for zone in (server, *(f"{last}.{digit}.0.0.4.3.2.1.8.b.d.0.1.0.0.2.ip6.arpa."
                                   for last in (1, 2))):
                if node is owner:
                    assert answers(node.udp.ask(zone, "NS")) == {Record(zone, "NS", server)}
                    assert answers(node.udp.ask(server, "AAAA")) == {glue}
                else:
                    assert referral(node.udp, f"1.{zone}") == {Record(zone, "NS", server), glue}


def test_unbound_follows_signed_delegations_to_a_printer_behind_another_node(cluster):
    key = make_key(cluster.lab.path)
    signed = {"dnssec": {"enabled": True, "keys": [str(key)]},
              "network": {"reverse-zones": ["10.in-addr.arpa"]}}
    office = {"links": [{"name": "office", "vlan": 21, "addresses": ["10.0.21.1/24"]}]}
    first = Node(cluster, 1, links(lan=11), ranked(3), signed).wait_online()
    Node(cluster, 2, office, ranked(2), signed).wait_for_nodes("node", "node-2")
    Node(cluster, 3, links(lan=31), ranked(1))
    Avahi(Host(cluster.lab, "printer", cluster.switch, 21, ["10.0.21.9/24"]), "laser",
          [printer("Laser", "Office")]).start()
    cluster.speak(31)
    first.wait_for_list("office.node-2", "lan.node-3")
    anchors = [f'trust-anchor: "{line}"'
               for line in first.daemon.ctl_text("delegation").splitlines()
               if " DS " in line]

    class Nowhere:
        hints = ". 1 NS ns.root.\nns.root. 1 A 192.0.2.99\n"

    unbound = Unbound(cluster.client, Nowhere, [
        *anchors, "do-ip6: no", 'local-zone: "10.in-addr.arpa." nodefault',
        "discard-timeout: 20000",
        *(line for zone in (DOMAIN, "10.in-addr.arpa")
          for line in ("stub-zone:", f'name: "{zone}"', f"stub-addr: {first.address}"))])
    zone = f"office.node-2.{DOMAIN}"
    for record in (ptr(f"_ipp._tcp.{zone}", f"Laser._ipp._tcp.{zone}"),
                   srv(f"Laser._ipp._tcp.{zone}", 631, f"laser.{zone}"),
                   address(f"laser.{zone}", "10.0.21.9"),
                   ptr("9.21.0.10.in-addr.arpa", f"laser.{zone}"),
                   address(f"lamp.lan.node-3.{DOMAIN}", "198.51.100.9")):
        assert resolved(unbound.ask(record.owner, record.type)) == folded({record})
        reply = ask_signed(unbound.client(), record.owner, record.type)
        assert bool(reply.flags & dns.flags.AD) == ("node-3" not in record.owner)


def test_a_loser_is_reported_everywhere_and_keeps_its_new_name_across_restarts(cluster):
    own = (links(lan=11), HTTP, ranked(1, domain="example.org"))
    low = Node(cluster, 1, *own).wait_online()
    assert low.view()["node"] == "node.example.org"
    high = Node(cluster, 2, links(lan=21), ranked(2))
    until(lambda: name_of(low) == "node-2", "the lower node to give way")
    assert sorted(each["kind"] for each in low.view()["conflicts"]) == ["domain", "node-name"]
    until(lambda: [each["name"] for each in high.view()["conflicts"]] == ["example.org"],
          "the conflict")
    told = "node.example.com went to another node, so this one is node-2.example.com"
    low.proxy, low.lab = low.daemon.namespace, cluster.lab
    page = render(low)
    for text in (low.daemon.log(), *map(low.daemon.ctl_text, ("network", "status")), page):
        assert told in text
    assert first_cells(page, "nodes") == [f"node.{DOMAIN}", f"node-2.{DOMAIN}"]
    assert samples(low)["farlink_zeroconf_conflicts"] == 2
    high.daemon.kill()
    low.daemon.kill()
    low = Node(cluster, 1, links(lan=11), ranked(1))
    assert name_of(low) == "node-2"
    low.wait_for_nodes("node-2")
    assert "reloaded" in low.reload() and name_of(low) == "node"


def test_a_node_with_no_domain_takes_the_networks_and_keeps_it_when_its_source_dies(cluster):
    plain = {"network": {"domain": None, "node-name": "plain"}}
    heir = Node(cluster, 1, links(lan=11), plain).wait_online()
    assert heir.view()["domain"] == "home.arpa"
    source = Node(cluster, 2, links(lan=21))
    until(lambda: heir.view()["domain"] == DOMAIN, "the domain")
    source.daemon.kill()
    heir.wait_for_nodes("plain")
    late = Node(cluster, 3, links(lan=31), plain, ranked(9, **{"node-name": "late"}))
    until(lambda: late.view()["domain"] == DOMAIN, "the domain")
    assert heir.view()["domain"] == DOMAIN


def test_flat_names_are_unique_and_a_configured_zone_that_loses_is_reported(cluster):
    def own(first):
        return {"links": [{"name": "lan", "vlan": first},
                          {"name": "x", "vlan": first + 1, "zone": f"Fixed.{DOMAIN}"}]}

    nodes = [Node(cluster, n, own(10 * n + 1),
                  ranked(9 - n, naming="flat", **{"node-name": f"n{n}"}))
             for n in (3, 2, 1)]
    cluster.speak(11, 21, 31, 12, 22)
    for node in nodes:
        node.wait_for_list("lan", "lan-2", "lan-3", "Fixed")
    assert answers(nodes[2].udp.ask(f"lamp.lan.{DOMAIN}", "A"))
    assert Record(f"lan.{DOMAIN}.", "NS", f"n1.{DOMAIN}.") in referral(nodes[0].udp,
                                                                       f"lamp.lan.{DOMAIN}")
    assert [[each["name"] for each in node.view()["conflicts"]] for node in nodes] == [
        [f"Fixed.{DOMAIN}"], [f"Fixed.{DOMAIN}"], []]


def test_what_is_configured_wins_over_what_a_higher_node_makes_up_or_learns(cluster):
    def elsewhere(server):
        return [{"zone": f"lab.{DOMAIN}", "address": server}]

    low = Node(cluster, 1, ranked(1, zones=elsewhere("198.51.100.1")), {"links": [
        {"name": "a", "vlan": 11, "zone": f"lan.{DOMAIN}", "addresses": ["2001:db8:6::1/48"]}]})
    high = Node(cluster, 2, links(lan=21), ranked(9, naming="flat", zones=elsewhere("198.51.100.2"),
                                                  **{"node-name": "high"}))
    third = Node(cluster, 3, links(lan=31), ranked(0, **{"node-name": "third"}))
    cluster.speak(11, 21)
    advertise_prefix(cluster.station(21), "2001:db8:6:1::")
    third.wait_for_list("lan", "lan-2")
    until(lambda: len(third.daemon.ctl("network", "--zones", "--search", "ip6")["zones"]) == 2,
          "both")
    assert address(f"node.{DOMAIN}", low.address) in referral(
        third.udp, "1.1.0.0.0.6.0.0.0.8.b.d.0.1.0.0.2.ip6.arpa")
    until(lambda: [each["name"] for each in low.view()["conflicts"]] == [f"lab.{DOMAIN}"],
          "the conflict")
    assert high.view()["conflicts"] == []


def test_a_domain_that_clashes_with_the_file_is_not_taken_and_stops_no_start(cluster):
    own = {"network": {"domain": None, "node-name": "lab"},
           "links": [{"name": "a", "vlan": 11, "zone": f"lab.{DOMAIN}"}]}
    Node(cluster, 2, links(lan=21))
    node = Node(cluster, 1, own)
    until(lambda: [each["kind"] for each in node.view()["conflicts"]] == ["domain"], "the conflict")
    node.daemon.stop()
    assert Node(cluster, 1, own).view()["node"] == "lab.home.arpa"


def test_a_shared_link_is_listed_once_and_taken_over_when_its_node_is_killed(cluster):
    high = Node(cluster, 1, links(hall=11), ranked(2)).wait_online()
    low = Node(cluster, 2, links(same=11, lan=21), ranked(1))
    cluster.speak(11, 21)
    until(lambda: len({zone["link"] for zone in low.daemon.ctl("network", "--zones")["zones"]
                       if zone["bits"] == "BL"}) == 2 and low.count("zeroconf.zones") == 3,
          "the beacons")
    for node in (high, low):
        node.wait_for_list("hall.node", "lan.node-2")
    subscriber, owner = PushClient(cluster.client, low.address), f"lb._dns-sd._udp.{DOMAIN}"
    assert subscriber.subscribe(owner) == 0
    high.daemon.kill()
    subscriber.wait_for(*(ptr(owner, f"{label}.node-2.{DOMAIN}") for label in ("same", "lan")))
    assert not referral(low.udp, f"hall.node.{DOMAIN}")


def test_a_copied_state_gets_an_id_of_its_own(cluster):
    first = Node(cluster, 1, links(lan=11)).wait_online()
    first.wait_for("zeroconf.publications", 2)
    copy = cluster.node(2)
    shutil.copytree(first.daemon.namespace.path / "state", copy.namespace.path / "state")
    second = Node(cluster, 2, links(lan=21))
    for node in (first, second):
        node.wait_for_nodes("node", "node-2")


def test_a_damaged_record_is_counted_and_a_deleted_one_comes_back(cluster):
    node = Node(cluster, 1, links(lan=11)).wait_online()
    cluster.etcd.ctl("put", "farlink/nodes/00000000000000ff", "\2later")
    node.wait_for("zeroconf.nodes_unreadable", 1)
    key = f"farlink/nodes/{node.view()['nodes'][0]['id']}"
    until(lambda: cluster.etcd.ctl("del", key).strip() == "1", "the record")
    until(lambda: cluster.etcd.ctl("get", "--keys-only", key), "it to come back")
    assert rcode(node.udp.ask(DOMAIN, "SOA")) == "NOERROR"
