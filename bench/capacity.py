"""How many right answers a second one core gives, beside Knot, NSD and the port's own limit."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median

import answers
import machine
import peers
import proxy
import servers
from figures import Figures, in_rounds
from generator import Tally
from lab import Lab, LabError
from population import LINKS_MAX, Population
from scripts import Queries
from servers import Campus, Server

DRIVERS = ("af_xdp", "memif")
LARGE = Population(LINKS_MAX, 62)

_WARM_UP_SECONDS = 0.3
_CHATTER_RATE = 10_000
_LEARNING_RATE, _LEARNING_FRAMES = 120_000, 100_000
_STARTS = 3


@dataclass
class Case:
    title: str
    server: Server
    queries: Queries
    chatter: Path | None = None
    tallies: list[Tally] = field(default_factory=list)

    @property
    def rates(self) -> list[float]:
        return [tally.rate for tally in self.tallies]

    def ask(self, seconds: float) -> Tally:
        return self.server.generator.ask(self.queries, seconds, self.server.window,
                                         (self.chatter, _CHATTER_RATE) if self.chatter else None)

    def warm_up(self) -> None:
        """Go through the whole script once."""
        left = len(self.queries.drawn)
        with proxy.awake(self.server.process):
            while left > 0:
                if not (right := self.ask(_WARM_UP_SECONDS).right):
                    raise LabError(f"{self.title} gave no right answer")
                left -= right

    def run(self, seconds: float, faults: list[str]) -> None:
        with proxy.awake(self.server.process):
            self.ask(_WARM_UP_SECONDS)
            tally = self.ask(seconds)
        answers.check_frames(self.title, self.queries, tally.samples,
                             adds=self.server.daemon is not None)
        if tally.wrong or not tally.right or (tally.lost and self.server.daemon):
            faults.append(f"{self.title} gave {tally.right:,} right answers and {tally.wrong:,} "
                          f"wrong ones, and lost {tally.lost:,} queries")
        self.tallies.append(tally)


def measure(base: Population, rounds: int, seconds: float, seed: int,
            cores: machine.Cores) -> Figures:
    figures = Figures()
    with Lab() as lab:
        small, large = (Campus.write(lab, population, seed) for population in (base, LARGE))
        cases = _start(lab, small, large, cores)
        _run(list(cases.values()), rounds, seconds, figures)
        _report_quiet(cases, figures)
        _report_memory(cases["farlink, large, memif"].server, figures)
        # Last, since these leave the devices with other addresses.
        _beside_chatter(cases, small, rounds, seconds, figures)
        _learn({"base": (cases["farlink, memif"].server, small),
                "large": (cases["farlink, large, memif"].server, large)}, rounds, figures)
    figures.add("Seconds from the start to the first answer, large", ".2f",
                [servers.seconds_to_first_answer(LARGE, cores.server) for _ in range(_STARTS)],
                "under 2")
    return figures


def _start(lab: Lab, small: Campus, large: Campus, cores: machine.Cores) -> dict[str, Case]:
    first = small.queries
    second = replace(first, path=first.path.with_name("second"), second=True).write()
    reflected = replace(first, path=first.path.with_name("reflected"), reflected=True).write()
    zones = peers.write_zones(small.population, lab.folder("zones"))
    cases = [Case(name, servers.peer(lab, name, zones, first, cores), first)
             for name in peers.STARTERS]
    for driver in DRIVERS:
        farlink = servers.farlink(lab, small, driver, cores)
        cases += [Case(f"Reflector, {driver}", servers.reflector(lab, driver, cores), reflected),
                  Case(f"farlink, {driver}", farlink, first),
                  Case(f"farlink, second mix, {driver}", farlink, second),
                  Case(f"farlink, large, {driver}", servers.farlink(lab, large, driver, cores),
                       large.queries)]
    return {case.title: case for case in cases}


def _run(cases: list[Case], rounds: int, seconds: float, figures: Figures) -> None:
    for case in cases:
        case.warm_up()
    for case in in_rounds(cases, rounds):
        case.run(seconds, figures.faults)
    for case in cases:
        figures.add(f"Answers/s: {case.title}", ",.0f", case.rates)
        figures.add(f"  bytes a reply: {case.title}", ".0f",
                    [tally.bytes / max(1, tally.right) for tally in case.tallies[:1]])
        figures.add(f"  generator busy: {case.title}", ".0%",
                    [tally.busy for tally in case.tallies])


def _report_quiet(cases: dict[str, Case], figures: Figures) -> None:
    def compare(title: str, form: str, case: str, base: str, target: str) -> None:
        figures.add_ratio(title, form, cases[case].rates, cases[base].rates, target)

    peer = max(peers.STARTERS, key=lambda name: median(cases[name].rates))
    compare(f"af_xdp, against {peer}", ".2f", "farlink, af_xdp", peer, "2")
    for driver, target in zip(DRIVERS, ("85%", "50%")):
        own = f"farlink, {driver}"
        compare(f"{driver}, against the reflector", ".0%", own, f"Reflector, {driver}", target)
        compare(f"{driver}, second mix against the first", ".0%",
                f"farlink, second mix, {driver}", own, "85%")
        compare(f"{driver}, large against base", ".0%", f"farlink, large, {driver}", own, "70%")


def _report_memory(server: Server, figures: Figures) -> None:
    assert server.daemon
    figures.add("Resident bytes a record, large", ",.0f",
                [1024 * proxy.resident(server.daemon) / LARGE.record_count], "1,024")


def _beside_chatter(cases: dict[str, Case], campus: Campus, rounds: int, seconds: float,
                    figures: Figures) -> None:
    first = campus.queries
    queries = replace(first, path=first.path.with_name("changing"), changing=True).write()
    pairs = {driver: [Case(f"farlink, {title}, {driver}", cases[f"farlink, {driver}"].server,
                           queries, chatter)
                      for title, chatter in (("quiet", None), ("chatter", campus.chatter))]
             for driver in DRIVERS}
    _run([case for pair in pairs.values() for case in pair], rounds, seconds, figures)
    for driver, (quiet, noisy) in pairs.items():
        figures.add_ratio(f"{driver}, beside {_CHATTER_RATE:,} mDNS packets/s against quiet", ".0%",
                          noisy.rates, quiet.rates, "80%")


def _learn(sizes: dict[str, tuple[Server, Campus]], rounds: int, figures: Figures) -> None:
    """Control shares its core with the generator, so this goes by its own processor time."""
    rates: dict[str, list[float]] = {size: [] for size in sizes}
    for size in in_rounds(list(sizes), rounds):
        server, campus = sizes[size]
        assert server.daemon
        with proxy.awake(server.process):
            before, began = proxy.counters(server.daemon), proxy.thread_times(server.daemon)
            server.generator.announce(campus.chatter, _LEARNING_RATE, _LEARNING_FRAMES)
            heard = (proxy.counters(server.daemon) - before)["mdns.responses_received"]
            rates[size].append(1e9 * heard / (proxy.thread_times(server.daemon) - began)["control"])
    for size, values in rates.items():
        figures.add(f"mDNS packets for a second of control's time, {size}", ",.0f", values,
                    "100,000")
    figures.add_ratio("Learning, large against base", ".0%", rates["large"], rates["base"], "flat")
