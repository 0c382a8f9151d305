"""The check that a server gives exactly the population's records, and so the same as the others."""

import socket
from statistics import fmean
from typing import Iterable, NamedTuple

import dns.exception
import dns.flags
import dns.message
import dns.rcode

import messages
from lab import LabError
from population import PROXY_TTL, TYPES, Population, Question, Record
from wire import SERVER, Wire

_DRAWN = 1000
_PATIENCE = 10
# More than the longest record, a TXT, takes in a reply.
_RECORD_BYTES = 450


class Expected(NamedTuple):
    answer: list[Record]
    additional: list[Record]


Sample = dict[Question, Expected]


def sample(population: Population, seed: int) -> Sample:
    """Random questions with their answers, and all of the last link's, which are the longest."""
    last_link = [(device, type) for device in population.on_link(population.links)
                 for type in TYPES]
    return {device.question(type): Expected(population.answer(device, type),
                                            population.additional(device, type))
            for device, type in [*population.draw(_DRAWN, seed), *last_link]}


def check(server: str, wire: Wire, expected: Sample, *, adds: bool) -> dict[str, float]:
    """Raise at the first wrong reply. Returns the replies' mean and largest size in bytes.

    With `adds` the server must give the additional records, and otherwise none.
    """
    with wire.client.entered():
        client = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sizes = []
    with client:
        client.settimeout(_PATIENCE)
        client.connect((SERVER, 53))
        for question, (answer, additional) in expected.items():
            # The bytes that dnsperf sends, so that a reply is cut here if it would be cut there.
            query = messages.query(question)
            asked = f"{server}, asked for {question.name} {question.type}"
            try:
                client.send(query)
                data = client.recv(0xffff)
                reply = dns.message.from_wire(data, one_rr_per_rrset=True)
            except (OSError, dns.exception.DNSException) as error:
                raise LabError(f"{asked}: {error}") from None
            if fault := (_fault(dns.message.from_wire(query), reply, answer)
                         or _additional_fault(reply, len(data), additional if adds else [])):
                raise LabError(f"{asked}: {fault}:\n{reply}")
            sizes.append(len(data))
    return {"mean": fmean(sizes), "max": max(sizes)}


def _fault(query: dns.message.Message, reply: dns.message.Message,
           records: list[Record]) -> str | None:
    if not query.is_response(reply):
        return "the reply is to another query"
    if reply.flags & dns.flags.TC:
        return "the reply is truncated"
    if reply.rcode() != dns.rcode.NOERROR or not reply.flags & dns.flags.AA:
        return "the reply is no authoritative answer"
    if reply.authority:
        return "the reply has an authority section"
    lines = _lines(records)
    if _comparable(map(str, reply.answer)) != _comparable(lines):
        return "\n".join(["expected", *lines, "but got"])
    return None


def _additional_fault(reply: dns.message.Message, size: int, records: list[Record]) -> str | None:
    found, right = set(_comparable(map(str, reply.additional))), set(_comparable(_lines(records)))
    if not found <= right:
        return "the reply has additional records that do not belong"
    if found != right and size + _RECORD_BYTES <= messages.EDNS_SIZE:
        return "the reply lacks additional records that it has room for"
    return None


def _lines(records: list[Record]) -> list[str]:
    return [f"{name} {PROXY_TTL} IN {type} {data}" for name, type, data in records]


def _comparable(lines: Iterable[str]) -> list[str]:
    # Knot puts the names in a zone file into lower case. Text must keep its own.
    return sorted(line if " IN TXT " in line else line.lower() for line in lines)
