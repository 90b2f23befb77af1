"""Partial pooling, and the groups of a posterior."""

import arviz
import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import distributions as dist, handlers
from scipy import stats

from bayestc import InputError, circuits
from bayestc.circuits.fitting import learning_data
from bayestc.circuits.fitting._pooling import Gaussian, pool
from bayestc.circuits.fitting._predictive import leave_one_out_terms
from bayestc.circuits.model import HealthyParameters, soak_from, wetness
from bayestc.inference import to_tree
from tests.circuits.known import LAYOUT, PARAMETERS, dense_log_density, draw_log

DAYS = 10
OPTIONS = {"learning_days": DAYS, "method": "laplace", "draws": 200, "predictive": False}
OPTIONS |= {"pooled": True, "loo_terms": 180}


@pytest.fixture(scope="module")
def tables():
    """Three alike areas. In the last, `new`, it never rains."""
    rng, parts = np.random.default_rng(1), []
    for area, gain in (("old", -0.03), ("older", -0.03), ("new", 0.0)):
        currents, rain = draw_log(rng, PARAMETERS._replace(rain_gain=gain), DAYS + 1)
        layout = LAYOUT.assign(section=area + LAYOUT["section"], area=area)
        rain = rain.set_axis([area], axis=1) * bool(gain)
        parts.append((currents.add_prefix(area), layout, rain))
    return tuple(pd.concat(each, axis=1 - i % 2) for i, each in enumerate(zip(*parts, strict=True)))


@pytest.fixture(scope="module")
def pooled(tables):
    return circuits.fit(*tables, **OPTIONS)


def test_pooling_gaussian_likelihoods_gives_what_weighted_draws_of_the_hierarchy_give():
    seen, error = np.array([3.0, 4.5, 3.4, 9.0]), np.array([0.3, 0.5, 1.0, 4.0])

    def update(priors):
        for prior, value, sd in zip(priors, seen, error, strict=True):
            mean, spread = prior["drying_days"]
            precision = spread**-2 + sd**-2
            centre = (mean / spread**2 + value / sd**2) / precision
            yield {"drying_days": Gaussian(centre, precision**-0.5)}

    priors, new = pool({"drying_days": Gaussian(2.0, 2.0)}, 4, update)
    rng = np.random.default_rng(0)
    mean, spread = rng.normal(2, 3**0.5, 400_000), np.abs(rng.normal(0, 1, 400_000))
    each = stats.norm.pdf(seen[:, None], mean, np.hypot(spread, error[:, None]))
    for found, weights in ((new, each.prod(0)), (priors[1], each[[0, 2, 3]].prod(0))):
        centre = np.average(mean, weights=weights)
        sd = np.average((mean - centre) ** 2 + spread**2, weights=weights) ** 0.5
        assert found["drying_days"] == pytest.approx((centre, sd), abs=0.015)


@pytest.mark.slow
@pytest.mark.usefixtures("quick_compile")
def test_numpyros_pooled_sections_lie_around_the_fleets_mean_unless_given_a_prior(tables):
    data = circuits.prepare(*tables, learning_days=DAYS).first(days=2)
    levels, own = data.margin + data.threshold, {"drift_days": dist.Uniform(3.0, 4.0)}
    fixed = {"drying_days_fleet_mean": 1.0, "drying_days_fleet_sd": 0.5}
    fixed |= {"noise_sd_fleet_mean": np.ones(3), "noise_sd_fleet_sd": np.full(3, 1e-9)}

    @jax.jit
    @jax.vmap
    def draw(key):
        model = handlers.seed(handlers.substitute(circuits.sample_parameters, fixed), key)
        p = model(data, own, pooled=True)
        return p.drying_days, p.noise_sd, p.drift_days

    drying_days, noise_sd, drift_days = draw(jax.random.split(jax.random.key(0), 200))
    # The default prior of the drying time is log-normal around 2 days, with 0.7.
    logs = np.log(drying_days)
    assert (logs.mean(), logs.std()) == pytest.approx((np.log(2) + 0.7, 0.35), abs=0.03)
    usual = stats.gmean(0.25 * data.y[..., 0].std(1) / levels)
    np.testing.assert_allclose(noise_sd[..., 0] / levels, np.e * usual, rtol=1e-6)
    assert (np.floor(drift_days) == 3).all()


@pytest.mark.slow
def test_a_section_that_never_saw_rain_borrows_its_effect(tables, pooled):
    own = circuits.default_priors(circuits.prepare(*tables, learning_days=DAYS))["rain_gain"]
    borrowed = pooled["posterior"]["rain_gain"].sel(section="newa").values
    assert abs(own.mean[6] / PARAMETERS.rain_gain - 1) > 0.25
    assert np.median(borrowed) == pytest.approx(PARAMETERS.rain_gain, rel=0.25)
    assert borrowed.var() < own.variance[6] / 4


@pytest.mark.slow
def test_a_section_that_is_not_in_a_pooled_posterior_borrows_from_it(tables, pooled, tmp_path):
    circuits.save_posterior(pooled, path := tmp_path / "posterior.nc")
    # The dry area again, under other names and in milliamperes.
    currents = 1000 * tables[0].iloc[:, -3:].set_axis(LAYOUT["section"], axis=1)
    new = currents, LAYOUT.assign(area="new", threshold=250), tables[2][["new"]]
    data = circuits.prepare(*new, learning_days=DAYS)
    expected = np.asarray(circuits.fleet_priors(path, data)["rain_gain"].mean)
    np.testing.assert_allclose(expected, 1000 * PARAMETERS.rain_gain, rtol=0.25)

    monitor = circuits.Monitor(learning_days=DAYS)
    result = monitor.update(*new, posterior=path)
    assert "3 sections are not in the posterior, and borrow from its fleet" in result.notes
    learnt = monitor._state.sections["a"].last_fit.draws.rain_gain
    assert np.median(learnt) == pytest.approx(expected[0], rel=0.02)
    with pytest.raises(InputError, match=r"fit\(pooled=True\)"):
        circuits.fleet_priors(to_tree(pooled).drop_nodes("fleet_prior"), data)


@pytest.mark.slow
def test_the_terms_are_exact_leave_one_out_densities_of_steps_that_have_readings(tables):
    data = circuits.prepare(*tables, learning_days=DAYS).first(days=DAYS)
    y, u, steps = data.y[0].copy(), data.u[0], np.arange(24 * DAYS)
    y[50:60], y[70, 1] = np.nan, np.nan
    learning = learning_data(y, u[:, 0], steps / 24, 1 / 24)
    wet = wetness(soak_from(PARAMETERS, 0.0, u[:, 0], 1 / 24), PARAMETERS.saturation_mm)
    p = PARAMETERS._replace(mean_wetness=wet.mean())
    draws = HealthyParameters(*(np.array([[value]]) for value in p))
    terms = leave_one_out_terms(draws, learning, 1000, np.random.default_rng(0))
    assert terms.steps.tolist() == [*range(50), *range(60, 240)]
    for step in (0, 49, 70, 239):
        without = np.where(steps[:, None] == step, np.nan, y)
        expected = dense_log_density(p, y, u) - dense_log_density(p, without, u)
        assert terms.log_density[0, 0, terms.steps == step] == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_a_fleets_terms_are_a_sample_on_which_compare_sees_through_a_wrong_prior(tables, pooled):
    priors = {"noise_sd": dist.LogNormal(np.full(3, np.log(0.006)), np.full(3, 0.003))}
    wrong = circuits.fit(*tables, priors=priors, seed=1, **OPTIONS)
    terms = pooled["log_likelihood"]
    assert terms["section"].to_series().value_counts().tolist() == [20] * 9
    assert terms.attrs["readings"] == 9 * 240
    np.testing.assert_array_equal(terms["time"], wrong["log_likelihood"]["time"])
    table = arviz.compare({"wrong": wrong, "right": pooled})
    assert list(table.index) == ["right", "wrong"]
    assert abs(table["elpd_diff"]["wrong"]) > 5 * table["dse"]["wrong"]


@pytest.mark.slow
def test_every_variable_has_a_unit_and_the_scaled_summary_shows_its_digits(pooled, tmp_path):
    circuits.save_posterior(pooled, tmp_path / "posterior.nc")
    opened = arviz.from_netcdf(tmp_path / "posterior.nc")
    for group in to_tree(opened).children.values():
        assert all(variable.attrs["units"] for variable in group.data_vars.values())
    plain, scaled = (opened[k].sel(section="olda") for k in ("posterior", "posterior_scaled"))
    assert (plain["drying_days"].units, plain["drying_days"].dtype) == ("day", float)
    assert scaled["noise_sd"].units == "‰ of level"
    np.testing.assert_allclose(scaled["noise_sd"], 1000 * plain["noise_sd"] / 0.45, rtol=0.03)
    options = {"coords": {"section": ["olda"]}, "kind": "stats", "round_to": 3}
    assert (arviz.summary(opened, group="posterior_scaled", **options) != 0).all(axis=None)
