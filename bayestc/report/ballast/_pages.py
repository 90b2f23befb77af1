"""The page and the summary of a ballast forecast: each section's end of life."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from bayestc.ballast import ForecastResult
from bayestc.report._page import Panel, embed, write_table_page
from bayestc.report._summary import Summary, first_lines, percent
from bayestc.report.ballast._plots import plot_section

_MOST_FIGURES = 12


def write_ballast_report(result: ForecastResult, path: str | Path) -> None:
    """Write one HTML file with every section's end of life, and plots of the most urgent.

    Args:
        result: What `ballast.forecast` returned.
        path: The file to write. It needs no other, and works offline.
    """
    status, summary, notes = result.status, ballast_summary(result), _warnings(result)
    if len(status) > _MOST_FIGURES:
        notes.append(f"Only the {_MOST_FIGURES} most urgent of {len(status)} sections are plotted.")
    write_table_page(
        path,
        title="Ballast settlement",
        intro=f"{summary.headline} Lives are in load cycles, as medians with 95 % intervals, from "
        f"the {result.model} model.",
        headers=summary.headers,
        rows=summary.rows,
        notes=[*notes, *result.notes],
        panels=[_panel(result, row) for row in status[:_MOST_FIGURES].itertuples()],
    )


def ballast_summary(result: ForecastResult) -> Summary:
    """Return each section's end of life, and a warning for each whose settlement runs away."""
    past = int((result.status["rul"] == 0).sum())
    wait = f"Can wait ({100 * result._accepted_risk:g} % risk)"
    rows = [
        [
            row.section,
            f"{row.cycles:,.0f}",
            f"{row.strain:.4g}",
            f"{_cycles(row.eol)} ({_cycles(row.eol_low)} to {_cycles(row.eol_high)})",
            _cycles(row.max_delay),
            _finding(row),
        ]
        for row in result.status.itertuples()
    ]
    return Summary(
        headline=f"Past the limit of {result.limit:g}: {past} of {len(result.status)} sections.",
        headers=["Section", "Cycles", "Strain", "End of life (95 %)", wait, "Finding"],
        rows=rows,
        lines=first_lines(_warnings(result), "Warning: {} more in status.csv"),
        notes=result.notes,
    )


def _finding(row: Any) -> str:
    if row.runaway:
        return "running away"
    if row.rul == 0:
        return "past the limit"
    return "no recent reading" if row.warning else ""


def _warnings(result: ForecastResult) -> list[str]:
    rows = (row for row in result.status.itertuples() if row.warning)
    return [
        f"Warning: {row.section} {'is' if row.runaway else 'has'} {row.warning}" for row in rows
    ]


def _cycles(value: float) -> str:
    return "inf" if math.isinf(value) else f"{float(f'{value:.3g}'):,.0f}"


def _panel(result: ForecastResult, row: Any) -> Panel:
    forecasts = result.forecasts[result.forecasts["section"] == row.section]
    text = _learnt(forecasts[list(result._learnt)].iloc[-1])
    return Panel(row.section, text, embed(plot_section(result, row.section)))


def _learnt(last: pd.Series) -> str:
    """Return what the last reading says of the parameters, or of the laws of an ensemble."""
    if not last.index.str.startswith("p_").all():
        means = (f"{name.replace('_', ' ')} {value:.3g}" for name, value in last.items())
        return f"Posterior means: {', '.join(means)}."
    laws = last[last >= 0.01].sort_values(ascending=False)
    return f"Laws by weight: {', '.join(f'{n[2:]} {percent(p)}' for n, p in laws.items())}."
