"""Tests all kinds of churn at once against a model. `make soak` runs this for minutes."""

import os
import random
import time
from collections import Counter
from itertools import count

from support.clients import PushClient
from support.messages import Advert, answers, mdns, txt
from support.srp import DEFAULT, SrpHost, register
from support.testbed import SHORT_WAITS, admin, link_settings

MINUTES = float(os.environ.get("FARLINK_SOAK_MINUTES", 0))
STEPS = 1500  # when no time is given
DEVICES, HOSTS = 10, 20
LINGER = 5  # a goodbye takes a second (RFC 6762 10.1); the rest is for a busy machine
REFRESH = 20  # seconds; these devices answer no query, so they announce before being rechecked


class LinkModel:
    """A link and a model of its records.

    The records of `devices` must be served. Those in `leaving` may be, until their deadlines.
    """

    _serials = count()

    def __init__(self, testbed, draw):
        self.testbed, self.draw, self.link = testbed, draw, testbed.link()
        self.clients = [testbed.client(4), testbed.client(6), testbed.udp(), testbed.tcp()]
        self.devices, self.leaving, self.subscriber = [], {}, None
        self.refreshed = time.monotonic()
        self.arrive()
        self.subscribe()

    def say_goodbye(self, records):
        self.link.deliver(mdns(records, ttl=0))
        now = time.monotonic()
        self.leaving = {record: until for record, until in self.leaving.items() if until > now}
        self.leaving.update(dict.fromkeys(self.link.translated(records), now + LINGER))

    def arrive(self):
        if len(self.devices) < DEVICES:
            serial = next(self._serials)
            self.devices.append(Advert(f"P{serial}", f"10.0.0.{2 + serial % 250}"))
            self.link.deliver(mdns([*self.devices[-1]]), self.draw.choice((4, 6)))

    def depart(self):
        if len(self.devices) > 1:
            device = self.devices.pop(self.draw.randrange(len(self.devices)))
            self.say_goodbye([device.ptr, device.subtype_ptr, *device.details])

    def change(self):
        device = self.draw.choice(self.devices)
        old, device.txt = device.txt, txt(device.instance, f"v={next(self._serials)}")
        device.details[1] = device.txt
        self.link.device.send_mdns(mdns([device.txt]))
        self.say_goodbye([old])

    def refresh(self):
        if time.monotonic() - self.refreshed > REFRESH:
            self.refreshed = time.monotonic()
            self.link.announce(record for device in self.devices for record in device)

    def ask(self):
        record = self.draw.choice([*(device := self.draw.choice(self.devices)).details, device.ptr])
        now = time.monotonic()
        reply = self.link.look_up(self.draw.choice(self.clients), record, edns=0, payload=1232,
                                  ednsflags=self.draw.choice((0, 0x8000)))
        if reply.flags & 0x200:
            reply = self.link.look_up(self.clients[-1], record)
        served = {each for each in answers(reply) if each.type != "RRSIG"}
        due = self.link.translated(each for device in self.devices for each in device
                                   if each[:2] == record[:2])
        assert due <= served
        assert all(self.leaving.get(each, 0) > now for each in served - due), served - due

    def subscribe(self):
        if self.subscriber:
            self.subscriber.socket.close()
        self.subscriber = PushClient(self.testbed.proxy)
        assert self.subscriber.subscribe(f"_ipp._tcp.{self.link.zone}") == 0

    def compare_view(self):
        self.subscriber.keepalive()
        self.subscriber.wait_for(*self.link.translated(device.ptr for device in self.devices))


class SrpModel:
    def __init__(self, testbed, draw):
        self.testbed, self.draw, self.hosts = testbed, draw, []
        self.client, self.querier = testbed.tcp(), testbed.client()

    def update(self):
        if len(self.hosts) == HOSTS:
            register(self.client, self.hosts.pop(self.draw.randrange(HOSTS)), leases=(0, 0))
        elif not self.hosts or self.draw.random() < 0.3:
            self.hosts.append(SrpHost())
            register(self.client, self.hosts[-1])
        else:
            host = self.draw.choice(self.hosts)
            host.text = f"v={self.draw.randrange(3)}"
            register(self.client, host)
        for host in self.draw.sample(self.hosts, min(3, len(self.hosts))):
            record = host.txt(DEFAULT)
            assert answers(self.querier.ask(record.owner, "TXT")) == {record}
        listed = admin(self.testbed.daemon, "registrations")["registrations"]
        assert {entry["name"] for entry in listed} == {host.label for host in self.hosts}


def settings(state, draw):
    """Random settings, so that a reload may change the unused links and the cookies."""
    return SHORT_WAITS, {
        "links": [link_settings(f"20-{draw.randrange(24, 30)}")], "srp": {},
        "dnssec": {"enabled": True, "signatures": 10000},
        "server": {"state": str(state), "tcp-idle": 600, "cookies": draw.random() < 0.5}}


def usage(testbed):
    stats = testbed.stats()
    [port] = stats["ports"]
    return {"heap": stats["memory"]["heap_allocated"], "resident": stats["memory"]["resident"],
            "buffers": port["buffers"] - port["buffers_free"]}


def test_every_answer_is_the_models(own_testbed):
    draw, state = random.Random(8766), own_testbed.lab.folder("state")
    testbed = own_testbed.start(*settings(state, draw))
    models, srp_model = [LinkModel(testbed, draw) for _ in range(4)], SrpModel(testbed, draw)

    def reload(_):
        assert "error" not in testbed.reload(*settings(state, draw))

    def update(_):
        srp_model.update()

    weights = {LinkModel.ask: 700, LinkModel.arrive: 80, LinkModel.depart: 60,
               LinkModel.change: 100, update: 40, LinkModel.subscribe: 5,
               LinkModel.compare_view: 4, reload: 4}
    began, done, samples = time.monotonic(), Counter(), []
    while time.monotonic() - began < 60 * MINUTES if MINUTES else done.total() < STEPS:
        [step] = draw.choices(list(weights), weights.values())
        step(draw.choice(models))
        done[step.__name__] += 1
        for model in models:
            model.refresh()
        if time.monotonic() - began > 10 * len(samples):
            samples.append(usage(testbed))
    for model in models:
        model.compare_view()
    assert len(done) == len(weights)
    if MINUTES >= 4:
        quarter = len(samples) // 4
        early, late = ({key: max(sample[key] for sample in part) for key in samples[0]}
                       for part in (samples[quarter:2 * quarter], samples[-quarter:]))
        print(f"\n{dict(done)}\nmost in the second quarter: {early}\nmost in the last: {late}")
        assert 0 < late["heap"] < early["heap"] + (1 << 20)
        assert late["resident"] < early["resident"] + (16 << 20)  # reply caches still fill
        assert late["buffers"] < early["buffers"] + 64
