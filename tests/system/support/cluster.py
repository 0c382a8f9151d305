"""Starts and inspects the nodes of a lab.Cluster."""

import struct

import dns.flags
from lab import Namespace, Cluster, frames, wait_until
from lab.cluster import node_address

from . import TIMEOUT
from .clients import TcpClient, UdpClient
from .messages import Advert, answers, escaped, mdns, rcode, records
from .testbed import Counters, admin
from .trunk import Station, Trunk

DOMAIN = "example.com"
SHORT_LEASE = {"network": {"lease": "4s", "domain": DOMAIN}, "timing": {"silence": "1s"}}


def until(condition, what):
    wait_until(condition, TIMEOUT, what)


def listed(client, kind="b", domain=DOMAIN):
    """The domains of a `b._dns-sd._udp` list or the like, with the suffix `domain` removed."""
    return {record.rdata.removesuffix(f".{escaped(domain)}")
            for record in answers(client.ask(f"{kind}._dns-sd._udp.{domain}", "PTR"))}


def referral(client, owner, kind="A"):
    """The NS records and the glue of the reply. The set is empty if the reply is no referral."""
    reply = client.ask(owner, kind)
    if rcode(reply) != "NOERROR" or reply.flags & dns.flags.AA:
        return set()
    assert not reply.answer
    return records(reply.authority) | records(reply.additional)


def advertise_prefix(station, prefix, life=3600, hop_limit=255):
    """Send a Router Advertisement for `prefix`/64."""
    option = struct.pack("!4B3I", 3, 4, 64, 0xc0, life, life, 0) + frames.packed(prefix)
    station.send_icmp("fe80::1", "ff02::1", struct.pack("!B15x", 134) + option, hop_limit)


class Node(Counters):
    def __init__(self, cluster, number, *changes, **options):
        self.cluster, self.number = cluster, number
        self.changes = [SHORT_LEASE, *changes]
        self.address = node_address(number)
        self.daemon = cluster.node(number, *self.changes, **options).start()
        self.udp = UdpClient(cluster.client, self.address)

    def tcp(self):
        return TcpClient(self.cluster.client, self.address)

    def stats(self):
        return admin(self.daemon, "stats")

    def view(self):
        """The output of `farlinkctl network`."""
        return admin(self.daemon, "network")

    def reload(self, *changes):
        self.daemon.config_path.write_text(
            self.cluster.config(self.number, [*self.changes, *changes]))
        return admin(self.daemon, "reload")

    def wait_online(self, is_online=True):
        until(lambda: self.view()["online"] == is_online, f"online to be {is_online}")
        return self

    def wait_for_nodes(self, *labels):
        until(lambda: sorted(node["name"].split(".")[0] for node in self.view()["nodes"])
              == sorted(labels), f"the nodes {labels}")

    def wait_for_list(self, *domains):
        until(lambda: listed(self.udp) == set(domains), f"the list {domains}")


class ClusterTestbed(Cluster):
    """A cluster whose test can send raw frames on any VLAN."""

    def __init__(self, lab, **options):
        super().__init__(lab, **options)
        far = Namespace(lab, "far")
        self.switch.trunk(far, "far0")
        self._trunk = Trunk(far, "far0", None)

    def station(self, vlan):
        return Station(self._trunk, vlan, {4: "169.254.0.9", 6: "fe80::9"})

    def speak(self, *vlans):
        """Announce a device on each of these VLANs."""
        for vlan in vlans:
            self.station(vlan).send_mdns(mdns(list(Advert("Lamp", "198.51.100.9")), ttl=4500))
