"""Tests that frames wait while a worker is held up or a device's transmit queue is full."""

import signal
import time
from itertools import count

import pytest
from lab import wait_until

from support import TIMEOUT
from support.faults import start_with_faults
from support.testbed import AF_XDP, RANGE, run_at_realtime_priority

pytestmark = pytest.mark.parametrize("setup", [AF_XDP], ids=str)

VLANS = range(1, 801)
RING_SLOTS = 511
LOSS_WARNING = "frames could not be sent"
BROWSING = {"links": {RANGE: {"vlan": f"{VLANS[0]}-{VLANS[-1]}", "addresses": None,
                              "browse": {"b": ["annex.example.org"]}}}}


def responses(testbed, vlan, family):
    return testbed.trunk.watch(vlan, lambda frame: frame.src_port == 5353 and frame.data[2] & 0x80
                               and frame.family == family, past=True)


def is_goodbye(frame):
    """Whether the TTL of the one PTR record is 0."""
    return b"\0\x0c\0\x01\0\0\0\0" in frame.data


def test_announcements_and_goodbyes_wait_for_a_stalled_worker(own_testbed):
    testbed = own_testbed
    faults = start_with_faults(testbed, BROWSING)
    with faults.injected(stalled=b"worker-0", stall=1):
        wait_until(lambda: testbed.count("network.frames_delayed") > 2 * RING_SLOTS, TIMEOUT,
                   "frames to wait")
    sent = [responses(testbed, vlan, 6) for vlan in VLANS]
    assert not any(is_goodbye(next(each)) for each in sent for _ in range(2))
    assert testbed.count("network.send_failed") == 0

    with faults.injected(stalled=b"worker-0", stall=1):
        testbed.daemon.process.send_signal(signal.SIGTERM)
        # The stats socket closes first, so the test cannot ask when the goodbyes are all queued.
        # They are within 1.2 s, and a shorter stall could only make the test pass.
        time.sleep(1.5)
    assert all(is_goodbye(next(each)) for each in sent)
    testbed.daemon.stop()
    assert LOSS_WARNING not in testbed.daemon.log()


def test_queries_that_have_waited_leave_at_the_rate_of_their_link(own_testbed):
    testbed, rate, serials = own_testbed, 4, count()
    faults = start_with_faults(testbed, {"links": {RANGE: {"vlan": "20-21", "rate": rate}}})
    run_at_realtime_priority(testbed.daemon)
    other, link, client = testbed.link(), testbed.link(), testbed.udp()

    def ask_until(asked, counter, least):
        def ask():
            client.post(f"h{next(serials)}.{asked.host_zone}", "A")
            return asked.count(counter) >= least
        wait_until(ask, TIMEOUT, f"{counter} to reach {least}")

    with faults.injected(stalled=b"worker-0", stall=1):
        ask_until(other, "network.frames_delayed", 1)  # the ring takes no more frames
        ask_until(link, "mdns.packets_sent", 2 * rate)
    wait_until(lambda: len(link.queries()) >= 2 * rate, TIMEOUT, "the queries to leave")
    times = sorted(frame.time for frame in link.queries())
    # The margin is for the worker's own delay. Frames in one burst are microseconds apart.
    assert min(last - first for first, last in zip(times, times[rate:])) > 0.9


def test_frames_wait_for_a_full_device_and_a_loss_draws_a_warning(own_testbed):
    testbed = own_testbed
    faults = start_with_faults(testbed, BROWSING)
    faults.refuse_bursts = 60  # the worker makes three tries a millisecond
    wait_until(lambda: faults.refuse_bursts == 0, TIMEOUT, "the device to refuse frames")
    for vlan in VLANS:
        next(responses(testbed, vlan, 6))
    assert testbed.count("drops.transmit_failed") == 0
    assert LOSS_WARNING not in testbed.daemon.log()

    faults.refuse_bursts = 1 << 40
    wait_until(lambda: LOSS_WARNING in testbed.daemon.log(), TIMEOUT, "the warning")
    faults.refuse_bursts = 0
    assert testbed.count("drops.transmit_failed") > 0
