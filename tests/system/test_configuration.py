"""Tests the command line and the configuration file, nearly all through --check."""

import re
from pathlib import Path

import pytest
from lab import binary
from lab.process import run

from support.configuration import PORT, assert_fault, assert_valid, link
from support.messages import answers, soa
from support.testbed import admin

EXAMPLES = Path(__file__).resolve().parents[2] / "conf"


def second_link(first, second):
    """A file with the second link's setting on line 7."""
    return link(first) + f"  - name: b\n    {second}\n"


def server(line):
    """A file with `line` as line 4."""
    return f"{PORT}server:\n  {line}\n"


def service(*lines):
    """A file with `lines` from line 4 on."""
    return PORT + "    service:\n" + "".join(f"      {line}\n" for line in lines)


@pytest.mark.parametrize("text, summary", [
    (PORT, "1 port, 1 link, 1 zone"),
    ("ports: [{name: p, device: '0000:03:00.0'}, {device: 'net_memif0,role=server'}]",
     "2 ports, 1 link"),
    ("ports: [{name: p, device: '3B:00.7,rxq_pkt_pad_en=1'}]", "1 port, 1 link"),
    (link("zone: Büro 1.Example.COM.", "host-zone: b.example.com", "addresses: [10.0.0.1/23]"),
     "1 port, 1 link, 4 zones"),
    (PORT + 'links: [{name: "v{vlan}", vlan: 1-4094}]', "1 port, 4094 links, 4094 zones"),
    ("ports: [{name: p, device: a}, {name: q, device: b}]\n"
     "links: [{name: a, vlan: 5}, {name: b, vlan: 5, port: q}]", "2 ports, 2 links"),
], ids=["least", "PCI and vdev", "short PCI", "zones", "range", "one VLAN on two ports"])
def test_check_needs_neither_root_nor_the_devices(check, text, summary):
    assert_valid(check(text), summary)


def test_every_example_is_valid(check):
    examples = sorted(EXAMPLES.glob("*.yaml"))
    assert {"lan.yaml", "campus.yaml"} <= {path.name for path in examples}
    for path in examples:
        result = check(path.read_text(encoding="utf-8"))
        assert (path.name, result.returncode, result.stderr) == (path.name, 0, "")


FAULTS = [
    (PORT + "sever: {}\n", 3, "sever", "unknown key"),
    (server("hostnme: a.example"), 4, "server.hostnme", "unknown key"),
    (link("vlan: 5", "zoen: a.example"), 6, "links.zoen", "unknown key"),
    (PORT + "link-defaults:\n  rat: 5\n", 4, "link-defaults.rat", "unknown key"),
    (service("gateway: 10.0.0.1"), 4, "ports.service.gateway", "unknown key"),
    (link("vlan: 5", "vlan: 6"), 6, "links.vlan", "appears twice"),
    ("server: {}\n", 1, "ports", "at least one port"),
    ("ports:\n  - name: trunk\n", 2, "ports.device", "required"),
    (PORT + "links:\n  - vlan: 5\n", 4, "links.name", "required"),
    (PORT + "  - device: absent0\n", 3, "ports.device", "already used"),
    (second_link("vlan: 5", "vlan: 5"), 7, "links.vlan", "duplicate VLAN"),
    (link("vlan: 5") + '  - name: "v{vlan}"\n    vlan: 2-9\n', 7, "links.vlan", "duplicate VLAN"),
    (second_link("rate: 5", "rate: 5"), 6, "links.vlan", "already the untagged link"),
    (link("zone: A 1.example") + "  - {name: b, vlan: 5, zone: 'a\\0321.EXAMPLE.'}\n", 6,
     "links.zone", "duplicate zone"),
    (link("zone: a.example") + "  - {name: b, vlan: 5, host-zone: a.example}\n", 6,
     "links.host-zone", "duplicate zone"),
    (link("addresses: [10.0.0.1/24]") + "  - {name: b, vlan: 5, addresses: [10.0.0.2/24]}\n", 6,
     "links.addresses", "duplicate zone"),
    (link("vlan: 5-6"), 4, "links.name", "{vlan} makes each link's differ"),
    (link("zone: v{vlan}.example"), 5, "links.zone", "only in a link that has a vlan"),
    (link("zone: a.example") + "server:\n  hostname: ns.A.example\n", 7, "server.hostname",
     "inside a proxied zone"),
    (link("host-zone: a.example") + "server:\n  peers:\n    - b.example\n    - ns.a.example\n", 9,
     "server.peers", "inside a proxied zone"),
    (link("vlan: 0"), 5, "links.vlan", "from 1 to 4094"),
    (link("vlan: 4095"), 5, "links.vlan", "from 1 to 4094"),
    (link("vlan: 9-5"), 5, "links.vlan", "rising range"),
    (link("rate: 0"), 5, "links.rate", "whole number from 1"),
    (PORT + "link-defaults:\n  rate: fast\n", 4, "link-defaults.rate", "whole number"),
    (link("port: other"), 5, "links.port", "no port named other"),
    (link("zone: a..example"), 5, "links.zone", "not a usable domain name"),
    (link(f"zone: {64 * 'a'}.example"), 5, "links.zone", "not a usable domain name"),
    (link("zone: office.local"), 5, "links.zone", "is in local"),
    (link("addresses: [10.0.0.1]"), 5, "links.addresses", "with its prefix length"),
    (link("addresses: [10.0.0.0/24]"), 5, "links.addresses", "the whole subnet"),
    (link("cache-bytes: 1T"), 5, "links.cache-bytes", "not a size"),
    (PORT + "    driver: vfio\n", 3, "ports.driver", "af_xdp af_packet"),
    (service("addresses: [10.0.0.1/24]", "gateways: [10.1.0.1]"), 5, "ports.service.gateways",
     "not in the subnet"),
    (server("listen: [localhost@53]"), 4, "server.listen", "ADDRESS@PORT"),
    (server("listen: [127.0.0.1@65536]"), 4, "server.listen", "ADDRESS@PORT"),
    (server("allow: [10.0.0.0/33]"), 4, "server.allow", "not an address or a prefix"),
    (server("allow: []"), 4, "server.allow", "would refuse everyone"),
    (server("hostname: [a, b]"), 4, "server.hostname", "a single value"),
    (server("hostname:"), 4, "server.hostname", "needs a value"),
    (PORT + "workers:\n  poll: lazy\n", 4, "workers.poll", "adaptive busy"),
    (PORT + "workers:\n  cores: [1, 1]\n", 4, "workers.cores", "appears twice"),
    (PORT + "links:\n- {name: a, zone: Local.}\n", 4, "links.zone", "a domain of your own"),
    (PORT + "server: 5\n", 3, "server", "`key: value` pairs"),
    (PORT + "server:\n\thostname: a\n", 4, "not valid YAML", "spaces, not tabs"),
    (PORT + "server:\n  hostname:\xa0a\n  user: root\n", 5, "not valid YAML", "no-break space"),
    (PORT + "server: {a: b]\n", 3, "not valid YAML", "expected"),
    (PORT + "---\nserver: {}\n", 3, "a second YAML document", "remove"),
    (PORT + "# caf\udce9\n\n", 3, "invalid", "save the file as UTF-8"),
]


@pytest.mark.parametrize("text, line, key, cause", FAULTS,
                         ids=[f"{key} {cause}" for _, _, key, cause in FAULTS])
def test_a_fault_is_reported_with_its_file_line_key_and_cause(check, text, line, key, cause):
    assert_fault(check(text), line, key, cause)


@pytest.mark.parametrize("program", ["farlinkd", "farlinkctl"])
def test_help_and_version(program):
    assert run([binary(program), "--help"]).stdout.startswith(f"Usage: {program} ")
    assert re.fullmatch(rf"{program} \d+\.\d+\S*\n", run([binary(program), "--version"]).stdout)


@pytest.mark.parametrize("words, status, message", [
    ([], 2, "give either -c FILE or --interface NAME"),
    (["-c", "a", "--interface", "absent0"], 2, "give either"),
    (["-c", "a", "--zone", "a.example"], 2, "go with --interface"),
    (["-c", "a", "-c", "b"], 2, "only once"),
    (["-c", "a", "b"], 2, "unexpected argument b"),
    (["-c"], 2, "a value must follow -c"),
    (["--no-huge"], 2, "unknown option --no-huge"),
    (["-vv"], 2, "unknown option -v"),
    (["-c", "/absent.yaml"], 1, "cannot read /absent.yaml: No such file"),
    (["-c", "/"], 1, "cannot read /: Is a directory"),
    (["--interface", "absent0", "--zone", "a..b"], 1, 'zone: "a..b" is not a usable'),
    (["--interface", "absent0", "--listen", "53"], 1, 'listen: "53" is not ADDRESS@PORT'),
], ids=lambda value: " ".join(value) if isinstance(value, list) else "")
def test_a_wrong_command_line_is_explained(words, status, message):
    result = run([binary("farlinkd"), "--check", *words], check=False)
    assert (result.returncode, result.stdout) == (status, "")
    assert message in result.stderr


def test_ranges_and_link_defaults_make_the_links(own_testbed):
    testbed = own_testbed.start({
        "link-defaults": {"rate": 7, "zone": "Floor {vlan}.example.com"},
        "links": [{"name": "f{vlan}", "vlan": "200-202"},
                  {"name": "own", "vlan": 300, "rate": 9, "zone": r"Caf\195\169\0321.example."}],
    })
    links = admin(testbed.daemon, "links")["links"]
    assert [(each["name"], each["vlan"], each["rate"]) for each in links] == [
        ("f200", 200, 7), ("f201", 201, 7), ("f202", 202, 7), ("own", 300, 9)]
    for zone in ("Floor 200.example.com", "Floor 202.example.com", "Café 1.example"):
        assert answers(testbed.client().ask(zone, "SOA")) == {soa(zone)}
