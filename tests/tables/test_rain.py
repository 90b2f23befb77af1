import numpy as np
import pandas as pd
import pytest

from bayestc import InputError
from bayestc.tables import TableFormat, read_weather

TIMES = pd.date_range("2024-04-20", periods=45 * 24, freq="h")


def showers(seed, count=1080):
    """Return hourly rain in steps of 0.2 mm, in spells of a few hours."""
    rng, wet, rain = np.random.default_rng(seed), False, np.zeros(count)
    for hour in range(1, count):
        wet = rng.random() < (0.75 if wet else 0.03)
        rain[hour] = wet * 0.2 * rng.geometric(0.25)
    return rain.round(1)


RAIN = showers(0)


def total(rain, period=None, hour=0):
    periods = (TIMES - pd.Timedelta(hours=hour)).to_period(period or "Y")
    return pd.Series(rain).groupby(periods).cumsum().round(1).to_numpy()


def table(values, header="rain", times=TIMES):
    return pd.DataFrame({"time": times[: len(values)], header: values})


def read(source, areas=("North", "South"), forecast=False, quantity="rain", **columns):
    notes = []
    form = TableFormat(columns=columns)
    found = read_weather(source, quantity, form, notes, series=areas, forecast=forecast).readings
    return [
        pd.Series(values, pd.to_datetime(ms, unit="ms")) for ms, values in found.values()
    ], notes


RESETS = [(None, 0), ("D", 0), ("D", 1), ("D", 9), ("W", 0), ("M", 0)]


@pytest.mark.parametrize(("period", "hour"), RESETS)
def test_a_running_total_is_refused_by_name_and_then_gives_the_rain(period, hour):
    for seed in range(4):
        rain = showers(seed)
        totals = table(total(rain, period, hour), "Gauge 1")
        if period:
            with pytest.raises(
                InputError, match=r"running \(cumulative\) total.*rain_total=Gauge 1"
            ):
                read(totals)
        (found,), notes = read(totals, rain_total="Gauge 1")
        np.testing.assert_allclose(found, rain, atol=1e-6)
        assert "running total" in notes[-1]


def test_amounts_are_never_taken_for_a_total_over_weeks_or_in_one_night():
    for seed in range(3):
        rain = showers(seed)
        for part in (rain, *np.split(rain, 45)[:15]):
            (found,), notes = read(table(part))
            assert (list(found), notes) == (list(part), [])


def test_a_large_total_needs_no_flag_and_its_first_reading_is_unknown():
    for rain in (RAIN, np.zeros(24)):
        (found,), notes = read(table(995.1 + rain.cumsum()))
        assert found.index[0] == TIMES[1]
        np.testing.assert_allclose(found, rain[1:], atol=1e-6)
        assert "up to 1 of its readings is unknown" in notes[0]


def test_a_total_runs_on_from_one_file_into_the_next_and_through_999_9():
    totals = table([999.5, 999.7, 999.9, 999.9, 1000.3, 9999, 1000.5], "Cumulative rain")
    (found,), _ = read([totals[:2], totals[2:]])
    assert list(found) == pytest.approx([0.2, 0.2, 0, 0.4, 0.2])


@pytest.mark.parametrize(
    ("totals", "rain"),
    [
        pytest.param([40, 40, 0, 0, 40.2, 40.6], [0, 0.2, 0.4], id="a dropout"),
        pytest.param([819, 819.2, 0.4, 1], [0.2, 0.4, 0.6], id="a wrap"),
        pytest.param([50, 50.02, 49.99, 50.02, 50.5], [0.02, 0, 0, 0.48], id="a weighing gauge"),
        pytest.param([3, 3, 700, 700.2], [0, 0.2], id="another gauge"),
    ],
)
def test_a_totals_mishaps_bring_no_downpour(totals, rain):
    assert list(read(table(totals), rain_total="rain")[0][0]) == pytest.approx(rain)


@pytest.mark.parametrize(
    "drizzle",
    [np.full(24, 0.2), np.full(72, 1.0), np.arange(1, 25) / 10, np.repeat([0.1, 0.2, 0.4], 8)],
)
def test_steady_or_rising_drizzle_is_rain(drizzle):
    assert list(read(table(drizzle))[0][0]) == list(drizzle)


@pytest.mark.parametrize(
    ("night", "header"),
    [
        (np.full(24, 7.4), "rain"),
        (np.r_[np.zeros(9), 1.4, 2.2, np.full(13, 2.6)], "rain"),
        (np.full(24, 0.4), "Daily rain"),
    ],
)
def test_a_night_that_may_be_a_total_is_refused_until_the_user_says(night, header):
    with pytest.raises(InputError, match=r"rain_total=.*rain_amount="):
        read(table(night, header))
    assert list(read(table(night, header), rain_amount=header)[0][0]) == list(night)
    assert read(table(night, header), rain_total=header)[0][0].sum() == pytest.approx(np.ptp(night))


def test_one_areas_column_speaks_for_the_table_but_not_for_a_forecast():
    totals = table(total(RAIN, "D"), "North").assign(South=total(RAIN, "M"))
    for found in read(totals, rain_total="North")[0]:
        np.testing.assert_allclose(found, RAIN, atol=1e-6)
    for ahead in (np.full(72, 4.0), RAIN):
        found, _ = read(table(ahead, "North"), forecast=True, rain_total="North")
        assert list(found[0]) == list(ahead)
    with pytest.raises(InputError, match="said to be a running total, but falls at any hour"):
        read(table(RAIN, "North"), rain_total="North")


@pytest.mark.parametrize(
    ("header", "in_one_mm"),
    [
        ("Rain in mm", 1),
        ("Rain_mm_Tot", 1),
        ("Precipitation (in)", 1 / 25.4),
        ("rain_in", 1 / 25.4),
        ("Rain, inches", 1 / 25.4),
        ("Neerslag (0.1 mm)", 10),
        ("Rain rate [mm/h]", 6),
        ("rain (in/hr)", 6 / 25.4),
        ("Rain (mm/10min)", 1),
    ],
)
def test_rain_in_a_stated_unit_is_converted(header, in_one_mm):
    times = pd.date_range("2024-04-20", periods=200, freq="10min").delete(100)
    export = table(RAIN[:199] * in_one_mm, header, times).assign(Wind=3.5)
    np.testing.assert_allclose(read(export)[0][0], RAIN[:199], atol=1e-6)


@pytest.mark.parametrize("header", ["Rain rate", "Rain (tips)"])
def test_rain_in_an_unknown_unit_is_refused(header):
    with pytest.raises(InputError, match="give rain in mm, inches or mm/h"):
        read(table(RAIN, header))


def test_an_area_in_two_letter_cases_has_one_gauge():
    (found,), _ = read(table([0.2, 0, 1.4]).assign(area=["North", "NORTH", "north"]))
    assert list(found) == [0.2, 0, 1.4]


def test_an_areas_name_is_no_unit_and_no_total():
    assert list(read(table(RAIN, "Running In"), areas=["Running In"])[0][0]) == list(RAIN)


@pytest.mark.parametrize("code", [999.9, 99.9, -99.9, -9999, 9999, 6553.5, np.inf])
def test_a_sentinel_is_unknown_rain_and_a_zero_is_kept(code):
    (found,), notes = read(table([0, code, 0, 31.2, code, 0]))
    assert dict(found) == {TIMES[0]: 0, TIMES[2]: 0, TIMES[3]: 31.2, TIMES[5]: 0}
    assert "2 values are sentinels" in notes[0]


@pytest.mark.parametrize(
    ("header", "written"),
    [
        ("Temp, °F (LGR S/N: 1, SEN S/N: 1)", [32, 41, -999, 23]),
        ("temp_f", [32, 41, 999.9, 23]),
        ("Temperature (K)", [273.15, 278.15, -9999, 268.15]),
        ("Temp (0.1 °C)", [0, 50, 9999, -50]),
        ("Temperature K (°C)", [0, 5, -99.9, -5]),
    ],
)
def test_a_temperature_in_a_stated_unit_is_converted(header, written):
    assert list(read(table(written, header), quantity="temperature")[0][0]) == [0, 5, -5]
