"""The paper's method: a particle filter whose parameters take a shrinking random walk."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from bayestc.ballast._elastoplastic import Load, Material, Plastic, settle
from bayestc.ballast._method import Futures, Learnt, Reading
from bayestc.statespace import ParticleCloud, ParticleModel, particle_init, particle_step

# Uniform priors, from table 2. The paper has none for the logarithm's A and B, so those are ours.
_MODEL_ERROR = 5e-5, 5e-4
_PHYSICAL = {"alpha": (1.0, 10.0), "beta": (0.0, 1.0), "model_error": _MODEL_ERROR}
_LOGARITHMIC = {"slope": (0.0, 0.005), "model_error": _MODEL_ERROR}
_INTERCEPT = -0.02, 0.02
# From section 4: the error of a reading, and the settings of (26).
_READING_ERROR = 0.05
_TARGET_SHARE, _SPEED = 0.1, 0.9
_FIRST_WALK = 0.05 * 0.9
# A reading that leaves less than this share of the particles effective is a surprise.
_FEW = 0.01


class Belief(NamedTuple):
    cloud: ParticleCloud
    walk_variance: Float[Array, "parameter"]


@dataclasses.dataclass(frozen=True)
class Published:
    """The `Method` of Algorithms 2 and 3.

    Attributes:
        material: That of the elasto-plastic model, or None for the logarithmic model.
        runs: The number of particles.
        noise_cycles: Model noise is added once in so many cycles, or else once a reading.
    """

    material: Material | None
    runs: int
    noise_cycles: float | None

    @property
    def priors(self) -> dict[str, tuple[float, float]]:
        return _LOGARITHMIC if self.material is None else _PHYSICAL

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.priors)

    @property
    def _bounds(self) -> Float[np.ndarray, "2 parameter"]:
        return np.array(list(self.priors.values())).T

    @property
    def steps(self) -> int:
        # A noisy run can cross the limit and come back between steps.
        return 64 if self.noise_cycles is None else 256

    def prepare(self, load: Load, seed: int) -> tuple[None, Belief]:
        cloud = particle_init(_particle_model(self), jax.random.key(seed), self.runs)
        # The cloud is that of cycle 0, so the first reading also comes after a move.
        return None, Belief(
            cloud._replace(started=jnp.asarray(True)), _first_variance(*self._bounds)
        )

    def update(
        self, own: None, belief: Belief, reading: Reading, key: Array
    ) -> tuple[Belief, Learnt]:
        (cloud, walk), (low, high), (key, walk_key) = belief, self._bounds, jax.random.split(key)
        values = self._columns(cloud.parameters)
        values += jnp.sqrt(walk)[None] * jax.random.normal(walk_key, values.shape)  # (25)
        walked = dict(zip(self.names, _reflect(values, low[None], high[None]).T, strict=True))
        # A reading of zero has no error in proportion to itself.
        size = jnp.where(jnp.abs(reading.strain) > 0, jnp.abs(reading.strain), reading.scale)
        cloud, info = particle_step(
            _particle_model(self),
            cloud._replace(parameters=walked),
            key,
            reading.strain[None],
            jnp.array([reading.before, reading.cycles, *reading.load, size]),
            resample_below=1,
            shrinkage=1,
        )
        adapted = jax.vmap(adapt_walk)(walk, self._columns(cloud.parameters).T, low, high)
        walk = jnp.where(jnp.isnan(reading.strain), walk, adapted)
        surprise = info.effective_particles < _FEW * self.runs
        learnt = Learnt(info.log_evidence, surprise, self._columns(info.parameter_mean))
        return Belief(cloud, walk), learnt

    def futures(
        self,
        own: None,
        belief: Belief,
        cycles: Float[Array, "time"],
        load: Load,
        noise: Float[Array, "time noise run"],
    ) -> Futures:
        def step(x: Plastic, data: tuple) -> tuple[Plastic, Array]:
            start, end, z = data
            draws = 0 if self.noise_cycles is None else (end - start) / self.noise_cycles
            x = self.move(x, belief.cloud.parameters, start, end, load, jnp.sqrt(draws) * z)
            return x, x.vertical

        now = Plastic(*belief.cloud.states.T)
        later = jax.lax.scan(step, now, (cycles[:-1], cycles[1:], noise[1:]))[1]
        return Futures(jnp.concatenate([now.vertical[None], later]), _READING_ERROR * noise[0, 0])

    def move(self, x: Plastic, p: dict, start: Array, end: Array, load: Load, z: Array) -> Plastic:
        """Return the strains after `end` cycles, with `z` times the model error added (19a)."""
        error = p["model_error"]
        if self.material is None:
            # The sum of B / n over the cycles, to within 0.02 B.
            gain = p["slope"] * jnp.log((end + 0.55) / (start + 0.55))
            return Plastic(x.shear + gain + error * z[0], x.volumetric)
        x = settle(self.material, load, p["alpha"], p["beta"], x, start, end)
        return Plastic(x.shear + error * z[0], x.volumetric + error * z[1])

    def _columns(self, parameters: dict[str, Array]) -> Float[Array, "... parameter"]:
        return jnp.stack([parameters[name] for name in self.names], -1)


def adapt_walk(variance: Any, values: Float[Array, "particle"], low: Any, high: Any) -> Array:
    """Return the variance of a parameter's next step, by equation (26)."""
    median = jnp.median(values)
    rmad = jnp.median(jnp.abs(values - median)) / median
    target = _TARGET_SHARE * (high - low) / (2 * (high + low))
    # Where one particle takes all the weight, the RMAD is zero and (26) has no bound.
    return jnp.minimum(variance * (1 - _SPEED * (1 - target / rmad)), _first_variance(low, high))


@functools.cache
def _particle_model(method: Published) -> ParticleModel:
    def prior(key: Array) -> dict[str, Array]:
        shares = jax.random.uniform(key, (len(method.priors),))
        pairs = zip(method.priors.items(), shares, strict=True)
        return {name: low + (high - low) * share for (name, (low, high)), share in pairs}

    def initial(key: Array, p: dict) -> Array:
        low, high = _INTERCEPT if method.material is None else (0, 0)
        return jnp.array([jax.random.uniform(key, minval=low, maxval=high), 0])

    def transition(key: Array, x: Array, p: dict, u: Any) -> Array:
        start, end, confining, peak, _ = u
        draws = end > start if method.noise_cycles is None else (end - start) / method.noise_cycles
        z = jnp.sqrt(draws * 1.0) * jax.random.normal(key, (2,))
        return jnp.array(method.move(Plastic(*x), p, start, end, Load(confining, peak), z))

    def log_density(y: Array, x: Array, p: dict, u: Any) -> Array:
        return norm.logpdf(y, Plastic(*x).vertical, _READING_ERROR * u[-1])

    return ParticleModel(
        initial=initial, transition=transition, log_density=log_density, prior=prior
    )


def _first_variance(low: Any, high: Any) -> Any:
    return (_FIRST_WALK * (high - low)) ** 2


def _reflect(values: Array, low: Any, high: Any) -> Array:
    return high - jnp.abs(high - low - jnp.abs(values - low))
