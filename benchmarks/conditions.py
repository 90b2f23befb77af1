"""The monitor away from the case study's conditions, on simulated networks.

Run from the repository's root: python -m benchmarks.conditions [NAME ...] [--seed 2000]
"""

import argparse
import dataclasses
import time

import numpy as np
import pandas as pd

from bayestc import circuits
from benchmarks import scoring
from benchmarks.cores import one_process_a_core
from benchmarks.scoring import percent, print_table


def diagnosis_columns(result, network):
    diagnoses = scoring.score_diagnoses(result.history, network)
    table, sound = scoring.by_state(diagnoses), scoring.sound_neighbours(diagnoses, network.cases)
    return {
        "Sections": len(diagnoses),
        "Accuracy": percent(table["accuracy"]["overall"]),
        "Worst state": f"{percent(table['accuracy'].min())} ({table['accuracy'].idxmin()})",
        "Log loss": f"{table['log_loss']['overall']:.3f}",
        "Sound neighbours": percent(sound["accuracy"].mean()) if len(sound) else "",
    }


def forecast_columns(forecasts, network):
    summary = scoring.forecast_summary(scoring.score_forecasts(forecasts, network.cases))
    return {
        "Forecasts": summary["forecasts"],
        "Error, days": f"{summary['error']:.2f}",
        "Relative accuracy": percent(summary["relative accuracy"]),
        "Coverage": percent(summary["coverage"]),
    }


def poor_log(seed):
    """25 samples a day, in milliamperes, with 5 % of readings lost and a three-day outage."""
    network, rng = (
        circuits.simulate(areas=30, steps_per_day=25, seed=seed),
        np.random.default_rng(seed),
    )
    currents = 1000 * network.currents.set_index("time")
    currents = currents.mask(rng.random(currents.shape) < 0.05)
    # The outage falls in the months in which the faults develop.
    outage = 25 * rng.integers(100, 220)
    currents = currents.drop(currents.index[outage : outage + 75])
    layout = network.layout.assign(threshold=1000 * network.layout["threshold"])
    return [diagnosis_columns(circuits.monitor(currents, layout, network.rain), network)]


def filters(seed):
    """GPB2 in place of the IMM, with the same parameters."""
    network = circuits.simulate(areas=30, seed=seed)
    tables, rows = (network.currents, network.layout, network.rain), []
    options = {
        "posterior": circuits.fit(*tables, method="laplace"),
        "forecast_at": scoring.forecast_times(network),
    }
    for kind in ("imm", "gpb2"):
        start = time.process_time()
        result = circuits.monitor(*tables, filter=kind, **options)
        rows.append(
            {"Filter": kind, "CPU seconds": f"{time.process_time() - start:.0f}"}
            | diagnosis_columns(result, network)
            | forecast_columns(result.forecasts, network)
        )
    return rows


def float32(seed):
    """The error of float32 against float64, with the same parameters."""
    network = circuits.simulate(areas=10, seed=seed)
    tables = network.currents, network.layout, network.rain
    options = {
        "posterior": circuits.fit(*tables, method="laplace"),
        "forecast_at": scoring.forecast_times(network),
    }
    runs = [circuits.monitor(*tables, precision=p, **options) for p in ("float64", "float32")]
    wide, narrow = (run.history["probability"].values for run in runs)
    error = np.abs(wide - narrow).max(-1)
    lives = (runs[1].forecasts["rul_days"] / runs[0].forecasts["rul_days"] - 1).abs()
    return [
        {
            "Probability: median error": f"{np.median(error):.0e}",
            "99.9th percentile": f"{np.quantile(error, 0.999):.0e}",
            "Largest": f"{error.max():.0e}",
            "Steps": error.size,
            "Named otherwise": (wide.argmax(-1) != narrow.argmax(-1)).sum(),
            "Forecasts": len(lives),
            "Largest error of a median life": percent(lives.max(), 2),
        }
    ]


def neighbours(seed):
    """Accuracy against the sections on each track of an area, and the faults in it."""
    rows = []
    for tracks, areas, faults, rain in (
        ((1,), 24, 1, False),
        ((1,), 24, 1, True),
        ((2,), 24, 1, True),
        ((1, 1), 24, 1, True),
        ((2, 1), 18, 1, True),
        ((4, 4), 8, 3, True),
    ):
        network = circuits.simulate(areas=areas, tracks=tracks, faults_per_area=faults, seed=seed)
        result = circuits.monitor(network.currents, network.layout, network.rain if rain else None)
        row = {
            "Tracks": " + ".join(map(str, tracks)),
            "Faults an area": faults,
            "Rain": "yes" if rain else "no",
        }
        rows.append(row | diagnosis_columns(result, network))
    return rows


def calibration(seed):
    """Faults twice as fast as the default library says, before and after `calibrate`."""
    default = circuits.FaultLibrary.load()
    halved = {
        state: dataclasses.replace(fault, life_days=tuple(life / 2 for life in fault.life_days))
        for state in scoring.GRADUAL
        for fault in [getattr(default, state)]
    }
    past, new = (
        circuits.simulate(
            areas=30, days=470, faults=dataclasses.replace(default, **halved), seed=seed + i
        )
        for i in range(2)
    )
    errors = pd.to_timedelta(np.random.default_rng(seed).normal(0, 3, len(past.cases)), unit="D")
    recorded = past.cases.assign(onset=past.cases["onset"] + errors)
    learnt = circuits.calibrate(past.currents, past.layout, past.rain, cases=recorded).faults
    rows, asked = [], scoring.forecast_times(new)
    for name, faults in (("default", default), ("calibrated", learnt)):
        result = circuits.monitor(
            new.currents, new.layout, new.rain, faults=faults, forecast_at=asked
        )
        rows.append(
            {"Library": name}
            | diagnosis_columns(result, new)
            | forecast_columns(result.forecasts, new)
        )
    return rows


def rain_forecast(seed):
    """Forecasts in the last days of joint and ballast faults, by what is known of the rain."""
    network, rng = circuits.simulate(areas=45, seed=seed), np.random.default_rng(seed)
    cases = scoring.first_sections(network.cases).dropna()
    cases = cases[cases["state"].isin(["insulated_joint", "ballast_degradation"])]
    layout = network.layout[network.layout["area"].isin(cases["section"].str.split("-").str[0])]
    currents = network.currents[["time", *layout["section"]]]
    rain = network.rain.set_index("time")[layout["area"].unique()]
    asked = pd.concat(
        cases[["section"]].assign(time=cases["failure"] - pd.Timedelta(days=days))
        for days in (1, 2, 3, 5)
    )
    # A useful forecast: each day's amount is off by a factor of about 1.6, and 3 hours late.
    factors = rng.lognormal(-0.125, 0.5, (len(rain) // 50, rain.shape[1])).repeat(50, axis=0)
    rows = []
    for name, known in (
        ("none", None),
        ("rough", rain.shift(6, fill_value=0) * factors),
        ("the gauge's own", rain),
    ):
        result = circuits.monitor(currents, layout, rain, forecast_at=asked, rain_forecast=known)
        width = (result.forecasts["rul_high_days"] - result.forecasts["rul_low_days"]).median()
        rows.append(
            {"Rain forecast": name}
            | forecast_columns(result.forecasts, network)
            | {"Median width": f"{width:.1f}"}
        )
    return rows


def main():
    studies = {
        study.__name__: study
        for study in (calibration, neighbours, poor_log, rain_forecast, filters, float32)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(studies))
    parser.add_argument("--seed", type=int, default=2000)
    options = parser.parse_args()
    chosen = [studies[name] for name in options.names or studies]
    with one_process_a_core() as pool:
        for study, rows in zip(
            chosen, [pool.submit(study, options.seed) for study in chosen], strict=True
        ):
            print_table(study.__doc__, rows.result())


if __name__ == "__main__":
    main()
