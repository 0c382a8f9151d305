"""Measures how long a client waits when farlink has to ask the link, with the default timing.

One loop acts as both the client and the devices, so one clock times them all. Every look-up is a
cache miss: each uses a new link or, during the flood, a new device.
"""

import random
import select
import socket
import time
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field
from statistics import median
from typing import Sequence

import dns.message
import dns.rcode

import messages
import proxy
from lab import Daemon, Lab, LabError
from lab.frames import mac_bytes
from population import SERVICE_COUNT, Device, Population, Question, host_zone
from topology import ETH_P_ALL, INTERFACE, SERVER, Topology

_TRIALS = 20
_PRINTERS = 30
_SHARED_DELAY = (0.020, 0.120)  # RFC 6762, section 6
_FLOOD_RATE = 2000
_FLOODER = "192.0.2.3"
# The look-ups begin once the flood has filled its quota of pending queries, and go on past the
# flood's first timeouts.
_FLOOD_LEAD_SECONDS = 2
_FLOOD_PAUSE = (0.2, 0.4)
_FLOOD_SECONDS_MAX = 40
_TIMEOUT = 10
_GROUP_MAC = mac_bytes(messages.GROUP_MAC)

# A device, and the seconds that it takes to answer.
Responses = Sequence[tuple[float, Device]]


@dataclass
class Case:
    """One kind of look-up. `ms` and `answers` have each trial's time and number of answers."""

    title: str
    expected: int
    ms: list[float] = field(default_factory=list)
    answers: list[int] = field(default_factory=list)


@dataclass
class Latencies:
    cases: list[Case]
    flood_rate: float

    def as_json(self) -> dict[str, object]:
        return asdict(self)

    def as_text(self) -> str:
        width = max(len(case.title) for case in self.cases)
        lines = [f"{'Cold look-up':<{width}}  Median ms  Max ms  Fewest answers"]
        lines += [f"{case.title:<{width}}  {median(case.ms):9.1f}  {max(case.ms):6.1f}  "
                  f"{f'{min(case.answers)} of {case.expected}':>14}" for case in self.cases]
        return "\n".join([*lines, "", f"Each was tried {_TRIALS} times. farlink counted "
                          f"{self.flood_rate:,.0f} queries a second during the flood."])


class _ClientAndDevices:
    """Sends the client's queries, and answers farlink's mDNS queries as the devices would."""

    def __init__(self, topology: Topology) -> None:
        self._client, self._trunk = topology.udp_socket(), topology.raw_socket(ETH_P_ALL)

    def close(self) -> None:
        self._client.close()
        self._trunk.close()

    def announce(self, device: Device) -> None:
        self._trunk.send(messages.announcement(device))

    def look_up(self, case: Case, question: Question, responses: Responses) -> None:
        """Add a trial to `case`. A browse may miss some devices, but any other fault raises."""
        seconds, data = self._exchange(messages.query(question), responses)
        reply = dns.message.from_wire(data, one_rr_per_rrset=True)
        found = {f"{rrset.name} {rrset[0]}".lower() for rrset in reply.answer}
        right = {f"{record.owner} {record.rdata}".lower() for _, device in responses
                 for record in device.records() if (record.owner, record.type) == question}
        if reply.rcode() != dns.rcode.NOERROR or not found <= right or (right and not found):
            raise LabError(f"farlink, asked for {question.name} {question.type}, gave:\n{reply}")
        case.ms.append(1000 * seconds)
        case.answers.append(len(found))

    def _exchange(self, query: bytes, responses: Responses) -> tuple[float, bytes]:
        # Only the first label identifies the mDNS question, since the others may be compressed.
        label = query[12:13 + query[12]].lower()
        unsent = sorted((delay, messages.announcement(device)) for delay, device in responses)
        self._was_asked(label)
        asked_at, began = None, time.monotonic()
        self._client.send(query)
        while (now := time.monotonic()) < began + _TIMEOUT:
            wake_at = began + _TIMEOUT
            if asked_at is not None and unsent:
                wake_at = asked_at + unsent[0][0]
                if wake_at <= now:
                    self._trunk.send(unsent.pop(0)[1])
                    continue
            ready, _, _ = select.select([self._client, self._trunk], [], [], wake_at - now)
            if self._client in ready:
                return time.monotonic() - began, self._client.recv(0xffff)
            if self._was_asked(label) and asked_at is None:
                asked_at = time.monotonic()
        raise LabError(f"farlink gave no reply in {_TIMEOUT} s to\n{dns.message.from_wire(query)}")

    def _was_asked(self, label: bytes) -> bool:
        """Whether any frame since the last call was an mDNS query with this label."""
        found = False
        with suppress(BlockingIOError):
            while True:
                frame = self._trunk.recv(0xffff, socket.MSG_DONTWAIT)
                found |= frame.startswith(_GROUP_MAC) and label in frame
        return found


def measure(lab: Lab, core: int, driver: str, poll: str, seed: int) -> Latencies:
    generator = random.Random(seed)
    population = Population(links=3 * _TRIALS + 2, devices=0)
    vlans = iter(population.vlans)
    browse = Case(f"Browse of {_PRINTERS} devices that answer after 20 to 120 ms", _PRINTERS)
    unique = Case("SRV of a device that answers at once", 1)
    missing = Case("AAAA of a known host that has none, and sends no NSEC", 0)
    flooded = Case(f"A, while another client asks for {_FLOOD_RATE:,} unknown names a second", 1)

    topology = Topology(lab, "latency")
    with proxy.start(population, topology, core, driver, poll) as daemon, \
            closing(_ClientAndDevices(topology)) as hosts:
        # The first look-up is not counted, because it waits for ARP.
        device = Device(next(vlans), 0)
        hosts.look_up(Case("", 1), device.question("A"), [(0, device)])
        for _ in range(_TRIALS):
            vlan = next(vlans)
            printers = [Device(vlan, SERVICE_COUNT * number) for number in range(_PRINTERS)]
            hosts.look_up(browse, printers[0].question("PTR"),
                          [(generator.uniform(*_SHARED_DELAY), device) for device in printers])

            device = Device(next(vlans), 0)
            hosts.look_up(unique, device.question("SRV"), [(0, device)])

            device = Device(next(vlans), 0)
            hosts.announce(device)
            hosts.look_up(missing, Question(device.question("A").name, "AAAA"), [])
        rate = _beside_flood(flooded, hosts, daemon, topology, next(vlans), generator)
    return Latencies([browse, unique, missing, flooded], rate)


def _beside_flood(case: Case, hosts: _ClientAndDevices, daemon: Daemon, topology: Topology,
                  vlan: int, generator: random.Random) -> float:
    """Time look-ups into `case` during a flood. Returns the queries a second that farlink got."""
    names = topology.client.path / "unknown-names"
    names.write_text("".join(f"nobody-{number}.{host_zone(vlan)} A\n"
                             for number in range(_FLOOD_RATE * _FLOOD_SECONDS_MAX)))
    topology.client.ip("address", "add", f"{_FLOODER}/24", "dev", INTERFACE)
    # -q lets every query stay outstanding, so waiting for replies cannot slow the flood.
    flood = topology.client.spawn("dnsperf", "-s", SERVER, "-a", _FLOODER, "-d", names, "-e",
                                  "-n", 1, "-l", _FLOOD_SECONDS_MAX, "-Q", _FLOOD_RATE,
                                  "-t", _TIMEOUT, "-q", _FLOOD_RATE * _TIMEOUT)
    time.sleep(_FLOOD_LEAD_SECONDS)
    before, began = proxy.counters(daemon)["queries"], time.monotonic()
    for number in range(_TRIALS):
        time.sleep(generator.uniform(*_FLOOD_PAUSE))
        device = Device(vlan, number)
        hosts.look_up(case, device.question("A"), [(0, device)])
    rate = (proxy.counters(daemon)["queries"] - before - _TRIALS) / (time.monotonic() - began)
    if not flood.running():
        raise flood.failure("ended before the look-ups did")
    flood.kill()
    return rate
