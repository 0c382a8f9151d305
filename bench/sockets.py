"""Measures with dnsperf what a client on ordinary sockets sees: UDP latency, TCP and TLS rates."""

from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

import answers
import dnsperf
import machine
import knot_nsd
import proxy
import simulator
from figures import Figures, in_rounds
from lab import Daemon, Lab, Process
from lab.process import Word
from population import Population
from topology import LISTEN, SERVER, Topology

_PACED: list[Word] = ["-Q", 20_000, "-v"]
_PIPELINED: list[Word] = ["-c", 4, "-q", 400]
_MODES = {"TCP": "tcp", "TLS": "dot"}
_IDLE_SECONDS = 3
_WARM_UPS = 4


@dataclass
class Case:
    process: Process
    topology: Topology
    address: str
    options: list[Word]
    runs: list[dnsperf.Run] = field(default_factory=list)


def measure(population: Population, rounds: int, seconds: float, seed: int, driver: str,
            cores: machine.Cores) -> Figures:
    figures = Figures()
    with Lab() as lab:
        questions = dnsperf.write_questions(population, seed, lab.path / "questions")
        sample = answers.sample(population, seed)
        zones = knot_nsd.write_zones(population, lab.folder("zones"))
        servers: dict[str, tuple[Process, Topology]] = {}
        for name, start in knot_nsd.STARTERS.items():
            topology = Topology(lab, name.lower())
            servers[name] = start(zones, topology), topology
            answers.check(name, topology, sample, adds=False)
            knot_nsd.pin(servers[name][0], cores.server)
        for poll in ("adaptive", "busy"):
            daemon, topology = _start_farlink(lab, population, driver, poll, cores)
            answers.check("farlink", topology, sample, adds=True)
            answers.check_streams("farlink", topology, sample)
            servers[poll] = daemon.process, topology
            if poll == "adaptive":
                figures.add("Share of a core that an idle farlink takes", ".2%",
                            [proxy.idle_load(daemon, _IDLE_SECONDS)])
            proxy.suspend(lab, daemon.process)
        cases = _cases(servers)
        _run(cases, questions, rounds, seconds, cores, figures)
    _report(cases, figures)
    return figures


def _start_farlink(lab: Lab, population: Population, driver: str, poll: str,
                   cores: machine.Cores) -> tuple[Daemon, Topology]:
    topology = Topology(lab, poll)
    topology.add_kernel_pair()
    daemon = proxy.start(population, topology, cores.server, driver, poll,
                         {"server": {"listen": [f"{LISTEN}@53"]}})
    simulator.fill(population, topology, daemon)
    simulator.complete_lists(population, topology)
    if poll == "adaptive":
        # The stream thread serves TCP and TLS, so it gets the core that Knot and NSD use.
        proxy.pin(daemon, "stream", cores.server)
    return daemon, topology


def _cases(servers: dict[str, tuple[Process, Topology]]) -> dict[str, Case]:
    cases = {f"UDP, {title}": Case(*servers[name], SERVER, _PACED)
             for title, name in (("farlink", "busy"), ("Knot", "Knot"), ("NSD", "NSD"))}
    for transport, mode in _MODES.items():
        options = ["-m", mode, *_PIPELINED]
        cases[f"{transport}, farlink"] = Case(*servers["adaptive"], LISTEN, options)
        cases[f"{transport}, farlink's service address"] = Case(*servers["adaptive"], SERVER,
                                                                options)
        cases[f"{transport}, NSD"] = Case(*servers["NSD"], SERVER, options)
    cases["TCP, Knot"] = Case(*servers["Knot"], SERVER, ["-m", "tcp", *_PIPELINED])
    return cases


def _run(cases: dict[str, Case], questions: Path, rounds: int, seconds: float,
         cores: machine.Cores, figures: Figures) -> None:
    def once(case: Case, *options: Word) -> dnsperf.Run:
        return dnsperf.run(case.topology, case.address, questions, seconds, cores.client, *options)

    # Warm up farlink's reply cache. Knot and NSD have loaded their zones, and need no warm-up.
    for case, mode in ((cases["UDP, farlink"], "udp"), (cases["TCP, farlink"], "tcp")):
        with proxy.awake(case.process):
            for _ in range(_WARM_UPS):
                once(case, "-m", mode)
    for title, case in in_rounds(list(cases.items()), rounds):
        with proxy.awake(case.process):
            case.runs.append(run := once(case, *case.options))
        if run.errors or (run.lost and "farlink" in title):
            figures.faults.append(f"{title}: {run.errors:,} errors, {run.lost:,} queries lost")


def _report(cases: dict[str, Case], figures: Figures) -> None:
    paced = {title: case for title, case in cases.items() if title.startswith("UDP")}
    for name, percent in (("Median", 50), ("99th percentile", 99)):
        times = {title: [run.percentile(percent) for run in case.runs]
                 for title, case in paced.items()}
        for title, values in times.items():
            figures.add(f"{name} ms at 20,000/s: {title}", ".3f", values)
        best = min((times[f"UDP, {peer}"] for peer in knot_nsd.STARTERS), key=median)
        figures.add_ratio(f"{name}, against the better peer", ".2f", times["UDP, farlink"], best,
                          "at most 1")
    rates = {title: [run.rate for run in case.runs] for title, case in cases.items()}
    for title, case in cases.items():
        if title in paced:
            figures.add(f"Lost: {title}", ",.0f", [sum(run.lost for run in case.runs)])
        else:
            figures.add(f"Answers/s: {title}", ",.0f", rates[title])
    for path in ("farlink", "farlink's service address"):
        figures.add_ratio(f"TCP, {path} against Knot", ".2f", rates[f"TCP, {path}"],
                          rates["TCP, Knot"], "1")
