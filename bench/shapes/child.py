"""Runs a function in a forked process, so that it cannot delay the other parts of a shape."""

import ctypes
import multiprocessing
import os
import signal
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Callable, Generic, TypeVar

from lab import Interrupted, LabError

Result = TypeVar("Result")

_PR_SET_PDEATHSIG = 1


class Child(Generic[Result]):
    """Calls `work` with a connection to the parent, which becomes readable when `work` should end.

    With `core`, the process runs only on that core.
    """

    def __init__(self, work: Callable[[Connection], Result], core: int | None = None) -> None:
        self.connection, theirs = multiprocessing.Pipe()
        self._process = multiprocessing.get_context("fork").Process(target=_run,
                                                                    args=(work, theirs, core))
        self._process.start()
        theirs.close()

    def receive(self) -> Result:
        """The next thing that `work` sends or returns. Raises the LabError that ended it."""
        try:
            result: Result | LabError = self.connection.recv()
        except (EOFError, ConnectionError):
            raise LabError("a process of the benchmark ended without a result") from None
        if isinstance(result, LabError):
            raise result
        return result

    def ask(self) -> Result:
        """Signal `work` through the connection, and wait for what it sends or returns."""
        with suppress(BrokenPipeError):
            self.connection.send(None)
        return self.receive()

    def close(self) -> None:
        self._process.terminate()
        self._process.join()
        self.connection.close()


def _run(work: Callable[[Connection], object], parent: Connection, core: int | None) -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
    if core is not None:
        os.sched_setaffinity(0, {core})
    with suppress(Interrupted):
        try:
            parent.send(work(parent))
        except (LabError, OSError) as error:
            parent.send(LabError(str(error)))
        # Closing a connection that has unread data would reset it, and lose the result.
        while True:
            parent.recv()
