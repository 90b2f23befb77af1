"""What the monitor keeps of a section's diagnosis between runs, and what follows from that."""

import dataclasses
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Array, Float

from bayestc.circuits._constants import QUIET_DAYS
from bayestc.circuits.data import Clock
from bayestc.circuits.diagnosis._bins import RESIDUAL_CHANNELS, STEP_CHANNEL, STRAY_CHANNEL
from bayestc.circuits.diagnosis._classifier import ClassifierState, Findings, to_findings
from bayestc.circuits.diagnosis._filter import SectionFilterState
from bayestc.circuits.diagnosis._signature import Signature, read_signature
from bayestc.circuits.model import DISTURBANCE, HEALTHY, LOSS_STATE, MODE_STATE_COUNT, STATES

NEVER = -1
# The columns of `DiagnosisState.bursts`.
BURST_STEP, BURST_DEPTH, BURST_CHANCE = range(3)

_to_findings = jax.jit(to_findings)
_read_signature = jax.jit(read_signature)


@dataclasses.dataclass(kw_only=True)
class DiagnosisState:
    """What is known of a section since it was learnt or repaired, under one set of parameters.

    Attributes:
        level: The healthy current.
        filter: The section's lane of the filter.
        classifier: Its binned past, and the name of its gradual fault.
        water_mm: The rain that has not yet dried.
        rain_doubt: How unsure that is for want of a gauge's readings, from 0 to 1.
        bursts: The step, depth and probability of recent readings in a burst.
        last_read_step, last_current: The last step with a reading, and that reading.
        failed_step: When the current fell below the threshold in this spell of trouble.
        last_trouble_step: The last step with a fault, or with a current below the threshold.
        noise_ratio: A running mean of the noise variance, as a multiple of the learnt one.
        last_residual: The last reading that went into that mean.
    """

    level: float
    filter: SectionFilterState
    classifier: ClassifierState
    water_mm: float = 0.0
    rain_doubt: float = 0.0
    bursts: Float[np.ndarray, "reading 3"] = dataclasses.field(
        default_factory=lambda: np.zeros((0, 3))
    )
    last_read_step: int = NEVER
    last_current: float = np.nan
    failed_step: int = NEVER
    last_trouble_step: int = NEVER
    noise_ratio: float = 1.0
    last_residual: float = np.nan

    @property
    def now(self) -> int:
        """The count of steps that it has been taken through."""
        return int(self.classifier.past.now)

    def signature(self) -> Signature:
        """Return how the section's loss follows the weather, and how rough it is."""
        sums, loss = to_numpy64((self.filter.signature_sums, self.filter.loss))
        return to_numpy64(_read_signature(sums, loss))

    def lasting_findings(self) -> Findings:
        """Return the last findings, without bursts."""
        loss = jax.tree.map(np.float64, self.filter.loss)
        return jax.device_get(_to_findings(loss, self.classifier.names))

    def standing_findings(self, clock: Clock) -> Findings:
        """Return the last findings, in which a disturbance lasts a week past its last burst."""
        found = self.lasting_findings()
        recent = self.bursts[:, BURST_STEP] >= self.now - 1 - clock.steps_in(QUIET_DAYS)
        if not recent.any() or found.probs.argmax() != HEALTHY:
            return found
        _, depth, chance = self.bursts[recent].max(0)
        probs = (1 - chance) * found.probs + chance * np.eye(len(STATES))[DISTURBANCE]
        return found._replace(probs=probs, intensity=depth)

    def has_failed(self, threshold: float, clock: Clock) -> bool:
        """Return whether the current has fallen below the threshold, and the cause has not gone."""
        if self.failed_step == NEVER:
            return False
        faulty = self.standing_findings(clock).probs.argmax() != HEALTHY
        return bool(faulty or self.last_current < threshold)

    def ongoing_bursts(self, clock: Clock) -> Float[np.ndarray, "recent"]:
        """Return the depth at each recent step of a disturbance that is still going on."""
        steps, quiet = self.bursts[:, BURST_STEP].astype(int), clock.steps_in(QUIET_DAYS)
        last = self.now - 1
        if not len(steps) or last - steps[-1] > quiet:
            return np.zeros(1)
        # Under a lasting fault, what looked like a burst was that fault's start or its roughness.
        if self.lasting_findings().probs.argmax() != HEALTHY:
            return np.zeros(1)
        depths = np.zeros(max(last - steps[0] + 1, quiet))
        depths[last - steps] = self.bursts[:, BURST_DEPTH]
        return depths[::-1]

    def rescaled(self, ratio: float) -> Self:
        """Return the state with all that is in shares of the margin multiplied by `ratio`."""
        prior, loss, sums = self.filter.prior, self.filter.loss, self.filter.signature_sums
        scale = np.where(np.arange(MODE_STATE_COUNT) >= LOSS_STATE, ratio, 1)
        prior = prior._replace(
            mean=prior.mean * scale[:, None], cov=prior.cov * np.outer(scale, scale)[..., None]
        )
        steps = "filter_step", "step", "step_floor", "first_step", "settled_step"
        shares = "own", "common", "smoothed", "worst", *steps
        loss = loss._replace(**{name: getattr(loss, name) * ratio for name in shares})
        sums = sums._replace(trend=sums.trend * [1, 1, 1, 1, ratio], fast=sums.fast * ratio)

        past, schedule = self.classifier.past, self.classifier.schedule
        binned = past.sums.copy()
        binned[..., np.r_[RESIDUAL_CHANNELS, STEP_CHANNEL, STRAY_CHANNEL]] *= ratio
        return dataclasses.replace(
            self,
            filter=self.filter._replace(prior=prior, loss=loss, signature_sums=sums),
            classifier=self.classifier._replace(
                past=past._replace(sums=binned),
                schedule=schedule._replace(loss=schedule.loss * ratio),
            ),
            bursts=self.bursts * [1, ratio, 1],
            last_residual=self.last_residual * ratio,
        )


def to_numpy64(tree: Any) -> Any:
    """Return arrays as a state holds them: NumPy's, of 64 bits whatever they were computed in."""

    def widened(value: Array) -> np.ndarray:
        array = np.asarray(value)
        return np.asarray(array, {"f": np.float64, "i": np.int64}.get(array.dtype.kind))

    return jax.tree.map(widened, tree)
