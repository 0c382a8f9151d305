"""The names of farlink's interface, found by using the programs. Each name is one line of text.

A request or a command line gives its names only if it succeeds, so a name that the programs no
longer accept is missing from the result.
"""

import re
import shlex
from json import loads

from lab import Daemon, binary

from support.cluster import until
from support.messages import Advert
from support.testbed import admin
from support.web import connect, fetch

from . import served
from .scenario import SRP_ZONE

# Each goes to the stats socket and to farlinkctl. Together they use every command and option, and
# show most fields that can be null both ways. {field=value} is a positional argument.
REQUESTS = """
status
stats
links
links {link=lan} --brief
history
browse {link=lan} {type=_ipp._tcp} --search Lamp --limit 5
browse --cached
cache {link=lan} --search local --limit 100
explain {name=_ipp._tcp.lan.example.com} {type=PTR} --client 10.0.20.77
explain {name=_ipp._tcp.all.example.org} {type=PTR} --cached
explain {name=_ssh._tcp.lan.example.com} {type=PTR} --cached
explain {name=lamp.unused.example.com} {type=A} --cached
explain {name=lamp.lobby-2.example.com} {type=A}
explain {name=elsewhere.example.net} {type=A}
subscriptions --limit 5
registrations
registrations {host=printer} --search Admin --limit 5
network
network --zones --search example --limit 100
network --format dnsmasq
network --format kea
delegation
delegation --format zone --parent example.org
delegation --format unbound
delegation --format bind
delegation --format dnsmasq
log-level {level=error}
log-level {level=warning}
log-level {level=debug}
log-level {level=info}
log-level
""".strip().splitlines()
# These change what the others show, so they come last.
CHANGES = ["flush {link=lobby}", "flush", "reload"]
PAGES = ["/", "/page.css", "/page.js", "/icon.svg", "/healthz", "/metrics"]
# The values of these labels come from the configuration or the build. Others name counters.
FREE_LABELS = {"core", "port", "link", "version"}
ARGUMENT = re.compile(r"\{(\w+)=(\S+)\}")
JSON_TYPES = {dict: "object", list: "array", str: "string", int: "integer", float: "real",
              bool: "boolean", type(None): "null"}


def json_fields(value, path):
    """Lines such as "links.links[].vlan integer"."""
    yield f"{path} {JSON_TYPES[type(value)]}"
    if isinstance(value, dict):
        for key, member in value.items():
            yield from json_fields(member, f"{path}.{key}")
    elif isinstance(value, list):
        for member in value:
            yield from json_fields(member, f"{path}[]")


def metric_names(text):
    """Each family with its type, and each series with its labels."""
    yield from re.findall(r"(?m)^# TYPE (.*)$", text)
    for name, labels in re.findall(r"(?m)^(\w+)\{?(.*?)\}? \S+$", text):
        pairs = sorted(re.findall(r'(\w+)="((?:[^"\\]|\\.)*)"', labels))
        yield name + "{" + ",".join(label if label in FREE_LABELS else f"{label}={value}"
                                    for label, value in pairs) + "}"


def _options(words):
    """The options among the words. --format keeps its value, which is one of a fixed few."""
    return [f"{word} {after}" if word == "--format" else word
            for word, after in zip(words, [*words[1:], ""]) if word.startswith("-")]


class Interface:
    """`names` has a set of lines for each kind of name. `refusals` tells what did not succeed."""

    def __init__(self, scenario):
        self.node = scenario.node
        self.names = {kind: set() for kind in ("commands", "flags", "json", "metrics", "routes")}
        self.refusals = []
        self._prepare()
        for request in REQUESTS:
            self._use_socket(request)
            self._use_farlinkctl(request)
            self._use_api(request)
        self._use_pages()
        self._use_clients(scenario.keys / "kiosk.pem")
        self._use_socket("registrations {host=bare} --remove")
        self._use_farlinkctl("registrations {host=away} --remove")
        for request in CHANGES:
            self._use_socket(request)
            self._use_farlinkctl(request)
        self.names["json"].update(json_fields(admin(self.node.daemon, "nonsense"), "(failure)"))
        self._use_during_outage(scenario.etcd)
        self._use_farlinkd()

    def _prepare(self):
        """Add a hidden service, one with no SRV record, a subscription and a history."""
        link = self.node.link_at("east", 20, "lan")
        link.announce([*Advert("Lamp", "198.51.100.9"), Advert("Vague", service="_x._tcp").ptr,
                       *Advert("Shell", "198.51.100.10", service="_ssh._tcp")], ttl=4500)
        self.node.proxy.spawn(binary("farlinkctl"), "watch", f"printer.{SRP_ZONE}", "A",
                              "--server", "127.0.0.1")
        until(lambda: self.node.ask("subscriptions")["total"], "the subscription")
        until(lambda: self.node.ask("history")["samples"], "the first sample")

    def _use_socket(self, request):
        command, *words = request.split()
        reply = admin(self.node.daemon, ARGUMENT.sub(r"\2", request))
        if "error" in reply:
            self.refusals.append(f"{request}: {reply['error']}")
            return
        fields = [field.upper() for field, _ in ARGUMENT.findall(request)]
        self.names["commands"].update({" ".join([command, *fields]),
                                       *(f"{command} {option}" for option in _options(words))})
        self.names["json"].update(json_fields(reply, command))

    def _use_farlinkctl(self, request):
        line = ARGUMENT.sub(r"\2", request)
        # Status 3 is for a reply that reports a problem, such as a name with no answer.
        self._run("farlinkctl", f"{line} --json -s {self.node.daemon.socket}", statuses=(0, 3))

    def _run(self, program, line, statuses=(0,)):
        """Returns the output, or None if the command line was refused."""
        words = shlex.split(line)
        result = self.node.run_program(program, *words)
        if result.returncode not in statuses:
            self.refusals.append(f"{program} {line}: {result.stderr}")
            return None
        head = program if words[0].startswith("-") else f"{program} {words[0]}"
        self.names["flags"].update({head, *(f"{head} {option}" for option in _options(words))})
        return result.stdout

    def _get(self, method, target):
        connection = connect(self.node)
        with connection.sock:
            connection.request(method, target)
            response = connection.getresponse()
            return response.status, response.getheader("Content-Type"), response.read()

    def _use_api(self, request):
        command, *words = request.split()
        parameters = dict(ARGUMENT.findall(request))
        for word, after in zip(words, [*words[1:], "--"]):
            if word.startswith("--"):
                parameters[word[2:]] = "" if after.startswith("--") else after
        route = f"/api/{command}"
        status, kind, body = self._get("GET", f"{route}?" + "&".join(map("=".join,
                                                                         parameters.items())))
        if status == 200:
            self.names["routes"].update({f"GET {route} {kind}",
                                         *(f"GET {route}?{name}" for name in parameters),
                                         *(f"GET {route} has {key}" for key in loads(body))})

    def _use_pages(self):
        for method in ("GET", "HEAD"):
            for page in PAGES:
                status, kind, _ = self._get(method, page)
                if status == 200:
                    self.names["routes"].add(f"{method} {page} {kind}")
        self.names["metrics"].update(metric_names(fetch(self.node, "/metrics")[1]))

    def _use_clients(self, key):
        """The commands that farlinkctl carries out itself."""
        pin = served.tls(self.node)["pin"]
        trust = f"--ca {self.node.state}/tls-certificate.pem --name proxy1.example.net"
        host = f"register kiosk 198.51.100.40 --key {key} --server 127.0.0.1 --zone {SRP_ZONE}"
        watch = f"watch printer.{SRP_ZONE} A --server 127.0.0.1 --count 1"
        for line in (f"top --count 1 --socket {self.node.daemon.socket}",
                     f"{watch} --cleartext", f"{watch} --pin {pin}", f"{watch} {trust}",
                     f"{host} --cleartext --service Kiosk._http._tcp --port 80 --txt a=b "
                     "--subtype _s --lease 100 --key-lease 200",
                     f"{host} --pin {pin}", f"{host} {trust} --remove"):
            if output := self._run("farlinkctl", f"{line} --json"):
                # Which links top shows depends on the traffic, and so does which fields are null.
                self.names["json"].update(
                    field for field in json_fields(loads(output), f"farlinkctl-{line.split()[0]}")
                    if not field.endswith(" null"))

    def _use_during_outage(self, etcd):
        """Some fields have a value only while something is wrong."""
        etcd.kill()
        self.node.far.ip("link", "set", "far1", "down")
        until(lambda: not self.node.ask("network")["online"]
              and self.node.ask("status")["problems"], "the outage to be noticed")
        self._use_socket("status")
        self._use_socket("network")

    def _use_farlinkd(self):
        path = self.node.daemon.config_path
        self.node.daemon.stop()
        for program in ("farlinkd", "farlinkctl"):
            for flag in ("-h", "--help", "-V", "--version"):
                self._run(program, flag)
        self._run("farlinkd", f"-c {path} --check")
        self._run("farlinkd", f"--config {path} --check")
        line = "--interface trunk0 --zone plain.example.com --listen 127.0.0.1@5300"
        if self._run("farlinkd", f"{line} --check") is not None:
            # With no file, `status` has null for the file, the registrations and the network.
            with Daemon(self.node.proxy, arguments=line.split()).start() as plain:
                self.names["json"].update(json_fields(admin(plain, "status"), "status"))
