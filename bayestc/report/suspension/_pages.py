"""The pages and the summaries of `suspension.monitor` and `suspension.fit`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayestc.inference import parameter_draws, to_tree
from bayestc.report._page import Panel, embed, write_table_page
from bayestc.report._summary import Summary, fit_notes
from bayestc.report.suspension._plots import PARAMETER_NAMES, STATE_NAMES, plot_posterior, plot_ride
from bayestc.suspension import MonitorResult

_MOST_FIGURES, _MOST_EPISODES = 12, 8


def write_suspension_report(result: MonitorResult, path: str | Path) -> None:
    """Write one HTML file with each vehicle's state, and its signals and states over time.

    Args:
        result: What `suspension.monitor` returned.
        path: The file to write. It needs no other, and works offline.
    """
    vehicles = _vehicles(result)
    panels = [
        Panel(
            name or "The run",
            _story(episodes),
            embed(plot_ride(modes, result.readings.loc[modes.index])),
        )
        for name, modes, episodes in vehicles[:_MOST_FIGURES]
    ]
    summary, notes = suspension_summary(result), list(result.notes)
    if len(vehicles) > len(panels):
        notes.append(f"Only the first {_MOST_FIGURES} vehicles are plotted")
    write_table_page(
        path,
        title="Suspension and sensors",
        intro="The state at the end of the log, since when it has held, and the mean damping since "
        "then as a share of nominal. modes.csv has every reading, and episodes.csv every change.",
        headers=summary.headers,
        rows=summary.rows,
        notes=notes,
        panels=panels,
    )


def suspension_summary(result: MonitorResult) -> Summary:
    """Return each vehicle's last state, and for how much of the run it had a fault."""
    rows = []
    for name, modes, episodes in _vehicles(result):
        last = episodes.iloc[-1]
        faulty = ~modes["state"].isin(["healthy", "no_data"])
        shares = last["damping"], last["probability"], faulty.mean()
        row = [STATE_NAMES[last["state"]], f"{last['start']:.2f}"]
        row += ["" if np.isnan(share) else f"{100 * share:.0f} %" for share in shares]
        rows.append([name, *row] if name else row)
    headers = ["Last state", "Since, s", "Damping", "Probability", "Time with a fault"]
    if "vehicle" in result.modes:
        headers.insert(0, "Vehicle")
    return Summary(headers=headers, rows=rows, notes=result.notes)


def _vehicles(result: MonitorResult) -> list[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """Return each vehicle's name, modes and episodes. Those that end with a fault come first."""
    if "vehicle" not in result.modes:
        return [("", result.modes, result.episodes)]
    episodes = result.episodes.groupby("vehicle")
    found = [(name, own, episodes.get_group(name)) for name, own in result.modes.groupby("vehicle")]

    def soundness(modes: pd.DataFrame) -> tuple[bool, float]:
        healthy = modes["state"] == "healthy"
        return healthy.iloc[-1], healthy.mean()

    return sorted(found, key=lambda vehicle: soundness(vehicle[1]))


def _story(episodes: pd.DataFrame) -> str:
    """Return a sentence for each of a vehicle's longest episodes with a fault."""
    faults = episodes[episodes["state"] != "healthy"]
    if faults.empty:
        return "No fault was found."
    longest = faults.loc[(faults["end"] - faults["start"]).nlargest(_MOST_EPISODES).index]
    sentences = [_sentence(fault) for fault in longest.sort_index().itertuples()]
    if more := len(faults) - len(longest):
        sentences.append(f"{more} shorter episodes are in episodes.csv.")
    return " ".join(sentences)


def _sentence(fault: Any) -> str:
    name = STATE_NAMES[fault.state]
    if fault.state == "damper":
        name += f" ({100 * fault.damping:.0f} %)"
    return (
        f"{name} from {fault.start:.2f} to {fault.end:.2f} s, "
        f"starting {fault.start_m:.0f} m into the run."
    )


def write_suspension_fit_report(posterior: Any, path: str | Path) -> None:
    """Write one HTML file with the intervals and the draws of the damping and the stiffness.

    Args:
        posterior: What `suspension.fit` returned.
        path: The file to write. It needs no other, and works offline.
    """
    draws, about = parameter_draws(posterior), to_tree(posterior)["posterior"].attrs
    summary, figure = suspension_fit_summary(posterior), plot_posterior(draws)
    write_table_page(
        path,
        title="Secondary damping and stiffness",
        intro=f"Sampled with NUTS. Nominal is {about['secondary_damping']:g} N s/m and "
        f"{about['secondary_stiffness']:g} N/m. The body's mass is taken as known.",
        headers=summary.headers,
        rows=summary.rows,
        notes=summary.notes,
        panels=[
            Panel("The posterior", "ArviZ opens these draws from posterior.nc.", embed(figure))
        ],
    )


def suspension_fit_summary(posterior: Any) -> Summary:
    """Return the median and the 95 % interval of each parameter."""
    draws = parameter_draws(posterior)
    rows = [
        [label, *(f"{x:.3f}" for x in np.quantile(draws[name], [0.5, 0.025, 0.975]))]
        for name, label in PARAMETER_NAMES.items()
    ]
    headers = ["Parameter", "Median", "2.5 %", "97.5 %"]
    return Summary(headers=headers, rows=rows, notes=fit_notes(posterior))
