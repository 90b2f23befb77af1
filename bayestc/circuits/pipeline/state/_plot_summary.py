"""A section's past at four points a day, which is all that a plot needs."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bayestc.circuits.data import Clock
from bayestc.circuits.diagnosis import with_contamination
from bayestc.circuits.model import ALL_STATES

_POINT_DAYS = 0.25


class PlotSummary(NamedTuple):
    """A section's current and findings, in points of a quarter of a day.

    Attributes:
        first: The number of the first point, counted from the start of the log.
        lowest, highest: The range of the current within each point.
        weights: The probabilities of `ALL_STATES`, summed over the point's steps that have them.
    """

    first: int = 0
    lowest: Float[np.ndarray, "point"] = np.zeros(0, np.float32)
    highest: Float[np.ndarray, "point"] = np.zeros(0, np.float32)
    weights: Float[np.ndarray, "point state"] = np.zeros((0, len(ALL_STATES)), np.float32)

    def steps(self, clock: Clock) -> np.ndarray:
        """Return the first step of each point."""
        return (self.first + np.arange(len(self.lowest))) * clock.steps_in(_POINT_DAYS)

    def is_unread(self, steps: Int[np.ndarray, "step"], clock: Clock) -> Bool[np.ndarray, "step"]:
        """Return which steps are in a point without a current, as are the points on either side."""
        unread = np.convolve(np.isnan(np.r_[0, self.lowest, np.nan]), np.ones(3), "same") == 3
        points = steps // clock.steps_in(_POINT_DAYS) - self.first + 1
        return unread[np.clip(points, 0, len(self.lowest) + 1)]

    def last(self, days: float, clock: Clock) -> "PlotSummary":
        """Return the points of the last so many days."""
        cut = max(len(self.lowest) - clock.steps_in(days) // clock.steps_in(_POINT_DAYS), 0)
        return PlotSummary(
            first=self.first + cut,
            lowest=self.lowest[cut:],
            highest=self.highest[cut:],
            weights=self.weights[cut:],
        )

    def extended(
        self,
        clock: Clock,
        first_step: int,
        current: Float[np.ndarray, "time"],
        probs: Float[np.ndarray, "time state"],
        contamination: Float[np.ndarray, "time"],
    ) -> "PlotSummary":
        """Return the summary with the steps from `first_step` on added."""
        probs = with_contamination(probs, contamination)
        added = (first_step + np.arange(len(current))) // clock.steps_in(_POINT_DAYS)
        points = np.r_[self.first + np.arange(len(self.lowest)), added]
        starts = np.flatnonzero(np.diff(points, prepend=-1))
        return PlotSummary(
            first=int(points[0]),
            lowest=np.fmin.reduceat(np.r_[self.lowest, current.astype(np.float32)], starts),
            highest=np.fmax.reduceat(np.r_[self.highest, current.astype(np.float32)], starts),
            weights=np.add.reduceat(np.vstack([self.weights, np.nan_to_num(probs)]), starts),
        )
