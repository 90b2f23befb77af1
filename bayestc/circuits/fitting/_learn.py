"""A section's learning period: its level, its three signals, and whether it looks healthy."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayestc.circuits.fitting._identify import Learning, target, to_parameters, usual_spread
from bayestc.circuits.model._healthy import Healthy
from bayestc.circuits.pipeline._section import Section
from bayestc.inference._laplace import Laplace, laplace

DRAWS = 200
# A learning period needs readings at this share of its steps, spanning half of it.
_COVERAGE = 0.3
# A reading is a spike if it is this many noise sds, and this share of the margin, from the median
# of the readings around it, which then takes its place.
_SPIKE_SDS, _SPIKE_SHARE, _SPIKE_WINDOW = 8.0, 0.12, 21
# More spikes than this share of the readings are a disturbance.
_DISTURBED = 0.005
# A healthy section does not move by this share of its margin while learning: against its
# neighbours, or on its own, where the season moves it too.
_MOVED, _MOVED_ALONE = 0.1, 0.25
_MOVED_PARTS = 12
_MAX_LEVEL = 10.0


class Unlearnable(Exception):
    """The window cannot be learnt from. The message says why, in an engineer's words."""


class Window(NamedTuple):
    """The recent steps of one area, without spikes. A faulty section's readings are NaN."""

    sections: Sequence[Section]
    currents: Float[np.ndarray, "time section"]
    spikes: Float[np.ndarray, "section"]


def make_window(sections: Sequence[Section], currents: Float[np.ndarray, "time section"]) -> Window:
    usual = pd.DataFrame(currents).rolling(_SPIKE_WINDOW, 1, center=True).median().to_numpy()
    off = np.abs(currents - usual)
    margin = np.abs(_median(currents) - [section.threshold for section in sections])
    # The median absolute deviation is 0.6745 of a normal sd.
    spike = off > np.maximum(_SPIKE_SDS * _median(off) / 0.6745, _SPIKE_SHARE * margin)
    return Window(sections, np.where(spike, usual, currents), spike.mean(0))


def _median(values: Float[np.ndarray, "value column"]) -> Float[np.ndarray, "column"]:
    """Return each column's median without NaN, and NaN for an empty one, without a warning."""
    ordered = np.sort(np.vstack([values, np.full(values.shape[1], np.nan)]), axis=0)
    count = (~np.isnan(values)).sum(0)
    return np.take_along_axis(ordered, np.stack([(count - 1) // 2, count // 2]), 0).mean(0)


def check_readings(window: Window, i: int) -> None:
    """Raise `Unlearnable` unless section `i` has enough plausible readings."""
    own, threshold = window.currents[:, i], window.sections[i].threshold
    read = np.flatnonzero(~np.isnan(own))
    if len(read) < _COVERAGE * len(own) or np.ptp(read) < (len(own) - 1) / 2:
        raise Unlearnable(
            f"too few usable readings to learn from ({len(read)} of {len(own)} steps)"
        )
    level = own[read].mean()
    if not threshold < level < _MAX_LEVEL * threshold:
        raise Unlearnable(
            f"its usual current is {level:.4g} but its threshold is {threshold:g}: "
            "are they in the same unit, and was the section working?"
        )
    if np.ptp(own[read]) == 0:
        raise Unlearnable(f"its sensor is stuck at {level:.4g}")


def learning_signals(window: Window, i: int) -> tuple[float, Float[np.ndarray, "time signal"]]:
    """Return the level of section `i`, and its three signals around that level."""
    check_readings(window, i)
    section, frame = window.sections[i], pd.DataFrame(window.currents)
    own = frame[i]
    # Levels are compared over the same steps, or a gap in wet weather would pass for an offset.
    frame = frame[own.notna()].reindex(frame.index)
    known = pd.Series([s.watch.level if s.watch else np.nan for s in window.sections])
    known[i] = np.nan
    # Watched neighbours know how far this window's weather is from that of their own learning.
    weather = pd.Series(_median((frame / known).to_numpy().T)).mean()
    levels = known.fillna(frame.mean() / (1 if np.isnan(weather) else weather))
    relative = frame / levels - 1
    usable = np.array(
        [j != i and (bool(s.watch) or _learnable(window, j)) for j, s in enumerate(window.sections)]
    )
    same = np.array([s.track == section.track for s in window.sections])
    medians = [_median(relative.to_numpy().T[usable & kind]) for kind in (same, ~same)]
    if not levels[i] > section.threshold:
        raise Unlearnable("its current is below its threshold in usual weather")
    return float(levels[i]), np.column_stack([relative[i], *medians]) * levels[i]


def _learnable(window: Window, i: int) -> bool:
    try:
        check_readings(window, i)
    except Unlearnable:
        return False
    return True


def section_rng(seed: int, name: str, *more: int) -> np.random.Generator:
    """Return random numbers that do not depend on which other sections there are."""
    return np.random.default_rng([seed, zlib.crc32(name.encode()), *more])


def approximate(data: Learning) -> Laplace:
    return laplace(target(), data, usual_spread())


def laplace_draws(guess: Laplace, data: Learning, rng: np.random.Generator) -> Healthy:
    return Healthy(*map(np.asarray, to_parameters(guess.draw(rng, DRAWS), data)))


def doubt_learning(residual: Float[np.ndarray, "time signal"], spikes: float) -> str:
    """Return why the learning period does not look healthy, or "". `residual` is in margins."""
    if spikes > _DISTURBED:
        return f"it was disturbed while learning: {spikes:.1%} of its readings were spikes"
    parts = np.arange(len(residual)) * _MOVED_PARTS // len(residual)
    own, same, other = (pd.DataFrame(residual).groupby(parts).mean()[k] for k in range(3))

    def fall(series: pd.Series) -> float:
        values = series.dropna().to_numpy()
        return float(np.median(values[:4]) - values[-1]) if len(values) > 4 else np.nan

    alone, against = fall(own), [fall(own - same), fall(own - other)]
    # Against both tracks, a section's own fault shows twice and its whole track's shows once.
    # A neighbour's fault shows as a rise, and says nothing of this section.
    fallen = np.fmax.reduce(against) > _MOVED and alone > _MOVED / 2
    if fallen or alone > _MOVED_ALONE * (1 if np.isnan(against).all() else 2):
        return f"it was already degrading while learning: it lost {alone:.0%} of its margin"
    return ""
