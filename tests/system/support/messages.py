"""Builds and checks DNS and mDNS messages.

Names are given as people write them, with spaces and UTF-8, and are compared byte for byte.
"""

import struct
from itertools import count

import dns.edns
import dns.flags
import dns.message
import dns.rcode
import dns.rdata
import dns.rdatatype
from lab import wire as wire_format
from lab.frames import family_of
from lab.wire import CACHE_FLUSH, IN, Record, name, question

RESPONSE = dns.flags.QR | dns.flags.AA
_ids = count()


def escaped(text):
    return name(text).to_text()


def address(owner, value):
    return Record(escaped(owner), "A" if family_of(value) == 4 else "AAAA", value)


def ptr(owner, target):
    return Record(escaped(owner), "PTR", escaped(target))


def srv(owner, port, target):
    return Record(escaped(owner), "SRV", f"0 0 {port} {escaped(target)}")


def txt(owner, *strings):
    return Record(escaped(owner), "TXT", " ".join(f'"{string}"' for string in strings))


def soa(zone):
    """The SOA record (RFC 8766 6.1), with the host name and contact of every test's daemon."""
    return Record(escaped(zone), "SOA",
                  "proxy1.example.net. hostmaster.example.com. 0 7200 3600 86400 10")


def printers(zone, number):
    """The PTR records of `number` printers. Each takes about 60 bytes in a reply."""
    return {ptr(f"_ipp._tcp.{zone}", f"Printer {index:04} {'x' * 32}._ipp._tcp.{zone}")
            for index in range(number)}


class Advert:
    """The records that a device sends for one service instance. Iterating gives them all."""

    def __init__(self, label, *addresses, service="_ipp._tcp"):
        self.instance = f"{label}.{service}.local"
        self.host = f"{label.lower().replace(' ', '-')}.local"
        self.ptr = ptr(f"{service}.local", self.instance)
        self.srv = srv(self.instance, 631, self.host)
        self.txt = txt(self.instance, "txtvers=1")
        self.addresses = [address(self.host, value) for value in addresses]
        self.details = [self.srv, self.txt, *self.addresses]
        self.type_ptr = ptr("_services._dns-sd._udp.local", f"{service}.local")
        self.subtype_ptr = ptr(f"_universal._sub.{service}.local", self.instance)

    def __iter__(self):
        return iter([self.ptr, self.type_ptr, self.subtype_ptr, *self.details])


def query(owner, kind, rdclass="IN", *, edns=-1, **options):
    """A query with a fresh ID. `edns` is the version, and `options` go to Message.use_edns."""
    message = dns.message.make_query(name(owner), kind, rdclass, id=next(_ids) % 65536)
    message.use_edns(edns, **options)
    return message


def parse(wire):
    return dns.message.from_wire(wire, one_rr_per_rrset=True)


def pointer(offset):
    """A compression pointer."""
    return struct.pack("!H", 0xc000 | offset)


def raw_record(owner, kind, data, *, ttl=120, flush=False):
    """An mDNS record in wire format. `owner` and `data` must be in wire format too."""
    return wire_format.record(owner, kind, IN | CACHE_FLUSH * flush, ttl, data)


def mdns(answers=(), *, questions=(), authority=(), additional=(), flags=RESPONSE, ttl=120,
         flush=False):
    """An uncompressed mDNS message. A question is a name and a type; a record may be raw."""
    sections = (answers, authority, additional)
    wire = struct.pack("!6H", 0, flags, len(questions), *map(len, sections))
    wire += b"".join(question(*each) for each in questions)
    for record in (record for section in sections for record in section):
        if isinstance(record, Record):
            data = dns.rdata.from_text("IN", record.type, record.rdata).to_wire()
            record = raw_record(name(record.owner).to_wire(), record.type, data, ttl=ttl,
                                flush=flush)
        wire += record
    return wire


def questions(wire):
    return [(entry.name.to_text(), dns.rdatatype.to_text(entry.rdtype))
            for entry in parse(wire).question]


def records(section):
    found = [Record(rrset.name.to_text(), dns.rdatatype.to_text(rrset.rdtype), rdata.to_text())
             for rrset in section for rdata in rrset]
    assert len(found) == len(set(found)), f"a record is repeated: {found}"
    return set(found)


def answers(reply):
    """The answer section. The reply must be authoritative, untruncated and within the TTL cap."""
    assert reply.rcode() == dns.rcode.NOERROR, reply
    assert reply.flags & (RESPONSE | dns.flags.TC | dns.flags.RA) == RESPONSE, reply
    assert all(rrset.ttl <= 10 for rrset in reply.answer + reply.authority), reply
    return records(reply.answer)


def additionals(reply):
    assert answers(reply) and all(rrset.ttl <= 10 for rrset in reply.additional), reply
    return records(reply.additional)


def denial(reply):
    """The SOA record of a reply that must be NODATA (RFC 2308 2.2)."""
    assert not answers(reply), reply
    [record] = records(reply.authority)
    return record


def rcode(reply):
    return dns.rcode.to_text(reply.rcode())


def error(reply):
    """The RCODE and the Extended DNS Error (RFC 8914) of a reply that must have no records."""
    assert not (reply.answer or reply.authority or reply.additional), reply
    [code] = [option.code for option in reply.options if option.otype == dns.edns.EDE]
    return rcode(reply), dns.edns.EDECode(code).name
