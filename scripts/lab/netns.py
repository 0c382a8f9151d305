"""Network namespaces, and the veth pairs between them.

    left, right = Namespace(lab, "left"), Namespace(lab, "right")
    veth(left, "eth0", right, "eth0")
    left.run("ip", "address", "add", "192.0.2.1/24", "dev", "eth0")
    with left.entered():
        client = socket.socket()        # stays in `left` after the block

No interface ever appears in the machine's own namespace, so no lab traffic can leave the lab.
"""

import ctypes
import os
import shlex
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Iterator, Mapping

from . import process, signals
from .owner import Lab
from .process import Process, Result, Word

_CLONE_NEWNET = 0x40000000
_LIBC = ctypes.CDLL(None, use_errno=True)


class Namespace:
    """A network namespace with its loopback up. `name` is unique; `path` is its own folder."""

    def __init__(self, lab: Lab, label: str) -> None:
        self.lab = lab
        self.path = lab.folder(label)
        self.name = f"{lab.name}-{self.path.name}"
        self._spawned = 0
        with signals.uninterrupted():
            process.run(["ip", "netns", "add", self.name])
            lab.defer(lambda: process.run(["ip", "netns", "delete", self.name]))
        for scope in ("all", "default"):
            # With no duplicate address detection, an IPv6 address is usable at once.
            self.sysctl(f"ipv6/conf/{scope}/accept_dad", 0)
            # A new namespace inherits the machine's IPv4 settings, which vary.
            self.sysctl(f"ipv4/conf/{scope}/rp_filter", 0)
        self.sysctl("ipv4/ip_forward", 0)
        self.ip("link", "set", "lo", "up")

    def command(self, *words: Word) -> list[str]:
        """The command line that runs `words` here, with a /sys that shows these interfaces."""
        return ["ip", "netns", "exec", self.name, *map(str, words)]

    def run(self, *words: Word, check: bool = True, timeout: float = 30, stdin: str = "",
            env: Mapping[str, str] | None = None) -> Result:
        """Run a command here to its end. With `check`, a failure raises LabError."""
        return process.run(self.command(*words), check=check, timeout=timeout, stdin=stdin, env=env)

    def ip(self, *words: Word) -> str:
        """Run `ip` here and return its output."""
        return process.run(["ip", "-netns", self.name, *words]).stdout

    def spawn(self, program: Word, *arguments: Word, env: Mapping[str, str] | None = None,
              mounts: Mapping[str, Path] | None = None) -> Process:
        """Start a background process here, which ends with the lab at the latest.

        `mounts` maps folders of the machine to the folders that this process sees in their place.
        """
        name = Path(str(program)).name
        words = [program, *arguments]
        if mounts:
            steps = [shlex.join(["mount", "--no-mtab", "--bind", str(source), target])
                     for target, source in mounts.items()]
            script = " && ".join([*steps, 'exec "$@"'])
            words = ["unshare", "--mount", "sh", "-c", script, "sh", *words]
        self._spawned += 1
        log_path = self.path / f"{name}.{self._spawned}.log"
        with signals.uninterrupted():
            child = Process(name, self.command(*words), log_path, env)
            self.lab.defer(child.stop)
        return child

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Move the calling thread here for the block. Sockets opened in it stay here."""
        with open("/proc/thread-self/ns/net", "rb") as home, \
                open(f"/run/netns/{self.name}", "rb") as here:
            try:
                _setns(here)
                yield
            finally:
                _setns(home)

    def sysctl(self, key: str, value: int | str) -> None:
        """Set a key below /proc/sys/net, such as "ipv4/ip_forward"."""
        with self.entered():
            Path("/proc/sys/net", key).write_text(str(value))

    def mac(self, interface: str) -> str:
        """An interface's Ethernet address, as "02:00:5e:00:53:01"."""
        return self.run("cat", f"/sys/class/net/{interface}/address").stdout.strip()


def veth(left: Namespace, left_name: str, right: Namespace, right_name: str, *,
         up: bool = True) -> None:
    """Join two namespaces with a veth pair."""
    left.ip("link", "add", "name", left_name, "type", "veth",
            "peer", "name", right_name, "netns", right.name)
    for namespace, name in ((left, left_name), (right, right_name)):
        # Offload leaves checksums unfinished and segments oversized, which only a kernel accepts.
        namespace.run("ethtool", "-K", name, "tx", "off")
        if up:
            namespace.ip("link", "set", name, "up")


def _setns(namespace: BinaryIO) -> None:
    # os.setns needs Python 3.12, and Debian 12 has 3.11.
    if _LIBC.setns(namespace.fileno(), _CLONE_NEWNET) != 0:
        number = ctypes.get_errno()
        raise OSError(number, f"setns: {os.strerror(number)}")
