"""The shapes in which one client browses a costly list thousands of times a second."""

import random
import struct
from typing import Callable

import registrar
from lab import Lab, LabError, srp
from lab.wire import ANY, IN, framed, strings
from shapes import clients
from shapes.crowd import Crowd
from shapes.site import GROUP, GROUP_VLANS, Run, Site, links, zone
from shapes.table import wholeness
from topology import CLIENT, SERVER

_SECONDS = 3
_RATE, _LOWER_RATE = 20_000, 5_000
_SENT_SHARE_MIN = 0.95
_CHURN_RATE, _VISITORS = 100, 200
_SRP_CHURN_RATE = 20
_SRP_ZONE = "default.service.arpa"
_SERVICES_OF_A_HOST, _HOSTS_AT_A_TIME = 50, 160
_SRP_SERVICES_MAX = 48_000  # with four records each, under the registrar's 200,000


def hidden(lab: Lab, run: Run) -> None:
    members = run.size(3000)
    link_local = Crowd("Camera", (2,), members, link_local=True)
    private = Crowd("Screen", (3,), members)
    site = Site(lab, run, [links([2]), links([3], {"realm": []})], [link_local, private])
    site.populate(link_local, private)
    for vlan, title in ((2, f"{members:,} link-local members"),
                        (3, f"{members:,} members outside the realm")):
        name = f"_ipp._tcp.{zone(vlan)}"
        if site.browse(name).answers:
            raise LabError(f"{title} are not hidden")
        visitors = Crowd("Visitor", (vlan,), _VISITORS, first=members, link_local=vlan == 2)
        _floods(site, title, name, 0, [_RATE],
                lambda seconds: site.churn(visitors, _CHURN_RATE, seconds))


def group(lab: Lab, run: Run) -> None:
    printers = Crowd("Printer", GROUP_VLANS, run.size(2))
    site = Site(lab, run, [links(GROUP_VLANS, {"groups": [GROUP]})], [printers])
    site.populate(printers)
    visitors = Crowd("Visitor", GROUP_VLANS[:1], _VISITORS, first=printers.count)
    _floods(site, f"A group of {len(GROUP_VLANS)} links with {printers.size:,} printers",
            f"_ipp._tcp.{GROUP}", printers.size, [_LOWER_RATE, _RATE],
            lambda seconds: site.churn(visitors, _CHURN_RATE, seconds))


def registered(lab: Lab, run: Run) -> None:
    services = run.size(16_000, _SRP_SERVICES_MAX)
    hosts = services // _SERVICES_OF_A_HOST
    site = Site(lab, run, [links([2])], settings={"srp": {
        "advertise": ["v2"], "rate": 10_000, "allow": [CLIENT], "hosts-per-source": 10_000}})
    updates = [_update("Sensor", host, srp.Key(), _SERVICES_OF_A_HOST) for host in range(hosts)]
    for first in range(0, hosts, _HOSTS_AT_A_TIME):
        registrar.register(site.topology, updates[first:first + _HOSTS_AT_A_TIME], SERVER)
    if (held := site.count("srp", "services")) != services:
        raise LabError(f"only {held:,} of {services:,} services are registered")
    # A new name waits a second for its probes, so the list changes only by departures.
    keys = [srp.Key() for _ in range(_SRP_CHURN_RATE * _SECONDS)]
    arrivals, departures = ([_update("Visitor", hosts + number, key, 1, lease)
                             for number, key in enumerate(keys)] for lease in (7200, 0))
    registrar.register(site.topology, arrivals, SERVER)

    def churn(seconds: float) -> None:
        for change in clients.paced(_SRP_CHURN_RATE, seconds):
            registrar.register(site.topology, [departures[change]], SERVER)

    _floods(site, f"{services:,} SRP services", f"_matter._tcp.{_SRP_ZONE}", services,
            [_LOWER_RATE, _RATE], churn)


def _update(kind: str, number: int, key: srp.Key, services: int, lease: int = 7200) -> bytes:
    domain = strings(*_SRP_ZONE.split("."), "")
    host, service = strings(f"host-{number}") + domain, strings("_matter", "_tcp") + domain
    instructions: list[srp.Instruction] = []
    for index in range(services):
        instance = strings(f"{kind} {number}-{index}") + service
        instructions += [(service, "PTR", IN, 4500, instance), (instance, "ANY", ANY, 0, b""),
                         (instance, "SRV", IN, 4500, struct.pack("!HHH", 0, 0, 5540) + host),
                         (instance, "TXT", IN, 4500, strings("T=1"))]
    instructions += [(host, "ANY", ANY, 0, b""), (host, "KEY", IN, 4500, key.rdata),
                     (host, "A", IN, 4500, struct.pack("!HH", 0x0a09, number))]
    return framed(srp.update(number, domain, host, instructions, signer=key, leases=(lease, 86400)))


def _floods(site: Site, title: str, name: str, members: int, rates: list[int],
            churn: Callable[[float], None]) -> None:
    """Flood one list at each rate, then with varied queries, and then while it changes."""
    site.browse(name)
    same = [clients.query(name)]
    for rate in rates:
        _flood(site, f"{title}, {rate:,} browses a second", name, members, same, rate)
    _flood(site, f"{title}, {_RATE:,} varied queries a second", name, members, _varied(name), _RATE)
    _flood(site, f"{title}, {_RATE:,} browses a second while the list changes", name, members, same,
           _RATE, churn)


def _varied(name: str) -> list[bytes]:
    """Queries that seldom repeat: any EDNS size and letter case, and other types and names."""
    generator = random.Random(1)

    def draw(number: int) -> bytes:
        asked, type = generator.choice([(name, "PTR"), (name, "PTR"), (name, "ANY"), (name, "TXT"),
                                        (f"_s{number}._sub.{name}", "PTR"),
                                        (f"Nobody {number}.{name}", "SRV")])
        cased = "".join(letter.upper() if generator.getrandbits(1) else letter for letter in asked)
        return clients.query(cased, type, generator.randrange(512, 4097) if number % 16 else 0)

    return [draw(number) for number in range(_RATE * _SECONDS)]


def _flood(site: Site, title: str, name: str, members: int, queries: list[bytes], rate: int,
           churn: Callable[[float], None] | None = None) -> None:
    seconds = site.run.seconds(_SECONDS)
    with site.case(title, "None lost, and a median under 1 ms") as row:
        before = _changes(site)
        flooder = site.flood(queries, rate, seconds)
        if churn:
            churn(seconds)
        counts = flooder.receive()
    sent = counts.pop("sent")
    site.run.require(sent >= _SENT_SHARE_MIN * rate * seconds,
                     f"{title}: the client sent only {sent / seconds:,.0f} queries a second")
    site.run.require(counts.total(), f"{title}: the client got no reply at all")
    site.run.require(not churn or _changes(site) > before, f"{title}: the list did not change")
    counts["unanswered"] = sent - counts.total()
    row.result = ", ".join(f"{count / sent:.0%} {kind}" for kind, count in counts.most_common()
                           if count >= sent / 200)
    reply = site.browse(name)
    listed = [answer for answer in reply.answers if not answer.target[0].startswith(b"visitor")]
    row.answers = (wholeness([reply._replace(answers=listed)], members) if members
                   else f"{len(reply.answers):,} hidden members listed")


def _changes(site: Site) -> int:
    """The records that farlink has learned, and the SRP Updates that it has accepted."""
    stats = site.command("stats")
    return int(stats["cache"]["added"] + stats["srp"]["updates"]["accepted"])
