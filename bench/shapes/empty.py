"""The shapes in which clients browse a group of 512 links for types that no device has."""

import time
from contextlib import suppress
from select import select
from typing import Callable

from lab import Lab
from shapes import clients, parser
from shapes.crowd import Crowd
from shapes.site import GROUP, GROUP_VLANS, Run, Site, links
from shapes.table import wholeness

_GROUP = links(GROUP_VLANS, {"groups": [GROUP]})
_SILENCE_SECONDS = 7  # a little more than timing.silence
_AUTO_VLANS = range(2000, 3000)
_DISTURBED_SECONDS = 16


def _browse_empty_types(site: Site, names: list[str], rate: float) -> str:
    """Browse each name over UDP, and wait for the replies. Returns how many were denials."""
    replies = []
    with site.topology.udp_socket(_SILENCE_SECONDS) as client:
        sent = 0
        for number in clients.paced(rate, len(names) / rate):
            client.send(number.to_bytes(2, "big") + clients.query(names[number])[2:])
            sent += 1
            while select([client], [], [], 0)[0]:
                replies.append(parser.parse(client.recv(4096)))
        with suppress(TimeoutError):
            while len(replies) < sent:
                replies.append(parser.parse(client.recv(4096)))
    site.run.require(sent >= 0.95 * len(names), f"only {sent} of {len(names)} browses were sent")
    site.run.require(replies, "no browse of an empty type got a reply")
    denied = sum(not reply.flags & parser.RCODE and not reply.answers for reply in replies)
    return f"{denied:,} of {sent:,} denied"


def empty_types(lab: Lab, run: Run) -> None:
    scanner = Crowd("Scanner", GROUP_VLANS[-1:], 1, ("_uscan",))
    site = Site(lab, run, [_GROUP], [scanner])
    names = [f"_none{number}._tcp.{GROUP}" for number in range(run.size(50))]
    with site.case(f"{len(names)} empty types in 10 s, in a group of {len(GROUP_VLANS)} links",
                   "Under 10,000 packets for 50 types") as row:
        denials = _browse_empty_types(site, names, len(names) / 10)
    run.require(row.traffic.queries, "the simulator saw no query")
    row.result = f"{row.traffic.queries:,} packets"
    found = wholeness([site.browse(f"_uscan._tcp.{GROUP}")], 1)
    row.answers = f"{denials}. A type that a device has: {found}"


def empty_for_minutes(lab: Lab, run: Run) -> None:
    site = Site(lab, run, [_GROUP])
    names = [f"_none{number}._tcp.{GROUP}" for number in range(run.size(1))]
    # The first search is not counted.
    _browse_empty_types(site, names, 10)
    seconds = round(run.seconds(120))
    with site.case(f"Empty types: {len(names)}, each browsed in that group every second for "
                   f"{seconds} s", "At most 1") as row:
        row.answers = _browse_empty_types(site, names * seconds, len(names))
    each = row.traffic.questions / len(GROUP_VLANS) / len(names) / (seconds / 60)
    row.result = f"{each:.1f} questions a minute for each link and type"


def denial(lab: Lab, run: Run) -> None:
    auto = {"vlan": "auto", "vlan-range": f"{_AUTO_VLANS[0]}-{_AUTO_VLANS[-1]}"}
    site = Site(lab, run, [_GROUP, auto], settings={"network": {"node-name": "bench"}})
    rate = run.size(1) / 2
    newcomers = Crowd("Newcomer", _AUTO_VLANS, 1).announcements()
    _time_denial(site, "_quiet", "A group's denial", rate, None)
    _time_denial(site, "_reloaded", f"The same with a reload every {1 / rate:g} s", rate,
                 lambda number: site.reload([_GROUP, auto, links(range(600, 601 + number))]))
    _time_denial(site, "_adopted", f"The same with a new `vlan: auto` link every {1 / rate:g} s",
                 rate, lambda _: site.send(next(newcomers)))


def _time_denial(site: Site, service: str, title: str, rate: float,
                 add_link: Callable[[int], None] | None) -> None:
    links_before = site.command("stats")["links"]
    with site.case(title, "No later for the changes" if add_link else "") as row, \
            site.topology.udp_socket() as client:
        row.result = f"No reply within {_DISTURBED_SECONDS} s"
        began = time.monotonic()
        client.send(clients.query(f"{service}._tcp.{GROUP}"))
        for number in range(round(_DISTURBED_SECONDS * rate)):
            if add_link:
                add_link(number)
            if select([client], [], [], max(0, began + (number + 1) / rate - time.monotonic()))[0]:
                row.result = f"A reply after {time.monotonic() - began:.1f} s"
                is_error = parser.parse(client.recv(4096)).flags & parser.RCODE
                row.answers = "An error" if is_error else "NODATA"
                break
    site.run.require(not add_link or site.command("stats")["links"] > links_before,
                     f"{title}: no link was added")
