import itertools

import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro.distributions import Normal

from bayestc.inference._laplace import laplace
from bayestc.inference._nuts import WARMUP, nuts
from bayestc.inference._target import Target

X = np.column_stack([np.ones(20), np.linspace(0, 3, 20)])
Y = X @ [1.0, -2.0] + np.random.default_rng(0).normal(size=20)
# Linear regression with a standard normal prior has a Gaussian posterior in closed form.
COV = np.linalg.inv(np.eye(2) + X.T @ X)
MEAN = COV @ X.T @ Y


@pytest.fixture(scope="module")
def target():
    return Target(
        lambda: {"b": numpyro.sample("b", Normal(np.zeros(2), 1))},
        lambda sites, y: -jnp.sum((y - X @ sites["b"]) ** 2) / 2,
        {"b": np.zeros(2)},
    )


def test_laplace_is_exact_for_a_gaussian_posterior(target):
    found = laplace(target, Y, np.ones(2))
    assert found.converged
    np.testing.assert_allclose(found.mode, MEAN, atol=1e-6)
    np.testing.assert_allclose(found.root @ found.root.T, COV, atol=1e-6)


def test_laplace_says_when_it_has_failed(target):
    assert not laplace(target, Y * np.nan, np.ones(2)).converged


def test_nuts_finds_the_posterior_from_a_wrong_guess(target):
    guess = laplace(target, Y, np.ones(2))._replace(mode=MEAN + 0.5, root=0.3 * np.eye(2))
    chain = nuts(target, Y, guess, np.random.default_rng(0))
    draws = np.array([row["position"] for row in itertools.islice(chain, WARMUP, 3000)])
    np.testing.assert_allclose(draws.mean(0), MEAN, atol=0.05)
    np.testing.assert_allclose(np.cov(draws.T), COV, rtol=0.2)
