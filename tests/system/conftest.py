"""Fixtures. Those that share a daemon start it when a test first needs it."""

from functools import cache

import pytest
from lab import Lab

pytest.register_assert_rewrite("support")

from support.configuration import checker  # noqa: E402
from support.rig import AF_PACKET, SETUPS, Rig  # noqa: E402


@pytest.fixture
def lab():
    with Lab() as made:
        yield made


@pytest.fixture
def check(lab):
    """Runs --check on a text. The file is named farlink.yaml."""
    return checker(lab.path)


@pytest.fixture
def setup():
    """For `own_rig`. A test overrides it by parametrizing."""
    return AF_PACKET


@pytest.fixture
def own_rig(lab, setup):
    """A rig for this test alone, whose daemon is yet to be started."""
    return Rig(lab, setup)


@pytest.fixture(scope="session")
def shared_rig():
    """A function from a set-up to the running rig that all tests share."""
    with Lab() as lab:
        yield cache(lambda setup: Rig(lab, setup).start())


@pytest.fixture(params=SETUPS, ids=str)
def rig(request, shared_rig):
    """Each shared rig in turn."""
    shared = shared_rig(request.param)
    yield shared
    assert shared.daemon.running(), shared.daemon.log()


@pytest.fixture
def link(rig):
    return rig.link()


@pytest.fixture
def client(rig):
    return rig.client()
