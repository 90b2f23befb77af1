"""Draws of what may happen to a section: the start of each Monte Carlo run.

A run draws all five sources of uncertainty of section 5-7 of Verbeek (2015).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float

from bayestc.circuits.diagnosis._loss import Loss, soft_threshold
from bayestc.circuits.diagnosis._naming import Present, weigh_present
from bayestc.circuits.diagnosis._signature import Signature
from bayestc.circuits.diagnosis._weigh import Weighed
from bayestc.circuits.model._bounds import SEASON_DAYS, Circuit, make_circuit
from bayestc.circuits.model._curves import (
    LEAST_FACTOR,
    circuit_faults,
    swing_days,
    to_loss,
    to_size,
)
from bayestc.circuits.model._healthy import Healthy
from bayestc.circuits.model._library import FaultLibrary

SOURCES = ("parameters", "mode", "state", "rain", "noise")
RUNS = 1000
HORIZON_DAYS = 730.0
# A forecast takes a loss seriously from this share of the limit, before it is a finding.
_CAUTION = 0.85
# A step that is going to grow waits about as long again as it has lasted, and this much more.
_WAIT_DAYS = 30.0
# The most that a fault changes from reading to reading, as a share of its size.
_MOST_ROUGHNESS = 0.25
# Real swings may be bounded or heavy-tailed, so each run scales its Gaussian ones by up to this.
_MOST_REACH = 1.4
# Real faults follow no curve exactly, so a good fit says less of the future than its likelihood
# claims. The odds in favour of a plain course are raised to this power.
_PLAIN_TRUST = 0.3
# The states that decay. The last is the fault's swing, as a share of its size.
SEASON, WETNESS, WEATHER, DRIFT, SWING = range(5)


class Fault(NamedTuple):
    """Each run's fault, in sizes and days. The fields are those of `Fitted` and `Signature`.

    It starts to grow after `wait` days. `step` is a size too.
    """

    size: Float[Any, "run"]
    rate: Float[Any, "run"]
    growth: Float[Any, "run"]
    power: Float[Any, "run"]
    age: Float[Any, "run"]
    wait: Float[Any, "run"]
    wander: Float[Any, "run"]
    roughness: Float[Any, "run"]
    gain: Float[Any, "input run"]
    centre: Float[Any, "input"]
    step: Float[Any, "run"]
    curvature: Float[Any, "run"]


class Runs(NamedTuple):
    """Each run's fault and healthy model, in shares of the margin and in days.

    `gain` is what each of the model's inputs does to a sound current, which lies at `offset`.
    """

    fault: Fault
    state: Float[Any, "state run"]
    state_sd: Float[Any, "state run"]
    state_days: Float[Any, "state run"]
    noise_sd: Float[Any, "run"]
    offset: Float[Any, "run"]
    gain: Float[Any, "input run"]
    saturation_mm: Float[Any, "run"]
    mean_wetness: Float[Any, "run"]


def draw_runs(
    key: Array,
    draws: Healthy,
    circuit: Circuit,
    present: Present,
    faults: FaultLibrary,
    count: int,
    sources: Bool[Any, "source"],
) -> Runs:
    """Return `count` runs. `draws` has a leading axis, and a source that is off stays fixed."""
    on, (key, fault_key) = dict(zip(SOURCES, sources, strict=True)), jax.random.split(key)
    margin, loss = circuit.margin, present.loss
    drawn = jax.vmap(make_circuit, (0, None, None, None, None))(
        draws, margin, margin / circuit.curvature, circuit.step_days, faults
    )
    chosen = jax.random.randint(key, (count,), 0, len(drawn.margin), np.int32)
    p, offset = jax.tree.map(
        lambda many, one: jnp.where(on["parameters"], many[chosen], one),
        (drawn.healthy, drawn.learnt_loss),
        (circuit.healthy, circuit.learnt_loss),
    )
    fault, swing = _draw_faults(fault_key, circuit, present, faults, count, on)

    # Each run starts at the present current. What its curve leaves of that is a circuit's swing,
    # or else the section's drift.
    factor = jnp.maximum(1 + (present.inputs - fault.centre) @ fault.gain, LEAST_FACTOR)
    lost, uneven = loss.smooth + to_loss(fault.step, fault.curvature), swing > 0
    swung = (to_size(lost, fault.curvature) - fault.step) / (factor * fault.size + 1e-6) - 1
    left = to_loss(fault.size * factor + fault.step, fault.curvature) - loss.total
    none, noise = jnp.zeros(count), on["noise"] * jnp.sqrt(faults.forecast.noise_scale)
    # Near the threshold the weather moves a circuit's current less, in proportion to it.
    scale = noise / margin / (1 + fault.curvature)
    weather = none - (1 - loss.shared) * loss.common
    healthy_sd = (
        none + faults.forecast.season_sd * margin,
        p.wetness_sd,
        p.weather_sd,
        p.drift_sd[:, 0],
    )
    return Runs(
        fault=fault,
        state=jnp.stack([none, none, weather, ~uneven * left, uneven * jnp.clip(swung, -0.5, 0.5)]),
        state_sd=jnp.vstack([scale * jnp.stack(healthy_sd), noise * swing]),
        state_days=jnp.stack(
            [
                none + SEASON_DAYS,
                p.wetness_days,
                p.weather_days,
                p.drift_days,
                swing_days(fault.age),
            ]
        ),
        noise_sd=on["noise"] * jnp.hypot(p.noise_sd[:, 0], p.shared_noise_sd) / margin,
        offset=offset / margin,
        gain=jnp.stack([p.rain_gain, p.daily_cos[:, 0], p.daily_sin[:, 0], p.warmth_gain]) / margin,
        saturation_mm=p.saturation_mm,
        mean_wetness=p.mean_wetness,
    )


def _draw_faults(
    key: Array, circuit: Circuit, present: Present, faults: FaultLibrary, count: int, on: Any
) -> tuple[Fault, Float[Array, "run"]]:
    """Return each run's fault, and the standard deviation of its swing."""
    # In single precision, so that the runs are the same in either.
    normal = jax.random.normal(key, (3, count), np.float32)
    uniform = jax.random.uniform(jax.random.fold_in(key, 1), (5, count), np.float32, 1e-6)
    loss, weighed = present.loss, weigh_present(present, circuit, faults)

    # Evenly spread quantiles give each kind of future its share of the runs, to within one run.
    chance, other = _gradual_chance(loss, weighed), faults.unexplained_loss
    weighed = _tempered(weighed)
    late = (1 - chance) * loss.abrupt * other.object_share
    kinds = jnp.hstack([chance * weighed.probs.sum(1), late, 1 - chance - late])
    kind = jnp.where(on["mode"], _pick(kinds, (np.arange(count) + 0.5) / count), kinds.argmax())
    gradual, late = kind < len(kinds) - 2, kind == len(kinds) - 2
    within, name = jax.nn.softmax(weighed.log_odds), jnp.minimum(kind, len(kinds) - 3)
    picks = jax.vmap(_pick, (0, None))(within, uniform[0])[name, np.arange(count)]
    picks = jnp.where(on["parameters"], picks, within.argmax(1)[name])
    curve = jax.tree.map(lambda values: values[picks], weighed.curves)

    uneven, signature = gradual & (curve.swing > 0), weighed.signature
    speed_sd = jnp.where(uneven, faults.forecast.circuit_speed_sd, faults.forecast.speed_sd)
    pace = jnp.exp(on["parameters"] * speed_sd * normal[0])
    named = circuit_faults(faults)
    shares = jnp.array([named.break_share, named.stall_share])[:, name]
    breaking, stalling = on["parameters"] * uneven * shares
    # A fault that stalls keeps a uniform share of its swings, and at least a third of its pace. One
    # that breaks gets to the end of its curve early, the more likely the nearer it is.
    kept = 1 / jnp.maximum(stalling / uniform[4], 1)
    pace *= (1 + 2 * kept) / 3 * jnp.sqrt(jnp.maximum(breaking / uniform[3], 1))
    size = jnp.maximum(curve.size + on["state"] * curve.size_sd * normal[1], 0)
    growth = gradual * curve.growth
    rate = pace * (curve.rate + growth * (size - curve.size))
    life = other.life_days[0] * (other.life_days[1] / other.life_days[0]) ** uniform[1]
    wet, wet_sd = _wet_gains(signature, faults)
    wet = wet[name] + on["parameters"] * wet_sd[name] * normal[2]
    gain = jnp.tile(signature.gain[:, None], count).at[0].set(wet)
    reach = jnp.where(on["parameters"], _MOST_REACH * uniform[4], _MOST_REACH / 2)
    curvature = uneven * circuit.curvature
    fault = Fault(
        size=gradual * size,
        rate=jnp.where(gradual, rate, late / life),
        growth=pace * growth,
        power=jnp.where(gradual, curve.power, 1),
        age=curve.age / pace,
        wait=late * -jnp.log(uniform[2]) * (loss.step_days + _WAIT_DAYS),
        wander=on["noise"] * uneven * curve.wander,
        roughness=on["noise"] * uneven * reach * jnp.minimum(signature.ripple, _MOST_ROUGHNESS),
        gain=uneven * kept * gain,
        centre=signature.centre,
        step=to_size(jnp.where(gradual, weighed.step, loss.step), curvature),
        curvature=curvature,
    )
    return fault, uneven * reach * curve.swing


def _wet_gains(
    signature: Signature, faults: FaultLibrary
) -> tuple[Float[Array, "name"], Float[Array, "name"]]:
    """Return the mean and sd of the wet sensitivity, from what is seen and what each name says."""
    low, high = circuit_faults(faults).wet_sensitivity
    prior, seen = (high - low) ** 2 / 12, signature.error[0] ** 2
    trust = prior / (prior + seen)
    return trust * signature.gain[0] + (1 - trust) * (low + high) / 2, jnp.sqrt(trust * seen)


def _gradual_chance(loss: Loss, weighed: Weighed) -> Float[Array, ""]:
    """Return the chance of a growing fault, which curves that fit well raise before the limit."""
    near = soft_threshold(loss.worst, _CAUTION * loss.limit)
    return jnp.maximum(loss.gradual, near * jax.nn.sigmoid(logsumexp(weighed.log_odds)))


def _tempered(weighed: Weighed) -> Weighed:
    """Return the posterior over curves with less certainty that the course is a plain one."""
    uneven = weighed.curves.swing > 0
    plain, other = (logsumexp(jnp.where(own, weighed.log_odds, -1e30)) for own in (~uneven, uneven))
    raised = uneven * (1 - _PLAIN_TRUST) * jnp.maximum(plain - other, 0)
    return weighed._replace(log_odds=weighed.log_odds + raised)


def _pick(weights: Float[Array, "option"], quantile: Any) -> Array:
    cumulative = jnp.cumsum(weights)
    return jnp.minimum(jnp.searchsorted(cumulative / cumulative[-1], quantile), len(weights) - 1)
