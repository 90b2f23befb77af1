import numpy as np
import pandas as pd
import pytest

from bayestc import InputError, geometry
from bayestc.geometry.data import read_accelerations, read_history, stale_segments
from bayestc.tables import TableFormat

DAYS = pd.date_range("2021-02-01", periods=6, freq="60D")
RUNS = pd.DataFrame(
    [
        (f"Öst {km}", day, round(4 + 0.7 * km + (0.3 + 0.02 * km) * run, 2))
        for km in range(6)
        for run, day in enumerate(DAYS)
    ],
    columns=["segment", "time", "top"],
)
LAST = RUNS["time"] == DAYS[-1]


def read(records, onboard=None, tamping=None, at=None):
    notes = []
    history = read_history(records, onboard, tamping, at, TableFormat(), notes, ["top"])
    return history, stale_segments(history, notes), " ".join(notes)


def millimetres(history):
    values = np.exp(history.runs.log_values[:, 0])
    return values[~np.isnan(values)].round(6).tolist()


@pytest.mark.parametrize("value", [999.9, -999, 99.9, 32767, 3.4e38, 0])
def test_a_segment_whose_last_run_is_no_reading_has_a_warning(value):
    history, warnings, notes = read(RUNS.assign(top=RUNS["top"].mask(RUNS.index == 5, value)))
    assert millimetres(history) == RUNS["top"].drop(5).tolist()
    assert warnings == {"Öst 0": "no usable reading of top since 2021-09-29"}
    assert "1 readings of top are sentinels" in notes or "1 values are zero" in notes


@pytest.mark.parametrize("value", [9.99, 32.767, 87.3])
def test_a_sudden_defect_is_real(value):
    history, warnings, _ = read(RUNS.assign(top=RUNS["top"].mask(RUNS.index == 5, value)))
    assert (millimetres(history)[5], warnings) == (value, {})


def test_a_segment_that_has_gone_silent_or_was_never_read_has_a_warning(known):
    records = RUNS.drop(range(2, 6)).assign(top=RUNS["top"].mask(RUNS.index >= 30, 9999))
    found = geometry.forecast(records, posterior=known()).forecasts.set_index("segment")["warning"]
    assert found[found != ""].to_dict() == {
        "Öst 0": "no usable reading of top since 2021-04-02",
        "Öst 5": "no usable reading of top",
    }


@pytest.mark.parametrize("frozen", [RUNS["top"].shift(), 2.5])
def test_a_run_that_is_frozen_is_left_out(frozen):
    history, warnings, notes = read(RUNS.assign(top=RUNS["top"].mask(LAST, frozen)))
    assert (millimetres(history), len(warnings)) == (RUNS["top"][~LAST].tolist(), 6)
    assert "6 values are frozen" in notes


@pytest.mark.parametrize("time", ["1970-01-01", "2000-01-01", "2199-06-01"])
def test_a_row_from_a_wrong_clock_is_left_out(time):
    stray = pd.DataFrame({"segment": ["Öst 1"], "time": pd.Timestamp(time), "top": 3.0})
    history, _, notes = read(pd.concat([RUNS, stray]))
    assert (millimetres(history), history.present_ms) == ([*RUNS["top"]], DAYS[-1].value // 10**6)
    assert "row 37" in notes


def test_a_tamping_in_the_future_renews_nothing():
    tamping = pd.DataFrame({"segment": "ÖST 1", "time": ["1970-01-01", "2021-05-01", "2199-01-01"]})
    history, _, notes = read(RUNS, tamping=tamping)
    assert (len(history.tampings), history.present_ms) == (1, DAYS[-1].value // 10**6)
    assert "1 tampings are dated" in notes


def test_a_lone_row_a_year_on_is_refused_unless_the_present_is_given():
    records = RUNS.assign(time=RUNS["time"].mask(RUNS.index == 5, pd.Timestamp("2022-11-28")))
    with pytest.raises(InputError, match=r"row 6: its time is 365 days after.*--at"):
        read(records)
    assert len(millimetres(read(records, at="2022-12-01")[0])) == len(RUNS)


@pytest.mark.parametrize(
    ("rows", "factor"), [(LAST, 1e-3), (LAST, 0.1), (LAST, 1 / 25.4), (RUNS.index < 6, 1e-3)]
)
def test_a_part_in_another_unit_is_refused(rows, factor):
    with pytest.raises(InputError, match="as in another unit"):
        read(RUNS.assign(top=RUNS["top"] * np.where(rows, factor, 1)))


def test_a_renewal_is_no_change_of_unit_and_nor_is_a_passing_fault_on_board():
    tamping = RUNS[LAST][["segment", "time"]]
    assert read(RUNS.assign(top=RUNS["top"] * np.where(LAST, 0.1, 1)), tamping=tamping)[1] == {}
    days = pd.date_range(DAYS[0], periods=30)
    index = pd.MultiIndex.from_product([RUNS["segment"].unique(), days], names=["segment", "time"])
    onboard = index.to_frame(index=False).assign(bounce=np.random.default_rng(0).uniform(2, 3, 180))
    passing, lasting = (
        onboard.assign(bounce=onboard["bounce"] / np.where(rows, 9.81, 1))
        for rows in (onboard["time"] == days[9], onboard["time"] >= days[9])
    )
    assert "not for long. Check the sensor" in read(RUNS, passing)[2]
    with pytest.raises(InputError, match=r"'bounce': on 2021-02-10 .* another unit"):
        read(RUNS, lasting)


def test_spellings_are_one_segment_across_tables_and_an_empty_table_is_no_error():
    records = RUNS.assign(segment=RUNS["segment"].mask(LAST, RUNS["segment"].str.upper()))
    onboard = RUNS.assign(segment=RUNS["segment"].str.normalize("NFD"))
    for table in (onboard, onboard[:0]):
        assert read(records, table)[0].segments.tolist() == [f"Öst {km}" for km in range(6)]


def test_a_stated_unit_is_converted():
    records = RUNS.assign(top=RUNS["top"] / 1000).rename(columns={"top": "top (m)"})
    history, _, _ = read(records)
    assert (history.runs.columns, millimetres(history)) == (["top"], RUNS["top"].tolist())


@pytest.fixture
def ride():
    seconds, noise = np.arange(4000) / 200, np.random.default_rng(0).normal(0, 0.5, (2, 4000))
    channels = {"vertical_left": 9.81 + noise[0], "vertical_right": 9.81 + noise[1]}
    return pd.DataFrame({"time": 5000 + seconds, "position": 899.9 + 20 * seconds, **channels})


def test_a_ride_loses_its_sentinels_zeros_and_stray_rows_but_may_pass_999_9_metres(ride):
    bad, notes = ride.copy(), []
    bad.loc[100, "vertical_left"], bad.loc[3000, "position"], bad.loc[7, "time"] = -9999, 999.9, 0
    bad.loc[2000:2002, ["vertical_left", "vertical_right"]] = 0
    found, kept = (
        read_accelerations(bad, TableFormat(), notes),
        ride.drop([7, 100, 2000, 2001, 2002]),
    )
    np.testing.assert_allclose(found.position, kept["position"])
    np.testing.assert_allclose(found.seconds, kept["time"] - 5000, atol=1e-9)
    assert "1 positions are sentinels" in " ".join(notes)


def test_a_part_of_a_ride_in_g_is_refused_or_without_gravity_noted(ride):
    channels, notes = ["vertical_left", "vertical_right"], []
    unit = np.where(ride.index >= 3000, 9.81, 1)[:, None]
    with pytest.raises(InputError, match="gravity is 1, and elsewhere"):
        read_accelerations(
            ride[["time", "position"]].join(ride[channels] / unit), TableFormat(), []
        )
    level = ride[["time", "position"]].join((ride[channels] - 9.81) / unit)
    read_accelerations(level, TableFormat(), notes)
    assert "no part of the log is in g" in notes[-1]


def test_the_speed_of_a_run_is_no_indicator():
    days = ["2024-01-20", "2024-03-20"]
    runs = pd.DataFrame({"segment": "K", "time": days, "top": [2.5, 2.6], "Speed (km/h)": [80, 90]})
    history = read_history(runs, None, None, None, TableFormat(), notes := [])
    assert history.runs.columns == ["top"]
    assert "'Speed (km/h)'" in notes[0]
