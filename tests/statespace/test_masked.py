import jax
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy.stats import multivariate_normal

import bayestc
from bayestc import inference, prognostics

pytestmark = pytest.mark.usefixtures("quick_compile")
ONE, KEY = np.ones((1, 1, 1)), jax.random.key(0)
MASKED = np.ma.masked_values([[2.0], [9999.0], [4.0]], 9999)
# Two readings of a random walk with all variances 1, two steps apart.
LOG_LIKELIHOOD = multivariate_normal([0, 0], [[2, 1], [1, 4]]).logpdf([2, 4])


def level(**changes):
    start = {"transition": [[1.0]], "initial_probs": [1.0], "initial_mean": [[0.0]]}
    ones = dict.fromkeys(["initial_cov", "A", "Q", "C", "R"], ONE)
    return bayestc.SwitchingModel(**start | ones | changes)


@pytest.mark.parametrize(
    "y",
    [
        MASKED,
        np.ma.masked_equal([[2], [-1], [4]], -1),
        np.ma.masked_invalid([[2], [np.inf], [4]]),
        list(MASKED),
        [[2.0], [np.ma.masked], [4.0]],
        [[2], [None], [4]],
        [[2], [pd.NA], [4]],
        pd.DataFrame({"y": [2, None, 4]}, dtype="Int64"),
        pd.DataFrame({"y": [2, None, 4]}, dtype="double[pyarrow]"),
    ],
)
def test_whatever_marks_a_missing_reading_is_missing(y):
    np.testing.assert_allclose(bayestc.imm_filter(level(), y).mean[:, 0], [1, 1, 22 / 7])


@pytest.mark.slow
def test_a_masked_reading_is_missing_in_smoothers_forecasts_lives_and_particles():
    np.testing.assert_allclose(bayestc.smooth(level(), MASKED).mean[:, 0], np.r_[10, 16, 22] / 7)
    assert bayestc.forecast(level(), MASKED, 1).mean[0, 0] == pytest.approx(22 / 7)
    assert prognostics.remaining_life(level(), MASKED, KEY, above=100, horizon=3).median == np.inf
    still = bayestc.ParticleModel(
        initial=lambda key, p: np.zeros(1),
        transition=lambda key, x, p, u: x,
        log_density=lambda y, x, p, u: -y,
    )
    assert bayestc.particle_filter(still, KEY, MASKED, particles=2).log_evidence == -6


def test_a_masked_reading_is_missing_in_observe():
    found, _ = log_density(lambda: inference.observe("y", level(), MASKED), (), {}, {})
    assert found == pytest.approx(LOG_LIKELIHOOD)


@pytest.mark.slow
def test_a_masked_argument_of_a_fit_is_missing():
    def model(y):
        mean = numpyro.sample("mean", numpyro.distributions.Normal(0, 1))
        inference.observe("y", level(A=0 * ONE, C=0 * ONE, output_offset=mean[None, None]), y)

    assert inference.optimum(model, MASKED, starts=1)["mean"] == pytest.approx(6 / 3, abs=1e-3)


@pytest.mark.parametrize(
    "call",
    [
        lambda: bayestc.imm_filter(level(B=ONE), np.ones((3, 1)), MASKED),
        lambda: bayestc.smooth(level(B=ONE), np.ones((3, 1)), MASKED),
        lambda: bayestc.simulate(level(B=ONE), KEY, 3, MASKED),
        lambda: inference.observe("y", level(B=ONE), np.ones((3, 1)), MASKED),
        lambda: prognostics.remaining_life(level(B=ONE), MASKED, KEY, u=MASKED, above=1, horizon=1),
        lambda: level(R=np.ma.masked_values(ONE, 1)),
        lambda: prognostics.LifeDistribution(MASKED[:, 0]),
    ],
)
def test_masked_inputs_parameters_and_lives_are_refused(call):
    with pytest.raises(ValueError, match=r"NaN|masked"):
        call()


@pytest.mark.parametrize("times", [np.arange(3), np.arange(3).astype("datetime64[D]")])
def test_a_masked_time_is_refused(times):
    given = {name: getattr(level(), name) for name in ("initial_probs", "initial_mean", "C", "R")}
    with pytest.raises(ValueError, match="missing"):
        bayestc.discretize(
            np.ma.array(times, mask=[0, 1, 0]), drift=ONE, diffusion=ONE, initial_cov=ONE, **given
        )
