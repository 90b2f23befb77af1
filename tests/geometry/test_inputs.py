import numpy as np
import pandas as pd
import pytest

from bayestc import InputError, geometry
from bayestc.tables import TableFormat


def one_cell(column, value):
    return lambda table: table.assign(**{column: table[column].mask(table.index == 2, value)})


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("records", one_cell("top", -3), r"records, row \d: top is -3"),
        ("records", one_cell("segment", ""), r"row \d: segment is empty"),
        ("records", lambda t: t.assign(top=t["top"] / 1000), "column 'top'.*in millimetres"),
        ("records", lambda t: t.assign(gauge=1435.0), "column 'gauge'.*in millimetres"),
        ("records", lambda t: t.assign(line="north"), "column 'line'"),
        ("records", lambda t: t.assign(top=5.0), "column 'top': it never changes"),
        ("records", lambda t: t.assign(copy=2 * t["top"]), "follows from the others"),
        ("records", lambda t: t[:1], "no segment has two runs"),
        ("records", lambda t: t[:0], "no rows"),
        ("records", lambda t: t[["segment", "time"]], "no column beside"),
        ("records", lambda t: t.assign(top=np.nan, alignment=0), "there are no values"),
        ("records", lambda t: t.drop(columns="time"), "no column 'time'"),
        ("onboard", lambda t: t.assign(segment="up " + t["segment"]), "segments' names"),
        ("onboard", lambda t: t.assign(lateral=2.0), "column 'lateral': it is the same"),
        ("onboard", lambda t: t.assign(copy=t["lateral"]), "remove the copy"),
        ("limits", lambda _: {"twist": 5}, "--limit twist: the indicators are 'top', 'alignment'"),
        ("limits", lambda _: {"top": np.nan}, "not a positive number"),
        ("limits", lambda _: {"top": 0.018}, "limits are in millimetres"),
        ("at", lambda _: "soon", "--at: 'soon' is not a date"),
        ("at", lambda _: "2001-01-01", "no values up to --at"),
        ("posterior", lambda _: "absent.nc", "absent.nc: no such file"),
    ],
)
def test_bad_input_is_refused_with_its_place(track, name, spoil, message):
    given = {"records": track.records, "onboard": track.onboard, "tamping": track.tamping}
    with pytest.raises(InputError, match=message):
        geometry.forecast(**given | {name: spoil(given.get(name))})


def test_a_posterior_must_suit_the_data(track, known):
    with pytest.raises(InputError, match="column 'twist': posterior knows only 'top'"):
        geometry.forecast(track.records.rename(columns={"top": "twist"}), posterior=known())
    with pytest.raises(InputError, match=r"column 'lateral'.*check the unit"):
        geometry.forecast(track.records, track.onboard.assign(lateral=3000), posterior=known())
    with pytest.raises(InputError, match="'drift' holds NaN"):
        geometry.forecast(track.records, posterior=known(drift=np.nan))
    (newer := known())["posterior"].attrs["format_version"] = 2
    with pytest.raises(InputError, match="format version 2"):
        geometry.plan(newer)


@pytest.mark.slow
def test_order_repeats_and_dialect_change_nothing(track, known, tmp_path):
    tables = [t[t["segment"] < "S004"] for t in (track.records, track.onboard, track.tamping)]
    expected = geometry.forecast(*tables, posterior=known())
    paths = [tmp_path / f"{i}.csv" for i in range(3)]
    for table, path in zip(tables, paths, strict=True):
        messy = pd.concat([table, table[:3]]).sample(frac=1, random_state=0).iloc[:, ::-1]
        messy = messy.rename(columns={"segment": "Vak"})
        messy.to_csv(path, sep=";", decimal=",", date_format="%d-%m-%Y", index=False)
    form = TableFormat(date_order="dmy", columns={"segment": "Vak"})
    found = geometry.forecast(*paths, posterior=known(), table_format=form)
    pd.testing.assert_frame_equal(found.estimates, expected.estimates)
    assert "0.csv: 3 rows repeat a segment and time and were merged" in found.notes


def test_what_is_left_out_is_counted(known):
    rows = [("01", 8, 6), ("01", 9, 6), ("08", 0, 6.1), ("15", None, None), ("29", 8, 6)]
    records = pd.DataFrame(rows, columns=["time", "top", "alignment"]).assign(segment="A")
    records["time"] = "2024-01-" + records["time"]
    tamping = pd.DataFrame({"segment": ["B"], "time": ["2024-01-02"]})
    result = geometry.forecast(records, None, tamping, at="2024-01-20", posterior=known())
    for part in (
        "1 rows are later than --at",
        "2 values are empty",
        "1 values are zero",
        "in 1 places the repeated values differ and were left out",
        "1 rows are of segments with no readings",
        "no limit is given",
    ):
        assert part in " ".join(result.notes)
    assert result.estimates["time"].dt.day.unique().tolist() == [1, 8, 15, 20]
    assert result.forecasts["rul_days"].isna().all()


def test_a_tamping_after_the_last_reading_renews_the_segment(known):
    records = pd.DataFrame({"segment": ["A", "B"], "time": "2024-01-01", "top": [20, 11]})
    tamping = pd.DataFrame({"segment": ["A"], "time": ["2024-01-10"]})
    result = geometry.forecast(records, None, tamping, limits={"top": 12}, posterior=known())
    assert result.forecasts["segment"].tolist() == ["B", "A"]
    assert (result.forecasts["time"] == pd.Timestamp("2024-01-10", tz="UTC")).all()
    assert "follow the last reading" in result.notes[0]
