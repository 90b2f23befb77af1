"""From raw logs to the model's steps."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from bayestc.circuits.data import LogSource, _currents, read_layout
from bayestc.circuits.data._clock import Clock, choose_clock, count_on_interval, find_interval
from bayestc.circuits.data._currents import SamplingState, sample_currents
from bayestc.circuits.data._weather import sample_rain
from bayestc.tables import Series, TableFormat

MINUTE, STEP, DAY = 60_000, 1_728_000, 86_400_000
RAW, REGULAR = Clock(0, STEP, 0, 120 * MINUTE), Clock(0, STEP, 86_400, STEP - 86_400)


def find_clock(times):
    interval = find_interval(times)
    return choose_clock(times[0], interval, count_on_interval([times], interval) / len(times), 0)


def sample(clock, times, values, steps=None):
    steps = range(steps or clock.count_until(times[-1]))
    sampled = sample_currents(clock, steps, SamplingState(), Series(times, values), 0.25)
    return sampled.current, sampled.left_out


@pytest.mark.parametrize("step", [10 * MINUTE, STEP, 60 * MINUTE, 7 * 60 * MINUTE])
def test_a_regular_log_keeps_its_step_through_gaps(step):
    times = np.delete(10**12 + step * np.arange(3000), np.r_[5, 100:400])
    assert find_clock(times)[:2] == (10**12, step)


def test_a_log_whose_seconds_were_cut_off_keeps_every_reading():
    times = (10**12 + STEP * np.arange(3000)) // MINUTE * MINUTE
    values = 0.4 + np.arange(3000) / 1e5
    clock = find_clock(times)
    assert clock.step == STEP
    np.testing.assert_array_equal(sample(clock, times, values)[0], values)


@pytest.mark.parametrize(
    "gaps", [np.full(9000, 1000), np.random.default_rng(0).integers(1, 9, 900) * 500_000]
)
def test_a_fast_or_irregular_log_gets_fifty_steps_a_day(gaps):
    clock = find_clock(10**12 + np.cumsum(gaps))
    assert (clock.step, clock.origin % STEP) == (DAY // 50, 0)


def test_a_step_takes_the_last_clear_reading_before_a_train_and_its_edges():
    times = np.arange(0, 2 * STEP + 1, 1000)
    values = 0.4 + times / 1e9
    values[1700], values[1701:1760] = 0.3, 0.02
    current, counts = sample(RAW, times, values)
    np.testing.assert_array_equal(current, values[[0, 1697, 3456]])
    assert counts[_currents.TRAINS] + counts[_currents.BETWEEN] + 3 == len(times)


@pytest.mark.parametrize(("clock", "every"), [(RAW, MINUTE), (REGULAR, STEP)])
def test_a_section_that_stays_low_has_failed_and_is_no_train(clock, every):
    times = np.arange(0, 20 * STEP + 1, every)
    current, _ = sample(clock, times, np.where(times < 10 * STEP, 0.45, 0.05))
    assert not (current[:13] < 0.4).any()
    assert (current[14:] == 0.05).all()


def test_a_dead_band_is_held_but_an_outage_is_missing():
    times, values = np.array([0, 100, 900]) * MINUTE, np.array([0.45, 0.46, 0.47])
    current, counts = sample(RAW, times, values, steps=33)
    np.testing.assert_array_equal(current, [0.45] * 4 + [0.46] * 4 + [np.nan] * 24 + [0.47])
    assert counts[_currents.UNREAD] == 24


def test_impossible_values_and_a_stuck_sensor_are_left_out_and_counted():
    values = np.r_[0.45, -999, 9999, np.inf, 0.46, np.full(130, 0.44), 0.45]
    current, counts = sample(REGULAR, STEP * np.arange(len(values)), values)
    assert np.flatnonzero(np.isnan(current)).tolist() == [1, 2, 3, *range(105, 135)]
    assert (counts[_currents.IMPOSSIBLE], counts[_currents.STUCK]) == (3, 30)


@given(st.integers(0, 1000), st.integers(1, 399))
def test_a_log_in_two_parts_gives_the_steps_of_the_whole(seed, cut):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.exponential(25 * MINUTE, 400)).astype(
        int
    ) // 10_000 * 10_000 + 10_000 * np.arange(400)
    values = rng.choice([0.02, 0.44, 0.45], 400, p=[0.3, 0.35, 0.35])
    values[100:300] = 0.45
    middle, end = RAW.count_until(times[[cut - 1, -1]])
    first = sample_currents(
        RAW, range(middle), SamplingState(), Series(times[:cut], values[:cut]), 0.25
    )
    second = sample_currents(
        RAW,
        range(middle, end),
        SamplingState(first.pending),
        Series(times[cut:], values[cut:]),
        0.25,
    )
    np.testing.assert_array_equal(
        np.r_[first.current, second.current], sample(RAW, times, values)[0]
    )


@given(st.sampled_from([MINUTE, 10 * MINUTE, 60 * MINUTE, DAY]), st.integers(0, 100))
def test_rain_on_any_clock_keeps_its_total_and_is_never_early(every, seed):
    times = np.arange(every, 3 * DAY + 1, every)
    millimetres = np.random.default_rng(seed).exponential(size=len(times))
    rain = sample_rain(RAW, range(151), Series(times, millimetres))
    known = [millimetres[times <= step * STEP].sum() for step in range(151)]
    np.testing.assert_allclose(rain.cumsum(), known)


def test_a_unit_in_the_layouts_header_is_that_of_the_thresholds():
    cells = {"section": ["S"], "track": "t", "area": "a", "threshold [A]": 6.0}
    layout = read_layout(pd.DataFrame(cells), TableFormat(), [])
    currents = pd.DataFrame({"time": ["2024-03-01", "2024-03-02"], "S (mA)": [9000, 9100]})
    readings = LogSource(currents=currents, layout=layout, form=TableFormat()).read()
    np.testing.assert_allclose(readings.currents["S"].values, [9, 9.1])
