"""Starts and drives the DPDK programs of load/: the load generator and the DPDK echo."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from select import select
from typing import Sequence

from lab import Namespace, Process, binary
from lab.process import Word
from proxy import MEMIF
from scripts import Queries
from topology import CLIENT_MAC, INTERFACE, Topology

_XDP = f"net_af_xdp0,iface={INTERFACE}"
_TIMEOUT = 60
_NICEST = 19


@dataclass(frozen=True)
class Counts:
    """The result of one run. `busy` is the share of time in which the generator moved frames."""

    sent: int
    announced: int
    right: int
    wrong: int
    other: int
    lost: int
    bytes: int
    seconds: float
    busy: float
    samples: Sequence[str]

    @property
    def rate(self) -> float:
        return self.right / self.seconds


class Generator:
    """A generator process, which takes commands through a FIFO and runs until the lab closes."""

    def __init__(self, topology: Topology, driver: str, core: int) -> None:
        # A memif socket belongs to a network namespace.
        namespace = topology.server if driver == "memif" else topology.client
        device = f"net_memif0,role=client,rsize=11,mac={CLIENT_MAC}" if driver == "memif" else _XDP
        pipes = [namespace.path / name for name in ("commands", "results")]
        for pipe in pipes:
            os.mkfifo(pipe)
        self._commands, self._results = (open(pipe, "r+b", buffering=0) for pipe in pipes)
        self._process = _spawn(namespace, "generator", core, device, "--", *pipes)
        self._process.wait_for_log("^ready$")
        _lower_priority(self._process)
        namespace.lab.defer(self._commands.close)
        namespace.lab.defer(self._results.close)

    def announce(self, script: Path, rate: int, count: int) -> Counts:
        """Send `count` frames of `script`, at `rate` frames a second."""
        return self._command(count / rate, "announce", script, rate, count)

    def ask(self, queries: Queries, seconds: float, window: int,
            beside: Sequence[Word] = ()) -> Counts:
        """Send queries for `seconds`, with at most `window` of them unanswered.

        `beside` is optional. Two values are a script of announcements to mix in, and their rate.
        One value is the microseconds in each millisecond for which the generator does no work.
        """
        return self._command(seconds, "ask", queries.path, round(1000 * seconds), window, *beside)

    def _command(self, seconds: float, *words: Word) -> Counts:
        self._commands.write("\t".join(map(str, words)).encode() + b"\n")
        line, waited = b"", 0
        while not line.endswith(b"\n"):
            if select([self._results], [], [], 1)[0]:
                line += self._results.read(1 << 20)
            elif (waited := waited + 1) > seconds + _TIMEOUT or not self._process.running():
                raise self._process.failure("gave no result")
        return Counts(**json.loads(line))


def start_echo(topology: Topology, driver: str, core: int) -> Process:
    echo = _spawn(topology.server, "echo", core, MEMIF if driver == "memif" else _XDP)
    echo.wait_for_log("^ready$")
    return echo


def _lower_priority(process: Process) -> None:
    """Let farlink's control thread, which shares the generator's core, run as if it were alone."""
    os.setpriority(os.PRIO_PROCESS, process.pid, _NICEST)
    with suppress(FileNotFoundError):
        Path(f"/proc/{process.pid}/autogroup").write_text(str(_NICEST))


def _spawn(namespace: Namespace, program: str, core: int, device: str, *rest: Word) -> Process:
    return namespace.spawn(binary(program), "--no-huge", "-m", 128, "--no-pci", "--no-shconf",
                           "--no-telemetry", "-l", core, "--vdev", device, *rest,
                           mounts={"/run": namespace.lab.folder("run")})
