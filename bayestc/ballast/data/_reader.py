"""A user's table of strains, as one checked series for each section."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayestc import InputError
from bayestc.ballast._constants import (
    BELIEVABLE_CYCLES,
    BELIEVABLE_KPA,
    CONFINING_KPA,
    FROZEN_READINGS,
    MOST_CYCLES,
    PEAK_KPA,
    PLAUSIBLE_KPA,
)
from bayestc.ballast.data._faults import changes_unit, false_zeros, frozen, is_percent
from bayestc.ballast.data._load import Load, load_fault
from bayestc.ballast.data._section import Section
from bayestc.tables import (
    Source,
    Spellings,
    Table,
    TableFormat,
    listed,
    unit_factor,
    without_sentinels,
)

_COLUMNS = "section", "cycles", "strain", "confining", "peak"
_ONLY_SECTION = "track"
_DEFAULT_KPA = {"confining": CONFINING_KPA, "peak": PEAK_KPA}
# Each column's unit, the values that it can have, and those of them that are never sentinels.
_NUMBERS = {
    "cycles": (None, (0, MOST_CYCLES), BELIEVABLE_CYCLES),
    "strain": ("-", (-1, 1), (0, 0)),
    "confining": ("kPa", PLAUSIBLE_KPA, BELIEVABLE_KPA),
    "peak": ("kPa", PLAUSIBLE_KPA, BELIEVABLE_KPA),
}


def read_sections(
    source: Source,
    label: str,
    load: Load,
    form: TableFormat | None,
    notes: list[str],
    warnings: dict[str, str] | None = None,
) -> list[Section]:
    """Return the sections in the order of the table. `load` fills in what the table leaves out.

    `warnings` gets a sentence for each section whose present state the readings do not show.
    """
    table = Table(source, label, _COLUMNS, form or TableFormat(), notes)
    table.require("cycles", "strain")
    if others := [name for name in table.columns if name not in _COLUMNS]:
        table.note(f"columns not used: {listed(others)}")
    rows = _read_rows(table)
    outside = ~rows["cycles"].between(0, MOST_CYCLES / 10)
    _refuse(table, rows, outside, f"cycles is {{cycles:g}}, not from 0 to {MOST_CYCLES / 10:g}")
    cause = "a strain of {strain:g} is impossible. Give settlement over depth, not percent or mm"
    _refuse(table, rows, rows["strain"].abs() >= 1, cause)

    rows = _fill_loads(table, rows.sort_values("cycles", kind="stable"), load)
    latest = rows.groupby("section")["cycles"].max()
    rows = _without_logger_faults(table, _without_blanks_and_repeats(table, rows))
    _refuse_mixed_units(table, rows)
    groups = dict(iter(rows.groupby("section")))
    sections = []
    for name in rows.sort_index()["section"].unique():
        own = groups[name]
        if own["strain"].median() < 0 and own["strain"].iloc[-1] < 0:
            cause = f"the strains of section {name!r} are negative; give settlement as positive"
            raise table.error(own.index[-1], cause)
        columns = {column: own[column].to_numpy() for column in _COLUMNS[1:]}
        sections.append(Section(name=name, **columns))
    stale = {one.name: text for one in sections if (text := _staleness(one, latest[one.name]))}
    if stale:
        table.note(
            f"no usable recent reading, so the present strain is unknown: {listed(list(stale))}"
        )
    if warnings is not None:
        warnings |= stale
    return sections


def _read_rows(table: Table) -> pd.DataFrame:
    """Return the rows that have a count of cycles, in this package's units and by position."""
    names = Spellings().read(table, "section", "cycles") if "section" in table.columns else None
    numeric = [name for name in _NUMBERS if name in table.columns]
    rows = pd.DataFrame(table.numbers(numeric), columns=numeric)
    _refuse(table, rows, rows["cycles"].isna(), "cycles is empty")
    for name in numeric:
        unit, *limits = _NUMBERS[name]
        factor = unit_factor(table, name, unit) if unit else 1.0
        possible, believable = ((low / factor, high / factor) for low, high in limits)
        values = rows[name].to_numpy()
        rows[name] = factor * without_sentinels(table, name, values, names, possible, believable)
    rows["section"] = _ONLY_SECTION if names is None else names
    return rows.dropna(subset="cycles")


def _without_logger_faults(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    for find, cause in (
        (false_zeros, "are exactly zero after the ballast had settled"),
        (frozen, "repeat the one before, as from a frozen sensor,"),
    ):
        if (found := _by_section(rows, find)).any():
            table.note(f"{found.sum()} strains {cause} and were left out")
            rows = rows[~found]
    return rows


def _refuse_mixed_units(table: Table, rows: pd.DataFrame) -> None:
    advice = "Give every strain as settlement over depth, not percent"
    cause = f"a strain of {{strain:g}} is about 100 times the one beside it. {advice}"
    _refuse(table, rows, _by_section(rows, changes_unit), cause)
    strains = rows["strain"].where(rows["strain"] > 0).groupby(rows["section"])
    least = strains.transform("min")
    cause = f"section {{section!r}} has about 100 times the strain of another. {advice}"
    _refuse(
        table,
        rows,
        pd.Series(is_percent(least.to_numpy(), strains.median().min()), rows.index),
        cause,
    )


def _by_section(rows: pd.DataFrame, find: Callable[[np.ndarray], np.ndarray]) -> pd.Series:
    return (
        rows.groupby("section")["strain"].transform(lambda own: find(own.to_numpy())).astype(bool)
    )


def _staleness(section: Section, latest_cycles: float) -> str:
    """Return why a section's readings do not show its present state, if they do not."""
    if len(section.strain) > FROZEN_READINGS and not np.ptp(section.strain):
        return f"no usable reading: every strain is {section.strain[0]:g}, as from a dead sensor"
    if latest_cycles > section.cycles[-1]:
        return (
            f"no usable reading since {section.cycles[-1]:.12g} cycles, from which the life "
            f"counts, though the log runs to {latest_cycles:.12g}"
        )
    return ""


def _fill_loads(table: Table, rows: pd.DataFrame, load: Load) -> pd.DataFrame:
    if not {"confining", "peak"} & set(rows) and (fault := load_fault(load)):
        raise InputError(fault)
    for name, value in load._asdict().items():
        if name not in rows:
            rows[name] = float(value)
        elif blank := int(rows[name].isna().sum()):
            rows[name] = rows.groupby("section")[name].ffill()
            rows[name] = rows.groupby("section")[name].bfill().fillna(float(value))
            table.note(f"{blank} empty {name} cells take their section's value, or {value:g} kPa")
        elif value != _DEFAULT_KPA[name]:
            table.note(
                f"its {name} column is used, not {value:g} kPa; a what-if is a future {name}"
            )
    for row in rows.sort_index().drop_duplicates(["confining", "peak"]).itertuples():
        if fault := load_fault(Load(confining=row.confining, peak=row.peak)):
            raise table.error(row.Index, fault)
    return rows


def _without_blanks_and_repeats(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    kept = rows.dropna(subset="strain")
    if kept.empty:
        raise InputError(f"{table.name}: every strain is empty")
    if blank := len(rows) - len(kept):
        table.note(f"{blank} rows without a strain left out")
    if lost := sorted(set(rows["section"]) - set(kept["section"])):
        table.note(f"sections left out, which have no strain at all: {listed(lost)}")
    rows = kept.drop_duplicates()
    if repeats := len(kept) - len(rows):
        table.note(f"{repeats} repeated rows left out")
    cause = "a second, different reading at {cycles:.12g} cycles. Give each series its own section"
    _refuse(table, rows, rows.duplicated(["section", "cycles"]), cause)
    return rows


def _refuse(table: Table, rows: pd.DataFrame, bad: pd.Series, cause: str) -> None:
    if bad.any():
        position = bad[bad].index.min()
        raise table.error(position, cause.format(**rows.loc[position]))
