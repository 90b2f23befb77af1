"""Bad nights: rain that comes late or never, and dropouts among trains.

Run from the repository's root: python -m benchmarks.nights [rain] [dropouts] [--seed 0]
"""

import argparse

import numpy as np
import pandas as pd

from bayestc import circuits
from bayestc.circuits.data import Clock, judge_dropouts, sample_sections
from bayestc.tables import Series
from benchmarks.scoring import percent, print_table

DAY, DAY_MS = pd.Timedelta(days=1), 86_400_000
FIRST_DAYS, NIGHTS = 80, 80


def nightly_states(network, lag_days, as_dry):
    """Return each night's state of each section, if the rain comes so many days late.

    With `as_dry`, the rain that has not come is given as zeros, and never put right.
    """
    currents, rain = (table.set_index("time") for table in (network.currents, network.rain))
    monitor, states, first = circuits.Monitor(), {}, currents.index[0] + FIRST_DAYS * DAY
    monitor.update(currents[:first], network.layout, rain[:first])
    for end in pd.date_range(first + DAY, periods=NIGHTS):
        given = rain[end - (lag_days + 1) * DAY : end - lag_days * DAY]
        given = 0 * rain[end - DAY : end] if as_dry else given if len(given) else None
        result = monitor.update(currents[end - DAY : end], network.layout, given)
        states[end] = result.status.set_index("section")["state"]
    return pd.DataFrame(states).T


def rain_rows(seed):
    kinds = [*circuits.SOUND_KINDS[:1] * 2, "fouled_section", "hot_joint"]
    network = circuits.simulate_physics(
        areas=12, tracks=(1,), days=FIRST_DAYS + NIGHTS + 1, steps_per_day=24, kinds=kinds,
        ongoing=True, seed=seed,
    )  # fmt: skip
    sound = network.cases["section"][network.cases["state"] == "healthy"]
    lost = network.intensity.set_index("time").rolling("2D").mean()
    for label, lag_days, as_dry in [
        ("On time", 0, False),
        ("A day late", 1, False),
        ("Never", 1000, False),
        ("Never, and taken for dry", 1000, True),
    ]:
        states = nightly_states(network, lag_days, as_dry)
        faulty = lost.loc[states.index, states.columns] > 0.3
        yield {
            "The rain comes": label,
            "Sound, called faulty": percent(
                (~states[sound].isin(["healthy", "uncertain"])).values.mean()
            ),
            "Sound, called uncertain": percent((states[sound] == "uncertain").values.mean()),
            "Faulty, called healthy": percent((states == "healthy").values[faulty.values].mean()),
            "Nights, sound and faulty": f"{states[sound].size}, {faulty.values.sum()}",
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


def dropout_rows(seed, tracks=50):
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
        title = "Sections not called healthy, in per cent (by the rule of three steps alone)"
        print_table(title, list(dropout_rows(arguments.seed)))
    if "rain" in arguments.parts:
        print_table("Lone sections, night by night", list(rain_rows(arguments.seed)))


if __name__ == "__main__":
    main()
