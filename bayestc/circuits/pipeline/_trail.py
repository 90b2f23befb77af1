"""A section's past at four points a day, which is all that a plot needs."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayestc.circuits.data._clock import Clock
from bayestc.circuits.model._library import ALL_STATES, UNEXPLAINED

_POINT_DAYS = 0.25


def with_contamination(
    probs: Float[np.ndarray, "time state"],
    contamination: Float[np.ndarray, "time"],
    main: bool = True,
) -> Float[np.ndarray, "time state+1"]:
    """Return the chances of `ALL_STATES`. As a `main` finding, contamination goes before all."""
    chance = np.where(np.isnan(probs[:, 0]), np.nan, contamination).astype(probs.dtype)
    displaced = main | (np.arange(probs.shape[1]) == 0)
    return np.insert(probs * (1 - chance[:, None] * displaced), UNEXPLAINED, chance, axis=1)


class Trail(NamedTuple):
    """Point `i` covers the steps from `(first + i) * width`.

    `weights` sums the probabilities of `ALL_STATES` over the steps that have them.
    """

    first: int = 0
    lowest: Float[np.ndarray, "point"] = np.zeros(0, np.float32)
    highest: Float[np.ndarray, "point"] = np.zeros(0, np.float32)
    weights: Float[np.ndarray, "point state"] = np.zeros((0, len(ALL_STATES)), np.float32)

    def steps(self, clock: Clock) -> np.ndarray:
        return (self.first + np.arange(len(self.lowest))) * clock.steps_in(_POINT_DAYS)

    def last(self, days: float, clock: Clock) -> "Trail":
        cut = max(len(self.lowest) - clock.steps_in(days) // clock.steps_in(_POINT_DAYS), 0)
        return Trail(self.first + cut, *(rows[cut:] for rows in self[1:]))

    def extended(
        self,
        clock: Clock,
        first_step: int,
        current: Float[np.ndarray, "time"],
        probs: Float[np.ndarray, "time state"],
        contamination: Float[np.ndarray, "time"] | None,
    ) -> "Trail":
        probs = with_contamination(
            probs, np.zeros(len(probs)) if contamination is None else contamination
        )
        added = (first_step + np.arange(len(current))) // clock.steps_in(_POINT_DAYS)
        points = np.r_[self.first + np.arange(len(self.lowest)), added]
        starts = np.flatnonzero(np.diff(points, prepend=-1))
        return Trail(
            int(points[0]),
            np.fmin.reduceat(np.r_[self.lowest, current.astype(np.float32)], starts),
            np.fmax.reduceat(np.r_[self.highest, current.astype(np.float32)], starts),
            np.add.reduceat(np.vstack([self.weights, np.nan_to_num(probs)]), starts),
        )
