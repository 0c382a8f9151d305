"""Gives a new node something of every kind that farlinkd stores.

A second node, which has the higher precedence, first claims the node's name and some of its link
names, and then gives them up. The node keeps the suffixes that it took, so after a restart they
can only come from network.state, and not from settling the conflict again.
"""

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ed25519
from lab import Daemon, merge, render
from lab.etcd import Etcd

from support.messages import Advert, mdns
from support.cluster import advertise_prefix, until

from .node import LINK_ADDRESS, Node

SRP_ZONE = "srp.example.org"
ETCD = ["http://127.0.0.1:2379"]
SETTINGS = {
    "server": {"hostname": "proxy1.example.net", "user": "root", "http": "127.0.0.1@9153",
               "listen": ["127.0.0.1@53", "::1@53", f"{LINK_ADDRESS}@53"]},
    "ports": [{"name": "east", "device": "trunk0",
               "service": {"vlan": 10, "addresses": ["192.0.2.1/24", "2001:db8::1/64"]}},
              {"name": "west", "device": "trunk1"}],
    "links": [{"name": "lobby", "port": "east"},
              {"name": "lan", "port": "east", "vlan": 20, "addresses": ["10.0.20.1/24"],
               "groups": ["all.example.org"], "services": {"deny": ["_ssh._tcp"]}},
              {"name": "east{vlan}", "port": "east", "vlan": "auto"},
              {"name": "annex", "port": "west"},
              {"name": "unused", "port": "west", "vlan": 20},
              {"name": "west{vlan}", "port": "west", "vlan": "auto"}],
    "push": {"cleartext": True},
    "dnssec": {"enabled": True},
    "srp": {"advertise": ["lan"], "zone": SRP_ZONE},
    "network": {"etcd": ETCD, "node-name": "node", "naming": "flat"},
}
# Port, VLAN, name, whether a device answers there, and the prefixes that a router advertises.
# VLAN 40 is adopted on both ports, and 1 and 4094 are next to the untagged links in numbering.
LINKS = [
    ("east", None, "lobby", True, ["2001:db8:e:0::"]),
    ("east", 1, "east1", False, []),
    ("east", 20, "lan", True, ["2001:db8:e:20::"]),
    ("east", 40, "east40", True, [f"2001:db8:e:4{digit}::" for digit in range(4)]),
    ("east", 4094, "east4094", False, ["2001:db8:e:4094::"]),
    ("west", None, "annex", True, ["2001:db8:f:0::", "fd00:0:f:1::"]),
    ("west", 40, "west40", False, ["2001:db8:f:40::"]),
    ("west", 41, "west41", True, []),
    ("west", 4094, "west4094", True, ["2001:db8:f:4094::"]),
]
# The peer's link names, and the zones that the node has once it has lost them.
CONTESTED = ["lobby", "east40", "annex", "annex-2", "west4094"]
WON = {"lobby-2", "east40-2", "annex-3", "west4094-2"}
PEER = {
    "server": {"user": "root", "listen": ["127.0.0.2@53"]},
    "ports": [{"device": "peer0"}],
    "links": [{"name": name, "vlan": vlan} for vlan, name in enumerate(CONTESTED, 100)],
    "network": {"etcd": ETCD, "node-name": "node", "naming": "flat", "precedence": 9,
                "domain": "example.com", "addresses": ["192.0.2.2", "2001:db8::2"]},
}
PEER_AFTERWARDS = {
    "links": [{"name": "far", "vlan": 100, "addresses": ["10.2.0.1/24"]}],
    "network": {"node-name": "peer", "zones": [
        {"zone": "lab.example.com", "address": "198.51.100.53", "b": True, "lb": True},
        {"zone": "isp.example.net", "search": True}]},
}
# The server's address, which is also the update's source, and the words for farlinkctl register.
UPDATES = [
    (LINK_ADDRESS, "printer", "10.0.20.50", "2001:db8:e:20::50", "--service",
     "Büro Printer._ipp._tcp", "--port", "631", "--txt", "rp=ipp/print", "--txt", "note=Floor 2",
     "--subtype", "_universal", "--subtype", "_color", "--lease", "5000", "--key-lease", "90000"),
    (LINK_ADDRESS, "printer", "10.0.20.50", "2001:db8:e:20::50", "--service", "Admin._http._tcp",
     "--port", "8080", "--txt", "path=/"),
    ("::1", "Sensor", "2001:db8:5::7", "--service", "Sensor._coap._udp", "--port", "5683",
     "--lease", "4000", "--key-lease", "500000"),
    ("127.0.0.1", "bare", "198.51.100.7", "198.51.100.8"),
    # This host has left, and only holds its name.
    ("127.0.0.1", "away", "198.51.100.9"),
    ("127.0.0.1", "away", "198.51.100.9", "--lease", "0", "--key-lease", "700000"),
]


class Scenario:
    """When this is made, `node`, `peer` and `etcd` are running. `keys` has the SRP hosts' keys."""

    def __init__(self, lab):
        self.node = Node(lab, SETTINGS)
        self.etcd = Etcd(self.node.proxy, "127.0.0.1")
        self.keys = lab.folder("keys")
        self.node.add_trunk("peer0", "far2")
        self.peer = Daemon(self.node.proxy, render(PEER), launcher=self.node.launcher).start()
        lab.defer(self.peer.stop)
        self.node.start()
        self._speak_on_links()
        self._settle_names()
        self._register_hosts()

    def _speak_on_links(self):
        for port, vlan, *_ in LINKS:
            self.node.link_at(port, vlan).device.send_mdns(mdns(flags=0))
        until(lambda: {name for _, _, name, *_ in LINKS} <= set(self._zones()), "the VLANs")
        for port, vlan, name, has_device, prefixes in LINKS:
            link = self.node.link_at(port, vlan, name)
            for prefix in prefixes:
                advertise_prefix(link.device, prefix)
            if has_device:
                link.announce(Advert("Lamp", "198.51.100.9"))
        until(lambda: self.node.ask("network --zones --search ip6.arpa")["total"]
              == sum(len(prefixes) for *_, prefixes in LINKS), "the prefixes")

    def _zones(self):
        return {link["name"]: link["zone"] for link in self.node.ask("links --brief")["links"]}

    def _settle_names(self):
        until(lambda: {f"{label}.example.com" for label in WON} <= set(self._zones().values()),
              "the links to take suffixes")
        self.peer.config_path.write_text(render(merge(PEER, PEER_AFTERWARDS)))
        self.peer.ctl("reload")
        listed = {f"{label}.example.com" for label in (*WON, "lan", "west41", "lab")} | {SRP_ZONE}
        until(lambda: set(self.node.ask("network")["b"]) == listed, "the browse list")
        until(lambda: {each["name"] for each in self.node.ask("network")["nodes"]}
              == {"node-2.example.com", "peer.example.com"}, "the peer's new name")
        until(lambda: set(self.peer.ctl("network")["b"]) == listed, "etcd to have the node's zones")

    def _register_hosts(self):
        # farlinkctl makes P-256 keys for the other hosts.
        (self.keys / "sensor.pem").write_bytes(ed25519.Ed25519PrivateKey.generate().private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption()))
        for server, host, *words in UPDATES:
            result = self.node.register(self.keys / f"{host.lower()}.pem", host, *words,
                                        server=server)
            assert result.returncode == 0, result.stderr
