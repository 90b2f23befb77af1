import numpy as np
import pandas as pd
import pytest

from bayestc.tables import future_rows, reset_rows, stray_rows

HOUR, DAY = 3_600_000, 86_400_000


def ms(text):
    return pd.Timestamp(text).value // 10**6


START = ms("2025-03-01")


def log(count, start=START, step=HOUR):
    return start + step * np.arange(count)


def marked(rows):
    return list(np.flatnonzero(rows))


@pytest.mark.parametrize("origin", ["1900-01-01", "1969-12-31 19:00", "1980-01-06", "2000-01-01"])
@pytest.mark.parametrize(("at", "count"), [(0, 1), (10, 3), (24, 1), (4, 100)])
def test_a_restarted_clocks_rows_are_stray_however_many(origin, at, count):
    times = np.insert(log(24), at, log(count, ms(origin) + 3000))
    assert marked(stray_rows(times, before=False, after=False)) == list(range(at, at + count))
    assert reset_rows(times).any() == (origin < "1990")


def test_any_rows_moved_far_from_a_log_are_found_in_any_form_of_table():
    rng = np.random.default_rng(0)
    for _ in range(200):
        times = log(rng.choice([24, 500]), step=rng.choice([HOUR // 6, HOUR]))
        wrong = np.isin(np.arange(len(times)), rng.integers(len(times), size=rng.integers(1, 4)))
        times += wrong * rng.choice([-3650, -365, -61, 61, 365, 3650], len(times)) * DAY
        rows = np.arange(len(times))
        rows = [rows, rows[::-1], rows.repeat(3), np.tile(rows, 3), rng.permutation(rows)]
        rows = rows[rng.integers(5)]
        assert marked(stray_rows(times[rows])) == marked(wrong[rows])


def test_a_jump_of_a_day_or_a_long_run_is_stray_if_the_log_then_goes_on():
    times = log(24)
    times[9] += DAY
    assert marked(stray_rows(times, after=False)) == [9]
    times = log(200)
    times[50:90] += 365 * DAY
    assert marked(stray_rows(times, after=False)) == list(range(50, 90))


def test_the_caller_may_keep_the_rows_that_lie_alone_at_either_end():
    times = np.r_[START - 400 * DAY, log(24), START + 400 * DAY, np.iinfo(np.int64).min]
    assert marked(stray_rows(times)) == [0, 25]
    assert marked(stray_rows(times, after=False)) == [0]
    assert marked(stray_rows(times, before=False)) == [25]


@pytest.mark.parametrize(
    "times",
    [
        pytest.param(np.r_[log(500), log(12, START + 200 * DAY)], id="data after an outage"),
        pytest.param(np.r_[log(500), START + 30 * DAY], id="one row after a short outage"),
        pytest.param(np.insert(log(24), 9, START - 2 * DAY), id="a late row"),
        pytest.param(np.insert(log(500), 9, START + 15 * DAY), id="a misplaced row"),
        pytest.param(np.r_[log(24), log(24, START + 99 * DAY), log(24, START + DAY)], id="joined"),
        pytest.param(log(900, ms("2000-01-01"), DAY), id="from the year 2000"),
        pytest.param(log(48, 0), id="made up from 1970"),
        pytest.param(START + DAY * np.array([0, 80, 170, 250, 345, 430, 900]), id="runs"),
        pytest.param(np.r_[log(9), log(9, START - 99 * DAY), START - 99 * DAY], id="two series"),
        pytest.param(log(0), id="none"),
        pytest.param(log(1), id="one"),
    ],
)
def test_honest_rows_are_kept(times):
    assert not (stray_rows(times) | reset_rows(times)).any()


def test_only_an_isolated_row_after_today_is_in_the_future():
    now, runs = START + 400 * DAY, log(5, step=90 * DAY)
    assert marked(future_rows(np.r_[now + 3000 * DAY, runs], now)) == [0]
    assert marked(future_rows(np.r_[log(24, now - DAY), now + 3 * DAY], now)) == [24]
    for times in (log(9, step=90 * DAY), log(99, now), np.r_[runs, now + HOUR]):
        assert not future_rows(times, now).any()
