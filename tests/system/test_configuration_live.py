"""Tests the tls, push and llq sections of the configuration, through --check."""

import pytest

from support.configuration import PORT, assert_fault, assert_valid


@pytest.mark.parametrize("text", [
    "tls: {certificate: /absent/a.pem, key: /absent/b.pem, port: 853}",
    "tls: {enabled: false, port: 53}",
    "push: {enabled: true, cleartext: yes, subscriptions: 16, inactivity: 0, keepalive: 24h}",
    "llq: {enabled: false, lease: 1.5h}",
    "server: {listen: [127.0.0.1@853]}",
])
def test_accepted_settings(check, text):
    assert_valid(check(f"{PORT}{text}\n"))


@pytest.mark.parametrize("section, setting, key, cause", [
    ("tls", "certificate: a.pem", "key", "is needed too"),
    ("tls", "key: a.pem", "certificate", "is needed too"),
    ("tls", "port: 53", "port", "already a port for plain DNS"),
    ("push", "subscriptions: 15", "subscriptions", "from 16"),
    ("push", "keepalive: 9s", "keepalive", "from 10s to 24h"),
    ("push", "inactivity: 15", "inactivity", "add a unit"),
    ("llq", "lease: 1.5s", "lease", "whole number of seconds"),
    ("llq", "port: 5352", "port", "unknown key"),
])
def test_a_wrong_setting_is_explained(check, section, setting, key, cause):
    assert_fault(check(f"{PORT}{section}: {{{setting}}}\n"), 3, f"{section}.{key}", cause)


@pytest.mark.parametrize("port", [53, 5300])
def test_tls_takes_neither_port_53_nor_a_listen_port(check, port):
    text = f"{PORT}tls: {{port: {port}}}\nserver: {{listen: [127.0.0.1@5300]}}\n"
    assert_fault(check(text), 3, "tls.port", "a port for plain DNS")
