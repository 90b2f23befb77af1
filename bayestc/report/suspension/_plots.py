"""The figures of a vehicle's suspension: its ride, and the posterior of its parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayestc.suspension import MODES

_MOST_POINTS = 1500
STATE_NAMES = {
    "healthy": "Healthy",
    "spring": "Broken spring",
    "damper": "Weak damper",
    "bogie_accelerometer": "Faulty bogie accelerometer",
    "yaw_rate_sensor": "Faulty yaw rate sensor",
    "body_accelerometer": "Faulty body accelerometer",
    "no_data": "No data",
}
# Okabe and Ito's colours, which stay apart for colour-blind readers.
_STATE_COLOURS = {
    "healthy": "#cfe8dd",
    "spring": "#cc79a7",
    "damper": "#d55e00",
    "bogie_accelerometer": "#0072b2",
    "yaw_rate_sensor": "#56b4e9",
    "body_accelerometer": "#f0e442",
}
_SIGNALS = {
    "bogie_lateral_acc": "Bogie, m/s²",
    "bogie_yaw_rate": "Yaw, rad/s",
    "body_lateral_acc": "Body, m/s²",
}
PARAMETER_NAMES = {
    "damping": "Damping, share of nominal",
    "stiffness": "Stiffness, share of nominal",
    "noise_sd": "Body accelerometer's noise, m/s²",
}


def plot_ride(modes: pd.DataFrame, readings: pd.DataFrame) -> Figure:
    """Return one vehicle's signals, the probability of each state and the damping over time."""
    figure = Figure(figsize=(10, 7), layout="constrained")
    *above, chances, damping = figure.subplots(5, sharex=True, height_ratios=[1, 1, 1, 1.5, 1.5])
    # Bins of time, so that a gap in the log is a gap in the plot.
    count = int(np.clip(len(modes) // 4, 1, _MOST_POINTS))
    edges = np.linspace(modes["time"].iloc[0], modes["time"].iloc[-1], count + 1)
    bins = pd.Categorical(np.searchsorted(edges[1:-1], modes["time"]), range(count))
    time = (edges[1:] + edges[:-1]) / 2
    for ax, (signal, label) in zip(above, _SIGNALS.items(), strict=True):
        binned = readings[signal].groupby(bins, observed=False)
        ax.fill_between(time, binned.min(), binned.max(), color="0.3", linewidth=0.6)
        ax.set_ylabel(label)
    means = modes.select_dtypes("number").groupby(bins, observed=False).mean()
    by_state = [
        sum(means[f"p_{m.name}"] for m in MODES if m.state == state) for state in _STATE_COLOURS
    ]
    labels, colours = [STATE_NAMES[state] for state in _STATE_COLOURS], _STATE_COLOURS.values()
    chances.stackplot(time, by_state, labels=labels, colors=colours)
    damping.plot(time, means["damping"], color=_STATE_COLOURS["damper"])
    damping.grid(axis="y", alpha=0.3)
    damping.set(ylim=(0, 1.05), xlim=edges[[0, -1]], ylabel="Damping", xlabel="Time, s")
    chances.set(ylim=(0, 1), ylabel="Probability")
    for ax in (chances, damping):
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    figure.align_ylabels()
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def plot_posterior(draws: Mapping[str, Any]) -> Figure:
    """Return the draws of the damping against those of the stiffness, and a histogram of each."""
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    joint, *single = figure.subplots(1, 3)
    joint.plot(draws["damping"], draws["stiffness"], ".", alpha=0.25, markersize=3)
    joint.set(xlabel=PARAMETER_NAMES["damping"], ylabel=PARAMETER_NAMES["stiffness"])
    for ax, name in zip(single, ("damping", "stiffness"), strict=True):
        ax.hist(draws[name], 40)
        ax.set(xlabel=PARAMETER_NAMES[name], yticks=[])
    return figure
