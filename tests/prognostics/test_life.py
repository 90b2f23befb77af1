import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from bayestc.prognostics import LifeDistribution, Move, first_passage


def passages(limits, drift, sd, step, horizon):
    def advance(state, limits, now):
        time, x = state[0] + step, state[1] + drift * step + sd * np.sqrt(step) * now.normal[0]
        return Move((time, x), time, x >= limits)

    zeros = jnp.zeros(len(limits))
    options = {"horizon": zeros + horizon, "noises": 1, "narrow": True}
    key, limits = jax.random.key(0), jnp.asarray(limits)
    return first_passage(advance, (zeros, zeros), key, parameters=limits, **options).life


def test_kept_paths_are_a_random_walk_whose_first_crossings_are_the_lives():
    def advance(x, _, step):
        x = x + jax.random.normal(step.key, x.shape)
        return Move(x, step.taken + 1, x > 2, kept=x)

    life, paths = first_passage(
        advance, jnp.zeros(2000), jax.random.key(1), horizon=np.full(2000, 9), steps=16
    )
    assert stats.kstest(paths[-1], stats.norm(0, 4).cdf).pvalue > 0.01
    over = np.asarray(paths[:9]) > 2
    np.testing.assert_array_equal(life, np.where(over.any(0), over.argmax(0) + 1, np.inf))


def test_a_horizon_without_runs_or_paths_of_narrowed_runs_are_refused():
    with pytest.raises(ValueError, match="a value for each run"):
        first_passage(None, None, jax.random.key(0), horizon=5)
    with pytest.raises(ValueError, match="cannot keep their paths"):
        first_passage(None, None, jax.random.key(0), horizon=[5], steps=3, narrow=True)


def test_a_life_beyond_the_horizon_is_infinite():
    assert passages(np.array([5, 10, 50]), 1, 0, 1, horizon=10).tolist() == [5, 10, np.inf]


@pytest.mark.slow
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


def test_a_share_that_floats_cannot_hold_counts_whole_runs():
    life = LifeDistribution(range(1, 101))
    for percent in range(1, 100):
        for share in (percent / 100, 1 - (100 - percent) / 100, np.float32(percent / 100)):
            assert (life.quantile(share), life.repair_by(share)) == (percent, percent + 1)
    for tail in range(1, 50):
        assert life.interval(np.float32(1 - tail / 50)) == (tail, 100 - tail)
    assert [life.quantile(share) for share in (0, 0.0701, 1)] == [1, 8, 100]


def test_a_missing_time_has_no_chance_and_a_percentage_is_refused():
    life = LifeDistribution([1, 2])
    np.testing.assert_array_equal(life.cdf(np.ma.masked_equal([1, 99], 99)), [0.5, np.nan])
    for call in (life.quantile, life.interval):
        with pytest.raises(ValueError, match="from 0 to 1"):
            call(95)
