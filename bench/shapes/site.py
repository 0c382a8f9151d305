"""What every shape runs on: one daemon, the devices on its links, and a bystander."""

import json
import socket
import time
from collections import Counter
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice
from multiprocessing.connection import Connection
from typing import Any, Callable, Iterable, Iterator, Sequence, TypeVar

import machine
import proxy
from lab import Lab, LabError, merge, wait_until
from lab.config import Settings
from population import Population
from shapes import clients, parser, tap
from shapes.child import Child
from shapes.crowd import PROXY_ADDRESS, Crowd
from shapes.responders import Responders
from shapes.table import Row
from topology import INTERFACE, Topology

Result = TypeVar("Result")

GROUP = "all.example.com"
GROUP_VLANS = range(2, 514)

_BYSTANDERS_PRINTERS = Crowd("Printer", (1,), 10)
_IDLE_SECONDS = 1.5
# Announcements in flight. They fit the queue from a worker to the control thread.
_WINDOW = 1000
_TRIES = 5
# Seconds. The replies of 30,000 devices to one browse would fill a 1 Gbit/s link for 100 ms, and
# take the simulator several times as long.
_LATENESS_MAX, _TENFOLD_LATENESS_MAX = 0.25, 1
_TIMEOUT = 60


@dataclass
class Run:
    """The options of one shape's run, and its results. `faults` make the benchmark fail."""

    cores: machine.Cores
    driver: str
    tenfold: bool
    brief: bool
    rows: list[Row] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def size(self, usual: int, most: int | None = None) -> int:
        """`usual`, or in a tenfold run ten times that, up to the `most` that a limit allows."""
        return min(10 * usual, most or 10 * usual) if self.tenfold else usual

    def seconds(self, usual: float) -> float:
        return max(1, usual / 10) if self.brief else usual

    def require(self, condition: object, problem: str) -> None:
        if not condition:
            self.faults.append(problem)


def zone(vlan: int) -> str:
    return f"v{vlan}.example.com"


def links(vlans: Sequence[int], settings: Settings | None = None) -> Settings:
    """An entry of `links` for consecutive VLANs."""
    return {"name": "v{vlan}", "vlan": f"{vlans[0]}-{vlans[-1]}", "zone": "v{vlan}.example.com",
            "addresses": [PROXY_ADDRESS], "reverse": False, **(settings or {})}


class Site:
    """A daemon with the default timing, on whose links the `crowds` answer queries.

    VLAN 1 is the bystander's link, and `entries` are the other entries of `links`.
    """

    def __init__(self, lab: Lab, run: Run, entries: Sequence[Settings],
                 crowds: Sequence[Crowd] = (), settings: Settings | None = None) -> None:
        self.lab, self.run = lab, run
        self.topology = Topology(lab, "shape")
        for address in (clients.BYSTANDER, clients.FLOODER):
            self.topology.client.ip("address", "add", f"{address}/24", "dev", INTERFACE)
        self.trunk = self.topology.raw_socket()
        lab.defer(self.trunk.close)
        self._settings: Settings = settings or {}
        self.daemon = proxy.configure(Population(0, 0), self.topology, run.cores.server,
                                      run.driver, "adaptive", self._with_links(entries))
        lab.defer(self.daemon.start(_TIMEOUT).stop)
        wait_until(lambda: bool(self.command("stats")["ports"][0]["up"]), _TIMEOUT, "the port")
        trunk = tap.Tap(self.topology)
        self._responders = self.fork(
            lambda parent: Responders(trunk, [_BYSTANDERS_PRINTERS, *crowds], 1).serve(parent))
        self._responders.ask()
        self._queries = _bystanders_queries()
        self.announce(_BYSTANDERS_PRINTERS.announcements())
        self._settle()
        self._idle: clients.Experience | None = None

    def _with_links(self, entries: Sequence[Settings]) -> Settings:
        return {**merge(self._settings, {"links": [links([1]), *entries]}), "timing": None}

    def reload(self, entries: Sequence[Settings], changes: Settings | None = None) -> None:
        """Replace the entries of `links`, change other settings, and reload the daemon."""
        self._settings = merge(self._settings, changes or {})
        self.daemon.config_path.write_text(proxy.configuration(
            Population(0, 0), self.topology, self.run.cores.server, self.run.driver, "adaptive",
            self._with_links(entries)))
        self.command("reload")

    def fork(self, work: Callable[[Connection], Result]) -> Child[Result]:
        """Run `work` in a process that keeps off the worker's core, and ends with the lab."""
        child = Child(work, self.run.cores.client)
        self.lab.defer(child.close)
        return child

    def command(self, line: str) -> Any:
        """The reply of the stats socket. This is quicker than starting farlinkctl."""
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(_TIMEOUT)
            connection.connect(str(self.daemon.socket))
            connection.sendall(f"{line}\n".encode())
            with connection.makefile("rb") as replies:
                reply = json.loads(replies.readline() or '{"error": "no reply"}')
        if "error" in reply:
            raise LabError(f"{line}: {reply['error']}")
        return reply

    def count(self, section: str, counter: str) -> int:
        return int(self.command("stats")[section][counter])

    def records(self) -> int:
        """The records in the cache, without those of the bystander's link."""
        return self.count("cache", "records") - _BYSTANDERS_PRINTERS.record_count

    def send(self, frame: bytes) -> None:
        if not tap.send(self.trunk, frame):
            wait_until(lambda: tap.send(self.trunk, frame), _TIMEOUT, "room on the trunk")

    def announce(self, frames: Iterable[bytes]) -> None:
        """Send mDNS responses, and raise unless the daemon reads every one."""
        unsent = iter(frames)
        while window := list(islice(unsent, _WINDOW)):
            if not any(self._is_heard(window) for _ in range(_TRIES)):
                raise LabError("farlink does not read all of the devices' announcements")

    def _is_heard(self, window: Sequence[bytes]) -> bool:
        expected = self.count("mdns", "responses_received") + len(window)
        for frame in window:
            self.send(frame)
        with suppress(LabError):
            return wait_until(lambda: self.count("mdns", "responses_received") >= expected, 2, "")
        return False

    def populate(self, *crowds: Crowd) -> None:
        """Announce the crowds, and raise unless the cache then holds all of their records."""
        expected = self.records() + sum(crowd.record_count for crowd in crowds)
        for crowd in crowds:
            self.announce(crowd.announcements())
        if (held := self.records()) < expected:
            raise LabError(f"the cache holds only {held:,} of {expected:,} records")

    def churn(self, visitors: Crowd, rate: int, seconds: float,
              parent: Connection | None = None) -> None:
        """Have the visitors arrive in turn and soon leave, at `rate` changes a second.

        A goodbye takes effect after a second, so there should be more visitors than `rate`.
        A signal from `parent` ends the changes early.
        """
        for change in clients.paced(rate, seconds):
            if parent and change % 100 == 0 and parent.poll():
                return
            arrivals, leaves = divmod(change, 2)
            number = (arrivals - leaves * visitors.count // 10) % visitors.count
            self.send(visitors.announcement(visitors.vlans[0], number, visitors.services[0],
                                            goodbye=bool(leaves)))

    def browse(self, name: str) -> parser.Message:
        return clients.browse(self.topology, name)

    def flood(self, queries: Sequence[bytes], rate: int, seconds: float) -> Child[Counter[str]]:
        return self.fork(lambda _: clients.flood(self.topology, queries, rate, seconds))

    @contextmanager
    def case(self, title: str, wanted: str) -> Iterator[Row]:
        """Measure the bystander and the multicast during the block, and add the row to the run."""
        self._settle()
        if not self._idle:
            bystander = self._start_bystander()
            time.sleep(_IDLE_SECONDS)
            self._idle = bystander.ask()
            self.run.require(not self._idle.lost, "the bystander lost queries to the idle daemon")
        row = Row(title, wanted, self._idle)
        self._responders.ask()
        bystander = self._start_bystander()
        yield row
        row.loaded, row.traffic = bystander.ask(), self._responders.ask()
        self.run.rows.append(row)
        allowed = _TENFOLD_LATENESS_MAX if self.run.tenfold else _LATENESS_MAX
        self.run.require(row.traffic.lateness < allowed,
                         f"{title}: the simulator sent a reply {row.traffic.lateness:.2f} s late")

    def _start_bystander(self) -> Child[clients.Experience]:
        return self.fork(lambda parent: clients.stand_by(self.topology, self._queries, parent))

    def _settle(self) -> None:
        """Wait until each of the bystander's queries is answered at once, with no backlog."""
        def is_prompt(query: bytes, answers: int) -> bool:
            with suppress(TimeoutError):
                client.send(query)
                return len(parser.parse(client.recv(4096)).answers) == answers
            return False

        deadline = time.monotonic() + _TIMEOUT
        while time.monotonic() < deadline:
            # A new socket, so that no late reply is taken for a prompt one.
            with self.topology.udp_socket(0.1) as client:
                if all(is_prompt(*each) for each in self._queries):
                    return
        raise LabError(f"farlink did not answer the bystander within {_TIMEOUT} s")


def _bystanders_queries() -> list[tuple[bytes, int]]:
    """An even mix of PTR, SRV, TXT and A, each with its number of answers."""
    printers, service = _BYSTANDERS_PRINTERS, f"_ipp._tcp.{zone(1)}"
    return [each for number in range(printers.count) for each in (
        (clients.query(service), printers.count),
        (clients.query(f"{printers.instance(number)}.{service}", "SRV"), 1),
        (clients.query(f"{printers.instance(number)}.{service}", "TXT"), 1),
        (clients.query(f"{printers.host(number)}.{zone(1)}", "A"), 1))]
