"""Bad nights: a gauge that stops, and dropouts among trains.

Run from the repository's root: python -m benchmarks.nights [rain] [dropouts] [--seed 0]
"""

import argparse
import dataclasses

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from bayestc import circuits
from bayestc.circuits.data import Clock, judge_dropouts, sample_sections
from bayestc.tables import Series
from benchmarks.scoring import percent, print_table

DAY, DAY_MS = pd.Timedelta(days=1), 86_400_000
FIRST_DAYS, FAULTY_LOSS, WETTER_LOSS = 80, 0.15, 0.1


def lone_networks(seed):
    """Yield 200 days of sections without neighbours, as simulated and on wetter ballast."""
    kinds = ["plain", "uneven_drainage", "fouled_section", "hot_joint"]
    network = circuits.simulate_physics(
        areas=16, tracks=(1,), days=200, steps_per_day=24, kinds=kinds, ongoing=True, seed=seed
    )
    yield "As simulated", network
    currents = network.currents.copy()
    for place in network.layout.itertuples():
        water = lfilter([1], [1, -np.exp(-1 / 36)], network.rain[place.area].fillna(0))
        margin = currents[place.section][: 24 * FIRST_DAYS].mean() - place.threshold
        currents[place.section] -= WETTER_LOSS * margin * water / (water + 5)
    yield "Wetter", dataclasses.replace(network, currents=currents)


def rain_rows(seed):
    """Yield the scores when the gauge goes on, when it stops, and when that is taken for dry."""
    for ballast, network in lone_networks(seed):
        rain, lost = (table.set_index("time") for table in (network.rain, network.intensity))
        stop = rain.index[0] + FIRST_DAYS * DAY
        sound = network.cases["section"][network.cases["state"] == "healthy"]
        for label, given in [
            ("Known", rain),
            ("Unknown", rain[:stop]),
            ("Taken for dry", rain.mul(rain.index <= stop, axis=0)),
        ]:
            history = circuits.monitor(network.currents, network.layout, given).history
            chance = history["probability"].sel(state="healthy").to_pandas().T
            healthy = (chance.tz_localize("UTC") > 0.5)[stop:]
            faulty = lost.rolling("2D").mean().loc[healthy.index, healthy.columns] > FAULTY_LOSS
            alarms = (~healthy[sound]).resample("D").max()
            yield {
                "Ballast": ballast,
                "The rain is": label,
                "Days with a false alarm": f"{alarms.values.sum()} of {alarms.size}",
                "Faulty, called healthy": percent(healthy.values[faulty.values].mean()),
            }


def track_log(rng, every_ms, trains_a_day, dropout_hours, depth):
    """Return 100 days of three sections under the same trains. One drops out in the last 7."""
    times = np.arange(0, 100 * DAY_MS, every_ms)
    # Trains run by day, and leave each section after 1 to 4 minutes.
    entries = np.sort(
        (rng.integers(100, size=100 * trains_a_day) + rng.uniform(0.25, 1, 100 * trains_a_day))
        * DAY_MS
    )
    log = {}
    for i, name in enumerate("abc"):
        starts = np.r_[-DAY_MS, entries + i * 60_000]
        ends = starts + rng.uniform(60_000, 240_000, len(starts))
        under = times < ends[np.searchsorted(starts, times) - 1]
        log[name] = np.where(
            under, rng.lognormal(-3.7, 0.3, len(times)), rng.normal(0.45, 0.003, len(times))
        )
    for day in range(93, 100):
        start = (day + rng.uniform(0, 0.9)) * DAY_MS
        log["a"][(times > start) & (times <= start + dropout_hours * 3_600_000)] = depth
    return {name: Series(times, values) for name, values in log.items()}


def dropout_rows(seed, tracks=100):
    rng = np.random.default_rng(seed)
    places = pd.DataFrame({"area": "z", "threshold": 0.25}, list("abc"))
    for minutes, clock in [
        (1, Clock(origin=0, step=1_728_000, slack=0, hold=7_200_000)),
        (30, Clock(origin=0, step=1_800_000, slack=90_000, hold=1_710_000)),
        (60, Clock(origin=0, step=3_600_000, slack=180_000, hold=3_420_000)),
    ]:
        for trains in (0, 40):
            row = {"A reading every": f"{minutes} min", "Trains a day": trains}
            for label, hours, depth in [
                ("No dropouts", 0, 0.0),
                ("1 h, to zero", 1, 0.0),
                ("1 h, as deep as a train", 1, 0.025),
                ("2 h, as deep as a train", 2, 0.025),
            ]:
                found = []
                for _ in range(tracks):
                    log = track_log(rng, minutes * 60_000, trains, hours, depth)
                    steps, usual = range(clock.steps_in(100)), clock.steps_in(73)
                    sampled = sample_sections(places, log, clock, steps, learning_steps=usual)
                    own, *others = (state.trains for state in sampled.states)
                    dropouts = judge_dropouts(own, others, clock)
                    by_length = (sampled.currents[:, 0] < 0.25).any()
                    found.append(
                        (
                            dropouts.unlike_trains or by_length,
                            by_length,
                            bool(dropouts.remark) and not hours,
                        )
                    )
                now, before, remarks = 100 * np.mean(found, 0)
                row[label] = f"{now:.0f} ({before:.0f})" + (
                    f", {remarks:.0f} remarks" if remarks else ""
                )
            yield row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["rain", "dropouts"])
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if "dropouts" in arguments.parts:
        title = "Sections not called healthy, in per cent (by length alone)"
        print_table(title, list(dropout_rows(arguments.seed)))
    if "rain" in arguments.parts:
        print_table(
            "Lone sections whose gauge stops after 80 days", list(rain_rows(arguments.seed))
        )


if __name__ == "__main__":
    main()
