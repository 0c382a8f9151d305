"""Runs real resolvers, and a parent server that delegates the daemon's zones to the daemon.

    parent = Parent(namespace, "203.0.113.2", zones, ["192.0.2.1"])
    resolver = Unbound(host, parent, ["qname-minimisation-strict: yes"])
    resolver.ask("_ipp._tcp.Building 1.example.com", "PTR")

The parent is the resolvers' only root server, and its zones are not signed. A resolver listens on
its namespace's loopback, at a port of its own.
"""

from itertools import count

import dns.flags

from .clients import UdpClient
from .messages import escaped, name, records

_PROXY_NAME = "proxy1.example.net."
_PEER_NAME = "proxy2.example.net."
_PARENT_NAME = "ns.example.net."
_PARENT_ZONES = (".", "example.com.", "example.net.", "in-addr.arpa.", "ip6.arpa.")
# Debian's AppArmor profile lets BIND use this folder, so the test's folder is mounted over it.
_BIND_FOLDER = "/var/cache/bind"
_ports = count(5300)


def start_bind(namespace, folder, address, port, options, zones, statements=""):
    """Start named. Each entry of `zones` is a zone's name, its type and the text of its file."""
    lines = [f'directory "{_BIND_FOLDER}";', "pid-file none;", "session-keyfile none;",
             f"listen-on port {port} {{ {address}; }};", "listen-on-v6 { none; };",
             *options]
    if not any(option.startswith("dnssec-validation") for option in options):
        lines.append("dnssec-validation no;")
    lines = ["options {", *lines, "};", "controls { };", statements]
    for number, (zone, kind, text) in enumerate(zones):
        (folder / f"{number}.zone").write_text(text)
        lines.append(f'zone "{zone}" {{ type {kind}; file "{number}.zone"; }};')
    (folder / "named.conf").write_text("\n".join(lines))
    process = namespace.spawn("named", "-g", "-n", "1", "-c", f"{_BIND_FOLDER}/named.conf",
                              mounts={_BIND_FOLDER: folder})
    process.wait_for_log(r"\d running$")
    return process


class Parent:
    """BIND as the root and the zones above `delegated`, on an IPv4 address of `namespace`."""

    def __init__(self, namespace, address, delegated, proxy_addresses, peer_addresses=()):
        own = [(_PARENT_NAME, "A", address)]
        self.hints = _zone_text([(".", "NS", _PARENT_NAME), *own])
        servers = {_PROXY_NAME: proxy_addresses, **({_PEER_NAME: peer_addresses}
                                                    if peer_addresses else {})}
        hosts = own + [(server, "AAAA" if ":" in each else "A", each)
                       for server, addresses in servers.items() for each in addresses]
        cuts = [(zone, "NS", _PARENT_NAME) for zone in _PARENT_ZONES[1:]]
        cuts += [(escaped(zone), "NS", server) for zone in delegated for server in servers]

        zones = []
        for zone in _PARENT_ZONES:
            apex = [(zone, "SOA", f"{_PARENT_NAME} hostmaster.example.net. 1 7200 3600 86400 3600"),
                    (zone, "NS", _PARENT_NAME)]
            inside = [record for record in hosts + cuts if _zone_above(record[0]) == zone]
            glue = own if zone == "." else []
            zones.append((zone, "primary", _zone_text(apex + inside + glue)))
        self.process = start_bind(namespace, namespace.lab.folder("parent"), address, 53,
                                  ["recursion no;", "notify no;"], zones)


def _zone_above(owner):
    return max((zone for zone in _PARENT_ZONES if name(owner).parent().is_subdomain(name(zone))),
               key=len)


def _zone_text(rows):
    return "".join(f"{owner} 3600 IN {kind} {rdata}\n" for owner, kind, rdata in rows)


class Resolver:
    """`settings` are lines in the program's own syntax, on top of its defaults."""

    def __init__(self, namespace, parent, settings=()):
        self.namespace = namespace
        self.folder = namespace.lab.folder(type(self).__name__.lower())
        self.port = next(_ports)
        self.process = self._start(parent, settings)

    def client(self):
        return UdpClient(self.namespace, "127.0.0.1", self.port)

    def ask(self, owner, kind):
        client = self.client()
        with client.socket:
            return client.ask(owner, kind, edns=0)


class Unbound(Resolver):
    def _start(self, parent, settings):
        (self.folder / "root.hints").write_text(parent.hints)
        lines = ["server:", f"interface: 127.0.0.1@{self.port}", 'username: ""', 'chroot: ""',
                 'pidfile: ""', f'directory: "{self.folder}"', "use-syslog: no",
                 "root-hints: root.hints", *settings]
        config = self.folder / "unbound.conf"
        config.write_text("".join(f"{line}\n" for line in lines))
        process = self.namespace.spawn("unbound", "-d", "-c", config)
        process.wait_for_log("start of service")
        return process


class Bind(Resolver):
    """`settings` go inside named.conf's options block, and `statements` outside it."""

    def __init__(self, namespace, parent, settings=(), statements=""):
        self.statements = statements
        super().__init__(namespace, parent, settings)

    def _start(self, parent, settings):
        return start_bind(self.namespace, self.folder, "127.0.0.1", self.port, settings,
                          [(".", "hint", parent.hints)], self.statements)


def folded(found):
    """The records in lower case, because a resolver may change the case of names."""
    return {tuple(field.lower() for field in record) for record in found}


def resolved(reply):
    """The answer section in lower case. The reply must be NOERROR, with RA and without TC."""
    assert reply.rcode() == 0 and reply.flags & (dns.flags.RA | dns.flags.TC) == dns.flags.RA, reply
    return folded(records(reply.answer))
