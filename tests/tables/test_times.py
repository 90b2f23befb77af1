import time

import numpy as np
import pandas as pd
import pytest

from bayestc.tables._cells import CellError
from bayestc.tables._times import localize, parse_times

AMSTERDAM = "Europe/Amsterdam"


@pytest.fixture(autouse=True)
def today(monkeypatch):
    monkeypatch.setattr(time, "time", pd.Timestamp("2026-06-01", tz="UTC").timestamp)


def read(cells, zone="UTC", order=None, header="", near=None, lenient=False):
    near = near and pd.Timestamp(near).value // 10**6
    wall, is_utc = parse_times(
        pd.Series(cells), order, False, header=header, near=near, zone=zone, lenient=lenient
    )
    return list(localize(wall, is_utc, zone, None, header=header).tz_convert(None))


def hours(start, count, step="h"):
    return pd.date_range(start, periods=count, freq=step)


def spellings(text):
    return [each.strip() for line in text.strip().splitlines() for each in line.split("|")]


IN_UTC = """
    2024-07-16T13Z | 20240716T13Z | 20240716T1300Z | 20240716T150000+0200 | 2024-07-16T14+01
    2024-07-16T08-05 | 2024-07-16t13:00:00,000z | 2024-07-16T13:00:00.000000001Z
    2024-07-16 14:00:00+01 | 2024-07-16 18:30 +05:30 | 2024-07-16 13:00 UTC | 2024-W29-2T13:00Z
    2024-198T13:00Z | 2024-07-16 14:00 GMT+1 | 2024-07-16 09:30:00 UTC-03:30
    2024-07-16T13:00Z[Europe/Amsterdam] | 2024-07-16T15:00+02:00[Europe/Amsterdam]
    2024-07-16T14:00[Europe/London] | 2024-07-16 09:00:00 America/New_York | 2024-07-16 15:00 CEST
    16.07.2024 15:00 MESZ | 2024-07-16 14:00 CET | 7/16/2024 9:00 AM EDT | 2024-07-16 13:00 (UTC)
    2024-07-16 15:00:00 +0200 CEST | Tue, 16 Jul 2024 13:00:00 GMT | Tue Jul 16 15:00:00 CEST 2024
    Tue, 16 Jul 2024 15:00:00 +0200 (CEST) | 16/Jul/2024:15:00:00 +0200 | 2024-07-16T13-00-00Z
    Tue Jul 16 2024 15:00:00 GMT+0200 (Midden-Europese zomertijd) | 2024-07-16T12:59:60Z
    1721134800 | 1721134800.0 | 1721134800000.0 | 1721134800000000 | 1721134800000000000
    1.7211348e+09 | 1,7211348E+12 | 1,721,134,800 | 2024-07-16T10:00\N{MINUS SIGN}03:00
"""
LOCAL = """
    2024-07-16T15 | 2024-7-16 15:0:0 | 2024/07/16 15:00 | 2024.07.16. 15:00 | 2024-07-16 15.00.00
    16.07.2024 15.00 | 16. 7. 2024 15:00 | 16-07-2024, 15:00 | 7/16/2024 3:00:00 PM | 7/16/24 3pm
    7/16/2024, 3:00\N{NARROW NO-BREAK SPACE}p.m. | 16-Jul-24 15:00:00 | 16-JUL-24 03.00.00.000 PM
    16JUL2024:15:00:00 | Tuesday, July 16th, 2024 at 3:00 PM | Tue Jul 16 15:00:00 2024
    dinsdag 16 juli 2024 om 15:00 uur | di 16-07-2024 15:00 | Di., 16. Juli 2024 um 15:00 Uhr
    mardi 16 juillet 2024 à 15h00 | mar. 16 juil. 2024 15:00 | 16/07/2024 15h | 15:00 16/07/2024
    07/16/24 15h00min00s | 2024071615 | 202407161500 | 20240716150000 | 20240716150000000
    202407161500.0 | 20240716 1500 | 20240716_150000 | 20240716-150000 | 2024-07-16_15-00-00
    2024-07-16-15.00.00.000000 | 2024:07:16 15:00:00 | 2024-07-16 15:00:00:000 | 45489.625
    45489,625 | 2024-07-16 00:00:00 15:00:00 | '2024-07-16 15:00 | ="2024-07-16 15:00"
    2024年7月16日 15:00 | 2024-07-16T15:00[Europe/Amsterdam] | 16/07/2024 - 15:00
"""


def test_every_spelling_of_one_moment_is_that_moment():
    for text in spellings(IN_UTC) + spellings(LOCAL):
        assert read([text], AMSTERDAM) == [pd.Timestamp("2024-07-16 13:00")], text


def test_what_is_no_time_is_refused():
    for text in spellings("""
        2024-07-16 25:00 | 2024-07-16 24:01 | 2024-07-16 13:60 | 2024-07-16 13:00 AM | 2024-07
        2024-07-16 13:00+25:00 | 2024-07-16 13:00 XYZ | Jul 16 13:00:00 | 16/07 13:00 | 13:00
        16/07/202 | 16 jui 2024 | 2024-07-16 13-05 | 2024-07-16T13,5 | 2024-07-16 13:30.5 | 17
        2023-366 | 2024-W54-1 | 3803979600 | 2407161300 | 638567316000000000 | 20241316 | now
        2024-07-16-13 | 16/07-2024 | 2024-07-16 13:00 +01:00 pm | 240716
        2024-07-16T13:00+020 | 16/07/2
    """):
        with pytest.raises(CellError, match="is not a date and time"):
            pytest.fail(f"{text} was read as {read([text])}")


def test_midnight_and_noon_are_read_in_each_of_their_forms():
    cells = [
        "2024-02-29 24:00",
        "2024-03-01",
        "1 mrt 2024 12:00 AM",
        "1. März 2024",
        "1er mars 2024",
    ]
    assert set(read(cells) + read(["2024022924"])) == {pd.Timestamp("2024-03-01")}
    assert read(["2024-03-01 12:30 PM"]) == [pd.Timestamp("2024-03-01 12:30")]


@pytest.mark.parametrize(
    "names",
    [
        "jan feb mrt apr mei jun jul aug sep okt nov dec",
        "Jän. Februar Mär April Mai Juni Juli August Sept. Okt. November Dez",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    ],
)
def test_months_have_dutch_german_and_french_names(names):
    assert read([f"1 {name} 2024" for name in names.split()]) == list(hours("2024", 12, "MS"))


def test_a_bare_date_among_times_with_an_offset_has_that_offset():
    times = hours("2024-01-01 21:00", 6)
    cells = [f"{t:%Y-%m-%dT%H:%M}+01:00" if t.hour else f"{t:%Y-%m-%d}" for t in times]
    assert read(cells) == list(times - pd.Timedelta(hours=1))


def test_an_abbreviation_that_countries_share_needs_the_time_zone():
    assert read(["2024-07-16 13:00 IST"], "Europe/Dublin") == [pd.Timestamp("2024-07-16 12:00")]
    assert read(["2024-07-16 13:00 IST"], "Asia/Kolkata") == [pd.Timestamp("2024-07-16 07:30")]
    with pytest.raises(CellError, match="--timezone"):
        read(["2024-07-16 13:00 IST"], AMSTERDAM)


@pytest.mark.parametrize(
    ("header", "zone", "month", "hour"),
    [
        ("Date Time, GMT+01:00", AMSTERDAM, 7, 11),
        ("Date Time, GMT -0400", "UTC", 7, 16),
        ("Time (UTC)", AMSTERDAM, 7, 12),
        ("time_utc", AMSTERDAM, 7, 12),
        ("TimestampUtc", AMSTERDAM, 7, 12),
        ("time [+02:00]", "UTC", 1, 10),
        ("Time (America/New_York)", AMSTERDAM, 7, 16),
        ("Time (CET)", "UTC", 1, 11),
        ("Time (CET)", AMSTERDAM, 7, 10),
        ("Time (CET)", "Etc/GMT-1", 7, 11),
        ("Zeit (MESZ)", "UTC", 7, 10),
        ("Time (CET/CEST)", "UTC", 7, 10),
        ("Time (GMT/BST)", "UTC", 7, 11),
        ("Time (UTC+01:00) Amsterdam, Berlin", AMSTERDAM, 7, 10),
        ("time_est", AMSTERDAM, 7, 10),
        ("Date/Time (local)", AMSTERDAM, 7, 10),
        ("TIMESTAMP TS", AMSTERDAM, 7, 10),
    ],
)
def test_a_zone_in_the_header_counts_before_the_flag_and_after_the_cell(header, zone, month, hour):
    found = read([f"2024-{month:02}-16 12:00", "2024-07-16 05:00Z"], zone, header=header)
    assert [time.hour for time in found] == [hour, 5]


@pytest.mark.parametrize("header", ["Time (CET)", "Time (BST)", "(UTC+01:00) Amsterdam, Berlin"])
def test_a_header_that_leaves_summer_time_open_is_refused(header):
    with pytest.raises(CellError, match="--timezone"):
        read(["2024-07-16 12:00"], header=header)


@pytest.mark.parametrize("form", ["{:.5E}", "{:.2E}", "{:e}"])
def test_unix_times_that_a_spreadsheet_rounded_are_refused(form):
    cells = [form.format(ms) for ms in hours("2025-03-13", 48).as_unit("ms").asi8]
    for written in [cells] + ([[f"{float(c):.0f}" for c in cells]] if "5" in form else []):
        with pytest.raises(CellError, match="has been rounded"):
            read(written)


def test_day_numbers_come_back_on_their_minutes_unless_too_few_decimals_are_left():
    times, days = hours("2025-03-01", 30), 45717 + np.arange(30) / 24
    for decimals in (3, 4, 5, 9):
        assert read([f"{day:.{decimals}f}" for day in days]) == list(times)
    with pytest.raises(CellError, match="has been rounded"):
        read([f"{day:.2f}" for day in days])


def test_a_damaged_cell_is_no_time_if_that_is_allowed():
    cells = ["2025-03-01 10:00", "20250", "Total", "0001-01-01", "2025-03-01 11:00"]
    assert list(pd.isna(read(cells, lenient=True))) == [False, True, True, True, False]
    assert pd.isna(read(["16/07/2024", "64-07-16"], lenient=True)[1])
    assert read(["1741824000", "3", "1741827600"])[1] == pd.Timestamp("1970-01-01 00:00:03")


@pytest.mark.parametrize(
    ("form", "times", "given"),
    [
        ("%y/%m/%d %H:%M", hours("2025-03-25", 48), {}),
        ("%d/%m/%y %H:%M", hours("2025-03-25", 48), {}),
        ("%y-%b-%d %H:%M", hours("2025-03-25", 48), {}),
        ("%d.%m.%y %H:%M", hours("2012-01-01", 9000, "8h"), {}),
        ("%y%m%d %H%M", hours("2025-03-01", 72), {}),
        ("%y/%m/%d %H:%M", hours("2025-03-26", 24), {"near": "2025-03-18 23:00"}),
        ("%d/%m/%y %H:%M", hours("2026-03-25", 24), {"near": "2026-03-24 23:00"}),
        ("%y/%m/%d %H:%M", hours("2025-03-26", 24), {"order": "ymd"}),
        ("%y/%m/%d %H:%M", hours("2025-03-26", 24), {"header": "Date (yy/mm/dd)"}),
        ("%d-%b-%y %H:%M", hours("2026-03-25", 24), {}),
        ("%d/%m/%Y %H:%M", hours("2024-02-01", 24), {"near": "2024-01-31 23:00"}),
        ("%d/%m/%Y %H:%M", hours("2024-02-01", 96), {"near": "2024-01-31 23:00"}),
        ("%m/%d/%y %H:%M", hours("2024-01-02", 25), {"near": "2024-01-01 23:00"}),
        ("%d/%m/%Y %H:%M", hours("2024-02-01", 24), {"header": "Datum (TT/MM/JJJJ)"}),
        ("%d/%m/%Y", hours("2024-02-13", 1), {"order": "ymd"}),
        ("%d/%m/%y", hours("2025-03-13", 1), {}),
        ("%d/%m/%y", hours("2022-01-15", 12, "88D"), {}),
        ("%y/%m/%d", hours("2022-01-15", 12, "88D"), {}),
        ("%d/%m/%y", hours("2020-06-15", 6, pd.DateOffset(years=1)), {}),
    ],
)
def test_the_rows_the_header_or_the_last_run_settle_the_order(form, times, given):
    assert read(times.strftime(form), **given) == list(times)


@pytest.mark.parametrize(
    ("cells", "near", "message"),
    [
        (hours("2025-03-26", 24).strftime("%y/%m/%d %H:%M"), None, "--date-order dmy or ymd"),
        (hours("2025-03-26", 24).strftime("%y/%m/%d %H:%M"), "2025-09-20", "dmy or ymd"),
        (hours("2024-02-01", 24).strftime("%d/%m/%Y %H:%M"), "2024-01-17", "dmy or mdy"),
        (hours("2024-02-01", 72).strftime("%d/%m/%Y %H:%M"), None, "dmy or mdy"),
        (["24/09/24", "25/09/24"], None, "dmy or ymd"),
        # A repair may be from long before the last run.
        (["01/02/2024"], "2024-02-02", "dmy or mdy"),
        ([*hours("2025-02-13", 99).strftime("%d/%m/%y %H:%M"), "30/02/25"], None, "'30/02/25'"),
        ([*hours("2025-02-01", 99).strftime("%d/%m/%Y %H:%M"), "02/13/2025"], None, "'02/13/2025'"),
    ],
)
def test_an_order_that_nothing_settles_is_refused(cells, near, message):
    with pytest.raises(CellError) as error:
        read(cells, near=near)
    assert message in error.value.cause


def test_a_stray_row_does_not_hide_the_order_of_the_repeated_hour():
    times = hours("2024-10-26", 48)
    local = times.tz_localize("UTC").tz_convert(AMSTERDAM).strftime("%Y-%m-%d %H:%M")
    assert read([*local, "1970-01-01 01:00"], AMSTERDAM)[:-1] == list(times)


DATES = (
    "%Y-%m-%d|%Y%m%d|%d/%m/%Y|%m/%d/%Y|%d.%m.%y|%m/%d/%y|%y/%m/%d|%d-%b-%y|%a, %d %B %Y|%b %d, %Y"
)
CLOCKS = " %H:%M:%S|T%H%M%S| %I:%M:%S %p| %H.%M.%S| %H:%M:%S,%f"
ZONES = "|%z| %z| GMT%z| %Z"


def test_a_log_in_any_spelling_reads_back_or_is_refused():
    rng, refused = np.random.default_rng(0), []
    for _ in range(60):
        date, clock, zone = (rng.choice(forms.split("|")) for forms in (DATES, CLOCKS, ZONES))
        start = pd.Timestamp("2022-01-01") + pd.Timedelta(seconds=rng.integers(4 * 365 * 86400))
        times = hours(start, rng.choice([1, 8, 60]), rng.choice(["10min", "5h", "41D"]))
        times = times[times < "2026-06-01"]
        local = times.tz_localize("UTC").tz_convert(AMSTERDAM if zone else "UTC")
        cells = local.strftime(date + clock + zone)
        try:
            assert read(cells, near=rng.choice([None, start])) == list(times), cells
        except CellError as error:
            refused.append(error.cause)
            order = "ymd" if date.startswith("%y") else "mdy" if date.startswith("%m") else "dmy"
            assert read(cells, order=order) == list(times), cells
    assert len(refused) < 15
    assert all("--date-order" in cause for cause in refused)
