"""Start-up and exit for the demos and the benchmark: the check for root, and the exit status."""

import os
import shlex
import sys
from typing import Callable

from .errors import LabError
from .signals import Interrupted


def run_as_root(name: str, main: Callable[[], int]) -> int:
    """Call `main` and return the exit status. An error is printed after the program's `name`."""
    # Line by line, so that progress shows through a pipe and stays in order with errors.
    sys.stdout = open(1, "w", buffering=1, encoding="utf-8", closefd=False)
    try:
        if os.geteuid() != 0:
            raise LabError(f"needs root, for network namespaces. Run: sudo {shlex.join(sys.argv)}")
        return main()
    except (LabError, OSError) as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 1
    except Interrupted as interruption:
        return 128 + interruption.number
