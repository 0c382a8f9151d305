"""The simulator that answers farlink's mDNS queries for crowds of devices, and counts the packets.

The devices answer over IPv4 and always by multicast. They follow these sections of RFC 6762:

    6      a unique record is sent at once, a shared one after 20 to 120 ms, and neither twice
           within a second
    7.1    a known answer with at least half of its TTL is not sent
    7.2    after a packet with the TC bit, devices wait 400 to 500 ms for more known answers
"""

import gc
import heapq
import os
import random
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from multiprocessing.connection import Connection
from select import select
from typing import Sequence

from shapes import parser, tap
from shapes.crowd import OTHER_TTL, Crowd
from shapes.parser import Name

_SHARED_DELAY, _TRUNCATED_DELAY, _SPREAD = 0.020, 0.400, 0.100
_BATCH = 64
# Real devices do not wait for farlink's control thread, with which the simulator shares a core.
_PRIORITY = -10
_RETRY_SECONDS = 0.0002
# The links of a group all get the same query.
_parse = lru_cache(maxsize=256)(parser.parse)


@dataclass
class Traffic:
    """The multicast since the last report, without that of the bystander's link."""

    queries: int = 0  # farlink's query packets, over both IP versions
    questions: int = 0  # the questions in those that went over IPv4
    announcements: int = 0  # farlink's response packets
    replies: Counter[int] = field(default_factory=Counter)  # the devices' packets, in each second
    lateness: float = 0  # the most seconds by which the simulator sent a reply too late


@dataclass
class _Browse:
    """A browse that the devices will start to answer at `due`, unless they are in `known`."""

    service: Name
    due: float
    known: set[bytes] = field(default_factory=set)


class Responders:
    def __init__(self, trunk: tap.Tap, crowds: Sequence[Crowd], uncounted_vlan: int) -> None:
        self._trunk, self._uncounted_vlan = trunk, uncounted_vlan
        self._random = random.Random(1)
        # By VLAN and service type, the instance label and the reply of each member.
        self._lists: dict[tuple[int, Name], list[tuple[bytes, bytes]]] = defaultdict(list)
        # By VLAN and the first label of an instance or host.
        self._devices: dict[tuple[int, bytes], tuple[Crowd, int]] = {}
        self._browses: dict[int, list[_Browse]] = {}
        self._unsent: list[tuple[float, int, bytes]] = []  # a heap of time, VLAN and frame
        self._sent_at: dict[bytes, float] = {}
        self._traffic = Traffic()
        for crowd in crowds:
            for vlan in crowd.vlans:
                for number in range(crowd.count):
                    self._add(crowd, vlan, number)

    def _add(self, crowd: Crowd, vlan: int, number: int) -> None:
        label = crowd.instance(number).lower().encode()
        self._devices[vlan, label] = crowd, number
        self._devices[vlan, crowd.host(number).encode()] = crowd, number
        for service in crowd.services:
            self._lists[vlan, (service.encode(), b"_tcp", b"local")].append(
                (label, crowd.announcement(vlan, number, service)))

    def serve(self, parent: Connection) -> Traffic:
        """Answer queries until the process is ended. Sends `Traffic` whenever the parent asks."""
        gc.disable()  # a collection would delay the replies
        os.nice(_PRIORITY)
        while True:
            times = [browse.due for browses in self._browses.values() for browse in browses]
            times += [due for due, _, _ in self._unsent[:1]]
            wait = max(0, min(times) - time.monotonic()) if times else None
            ready, _, _ = select([self._trunk.socket, parent], [], [], wait)
            packets = list(islice(self._trunk.waiting(), _BATCH))
            for packet in packets:
                self._hear(packet)
            # Packets that are still unread may have known answers.
            if len(packets) < _BATCH:
                self._start_due_browses()
                if parent in ready:
                    parent.recv()
                    self._trunk.check()
                    parent.send(self._traffic)
                    self._traffic = Traffic()
            self._send_due_replies()

    def _hear(self, packet: tap.Packet) -> None:
        is_response = bool(packet.message[2] << 8 & parser.RESPONSE)
        if packet.vlan != self._uncounted_vlan:
            self._traffic.announcements += is_response
            self._traffic.queries += not is_response
        if is_response or packet.family != 4:
            return
        query, vlan, now = _parse(packet.message), packet.vlan, time.monotonic()
        self._traffic.questions += len(query.questions) * (vlan != self._uncounted_vlan)
        is_truncated = query.flags & parser.TRUNCATED
        due = now + (_TRUNCATED_DELAY if is_truncated else _SHARED_DELAY)
        for name, type in query.questions:
            if type in (parser.PTR, parser.ANY) and (vlan, name) in self._lists:
                self._browses.setdefault(vlan, []).append(_Browse(name, due))
        for browse in self._browses.get(vlan, ()):
            browse.known.update(known.target[0] for known in query.answers if known.target
                                and known.owner == browse.service and 2 * known.ttl >= OTHER_TTL)
            if is_truncated and not query.questions:
                browse.due = due
        self._answer_unique(vlan, query, now)

    def _answer_unique(self, vlan: int, query: parser.Message, now: float) -> None:
        """Each device sends one packet with all the unique records that the query asks it for."""
        ttls = {(known.owner, known.type): known.ttl for known in query.answers if not known.target}
        replies: dict[tuple[Crowd, int], list[bytes]] = defaultdict(list)
        for name, type in query.questions:
            if not (device := self._devices.get((vlan, name[0]))):
                continue
            crowd, number = device
            service = name[1].decode() if len(name) > 2 else ""
            full_ttl = OTHER_TTL if type == parser.TXT else crowd.host_ttl
            if service in ("", *crowd.services) and 2 * ttls.get((name, type), 0) < full_ttl:
                replies[device] += crowd.records(number, service, type)
                if type == parser.SRV or (type in (parser.A, parser.AAAA) and not service):
                    replies[device] += crowd.records(number, "", parser.ANY)
        for (crowd, number), records in replies.items():
            if records:
                frame = crowd.response(vlan, number, dict.fromkeys(records))
                heapq.heappush(self._unsent, (now, vlan, frame))

    def _start_due_browses(self) -> None:
        now = time.monotonic()
        for vlan, browses in list(self._browses.items()):
            for browse in [each for each in browses if each.due <= now]:
                browses.remove(browse)
                for label, frame in self._lists[vlan, browse.service]:
                    if label not in browse.known:
                        due = browse.due + _SPREAD * self._random.random()
                        heapq.heappush(self._unsent, (due, vlan, frame))
            if not browses:
                del self._browses[vlan]

    def _send_due_replies(self) -> None:
        now = time.monotonic()
        for _ in range(_BATCH):
            if not self._unsent or self._unsent[0][0] > now:
                return
            due, vlan, frame = self._unsent[0]
            if now - self._sent_at.get(frame, 0) >= 1:
                if not tap.send(self._trunk.socket, frame):
                    time.sleep(_RETRY_SECONDS)
                    return
                self._sent_at[frame] = now
                if vlan != self._uncounted_vlan:
                    self._traffic.replies[int(now)] += 1
                    self._traffic.lateness = max(self._traffic.lateness, now - due)
            heapq.heappop(self._unsent)
