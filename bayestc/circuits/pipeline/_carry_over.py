"""What a run takes over from the last: sections under a changed layout, repairs, and rain."""

import copy
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayestc._errors import InputError
from bayestc.circuits.data._clock import Clock
from bayestc.circuits.model._modes import INTENSITY
from bayestc.circuits.pipeline._section import Section, Watch
from bayestc.tables._series import NO_READINGS, Series
from bayestc.tables._table import listed


class Gauge(NamedTuple):
    """An area's rain at past steps, and readings that belong to the next step."""

    past: Float[np.ndarray, "past"] = np.zeros(1)
    pending: Series = NO_READINGS

    def joined(self, new: Series) -> Series:
        times, values = (np.r_[a, b] for a, b in zip(new, self.pending, strict=True))
        times, first = np.unique(times, return_index=True)
        return Series(times, values[first])


def pending_rain(gauge: Series, clock: Clock, now: int) -> Series:
    later = (gauge.times > clock.ms(now - 1) + clock.slack) & (
        gauge.times <= clock.ms(now) + clock.slack
    )
    return Series(gauge.times[later], gauge.values[later])


def continued(
    earlier: Mapping[str, Section], sections: dict[str, Section], notes: list[str]
) -> dict[str, Section]:
    """Return the layout's `sections`, with what was remembered in place of a new one."""
    if earlier and not earlier.keys() & sections.keys():
        raise InputError(
            f"the layout has none of the saved sections, which are {listed(list(earlier))}"
        )
    for verb, names in (
        ("retired", [name for name in earlier if name not in sections]),
        (
            "added, and will first be learnt",
            [name for name in sections if earlier and name not in earlier],
        ),
    ):
        if names:
            notes.append(f"{len(names)} sections were {verb} ({listed(names)})")
    for name in earlier.keys() & sections.keys():
        section, place = copy.copy(earlier[name]), sections[name]
        if section.watch and place.threshold != section.threshold:
            section.watch = copy.copy(section.watch)
            _move_threshold(section, section.watch, place.threshold)
            notes.append(
                f"the threshold of {name!r} went from {section.threshold:g} to {place.threshold:g}"
            )
        section.track, section.area, section.threshold = place.track, place.area, place.threshold
        sections[name] = section
    return sections


def _move_threshold(section: Section, watch: Watch, threshold: float) -> None:
    """Restate what is kept in shares of the margin."""
    if not watch.level / 10 < threshold < watch.level:
        raise InputError(
            f"the threshold of {section.name!r} is now {threshold:g}, but it was learnt at a "
            f"current of {watch.level:.4g}; are they in the same unit?"
        )
    ratio = (watch.level - section.threshold) / (watch.level - threshold)
    scale = np.where(np.arange(len(watch.mean)) >= INTENSITY, ratio, 1)
    square, prior = np.outer(scale, scale), watch.carry.prior
    prior = prior._replace(mean=prior.mean * scale[:, None], cov=prior.cov * square[..., None])
    watch.carry, watch.mean, watch.cov = (
        watch.carry._replace(prior=prior),
        watch.mean * scale,
        watch.cov * square,
    )
    watch.bins = watch.bins._replace(sums=watch.bins.sums * ratio)
    watch.bursts, watch.last_residual = watch.bursts * [1, ratio, 1], watch.last_residual * ratio
    verdict = watch.verdict
    watch.verdict = verdict._replace(intensity=verdict.intensity * ratio, drop=verdict.drop * ratio)


def due_repairs(
    repairs: pd.DataFrame, sections: Mapping[str, Section], steps: range, notes: list[str]
) -> pd.DataFrame:
    """Return the repairs that this run has to apply, and mark them as known to their sections."""
    known = np.array([sections[name].repaired for name in repairs["section"]], int)
    due = repairs[(repairs["count"] > known) & (repairs["count"] <= steps.stop)]
    for name, count in due.groupby("section")["count"].max().items():
        sections[name].repaired = int(count)
    if late := (due["count"] < steps.start).sum():
        notes.append(f"{late} repairs date from before the last run, and count from its end")
    if ahead := (repairs["count"] > steps.stop).sum():
        notes.append(f"{ahead} repairs lie after the last reading, and have no effect yet")
    return due.assign(count=due["count"].clip(lower=steps.start))
