"""Trains against dropouts, and the readings that are kept for late ones to join."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from bayestc.circuits.data import Clock, SamplingState, judge_dropouts, sample_sections, to_keep
from bayestc.tables import Series

MINUTE, HOUR, DAY = 60_000, 3_600_000, 86_400_000
HOURLY = Clock(origin=0, step=HOUR, slack=3 * MINUTE, hold=57 * MINUTE)
RAW = Clock(origin=0, step=DAY // 50, slack=0, hold=2 * HOUR)
PLACES = pd.DataFrame({"area": "z", "threshold": 0.25}, list("abc"))
HOURS = np.arange(100 * 24)
LAST_WEEK = HOURS >= 93 * 24


def track(traffic, seed=0):
    rng = np.random.default_rng(seed)
    shape = 3, len(HOURS)
    return np.where(rng.random(shape) < traffic, 0.025, rng.normal(0.45, 0.002, shape))


def sample(currents):
    log = {
        name: Series(HOURS * HOUR, values) for name, values in zip("abc", currents, strict=False)
    }
    return sample_sections(PLACES[: len(log)], log, HOURLY, range(len(HOURS)), 73 * 24)


def judge(currents):
    own, *others = (state.trains for state in sample(currents).states)
    return judge_dropouts(own, others, HOURLY)


@pytest.mark.parametrize("traffic", [0, 0.01, 0.1])
def test_passing_trains_get_no_remark(traffic):
    assert [judge(track(traffic, seed)).remark for seed in range(5)] == [""] * 5


@pytest.mark.parametrize(
    ("traffic", "low", "value", "words"),
    [
        (0.05, np.isin(HOURS % 25, [3, 4]), 0.025, "stay low for longer"),
        (0.05, HOURS % 25 == 3, 0.0, "fall deeper"),
        (0.05, HOURS % 25 == 3, 0.12, "are shallower"),
        (0.05, HOURS % 24 == 3, 0.025, "one time of day"),
        (0, HOURS % 25 == 3, 0.025, "come more often"),
    ],
)
def test_new_dropouts_are_told_by_length_depth_or_number(traffic, low, value, words):
    currents = track(traffic)
    currents[0, low & LAST_WEEK] = value
    found = judge(currents)
    assert (found.unlike_trains, words in found.remark) == (True, True)


def test_more_traffic_on_the_whole_track_is_no_dropout():
    assert not judge(np.where(LAST_WEEK, track(0.1), track(0.005))).unlike_trains


@pytest.mark.parametrize(("sections", "hours"), [(3, [2, 3]), (3, [2]), (1, [2])])
def test_what_a_section_has_always_done_is_left_open_in_a_remark(sections, hours):
    currents = track(0)[:sections]
    currents[0, np.isin(HOURS % 24, hours)] = 0.025
    found = judge(currents)
    assert (found.unlike_trains, "cannot tell" in found.remark) == (False, True)


@pytest.mark.parametrize(("traffic", "least", "most"), [(0, 4, 4), (0.1, 6, 9)])
def test_a_busy_line_needs_more_low_steps_to_show_a_failure(traffic, least, most):
    currents = track(traffic)
    currents[0, -21], currents[0, -20:] = 0.45, 0.025
    assert least <= 1 + np.argmax(sample(currents).currents[-20:, 0] < 0.25) <= most


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_a_fast_log_is_kept_small_and_gives_the_same_steps_again(seed):
    rng, times = np.random.default_rng(seed), np.arange(0, DAY, 1000)
    values = rng.normal(0.45, 0.002, len(times))
    for start, length in zip(rng.integers(86_000, size=30), rng.pareto(1, 30), strict=True):
        values[start : start + int(20 * (1 + length))] = 0.02
    state = SamplingState()
    state = state._replace(pending=state.pending._replace(readings=Series(times, values)))
    kept = to_keep(state, RAW, range(50), 0.25)
    assert len(kept.pending.readings.times) < 500
    whole, again = (
        sample_sections(PLACES[:1], {}, RAW, range(50), 50, before=[each]) for each in (state, kept)
    )
    np.testing.assert_array_equal(again.currents, whole.currents)
    np.testing.assert_array_equal(*(s.states[0].trains.recent for s in (again, whole)))


def test_trains_on_the_whole_area_at_once_leave_no_low_current():
    currents = track(0)
    currents[0, -10:-6], currents[1:, -7] = 0.025, 0.025
    assert not (sample(currents).currents < 0.25).any()
