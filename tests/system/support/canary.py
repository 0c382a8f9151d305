"""A canary: a well-behaved link and its clients, which trouble elsewhere must not affect."""

from itertools import count

from .clients import PushClient
from .messages import Advert, address, answers, mdns


class Canary:
    def __init__(self, testbed):
        self.link, self.client = testbed.link(), testbed.client()
        self.printer = Advert("Printer", "10.0.0.9")
        self.link.announce(self.printer, ttl=4500)
        self.subscriber = PushClient(testbed.proxy, source="127.0.0.9")
        self.addresses, self._serials = [], count(1)
        assert self.subscriber.subscribe(f"watched.{self.link.host_zone}", "A") == 0

    def check_cache(self):
        for record in self.printer.details:
            assert answers(self.link.look_up(self.client, record)) == self.link.translated([record])

    def check(self):
        """Check a cache hit, a look-up that has to ask the link, and a pushed change."""
        self.check_cache()
        self.link.resolve(self.client)
        self.addresses.append(address("watched.local", f"10.0.1.{next(self._serials)}"))
        self.link.device.send_mdns(mdns(self.addresses[-1:], ttl=4500))
        self.subscriber.wait_for(*self.link.translated(self.addresses))
