"""Measures the time and memory of SRP registrations, and their recovery after kill -9."""

import socket
import struct
import time
from io import BufferedReader
from typing import Sequence

import proxy
from figures import Figures
from lab import Daemon, Lab, LabError, srp
from lab.wire import ANY, IN, framed, strings
from population import Population
from topology import CLIENT, ETH_P_ALL, INTERFACE, LISTEN, SO_TIMESTAMPNS, Topology

HOSTS = 10_000
RATE = 2000  # srp.rate; at the default, the mDNS probes for every host would take minutes

_LINK = Population(links=1, devices=1)
_OUTSTANDING = 60
_CONNECTIONS = 16
_FIRST = 2000
_ALONE = 10
_ZONE = strings("default", "service", "arpa", "")
_SO_RCVBUFFORCE = 33
_TIMEOUT = 30


def _update(number: int) -> bytes:
    """A framed update that registers a host with its own key, two addresses and one service."""
    key = srp.Key(flags=0)
    host = strings(f"host-{number:05}") + _ZONE
    service = strings(f"_kind{number % 100}", "_tcp") + _ZONE
    instance = strings(f"Sensor {number:05}") + service
    return framed(srp.update(number, _ZONE, host, [
        (service, "PTR", IN, 4500, instance), (instance, "ANY", ANY, 0, b""),
        (instance, "SRV", IN, 4500, struct.pack("!HHH", 0, 0, 5540) + host),
        (instance, "TXT", IN, 4500, strings("SII=5000", "SAI=300", "T=1")),
        (host, "ANY", ANY, 0, b""),
        (host, "A", IN, 4500, struct.pack("!HH", 0x0a09, number)),
        (host, "AAAA", IN, 4500, struct.pack("!I10xH", 0x20010db8, number)),
        (host, "KEY", IN, 4500, key.rdata),
    ], signer=key, leases=(7200, 86400)))


def _read_reply(replies: BufferedReader) -> None:
    reply = replies.read(int.from_bytes(replies.read(2), "big"))
    if len(reply) < 4 or reply[3] & 0xf:
        raise LabError(f"an update was not accepted: {reply!r}")


def register(topology: Topology, updates: Sequence[bytes], server: str = LISTEN) -> float:
    """Send the updates, pipelined over TCP. Returns the seconds until all are accepted."""
    with Lab() as lab, topology.client.entered():
        streams = []
        for _ in range(min(_CONNECTIONS, len(updates))):
            connection = socket.create_connection((server, 53), _TIMEOUT)
            streams.append((connection, connection.makefile("rb")))
            lab.defer(connection.close)
            lab.defer(streams[-1][1].close)
        window = _OUTSTANDING * len(streams)
        began = time.monotonic()
        for turn in range(len(updates) + window):
            connection, replies = streams[turn % len(streams)]
            if turn >= window:
                _read_reply(replies)
            if turn < len(updates):
                connection.sendall(updates[turn])
        return time.monotonic() - began


def _restart(topology: Topology, daemon: Daemon, figures: Figures) -> None:
    """Kill and start the daemon, and time its mDNS packets until it has announced every host."""
    daemon.kill()
    unheard = {f"host-{number:05}".encode() for number in range(HOSTS)}
    times: list[float] = []
    with topology.client.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as trunk:
        trunk.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 256 << 20)
        trunk.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        trunk.bind((INTERFACE, ETH_P_ALL))
        trunk.settimeout(_TIMEOUT)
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
        topology = Topology(lab, "srp")
        topology.add_kernel_pair()
        with proxy.start(_LINK, topology, core, driver, "adaptive", settings) as daemon:
            sizes = [proxy.resident(daemon)]
            register(topology, updates[:_FIRST])
            register(topology, updates[:_FIRST])
            sizes.append(proxy.resident(daemon))
            figures.add("New hosts a second", ",.0f",
                        [(HOSTS - _FIRST) / register(topology, updates[_FIRST:HOSTS])])
            figures.add("Durable renewals a second", ",.0f",
                        [HOSTS / register(topology, updates[:HOSTS]) for _ in range(repeats)],
                        "1,000")
            figures.add(f"Resident KiB a host, from {_FIRST:,} to {HOSTS:,}", ".2f",
                        [(proxy.resident(daemon) - sizes[1]) / (HOSTS - _FIRST)], "4")
            figures.add("  from none, with the memory for updates under way", ".2f",
                        [(proxy.resident(daemon) - sizes[0]) / HOSTS])
            figures.add("Seconds for a new registration", ".2f",
                        [register(topology, [update]) for update in updates[HOSTS:]], "about 1")
            _restart(topology, daemon, figures)
            if (hosts := daemon.ctl("stats")["srp"]["hosts"]) != len(updates):
                figures.faults.append(f"{hosts:,} of {len(updates):,} hosts came back")
    return figures
