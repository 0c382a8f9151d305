"""The names under which test_docs.py and the release tests import parts of support.testbed."""

import pytest

from .testbed import AF_PACKET, INTERFACE, Link, Testbed as Rig, admin as report  # noqa: F401

on_one_setup = pytest.mark.parametrize("rig", [AF_PACKET], indirect=True, ids=str)
