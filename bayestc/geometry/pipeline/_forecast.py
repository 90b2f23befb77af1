"""From the tables to each segment's life: read, learn, filter, forecast and rank."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from scipy.stats import binom

from bayestc import InputError
from bayestc.geometry._constants import (
    COVERAGE_FALSE_ALARM,
    IMPLAUSIBLE_LIMIT_FACTOR,
    LEAST_COVERAGE,
)
from bayestc.geometry._forecast import simulate_lives
from bayestc.geometry.data import TrackHistory, by_indicator, read_history, stale_segments
from bayestc.geometry.diagnosis import estimate
from bayestc.geometry.fitting import fitted_model, learn_posterior, reuse_posterior
from bayestc.geometry.pipeline._rank import rank_segments
from bayestc.inference import to_arviz
from bayestc.prognostics import LifeDistribution
from bayestc.runtime import Progress, counter
from bayestc.tables import Source, TableFormat, write_csv, write_netcdf


@dataclasses.dataclass(frozen=True, eq=False)
class ForecastResult:
    """The outcome of `forecast`.

    Attributes:
        forecasts: A row for each segment, in order of `tamping_rank`. `rul_days` is the median
            remaining life from `time`, and `rul_low_days` to `rul_high_days` its 95 % interval.
            `indicator` most often ends the life, and `p_fail_90d` is the chance that it ends
            within 90 days. `p_overturn` is the chance that a recording run today would reverse
            the decision whether to tamp, by which `inspection_rank` orders. `warning` says if the
            segment's latest readings are unusable or have stopped.
        estimates: Each indicator's median `value` and 95 % interval, `low` to `high`, in
            millimetres, for each segment at each time in the tables. `generalized_variance` is
            one figure for the doubt about all `n` indicators: the `n`-th root of the determinant
            of the covariance of their logarithms.
        validation: The estimate just before each recording run, beside what it `recorded`.
        lives: The distribution of the remaining life in days, by segment. Empty without limits.
        notes: What was left out, changed or doubted.
    """

    forecasts: pd.DataFrame
    estimates: pd.DataFrame = dataclasses.field(repr=False)
    validation: pd.DataFrame = dataclasses.field(repr=False)
    lives: dict[str, LifeDistribution] = dataclasses.field(repr=False)
    notes: list[str]
    _posterior: xr.DataTree = dataclasses.field(repr=False)
    _history: TrackHistory = dataclasses.field(repr=False)
    _present: pd.DataFrame = dataclasses.field(repr=False)
    _limits: dict[str, float] = dataclasses.field(repr=False)

    @property
    def posterior(self) -> Any:
        """The posterior of the parameters for ArviZ, with the variables that `fit` describes."""
        return to_arviz(self._posterior)

    def save(self, folder: str | Path) -> None:
        """Write `forecasts.csv`, `estimates.csv`, `validation.csv` and `posterior.nc`.

        Args:
            folder: Where the files go.
        """
        for name in ("forecasts", "estimates", "validation"):
            write_csv(getattr(self, name), Path(folder) / f"{name}.csv")
        write_netcdf(self._posterior, Path(folder) / "posterior.nc")


def forecast(
    records: Source,
    onboard: Source | None = None,
    tamping: Source | None = None,
    *,
    limits: Mapping[str, float] | None = None,
    at: Any = None,
    posterior: Any = None,
    table_format: TableFormat | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> ForecastResult:
    """Return each segment's geometry over time, its remaining life and its ranks.

    A Kalman filter follows each segment under 200 posterior draws of the wear model. It takes a
    recording run as exact, and on-board readings as noisy. Lives are simulated from the present
    estimate, with no further tamping.

    Args:
        records: Recording runs: `segment, time` and a column for each indicator, in millimetres.
        onboard: `segment, time` and a column for each on-board index, in any unit.
        tamping: `segment, time`. A reading at the same time counts as after the tamping.
        limits: Millimetres by indicator. Life ends when any is passed.
        at: The time from which lives count, by default the latest in the tables. Every segment
            gets an estimate then, and later rows are left out.
        posterior: From `fit` or an earlier result, or its file. Without it, NUTS is run.
        table_format: What the tables cannot say about themselves.
        seed: Results are the same for the same seed.
        progress: Called with a task's name, the work done and the total.

    Returns:
        The forecasts, the estimates over time, their check against the runs, and the posterior.

    Raises:
        InputError: If a table, a limit or the posterior cannot be used.

    Warns:
        DiagnosticsWarning: If NUTS is run and its chains should not be trusted.
    """
    notes: list[str] = []
    form = table_format or TableFormat()
    history = read_history(records, onboard, tamping, at, form, notes, list(limits or ()))
    if posterior is not None:
        tree, history = reuse_posterior(posterior, history, seed, notes)
    # Before the sampling, so that a bad limit is refused at once.
    limits_mm = _read_limits(limits, history)
    if posterior is None:
        tree = learn_posterior(history, seed, progress, notes)
    fitted = fitted_model(tree)
    estimates = estimate(history, fitted, at is not None, progress)
    _note_low_coverage(estimates.before_runs, notes)
    simulated = None
    if limits:
        done = counter(progress, "Forecasting", len(history.segments))
        simulated = simulate_lives(
            fitted.parameters,
            estimates.present_mean,
            estimates.present_cov,
            limits_mm,
            np.random.default_rng(seed),
            done,
        )
    else:
        notes.append("no limit is given, so there are no lives; pass --limit NAME=MILLIMETRES")
    forecasts, lives = rank_segments(fitted, estimates.at_present, limits_mm, simulated)
    warnings = stale_segments(history, notes)
    forecasts["warning"] = [warnings.get(name, "") for name in forecasts["segment"]]
    return ForecastResult(
        forecasts=forecasts,
        estimates=estimates.at_readings,
        validation=estimates.before_runs,
        lives=lives,
        notes=notes,
        _posterior=tree,
        _history=history,
        _present=estimates.at_present,
        _limits=dict(limits or {}),
    )


def _read_limits(
    limits: Mapping[str, float] | None, history: TrackHistory
) -> Float[np.ndarray, "indicator"]:
    """Return each indicator's limit in millimetres, or `inf` if it has none."""
    runs = history.runs
    limits_mm = by_indicator(limits, runs.columns, "--limit", np.inf)
    least = np.exp(np.fmin.reduce(runs.log_values))
    for name, limit, best in zip(runs.columns, limits_mm, least, strict=True):
        if limit < best / IMPLAUSIBLE_LIMIT_FACTOR:
            raise InputError(
                f"--limit {name}: {limit:g} is far below the best recorded value, {best:.3g}; "
                "limits are in millimetres"
            )
    return limits_mm


def _note_low_coverage(validation: pd.DataFrame, notes: list[str]) -> None:
    held = validation["recorded"].between(validation["low"], validation["high"])
    for name, own in held.groupby(validation["indicator"], sort=False):
        if binom.cdf(own.sum(), len(own), LEAST_COVERAGE) < COVERAGE_FALSE_ALARM:
            notes.append(
                f"the 95 % intervals of {name} held only {100 * own.mean():.0f} % of the next "
                "recording runs, so they are too narrow. The on-board error may persist by "
                "segment, or tampings may be missing"
            )
