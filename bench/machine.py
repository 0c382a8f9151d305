"""Chooses the cores for the benchmark, and describes the machine for its report."""

import os
import platform
import re
from pathlib import Path
from typing import NamedTuple

from lab import LabError, binary
from lab.process import Word, run


class Cores(NamedTuple):
    client: int
    server: int


def choose_cores() -> Cores:
    """The last two cores that this process may use. Run under `taskset` to pick others."""
    allowed = sorted(os.sched_getaffinity(0))
    if len(allowed) < 2:
        raise LabError("needs two cores, one for the load and one for the server")
    return Cores(*allowed[-2:])


def kib(path: str, key: str) -> int:
    """The value of a line such as "Slab: 100 kB" in a file of /proc."""
    [value] = re.findall(rf"^{key}:\s*(\d+) kB", Path(path).read_text(), re.MULTILINE)
    return int(value)


def describe() -> dict[str, object]:
    """The hardware and the program versions. Raises if a program is missing."""
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return {
        "cpu": model[1] if model else platform.machine(),
        "cores": os.cpu_count(),
        "kernel": platform.release(),
        "load_average": os.getloadavg()[0],
        "versions": {"farlink": _version(binary("farlinkd"), "--version"),
                     "Knot": _version("knotd", "--version"), "NSD": _version("nsd", "-v"),
                     "dnsperf": _version("dnsperf", "-h")},
    }


def _version(*command: Word) -> str:
    result = run(command, check=False)
    match = re.search(r"\d+\.\d+\.\d+", result.stdout + result.stderr)
    return match[0] if match else "unknown"
