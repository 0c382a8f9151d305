"""DNS over TLS (RFC 7858), its certificate, and `farlinkctl watch`."""

import json
import re
import signal
import socket
import ssl

import dns.edns
import pytest
from lab import binary
from lab.process import run

from support import PATIENCE
from support.clients import framed, open_socket
from support.messages import Advert, answers, query, soa, srv, txt
from support.push import Subscriber, tls_context
from support.rig import on_one_setup

HOSTNAME = "proxy1.example.net"
ZONE = "v20.example.com"


@pytest.fixture
def state(lab):
    return lab.folder("state")


def start(rig, state, **server):
    return rig.start({"server": {"state": str(state), **server}})


def pin_of(daemon):
    return re.search(r"pin is (\S+)", daemon.log())[1]


def failure_of(rig, settings):
    process = rig.configure(settings).spawn()
    assert process.wait(PATIENCE) == 1
    return process.log()


def make_pair(folder, stem):
    paths = folder / f"{stem}.crt", folder / f"{stem}.key"
    run(["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=own.example",
         "-addext", "subjectAltName=DNS:own.example", "-out", paths[0], "-keyout", paths[1]])
    return tuple(map(str, paths))


def watch(rig, *words):
    return rig.proxy.spawn(binary("farlinkctl"), "watch", *words, "--server", "127.0.0.1")


def test_dig_and_kdig_get_answers_and_can_trust_the_self_signed_certificate(own_rig, state):
    rig = start(own_rig, state)
    trust = [f"+tls-ca={state}/tls-certificate.pem", f"+tls-hostname={HOSTNAME}"]
    for program, options in (("dig", ["+tls"]), ("dig", trust), ("kdig", ["+tls"]), ("kdig", trust),
                             ("kdig", [f"+tls-pin={pin_of(rig.daemon)}"])):
        output = rig.proxy.run(program, "@127.0.0.1", *options, "+short", ZONE, "SOA").stdout
        assert output.startswith(f"{HOSTNAME}. ")


@on_one_setup
@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_both_versions_work_and_resume(rig, version):
    context, session = tls_context(version), None
    for resumes in (False, True):
        client = Subscriber(rig.proxy, context=context, session=session)
        assert answers(client.ask(ZONE, "SOA")) == {soa(ZONE)}
        assert client.socket.session_reused == resumes
        session = client.socket.session


@on_one_setup
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_an_older_version_and_plain_dns_are_refused_and_counted(rig):
    failed = rig.count("stream.tls_failed")
    context = tls_context(ssl.TLSVersion.TLSv1_1)
    context.set_ciphers("ALL:@SECLEVEL=0")
    with pytest.raises(ssl.SSLError, match="PROTOCOL_VERSION"):
        Subscriber(rig.proxy, context=context)
    rig.tcp(port=853).post(ZONE, "SOA")
    rig.wait_for("stream.tls_failed", failed + 2)


@on_one_setup
@pytest.mark.parametrize("record_size", [1, 7, 100, 16384])
def test_messages_may_be_split_and_joined_across_records(rig, record_size):
    client = Subscriber(rig.proxy)
    asked = [query(ZONE, "SOA") for _ in range(10 if record_size == 1 else 1000)]
    data = b"".join(framed(message.to_wire()) for message in asked)
    for at in range(0, len(data), record_size):
        client.socket.send(data[at:at + record_size])
    assert set(client.replies(len(asked))) == {message.id for message in asked}


@on_one_setup
def test_only_a_padded_query_over_tls_gets_a_padded_reply(rig):
    padded = query(ZONE, "SOA", edns=0, options=[dns.edns.GenericOption(12, b"\0")]).to_wire()
    assert len(Subscriber(rig.proxy).exchange(padded)) == 468
    assert len(rig.tcp().exchange(padded)) < 200
    assert len(Subscriber(rig.proxy).exchange(query(ZONE, "SOA", edns=0).to_wire())) < 200


def test_the_key_is_kept_and_the_certificate_follows_the_names(own_rig, state):
    seen = []
    for hostname in (HOSTNAME, HOSTNAME, "other.example.net"):
        daemon = start(own_rig, state, hostname=hostname).daemon
        seen.append((pin_of(daemon), (state / "tls-certificate.pem").read_text()))
        daemon.stop()
    assert seen[0] == seen[1] and seen[0][0] == seen[2][0] and seen[0][1] != seen[2][1]
    assert (state / "tls-pair.pem").stat().st_mode & 0o777 == 0o600
    assert (state / "tls-pair.pem").read_text().startswith("farlink TLS pair, format 1\n")


@pytest.mark.parametrize("text, cause", [("farlink TLS pair, format 1\nxx", "is damaged"),
                                         ("farlink TLS pair, format 2\n", "a later version")])
def test_a_pair_that_cannot_be_read_is_an_error_and_is_left_alone(own_rig, state, text, cause):
    (state / "tls-pair.pem").write_text(text)
    assert cause in failure_of(own_rig, {"server": {"state": str(state)}})
    assert (state / "tls-pair.pem").read_text() == text


def test_a_configured_certificate_is_used_and_its_faults_are_named(own_rig, state):
    (certificate, key), (_, other_key) = make_pair(state, "a"), make_pair(state, "b")
    for files, cause in (((certificate, other_key), "is not the key of"),
                         ((certificate, certificate), "is not a private key"),
                         ((key, key), "is not a usable certificate"),
                         ((f"{state}/none", key), "No such file")):
        assert cause in failure_of(own_rig, {"tls": dict(zip(("certificate", "key"), files))})
    rig = own_rig.start({"tls": {"certificate": certificate, "key": key}})
    rig.link().announce(Advert("Lobby", "10.9.9.9"))
    for name, status in (("own.example", 0), (HOSTNAME, 1)):
        assert watch(rig, f"lobby.{ZONE}", "A", "--ca", certificate, "--name", name,
                     "--count", 1).wait(PATIENCE) == status


def test_a_taken_port_is_fatal_only_if_tls_was_asked_for(own_rig):
    taken = open_socket(own_rig.proxy, "::", socket.SOCK_STREAM)
    taken.bind(("::", 853))
    taken.listen()
    assert "cannot listen on 127.0.0.1@853" in failure_of(own_rig, {"tls": {"port": 853}})
    rig = own_rig.start()
    assert "running without TLS" in rig.daemon.log()
    assert not answers(rig.udp().ask(f"_dns-push-tls._tcp.{ZONE}", "SRV"))


@on_one_setup
def test_watch_prints_additions_and_spells_out_a_collective_removal(rig, link):
    instance = "A\\027B._ipp._tcp"
    records = [srv(f"{instance}.local", 631, "a.local"), txt(f"{instance}.local", "a=\\027[2J")]
    lines = watch(rig, f"{instance}.{link.zone}", "any", "--pin", pin_of(rig.daemon))
    objects = watch(rig, f"{instance}.{link.zone}", "TXT", "--json", "--count", 1)
    link.announce([*records, *Advert("A", "10.9.9.9").addresses])
    lines.wait_for_log(r"\+ .* SRV")
    link.announce(records, ttl=0)
    lines.wait_for_log("- .* SRV")
    lines.send_signal(signal.SIGINT)
    assert lines.wait(PATIENCE) == objects.wait(PATIENCE) == 0
    assert lines.log().splitlines() == [
        f"{sign} {instance}.{link.zone} 120 {data}" for sign in "+-"
        for data in ('TXT "a=\\027[2J"', f"SRV 0 0 631 a.{link.host_zone}")]
    assert json.loads(objects.log()) == {"event": "add", "name": f"{instance}.{link.zone}",
                                         "type": "TXT", "ttl": 120, "data": '"a=\\027[2J"'}


@on_one_setup
@pytest.mark.parametrize("words, status, cause", [
    (["example.org", "A"], 1, "NOTAUTH"),
    ([ZONE, "A", "--cleartext"], 1, "REFUSED"),
    ([ZONE, "A", "--pin", "wrong"], 1, "not the one given"),
    ([ZONE, "A", "--ca", "/dev/null"], 1, "cannot read certificates"),
    ([ZONE, "PRT"], 2, "not a type"),
    ([ZONE], 2, "needs a name, a type"),
    (["Building", "1.example.com", "PTR"], 2, "quotes"),
], ids=str)
def test_watch_names_what_is_wrong(rig, words, status, cause):
    process = watch(rig, *words)
    assert process.wait(PATIENCE) == status and cause in process.log()


def test_watch_tells_of_a_shutdown_and_of_a_server_that_is_not_there(own_rig):
    rig = own_rig.start()
    process = watch(rig, f"lamp.{ZONE}", "A")
    rig.wait_for("live.subscriptions", 1)
    rig.daemon.stop()
    assert process.wait(PATIENCE) == 1 and "stopping; try again in 3.0 s" in process.log()
    process = watch(rig, f"lamp.{ZONE}", "A")
    assert process.wait(PATIENCE) == 1 and "cannot reach 127.0.0.1@853" in process.log()
