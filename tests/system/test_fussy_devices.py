"""Tests the packets that the daemon sends for devices that answer only some queries."""

from support.messages import Record, address, answers, questions
from support.testbed import module_testbed

testbed = module_testbed()


def test_a_host_is_asked_alone_in_the_clients_spelling_and_then_in_lower_case(link, client):
    asked = client.post(f"BoilerRoom.{link.host_zone}", "A")
    for spelled in b"\x0aBoilerRoom\x05local\0", b"\x0aboilerroom\x05local\0":
        # One question and no records, then the name, type A and class IN.
        bare = b"\0\1\0\0\0\0\0\0" + spelled + b"\0\1\0\1"
        next(link.watch(lambda frame: frame.dst_port == 5353 and frame.data[4:] == bare,
                        past=True))
    link.announce([address("boilerroom.local", "10.0.0.9")])
    assert len(answers(client.reply_to(asked))) == 1


def test_a_browse_is_sent_again_for_a_dozing_device(link, client):
    def member(instance):
        return Record("_ipp._tcp.local.", "PTR", f"{instance}._ipp._tcp.local.")

    def is_second_browse(frame):
        return (frame.dst_port == 5353 and b"Awake" in frame.data
                and questions(frame.data) == [("_ipp._tcp.local.", "PTR")])

    asked = client.post(f"_ipp._tcp.{link.zone}", "PTR")
    link.wait_for_question("_ipp._tcp.local", "PTR")
    link.announce([member("Awake")])
    assert len(answers(client.reply_to(asked))) == 1
    next(link.watch(is_second_browse, past=True))
    link.announce([member("Dozing")])
    assert len(answers(link.browse(client))) == 2
