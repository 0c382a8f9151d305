"""The marker that goes with the `rig` fixture of conftest.py. Only test_docs.py uses either."""

import pytest

from .testbed import AF_PACKET

on_one_setup = pytest.mark.parametrize("rig", [AF_PACKET], indirect=True, ids=str)
