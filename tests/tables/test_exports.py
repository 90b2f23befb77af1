"""The files that loggers, historians and spreadsheets write, each beside its clean table."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from bayestc import InputError
from bayestc.tables import (
    Dropped,
    Skip,
    Table,
    TableFormat,
    _formats,
    merge,
    open_tables,
    read_table,
    split_currents,
)

TIMES = pd.date_range("2024-05-17 18:00", periods=12, freq="1h")
MILLIAMPERES = {"T1": 951 + 11 * np.arange(12), "T2": 431 - 2 * np.arange(12)}
LAYOUT = pd.DataFrame({"section": ["T1", "T2"], "track": "up", "area": "Yard", "threshold": 0.25})
CLEAN = {(name, i): ma / 1000 for name, own in MILLIAMPERES.items() for i, ma in enumerate(own)}
ISO = "{t:%Y-%m-%d %H:%M:%S}"
ROW = ISO + ",{a:.3f},{b:.3f}\n"
HEAD = "time,T1,T2\n"


def rows(template, start=0, stop=12):
    """Fill in `t`, the local time `cet`, amperes `a` and `b`, and milliamperes `ma` and `mb`."""
    lines = []
    for i in range(start, stop):
        t, ma, mb = TIMES[i], MILLIAMPERES["T1"][i], MILLIAMPERES["T2"][i]
        scaled = f"{ma} mA" if ma < 1000 else f"{ma / 1000} A"
        cells = {"i": i, "t": t, "cet": t + pd.Timedelta(hours=1), "ns": t.value, "scaled": scaled}
        lines.append(template.format(**cells, a=ma / 1000, b=mb / 1000, ma=ma, mb=mb))
    return "".join(lines)


def both(template):
    """Return the rows of a long table, with `NAME` for the section and `X` for its current."""
    return "".join(
        rows(template.replace("NAME", name).replace("X", "{" + key + "}"))
        for name, key in (("T1", "a"), ("T2", "b"))
    )


def write(folder, content, name="log.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def read(*paths, skipped=(), layout=LAYOUT, **form):
    """Return the readings by section and row, and the notes, as the monitor gets them."""
    notes, dropped, thresholds = [], Dropped(), layout.set_index("section")["threshold"]
    skip, columns = Skip(frozenset(skipped), ("section",)), ("time", "section", "current")
    tables = open_tables(
        paths, "currents", columns, TableFormat(**form), notes, skip, list(thresholds.index)
    )
    series = merge([split_currents(own, thresholds, dropped) for own in tables], tables[0], dropped)
    first = TIMES[0].value // 10**6
    found = {
        (name, (ms - first) / 3.6e6): value
        for name, own in series.items()
        for ms, value in zip(*own, strict=True)
    }
    return found, "\n".join(notes + dropped.lines())


def without(*lost):
    """Return the clean readings less whole rows, given by number, and single `(name, row)`."""
    return {key: value for key, value in CLEAN.items() if key not in lost and key[1] not in lost}


TOA5 = (
    '"TOA5","Relay room","CR310","77","Std.10","CPU:relay.CR300","9","Hour"\r\n'
    '"TIMESTAMP","RECORD","BattV_Min","T1_Avg","T2_Avg"\r\n'
    '"TS","RN","Volts","mA","Amps"\r\n"","","Min","Avg","Avg"\r\n'
)
TOA5_ROW = '"' + ISO + '",{i},12.{mb},{ma},{b}\r\n'
HOBO = (
    '"Plot Title: Relay room"\n"#","Date Time, GMT+01:00",'
    '"Curr, mA (LGR S/N: 31, SEN S/N: 31, LBL: T1)","Current, A (LGR S/N: 31, LBL: T2)",'
    '"Temp, °C (LGR S/N: 31)","Host Connected (LGR S/N: 31)","End Of File (LGR S/N: 31)"\n'
)
HOBO_ROW = "{i},{cet:%m/%d/%y %I:%M:%S %p},{ma},{b},18.{i}"
INFLUX = (
    "#group,false,false,true,true,false,false,true,true,true\n"
    "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,"
    "string\n#default,_result,,,,,,,,\n,result,table,_start,_stop,_time,_value,_field,_measurement,tc\n"
)
INFLUX_ROW = (
    ",,0,2024-05-01T00:00:00Z,2024-06-01T00:00:00Z,{t:%Y-%m-%dT%H:%M:%SZ},X,FIELD,relay,NAME\n"
)


def influx(name, key, field="current"):
    row = INFLUX_ROW.replace("X", "{" + key + "}").replace("FIELD", field).replace("NAME", name)
    return INFLUX + rows(row) + "\n"


def around(row, text):
    """Return the clean file with `text` in the place of one row."""
    return HEAD + rows(ROW, 0, row) + text + rows(ROW, row + 1)


def with_words(*words):
    lines = [rows(ISO + ",{a}," + word + "\n", i, i + 1) for i, word in enumerate(words)]
    return HEAD + "".join(lines) + rows(ROW, len(words)), [("T2", i) for i in range(len(words))]


# For each export: its content, the readings that it lacks, and what a note must say.
EXPORTS = {
    "toa5": (TOA5 + rows(TOA5_ROW), [], "2 rows were left out as units.*: rows 3, 4"),
    "toa5 restarted": (
        TOA5 + rows(TOA5_ROW, 0, 5) + TOA5 + rows(TOA5_ROW, 5),
        [],
        "repeat of the header: row 11",
    ),
    "toa5 cut in its quotes": (
        TOA5 + rows(TOA5_ROW, 0, 5) + '"2024-05-17 2\r\n' + rows(TOA5_ROW, 5),
        [5],
        "power cut",
    ),
    "toaci1": (
        '"TOACI1","Relay","Hour"\n"TMSTAMP","RECNBR","T1","T2"\n' + rows(ISO + ",{i},{a},{b}\n"),
        [],
        "counters.*'RECNBR'",
    ),
    "hobo": (
        HOBO + rows(HOBO_ROW + ",,\n") + "12,05/18/24 06:10:00 AM,,,,Logged,Logged\n",
        [],
        "'Host Connected', 'End Of File'",
    ),
    "hobo with short rows": (
        HOBO + rows(HOBO_ROW + ",Logged\n", 0, 1) + rows(HOBO_ROW + "\n", 1),
        [],
        "no currents.*'Temp, °C'",
    ),
    "pi long": (
        "Tag,Timestamp,Value,Questionable,Substituted,Good\n"
        + both("\\\\PI01\\NAME.PV,{t:%d-%b-%y %H:%M:%S},X,False,False,True\n")
        .replace("0.951,False", "0.2,True")
        .replace("0.429,False,False,True", "0,False,False,False"),
        [("T1", 0), ("T2", 1)],
        "1 readings say 'Bad: marked so in Good'",
    ),
    "pi with a column of units": (
        "Name;Time;Value;UOM;Status\n" + rows("T1;" + ISO + ";{ma};mA;0\nT2;" + ISO + ";{b};A;0\n"),
        [],
        "'Name' was read as 'section'",
    ),
    "datalink": (",T1,T2\n,Relay one,Relay two\n,A,A\n" + rows(ROW), [], "rows 2, 3"),
    "datalink in pairs": (
        "Timestamp,T1,Timestamp,T2\n"
        + "".join(
            rows(ISO + ",{a},", i, i + 1) + rows(ISO + ",{b}\n", 11 - i, 12 - i) for i in range(12)
        ),
        [],
        "",
    ),
    "status words": (
        *with_words(
            "Bad Input", "I/O Timeout", "Pt Created", "[-11059] No Good Data For Calculation"
        ),
        "1 readings say 'I/O Timeout'",
    ),
    "spreadsheet errors": (
        *with_words("#WAARDE!", "#NV", "#¡REF!", "#ЗНАЧ!", "####", "Err:502"),
        "#NV",
    ),
    "a logger's own word": (*with_words("Geen meting", "undefined"), "Geen meting"),
    "sentinels": (*with_words("-9999", "999.9"), "1 readings are the sentinel 999.9"),
    "influx": (
        influx("T1", "a") + influx("T1", "mb", "voltage") + influx("T2", "b"),
        [],
        "12 rows of other fields were left out: 'voltage'",
    ),
    "influx by field": (influx("x", "a", "T1") + influx("x", "b", "T2"), [], "'_field' was read"),
    "influx 1": ("name,time,T1,T2\n" + rows("relay,{ns},{a},{b}\n"), [], "text.*'name'"),
    "influx 1 with tags": (
        "name,tags,time,value\n" + both("relay,tc=NAME,{ns},X\n"),
        [],
        "'tags' was read",
    ),
    "grafana": (
        '\ufeffsep=,\r\n"Time","current {tc=""T1""}","T2"\r\n'
        + rows(ISO + ",{scaled},{mb} mA\r\n"),
        [],
        "in mA were converted to A",
    ),
    "units in headers": (
        "Zeit;T1 [mA];T2 (A)\n" + rows(ISO + ";{ma};{b}\n").replace(".", ","),
        [],
        "mA",
    ),
    "counter and remarks": (
        "k,time,T1,T2,Remarks,Checked by\n" + rows("{i}," + ISO + ",{a},{b},tested at {i},Ann\n"),
        [],
        "remarks.*'Remarks'",
    ),
    "date and time": (
        "Date,Time,T1,T2\n" + rows("{t:%d/%m/%Y},{t:%H:%M},{a},{b}\n"),
        [],
        "together",
    ),
    "date and hour": (
        "datum,uur,T1,T2\n" + rows("{t:%Y-%m-%d},{t.hour},{a},{b}\n"),
        [],
        "together",
    ),
    "year to minute": (
        "Year,Month,Day,Hour,Minute,T1,T2\n" + rows("{t:%Y,%m,%d},{t.hour},0,{a},{b}\n"),
        [],
        "together",
    ),
    "columns change places": (
        HEAD + rows(ROW, 0, 7) + "T2,Time,T1\n" + rows("{b}," + ISO + ",{a}\n", 7),
        [],
        "repeat of the header: row 9",
    ),
    "totals and a footer": (
        HEAD
        + rows(ROW)
        + "\nAverage,1.01,0.42\nTotal,12.1,5.04\n,12,12\nExported by Ann,,\nThe end\n",
        [],
        "2 rows were left out as a total: rows 15, 16",
    ),
    "comments": (around(4, "# battery changed\n" + rows(ROW, 4, 5)), [], "row 6"),
    "trailing delimiters": (HEAD + rows(ROW).replace("\n", ",\n"), [], "last delimiter"),
    "some trailing delimiters": (around(4, rows(ROW, 4, 5).replace("\n", ",,\n")), [], ""),
    "a header's trailing delimiter": ("time,T1,T2,\n" + rows(ROW), [], ""),
    "nul bytes": (around(4, "\0" * 300 + rows(ROW, 4, 5)) + "\0" * 9, [], "309 NUL"),
    "nul bytes first": ("\0" * 300 + HEAD + rows(ROW), [], "300 NUL"),
    "nul bytes in a number": (around(4, rows(ROW, 4, 5)[:-3] + "\0\0\0\n"), [4], "cut.*row 6"),
    "nul bytes over a line's start": (around(4, "\0\0" + rows(ROW, 4, 5)[2:]), [4], "cut.*row 6"),
    "nul bytes after a cut": (around(4, rows(ROW, 4, 5)[:-3] + "\0" * 40), [4], "cut.*row 6"),
    "names padded with nul bytes": (
        "time,section,current\n" + both(ISO + ",NAME\0\0,X\n"),
        [],
        "48 NUL",
    ),
    "a zone above the header": (
        "Time zone: UTC+01:00\n" + HEAD + rows("{cet},{a},{b}\n"),
        [],
        "above",
    ),
    "an offset in seconds above the header": (
        "latitude,utc_offset_seconds,timezone\n52.1,3600,Europe/Amsterdam\n\n"
        + HEAD
        + rows("{cet},{a},{b}\n"),
        [],
        r"UTC\+01:00",
    ),
    "a column of offsets": ("time,tz,T1,T2\n" + rows("{cet},+01:00,{a},{b}\n"), [], "'tz'"),
    "local time beside utc": (
        "time_local,time_utc,T1,T2\n" + rows("{cet},{t},{a},{b}\n"),
        [],
        "other times",
    ),
    "an unset clock": (around(4, "0000-00-00 00:00:00,0.9,0.4\n"), [4], "unset clock: row 6"),
    "a line without its start": (around(4, rows(ROW, 4, 5)[9:]), [4], "damaged time.*row 6"),
    "influx pivoted": (",result,table,_time,T1,T2\n" + rows(",_result,0," + ROW), [], "'table'"),
    "hobolink": (
        'Line#,Date,"T1 (S-CIA 8:9-1), A","Current (S-CIA 8:9-2), mA, T2"\n'
        + rows("{i},{t},{a},{mb}\n"),
        [],
        "'Line#'",
    ),
    "garbage": (around(4, "\x03\x81é,\x11\n").encode("latin-1"), [4], "cut.*row 6"),
    "a number cut before the remarks": (
        "time,T1,T2,Note\n" + rows(ROW).replace("\n", ",\n").replace("0.423,", "0.4"),
        [4],
        "cut.*row 6",
    ),
    "hobo files joined across a change of the clocks": (
        HOBO
        + rows(HOBO_ROW + ",,\n", 0, 5)
        + HOBO.replace("+01", "+00")
        + rows(HOBO_ROW.replace("cet", "t") + ",,\n", 5),
        [],
        "repeat of the header: row 9",
    ),
    "tags with a site": (
        "date_time,tag,value,unit\n" + both(ISO + ",NL.YARD.NAME.I,X,Hut 2\n"),
        [],
        "'unit'",
    ),
    "a cut line": (around(4, rows(ROW, 4, 5)[:23] + "\n"), [4], "cut.*row 6"),
    "lines run together": (around(4, rows(ROW, 4, 5)[:-3]), [4, 5], "cut.*row 6"),
    "times run together": (around(4, rows(ROW, 4, 5)[:13]), [4, 5], "cut.*row 6"),
    "a cut last number": ((HEAD + rows(ROW))[:-3], [11], "cut.*row 13"),
    "a whole last line without its end": ((HEAD + rows(ROW))[:-1], [], "^$"),
    "a restarted clock": (
        around(4, "1970-01-01 00:00:07,0.9,0.4\n"),
        [4],
        r"started again \(1970-01-01 00:00\): row 6",
    ),
    "a row a year ahead": (around(4, "2025-05-17 22:00:00,0.9,0.4\n"), [4], "far from.*row 6"),
    "a zip of days": (
        zipped(
            mon=HEAD + rows(ROW, 0, 6),
            sun=HEAD,
            tue=gzip.compress(("Time,T2,T1\n" + rows(ISO + ",{b},{a}\n", 6)).encode()),
            wed="",
            README="Relay currents",
        ),
        [],
        "2 files are empty or no log",
    ),
    "a zip in two units and zones": (
        zipped(
            mon="time (UTC),T1 (A),T2 (A)\n" + rows(ROW, 0, 6),
            tue="time (UTC+01:00),T1 (mA),T2 (A)\n" + rows("{cet},{ma},{b}\n", 6),
        ),
        [],
        "A and mA were all read in A",
    ),
    "zstandard": (pa.compress((HEAD + rows(ROW)).encode(), "zstd", asbytes=True), [], "^$"),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_reads_as_its_clean_table_whole_and_in_parts(tmp_path, export):
    content, lost, note = EXPORTS[export]
    path = write(tmp_path, content)
    found, notes = read(path)
    assert found == without(*lost)
    assert re.search(note, notes)
    for own, other in ("T1", "t2"), ("T2", "t1"):
        part = read(path, skipped=[other])[0]
        assert {key: part[key] for key in part if key[0] == own} == {
            key: found[key] for key in found if key[0] == own
        }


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


def corrupt(data, random):
    """Return the bytes with one of the things that disks, links and editors do to them."""
    start = random.integers(len(data))
    end = start + random.choice([1, 3, 20, 70])
    return [
        data[:start],
        data[:start] + bytes(end - start) + data[end:],
        data[:start] + b"\xff" * (end - start + 2) + data[end:],
        data[:start] + data[data.find(b"\n", start) + 1 :],
        data[:start] + random.choice([b",", b'"', b";", b"\n", b"x", b"\0", b"#"]) + data[start:],
    ][random.integers(5)]


@pytest.mark.parametrize(
    "export", ["toa5", "hobo", "influx 1", "a whole last line without its end"]
)
def test_a_corrupt_table_gives_clean_readings_or_a_new_note_or_an_error(tmp_path, export):
    random, clean = np.random.default_rng(15), EXPORTS[export][0].encode()
    usual = read(write(tmp_path, clean))[1]
    for _ in range(25):
        data = corrupt(clean, random)
        try:
            found, notes = read(write(tmp_path, data))
        except InputError:
            continue
        # Whole rows that are gone leave no trace.
        assert found.items() <= CLEAN.items() or notes != usual, data
