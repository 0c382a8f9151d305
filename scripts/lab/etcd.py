"""Runs a real etcd cluster, with all its members on one host.

etcd = Etcd(host, "192.0.2.100", members=3)
settings = {"network": {"etcd": etcd.urls}}
"""

import json
import shutil
from pathlib import Path
from typing import Sequence

from .netns import Namespace
from .process import Process, Word
from .wait import wait_until


class Etcd:
    """`tls` turns on TLS. It is a folder with ca.pem, server.pem and .key, client.pem and .key."""

    def __init__(self, namespace: Namespace, address: str, members: int = 1,
                 tls: Path | None = None) -> None:
        self.namespace = namespace
        self.urls = [f"http{'s' if tls else ''}://{address}:{2379 + 10 * number}"
                     for number in range(members)]
        self._tls = tls
        self._folder = namespace.lab.folder("etcd")
        self._peers = [f"http://127.0.0.1:{2380 + 10 * number}" for number in range(members)]
        self.processes: dict[int, Process] = {}
        self.start()

    def start(self) -> None:
        """Start each member that is not running, and wait until the cluster takes writes."""
        for number in range(len(self.urls)):
            if number not in self.processes or not self.processes[number].running():
                self.processes[number] = self.namespace.spawn("etcd", *self._options(number))
        wait_until(lambda: self.ctl("del", "ready", check=False), 30, "etcd to take writes")

    def kill(self, *, wipe: bool = False) -> None:
        for number, process in self.processes.items():
            process.kill()
            if wipe:
                shutil.rmtree(self._folder / str(number))

    def ctl(self, *words: Word, check: bool = True, urls: Sequence[str] = ()) -> str:
        """The output of etcdctl."""
        secure = [f"--cacert={self._tls}/ca.pem", f"--cert={self._tls}/client.pem",
                  f"--key={self._tls}/client.key"] if self._tls else []
        return self.namespace.run("etcdctl", f"--endpoints={','.join(urls or self.urls)}", *secure,
                                  *words, check=check, env={"ETCDCTL_API": "3"}).stdout

    def leader(self) -> int:
        """The leader's index in `urls` and `processes`."""
        members = json.loads(self.ctl("endpoint", "status", "--write-out=json"))
        return next(self.urls.index(member["Endpoint"]) for member in members
                    if member["Status"]["leader"] == member["Status"]["header"]["member_id"])

    def _options(self, number: int) -> list[str]:
        cluster = ",".join(f"m{index}={peer}" for index, peer in enumerate(self._peers))
        secure = [f"--trusted-ca-file={self._tls}/ca.pem", f"--cert-file={self._tls}/server.pem",
                  f"--key-file={self._tls}/server.key", "--client-cert-auth"] if self._tls else []
        return [f"--name=m{number}", f"--data-dir={self._folder / str(number)}",
                f"--listen-client-urls={self.urls[number]}",
                f"--advertise-client-urls={self.urls[number]}",
                f"--listen-peer-urls={self._peers[number]}",
                f"--initial-advertise-peer-urls={self._peers[number]}",
                f"--initial-cluster={cluster}", *secure]
