import numpy as np
import pandas as pd
import pytest

from bayestc import InputError, points
from bayestc.points.data import Reader
from bayestc.points.data._curves import mains_window, moving_average

pytestmark = pytest.mark.usefixtures("quick_compile")


def read(table):
    reader = Reader(signals=None, trigger=None, mains_hz=50, pause_seconds=1, table_format=None)
    return reader.read(table, "log"), " ".join(reader.notes)


def plain(current, rate=25):
    return pd.DataFrame(
        {"machine": "A", "time": np.arange(len(current)) / rate, "current": current}
    )


@pytest.fixture(scope="module")
def scores(few, sound):
    return points.monitor(few.throws, sound).throws["score"]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("offset", [0, 4])
def test_throws_are_cut_from_a_log_that_is_mostly_at_rest(sign, offset):
    current = np.zeros(20_000)
    for first, count in ((0, 30), (1000, 100), (9000, 120), (19_950, 50)):
        current[first : first + count] = 2
    current[1040:1045], current[8990], current[5000] = 0, 2, 9999
    noise = np.random.default_rng(0).normal(0, 0.02, len(current))
    throws, notes = read(plain(sign * (offset + current + noise)))
    assert [(t.start, t.duration) for t in throws] == [(40, 4), (360, 4.8)]
    assert "glitches too short to be a throw, left out: 2" in notes
    assert "cut off by an end of the log, left out: 2" in notes


def test_a_log_with_no_rest_is_cut_at_its_gaps_and_keeps_its_weak_stage():
    current = np.tile(np.r_[np.full(80, 2.0), np.full(20, 0.6)], 3)
    log = plain(current).assign(time=lambda t: t["time"] + 100 * (t.index // 100))
    assert [t.duration for t in read(log)[0]] == [4, 4, 4]


@pytest.mark.parametrize(
    ("rate", "mains", "width"), [(500, 50, 10), (200, 50, 4), (200, 60, 10), (1000, 60, 33)]
)
def test_the_average_removes_the_mains_at_the_rate_of_the_log(rate, mains, width):
    assert mains_window(1 / rate, mains) == width
    seconds = np.arange(300) / rate
    hum = sum(np.sin(2 * np.pi * k * mains * seconds + k) for k in (1, 2, 3))
    left = moving_average(2 + hum[:, None], width) - 2
    assert np.abs(left).max() < (0.07 if width * mains % rate else 1e-12)


@pytest.mark.parametrize(("rate", "mains"), [(25, 50), (10, 60), (500, 0)])
def test_nothing_is_averaged_where_no_hum_can_be_removed(rate, mains):
    assert mains_window(1 / rate, mains) == 1


def test_an_alternating_current_becomes_its_root_mean_square():
    seconds = np.arange(3000) / 1000
    wave = 3 * np.sin(2 * np.pi * 50 * seconds) * ((seconds > 0.5) & (seconds < 2.5))
    (throw,), _ = read(plain(wave, 1000))
    np.testing.assert_allclose(throw.values[20:-20], 3 / np.sqrt(2), rtol=1e-6)


def test_uneven_readings_keep_their_own_times():
    seconds = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.06, 100))
    (throw,), _ = read(plain(2 + seconds).assign(time=seconds, throw="1"))
    grid = seconds[0] + np.arange(len(throw.values)) * throw.step
    np.testing.assert_allclose(throw.values[:-1, 0], 2 + grid[:-1], atol=1e-9)


def test_directions_that_are_not_named_are_told_apart_though_a_throw_is_missing(made):
    log = made.throws[
        made.throws["throw"].astype(int).between(1, 26) & (made.throws["throw"] != "8")
    ]
    result = points.monitor(log.drop(columns=["throw", "direction"])).throws
    truth = log.groupby("throw", sort=False)["direction"].first()
    assert (result["direction"] == "first").tolist() == (truth == "normal_to_reverse").tolist()
    assert result["fault"].tolist() == truth.index.isin(made.labels["throw"]).tolist()


def test_order_repeats_and_units_change_nothing(few, sound, scores):
    def messy(table):
        table = pd.concat([table, table[:7]]).sample(frac=1, random_state=0)
        return table.assign(current=1000 * table["current"])

    result = points.monitor(messy(few.throws), messy(sound))
    np.testing.assert_allclose(result.throws["score"], scores, rtol=1e-3)
    assert "throws: 7 rows repeat another and were left out" in result.notes


def test_gaps_and_contradictions_are_counted_and_raise_no_alarm(few, sound, scores):
    log = few.throws.copy()
    rows = log.index[log["throw"] == "2"]
    log.loc[rows[20:30], "force"] = np.nan
    log = pd.concat([log.drop(rows[50:62]), log.loc[rows[[70]]].assign(current=50.0)])
    result = points.monitor(log, sound)
    assert result.throws["fault"].equals(scores > 4)
    for words in ("2 rows contradict", "10 single readings are empty", "throws with gaps"):
        assert words in " ".join(result.notes)


def test_a_motor_that_never_runs_and_a_dead_sensor_are_faults(few, sound):
    log = few.throws[few.throws["throw"].isin(["2", "4", "6", "8"])].copy()
    log.loc[log["throw"] == "2", "current"] = 0.0
    log.loc[log["throw"] == "4", "force"] = 0.0
    log = log[~(log.duplicated("throw") & (log["throw"] == "6"))]
    assert points.monitor(log, sound).throws["fault"].tolist() == [True, True, True, False]


def test_identical_throws_and_constant_signals_are_sound():
    log = plain(np.tile(np.r_[np.zeros(40), np.full(50, 2.0), np.zeros(10)], 8))
    result = points.monitor(log.assign(voltage=110.0, spare=0.0))
    assert len(result.throws) == 8
    assert (result.throws["score"] < 0.1).all()


def test_a_fast_log_with_hum_is_judged_like_a_slow_one():
    made = points.simulate(throws=12, faults=2, rate_hz=500, seed=5)
    result = points.monitor(made.throws).throws
    assert set(result["throw"][result["fault"]]) == set(made.labels["throw"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t[:1], "row 1: machine 'P01' has no throw with more than one reading"),
        (lambda t: t[:0], "no rows"),
        (lambda t: t[:300], "at least 4 sound throws in the direction"),
        (lambda t: t.drop(columns="machine"), "no column 'machine'"),
        (lambda t: t.drop(columns=["current", "force"]), "a signal must be a column"),
        (lambda t: t.assign(depot="Kew"), "column 'depot'.*--signal"),
        (lambda t: t.assign(force=np.inf), "row 1: force is inf"),
        (lambda t: t.assign(current=np.nan, force=np.nan), "has no readings"),
        (lambda t: t.assign(time=t["time"].dt.floor("s")), "fractions of a second"),
        (lambda t: t.assign(time=40.0 * t.index), "must be in seconds"),
        (lambda t: t.assign(throw="1"), "throw '1' goes on after"),
        (lambda t: t.assign(direction=t["throw"]), "has the directions"),
        (lambda t: t.drop(columns="throw").assign(current=0.0), "no throw was found"),
        (lambda t: t.drop(columns="throw").assign(current=2.0)[:100], "at least 4 sound throws"),
    ],
)
def test_bad_tables_are_refused_with_the_cause(change, message, few):
    with pytest.raises(InputError, match=message):
        points.monitor(change(few.throws))


def test_a_label_must_name_an_example(few, sound):
    labels = few.labels.assign(throw="99")
    with pytest.raises(InputError, match="labels, row 1: throw '99' is not among the examples"):
        points.monitor(few.throws, sound, examples=few.throws, labels=labels)
