"""The device simulator: fills farlink's cache with announcements, sent through the trunk."""

from itertools import islice

import messages
from lab import Daemon, LabError, wait_until
from population import TYPES, Population
from topology import Topology

# Frames in flight. They fit every queue on the way; the smallest is the veth's, with 256 slots.
_WINDOW = 200
_TIMEOUT = 20
# Browses in flight. Their replies fit a socket buffer of the kernel's default size.
_BROWSES = 64


def fill(population: Population, topology: Topology, daemon: Daemon) -> None:
    """Announce each device once, and raise unless every link then holds exactly its records."""
    devices = (device for vlan in population.vlans for device in population.on_link(vlan))
    with topology.raw_socket() as trunk:
        announced = 0
        while window := list(islice(devices, _WINDOW)):
            for device in window:
                trunk.send(messages.announcement(device))
            announced += len(window) * len(TYPES)
            _wait_for_records(daemon, announced)

    expected = population.devices * len(TYPES)
    held = {link["vlan"]: link["cache"]["records"] for link in daemon.ctl("links")["links"]}
    for vlan in population.vlans:
        if held.get(vlan) != expected:
            raise LabError(f"VLAN {vlan} has {held.get(vlan)} records cached, not {expected}")


def complete_lists(population: Population, topology: Topology) -> None:
    """Browse each service type once, since farlink does not take announcements as a complete list.

    The devices stay silent, as real ones would: farlink's query lists them as known answers.
    """
    browses = iter(population.browses())
    with topology.udp_socket(_TIMEOUT) as client:
        while window := list(islice(browses, _BROWSES)):
            for question in window:
                client.send(messages.query(question))
            try:
                for _ in window:
                    client.recv(0xffff)
            except TimeoutError:
                raise LabError("farlink did not answer a first browse") from None


def _wait_for_records(daemon: Daemon, count: int) -> None:
    try:
        wait_until(lambda: int(daemon.ctl("stats")["cache"]["records"]) >= count, _TIMEOUT,
                   f"the cache to hold {count} records")
    except LabError as error:
        raise LabError(f"{error}\n{daemon.ctl_text('stats')}") from None
