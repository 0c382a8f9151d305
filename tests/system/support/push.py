"""DNS over TLS, and a DNS Push client that keeps a view as RFC 8765 6.3.1 says."""

import socket
import ssl
import struct

import dns.name
import dns.rdata
import dns.rdatatype

from .clients import TcpClient
from .messages import Record, name, parse

KEEPALIVE, RETRY_DELAY, SUBSCRIBE, PUSH, UNSUBSCRIBE, RECONFIRM = 1, 2, 0x40, 0x41, 0x42, 0x43
REMOVE_ONE, REMOVE_ALL = 0xffffffff, 0xfffffffe
_OPCODE = 6 << 11


def tls_context(version=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if version:
        context.minimum_version = context.maximum_version = version
    return context


def dso(id, kind, data, flags=0):
    return struct.pack("!8H", id, _OPCODE | flags, 0, 0, 0, 0, kind, len(data)) + data


def question(owner, kind):
    return name(owner).to_wire() + struct.pack("!HH", dns.rdatatype.from_text(kind), 1)


class Subscriber(TcpClient):
    def __init__(self, namespace, server="127.0.0.1", port=853, *, context=None, session=None,
                 **options):
        super().__init__(namespace, server, port, **options)
        if port != 53:
            self.socket = (context or tls_context()).wrap_socket(
                self.socket, session=session, suppress_ragged_eofs=False)
            namespace.lab.defer(self.socket.close)
        self.view, self.ttls = set(), {}
        self._id = 0

    def request(self, kind, data):
        """The RCODE and the TLVs of the response."""
        self._id += 1
        self.send(dso(self._id, kind, data))
        while (message := self._take())[:2] != self._id.to_bytes(2, "big"):
            pass
        return message[3] & 0xf, message[12:]

    def subscribe(self, owner, kind="PTR"):
        return self.request(SUBSCRIBE, question(owner, kind))[0]

    def keepalive(self, inactivity=0xffffffff, interval=0xffffffff):
        """The two times that were granted, in milliseconds."""
        rcode, tlvs = self.request(KEEPALIVE, struct.pack("!II", inactivity, interval))
        assert rcode == 0
        return struct.unpack("!4xII", tlvs)

    def unsubscribe(self, id):
        """Returns once the daemon has read it. Requests have IDs from 1 on."""
        self.send(dso(0, UNSUBSCRIBE, id.to_bytes(2, "big")))
        self.keepalive()

    def reply_to(self, message):
        """Pushes that come before it go into the view."""
        while (wire := self._take())[:4] == struct.pack("!HH", 0, _OPCODE):
            pass
        assert message.is_response(reply := parse(wire)), reply
        return reply

    def wait_for(self, *records):
        while self.view != set(records):
            self._take()

    def retry_delay(self):
        """Wait to be sent away, and return the RCODE and the milliseconds."""
        while (message := self._take())[12:14] != RETRY_DELAY.to_bytes(2, "big"):
            pass
        return message[3] & 0xf, int.from_bytes(message[16:20], "big")

    def is_reset(self):
        """Read to the end, below TLS, which would report a bare FIN and a reset alike."""
        try:
            while socket.socket.recv(self.socket, 65536):
                pass
        except ConnectionResetError:
            return True
        return False

    def _take(self):
        message = self.receive()
        at = 16 if message[12:14] == PUSH.to_bytes(2, "big") else len(message)
        while at < len(message):
            owner, used = dns.name.from_wire(message, at)
            kind, _, ttl, length = struct.unpack_from("!HHIH", message, at + used)
            at += used + 10 + length
            kind = dns.rdatatype.to_text(kind)
            if ttl == REMOVE_ALL:
                self.view = {held for held in self.view
                             if held.owner != owner.to_text() or kind not in (held.type, "ANY")}
                continue
            record = Record(owner.to_text(), kind,
                            dns.rdata.from_wire(1, kind, message, at - length, length).to_text())
            (self.view.remove if ttl == REMOVE_ONE else self.view.add)(record)
            self.ttls[record] = ttl
        return message
