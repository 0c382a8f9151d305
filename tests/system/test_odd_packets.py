"""Tests mDNS packets like those of real devices, some broken and some only unusual."""

import struct

import dns.flags
import pytest

from support.messages import (Advert, additionals, address, answers, denial, mdns, name, pointer,
                              ptr, raw_record, srv, txt)
from support.testbed import SHORT_WAITS, module_testbed, on_both_families

testbed = module_testbed(SHORT_WAITS)

PRINTER = Advert("Lobby", "10.0.0.9")
RECORDS = [PRINTER.ptr, *PRINTER.details]
HOST = name(PRINTER.host).to_wire()


def assert_served(link, client, records):
    for record in records:
        assert answers(link.look_up(client, record)) == link.translated([record])


def assert_no_fault(link):
    assert (link.count("mdns.malformed"), link.count("mdns.bad_records")) == (0, 0)


@pytest.mark.parametrize("bad", [
    pytest.param(raw_record(HOST, "NSEC", HOST + b"\0\x08\x40"), id="NSEC bitmap cut short"),
    pytest.param(raw_record(HOST, "NSEC", HOST + b"\0\0\0\x04\0\0\0\x08"),
                 id="NSEC bitmap with an empty window"),
    pytest.param(raw_record(HOST, "TXT", b"model=AP"), id="TXT with no length byte"),
    pytest.param(raw_record(HOST, "A", b"\x0a\0\0"), id="short address"),
    pytest.param(raw_record(HOST, "PTR", b"\xff\xff"), id="pointer out of the message"),
])
def test_a_bad_record_is_skipped_and_counted_and_its_neighbours_are_kept(link, client, bad):
    link.deliver(mdns([*RECORDS[:2], bad, *RECORDS[2:]]))
    counters = ("mdns.bad_records", "mdns.malformed", "cache.records")
    assert [link.count(counter) for counter in counters] == [1, 0, len(RECORDS)]
    assert_served(link, client, RECORDS)


def test_a_name_that_would_pass_255_bytes_once_translated_is_left_out(testbed, link, client):
    def entry(length):
        """A PTR record whose target has `length` bytes after translation to the link's zone."""
        rest = length - len(name(f"_ipp._tcp.{link.zone}").to_wire()) - 3 * 64 - 1
        return ptr("_ipp._tcp.local", f"{'x' * rest}.{3 * ('y' * 63 + '.')}_ipp._tcp.local")

    untranslatable = testbed.growth("untranslatable")
    link.announce([entry(255), entry(256), *RECORDS])
    reply = link.browse(client)
    assert answers(reply) == link.translated([entry(255), PRINTER.ptr])
    assert additionals(reply) == link.translated(PRINTER.details)
    assert untranslatable() == 1


@pytest.mark.parametrize("label", [r"Room 2\.01", r"A\\B\\", r"A\000B", r"\255\254\195", "local"],
                         ids=["dot", "backslashes", "NUL", "invalid UTF-8", "local"])
def test_any_label_may_name_an_instance_or_a_host(link, client, label):
    instance, host = f"{label}._ipp._tcp.local", f"{label}.local"
    details = [srv(instance, 631, host), txt(instance, "a=b"), address(host, "10.0.0.9")]
    [wanted] = link.translated(details[:1])
    asked = client.post(wanted.owner, "SRV")
    link.wait_for_question(instance, "SRV")
    link.announce([ptr("_ipp._tcp.local", instance), *details])
    assert answers(client.reply_to(asked)) == {wanted}
    assert_served(link, client, [ptr("_ipp._tcp.local", instance), *details])
    assert additionals(link.browse(client)) == link.translated(details)


@pytest.mark.parametrize("data", [b"", b"\0"], ids=["no string", "one empty string"])
def test_an_empty_txt_record_is_served_as_one_empty_string(link, client, data):
    """RFC 6763 6.1."""
    link.deliver(mdns([raw_record(name(PRINTER.instance).to_wire(), "TXT", data)]))
    assert_served(link, client, [txt(PRINTER.instance, "")])
    assert_no_fault(link)


def test_compressed_names_in_rdata_are_expanded(link, client):
    service = name("_ipp._tcp.local").to_wire()
    instance_at = 12 + len(service) + 10
    first = raw_record(service, "PTR", b"\x05Lobby" + pointer(12))
    host_at = 12 + len(first) + 2 + 10 + 6
    link.deliver(mdns([
        first,
        raw_record(pointer(instance_at), "SRV", struct.pack("!3H", 0, 0, 631) + b"\x05lobby"
                   + pointer(12 + service.index(b"\x05local"))),
        raw_record(pointer(host_at), "A", bytes([10, 0, 0, 9])),
        raw_record(pointer(host_at), "NSEC", pointer(host_at) + b"\0\x01\x40"),
    ]))
    assert_served(link, client, [PRINTER.ptr, PRINTER.srv, *PRINTER.addresses])
    assert denial(client.ask(f"lobby.{link.host_zone}", "AAAA"))
    assert ("lobby.local.", "AAAA") not in link.questions_so_far(client)
    assert_no_fault(link)


@pytest.mark.parametrize("message", [
    pytest.param(mdns(RECORDS, flags=dns.flags.QR), id="no AA bit"),
    pytest.param(mdns(RECORDS, questions=[("_ipp._tcp.local", "PTR")]), id="with a question"),
    pytest.param(mdns(RECORDS) + b"\0\0\xc0\x0c\xff", id="trailing bytes"),
    pytest.param(mdns(RECORDS[::-1]), id="address before its SRV"),
    pytest.param(mdns(additional=RECORDS), id="only additional records"),
])
def test_an_unusual_response_is_learned(link, client, message):
    link.deliver(message)
    assert_served(link, client, RECORDS)
    assert additionals(link.browse(client)) == link.translated(PRINTER.details)
    assert_no_fault(link)


@on_both_families
def test_a_response_with_an_ip_ttl_of_1_is_learned(link, client, family):
    link.device.send_mdns(mdns(RECORDS), family, hop_limit=1)
    link.wait_for("cache.records", len(RECORDS))
    assert_served(link, client, RECORDS)


def test_an_address_that_came_a_packet_before_its_srv_is_used(link, client):
    link.announce(PRINTER.addresses)
    link.announce([PRINTER.srv])
    assert additionals(link.look_up(client, PRINTER.srv)) == link.translated(PRINTER.addresses)
    assert link.questions_so_far(client) == []


def test_addresses_with_no_cache_flush_bit_add_up_and_need_no_gathering(link, client):
    addresses = [address("lamp.local", f"10.0.0.{number}") for number in (9, 10)]
    for record in addresses:
        link.announce([record], flush=False)
    assert answers(link.look_up(client, addresses[0])) == link.translated(addresses)
    assert link.questions_so_far(client) == []
