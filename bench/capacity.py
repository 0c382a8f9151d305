"""Measures right answers a second on one core, beside Knot, NSD and the DPDK echo."""

from dataclasses import dataclass, field, replace
from statistics import median
from typing import Callable, Sequence

import dns.rdataset

import answers
import machine
import knot_nsd
import proxy
import servers
from figures import Figures, in_rounds
from generator import Counts
from lab import Lab, LabError
from lab.process import Word
from population import LINKS_MAX, Population
from scripts import Queries
from servers import Workload, Server

DRIVERS = ("af_xdp", "memif")
LARGE = Population(LINKS_MAX, 62)

_WARM_UP_SECONDS = 0.3
_CATCH_UPS, _CAUGHT_UP = 20, 0.1  # at most 20 runs, until the control thread uses under 10%
_CHATTER_RATE, _WASTE_MAX = 10_000, 500
_LEARNING_RATE, _LEARNING_FRAMES = 120_000, 100_000
_STARTS = 3
_LONG_SECONDS = 12  # long enough for every browse list to come due for prefetch


@dataclass
class Case:
    """One server under one query mix. `beside` is as for `Generator.ask`."""

    title: str
    server: Server
    queries: Queries
    beside: Sequence[Word] = ()
    runs: list[Counts] = field(default_factory=list)
    keys: dns.rdataset.Rdataset | None = None  # the DNSKEYs that must have signed the answers
    seconds: float = 0  # of all runs, warm-ups included

    @property
    def rates(self) -> list[float]:
        return [counts.rate for counts in self.runs]

    def ask(self, seconds: float) -> Counts:
        self.seconds += seconds
        return self.server.generator.ask(self.queries, seconds, self.server.window, self.beside)

    def warm_up(self) -> None:
        """Send every query of the script once, which fills farlink's reply cache."""
        left = len(self.queries.drawn)
        with proxy.awake(self.server.process):
            while left > 0:
                if not (right := self.ask(_WARM_UP_SECONDS).right):
                    raise LabError(f"{self.title} gave no right answer")
                left -= right

    def _catch_up(self) -> None:
        """Load the server until its control thread is nearly idle.

        Otherwise all the prefetch that came due while farlink was suspended would fall into one
        run.
        """
        daemon = self.server.daemon
        for _ in range(_CATCH_UPS):
            before = proxy.thread_times(daemon)["control"] if daemon else 0
            self.ask(_WARM_UP_SECONDS)
            used = proxy.thread_times(daemon)["control"] - before if daemon else 0
            if len(self.beside) > 1 or used / 1e9 < _WARM_UP_SECONDS * _CAUGHT_UP:
                return

    def run(self, seconds: float, faults: list[str]) -> None:
        with proxy.awake(self.server.process):
            self._catch_up()
            counts = self.ask(seconds)
        answers.check_frames(self.title, self.queries, counts.samples,
                             adds=self.server.daemon is not None, keys=self.keys)
        if counts.wrong or not counts.right or (counts.lost and self.server.daemon):
            faults.append(f"{self.title} gave {counts.right:,} right answers and {counts.wrong:,} "
                          f"wrong ones, and lost {counts.lost:,} queries")
        self.runs.append(counts)


def measure(base: Population, rounds: int, seconds: float, seed: int,
            cores: machine.Cores) -> Figures:
    figures = Figures()
    with Lab() as lab:
        small, large = (Workload.write(lab, population, seed) for population in (base, LARGE))
        cases = _start(lab, small, large, cores)
        with proxy.awake((cold := cases["farlink, large, memif"]).server.process):
            figures.add("Answers/s with an empty reply cache: farlink, large, memif", ",.0f",
                        [cold.ask(_WARM_UP_SECONDS).rate])
        run_cases(list(cases.values()), rounds, seconds, figures)
        _report_quiet(cases, figures)
        _run_long(cases["farlink, memif"], figures)
        _report_memory(cases["farlink, large, memif"].server, figures)
        # These two come last, because they leave some devices with changed addresses.
        _beside_chatter(cases, small, rounds, seconds, figures)
        _learn({"base": (cases["farlink, memif"].server, small),
                "large": (cases["farlink, large, memif"].server, large)}, rounds, figures)
    figures.add("Seconds from the start to the first answer, large", ".2f",
                [servers.seconds_to_first_answer(LARGE, cores.server) for _ in range(_STARTS)],
                "under 2")
    return figures


def _start(lab: Lab, small: Workload, large: Workload, cores: machine.Cores) -> dict[str, Case]:
    first = small.queries
    second = replace(first, path=first.path.with_name("second"), second=True).write()
    echoed = replace(first, path=first.path.with_name("echoed"), echoed=True).write()
    zones = knot_nsd.write_zones(small.population, lab.folder("zones"))
    cases = [Case(name, servers.knot_or_nsd(lab, name, zones, first, cores), first)
             for name in knot_nsd.STARTERS]
    for driver in DRIVERS:
        farlink = servers.farlink(lab, small, driver, cores)
        cases += [Case(f"DPDK echo, {driver}", servers.echo(lab, driver, cores), echoed),
                  Case(f"farlink, {driver}", farlink, first),
                  Case(f"farlink, second mix, {driver}", farlink, second),
                  Case(f"farlink, large, {driver}", servers.farlink(lab, large, driver, cores),
                       large.queries)]
    return {case.title: case for case in cases}


def _run_long(case: Case, figures: Figures) -> None:
    long = replace(case, runs=[])
    long.run(_LONG_SECONDS, figures.faults)
    figures.add(f"Answers/s in one run of {_LONG_SECONDS} s: {case.title}", ",.0f", long.rates)


def run_cases(cases: list[Case], rounds: int, seconds: float, figures: Figures) -> None:
    for case in cases:
        case.warm_up()
    for case in in_rounds(cases, rounds):
        case.run(seconds, figures.faults)
    for case in cases:
        figures.add(f"Answers/s: {case.title}", ",.0f", case.rates)
        sizes = [counts.bytes / max(1, counts.right) for counts in case.runs]
        figures.details[case.title] = {
            "reply_bytes": round(median(sizes)),
            "lost": sum(counts.lost for counts in case.runs),
            "generator_busy": round(median(counts.busy for counts in case.runs), 2),
        }


def _report_quiet(cases: dict[str, Case], figures: Figures) -> None:
    def compare(title: str, form: str, case: str, base: str, target: str) -> None:
        figures.add_ratio(title, form, cases[case].rates, cases[base].rates, target)

    peer = max(knot_nsd.STARTERS, key=lambda name: median(cases[name].rates))
    compare(f"af_xdp, against {peer}", ".2f", "farlink, af_xdp", peer, "2")
    for driver, target in zip(DRIVERS, ("85%", "50%")):
        own = f"farlink, {driver}"
        compare(f"{driver}, against the DPDK echo", ".0%", own, f"DPDK echo, {driver}", target)
        figures.add(f"{driver}, the generator's load with the DPDK echo", ".0%",
                    [counts.busy for counts in cases[f"DPDK echo, {driver}"].runs])
        compare(f"{driver}, second mix against the first", ".0%",
                f"farlink, second mix, {driver}", own, "85%")
        compare(f"{driver}, large against base", ".0%", f"farlink, large, {driver}", own, "70%")


def _report_memory(server: Server, figures: Figures) -> None:
    assert server.daemon
    figures.add("Resident bytes a record, large", ",.0f",
                [1024 * proxy.resident(server.daemon) / LARGE.record_count], "1,024")


def _beside_chatter(cases: dict[str, Case], workload: Workload, rounds: int, seconds: float,
                    figures: Figures) -> None:
    """Compare the answer rate with and without a steady stream of mDNS announcements."""
    first = workload.queries
    queries = replace(first, path=first.path.with_name("changing"), changing=True).write()
    pairs = {}
    for driver in DRIVERS:
        server = cases[f"farlink, {driver}"].server
        noisy = Case(f"farlink, chatter, {driver}", server, queries,
                     (workload.chatter, _CHATTER_RATE))
        noisy.warm_up()
        # The generator shares a core with the control thread. For a fair comparison, the quiet case
        # makes the generator idle for as long as that thread works in the noisy case.
        with proxy.awake(server.process):
            _, control_seconds = _hear(server, lambda: noisy.ask(1))
        waste = min(round(1000 * control_seconds), _WASTE_MAX)
        noisy.seconds = 0
        pairs[driver] = Case(f"farlink, quiet, {driver}", server, queries, (waste,)), noisy
    heard = {driver: _responses(noisy.server) for driver, (_, noisy) in pairs.items()}
    run_cases([case for pair in pairs.values() for case in pair], rounds, seconds, figures)
    for driver, (quiet, noisy) in pairs.items():
        figures.add_ratio(f"{driver}, beside {_CHATTER_RATE:,} mDNS packets/s against quiet", ".0%",
                          noisy.rates, quiet.rates, "80%")
        figures.add(f"{driver}, share of those packets that control took in", ".1%",
                    [(_responses(noisy.server) - heard[driver]) / _CHATTER_RATE / noisy.seconds])


def _responses(server: Server) -> int:
    assert server.daemon
    with proxy.awake(server.process):
        return proxy.counters(server.daemon)["mdns.responses_received"]


def _hear(server: Server, send: Callable[[], Counts]) -> tuple[int, float]:
    """Call `send`. Returns the mDNS responses that the control thread read, and its CPU seconds."""
    assert server.daemon
    before, began = proxy.counters(server.daemon), proxy.thread_times(server.daemon)
    send()
    return ((proxy.counters(server.daemon) - before)["mdns.responses_received"],
            (proxy.thread_times(server.daemon) - began)["control"] / 1e9)


def _learn(sizes: dict[str, tuple[Server, Workload]], rounds: int, figures: Figures) -> None:
    """Measure how fast the cache takes in announcements.

    The control thread shares its core with the generator, so the rate is by the thread's CPU time.
    """
    rates: dict[str, list[float]] = {size: [] for size in sizes}
    shares: dict[str, list[float]] = {size: [] for size in sizes}
    for size in in_rounds(list(sizes), rounds):
        server, workload = sizes[size]
        with proxy.awake(server.process):
            heard, seconds = _hear(server, lambda: server.generator.announce(
                workload.chatter, _LEARNING_RATE, _LEARNING_FRAMES))
        rates[size].append(heard / seconds)
        shares[size].append(heard / _LEARNING_FRAMES)
    for size, values in rates.items():
        figures.add(f"mDNS packets for a second of control's time, {size}", ",.0f", values,
                    "100,000")
        figures.add(f"Share taken in of {_LEARNING_RATE:,} mDNS packets/s, {size}", ".0%",
                    shares[size])
    figures.add_ratio("Learning, large against base", ".0%", rates["large"], rates["base"], "flat")
