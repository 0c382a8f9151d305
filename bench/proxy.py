"""Starts farlink as a server under test, and reads its counters, CPU time and memory."""

import os
import signal
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from typing import Iterator

import machine
from lab import Daemon, Lab, Process, merge, render
from lab.config import Settings
from population import NAME_SERVER, Population, host_zone, link_address, service_zone
from topology import INTERFACE, SERVER_MAC, SERVER_PREFIXES, Topology

# The largest timing.recheck. The simulated devices announce only once and answer no query, so with
# the default of two minutes farlink would rightly drop them from its browse lists.
_RECHECK_MINUTES = 60
# After four fifths of timing.recheck, farlink would start to query each device. The load must end
# before then.
LOAD_SECONDS_MAX = 40 * 60

MEMIF = f"net_memif0,role=server,rsize=11,mac={SERVER_MAC}"


def start(population: Population, topology: Topology, core: int, driver: str, poll: str,
          settings: Settings | None = None) -> Daemon:
    """Start farlinkd with one worker on `core`. Its other threads keep off that core."""
    return configure(population, topology, core, driver, poll, settings).start()


def configure(population: Population, topology: Topology, core: int, driver: str, poll: str,
              settings: Settings | None = None) -> Daemon:
    return Daemon(topology.server,
                  configuration(population, topology, core, driver, poll, settings))


def configuration(population: Population, topology: Topology, core: int, driver: str, poll: str,
                  settings: Settings | None = None) -> str:
    device = {"device": MEMIF} if driver == "memif" else {"device": INTERFACE, "driver": driver}
    return render(merge({
        "server": {"hostname": NAME_SERVER, "state": str(topology.server.path / "state")},
        "workers": {"cores": [core], "poll": poll},
        "timing": {"recheck": f"{_RECHECK_MINUTES}m"},
        # Untagged, so that dnsperf needs no 802.1Q device, which some kernels lack.
        "ports": [{"name": "trunk", **device, "service": {"addresses": SERVER_PREFIXES}}],
        "links": [{"name": f"vlan{vlan}", "vlan": vlan, "zone": service_zone(vlan),
                   "host-zone": host_zone(vlan), "addresses": [f"{link_address(vlan, 1)}/24"]}
                  for vlan in population.vlans],
    }, settings or {}))


def suspend(lab: Lab, server: Process) -> None:
    """Stop a server with SIGSTOP, until `awake` runs it or the lab closes."""
    def resume() -> None:
        if server.running():
            os.killpg(server.pid, signal.SIGCONT)

    os.killpg(server.pid, signal.SIGSTOP)
    lab.defer(resume)


@contextmanager
def awake(server: Process) -> Iterator[None]:
    """Let a suspended server run for the block.

    Servers stay suspended between their turns, since one that polls would take half the core.
    """
    os.killpg(server.pid, signal.SIGCONT)
    try:
        yield
    finally:
        os.killpg(server.pid, signal.SIGSTOP)


def _threads(daemon: Daemon) -> list[tuple[str, Path]]:
    return [((thread / "comm").read_text().strip(), thread)
            for thread in Path(f"/proc/{daemon.process.pid}/task").iterdir()]


def thread_id(daemon: Daemon, name: str) -> int:
    [thread] = (path for its_name, path in _threads(daemon) if its_name == name)
    return int(thread.name)


def pin(daemon: Daemon, name: str, core: int) -> None:
    os.sched_setaffinity(thread_id(daemon, name), {core})


def thread_times(daemon: Daemon) -> Counter[str]:
    """CPU time in nanoseconds, by thread name."""
    times: Counter[str] = Counter()
    for name, thread in _threads(daemon):
        times[name] += int((thread / "schedstat").read_text().split()[0])
    return times


def resident(daemon: Daemon) -> int:
    """The daemon's resident memory in KiB, including DPDK's hugepages."""
    path = f"/proc/{daemon.process.pid}/smaps_rollup"
    return sum(machine.kib(path, key) for key in ("Rss", "Shared_Hugetlb", "Private_Hugetlb"))


def idle_load(daemon: Daemon, seconds: float) -> float:
    """The share of one core that all of farlink's threads take while nothing arrives."""
    used, started = thread_times(daemon).total(), time.monotonic_ns()
    time.sleep(seconds)
    return (thread_times(daemon).total() - used) / (time.monotonic_ns() - started)


def counters(daemon: Daemon) -> Counter[str]:
    """The counters that tell how queries fared, by their paths in `farlinkctl stats --json`."""
    stats = daemon.ctl("stats")
    found = Counter({key: stats[key] for key in ("queries", "misses", "memo_hits")})
    for section in ("answered_by", "cache", "mdns"):
        found.update({f"{section}.{key}": value for key, value in stats[section].items()})
    return found
