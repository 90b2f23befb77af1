import os
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import settings

jax.config.update("jax_enable_x64", True)
# One cache for the workers and for the commands that they start, so that each compiles once.
CACHE = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", tempfile.mkdtemp(prefix="bayestc-tests"))
jax.config.update("jax_compilation_cache_dir", CACHE)

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def network():
    """Five areas, in the first five states, with the gradual faults under way at the end."""
    from bayestc import circuits

    return circuits.simulate(areas=5, days=130, steps_per_day=24, ongoing=True, seed=3)


@pytest.fixture(scope="session")
def result(network):
    from bayestc import circuits

    return circuits.monitor(network.currents, network.layout, network.rain)


@pytest.fixture(scope="session")
def data_folder():
    return Path(__file__).parent / "data"


@pytest.fixture(scope="module")
def quick_compile():
    """For tests on little data, whose time would otherwise go to optimising the machine code."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
