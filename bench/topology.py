"""Connects a client to a server under test: two network namespaces and a veth pair.

af_xdp takes over its interface, so servers that run side by side cannot share one. Each server gets
its own topology, and all topologies use the same addresses.
"""

import socket

from lab import Lab, Namespace, veth

INTERFACE = "trunk0"
SERVER, SERVER6, SERVER_MAC = "192.0.2.1", "2001:db8::1", "02:00:00:00:00:01"
CLIENT, CLIENT6, CLIENT_MAC = "192.0.2.2", "2001:db8::2", "02:00:00:00:00:02"
SERVER_PREFIXES = [f"{SERVER}/24", f"{SERVER6}/64"]
# The server's end of the pair that `add_kernel_pair` adds.
LISTEN_INTERFACE, LISTEN = "host0", "172.16.0.1"
# For raw sockets, from the kernel's headers.
ETH_P_ALL, SO_TIMESTAMPNS = 3, 35


class Topology:
    """Only the client's end has an address, since farlink adds its own."""

    def __init__(self, lab: Lab, label: str) -> None:
        self.client = Namespace(lab, f"{label}-client")
        self.server = Namespace(lab, f"{label}-server")
        # Router solicitations and membership reports would show among farlink's drops.
        self.client.sysctl("ipv6/conf/default/disable_ipv6", 1)
        veth(self.client, INTERFACE, self.server, INTERFACE)
        self.client.ip("link", "set", INTERFACE, "address", CLIENT_MAC)
        self.server.ip("link", "set", INTERFACE, "address", SERVER_MAC)
        self.client.ip("address", "add", f"{CLIENT}/24", "dev", INTERFACE)

    def raw_socket(self, protocol: int = 0) -> socket.socket:
        """A packet socket at the client's end of the trunk. With protocol 0 it only sends."""
        with self.client.entered():
            trunk = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        trunk.bind((INTERFACE, protocol))
        return trunk

    def udp_socket(self, timeout: float | None = None) -> socket.socket:
        """A socket of the client's kernel, connected to the server's port 53."""
        with self.client.entered():
            client = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        client.settimeout(timeout)
        client.connect((SERVER, 53))
        return client

    def add_kernel_pair(self) -> None:
        """Add a second veth pair, which DPDK does not take over, for server.listen."""
        veth(self.client, LISTEN_INTERFACE, self.server, LISTEN_INTERFACE)
        self.server.ip("address", "add", f"{LISTEN}/24", "dev", LISTEN_INTERFACE)
        self.client.ip("address", "add", "172.16.0.2/24", "dev", LISTEN_INTERFACE)
