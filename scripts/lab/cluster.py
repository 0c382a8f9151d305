"""Builds a cluster of proxies: a switch, etcd and a client, to which nodes and devices are added.

    cluster = Cluster(lab)
    first = cluster.node(1, {"links": [{"name": "lan", "vlan": 11}]}).start()

On VLAN 10, node N is at 192.0.2.N, etcd at 192.0.2.100, and the client at 192.0.2.200. A node
reaches etcd through its own service address.
"""

from pathlib import Path
from typing import Sequence

from .config import Settings, merge, render
from .daemon import Daemon
from .etcd import Etcd
from .host import Host
from .netns import Namespace
from .owner import Lab
from .switch import Switch

SERVICE_VLAN = 10
ETCD_ADDRESS = "192.0.2.100"


def node_address(number: int) -> str:
    return f"192.0.2.{number}"


class Cluster:
    def __init__(self, lab: Lab, members: int = 1, tls: Path | None = None) -> None:
        self.lab = lab
        self.switch = Switch(lab)
        self.client = Host(lab, "client", self.switch, SERVICE_VLAN, ["192.0.2.200/24"])
        self.etcd = Etcd(Host(lab, "etcd", self.switch, SERVICE_VLAN, [f"{ETCD_ADDRESS}/24"]),
                         ETCD_ADDRESS, members, tls)
        self._namespaces: dict[int, Namespace] = {}

    def node(self, number: int, *changes: Settings, launcher: Sequence[str] = ()) -> Daemon:
        """A daemon that is not started yet. Daemons of one `number` share a state folder."""
        if number not in self._namespaces:
            self._namespaces[number] = Namespace(self.lab, f"node{number}")
            self.switch.trunk(self._namespaces[number], "trunk0")
        daemon = Daemon(self._namespaces[number], self.config(number, changes), launcher=launcher)
        self.lab.defer(daemon.stop)
        return daemon

    def config(self, number: int, changes: Sequence[Settings]) -> str:
        service = {"vlan": SERVICE_VLAN, "addresses": [f"{node_address(number)}/24"]}
        settings: Settings = {
            "server": {"user": "root", "state": str(self._namespaces[number].path / "state")},
            "ports": [{"name": "trunk", "device": "trunk0", "service": service}],
            "network": {"etcd": self.etcd.urls, "node-name": "node"},
        }
        for change in changes:
            settings = merge(settings, change)
        return render(settings)

    def cut_off(self, number: int, is_cut: bool = True) -> None:
        """Make etcd's host drop every packet to a node. `is_cut=False` restores the route."""
        self.etcd.namespace.ip("route", "add" if is_cut else "del", "blackhole",
                               node_address(number))
