"""Orders for tests/faults/faults.c, which is preloaded into a daemon."""

import ctypes
import mmap
import os
from contextlib import contextmanager

from lab import binary


class Orders(ctypes.Structure):
    _fields_ = [*((field, ctypes.c_int64)
                  for field in "fail_one_in failed hoard hoarded clock_step stall".split()),
                ("stalled", ctypes.c_char * 16)]

    @contextmanager
    def given(self, **orders):
        for field, value in orders.items():
            setattr(self, field, value)
        try:
            yield
        finally:
            self.fail_one_in = self.hoard = self.stall = 0


def preload(lab):
    """`Orders`, and the launcher of the daemon that follows them."""
    path = lab.folder("faults") / "orders"
    path.write_bytes(bytes(ctypes.sizeof(Orders)))
    with path.open("r+b") as file:
        orders = Orders.from_buffer(mmap.mmap(file.fileno(), 0))
    sanitizer = os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"
    return orders, ["env", f"LD_PRELOAD={binary('faults.so')}", f"FARLINK_FAULTS={path}",
                    f"ASAN_OPTIONS={sanitizer}"]


def start_with_faults(rig, *changes):
    """Start the rig's daemon, and return its `Orders`."""
    orders, launcher = preload(rig.lab)
    rig.start(*changes, launcher=launcher)
    return orders
