"""The shapes in which an operator lists, reloads or stops a big daemon."""

import ctypes
import os
import re
import signal
import time
from collections import Counter
from contextlib import contextmanager
from itertools import count
from multiprocessing.connection import Connection
from select import select
from statistics import median
from typing import Iterator

import proxy
from lab import Lab, LabError
from lab.config import Settings
from population import LINKS_MAX
from shapes import clients, parser
from shapes.crowd import OTHER_TTL, Crowd
from shapes.responders import Traffic
from shapes.site import Run, Site, links, zone
from shapes.table import Row
from shapes.tap import Tap

_DEVICES_ON_A_LINK = 2000
_LINKS_MAX = 190  # with 10,000 records each, under the default of cache.records
_CHURN_RATE = 2000
_PROBE_PAUSE = 0.005
_QUIET_SECONDS = 2.5  # longer than the pause between a link's two announcements
_RELEASE_SECONDS = 12  # jemalloc returns free pages to the kernel within 10 s
_PTRACE_DETACH, _PTRACE_SEIZE, _PTRACE_INTERRUPT, _WAIT_FOR_THREADS = 17, 0x4206, 0x4207, 0x40000000
_TIMEOUT = 30


def listing(lab: Lab, run: Run) -> None:
    vlans = range(3, 3 + run.size(100, _LINKS_MAX))
    printers = Crowd("Printer", vlans, _DEVICES_ON_A_LINK, host_ttl=OTHER_TTL)
    visitors = Crowd("Visitor", vlans[:1], 3000, first=printers.count)
    site = Site(lab, run, [links(range(2, vlans.stop))])
    site.populate(printers)
    seconds, numbers = run.seconds(4), count()

    def list_services(_: Connection) -> int:
        """Returns the fewest services that a listing counted."""
        totals, deadline = [], time.monotonic() + seconds
        while time.monotonic() < deadline:
            text = site.daemon.ctl_text("browse", "--cached", "--json")
            totals += [int(total) for total in re.findall(r'"total": *(\d+)', text[-1000:])]
        return min(totals, default=0)

    for title, lists in ((f"Learning at {printers.record_count:,} records while a list changes",
                          False), ("The same during `browse --cached`", True)):
        with site.case(title, "At most 20 ms more" if lists else "") as row:
            added = site.count("cache", "added")
            churn = site.fork(lambda parent: site.churn(visitors, _CHURN_RATE, _TIMEOUT, parent))
            lister = site.fork(list_services) if lists else None
            delays, deadline = [], time.monotonic() + seconds
            while time.monotonic() < deadline or (lister and not lister.connection.poll()):
                delays.append(_time_learning(site, next(numbers)))
                time.sleep(_PROBE_PAUSE)
            churn.ask()
        run.require(site.count("cache", "added") - added > len(delays) + _CHURN_RATE // 10,
                    f"{title}: the list did not change")
        row.result = (f"A new host is served after {median(delays):.1f} ms, "
                      f"at worst {max(delays):,.1f} ms")
        if lister:
            total = lister.receive()
            run.require(total, f"{title}: the listing found nothing")
            row.answers = f"{total:,} services counted, of {printers.size:,} and the visitors"


def _time_learning(site: Site, number: int) -> float:
    """The milliseconds from a new host's announcement to the answer for its address."""
    hosts = Crowd("Probe", (2,), number + 1)
    frame = hosts.response(2, number, hosts.records(number, "", parser.A))
    query = clients.query(f"{hosts.host(number)}.{zone(2)}", "A")
    with site.topology.udp_socket(_TIMEOUT) as client:
        began = time.monotonic()
        # A full queue can lose the announcement, and that delays learning too.
        while time.monotonic() < began + _TIMEOUT:
            site.send(frame)
            client.send(query)
            if select([client], [], [], 0.1)[0] and parser.parse(client.recv(4096)).answers:
                return 1000 * (time.monotonic() - began)
    raise LabError(f"farlink did not learn a host within {_TIMEOUT} s")


def stall(lab: Lab, run: Run) -> None:
    vlans, milliseconds = range(2, LINKS_MAX + 1), run.size(100)
    site = Site(lab, run, [links(vlans)])
    trunk = Tap(site.topology)
    browse_domains = {"link-defaults": {"browse": {"b": ["annex.example.com"]}}}
    title = f"A worker stalls for {milliseconds:,} ms while {LINKS_MAX:,} links"
    with site.case(f"{title} announce", "None lost") as row:
        reload = site.fork(lambda _: site.reload([links(vlans)], browse_domains))
        _count_frames(site, trunk, row, milliseconds, 2)
        reload.receive()
    # A daemon that is stopping owes the bystander no answer.
    row = Row(f"{title} say goodbye", "None lost", row.idle)
    site.daemon.process.send_signal(signal.SIGTERM)
    row.traffic = Traffic(announcements=_count_frames(site, trunk, row, milliseconds, 1))
    run.rows.append(row)


def _count_frames(site: Site, trunk: Tap, row: Row, milliseconds: int, copies: int) -> int:
    """Stall the worker once its first response is on the trunk. Returns the responses seen.

    Each link should send `copies` responses over each IP version.
    """
    seen: Counter[tuple[int, int]] = Counter()

    def read(timeout: float) -> bool:
        """Whether a response arrived in time."""
        before, deadline = seen.total(), time.monotonic() + timeout
        while seen.total() == before and (left := deadline - time.monotonic()) > 0:
            select([trunk.socket], [], [], left)
            for packet in trunk.waiting():
                if packet.message[2] << 8 & parser.RESPONSE:
                    seen[packet.vlan, packet.family] += 1
                    if not before:
                        break
        return seen.total() > before

    worker = proxy.thread_id(site.daemon, "worker-0")
    if not read(_TIMEOUT):
        raise LabError(f"{row.title}: farlink sent nothing")
    with _stopped(worker):
        began = time.monotonic()
        read(0.001)
        site.run.require(len(seen) < 2 * LINKS_MAX, f"{row.title}: the stall came too late")
        time.sleep(max(0, began + milliseconds / 1000 - time.monotonic()))
    while read(_QUIET_SECONDS):
        pass
    trunk.check()
    expected = 2 * LINKS_MAX * copies
    lost = expected - sum(min(frames, copies) for frames in seen.values())
    row.result = f"{lost:,} of {expected:,} frames lost"
    return seen.total()


@contextmanager
def _stopped(thread: int) -> Iterator[None]:
    """Stop one thread for the block. This takes ptrace, because SIGSTOP would stop them all."""
    libc = ctypes.CDLL(None, use_errno=True)
    for request in (_PTRACE_SEIZE, _PTRACE_INTERRUPT):
        if libc.ptrace(request, thread, None, None) != 0:
            raise LabError(f"cannot stop the worker: ptrace: {os.strerror(ctypes.get_errno())}")
    os.waitpid(thread, _WAIT_FOR_THREADS)
    try:
        yield
    finally:
        libc.ptrace(_PTRACE_DETACH, thread, None, None)


def reloads(lab: Lab, run: Run) -> None:
    vlans, times = range(2, 4002), run.size(2)

    def entries(version: int) -> list[Settings]:
        # Every other prefix, so that no two can be merged.
        return [links(vlans, {"clients": [f"2001:db8:{{vlan}}:{version:x}{2 * number:03x}::/64"
                                          for number in range(1024)]})]

    site = Site(lab, run, entries(0))
    first = proxy.resident(site.daemon)
    for kind, changes in (("the same", False), ("other", True)):
        with site.case(f"{len(vlans):,} links with 1,024 `clients` each, reloaded {times} times "
                       f"with {kind} prefixes", "Back to the first figure") as row:
            before = site.command("stats")["reloads"]
            for number in range(times):
                site.reload(entries(1 + number % 15 if changes else 0))
            right_after = proxy.resident(site.daemon)
            for _ in clients.paced(4, run.seconds(_RELEASE_SECONDS)):
                if proxy.resident(site.daemon) < 1.1 * first:
                    break
        run.require(site.command("stats")["reloads"] == before + times, "a reload had no effect")
        row.result = (f"{first / 1024:,.0f} MiB at the start, {right_after / 1024:,.0f} after the "
                      f"reloads, and then {proxy.resident(site.daemon) / 1024:,.0f}")
