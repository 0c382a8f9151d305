"""A device's announcement and a client's query, in wire format.

They are needed by the hundred thousand, for which dnspython is too slow.
"""

import socket
import struct

from population import SPACE, Device, Question

EDNS_SIZE = 1232

# Devices say 120 s and 75 minutes, but these never repeat themselves, and must outlast any run.
_TTL = 24 * 3600

_TYPES = {"A": 1, "PTR": 12, "TXT": 16, "SIG": 24, "KEY": 25, "AAAA": 28, "SRV": 33, "OPT": 41,
          "DNSKEY": 48, "ANY": 255}
_IN = 1
_CACHE_FLUSH = 0x8000
AUTHORITATIVE_RESPONSE = 0x8400
_DO = 0x8000


def announcement(device: Device, moved: bool = False) -> bytes:
    """An unsolicited response with all of a device's records (RFC 6762, section 8.3)."""
    service = strings(device.service, "_tcp", "local", "")
    instance = strings(device.instance) + service
    host = strings(device.host, "local", "")
    unique = _IN | _CACHE_FLUSH
    records = [
        record(service, "PTR", _IN, _TTL, instance),
        record(instance, "SRV", unique, _TTL, struct.pack("!HHH", 0, 0, device.port) + host),
        record(instance, "TXT", unique, _TTL, strings(*device.txt)),
        record(host, "A", unique, _TTL,
               socket.inet_aton(device.other_address if moved else device.address)),
    ]
    return struct.pack("!6H", 0, AUTHORITATIVE_RESPONSE, 0, len(records), 0, 0) + b"".join(records)


def question(asked: Question) -> bytes:
    """The name, type and class, as in a query or a SUBSCRIBE."""
    name = strings(*asked.name.replace(SPACE, " ").split("."))
    return name + struct.pack("!HH", _TYPES[asked.type], _IN)


def query(asked: Question) -> bytes:
    """A resolver's query, with EDNS and an ID of 0."""
    return numbered_query(0, question(asked), edns=True)


def numbered_query(number: int, asked: bytes, edns: bool, signed: bool = False) -> bytes:
    """`asked` is from `question`."""
    opt = struct.pack("!BHHIH", 0, _TYPES["OPT"], EDNS_SIZE, _DO * signed, 0)
    return struct.pack("!6H", number, 0, 1, 0, 0, edns) + asked + (opt if edns else b"")


def record(owner: bytes, type: str, class_: int, ttl: int, data: bytes) -> bytes:
    return owner + struct.pack("!HHIH", _TYPES[type], class_, ttl, len(data)) + data


def strings(*texts: str) -> bytes:
    """Strings with a length byte each, the form of both labels and TXT entries."""
    return b"".join(bytes([len(data)]) + data for data in map(str.encode, texts))
