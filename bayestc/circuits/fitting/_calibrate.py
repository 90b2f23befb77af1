"""Learning the fault library from past cases."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayestc._work import Progress, counter
from bayestc._workers import open_workers
from bayestc.circuits.data._batches import group_areas
from bayestc.circuits.data._feed import Feed
from bayestc.circuits.data._fleet import Log, open_log
from bayestc.circuits.data._inputs import Sources, read_layout
from bayestc.circuits.fitting._cases import measure, read_cases
from bayestc.circuits.forecast._futures import HORIZON_DAYS
from bayestc.circuits.model._library import (
    GRADUAL,
    KNOWN_STATES,
    STATES,
    YEAR_DAYS,
    FaultLibrary,
    GradualFault,
    Range,
    as_library,
)
from bayestc.circuits.pipeline._update import State, Tables, update
from bayestc.tables import TableFormat
from bayestc.tables._table import Source

# The noise scales that are tried, as multiples of the starting library's.
_NOISE_FACTORS = np.array([0.25, 0.5, 1.0, 2.0, 4.0])
# Forecasts are replayed when a fault has reached these intensities.
_REPLAYS = (0.25, 0.5, 0.75)
_LEAST_FORECASTS = 9
# The starting library counts for this many cases in a share, and in the width of a range.
_PRIOR_CASES = 2


@dataclasses.dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` returns.

    Attributes:
        faults: The learnt library. Its `save` writes the file that `monitor` reads.
        cases: The cases, with the fitted `onset`, `life_days`, `growth` and `depth` of each.
        notes: What was left out, and which settings had no case to learn from.
    """

    faults: FaultLibrary
    cases: pd.DataFrame
    notes: list[str]


def calibrate(
    currents: Sources,
    layout: Source,
    rain: Sources | None = None,
    *,
    cases: Source,
    temperature: Sources | None = None,
    faults: FaultLibrary | str | Path | None = None,
    learning_days: float = 73.0,
    hold_minutes: float = 120.0,
    seed: int = 0,
    table_format: TableFormat | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Return the fault library, onset rates and noise scale that past cases show.

    Other arguments are as for `monitor`.

    Args:
        cases: `section, state, extent, onset, failure`. An onset may be days off, and a failure
            may be empty. Sections that are not listed count as healthy.
        faults: The library to start from. What no case speaks of is kept.
    """
    form, start, notes = table_format or TableFormat(), as_library(faults), list[str]()
    places = read_layout(layout, form, notes)
    with open_workers() as workers:
        feed = Feed(currents, None, None, form, places, places)
        log = open_log(feed, group_areas(places), workers, notes, learning_days, hold_minutes)
    log.require_learning(learning_days)
    known = read_cases(cases, log, form, notes)
    tick = counter(progress, "Fitting cases", len(known))
    found, bursts, sound_days = measure(known, log, learning_days, start, notes, tick)

    years = sound_days / YEAR_DAYS
    learnt = _sudden(start, found, bursts, years, log)
    for state, fault in start._gradual().items():
        learnt[STATES[state]] = _gradual(fault, found[found["state"] == STATES[state]], years)
    library = dataclasses.replace(start, **learnt)
    fitted = found.dropna(subset=["life_days", "depth"], how="all")["state"]
    if unseen := [state for state in KNOWN_STATES[1:] if state not in set(fitted)]:
        notes.append(
            f"no usable case of {', '.join(unseen)}: shape and speed are kept as they were"
        )

    replays = _replays(found)
    if len(replays) < _LEAST_FORECASTS:
        notes.append("too few gradual faults ran to failure, so the noise scale is kept as it was")
    else:
        tables = Tables(
            currents, layout, rain, forecast_at=replays[["section", "time"]], temperature=temperature
        )
        scales = list(start.forecast.noise_scale * _NOISE_FACTORS)
        settings = State(library, learning_days, hold_minutes, seed)
        with open_workers() as workers:
            _, result = update(settings, tables, form, progress, workers, noise_scales=scales)
        forecasts = result.forecasts
        scale = start.forecast.noise_scale * _best_factor(forecasts, replays["life"].to_numpy())
        library = dataclasses.replace(
            library, forecast=dataclasses.replace(library.forecast, noise_scale=scale)
        )
    return Calibration(library, found, notes)


def _gradual(fault: GradualFault, cases: pd.DataFrame, years: float) -> GradualFault:
    fitted = cases.dropna(subset="life_days")
    curved = fitted["growth"][fitted["growth"] > 0]
    return GradualFault(
        _rate(len(cases), years, fault.onsets_per_year),
        _range(fitted["life_days"], fault.life_days),
        _range(curved, fault.growth),
        _share(fitted["growth"] == 0, fault.linear_share),
        _share(cases["extent"] == "track", fault.track_share),
    )


def _sudden(
    start: FaultLibrary, cases: pd.DataFrame, bursts: pd.DataFrame, years: float, log: Log
) -> dict[str, Any]:
    step, burst = start.conductive_object, start.electrical_disturbance
    objects = cases[cases["state"] == "conductive_object"]
    all_years = len(log.layout) * log.count * log.clock.step_days / YEAR_DAYS
    if len(bursts):
        burst = dataclasses.replace(
            burst,
            bursts_per_year=_rate(len(bursts), all_years, burst.bursts_per_year),
            depth=_widened(bursts["depth"].quantile([0.02, 0.98]), burst.depth),
            longest_burst_days=float(bursts["days"].quantile(0.95)),
        )
    step = dataclasses.replace(
        step,
        onsets_per_year=_rate(len(objects), years, step.onsets_per_year),
        depth=_widened(objects["depth"].dropna(), step.depth),
    )
    return {"conductive_object": step, "electrical_disturbance": burst}


def _rate(count: int, years: float, prior: float) -> float:
    """Return a Poisson rate, with the prior worth one event."""
    return (count + 1) / (years + 1 / prior)


def _share(flags: pd.Series, prior: float) -> float:
    """Return how often a flag is set. What the library rules out stays ruled out."""
    return (
        float((flags.sum() + _PRIOR_CASES * prior) / (len(flags) + _PRIOR_CASES)) if prior else 0.0
    )


def _range(values: pd.Series, prior: Range) -> Range:
    """Return a log-uniform range with the values' mean, and a spread shrunk to the prior's."""
    if values.empty:
        return prior
    logs = np.log(values.to_numpy())
    squares = len(logs) * logs.var() + _PRIOR_CASES * np.log(prior[1] / prior[0]) ** 2 / 12
    # The second factor allows for the error of the mean.
    half = np.sqrt(3 * squares / (len(logs) - 1 + _PRIOR_CASES) * (1 + 1 / len(logs)))
    return float(np.exp(logs.mean() - half)), float(np.exp(logs.mean() + half))


def _widened(depths: pd.Series, prior: Range) -> Range:
    """Return depths that include the cases'. Narrowing them would only hide the next fault."""
    return float(min([prior[0], *depths])), float(max([prior[1], *depths]))


def _replays(cases: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for case in cases[cases["state"].isin([STATES[i] for i in GRADUAL])].itertuples():
        if pd.isna(case.failure) or pd.isna(case.life_days):
            continue
        k = case.growth or 1e-9
        for share in np.log1p(np.array(_REPLAYS) * np.expm1(k)) / k:
            time = (case.onset + pd.Timedelta(days=share * case.life_days)).floor("s")
            if time < case.failure:
                rows.append((case.section, time, (case.failure - time) / pd.Timedelta(days=1)))
    return pd.DataFrame(rows, columns=["section", "time", "life"])


def _best_factor(forecasts: Any, truth: np.ndarray) -> float:
    """Return the factor with the best interval score (Gneiting and Raftery 2007), on log lives."""
    low, high = (
        np.log1p(
            np.minimum(forecasts[name].to_numpy().reshape(len(_NOISE_FACTORS), -1), HORIZON_DAYS)
        )
        for name in ("rul_low_days", "rul_high_days")
    )
    missed = np.maximum(low - np.log1p(truth), 0) + np.maximum(np.log1p(truth) - high, 0)
    score = np.nansum(high - low + 2 / 0.05 * missed, axis=1)
    # A few cases rarely include a miss, which would always favour the narrowest intervals.
    return float(_NOISE_FACTORS[np.argmin(score + np.log(_NOISE_FACTORS) ** 2)])
