"""How good a diagnosis or a forecast was. Prognostic measures follow Saxena and others (2010).

Each metric raises `ValueError` for shapes that do not pair its arguments off case by case.
"""

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from bayestc.statespace import as_array

_YEAR_DAYS = 365.25
# A share of a length is stretched by this, so that 0.29 of 100 reaches 29.
_ROUNDING = 1 + 1e-14


def log_loss(probs: Float[ArrayLike, "time state"], truth: Int[ArrayLike, "#time"]) -> float:
    """Return the mean of minus the log probability given to the true state.

    Args:
        probs: The chance that was given to each state at each time.
        truth: The number of the true state at each time, or one for all.

    Returns:
        A loss in nats. It is 0 if the truth was always certain, and `inf` if ever ruled out.
    """
    probs, truth = _diagnoses(probs, truth)
    with np.errstate(divide="ignore"):
        return float(-np.log(probs[np.arange(len(probs)), truth]).mean())


def accuracy(probs: Float[ArrayLike, "time state"], truth: Int[ArrayLike, "#time"]) -> float:
    """Return the share of times at which the likeliest state is the true one.

    Args:
        probs: The chance that was given to each state at each time.
        truth: The number of the true state at each time, or one for all.

    Returns:
        A share from 0 to 1.
    """
    probs, truth = _diagnoses(probs, truth)
    return float((probs.argmax(1) == truth).mean())


def confusion(
    probs: Float[ArrayLike, "time state"], truth: Int[ArrayLike, "#time"]
) -> Int[np.ndarray, "true named"]:
    """Return how often each true state was given each name.

    Args:
        probs: The chance that was given to each state at each time.
        truth: The number of the true state at each time, or one for all.

    Returns:
        Counts of times, with a row for the true state and a column for the likeliest.
    """
    probs, truth = _diagnoses(probs, truth)
    states = probs.shape[1]
    return np.bincount(truth * states + probs.argmax(1), minlength=states**2).reshape(states, -1)


def detection_delay(
    probs: Float[ArrayLike, "time state"], truth: Int[ArrayLike, "#time"], step_days: float
) -> float:
    """Return the days from a fault's onset until it is first named rightly, or `inf`.

    State 0 is healthy.

    Args:
        probs: The chance that was given to each state at each time.
        truth: The number of the true state at each time, or one for all.
        step_days: The days from one time to the next.

    Returns:
        The delay in days, or `inf` if the fault is never the likeliest state.
    """
    probs, truth = _diagnoses(probs, truth)
    step_days = _number("step_days", step_days)
    if not truth.any():
        raise ValueError("truth has no fault to detect")
    found = (probs.argmax(1) == truth) & (truth != 0)
    return float((found.argmax() - (truth != 0).argmax()) * step_days) if found.any() else np.inf


def false_alarms_per_year(
    probs: Float[ArrayLike, "time state"], truth: Int[ArrayLike, "#time"], step_days: float
) -> float:
    """Return how many spells of naming a fault begin in a year of health. State 0 is healthy.

    Args:
        probs: The chance that was given to each state at each time.
        truth: The number of the true state at each time, or one for all.
        step_days: The days from one time to the next.

    Returns:
        The number of such spells, divided by the healthy years.
    """
    probs, truth = _diagnoses(probs, truth)
    step_days = _number("step_days", step_days)
    if truth.all():
        raise ValueError("truth has no healthy time")
    starts = np.diff((probs.argmax(1) != 0).astype(int), prepend=0) == 1
    return float((starts & (truth == 0)).sum() / ((truth == 0).sum() * step_days / _YEAR_DAYS))


def absolute_error(
    forecast: Float[ArrayLike, "*case"], truth: Float[ArrayLike, "*case"]
) -> Float[np.ndarray, "*case"]:
    """Return how far each forecast life is from the true one.

    Args:
        forecast: The forecast lives, such as medians.
        truth: The true lives, in the same unit.

    Returns:
        Each error, in that unit.
    """
    forecast, truth = _cases(forecast=forecast, truth=_lives(truth))
    return np.abs(forecast - truth)


def relative_accuracy(
    forecast: Float[ArrayLike, "*case"], truth: Float[ArrayLike, "*case"]
) -> Float[np.ndarray, "*case"]:
    """Return `1 - error / truth` for each forecast, floored at 0.

    Args:
        forecast: The forecast lives, such as medians.
        truth: The true lives, in the same unit.

    Returns:
        For each forecast, a score from 0 to 1, where 1 is exact.
    """
    error, truth = absolute_error(forecast, truth), _lives(truth)
    return np.maximum(1 - error / np.where(truth > 0, truth, 1), 0) * ((truth > 0) | (error == 0))


def coverage(
    low: Float[ArrayLike, "*case"],
    high: Float[ArrayLike, "*case"],
    truth: Float[ArrayLike, "*case"],
) -> float:
    """Return the share of intervals that hold the true life.

    Args:
        low: The lower end of each interval.
        high: The upper end.
        truth: The true lives.

    Returns:
        A share from 0 to 1. For honest 95 % intervals it is near 0.95.
    """
    low, high, truth = _cases(low=low, high=high, truth=_lives(truth))
    if not (low <= high).all():
        raise ValueError("each interval needs both ends, and low must not be above high")
    return float(np.mean((low <= truth) & (truth <= high)))


def interval_width(
    low: Float[ArrayLike, "*case"], high: Float[ArrayLike, "*case"]
) -> Float[np.ndarray, "*case"]:
    """Return each interval's width, which is `inf` if it reaches beyond the horizon.

    Args:
        low: The lower end of each interval.
        high: The upper end.

    Returns:
        Each width, in the unit of the lives.
    """
    low, high = _cases(low=low, high=high)
    if (low > high).any():
        raise ValueError("low must not be above high")
    return high - np.where(np.isinf(low), 0, low)


def crps(samples: Float[ArrayLike, "run"], truth: float, horizon: float = np.inf) -> float:
    """Return the continuous ranked probability score of Monte Carlo runs, up to `horizon`.

    The score is `E|X - truth| - E|X - X'| / 2` for two independent runs `X` and `X'`.

    Args:
        samples: The lives of the runs.
        truth: The true life.
        horizon: Longer lives count as this. Without it, one run of `inf` makes the score `inf`.

    Returns:
        The score, in the unit of the lives. Smaller is better.
    """
    runs = as_array(samples).astype(float)
    if runs.ndim != 1 or not runs.size or np.isnan(runs).any():
        raise ValueError(f"samples must have one axis and no NaN; its shape is {runs.shape}")
    truth, horizon = _number("truth", _lives(truth)), _number("horizon", horizon)
    runs = np.minimum(np.sort(runs), horizon)
    if np.isinf(runs[-1]):
        return np.inf
    rank = (np.arange(len(runs)) + 0.5) / len(runs)
    return float(np.mean(np.abs(runs - min(truth, horizon)) - runs * (2 * rank - 1)))


def alpha_lambda(
    times: Float[ArrayLike, "forecast"],
    forecast: Float[ArrayLike, "forecast"],
    end_of_life: float,
    alpha: float = 0.2,
    lam: float = 0.5,
) -> bool:
    """Return whether the forecast in force part of the way through a life was close enough.

    Args:
        times: When each forecast was made, in rising order.
        forecast: The remaining life that was forecast at each of those times.
        end_of_life: When the asset failed.
        alpha: The error allowed, as a share of the true remaining life.
        lam: Which forecast counts, as a share of the way from the first to the end of life.

    Returns:
        Whether its error was within the allowance.
    """
    times, error = _errors(times, forecast, end_of_life)
    if not 0 <= _number("lam", lam) <= 1:
        raise ValueError(f"lam must be from 0 to 1, not {lam}")
    reached = lam * (end_of_life - times[0]) * _ROUNDING
    i = np.searchsorted(times - times[0], reached, side="right") - 1
    return bool(error[i] <= _number("alpha", alpha) * (end_of_life - times[i]) * _ROUNDING)


def prognostic_horizon(
    times: Float[ArrayLike, "forecast"],
    forecast: Float[ArrayLike, "forecast"],
    end_of_life: float,
    alpha: float = 0.1,
) -> float:
    """Return how long before the end of life the forecasts came close, and stayed so.

    Args:
        times: When each forecast was made, in rising order.
        forecast: The remaining life that was forecast at each of those times.
        end_of_life: When the asset failed.
        alpha: The error allowed, as a share of the life that was left at the first forecast.

    Returns:
        A length of time, which is 0 if the last forecast was not close.
    """
    times, error = _errors(times, forecast, end_of_life)
    allowed = _number("alpha", alpha) * (end_of_life - times[0]) * _ROUNDING
    inside: Bool[np.ndarray, "forecast"] = error <= allowed
    settled = np.logical_and.accumulate(inside[::-1])[::-1]
    return float(end_of_life - times[settled.argmax()]) if settled.any() else 0.0


def convergence(
    times: Float[ArrayLike, "forecast"], forecast: Float[ArrayLike, "forecast"], end_of_life: float
) -> float:
    """Return the distance from the first forecast to the centroid of the area under the error.

    Each forecast stands until the next. Smaller is faster.

    Args:
        times: When each forecast was made, in rising order.
        forecast: The remaining life that was forecast at each of those times.
        end_of_life: When the asset failed.

    Returns:
        The distance, in the unit of the times.
    """
    times, error = _errors(times, forecast, end_of_life)
    if np.isinf(error).any():
        return np.inf
    edges = np.r_[times, end_of_life] - times[0]
    area = np.diff(edges) * error
    if not area.any():
        return 0.0
    centroid = np.average([(edges[:-1] + edges[1:]) / 2, error / 2], axis=1, weights=area)
    return float(np.hypot(*centroid))


def _diagnoses(probs: ArrayLike, truth: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    probs, truth = as_array(probs).astype(float), as_array(truth)
    if probs.ndim != 2 or not probs.size or np.isnan(probs).any():
        raise ValueError("probs must have axes (time, state), at least one time, and no NaN")
    if truth.dtype.kind not in "iu" or ((truth < 0) | (truth >= probs.shape[1])).any():
        raise ValueError(f"truth must hold state numbers from 0 to {probs.shape[1] - 1}")
    if truth.shape not in ((), (1,), probs.shape[:1]):
        raise ValueError(
            f"truth must be one state, or one for each of {len(probs)} times, but its shape is "
            f"{truth.shape}"
        )
    return probs, np.broadcast_to(truth.astype(int), len(probs))


def _cases(**given: ArrayLike) -> list[np.ndarray]:
    """Return the arrays, if broadcasting repeats some along the others' axes in only one way."""
    arrays = [as_array(values).astype(float) for values in given.values()]
    whole = max((array.shape for array in arrays), key=lambda shape: (np.prod(shape), len(shape)))
    whole = (1,) * (max(array.ndim for array in arrays) - len(whole)) + whole

    def fits(shape: tuple[int, ...], end: int) -> bool:
        return all(a in (1, b) for a, b in zip(shape, whole[end - len(shape) : end], strict=True))

    for array in arrays:
        ends = [end for end in range(array.ndim, len(whole) + 1) if fits(array.shape, end)]
        if array.size != 1 and ends != [len(whole)]:
            shapes = ", ".join(f"{name} {a.shape}" for name, a in zip(given, arrays, strict=True))
            raise ValueError(f"the shapes {shapes} do not pair off: give them all the same shape")
    return arrays


def _number(name: str, value: ArrayLike) -> float:
    array = as_array(value)
    if array.size != 1 or np.isnan(array).any():
        raise ValueError(f"{name} must be one number, not {value}")
    return float(array.item())


def _lives(truth: ArrayLike) -> np.ndarray:
    truth = as_array(truth).astype(float)
    if not (np.isfinite(truth) & (truth >= 0)).all():
        raise ValueError("true lives must be finite and not negative")
    return truth


def _errors(times: ArrayLike, forecast: ArrayLike, end: float) -> tuple[np.ndarray, np.ndarray]:
    times, forecast = as_array(times).astype(float), as_array(forecast).astype(float)
    if times.ndim != 1 or not times.size or not (np.diff(times) > 0).all():
        raise ValueError("times must be one or more along one axis, in rising order")
    if forecast.shape not in ((), (1,), times.shape) or np.isnan(forecast).any():
        raise ValueError(
            f"forecast needs a life for each of {len(times)} times and no NaN; its shape is "
            f"{forecast.shape}"
        )
    return times, absolute_error(forecast, _number("end_of_life", end) - times)
