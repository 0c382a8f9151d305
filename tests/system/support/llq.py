"""A client of Long-Lived Queries (RFC 8764), on top of any DNS client."""

import struct
from typing import NamedTuple

import dns.edns
import dns.flags

from .messages import RESPONSE, parse, query, rcode, records

CODE = 1
SETUP, REFRESH, EVENT = 1, 2, 3
NO_ERROR, SERV_FULL, STATIC, FORMAT_ERR, NO_SUCH_LLQ, BAD_VERS = range(6)
_LAYOUT = struct.Struct("!HHHQI")
# The class and the TTL of a removal. dnspython would read a TTL of -1 as 0.
_REMOVED = b"\x00\x01\xff\xff\xff\xff"


class Option(NamedTuple):
    opcode: int = SETUP
    error: int = NO_ERROR
    id: int = 0
    lease: int = 7200
    version: int = 1

    def encoded(self):
        return dns.edns.GenericOption(CODE, _LAYOUT.pack(self.version, *self[:4]))


def option_of(message):
    """The LLQ option of a message that must have one, and no error in its header."""
    assert rcode(message) == "NOERROR" and message.flags & ~dns.flags.RD == RESPONSE, message
    [data] = [option.data for option in message.options if option.otype == CODE]
    version, *rest = _LAYOUT.unpack(data)
    return Option(*rest, version)


class Llq:
    """One long-lived query. `granted` is the LLQ option from the server's Setup Challenge."""

    def __init__(self, client, owner, kind="PTR"):
        self.client = client
        self.question = owner, kind
        self.granted = None
        self._acknowledged = None

    def request(self, option, *other_options):
        return query(*self.question, edns=0, payload=1440,
                     options=[option.encoded(), *other_options])

    def post(self, option, *other_options):
        message = self.request(option, *other_options)
        self.client.send(message.to_wire())
        return message

    def ask(self, option, *other_options):
        return self.client.reply_to(self.post(option, *other_options))

    def begin(self, lease=7200):
        """Do the handshake's first three steps, and return the Challenge Response."""
        challenge = self.ask(Option(lease=lease))
        self.granted = option_of(challenge)
        assert self.granted.error == NO_ERROR and not challenge.answer, challenge
        return self.post(self.granted)

    def set_up(self, lease=7200):
        """Do the whole handshake, and return the server's ACK + Answers."""
        ack = self.client.reply_to(self.begin(lease))
        assert option_of(ack) == self.granted
        return ack

    def refresh(self, lease):
        return option_of(self.ask(Option(REFRESH, id=self.granted.id, lease=lease)))

    def acknowledge(self, wire):
        """Acknowledge an event as Apple's client does, with the question and the option echoed."""
        self._acknowledged = wire
        event = parse(wire)
        message = query(*self.question, edns=0, options=event.options)
        message.id, message.flags = event.id, RESPONSE
        self.client.send(message.to_wire())

    def event(self):
        """Receive and acknowledge the next event. Returns "added" or "removed", and the records."""
        # On a slow machine, the server may have retransmitted the previous event.
        while (wire := self.client.receive()) == self._acknowledged:
            pass
        event = parse(wire)
        assert option_of(event) == Option(EVENT, id=self.granted.id, lease=0)
        self.acknowledge(wire)
        kind = {0: "added", len(event.answer): "removed"}[wire.count(_REMOVED)]
        return kind, records(event.answer)
