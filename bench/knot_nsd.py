"""Runs Knot and NSD for comparison. They serve from zone files what farlink serves from its cache.

Each has one UDP worker and no rate limit, and sends no additional records. Both would add the
address to an SRV answer if it were in the same zone, but hosts have zones of their own. Neither can
add records to a PTR answer, so both run at their fastest while farlink does more work.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import Callable

from lab import Process
from lab.tls import make_certificate
from population import NAME_SERVER, PROXY_TTL, Population, host_zone, service_zone
from topology import CLIENT, CLIENT_MAC, INTERFACE, SERVER, SERVER_PREFIXES, Topology

_LOADING_SECONDS = 120


def write_zones(population: Population, folder: Path) -> dict[str, Path]:
    """Write a file for each zone, and return them by zone."""
    files = {}
    for vlan in population.vlans:
        records = population.records(vlan)
        for zone in (service_zone(vlan), host_zone(vlan)):
            lines = [f"$TTL {PROXY_TTL}",
                     f"{zone} SOA {NAME_SERVER} hostmaster.{NAME_SERVER} 0 7200 3600 86400 10",
                     f"{zone} NS {NAME_SERVER}",
                     *(" ".join(record) for record in records if record.owner.endswith(zone))]
            files[zone] = folder / f"{zone}zone"
            files[zone].write_text("\n".join(lines) + "\n")
    return files


def start_knot(zones: dict[str, Path], topology: Topology, signs: bool = False) -> Process:
    """Start Knot. With `signs`, Knot signs each zone as it loads, with one key for all zones."""
    folder = topology.server.path
    config = f"""\
server:
  listen: {SERVER}@53
  rundir: {folder}
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
log:
  - target: stderr
    server: info
    any: warning
database:
  storage: {folder}
policy:
  - id: one-key
    single-type-signing: on
    ksk-shared: on
template:
  - id: default
    dnssec-signing: {"on" if signs else "off"}
    dnssec-policy: one-key
    storage: {folder}
    journal-content: none
    zonefile-sync: -1
zone:
"""
    config += "".join(f"  - domain: {zone}\n    file: {path}\n" for zone, path in zones.items())
    return _start(topology, ["knotd"], config, "server started")


def start_nsd(zones: dict[str, Path], topology: Topology) -> Process:
    """Start NSD, which also serves TLS. Knot 3.2 cannot."""
    folder = topology.server.path
    make_certificate(folder / "certificate.pem", folder / "key.pem", "nsd")
    config = f"""\
server:
  ip-address: {SERVER}
  ip-address: {SERVER}@853
  tls-service-key: "{folder}/key.pem"
  tls-service-pem: "{folder}/certificate.pem"
  server-count: 1
  minimal-responses: yes
  confine-to-zone: yes
  rrl-ratelimit: 0
  rrl-whitelist-ratelimit: 0
  receive-buffer-size: 1048576
  send-buffer-size: 1048576
  username: ""
  database: ""
  pidfile: ""
  zonesdir: "{folder}"
  zonelistfile: "{folder}/zone.list"
  xfrdfile: "{folder}/xfrd.state"
  xfrdir: "{folder}"
remote-control:
  control-enable: no
"""
    config += "".join(f'zone:\n  name: {zone}\n  zonefile: "{path}"\n'
                      for zone, path in zones.items())
    return _start(topology, ["nsd", "-d"], config, "nsd started")


def pin(server: Process, core: int) -> None:
    """Move every thread of a server and of its child processes to `core`.

    Call this only after the server has answered a query, because Knot's worker moves itself to core
    0 when it starts.
    """
    for task in Path("/proc").glob("[0-9]*"):
        with suppress(ProcessLookupError, FileNotFoundError):
            if os.getpgid(int(task.name)) == server.pid:
                for thread in (task / "task").iterdir():
                    os.sched_setaffinity(int(thread.name), {core})


def _start(topology: Topology, command: list[str], config: str, ready: str) -> Process:
    topology.server.ip("address", "add", SERVER_PREFIXES[0], "dev", INTERFACE)
    # The generator does not answer ARP.
    topology.server.ip("neighbour", "replace", CLIENT, "lladdr", CLIENT_MAC, "dev", INTERFACE)
    path = topology.server.path / "server.conf"
    path.write_text(config)
    server = topology.server.spawn(*command, "-c", path)
    server.wait_for_log(ready, _LOADING_SECONDS)
    return server


STARTERS: dict[str, Callable[[dict[str, Path], Topology], Process]] = {
    "Knot": start_knot, "NSD": start_nsd}
