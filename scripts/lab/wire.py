"""DNS wire format: names, records, questions, and the length prefix of DNS over TCP.

`strings`, `question` and `record` take bytes, because the benchmark builds messages by the
hundred thousand and dnspython is too slow for that.
"""

import socket
import struct
from functools import cache
from typing import NamedTuple

import dns.name
import dns.rdatatype

from .errors import LabError

IN, NONE, ANY = 1, 254, 255
CACHE_FLUSH = 0x8000  # the top bit of an mDNS record's class (RFC 6762 10.2)

_type_number = cache(dns.rdatatype.from_text)


class Record(NamedTuple):
    """A record whose three fields are in zone-file form."""

    owner: str
    type: str
    rdata: str


def name(text: str) -> dns.name.Name:
    """Parse a name in zone-file form, which may also have spaces and UTF-8."""
    # Given bytes, dnspython leaves UTF-8 alone; given a string, dnspython would make Punycode.
    return dns.name.from_text(text.encode())


def name_bytes(owner: str | bytes) -> bytes:
    """A name in uncompressed wire format. Bytes are taken to be in that format already."""
    return owner if isinstance(owner, bytes) else name(owner).to_wire() or b""


def strings(*texts: str) -> bytes:
    """Strings with a length byte each, the form of both labels and TXT entries."""
    return b"".join([len(data).to_bytes(1, "big") + data for data in map(str.encode, texts)])


def question(owner: str | bytes, type: str) -> bytes:
    """The name, type and class, as in a query or a SUBSCRIBE."""
    return name_bytes(owner) + struct.pack("!HH", _type_number(type), IN)


def record(owner: bytes, type: str, rdclass: int, ttl: int, rdata: bytes) -> bytes:
    return owner + struct.pack("!HHIH", _type_number(type), rdclass, ttl, len(rdata)) + rdata


def framed(message: bytes) -> bytes:
    """A message after its two-byte length, as sent over TCP (RFC 1035 4.2.2)."""
    return len(message).to_bytes(2, "big") + message


class Stream:
    """Sends and receives DNS messages on a TCP or TLS socket, and never reads ahead."""

    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection

    def send(self, message: bytes) -> None:
        self.socket.sendall(framed(message))

    def receive(self) -> bytes:
        return self._read(int.from_bytes(self._read(2), "big"))

    def _read(self, length: int) -> bytes:
        data = b""
        while len(data) < length:
            if not (piece := self.socket.recv(length - len(data))):
                raise LabError("the other end closed the connection")
            data += piece
        return data
