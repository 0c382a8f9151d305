"""The devices' end of the trunk: sends their frames, and receives farlink's mDNS packets."""

import ctypes
import errno
import socket
import struct
from typing import Iterator, NamedTuple

from lab import LabError, frames
from topology import ETH_P_ALL, Topology

_SOL_PACKET, _STATISTICS, _AUXDATA, _IGNORE_OUTGOING = 263, 6, 8, 23
_SO_ATTACH_FILTER, _SO_RCVBUFFORCE = 26, 33
_BUFFER_BYTES = 256 << 20
_TAG = struct.Struct("=16xH")  # tp_vlan_tci in struct tpacket_auxdata
# Classic BPF that accepts a frame if its destination is a group, so a flood of queries costs the
# reader nothing.
_MULTICAST_ONLY = ((0x30, 0, 0, 0), (0x45, 0, 1, 1), (0x06, 0, 0, 0xffff), (0x06, 0, 0, 0))
_GROUPS = {frames.mac_bytes(frames.group_mac(group)): family
           for family, group in frames.MDNS_GROUP.items()}
_PORT = frames.MDNS_PORT.to_bytes(2, "big")


class Packet(NamedTuple):
    vlan: int
    family: int
    message: bytes


def send(trunk: socket.socket, frame: bytes) -> bool:
    """Returns False if the veth's queue was full, so that the frame was not sent."""
    try:
        trunk.send(frame)
    except OSError as error:
        if error.errno != errno.ENOBUFS:
            raise
        return False
    return True


class Tap:
    def __init__(self, topology: Topology) -> None:
        self.socket = topology.raw_socket(ETH_P_ALL)
        code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *instruction)
                                                    for instruction in _MULTICAST_ONLY))
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER,
                               struct.pack("HP", len(_MULTICAST_ONLY), ctypes.addressof(code)))
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
        for option in (_AUXDATA, _IGNORE_OUTGOING):
            self.socket.setsockopt(_SOL_PACKET, option, 1)
        topology.client.lab.defer(self.socket.close)

    def waiting(self) -> Iterator[Packet]:
        """The mDNS packets that have arrived."""
        while True:
            try:
                frame, extra, _, _ = self.socket.recvmsg(9018, 64, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return
            if extra and (family := _GROUPS.get(frame[:6])):
                udp = 14 + frames.IP_HEADER_LEN[family]
                if frame[udp + 2:udp + 4] == _PORT:
                    # The kernel has taken the tag out of the frame.
                    yield Packet(_TAG.unpack_from(extra[0][2])[0] & 0xfff, family, frame[udp + 8:])

    def check(self) -> None:
        """Raise if the socket has dropped a frame, because every count would then be too low."""
        _, dropped = struct.unpack("II", self.socket.getsockopt(_SOL_PACKET, _STATISTICS, 8))
        if dropped:
            raise LabError(f"the simulator fell behind, and missed {dropped:,} frames")
