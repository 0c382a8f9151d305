"""What SRP registrations cost in memory and time, and how they come back after a kill."""

import socket
import struct
import time
from io import BufferedReader
from typing import Sequence

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils

import proxy
from figures import Figures
from lab import Daemon, Lab, LabError
from messages import record, strings
from population import Population
from wire import CLIENT, INTERFACE, LISTEN, Wire

HOSTS = 10_000
RATE = 2000  # srp.rate; at the default, probing for them all would take minutes

_LINK = Population(links=1, devices=1)
_OUTSTANDING = 60
_CONNECTIONS = 16
_FIRST = 2000
_ALONE = 10
_ZONE = strings("default", "service", "arpa", "")
_SO_RCVBUFFORCE, _SO_TIMESTAMPNS, _ETH_P_ALL = 33, 35, 3
_PATIENCE = 30


def _update(number: int) -> bytes:
    """A host with its own P-256 key, two addresses and one service, after its length."""
    secret = ec.generate_private_key(ec.SECP256R1())
    public = secret.public_key().public_bytes(serialization.Encoding.X962,
                                              serialization.PublicFormat.UncompressedPoint)[1:]
    host = strings(f"host-{number:05}") + _ZONE
    service = strings(f"_kind{number % 100}", "_tcp") + _ZONE
    instance = strings(f"Sensor {number:05}") + service
    records = [
        record(service, "PTR", 1, 4500, instance), record(instance, "ANY", 255, 0, b""),
        record(instance, "SRV", 1, 4500, struct.pack("!HHH", 0, 0, 5540) + host),
        record(instance, "TXT", 1, 4500, strings("SII=5000", "SAI=300", "T=1")),
        record(host, "ANY", 255, 0, b""),
        record(host, "A", 1, 4500, struct.pack("!HH", 0x0a09, number)),
        record(host, "AAAA", 1, 4500, struct.pack("!I10xH", 0x20010db8, number)),
        record(host, "KEY", 1, 4500, bytes([0, 0, 3, 13]) + public),
    ]
    body = (_ZONE + struct.pack("!HH", 6, 1) + b"".join(records)
            + record(b"\0", "OPT", 1232, 0, struct.pack("!HHII", 2, 8, 7200, 86400)))
    header = struct.pack("!5H", number, 5 << 11, 1, 0, len(records))
    head = struct.pack("!HB15x", 0, 13) + host
    pair = utils.decode_dss_signature(
        secret.sign(head + header + b"\0\1" + body, ec.ECDSA(hashes.SHA256())))
    message = header + b"\0\2" + body + record(
        b"\0", "SIG", 255, 0, head + b"".join(each.to_bytes(32, "big") for each in pair))
    return struct.pack("!H", len(message)) + message


def _read_reply(replies: BufferedReader) -> None:
    reply = replies.read(int.from_bytes(replies.read(2), "big"))
    if len(reply) < 4 or reply[3] & 0xf:
        raise LabError(f"an update was not accepted: {reply!r}")


def _register(wire: Wire, updates: Sequence[bytes]) -> float:
    """Returns the seconds that it took."""
    with Lab() as lab, wire.client.entered():
        peers = []
        for _ in range(min(_CONNECTIONS, len(updates))):
            connection = socket.create_connection((LISTEN, 53), _PATIENCE)
            peers.append((connection, connection.makefile("rb")))
            lab.defer(connection.close)
            lab.defer(peers[-1][1].close)
        window = _OUTSTANDING * len(peers)
        began = time.monotonic()
        for turn in range(len(updates) + window):
            connection, replies = peers[turn % len(peers)]
            if turn >= window:
                _read_reply(replies)
            if turn < len(updates):
                connection.sendall(updates[turn])
        return time.monotonic() - began


def _restart(wire: Wire, daemon: Daemon, figures: Figures) -> None:
    daemon.kill()
    unheard = {f"host-{number:05}".encode() for number in range(HOSTS)}
    times: list[float] = []
    with wire.client.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as trunk:
        trunk.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 256 << 20)
        trunk.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        trunk.bind((INTERFACE, _ETH_P_ALL))
        trunk.settimeout(_PATIENCE)
        began = time.time()
        daemon.start()
        figures.add("After kill -9: seconds until all are served again", ".2f",
                    [time.time() - began])
        while unheard:
            frame, [(_, _, stamp)], _, _ = trunk.recvmsg(2048, 64)
            udp = 34 if frame[12:14] == b"\x08\x00" else 54
            if frame[udp:udp + 2] != (5353).to_bytes(2, "big"):
                continue
            seconds, nanoseconds = struct.unpack("ll", stamp)
            times.append(seconds + nanoseconds / 1e9)
            if frame[udp + 10] & 0x80:
                unheard -= {b"host-" + part[:5] for part in frame.split(b"host-")[1:]}
    first, most = 0, 0
    for last, moment in enumerate(times):
        while moment - times[first] >= 1:
            first += 1
        most = max(most, last - first + 1)
    figures.add("  until each has been probed for and announced", ".1f", [times[-1] - began])
    figures.add("  packets until then", ",.0f", [len(times)])
    figures.add("  the most in one second, against srp.rate", ".0%", [most / RATE], "100%")


def measure(repeats: int, core: int, driver: str) -> Figures:
    figures = Figures()
    updates = [_update(number) for number in range(HOSTS + _ALONE)]
    settings = {"server": {"listen": [f"{LISTEN}@53"]},
                "srp": {"advertise": ["vlan1"], "allow": ["172.16.0.0/24", CLIENT], "rate": RATE,
                        "hosts-per-source": 2 * HOSTS}}
    with Lab() as lab:
        wire = Wire(lab, "srp")
        wire.add_kernel_pair()
        with proxy.start(_LINK, wire, core, driver, "adaptive", settings) as daemon:
            sizes = [proxy.resident(daemon)]
            _register(wire, updates[:_FIRST])
            _register(wire, updates[:_FIRST])
            sizes.append(proxy.resident(daemon))
            figures.add("New hosts a second", ",.0f",
                        [(HOSTS - _FIRST) / _register(wire, updates[_FIRST:HOSTS])])
            figures.add("Durable renewals a second", ",.0f",
                        [HOSTS / _register(wire, updates[:HOSTS]) for _ in range(repeats)], "1,000")
            figures.add(f"Resident KiB a host, from {_FIRST:,} to {HOSTS:,}", ".2f",
                        [(proxy.resident(daemon) - sizes[1]) / (HOSTS - _FIRST)], "4")
            figures.add("  from none, with the memory for updates under way", ".2f",
                        [(proxy.resident(daemon) - sizes[0]) / HOSTS])
            figures.add("Seconds for a new registration", ".2f",
                        [_register(wire, [update]) for update in updates[HOSTS:]], "about 1")
            _restart(wire, daemon, figures)
            if (hosts := daemon.ctl("stats")["srp"]["hosts"]) != len(updates):
                figures.faults.append(f"{hosts:,} of {len(updates):,} hosts came back")
    return figures
