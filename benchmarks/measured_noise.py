"""False alarms and noticed faults on measured soil moisture, which stands in for wet ballast.

Run from the repository's root: python -m benchmarks.measured_noise FOLDER

The folder has two files of Jackisch et al., from github.com/cojacoo/rootwater: `soilmoisture.csv`
with `TIMESTAMP` and columns `SITE_SM_DEPTH`, and `precip_radiation.csv` with `TIMESTAMP` and
`SITE_Precip`. Sensors at different depths are poor neighbours, so each is a lone section.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from bayestc import circuits
from benchmarks import physics_scoring, plain_rules
from benchmarks.physics import run_monitor
from benchmarks.scoring import LEARNING_DAYS, first_sections, percent, print_table

DAY = pd.Timedelta(days=1)
DRIEST_A, WETTEST_A, NOISE_A, THRESHOLD_A = 0.45, 0.42, 0.0016, 0.25
# Fouling is left out: it takes longer than these series last, and follows the simulator's rain.
KINDS = ("hot_joint", "slowing_joint", "loose_bond", "conductive_object")
# Faults start in this range of days, after the default learning period.
ONSET_DAYS = (LEARNING_DAYS + 2, LEARNING_DAYS + 12)


def read_sites(folder):
    """Yield each site's moisture over the time it was measured, and its rain."""
    moisture, weather = (
        pd.read_csv(folder / name, index_col="TIMESTAMP", parse_dates=True)
        .tz_localize("UTC")
        .rename_axis("time")
        for name in ("soilmoisture.csv", "precip_radiation.csv")
    )
    for site in moisture.columns.str.split("_").str[0].unique():
        sensors = moisture.filter(like=f"{site}_SM_")
        measured = slice(sensors.first_valid_index(), sensors.last_valid_index())
        yield sensors[measured], weather[f"{site}_Precip"]


def as_current(rng, moisture):
    wetness = (moisture - moisture.min()) / (moisture.max() - moisture.min())
    return DRIEST_A + (WETTEST_A - DRIEST_A) * wetness + rng.normal(0, NOISE_A, len(moisture))


def simulated_faults(rng, count):
    """Yield `count` faults of each kind in turn: the case, and its intensity by its age."""
    network = circuits.simulate_physics(
        areas=count * len(KINDS), tracks=(1,), kinds=KINDS, seed=int(rng.integers(2**31))
    )
    intensity = network.intensity.set_index("time")
    for case in first_sections(network.cases).itertuples():
        yield case, intensity[case.section].set_axis((intensity.index - case.onset) / DAY)


def build_network(rng, moisture, rain):
    """Return a site as lone sections: each sensor as it is, and once with each kind of fault."""
    times, faults = moisture.index, simulated_faults(rng, moisture.shape[1])
    days, currents, intensity, cases = (times - times[0]) / DAY, {}, {}, []
    for sensor in moisture:
        sound = currents[f"{sensor}-1"] = as_current(rng, moisture[sensor])
        cases.append({"section": f"{sensor}-1", "state": "healthy", "kind": "plain"})
        for _ in KINDS:
            case, course = next(faults)
            section, onset = f"{sensor}_{case.kind}-1", rng.uniform(*ONSET_DAYS)
            intensity[section] = np.interp(days - onset, course.index, course)
            currents[section] = (sound - intensity[section] * (sound - THRESHOLD_A)).clip(lower=0)
            failure = times[currents[section] < THRESHOLD_A].min()
            cases.append(
                {"section": section, "state": case.state, "kind": case.kind, "failure": failure}
            )
    cases = pd.DataFrame(cases).assign(other_state="", other_onset=pd.NaT)
    areas = cases["section"].str.removesuffix("-1")
    return circuits.Network(
        currents=pd.DataFrame(currents).reset_index(),
        layout=cases[["section"]].assign(track=areas, area=areas, threshold=THRESHOLD_A),
        rain=pd.DataFrame(dict.fromkeys(areas, rain)).reset_index(),
        cases=cases,
        intensity=pd.DataFrame(intensity, times).reset_index(),
    )


def score_sites(run, networks, learning_days):
    """Return the `Scores` of a method over all sites."""
    each = [physics_scoring.score(run(network, learning_days), network) for network in networks]
    return physics_scoring.Scores(*(pd.concat(tables) for tables in zip(*each, strict=True)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sensors", type=int, help="only the first so many of each site")
    parser.add_argument("--learning-days", type=float, default=LEARNING_DAYS)
    parser.add_argument("--seed", type=int, default=4000)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    networks = [
        build_network(rng, moisture.iloc[:, : options.sensors], rain)
        for moisture, rain in read_sites(options.folder)
    ]
    rows = []
    for method, run in (("Monitor", run_monitor), ("Threshold alarm", plain_rules.run)):
        scores = score_sites(run, networks, options.learning_days)
        figures, noticed = physics_scoring.summary(scores), scores.faults["noticed"]
        kinds = noticed.groupby(scores.faults["kind"].to_numpy(), sort=False).mean()
        rows.append(
            {
                "Method": method,
                "False alarms a year": f"{figures['false alarms']:.2f}",
                "A day or longer": f"{figures['long false alarms']:.2f}",
                "Noticed": percent(noticed.mean()),
                "Worst case": percent(noticed.min()),
            }
            | {kind: percent(share) for kind, share in kinds.items()}
        )
    years = scores.sound["years"].sum()
    print_table(f"{years:.1f} years of sound sections, and {len(noticed)} added faults", rows)


if __name__ == "__main__":
    main()
