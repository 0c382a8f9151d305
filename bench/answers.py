"""The check that a server gives exactly the population's records, and so the same as the others."""

import socket
from statistics import fmean
from typing import Iterable

import dns.exception
import dns.flags
import dns.message
import dns.rcode

import messages
from lab import LabError
from population import PROXY_TTL, TYPES, Population, Question, Record
from wire import SERVER, Wire

Sample = dict[Question, list[Record]]

_DRAWN = 1000
_PATIENCE = 10


def sample(population: Population, seed: int) -> Sample:
    """Random questions with their answers, and all of the last link's, which are the longest."""
    last_link = [(device, type) for device in population.on_link(population.links)
                 for type in TYPES]
    return {device.question(type): population.answer(device, type)
            for device, type in [*population.draw(_DRAWN, seed), *last_link]}


def check(server: str, wire: Wire, expected: Sample) -> dict[str, float]:
    """Raise at the first wrong reply. Returns the replies' mean and largest size in bytes."""
    with wire.client.entered():
        client = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sizes = []
    with client:
        client.settimeout(_PATIENCE)
        client.connect((SERVER, 53))
        for question, records in expected.items():
            # The bytes that dnsperf sends, so that a reply is cut here if it would be cut there.
            query = messages.query(question)
            asked = f"{server}, asked for {question.name} {question.type}"
            try:
                client.send(query)
                data = client.recv(0xffff)
                reply = dns.message.from_wire(data, one_rr_per_rrset=True)
            except (OSError, dns.exception.DNSException) as error:
                raise LabError(f"{asked}: {error}") from None
            if fault := _fault(dns.message.from_wire(query), reply, records):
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
    if reply.authority or reply.additional:
        return "the reply holds more than the answer"
    lines = [f"{name} {PROXY_TTL} IN {type} {data}" for name, type, data in records]
    if _comparable(map(str, reply.answer)) != _comparable(lines):
        return "\n".join(["expected", *lines, "but got"])
    return None


def _comparable(lines: Iterable[str]) -> list[str]:
    # Knot puts the names in a zone file into lower case. Text must keep its own.
    return sorted(line if " IN TXT " in line else line.lower() for line in lines)
