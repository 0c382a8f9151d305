"""Turns SIGINT, SIGTERM and SIGHUP into an exception, so that clean-up runs.

`uninterrupted()` holds that exception back where it would cause a leak: between making a thing
and recording it, and during the clean-up itself.
"""

import signal
import threading
from contextlib import contextmanager
from types import FrameType
from typing import Iterator

ENDING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

_depth = 0
_held: int | None = None


class Interrupted(KeyboardInterrupt):
    """An ending signal arrived. Not a SystemExit, after which pytest would run the next test."""

    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)
        self.number = number


def on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def install() -> None:
    """Handle each ending signal that the program neither handles nor ignores."""
    if not on_main_thread():
        return
    for number in ENDING:
        if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
            signal.signal(number, _handle)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Delay Interrupted until the block ends.

    A signal mask cannot do this job, because child processes would inherit it.
    """
    global _depth, _held
    if not on_main_thread():
        yield
        return
    _depth += 1
    try:
        yield
    finally:
        _depth -= 1
        if _depth == 0 and _held is not None:
            number, _held = _held, None
            raise Interrupted(number)


def _handle(number: int, _frame: FrameType | None) -> None:
    global _held
    if _depth == 0:
        raise Interrupted(number)
    _held = number
