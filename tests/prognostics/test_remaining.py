import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bayestc
from bayestc.prognostics import remaining_life, sample_lives
from tests.helpers import assert_lowers_to_cuda, compilations

pytestmark = pytest.mark.usefixtures("quick_compile")
KEY, ONE = jax.random.key(0), np.ones((2, 1, 1))
PARTICLES = bayestc.ParticleModel(
    initial=lambda key, p: jnp.zeros(1),
    transition=lambda key, x, p, u: x + p["drift"] * u,
    log_density=lambda y, x, p, u: 0.0,
)


def model(drifts=(1.0, 1.0), **changes):
    """A level that moves by each mode's drift times the input."""
    return bayestc.SwitchingModel(
        **{
            "transition": np.eye(2),
            "initial_probs": [1.0, 0.0],
            "initial_mean": np.zeros((2, 1)),
            "initial_cov": 0 * ONE,
            "A": ONE,
            "B": np.reshape(drifts, (2, 1, 1)),
            "Q": 0 * ONE,
            "C": ONE,
            "R": ONE,
        }
        | changes
    )


def known(probs=(1.0, 0.0), variance=0.0):
    return bayestc.FilterResult(0.0, np.array([probs]), np.zeros((1, 1)), variance * ONE[:1])


def cloud(drifts, weights):
    parameters = {"drift": np.array(drifts)}
    return bayestc.ParticleCloud(np.zeros((2, 1)), parameters, np.log(weights), True)


def life(model, belief, **options):
    return remaining_life(model, belief, KEY, **{"horizon": 10, "u": [[1.0]]} | options)


@pytest.mark.parametrize("kind", ["switching", "particles"])
@pytest.mark.parametrize(
    ("drift", "options", "expected"),
    [
        (1, {"above": 5}, 5),
        (1, {"above": 10}, 10),
        (1, {"above": 10.5}, np.inf),
        (1, {"above": 50}, np.inf),
        (0, {"above": 5}, np.inf),
        (1, {"above": -1}, 0),
        (-1, {"above": 2, "below": -4}, 4),
        (1, {"above": 3, "step": 0.1, "horizon": 0.3}, 0.3),
    ],
)
def test_a_life_without_noise_is_exact(kind, drift, options, expected):
    pair = model((drift, drift)), known()
    pair = pair if kind == "switching" else (PARTICLES, cloud([drift, drift], [0.5, 0.5]))
    np.testing.assert_allclose(life(*pair, **options).samples, expected)


def test_weighted_particles_beyond_the_horizon_count_in_the_quantiles():
    found = life(PARTICLES, cloud([1, 0.1], [0.4, 0.6]), above=5)
    assert (found.quantile(0.39), found.median, found.cdf(1e9)) == (5, np.inf, 0.4)


def test_the_wait_for_a_mode_is_geometric():
    sudden = model((0.0, 1.0), transition=[[0.8, 0.2], [0.0, 1.0]])
    found = life(sudden, known(), above=1, horizon=30)
    np.testing.assert_allclose(found.cdf(range(31)), stats.geom.cdf(range(31), 0.2), atol=0.025)


def test_the_present_state_and_the_noise_of_readings_count():
    vague = life(model(), known(variance=4.0), above=3)
    np.testing.assert_allclose(vague.cdf(range(8)), stats.norm.cdf(range(8), 3, 2), atol=0.025)
    noisy = life(model((0.0, 0.0), R=4 * ONE), known(), above=2, measured=True)
    expected = 1 - stats.norm.cdf(1) ** np.arange(1, 9)
    np.testing.assert_allclose(noisy.cdf(range(8)), expected, atol=0.025)


@pytest.mark.slow
def test_a_wiener_process_has_an_inverse_gaussian_life():
    wiener = model((0.05, 0.05), Q=0.05 * ONE)
    found = life(wiener, known(), above=10, step=0.05, horizon=100)
    # Sampling at steps of h moves the limit by 0.5826 sd sqrt(h) (Siegmund 1979).
    limit, times = 10 + 0.5826 * 0.05**0.5, np.arange(5, 20)
    expected = stats.invgauss.cdf(times + 0.025, 1 / limit, scale=limit**2)
    np.testing.assert_allclose(found.cdf(times + 1e-9), expected, atol=0.025)


def test_a_state_keeps_each_mode_with_its_own_level():
    state = bayestc.FilterState(np.log([0.3, 0.7]), np.array([[1.0], [4.0]]), 0 * ONE)
    found = life(model((2.0, 1.0)), state, above=5)
    np.testing.assert_allclose(found.cdf([1, 2, 3]), [0, 0.7, 1], atol=0.025)


@pytest.mark.slow
def test_inputs_line_up_as_in_the_filters():
    u = [[5.0], [0.0], [1.0]]
    assert life(model(), known(), above=7, u=u).median == 4
    assert life(PARTICLES, cloud([1, 1], [0.5, 0.5]), above=7, u=u).median == 8


@pytest.mark.slow
def test_readings_keep_each_mode_with_its_own_level():
    # After the reading 3 the levels are 1.5 and 3.5, each with a variance of a half.
    apart = model((0.0, 1.0), initial_probs=[0.5, 0.5], initial_mean=[[0], [4]], initial_cov=ONE)
    weights = stats.norm.pdf(3, [0, 4], 2**0.5)
    levels = np.array([[1.5, 3.5 + k] for k in range(6)])
    expected = stats.norm.sf(4, levels, 0.5**0.5) @ weights / weights.sum()
    found = life(apart, [[np.nan], [3.0]], above=4, u=[[0.0], [1.0]])
    np.testing.assert_allclose(found.cdf(range(6)), expected, atol=0.025)


@pytest.mark.slow
def test_a_model_that_varies_with_time_runs_on_from_the_last_reading():
    gains = np.reshape([2, 1, 0, 3], (4, 1, 1, 1)) * ONE
    varying = bayestc.TimeVaryingModel(**vars(model()) | {"B": gains}, varying=["B"])
    # From 2 at the second reading the level goes to 3, 3, 6 and 9.
    assert life(varying, np.zeros((2, 1)), above=9).median == 4


@pytest.mark.slow
def test_posterior_draws_are_mixed_evenly():
    models = bayestc.stack([model((1.0, 1.0)), model((2.0, 2.0))])
    beliefs = jax.tree.map(lambda a: np.stack([a, a]), known())
    with pytest.warns(UserWarning, match='mixed into one life. Say so with leading="draw"'):
        found = life(models, beliefs, above=36, indicator=lambda x: x[0] ** 2)
    assert found.cdf([2, 3, 5, 6]).tolist() == [0, 0.5, 0.5, 1]


@pytest.mark.parametrize(("drifts", "levels"), [((1.0, 1.0), (0, 0.1)), ((1.0, 2.0), (0, 3))])
def test_the_filter_results_of_two_assets_are_not_mixed_into_one_life(drifts, levels):
    models = bayestc.stack([model((drift, drift)) for drift in drifts])
    beliefs = jax.tree.map(lambda a: np.stack([a, a]), known())
    beliefs = beliefs._replace(mean=np.reshape(levels, (2, 1, 1)))
    with pytest.raises(ValueError, match='life for each, pass leading="series"'):
        life(models, beliefs, above=6)


def drifting(drifts):
    """Return a model for each drift in a nested list, with those axes leading."""
    if np.ndim(drifts):
        return jax.tree.map(lambda *leaves: np.stack(leaves), *map(drifting, drifts))
    return model((drifts, drifts))


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_each_series_of_a_fleet_keeps_its_own_life():
    def lives(*arguments, **options):
        found = life(*arguments, above=12, horizon=20, **options)
        return [np.unique(own.samples).tolist() for own in found]

    y, fleet = np.zeros((2, 1, 1)), drifting([1.0, 3.0])
    assert lives(fleet, y) == [[12], [4]]
    assert lives(fleet, bayestc.imm_init(fleet), leading="series") == [[13], [5]]
    assert lives(fleet, y, u=[[[2.0]], [[0.5]]]) == [[6], [8]]
    # There are as many draws as series, so only the names tell them apart.
    both = drifting([[1.0, 3.0], [2.0, 4.0]])
    assert lives(both, y, leading=("draw", "series")) == [[6, 12], [3, 4]]
    assert lives(fleet, y, leading="draw") == [[4, 12], [4, 12]]


@pytest.mark.slow
def test_a_new_length_of_history_compiles_nothing():
    gains = np.ones((700, 2, 1, 1))
    gains[690:] = 2
    varying = bayestc.TimeVaryingModel(**vars(model()) | {"B": gains}, varying=["B"])

    def after(steps):
        y = np.zeros((steps, 1))
        return life(varying, y, above=steps + 7, u=np.ones((steps + 3, 1))).median

    assert after(5) == 8
    with compilations() as events:
        assert [after(6), after(300), after(689)] == [8, 8, 5]
        jax.jit(lambda x: x + 1)(1.0)
    # The one compilation is that of the line above, which shows that they are heard.
    assert len(events) == 1


@pytest.mark.slow
def test_sample_lives_is_pure_and_what_it_cannot_refuse_is_nan():
    def lives(model, y, above):
        return sample_lives(model, y, KEY, above=above, horizon=10, u=[[1.0]], runs=8)

    def total(*arguments):
        found = lives(*arguments)
        return found.sum(), found

    models, y = drifting([1.0, 2.0, 0.0, 1.0, 1.0]), np.zeros((5, 3, 1))
    y[3], above = np.inf, np.array([6, 6, 6, 6, np.nan])
    slope, found = jax.jit(jax.vmap(jax.grad(total, has_aux=True)))(models, y, above)
    np.testing.assert_array_equal(found.T, [[4, 1, np.inf, np.nan, np.nan]] * 8)
    assert not slope.B.any()
    assert_lowers_to_cuda(jax.vmap(lives), models, y, above)


def test_sample_lives_gives_the_runs_of_remaining_life_which_names_it_when_traced():
    vague, options = known(variance=4.0), {"above": 3, "horizon": 10, "u": [[1.0]]}
    found = sample_lives(model(), vague, KEY, **options)
    np.testing.assert_array_equal(np.sort(found), life(model(), vague, above=3).samples)
    for transform in (jax.jit, jax.vmap):
        with pytest.raises(ValueError, match="sample_lives"):
            transform(lambda above: life(model(), vague, above=above))(np.ones(1))


@pytest.mark.parametrize(
    ("pair", "options", "message"),
    [
        ((model(), known()), {"above": None}, "give a threshold"),
        ((model(), known()), {"above": np.nan}, "must be numbers"),
        ((model(), known()), {"below": 6}, "rising order"),
        ((model(), known()), {"horizon": np.inf}, "finite"),
        ((model(), known()), {"u": None}, "take 1 inputs, but u has 0"),
        ((model(), known()), {"output": 1}, "has 1 outputs"),
        ((model(), known(variance=np.nan)), {}, "belief holds NaN"),
        ((bayestc.stack([model()] * 3), known()), {"leading": "draw"}, "same axes"),
        ((bayestc.stack([model()] * 3), np.zeros((2, 4, 1))), {}, "2 series, but .* models of 3"),
        ((model(), np.zeros((2, 4, 1))), {"u": np.ones((3, 4, 1))}, "2 series, time, input"),
        ((model(), np.zeros(4)), {}, r"axes \(time, output\) or \(series, time, output\)"),
        ((model(), known()), {"above": [1, 2]}, "above must be one number"),
        ((model(), np.zeros((3, 1))), {"u": np.ones((2, 1))}, "2 rows for 3 readings"),
        ((PARTICLES, known()), {}, "expected a ParticleResult"),
        ((PARTICLES, cloud([1, np.nan], [0.5, 0.5])), {}, "2000 of 4000 runs turned NaN"),
    ],
)
def test_a_mistake_is_named(pair, options, message):
    with pytest.raises(ValueError, match=message):
        life(*pair, **{"above": 5} | options)
