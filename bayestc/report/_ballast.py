"""The report of a ballast forecast: a table of sections, and a figure of the most urgent."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullFormatter, PercentFormatter

from bayestc.ballast import ForecastResult
from bayestc.report._page import Panel, embed, write_summary
from bayestc.report._words import percent

_MOST_FIGURES = 12
_INK, _BLUE, _RED = "#333a40", "#0072b2", "#b3261e"
# The plot of ends of life goes at most this many times as far as the readings.
_FARTHEST = 1000


def write_ballast_report(result: ForecastResult, path: str | Path) -> None:
    """Write one HTML file with every section's end of life, and plots of the most urgent."""
    status = result.status
    notes = [f"Warning: {r.section} is {r.warning}" for r in status.itertuples() if r.runaway]
    if len(status) > _MOST_FIGURES:
        notes.append(f"Only the {_MOST_FIGURES} most urgent of {len(status)} sections are plotted.")
    write_summary(
        path,
        "Ballast settlement",
        f"{headline(result)} Lives are in load cycles, as medians with 95 % intervals, from the "
        f"{result.model} model.",
        *status_table(result),
        [*notes, *result.notes],
        [_panel(result, row) for row in status[:_MOST_FIGURES].itertuples()],
    )


def headline(result: ForecastResult) -> str:
    past = int((result.status["rul"] == 0).sum())
    return f"Past the limit of {result.limit:g}: {past} of {len(result.status)} sections."


def status_table(result: ForecastResult) -> tuple[list[str], list[list[str]]]:
    wait = f"Can wait ({100 * result._accepted_risk:g} % risk)"
    rows = [
        [
            row.section,
            f"{row.cycles:,.0f}",
            f"{row.strain:.4g}",
            f"{_cycles(row.eol)} ({_cycles(row.eol_low)} to {_cycles(row.eol_high)})",
            _cycles(row.max_delay),
            "running away" if row.runaway else "past the limit" if row.rul == 0 else "",
        ]
        for row in result.status.itertuples()
    ]
    return ["Section", "Cycles", "Strain", "End of life (95 %)", wait, "Finding"], rows


def _cycles(value: float) -> str:
    return "inf" if math.isinf(value) else f"{float(f'{value:.3g}'):,.0f}"


def _panel(result: ForecastResult, row: Any) -> Panel:
    forecasts, trajectory, risk = (
        table[table["section"] == row.section]
        for table in (result.forecasts, result.trajectory, result.risk)
    )
    figure = Figure((10.5, 3.2))
    figure.subplots_adjust(0.07, 0.16, 0.985, 0.9, wspace=0.3)
    strain, life, delay = figure.subplots(1, 3)
    # Cycle 0 has no place on a logarithmic axis.
    loaded = forecasts[forecasts["cycles"] > 0]
    _plot_strain(strain, loaded, trajectory[trajectory["cycles"] > 0], result.limit)
    _plot_life(life, loaded)
    _plot_risk(delay, risk, result._accepted_risk)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.xaxis.set_minor_formatter(NullFormatter())
    return Panel(row.section, _learnt(forecasts[list(result._learnt)].iloc[-1]), embed(figure))


def _learnt(last: pd.Series) -> str:
    if not last.index.str.startswith("p_").all():
        means = (f"{name.replace('_', ' ')} {value:.3g}" for name, value in last.items())
        return f"Posterior means: {', '.join(means)}."
    laws = last[last >= 0.01].sort_values(ascending=False)
    return f"Laws by weight: {', '.join(f'{n[2:]} {percent(p)}' for n, p in laws.items())}."


def _plot_strain(axes: Axes, readings: pd.DataFrame, ahead: pd.DataFrame, limit: float) -> None:
    band = ahead["cycles"], ahead["strain_low"], ahead["strain_high"]
    axes.fill_between(*band, color=_BLUE, alpha=0.2, lw=0, label="95 %")
    axes.plot(ahead["cycles"], ahead["strain"], color=_BLUE, label="Median")
    axes.plot(readings["cycles"], readings["strain"], "o", color=_INK, ms=3, label="Readings")
    axes.axhline(limit, color=_RED, lw=1, label="Limit")
    # A wide band must not flatten the readings.
    top = min(axes.get_ylim()[1], 2 * max(limit, ahead["strain"].max()))
    axes.set(xscale="log", ylim=(0, top), xlabel="Cycles", title="Strain")
    axes.legend(frameon=False, fontsize="small")


def _plot_life(axes: Axes, forecasts: pd.DataFrame) -> None:
    axes.set(xscale="log", yscale="log", xlabel="Cycles at the forecast", title="End of life")
    if forecasts.empty:
        return
    cycles, lives = forecasts["cycles"], forecasts[["eol", "eol_low", "eol_high"]].to_numpy()
    seen = np.r_[lives[np.isfinite(lives)], cycles.iloc[-1]].clip(1)
    bottom, top = seen.min() / 2, min(2 * seen.max(), _FARTHEST * max(cycles.iloc[-1], seen.min()))
    median, low, high = lives.clip(bottom, top).T
    axes.vlines(cycles, low, high, color=_BLUE, alpha=0.35, lw=3)
    inside = median < top
    axes.plot(cycles[inside], median[inside], "o", color=_BLUE, ms=4)
    if not inside.all():
        axes.plot(cycles[~inside], median[~inside], "^", color=_BLUE, clip_on=False, label="Later")
    axes.plot(cycles, cycles, color=_INK, lw=1, ls=":", label="Now")
    axes.set_ylim(bottom, top)
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.legend(frameon=False, fontsize="small")


def _plot_risk(axes: Axes, risk: pd.DataFrame, accepted: float) -> None:
    later = risk[risk["delay"] > 0]
    axes.plot(later["delay"], later["p_fail"], color=_BLUE)
    axes.axhline(accepted, color=_RED, lw=1, label="Accepted")
    axes.set(xscale="log", ylim=(-0.02, 1.02), xlabel="Delay of the work, cycles")
    axes.set_title("Chance of passing the limit")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(frameon=False, fontsize="small", loc="center left")
