"""Tests look-ups of scripted boards that answer only some packets, as their firmware does."""

from types import SimpleNamespace

import pytest
from lab import wait_until

from support import TIMEOUT
from support.messages import Record, address, answers, mdns, questions
from support.resolvers import Unbound, resolved
from support.testbed import module_testbed

testbed = module_testbed()

ODD = "caf\\195\\169"


def answer_when(link, reads, record):
    """Send `record` after the first IPv4 query in which the board `reads` a question for it."""
    next(link.watch(lambda frame: frame.dst_port == 5353 and frame.family == 4
                    and (record.owner, record.type) in reads(questions(frame.data)), past=True))
    link.device.send_mdns(mdns([record]))


def test_a_randomising_resolver_finds_a_board_whose_address_has_expired(testbed, link):
    root = SimpleNamespace(hints=". 3600 IN NS ns.test.\nns.test. 3600 IN A 127.0.0.1\n")
    resolver = Unbound(testbed.proxy, root, [
        "use-caps-for-id: yes", "do-not-query-localhost: no", 'module-config: "iterator"',
        f'stub-zone:\nname: "{link.host_zone}"\nstub-addr: 127.0.0.1']).client()
    board = address("BoilerRoom.local", "10.0.0.9")
    link.announce([board], ttl=1)
    wait_until(lambda: link.count("cache.records") == 0, TIMEOUT, "the address to expire")
    asked = resolver.post(f"boilerroom.{link.host_zone}", "A")
    answer_when(link, lambda all_asked: all_asked, board)
    assert resolved(resolver.reply_to(asked)) == {
        (f"boilerroom.{link.host_zone}.", "a", "10.0.0.9")}


@pytest.mark.parametrize("reads", [
    pytest.param(lambda asked: asked if len(asked) == 1 else [], id="one_question"),
    pytest.param(lambda asked: asked[:1], id="first_question"),
    pytest.param(lambda asked: [] if any(ODD in owner for owner, _ in asked) else asked,
                 id="ascii_names"),
])
def test_a_board_is_found_among_overlapping_look_ups(link, client, reads):
    note = Record("board._http._tcp.local.", "TXT", '"a=b"')
    wanted = [address("board.local", "10.0.0.9"), note]
    for number in range(3):
        client.post(f"café-{number}.{link.host_zone}", "A")
        client.post(f"café-{number}._http._tcp.{link.zone}", "TXT")
    for record in wanted:
        [translated] = link.translated([record])
        asked = client.post(translated.owner, translated.type)
        answer_when(link, reads, record)
        assert answers(client.reply_to(asked)) == {translated}
