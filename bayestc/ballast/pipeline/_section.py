"""One section's way through the filter, with a forecast at each reading."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from bayestc.ballast._constants import AHEAD_FACTOR, HORIZON_CYCLES, LEAST_UNTIL_CYCLES
from bayestc.ballast._forecast import PastCrossings, Runs, cycle_grid, sample_runs
from bayestc.ballast.data import Load, Section
from bayestc.ballast.diagnosis import Estimate, ReadingInfo, filter_section
from bayestc.ballast.pipeline._models import Method

_MEDIAN_AND_INTERVAL = 0.5, 0.025, 0.975


class Settings(NamedTuple):
    """What is asked of every section, as `forecast` describes it."""

    limit: float
    horizon: float | None
    until: float | None
    future_load: Load
    seed: int


class Spread(NamedTuple):
    """The mean, standard deviation and interquartile range of an end of life, for `score`."""

    mean: float
    sd: float
    iqr: float


class SectionForecast(NamedTuple):
    """A section's results. Quantiles are the median and the ends of the 95 % interval.

    Attributes:
        section: Its readings.
        horizon: The cycles beyond which an end of life is `inf`.
        last_in_trajectory: The reading from which the trajectory looks ahead.
        infos: What each reading showed.
        end_of_life: Its quantiles, as forecast at each reading.
        spreads: Its spread at each reading.
        last_runs: The end of life of each run of the last reading's forecast.
        trajectory: The quantiles of the strain that would be read, by cycles.
    """

    section: Section
    horizon: float
    last_in_trajectory: int
    infos: list[ReadingInfo]
    end_of_life: Float[np.ndarray, "reading quantile"]
    spreads: list[Spread]
    last_runs: Float[np.ndarray, "run"]
    trajectory: dict[float, Float[np.ndarray, "quantile"]]


def forecast_section(
    method: Method,
    section: Section,
    settings: Settings,
    normal: Float[Array, "time noise run"],
    done: Callable[[float], None],
) -> SectionForecast:
    """Return a section's forecasts, each from the readings up to its own."""
    sampler, limit, ahead = method.sampler, settings.limit, AHEAD_FACTOR * section.cycles[-1]
    until = settings.until or max(ahead, LEAST_UNTIL_CYCLES)
    horizon = settings.horizon or max(ahead, HORIZON_CYCLES)
    last_in_trajectory = int(np.searchsorted(section.cycles, until, side="right")) - 1

    def run_on(estimate: Estimate, row: int, end: float) -> tuple[np.ndarray, Runs]:
        cycles = cycle_grid(section.cycles[row], end, sampler.steps)
        load = section.load_at(row).changed_to(settings.future_load)
        runs = sample_runs(sampler, estimate.model, estimate.belief, cycles, load, limit, normal)
        return cycles, jax.device_get(runs)

    past = PastCrossings(limit, sampler.runs, settings.seed)
    infos, quantiles, spreads, trajectory = [], [], [], {}
    for row, estimate in enumerate(filter_section(method.filter, section, settings.seed)):
        cycles, runs = run_on(estimate, row, horizon)
        now, end_of_life = runs.strain[0], runs.end_of_life.copy()
        end_of_life[now >= limit] = past.update(cycles[0], now)
        infos.append(estimate.info)
        quantiles.append(_quantiles(end_of_life))
        spreads.append(_spread(end_of_life))
        if row <= last_in_trajectory:
            trajectory[cycles[0]] = _quantiles(now * (1 + runs.reading_error))
        if row == last_in_trajectory:
            cycles, runs = run_on(estimate, row, until)
            # A law that runs away knows no bound, but a layer cannot lose more than its depth.
            read = np.minimum(runs.strain[1:] * (1 + runs.reading_error[None]), 1)
            trajectory |= dict(zip(cycles[1:], _quantiles(read), strict=True))
        done(1)
    return SectionForecast(
        section=section,
        horizon=horizon,
        last_in_trajectory=last_in_trajectory,
        infos=infos,
        end_of_life=np.array(quantiles),
        spreads=spreads,
        last_runs=end_of_life,
        trajectory=trajectory,
    )


def _spread(runs: Float[np.ndarray, "run"]) -> Spread:
    low, high = _quantiles(runs, (0.25, 0.75))
    mean, sd = (runs.mean(), runs.std()) if np.isfinite(runs).all() else (np.inf, np.inf)
    return Spread(mean=mean, sd=sd, iqr=high - low if high < np.inf else np.inf)


def _quantiles(
    runs: Float[np.ndarray, "*time run"], shares: tuple[float, ...] = _MEDIAN_AND_INTERVAL
) -> Float[np.ndarray, "*time quantile"]:
    """Return quantiles as `LifeDistribution` takes them, which allows for `inf`."""
    counts = np.round(np.array(shares) * runs.shape[-1], 6)
    return np.sort(runs)[..., np.ceil(counts).astype(int) - 1]
