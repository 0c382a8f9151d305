"""The shapes in which a link has more devices or records than an answer or the cache can hold."""

import time
from itertools import islice

import proxy
from lab import Lab
from shapes import clients
from shapes.crowd import Crowd
from shapes.site import GROUP, Run, Site, links, zone
from shapes.table import wholeness

_PRINTERS = f"_ipp._tcp.{zone(2)}"
_PHONE_SERVICES = ("_airplay", "_raop", "_companion-link")
_POINTERS_IN_A_PACKET = 20
_MINUTE = 60


def long_list(lab: Lab, run: Run) -> None:
    name = "Example Laser Printer in the Main Building"
    many, few = Crowd(name, (2,), run.size(1200)), Crowd(name, (3, 4, 5), 10)
    site = Site(lab, run, [links(range(2, 6), {"groups": [GROUP]})], [many, few])
    site.populate(many, few)
    for title, browsed, members in (
            (f"A list of {many.size:,} printers, over TCP", _PRINTERS, many.size),
            (f"The same in a group with {len(few.vlans)} links of {few.count}",
             f"_ipp._tcp.{GROUP}", many.size + few.size)):
        site.browse(browsed)
        with site.case(title, "The same part each time, from every link, with an EDE") as row:
            replies = [site.browse(browsed) for _ in clients.paced(10, run.seconds(2))]
        parts = {frozenset(answer.target for answer in reply.answers) for reply in replies}
        zones = {target[3:] for part in parts for target in part}
        run.require(all(len(part) < members for part in parts), f"{title}: the list fits a reply")
        row.result = f"Distinct parts: {len(parts)}. Links in them: {len(zones)}"
        row.answers = wholeness(replies, members)


def phones(lab: Lab, run: Run) -> None:
    for count in (30_000,) if run.tenfold else (3000, 10_000):
        with Lab() as own:
            _phones(own, run, Crowd("Phone", (2,), count, _PHONE_SERVICES))


def _phones(lab: Lab, run: Run, crowd: Crowd) -> None:
    site = Site(lab, run, [links([2])], [crowd])
    site.announce(crowd.announcements())
    seconds = run.seconds(30)
    with site.case(f"{crowd.size:,} phones with three types, browsed for {seconds:.0f} s",
                   "Up to 10,000 phones are cached, and a partial answer says so") as row:
        replies = [site.browse(f"{crowd.services[number % 3]}._tcp.{zone(2)}")
                   for number in clients.paced(3, seconds)]
    row.result = (f"{site.records():,} of {crowd.record_count:,} records cached, "
                  f"{site.count('cache', 'evicted'):,} evicted")
    row.answers = wholeness(replies, crowd.size)


def junk_flood(lab: Lab, run: Run) -> None:
    site = Site(lab, run, [links([2])])
    count = run.size(60_000)
    before = proxy.resident(site.daemon)
    for kind, junk in (("small", Crowd("Junk", (2,), count)),
                       ("large", Crowd("Bulk", (2,), count, first=count, txt=("x" * 250,) * 4))):
        with site.case(f"A flood of {junk.record_count:,} junk records, with {kind} TXT records",
                       "Under 100 MiB") as row:
            most, frames = 0, junk.announcements()
            while part := list(islice(frames, 5000)):
                site.announce(part)
                most = max(most, proxy.resident(site.daemon))
        row.result = f"Memory grew by {(most - before) / 1024:,.0f} MiB"
        row.answers = f"{site.records():,} records cached"


def junk_sender(lab: Lab, run: Run) -> None:
    junk, printer = Crowd("Junk", (2,), run.size(4096)), Crowd("Real", (2,), 1, first=1)
    site = Site(lab, run, [links([2])], [printer])
    pointers = [junk.pointer(number, "_ipp") for number in range(junk.count)]
    site.announce(junk.response(2, 0, pointers[first:first + _POINTERS_IN_A_PACKET])
                  for first in range(0, junk.count, _POINTERS_IN_A_PACKET))
    seconds, label = run.seconds(_MINUTE), printer.instance(0).lower().encode()
    times: dict[str, float] = {}
    with site.case(f"{junk.count:,} junk PTRs from one sender, then a real printer",
                   "The printer is cached at once") as row:
        began = time.monotonic()
        site.announce(printer.announcements())
        for _ in clients.paced(2, seconds):
            cached = site.command(f"cache v2 --search {printer.name}")["records"]
            if any(record["type"] == "PTR" for record in cached):
                times.setdefault("cached", time.monotonic() - began)
            if any(answer.target[:1] == (label,) for answer in site.browse(_PRINTERS).answers):
                times.setdefault("listed", time.monotonic() - began)
            if len(times) == 2:
                break
    row.result, row.answers = (
        f"The printer is {what} after {times[what]:.2f} s" if what in times
        else f"The printer is not {what} within {seconds:.0f} s" for what in ("cached", "listed"))


def refresh(lab: Lab, run: Run) -> None:
    """Runs for longer than the TTL of the SRV and address records, which must all be refreshed."""
    printers = Crowd("Printer", (2,), run.size(1000))
    site = Site(lab, run, [links([2])], [printers])
    site.populate(printers)
    site.browse(_PRINTERS)
    # The replies to this first browse are not background traffic.
    time.sleep(1)
    seconds = run.seconds(140)
    with site.case(f"A list of {printers.size:,}, browsed for {seconds:.0f} s",
                   "At most 3,000 replies a minute") as row:
        replies = [site.browse(_PRINTERS) for _ in clients.paced(0.5, seconds)]
    heard = row.traffic.replies
    busiest = max((sum(heard[second] for second in range(first, first + _MINUTE))
                   for first in heard), default=0)
    row.result = f"{busiest:,} replies in the busiest minute"
    row.answers = wholeness(replies, printers.size)
