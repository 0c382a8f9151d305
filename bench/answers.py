"""Checks that each server answers with exactly the population's records, so all do equal work."""

import socket
from typing import Iterable, NamedTuple, Sequence

import dns.dnssec
import dns.exception
import dns.flags
import dns.message
import dns.rcode
import dns.rdataset
import dns.rdatatype
import dns.rrset

import messages
from lab import LabError
from lab.tls import tls_context
from lab.wire import Record, Stream
from population import PROXY_TTL, TYPES, Population, Question
from scripts import FIRST_PORT, Queries
from topology import SERVER, Topology

_DRAWN = 1000
_FRAMES_CHECKED = 100
_TIMEOUT = 10
# More than the longest record, a TXT, takes in a reply.
_RECORD_BYTES = 450
_SIGNATURE_BYTES = 130
_PLAIN_SIZE = 512


class Expected(NamedTuple):
    answer: list[Record]
    additional: list[Record]


Sample = dict[Question, Expected]


def sample(population: Population, seed: int) -> Sample:
    """Random questions with their answers, plus the last link's, which have the longest names."""
    last_link = [(device, type) for device in population.on_link(population.links)
                 for type in TYPES]
    return {device.question(type): Expected(population.answer(device, type),
                                            population.additional(device, type))
            for device, type in [*population.draw(_DRAWN, seed), *last_link]}


def check(server: str, topology: Topology, expected: Sample, *, adds: bool) -> None:
    """Ask each question over UDP, and raise at the first wrong reply.

    With `adds` the server must give the additional records, and otherwise it must give none.
    """
    with topology.udp_socket(_TIMEOUT) as client:
        for question, (answer, additional) in expected.items():
            query = messages.query(question)
            try:
                client.send(query)
                data = client.recv(0xffff)
            except OSError as error:
                raise LabError(f"{server}, asked for {question}: {error}") from None
            _check_reply(server, query, data, Expected(answer, additional if adds else []))


def check_streams(server: str, topology: Topology, expected: Sample) -> None:
    """Check a part of farlink's answers over TCP and over TLS."""
    for port in (53, 853):
        with topology.client.entered():
            client = socket.create_connection((SERVER, port), _TIMEOUT)
        if port == 853:
            client = tls_context().wrap_socket(client)
        with client:
            stream = Stream(client)
            for question, records in list(expected.items())[:_FRAMES_CHECKED]:
                stream.send(query := messages.query(question))
                _check_reply(server, query, stream.receive(), records)


def check_frames(server: str, queries: Queries, samples: Sequence[str], *, adds: bool,
                 keys: dns.rdataset.Rdataset | None = None) -> None:
    """Check the reply frames that the generator kept, including headers and checksums.

    `adds` is as for `check`. With `keys`, every RRset must have a valid signature from one of them.
    """
    for sample in samples[:_FRAMES_CHECKED]:
        try:
            port, data = messages.open_reply(queries.version, bytes.fromhex(sample))
        except ValueError as error:
            raise LabError(f"{server}: {error}") from None
        index = (port - FIRST_PORT) << 16 | int.from_bytes(data[:2], "big")
        if queries.echoed:
            if data != queries.message(index):
                raise LabError(f"{server} changed a query to {data.hex()}")
            continue
        population, (device, type) = queries.population, queries.drawn[index]
        expected = Expected(population.answer(device, type),
                            population.additional(device, type) if adds else [])
        moves = {other.other_address: other.address for other in population.answerers(device, type)}
        if keys:
            _check_signatures(server, data, keys)
        _check_reply(server, queries.message(index), data, expected,
                     moves if queries.changing else {})


def _check_signatures(server: str, data: bytes, keys: dns.rdataset.Rdataset) -> None:
    reply = dns.message.from_wire(data)
    sets = reply.answer + reply.additional
    signatures = {(each.name, each.covers): each for each in sets}
    for rrset in (each for each in sets if each.rdtype != dns.rdatatype.RRSIG):
        try:
            signed = signatures[rrset.name, rrset.rdtype]
            dns.dnssec.validate(rrset, signed,  # type: ignore[no-untyped-call]
                                {signed[0].signer: keys})
        except (KeyError, dns.dnssec.ValidationFailure):
            raise LabError(f"{server} gave no valid signature for {rrset}") from None


def _check_reply(server: str, asked: bytes, data: bytes, expected: Expected,
                 moves: dict[str, str] | None = None) -> None:
    """Raise unless the reply `data` to the query `asked` has the expected records.

    `moves` is for runs in which devices change address. It maps a device's second address to its
    first, and the reply may then have either address or both.
    """
    query = dns.message.from_wire(asked)
    try:
        reply = dns.message.from_wire(data, one_rr_per_rrset=True)
    except dns.exception.DNSException as error:
        raise LabError(f"{server}, asked for {query.question[0]}: {error}") from None
    is_signed = bool(query.ednsflags & dns.flags.DO)
    for section in (reply.answer, reply.additional) if is_signed else ():
        section[:] = [rrset for rrset in section if rrset.rdtype != dns.rdatatype.RRSIG]
    for section in (reply.answer, reply.additional) if moves else ():
        for place, rrset in enumerate(section):
            if moves and (first := moves.get(str(rrset[0]))):
                section[place] = dns.rrset.from_text(rrset.name, PROXY_TTL, "IN", "A", first)
            elif rrset.rdtype == dns.rdatatype.A:
                rrset.ttl = PROXY_TTL
        section[:] = {str(rrset): rrset for rrset in section}.values()
    room = (messages.EDNS_SIZE if query.edns == 0 else _PLAIN_SIZE) - len(data)
    room -= _SIGNATURE_BYTES * is_signed
    if fault := (_fault(query, reply, expected.answer)
                 or _additional_fault(reply, room, expected.additional)):
        raise LabError(f"{server}, asked for {query.question[0]}: {fault}:\n{reply}")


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


def _additional_fault(reply: dns.message.Message, room: int, records: list[Record]) -> str | None:
    found, right = set(_comparable(map(str, reply.additional))), set(_comparable(_lines(records)))
    if not found <= right:
        return "the reply has additional records that do not belong"
    if found != right and room >= _RECORD_BYTES:
        return "the reply lacks additional records that it has room for"
    return None


def _lines(records: list[Record]) -> list[str]:
    return [f"{name} {PROXY_TTL} IN {type} {data}" for name, type, data in records]


def _comparable(lines: Iterable[str]) -> list[str]:
    # Knot lowers the case of names in a zone file, so only TXT strings are compared exactly.
    return sorted(head.lower() + mark + text
                  for head, mark, text in (line.partition(' "') for line in lines))
