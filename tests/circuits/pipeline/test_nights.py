"""Bad nights: what is late, misdated, missing or in another unit must not pass for health."""

import copy
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st

from bayestc import InputError, circuits
from tests.helpers import DAY, area, row

FIRST = 74 * 24
SOUND, OTHER = "A000-1", "A000-2"
HOUR = pd.Timedelta(hours=1)


@pytest.fixture(scope="module")
def tables(network):
    return area(network, "A000")


@pytest.fixture(scope="module")
def begun(tables):
    """A monitor whose learning period ended a day ago, within the days that are run again."""
    currents, layout, rain = tables
    monitor = circuits.Monitor()
    monitor.update(currents[:FIRST], layout, rain[:FIRST])
    return monitor


@pytest.fixture(scope="module")
def settled(begun, tables):
    currents, layout, rain = tables
    monitor = copy.copy(begun)
    monitor.update(currents[: 90 * 24], layout, rain[: 90 * 24])
    return monitor


@pytest.fixture
def night(settled, tables):
    """Return a function that runs the days after day 90, with a change to their currents."""
    monitor, (currents, layout, rain) = copy.copy(settled), tables

    def run(first=90, last=None, change=lambda x: x, **options):
        rows = slice(24 * first, 24 * (last or first + 1))
        return monitor.update(change(currents[rows].copy()), layout, rain[rows], **options)

    run.monitor = monitor
    return run


def stored(monitor, path):
    """Return the arrays of a saved state, but for those that say what the last night reported."""
    monitor.save(path)
    with np.load(path) as file:
        return {key: file[key] for key in file if "digest" not in key}


def rough_log(tables, days):
    """Return a long log with trains, an outage and an object, and the gauge with a gap."""
    currents, _, rain = (table[: 24 * days].copy() for table in tables)
    chance = np.random.default_rng(1).random(currents.shape)
    currents.iloc[78 * 24 :, 0] -= 0.08
    currents.iloc[FIRST:] = currents.mask(chance < 0.04, 0.02)[FIRST:]
    currents = currents.drop(currents.index[80 * 24 : 82 * 24])
    rain.iloc[77 * 24 + 5] = 12.0
    long = currents.melt(var_name="section", value_name="current", ignore_index=False)
    return long, rain.drop(rain.index[83 * 24 : 84 * 24])


@pytest.fixture(scope="module")
def long_run(tables, tmp_path_factory):
    (currents, rain), monitor = rough_log(tables, 86), circuits.Monitor()
    result = monitor.update(currents, tables[1], rain)
    return result, stored(monitor, tmp_path_factory.mktemp("long") / "state.npz")


@pytest.mark.slow
@settings(max_examples=6, deadline=None)
@given(st.lists(st.integers(FIRST, 86 * 24 - 2), min_size=2, max_size=7), st.integers(0, 1000))
def test_any_nights_with_late_and_repeated_rows_end_as_one_long_run(
    tables, begun, long_run, tmp_path_factory, cuts, seed
):
    rng, folder, start = (
        np.random.default_rng(seed),
        tmp_path_factory.mktemp("n"),
        tables[0].index[0],
    )
    currents, rain = rough_log(tables, 86)
    ends = [start + hours * HOUR for hours in (*sorted(cuts), 100 * 24)]
    # A row arrives up to four days late, and one in five arrives once more at any later time.
    due = []
    for table in (currents, rain):
        first = table.index + 4 * DAY * rng.random(len(table)) * (rng.random(len(table)) < 0.3)
        again = first + 20 * DAY * rng.random(len(table)) * (rng.random(len(table)) < 0.2)
        given_first = table.index < start + FIRST * HOUR
        due.append([np.searchsorted(ends, times) - 99 * given_first for times in (first, again)])
    monitor = copy.copy(begun)
    monitor.update(tables[0][FIRST - 1 : FIRST], tables[1]).save(folder)
    for night in range(len(ends)):
        new = [
            table[(first == night) | (again == night)]
            for table, (first, again) in zip((currents, rain), due, strict=True)
        ]
        if len(new[0]) or len(new[1]):
            # A table needs a row, so a night without one repeats an old row.
            tonight = [pd.concat([a[:1], b]) for a, b in zip((currents, rain), new, strict=True)]
            result = monitor.update(tonight[0], tables[1], tonight[1])
            result.save(folder)
            monitor.save(folder / "state.npz")
            monitor = circuits.Monitor.load(folder / "state.npz")

    whole, expected = long_run
    pd.testing.assert_frame_equal(
        *(each.status.drop(columns="previous_state") for each in (result, whole))
    )
    assert row(whole, SOUND)["state"] == "conductive_object"
    history = xr.load_dataset(folder / "history.nc")
    xr.testing.assert_allclose(history, whole.history.sel(time=history["time"]), atol=1e-6)
    assert history["time"][-1] == whole.history["time"][-1]
    for key, values in stored(monitor, folder / "state.npz").items():
        if values.dtype.kind == "f":
            np.testing.assert_allclose(values, expected[key], 1e-5, 1e-7, err_msg=key)
        elif key != "header":
            np.testing.assert_array_equal(values, expected[key], err_msg=key)


@pytest.mark.slow
def test_rain_that_is_late_for_the_learning_period_is_learnt_from(tables, begun):
    (currents, layout, rain), monitor = tables, circuits.Monitor()
    rain = rain.copy()
    rain.iloc[72 * 24] = 15.0
    monitor.update(currents[:FIRST], layout, rain[: 71 * 24])
    late = monitor.update(currents[FIRST : FIRST + 24], layout, rain[: FIRST + 24])
    whole = circuits.monitor(currents[: FIRST + 24], layout, rain[: FIRST + 24])
    xr.testing.assert_allclose(late._posterior["posterior"].ds, whole._posterior["posterior"].ds)
    assert copy.copy(begun).update(currents[: FIRST + 24], layout, tables[2]).posterior is None


@pytest.mark.parametrize("days_ahead", [3, 365, 9000])
def test_a_row_in_the_future_does_not_hide_the_next_nights_failure(night, days_ahead):
    def misdate(x):
        return x.rename({x.index[9]: x.index[9] + days_ahead * DAY})

    first = night(change=misdate)
    assert first.history.sizes["time"] == 24
    assert any("left out" in note or "dropped" in note for note in first.notes)
    second = night(91, 95, lambda x: x.assign(**{SOUND: 0.2}))
    assert row(second, SOUND)["failed_at"] == first.status["time"][0] + HOUR


def test_a_night_in_the_future_is_refused_and_one_after_an_outage_is_not(night):
    with pytest.raises(InputError, match=r"future|today"):
        night(change=lambda x: x.shift(freq=9000 * DAY))
    after = night(120)
    assert after.history.sizes["time"] == 31 * 24
    assert any("30 days after the last run's end" in note for note in after.notes)
    with pytest.raises(InputError, match=r"too late.*--rewind"):
        night(95)


def test_the_first_readings_after_an_outage_wait_for_more(night):
    counts = [
        night(93, change=lambda x, hour=hour: x[hour : hour + 2]).history.sizes["time"]
        for hour in (0, 2)
    ]
    assert counts == [0, 3 * 24 + 4]


def test_readings_that_are_held_back_still_speak_against_health(night):
    result = night(93, change=lambda x: x[:2].assign(**{SOUND: 0.2}))
    assert (row(result, SOUND)["state"], row(result, OTHER)["state"]) == ("uncertain", "healthy")


@pytest.mark.parametrize(
    ("change", "reason", "all_sections"),
    [
        (lambda x: 1000 * x, "another unit", True),
        (lambda x: x.assign(**{SOUND: 1000 * x[SOUND]}), "another unit", False),
        (lambda x: x.assign(**{SOUND: np.nan}), "no usable reading since", False),
        (lambda x: x.drop(columns=SOUND), "no usable reading since", False),
        (lambda x: x * np.nan, "no usable reading since", True),
        (lambda x: x * 0, "the supply or the logger", True),
    ],
)
def test_a_night_without_usable_readings_is_not_healthy(night, change, reason, all_sections):
    bad = night(change=change)
    found = row(bad, SOUND)
    assert (found["state"], reason in found["note"]) == ("uncertain", True)
    assert pd.isna(found["rul_days"])
    assert row(bad, OTHER)["state"] == ("uncertain" if all_sections else "healthy")
    assert set(night(91).status["state"]) == {"healthy"}


def test_an_area_at_zero_for_days_is_no_failure(night):
    status = night(90, 99, lambda x: x * (x.index < x.index[5])[:, None]).status
    assert set(status["state"]) == {"uncertain"}
    assert status["failed_at"].isna().all()


def test_a_corrected_night_replaces_the_wrong_one(night):
    night(change=lambda x: x.assign(**{SOUND: x[SOUND] / 1000}))
    mended = night()
    assert (row(mended, SOUND)["state"], mended.status["failed_at"].count()) == ("healthy", 0)
    assert any("24 readings differ" in note for note in mended.notes)


def test_an_export_that_has_stopped_is_noticed_a_night_later(night, monkeypatch):
    night()
    assert set(night().status["state"]) == {"healthy"}
    tomorrow = time.time() + 86_400
    monkeypatch.setattr(time, "time", lambda: tomorrow)
    assert set(night().status["state"]) == {"uncertain"}
    assert set(night(91).status["state"]) == {"healthy"}


def test_a_repaired_section_is_not_healthy_while_it_is_below_its_threshold(night, tables):
    repairs = pd.DataFrame({"section": [SOUND], "time": tables[0].index[90 * 24]})
    found = row(night(change=lambda x: x.assign(**{SOUND: 0.2}), repairs=repairs), SOUND)
    assert (found["state"], "below its threshold" in found["note"]) == ("uncertain", True)


def test_daily_dropouts_are_not_put_down_to_trains(night):
    def drop_out(x):
        x.loc[x.index.hour.isin([14, 15]), SOUND] = 0.02
        return x

    result = night(90, 94, drop_out)
    found = row(result, SOUND)
    assert (found["state"], "stay low for longer" in found["note"]) == ("uncertain", True)
    assert row(result, OTHER)["state"] == "healthy"


@pytest.mark.parametrize(
    ("place", "spared"),
    [({}, True), ({"section": SOUND}, True), ({"area": "a000"}, True), ({"section": OTHER}, False)],
)
def test_excluded_work_is_no_failure_even_if_it_is_listed_a_night_late(
    night, tables, place, spared
):
    def work(x):
        x.iloc[2:10, 0] = 0.1
        return x

    assert pd.notna(row(night(change=work), SOUND)["failed_at"])
    start, end = tables[0].index[[90 * 24 + 2, 90 * 24 + 9]]
    night(91, exclude=pd.DataFrame([{"start": start, "end": end, **place}]))
    assert pd.isna(row(night(92), SOUND)["failed_at"]) == spared


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"end": "2024-03-31"}, "row 2: end must be a time after start"),
        ({"area": "elsewhere"}, "unknown area 'elsewhere'"),
        ({"section": "nowhere"}, "unknown section 'nowhere'"),
    ],
)
def test_a_wrong_exclusion_is_refused(night, cells, message):
    with pytest.raises(InputError, match=message.replace("2", r"\d")):
        night(exclude=pd.DataFrame([{"start": "2024-04-01", "end": "2024-04-02"} | cells]))


@pytest.mark.slow
def test_a_shower_that_the_gauge_has_not_reported_is_no_fault():
    times = pd.date_range("2024-01-01", periods=24 * 90, freq="h", tz="UTC", name="time")
    rng, water, wet = np.random.default_rng(0), 0.0, []
    rain = rng.exponential(2, len(times)) * (rng.random(len(times)) < 0.02)
    rain[-24 * 4 :], rain[-20:-12] = 0, 10
    for mm in rain:
        water = 0.97 * water + mm
        wet.append(water / (water + 5))
    currents = pd.DataFrame(
        {"s": 0.45 - 0.04 * np.array(wet) + rng.normal(0, 5e-4, len(wet))}, times
    )
    layout = pd.DataFrame([{"section": "s", "track": "t", "area": "a", "threshold": 0.25}])
    gauge, first = pd.DataFrame({"a": rain}, times), circuits.Monitor()
    first.update(currents[:-24], layout, gauge[:-24])

    def healthy(currents, rain):
        history = copy.copy(first).update(currents, layout, rain).history
        return history["probability"].sel(state="healthy").values[0]

    assert healthy(currents, None).min() > 0.9
    assert healthy(currents, 0 * gauge).min() < 0.5
    week = copy.copy(first).update(currents.shift(freq=6 * DAY)[-7 * 24 :], layout)
    assert "its gauge has stopped" in week.status["note"][0]
    assert healthy(currents.sub(0.08 * (times > times[-12]), axis=0), None)[-1] < 0.1


def test_a_retired_section_keeps_its_history_and_an_undone_run_leaves_none(night, tables, tmp_path):
    currents, layout, rain = tables
    night().save(tmp_path)
    before = copy.copy(night.monitor)
    night.monitor.update(currents.iloc[: 95 * 24, 1:], layout[1:], rain).save(tmp_path)
    counts = xr.load_dataset(tmp_path / "history.nc")["intensity"].count("time")
    # The others gain the days that are run again as well.
    assert counts.values.tolist() == [24, 9 * 24, 9 * 24]
    before.update(currents[: 91 * 24], layout, rain).save(tmp_path)
    assert xr.load_dataset(tmp_path / "history.nc")["time"][-1] == currents.index[
        91 * 24 - 1
    ].tz_convert(None)
