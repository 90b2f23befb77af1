import numpy as np
import pandas as pd
import pytest

from bayestc import InputError
from bayestc.ballast.data import Load, read_sections

CYCLES = np.array([100, 300, 1000, 3000, 9999, 30_000, 99_999, 300_000])
STRAIN = (0.0007 * np.log(CYCLES)).round(5)
CLEAN = pd.DataFrame({"section": "Zürich", "cycles": CYCLES, "strain": STRAIN})


def read(table):
    notes, warnings = [], {}
    sections = read_sections(table, "log", Load(confining=30, peak=210), None, notes, warnings)
    return sections, " ".join(notes), warnings


def with_last(count, value):
    return CLEAN.assign(strain=np.r_[STRAIN[:-count], [value] * count])


@pytest.mark.parametrize(
    ("value", "note"),
    [
        (999.9, "3 readings of strain are sentinels"),
        (-9999, "3 readings of strain are sentinels"),
        (9.999, "3 readings of strain are sentinels"),
        (0, "3 strains are exactly zero"),
        (STRAIN[4], "3 strains repeat the one before"),
        (np.nan, "3 rows without a strain"),
    ],
)
def test_a_section_whose_latest_readings_are_lost_has_a_warning(value, note):
    (section,), notes, warnings = read(with_last(3, value))
    assert (section.cycles.tolist(), section.strain.tolist()) == ([*CYCLES[:5]], [*STRAIN[:5]])
    assert note in notes
    assert "no usable reading since 9999 cycles" in warnings["Zürich"]


def test_a_collapse_and_a_gentle_rest_are_real():
    resting = CLEAN.assign(strain=[0.0031, 0.0036, 0.0038, 0.0039, 0.0039, 0.0039, 0.0039, 0.0039])
    coarse = CLEAN.assign(strain=(np.array([3, 8, 10, 11, 11, 11, 11, 11]) / 1137).round(6))
    confirmed = CLEAN.assign(strain=[*STRAIN[:4], *[STRAIN[3]] * 3, STRAIN[3] + 2e-5])
    for table in (CLEAN, with_last(1, 0.0999), resting, coarse, confirmed):
        (section,), notes, warnings = read(table)
        assert (section.strain.tolist(), notes, warnings) == (table["strain"].tolist(), "", {})


def test_a_sensor_that_never_moved_has_a_warning():
    assert "dead sensor" in read(CLEAN.assign(strain=0.0))[2]["Zürich"]


def test_a_sentinel_for_the_load_or_the_cycles_is_missing():
    table = CLEAN.assign(peak=[250] * 7 + [999.9], cycles=[-999, *CYCLES[1:]])
    (section,), _, _ = read(table)
    assert (section.peak.tolist(), section.cycles[0]) == ([250] * 7, 300)


@pytest.mark.parametrize(
    "table",
    [
        CLEAN.assign(strain=STRAIN * np.where(CYCLES > 5000, 100, 1)),
        CLEAN.assign(strain=STRAIN * np.where(CYCLES > 5000, 1, 100)),
        pd.concat([CLEAN, CLEAN.assign(section="Bern", strain=100 * STRAIN)]),
    ],
)
def test_a_part_in_percent_is_refused(table):
    with pytest.raises(InputError, match=r"row \d+: .* 100 times .* not percent"):
        read(table)


def test_spellings_of_a_name_are_one_section_unless_they_run_side_by_side():
    spellings = ["Zürich", "ZÜRICH", "Zu\N{COMBINING DIAERESIS}rich", "zürich\N{ZERO WIDTH SPACE}"]
    (section,), notes, _ = read(CLEAN.assign(section=spellings * 2))
    assert (section.name, len(section.cycles)) == ("Zürich", 8)
    assert "6 rows spell a section in another way" in notes
    assert len(read(pd.concat([CLEAN, CLEAN.assign(section="ZÜRICH")]))[0]) == 1
    both = pd.concat([CLEAN.assign(section="a"), CLEAN.assign(section="A", strain=2 * STRAIN)])
    assert [section.name for section in read(both)[0]] == ["a", "A"]


def test_stated_units_a_total_and_remarks_change_nothing(tmp_path):
    table = CLEAN.assign(strain=100 * STRAIN, peak=0.25, Remarks=["wet"] + [""] * 7)
    text = table.rename(columns={"strain": "strain [%]", "peak": "peak (MPa)"}).to_csv(index=False)
    (path := tmp_path / "log.csv").write_text(text + "Total,444398,4.9,,\n", encoding="utf-8")
    (section,), notes, _ = read(path)
    np.testing.assert_allclose([section.strain, section.peak], [STRAIN, [250] * 8])
    assert "converted from % to a plain ratio" in notes
    with pytest.raises(InputError, match="'strain': mm cannot be turned into a plain ratio"):
        read(CLEAN.rename(columns={"strain": "strain (mm)"}))
