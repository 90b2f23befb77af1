"""What is refused, and units, names, workbooks and limits in the tables of every asset."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from bayestc import InputError
from bayestc.tables import (
    Table,
    TableFormat,
    _formats,
    read_table,
)
from tests.tables.logs import (
    CLEAN,
    HEAD,
    HOBO,
    HOBO_ROW,
    ISO,
    LAYOUT,
    MILLIAMPERES,
    ROW,
    TIMES,
    TOA5,
    around,
    influx,
    read,
    rows,
    with_words,
    without,
    write,
    zipped,
)

REFUSED = {
    "unknown section 'T3'": "time,T1,T2,T3\n" + rows(ISO + ",{a},{b},{b}\n"),
    "unknown section 'T4'": "time,T1,T2,T4\n" + rows(ISO + ",{a},{b},Bad Input\n"),
    "unknown section 'T5'": HOBO.replace("LBL: T2", "LBL: T5") + rows(HOBO_ROW + ",,\n"),
    "unknown section 'T6'": influx("T1", "a") + influx("T6", "b"),
    "unknown section 'EAST.T1', 'WEST.T1'": "time,tag,value\n"
    + rows(ISO + ",EAST.T1,{a}\n" + ISO + ",WEST.T1,{b}\n"),
    "row 2 of mon, column 'T1': '0.951' has no unit": zipped(
        mon=HEAD + rows(ROW, 0, 6), tue=HEAD + ",mA,mA\n" + rows(ISO + ",{ma},{mb}\n", 6)
    ),
    "row 2, column 'T2': '1.2.3' is not a number": with_words("1.2.3")[0],
    "row 2, column 'T2': 'high' is not a number": with_words(*["high"] * 7)[0],
    "row 3, column 'T2': '0.429' has no unit": with_words("400 mA")[0],
    "'T2' is in °C, which is no current": "time,T1,T2 (°C)\n" + rows(ROW),
    "'2024-02-30 22:00:00' is not a date": around(4, "2024-02-30 22:00:00,0.9,0.4\n"),
    "row 6: 4 cells": around(4, rows(ISO + ",{a},0,42\n", 4, 5)),
    "row 2: 2 cells": HEAD + rows(ISO + ",{a}\n", 0, 5) + rows(ROW, 5),
    "quotation mark is not closed": "time,T1,T2,Note\n"
    + rows(ISO + ",{a},{b},\n").replace("0.425,", '0.425,"oops'),
    "--column time=NAME": "Timestamp,DateTime,T1,T2\n" + rows(ISO + ",{cet},{a},{b}\n"),
    "--column current=NAME": influx("T1", "a", "feed") + influx("T1", "b", "relay_end"),
    "row 3 of tue, column 'T1'": zipped(mon=HEAD + rows(ROW), tue=HEAD + "\n2024-05-19,0..4,1\n"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_settled_is_refused_with_its_cause(tmp_path, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, REFUSED[message]))


def test_a_section_is_a_section_whatever_its_name_and_its_column_look_like(tmp_path):
    layout = LAYOUT.assign(section=["Record", "Status"])
    path = write(tmp_path, "time,Record,Status\n" + rows(ISO + ",{i},Shutdown\n"))
    found, notes = read(path, layout=layout)
    assert found == {("Record", i): i for i in range(12)}
    assert "12 readings say 'Shutdown'" in notes


def test_files_in_different_units_come_to_the_unit_of_the_thresholds(tmp_path):
    first = write(tmp_path, HEAD + ",A,A\n" + rows(ROW, 0, 6), "first.csv")
    second = write(tmp_path, HEAD + ",mA,mA\n" + rows(ISO + ",{ma},{mb}\n", 6), "second.csv")
    assert read(first, second)[0] == CLEAN
    found, _ = read(first, second, layout=LAYOUT.assign(threshold=250))
    assert found == {(name, i): MILLIAMPERES[name][i] for name, i in CLEAN}


def test_a_dead_section_in_milliamperes_is_not_taken_for_a_sound_one_in_amperes(tmp_path):
    found, _ = read(write(tmp_path, "time,T1\n" + rows(ISO + ",0.6 mA\n")))
    assert set(found.values()) == {0.0006}


def test_a_threshold_of_some_volts_is_not_taken_for_millivolts(tmp_path):
    path = write(tmp_path, "time,T1\n" + rows(ISO + ",10 mV\n"))
    assert set(read(path, layout=LAYOUT.assign(threshold=6))[0].values()) == {0.01}


@pytest.mark.parametrize(("last", "kept"), [("0.6", False), ("0.", False), ("0.7", True)])
def test_a_last_number_that_may_be_cut_is_kept_only_if_it_fits_the_others(tmp_path, last, kept):
    lines = [f"{t},{(0.699, 0.7, 0.701)[i % 3]}" for i, t in enumerate(TIMES[:-1])]
    found, notes = read(write(tmp_path, "\n".join(["time,T1", *lines, f"{TIMES[-1]},{last}"])))
    assert (("T1", 11) in found) == kept
    assert "cut short" in notes


def test_files_without_rows_are_left_out_among_others_and_refused_alone(tmp_path):
    header, nothing = write(tmp_path, TOA5, "header.dat"), write(tmp_path, "", "nothing.csv")
    for skipped in (), ("t3",):
        found, notes = read(header, nothing, write(tmp_path, HEAD + rows(ROW)), skipped=skipped)
        assert found == CLEAN
        assert "2 files have no rows" in notes
    with pytest.raises(InputError, match=r"nothing\.csv: the file is empty"):
        read(header, nothing)


def test_columns_can_be_named_in_any_letter_case(tmp_path):
    path = write(tmp_path, "When,Ch1,T2\n" + rows(ROW))
    assert read(path, columns={"TIME": "when", "t1": "CH1"})[0] == CLEAN


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("STN,YYYYMMDD,H,RH", "260,20240517,{h},{r}", {}),
        ("STN,YYYYMMDD,Uur,RH", "260,20240517,{h},{r}", {"hh": "Uur"}),
        ("STN,YYYYMMDD,HH,RH,HH,YYYYMMDD", "260,20240517,{h},{r},{h},20240517", {}),
    ],
)
def test_knmi_hours_are_found_under_other_names_and_when_repeated(tmp_path, header, row, columns):
    lines = [f"# {header}", *(row.format(h=h, r=r) for h, r in ((1, 0), (2, 14), (3, 5))), ""]
    path = write(tmp_path, "\n".join(lines))
    data = read_table(path, table_format=TableFormat(columns=columns)).data
    assert list(zip(data["time"].dt.hour, data["rain"], strict=True)) == [
        (1, 0),
        (2, 1.4),
        (3, 0.5),
    ]


def workbook(cells, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in cells:
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def sheet_rows(time):
    return [[*time(t), CLEAN["T1", i], CLEAN["T2", i]] for i, t in enumerate(TIMES)]


def test_day_numbers_count_from_the_workbooks_own_epoch(tmp_path):
    days = sheet_rows(lambda t: [(t - pd.Timestamp("1904-01-01")) / pd.Timedelta(days=1)])
    content = workbook([["time", "T1", "T2"], *days], CALENDAR_MAC_1904)
    assert read(write(tmp_path, content))[0] == CLEAN


def test_a_workbook_with_an_empty_fill_two_headers_errors_and_a_total_is_read(tmp_path):
    body = sheet_rows(lambda t: [t.normalize().to_pydatetime(), t.time()])
    body[2][3] = "#REF!"
    turned = [[date, time, b, a] for date, time, a, b in body[6:]]
    cells = [["Date", "Time", "T1", "T2"], *body[:6], ["Date", "Time", "T2", "T1"], *turned]
    with zipfile.ZipFile(io.BytesIO(workbook([*cells, ["Total", None, 12.1, 5.0]]))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["xl/styles.xml"], count = re.subn(
        rb"<fill>.*?</fill>", b"<fill/>", parts["xl/styles.xml"]
    )
    assert count
    assert read(write(tmp_path, zipped(**parts)))[0] == without(("T2", 2))


def test_int96_times_are_utc_whatever_the_time_zone(tmp_path):
    table = pa.table({"time": TIMES, **{name: ma / 1000 for name, ma in MILLIAMPERES.items()}})
    path = tmp_path / "log.parquet"
    pyarrow.parquet.write_table(table, path, use_deprecated_int96_timestamps=True)
    assert read(path, timezone="Asia/Tokyo")[0] == CLEAN


@pytest.mark.parametrize("total", ["Total,6000,0.012,", "Mean,2000,0.004,", "Grand total,,0.012,"])
def test_totals_units_and_remarks_are_left_out_of_a_table_without_times(tmp_path, total):
    body = "Max,1000,0.003,\nMax,2000,0.004,wet\nKew,3000,0.005,\n"
    path = write(tmp_path, f"section,cycles,strain,Remarks\n,-,mm/mm,\n{body}{total}\n")
    table = Table(path, "", ("section", "cycles", "strain"), TableFormat(), notes := [])
    assert list(table.text("section")) == ["Max", "Max", "Kew"]
    assert (table.columns, table.units["strain"]) == (["section", "cycles", "strain"], "mm/mm")
    assert len(notes) == 3


def test_a_total_under_each_section_is_no_section(tmp_path):
    lines = [f"{name},10,0.1\n{name},20,0.2\nTotal,30,0.3\n" for name in ("Kew", "Total Depot")]
    data = read_table(write(tmp_path, "section,cycles [cycles],strain\n" + "".join(lines))).data
    assert list(data["section"]) == ["Kew", "Kew", "Total Depot", "Total Depot"]


def test_a_mean_that_is_labelled_in_the_margin_is_no_reading(tmp_path):
    path = write(tmp_path, ",cycles,strain\n,10,0.1\n,20,0.2\nAverage,15,0.15\n")
    assert list(read_table(path).data["cycles"]) == [10, 20]


def test_a_stations_other_quantities_do_not_pass_for_areas(tmp_path):
    path = write(
        tmp_path, "date_time,temperature,signal,wind\n" + rows(ISO + ",1{i}.5,-{mb},{i}\n", 0, 9)
    )
    assert list(read_table(path).data["temperature"]) == [10.5 + i for i in range(9)]


def test_a_layout_loses_its_total_but_no_section(tmp_path):
    text = "section,track,area,threshold\n,,,A\nEnd,up,Yard,0.25\nMAX,up,Yard,0.2\nTotal,,,0.45"
    assert list(read_table(write(tmp_path, text)).data["section"]) == ["End", "MAX"]
    with pytest.raises(InputError, match="row 4: 3 cells"):
        read_table(write(tmp_path, text.replace("MAX,up", "B7")))


def test_the_fields_of_influxdb_become_the_signals_of_a_point_machine(tmp_path):
    path = write(tmp_path, influx("P7", "a") + influx("P7", "mb", "force"))
    data = read_table(path, kind="points").data
    assert list(data) == ["time", "machine", "current", "force"]
    assert list(data["force"]) == list(MILLIAMPERES["T2"])
    assert list(data["current"]) == list(MILLIAMPERES["T1"] / 1000)


@pytest.mark.parametrize("kind", ["bz2", "xz", "zstd", "zip", "zip of gzip", "xlsx", "parquet"])
def test_the_size_limit_holds_for_what_a_file_unpacks_to(tmp_path, monkeypatch, kind):
    text = (HEAD + rows(ROW) * 1000).encode()
    content = {
        "bz2": lambda: bz2.compress(text),
        "xz": lambda: lzma.compress(text, preset=0),
        "zstd": lambda: pa.compress(text, "zstd", asbytes=True),
        "zip": lambda: zipped(log=text),
        "zip of gzip": lambda: zipped(**dict.fromkeys("abc", gzip.compress(text[:50_000]))),
        "xlsx": lambda: zipped(**{"[Content_Types].xml": "", "sheet": text}),
        "parquet": lambda: pd.DataFrame({"time": ["x" * 1000] * 400}).to_parquet(),
    }[kind]()
    monkeypatch.setattr(_formats, "MAX_BYTES", 100_000)
    assert len(content) < 100_000
    with pytest.raises(InputError, match="larger than the limit"):
        read(write(tmp_path, content))
