"""The distribution of a remaining life."""

import dataclasses
import math

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy.stats import norm

from bayestc.statespace import as_array


@dataclasses.dataclass(frozen=True, eq=False)
class LifeDistribution:
    """A remaining life as Monte Carlo runs. A run that outlives the horizon is `inf`.

    Such runs count in every quantile and probability.

    Attributes:
        samples: Each run's life, in any unit. They are kept sorted.
    """

    samples: Float[np.ndarray, "run"]

    def __post_init__(self) -> None:
        samples = as_array(self.samples).astype(float)
        if samples.ndim != 1 or not samples.size or not (samples >= 0).all():
            raise ValueError("samples must be a list of one or more lives, none negative or NaN")
        object.__setattr__(self, "samples", np.sort(samples))

    @property
    def median(self) -> float:
        """The point forecast, which minimises the absolute error."""
        return self.quantile(0.5)

    def quantile(self, share: float) -> float:
        """Return the life by which `share` of the runs have failed.

        Args:
            share: A probability from 0 to 1.

        Returns:
            A life, which is `inf` if too few runs fail within the horizon.

        Raises:
            ValueError: If `share` is not from 0 to 1.
        """
        return float(self.samples[max(math.ceil(self._runs_in(_share("share", share))), 1) - 1])

    def interval(self, mass: float = 0.95) -> tuple[float, float]:
        """Return the central interval.

        Args:
            mass: The chance that the interval holds the life.

        Returns:
            The lower and the upper end.

        Raises:
            ValueError: If `mass` is not from 0 to 1.
        """
        mass = _share("mass", mass)
        return self.quantile((1 - mass) / 2), self.quantile((1 + mass) / 2)

    def cdf(self, life: ArrayLike) -> Float[np.ndarray, "..."]:
        """Return the chance of failing within `life`.

        Args:
            life: One or more times from now.

        Returns:
            The share of runs that have failed by each time, or NaN where the time is missing.
        """
        life = as_array(life).astype(float)
        failed = np.searchsorted(self.samples, life, side="right")
        return np.where(np.isnan(life), np.nan, failed / len(self.samples))[()]

    def pdf(self, life: ArrayLike) -> Float[np.ndarray, "..."]:
        """Return a kernel density estimate, whose area is the chance of failing in the horizon.

        Args:
            life: One or more times from now.

        Returns:
            The density at each time.
        """
        life, finite = as_array(life).astype(float), self.samples[np.isfinite(self.samples)]
        if not finite.size:
            return np.zeros_like(life)
        # Silverman's rule, with a least width for runs that all agree.
        spread = np.ptp(np.quantile(finite, [0.25, 0.75])) / 1.34 or finite.std()
        width = max(0.9 * spread * len(finite) ** -0.2, 1e-3 * finite.max(), 1e-12)
        # Mirrored at zero, so that no mass falls on negative lives.
        kernels = norm.pdf(life[..., None], np.r_[finite, -finite], width)
        return np.where(life < 0, 0, kernels.sum(-1) / len(self.samples))

    def repair_by(self, risk: float) -> float:
        """Return how long a repair can wait with at most this chance of a failure first.

        Args:
            risk: The chance of a failure that is accepted, between 0 and 1.

        Returns:
            The longest wait, in the unit of the lives.

        Raises:
            ValueError: If `risk` is not between 0 and 1.
        """
        if not 0 < risk < 1:
            raise ValueError(f"risk must be between 0 and 1, not {risk}")
        failures = math.floor(self._runs_in(_share("risk", risk)))
        return float(self.samples[min(failures, len(self.samples) - 1)])

    def _runs_in(self, share: float) -> float:
        """Return a share as a count of runs: 7 for 0.07 of 100, where floats give a little more."""
        runs = share * len(self.samples)
        return round(runs) if abs(runs - round(runs)) < 1e-14 * len(self.samples) else runs


def _share(name: str, value: float) -> float:
    """Return a probability as it was written, even if single precision has rounded it."""
    share = as_array(value)
    if share.ndim or not 0 <= share <= 1:
        raise ValueError(f"{name} must be one number from 0 to 1, not {value}")
    return float(str(share[()]) if share.dtype.kind == "f" else share)
