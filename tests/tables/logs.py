"""One small log of two sections, and the means to write it as various programs do."""

import io
import zipfile

import numpy as np
import pandas as pd

from bayestc.tables import (
    Dropped,
    Skip,
    TableFormat,
    merge,
    open_tables,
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
