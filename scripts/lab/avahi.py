"""Runs a real avahi-daemon on a host, as a device that advertises services.

    device = Avahi(host, "printer", [Service("Lobby", "_ipp._tcp", 631, ["rp=ipp/print"])])
    device.start()

Probing takes about two seconds, so start several devices with `start_all`. A device can be
started again after `stop` or `kill`, and then advertises what its attributes say at that time.
"""

import re
import shutil
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Iterable, Sequence
from xml.etree import ElementTree

from .errors import LabError
from .host import Host
from .process import Process

# Avahi announces three times (RFC 6762, section 8.3), over three seconds plus jitter, and then
# holds back a record that it has just sent for another half second. It logs none of this.
_ANNOUNCING_SECONDS = 4.5


@dataclass(frozen=True)
class Service:
    """A service instance. `type` is like "_ipp._tcp", and a subtype like "_universal"."""

    name: str
    type: str
    port: int
    txt: Sequence[str] = ()
    subtypes: Sequence[str] = ()


class Avahi:
    """Advertises `hostname`.local and `services`, on each enabled IP family that the host has.

    With `bus` the device gets its own D-Bus daemon, which `browse` needs. Other programs reach
    it with `env`.
    """

    def __init__(self, host: Host, hostname: str, services: Iterable[Service] = (), *,
                 ipv4: bool = True, ipv6: bool = True, bus: bool = False) -> None:
        self.host = host
        self.hostname = hostname
        self.services = list(services)
        self.ipv4 = ipv4 and host.ipv4 is not None
        self.ipv6 = ipv6 and host.ipv6 is not None
        self._folder = host.lab.folder(f"{host.path.name}-avahi")
        self._process: Process | None = None
        self._quiet_at = 0.0
        self.env = _start_bus(host) if bus else None

    @property
    def process(self) -> Process:
        """The avahi-daemon that was started last."""
        if self._process is None:
            raise LabError(f"Avahi device {self.hostname} was never started")
        return self._process

    def start(self, *, wait: bool = True) -> "Avahi":
        if self._process is not None and self._process.running():
            raise LabError(f"Avahi device {self.hostname} is already running")
        # A pid file left by a killed run could stop this one from starting.
        shutil.rmtree(self._folder)
        etc, run = self._folder / "etc", self._folder / "run"
        (etc / "services").mkdir(parents=True)
        run.mkdir()
        (etc / "avahi-daemon.conf").write_text(self._config(), encoding="utf-8")
        for number, service in enumerate(self.services):
            _write_service(service, etc / "services" / f"{number}.service")
        self._process = self.host.spawn("avahi-daemon", "--no-drop-root", "--no-chroot",
                                        "--no-rlimits", env=self.env,
                                        mounts={"/etc/avahi": etc, "/run": run})
        if wait:
            self.wait_established()
        return self

    def wait_established(self) -> None:
        """Wait until the host name and every service have passed probing."""
        self.process.wait_for_log("^Server startup complete")
        if re.search("^(Failed to (add|load) s|XML_Parse)", self.process.log(), re.MULTILINE):
            raise self.process.failure("rejected a service")
        for number in range(len(self.services)):
            self.process.wait_for_log(rf"/{number}\.service\) successfully established")
        self._quiet_at = time.monotonic() + _ANNOUNCING_SECONDS

    def wait_quiet(self) -> None:
        """Wait out the announcements, so that a proxy started next learns only by asking."""
        time.sleep(max(0.0, self._quiet_at - time.monotonic()))

    def browse(self, service_type: str) -> str:
        """The output of `avahi-browse --parsable --resolve` for a service type."""
        return self.host.run("avahi-browse", "--parsable", "--resolve", "--terminate", service_type,
                             env=self.env).stdout

    def stop(self) -> None:
        """Leave the link with goodbye packets."""
        self.process.stop()

    def kill(self) -> None:
        """Leave the link with no goodbye packets, as in a power cut."""
        self.process.kill()

    def _config(self) -> str:
        return ("[server]\n"
                f"host-name={self.hostname}\n"
                f"use-ipv4={'yes' if self.ipv4 else 'no'}\n"
                f"use-ipv6={'yes' if self.ipv6 else 'no'}\n"
                f"allow-interfaces={self.host.interface}\n"
                f"enable-dbus={'yes' if self.env else 'no'}\n"
                "[wide-area]\n"
                "enable-wide-area=no\n"
                "[publish]\n"
                "publish-hinfo=no\n"
                "publish-workstation=no\n")


def start_all(devices: Sequence[Avahi]) -> None:
    """Start devices side by side, and wait until all are established."""
    for device in devices:
        device.start(wait=False)
    for device in devices:
        device.wait_established()


def _start_bus(host: Host) -> dict[str, str]:
    """Start a D-Bus daemon, and return the environment that its clients need.

    The bus has an abstract socket, which is private to the host's network namespace.
    """
    address = "unix:abstract=bus"
    config = host.lab.folder("bus") / "bus.conf"
    config.write_text(f"<busconfig><listen>{address}</listen><auth>EXTERNAL</auth>"
                      '<policy context="default"><allow own="*"/><allow send_destination="*"/>'
                      '<allow receive_sender="*"/></policy></busconfig>', encoding="utf-8")
    bus = host.spawn("dbus-daemon", f"--config-file={config}", "--nofork", "--print-address")
    bus.wait_for_log(address)
    return {"DBUS_SYSTEM_BUS_ADDRESS": address}


def _write_service(service: Service, path: Path) -> None:
    group = ElementTree.Element("service-group")
    ElementTree.SubElement(group, "name").text = service.name
    element = ElementTree.SubElement(group, "service")
    fields = [("type", service.type), ("port", str(service.port))]
    fields += [("subtype", f"{subtype}._sub.{service.type}") for subtype in service.subtypes]
    fields += [("txt-record", entry) for entry in service.txt]
    for tag, text in fields:
        ElementTree.SubElement(element, tag).text = text
    ElementTree.ElementTree(group).write(path, encoding="utf-8", xml_declaration=True)
