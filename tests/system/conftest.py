"""The fixtures of the system tests. A shared daemon starts when a test first needs it."""

from functools import cache

import pytest
from lab import Lab

pytest.register_assert_rewrite("support")

from support.cluster import ClusterTestbed  # noqa: E402
from support.configuration import checker  # noqa: E402
from support.testbed import AF_PACKET, SETUPS, Testbed  # noqa: E402


@pytest.fixture
def lab():
    with Lab() as made:
        yield made


@pytest.fixture
def check(lab):
    """A function that runs `farlinkd --check` on a text, saved as farlink.yaml."""
    return checker(lab.path)


@pytest.fixture
def state(lab):
    """An empty folder for server.state."""
    return lab.folder("state")


@pytest.fixture
def cluster(lab):
    return ClusterTestbed(lab)


@pytest.fixture
def setup():
    """The driver and workers of `own_testbed`. A test overrides this by parametrizing `setup`."""
    return AF_PACKET


@pytest.fixture
def own_testbed(lab, setup):
    """A testbed for this test alone, whose daemon is yet to be started."""
    return Testbed(lab, setup)


@pytest.fixture(scope="session")
def shared_testbed():
    """A function that returns the running testbed of a set-up, which all tests share."""
    with Lab() as lab:
        yield cache(lambda setup: Testbed(lab, setup).start())


@pytest.fixture(params=SETUPS, ids=str)
def testbed(request, shared_testbed):
    """Runs a test once on each shared testbed, and checks that the daemon survived."""
    shared = shared_testbed(request.param)
    yield shared
    assert shared.daemon.running(), shared.daemon.log()


@pytest.fixture
def link(testbed):
    return testbed.link()


@pytest.fixture
def client(testbed):
    return testbed.client()
