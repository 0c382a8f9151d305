"""The load: dnsperf's input, one timed run, and what it measured."""

import re
from dataclasses import dataclass
from pathlib import Path

import machine
import messages
from lab import LabError
from population import Population
from wire import SERVER, Wire

# Few enough for a socket buffer of the kernel's default size, which Knot has no setting to raise.
OUTSTANDING = 100

# dnsperf goes round the file. Several times the records, so that no CPU cache holds the lot.
_QUESTIONS = 400_000
_BUFFER_KILOBYTES = 1024
_LOST_AFTER_SECONDS = 5


@dataclass(frozen=True)
class Run:
    """`rate` is in answers per second, and the loads are shares of a core, whoever used it."""

    sent: int
    lost: int
    errors: int
    rate: float
    latency_mean_ms: float
    latency_max_ms: float
    reply_bytes: int
    client_load: float
    server_load: float


def write_questions(population: Population, seed: int, types: list[str], path: Path) -> None:
    """Write messages as on a TCP stream, since dnsperf's text input garbles an escaped space."""
    with path.open("wb") as file:
        for device, type in population.draw(_QUESTIONS, seed, types):
            message = messages.query(device.question(type))
            file.write(len(message).to_bytes(2, "big") + message)


def run(wire: Wire, questions: Path, seconds: int, cores: machine.Cores) -> Run:
    before = [machine.ticks(core) for core in cores]
    output = wire.client.run(
        "taskset", "--cpu-list", cores.client, "dnsperf", "-s", SERVER, "-d", questions, "-B",
        "-l", seconds, "-q", OUTSTANDING, "-b", _BUFFER_KILOBYTES, "-t", _LOST_AFTER_SECONDS,
        timeout=seconds + _LOST_AFTER_SECONDS + 30).stdout
    client_load, server_load = map(machine.load_since, cores, before)

    def figure(pattern: str) -> str:
        if match := re.search(pattern, output):
            return match[1]
        raise LabError(f"dnsperf's report has nothing like '{pattern}':\n{output[-2000:]}")

    completed = int(figure(r"Queries completed: +(\d+)"))
    return Run(
        sent=int(figure(r"Queries sent: +(\d+)")),
        lost=int(figure(r"Queries lost: +(\d+)")),
        errors=completed - int(figure(r"Response codes: +NOERROR (\d+)")),
        rate=float(figure(r"Queries per second: +([\d.]+)")),
        latency_mean_ms=1000 * float(figure(r"Average Latency \(s\): +([\d.]+)")),
        latency_max_ms=1000 * float(figure(r"Average Latency .* max ([\d.]+)")),
        reply_bytes=int(figure(r"Average packet size: .* response (\d+)")),
        client_load=client_load,
        server_load=server_load,
    )
