"""The figure of one flagged section."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayestc.circuits._library import CONTAMINATION, STATES
from bayestc.circuits._result import Detail
from bayestc.circuits._status import Prognosis
from bayestc.prognostics import LifeDistribution
from bayestc.report._words import NAMES

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_STATE_COLOURS = ("#dde3e0", "#0072b2", "#cc79a7", "#d55e00", "#e69f00", "#009e73", "#6b4226")
_INK, _BLUE, _RED = "#333a40", "#0072b2", "#b3261e"
_SOURCES = {
    "parameters": "Parameters",
    "mode": "Which fault",
    "state": "Present state",
    "rain": "Future rain",
    "noise": "Future noise",
}


def section_figure(detail: Detail, life: LifeDistribution | None, now: pd.Timestamp) -> Figure:
    """Return the current and the states over time and, if there is one, the forecast."""
    ahead = detail.prognosis
    figure = Figure(figsize=(11, 6 if ahead else 3.1))
    grid = figure.add_gridspec(
        2 if ahead else 1, 12, left=0.06, right=0.98, hspace=0.5, wspace=5,
        top=0.94 if ahead else 0.89, bottom=0.09 if ahead else 0.17,
    )  # fmt: skip
    _plot_current(figure.add_subplot(grid[0, :6]), detail, slice(None), "Current")
    _plot_states(figure.add_subplot(grid[0, 6:]), detail)
    if ahead and life:
        _plot_fan(figure.add_subplot(grid[1, : 5 if ahead.widths else 6]), detail, ahead, now)
        _plot_life(figure.add_subplot(grid[1, 5:9] if ahead.widths else grid[1, 6:]), life)
    if ahead and ahead.widths:
        _plot_sources(figure.add_subplot(grid[1, 9:]), ahead.widths)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
    return figure


def _label(axes: Axes, title: str, dated: bool = False) -> None:
    axes.set_title(title, loc="left", fontsize=11)
    if dated:
        locator = AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def _plot_current(axes: Axes, detail: Detail, part: slice, title: str) -> None:
    times = detail.times.tz_convert(None)[part]
    axes.fill_between(times, detail.lowest[part], detail.highest[part], color=_INK, linewidth=0.6)
    axes.axhline(detail.threshold, color=_RED, linewidth=1.2, label="Threshold")
    if not np.isnan(detail.level):
        axes.axhline(
            detail.level, color="grey", linewidth=0.8, linestyle=":", label="Healthy level"
        )
    axes.legend(loc="center left", fontsize=8, frameon=False)
    _label(axes, title, dated=True)


def _plot_states(axes: Axes, detail: Detail) -> None:
    mass, times = detail.weights.sum(1), detail.times.tz_convert(None)
    probs, bottom = detail.weights / np.where(mass > 0, mass, np.nan)[:, None], np.zeros(len(mass))
    for state in [*range(1, len(STATES) + 1), 0]:
        share = probs[:, state]
        label = NAMES[[*STATES, CONTAMINATION][state]] if (share > 0.05).any() else None
        axes.fill_between(
            times, bottom, bottom + share, color=_STATE_COLOURS[state], lw=0, label=label
        )
        bottom = bottom + share
    # A fast fault would be a sliver, so the plot starts a while before the first sign of it.
    signs = times[probs[:, 0] < 0.5]
    start = (
        signs[0] - (times[-1] - signs[0]) / 2 - pd.Timedelta(days=10) if len(signs) else times[0]
    )
    axes.set(ylim=(0, 1), xlim=(max(start, times[0]), times[-1] + pd.Timedelta(minutes=1)))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    if mass.any():
        axes.legend(loc="upper left", fontsize=8, framealpha=0.9)
    _label(axes, "Probability of each state", dated=True)


def _plot_fan(axes: Axes, detail: Detail, ahead: Prognosis, now: pd.Timestamp) -> None:
    since = (detail.times < now - pd.Timedelta(days=max(1.5 * ahead.days[-1], 5))).sum()
    times = now.tz_convert(None) + pd.to_timedelta(ahead.days, unit="D")
    low, lower, median, upper, high = ahead.fan
    axes.fill_between(times, low, high, color=_BLUE, alpha=0.2, lw=0, label="95 %")
    axes.fill_between(times, lower, upper, color=_BLUE, alpha=0.45, lw=0, label="50 %")
    axes.plot(times, median, color=_BLUE, linewidth=0.8)
    _plot_current(axes, detail, slice(since, None), "Forecast of the current")
    margin = detail.level - detail.threshold
    axes.set_ylim(detail.threshold - 0.25 * margin, detail.level + 0.15 * margin)


def _plot_life(axes: Axes, life: LifeDistribution) -> None:
    finite = life.samples[np.isfinite(life.samples)]
    low, high = np.quantile(finite, [0.002, 0.99]) if finite.size else (0.0, 730.0)
    spare = 0.2 * (high - low) + 0.1
    days = np.linspace(max(low - spare, 0), min(high + spare, 730), 200)
    density = life.pdf(days)
    if finite.size:
        scaled = density / density.max() * life.cdf(days[-1])
        axes.fill_between(days, scaled, color=_BLUE, alpha=0.25, lw=0, label="Density")
    else:
        axes.text(0.5, 0.5, "No run fails within two years", ha="center", transform=axes.transAxes)
    axes.plot(days, life.cdf(days), color=_BLUE, label="Failed by then")
    axes.set(ylim=(0, 1.3), yticks=np.linspace(0, 1, 5), xlabel="Days from now")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="upper left", fontsize=8, frameon=False, ncols=2)
    _label(axes, "Remaining life")


def _plot_sources(axes: Axes, widths: dict[str, float]) -> None:
    longest = max([1e-3, *(width for width in widths.values() if np.isfinite(width))])
    for row, (source, width) in enumerate(widths.items()):
        size = f"{width:.1f}" if np.isfinite(width) else "unbounded"
        axes.barh(row, min(width, 1.1 * longest), 0.3, color=_BLUE)
        axes.text(0.02 * longest, row - 0.22, f"{_SOURCES[source]}: {size}", fontsize=9)
    axes.set(yticks=[], ylim=(len(widths) - 0.6, -0.7), xlim=(0, 1.1 * longest))
    axes.set_xlabel("Width of the 95 % interval, days")
    _label(axes, "Each uncertainty alone")
