import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import stats

import bayestc
from bayestc import inference

pytestmark = pytest.mark.usefixtures("quick_compile")
TRANSITION = np.array([[0.9, 0.1], [0.3, 0.7]])
Y = np.array([[[3.0], [0.5]], [[-1.0], [2.0]]])


def walk(jump, transition=TRANSITION):
    """A random walk whose steps have a variance of 1 in mode 0, and `jump` in mode 1."""
    one = np.ones((2, 1, 1))
    return bayestc.SwitchingModel(
        transition=jnp.ones_like(jump) * transition,
        initial_probs=[0.5, 0.5],
        initial_mean=[[0.0], [1.0]],
        initial_cov=one,
        A=one,
        Q=jnp.array([1, jump]).reshape(2, 1, 1),
        C=one,
        R=one,
    )


def enumerated(jump, y):
    return np.log(
        sum(
            0.5 * TRANSITION[i, j] * stats.multivariate_normal([i, i], [[2, 1], [1, 2 + q]]).pdf(y)
            for i, (j, q) in itertools.product(range(2), enumerate([1, jump]))
        )
    )


@pytest.mark.parametrize("jumps", [4.0, np.array([4.0, 9.0])])
def test_a_batch_has_the_density_of_its_mode_paths(jumps):
    # Over two steps GPB2 merges nothing, and so is exact.
    exact = functools.partial(bayestc.gpb_filter, order=2)

    def model(jumps):
        inference.observe(
            "y", jax.vmap(walk)(jumps) if jumps.ndim else walk(jumps), Y, filter=exact
        )

    found = jax.jit(lambda jumps: log_density(model, (jumps,), {}, {})[0])(jumps)
    assert found == pytest.approx(sum(map(enumerated, np.broadcast_to(jumps, 2), Y[..., 0])))


def test_each_series_is_simulated_from_its_own_model():
    def model():
        return inference.observe("y", jax.vmap(walk)(np.array([1.0, 101.0])), Y)

    def simulate(key):
        return handlers.seed(handlers.uncondition(model), key)()

    y = jax.jit(jax.vmap(simulate))(jax.random.split(jax.random.key(0), 4000))
    # Mode 1 has probability 0.4 at the second step, and each reading adds a variance of 1.
    np.testing.assert_allclose(np.diff(y[..., 0])[..., 0].var(0), [3, 43], rtol=0.1)


def test_a_mistake_is_named():
    jumps = np.array([4.0, 9.0])
    with pytest.raises(ValueError, match="there are 2 models, so y needs"):
        inference.observe("y", jax.vmap(walk)(jumps), Y[0])
    with pytest.raises(ValueError, match="transpose it"):
        inference.observe("y", jax.vmap(walk, (0, None))(jumps, TRANSITION.T), Y)
