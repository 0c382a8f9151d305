"""Waits for a condition, so that nothing depends on how fast the machine is."""

import time
from typing import Callable, TypeVar

from .errors import LabError

T = TypeVar("T")


def wait_until(condition: Callable[[], T | None], timeout: float, what: str) -> T:
    """Return the first true value of `condition`, or raise LabError after `timeout` seconds.

    `what` completes the phrase "waiting for ...". An exception from `condition` ends the wait.
    """
    deadline = time.monotonic() + timeout
    pause = 0.002
    while True:
        # Read the clock first, so that a stall during the last attempt leads to one more attempt.
        expired = time.monotonic() >= deadline
        if value := condition():
            return value
        if expired:
            raise LabError(f"timed out after {timeout:g} s waiting for {what}")
        time.sleep(pause)
        pause = min(2 * pause, 0.05)
