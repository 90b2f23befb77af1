import numpy as np
import pandas as pd
import pytest

from bayestc import InputError, points
from bayestc.points.data import Reader

pytestmark = pytest.mark.usefixtures("quick_compile")


@pytest.fixture(scope="module")
def log():
    return points.simulate(throws=5, faults=0, seed=11).throws


def read(*tables):
    reader = Reader(signals=None, trigger=None, mains_hz=50, pause_seconds=1, table_format=None)
    throws = [reader.read(table, "log") for table in tables][-1]
    return reader.with_silences(throws), " ".join(reader.notes)


def outline(throws):
    return [(t.machine, t.name, t.direction, t.start, t.duration) for t in throws]


def changed(log, rows, **values):
    return log.assign(**{name: log[name].mask(rows, value) for name, value in values.items()})


@pytest.mark.parametrize("value", [999.9, -9999, 65535, 9.9e37])
def test_sentinels_are_missing_readings(log, value):
    rows = log.index % 200 == 50
    found, notes = read(changed(log, rows, current=value))
    for throw, expected in zip(found, read(changed(log, rows, current=np.nan))[0], strict=True):
        np.testing.assert_array_equal(throw.values, expected.values)
    assert f"{rows.sum()} readings of current are sentinels" in notes


def test_a_sentinel_within_a_signals_range_is_known_by_standing_alone(log):
    milliamperes = log.assign(current=(1000 * log["current"]).round())
    assert (
        "2 lone readings" in read(changed(milliamperes, log.index.isin([50, 51]), current=9999))[1]
    )
    stalled = changed(milliamperes, log.index.isin(range(50, 70)), current=9999)
    assert read(stalled)[0][0].values.max() == 9999


def test_a_log_without_throw_names_that_ends_in_zeros_has_a_warning(log):
    found, _ = read(changed(log, log["throw"] == "10", current=0, force=0).drop(columns="throw"))
    assert [t.warning for t in found] == [""] * 8 + ["later readings could not be used"]


def test_spellings_make_no_new_machine_throw_or_direction(log):
    odd = log.index % 2 == 1
    spelt = {"throw": log["throw"] + ".0", "direction": log["direction"].str.upper()}
    expected = outline(read(log)[0])
    assert outline(read(changed(log, odd, machine="p01", **spelt))[0]) == expected
    assert outline(read(log, log.assign(machine="p01", **spelt))[0]) == expected
    assert outline(read(log.assign(throw=spelt["throw"]))[0]) == expected


@pytest.mark.parametrize("time", ["1970-01-01", "2199-01-01"])
def test_a_row_from_a_wrong_clock_is_left_out(log, time):
    found, notes = read(changed(log, log.index == 60, time=pd.Timestamp(time, tz="UTC")))
    assert outline(found) == outline(read(log.drop(60))[0])
    assert "1 rows are dated far" in notes or "row 61" in notes


@pytest.mark.parametrize("value", [0, 1.25, np.nan, -9999])
def test_a_throw_with_all_signals_dead_is_neither_sound_nor_a_fault(log, value):
    dead = changed(log, log["throw"] == "10", current=value, force=value)
    found, notes = read(dead)
    assert [t.warning for t in found] == [""] * 8 + ["later readings could not be used"]
    assert "Not known to be sound, as their latest readings could not be used: 'P01'" in notes
    with pytest.raises(InputError, match="cannot be followed"):
        points.follow(dead, log)


def test_a_stall_at_the_end_of_both_ranges_and_a_lone_dead_signal_are_judged(log):
    last = log["throw"] == "10"
    stalled = last & (last.cumsum() > 30)
    assert len(read(changed(log, stalled, current=12.0, force=20.0))[0]) == 10
    found, _ = read(changed(log, last, current=0.0).drop(columns="force"))
    assert "may be the logger" in found[9].warning
    assert (
        read(changed(log, last, force=-999))[0][9].warning == "most readings of force are missing"
    )


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("later", [1, 8])
@pytest.mark.parametrize("factor", [1000, 0.001])
def test_a_part_in_another_unit_is_refused(log, named, later, factor):
    mixed = changed(log, log["throw"].astype(int) > later, current=factor * log["current"])
    with pytest.raises(InputError, match="in one unit"):
        read(mixed if named else mixed.drop(columns="throw"))


def test_a_later_table_is_brought_to_the_stated_unit_of_the_first(log):
    tables = (
        log.assign(current=(factor * log["current"]).astype(str) + unit)
        for factor, unit in ((1, " A"), (1000, " mA"))
    )
    np.testing.assert_allclose(read(*tables)[0][0].values, read(log)[0][0].values)


def test_a_dead_sensor_with_an_offset_is_no_other_unit(log):
    offset = log["force"].median() / 1000 * np.random.default_rng(0).normal(1, 0.1, len(log))
    assert len(read(changed(log, log["throw"] == "10", force=offset))[0]) == 10


def test_a_machine_that_has_gone_silent_is_named(log):
    later = log.assign(machine="P02", time=log["time"] + pd.Timedelta(days=20))
    found, notes = read(pd.concat([log, log.assign(machine="P03")]), pd.concat([log, later]))
    assert [(t.machine, t.name) for t in found if "silent" in t.warning] == [("P01", "10")]
    assert "missing from this log: 'P03'" in notes


def test_a_last_throw_from_a_restarted_clock_leaves_a_warning(log):
    rows = log["throw"] == "10"
    since = log["time"] - log["time"][rows].min()
    found, _ = read(changed(log, rows, time=pd.Timestamp(0, tz="UTC") + since))
    assert (found[-1].name, found[-1].warning) == ("9", "later readings could not be used")


def test_a_throw_with_a_mistyped_year_is_still_judged(log):
    later = log["time"] + pd.Timedelta(days=3650)
    result = points.monitor(changed(log, log["throw"] == "7", time=later))
    assert len(result.throws) == 10
    assert "no part of the wear trend: 'P01 7'" in " ".join(result.notes)
