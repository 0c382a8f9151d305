"""The servers that the generator loads. Each has its own wire, and is suspended at first."""

import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import dns.message

import machine
import messages
import peers
import proxy
import scripts
from generator import Generator, start_echo
from lab import Daemon, Lab, LabError, Process, frames, wait_until
from lab.config import Settings
from population import SERVICE_COUNT, Population, service_zone
from scripts import Queries
from wire import Wire

# veth has 256 places for frames on their way to XDP, and memif's rings have 2,048.
_WINDOWS = {"af_xdp": 192, "memif": 1024}
_FILL_RATE = 50_000
_TRIES = 20
_PATIENCE = 30


@dataclass
class Server:
    process: Process
    generator: Generator
    window: int
    daemon: Daemon | None = None


@dataclass(frozen=True)
class Campus:
    """A population with its scripts."""

    population: Population
    announcements: Path
    chatter: Path
    browses: Queries
    queries: Queries

    @staticmethod
    def write(lab: Lab, population: Population, seed: int) -> "Campus":
        folder = lab.folder("scripts")
        lists = [(device, "PTR") for vlan in population.vlans
                 for device in population.on_link(vlan)[:SERVICE_COUNT]]
        drawn = list(population.draw(max(400_000, 2 * population.record_count), seed))
        return Campus(population, scripts.announcements(folder / "announcements", population),
                      scripts.chatter(folder / "chatter", population, seed),
                      Queries(folder / "browses", population, lists).write(),
                      Queries(folder / "queries", population, drawn).write())


def echo(lab: Lab, driver: str, cores: machine.Cores) -> Server:
    wire = Wire(lab, "echo")
    process = start_echo(wire, driver, cores.server)
    server = Server(process, Generator(wire, driver, cores.client), _WINDOWS[driver])
    proxy.suspend(lab, server.process)
    return server


def peer(lab: Lab, name: str, zones: dict[str, Path], queries: Queries,
         cores: machine.Cores) -> Server:
    wire = Wire(lab, name.lower())
    process = (peers.start_knot(zones, wire, signs=True) if queries.signed
               else peers.STARTERS[name](zones, wire))
    server = Server(process, Generator(wire, "af_xdp", cores.client), _WINDOWS["af_xdp"])
    wait_until(lambda: server.generator.ask(queries, 0.1, 1).right > 0, _PATIENCE, name)
    peers.pin(process, cores.server)
    proxy.suspend(lab, server.process)
    return server


def farlink(lab: Lab, campus: Campus, driver: str, cores: machine.Cores,
            settings: Settings | None = None) -> Server:
    """With its cache filled through the trunk, and every list browsed once."""
    wire = Wire(lab, "farlink")
    population = campus.population
    daemon = proxy.start(population, wire, cores.server, driver, "busy", settings)
    server = Server(daemon.process, Generator(wire, driver, cores.client), _WINDOWS[driver], daemon)
    # What was heard before then is reconfirmed, and the simulated devices never answer.
    wait_until(lambda: bool(daemon.ctl("stats")["ports"][0]["up"]), _PATIENCE, "the port")
    for _ in range(_TRIES):
        server.generator.announce(campus.announcements, _FILL_RATE,
                                  population.links * population.devices)
        if proxy.counters(daemon)["cache.records"] == population.record_count:
            break
    else:
        raise LabError(f"farlink did not learn every record:\n{daemon.ctl_text('stats')}")

    # A first browse waits 200 ms, so many must be under way at once.
    def all_whole() -> bool:
        misses = proxy.counters(daemon)["misses"]
        for _ in range(0, len(campus.browses.drawn), server.window):
            server.generator.announce(campus.browses.path, _FILL_RATE, server.window)
        return proxy.counters(daemon)["misses"] == misses

    wait_until(all_whole, _PATIENCE, "every list to be whole")
    proxy.suspend(lab, server.process)
    return server


def seconds_to_first_answer(population: Population, core: int) -> float:
    """From the start of the process until the last link's SOA is answered on the trunk."""
    with Lab() as lab:
        wire = Wire(lab, "start")
        daemon = proxy.configure(population, wire, core, "af_xdp", "adaptive")
        query = dns.message.make_query(service_zone(population.links), "SOA")
        trunk = wire.raw_socket(frames.IPV4)
        lab.defer(trunk.close)
        trunk.settimeout(0.005)
        began = time.monotonic()
        daemon.spawn()
        while (seconds := time.monotonic() - began) < _PATIENCE:
            with suppress(OSError, ValueError):
                trunk.send(messages.query_frame(4, scripts.FIRST_PORT, query.to_wire()))
                if dns.message.from_wire(messages.open_reply(4, trunk.recv(0xffff))[1]).answer:
                    return seconds
        raise daemon.process.failure("gave no first answer")
