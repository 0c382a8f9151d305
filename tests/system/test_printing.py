"""Prints a page across VLANs: Avahi advertises the printer, and the client asks only Unbound."""

from types import SimpleNamespace

import pytest
from lab import Avahi, Daemon, Host, Lab, Namespace, Router, Service, Switch, render, wait_until

from support import TIMEOUT
from support.clients import UdpClient

DOCUMENT = b"%PDF-1.4\n% A page for the printer in Building 9\n%%EOF\n"
LASER, EVE = "Laser (2nd floor)", "Eve"
HOST = "laser.bldg-9.example.com"
SETTINGS = {
    "server": {"hostname": "proxy1.example.net", "user": "root"},
    "ports": [{"device": "trunk0", "driver": "af_packet",
               "service": {"vlan": 20, "addresses": ["10.0.20.1/24"]}}],
    "links": [{"name": "bldg-9", "vlan": 109, "zone": "Building 9.example.com",
               "host-zone": "bldg-9.example.com", "addresses": ["10.0.109.1/24"]}],
    "timing": {"gather": "1500ms", "missing-type": "300ms"},
}
UNBOUND = """\
server:
    interface: 127.0.0.1
    username: ""
    chroot: ""
    directory: "{folder}"
    pidfile: ""
    use-syslog: no
    private-address: 10.0.0.0/8
"""
CUPSD = """\
Listen 0.0.0.0:631
Browsing No
WebInterface No
LogLevel info
<Location />
Order allow,deny
Allow from 10.0.20.0/24
</Location>
<Policy default>
<Limit All>
Order deny,allow
</Limit>
</Policy>
"""
# With no PPD the queue is raw. It is stopped, so a job's document stays in the spool folder.
QUEUE = "<Printer laser>\nDeviceURI file:///dev/null\nState Stopped\nAccepting Yes\nShared Yes\n" \
    "</Printer>\n"


@pytest.fixture(scope="module")
def site():
    with Lab() as lab:
        switch, proxy = Switch(lab), Namespace(lab, "proxy")
        switch.trunk(proxy, "trunk0", [20, 109])
        Router(lab, "router", switch, {20: ["10.0.20.254/24"], 109: ["10.0.109.254/24"]})
        printer = Host(lab, "printer", switch, 109, ["10.0.109.9/24"], ["10.0.109.254"])
        avahi = Avahi(printer, "laser", [
            Service(LASER, "_ipp._tcp", 631, ["rp=printers/laser"], ["_universal"]),
            Service(EVE, "_ipp._tcp", 8631, ["rp=ipp/print"])], bus=True)
        avahi.start(wait=False)
        client = Host(lab, "client", switch, 20, ["10.0.20.10/24"], ["10.0.20.254"])
        with Daemon(proxy, render(SETTINGS)).start() as daemon:
            config = client.path / "unbound.conf"
            config.write_text(UNBOUND.format(folder=client.path)
                              + daemon.ctl_text("delegation", "--format", "unbound"))
            client.spawn("unbound", "-d", "-c", config).wait_for_log("start of service")
            avahi.wait_established()
            yield SimpleNamespace(printer=printer, client=client, avahi=avahi)


def run_on(client, *words):
    """Runs a program whose C library asks only the client's Unbound. Returns its output."""
    files = {"resolv.conf": "nameserver 127.0.0.1\nsearch example.com\n",
             "nsswitch.conf": "passwd: files\ngroup: files\nhosts: dns\n"}
    for file, text in files.items():
        (client.path / file).write_text(text)
    process = client.spawn(*words, mounts={f"/etc/{file}": client.path / file for file in files})
    process.wait()
    return process.log()


def discover(client, label):
    """Browses the domain that lb names. Returns a listed printer's host, port and `rp`."""
    resolver = UdpClient(client, "127.0.0.1")

    def one(owner, kind):
        [[rdata]] = resolver.ask(str(owner), kind, edns=0).answer
        return rdata

    domain = one("lb._dns-sd._udp.example.com", "PTR").target
    listed = resolver.ask(f"_ipp._tcp.{domain}", "PTR", edns=0).answer
    [instance] = [each.target for rrset in listed for each in rrset
                  if each.target[0] == label.encode()]
    service = one(instance, "SRV")
    keys = dict(each.decode().split("=", 1) for each in one(instance, "TXT").strings)
    return service.target.to_text(omit_final_dot=True), service.port, keys["rp"]


def wait_for_port(server, host, port):
    wait_until(lambda: not server.running() or host.run("ss", "-Hltn", f"sport = {port}").stdout,
               TIMEOUT, f"port {port}")
    assert server.running(), server.log()


def start_cups(host, *settings):
    """Returns cupsd and its spool folder. The mounts keep to the paths that AppArmor allows."""
    etc, spool, cache, run = (host.lab.folder(f"cups-{each}")
                              for each in ("etc", "spool", "cache", "run"))
    (etc / "cupsd.conf").write_text(CUPSD + "".join(f"{line}\n" for line in settings))
    (etc / "cups-files.conf").write_text("ErrorLog stderr\nAccessLog stderr\nPageLog stderr\n"
                                         "Printcap /run/cups/printcap\n")
    (etc / "printers.conf").write_text(QUEUE)
    cupsd = host.spawn("cupsd", "-f", mounts={"/etc/cups": etc, "/var/spool/cups": spool,
                                              "/var/cache/cups": cache, "/run": run})
    wait_for_port(cupsd, host, 631)
    return cupsd, spool


def print_page(client, label=LASER):
    host, port, path = discover(client, label)
    assert host == HOST
    (client.path / "page.pdf").write_bytes(DOCUMENT)
    return run_on(client, "ipptool", "-4", "-tv", "-T", "10", "-f", client.path / "page.pdf",
                  f"ipp://{host}:{port}/{path}", "print-job.test")


def test_cups_refuses_the_host_header_until_it_has_a_server_alias(site):
    cupsd, spool = start_cups(site.printer)
    output = print_page(site.client)
    assert "[FAIL]" in output, output
    cupsd.wait_for_log(f'using invalid Host: field "{HOST}')
    assert list(spool.glob("d*")) == []
    cupsd.stop()

    cupsd, spool = start_cups(site.printer, f"ServerAlias {HOST}")
    output = print_page(site.client)
    assert "[PASS]" in output, output + cupsd.log()
    assert [path.read_bytes() for path in spool.glob("d*")] == [DOCUMENT]


def test_ippeveprinter_refuses_the_host_header_until_it_is_given_the_name(site):
    hosts, spool = site.printer.path / "hosts", site.printer.lab.folder("eve")
    # With -n, it listens at the name's addresses, and needs one of each family.
    site.printer.ip("address", "add", "2001:db8:109::9/128", "dev", "lo")
    hosts.write_text(f"10.0.109.9 {HOST}\n2001:db8:109::9 {HOST}\n")

    def start(*options):
        server = site.printer.spawn("ippeveprinter", "-v", "-k", "-d", spool, "-p", 8631,
                                    "-r", "off", "-f", "application/pdf", *options, EVE,
                                    env=site.avahi.env, mounts={"/etc/hosts": hosts})
        wait_for_port(server, site.printer, 8631)
        return server

    server = start()
    assert "[FAIL]" in print_page(site.client, EVE)
    server.wait_for_log(f"Bad Host: header '{HOST}'")
    assert list(spool.iterdir()) == []
    server.stop()

    server = start("-n", HOST)
    output = print_page(site.client, EVE)
    assert "[PASS]" in output, output + server.log()
    assert [path.read_bytes() for path in spool.iterdir()] == [DOCUMENT]


def test_the_c_library_refuses_the_same_host_in_the_rich_text_zone(site):
    rich = "laser.Building 9.example.com"
    [[record]] = UdpClient(site.client, "127.0.0.1").ask(rich, "A").answer
    assert record.address == "10.0.109.9"
    assert run_on(site.client, "getent", "ahostsv4", HOST).startswith("10.0.109.9 ")
    assert run_on(site.client, "getent", "ahostsv4", rich) == ""
