"""Writes scripts, the files of frames that the generator sends. load/script.h has their format."""

import hashlib
import random
import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Iterable, Sequence

import messages
from population import SERVICE_COUNT, Device, Population, Question

FIRST_PORT = 1024
CHANGE_EVERY = 10

_HEAD = struct.Struct("=HHHHBB")
_CHATTER = 100_000


@dataclass(frozen=True)
class Queries:
    """A script with one query for each entry of `drawn`.

    The first mix is plain DNS over IPv4. The `second` mix has EDNS, random letter case and IPv6.
    With `echoed`, the generator expects each query back in place of an answer. With `changing`, an
    A answer may have both of a device's addresses.
    """

    path: Path
    population: Population
    drawn: Sequence[tuple[Device, str]] = field(repr=False)
    second: bool = False
    echoed: bool = False
    changing: bool = False
    signed: bool = False  # with EDNS and DO

    @property
    def version(self) -> int:
        return 6 if self.second else 4

    def message(self, index: int) -> bytes:
        device, type = self.drawn[index]
        asked = messages.encoded(device.question(type))
        if self.second:
            asked = _in_random_case(asked[:-4], index) + asked[-4:]
        return messages.numbered_query(index & 0xffff, asked, self.second or self.signed,
                                       self.signed)

    def write(self) -> "Queries":
        _write(self.path, map(self._entry, range(len(self.drawn))))
        return self

    def _entry(self, index: int) -> bytes:
        device, type = self.drawn[index]
        message = self.message(index)
        frame = messages.query_frame(self.version, FIRST_PORT + (index >> 16), message)
        listed = len(range(device.number % SERVICE_COUNT, self.population.devices, SERVICE_COUNT))
        flags, answers = ((0, 0) if self.echoed
                          else (messages.AUTHORITATIVE_RESPONSE, listed if type == "PTR" else 1))
        question_length = message.index(0, 12) + 5 - 12
        return _HEAD.pack(len(frame), messages.DNS_AT[self.version], question_length,
                          flags, answers + self.signed, self.changing and type == "A") + frame


def alike(path: Path, questions: Sequence[Question], flags: int, answers: int) -> Path:
    """Write a script of queries with EDNS, whose replies have the same flags and answer count."""
    def entry(index: int, asked: bytes) -> bytes:
        frame = messages.query_frame(4, FIRST_PORT + (index >> 16),
                                     messages.numbered_query(index & 0xffff, asked, edns=True))
        return _HEAD.pack(len(frame), messages.DNS_AT[4], len(asked), flags, answers, 0) + frame

    return _write(path, (entry(index, messages.encoded(question))
                         for index, question in enumerate(questions)))


def announcements(path: Path, population: Population) -> Path:
    """Write a script in which every device announces itself once."""
    return _write(path, (_announcement(device, False) for vlan in population.vlans
                         for device in population.on_link(vlan)))


def chatter(path: Path, population: Population, seed: int) -> Path:
    """Write a script in which random devices repeat their records. Every tenth changes its address.

    The second half undoes the changes of the first, so that every tenth frame is still a change
    when the generator repeats the script.
    """
    generator = random.Random(seed)
    changers = [device for device, _ in population.draw(_CHATTER // CHANGE_EVERY // 2, seed)] * 2
    moved: set[Device] = set()
    entries = []
    for changer in changers:
        moved ^= {changer}
        others = (Device(generator.choice(population.vlans),
                         generator.randrange(population.devices)) for _ in range(CHANGE_EVERY - 1))
        entries += [_announcement(device, device in moved) for device in (changer, *others)]
    return _write(path, entries)


def _in_random_case(name: bytes, seed: int) -> bytes:
    lower, upper = int.from_bytes(name.lower(), "big"), int.from_bytes(name.upper(), "big")
    bits = int.from_bytes(hashlib.shake_128(seed.to_bytes(4, "big")).digest(len(name)), "big")
    return (lower ^ (lower ^ upper) & bits).to_bytes(len(name), "big")


def _announcement(device: Device, moved: bool) -> bytes:
    frame = messages.announcement(device, moved)
    return _HEAD.pack(len(frame), 0, 0, 0, 0, 0) + frame


def _write(path: Path, entries: Iterable[bytes]) -> Path:
    listed = list(entries)
    stride = (max(map(len, listed)) + 7) // 8 * 8
    with path.open("wb") as file:
        file.write(struct.pack("=II", len(listed), stride))
        file.writelines(entry.ljust(stride, b"\0") for entry in listed)
    return path
