"""From the filter's belief to what a section has lost, and whether a sound one could lose it.

The loss counts the section's own drift as well, so it does not matter to which of the two the
filter has put a slow decline. Every array has the lanes as its last axis.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from bayestc.circuits.model._bounds import Circuit
from bayestc.circuits.model._healthy import OWN_DRIFT, WEATHER, WETNESS
from bayestc.circuits.model._library import FaultLibrary
from bayestc.circuits.model._modes import LOSS, STEP

# A step or a burst is real above this share of the least depth that the library gives it.
DEPTH_SHARE = 0.7
# A soft threshold's width, as a share of the threshold.
_SOFTNESS = 0.08
# A sound section stays within this many standard deviations of its neighbours, past `min_drop`.
_DRIFT_SDS = 2.0
# Without neighbours it stays within this many of those that it showed while it was learnt.
_WEATHER_SDS = 4.0
# A finding ends under this share of the loss at which it began, so that it does not flicker.
_RELEASE = 0.7
# The depth of a step is known to about this share, since a shunt also damps the weather.
STEP_ERROR = 0.1
# A fault that follows the weather is still there in good weather: its worst loss, up to this much,
# fades over this time.
WORST, _WORST_DAYS = 0.25, 60.0
_SMOOTH_DAYS, _SHARED_DAYS, _JUMP_DAYS = 0.1, 0.5, 7.0
# A change of this much between two readings is a jump, whichever mode the filter gives it.
ABRUPT = 0.1
# It has to be this many times the usual change as well, or each warm morning would add a step.
_STANDS_OUT, _SHOWER_JUMP = 5.0, 1.5
# An object on top of a greater loss than this is taken to be no less visible.
_SATURATED = 0.5
# A step has to keep this share of its height for this long, which a joint's closing does not.
_KEPT_SHARE, _TRIAL_DAYS = 0.3, 1.5
# A jump is a lone one while the count of recent ones is under this.
_LONE = 1.2


class Loss(NamedTuple):
    """What a section has lost, in shares of its margin.

    Attributes:
        own: The loss that its neighbours do not share.
        common: The loss that they do share, or that there are none to tell from the weather.
        shared: The chance that `common` is more than weather and supply can explain.
        filter_step: The filter's sum of steps.
        step: The part of the loss that came at once and has lasted. A retuning is negative.
        step_days: The days since the step began.
        step_floor: A young step is void if the loss falls back under this.
        first_step, settled_step: The step when it had lasted its trial, and over the last hours.
        jumps: The count of recent jumps.
        unrest: The recent mean square of the changes between two readings.
        smooth: The gradual part of the loss, over the last hours.
        worst: The fading memory of the worst `smooth`.
        limit: The gradual loss beyond which the section is not sound.
        gradual: The chance that it has a gradual fault.
        abrupt: The chance that it has a conductive object.
    """

    own: Float[Any, "*lane"] = 0.0
    common: Float[Any, "*lane"] = 0.0
    shared: Float[Any, "*lane"] = 0.0
    filter_step: Float[Any, "*lane"] = 0.0
    step: Float[Any, "*lane"] = 0.0
    step_days: Float[Any, "*lane"] = 0.0
    step_floor: Float[Any, "*lane"] = 0.0
    first_step: Float[Any, "*lane"] = 0.0
    settled_step: Float[Any, "*lane"] = 0.0
    jumps: Float[Any, "*lane"] = 0.0
    unrest: Float[Any, "*lane"] = 0.0
    smooth: Float[Any, "*lane"] = 0.0
    worst: Float[Any, "*lane"] = 0.0
    limit: Float[Any, "*lane"] = 1.0
    gradual: Float[Any, "*lane"] = 0.0
    abrupt: Float[Any, "*lane"] = 0.0

    @property
    def total(self) -> Any:
        return self.own + self.shared * self.common


def follow_loss(
    last: Loss,
    mean: Float[Array, "state lane"],
    seen: Bool[Array, "signal lane"],
    raining: Bool[Array, "lane"],
    unsteady: Float[Array, "lane"],
    circuit: Circuit,
    faults: FaultLibrary,
) -> Loss:
    """Return the loss after a reading, from the filter's mean.

    `unsteady` is the chance that steps belong to a gradual fault, as a loose contact's do.
    """
    dt, margin = circuit.step_days, circuit.margin
    own = mean[LOSS] + mean[STEP] - mean[OWN_DRIFT] / margin
    common = relax(last.common, -(mean[WETNESS] + mean[WEATHER]) / margin, dt, _SHARED_DAYS)
    limit, shared_limit = _limits(seen, circuit, faults)
    least_step = DEPTH_SHARE * faults.conductive_object.depth[0]

    change = own - last.own
    sudden = change**2 > jnp.maximum(ABRUPT**2, _STANDS_OUT**2 * last.unrest)
    jump = jnp.where(sudden, change, mean[STEP] - last.filter_step)
    # A shower on fouled ballast is as sudden as an object, but in proportion to the fouling.
    soaking = raining * _SHOWER_JUMP * jnp.maximum(last.worst, last.smooth)
    jump = jnp.where((last.worst > limit / 2) & (jump > 0) & (jump < soaking), 0, jump)
    # On top of a gradual loss an object takes less than it would alone, and is kept as the latter.
    left = 1 - jnp.clip(last.smooth, 0, _SATURATED) * circuit.curvature / (1 + circuit.curvature)
    step = jnp.maximum(
        last.step + jump / jnp.where(jump > 0, left**2, 1),
        jnp.minimum(jnp.minimum(own, last.step), 0),
    )
    # A step has lasted only as far as the loss has, and a small one passes into the gradual part.
    step = jnp.minimum(step, jnp.maximum(own, 0) + least_step / 2)
    on_trial = last.step_days < _TRIAL_DAYS
    floor = jnp.where(last.step_days > 0, last.step_floor, last.own + _KEPT_SHARE * change)
    step = jnp.where(on_trial & (own < floor) & (last.step_days > 0), jnp.minimum(step, 0), step)
    small = jnp.where(step > 0, step < least_step, -step < least_step / 2)
    step = jnp.where(small, relax(step, 0, dt, _SHARED_DAYS), step)

    lasting = lasting_step(step, unsteady)
    shared = _beyond(own - lasting + common, shared_limit, last.shared) * _beyond(
        common, shared_limit - limit, last.shared
    )
    gradual = own - lasting + shared * common
    smooth = relax(last.smooth, gradual, dt, _SMOOTH_DAYS)
    # What a lone jump gives back, as an unlisted repair does, is not remembered.
    mended = ((jump < 0) & (last.jumps < _LONE)) * jnp.minimum(jump - (step - last.step), 0)
    smooth = jnp.where(mended < -ABRUPT, gradual, smooth)
    worst = jnp.maximum(relax(last.worst, 0, dt, _WORST_DAYS) + mended, jnp.minimum(smooth, WORST))
    limit = limit + STEP_ERROR * jnp.abs(lasting)
    return Loss(
        own=own,
        common=common,
        shared=shared,
        filter_step=mean[STEP],
        step=step,
        step_days=jnp.where(step < least_step / 2, 0, last.step_days + dt),
        step_floor=floor,
        first_step=jnp.where(on_trial, step, last.first_step),
        settled_step=jnp.minimum(relax(last.settled_step, step, dt, _SHARED_DAYS), step),
        jumps=relax(last.jumps, 0, dt, _JUMP_DAYS) + (jnp.abs(jump) > ABRUPT),
        unrest=relax(last.unrest, jnp.minimum(change**2, ABRUPT**2), dt, _JUMP_DAYS),
        smooth=smooth,
        worst=worst,
        limit=limit,
        gradual=_beyond(jnp.maximum(worst, (smooth + gradual) / 2), limit, last.gradual),
        abrupt=soft_threshold(jnp.minimum(lasting, own), least_step),
    )


def stairs(loss: Loss) -> Float[Array, "..."]:
    """Return the chance that the loss has come in one step after another, as no object's does."""
    later = soft_threshold(loss.settled_step - loss.first_step, ABRUPT)
    return later * (loss.settled_step > loss.own / 2)


def lasting_step(step: Float[Array, "..."], unsteady: Array) -> Float[Array, "..."]:
    """Return the part of a step that is an object or a retuning, and no gradual fault's jump."""
    return jnp.where(step > 0, 1 - unsteady, 1) * step


def _limits(
    seen: Bool[Array, "signal lane"], circuit: Circuit, faults: FaultLibrary
) -> tuple[Float[Array, "lane"], Float[Array, "lane"]]:
    """Return the most that a sound section loses against its neighbours, and together with them."""
    p, margin, detection = circuit.healthy, circuit.margin, faults.detection
    weather = p.wetness_sd**2 + p.weather_sd**2
    # The variance of the common part, given the neighbours that are there.
    precision = 1 / (weather + (detection.season_sd * margin) ** 2)
    precision = precision + seen[1] / p.drift_sd[1] ** 2 + seen[2] / p.drift_sd[2] ** 2
    spread = jnp.sqrt(p.drift_sd[0] ** 2 + 1 / precision) / margin
    most = jnp.maximum(detection.max_drift, detection.min_drop)
    alone = jnp.maximum(most, _WEATHER_SDS * jnp.sqrt(weather) / margin)
    # Neighbours on the same track vouch for half, since a fault may take the whole track.
    vouched = jnp.where(seen[2], 1.0, seen[1] / 2)
    together = alone + vouched * (detection.max_shared_drop - alone)
    limit = jnp.minimum(detection.min_drop + _DRIFT_SDS * spread, most)
    return limit, jnp.maximum(jnp.minimum(together, detection.max_shared_drop), 1.05 * limit)


def _beyond(value: Array, limit: Array, last: Array) -> Array:
    return soft_threshold(value, limit * jnp.where(last > 0.5, _RELEASE, 1))


def relax(value: Any, target: Any, step_days: Any, memory_days: float) -> Array:
    """Return a running mean with this memory, after one more step."""
    return target + (value - target) * jnp.exp(-step_days / memory_days)


def soft_threshold(value: Float[Any, "..."], threshold: float | Array) -> Float[Array, "..."]:
    """Return the probability that `value` counts as above `threshold`: figure 4-4."""
    z = jnp.clip((value / threshold - 1) / _SOFTNESS, -6, 6)
    # The normal distribution function to within 0.0002, in a form that vectorises.
    return jax.nn.sigmoid(1.5976 * z + 0.070566 * z**3)
