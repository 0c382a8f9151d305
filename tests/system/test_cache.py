"""Tests what the mDNS cache learns from the links, and when it drops a record."""

import pytest
from lab import frames, wait_until

from support import TIMEOUT
from support.messages import Record, address, answers, mdns, printers, ptr, txt
from support.testbed import RANGE, on_both_families, on_one_setup

LAMP = address("lamp.local", "10.0.0.9")


def lamp_addresses(link, client):
    return {record.rdata for record in answers(client.ask(f"lamp.{link.zone}", "A"))}


def test_announcements_on_both_families_are_merged(link, client):
    first, second, common = sorted(printers("local", 3))
    link.announce([first, common], 4)
    link.announce([second, common], 6)
    assert answers(client.ask(f"_ipp._tcp.{link.zone}", "PTR")) == printers(link.zone, 3)
    assert link.count("cache.records") == 3


def test_additional_records_of_any_type_are_learned(link, client):
    link.deliver(mdns([LAMP], additional=[Record("lamp.local.", "TYPE65280", r"\# 2 c00c")]))
    assert answers(client.ask(f"lamp.{link.host_zone}", "TYPE65280")) == {
        Record(f"lamp.{link.host_zone}.", "TYPE65280", r"\# 2 c00c")}


def test_one_name_on_two_links_has_each_links_own_records(testbed, link, client):
    other = testbed.link()
    link.announce([LAMP])
    asked = client.post(f"lamp.{other.zone}", "A")
    other.wait_for_question("lamp.local", "A")
    link.announce([LAMP])
    other.announce([address("lamp.local", "10.0.0.77")], flush=True)
    assert answers(client.reply_to(asked)) == {address(f"lamp.{other.zone}", "10.0.0.77")}
    assert lamp_addresses(link, client) == {"10.0.0.9"}
    assert link.questions_so_far(client) == []


def test_nothing_is_learned_from_queries_or_probes(link, client):
    link.deliver(mdns([LAMP], questions=[("lamp.local", "A")], flags=0))
    link.deliver(mdns(questions=[("lamp.local", "ANY")], authority=[LAMP], flags=0))
    link.deliver(mdns(questions=[("other.local", "A")], additional=[LAMP], flags=0))
    assert (link.count("mdns.queries_received"), link.count("cache.added")) == (3, 0)
    client.post(f"lamp.{link.zone}", "A")
    link.wait_for_question("lamp.local", "A")


def test_a_response_from_another_port_is_ignored(link):
    """RFC 6762 6."""
    link.device.send_mdns(mdns([LAMP]), port=5354)
    link.wait_for("mdns.ignored", 1)
    assert link.count("cache.added") == 0


def test_a_damaged_response_is_counted_and_not_learned(link):
    src, group = link.device.addresses[4], frames.MDNS_GROUP[4]
    damaged = frames.udp(src, group, 5353, 5353, mdns([LAMP]))[:-1] + b"\xff"
    link.device.send_packet(frames.group_mac(group), frames.ip(src, group, frames.UDP, damaged))
    link.deliver(mdns([LAMP])[:-1])
    counters = ("network.bad_checksums", "mdns.malformed", "cache.added")
    assert [link.count(counter) for counter in counters] == [1, 1, 0]


@on_one_setup
def test_cache_flush_replaces_older_records_of_its_type(link, client):
    link.announce([LAMP, txt("lamp.local", "kept")], flush=True)

    # A cache flush keeps records of the last second (RFC 6762 10.2), so the device repeats it.
    def replaced():
        link.announce([address("lamp.local", "10.0.0.10"), address("lamp.local", "10.0.0.11")],
                      flush=True)
        return lamp_addresses(link, client) == {"10.0.0.10", "10.0.0.11"}

    wait_until(replaced, TIMEOUT, "the old address to go")
    assert answers(client.ask(f"lamp.{link.zone}", "TXT")) == {txt(f"lamp.{link.zone}", "kept")}


@on_one_setup
def test_a_goodbye_and_the_end_of_a_ttl_each_remove_their_record(link, client):
    link.announce([LAMP, address("lamp.local", "10.0.0.10")])
    link.announce([address("lamp.local", "10.0.0.11")], ttl=1)
    link.announce([LAMP], ttl=0)
    link.wait_for("cache.expired", 2)
    assert lamp_addresses(link, client) == {"10.0.0.10"}


@on_one_setup
def test_queries_that_a_device_leaves_unanswered_shorten_its_records_life(link, client):
    """RFC 6762 10.5."""
    link.announce([LAMP], ttl=4500)

    def failure_observed():
        link.deliver(mdns(questions=[("lamp.local", "A")], flags=0))
        return link.count("mdns.failures_observed")

    wait_until(failure_observed, TIMEOUT, "the failure to be observed")
    wait_until(lambda: client.ask(f"lamp.{link.zone}", "A").answer[0].ttl < 10, TIMEOUT,
               "the record's life to fall below the cap")


def test_readers_see_whole_messages_while_the_cache_changes(testbed, link):
    """Each message adds two records to one set, which is replaced under the readers."""
    ordered = sorted(printers("local", 16))
    clients = [testbed.client(), testbed.client(6), testbed.udp(), testbed.tcp()]
    for name in (f"_type{number}._tcp" for number in range(5)):
        for at in range(0, len(ordered), 2):
            asked = [client.post(f"{name}.{link.zone}", "PTR", edns=0) for client in clients]
            link.device.send_mdns(mdns([record._replace(owner=f"{name}.local.")
                                        for record in ordered[at:at + 2]]))
            for client, message in zip(clients, asked):
                assert len(answers(client.reply_to(message))) in range(2, at + 3, 2)


@on_both_families
@pytest.mark.parametrize("reverse", [False, True], ids=["in order", "last first"])
def test_a_fragmented_message_of_9000_bytes_is_learned(testbed, link, family, reverse):
    def record(zone, last):
        return txt(f"big.{zone}", *(f"{number:0255}" for number in range(34)), "x" * last)

    # RFC 6762 17 counts the IP and UDP headers in the 9,000.
    last = 9000 - frames.IP_HEADER_LEN[family] - 8 - len(mdns([record("local", 0)]))
    link.device.send_mdns(mdns([record("local", last)]), family, reverse=reverse)
    link.wait_for("cache.records", 1)
    assert answers(testbed.tcp().ask(f"big.{link.zone}", "TXT")) == {record(link.zone, last)}


@pytest.mark.parametrize("settings, counter, limit", [
    ({"links": {RANGE: {"cache-records": 50}}}, "cache.records", 50),
    ({"links": {RANGE: {"cache-bytes": "16K"}}}, "cache.bytes", 16384),
    ({"cache": {"records": 50}}, "cache.records", 49),
], ids=["records of a link", "bytes of a link", "records in all"])
def test_a_full_cache_drops_the_oldest_of_the_fullest_link(own_testbed, settings, counter, limit):
    testbed = own_testbed.start(settings)
    link, quiet, client = testbed.link(), testbed.link(), testbed.client()
    quiet.announce([LAMP])
    link.announce([ptr(f"name-{number}.local", "lamp.local") for number in range(300)])
    assert limit / 2 < link.count(counter) <= limit
    assert link.count("cache.evicted") == 300 - link.count("cache.records")
    assert answers(client.ask(f"name-299.{link.zone}", "PTR"))
    assert lamp_addresses(quiet, client) == {"10.0.0.9"}
    client.post(f"name-0.{link.zone}", "PTR")
    link.wait_for_question("name-0.local", "PTR")


def test_a_link_holds_250000_records_by_default(own_testbed):
    link = own_testbed.start().link()
    template = mdns([address("host-#####.local", f"10.0.0.{number}") for number in range(50)])
    for batch in range(5020):
        link.device.send_mdns(template.replace(b"#####", b"%05d" % batch))
        if batch % 251 == 250:
            link.wait_for("cache.added", 50 * (batch + 1))
    link.announce([])
    assert (link.count("cache.records"), link.count("cache.evicted")) == (250000, 1000)
