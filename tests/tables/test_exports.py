"""The files that loggers, historians and spreadsheets write, each beside its clean table."""

import gzip
import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from bayestc import InputError
from tests.tables.logs import (
    CLEAN,
    HEAD,
    HOBO,
    HOBO_ROW,
    ISO,
    ROW,
    TOA5,
    TOA5_ROW,
    around,
    both,
    influx,
    read,
    rows,
    with_words,
    without,
    write,
    zipped,
)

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
        "1 reading says 'Bad: marked so in Good'",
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
        "1 reading says 'I/O Timeout'",
    ),
    "spreadsheet errors": (
        *with_words("#WAARDE!", "#NV", "#¡REF!", "#ЗНАЧ!", "####", "Err:502"),
        "#NV",
    ),
    "a logger's own word": (*with_words("Geen meting", "undefined"), "Geen meting"),
    "sentinels": (*with_words("-9999", "999.9"), "1 reading is the sentinel 999.9"),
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
    "a header straight after a cut": (
        HEAD + rows(ROW, 0, 6)[:-3] + "time,T2,T1\n" + rows(ISO + ",{b},{a}\n", 6),
        [5],
        "cut.*row 7",
    ),
    "a unit and a status beside each": (
        "time,Logger ID,T1,Unit,Status,T2,Unit,Status,Spare,Note\n"
        + rows(ISO + ",47,{ma},mA RMS,OK,{b},A,Good,,\n").replace(
            "0.431,A,Good,,", "0,A,Bad,,wet, cold"
        ),
        [("T2", 0)],
        "marked so in T2 Status",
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
    for _ in range(15):
        data = corrupt(clean, random)
        try:
            found, notes = read(write(tmp_path, data))
        except InputError:
            continue
        # Whole rows that are gone leave no trace.
        assert found.items() <= CLEAN.items() or notes != usual, data
