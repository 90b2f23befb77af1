"""What the pipeline asks of a way to forecast: take a reading, and draw futures."""

from typing import Any, NamedTuple, Protocol

from jaxtyping import Array, Float

from bayestc.ballast._elastoplastic import Load

# The standard normal draws that one run may use in one step.
NOISES = 3


class Reading(NamedTuple):
    """One reading, with the cycles that led to it.

    Attributes:
        before: The cycles at the reading before, or 0.
        cycles: The cycles at this reading.
        strain: The reading. NaN for the zeros before the first settlement, which set the datum.
        scale: The size of the strain about now, which one wild reading does not change.
        count: How many readings have shown a strain, with this one.
        load: The load since the reading before.
    """

    before: Any
    cycles: Any
    strain: Any
    scale: Any
    count: Any
    load: Load


class Learnt(NamedTuple):
    """What a reading showed.

    Attributes:
        log_evidence: Its log density, given the readings before.
        surprise: Whether the method could hardly explain it.
        summary: A value for each of the method's `names`.
    """

    log_evidence: Any
    surprise: Any
    summary: Any


class Futures(NamedTuple):
    """Equally likely runs, and the relative error with which each would be read."""

    strain: Float[Any, "time run"]
    error: Float[Any, "run"]


class Method(Protocol):
    """Hashable, so that it is compiled once. `own` is what `prepare` gave for the section."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def runs(self) -> int: ...

    @property
    def steps(self) -> int: ...

    def prepare(self, load: Load, seed: int) -> tuple[Any, Any]:
        """Return the section's constants, and the belief before any load."""

    def update(self, own: Any, belief: Any, reading: Reading, key: Array) -> tuple[Any, Learnt]:
        """Return the belief after one more reading."""

    def futures(
        self,
        own: Any,
        belief: Any,
        cycles: Float[Array, "time"],
        load: Load,
        noise: Float[Array, "time noise run"],
    ) -> Futures:
        """Return runs through `cycles`, the first of which is that of the belief."""
