"""The DNS clients of the shapes: the bystander, a client that floods, and single browses."""

import gc
import socket
import struct
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Iterator, Sequence

import messages
from lab.wire import Stream, question, record, strings
from shapes import parser
from topology import SERVER, SO_TIMESTAMPNS, Topology

BYSTANDER, FLOODER = "192.0.2.3", "192.0.2.4"
LOST_AFTER_SECONDS = 2

_BYSTANDER_RATE = 500
_SO_RCVBUFFORCE = 33
_TIMEOUT = 30


@dataclass(frozen=True)
class Experience:
    """What the bystander saw. `latencies` are sorted milliseconds, one for each right answer."""

    sent: int
    latencies: list[float]

    @property
    def lost(self) -> int:
        return self.sent - len(self.latencies)

    def percentile(self, percent: int) -> float:
        """A lost query counts as infinitely slow."""
        rank = self.sent * percent // 100
        return self.latencies[rank] if rank < len(self.latencies) else float("inf")


def query(name: str, type: str = "PTR", size: int = messages.EDNS_SIZE) -> bytes:
    """A query with an ID of 0, and with EDNS unless `size` is 0."""
    return (struct.pack("!6H", 0, 0, 1, 0, 0, bool(size))
            + question(strings(*name.split("."), ""), type)
            + (record(b"\0", "OPT", size, 0, b"") if size else b""))


def udp_socket(topology: Topology, source: str) -> socket.socket:
    with topology.client.entered():
        client = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    client.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 16 << 20)
    client.bind((source, 0))
    client.connect((SERVER, 53))
    return client


def browse(topology: Topology, name: str) -> parser.Message:
    """Browse over TCP, as a resolver does after a truncated reply."""
    with topology.client.entered():
        client = socket.create_connection((SERVER, 53), _TIMEOUT)
    with client:
        stream = Stream(client)
        stream.send(query(name))
        return parser.parse(stream.receive())


def stand_by(topology: Topology, queries: Sequence[tuple[bytes, int]],
             parent: Connection) -> Experience:
    """Send `queries` in turn until the parent signals. Each comes with its number of answers.

    A reply is timed by the kernel's timestamp, so this process's own wait for a core is left out.
    """
    gc.disable()
    waiting: dict[bytes, tuple[int, int]] = {}
    latencies: list[float] = []

    def collect() -> None:
        with suppress(BlockingIOError):
            while True:
                reply, [(_, _, stamp)], _, _ = client.recvmsg(4096, 64, socket.MSG_DONTWAIT)
                seconds, nanoseconds = struct.unpack("ll", stamp)
                sent_at, answers = waiting.pop(reply[:2], (0, 0))
                took = (seconds * 10**9 + nanoseconds - sent_at) / 1e6
                if (struct.unpack_from("!2xH2xH", reply) == (messages.AUTHORITATIVE_RESPONSE,
                                                             answers)
                        and took < 1000 * LOST_AFTER_SECONDS):
                    latencies.append(took)

    with udp_socket(topology, BYSTANDER) as client:
        client.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        sent = 0
        while not sent or not parent.poll():
            message, answers = queries[sent % len(queries)]
            id = (sent & 0xffff).to_bytes(2, "big")
            waiting[id] = time.time_ns(), answers
            client.send(id + message[2:])
            sent += 1
            time.sleep(1 / _BYSTANDER_RATE)
            collect()
        deadline = time.monotonic() + LOST_AFTER_SECONDS
        while waiting and time.monotonic() < deadline:
            time.sleep(0.01)
            collect()
    return Experience(sent, sorted(latencies))


def paced(rate: float, seconds: float) -> Iterator[int]:
    """Count from 0 at `rate` a second. The count ends after `seconds` even if it is behind."""
    began = time.monotonic()
    for number in range(round(rate * seconds)):
        elapsed = time.monotonic() - began
        if elapsed > seconds:
            return
        if (early := number / rate - elapsed) > 0:
            time.sleep(max(early, 0.0005))
        yield number


def flood(topology: Topology, queries: Sequence[bytes], rate: int, seconds: float) -> Counter[str]:
    """Send `queries` in turn without waiting for replies. Counts "sent", and replies by kind."""
    gc.disable()
    counts: Counter[str] = Counter()

    def collect() -> None:
        with suppress(BlockingIOError):
            while True:
                counts[_kind(client.recv(12, socket.MSG_DONTWAIT))] += 1

    with udp_socket(topology, FLOODER) as client:
        for number in paced(rate, seconds):
            client.send((number & 0xffff).to_bytes(2, "big") + queries[number % len(queries)][2:])
            counts["sent"] += 1
            if number % 16 == 0:
                collect()
        time.sleep(0.1)
        collect()
    return counts


def _kind(header: bytes) -> str:
    flags, answers = struct.unpack_from("!2xH2xH", header)
    if flags & parser.RCODE:
        return "errors"
    return "truncated" if flags & parser.TRUNCATED else "answered" if answers else "NODATA"
