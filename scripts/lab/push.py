"""A DNS Push subscriber (RFC 8765), and the DSO messages that carry Push (RFC 8490).

    subscriber = Subscriber(tls_context().wrap_socket(connection))
    subscriber.subscribe("_ipp._tcp.example.com")
    subscriber.wait_for(Record("_ipp._tcp.example.com.", "PTR", "A._ipp._tcp.example.com."))
"""

import socket
import struct
from typing import Sequence

import dns.name
import dns.rdata
import dns.rdatatype

from .errors import LabError
from .wire import Record, Stream, framed, question

KEEPALIVE, RETRY_DELAY, SUBSCRIBE, PUSH, UNSUBSCRIBE, RECONFIRM = 1, 2, 0x40, 0x41, 0x42, 0x43
REMOVE_ONE, REMOVE_ALL = 0xffffffff, 0xfffffffe  # in a pushed record's TTL field
DSO = 6 << 11  # the opcode, in its position among the header's flags


def dso(id: int, tlv_type: int, data: bytes, flags: int = 0) -> bytes:
    """A DSO message with one TLV."""
    return struct.pack("!8H", id, DSO | flags, 0, 0, 0, 0, tlv_type, len(data)) + data


class Subscriber(Stream):
    """`view` has the records that were pushed and not removed, and `ttls` their last TTLs.

    `keep_view=False` leaves both empty, which saves the time of parsing each PUSH.
    """

    def __init__(self, connection: socket.socket, keep_view: bool = True) -> None:
        super().__init__(connection)
        self.view: set[Record] = set()
        self.ttls: dict[Record, int] = {}
        self._keep_view = keep_view
        self._last_id = 0

    def request_all(self, requests: Sequence[tuple[int, bytes]]) -> list[bytes]:
        """Send requests, each a TLV's type and data, in one write. Returns their responses."""
        sent = [dso(id, *request) for id, request in enumerate(requests, self._last_id + 1)]
        self._last_id += len(sent)
        self.socket.sendall(b"".join(map(framed, sent)))
        responses = {request[:2]: b"" for request in sent}
        while not all(responses.values()):
            if (message := self.next_message())[:2] in responses:
                responses[message[:2]] = message
        return list(responses.values())

    def request(self, tlv_type: int, data: bytes) -> tuple[int, bytes]:
        """Send one request, and return the RCODE and the TLVs of the response."""
        [response] = self.request_all([(tlv_type, data)])
        return response[3] & 0xf, response[12:]

    def subscribe(self, owner: str, type: str = "PTR") -> int:
        """Returns the RCODE."""
        return self.request(SUBSCRIBE, question(owner, type))[0]

    def keepalive(self, inactivity: int = 0xffffffff,
                  interval: int = 0xffffffff) -> tuple[int, ...]:
        """Ask for the two session timeouts, and return those granted, all in milliseconds."""
        rcode, tlvs = self.request(KEEPALIVE, struct.pack("!II", inactivity, interval))
        if rcode:
            raise LabError(f"a Keepalive request got RCODE {rcode}")
        return struct.unpack("!4xII", tlvs)

    def unsubscribe(self, id: int) -> None:
        """Returns once the server has read the UNSUBSCRIBE. A session's first request has ID 1."""
        self.send(dso(0, UNSUBSCRIBE, id.to_bytes(2, "big")))
        self.keepalive()

    def wait_for(self, *records: Record) -> None:
        """Read messages until the view has exactly these records."""
        while self.view != set(records):
            self.next_message()

    def retry_delay(self) -> tuple[int, int]:
        """Wait for a Retry Delay message, and return its RCODE and its milliseconds."""
        while (message := self.next_message())[12:14] != RETRY_DELAY.to_bytes(2, "big"):
            pass
        return message[3] & 0xf, int.from_bytes(message[16:20], "big")

    def next_message(self) -> bytes:
        """Receive a message. If it is a PUSH, apply its changes to the view (RFC 8765 6.3.1)."""
        message = self.receive()
        is_push = message[12:14] == PUSH.to_bytes(2, "big")
        at = 16 if is_push and self._keep_view else len(message)
        while at < len(message):
            owner, used = dns.name.from_wire(message, at)
            number, _, ttl, length = struct.unpack_from("!HHIH", message, at + used)
            at += used + 10 + length
            type = dns.rdatatype.to_text(number)
            if ttl == REMOVE_ALL:
                raise LabError("a collective removal, which Apple's client reads as an addition")
            rdata = dns.rdata.from_wire("IN", type, message, at - length, length)
            record = Record(owner.to_text(), type, rdata.to_text())
            (self.view.remove if ttl == REMOVE_ONE else self.view.add)(record)
            self.ttls[record] = ttl
        return message
