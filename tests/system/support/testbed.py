"""The testbed: a daemon on one end of a veth trunk, and the test on the other end.

The test acts as every device and client, by sending and reading raw frames:

    link, client = testbed.link(), testbed.client()
    link.announce([address("printer.local", "10.0.0.9")])
    client.ask(f"printer.{link.host_zone}", "A")

The daemon has many links, and `testbed.link()` hands out each only once. So tests can share a
daemon, and still each begin with an empty cache, a full rate budget and link counters at zero.
"""

import json
import os
import socket
from contextlib import suppress
from functools import reduce
from itertools import count
from pathlib import Path
from typing import NamedTuple

import pytest
from lab import Daemon, Lab, Namespace, binary, frames, merge, render, veth, wait_until

from . import TIMEOUT
from .clients import FrameClient, TcpClient, UdpClient
from .messages import Record, address, answers, escaped, mdns, name, questions
from .trunk import Station, Trunk

INTERFACE, FAR_INTERFACE = "trunk0", "far0"
SERVICE_VLAN = 10
SERVICE = {4: "192.0.2.1", 6: "2001:db8::1"}
CLIENT = {4: "192.0.2.10", 6: "2001:db8::10"}
LOOPBACK = {4: "127.0.0.1", 6: "::1"}
FIRST_VLAN, LAST_VLAN = 20, 250
RANGE = "v{vlan}"
ONE_LINK = {"links": {RANGE: {"vlan": FIRST_VLAN}}}
# For tests whose devices announce before a client asks, so short waits cannot miss an answer.
SHORT_WAITS = {"timing": {"gather": "20ms", "missing-type": "20ms"},
               "link-defaults": {"rate": 1000}}


class Setup(NamedTuple):
    driver: str
    workers: int = 1

    def cores(self):
        cores = sorted(os.sched_getaffinity(0))[-self.workers:]
        if len(cores) < self.workers:
            pytest.skip(f"needs {self.workers} cores")
        return cores

    def __str__(self):
        return self.driver if self.workers == 1 else f"{self.driver}_x{self.workers}"


AF_XDP, AF_PACKET, TWO_WORKERS = Setup("af_xdp"), Setup("af_packet"), Setup("af_packet", 2)
SETUPS = (AF_XDP, AF_PACKET, TWO_WORKERS)
# For a test that does not depend on the driver, or that has to wait for a timer.
on_one_setup = pytest.mark.parametrize("testbed", [AF_PACKET], indirect=True, ids=str)
on_every_setup = pytest.mark.parametrize("setup", SETUPS, ids=str)
on_both_drivers = pytest.mark.parametrize("setup", [AF_XDP, AF_PACKET], ids=str)
on_both_families = pytest.mark.parametrize("family", [4, 6], ids=["ipv4", "ipv6"])


def port_settings(**settings):
    """Settings that change the testbed's one port."""
    return {"ports": {"trunk": settings}}


def link_settings(vlans, settings=None):
    """An entry of `links` for one VLAN or a range, with the names that `Link` expects."""
    return {"name": RANGE, "vlan": vlans,
            "zone": "VLAN {vlan}.example.com", "host-zone": "v{vlan}.example.com",
            "addresses": ["10.0.{vlan}.1/24", "2001:db8:{vlan}::1/64"], **(settings or {})}


def module_testbed(*changes, links=()):
    """Makes a fixture with a daemon that one test module has to itself.

    If the module names the fixture `testbed`, the `link` and `client` fixtures use it too.
    `testbed.link()` hands out the VLANs below 60. `links` adds higher ones, from `link_settings`.
    """
    @pytest.fixture(scope="module")
    def started():
        with Lab() as lab:
            yield Testbed(lab).start({"links": [link_settings(f"{FIRST_VLAN}-59"), *links]},
                                     *changes)

    return started


def run_at_realtime_priority(daemon):
    """For tests that time a rate limit, where a busy machine must not delay a packet."""
    with suppress(PermissionError):
        for thread in Path(f"/proc/{daemon.process.pid}/task").iterdir():
            os.sched_setscheduler(int(thread.name), os.SCHED_RR, os.sched_param(1))


def connect_to_stats(daemon):
    connection = socket.socket(socket.AF_UNIX)
    daemon.namespace.lab.defer(connection.close)
    # The socket is still blocking here, so connect() waits while the listen backlog is full.
    connection.connect(str(daemon.socket))
    connection.settimeout(TIMEOUT)
    return connection


def admin(daemon, command):
    """Send a command to the stats socket and return the JSON reply, without starting farlinkctl."""
    with connect_to_stats(daemon) as connection, connection.makefile("rb") as replies:
        connection.sendall(f"{command}\n".encode())
        return json.loads(replies.readline())


class Counters:
    """Reads the counters of a subclass's `stats()` by path, as in "drops.bad_checksum"."""

    def count(self, path):
        return reduce(dict.__getitem__, path.split("."), self.stats())

    def wait_for(self, path, value):
        wait_until(lambda: self.count(path) == value, TIMEOUT, f"{path} to be {value}")

    def growth(self, path):
        """Returns a function that tells how much the counter has grown since this call."""
        before = self.count(path)
        return lambda: self.count(path) - before


class Testbed(Counters):
    """`proxy` is the daemon's namespace, and `far` the one at the other end of `trunk`."""

    __test__ = False  # pytest would otherwise collect this class, because of its name

    def __init__(self, lab, setup=AF_PACKET):
        self.lab = lab
        self.setup = setup
        self.proxy, self.far = Namespace(lab, "proxy"), Namespace(lab, "far")
        self.trunk = self.add_trunk(INTERFACE, FAR_INTERFACE)
        self.daemon = None
        self._vlans = iter(range(FIRST_VLAN, LAST_VLAN + 1))

    def add_trunk(self, interface, far_interface):
        veth(self.proxy, interface, self.far, far_interface)
        self.wait_for_carrier(interface, far_interface)
        return Trunk(self.far, far_interface, self.proxy.mac(interface))

    def wait_for_carrier(self, interface=INTERFACE, far_interface=FAR_INTERFACE):
        """Wait until the kernel has noticed the carrier. Before that, it drops frames silently."""
        wait_until(lambda: "state UP" in self.proxy.ip("link", "show", interface)
                   and "state UP" in self.far.ip("link", "show", far_interface),
                   TIMEOUT, "the carrier")

    def configure(self, *changes, **options):
        """A daemon that is not started yet. `changes` are as for lab.merge."""
        return Daemon(self.proxy, self.settings(*changes), **options)

    def settings(self, *changes):
        base = {
            "server": {"hostname": "proxy1.example.net", "contact": "hostmaster@example.com",
                       "user": "root",
                       "peers": ["proxy2.example.net"], "listen": ["127.0.0.1@53", "::1@53"]},
            "workers": {"cores": self.setup.cores()},
            "ports": [{
                "name": "trunk", "device": INTERFACE, "driver": self.setup.driver,
                "service": {"vlan": SERVICE_VLAN,
                            "addresses": [f"{SERVICE[4]}/24", f"{SERVICE[6]}/64"]},
            }],
            "links": [link_settings(f"{FIRST_VLAN}-{LAST_VLAN}")],
        }
        return render(reduce(merge, changes, base))

    def reload(self, *changes):
        """Reload with `changes` applied to the base settings, and return the daemon's reply."""
        self.daemon.config_path.write_text(self.settings(*changes))
        return admin(self.daemon, "reload")

    def start(self, *changes, **options):
        return self.run(self.configure(*changes, **options))

    def run(self, daemon):
        """Start a daemon, which must exit with 0 when it is stopped or the lab closes."""
        self.daemon = daemon.start()
        self.lab.defer(daemon.stop)
        return self

    def stats(self):
        return admin(self.daemon, "stats")

    def start_watch(self, *words):
        """Start `farlinkctl watch` against the daemon."""
        return self.proxy.spawn(binary("farlinkctl"), "watch", *words, "--server", LOOPBACK[4])

    def give_far_end_addresses(self):
        """Let the kernel at the trunk's far end be a client, on the untagged network."""
        for own in (f"{CLIENT[4]}/24", f"{CLIENT[6]}/64"):
            self.far.ip("address", "add", own, "dev", FAR_INTERFACE)

    def link(self):
        return Link(self, next(self._vlans))

    def client(self, family=4, *, vlan=SERVICE_VLAN, addresses=CLIENT):
        """A client of the fast path."""
        return FrameClient(Station(self.trunk, vlan, addresses), SERVICE[family])

    def known_client(self, family=4):
        """A frame client that is in the kernel's neighbour table.

        Use it when the reply comes from a kernel socket, since a station answers neither ARP nor
        ND.
        """
        client = self.client(family)
        self.proxy.ip("neighbor", "replace", CLIENT[family], "lladdr", client.station.mac,
                      "dev", "farlink0")
        return client

    def udp(self, family=4, **options):
        return UdpClient(self.proxy, LOOPBACK[family], **options)

    def tcp(self, family=4, **options):
        return TcpClient(self.proxy, LOOPBACK[family], **options)


class Link(Counters):
    """One link of a testbed's daemon, with a `device` on it. `own` has the proxy's addresses."""

    _serials = count()

    def __init__(self, testbed, vlan, *, name=None, zone=None, trunk=None):
        self.testbed = testbed
        self.vlan = vlan
        self.trunk = trunk or testbed.trunk
        self.name = name or f"v{vlan}"
        self.zone = zone or f"VLAN {vlan}.example.com"
        self.host_zone = zone or f"v{vlan}.example.com"
        self.own = {4: f"10.0.{vlan}.1", 6: f"2001:db8:{vlan}::1"}
        self.device = Station(self.trunk, vlan, {4: "169.254.0.9", 6: "fe80::9"})

    def stats(self):
        return admin(self.testbed.daemon, f"links {json.dumps(self.name)}")["links"][0]

    def translated(self, records):
        """The set that a client should get for these records of the link (RFC 8766 5.5)."""
        def move(text):
            if not text.endswith(".local."):
                return text
            is_service = text.endswith(("._tcp.local.", "._udp.local."))
            return text.removesuffix("local.") + escaped(self.zone if is_service
                                                         else self.host_zone)

        return {Record(move(record.owner), record.type, move(record.rdata)) for record in records}

    def look_up(self, client, record, **options):
        """Ask for a record of the link by its translated name, and return the reply."""
        [wanted] = self.translated([record])
        return client.ask(wanted.owner, wanted.type, **options)

    def watch(self, wanted, **options):
        return self.trunk.watch(self.vlan, wanted, **options)

    def queries(self):
        """Every mDNS packet that the daemon has sent here."""
        return self.trunk.seen(self.vlan, _is_mdns)

    def times_asked(self, owner, kind, family=4):
        return sum(map(_asks(owner, kind, family), self.queries()))

    def wait_for_question(self, owner, kind, family=4):
        """Wait for the daemon to ask this question, and return the first frame that has it."""
        return next(self.watch(_asks(owner, kind, family), past=True))

    def deliver(self, message, family=4):
        """Send an mDNS message, and wait until the daemon is done with it."""
        ignored = self.count("mdns.ignored")
        self.device.send_mdns(message, family)
        # A second message follows in the same flow. It has an RCODE, so the daemon only counts it
        # as ignored (RFC 6762 18.11), and the count shows that the first message was handled.
        self.device.send_mdns(mdns(flags=1), family)
        self.wait_for("mdns.ignored", ignored + 1)

    def announce(self, records, family=4, **options):
        records = list(records)
        for at in range(0, len(records), 15):
            self.device.send_mdns(mdns(records[at:at + 15], **options), family)
        self.deliver(mdns(), family)

    def browse(self, client, service="_ipp._tcp"):
        """Browse a service type. The first browse waits for the link; later ones are hits."""
        return client.ask(f"{service}.{self.zone}", "PTR", edns=0, payload=1232)

    def resolve(self, client, families=(4, 6)):
        """Look up a new host and answer for it on the link. Returns the daemon's mDNS question."""
        host = f"host-{next(self._serials)}"
        asked = client.post(f"{host}.{self.host_zone}", "A")
        for family in families:
            self.wait_for_question(f"{host}.local", "A", family)
        self.device.send_mdns(mdns([address(f"{host}.local", "10.9.9.9")]), families[0])
        assert answers(client.reply_to(asked)) == {address(f"{host}.{self.host_zone}", "10.9.9.9")}
        return f"{host}.local.", "A"

    def questions_so_far(self, client):
        """Every question that the daemon has sent on this link, once for each packet.

        A final look-up, which is left out, ensures that all earlier packets have arrived.
        """
        barrier, _ = self.resolve(client)
        return [question for frame in self.queries() for question in questions(frame.data)
                if question[0] != barrier]


def _is_mdns(frame):
    return frame.dst_port == frames.MDNS_PORT


def _asks(owner, kind, family):
    question = (escaped(owner).lower(), kind)
    # After a flood, to parse every packet would take longer than the daemon waits for an answer.
    label = name(question[0]).labels[0]
    return lambda frame: (_is_mdns(frame) and frame.family == family and label in frame.data.lower()
                          and question in questions(frame.data))
