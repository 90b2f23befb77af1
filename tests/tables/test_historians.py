"""Exports that keep a part of a time, a unit or a quality in an unusual place."""

import io

import openpyxl
import pandas as pd
import pytest

from bayestc import InputError
from bayestc.tables import read_table
from tests.tables.logs import (
    CLEAN,
    HEAD,
    ISO,
    LAYOUT,
    ROW,
    TIMES,
    around,
    both,
    influx,
    read,
    rows,
    without,
    write,
)

DAY = "{t:%Y-%m-%d}"
CLOCK = ",{t:%H:%M},{a},{b}\n"
PAIRS = ISO + ",{a}," + ISO + ",{b}\n"
SAME = {
    "units above": "Units,mA,A\n" + HEAD + rows(ISO + ",{ma},{b}\n"),
    "one unit above": "Units: mA\n" + HEAD + rows(ISO + ",{ma},{mb}\n"),
    "unit in the metric": "Time,i_mA{tc=T1},i_A{tc=T2}\n" + rows(ISO + ",{ma},{b}\n"),
    "unit in the field": influx("T1", "ma", "current_mA") + influx("T2", "mb", "current_mA"),
    "tag in the corner": "Tag,T1,T2\nUnits,mA,A\n" + rows(ISO + ",{ma},{b}\n"),
    "tags over times": "T1,,T2,\nNumber of Values:,12,Number of Values:,12\n" + rows(PAIRS),
    "trend": "T1 Time,T1 ValueY,T2 Time,T2 ValueY\n" + rows(PAIRS) + "Resize to show all,,,\n",
    "channels": "time,Ch: 1 - T1 (A),TC.T2.CUR\n" + rows(ROW),
    "am and pm": "Date,Time,AM/PM,T1,T2\n" + rows("{t:%Y-%m-%d,%I:%M,%p},{a},{b}\n"),
    "each date once": "Date,Time,T1,T2\n"
    + "".join(rows(DAY * (i % 6 == 0) + CLOCK, i, i + 1) for i in range(12)),
    "wincc": "VarName,TimeString,VarValue,Validity,Time_ms\n"
    + both("NAME," + ISO + ",X,1,45429750000\n")
    + "$RT_OFF$,2024-05-18 05:10:00,0,2,45430000000\nT1,2024-05-18 06:00:00,0,0,45430000000\n",
    "wonderware": "DateTime,TagName,Value,Quality,OPCQuality\n"
    + both(ISO + ",NAME,X,0,192\n")
    + "2024-05-18 06:00:00,T1,0,1,24\n",
    "opc ua": "SourceTimestamp,DisplayName,Value,StatusCode\n"
    + both(ISO + ",NAME,X,Good\n")
    + "2024-05-18 06:00:00,T1,0,BadCommunicationError\n",
}


@pytest.mark.parametrize("name", SAME)
def test_it_reads_as_the_clean_table(tmp_path, name):
    assert read(write(tmp_path, SAME[name]))[0] == CLEAN


def test_a_date_is_not_carried_past_midnight(tmp_path):
    text = "Date,Time,T1,T2\n" + rows(DAY + CLOCK, 0, 1) + rows(CLOCK, 1)
    with pytest.raises(InputError, match="row 8"):
        read(write(tmp_path, text))


def test_a_rising_column_that_is_named_like_a_section_is_no_counter(tmp_path):
    with pytest.raises(InputError, match=r"unknown section 'T3'.*--column"):
        read(write(tmp_path, "time,T1,T2,T3\n" + rows(ISO + ",{a},{b},{i}\n")))


def test_a_multiple_of_a_unit_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"'T1' is in '0\.1 mA'"):
        read(write(tmp_path, HEAD + ",0.1 mA,\n" + rows(ISO + ",{ma}0,{b}\n")))


def test_a_status_word_is_counted_once(tmp_path):
    second = write(tmp_path, HEAD + rows(ISO + ",Bad Input,\n", 3, 4), "b.csv")
    found, notes = read(write(tmp_path, around(3, "")), second)
    assert found == without(3)
    assert notes.splitlines() == [
        "b.csv: 1 reading says 'Bad Input' and was left out",
        "log.csv: 1 reading is empty and was left out",
    ]


def workbook(folder, *spans):
    book = openpyxl.Workbook()
    for span in spans:
        sheet = book.create_sheet()
        for line in (HEAD + rows(ROW, *span)).splitlines():
            sheet.append(line.split(","))
    book.save(buffer := io.BytesIO())
    return write(folder, buffer.getvalue(), "log.xlsx")


def test_sheets_are_one_table_unless_their_times_overlap(tmp_path):
    assert read(workbook(tmp_path, (6, 12), (0, 7)))[0] == CLEAN
    with pytest.raises(InputError, match="overlap"):
        read(workbook(tmp_path, (0, 12), (3, 9)))


@pytest.mark.parametrize(("unit", "threshold", "expected"), [("mA", 3, 4000), ("A", 6, 4)])
def test_currents_get_the_unit_that_the_layout_states(unit, threshold, expected):
    layout = LAYOUT.drop(columns="threshold").assign(**{f"threshold ({unit})": threshold})
    log = pd.DataFrame({"time": TIMES[:1], "T1 (A)": 4.0})
    assert read_table(log, layout=layout).data["current"].tolist() == [expected]
    with pytest.raises(InputError, match=f"is in V, but its threshold is in {unit}"):
        read_table(log.rename(columns={"T1 (A)": "T1 (V)"}), layout=layout)


@pytest.mark.parametrize(
    "text",
    [
        "Start (UTC+1),End (UTC+1),Section ID\n2024-05-17 19:00,2024-05-17 21:00,T1\n",
        "Start date,Start time,End date,End time,Sections\n2024-05-17,18:00,2024-05-17,20:00,T1\n",
        "From,To,Track circuit\n2024-05-17 18:00,2024-05-17 20:00,T1\n",
    ],
)
def test_a_period_may_have_other_headers(tmp_path, text):
    (row,) = read_table(write(tmp_path, text)).data.to_dict("records")
    start, end = TIMES[[0, 2]].tz_localize("UTC")
    assert row == {"section": "T1", "start": start, "end": end}


def test_a_runs_number_and_an_invalid_reading_are_no_geometry(tmp_path):
    text = "segment,date,Run No,top,Status\nK,2024-01-20,7,2.5,Bad\nK,2024-03-20,8,0.4,Invalid\n"
    data = read_table(write(tmp_path, text)).data
    assert list(data) == ["segment", "time", "top"]
    assert data["top"].dropna().tolist() == [2.5]


def test_campbells_row_of_processing_is_no_strain(tmp_path):
    text = "TIMESTAMP,cycles,strain\nTS,-,%\n,Smp,Avg\n" + rows(ISO + ",{ma},{b}\n")
    assert len(read_table(write(tmp_path, text)).data) == 12


BOGIE = "bogie_lateral_acc,bogie_yaw_rate,body_lateral_acc\n"


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("Date,Time,Millitm,machine,current\n", "2024-05-17,18:00:00,{i}0,P,{a}\n"),
        ("time (ms),machine,current\n", "{i}0,P,{a}\n"),
        ("TIMESTAMP," + BOGIE, "2024-05-17 18:00:00.{i:02},{a},{b},{a}\n"),
    ],
)
def test_the_step_of_a_fast_log(tmp_path, head, row):
    step = read_table(write(tmp_path, head + rows(row))).step
    assert step.total_seconds() == pytest.approx(0.01, rel=1e-3)
