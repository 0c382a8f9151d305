"""Runs farlinkd in a namespace, and farlinkctl to talk to it.

    with Daemon(namespace, config_text).start() as daemon:
        daemon.ctl("stats")["queries"]
    Daemon(namespace, arguments=["--interface", "eth0"]).start()

The programs come from $FARLINK_BUILD, by default the repository's `build`. The daemon gets a
/run of its own, so its default control socket and DPDK's files meet no other instance's.
Sanitizers report through the exit status, which `stop` and the end of the block both check.
"""

import json
import os
from pathlib import Path
from typing import Any, Mapping, Sequence

from .errors import LabError
from .netns import Namespace
from .process import Process, Word, describe, run


def binary(name: str) -> Path:
    """The path of a built program, which must exist."""
    folder = os.environ.get("FARLINK_BUILD") or Path(__file__).resolve().parents[2] / "build"
    path = Path(folder, name).resolve()
    if not path.is_file():
        raise LabError(f"{path} is missing: run make, or set FARLINK_BUILD")
    return path


class Daemon:
    """`farlinkd [-c FILE] ARGUMENTS`, where FILE is `config_path` and holds `config`.

    Pass `socket` if the configuration sets server.control. `launcher` is a command that execs the
    daemon, such as setpriv with its options.
    """

    def __init__(self, namespace: Namespace, config: str | None = None, *,
                 arguments: Sequence[Word] = (), socket: Path | None = None,
                 env: Mapping[str, str] | None = None, launcher: Sequence[Word] = ()) -> None:
        self.namespace = namespace
        folder = namespace.lab.folder("farlinkd")
        self._run = folder / "run"
        self._run.mkdir()
        self.socket = socket or self._run / "farlink" / "control.sock"
        self.config_path = folder / "farlink.yaml"
        self._arguments = list(arguments)
        if config is not None:
            self.config_path.write_text(config, encoding="utf-8")
            self._arguments[:0] = ["-c", self.config_path]
        self._env = env
        self._launcher = list(launcher)
        self._process: Process | None = None
        self._unchecked = False

    @property
    def process(self) -> Process:
        """The process that was started last, for its `pid`, `wait_for_log` and so on."""
        if self._process is None:
            raise LabError("farlinkd was never started")
        return self._process

    def running(self) -> bool:
        return self._process is not None and self._process.running()

    def log(self) -> str:
        return self.process.log()

    def spawn(self) -> Process:
        """Start the daemon without waiting, as for a run that is meant to fail."""
        if self.running():
            raise LabError("farlinkd is already running")
        words = [*self._launcher, binary("farlinkd"), *self._arguments]
        self._process = self.namespace.spawn(*words, env=self._env, mounts={"/run": self._run})
        return self._process

    def start(self, timeout: float = 30) -> "Daemon":
        """Start the daemon and wait until it is ready. Raises with the log if it exits first."""
        process = self.spawn()
        try:
            process.wait_for_log(r"\bready$", timeout)
        except LabError:
            self.kill()
            raise
        self._unchecked = True
        return self

    def stop(self, timeout: float = 20) -> None:
        """Send SIGTERM, and raise with the log unless the daemon exits, or has exited, with 0.

        Does nothing after an earlier `stop` or `kill`.
        """
        if not self._unchecked:
            return
        self._unchecked = False
        if status := self.process.stop(timeout):
            raise self.process.failure(describe(status))

    def kill(self) -> None:
        """End the daemon as a crash would. Its files stay for the next run to find."""
        self._unchecked = False
        self.process.kill()

    def ctl_command(self, *words: str) -> list[str]:
        """The farlinkctl command line for this daemon. It works from any namespace."""
        return [str(binary("farlinkctl")), "-s", str(self.socket), *words]

    def ctl(self, *words: str) -> Any:
        """The parsed output of `farlinkctl WORDS --json`."""
        return json.loads(self.ctl_text(*words, "--json"))

    def ctl_text(self, *words: str) -> str:
        """The output of `farlinkctl WORDS`, as an operator sees it."""
        return run(self.ctl_command(*words)).stdout

    def __enter__(self) -> "Daemon":
        return self

    def __exit__(self, *_exception: object) -> None:
        # Check the exit status after an exception too: a crash is the likeliest cause of a timeout.
        self.stop()
