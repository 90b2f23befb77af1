"""The parts of the track circuit model, each against a reference of its own."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm

import bayestc
from bayestc import InputError
from bayestc.circuits import STATES, FaultLibrary
from bayestc.circuits.data._neighbours import masked_median, neighbour_medians, neighbour_table
from bayestc.circuits.diagnosis import _diagnose
from bayestc.circuits.diagnosis._bins import empty_bins, extend
from bayestc.circuits.model import _curves, _modes
from bayestc.circuits.model._healthy import healthy_model
from tests.circuits.known import PARAMETERS

LIBRARY = FaultLibrary.load()


def test_the_healthy_model_is_observable():
    model = healthy_model(PARAMETERS, 1.0)
    assert np.linalg.matrix_rank(np.vstack([model.C * model.decay**k for k in range(5)])) == 5


def test_the_model_has_thirteen_modes_and_finds_a_step_through_the_public_filter():
    model = _modes.switching_model(PARAMETERS, jnp.asarray(0.2), LIBRARY, 0.02)
    assert model.A.shape == (13, 7, 7)
    y = np.zeros((40, 3))
    y[20:, 0] = -0.1
    out = bayestc.imm_filter(model, y, np.zeros((40, 3)))
    assert (
        out.mode_probs.argmax(1).tolist()
        == [_modes.SOUND] * 20 + [_modes.LEVEL_STEP] + [_modes.CONSTANT] * 19
    )
    assert out.mean[-1, _modes.INTENSITY] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("step_days", [1 / 144, 1 / 24])
def test_faults_start_at_the_library_rate_whatever_the_step(step_days):
    leaving = 1 - _modes.transition(LIBRARY, step_days)[0, 0]
    assert leaving / step_days * 365.25 == pytest.approx(4 * 0.1 + 10, rel=1e-3)


def test_the_soft_threshold_is_a_normal_distribution_function():
    values = np.linspace(0, 0.2, 101)
    np.testing.assert_allclose(
        _diagnose.soft_threshold(values, 0.1), norm.cdf(values, 0.1, 0.015), atol=2e-4
    )


def test_the_rate_classifier_tells_the_gradual_faults_apart():
    # Half-way through a line of 60 days, a curve with k = 8 over 25 days, and a line of 350 days.
    rates = jnp.array([1 / 60, 0.5 * 8 / 25, 1 / 350])
    probs = _diagnose.classify_rate(_diagnose.make_rules(LIBRARY, 0.02), jnp.full(3, 0.5), rates)
    assert (np.diag(probs) > 0.95).all()


@given(st.sampled_from([2, 4, 16]), st.integers(0, 100))
def test_the_masked_median_is_numpys(slots, seed):
    rng = np.random.default_rng(seed)
    values, usable = rng.integers(5, size=(slots, 9)) * 1.0, rng.random((slots, 9)) < 0.6
    expected = np.ma.median(np.ma.array(values, mask=~usable), axis=0).filled(np.nan)
    np.testing.assert_array_equal(masked_median(values, usable), expected)


def test_faulty_neighbours_are_left_out_unless_the_own_track_shares_the_fault():
    layout = pd.DataFrame({"track": list("aaaabbba"), "area": list("xxxxxxxy")})
    relative = jnp.array([0, 1, 2, 4, 8, 16, -32, 64.0])
    alone, shared = np.arange(8) == 1, np.isin(np.arange(8), [2, 4])
    table = jnp.asarray(neighbour_table(layout))
    medians = neighbour_medians(
        table, relative, relative - 10, jnp.array(alone), jnp.array(alone | shared)
    )
    assert medians[:, 0].tolist() == [3, 16]
    assert np.isnan(medians[:, 7]).all()


@given(st.lists(st.integers(1, 999), max_size=4))
def test_bins_hold_the_sums_of_their_steps_however_the_log_is_divided(cuts):
    residual, bins = np.random.default_rng(0).normal(size=(1000, 3)), empty_bins(7)
    for part in np.split(residual, sorted(cuts)):
        bins = extend(bins, part, 0.02)
    assert (bins.edges[0], bins.edges[-1], len(bins.edges) < 40) == (7, 1007, True)
    expected = [part.sum(0) for part in np.split(residual, bins.edges[1:-1] - 7)]
    np.testing.assert_allclose(bins.sums, expected, atol=1e-12)


# The weights are exact for a fault older than the log. An onset inside a bin is a kink, which the
# two-point mean and the Laplace integral only approximate.
@pytest.mark.parametrize(("onset", "tolerance"), [(-10, 1e-3), (8, 0.05)])
def test_curve_weights_match_integration_over_onsets(onset, tolerance):
    steps, rng = np.arange(200), np.random.default_rng(1)
    noise = _curves.Background(
        np.array([0.02**2]), np.array([40.0]), np.ones((3, 1)), 0.01**2 * np.eye(3), 0.1
    )
    cov = 0.02**2 * np.exp(-np.abs(steps[:, None] - steps) / 40) + 0.01**2 * np.eye(200)
    rates = np.array([0.02, 0.025, 0.03, 0.035])
    own = rng.multivariate_normal(-0.027 * np.maximum(0.1 * steps - onset, 0), cov)
    bins = extend(empty_bins(0), np.c_[own, np.full((200, 2), np.nan)], 0.1)
    lines = _curves.Curves(np.ones(4, int), rates, np.full(4, 1e-9), np.zeros(4), np.zeros(4))

    paths = rates[:, None, None] * np.maximum(0.1 * steps - np.linspace(-30, 19, 1000)[:, None], 0)
    member = (steps >= bins.edges[:-1, None]) & (steps < bins.edges[1:, None])
    mean = member / member.sum(1, keepdims=True)
    expected = multivariate_normal(cov=mean @ cov @ mean.T).pdf((own + paths) @ mean.T).sum(1)
    weighed = _curves.weigh(lines, bins, noise, 0.3, 0.0)
    np.testing.assert_allclose(weighed.probs, expected / expected.sum(), atol=tolerance)


def test_a_library_keeps_the_defaults_that_it_does_not_change_and_saves_whole(tmp_path):
    (tmp_path / "mine.toml").write_text("[insulated_joint]\nlife_days = [10, 20]\n")
    library = FaultLibrary.load(tmp_path / "mine.toml")
    assert (library.insulated_joint.life_days, library.insulated_joint.growth) == ((10, 20), (2, 4))
    library.save(tmp_path / "saved.toml")
    assert FaultLibrary.load(tmp_path / "saved.toml") == library
    assert all(f"[{state}]" in (tmp_path / "saved.toml").read_text() for state in STATES[1:])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[insulated_joint]\nlife_day = [1, 2]", "did you mean 'life_days'"),
        ("[insulated_joint]\nlife_days = 30", "two numbers"),
        ("[insulated_joint]\nlife_days = [90, 30]", "the lower first"),
        ("[ballast_degradation]\ntrack_share = 2", "from 0 to 1"),
        ("[detection]\nmin_drop = nan", "min_drop must be"),
        ("format_version = 99", "this release reads 1"),
        ("life = ", "not a UTF-8 TOML file"),
    ],
)
def test_a_bad_library_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        FaultLibrary.load(tmp_path / "mine.toml")
