"""Tests DNS over TLS (RFC 7858), and the daemon's certificate."""

import re
import socket
import ssl

import dns.edns
import pytest
from lab.process import run
from lab.tls import make_certificate, tls_context
from lab.wire import framed

from support import TIMEOUT
from support.clients import PushClient, open_socket
from support.configuration import PORT, assert_fault, assert_valid
from support.messages import Advert, answers, query, soa
from support.testbed import on_one_setup

HOSTNAME = "proxy1.example.net"
ZONE = "v20.example.com"


def start(testbed, state, **server):
    return testbed.start({"server": {"state": str(state), **server}})


def pin_of(daemon):
    return re.search(r"pin is (\S+)", daemon.log())[1]


def failure_of(testbed, settings):
    process = testbed.configure(settings).spawn()
    assert process.wait(TIMEOUT) == 1
    return process.log()


def make_pair(folder, stem):
    paths = folder / f"{stem}.crt", folder / f"{stem}.key"
    make_certificate(*paths, "own.example", "-addext", "subjectAltName=DNS:own.example",
                     ed25519=True)
    return tuple(map(str, paths))


def sign(folder, key, days):
    """Sign the daemon's certificate again with `key`. Negative `days` give an expired one."""
    path = folder / "signed.crt"
    run(["openssl", "x509", "-in", folder / "tls-certificate.pem", "-key", key, "-days", days,
         "-out", path])
    return path


def test_dig_and_kdig_get_answers_and_can_trust_the_self_signed_certificate(own_testbed, state):
    testbed = start(own_testbed, state)
    trust = [f"+tls-ca={state}/tls-certificate.pem", f"+tls-hostname={HOSTNAME}"]
    for program, options in (("dig", ["+tls"]), ("dig", trust), ("kdig", ["+tls"]), ("kdig", trust),
                             ("kdig", [f"+tls-pin={pin_of(testbed.daemon)}"])):
        output = testbed.proxy.run(program, "@127.0.0.1", *options, "+short", ZONE, "SOA").stdout
        assert output.startswith(f"{HOSTNAME}. ")


@on_one_setup
@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_both_versions_work_and_resume(testbed, version):
    context, session = tls_context(version), None
    for resumes in (False, True):
        client = PushClient(testbed.proxy, context=context, session=session)
        assert answers(client.ask(ZONE, "SOA")) == {soa(ZONE)}
        assert client.socket.session_reused == resumes
        session = client.socket.session


@on_one_setup
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_an_older_version_and_plain_dns_are_refused_and_counted(testbed):
    failed = testbed.count("stream.tls_failed")
    context = tls_context(ssl.TLSVersion.TLSv1_1)
    context.set_ciphers("ALL:@SECLEVEL=0")
    with pytest.raises(ssl.SSLError, match="PROTOCOL_VERSION"):
        PushClient(testbed.proxy, context=context)
    testbed.tcp(port=853).post(ZONE, "SOA")
    testbed.wait_for("stream.tls_failed", failed + 2)


@on_one_setup
@pytest.mark.parametrize("offered, chosen", [(["h2", "dot"], "dot"), (["h2"], None)], ids=str)
def test_alpn_is_accepted_but_not_required(testbed, offered, chosen):
    context = tls_context()
    context.set_alpn_protocols(offered)
    client = PushClient(testbed.proxy, context=context)
    assert client.socket.selected_alpn_protocol() == chosen
    assert answers(client.ask(ZONE, "SOA")) == {soa(ZONE)}


@on_one_setup
def test_a_cipher_that_is_not_aead_is_refused(testbed):
    context = tls_context(ssl.TLSVersion.TLSv1_2)
    context.set_ciphers("ALL:!AESGCM:!CHACHA20:!AESCCM:!ARIAGCM")
    with pytest.raises(ssl.SSLError, match="HANDSHAKE_FAILURE"):
        PushClient(testbed.proxy, context=context)


@on_one_setup
@pytest.mark.parametrize("record_size", [1, 7, 100, 16384])
def test_messages_may_be_split_and_joined_across_records(testbed, record_size):
    client = PushClient(testbed.proxy)
    asked = [query(ZONE, "SOA") for _ in range(10 if record_size == 1 else 1000)]
    data = b"".join(framed(message.to_wire()) for message in asked)
    for at in range(0, len(data), record_size):
        client.socket.send(data[at:at + record_size])
    assert set(client.replies(len(asked))) == {message.id for message in asked}


@on_one_setup
def test_only_a_padded_query_over_tls_gets_a_padded_reply(testbed):
    padded = query(ZONE, "SOA", edns=0, options=[dns.edns.GenericOption(12, b"\0")]).to_wire()
    assert len(PushClient(testbed.proxy).exchange(padded)) == 468
    assert len(testbed.tcp().exchange(padded)) < 200
    assert len(PushClient(testbed.proxy).exchange(query(ZONE, "SOA", edns=0).to_wire())) < 200


def test_the_key_is_kept_and_the_certificate_follows_the_names(own_testbed, state):
    seen = []
    for hostname in (HOSTNAME, HOSTNAME, "other.example.net"):
        daemon = start(own_testbed, state, hostname=hostname).daemon
        seen.append((pin_of(daemon), (state / "tls-certificate.pem").read_text()))
        daemon.stop()
    assert seen[0] == seen[1] and seen[0][0] == seen[2][0] and seen[0][1] != seen[2][1]
    assert (state / "tls-pair.pem").stat().st_mode & 0o777 == 0o600
    assert (state / "tls-pair.pem").read_text().startswith("farlink TLS pair, format 1\n")


def test_a_certificate_near_its_end_is_issued_again_for_the_same_key(own_testbed, state):
    first, pair = start(own_testbed, state).daemon, state / "tls-pair.pem"
    first.stop()
    head = pair.read_text().partition("-----BEGIN CERTIFICATE")[0]
    pair.write_text(head + sign(state, pair, 30).read_text())
    assert pin_of(start(own_testbed, state).daemon) == pin_of(first)
    for path in (pair, state / "tls-certificate.pem"):
        run(["openssl", "x509", "-in", path, "-checkend", 9 * 365 * 86400])


def test_one_file_can_hold_the_certificates_of_peer_proxies(own_testbed, lab):
    first, second, both = lab.folder("first"), lab.folder("second"), lab.path / "both.pem"
    start(own_testbed, first).daemon.stop()
    testbed = start(own_testbed, second)
    texts = [(folder / "tls-certificate.pem").read_text() for folder in (first, second)]
    for order in (texts, reversed(texts)):
        both.write_text("".join(order))
        for program in ("dig", "kdig"):
            output = testbed.proxy.run(program, "@127.0.0.1", f"+tls-ca={both}",
                                       f"+tls-hostname={HOSTNAME}", "+short", ZONE, "SOA").stdout
            assert output.startswith(f"{HOSTNAME}. ")


def test_without_a_state_folder_the_pair_is_for_one_run(own_testbed):
    first = own_testbed.start().daemon
    first.stop()
    assert first.log().count("self-signed certificate for this run") == 1
    assert pin_of(own_testbed.start().daemon) != pin_of(first)


@pytest.mark.parametrize("text, cause", [("farlink TLS pair, format 1\nxx", "is damaged"),
                                         ("farlink TLS pair, format 2\n", "a later version")])
def test_a_pair_that_cannot_be_read_is_an_error_and_is_left_alone(own_testbed, state, text, cause):
    (state / "tls-pair.pem").write_text(text)
    assert cause in failure_of(own_testbed, {"server": {"state": str(state)}})
    assert (state / "tls-pair.pem").read_text() == text


def test_a_configured_certificate_is_used_and_its_faults_are_named(own_testbed, state):
    (certificate, key), (_, other_key) = make_pair(state, "a"), make_pair(state, "b")
    for files, cause in (((certificate, other_key), "is not the key of"),
                         ((certificate, certificate), "is not a private key"),
                         ((key, key), "is not a usable certificate"),
                         ((f"{state}/none", key), "No such file")):
        assert cause in failure_of(own_testbed, {"tls": dict(zip(("certificate", "key"), files))})
    testbed = own_testbed.start({"tls": {"certificate": certificate, "key": key}})
    testbed.link().announce(Advert("Lobby", "10.9.9.9"))
    for name, status in (("own.example", 0), (HOSTNAME, 4)):
        assert testbed.start_watch(f"lobby.{ZONE}", "A", "--ca", certificate, "--name", name,
                                   "--count", 1).wait(TIMEOUT) == status


def test_check_opens_the_files_only_if_it_can_read_them(lab, check):
    (certificate, key), (_, other_key) = make_pair(lab.path, "a"), make_pair(lab.path, "b")
    locked = lab.path / "locked.key"
    run(["openssl", "pkey", "-in", key, "-aes128", "-passout", "pass:secret", "-out", locked])

    def check_with(key):
        return check(f"{PORT}tls: {{certificate: {certificate}, key: {key}}}\n")

    assert_valid(check_with(other_key))
    run(["chmod", "a+r", certificate, key, other_key, locked])
    assert_valid(check_with(key))
    assert_fault(check_with(other_key), 3, "tls.key", "is not the key of")
    assert_fault(check_with(locked), 3, "tls.key", "is encrypted")


def test_an_expired_certificate_draws_a_warning_and_is_used(own_testbed, state):
    start(own_testbed, state).daemon.stop()
    key = state / "tls-pair.pem"
    testbed = own_testbed.start({"tls": {"certificate": str(sign(state, key, -1)),
                                         "key": str(key)}})
    assert re.search("warning: tls.certificate: .* has expired", testbed.daemon.log())
    assert answers(PushClient(testbed.proxy).ask(ZONE, "SOA")) == {soa(ZONE)}


def test_a_taken_port_is_fatal_only_if_tls_was_asked_for(own_testbed):
    taken = open_socket(own_testbed.proxy, "::", socket.SOCK_STREAM)
    taken.bind(("::", 853))
    taken.listen()
    assert "cannot listen on 127.0.0.1@853" in failure_of(own_testbed, {"tls": {"port": 853}})
    testbed = own_testbed.start()
    assert "running without TLS" in testbed.daemon.log()
    assert not answers(testbed.udp().ask(f"_dns-push-tls._tcp.{ZONE}", "SRV"))
