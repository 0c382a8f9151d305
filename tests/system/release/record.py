"""Records what the programs in $FARLINK_BUILD offer and store. README.md has the command."""

import json
import re
import shutil
import sys
from ipaddress import ip_address
from pathlib import Path

from lab import Lab, binary
from lab.process import run

from support.cluster import until

from . import served
from .interface import Interface
from .scenario import LINKS, SETTINGS, SRP_ZONE, Scenario

NETWORK_QUESTIONS = ["b._dns-sd._udp.example.com PTR", "lb._dns-sd._udp.example.com PTR",
                     "node-2.example.com A", "lamp.far.example.com A", "x.lab.example.com A",
                     "9.0.2.10.in-addr.arpa PTR"]


def write_json(path, value):
    path.write_text(json.dumps(value, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def srp_questions(hosts):
    for name, host in hosts.items():
        yield from (f"{name}.{SRP_ZONE} {kind}" for kind in ("A", "AAAA"))
        for instance, service in host["services"].items():
            yield from (f"{instance}.{SRP_ZONE} {kind}" for kind in ("SRV", "TXT"))
            yield from (f"{owner}.{SRP_ZONE} PTR" for owner in service["lists"])


def observe(node):
    hosts = served.hosts(node)
    return {
        "tls": served.tls(node),
        "dnskey": served.replies(node, [f"{SRP_ZONE} DNSKEY"]),
        "hosts": hosts,
        "lease_ends": served.lease_ends(node),
        "srp_replies": served.replies(node, srp_questions(hosts)),
        "advertised": served.advertised(node),
        "identity": served.identity(node),
        "links": served.links(node),
        "reverse_names": {name: [(ip_address(prefix) + 9).reverse_pointer for prefix in prefixes]
                          for _, _, name, _, prefixes in LINKS},
        "nodes": served.nodes(node),
        "network_replies": served.replies(node, NETWORK_QUESTIONS),
    }


def record_without_peer(scenario, folder):
    """In this network.state, no other node's record repeats the domain that the node has taken."""
    node = scenario.node.start()
    scenario.peer.stop()
    until(lambda: len(node.ask("network")["nodes"]) == 1, "the peer's lease to end")
    node.daemon.stop()
    (folder / "state-without-peer").mkdir()
    shutil.copyfile(node.state / "network.state", folder / "state-without-peer" / "network.state")


def record_state(folder):
    with Lab() as lab:
        scenario = Scenario(lab)
        until(lambda: "away.local. A" not in served.advertised(scenario.node),
              "the goodbye for the host that has left")
        write_json(folder / "settings.json", SETTINGS)
        write_json(folder / "served.json", observe(scenario.node))
        dump = json.loads(scenario.etcd.ctl("get", "--prefix", "", "--write-out=json"))
        write_json(folder / "etcd.json", [{"key": entry["key"], "value": entry["value"]}
                                          for entry in dump["kvs"]])
        scenario.node.daemon.stop()
        for source, name in ((scenario.node.state, "state"), (scenario.keys, "host-keys")):
            shutil.copytree(source, folder / name, copy_function=shutil.copyfile)
            (folder / name).chmod(0o755)
        record_without_peer(scenario, folder)


def record_interface(folder):
    with Lab() as lab:
        interface = Interface(Scenario(lab))
    assert not interface.refusals, interface.refusals
    for program in ("farlinkd", "farlinkctl"):
        offered = set(re.findall(r"(?<![\w-])--?[a-zA-Z][\w-]*",
                                 run([binary(program), "--help"]).stdout))
        used = {word for line in interface.names["flags"] if line.split()[0] == program
                for word in line.split()}
        assert offered <= used, f"interface.py does not use {offered - used} of {program}"
    (folder / "interface").mkdir()
    for kind, names in interface.names.items():
        (folder / "interface" / f"{kind}.txt").write_text("".join(f"{name}\n"
                                                                  for name in sorted(names)))


def main(release):
    folder = Path(__file__).parent / release
    if (folder / "served.json").exists():
        sys.exit(f"{folder} is recorded already, and a release's record must not change")
    folder.mkdir(exist_ok=True)
    record_state(folder)
    record_interface(folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
