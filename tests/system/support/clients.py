"""DNS clients with one interface: `send` and `receive` move bytes, and `ask` does both."""

import socket
import struct
from contextlib import suppress
from itertools import count

from lab import frames
from lab.push import DSO, Subscriber
from lab.tls import tls_context
from lab.wire import Stream

from . import TIMEOUT
from .messages import parse, query

_ports = count(20000)


class Client:
    def post(self, owner, kind, **options):
        """Send a query, and return it without waiting."""
        message = query(owner, kind, **options)
        self.send(message.to_wire())
        return message

    def reply_to(self, message):
        """The next reply, which must be the one to `message`."""
        reply = parse(self.receive())
        assert message.is_response(reply), f"expected a reply to\n{message}\nbut got\n{reply}"
        return reply

    def ask(self, owner, kind, **options):
        return self.reply_to(self.post(owner, kind, **options))

    def exchange(self, wire):
        self.send(wire)
        return self.receive()

    def replies(self, number):
        """The next `number` replies, by their IDs."""
        return {reply.id: reply for reply in (parse(self.receive()) for _ in range(number))}


class FrameClient(Client):
    """Asks `server` with raw frames from a station.

    The client's queries are all one flow, so the same worker gets them, in order.
    """

    def __init__(self, station, server):
        self.station = station
        self.server = server
        self.address = station.addresses[frames.family_of(server)]
        self.port = next(_ports)
        self.last_frame = None
        self._replies = station.trunk.watch(station.vlan, lambda frame: frame.dst_port == self.port)

    def datagram(self, wire):
        return frames.udp(self.address, self.server, self.port, 53, wire)

    def packet(self, datagram):
        return frames.ip(self.address, self.server, frames.UDP, datagram)

    def send_packet(self, packet):
        self.station.send_packet(self.station.trunk.mac, packet)

    def send(self, wire):
        self.send_packet(self.packet(self.datagram(wire)))

    def receive(self):
        frame = self.last_frame = next(self._replies)
        assert (frame.dst_mac, frame.dst) == (self.station.mac, self.address)
        assert (frame.src, frame.src_port) == (self.server, 53)
        return frame.data


def open_socket(namespace, server, kind, protocol=0):
    """A socket for reaching `server`, which closes with the namespace's lab at the latest."""
    with namespace.entered():
        made = socket.socket(socket.AF_INET6 if ":" in server else socket.AF_INET, kind, protocol)
    namespace.lab.defer(made.close)
    made.settimeout(TIMEOUT)
    return made


class SocketClient(Client):
    """A client on a connected socket, which takes replies only from the address that it asked."""

    def __init__(self, namespace, server, port=53, *, source=None, receive_buffer=None):
        self.socket = open_socket(namespace, server, self.kind)
        if receive_buffer:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
        if source:
            self.socket.bind((source, 0))
        self.socket.connect((server, port))


class UdpClient(SocketClient):
    kind = socket.SOCK_DGRAM

    def send(self, wire):
        self.socket.send(wire)

    def receive(self):
        return self.socket.recv(65535)


class TcpClient(SocketClient, Stream):
    kind = socket.SOCK_STREAM

    def ends(self):
        """Wait for more data or the end of the connection, and tell whether it was the end."""
        with suppress(ConnectionResetError):
            return not self.socket.recv(1)
        return True

    def reset(self):
        """Close the connection with a TCP reset."""
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.socket.close()


class PushClient(TcpClient, Subscriber):
    """The lab's Push subscriber, which can also ask queries. It uses TLS except on port 53."""

    def __init__(self, namespace, server="127.0.0.1", port=853, *, context=None, session=None,
                 **options):
        TcpClient.__init__(self, namespace, server, port, **options)
        if port != 53:
            self.socket = (context or tls_context()).wrap_socket(
                self.socket, session=session, suppress_ragged_eofs=False)
            namespace.lab.defer(self.socket.close)
        Subscriber.__init__(self, self.socket)

    def reply_to(self, message):
        """Each PUSH that comes before the reply is applied to the view."""
        while (wire := self.next_message())[:4] == struct.pack("!HH", 0, DSO):
            pass
        assert message.is_response(reply := parse(wire)), reply
        return reply

    def is_reset(self):
        """Whether the connection ends with a TCP reset, which TLS cannot tell from a bare FIN."""
        try:
            while socket.socket.recv(self.socket, 65536):
                pass
        except ConnectionResetError:
            return True
        return False


def ping(namespace, server):
    """Whether an echo request comes back with its data."""
    is_ipv4 = frames.family_of(server) == 4
    request = bytes([8 if is_ipv4 else 128, 0, 0, 0, 0, 0, 0, 1]) + b"farlink"
    namespace.sysctl("ipv4/ping_group_range", "0 0")
    with open_socket(namespace, server, socket.SOCK_DGRAM,
                     frames.ICMP if is_ipv4 else frames.ICMP6) as echo:
        echo.sendto(request, (server, 0))
        return echo.recv(100)[8:] == request[8:]
