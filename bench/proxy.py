"""farlink as a server under test, and what its counters say about who answered."""

import signal
import time
from contextlib import contextmanager
from pathlib import Path
from typing import Iterator, Mapping

from lab import Daemon, merge, render
from lab.config import Settings
from population import NAME_SERVER, Population, host_zone, link_address, service_zone
from wire import INTERFACE, SERVER_PREFIX, Wire

# The longest `recheck`. The simulated devices speak only once, and with the default farlink would
# rightly drop them from its lists after two minutes.
_RECHECK_MINUTES = 60
# From four fifths of that on, it would ask after each of them.
LOAD_SECONDS_MAX = 40 * 60


def start(population: Population, wire: Wire, core: int, driver: str, poll: str,
          settings: Settings | None = None) -> Daemon:
    """Start farlinkd with one worker on `core`. Its other threads keep off that core."""
    return Daemon(wire.server, render(merge({
        "server": {"hostname": NAME_SERVER, "state": str(wire.server.path / "state")},
        "workers": {"cores": [core], "poll": poll},
        "timing": {"recheck": f"{_RECHECK_MINUTES}m"},
        # Untagged, so that dnsperf needs no 802.1Q device, which some kernels lack.
        "ports": [{"name": "trunk", "device": INTERFACE, "driver": driver,
                   "service": {"addresses": [SERVER_PREFIX]}}],
        "links": [{"name": f"vlan{vlan}", "vlan": vlan, "zone": service_zone(vlan),
                   "host-zone": host_zone(vlan), "addresses": [f"{link_address(vlan, 1)}/24"]}
                  for vlan in population.vlans],
    }, settings or {}))).start()


@contextmanager
def suspended(daemon: Daemon) -> Iterator[None]:
    """Keep farlink off the core for a peer's turn: a busy worker would take half of it."""
    try:
        daemon.process.send_signal(signal.SIGSTOP)
        yield
    finally:
        daemon.process.send_signal(signal.SIGCONT)


def idle_load(daemon: Daemon, seconds: float) -> float:
    """The share of one core that all of farlink's threads take while nothing arrives."""
    def nanoseconds() -> int:
        threads = Path(f"/proc/{daemon.process.pid}/task").iterdir()
        return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads)

    used, started = nanoseconds(), time.monotonic_ns()
    time.sleep(seconds)
    return (nanoseconds() - used) / (time.monotonic_ns() - started)


def counters(daemon: Daemon) -> dict[str, int]:
    """The counters that tell how queries fared, by their paths in `farlinkctl stats --json`."""
    stats = daemon.ctl("stats")
    found = {key: stats[key] for key in ("queries", "misses")}
    for section in ("answered_by", "replies", "drops"):
        found |= {f"{section}.{key}": value for key, value in stats[section].items()}
    for key in ("packets_sent", "refreshes", "follow_ups", "reconfirmations"):
        found[f"mdns.{key}"] = stats["mdns"][key]
    return found


def faults(growth: Mapping[str, int], sent: int) -> list[str]:
    """Where the counters' growth denies that workers answered `sent` queries from the cache."""
    expected = {"queries": sent, "answered_by.workers": sent, "replies.answer": sent,
                "answered_by.control": 0, "answered_by.stream": 0, "misses": 0,
                "replies.truncated": 0, "mdns.follow_ups": 0, "mdns.reconfirmations": 0}
    return [f"farlink's {key} grew by {growth[key]:,}, not {value:,}"
            for key, value in expected.items() if growth[key] != value]
