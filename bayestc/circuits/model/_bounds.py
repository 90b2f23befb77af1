"""What a healthy section may absorb.

A learning period shows too little of the seasons, and too much if the section was already
degrading. So the learnt parameters are widened for the first and bounded for the second.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bayestc.circuits.model._healthy import Healthy
from bayestc.circuits.model._library import FaultLibrary

# The memory of the seasons, which a learning period is too short to measure.
SEASON_DAYS = 90.0
# A current that is restless anyway may swing this many times as far with the seasons.
_SEASON_ROOM = 1.25
# The wetness of a thorough soaking, and how many times its neighbours' loss a section may lose.
SOAKED, _UNEVEN_DRAINAGE = 0.7, 1.5
# The least and the most that a sound section drifts, as standard deviations in margins.
_DRIFT = (0.007, 0.02)


class Circuit(NamedTuple):
    """One section as the model takes it.

    Attributes:
        healthy: Its parameters, within the bounds of a sound section.
        learnt_loss: How far its learnt level lies under a sound one, in the currents' unit.
        margin: Its learnt level less its threshold.
        curvature: Its margin over its threshold, which says how its loss saturates.
        step_days: The time between readings.
    """

    healthy: Healthy
    learnt_loss: Float[Array, ""]
    margin: Float[Array, ""]
    curvature: Float[Array, ""]
    step_days: Float[Array, ""]


def make_circuit(
    p: Healthy, margin: Any, threshold: Any, step_days: Any, faults: FaultLibrary
) -> Circuit:
    """Return a section whose learnt loss to rain and drift is cut back to a sound one's.

    The rest of what it lost in the wet while it was learnt is then left for a fault to explain.
    """
    gain = jnp.maximum(-p.rain_gain, 1e-9 * margin)
    allowed = faults.detection.max_wet_drop * margin / SOAKED / gain
    kept = jnp.minimum(jnp.maximum(allowed, _UNEVEN_DRAINAGE * p.wetness_ratio.min()), 1)
    drift = jnp.maximum(p.drift_sd, _DRIFT[0] * margin)
    bounded = p._replace(
        rain_gain=p.rain_gain * kept,
        wetness_sd=p.wetness_sd * kept,
        wetness_ratio=p.wetness_ratio / kept,
        drift_sd=drift.at[0].min(_DRIFT[1] * margin),
    )
    learnt_loss = gain * (1 - kept) * p.mean_wetness
    return Circuit(bounded, learnt_loss, margin, margin / threshold, step_days)


def with_seasons(circuit: Circuit, faults: FaultLibrary) -> Healthy:
    """Return the filter's parameters, in which one state stands for both weather and season.

    It moves as fast as the learnt weather, and remembers for long enough to swing as far as the
    weather and the seasons do together.
    """
    p, season = circuit.healthy, faults.detection.season_sd * circuit.margin
    widest = jnp.hypot(_SEASON_ROOM * season, p.weather_sd)
    days = jnp.minimum(p.weather_days * (widest / p.weather_sd) ** 2, SEASON_DAYS)
    sd = jnp.maximum(p.weather_sd * jnp.sqrt(days / p.weather_days), season)
    return p._replace(weather_sd=sd, weather_days=days)
