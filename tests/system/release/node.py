"""A farlinkd with two ports, a state folder, and a clock that the test sets."""

import json
import time
from functools import reduce

from lab import Daemon, binary, merge, render

from support.faults import preload
from support.testbed import INTERFACE, Link, Testbed, admin

# Every recording starts at this time, 2026-01-01 00:00 UTC, and the tests set the daemon's clock
# to shortly after it. So leases and the certificate are as fresh in any year as they were then.
RECORDING_TIME = 1767225600
LINK_ADDRESS = "10.0.20.9"  # in the subnet of the link "lan"


class Node(Testbed):
    """etcd, if a test starts it, listens on the loopback interface of the namespace `proxy`."""

    def __init__(self, lab, settings, clock=RECORDING_TIME):
        super().__init__(lab)
        self.trunks = {INTERFACE: self.trunk, "trunk1": self.add_trunk("trunk1", "far1")}
        self.proxy.ip("address", "add", f"{LINK_ADDRESS}/32", "dev", "lo")
        self.state = lab.folder("state")
        self.base = merge(settings, {"server": {"state": str(self.state)}})
        self._faults, self.launcher = preload(lab)
        self._faults.clock_step = clock - int(time.time())

    def now(self):
        """The time on the daemon's clock."""
        return time.time() + self._faults.clock_step

    def settings(self, *changes):
        return render(reduce(merge, changes, self.base))

    def configure(self, *changes):
        return Daemon(self.proxy, self.settings(*changes), launcher=self.launcher)

    def ask(self, request):
        """The reply to a request on the stats socket, which must not be an error."""
        reply = admin(self.daemon, request)
        assert "error" not in reply, f"{request}: {reply['error']}"
        return reply

    def link_at(self, port, vlan, name=None, zone=None):
        [device] = [each["device"] for each in self.base["ports"] if each["name"] == port]
        return Link(self, vlan, name=name, zone=zone, trunk=self.trunks[device])

    def run_program(self, program, *words):
        """Run it in the daemon's namespace and on its clock. The caller checks the exit status."""
        # faults.so refers to DPDK's mempool library, which farlinkctl does not link.
        libraries = f"LD_PRELOAD={binary('faults.so')} librte_mempool.so"
        return self.proxy.run(*self.launcher, libraries, binary(program), *words, check=False)

    def register(self, key, host, *words, server="127.0.0.1"):
        return self.run_program("farlinkctl", "register", host, *words, "--key", key,
                                "--server", server)


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))
