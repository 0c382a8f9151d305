"""Runs dnsperf: writes its input file, times one run, and parses its report."""

import re
import time
from dataclasses import dataclass
from pathlib import Path

import messages
from lab import LabError
from lab.process import Word
from lab.wire import framed
from population import Population
from topology import Topology

# dnsperf repeats the file. There are several questions for each record, so that no CPU cache holds
# the working set.
_QUESTIONS = 400_000
_BUFFER_KILOBYTES = 1024
_LOST_AFTER_SECONDS = 2


@dataclass(frozen=True)
class Run:
    """`rate` is in answers a second. `latencies` are sorted milliseconds, if -v was given."""

    lost: int
    errors: int
    rate: float
    latencies: list[float]

    def percentile(self, percent: int) -> float:
        return self.latencies[len(self.latencies) * percent // 100]


def write_questions(population: Population, seed: int, path: Path) -> Path:
    """Write dnsperf's binary input format, because its text format garbles an escaped space."""
    with path.open("wb") as file:
        for device, type in population.draw(_QUESTIONS, seed):
            file.write(framed(messages.query(device.question(type))))
    return path


def run(topology: Topology, server: str, questions: Path, seconds: float, core: int,
        *options: Word) -> Run:
    # The output goes to a log file, so no process has to read a pipe during the run.
    process = topology.client.spawn("taskset", "--cpu-list", core, "dnsperf", "-s", server,
                                    "-d", questions, "-B", "-l", str(seconds),
                                    "-b", _BUFFER_KILOBYTES, "-t", _LOST_AFTER_SECONDS, *options)
    time.sleep(seconds)
    process.wait(_LOST_AFTER_SECONDS + 30)
    output = process.log()

    def figure(pattern: str) -> str:
        if match := re.search(pattern, output):
            return match[1]
        raise LabError(f"dnsperf's report has nothing like '{pattern}':\n{output[-2000:]}")

    completed = int(figure(r"Queries completed: +(\d+)"))
    return Run(
        lost=int(figure(r"Queries lost: +(\d+)")),
        errors=completed - int(figure(r"Response codes: +NOERROR (\d+)")),
        rate=float(figure(r"Queries per second: +([\d.]+)")),
        latencies=sorted(1000 * float(took)
                         for took in re.findall(r"^> NOERROR .* ([\d.]+)$", output, re.MULTILINE)),
    )
