"""Starts the servers that the generator loads, each on its own topology and suspended at first."""

import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import dns.message

import machine
import messages
import knot_nsd
import proxy
import scripts
from generator import Generator, start_echo
from lab import Daemon, Lab, LabError, Process, frames, wait_until
from lab.config import Settings
from population import SERVICE_COUNT, Population, service_zone
from scripts import Queries
from topology import Topology

# Queries in flight. veth queues 256 frames on their way to XDP, and memif's rings hold 2,048.
_WINDOWS = {"af_xdp": 192, "memif": 1024}
_FILL_RATE = 50_000
_TRIES = 20
_TIMEOUT = 30


@dataclass
class Server:
    process: Process
    generator: Generator
    window: int
    daemon: Daemon | None = None


@dataclass(frozen=True)
class Workload:
    """A population, and the generator's scripts for it."""

    population: Population
    announcements: Path
    chatter: Path
    browses: Queries
    queries: Queries

    @staticmethod
    def write(lab: Lab, population: Population, seed: int, query_count: int = 0) -> "Workload":
        """By default there are enough queries that no CPU cache holds the working set."""
        folder = lab.folder("scripts")
        lists = [(device, "PTR") for vlan in population.vlans
                 for device in population.on_link(vlan)[:SERVICE_COUNT]]
        drawn = list(population.draw(query_count or max(400_000, 2 * population.record_count),
                                     seed))
        return Workload(population, scripts.announcements(folder / "announcements", population),
                        scripts.chatter(folder / "chatter", population, seed),
                        Queries(folder / "browses", population, lists).write(),
                        Queries(folder / "queries", population, drawn).write())


def echo(lab: Lab, driver: str, cores: machine.Cores) -> Server:
    topology = Topology(lab, "echo")
    process = start_echo(topology, driver, cores.server)
    server = Server(process, Generator(topology, driver, cores.client), _WINDOWS[driver])
    proxy.suspend(lab, server.process)
    return server


def knot_or_nsd(lab: Lab, name: str, zones: dict[str, Path], queries: Queries,
                cores: machine.Cores) -> Server:
    topology = Topology(lab, name.lower())
    process = (knot_nsd.start_knot(zones, topology, signs=True) if queries.signed
               else knot_nsd.STARTERS[name](zones, topology))
    server = Server(process, Generator(topology, "af_xdp", cores.client), _WINDOWS["af_xdp"])
    wait_until(lambda: server.generator.ask(queries, 0.1, 1).right > 0, _TIMEOUT, name)
    knot_nsd.pin(process, cores.server)
    proxy.suspend(lab, server.process)
    return server


def farlink(lab: Lab, workload: Workload, driver: str, cores: machine.Cores,
            settings: Settings | None = None) -> Server:
    """Start farlink, fill its cache through the trunk, and browse every service type once."""
    topology = Topology(lab, "farlink")
    population = workload.population
    daemon = proxy.start(population, topology, cores.server, driver, "busy", settings)
    server = Server(daemon.process, Generator(topology, driver, cores.client), _WINDOWS[driver],
                    daemon)
    # farlink reconfirms the records that it heard before the port came up, and would lose them,
    # because the simulated devices never answer.
    wait_until(lambda: bool(daemon.ctl("stats")["ports"][0]["up"]), _TIMEOUT, "the port")
    for _ in range(_TRIES):
        server.generator.announce(workload.announcements, _FILL_RATE,
                                  population.links * population.devices)
        if proxy.counters(daemon)["cache.records"] == population.record_count:
            break
    else:
        raise LabError(f"farlink did not learn every record:\n{daemon.ctl_text('stats')}")

    # A first browse waits 200 ms, so many must be under way at once.
    def all_complete() -> bool:
        misses = proxy.counters(daemon)["misses"]
        for _ in range(0, len(workload.browses.drawn), server.window):
            server.generator.announce(workload.browses.path, _FILL_RATE, server.window)
        return proxy.counters(daemon)["misses"] == misses

    wait_until(all_complete, _TIMEOUT, "every list to be complete")
    proxy.suspend(lab, server.process)
    return server


def seconds_to_first_answer(population: Population, core: int) -> float:
    """The time from the start of farlinkd until it answers for the last link's SOA on the trunk."""
    with Lab() as lab:
        topology = Topology(lab, "start")
        daemon = proxy.configure(population, topology, core, "af_xdp", "adaptive")
        query = dns.message.make_query(service_zone(population.links), "SOA")
        trunk = topology.raw_socket(frames.IPV4)
        lab.defer(trunk.close)
        trunk.settimeout(0.005)
        began = time.monotonic()
        daemon.spawn()
        while (seconds := time.monotonic() - began) < _TIMEOUT:
            with suppress(OSError, ValueError):
                trunk.send(messages.query_frame(4, scripts.FIRST_PORT, query.to_wire()))
                if dns.message.from_wire(messages.open_reply(4, trunk.recv(0xffff))[1]).answer:
                    return seconds
        raise daemon.process.failure("gave no first answer")
