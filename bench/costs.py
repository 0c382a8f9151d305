"""Measures the time that each kind of reply takes, on memif so that the kernel adds nothing."""

from typing import NamedTuple

import machine
import messages
import proxy
import scripts
import servers
from figures import Figures, in_rounds
from lab import Lab, LabError
from population import Device, Population, Question, service_zone
from scripts import Queries
from servers import Workload

_GROUP_LINKS_MAX = 512
_NAMES = 400_000
_WARM_UP_SECONDS = 0.3
_TRUNCATED = 0x0200


class Kind(NamedTuple):
    """Questions whose replies all have these flags and this number of answers."""

    title: str
    questions: list[Question]
    answers: int
    flags: int = messages.AUTHORITATIVE_RESPONSE


def measure(base: Population, rounds: int, seconds: float, cores: machine.Cores) -> Figures:
    # Ten printers of each type on a link, so that the browse of two links fits a UDP reply.
    population = Population(min(max(base.links, 8), _GROUP_LINKS_MAX), 50)
    kinds, figures = _kinds(population), Figures()
    groups = {f"vlan{vlan}": {"groups": ["all.example.com", *["two.example.com"] * (vlan <= 2)]}
              for vlan in population.vlans}
    with Lab() as lab:
        server = servers.farlink(lab, Workload.write(lab, population, 1, 1), "memif", cores,
                                 {"links": groups})
        folder = lab.folder("kinds")
        paths = [scripts.alike(folder / str(number), kind.questions, kind.flags, kind.answers)
                 for number, kind in enumerate(kinds)]
        times: list[list[float]] = [[] for _ in kinds]
        shares: list[list[float]] = [[] for _ in kinds]
        with proxy.awake(server.process):
            for number in in_rounds(range(len(kinds)), rounds):
                queries = Queries(paths[number], population, ())
                server.generator.ask(queries, _WARM_UP_SECONDS, server.window)
                counts = server.generator.ask(queries, seconds, server.window)
                if not counts.right:
                    raise LabError(f"{kinds[number].title}: no reply was right")
                times[number].append(1e6 / counts.rate)
                shares[number].append(counts.right / counts.sent)
    for kind, its_times, its_shares in zip(kinds, times, shares):
        figures.add(f"Microseconds: {kind.title}", ",.2f", its_times)
        figures.add("  share of the queries that got this reply", ".0%", its_shares)
    return figures


def _kinds(population: Population) -> list[Kind]:
    vlans = population.vlans
    return [
        Kind("a link's browse, repeated", [Device(vlan, 0).question("PTR") for vlan in vlans], 10),
        Kind("a denial, repeated",
             [Question(f"_ipp._tcp.{service_zone(vlan)}", "A") for vlan in vlans], 0),
        Kind(f"denials of {_NAMES:,} different names",
             [Question(f"_n{number}._tcp.{service_zone(vlans[number % len(vlans)])}", "A")
              for number in range(_NAMES)], 0),
        Kind("the browse of a group of 2 links, repeated",
             [Question("_ipp._tcp.two.example.com.", "PTR")] * len(vlans), 20),
        Kind(f"the truncated browse of a group of {len(vlans)} links, repeated",
             [Question("_ipp._tcp.all.example.com.", "PTR")] * len(vlans), 0,
             messages.AUTHORITATIVE_RESPONSE | _TRUNCATED),
    ]
