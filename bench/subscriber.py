"""A DNS Push client (RFC 8765) that is cheap enough to be had ten thousand times."""

import socket
import ssl
import struct
from typing import Sequence

import messages
from lab import LabError
from population import Device, Question

PATIENCE = 30

_PORT = 853
_SO_TIMESTAMPNS = 35
_DSO, _RESPONSE = 6 << 11, 0x8000
_KEEPALIVE, _SUBSCRIBE, _PUSH = 1, 0x40, 0x41
_HOUR_MS = 3_600_000


def tls_context() -> ssl.SSLContext:
    """Takes any certificate, since the daemon has only just made its own."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    return context


class Subscriber:
    """One TLS connection, in the calling thread's namespace."""

    def __init__(self, context: ssl.SSLContext, source: str, server: str) -> None:
        plain = socket.create_connection((server, _PORT), PATIENCE, (source, 0))
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        plain.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self.socket = context.wrap_socket(plain)

    def subscribe(self, questions: Sequence[Question]) -> None:
        """Return once all are accepted, and what was cached for them has been pushed."""
        requests = [(_KEEPALIVE, struct.pack("!II", _HOUR_MS, _HOUR_MS)),
                    *((_SUBSCRIBE, messages.question(question)) for question in questions)]
        self._request(requests)
        # Its response follows those pushes.
        self._request(requests[:1], first_id=len(requests) + 1)

    def arrival(self) -> int:
        """When the unread data reached this socket, by the kernel's stamp, as in `time.time_ns`."""
        _, ancillary, _, _ = socket.socket.recvmsg(self.socket, 0xffff, 64, socket.MSG_PEEK)
        if not ancillary:
            raise LabError("farlink closed a subscriber's connection")
        seconds, nanoseconds = struct.unpack("ll", ancillary[0][2])
        return int(seconds * 10**9 + nanoseconds)

    def expect(self, device: Device) -> None:
        """Raise unless the next message is a PUSH that names the device."""
        message = self._receive()
        if (struct.unpack_from("!HH8xH", message) != (0, _DSO, _PUSH)
                or device.instance.encode() not in message):
            raise LabError(f"in place of a PUSH of {device.instance}, farlink sent {message!r}")

    def _request(self, requests: Sequence[tuple[int, bytes]], first_id: int = 1) -> None:
        self.socket.sendall(b"".join(
            struct.pack("!HHH8xHH", 16 + len(data), number, _DSO, type, len(data)) + data
            for number, (type, data) in enumerate(requests, first_id)))
        unanswered = len(requests)
        while unanswered:
            number, flags = struct.unpack_from("!HH", self._receive())
            if flags != (_DSO | _RESPONSE if number else _DSO):
                raise LabError(f"farlink turned a subscriber away, with RCODE {flags & 15}")
            unanswered -= number != 0

    def _receive(self) -> bytes:
        return self._read(int.from_bytes(self._read(2), "big"))

    def _read(self, length: int) -> bytes:
        data = b""
        while len(data) < length:
            if not (piece := self.socket.recv(length - len(data))):
                raise LabError("farlink closed a subscriber's connection")
            data += piece
        return data
