"""Tests the Advertising Proxy, by its mDNS packets and against a real Avahi."""

import struct
import time

import dns.flags
import dns.message
import dns.rdatatype
import pytest
from lab import Avahi, Campus, Service, wait_until

from support import TIMEOUT
from support.clients import TcpClient
from support.messages import Record, address, answers, escaped, mdns, name, raw_record, rcode
from support.srp import DEFAULT, SrpHost, register, register_all, submit
from support.testbed import Link, admin, link_settings, module_testbed, run_at_realtime_priority

TSR = 65002
testbed = module_testbed({"srp": {"advertise": ["v60", "v61"], "rate": 1000}},
                         links=[link_settings("60-61")])


class Packet:
    """A parsed mDNS packet. dnspython would take the cache-flush bit for part of the class."""

    def __init__(self, frame):
        wire = frame.data
        self.frame, self.records, self.options = frame, [], b""
        flags, asked, *counts = struct.unpack_from("!5H", wire, 2)
        self.is_response, at = bool(flags & dns.flags.QR), 12
        for _ in range(asked):
            at += dns.name.from_wire(wire, at)[1] + 4
        self.sections, self.ttls, self.flushes = [set(), set(), set()], {}, set()
        for section, count in zip(self.sections, counts):
            for _ in range(count):
                owner, used = dns.name.from_wire(wire, at)
                kind, rdclass, ttl, size = struct.unpack_from("!HHIH", wire, at + used)
                at += used + 10 + size
                if kind == dns.rdatatype.OPT:
                    self.options = wire[at - size:at]
                    continue
                record = Record(owner.to_text(), dns.rdatatype.to_text(kind),
                                dns.rdata.from_wire(1, kind, wire, at - size, size).to_text())
                section.add(record)
                self.records.append(record)
                self.ttls[record] = ttl
                self.flushes |= {record} if rdclass & 0x8000 else set()
        assert at == len(wire)
        self.answers, self.proposed, self.additionals = self.sections


def packets(link, wanted, family=4, **options):
    return map(Packet, link.watch(lambda frame: frame.src_port == 5353 and frame.family == family
                                  and wanted(Packet(frame)), **options))


def so_far(link, wanted, family=4):
    return [packet for frame in link.queries()
            if frame.family == family and wanted(packet := Packet(frame))]


def says(record):
    return lambda packet: packet.is_response and record in packet.answers and packet.ttls[record]


def with_tsr(records, checksum, age, code=TSR, **options):
    option = struct.pack("!HHIIH", code, 10, age, checksum, 0)
    return mdns(records, additional=[b"\0" + struct.pack("!HHIH", 41, 1440, 0, 14) + option],
                flush=True, **options)


@pytest.fixture
def links(testbed):
    return Link(testbed, 60), Link(testbed, 61)


def test_it_probes_on_every_link_before_it_replies_and_then_announces(testbed, links):
    # Times count from the update, since load can delay any packet and so shorten the gap after it.
    host, began = SrpHost(), time.time()
    register(testbed.tcp(), host)
    unique = host.records("local") - {host.ptr("local")}
    for link in links:
        for family in (4, 6):
            probes = so_far(link, lambda packet: unique <= packet.proposed, family)
            assert len(probes) == 3 and not any(probe.flushes for probe in probes)
            assert probes[2].frame.time - began > 0.49
            for record in host.records("local"):
                first = next(packets(link, says(record), family, past=True))
                assert first.frame.time > max(began + 0.74, probes[2].frame.time)
                assert (record in first.flushes) == (record in unique)
    assert not so_far(Link(testbed, 20), bool)


def test_a_renewal_is_silent_a_change_is_announced_and_a_removal_says_goodbye(testbed, links):
    host, client = SrpHost(), testbed.tcp()
    register(client, host)
    probes, renewals = links[0].growth("responder.probes_sent"), testbed.growth("srp.renewals")
    register(client, host)
    host.text = "v=2"
    register(client, host)
    assert next(packets(links[0], says(host.txt("local")), past=True))
    for record in host.records("local"):
        next(packets(links[0], says(record), past=True))
    assert (probes(), renewals()) == (0, 1)
    register(client, host, host.host_part(), leases=(0, 3600))
    for record in host.records("local"):
        next(packets(links[0], lambda packet: packet.ttls.get(record) == 0, past=True))
    replies = packets(links[0], lambda packet: packet.frame.dst_port == 4000)
    links[0].device.send_mdns(mdns(questions=[(f"{host.label}.local", "ANY")], flags=0), port=4000)
    assert [record.type for record in next(replies).answers] == ["KEY"]


def test_answers_have_additional_records_and_nsec(testbed, links):
    host = SrpHost()
    register(testbed.tcp(), host)
    nsec = Record(f"{host.label}.local.", "NSEC", f"{host.label}.local. A KEY")
    replies = packets(links[0], lambda packet: packet.frame.dst_port == 4000)
    links[0].device.send_mdns(mdns(questions=[(f"{host.type}.local", "PTR")], flags=0), port=4000)
    reply = next(replies)
    assert reply.answers == {host.ptr("local")} and max(reply.ttls.values()) <= 10
    assert reply.additionals == host.records("local") - reply.answers | {nsec} and not reply.flushes
    denials = packets(links[0], says(nsec))
    links[0].device.send_mdns(mdns(questions=[(f"{host.label}.local", "AAAA")], flags=0))
    assert nsec in next(denials).flushes


def test_a_conflict_on_one_link_gives_yxdomain_and_withdraws_all(testbed, links):
    host, client = SrpHost(), testbed.tcp()
    probes = packets(links[1], lambda packet: host.srv("local") in packet.proposed)
    client.send(host.update())
    next(probes)
    links[1].device.send_mdns(mdns([address(f"{host.label}.local", "10.0.61.9")], flush=True))
    assert client.receive()[3] & 15 == 6
    other = SrpHost()
    other.type, other.instance = host.type, host.instance
    register(client, other)
    assert not any(so_far(link, says(host.srv("local"))) for link in links)


def test_a_held_name_is_defended_and_is_lost_only_if_a_new_probe_fails(testbed, links):
    host, link = SrpHost(), links[0]
    register(testbed.tcp(), host)
    [ours], theirs = host.address_records("local"), address(f"{host.label}.local", "203.0.113.9")
    defences, lost = link.growth("responder.defences"), testbed.growth("srp.lost")
    link.deliver(mdns(questions=[(theirs.owner, "ANY")], authority=[theirs], flags=0))
    assert defences() == 1
    probes = packets(link, lambda packet: ours in packet.proposed)
    link.deliver(mdns([theirs], flush=True))
    for _ in range(3):
        next(probes)
    next(packets(link, says(ours)))
    assert lost() == 0
    link.deliver(mdns([theirs], flush=True))
    next(probes)
    link.deliver(mdns([theirs], flush=True))
    wait_until(lambda: lost() == 1, TIMEOUT, "the name to be lost")
    assert admin(testbed.daemon, f"registrations {host.label}")["total"] == 0
    next(packets(links[1], lambda packet: packet.ttls.get(host.srv("local")) == 0, past=True))


def test_a_link_local_address_stays_on_its_link(testbed, links):
    testbed.proxy.ip("address", "replace", "10.0.60.9/32", "dev", "lo")
    host = SrpHost("fe80::77", "169.254.0.77", "2001:db8:60::77")
    register(testbed.tcp(source="10.0.60.9"), host)
    everywhere = address(f"{host.label}.local", "2001:db8:60::77")
    for link, wanted in zip(links, (host.address_records("local"), {everywhere})):
        for record in wanted:
            next(packets(link, says(record), past=True))
        said = {record for packet in so_far(link, bool) for record in packet.records}
        assert said & host.address_records("local") == wanted
    assert len(answers(testbed.udp().ask(f"{host.label}.{DEFAULT}", "AAAA"))) == 1


def test_a_host_with_only_link_local_addresses_shows_its_service_only_at_home(testbed, links):
    testbed.proxy.ip("address", "replace", "10.0.60.9/32", "dev", "lo")
    host = SrpHost("fe80::78")
    register(testbed.tcp(source="10.0.60.9"), host)
    next(packets(links[0], says(host.ptr("local")), past=True))
    register(testbed.tcp(), SrpHost())
    assert not so_far(links[1], lambda packet: host.records("local") & set(packet.records))


def test_tsr_lets_newer_data_win_with_no_conflict(testbed, links):
    host, link = SrpHost(), links[0]
    register(testbed.tcp(), host)
    [ours], moved = host.address_records("local"), address(f"{host.label}.local", "203.0.113.9")
    packet = next(packets(link, says(ours), past=True))
    options = list(struct.iter_unpack("!HHIIH", packet.options))
    assert {option[:2] + option[3:4] for option in options} == {(TSR, 10, host.key.checksum)}
    assert ours.owner in {packet.records[option[4]].owner for option in options}
    challenges, yielded = link.growth("responder.challenges"), testbed.growth("srp.yielded")
    link.deliver(with_tsr([moved], host.key.checksum, 600))
    assert (challenges(), yielded()) == (0, 0)

    def gives_way():
        link.deliver(with_tsr([moved], host.key.checksum, 0))
        return yielded() > 0

    wait_until(gives_way, TIMEOUT, "our data to be older by more than the tolerance")
    assert challenges() == 0 and admin(testbed.daemon, f"registrations {host.label}")["total"] == 0
    register(testbed.tcp(), SrpHost())
    assert not so_far(link, lambda packet: packet.ttls.get(host.ptr("local")) == 0)
    next(packets(links[1], lambda packet: packet.ttls.get(host.ptr("local")) == 0, past=True))


def test_another_proxy_with_older_data_does_not_stop_a_registration(testbed, links):
    host, client = SrpHost(), testbed.tcp()
    probes = packets(links[0], lambda packet: host.srv("local") in packet.proposed)
    client.send(host.update())
    next(probes)
    key = raw_record(name(f"{host.label}.local").to_wire(), "KEY", host.key.rdata, flush=True)
    links[0].deliver(with_tsr([address(f"{host.label}.local", "203.0.113.9"), key],
                              host.key.checksum, 600))
    assert client.receive()[3] & 15 == 0


def test_the_code_and_order_of_tsr_are_settings_and_packets_keep_to_the_rate(own_testbed):
    testbed = own_testbed.start({"srp": {"advertise": ["v20"], "rate": 20,
                                 "tsr": {"code": 99, "order": "draft"}}})
    run_at_realtime_priority(testbed.daemon)
    hosts, link = [SrpHost() for _ in range(24)], testbed.link()
    register_all(testbed.tcp(), hosts)
    for host in hosts:
        packet = next(packets(link, says(host.srv("local")), past=True))
        assert (99, 10, host.key.checksum, escaped(f"{host.instance}.local")) in {
            (code, size, checksum, packet.records[index].owner)
            for code, size, index, checksum, _ in struct.iter_unpack("!HHHII", packet.options)}
    times = [frame.time for frame in link.queries()]
    assert len(times) > 40 and min(b - a for a, b in zip(times, times[20:])) > 0.95


def test_avahi_discovers_a_registration_and_keeps_its_own_names(lab):
    campus = Campus(lab, quiet=False)
    laptop = Avahi(campus.host("laptop", 101, 50), "laptop", bus=True).start()
    settings = {"srp": {"advertise": ["bldg-1", "annex"], "allow": ["203.0.113.0/24"]}}
    with campus.start_daemon(settings=settings) as daemon:
        client = TcpClient(campus.client, Campus.ipv4)
        host = SrpHost("203.0.113.10", service="_lamp._tcp")
        host.subtypes = ["_dimmable"]
        register(client, host)
        laptop.stop()
        laptop.start()  # with an empty cache, so that Avahi has to ask
        for kind in (host.type, f"_dimmable._sub.{host.type}"):
            wait_until(lambda: f';{host.label}.local;203.0.113.10;80;"v=1"' in laptop.browse(kind),
                       TIMEOUT, "Avahi to resolve the service")
        printer = SrpHost(service="_ipp._tcp")
        printer.instance = "Annex Printer._ipp._tcp"
        for rival in (SrpHost(label="lobby-printer"), printer):
            assert rcode(submit(client, rival.update())) == "YXDOMAIN"
        assert daemon.ctl("stats")["srp"]["updates"]["name_in_use"] == 2
        late = Avahi(campus.host("late", 101, 51), host.label,
                     [Service(host.instance.split(".")[0], host.type, 1)]).start(wait=False)
        late.process.wait_for_log("Host name conflict")
        late.process.wait_for_log("Service name conflict")
        assert daemon.ctl("stats")["srp"]["lost"] == 0
        register(client, host, leases=(0, 0))
        wait_until(lambda: "203.0.113.10" not in laptop.browse(host.type), TIMEOUT, "the goodbye")
        assert not any("conflict" in each.process.log() for each in campus.devices.values())
