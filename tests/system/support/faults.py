"""Injects faults into a daemon, through the preloaded library of tests/faults/faults.c."""

import ctypes
import mmap
import os
from contextlib import contextmanager

from lab import binary


class Faults(ctypes.Structure):
    """The struct that the test and the library share in a mapped file. faults.c explains it."""

    _fields_ = [*((field, ctypes.c_int64) for field in
                  "fail_one_in failed hold_buffers buffers_held clock_step stall "
                  "refuse_bursts".split()),
                ("stalled", ctypes.c_char * 16)]

    @contextmanager
    def injected(self, **faults):
        """Set these fields for the block."""
        for field, value in faults.items():
            setattr(self, field, value)
        try:
            yield
        finally:
            self.fail_one_in = self.hold_buffers = self.stall = 0


def preload(lab):
    """Returns a `Faults`, and a launcher that starts a daemon under its control."""
    path = lab.folder("faults") / "faults"
    path.write_bytes(bytes(ctypes.sizeof(Faults)))
    with path.open("r+b") as file:
        faults = Faults.from_buffer(mmap.mmap(file.fileno(), 0))
    sanitizer = os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"
    return faults, ["env", f"LD_PRELOAD={binary('faults.so')}", f"FARLINK_FAULTS={path}",
                    f"ASAN_OPTIONS={sanitizer}"]


def start_with_faults(testbed, *changes):
    """Start the testbed's daemon, and return its `Faults`."""
    faults, launcher = preload(testbed.lab)
    testbed.start(*changes, launcher=launcher)
    return faults
