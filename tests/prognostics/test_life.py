import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from bayestc.prognostics import LifeDistribution
from bayestc.prognostics._passage import first_passage, noise_table


def passages(limits, drift, sd, step, horizon):
    def advance_of(chosen):
        def advance(state, noise):
            time, x = state[0] + step, state[1] + drift * step + sd * np.sqrt(step) * noise[0]
            return (time, x), time, x >= jnp.asarray(limits)[chosen]

        return advance

    zeros = jnp.zeros(len(limits))
    table = jnp.asarray(noise_table(0))
    return first_passage(advance_of, (zeros, zeros), 1, zeros + horizon, table, jax.random.key(0))


def test_a_life_beyond_the_horizon_is_infinite():
    assert passages(np.array([5, 10, 50]), 1, 0, 1, horizon=10).tolist() == [5, 10, np.inf]


def test_the_few_long_runs_keep_their_own_limits():
    limits = np.random.default_rng(0).permutation(np.r_[np.arange(1, 56), 300, 500, 700, 900, 2000])
    expected = np.where(limits > 1000, np.inf, limits)
    np.testing.assert_array_equal(passages(limits, 1, 0, 1, horizon=1000), expected)


def test_passages_of_a_wiener_process_are_inverse_gaussian():
    lives = passages(np.full(4000, 10.0), drift=1, sd=1, step=0.01, horizon=100)
    # Sampling at steps of h moves the limit by 0.5826 sd sqrt(h) (Siegmund 1979).
    limit = 10 + 0.5826 * 0.1
    assert stats.kstest(lives, stats.invgauss(1 / limit, scale=limit**2).cdf).pvalue > 0.01


def test_runs_beyond_the_horizon_count_in_every_figure():
    life = LifeDistribution(np.r_[np.arange(1, 61), np.full(40, np.inf)])
    assert (life.median, life.interval()) == (50, (3, np.inf))
    assert life.cdf([0, 30, 1e9]).tolist() == [0, 0.3, 0.6]
    assert life.repair_by(0.05) == 6
    grid = np.linspace(0, 150, 1501)
    assert np.trapezoid(life.pdf(grid), grid) == pytest.approx(0.6, abs=1e-3)
