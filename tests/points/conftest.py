import pytest

from bayestc import points


@pytest.fixture(scope="session")
def made():
    """One machine with each kind of fault once in 40 throws each way."""
    return points.simulate(throws=40, faults=5, seed=1)


@pytest.fixture(scope="session")
def found(made):
    return points.monitor(made.throws)


@pytest.fixture(scope="session")
def sound():
    """Ten sound throws each way."""
    return points.simulate(throws=10, faults=0, seed=2).throws


@pytest.fixture(scope="session")
def few():
    """Five throws each way, of which those from normal to reverse have each kind of fault."""
    return points.simulate(throws=5, faults=5, seed=3)
