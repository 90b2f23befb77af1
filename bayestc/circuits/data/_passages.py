"""The currents that reach the relay under trains, joined into each train's journey."""

import numpy as np
import pandas as pd

from bayestc.circuits._constants import SAME_JOURNEY_MS, SAME_TRAIN_MS, SHUNT_LOG_OFFSET
from bayestc.circuits.data._tables import Sources, known_names, read_currents
from bayestc.tables import Table, TableFormat, open_tables


def read_passages(
    sources: Sources, layout: pd.DataFrame, form: TableFormat, notes: list[str]
) -> dict[str, pd.DataFrame]:
    """Return a table for each section, with a row for each train that passed it.

    Its columns are `ms`, the time at which the journey ended; `own`, the logarithm of the current;
    and `path`, the median of that over the other sections of the journey.
    """
    expected = "time", "section", "current", "train"
    tables = open_tables(sources, "occupied", expected, form, notes, series=list(layout.index))
    rows = pd.concat([_rows(table, layout) for table in tables], ignore_index=True)
    threshold = layout["threshold"][rows["section"]].to_numpy()
    usable = np.isfinite(rows["current"]) & rows["ms"].notna() & ~rows.duplicated()
    if not usable.all():
        tables[0].note(f"{(~usable).sum()} empty, infinite or repeated readings were left out")
    rows["own"] = np.log(np.maximum(rows["current"], 0) / threshold + SHUNT_LOG_OFFSET)
    rows = rows[usable].join(layout[["area", "track"]], on="section")
    # A train number recurs daily, so time separates its journeys as it does unnumbered trains.
    rows["route"] = rows["train"].fillna(rows["area"] + "\n" + rows["track"])
    rows = rows.sort_values(["route", "ms"], kind="stable")
    gap = np.where(rows["train"].isna(), SAME_TRAIN_MS, SAME_JOURNEY_MS)
    journey = ((rows["route"] != rows["route"].shift()) | (rows["ms"].diff() > gap)).to_numpy(
        copy=True
    )
    seen: set[str] = set()
    for i, section in enumerate(rows["section"].to_numpy()):
        journey[i] |= section in seen
        seen = {section} if journey[i] else seen | {section}
    rows["journey"] = journey.cumsum()
    rows["path"] = _median_of_others(rows)
    # The evidence is complete only when the train has passed all of its path.
    rows["ms"] = rows.groupby("journey")["ms"].transform("max").astype("int64")
    return dict(
        list(rows.sort_values("ms", kind="stable").groupby("section")[["ms", "own", "path"]])
    )


def _rows(table: Table, layout: pd.DataFrame) -> pd.DataFrame:
    """Return `section, ms, current, train` from a table in the wide or the long form."""
    if "section" not in table.columns:
        series, _ = read_currents([table], layout["threshold"])
        frames = [
            pd.DataFrame({"section": k, "ms": t, "current": v}) for k, (t, v) in series.items()
        ]
        return pd.concat(frames).assign(train=None)
    table.require("time", "section", "current", rows=False)
    sections = known_names(table, "section", list(layout.index))
    times = table.times("time", sections)
    return pd.DataFrame(
        {
            "section": sections,
            "ms": pd.Series(times.asi8).where(times.notna()),
            "current": table.numbers(["current"])[:, 0],
            "train": table.text("train") if "train" in table.columns else None,
        }
    )


def _median_of_others(rows: pd.DataFrame) -> pd.Series:
    """Return for each row the median of `own` over the other rows of its journey, or NaN."""
    ordered = rows.sort_values(["journey", "own"])
    groups = ordered.groupby("journey")["own"]
    rank, others = groups.cumcount().to_numpy(), groups.transform("size").to_numpy() - 1
    first, values = np.arange(len(ordered)) - rank, np.r_[ordered["own"], np.nan]
    middle = [
        values[first + k + (k >= rank)] for k in (np.maximum(others - 1, 0) // 2, others // 2)
    ]
    return pd.Series(np.where(others > 0, np.mean(middle, axis=0), np.nan), ordered.index)
