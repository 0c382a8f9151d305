"""The Lab class, which owns every namespace, process and file that the other modules make.

    with Lab() as lab:
        switch = Switch(lab)

Leaving the block undoes everything in reverse order, also after an exception or an ending signal.
Labs share nothing, so several can run at once. A short-lived lab may plug hosts into the switch
of a long-lived one, which is how a test adds a device to a shared campus.

SIGKILL allows no clean-up. The kernel then ends the lab's processes, and what remains is idle:
the namespaces and the folder in /tmp, all named farlink-*.
"""

import atexit
import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Callable

from . import signals
from .errors import LabError


class Lab:
    def __init__(self) -> None:
        if os.geteuid() != 0:
            raise LabError("the lab needs root, to make network namespaces")
        signals.install()
        self._undo = ExitStack()
        with signals.uninterrupted():
            # Not $TMPDIR, which can be too long for the 108 bytes of a Unix socket's path.
            self.path = Path(tempfile.mkdtemp(prefix="farlink-", dir="/tmp"))
            self.defer(lambda: shutil.rmtree(self.path))
            atexit.register(self.close)
        # Whoever ran sudo should be able to read the logs.
        self.path.chmod(0o755)
        self.name = self.path.name

    def defer(self, undo: Callable[[], object]) -> None:
        """Call `undo` when the lab closes, even if another such call fails."""
        self._undo.callback(undo)

    def folder(self, name: str) -> Path:
        """Make an empty folder: `name`, or `name` and a number if that is taken."""
        path = self.path / name
        number = 1
        while True:
            try:
                path.mkdir()
                return path
            except FileExistsError:
                number += 1
                path = self.path / f"{name}-{number}"

    def close(self) -> None:
        """Undo everything. Closing twice is harmless."""
        with signals.uninterrupted():
            atexit.unregister(self.close)
            self._undo.close()

    def __enter__(self) -> "Lab":
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()
