"""The pages and the summaries of track geometry: of `forecast`, `plan` and `indices`."""

import math
from pathlib import Path
from typing import Any

from bayestc.geometry import (
    HORIZON_DAYS,
    PLANNING_DAYS,
    SHOWN_INTERVALS_DAYS,
    ForecastResult,
    IndicesResult,
    OnboardPlan,
)
from bayestc.report._page import Panel, embed, write_table_page
from bayestc.report._summary import Summary, percent
from bayestc.report.geometry import _plots as plots

_MOST_FIGURES = 8


def write_geometry_report(
    result: ForecastResult | OnboardPlan | IndicesResult, path: str | Path
) -> None:
    """Write one HTML file for the result of `geometry.forecast`, `plan` or `indices`.

    A forecast shows the segments in order of their need to be tamped, and plots the first of them.
    A plan shows how wide the estimates get at each interval between on-board readings. Indices show
    each segment's peak offsets, and the offsets along the line.

    Args:
        result: What one of those three returned.
        path: The file to write. It needs no other, and works offline.
    """
    if isinstance(result, ForecastResult):
        title, summary = "Track geometry", _forecast_summary(result, with_values=True)
        panels = _forecast_panels(result)
    elif isinstance(result, OnboardPlan):
        title, summary = "How often on-board readings are needed", _plan_summary(result)
        text = "Left: after a recording run. Right: at its widest, with any wanted width dashed."
        panels = [Panel("The width of the 95 % interval", text, embed(plots.widths(result)))]
    else:
        title, summary = "On-board indices", _indices_summary(result)
        text = "The lesser of the left and right offsets. Gaps are running that was left out."
        panels = [Panel("Along the line", text, embed(plots.chords(result)))]
    write_table_page(
        path,
        title=title,
        intro=summary.headline,
        headers=summary.headers,
        rows=summary.rows,
        notes=summary.notes,
        panels=panels,
    )


def geometry_summary(result: ForecastResult | OnboardPlan | IndicesResult) -> Summary:
    """Return the sentence and the table that sum up `geometry.forecast`, `plan` or `indices`."""
    if isinstance(result, ForecastResult):
        return _forecast_summary(result)
    return _plan_summary(result) if isinstance(result, OnboardPlan) else _indices_summary(result)


def _forecast_summary(result: ForecastResult, with_values: bool = False) -> Summary:
    table, checks = result.forecasts, result.validation
    intro = f"{len(table)} segments at {table['time'].iloc[0]:%Y-%m-%d}, in order of need to tamp."
    if len(checks):
        held = checks["recorded"].between(checks["low"], checks["high"]).mean()
        intro += (
            f" Just before a recording run, the 95 % intervals held {100 * held:.0f} % of the "
            f"{len(checks)} values that it then recorded."
        )
    columns = {"Segment": list(table["segment"])}
    if result.lives:
        columns |= {
            "Days left (95 %)": [_life(row) for row in table.itertuples()],
            "First limit": list(table["indicator"]),
            f"Within {PLANNING_DAYS} days": list(map(percent, table[f"p_fail_{PLANNING_DAYS}d"])),
        }
    if with_values or not result.lives:
        for name, own in result._present.groupby("indicator", sort=False):
            now = own.set_index("segment").loc[table["segment"]].itertuples()
            columns[f"{name}, mm"] = [f"{r.value:.1f} ({r.low:.1f} to {r.high:.1f})" for r in now]
    columns["Inspection rank"] = list(map(str, table["inspection_rank"]))
    if (table["warning"] != "").any():
        columns["Warning"] = list(table["warning"])
    rows = list(zip(*columns.values(), strict=True))
    return Summary(headline=intro, headers=list(columns), rows=rows, notes=result.notes)


def _plan_summary(result: OnboardPlan) -> Summary:
    levels = ", ".join(f"{name} is {level:.3g} mm" for name, level in result._levels.items())
    shown = result.intervals["interval_days"].isin([*SHOWN_INTERVALS_DAYS, result.interval_days])
    rows = [
        [plots.interval_name(every), *(f"{width:.2f}" for width in own["width_mm"])]
        for every, own in result.intervals[shown].groupby("interval_days")
    ]
    intro = f"The widest 95 % interval in {result.widths['day'].max()} days, where {levels}."
    headers = ["On-board interval", *(f"{name}, mm" for name in result._levels)]
    return Summary(headline=intro, headers=headers, rows=rows, notes=result.notes)


def _indices_summary(result: IndicesResult) -> Summary:
    rows = [
        [
            segment,
            f"{time:%Y-%m-%d %H:%M:%S}",
            *("" if math.isnan(x) else f"{x:.1f}" for x in peaks),
        ]
        for segment, time, *peaks in result.onboard.itertuples(index=False)
    ]
    intro = f"Peak offsets from a 6 m and a 10 m chord, in {len(rows)} passages of a segment."
    headers = ["Segment", "Time, UTC", "Top, mm", "Alignment, mm"]
    return Summary(headline=intro, headers=headers, rows=rows, notes=result.notes)


def _forecast_panels(result: ForecastResult) -> list[Panel]:
    panels = [
        Panel(
            row.segment,
            f"Tamping rank {row.tamping_rank}, inspection rank {row.inspection_rank}."
            + (f" Days left: {_life(row)}." if result.lives else ""),
            embed(plots.segment(result, row.segment)),
        )
        for row in result.forecasts.head(_MOST_FIGURES).itertuples()
    ]
    if "calibration" in result._posterior.children:
        text = "Each on-board index beside what the recording run of that time makes of it."
        figure = plots.calibration(result._posterior["calibration"].to_dataset())
        panels.append(Panel("Calibration", text, embed(figure)))
    return panels


def _life(row: Any) -> str:
    if row.rul_high_days == 0:
        return "0 (past a limit)"
    median, low, high = (
        f"{HORIZON_DAYS}+" if math.isinf(days) else f"{days:.0f}"
        for days in (row.rul_days, row.rul_low_days, row.rul_high_days)
    )
    return f"{median} ({low} to {high})"
