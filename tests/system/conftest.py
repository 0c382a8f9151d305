"""Fixtures. Those that share a daemon start it when a test first needs it."""

from functools import cache

import pytest
from lab import Lab

pytest.register_assert_rewrite("support")

from support.configuration import checker  # noqa: E402
from support.testbed import AF_PACKET, SETUPS, Testbed  # noqa: E402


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
    """For `own_testbed`. A test overrides it by parametrizing."""
    return AF_PACKET


@pytest.fixture
def own_testbed(lab, setup):
    """A testbed for this test alone, whose daemon is yet to be started."""
    return Testbed(lab, setup)


@pytest.fixture(scope="session")
def shared_testbed():
    """A function from a set-up to the running testbed that all tests share."""
    with Lab() as lab:
        yield cache(lambda setup: Testbed(lab, setup).start())


@pytest.fixture(params=SETUPS, ids=str)
def testbed(request, shared_testbed):
    """Each shared testbed in turn."""
    shared = shared_testbed(request.param)
    yield shared
    assert shared.daemon.running(), shared.daemon.log()


@pytest.fixture
def link(testbed):
    return testbed.link()


@pytest.fixture
def client(testbed):
    return testbed.client()


@pytest.fixture
def rig(request, shared_testbed):
    """The name under which test_docs.py asks for `testbed`."""
    return shared_testbed(request.param)
