import jax
import numpy as np
import pytest

import bayestc
from bayestc.statespace._xla import blocks
from tests.helpers import compilations
from tests.statespace.reference import (
    assert_agree,
    enumerate_paths,
    plain_imm,
    random_model,
    varying_case,
    with_gaps,
)

pytestmark = pytest.mark.usefixtures("quick_compile")


def joined(trees):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


@pytest.mark.slow
def test_each_draw_of_each_series_is_smoothed_and_forecast_on_its_own():
    # There are as many draws as series, so only the names tell them apart.
    models, y, u = zip(*(varying_case(seed, modes=1) for seed in range(4)), strict=True)
    y, u = np.stack(y[:2]), np.stack(u[:2])
    y[:, 3:] = np.nan
    both = joined([joined(models[:2]), joined(models[2:])])
    for model, leading, own in [
        (both, ("draw", "series"), lambda draw, series: models[2 * draw + series]),
        (joined(models[:2]), "draw", lambda draw, series: models[draw]),
    ]:
        out = bayestc.smooth(model, y, u, leading=leading)
        ahead = bayestc.forecast(model, y[:, :3], 2, u, leading=leading)
        for at in np.ndindex(2, 2):
            total, probs, mean, cov = enumerate_paths(own(*at), y[at[1]], u[at[1]])
            assert_agree([a[at] for a in out], (total, probs, mean[:, :2], cov[:, :2, :2]))
            assert_agree([a[at] for a in ahead[3:]], (mean[3:, 2:], cov[3:, 2:, 2:]))


@pytest.mark.slow
@pytest.mark.parametrize("modes", [1, 2])
def test_a_new_length_compiles_nothing_and_gives_what_one_unbroken_pass_does(modes):
    rng = np.random.default_rng(0)
    models = [random_model(rng, modes=modes, states=1, outputs=1) for _ in range(2)]
    fleet, y = bayestc.stack(models), with_gaps(rng, rng.normal(size=(2, 600, 1)))

    def results(steps):
        return bayestc.smooth(fleet, y[:, :steps]), bayestc.forecast(
            fleet, y[:, :steps], 3, method="gpb2"
        )

    results(7)
    with compilations() as events:
        found = [results(steps) for steps in (1, 255, 256, 257, 511, 512, 600)]
    assert not events
    with compilations() as events:
        whole = jax.jit(bayestc.smooth)(models[1], y[1])
    assert events
    assert_agree([a[1] for a in found[-1][0]], whole)
    # The forecast one step on from the last smoothed state, which is the last filtered one.
    np.testing.assert_allclose(
        found[-1][1].mode_probs[1, 0], whole.mode_probs[-1] @ models[1].transition
    )
    assert [len(out.mean[0]) for out, _ in found] == [1, 255, 256, 257, 511, 512, 600]


@pytest.mark.parametrize(
    ("axes", "series", "leading", "message"),
    [
        ((3,), (2,), None, 'y has 2 series, but there are models of 3.*leading="draw"'),
        ((3,), (), None, r"needs axes \(series, time, output\)"),
        ((3, 2), (2,), None, r'leading=\("draw", "series"\)'),
        ((3, 2), (2,), "draw", r"names the axes \('draw',\), but the model has .* \(3, 2\)"),
        ((3, 2), (2,), ("series", "draw"), "leading must be"),
        ((4, 3, 2), (2,), None, "Join chains and draws"),
        ((), (4, 2), None, r"axes \(time, output\) or \(series, time, output\)"),
        ((), (0,), None, "at least one of each"),
    ],
)
def test_axes_that_do_not_fit_are_named(axes, series, leading, message):
    model = random_model(np.random.default_rng(0))
    model = jax.tree.map(lambda a: np.broadcast_to(a, axes + a.shape), model)
    with pytest.raises(ValueError, match=message):
        bayestc.smooth(model, np.zeros((*series, 5, 2)), leading=leading)


@pytest.mark.parametrize(("cores", "series"), [(1, 50), (2, 17)])
def test_every_series_of_a_fleet_gets_its_own_result_in_blocks_of_any_size(
    cores, series, monkeypatch
):
    monkeypatch.setattr(blocks, "core_count", lambda: cores)
    rng = np.random.default_rng(0)
    models = [random_model(rng, modes=1, states=1, outputs=1) for _ in range(series)]
    y = rng.normal(size=(series, 2, 1))
    expected = joined([plain_imm(*pair)[:3] for pair in zip(models, y, strict=True)])
    assert_agree(bayestc.imm_filter_batch(bayestc.stack(models), y), expected)
