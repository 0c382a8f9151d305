"""Parses the DNS messages that farlink sends. dnspython is too slow for lists of thousands."""

import struct
from typing import NamedTuple

A, PTR, TXT, AAAA, SRV, OPT, ANY = 1, 12, 16, 28, 33, 41, 255
RESPONSE, TRUNCATED, RCODE = 0x8000, 0x0200, 0x000f

Name = tuple[bytes, ...]  # labels in lower case

_HEADER, _FIXED = struct.Struct("!2x5H"), struct.Struct("!H2xIH")
_EXTENDED_ERROR = 15


class Answer(NamedTuple):
    owner: Name
    type: int
    ttl: int
    target: Name  # empty unless the type is PTR


class Message(NamedTuple):
    flags: int
    questions: list[tuple[Name, int]]
    answers: list[Answer]
    has_extended_error: bool


def parse(data: bytes) -> Message:
    flags, question_count, answer_count, *other_counts = _HEADER.unpack_from(data)
    names: dict[int, Name] = {}
    questions, answers, has_extended_error, at = [], [], False, _HEADER.size
    for _ in range(question_count):
        name, at = _name(data, at, names)
        questions.append((name, data[at] << 8 | data[at + 1]))
        at += 4
    for index in range(answer_count + sum(other_counts)):
        name, at = _name(data, at, names)
        type, ttl, length = _FIXED.unpack_from(data, at)
        at += _FIXED.size
        if index < answer_count:
            target = _name(data, at, names)[0] if type == PTR else ()
            answers.append(Answer(name, type, ttl, target))
        elif type == OPT:
            has_extended_error = _has_extended_error(data[at:at + length])
        at += length
    return Message(flags, questions, answers, has_extended_error)


def _name(data: bytes, at: int, names: dict[int, Name]) -> tuple[Name, int]:
    """The name at offset `at`, and the offset after it. `names` keeps the targets of pointers."""
    labels = []
    while 0 < (length := data[at]) < 0xc0:
        labels.append(data[at + 1:at + 1 + length].lower())
        at += 1 + length
    if not length:
        return tuple(labels), at + 1
    target = (length & 0x3f) << 8 | data[at + 1]
    if target not in names:
        names[target] = _name(data, target, names)[0]
    return (*labels, *names[target]), at + 2


def _has_extended_error(options: bytes) -> bool:
    while options:
        code, length = struct.unpack_from("!HH", options)
        if code == _EXTENDED_ERROR:
            return True
        options = options[4 + length:]
    return False
