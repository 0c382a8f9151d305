"""An SRP requester (RFC 9665). By default its messages have the form that Apple's have."""

import io
import struct
from itertools import count

import dns.message
import dns.rdata
import dns.rdatatype
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, utils

from .messages import Record, address, escaped, name, ptr, rcode, srv, txt

DEFAULT = "default.service.arpa"
IN, NONE, ANY = 1, 254, 255
LEASE = 2
_serials = count()


class Key:
    def __init__(self, algorithm=13):
        self.algorithm = algorithm
        if algorithm == 13:
            self.secret = ec.generate_private_key(ec.SECP256R1())
            form = serialization.Encoding.X962, serialization.PublicFormat.UncompressedPoint
        else:
            self.secret = ed25519.Ed25519PrivateKey.generate()
            form = serialization.Encoding.Raw, serialization.PublicFormat.Raw
        self.public = self.secret.public_key().public_bytes(*form)[algorithm == 13:]
        self.rdata = bytes([2, 1, 3, algorithm]) + self.public
        self.checksum = sum(struct.unpack(f"!{len(self.public) // 4}I", self.public)) % 2 ** 32

    def sign(self, data):
        if self.algorithm == 15:
            return self.secret.sign(data)
        pair = utils.decode_dss_signature(self.secret.sign(data, ec.ECDSA(hashes.SHA256())))
        return b"".join(number.to_bytes(32, "big") for number in pair)


def add(record, ttl=3600):
    """An instruction is an owner, a type, a class, a TTL, and RDATA as text or bytes."""
    return record.owner, record.type, IN, ttl, record.rdata


def clear(owner):
    return escaped(owner), "ANY", ANY, 0, b""


def delete(record):
    return record.owner, record.type, NONE, 0, record.rdata


class Host:
    """A host with one service. Its records are by zone: "local" gives those on the link."""

    def __init__(self, *addresses, label=None, key=None, zone=DEFAULT, service=None):
        serial = next(_serials)
        self.label = label or f"lamp-{serial}"
        self.type = service or f"_t{serial}._tcp"
        self.instance = f"Lamp {serial}.{self.type}"
        self.addresses = list(addresses or ["198.51.100.77"])
        self.text, self.port, self.subtypes = "v=1", 80, []
        self.key, self.zone = key or Key(), zone

    def address_records(self, zone):
        return {address(f"{self.label}.{zone}", each) for each in self.addresses}

    def ptr(self, zone, subtype=None):
        head = f"{subtype}._sub." if subtype else ""
        return ptr(f"{head}{self.type}.{zone}", f"{self.instance}.{zone}")

    def srv(self, zone):
        return srv(f"{self.instance}.{zone}", self.port, f"{self.label}.{zone}")

    def txt(self, zone):
        return txt(f"{self.instance}.{zone}", self.text)

    def records(self, zone):
        return {self.ptr(zone), self.srv(zone), self.txt(zone), *self.address_records(zone)}

    def host_part(self):
        owner = f"{self.label}.{self.zone}"
        return [clear(owner), *map(add, sorted(self.address_records(self.zone))),
                add(Record(escaped(owner), "KEY", self.key.rdata))]

    def service_part(self):
        return [*(add(self.ptr(self.zone, subtype)) for subtype in (None, *self.subtypes)),
                clear(f"{self.instance}.{self.zone}"), add(self.srv(self.zone)),
                add(self.txt(self.zone))]

    def service_removal(self):
        return [delete(self.ptr(self.zone)), clear(f"{self.instance}.{self.zone}")]

    def update(self, instructions=None, *, leases=(3600, 86400), times=(0, 0), signer=None,
               zone=None, prerequisites=(), compress=True):
        """`leases` may have one number or none. A `signer` of False leaves the signature out."""
        if instructions is None:
            instructions = self.host_part() + self.service_part()
        out, table = io.BytesIO(), {} if compress else None
        out.write(struct.pack("!6H", next(_serials) % 65536, 5 << 11, 1, len(prerequisites),
                              len(instructions), 1))
        name(zone or self.zone).to_wire(out, table)
        out.write(struct.pack("!HH", 6, IN))
        for instruction in (*prerequisites, *instructions):
            _write(out, table, *instruction)
        option = struct.pack(f"!HH{len(leases)}I", LEASE, 4 * len(leases), *leases)
        _write(out, table, ".", "OPT", 1232, 0, option if leases else b"")
        if signer is False:
            return out.getvalue()
        head = struct.pack("!HBBIIIH", 0, self.key.algorithm, 0, 0, times[1], times[0], 0)
        host = name(f"{self.label}.{self.zone}")
        signature = (signer or self.key).sign(head + host.to_wire() + out.getvalue())
        on_wire = struct.pack("!H",
                              0xc000 | table[host]) if host in (table or ()) else host.to_wire()
        _write(out, table, ".", "SIG", ANY, 0, head + on_wire + signature)
        return out.getvalue()[:11] + b"\2" + out.getvalue()[12:]


def _write(out, table, owner, kind, rdclass, ttl, rdata):
    name(owner).to_wire(out, table)
    out.write(struct.pack("!HHIH", dns.rdatatype.from_text(kind), rdclass, ttl, 0))
    start = out.tell()
    if isinstance(rdata, bytes):
        out.write(rdata)
    else:
        dns.rdata.from_text("IN", kind, rdata).to_wire(out, table)
    out.getbuffer()[start - 2:start] = struct.pack("!H", out.tell() - start)


def submit(client, wire):
    client.send(wire)
    reply = dns.message.from_wire(client.receive())
    assert reply.id == int.from_bytes(wire[:2], "big") and reply.opcode() == 5, reply
    return reply


def register(client, host, *instructions, **options):
    """The leases that were granted, from a reply in the one form that Apple's client reads."""
    reply = submit(client, host.update(*instructions, **options))
    assert rcode(reply) == "NOERROR" and not any(reply.sections), reply
    [option] = reply.options
    assert option.otype == LEASE
    return struct.unpack(f"!{len(option.data) // 4}I", option.data)


def register_all(client, hosts, **options):
    for host in hosts:
        client.send(host.update(**options))
    assert [client.receive()[3] & 15 for _ in hosts] == len(hosts) * [0]
