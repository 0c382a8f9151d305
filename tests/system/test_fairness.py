"""Tests that one client's flood of unknown names does not starve other clients."""

import time
from itertools import takewhile

from lab import wait_until

from support import TIMEOUT
from support.messages import address, answers, error, mdns, parse, query, questions
from support.testbed import ONE_LINK

RATE, MOST = 2000, 20000
SHARE = 1024  # one client's quota, which is half of a link's slots for pending queries


class Flood:
    """Each call sends the queries that have come due at RATE a second."""

    def __init__(self, client, zone):
        self.client = client
        # Long names, so that few fit a packet and the link's budget cannot catch up.
        self.template = query(f"{'#' * 60}.{zone}", "A", edns=0).to_wire()
        self.began, self.sent = time.monotonic(), 0

    def __call__(self):
        due = min(int(RATE * (time.monotonic() - self.began)), self.sent + 200, MOST)
        for number in range(self.sent, due):
            self.client.send(self.template.replace(b"#" * 60, b"%060d" % number))
        self.sent = due


def test_a_cold_look_up_overtakes_a_flood_whose_overflow_gets_servfail(own_testbed):
    testbed = own_testbed.start(ONE_LINK)
    link, other = testbed.link(), testbed.client(addresses={4: "192.0.2.11"})
    flood = Flood(testbed.client(), link.zone)
    wait_until(lambda: flood() or link.count("waits.turned_away"), TIMEOUT, "the overflow")
    assert link.count("waits.waiting") <= SHARE

    lamp = address("lamp.local", "10.0.0.9")
    asked = other.post(f"lamp.{link.host_zone}", "A")
    wait_until(lambda: flood() or link.times_asked(lamp.owner, "A"), TIMEOUT, "the question")
    link.device.send_mdns(mdns([lamp]))
    assert answers(other.reply_to(asked)) == link.translated([lamp])

    # If questions went out in order of arrival, the flood's whole quota would have gone first.
    sent = [owner for frame in link.queries() if frame.family == 4
            for owner, _ in questions(frame.data)]
    assert len(set(takewhile(lambda owner: owner != lamp.owner, sent))) < SHARE
    assert link.count("mdns.rate_limited") > 0

    reply = parse(flood.client.receive())
    assert error(reply) == ("SERVFAIL", "OTHER")
    assert "too many queries" in reply.options[0].text
