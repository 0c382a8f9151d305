"""An SRP requester (RFC 9665) for the tests. By default its updates look like Apple's."""

import struct
from itertools import count

import dns.message
from lab import srp
from lab.srp import LEASE, Key
from lab.wire import ANY, IN, NONE

from .messages import Record, address, escaped, ptr, rcode, srv, txt

DEFAULT = "default.service.arpa"
_serials = count()


def add(record, ttl=3600):
    """The instruction that adds a record. lab.srp.Instruction describes the tuple."""
    return record.owner, record.type, IN, ttl, record.rdata


def clear(owner):
    """The instruction that deletes all records of a name."""
    return escaped(owner), "ANY", ANY, 0, b""


def delete(record):
    return record.owner, record.type, NONE, 0, record.rdata


class SrpHost:
    """A host with one service.

    The methods that return records take a zone. The zone "local" gives the records as on the link.
    """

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

    def update(self, instructions=None, *, zone=None, **options):
        """An update, by default of the host and its service. `options` are for lab.srp.update."""
        if instructions is None:
            instructions = self.host_part() + self.service_part()
        return srp.update(next(_serials) % 65536, zone or self.zone, f"{self.label}.{self.zone}",
                          instructions, **{"signer": self.key, "leases": (3600, 86400), **options})


def submit(client, wire):
    client.send(wire)
    reply = dns.message.from_wire(client.receive())
    assert reply.id == int.from_bytes(wire[:2], "big") and reply.opcode() == 5, reply
    return reply


def register(client, host, *instructions, **options):
    """Submit an update and return the granted leases.

    The reply must have the only form that Apple's client reads: no records and one option.
    """
    reply = submit(client, host.update(*instructions, **options))
    assert rcode(reply) == "NOERROR" and not any(reply.sections), reply
    [option] = reply.options
    assert option.otype == LEASE
    return struct.unpack(f"!{len(option.data) // 4}I", option.data)


def register_all(client, hosts, **options):
    for host in hosts:
        client.send(host.update(**options))
    assert [client.receive()[3] & 15 for _ in hosts] == len(hosts) * [0]
