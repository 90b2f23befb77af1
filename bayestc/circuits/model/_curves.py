"""Whole fault curves from the library, weighed by a section's own history.

One mode of the IMM has one growth rate, but the faults of a class differ sixfold in speed. The
fault adds to a linear Gaussian model, so the likelihood of any whole curve is a quadratic form.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.linalg import solve_triangular
from scipy.special import logsumexp
from scipy.stats import qmc

from bayestc.circuits.diagnosis._bins import Bins
from bayestc.circuits.model._library import FaultLibrary

# This share of the prior lies outside the library's ranges, and fades by a factor e for each
# `_TAIL_WIDTH` of log life, so that a fault of unforeseen speed still gets a forecast.
_TAIL_PRIOR, _TAIL_WIDTH = 0.02, 0.4
_TAIL_SAMPLES = 0.25
# The growth of a linear fault, which lets one formula serve both shapes.
NO_GROWTH = 1e-9
# A neighbour counts for a bin if it has this share of the section's own readings there.
_COVERAGE = 0.7
_NEWTON_STEPS = 3
_LEAST_DROP = 0.005
# A class stays possible on a whole track even if the library says that it is never there.
_ODD_EXTENT = 0.02


class Curves(NamedTuple):
    """Curves with `dI/dt = first_rate + growth * I` per day, from `I = 0` at onset."""

    state: Int[np.ndarray, "curve"]
    first_rate: Float[np.ndarray, "curve"]
    growth: Float[np.ndarray, "curve"]
    track_share: Float[np.ndarray, "curve"]
    log_prior: Float[np.ndarray, "curve"]


class Background(NamedTuple):
    """The healthy model in shares of the margin, with times in steps."""

    variance: Float[np.ndarray, "state"]
    steps: Float[np.ndarray, "state"]
    C: Float[np.ndarray, "signal state"]
    R: Float[np.ndarray, "signal signal"]
    step_days: float


class Weighed(NamedTuple):
    """For each curve: its probability, the intensity now, and the healthy states given that.

    The states have mean `state_mean + state_slope * (I - drop)` and covariance `state_cov`.
    `misfit` is the best curve's mean squared error, which is near 1 if the model holds.
    """

    probs: Float[np.ndarray, "curve"]
    drop: Float[np.ndarray, "curve"]
    drop_sd: Float[np.ndarray, "curve"]
    state_mean: Float[np.ndarray, "curve state"]
    state_slope: Float[np.ndarray, "curve state"]
    state_cov: Float[np.ndarray, "state state"]
    misfit: float


@functools.lru_cache(maxsize=16)
def library_curves(library: FaultLibrary, count: int) -> Curves:
    """Return `count` evenly spread exponential curves a fault, and a quarter as many lines."""
    parts = []
    for state, fault in library._gradual().items():
        for share, size in ((fault.linear_share, count // 4), (1 - fault.linear_share, count)):
            if share == 0:
                continue
            points = qmc.Sobol(2, scramble=False).random(size) + 0.5 / size
            life, weight = _lives(points[:, 0], *fault.life_days)
            k = np.interp(points[:, 1], [0, 1], fault.growth) if size == count else NO_GROWTH
            log_prior = np.log(fault.onsets_per_year * share * weight / size)
            row = state, k / life / np.expm1(k), k / life, fault.track_share, log_prior
            parts.append(np.broadcast_arrays(*row))
    return Curves(*map(np.concatenate, zip(*parts, strict=True)))


def _lives(
    quantile: Float[np.ndarray, "curve"], low: float, high: float
) -> tuple[Float[np.ndarray, "curve"], Float[np.ndarray, "curve"]]:
    """Return lives, log-uniform in the range with thin tails, and their importance weights."""
    edge = _TAIL_SAMPLES / 2
    inside = np.interp(quantile, [edge, 1 - edge], np.log([low, high]))
    depth = np.minimum(np.minimum(quantile, 1 - quantile) / edge, 1)
    life = np.exp(inside + np.sign(0.5 - quantile) * _TAIL_WIDTH * np.log(depth))
    return life, np.where(
        depth < 1, _TAIL_PRIOR / _TAIL_SAMPLES, (1 - _TAIL_PRIOR) / (1 - _TAIL_SAMPLES)
    )


def weigh(
    curves: Curves, bins: Bins, background: Background, drop: float, on_track: float
) -> Weighed:
    """Return the posterior over curves, searching each for its intensity now from near `drop`.

    `on_track` is the chance that the whole track has the fault, and so is no reference.
    """
    counts = bins.counts
    usable = (counts > 0) & (counts >= _COVERAGE * counts[:, :1])
    usable[:, 1] &= on_track < 0.5
    bin_of, signal = np.nonzero(usable)
    own = np.flatnonzero(signal == 0)
    readings = bins.sums[usable] / counts[usable]
    cov, state_cov = _covariances(bins, bin_of, signal, background)
    # Readings are `-intensity + background`, where the section's own signal is concerned.
    columns = np.c_[readings, state_cov, -np.eye(len(readings))[:, own]]
    white = solve_triangular(np.linalg.cholesky(cov), columns, lower=True, check_finite=False)
    y, states, effect = np.split(white, [1, 1 + len(background.variance)], axis=1)
    score, information = effect.T @ y[:, 0], effect.T @ effect

    # A curve's mean over a bin is taken at two times that match the readings' mean and spread.
    centre, square = (bins.moments[bin_of[own]] / counts[bin_of[own], :1]).T
    spread = np.sqrt(np.maximum(square - centre**2, 0))
    lag = (bins.edges[-1] - 1 - centre + np.outer([-1, 1], spread)) * background.step_days
    lost = np.expm1(-curves.growth[:, None] * np.maximum(lag, 0)[:, None])
    kept, behind = 1 + lost, lost * (curves.first_rate / curves.growth)[:, None]

    now = np.full(len(curves.growth), max(drop, _LEAST_DROP))
    for step in range(_NEWTON_STEPS + 1):
        past = np.maximum(now[:, None] * kept + behind, 0)
        path, slope = (past[0] + past[1]) / 2, np.mean(kept * (past > 0), axis=0)
        unexplained = score - path @ information
        if step < _NEWTON_STEPS:
            precision = np.einsum("cb,cb->c", slope @ information, slope) + 1
            change = np.einsum("cb,cb->c", slope, unexplained) / precision
            now = np.maximum(now + change, _LEAST_DROP)

    error = y[:, 0] @ y[:, 0] - np.einsum("cb,cb->c", path, score + unexplained)
    misfit = float(error.min() / len(readings))
    # If no curve fits, differences between them are not to be taken at face value.
    doubt = max(misfit, 1.0)
    extent = 1 - on_track + on_track * np.maximum(curves.track_share, _ODD_EXTENT)
    # Onsets are uniform in time, so a slow curve is likelier to be found at a given intensity.
    dwell = 1 / np.sqrt(precision) / (curves.first_rate + curves.growth * now)
    log_probs = curves.log_prior + np.log(extent * dwell) - error / (2 * doubt)
    return Weighed(
        np.exp(log_probs - logsumexp(log_probs)),
        now,
        np.sqrt(doubt / precision),
        y.T @ states - path @ (effect.T @ states),
        -slope @ (effect.T @ states),
        np.diag(background.variance) - states.T @ states,
        misfit,
    )


def _covariances(
    bins: Bins, bin_of: Int[np.ndarray, "mean"], signal: Int[np.ndarray, "mean"], model: Background
) -> tuple[Float[np.ndarray, "mean mean"], Float[np.ndarray, "mean state"]]:
    """Return the covariance of the bins' means with each other, and with the states now."""
    first, last = bins.edges[:-1], bins.edges[1:] - 1
    length, steps = last - first + 1, model.steps[:, None]
    decay, forgotten = np.exp(-1 / steps), -np.expm1(-1 / steps)
    # The mean correlation of a bin's steps with the step at its edge, and with each other.
    edge = -np.expm1(-length / steps) / (length * forgotten)
    within = (1 + decay - 2 * decay * edge) / (length * forgotten)
    gap = np.maximum(first[:, None] - last, first - last[:, None])
    between = edge[:, :, None] * edge[:, None] * np.exp(-np.maximum(gap, 0) / steps[..., None])
    between[:, np.arange(len(length)), np.arange(len(length))] = within

    loading = model.C * np.sqrt(model.variance)
    blocks = np.tensordot(loading[:, None] * loading, between, 1)
    cov = blocks[signal[:, None], signal, bin_of[:, None], bin_of]
    count = bins.counts[bin_of, signal]
    cov += (
        (bin_of[:, None] == bin_of)
        * model.R[np.ix_(signal, signal)]
        / np.maximum.outer(count, count)
    )
    # A signal that missed part of the section's readings did not see quite the same weather.
    missed = 1 - count / bins.counts[bin_of, 0]
    cov += np.diag(missed**2 * (loading[signal] ** 2 * (1 - within[:, bin_of].T)).sum(1))
    with_now = edge * np.exp((last - last[-1]) / steps) * model.variance[:, None]
    return cov, with_now[:, bin_of].T * model.C[signal]
