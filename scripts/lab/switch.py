"""A VLAN switch that snoops IGMP and MLD: Open vSwitch, in user space, in its own namespace.

    switch = Switch(lab)
    port = switch.trunk(proxy, "trunk0", [101, 102], native=10)
    switch.access(printer, "eth0", 101)
    Membership(port, 101, "ff02::fb") in switch.memberships()

It needs no kernel module and does not touch an Open vSwitch that the machine may run.
As RFC 4541 asks, 224.0.0.251 is always flooded, whereas ff02::fb goes only to the ports that
reported it. There is no querier, so memberships are kept for an hour, the most the switch allows.
"""

import json
from typing import Iterable, NamedTuple

from .netns import Namespace, veth
from .owner import Lab
from .process import Word
from .wait import wait_until

_BRIDGE = "br0"


class Membership(NamedTuple):
    """A row of the snooping table."""

    port: str
    vlan: int
    group: str


class Switch:
    """Without `flood_unregistered`, multicast to a group that nobody reported is dropped."""

    def __init__(self, lab: Lab, *, flood_unregistered: bool = True) -> None:
        self.namespace = Namespace(lab, "switch")
        # The switch's own kernel must stay silent on the ports.
        self.namespace.sysctl("ipv6/conf/default/disable_ipv6", 1)
        self._ports = 0
        folder = self.namespace.path
        self._env = {f"OVS_{kind}DIR": str(folder) for kind in ("RUN", "DB", "LOG", "SYSCONF")}

        self.namespace.run("ovsdb-tool", "create", env=self._env)
        self._start("ovsdb-server", f"--remote=punix:{folder}/db.sock")
        self.vsctl("--no-wait", "init")
        self._start("ovs-vswitchd", "--disable-system")
        self.vsctl("add-br", _BRIDGE, "--", "set", "bridge", _BRIDGE,
                   "datapath_type=netdev", "mcast_snooping_enable=true",
                   "other_config:mcast-snooping-aging-time=3600",
                   "other_config:mcast-snooping-table-size=65536",
                   "other_config:mcast-snooping-disable-flood-unregistered="
                   + json.dumps(not flood_unregistered))

    def access(self, namespace: Namespace, interface: str, vlan: int) -> str:
        """Give `namespace` an untagged interface on `vlan`. Returns the switch port's name."""
        return self._plug(namespace, interface, "vlan_mode=access", f"tag={vlan}")

    def trunk(self, namespace: Namespace, interface: str, vlans: Iterable[int] | None = None, *,
              native: int | None = None) -> str:
        """Give `namespace` an 802.1Q interface. Returns the switch port's name.

        It carries `vlans` (default: all) tagged, and the VLAN `native` untagged.
        """
        settings = ["vlan_mode=trunk"]
        if native is not None:
            settings = ["vlan_mode=native-untagged", f"tag={native}"]
        if vlans is not None:
            # An empty list would mean every VLAN; 0 stands for untagged frames.
            settings.append(f"trunks={list(vlans) or [native or 0]}")
        return self._plug(namespace, interface, *settings)

    def memberships(self) -> set[Membership]:
        """The snooping table."""
        rows = [line.split() for line in self.appctl("mdb/show", _BRIDGE).splitlines()[1:]]
        return {Membership(f"port{row[0]}", int(row[1]), row[2]) for row in rows}

    def vsctl(self, *words: Word) -> str:
        """Run ovs-vsctl on this switch. It returns once the change has taken effect."""
        return self.namespace.run("ovs-vsctl", *words, env=self._env).stdout

    def appctl(self, *words: Word) -> str:
        """Run ovs-appctl on this switch, as in `appctl("mdb/flush")`."""
        return self.namespace.run("ovs-appctl", "--target", self.namespace.path / "ovs-vswitchd",
                                  *words, env=self._env).stdout

    def _start(self, program: str, *arguments: str) -> None:
        control = self.namespace.path / program
        server = self.namespace.spawn(program, *arguments, f"--unixctl={control}", "-vsyslog:off",
                                      env=self._env)
        wait_until(lambda: control.exists() or not server.running(), 30, f"{program} to start")
        if not server.running():
            raise server.failure("did not start")

    def _plug(self, namespace: Namespace, interface: str, *settings: str) -> str:
        self._ports += 1
        port = f"port{self._ports}"
        veth(self.namespace, port, namespace, interface, up=False)
        self.namespace.ip("link", "set", port, "up")
        # The snooping table names ports by number, so the number is made to match the name.
        self.vsctl("add-port", _BRIDGE, port, *settings,
                   "--", "set", "interface", port, f"ofport_request={self._ports}")
        namespace.lab.defer(lambda: self._unplug(port))
        # The interface comes up last, or the switch would miss its first membership reports.
        namespace.ip("link", "set", interface, "up")
        return port

    def _unplug(self, port: str) -> None:
        # The namespace may belong to another lab, which can close before or after the switch's.
        if (self.namespace.path / "db.sock").exists():
            self.vsctl("--no-wait", "del-port", port)
