"""The forecasts, their measures and the command, in one file so that they compile once."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from typer.testing import CliRunner

from bayestc import InputError, ballast, report
from bayestc.ballast._published import adapt_walk
from bayestc.cli import _app
from benchmarks.ballast_loop import one_cycle

pytestmark = pytest.mark.usefixtures("quick_compile")
EOL = ["eol", "eol_low", "eol_high"]
CYCLES = 250.0 * 2 ** np.arange(8)


def series(strain, cycles=CYCLES, **columns):
    return pd.DataFrame({"cycles": cycles, "strain": strain, **columns})


def logarithm(cycles=CYCLES):
    """Reaches 0.0125 at 100,000 cycles."""
    return series(0.0125 + 0.0015 * np.log(cycles / 1e5), cycles)


def last(table, **options):
    return ballast.forecast(table, **options).status.iloc[0]


@pytest.fixture(scope="module")
def nottingham(quick_compile):
    return ballast.forecast(ballast.nottingham(), until=1_234_567)


def test_nottingham_is_forecast_closely_from_10000_cycles_on(nottingham):
    median, low, high = nottingham.forecasts.query("cycles >= 10_000")[EOL].to_numpy().T
    assert len(median) == 5
    assert (np.abs(np.log(median / 65_500)) < np.log(1.5)).all()
    assert ((low < 65_500) & (high > 65_500) & (high < 10 * low)).all()


def test_a_forecast_uses_no_later_reading(nottingham):
    early = ballast.forecast(ballast.nottingham()[:5]).forecasts
    pd.testing.assert_frame_equal(early, nottingham.forecasts[:5])


def test_the_trajectory_rises_to_until(nottingham):
    ahead = nottingham.trajectory.query("cycles >= 100_000")
    assert ahead["cycles"].iloc[-1] == 1_234_567
    assert ahead["cycles"].is_unique
    assert ahead["strain"].is_monotonic_increasing


def test_an_early_until_ends_the_trajectory_there():
    result = ballast.forecast(logarithm(), until=10_000)
    end = result.trajectory.iloc[-1]
    assert end["cycles"] == 10_000
    assert end["strain"] == pytest.approx(0.0125 + 0.0015 * np.log(0.1), rel=0.01)
    assert "leaves out the readings" in result.notes[0]


@pytest.mark.parametrize(("wild", "factor"), [(0, 1), (0, 0.3), (4, 2), (5, 0)])
def test_one_wild_reading_does_not_move_the_forecast_far(wild, factor):
    table = logarithm()
    table.loc[wild, "strain"] *= factor
    row = last(table)
    assert row["eol"] == pytest.approx(1e5, rel=0.25)
    assert row["eol_low"] < 1e5 < row["eol_high"]


@pytest.mark.parametrize(
    ("law", "curve"),
    [
        ("shakedown", lambda n: 0.01 - 0.08 / np.sqrt(n)),
        ("ratcheting", lambda n: 0.001 * np.log(n) + 1e-7 * n),
        ("power", lambda n: 1e-4 * n**0.5),
    ],
)
def test_the_evidence_finds_the_law(law, curve):
    cycles = np.geomspace(250, 64_000, 17).round()
    result = ballast.forecast(series(curve(cycles), cycles), until=200_000)
    weights = result.forecasts.filter(like="p_").iloc[-1]
    assert weights.idxmax() == f"p_{law}"
    assert weights.sum() == pytest.approx(1)
    assert result.trajectory["strain"].iloc[-1] == pytest.approx(curve(200_000), rel=0.05)


def test_ballast_at_rest_outlives_the_horizon():
    row = last(series(0.006 - 0.05 / CYCLES**0.8))
    assert row["eol"] == row["rul"] == np.inf


def test_a_crossing_in_the_past_is_dated():
    row = last(logarithm(), limit=0.0125 + 0.0015 * np.log(0.06))
    assert row["eol"] == pytest.approx(6000, rel=0.05)
    assert row["rul_high"] == row["max_delay"] == 0


def test_sections_of_unequal_length_are_forecast_as_if_alone_and_covered():
    table = ballast.simulate(22, readings=10, cycles=100_000, seed=5)
    truth = table.groupby("section")["true_strain"].last()
    early = table.query("cycles < 25_000").drop(index=[1, 2, 13])[["section", "cycles", "strain"]]
    result = ballast.forecast(early.sample(frac=1, random_state=0), until=100_000)
    ends = result.trajectory.groupby("section").last()
    assert truth.between(ends["strain_low"], ends["strain_high"]).mean() >= 0.8
    assert (ends["strain"] / truth - 1).abs().median() < 0.08
    alone = ballast.forecast(early.query("section == 'S001'")).forecasts
    among = result.forecasts.query("section == 'S001'")
    np.testing.assert_allclose(among[EOL], alone[EOL], rtol=1e-6)


def test_a_future_load_scales_the_settlement_as_the_physics_does():
    usual, heavy = (np.dot(one_cycle(40_000, 1, 0, 0, peak=p), [1, 1 / 3]) for p in (210, 260))
    expected = CYCLES[-1] * (1e5 / CYCLES[-1]) ** (usual / heavy)
    assert heavy > 1.3 * usual
    assert last(logarithm(), future_peak=260)["eol"] == pytest.approx(expected, rel=0.06)


def test_a_past_change_of_load_is_not_taken_for_a_change_of_law():
    usual, heavy = (np.dot(one_cycle(20_000, 1, 0, 0, peak=p), [1, 1 / 3]) for p in (210, 300))
    table = logarithm().assign(peak=[210] * 6 + [300] * 2)
    table["strain"] += (heavy / usual - 1) * 0.0015 * np.log(CYCLES / CYCLES[5]).clip(0)
    end = ballast.forecast(table, future_peak=210, until=64_000).trajectory.iloc[-1]
    assert end["strain"] - table["strain"].iloc[-1] == pytest.approx(0.0015 * np.log(2), rel=0.15)


def test_the_risk_of_a_delay_follows_the_life():
    result = ballast.forecast(logarithm(), risk=0.5)
    risk = result.risk.set_index("delay")
    assert risk["p_fail"].is_monotonic_increasing
    assert risk.loc[3200, ["p_fail", "expected_service"]].tolist() == [0, 3200]
    assert risk.loc[320_000, "p_fail"] > 0.95
    assert result.status["max_delay"].item() == pytest.approx(68_000, rel=0.1)


def test_the_global_precision_does_not_matter(nottingham):
    with jax.enable_x64(False):
        found = ballast.forecast(ballast.nottingham())
    pd.testing.assert_frame_equal(found.forecasts, nottingham.forecasts)


@pytest.mark.parametrize(
    ("table", "note"),
    [
        (series([0.004], [1000]), "mostly assumption"),
        (series([0.0], [0]), "mostly assumption"),
        (series(0.0), "mostly assumption"),
        (series(0.005), "stuck sensor"),
        (series(logarithm()["strain"] * 50), "percent"),
        (series(logarithm()["strain"] * [1, 1, 1, 1, 1, 0.1, 0.2, 0.3]), "tamping"),
        (series(logarithm()["strain"] * [1, 1, 1, 1, 1, 1, 1, 1.5]), "far from what the model"),
        (logarithm().assign(peak=1500), "cannot bear"),
    ],
)
def test_doubtful_readings_get_a_note_and_an_ordered_interval(table, note):
    result = ballast.forecast(table)
    assert note in " ".join(result.notes)
    median, low, high = result.forecasts[EOL].to_numpy().T
    assert ((low <= median) & (median <= high)).all()
    assert np.isfinite(result.trajectory.drop(columns="section")).all(axis=None)


def test_scores_follow_their_definitions():
    result = ballast.forecast(logarithm(), limit=0.011, model="logarithmic")
    runs = result.lives["track"].samples + CYCLES[-1]
    row = ballast.score(result, 37_500, 2000).iloc[-1]
    low, median, high = np.quantile(runs, [0.25, 0.5, 0.75])
    iqr = np.ptp(norm.ppf([0.25, 0.75], scale=2000))
    error = abs(runs.mean() / 37_500 - 1) + abs(runs.std() / 2000 - 1)
    assert row["error"] == pytest.approx(error, abs=0.01)
    robust = abs(median / 37_500 - 1) + abs((high - low) / iqr - 1)
    assert row["robust_error"] == pytest.approx(robust, abs=0.01)
    # The curve has 4,788 cycles left, which is 13 % short of the reference's 5,500.
    assert row[["true_rul", "in_cone_10", "in_cone_20"]].tolist() == [5500, False, True]


def test_prospective_evidence_favours_the_true_law():
    table, models = series(0.01 - 0.08 / np.sqrt(CYCLES)), ("shakedown", "power")
    own = ballast.relative_prospective_evidence(table, *models)
    assert own["cycles"].tolist() == CYCLES[:-1].tolist()
    assert (own["log_rpe"] > 0).all()
    other = table.assign(strain=table["strain"] * np.linspace(1, 1.1, 8))
    ratios = [
        np.exp(ballast.relative_prospective_evidence(table[:3], *models, futures=f)["log_rpe"])
        for f in (table, other, pd.concat([table.assign(section=1), other.assign(section=2)]))
    ]
    np.testing.assert_allclose(np.log(ratios[0]), own["log_rpe"][:3])
    np.testing.assert_allclose(ratios[2], (ratios[0] + ratios[1]) / 2)


def test_the_published_filter_recovers_its_own_model(tmp_path):
    strain = ballast.elastoplastic_strain(CYCLES, 4.3, 0.5)
    limit = ballast.elastoplastic_strain([80_000] * 8, 4.3, 0.5)[0]
    result = ballast.forecast(series(strain), limit=limit, model="published", particles=1000)
    row = result.forecasts.iloc[-1]
    assert row["eol"] == pytest.approx(80_000, rel=0.2)
    assert row["eol_low"] < 80_000 < row["eol_high"]
    assert row["beta"] == pytest.approx(0.5, abs=0.07)
    report.write_ballast_report(result, tmp_path / "report.html")
    assert "Posterior means: alpha" in (tmp_path / "report.html").read_text()


def test_the_published_logarithm_has_the_evidence_of_its_prior():
    options = {"model": "published-logarithmic", "noise_cycles": 10, "particles": 2000}
    rows = ballast.forecast(logarithm(), **options).forecasts
    # A + B ln 455, with both uniform, is flat at the first reading but for the prior's corner.
    within = (logarithm()["strain"][0] + 0.02) / np.log(250.55 / 0.55) / 0.005
    assert rows["log_evidence"][0] == pytest.approx(np.log(within / 0.04), abs=0.2)
    # The last step has 1,600 draws of noise, each of 5e-5 or more.
    assert rows["log_evidence"].iloc[-1] < norm.logpdf(0, scale=40 * 5e-5)


@pytest.mark.parametrize(("spread", "factor"), [(0.1, 0.325), (0.025, 1), (0.0125, 1.9)])
def test_the_walk_adapts_by_equation_26(spread, factor):
    # A prior from 0 to 1 has an RMAD of 0.5, so the target is 0.05.
    values = 0.5 + spread * np.array([-2.0, -1, 0, 1, 2])
    assert adapt_walk(1e-4, values, 0, 1) == pytest.approx(1e-4 * factor)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"limit": 1.25}, "limit"),
        ({"risk": 5}, "risk"),
        ({"until": 100}, "before the first reading"),
        ({"until": np.nan}, "until"),
        ({"horizon": 20_000}, "before the last reading"),
        ({"model": "linear"}, "one of 'ensemble'"),
        ({"particles": 200}, "published models only"),
        ({"peak": 0.21}, "kPa"),
        ({"future_peak": 20}, "future load"),
        ({"future_peak": 1500}, "critical state"),
        ({"peak": 1500, "model": "published"}, "critical state"),
        ({"future_peak": 250, "model": "published-logarithmic"}, "change of load"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        ballast.forecast(logarithm(), **options)


def run(*arguments):
    return CliRunner().invoke(_app, ["ballast", *map(str, arguments)])


def test_the_command_forecasts_the_example(tmp_path, nottingham):
    assert "Aursudkij" in run("example", "--out", tmp_path).output
    done = run("forecast", tmp_path / "strains.csv", "--until", 1_234_567, "--out", tmp_path / "r")
    assert done.exit_code == 0, done.output
    forecasts, ahead = (
        pd.read_csv(tmp_path / "r" / f"{n}.csv") for n in ("forecasts", "trajectory")
    )
    assert list(forecasts)[:5] == ["section", "cycles", *EOL]
    np.testing.assert_allclose(forecasts[EOL], nottingham.forecasts[EOL], rtol=1e-5)
    assert list(ahead) == ["section", "cycles", "strain", "strain_low", "strain_high"]
    assert ahead["cycles"].iloc[-1] == 1_234_567


def test_the_command_warns_of_a_runaway_and_keeps_names_as_text(tmp_path):
    series(1e-6 * CYCLES, section="=<b>1").to_csv(tmp_path / "in.csv", index=False)
    assert (
        "Warning: =<b>1 is running away"
        in run("forecast", tmp_path / "in.csv", "--out", tmp_path).output
    )
    assert pd.read_csv(tmp_path / "status.csv")["section"].item() == "'=<b>1"
    page = (tmp_path / "report.html").read_text()
    assert "=&lt;b&gt;1 is running away" in page
    assert "<b>1" not in page


def test_the_command_refuses_bad_input_and_writes_nothing(tmp_path):
    (tmp_path / "in.csv").write_text("cycles,strain\n100,0.4\n200,1.3\n")
    done = run("forecast", tmp_path / "in.csv", "--out", tmp_path / "r")
    assert done.exit_code == 2
    assert "in.csv, row 3: a strain of 1.3" in done.output
    assert not list((tmp_path / "r").glob("*.csv"))


def test_the_simulator_writes_readings_apart_from_the_truth(tmp_path):
    assert run("simulate", "--sections", 3, "--noise", 0, "--out", tmp_path).exit_code == 0
    strains, truth = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("strains", "truth"))
    assert list(strains) == ["section", "cycles", "strain"]
    assert len(strains) == 36
    np.testing.assert_array_equal(strains["strain"], truth["true_strain"])


def test_a_section_with_no_load_yet_has_a_report(tmp_path):
    report.write_ballast_report(ballast.forecast(series([0.0], [0])), tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count("<img") == 1
