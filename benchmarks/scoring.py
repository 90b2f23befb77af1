"""Scoring a run against the simulator's truth, by the rules of Verbeek (2015)."""

import numpy as np
import pandas as pd

from bayestc import prognostics
from bayestc.circuits import STATES

GRADUAL = ["insulated_joint", "mechanical_defect", "ballast_degradation"]
# Section 5-3: a fault is scored while its intensity is in this range.
SCORED = (0.15, 1.0)
# Section 5-5: a forecast is made each time the current has dropped by this much.
FORECAST_EVERY_A = 0.03
LEARNING_DAYS = 73


def first_sections(cases):
    """The case of each area is its first section."""
    return cases[cases["section"].str.endswith("-1")]


def forecast_times(network):
    """Return `section, time` for every forecast before a gradual fault's failure."""
    times, rows = network.currents["time"], []
    learning = times < times[0] + pd.Timedelta(days=LEARNING_DAYS)
    thresholds = network.layout.set_index("section")["threshold"]
    for case in first_sections(network.cases).itertuples():
        if case.state in GRADUAL and pd.notna(case.failure):
            margin = network.currents[case.section][learning].mean() - thresholds[case.section]
            drop = margin * network.intensity[case.section].to_numpy()
            reached = np.searchsorted(drop, np.arange(FORECAST_EVERY_A, margin, FORECAST_EVERY_A))
            rows += [
                (case.section, t) for t in times[reached[reached < len(times)]] if t < case.failure
            ]
    return pd.DataFrame(rows, columns=["section", "time"])


def score_diagnoses(history, network):
    """Return a row for each section of `history` that has something to score."""
    times = pd.DatetimeIndex(history["time"].values, tz="UTC")
    step_days, rows = (times[1] - times[0]) / pd.Timedelta(days=1), []
    intensities = network.intensity.set_index("time").loc[times]
    for case in network.cases[
        network.cases["section"].isin(history["section"].values)
    ].itertuples():
        probs, state = (
            history["probability"].sel(section=case.section).values,
            STATES.index(case.state),
        )
        intensity = intensities[case.section].to_numpy()
        scored = (intensity >= SCORED[0]) & (intensity <= SCORED[1]) if state else intensity == 0
        if not scored.any():
            continue
        row = {
            "section": case.section,
            "state": case.state,
            "accuracy": prognostics.accuracy(probs[scored], state),
            "log_loss": prognostics.log_loss(probs[scored], state),
        }
        if state:
            row["delay"] = prognostics.detection_delay(probs, state * (intensity > 0), step_days)
        else:
            row["false_alarms"] = prognostics.false_alarms_per_year(probs, 0, step_days)
        rows.append(row)
    return pd.DataFrame(rows)


def by_state(diagnoses):
    """Return the mean over cases for each state, and the mean over the states."""
    table = diagnoses.groupby("state")[["accuracy", "log_loss"]].mean().reindex(STATES).dropna()
    return pd.concat([table, table.mean().to_frame("overall").T])


def sound_neighbours(diagnoses, cases):
    """Return the rows of healthy sections that share an area with a faulty one."""
    troubled = set(cases["section"][cases["state"] != "healthy"].str.split("-").str[0])
    beside = diagnoses["section"].str.split("-").str[0].isin(troubled)
    return diagnoses[beside & (diagnoses["state"] == "healthy")]


def score_forecasts(forecasts, cases):
    rows = forecasts.merge(cases[["section", "state", "failure"]], on="section")
    truth = (rows["failure"] - rows["time"]) / pd.Timedelta(days=1)
    return rows.assign(
        truth=truth,
        error=prognostics.absolute_error(rows["rul_days"], truth),
        relative_accuracy=prognostics.relative_accuracy(rows["rul_days"], truth),
        width=prognostics.interval_width(rows["rul_low_days"], rows["rul_high_days"]),
    )


def forecast_summary(rows):
    first, last = (rows.groupby("section").nth(n) for n in (0, -1))
    return {
        "forecasts": len(rows),
        "error": rows["error"].mean(),
        "first error": first["error"].mean(),
        "last error": last["error"].mean(),
        "relative accuracy": rows["relative_accuracy"].mean(),
        "coverage": prognostics.coverage(
            rows["rul_low_days"], rows["rul_high_days"], rows["truth"]
        ),
        "first width": first["width"].median(),
        "last width": last["width"].median(),
        "unbounded": int(np.isinf(rows["rul_days"]).sum()),
    }


def print_table(title, rows):
    """Print a list of dictionaries as Markdown."""
    print(f"\n{title}\n\n| {' | '.join(rows[0])} |\n|{'---|' * len(rows[0])}")
    for row in rows:
        print(f"| {' | '.join(map(str, row.values()))} |", flush=True)


def percent(share, digits=1):
    return f"{100 * share:.{digits}f} %"
