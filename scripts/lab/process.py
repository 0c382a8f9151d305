"""Runs commands to their end, and starts background processes that log to a file.

Each child leads a session of its own, so Ctrl-C reaches only the lab, which then ends its
children in order. A background process is reaped only when it is ended: until then its pid
cannot be reused, so a signal never reaches an unrelated process.
"""

import os
import re
import shlex
import signal
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Mapping, Sequence

from . import signals
from .errors import LabError
from .wait import wait_until

Word = str | int | Path
Result = subprocess.CompletedProcess[str]


def run(command: Sequence[Word], *, check: bool = True, timeout: float = 30,
        stdin: str = "", env: Mapping[str, str] | None = None) -> Result:
    """Run a command and capture its output. With `check`, a failure raises LabError."""
    words = [str(word) for word in command]
    try:
        result = subprocess.run(words, input=stdin, capture_output=True, timeout=timeout,
                                encoding="utf-8", errors="replace", env=_environment(env),
                                start_new_session=True)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise LabError(f"{shlex.join(words)}: {error}") from None
    if check and result.returncode != 0:
        raise LabError(f"{shlex.join(words)} {describe(result.returncode)}:\n"
                       f"{result.stdout}{result.stderr}")
    return result


def describe(status: int) -> str:
    """An exit status in words. A negative one is a signal, as in `subprocess`."""
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}"


class Process:
    """A background process. Start one with `Namespace.spawn`, so that the lab ends it."""

    def __init__(self, name: str, command: Sequence[Word], log_path: Path,
                 env: Mapping[str, str] | None = None) -> None:
        self.name = name
        self.log_path = log_path
        words = [str(word) for word in command]
        # The kernel sends this signal when the parent *thread* ends. Only the main thread lives
        # long enough for that to be safe.
        if signals.on_main_thread():
            words = ["setpriv", "--pdeathsig", "KILL", *words]
        with log_path.open("wb") as log:
            self._child = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                                           env=_environment(env), start_new_session=True)
        self.pid = self._child.pid

    def log(self) -> str:
        """Standard output and standard error so far."""
        return self.log_path.read_text(encoding="utf-8", errors="replace")

    def running(self) -> bool:
        if self._child.returncode is not None:
            return False
        return os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None

    def failure(self, problem: str) -> LabError:
        """An error to raise that names the process and quotes its log."""
        return LabError(f"{self.name} {problem}; its log:\n{self.log()}")

    def wait_for_log(self, pattern: str, timeout: float = 30) -> None:
        """Wait for a regular expression to match a line. Fails at once if the process exits."""
        expression = re.compile(pattern, re.MULTILINE)
        with suppress(LabError):
            wait_until(lambda: not self.running() or bool(expression.search(self.log())),
                       timeout, pattern)
        if expression.search(self.log()):
            return
        if self.running():
            raise self.failure(f"did not log '{pattern}' within {timeout:g} s")
        raise self.failure(f"{describe(self.kill())} before it logged '{pattern}'")

    def send_signal(self, number: int) -> None:
        if self.running():
            os.kill(self.pid, number)

    def wait(self, timeout: float = 30) -> int:
        """Wait for the process to exit by itself, and return its status."""
        wait_until(lambda: not self.running(), timeout, f"{self.name} to exit")
        return self.kill()

    def stop(self, timeout: float = 5) -> int:
        """Send SIGTERM, then SIGKILL after `timeout` seconds. Returns the exit status."""
        self.send_signal(signal.SIGTERM)
        with suppress(LabError):
            self.wait(timeout)
        return self.kill()

    def kill(self) -> int:
        """Send SIGKILL to the process and to what it forked. Returns the exit status."""
        with signals.uninterrupted():
            if self._child.returncode is None:
                os.killpg(self.pid, signal.SIGKILL)
            return self._child.wait()


def _environment(extra: Mapping[str, str] | None) -> dict[str, str]:
    # Plain `su` leaves the sbin folders, which hold the servers, out of the path.
    path = os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"
    return {**os.environ, "PATH": path, **(extra or {})}
