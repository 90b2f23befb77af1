"""The monitor beside plain rules, on faults that follow from the physics of a circuit.

Run from the repository's root: python -m benchmarks.physics [--group kept-out] [--areas 68]
"""

import argparse
import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

from bayestc import circuits
from benchmarks import physics_scoring, plain_rules
from benchmarks.cores import one_process_a_core
from benchmarks.scoring import LEARNING_DAYS, percent, print_table

GROUPS = {
    "tuning": circuits.TUNING_KINDS + circuits.SOUND_KINDS,
    "kept-out": circuits.KEPT_OUT_KINDS,
}
CASES_A_KIND = 4
# Each row's label, and the figures of `physics_scoring.summary` that fill it.
ROWS = {
    "Called anything but healthy": "{noticed}, worst case {worst noticed}",
    "Named rightly": "{named}",
    "Both of two faults named": "{both named}",
    "Three days before failure, the interval starts within 14 days": "{warned}",
    "Coverage of the 95 % interval, at each 15 % of margin lost": "{coverage}",
    "Failed before the interval began": "{too late}",
    "Median factor between forecast and truth": "{factor}",
    "Median of high over low": "{spread}",
    "False alarms a sound section and year": "{false alarms}",
}
BY_KIND = ("noticed", "named", "warned", "coverage", "too late", "factor", "false alarms")
NUMBERS = ("factor", "spread", "false alarms")


def read_folder(folder, areas=None):
    """Return the `Network` in a folder, or that many of its areas, evenly spread.

    The folder has `currents`, `rain`, `intensity` and optionally `temperature` as Parquet, and
    `layout`, `truth` and optionally `repairs` as CSV. `truth.csv` has `section, kind, states,
    onset, second_onset, failure` for each area's first section, with a space between two states.
    The other sections are sound.
    """
    layout = pd.read_csv(folder / "layout.csv")
    names = layout["area"].unique()
    chosen = names[np.linspace(0, len(names) - 1, areas or len(names)).round().astype(int)]
    layout = layout[layout["area"].isin(chosen)].reset_index(drop=True)
    truth = layout[["section"]].merge(pd.read_csv(folder / "truth.csv"), how="left")
    states = truth["states"].fillna("healthy").str.partition(" ")
    cases = truth[["section"]].assign(
        state=states[0],
        onset=pd.to_datetime(truth["onset"], utc=True),
        failure=pd.to_datetime(truth["failure"], utc=True),
        kind=truth["kind"].fillna("plain"),
        other_state=states[2],
        other_onset=pd.to_datetime(truth["second_onset"], utc=True),
    )

    def series(name):
        path = folder / f"{name}.parquet"
        wanted = dict.fromkeys(["time", *layout["section"], *layout["area"]])
        return pd.read_parquet(path).filter(wanted) if path.exists() else None

    return circuits.Network(
        currents=series("currents"),
        layout=layout,
        rain=series("rain"),
        cases=cases,
        intensity=series("intensity"),
        temperature=series("temperature"),
        repairs=read_times(folder / "repairs.csv", layout),
    )


def read_times(path, layout):
    """Return a file's `section, time` for the sections of the layout, or None if it has none."""
    if not path.exists():
        return None
    table = pd.read_csv(path)
    table = table[table["section"].isin(layout["section"])].reset_index(drop=True)
    times = pd.to_datetime(table["time"], utc=True, format="ISO8601")
    return table.assign(time=times) if len(table) else None


def run_monitor(network, learning_days=LEARNING_DAYS, forecast_at=None):
    """Return the monitor's result on every input that the network has."""
    optional = {} if network.temperature is None else {"temperature": network.temperature}
    return circuits.monitor(
        network.currents,
        network.layout,
        network.rain,
        learning_days=learning_days,
        repairs=network.repairs,
        forecast_at=forecast_at,
        **optional,
    )


def formatted(figures):
    """Return a summary's figures as text, which is empty where there was nothing to score."""
    return {
        name: "" if np.isnan(value) else f"{value:.2f}" if name in NUMBERS else percent(value, 0)
        for name, value in figures.items()
    }


def print_scores(scores):
    """Print the main table and one by kind, from each method's `physics_scoring.Scores`."""
    columns = {name: formatted(physics_scoring.summary(score)) for name, score in scores.items()}
    rows = [
        {"From the time 15 % of the margin is lost until failure": label}
        | {method: cell.format_map(figures) for method, figures in columns.items()}
        for label, cell in ROWS.items()
    ]
    first = next(iter(scores.values()))
    print_table(
        f"{first.faults['grows'].sum()} growing faults, {len(first.forecasts)} forecasts, and "
        f"{first.sound['years'].sum():.0f} years of sound sections",
        [row for row in rows if any(row[method][:1].isalnum() for method in scores)],
    )
    for method, score in scores.items():
        rows = []
        for kind, figures in physics_scoring.by_kind(score).iterrows():
            text = formatted(figures)
            rows.append({"Kind": kind} | {name.capitalize(): text[name] for name in BY_KIND})
        print_table(f"{method}, by kind", rows)


def score_network(network, asked, options):
    """Return each method's `physics_scoring.Scores`."""
    if asked is None:
        asked = physics_scoring.forecast_times(network)
    if options.no_temperature:
        network = dataclasses.replace(network, temperature=None)

    learnt = network.currents["time"][0] + pd.Timedelta(days=options.learning_days)
    asked = asked[asked["time"] > learnt]
    inputs = network, options.learning_days, asked if len(asked) else None
    scores = {"Monitor": physics_scoring.score(run_monitor(*inputs), network)}
    if not options.no_baseline:
        rules = physics_scoring.score(plain_rules.run(*inputs), network)
        scores["Plain rules"] = rules._replace(faults=rules.faults.assign(named=np.nan))
    return scores


def score_seed(seed, options):
    kinds = GROUPS[options.group]
    areas = options.areas or CASES_A_KIND * len(kinds)
    return score_network(
        circuits.simulate_physics(areas=areas, kinds=kinds, seed=seed), None, options
    )


def pooled(scores):
    return physics_scoring.Scores(
        *(pd.concat(t, ignore_index=True) for t in zip(*scores, strict=True))
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", type=int, help=f"by default {CASES_A_KIND} of each kind")
    parser.add_argument("--seed", type=int, default=3000)
    parser.add_argument("--networks", type=int, default=2, help="each has the next seed")
    parser.add_argument("--group", choices=GROUPS, default="tuning")
    parser.add_argument("--learning-days", type=float, default=LEARNING_DAYS)
    parser.add_argument("--no-temperature", action="store_true")
    parser.add_argument("--no-baseline", action="store_true")
    parser.add_argument("--folder", type=Path, help="score these files; see `read_folder`")
    options = parser.parse_args()

    if options.folder:
        network = read_folder(options.folder, options.areas)
        asked = read_times(options.folder / "forecast_at.csv", network.layout)
        runs = [score_network(network, asked, options)]
    else:
        seeds = range(options.seed, options.seed + options.networks)
        with one_process_a_core() as pool:
            runs = list(pool.map(score_seed, seeds, [options] * len(seeds)))
    print_scores({method: pooled(run[method] for run in runs) for method in runs[0]})


if __name__ == "__main__":
    main()
