"""The path from a client to a server: two namespaces and a veth pair.

af_xdp takes its interface over, so servers that run side by side cannot share one. Each gets a
wire of its own, and the wires are alike down to their addresses.
"""

from lab import Lab, Namespace, veth

INTERFACE = "trunk0"
SERVER = "192.0.2.1"
SERVER_PREFIX = f"{SERVER}/24"
_CLIENT_PREFIX = "192.0.2.2/24"


class Wire:
    """Only the client's end has an address, since farlink adds its own."""

    def __init__(self, lab: Lab, label: str) -> None:
        self.client = Namespace(lab, f"{label}-client")
        self.server = Namespace(lab, f"{label}-server")
        # Router solicitations and membership reports would show among farlink's drops.
        self.client.sysctl("ipv6/conf/default/disable_ipv6", 1)
        veth(self.client, INTERFACE, self.server, INTERFACE)
        self.client.ip("address", "add", _CLIENT_PREFIX, "dev", INTERFACE)
