"""Tests a cluster of one node: its names, its domain, and what it learns from its links."""

import pytest

from support.clients import PushClient
from support.cluster import advertise_prefix, listed, referral, until
from support.configuration import PORT, assert_fault, assert_valid
from support.dnssec import validated
from support.messages import Advert, Record, address, answers, denial, mdns, parse, ptr, rcode, srv
from support.srp import SrpHost, submit
from support.testbed import SHORT_WAITS, Link, admin
from support.trunk import Station

HOME = "home.arpa"
LINKS = [{"name": "lan", "vlan": 20, "addresses": ["10.0.20.1/24"]}, {"name": "wlan", "vlan": 21},
         {"name": "own", "vlan": 22, "zone": "Own.example.org"}]
LAMP = Advert("Lamp", "198.51.100.9")
LEARNED = "7.0.0.0.0.0.0.0.8.b.d.0.1.0.0.2.ip6.arpa"


def settings(links=LINKS, state=None, **network):
    network = {key.replace("_", "-"): value for key, value in network.items()}
    return {"server": {"hostname": None, "peers": None, "state": state and str(state)},
            **SHORT_WAITS, "links": links, "network": {"node-name": "node", **network}}


def test_links_are_named_under_the_node_and_only_those_with_devices_are_listed(own_testbed):
    testbed = own_testbed.start(settings(), {"dnssec": {"enabled": True}})
    client, subscriber = testbed.client(), PushClient(testbed.proxy)
    assert subscriber.subscribe(f"b._dns-sd._udp.{HOME}") == 0 and not listed(client, domain=HOME)
    Link(testbed, 21, name="wlan").deliver(mdns(questions=[("_ipp._tcp.local", "PTR")], flags=0))
    for vlan, name in ((20, "lan"), (22, "own")):
        Link(testbed, vlan, name=name).announce(LAMP)
    subscriber.wait_for(*(ptr(f"b._dns-sd._udp.{HOME}", zone)
                          for zone in (f"lan.node.{HOME}", "Own.example.org")))
    assert listed(client, "lb", HOME) == {"lan.node", "Own.example.org."}
    for owner, kind, rdata in ((f"lamp.lan.node.{HOME}", "A", "198.51.100.9"),
                               (f"node.{HOME}", "A", "192.0.2.1"),
                               (f"node.{HOME}", "AAAA", "2001:db8::1"),
                               *((zone, "NS", f"node.{HOME}.") for zone in (
                                   HOME, f"node.{HOME}", f"lan.node.{HOME}",
                                   "20.0.10.in-addr.arpa"))):
        assert answers(client.ask(owner, kind)) == {Record(f"{owner}.", kind, rdata)}
        assert validated(client, owner, kind).answer
    assert denial(client.ask(f"nobody.{HOME}", "A")).owner == f"{HOME}."
    assert rcode(client.ask("example.net", "A")) == "REFUSED"


def test_a_link_leaves_the_list_when_it_has_been_quiet_and_a_probe_finds_it_again(own_testbed):
    testbed = own_testbed.start(settings(quiet="1s"))
    link, client = Link(testbed, 20, name="lan"), testbed.client()

    def is_listed():
        link.announce(LAMP)
        return listed(client, domain=HOME)

    until(is_listed, "the link to be listed")
    until(lambda: not listed(client, domain=HOME), "it to go")
    assert link.times_asked("_services._dns-sd._udp.local", "PTR") == 0
    assert "reloaded" in testbed.reload(settings(quiet="1s", probe="1h"))
    link.wait_for_question("_services._dns-sd._udp.local", "PTR")


def test_a_new_name_takes_effect_with_no_restart_and_subscribers_are_told(own_testbed):
    testbed = own_testbed.start(settings())
    Link(testbed, 20, name="lan").announce(LAMP)
    subscriber = PushClient(testbed.proxy)
    assert subscriber.subscribe(f"lamp.lan.node.{HOME}", "A") == 0
    subscriber.wait_for(address(f"lamp.lan.node.{HOME}", "198.51.100.9"))
    assert "reloaded" in testbed.reload(settings(naming="flat"))
    subscriber.wait_for()
    assert "reloaded" in testbed.reload(settings(naming="flat", domain="example.com",
                                                 node_name="lan"))
    assert answers(testbed.client().ask("lamp.lan-2.example.com", "A"))
    assert subscriber.retry_delay()[0] == 9  # NOTAUTH


def test_vlans_in_the_range_are_adopted_kept_across_a_restart_and_given_up(own_testbed, state):
    links = [{"vlan": "auto", "vlan-range": "10-99"}, {"name": "own", "vlan": 30}]
    testbed = own_testbed.start(settings(links, state))

    def names():
        return {link["name"] for link in admin(testbed.daemon, "links --brief")["links"]}

    # Adopting a VLAN is not a reload, so the daemon must not read the file.
    testbed.daemon.config_path.write_text("broken")
    for vlan in (10, 100, 30, 40):
        Station(testbed.trunk, vlan, {4: "169.254.0.9"}).send_mdns(mdns(list(LAMP)))
    until(lambda: names() == {"own", "vlan40"}, "VLAN 40 to be adopted")
    Link(testbed, 40, name="vlan40").announce(LAMP)
    assert answers(testbed.client().ask(f"lamp.vlan40.node.{HOME}", "A"))
    until(lambda: "vlan40.node" in listed(testbed.client(), domain=HOME), "it to be listed")
    testbed.daemon.stop()
    testbed.start(settings(links, state))
    assert names() == {"own", "vlan40"} and "vlan40.node" in listed(testbed.client(), domain=HOME)
    assert "reloaded" in testbed.reload(settings(links, state, quiet="1s"))
    until(lambda: names() == {"own"}, "it to be given up")


def test_reverse_zones_follow_router_advertisements_but_never_take_a_configured_one(own_testbed):
    testbed = own_testbed.start(settings([*LINKS, {"name": "six", "vlan": 23,
                                                   "addresses": ["2001:db8:6::1/48"]}]))
    link, client = Link(testbed, 21, name="wlan"), testbed.client()

    def published():
        return {each["name"]
                for each in admin(testbed.daemon, "network --zones --search ip6.arpa")["zones"]}

    advertise_prefix(link.device, "2001:db8:0:8::", hop_limit=254)
    advertise_prefix(Link(testbed, 23).device, "2001:db8:0:9::")
    advertise_prefix(link.device, "2001:db8:6:1::")
    advertise_prefix(link.device, "2001:db8:0:7::")
    until(lambda: rcode(client.ask(LEARNED, "SOA")) == "NOERROR", "the reverse zone")
    until(lambda: LEARNED in published(), "it to be published, which comes after it is served")
    assert published() == {LEARNED, "6.0.0.0.8.b.d.0.1.0.0.2.ip6.arpa"}
    owner = f"9.{15 * '0.'}{LEARNED}"
    link.announce([ptr(owner, "lamp.local")])
    assert answers(client.ask(owner, "PTR")) == {ptr(owner, f"lamp.wlan.node.{HOME}")}
    advertise_prefix(link.device, "2001:db8:0:7::", life=0)
    until(lambda: rcode(client.ask(LEARNED, "SOA")) == "REFUSED", "it to go")


def test_other_zones_give_the_search_list_and_delegations(own_testbed):
    zones = [{"zone": "isp.example.net", "search": True},
             {"zone": "Rich Text.example.net", "search": True},
             {"zone": "lab.example.com", "address": "198.51.100.53", "b": True}]
    testbed = own_testbed.start(
        settings(domain="example.com", reverse_zones=["10.in-addr.arpa"], zones=zones),
        {"server": {"hostname": "proxy1.example.com"}})
    client = testbed.client()
    assert referral(client, "x.lab.example.com") == {
        Record("lab.example.com.", "NS", "lab.example.com."),
        address("lab.example.com", "198.51.100.53")}
    assert rcode(client.ask("isp.example.net", "A")) == "REFUSED"
    assert (listed(client), listed(client, "lb")) == ({"lab"}, set())
    assert answers(client.ask("proxy1.example.com", "A")) == {address("proxy1.example.com",
                                                                      "192.0.2.1")}
    assert denial(client.ask("0.10.in-addr.arpa", "A")).owner == "10.in-addr.arpa."
    assert answers(client.ask("_dns-push-tls._tcp.example.com", "SRV")) == {
        srv("_dns-push-tls._tcp.example.com", 853, "proxy1.example.com")}
    assert testbed.daemon.ctl("network")["search"] == ["example.com", "isp.example.net",
                                                       "Rich Text.example.net"]
    kea = testbed.daemon.ctl_text("network", "--format", "kea")
    assert '"data": "example.com,isp.example.net"}' in kea
    snippet = testbed.lab.path / "dnsmasq.conf"
    snippet.write_text(testbed.daemon.ctl_text("network", "--format", "dnsmasq"))
    assert "example.com,isp.example.net\n" in snippet.read_text()
    testbed.proxy.run("dnsmasq", "--test", f"--conf-file={snippet}")
    assert "lab.example.com" in testbed.daemon.ctl_text("network", "--zones")
    assert "example.com. 3600 IN NS proxy1.example.com." in testbed.daemon.ctl_text("delegation")
    assert admin(testbed.daemon, "explain x.lab.example.com A")["result"] == "referral"


def test_the_node_can_publish_its_name_which_then_no_device_may_register(own_testbed):
    testbed = own_testbed.start(settings(publish_name=True), {"srp": {"advertise": ["lan"]}})
    link = Link(testbed, 20, name="lan")
    next(link.watch(lambda frame: b"\7in-addr\4arpa" in (frame.data or b""), past=True))
    replies = link.watch(lambda frame: frame.dst_port == 4000)
    for wanted in (address("node.local", "10.0.20.1"), ptr("1.20.0.10.in-addr.arpa", "node.local")):
        link.device.send_mdns(mdns(questions=[wanted[:2]], flags=0), port=4000)
        assert parse(next(replies).data).answer[0][0].to_text() == wanted.rdata
    assert rcode(submit(testbed.tcp(), SrpHost(label="node").update())) == "YXDOMAIN"


def test_the_state_in_format_1_opens_and_a_damaged_one_stops_the_start(own_testbed, state):
    path = state / "network.state"
    whole = b"farlink network, format 1\n" + bytes.fromhex(
        "000000000000000500000000000000000d076578616d706c6503636f6d002ac55c9300000002000100000000"
        "000000060000004a0100000000090d076578616d706c6503636f6d000100c000020700000000000000000000"
        "0000000012046e6f6465076578616d706c6503636f6d00461204036c616e000000000000004d000000150000"
        "000000000000020120010db8000000076cd872af")
    for data, cause in ((whole[:-1], "damaged"), (whole.replace(b"t 1", b"t 3"), "later version"),
                        (whole[:30] + b"x" + whole[31:], "damaged"), (b"", "damaged")):
        path.write_bytes(data)
        process = own_testbed.configure(settings(state=state)).spawn()
        assert process.wait() == 1 and f"{path} is" in process.log() and cause in process.log()
        assert path.read_bytes() == data
    path.write_bytes(whole)
    testbed = own_testbed.start(settings(state=state, etcd=["http://127.0.0.1:2379"]))
    assert listed(testbed.client()) == {"wlan.node-2", "lan.node"}
    assert answers(testbed.client().ask(LEARNED, "SOA"))
    assert address("node.example.com", "192.0.2.7") in referral(testbed.client(),
                                                                "lan.node.example.com")


@pytest.mark.parametrize("text, key, cause", [
    ("network: {etcd: [192.0.2.2]}", "network.etcd", "not a URL"),
    ("network: {etcd: ['http://a'], tls: {ca: x}}", "network.etcd", "https://"),
    ("network: {etcd: ['http://a']}", "network.addresses", "is needed"),
    ("network: {tls: {key: x}}", "network.tls.certificate", "is needed"),
    ("network: {node-name: a.b}", "network.node-name", "no dot"),
    ("network: {domain: local}", "network.domain", "a domain of your own"),
    ("network: {reverse-zones: [example.com]}", "network.reverse-zones", "not a reverse zone"),
    ("links: [{vlan: auto}]", "links.vlan", "needs a `network`"),
    ("links: [{name: a, zone: home.arpa}]\nnetwork: {}", "links.zone", "the network's"),
    ("links: [{vlan: auto, addresses: ['10.0.{vlan}.1/24']}]\nnetwork: {}", "links.addresses",
     "256")])
def test_the_settings_are_checked(check, text, key, cause):
    assert_valid(check(f"{PORT}links: [{{vlan: auto}}]\nnetwork: {{}}\n"))
    assert_fault(check(f"{PORT}{text}\n"), 3, key, cause)
