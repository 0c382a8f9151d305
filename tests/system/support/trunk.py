"""The test's end of the daemon's trunk, which sends frames and keeps every frame that arrives."""

import ctypes
import errno
import socket
import struct
import time
from collections import defaultdict
from ipaddress import ip_address

from lab import frames

from . import TIMEOUT

_SOL_PACKET, _PACKET_STATISTICS, _PACKET_AUXDATA, _PACKET_IGNORE_OUTGOING = 263, 6, 8, 23
_SO_ATTACH_FILTER, _SO_RCVBUFFORCE, _SO_TIMESTAMPNS = 26, 33, 35
_ETH_P_ALL = 3
_TP_STATUS_VLAN_VALID = 0x10


class Frame:
    """A parsed frame. `time` is the kernel's timestamp. Fields that do not apply are None."""

    family = src = dst = protocol = hop_limit = payload = None
    src_port = dst_port = data = None
    operation = sender_mac = sender = target = None
    router_alert = False
    checksums_hold = True

    def __init__(self, raw, vlan, time):
        self.vlan = vlan
        self.time = time
        self.dst_mac, self.src_mac = raw[:6].hex(":"), raw[6:12].hex(":")
        self.ethertype = int.from_bytes(raw[12:14], "big")
        self.packet = raw[14:]
        if self.ethertype == frames.ARP:
            *_, self.operation, mac, sender, _, target = struct.unpack_from(
                frames.ARP_FORMAT, self.packet)
            self.sender_mac = mac.hex(":")
            self.sender, self.target = str(ip_address(sender)), str(ip_address(target))
        elif self.ethertype == frames.IPV4:
            self._read_ipv4(self.packet)
        elif self.ethertype == frames.IPV6:
            self._read_ipv6(self.packet)

    def is_icmp6(self, kind):
        return self.protocol == frames.ICMP6 and self.payload[0] == kind

    def _read_ipv4(self, packet):
        header = packet[:4 * (packet[0] & 15)]
        self.family, self.hop_limit, self.protocol = 4, packet[8], packet[9]
        self.router_alert = header[20:] == b"\x94\x04\0\0"
        self.checksums_hold = frames.checksum(header) == 0
        end = int.from_bytes(packet[2:4], "big")
        self._read_payload(packet[12:16], packet[16:20], packet[len(header):end])

    def _read_ipv6(self, packet):
        self.family, self.protocol, self.hop_limit = 6, packet[6], packet[7]
        payload = packet[40:40 + int.from_bytes(packet[4:6], "big")]
        if self.protocol == frames.HOP_BY_HOP:
            length = 8 * (payload[1] + 1)
            self.router_alert = b"\x05\x02\0\0" in payload[2:length]
            self.protocol, payload = payload[0], payload[length:]
        self._read_payload(packet[8:24], packet[24:40], payload)

    def _read_payload(self, src, dst, payload):
        self.src, self.dst, self.payload = str(ip_address(src)), str(ip_address(dst)), payload
        prefix = frames.pseudo_header(self.src, self.dst, self.protocol, len(payload))
        self.checksums_hold &= frames.checksum(prefix + payload) == 0
        if self.protocol == frames.UDP:
            self.src_port, self.dst_port, length = struct.unpack_from("!HHH", payload)
            self.data = payload[8:length]

    def __repr__(self):
        return f"<{self.src_mac} to {self.dst_mac}, VLAN {self.vlan}: {self.packet.hex()}>"


class Trunk:
    """`mac` is the daemon's Ethernet address. A VLAN of None stands for untagged frames.

    Frames wait in the socket until some test reads. That test then checks the checksums and source
    address of every frame, even of frames that an earlier test caused.
    """

    def __init__(self, namespace, interface, mac):
        self.mac = mac
        self.by_vlan = defaultdict(list)
        with namespace.entered():
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
            namespace.lab.defer(self._socket.close)
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 64 << 20)
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            self._socket.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
            self._socket.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
            self._socket.bind((interface, _ETH_P_ALL))

    def send(self, frame):
        self._socket.settimeout(TIMEOUT)
        self._socket.send(frame)

    def send_all(self, many):
        self._socket.settimeout(None)
        for frame in many:
            self._socket.send(frame)

    def ignore(self, mac):
        """Drop the frames that go to `mac`, such as the replies to a flood."""
        load_word, jump_if_equal, keep_bytes = 0x20, 0x15, 0x06
        steps = [(load_word, 0, 0, 2), (jump_if_equal, 0, 1, int(mac.replace(":", "")[4:], 16)),
                 (keep_bytes, 0, 0, 0), (keep_bytes, 0, 0, 65536)]
        code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER,
                                struct.pack("HP", len(steps), ctypes.addressof(code)))

    def seen(self, vlan, wanted):
        """The frames so far for which `wanted` holds."""
        while self._receive(0):
            pass
        _, lost = struct.unpack("II", self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
        assert lost == 0, "the test's own socket overflowed"
        return [frame for frame in self.by_vlan[vlan] if wanted(frame)]

    def watch(self, vlan, wanted, *, past=False):
        """An endless iterator over new `wanted` frames, and with `past` earlier ones too."""
        return self._follow(vlan, wanted, 0 if past else len(self.seen(vlan, bool)))

    def _follow(self, vlan, wanted, position):
        arrived = self.by_vlan[vlan]
        deadline = time.monotonic() + TIMEOUT
        while True:
            while position == len(arrived):
                left = deadline - time.monotonic()
                assert left > 0 and self._receive(left), f"no such frame came on VLAN {vlan}"
            position += 1
            if wanted(arrived[position - 1]):
                yield arrived[position - 1]
                deadline = time.monotonic() + TIMEOUT

    def _receive(self, timeout):
        self._socket.settimeout(timeout)
        try:
            raw, ancillary, _, _ = self._socket.recvmsg(65536, 256)
        except (BlockingIOError, TimeoutError):
            return False
        except OSError as error:
            # Reported once, after a test has set the interface down.
            assert error.errno == errno.ENETDOWN
            return True
        details = {level: data for level, _, data in ancillary}
        seconds, nanoseconds = struct.unpack("ll", details[socket.SOL_SOCKET])
        # The kernel takes the tag out of the frame, and reports it on the side.
        status, *_, tag, _ = struct.unpack("IIIHHHH", details[_SOL_PACKET])
        vlan = tag & 0xfff if status & _TP_STATUS_VLAN_VALID else None
        frame = Frame(raw, vlan, seconds + nanoseconds / 1e9)
        assert frame.checksums_hold and frame.src_mac == self.mac, frame
        self.by_vlan[vlan].append(frame)
        return True


class Station:
    """A simulated host on one VLAN, which only sends frames. `addresses` is by IP family."""

    def __init__(self, trunk, vlan, addresses, mac="02:00:00:00:00:0a"):
        self.trunk = trunk
        self.vlan = vlan
        self.addresses = addresses
        self.mac = mac

    def send(self, dst_mac, ethertype, payload):
        vlans = [self.vlan] if self.vlan else []
        self.trunk.send(frames.ethernet(dst_mac, self.mac, vlans, ethertype, payload))

    def send_packet(self, dst_mac, packet):
        self.send(dst_mac, frames.IPV4 if packet[0] >> 4 == 4 else frames.IPV6, packet)

    def send_arp(self, operation, sender, target):
        self.send(frames.BROADCAST, frames.ARP, frames.arp(operation, self.mac, sender, target))

    def send_icmp(self, src, group, message, hop_limit):
        """IGMP or ICMPv6, with the checksum filled in."""
        protocol = frames.IGMP if frames.family_of(src) == 4 else frames.ICMP6
        prefix = frames.pseudo_header(src, group, protocol, len(message))
        self.send_packet(frames.group_mac(group),
                         frames.ip(src, group, protocol, frames.with_checksum(message, 2, prefix),
                                   hop_limit))

    def send_mdns(self, message, family=4, *, port=frames.MDNS_PORT, reverse=False, hop_limit=255):
        """Send to the mDNS group, in fragments if needed. `reverse` sends the last one first."""
        src, group = self.addresses[family], frames.MDNS_GROUP[family]
        datagram = frames.udp(src, group, port, frames.MDNS_PORT, message)
        packets = [frames.ip(src, group, frames.UDP, datagram, hop_limit)]
        if len(packets[0]) > 1500:
            packets = frames.fragments(src, group, datagram, 1448)
        for packet in reversed(packets) if reverse else packets:
            self.send_packet(frames.group_mac(group), packet)
