"""Measures the memory of DNS Push subscribers, and how soon a change reaches one and all of them.

Real subscribers each have their own processor, but here one process acts as all of them. So that
process reads nothing until a change has reached every socket, and uses the kernel's timestamps.
"""

import re
import resource
import select
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import asdict, dataclass, field
from itertools import product
from statistics import median
from typing import Callable, Sequence

import machine
import messages
import proxy
import simulator
from lab import Daemon, Lab, LabError, wait_until
from lab.push import DSO, KEEPALIVE, PUSH, SUBSCRIBE, Subscriber
from lab.tls import tls_context
from population import SERVICE_COUNT, Device, Population
from topology import INTERFACE, LISTEN, LISTEN_INTERFACE, SERVER, SO_TIMESTAMPNS, Topology

CONNECTIONS_MAX = 100_000

_POPULATION = Population(links=100, devices=2 * SERVICE_COUNT)
# Every subscriber of the crowd browses the first link and one of the next 89. The last ten links
# have a single subscriber, which times a change that goes to one client.
_COMMON_VLAN, _CROWD_VLANS, _LONE_VLANS = 1, range(2, 91), range(91, 101)
_ARRIVALS_PER_LONE_LINK = 30
_ARRIVALS_FOR_ALL = 10
# Long enough for the worker to go back to sleep, and for delayed acknowledgements to be sent.
_PAUSE_FOR_ONE, _PAUSE_FOR_ALL = 0.02, 0.5
# farlink limits the connections of each address, so the subscribers use 16 source addresses.
_SOURCES = range(100, 116)
_HANDSHAKES = 3  # at a time
_OTHER_FILES = 300
_TIMEOUT = 30
_KEEPALIVE = KEEPALIVE, struct.pack("!II", 3_600_000, 3_600_000)  # an hour each

PATHS = {"Service address": SERVER, "server.listen": LISTEN}


@dataclass
class PathResults:
    """The results for one entry of PATHS.

    Memory is in KiB for each connection, and each list has an entry for each trial.
    """

    connections: int
    setup_seconds: float = 0
    resident: float = 0
    socket_buffers: float = 0
    socket_structures: float = 0
    one_ms: list[float] = field(default_factory=list)
    one_client_ms: list[float] = field(default_factory=list)
    all_ms: list[float] = field(default_factory=list)
    all_client_ms: list[float] = field(default_factory=list)
    all_reading_ms: list[float] = field(default_factory=list)
    all_threads_ms: list[dict[str, float]] = field(default_factory=list)
    losses: dict[str, int] = field(default_factory=dict)

    def rows(self) -> dict[str, str]:
        def spread(values: Sequence[float], digits: int) -> str:
            return f"{median(values):,.{digits}f} / {max(values):,.{digits}f}"

        stream = [threads["stream"] for threads in self.all_threads_ms]
        others = [sum(threads.values()) - threads["stream"] for threads in self.all_threads_ms]
        return {
            "Seconds to connect and subscribe": f"{self.setup_seconds:.1f}",
            "farlink's resident growth, KiB a connection": f"{self.resident:.1f}",
            "  besides, the kernel's socket structures": f"{self.socket_structures:.1f}",
            "  and its socket buffers": f"{self.socket_buffers:.1f}",
            "Until one has read a change, ms (median / worst)": spread(self.one_ms, 2),
            "  of which the client's waking and reading": spread(self.one_client_ms, 2),
            "Until a change has reached all, ms (median / worst)": spread(self.all_ms, 0),
            "  processor time of farlink's stream thread": spread(stream, 0),
            "  of its other threads": spread(others, 0),
            "  of the client, meanwhile": spread(self.all_client_ms, 0),
            "  of the client, to read them all afterwards": spread(self.all_reading_ms, 0),
            **{title: f"{count:,}" for title, count in self.losses.items()},
        }


@dataclass
class Comparison:
    paths: dict[str, PathResults]

    def as_json(self) -> dict[str, object]:
        return {path: asdict(results) for path, results in self.paths.items()}

    def as_text(self) -> str:
        [connections] = {results.connections for results in self.paths.values()}
        title = f"{connections:,} TLS connections, {SERVICE_COUNT} subscriptions each"
        columns = [{title: path, **results.rows()} for path, results in self.paths.items()]
        width = max(map(len, columns[0]))
        return "\n".join(row.ljust(width) + "".join(f"{column[row]:>17}" for column in columns)
                         for row in columns[0])


def measure(connections: int, core: int, driver: str, poll: str) -> Comparison:
    _, files = resource.getrlimit(resource.RLIMIT_NOFILE)
    # With this many slots, every source address stays within its quota of connections.
    slots = connections + connections // 8 + 16
    if files < slots + _OTHER_FILES:
        raise LabError(f"{connections:,} connections need `ulimit -Hn {slots + _OTHER_FILES}`; "
                       "raise it, or lower --connections")
    resource.setrlimit(resource.RLIMIT_NOFILE, (files, files))
    settings = {"server": {"listen": [f"{LISTEN}@53"], "tcp-connections": slots},
                "push": {"subscriptions": slots * SERVICE_COUNT + 64}}
    paths = {}
    for path, server in PATHS.items():
        with Lab() as lab:
            topology = _topology(lab)
            with proxy.start(_POPULATION, topology, core, driver, poll, settings) as daemon, \
                    Lab() as clients:
                simulator.fill(_POPULATION, topology, daemon)
                paths[path] = _measure_path(clients, topology, daemon, server, connections)
    return Comparison(paths)


def _topology(lab: Lab) -> Topology:
    """A topology with the kernel's second veth pair, and the subscribers' source addresses."""
    topology = Topology(lab, "push")
    topology.add_kernel_pair()
    for interface, server in ((INTERFACE, SERVER), (LISTEN_INTERFACE, LISTEN)):
        for number in range(len(_SOURCES)):
            topology.client.ip("address", "add", f"{_source(server, number)}/24", "dev", interface)
    return topology


def _source(server: str, number: int) -> str:
    return f"{server.rpartition('.')[0]}.{_SOURCES[number % len(_SOURCES)]}"


def _measure_path(lab: Lab, topology: Topology, daemon: Daemon, server: str,
                  connections: int) -> PathResults:
    results = PathResults(connections)
    context = tls_context()

    def connect(number: int, devices: Sequence[Device]) -> Subscriber:
        plain = socket.create_connection((server, 853), _TIMEOUT, (_source(server, number), 0))
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        plain.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        subscriber = Subscriber(context.wrap_socket(plain), keep_view=False)
        lab.defer(subscriber.socket.close)
        _subscribe(subscriber, devices)
        return subscriber

    def browsed_by(number: int) -> list[Device]:
        vlan = _CROWD_VLANS[number % len(_CROWD_VLANS)]
        return [Device(_COMMON_VLAN, 0), *_POPULATION.on_link(vlan)[1:SERVICE_COUNT]]

    trunk = topology.raw_socket()
    lab.defer(trunk.close)
    with topology.client.entered():
        lone = connect(0, [Device(vlan, 0) for vlan in _LONE_VLANS])
        resident, slab, began = proxy.resident(daemon), _slab(), time.monotonic()
        # A new thread inherits the network namespace of the thread that starts it.
        with ThreadPoolExecutor(_HANDSHAKES) as pool:
            crowd = list(pool.map(lambda number: connect(number, browsed_by(number)),
                                  range(connections)))
    results.setup_seconds = time.monotonic() - began
    # Each connection has both of its ends on this machine.
    results.socket_structures = (_slab() - slab) / (2 * connections)

    def announce(device: Device) -> int:
        frame = messages.announcement(device)
        sent_at = time.time_ns()
        trunk.send(frame)
        return sent_at

    losses = _losses(topology, daemon)
    for turn, vlan in product(range(_ARRIVALS_PER_LONE_LINK), _LONE_VLANS):
        time.sleep(_PAUSE_FOR_ONE)
        _time_one(results, lone, announce, _newcomer(vlan, turn))
    for turn in range(_ARRIVALS_FOR_ALL):
        time.sleep(_PAUSE_FOR_ALL)
        _time_all(results, crowd, announce, _newcomer(_COMMON_VLAN, turn), daemon)
    results.losses = {title: count - losses[title]
                      for title, count in _losses(topology, daemon).items()}
    results.resident = (proxy.resident(daemon) - resident) / connections
    results.socket_buffers = _socket_buffers(topology) / connections

    held = daemon.ctl("stats")["live"]["subscriptions"] - len(_LONE_VLANS)
    if held != connections * SERVICE_COUNT:
        raise LabError(f"farlink has {held:,} subscriptions, not {connections * SERVICE_COUNT:,}")
    return results


def _subscribe(subscriber: Subscriber, devices: Sequence[Device]) -> None:
    """Subscribe to each device's service type, and return once the cached records are pushed."""
    subscriptions = [(SUBSCRIBE, messages.encoded(device.question("PTR"))) for device in devices]
    # The response to the second Keepalive follows those pushes.
    for requests in ([_KEEPALIVE, *subscriptions], [_KEEPALIVE]):
        for response in subscriber.request_all(requests):
            if int.from_bytes(response[2:4], "big") != 0x8000 | DSO:
                raise LabError(f"farlink turned a subscriber away, with RCODE {response[3] & 15}")


def _arrival(subscriber: Subscriber) -> int:
    """The kernel's timestamp of the socket's unread data, on the scale of `time.time_ns`."""
    _, ancillary, _, _ = socket.socket.recvmsg(subscriber.socket, 0xffff, 64, socket.MSG_PEEK)
    if not ancillary:
        raise LabError("farlink closed a subscriber's connection")
    seconds, nanoseconds = struct.unpack("ll", ancillary[0][2])
    return int(seconds * 10**9 + nanoseconds)


def _expect(subscriber: Subscriber, device: Device) -> None:
    """Raise unless the next message is a PUSH that names the device."""
    message = subscriber.receive()
    if (struct.unpack_from("!HH8xH", message) != (0, DSO, PUSH)
            or device.instance.encode() not in message):
        raise LabError(f"in place of a PUSH of {device.instance}, farlink sent {message!r}")


def _newcomer(vlan: int, turn: int) -> Device:
    """A new device for each `turn`, with the service type of the link's first device."""
    return Device(vlan, _POPULATION.devices + turn * SERVICE_COUNT)


def _time_one(results: PathResults, subscriber: Subscriber, announce: Callable[[Device], int],
              device: Device) -> None:
    readable = select.poll()
    readable.register(subscriber.socket, select.POLLIN)
    sent_at = announce(device)
    if not readable.poll(1000 * _TIMEOUT):
        raise LabError(f"farlink did not push {device.instance} within {_TIMEOUT} s")
    arrived_at = _arrival(subscriber)
    _expect(subscriber, device)
    read_at = time.time_ns()
    results.one_ms.append((read_at - sent_at) / 1e6)
    results.one_client_ms.append((read_at - arrived_at) / 1e6)


def _time_all(results: PathResults, crowd: Sequence[Subscriber], announce: Callable[[Device], int],
              device: Device, daemon: Daemon) -> None:
    reached: list[object] = []
    with closing(select.epoll()) as readable:
        for subscriber in crowd:
            readable.register(subscriber.socket, select.EPOLLIN | select.EPOLLONESHOT)

        def all_reached() -> bool:
            reached.extend(readable.poll(0, len(crowd)))
            return len(reached) == len(crowd)

        before, began = proxy.thread_times(daemon), time.thread_time()
        sent_at = announce(device)
        wait_until(all_reached, _TIMEOUT, f"{device.instance} to reach every subscriber")
        results.all_client_ms.append(1000 * (time.thread_time() - began))
        results.all_threads_ms.append({name: (used - before[name]) / 1e6
                                       for name, used in proxy.thread_times(daemon).items()})
    results.all_ms.append((max(_arrival(subscriber) for subscriber in crowd) - sent_at) / 1e6)
    began = time.thread_time()
    for subscriber in crowd:
        _expect(subscriber, device)
    results.all_reading_ms.append(1000 * (time.thread_time() - began))


def _slab() -> int:
    return machine.kib("/proc/meminfo", "Slab")


def _socket_buffers(topology: Topology) -> float:
    """The KiB that farlink's TCP sockets have received, queued or reserved."""
    listing = topology.server.run("ss", "--tcp", "--memory", "--numeric").stdout
    return sum(map(int, re.findall(r"[(,][rwf](\d+)", listing))) / 1024


def _losses(topology: Topology, daemon: Daemon) -> dict[str, int]:
    stats = daemon.ctl("stats")
    lines = topology.server.run("cat", "/proc/net/snmp").stdout.splitlines()
    names, values = (line.split() for line in lines if line.startswith("Tcp:"))
    return {
        "Segments that farlink's kernel sent again": int(values[names.index("RetransSegs")]),
        "Frames that the port missed": stats["ports"][0]["missed"],
        "Frames that the worker dropped": sum(stats["drops"].values()),
        "Frames that the stream thread dropped": stats["stream"]["frames_dropped"],
    }
